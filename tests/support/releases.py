"""What was recorded from each release, in tests/release."""

import json
from pathlib import Path

import pytest

_HERE = Path(__file__).parents[1] / "release"
FOLDERS = {"b72a686": _HERE, "b4776a0": _HERE / "b4776a0"}
FILES = FOLDERS["b4776a0"] / "files"


def recorded(name):
    """By release, its NAME.json, if it has one."""
    paths = {release: folder / f"{name}.json" for release, folder in FOLDERS.items()}
    found = {release: json.loads(path.read_bytes()) for release, path in paths.items() if path.exists()}
    assert found, f"no release has {name}.json"
    return found


def cases(name, key, value):
    """Parametrises a test with `release`, and with each key and value of that release's NAME.json."""
    rows = [(release, *item) for release, items in recorded(name).items() for item in items.items()]
    return pytest.mark.parametrize(("release", key, value), rows, ids=[f"{row[0]}-{row[1]}" for row in rows])


def text(name):
    return (FILES / name).read_text(encoding="utf-8")


def lost(old, new, place=""):
    """Each place in `old` whose value `new` does not hold. It may hold more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from lost(value, new[key], f"{place}.{key}") if key in new else [f"{place}.{key}"]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for at, pair in enumerate(zip(old, new, strict=True)):
            yield from lost(*pair, f"{place}[{at}]")
    elif new != (pytest.approx(old) if isinstance(old, float) else old):
        yield place
