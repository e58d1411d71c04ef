"""The emulated Pico, in process."""

import random
import time
import zlib

import pytest

from steadyloop_host.compiler import forms, mpy, thumb
from steadyloop_host.emulator import Pico
from steadyloop_host.errors import BoardError
from support.micropython import new_pico, pico_image

EMPTY_LOOP = """
import time
def loop():
    start = time.ticks_us()
    for _ in range(1000):
        pass
    return time.ticks_diff(time.ticks_us(), start)
print(loop())
"""


@pytest.fixture
def pico():
    return new_pico(firmware=False)


@pytest.mark.slow
def test_it_is_a_32_bit_rp2040_with_the_firmware_as_native_code():
    pico = new_pico()
    assert pico.exec("import sys; print(sys.platform, sys.maxsize)") == f"rp2 {2**31 - 1}\n"
    sizes = {
        folder + name: size
        for folder in ("", "devices/", "generated/", "laws/", "link/", "loops/")
        for name, kind, _, size in pico.repl.eval(
            f"list(__import__('os').ilistdir('/lib/steadyloop/{folder}'))"
        )
        if kind == 0x8000
    }
    assert sizes == {
        name: len(data) for name, data in forms.choose("RP2040", (1, 25), 0x1306).files().items()
    }
    assert pico.repl.eval("hasattr(__import__('steadyloop').PID.step, 'bind')") == thumb.available()


def test_an_idle_usb_host_takes_none_of_the_chips_time(pico):
    pico.run(0.01)
    before = pico.cycles
    pico.run(5.0)
    assert pico.cycles == before
    assert pico.asleep_for == float("inf")
    # Emulated microseconds, so the same on any machine. Under idle reads answered at once it is 9,800.
    assert int(pico.exec(EMPTY_LOOP)) < 3500


def test_its_clock_and_the_boards_ticks_agree(pico):
    pico.repl.start("import time\nwhile True:\n time.sleep_ms(100)\n print(end='.')")
    start = pico.seconds
    pico.run(1.05)
    assert pico.seconds - start == pytest.approx(1.05, abs=1e-6)
    assert pico.serial.read(pico.serial.in_waiting) == b"." * 10


@pytest.mark.slow
def test_a_script_takes_the_same_cycles_on_every_run_and_on_a_faster_computer(monkeypatch):
    def run():
        pico = new_pico(firmware=False)
        pico.repl.start("for k in range(1000): str(k)")
        pico.run(0.03)
        return pico.cycles, pico.seconds

    usual, monotonic = run(), time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() / 100)
    assert run() == usual


def test_the_adc_and_pwm_can_be_wired_to(pico):
    pico.mcu.adc.channel_values[0] = 0x800
    source = "from machine import ADC, PWM, Pin\nPWM(Pin(16), freq=2000, duty_u16=ADC(26).read_u16() // 2)"
    pico.exec(source)
    channel = pico.mcu.pwm.channels[0]
    assert (channel.cc & 0xFFFF) / (channel.top + 1) == pytest.approx(0.25, abs=0.001)


def test_files_survive_a_reset_and_main_then_runs(pico):
    data = random.Random(1).randbytes(5000)
    main = "import binascii\nprint(binascii.crc32(open('a/b/data', 'rb').read()), open('empty').read() == '')"
    pico.put({"a/b/data": data, "empty": "", "main.py": main})
    expected = b"%d True" % zlib.crc32(data)
    pico.reset()
    pico.run(0.1)
    assert expected in pico.serial.read(pico.serial.in_waiting)
    pico.repl.enter(patience=120)
    pico.repl.start("import machine; machine.reset()")
    pico.run(0.1)
    assert expected in pico.serial.read(pico.serial.in_waiting)


def test_a_chip_that_crashes_says_so(pico):
    with pytest.raises(BoardError, match="crashed"):
        pico.exec("@micropython.asm_thumb\ndef stop():\n data(2, 0xBE00)\nstop()")


@pytest.mark.slow
def test_the_cached_flash_follows_the_firmware_and_may_be_damaged(monkeypatch, tmp_path):
    image = pico_image()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def version_on_a_new_pico(source):
        monkeypatch.setattr(mpy, "firmware_sources", lambda: {"__init__.py": source})
        return Pico(image).repl.eval("__import__('steadyloop').version")

    assert version_on_a_new_pico(b"version = 1") == 1
    (snapshot,) = tmp_path.glob("steadyloop/*")
    made = snapshot.stat().st_ino
    assert version_on_a_new_pico(b"version = 1") == 1
    assert snapshot.stat().st_ino == made
    snapshot.write_bytes(snapshot.read_bytes()[:1000])
    assert version_on_a_new_pico(b"version = 1") == 1
    assert version_on_a_new_pico(b"version = 2") == 2


@pytest.mark.slow
def test_after_a_change_only_what_differs_is_written_to_the_chip(monkeypatch, tmp_path):
    image = pico_image()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(mpy, "BESIDE_MACHINE_CODE", {})
    old = {"__init__.py": b"", "gone.py": b"", "inner/same.py": b"value = 1", "inner/edited.py": b"value = 2"}
    monkeypatch.setattr(mpy, "firmware_sources", lambda: old)
    Pico(image)

    new = {name: source for name, source in old.items() if name != "gone.py"} | {
        "inner/edited.py": b"value = 3"
    }
    monkeypatch.setattr(mpy, "firmware_sources", lambda: new)
    written = []
    monkeypatch.setattr(
        Pico, "put", lambda pico, files, put=Pico.put: (written.extend(files), put(pico, files))
    )
    said = Pico(image).exec(
        "import os\nfrom steadyloop.inner import edited, same\n"
        "print(same.value, edited.value, sorted(os.listdir('/lib/steadyloop')))"
    )
    assert said == "1 3 ['__init__.mpy', 'inner']\n"
    assert written == ["/lib/steadyloop/inner/edited.mpy"]
