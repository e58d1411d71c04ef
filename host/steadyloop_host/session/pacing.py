"""When a step is asked for, and whether its answer came in time by the wall's clock or an emulator's."""

import math
import random
from array import array
from collections import Counter, deque
from typing import Any

from steadyloop_host.link.requests import Link, Request
from steadyloop_sim.scenario.tables import Faults

__all__ = ["EmulatedTime", "Lockstep", "RealTime"]

Answer = tuple[int | None, float, float]  # u in counts, or None for a miss; step_us; round_trip_us

_NOTHING: Answer = (None, math.nan, math.nan)
_COARSE_SLEEP = 0.005  # seconds
_USB_WORK = 90e-6  # seconds of the RP2040's that a lone frame costs, beyond one in a burst
_UNRESOLVED = 64  # missed steps whose answers may yet come

# Each cause of a miss, by its name in the summary.
_CAUSES = {
    "host": "the host sent its request late (a busy computer, or a slow plant)",
    "link": "the reply came late (a slow link, or a busy computer)",
    "controller": "the controller took longer than the period",
    "lost": "a frame was lost or damaged",
    "faults": "the scenario's faults lost or delayed a frame",
    "change": "a change was on its way to the board",
}


class Lockstep:
    """The plant waits for every answer, so nothing is missed and every run is the same."""

    mode = "lockstep"

    def __init__(self, link: Link) -> None:
        self.misses: Counter[str] = Counter()
        self.cautions: list[str] = []  # known before the run
        self.late = array("d")  # k, step_us, round_trip_us of each answer that came after its deadline
        self._link = link

    def ask(self, k: int, r: int, y: int) -> Answer:
        request = self._link.step(r, y)
        assert request and request.reply
        return *request.reply, request.round_trip * 1e6

    def finish(self, steps: int) -> None:
        """The last step has been taken."""

    def details(self) -> dict[str, Any]:
        return {"mode": self.mode, "misses": dict(self.misses.most_common())}

    def explanation(self) -> list[str]:
        causes = "; ".join(
            f"{count:,} because {_CAUSES[cause]}" for cause, count in self.misses.most_common()
        )
        return [f"missed deadlines: {causes}"] if causes else []


class _Deadlines(Lockstep):
    """What both clocks share. `period` and `latency` are in the clock's seconds, not the plant's."""

    def __init__(self, link: Link, dt: float, speed: float, faults: Faults) -> None:
        super().__init__(link)
        self._speed = speed
        self._period = dt / speed
        self._latency = faults.latency / speed
        self._loss = faults.loss
        self._chance = random.Random(f"link {faults.seed}").random

    def details(self) -> dict[str, Any]:
        return {**super().details(), "speed": self._speed}

    def _frames_lost(self) -> tuple[bool, bool]:
        """Whether the scenario loses this step's request, and whether its reply."""
        if not self._loss:
            return False, False
        return self._chance() < self._loss, self._chance() < self._loss

    def _check_rate(self, round_trip: float, hint: str = "") -> None:
        total = round_trip + self._latency
        if total <= self._period:
            return
        if self._latency >= self._period:
            remedy = "Lengthen dt, or shorten faults.latency."
        else:
            speed = self._speed * (self._period - self._latency) / round_trip / 2
            remedy = f"Use --lockstep or --speed {speed:.2g}, or lengthen dt."
        self.cautions.append(
            f"the link is too slow for dt: a round trip takes {total * 1e3:.3g} ms, so it can hold "
            f"{_hertz(total)} and this run needs {_hertz(self._period)}. Late replies are not used. "
            f"{remedy}{hint}"
        )


class RealTime(_Deadlines):
    """Step k is asked for at k periods from the start, and must be answered before the next."""

    mode = "real time"

    def __init__(self, link: Link, dt: float, speed: float, faults: Faults) -> None:
        super().__init__(link, dt, speed, faults)
        self._clock = link.channel
        self._start = math.nan
        self._unresolved: deque[tuple[int, Request, str]] = deque()

        round_trip = link.round_trip()
        ftdi = " FTDI adapters add 16 ms unless their latency timer is set to 1." * (
            0.012 < round_trip < 0.024
        )
        self._check_rate(round_trip, ftdi)
        # Windows may sleep in steps of 15.6 ms. Where that would matter, wake early and spin.
        oversleep = self._oversleep()
        self._spin = 1.25 * oversleep if oversleep > self._period / 5 else 0.0
        if self._spin > _COARSE_SLEEP:
            self.cautions.append(
                f"this computer sleeps in steps of about {oversleep * 1e3:.0f} ms, too coarse for this run, "
                "so one core stays busy to keep time"
            )

    def ask(self, k: int, r: int, y: int) -> Answer:
        if k == 0:
            self._start = self._clock.now()
        tick = self._start + k * self._period
        self._wait_until(tick)
        request_lost, reply_lost = self._frames_lost()
        if request_lost:
            self.misses["faults"] += 1
            return _NOTHING
        behind = self._clock.now() - tick > self._period / 2
        deadline = tick + self._period
        request = self._link.step(r, y, deadline)
        if request is None:
            self.misses["change" if self._link.busy else "host" if behind else "link"] += 1
        elif reply_lost:
            self.misses["faults"] += 1
        elif request.reply and request.sent_at + request.round_trip + self._latency <= deadline:
            return *request.reply, (request.round_trip + self._latency) * 1e6
        else:
            self._unresolved.append((k, request, "host" if behind else "link"))
            self._resolve(keep=_UNRESOLVED)
        return _NOTHING

    def finish(self, steps: int) -> None:
        self._wait_until(self._start + steps * self._period)
        # Late answers come in ahead of this one's; and a board that has just hung does not pass unnoticed.
        self._link.round_trip(pings=1)

    def details(self) -> dict[str, Any]:
        self._resolve(keep=0)
        return super().details()

    def _resolve(self, keep: int) -> None:
        """Name the cause of the oldest misses, by what has become of their answers."""
        while len(self._unresolved) > keep:
            k, request, cause = self._unresolved.popleft()
            if request.reply is None:
                cause = "lost"
            else:
                step_us = request.reply[1]
                self.late.extend((k, step_us, (request.round_trip + self._latency) * 1e6))
                if step_us > self._period * 1e6:
                    cause = "controller"
                elif self._latency > request.round_trip and cause == "link":
                    cause = "faults"
            self.misses[cause] += 1

    def _wait_until(self, moment: float) -> None:
        clock = self._clock
        while (left := moment - clock.now()) > 0:
            if left > self._spin:
                clock.sleep(left - self._spin)

    def _oversleep(self) -> float:
        """The least by which a short sleep overruns. The first only falls in step with the system's timer."""
        overruns = []
        for _ in range(5):
            before = self._clock.now()
            self._clock.sleep(1e-4)
            overruns.append(self._clock.now() - before - 1e-4)
        return min(overruns[1:])


class EmulatedTime(_Deadlines):
    """The emulator is slower than the wall clock, so the plant waits for it, and the chip's clock judges.

    A round trip is then the step's time, plus the time that the chip takes to read, check and answer a frame.
    """

    def __init__(self, link: Link, dt: float, speed: float, faults: Faults, *, lockstep: bool) -> None:
        super().__init__(link, math.inf if lockstep else dt, speed, Faults() if lockstep else faults)
        self.mode = Lockstep.mode if lockstep else "emulated time"
        self._handling = link.handling_time()
        self._check_rate(self._handling)
        self._close_calls = 0

    def ask(self, k: int, r: int, y: int) -> Answer:
        request_lost, reply_lost = self._frames_lost()
        u, step_us, _ = _NOTHING if request_lost else super().ask(k, r, y)
        if request_lost or reply_lost:
            self.misses["faults"] += 1
            return _NOTHING
        on_chip = step_us / 1e6 + self._handling
        if on_chip + self._latency > self._period:
            slow = "controller" if step_us / 1e6 > self._handling else "link"
            self.misses[slow if on_chip > self._period else "faults"] += 1
            u = None
        elif on_chip + self._latency + _USB_WORK > self._period:
            self._close_calls += 1
        return u, step_us, (on_chip + self._latency) * 1e6

    def explanation(self) -> list[str]:
        notes = super().explanation()
        if self._close_calls:
            notes.append(
                f"{self._close_calls:,} deadlines were met by less than the {_USB_WORK * 1e6:.0f} µs of USB "
                "work that emulated time leaves out, so a real link would miss them; "
                "--pins runs without a link"
            )
        return notes


def _hertz(period: float) -> str:
    rate = 1 / period
    return f"{rate:,.0f} Hz" if rate >= 100 else f"{rate:.3g} Hz"
