"""The user's own modules that some source imports, and a way to give them to a board for one session."""

import ast
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from steadyloop_host.compiler.embed import with_machine_code
from steadyloop_sim.inliner import board_source
from steadyloop_sim.inputs.files import read_text

__all__ = ["INSTALL", "ON_A_BOARD", "imports_at_top", "module_source", "neighbours"]

# What the official images can import, and ourselves. Most also answer to their name with a "u" before it.
ON_A_BOARD = """
_thread array asyncio binascii builtins cmath collections deflate dht ds18x20 errno esp esp32 framebuf gc
hashlib heapq io json machine math micropython neopixel network onewire os platform random re rp2 select
socket steadyloop struct sys time uctypes vfs
""".split()  # noqa: SIM905
_NOT_FOR_A_BOARD = ("__name__", "TYPE_CHECKING")  # in the test of an `if`

# A program for the board. `_files` has each module's source, by path. They are imported from memory, so
# nothing is written to the board's flash. A module that is not `needed` at once may be for the desktop alone.
INSTALL = """\
def _install(files, needed):
    import io, sys

    class Files:
        def mount(self, *flags): pass
        def umount(self): pass
        def open(self, path, mode): return io.BytesIO(files[path.strip("/")])
        def stat(self, path):
            path = path.strip("/")
            if path in files or any(name.startswith(path + "/") for name in files):
                return (0x8000 if path in files else 0x4000, 0, 0, 0, 0, 0, 0, 0, 0, 0)
            raise OSError(2)

    names = [path[:-3].replace("/", ".").replace(".__init__", "") for path in files]
    for name in names:
        sys.modules.pop(name, None)
        sys.modules.pop(name.split(".")[0], None)
    if sys.implementation.name == "micropython":
        import vfs
        folder, close = "/host", lambda: vfs.umount("/host")
        vfs.mount(Files(), folder)
    else:
        import pathlib, tempfile
        temporary = tempfile.TemporaryDirectory()
        folder, close = temporary.name, temporary.cleanup
        for path in files:
            pathlib.Path(folder, path).parent.mkdir(parents=True, exist_ok=True)
            pathlib.Path(folder, path).write_bytes(files[path])
    sys.path.insert(0, folder)
    try:
        for name in [name for name in names if name in needed] + names:
            try:
                __import__(name)
            except Exception:
                if name in needed:
                    raise
    finally:
        sys.path.remove(folder)
        close()
"""


def neighbours(source: str, file: str) -> dict[str, str]:
    """Each as a board runs it, by its path there. They lie beside `file`, or elsewhere in the project."""
    found: dict[str, str] = {}
    sources = [(source, "")]
    for text, package in sources:  # which grows until they import nothing more
        for name in _imports(_parsed(text), package):
            parts = name.split(".")
            for count in range(1, len(parts) + 1):
                path = _find(parts[:count], Path(file).parent)
                inside = path is not None and path.name == "__init__.py"
                key = "/".join([*parts[:count], *["__init__"] * inside]) + ".py"
                if path and key not in found:
                    found[key] = module_source(path)
                    sources.append((found[key], ".".join(parts[: count - (not inside)])))
    return {path: with_machine_code(text) for path, text in found.items()}


def module_source(path: Path) -> str:
    """A law that is made of parts is flattened, which runs its file. No other need run on a desktop."""
    text = read_text(path)
    return board_source(path) if re.search(r"steadyloop(\.| import )parts", text) else text


def imports_at_top(source: str) -> list[str]:
    """The modules that it cannot even start without."""
    statements = [node for node in _parsed(source).body if isinstance(node, ast.Import | ast.ImportFrom)]
    return [name for node in statements for name in _imports(node, "")]


def _parsed(source: str) -> ast.Module:
    try:
        return ast.parse(source)
    except (SyntaxError, ValueError):  # The board will say where.
        return ast.Module([], [])


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    """Every name that may be a module."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        above = package.split(".")[: package.count(".") + 2 - node.level] if node.level else []
        if module := ".".join(filter(None, [*above, node.module])):
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))
    elif not (isinstance(node, ast.If) and any(word in ast.unparse(node.test) for word in _NOT_FOR_A_BOARD)):
        for child in ast.iter_child_nodes(node):
            yield from _imports(child, package)


def _find(parts: list[str], folder: Path) -> Path | None:
    if parts[0].startswith("steadyloop") or parts[0] in ON_A_BOARD:  # A file of that name is a mock.
        return None
    for path in (folder.joinpath(*parts, "__init__.py"), folder.joinpath(*parts[:-1], f"{parts[-1]}.py")):
        if path.is_file():
            return path
    loaded = Path(getattr(sys.modules.get(".".join(parts)), "__file__", None) or "")
    installed = parts[0] in sys.stdlib_module_names or {"site-packages", "dist-packages"} & {*loaded.parts}
    return loaded if loaded.suffix == ".py" and not installed else None
