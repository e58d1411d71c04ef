"""What is known of each kind of board before it is plugged in: one TOML file a board, in `boards/`."""

import functools
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from steadyloop_sim.inputs.errors import InputError

__all__ = ["Profile", "load_profile", "profile_of", "profiles"]

_INPUTS = ("miso", "phase_a", "phase_b")
_RP2_SPI = {"miso": 0, "sck": 2, "mosi": 3}  # Each is at this place in every four GPIOs.
_IN_WHEEL = Path(__file__).parents[1] / "board_profiles"
_IN_CHECKOUT = Path(__file__).resolve().parents[3] / "boards"


@dataclass(frozen=True)
class Profile:
    name: str  # the file's stem
    title: str
    port: str  # MicroPython's port, as `sys.platform` gives it
    chip: str  # as it stands in `sys.implementation._machine`, without hyphens
    arch: str  # as `mpy-cross -march` takes it
    usb_ids: tuple[str, ...]  # "vendor:product", in lower-case hex
    link: str  # "usb-cdc", "usb-serial-jtag" or "uart"
    resets_on_open: bool
    pins: dict[str, int]  # default GPIO numbers, by the keys of [wiring]
    # The runs of GPIOs that can do a job: "adc"; "pwm", for any output; and "input", if it has more
    capable: dict[str, list[list[int]]]
    # GPIOs that may have another use: "jobs", "runs" and the "caution"
    shared: list[dict[str, Any]] = field(default_factory=list)

    def check_pin(self, job: str, gpio: int) -> None:
        """Refuse a GPIO that the chip cannot use for this key of [wiring]."""
        runs = self.capable.get("input" if job in _INPUTS else job, self.capable["pwm"])
        if not any(first <= gpio <= last for first, last in runs):
            choices = ", ".join(f"{first} to {last}" if last > first else str(first) for first, last in runs)
            raise InputError(f"{job} cannot be GPIO {gpio} on the {self.title}; choose from GPIO {choices}")


@functools.cache
def profiles() -> dict[str, Profile]:
    """Every profile, by name."""
    folder = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT
    return {path.stem: _read(path) for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def load_profile(name: str) -> Profile:
    """The profile called `name`, such as "pico"."""
    if name not in profiles():
        raise InputError(f"no board profile is called {name!r}; choose one of {', '.join(profiles())}")
    return profiles()[name]


def profile_of(machine: str) -> Profile | None:
    """The profile for a board that calls itself, say, "Raspberry Pi Pico with RP2040"."""
    chip = machine.rpartition(" with ")[2].upper().replace("ESP32-", "ESP32").partition("-")[0]
    return next((profile for profile in profiles().values() if profile.chip == chip), None)


@functools.cache
def rp2_spi_pins(job: str, sck: int) -> tuple[int, ...]:
    """A Pico's GPIOs that can be "sck", or "miso" or "mosi" of the block which has that clock."""
    return tuple(gpio for gpio in range(_RP2_SPI[job], 30, 4) if job == "sck" or not (gpio ^ sck) & 8)


def _read(path: Path) -> Profile:
    fields = tomllib.loads(path.read_text(encoding="utf-8"))
    del fields["format"]
    return Profile(name=path.stem, **{**fields, "usb_ids": tuple(fields["usb_ids"])})
