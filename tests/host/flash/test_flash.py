"""`steadyloop flash`: mostly on the Unix port, which is quick, and once through on the emulated RP2040."""

import json
import select
import socket
import sys
import threading
import time
from contextlib import contextmanager, nullcontext
from pathlib import Path

import mpy_cross
import pytest
from rp2040py.gpio_pin import GPIOPinState

import steadyloop
from steadyloop_host import boards
from steadyloop_host import flash as flashing
from steadyloop_host.boards.ports import open_port
from steadyloop_host.cli import main
from steadyloop_host.compiler import mpy
from steadyloop_host.compiler.mpy import Format, compile_module, firmware_sources
from steadyloop_host.errors import BoardError
from steadyloop_host.flash import flash, plan, staging
from steadyloop_host.flash.plan import MANIFEST
from steadyloop_host.link.repl import Repl
from steadyloop_sim.inliner import board_source
from support.micropython import new_pico, pico_image

LAWS = [row[0] for row in steadyloop.LAWS]
SOURCE = set(firmware_sources())
SELDOM = {
    name.replace(".py", "_seldom.py") for name, text in firmware_sources().items() if b"@seldom\n" in text
}
NATIVE = {name.replace(".py", ".mpy") for name in SOURCE | SELDOM}
LOOP = "import time\nwhile True:\n    print('looping')\n    time.sleep_ms(20)\n"
RUN = ["run", "motor", "--lockstep", "--json", "--board"]


def installed(board):
    """The paths of the files in the firmware's folder."""
    inner = {name.partition("/")[0] for name in SOURCE if "/" in name}
    below = {f"{folder}/{name}" for folder in inner for name in board.names(f"/lib/steadyloop/{folder}")}
    return board.names() - inner | below


def start_main(board):
    with board.repl():
        pass
    with open_port(board.port, timeout=120) as port:
        port.write(b"\x04")
        assert port.read_until(b"looping").endswith(b"looping")


def test_a_blank_board_gets_native_code_and_a_second_flash_copies_nothing(blank, capsys):
    assert main(["flash", "--board", blank.port, "--json"]) == 0
    first = json.loads(capsys.readouterr().out)
    assert (first["form"], set(first["copied"]), first["checked"]) == ("mpy", NATIVE, LAWS)
    assert first["warnings"] == []
    assert installed(blank) == NATIVE | {MANIFEST}
    assert blank.names("/lib") == {"steadyloop"}

    assert main(["flash", "--board", blank.port]) == 0
    said = capsys.readouterr().out
    assert "0 copied" in said and first["micropython"] in said and first["arch"] in said


def test_it_works_while_main_loops_and_leaves_the_users_files_alone(virtual):
    files = {"/main.py": LOOP, "/boot.py": "print('booting')", "/lib/steadyloop/my_law.py": "mine = 1"}
    for path, text in files.items():
        virtual.write(path, text)
    virtual.remove("laws/pid.py")
    start_main(virtual)
    done = flash(virtual.port, source=True)
    assert (done.copied, done.checked) == (["laws/pid.py"], LAWS)
    assert "Reset the board" in done.warnings[0]
    assert {path: virtual.read(path) for path in files} == files


def test_source_and_native_files_never_hide_each_other(virtual):
    where = "from steadyloop.laws import pid; print(pid.__file__)"
    virtual.write("/lib/steadyloop/laws/pid.mpy", b"M\x05 of some old release")
    assert flash(virtual.port, source=True).removed == ["laws/pid.mpy"]

    virtual.write("/lib/steadyloop/laws/pid.py", "# my change")
    done = flash(virtual.port)
    assert set(done.removed) == SOURCE - {"laws/pid.py"}
    assert virtual.exec(where).endswith("laws/pid.mpy\n")
    assert virtual.read("/lib/steadyloop/laws/pid.py.bak") == "# my change"


def test_an_edited_module_is_kept_under_another_name(virtual):
    virtual.write("/lib/steadyloop/laws/pid.py", "# my change")
    virtual.write("/lib/steadyloop/laws/pid.py.bak", "# my earlier change")
    done = flash(virtual.port, source=True)
    assert done.set_aside == {"/lib/steadyloop/laws/pid.py": "/lib/steadyloop/laws/pid.py.bak2"}
    assert "laws/pid.py.bak2" in done.warnings[0]
    assert virtual.read("/lib/steadyloop/laws/pid.py.bak2") == "# my change"
    assert virtual.read("/lib/steadyloop/laws/pid.py.bak") == "# my earlier change"


def test_an_older_release_is_replaced_without_leftovers(virtual, monkeypatch, capsys):
    old = firmware_sources() | {"dropped.py": b"gone = True"}
    old["__init__.py"] = old["__init__.py"].replace(steadyloop.__version__.encode(), b"0.0.9")
    with monkeypatch.context() as patch:
        patch.setattr(mpy, "firmware_sources", lambda: old)
        flash(virtual.port, source=True)
    assert main([*RUN, virtual.port]) == 3
    assert f"steadyloop flash --board {virtual.port}" in capsys.readouterr().err

    assert flash(virtual.port, source=True).set_aside == {}
    assert installed(virtual) == SOURCE | {MANIFEST}
    assert main([*RUN, virtual.port]) == 0


@pytest.mark.parametrize("path", ["steadyloop.py", "/lib/steadyloop.py"])
def test_a_users_file_of_the_same_name_stops_the_flash_unless_forced(virtual, capsys, path):
    virtual.write(path, "mine = 1")
    before = virtual.names("/lib")
    assert main(["flash", "--board", virtual.port]) == 2
    said = capsys.readouterr().err
    assert path in said and "--force" in said
    assert (virtual.read(path), virtual.names("/lib")) == ("mine = 1", before)

    assert main(["flash", "--board", virtual.port, "--source", "--force"]) == 0
    assert virtual.read(f"{path}.bak") == "mine = 1"


def test_an_interrupted_flash_leaves_the_old_firmware_and_the_next_carries_on(virtual):
    def interrupt(done, total, note):
        if note == "laws/base.mpy":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        flash(virtual.port, progress=interrupt)
    assert installed(virtual) == SOURCE
    virtual.write("/lib/steadyloop.part/generated-chen.mpy", "M")

    notes = []
    assert flash(virtual.port, progress=lambda done, total, note: notes.append(note)).checked == LAWS
    assert "generated/chen.mpy" in notes and "generated/pid.mpy" not in notes
    assert virtual.names("/lib") == {"steadyloop"}


def test_files_that_another_tool_left_half_copied_are_repaired(virtual):
    virtual.write("/lib/steadyloop/laws/pid.py", firmware_sources()["laws/pid.py"][:300])
    virtual.write("/lib/steadyloop/laws/base.py", b"")
    virtual.write(f"/lib/steadyloop/{MANIFEST}", b"\xff\x04")
    virtual.remove("laws/rtda.py")
    done = flash(virtual.port, source=True)
    assert (done.copied, done.set_aside) == (["laws/base.py", "laws/pid.py", "laws/rtda.py"], {})


def test_a_file_that_is_always_damaged_on_the_way_is_not_installed(virtual, monkeypatch):
    def noisy(repl, files, *rest, copy=staging.copy_files, **options):
        copy(repl, {**files, "laws-pid.py": files["laws-pid.py"][:-1] + b"?"}, *rest, **options)

    virtual.remove("laws/pid.py")
    monkeypatch.setattr(staging, "copy_files", noisy)
    with pytest.raises(BoardError, match=r"pid\.py arrived damaged 3 times"):
        flash(virtual.port, source=True)
    assert installed(virtual) == SOURCE - {"laws/pid.py"}


@pytest.mark.slow
@pytest.mark.parametrize("lost", [slice(40, 44), slice(40, 41), slice(-3, None), slice(0, 3)], ids=str)
def test_a_file_that_loses_bytes_on_the_way_is_copied_again(virtual, monkeypatch, lost):
    losses = [lost, lost]

    def lossy(repl, source, start=Repl.start):
        if source.startswith("file.write") and losses:
            source = list(source)
            del source[losses.pop()]
        start(repl, "".join(source))

    virtual.remove("laws/pid.py")
    monkeypatch.setattr(Repl, "start", lossy)
    assert flash(virtual.port, source=True).copied == ["laws/pid.py"]
    assert not losses
    assert virtual.read("/lib/steadyloop/laws/pid.py").encode() == firmware_sources()["laws/pid.py"]


@pytest.mark.slow
def test_a_subfolder_is_installed_repaired_and_changed_in_form(virtual, monkeypatch):
    sources = firmware_sources() | {"inner/__init__.py": b"", "inner/pid.py": b"value = 7"}
    for module in (mpy, plan):
        monkeypatch.setattr(module, "firmware_sources", lambda: sources)
    assert flash(virtual.port, source=True).copied == ["inner/__init__.py", "inner/pid.py"]
    virtual.write("/lib/steadyloop/inner/pid.py", "value = 8  # mine")
    assert list(flash(virtual.port).set_aside.values()) == ["/lib/steadyloop/inner/pid.py.bak"]
    assert virtual.names("/lib/steadyloop/inner") == {"__init__.mpy", "pid.mpy", "pid.py.bak"}
    assert virtual.exec("from steadyloop.inner.pid import value; print(value)") == "7\n"


def test_a_full_board_is_told_to_make_room(virtual):
    boot = "import builtins\ndef open(path, mode='r', real=open):\n if 'w' in mode: raise OSError(28)\n"
    virtual.write("/boot.py", boot + " return real(path, mode)\nbuiltins.open = open\n")
    with pytest.raises(BoardError, match="Delete some files"):
        flash(virtual.port)
    assert installed(virtual) == SOURCE


def test_a_board_of_another_mpy_version_gets_source(virtual, monkeypatch):
    (older,) = Path(mpy_cross.__file__).parent.glob("archive/v1.22.0/mpy-cross*")
    monkeypatch.setattr(mpy_cross, "mpy_cross", str(older))
    monkeypatch.setattr(mpy, "compile_module", compile_module.__wrapped__)
    monkeypatch.setattr(mpy, "_OLDEST_COMPILER", (1, 22))
    done = flash(virtual.port)
    assert (done.form, done.checked) == ("source", LAWS)
    assert f".mpy {done.mpy_version}" in done.warnings[0]
    assert installed(virtual) == SOURCE | {MANIFEST}


def test_an_older_pico_can_compile_the_source_and_a_users_law(monkeypatch):
    """As `mip` installs it. 1.23 joins no f-strings, and until 1.26 no native jump may span 2 kB."""
    (older,) = Path(mpy_cross.__file__).parent.glob("archive/v1.23.0/mpy-cross*")
    monkeypatch.setattr(mpy_cross, "mpy_cross", str(older))
    own = board_source(Path(__file__).parents[3] / "examples" / "parts_law.py").encode()
    for name, source in {**firmware_sources(), "own.py": own}.items():
        assert compile_module.__wrapped__(source, name, "armv6m")


def test_without_mpy_cross_the_board_gets_source_and_flash_says_why(virtual, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpy_cross", None)
    done = flash(virtual.port)
    assert (done.form, done.kernels, done.checked) == ("source", "viper", LAWS)
    assert done.warnings[0].startswith("mpy-cross is not installed")


@pytest.mark.parametrize(
    ("word", "expected", "buildable"),
    [
        (0x1306, Format("6.3", "armv6m"), True),
        (0x12F06, Format("6.3", "rv32imc"), True),  # with extension flags above the architecture
        (0x2A06, Format("6.2", "xtensawin"), False),
        (0x1007, Format("7.0", "armv6m"), False),
        (0x3F06, Format("6.3", None), False),
        (0, Format(None, None), False),
    ],
)
def test_native_code_is_built_only_in_the_boards_very_format(word, expected, buildable):
    assert Format.decode(word) == expected
    assert expected.buildable == buildable


def test_native_code_for_another_chip_is_named_by_run_and_mended_by_flash(virtual, capsys):
    virtual.remove("link/frames.py")
    foreign = compile_module(firmware_sources()["link/frames.py"], "link/frames.py", "xtensawin")
    virtual.write("/lib/steadyloop/link/frames.mpy", foreign)
    assert main([*RUN, virtual.port]) == 3
    assert "steadyloop flash" in capsys.readouterr().err
    done = flash(virtual.port, source=True)
    assert (done.removed, done.copied) == (["link/frames.mpy"], ["link/frames.py"])


def test_run_on_a_blank_board_says_to_flash_it(blank, capsys):
    assert main([*RUN, blank.port]) == 3
    assert f"steadyloop flash --board {blank.port}" in capsys.readouterr().err


def test_a_board_without_viper_is_refused_before_anything_is_copied(blank):
    blank.write("/boot.py", "def exec(source):\n raise SyntaxError('invalid micropython decorator')\n")
    with pytest.raises(BoardError, match="without the viper code emitter"):
        flash(blank.port)
    assert blank.names("/") == {"boot.py"}


def test_the_python_board_has_nothing_to_flash(capsys):
    assert main(["flash", "--board", "python"]) == 2
    assert "nothing to flash" in capsys.readouterr().err


@contextmanager
def resetting_on_open(board, openings):
    """A port to `board` that behaves as an ESP32's: after each opening it is deaf for 2 s, then prints."""

    def relay():
        with open_port(board.port, timeout=0) as port:
            while not done.is_set():
                if select.select([listener], [], [], 0.05)[0]:
                    with listener.accept()[0] as host:
                        host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        openings.append(host)
                        carry(host, port)

    def carry(host, port):
        awake = time.monotonic() + 2
        try:
            while (left := awake - time.monotonic()) > 0:
                if select.select([host], [], [], left)[0] and not host.recv(4096):
                    return
            port.reset_input_buffer()
            host.sendall(b"ets Jul 29 2019\r\nrst:0x1 (POWERON_RESET)\r\n\xff\xfe")
            while True:
                ready = select.select([host, port], [], [])[0]
                if port in ready:
                    host.sendall(port.read(4096))
                if host in ready and not port.write(host.recv(4096)):
                    return
        except ConnectionError:
            return

    done = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=relay, daemon=True)
        thread.start()
        try:
            yield f"socket://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            done.set()
            thread.join(60)


@pytest.mark.slow
def test_a_board_that_resets_whenever_its_port_opens_is_waited_for_and_opened_once(virtual):
    virtual.remove("laws/pid.py")
    openings = []
    with resetting_on_open(virtual, openings) as port:
        assert flash(port, source=True).copied == ["laws/pid.py"]
    assert len(openings) == 1


@pytest.mark.slow
def test_the_emulated_pico_is_repaired_and_checked_while_a_timer_and_a_loop_run(served):
    with boards.start("pico-emu", pico_image()) as (_, port):
        board = served(port)
        timer = "import machine\nt = machine.Timer(freq=20, callback=lambda t: print('tick'))\n"
        board.write("/main.py", timer + LOOP)
        board.write("/lib/steadyloop/laws/transfer.mpy", b"M\x06")
        board.write("/lib/steadyloop/laws/pid.py", firmware_sources()["laws/pid.py"][:100])
        start_main(board)
        done = flash(port)
        assert board.read("/main.py") == timer + LOOP
    assert (done.profile, done.arch, done.form) == ("pico", "armv6m", "mpy")
    assert done.kernels == "machine code"
    assert (done.copied, done.removed, done.checked) == (["laws/transfer.mpy"], ["laws/pid.py"], LAWS)


@pytest.mark.slow
def test_it_gets_past_a_watchdog_and_leaves_the_loops_pins_low(monkeypatch):
    pico, bites, pins = new_pico(), [], (16, 15)
    pico.mcu.watchdog.on_watchdog_trigger = lambda: bites.append(pico.seconds)
    pico.exec(f"""
from machine import PWM, WDT
from steadyloop import PinLoop
class Full:
    def step(self, r, y):
        return 65535
for pin in {pins}:
    write = PWM(pin, freq=1000, duty_u16=0).duty_u16
    PinLoop(Full(), int, write, setpoint=1, dt=0.02, watchdog=WDT(timeout=100)).start()
""")

    def states():
        pico.run(0.05)
        return {pico.mcu.gpio[pin].value == GPIOPinState.HIGH for pin in pins}

    assert states() == {True}
    monkeypatch.setattr(flashing, "open_port", lambda name: nullcontext(pico.serial))
    monkeypatch.setattr(flashing, "check_laws", lambda *_, **__: [])  # slow here, and tested above
    began = pico.seconds
    flash("COM3")
    assert pico.seconds - began > 0.2
    assert (states(), bites) == ({False}, [])
