"""Source that `mip` or `flash --source` installs is compiled by the board's own viper, faults and all."""

import ast
import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest

import steadyloop
from steadyloop_host.compiler.mpy import firmware_sources
from steadyloop_host.emulator.image import cache_folder
from steadyloop_host.emulator.qemu import Uart
from steadyloop_host.flash.check import check_laws
from steadyloop_host.link.repl import Repl
from support import esp32

RV32_IMAGES = sorted(cache_folder().glob("VIRT_RV32-*.elf"))

# MicroPython's `qemu` port has no files, and before v1.28 no clock.
IN_MEMORY = """
import io, sys, vfs
class Files(dict):
    def mount(self, *options):
        pass
    def stat(self, path):
        if not (path in self or path + "/__init__.py" in self):
            raise OSError(2)
        return (0x8000 if path in self else 0x4000,) + (0,) * 9
    def open(self, path, mode):
        return io.BytesIO(self[path])
class time:
    ticks_us, ticks_diff = int, lambda a, b: a - b
files = Files()
vfs.mount(files, "/lib")
sys.path[:], sys.modules["time"] = ["/lib"], time
"""
RECORD = """
from array import array
from steadyloop import PID
from steadyloop.loops.link_sample import LinkSample
sample, ring = LinkSample(), array("H", bytes(512))
sample.use(PID(kp=1, dt=1, y_range=(0, 1), u_range=(0, 1)), None)
sample.record(ring)
for k in range(9):
    sample.take(9000, 100 * k)
"""


def spoilt_by_viper(source):
    """The expressions that change a variable, if it is one of the three that a board keeps in registers.

    An index is shifted in place on RISC-V with v1.26 and v1.27. So is `-x` or `~x` anywhere before v1.29.
    """
    for function in ast.walk(ast.parse(source)):
        if "micropython.viper" in map(ast.unparse, getattr(function, "decorator_list", ())):
            stores = [node for node in ast.walk(function) if type(getattr(node, "ctx", 0)) is ast.Store]
            stores.sort(key=lambda node: (node.lineno, node.col_offset))
            names = [each.arg for each in function.args.args] + [n.id for n in stores if type(n) is ast.Name]
            in_registers = list(dict.fromkeys(names))[:3]
            for node in ast.walk(function):
                match node:
                    case ast.Subscript(slice=ast.Name(name)) | ast.UnaryOp(
                        ast.USub() | ast.Invert(), ast.Name(name)
                    ) if name in in_registers:
                        yield f"{function.name}: {ast.unparse(node)}"


def test_no_viper_in_the_firmware_has_an_expression_that_a_release_gets_wrong():
    assert [found for source in firmware_sources().values() for found in spoilt_by_viper(source)] == []


def test_the_search_finds_both_kinds():
    source = "@micropython.viper\ndef f(w, x):\n i = 0\n j = 1\n return w[i] + w[j] + w[i + 1] - -x"
    assert sorted(spoilt_by_viper(source)) == ["f: -x", "f: w[i]"]


@contextmanager
def rv32(image):
    if image is None:
        pytest.skip(
            "MicroPython's `qemu` port is not in the cache folder; see docs/internals/architecture.md"
        )
    qemu = shutil.which("qemu-system-riscv32") or pytest.skip("qemu-system-riscv32 is not on PATH")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        options = ["-machine", "virt", "-bios", "none", "-nodefaults", "-display", "none", "-nic", "none"]
        port = f"tcp:127.0.0.1:{listener.getsockname()[1]},nodelay=on"
        with subprocess.Popen([qemu, *options, "-serial", port, "-kernel", image]) as process:
            try:
                with listener.accept()[0] as connection:
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    yield Repl(Uart(connection), timeout=120)
            finally:
                process.kill()


def gives_the_known_answers(repl):
    here = {}
    exec(RECORD, here)
    repl.exec(RECORD)
    assert repl.eval("list(ring)") == list(here["ring"])
    assert len(check_laws(repl, native=False)) == len(steadyloop.LAWS)


@pytest.mark.slow
@pytest.mark.parametrize("image", RV32_IMAGES or [None], ids=lambda path: path and path.stem)
def test_each_release_for_risc_v_compiles_it_right(image):
    with rv32(image) as repl:
        repl.enter(patience=60)
        repl.exec(IN_MEMORY)
        for name, source in firmware_sources().items():
            if not name.startswith(("link/", "loops/fast")):
                repl.exec(f"files['/steadyloop/{name}'] = {source}")
        gives_the_known_answers(repl)


@pytest.mark.slow
def test_the_esp32_compiles_it_right():
    with esp32.at_prompt(source=True) as chip:
        gives_the_known_answers(chip.repl)
