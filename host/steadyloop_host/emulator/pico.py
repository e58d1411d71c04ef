"""An emulated Pico in this process. It runs only while it is told to, or while its port is being read."""

import os
import time
from collections.abc import Mapping
from pathlib import PurePosixPath

from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.execute_batch import execute_batch
from rp2040py.simulator import Simulator

from steadyloop_host.compiler import forms
from steadyloop_host.emulator.image import FLASH_SIZE, find_image, read_image
from steadyloop_host.emulator.snapshots import Snapshots
from steadyloop_host.emulator.usb import UsbSerial
from steadyloop_host.errors import BoardError
from steadyloop_host.link.repl import Repl

_SRAM_START = 0x20000000
_SLICE = 0.001  # emulated seconds between looks at the wall clock
_BOOT_LIMIT = 2.0  # emulated seconds; MicroPython is on the bus after 0.015
_PATIENCE = 600.0  # wall seconds of silence; the chip is some forty times slower than a real one
_BLOCK = 4096


class Pico:
    """An emulated Pico in this process, at the raw REPL. Its time passes only when you say so.

    Args:
        image (path): The MicroPython .uf2 file. Default: the usual one.
        firmware (flag): Install Steadyloop in /lib, as `flash` does. Default: True.
        viper (flag): Install the laws as viper, and not as machine code. Default: False.

    Attributes:
        mcu (chip): rp2040py's chip, with `adc.channel_values`, `pwm.channels` and `clock.create_alarm`.
        serial (port): Its USB port, with pyserial's `read`, `write`, `in_waiting` and `timeout`.
        repl (repl): `repl.start(source)` runs a program, and returns at once.
        seconds (s): The emulated time.
        cycles (count): The cycles for which the core has been awake.
    """

    FREQUENCY = 125_000_000

    def __init__(
        self, image: str | os.PathLike[str] | None = None, *, firmware: bool = True, viper: bool = False
    ) -> None:
        self.image = find_image(image)
        blank = bytes(read_image(self.image))
        snapshots = Snapshots("pico", blank, viper) if firmware else None
        snapshot = snapshots.current() if snapshots else None

        self._simulator = Simulator()
        self.mcu = self._simulator.rp2040
        self.mcu.logger = _ErrorsOnly()
        self.mcu.load_bootrom(BOOTROM_B1)
        self.mcu.flash[:FLASH_SIZE] = snapshot.flash if snapshot else blank
        self.mcu.on_break = self._on_break
        self.mcu.watchdog.on_watchdog_trigger = lambda: self._restart(from_watchdog=True)
        self._usb = UsbSerial(self.mcu.usb_ctrl)
        self._horizon = self.mcu.clock.create_alarm(self._simulator.stop)
        self.serial = _Serial(self, self._usb)
        self.repl = Repl(self.serial, timeout=_PATIENCE, seed=0)

        self.mcu.leave_reset()
        self._await_usb()
        self.repl.enter(patience=60)
        if snapshots and not snapshot:
            self._install_firmware(snapshots, viper)

    @property
    def seconds(self) -> float:
        """Emulated time."""
        return self.mcu.clock.nanos / 1e9

    @property
    def cycles(self) -> int:
        """The cycles that the core has spent awake."""
        return self.mcu.core.cycles

    @property
    def asleep_for(self) -> float:
        """Emulated seconds until anything happens unless bytes arrive: 0 when awake, infinite when idle."""
        if not self.mcu.core.waiting:
            return 0.0
        clock = self.mcu.clock
        return clock.nanos_to_next_alarm / 1e9 if clock.has_scheduled_alarm else float("inf")

    def exec(self, source: str) -> str:
        """Run a program to its end, and return what it printed.

        Args:
            source (text): The program.
        """
        return self.repl.exec(source)

    def put(self, files: Mapping[str, str | bytes]) -> None:
        """Write files and make their folders. This is much faster than through the port.

        Args:
            files (dict): The text or the bytes of each file, by its path.
        """
        address = int(
            self.exec(f"import os, uctypes\n_b = bytearray({_BLOCK})\nprint(uctypes.addressof(_b))")
        )
        at = address - _SRAM_START
        for folder in sorted({str(parent) for path in files for parent in PurePosixPath(path).parents[:-1]}):
            self.exec(f"try: os.stat({folder!r})\nexcept OSError: os.mkdir({folder!r})")
        for path, content in files.items():
            data = content.encode() if isinstance(content, str) else content
            starts = range(0, max(len(data), 1), _BLOCK)
            for start in starts:
                block = data[start : start + _BLOCK]
                self.mcu.sram[at : at + len(block)] = block
                opening = f"_f=open({path!r},'wb');" if start == 0 else ""
                closing = ";_f.close();del _f" if start == starts[-1] else ""
                self.exec(f"{opening}_f.write(_b,{len(block)}){closing}")
        self.exec("del _b")

    def run(self, seconds: float) -> None:
        """Let emulated time pass. What the chip prints waits in `serial`.

        Args:
            seconds (s): The emulated time.
        """
        end = self.seconds + seconds
        while end - self.seconds > 1e-9:
            self.advance(end - self.seconds)

    def advance(self, seconds: float = _SLICE) -> None:
        """Run for at most `seconds` of emulated time; less if the chip sends bytes or 5 ms of ours pass."""
        self._horizon.schedule(max(round(seconds * 1e9), 1))  # A rounding error would add an instruction.
        self._simulator.stopped = False
        try:
            execute_batch(self._simulator, 1)
        finally:
            self._horizon.cancel()

    def reset(self) -> None:
        """Press the reset button: the files stay, and main.py runs. `repl.enter()` interrupts it.

        What the chip prints before its USB is up, in the first few milliseconds, is lost.
        """
        self.mcu.watchdog.reset()
        self._restart(from_watchdog=False)
        self.serial.reset_input_buffer()
        self._await_usb()

    def _restart(self, *, from_watchdog: bool) -> None:
        self.mcu.enter_reset(from_watchdog=from_watchdog)
        self.mcu.leave_reset()

    def _await_usb(self) -> None:
        limit = self.seconds + _BOOT_LIMIT
        while not self._usb.connected:
            if self.seconds > limit:
                raise BoardError(f"{self.image} did not start on the emulated Pico. Is it MicroPython?")
            self.run(_SLICE)  # Whole slices, so that the computer's speed does not shift the chip's time.

    def _install_firmware(self, snapshots: Snapshots, viper: bool) -> None:
        """Start from the snapshot that is most like the one wanted, and write only what differs."""
        self.exec(forms.SURVEY)
        form = forms.choose(*self.repl.eval("answer"))
        form = form.as_viper("") if viper else form
        files = {f"/lib/steadyloop/{name}": data for name, data in form.files(strict=False).items()}
        start = snapshots.nearest(files)
        self._boot_from(start.flash)
        self.exec(f"import os\nfor path in {sorted(start.hashes.keys() - files)}: os.remove(path)")
        self.put(start.lacks(files))
        flash = bytes(self.mcu.flash[:FLASH_SIZE])
        snapshots.save(flash, files)
        self._boot_from(flash)  # so that the first Pico starts as every later one does

    def _boot_from(self, flash: bytes) -> None:
        self.mcu.flash[:FLASH_SIZE] = flash
        self.reset()
        self.repl.enter(patience=60)

    def _on_break(self, code: int) -> None:
        raise BoardError(f"the emulated Pico crashed at address {self.mcu.core.pc:#010x}.")


class _Serial:
    """The chip's USB port. A read runs the chip until the bytes are there, or `timeout` wall seconds pass."""

    name = "the emulated Pico"

    def __init__(self, pico: Pico, usb: UsbSerial) -> None:
        self.timeout: float | None = _PATIENCE
        self._pico = pico
        self._usb = usb
        self._unread = bytearray()
        usb.on_serial_data = self._on_data

    @property
    def in_waiting(self) -> int:
        return len(self._unread)

    def write(self, data: bytes) -> int:
        self._usb.send(data)
        return len(data)

    def read(self, size: int = 1) -> bytes:
        start = time.monotonic()
        while len(self._unread) < size and (self.timeout is None or time.monotonic() - start < self.timeout):
            self._pico.advance()
        data = bytes(self._unread[:size])
        del self._unread[:size]
        return data

    def reset_input_buffer(self) -> None:
        self._unread.clear()

    def _on_data(self, data: bytes | bytearray) -> None:
        # Stop at this very instruction, so that the answer goes back at the same emulated time on every run.
        self._unread += data
        self._pico._simulator.stop()


class _ErrorsOnly:
    """rp2040py's logger. Its warnings are of registers that it lacks and MicroPython can spare."""

    def debug(self, component_name: str, message: str) -> None:
        pass

    info = warning = debug

    def error(self, component_name: str, message: str) -> None:
        raise BoardError(f"the emulated Pico stopped: {component_name}: {message}")
