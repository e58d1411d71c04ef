"""What a release offers to programs, as plain data. tests/release compares today's with the recorded."""

import argparse
import dataclasses
import importlib
import inspect
import json
import random
import subprocess
import sys

import steadyloop
from support.oracles import Lags
from support.scenarios import TOML

_OPEN_ENDED = ("VAR_POSITIONAL", "VAR_KEYWORD")


def parameters(function):
    """Each parameter as "name kind" or "name kind=default". A default that is no literal shows as "..."."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []

    def default(value):
        return repr(value) if isinstance(value, str | int | float | tuple | None) else "..."

    return [
        f"{each.name} {each.kind.name}" + ("" if each.default is each.empty else f"={default(each.default)}")
        for each in found
        if each.name != "self"
    ]


def broken_calls(old, new):
    """Why a call that suited the `old` parameters might not suit the `new`."""
    old, new = ([(*each.partition("=")[0].split(), each.partition("=")[2]) for each in p] for p in (old, new))
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind in _OPEN_ENDED:
            if kind not in [each[1] for each in new]:
                yield f"{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and (now[name][0] != place or now[name][1] == "KEYWORD_ONLY"):
            yield f"{name} has moved"
        elif default and now[name][2] != default:
            yield f"{name} has another default"
    for name, kind, default in new:
        if not default and kind not in _OPEN_ENDED and name not in [each[0] for each in old]:
            yield f"{name} is new, and required"


def members(kind):
    """A class's public attributes, with the parameters of those that are methods."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("steadyloop")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    found = {name: getattr(kind, name, None) for name in sorted(names) if name[0] != "_"}
    return {name: parameters(each) if inspect.isroutine(each) else None for name, each in found.items()}


def offered(module, names):
    """The parameters of each name of a module, and of "Class.method". None stands for a plain value."""
    found = {}
    for name in names:
        value = getattr(importlib.import_module(module), name)
        is_ours = callable(value) and getattr(value, "__module__", "").startswith("steadyloop")
        found[name] = parameters(value) if is_ours else None
        if is_ours and isinstance(value, type):
            found |= {f"{name}.{member}": own for member, own in members(value).items()}
    return found


def flags(command):
    """A command's arguments: whether each is required, how many words it takes, and its choices."""
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"steadyloop_host.commands.{command}").add_arguments(parser)
    return {
        name: {"required": action.required, "words": action.nargs, "choices": list(action.choices or ())}
        for action in parser._actions
        for name in action.option_strings or [f"positional {parser._get_positional_actions().index(action)}"]
    }


def json_keys(line, folder):
    """The path of every key that a command line prints. It runs in `folder`, with loop.toml and log.csv."""
    (folder / "loop.toml").write_text(TOML + "\n[expect]\novershoot = 50\n", encoding="utf-8")
    plant, rows = Lags(gain=2.0, taus=(5.0,), delay=1.0, dt=0.2), ["t,u,y"]
    for k in range(200):
        rows.append(f"{k * 0.2:.1f},{int(k >= 20)},{plant.y:.4f}")
        plant.advance(int(k >= 20))
    (folder / "log.csv").write_text("\n".join(rows))
    command = [sys.executable, "-m", "steadyloop_host", *line.split(), "--json"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.stdout, done.stderr
    return done.returncode, key_paths(json.loads(done.stdout))


def key_paths(value):
    return sorted(set(_paths(value, "")))


def _paths(value, above):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{above}.{key}"
            yield from _paths(item, f"{above}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, f"{above}[]")


def integers(name, keywords, seed, count=160):
    """A law's outputs for seeded inputs: holds, drifts and jumps, within the range of counts and past it."""
    law, chance = steadyloop.law_class(name)(**keywords), random.Random(seed).random
    r = y = 32768
    outputs = []
    for _ in range(count):
        reach = (0, 3, 3, 300, 300, 5000, 90000)[int(7 * chance())]
        y = min(max(y + int(reach * (2 * chance() - 1)), -9), 65544)
        if chance() < 0.06:
            r = (0, 65535, y, int(65536 * chance()))[int(4 * chance())]
        outputs.append(law.step(r, y))
    return outputs


def hand_over(name, keywords, new_keywords):
    """A law's outputs in a loop that is held by hand near its setpoint, handed back, then retuned."""
    kind = steadyloop.law_class(name)
    law, plant, outputs = kind(**keywords), Lags(gain=1.0, taus=(1.0, 0.2), delay=0.1, dt=keywords["dt"]), []
    for k in range(300):
        if k == 150:
            law.reset(u=0.45)
        if k == 220:
            law.adopt(kind(**new_keywords))
        u = 0.45 if 100 <= k < 150 else law.update(0.5, plant.y)
        outputs.append(steadyloop.to_counts(u, law.u_range))
        plant.advance(u)
    return outputs
