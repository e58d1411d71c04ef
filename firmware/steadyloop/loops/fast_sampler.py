"""The RP2040 under a FastLoop: a PWM slice sets the pace, and its wrap interrupt takes each sample.

The ADC runs free at the same period, from the same crystal, and ends a conversion just before each wrap.
The handler empties the ADC's FIFO. If the slice is halted, as in a soft reset, the FIFO fills, and its
interrupt brings the handler, which sets the safe output.
The handler is machine code that `steadyloop flash` installs: see compiler/interrupt.py on the host.
Addresses and bits are those of the Pico SDK's hardware/regs.
"""

from array import array

from steadyloop.generated.sample_words import PERIOD, RUNNING, SAFE, STATE, STOPPED, U
from steadyloop.viper import const, micropython, ptr32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable  # noqa: UP035

_ADC_BASE = const(0x4004C000)
_CS = const(0)  # words from there
_RESULT = const(1)
_FCS = const(2)
_FIFO = const(3)
_PACE = const(4)  # DIV
_FIFO_INTE = const(6)
_ENABLED = const(1)  # bits of CS
_ONCE = const(4)
_MANY = const(8)
_COLLECT = const(0x3000001)  # FCS: keep the results, and interrupt at the third

_PWM_BASE = const(0x40050000)
_CSR = const(0)  # words of a slice, which has five
_DIV = const(1)
_CTR = const(2)
_CC = const(3)
_TOP = const(4)
_INTR = const(41)  # words from _PWM_BASE; a bit for each slice
_INTE = const(42)

_NVIC = const(0xE000E100)
_ISER = const(0)
_ICER = const(32)
_ISPR = const(64)
_ICPR = const(96)
_IPR1 = const(193)
_IPR5 = const(197)
_VTOR = const(0xE000ED08)
_WRAP_IRQ = const(4)
_FIFO_IRQ = const(22)
_IRQS = const(1 << _WRAP_IRQ | 1 << _FIFO_IRQ)
_CPUID = const(0xD0000000)  # 0 or 1. Each core has its own NVIC, but they share the vectors.
_SYSTICK = const(0xE000E010)  # control, reload and count
_MICROSECONDS = const(0x40054028)  # TIMERAWL

_LEAD = const(3)  # microseconds from the start of a conversion, which takes 2, to the wrap

# The words that lie before the handler's code. First, addresses.
_LOOP = const(0)  # the sample's words
_GUARD = const(1)  # the sample's `bounds`
_RING = const(2)
_LAW = const(3)  # a bound step in machine code
_ADC = const(4)
_SLICE = const(5)
_VECTORS = const(6)  # from IRQ 0
_HANDLER = const(7)
_OLD_WRAP = const(8)  # what the two vectors held
_OLD_FIFO = const(9)
# Settings
_BIT = const(10)  # the slice's
_CONVERT = const(11)  # what the ADC's CS should hold
_DIVIDER = const(12)
_LAST = const(13)  # what TOP should hold
_ZERO = const(14)  # the u at which both pins are low
_GAIN = const(15)  # steps of the PWM for a count of u, in Q16
_FORWARD = const(16)  # the shift to the half of CC that u above _ZERO drives
# What `stop` has to undo
_CORE = const(17)  # 1 more than the core whose interrupts are hooked, or 0
_DRIVING = const(18)  # whether the slice and the ADC are in use
# The handler's own
_DUE = const(19)  # the microsecond from which the next sample may be taken
_BEHIND = const(20)  # samples in a row that ended after the next was due
_BEHIND_AT = const(21)  # the number of the last of them
_FAULT = const(22)
_FIRST = const(23)  # where these words are, just before the code
_WORDS = const(24)

_TOO_SLOW = const(1)  # faults
_TAKEN = const(2)


class Sampler:
    """A copy of the handler, and all that it points to. `w` is the loop's words, and `pins` drive u."""

    def __init__(self, code: bytes, w: "array[int]", adc: int, pins: "tuple[int, ...]", zero: int):
        from machine import freq, mem32

        cycles, left = divmod(freq() * w[PERIOD], 1000000)  # type: ignore[operator]
        dividers = [n for n in range(1, 256) if cycles % n == 0 and cycles // n <= 0xFFFF]
        if left or not dividers:
            raise ValueError("dt must be a whole number of the processor's cycles")
        steps, reach = cycles // dividers[0], max(zero, 0xFFFF - zero)
        number = pins[0] >> 1 & 7
        self._w = w
        self.cycles = cycles
        self.block = h = array("I", bytes(4 * _WORDS) + code)
        self._held: dict[int, object] = {}
        h[_FIRST] = _address(h)
        self.point(_LOOP, w)
        h[_ADC], h[_SLICE] = _ADC_BASE, _PWM_BASE + 20 * number
        h[_VECTORS], h[_HANDLER] = mem32[_VTOR] + 4 * 16, _address(h) + 4 * _WORDS + 1
        h[_BIT], h[_CONVERT] = 1 << number, adc - 26 << 12 | _MANY | _ENABLED
        h[_DIVIDER], h[_LAST] = dividers[0] << 4, steps - 1
        h[_ZERO], h[_GAIN] = zero, ((steps << 16) + (reach >> 1)) // reach
        h[_FORWARD] = 16 * (pins[0] & 1)

    def point(self, word: int, target: "Any") -> None:
        """Give the handler an array or an object, and keep it from the collector."""
        self.block[word] = _address(target) if isinstance(target, array) else id(target) if target else 0
        self._held[word] = target

    def connect(self, step: object, bounds: "array[int]") -> None:
        self.point(_LAW, step)
        self.point(_GUARD, bounds)

    def tap(self, ring: "array[int]") -> None:
        self.point(_RING, ring)

    def take_fault(self) -> "str | None":
        """Why the samples were given up, if they were. It is told once."""
        fault, self.block[_FAULT] = self.block[_FAULT], 0
        return (
            None,
            "the samples kept taking longer than dt",
            "something else changed the loop's PWM slice",
        )[fault]

    @micropython.native  # Ctrl-C is not heard in native code.
    def start(self, connect: "Callable[[Any], object]", pins: "list[Any]") -> None:
        self._hook()
        self._go()
        for pin in pins:  # Only now, when the slice no longer holds what an earlier user left.
            connect(pin)

    @micropython.viper
    def stop(self):  # type: ignore[no-untyped-def]
        """Unhook the handler and set the safe output. The handler has this function compiled in, too."""
        h = ptr32(self.block)
        # The other core must leave the vectors: it cannot cancel an interrupt that is on its way to this one.
        if h[_CORE] == ptr32(_CPUID)[0] + 1:
            nvic, vectors = ptr32(_NVIC), ptr32(h[_VECTORS])
            nvic[_ICER] = _IRQS
            vectors[_WRAP_IRQ] = h[_OLD_WRAP]
            vectors[_FIFO_IRQ] = h[_OLD_FIFO]
            h[_CORE] = 0
        if h[_DRIVING]:
            h[_DRIVING] = 0  # First: a sample on the other core sets it again when it sees STOPPED.
            adc = ptr32(h[_ADC])
            ptr32(_PWM_BASE)[_INTE] = 0
            adc[_FIFO_INTE] = 0
            w, pwm = ptr32(h[_LOOP]), ptr32(h[_SLICE])
            w[int(STATE)] = int(STOPPED)
            pwm[_CC] = int(self._compare(w[int(SAFE)]))
            pwm[_DIV] = h[_DIVIDER]
            pwm[_TOP] = h[_LAST]
            pwm[_CSR] = 1  # A soft reset halts the counter, which would freeze the pin where it is.
            w[int(U)] = w[int(SAFE)]
            adc[_CS] = adc[_CS] & ~(_MANY | _ONCE)
            adc[_PACE] = 0
            adc[_FCS] = 0

    def release(self) -> None:
        """Finish a stop that the other core began, so that a new loop can have the interrupts."""
        self.stop()
        if self.block[_CORE]:
            raise RuntimeError("the other core started the last FastLoop; call its stop() there first")

    @micropython.viper
    def leave(self):  # type: ignore[no-untyped-def]
        """As `stop`; and if a soft reset has halted the safe output of a stopped loop, set it going again."""
        self.stop()
        h = ptr32(self.block)
        pwm = ptr32(h[_SLICE])
        if h[_DUE] and pwm[_TOP] == h[_LAST] and pwm[_CC] == int(self._compare(ptr32(h[_LOOP])[int(SAFE)])):
            pwm[_CSR] = pwm[_CSR] | 1

    def rehearse(self) -> "array[int]":
        """From now on, use stand-ins for the ADC and the slice. Returns them: word 1 is the ADC's result."""
        h = self.block
        adc = array("I", (h[_CONVERT], 0, 0, 0, 0, 0, 0))
        self.point(_ADC, adc)
        self.point(_SLICE, array("I", (1, 0, 0, 0, h[_LAST])))
        h[_BIT] = 0  # The real slice may be running, and its wraps would pass for overruns.
        return adc

    @micropython.viper
    def time_sample(self) -> int:
        """In a rehearsal: take one sample with no other interrupt in the way, and count its cycles."""
        h = ptr32(self.block)
        nvic, tick, now = ptr32(_NVIC), ptr32(_SYSTICK), ptr32(_MICROSECONDS)
        ptr32(h[_ADC])[_CS] = h[_CONVERT]
        tick[1] = 0xFFFFFF  # as machine.bitstream sets it, which is its only other user
        tick[0] = 5
        others = nvic[_ISER]
        nvic[_ICER] = others
        self._hook()
        h[_DUE] = now[0]
        cycles = tick[2]
        nvic[_ISPR] = 1 << _WRAP_IRQ
        if not nvic[_ISPR] & 1 << _WRAP_IRQ:  # By the time of this read, it has run.
            cycles -= tick[2]
        self.stop()
        nvic[_ISER] = others
        return cycles & 0xFFFFFF

    @micropython.viper
    def _compare(self, u: int) -> int:
        """What CC holds for an output of u. The handler has this function compiled in, too."""
        h = ptr32(self.block)
        shift = h[_FORWARD]
        u -= h[_ZERO]
        if u < 0:
            u = 0 - u
            shift ^= 16
        return ((u * h[_GAIN] >> 15 & 0x1FFFF) + 1) >> 1 << shift

    @micropython.viper
    def _hook(self):  # type: ignore[no-untyped-def]
        h = ptr32(self.block)
        vectors, nvic = ptr32(h[_VECTORS]), ptr32(_NVIC)
        h[_OLD_WRAP] = vectors[_WRAP_IRQ]
        h[_OLD_FIFO] = vectors[_FIFO_IRQ]
        vectors[_WRAP_IRQ] = vectors[_FIFO_IRQ] = h[_HANDLER]
        h[_CORE] = ptr32(_CPUID)[0] + 1
        h[_DRIVING] = 1
        h[_BEHIND] = h[_FAULT] = 0
        ptr32(h[_LOOP])[int(STATE)] = int(RUNNING)
        nvic[_IPR1] = nvic[_IPR1] & ~0xFF  # before every other interrupt
        nvic[_IPR5] = nvic[_IPR5] & ~0xFF0000  # and equal, so that neither interrupts the other
        nvic[_ICPR] = _IRQS
        nvic[_ISER] = _IRQS

    @micropython.viper
    def _go(self):  # type: ignore[no-untyped-def]
        h = ptr32(self.block)
        adc, pwm, nvic = ptr32(_ADC_BASE), ptr32(h[_SLICE]), ptr32(_NVIC)
        slices, now = ptr32(_PWM_BASE), ptr32(_MICROSECONDS)
        period = ptr32(h[_LOOP])[int(PERIOD)]
        safe = int(self._compare(ptr32(h[_LOOP])[int(SAFE)]))
        count = h[_LAST] - h[_LAST] * _LEAD // period
        convert = h[_CONVERT] | adc[_CS] & 2  # The temperature sensor stays as it is.
        enabled = nvic[_ISER]
        nvic[_ICER] = enabled  # Nothing may come between starting the ADC and the slice.
        pwm[_DIV] = h[_DIVIDER]  # First, since on the emulator this write sets a halted counter going.
        pwm[_CSR] = 0
        pwm[_CC] = safe
        pwm[_TOP] = h[_LAST]
        pwm[_CTR] = count
        slices[_INTR] = h[_BIT]
        slices[_INTE] = h[_BIT]
        while adc[_FCS] >> 16 & 15:  # its level
            _ = adc[_FIFO]
        adc[_FCS] = _COLLECT
        adc[_FIFO_INTE] = 1
        h[_DUE] = now[0] + _LEAD - 1
        adc[_PACE] = 48 * period - 1 << 8  # Its clock is 48 MHz, and this write restarts its count.
        adc[_CS] = convert ^ (_MANY | _ONCE)
        adc[_CS] = convert
        pwm[_CSR] = 1
        nvic[_ISER] = enabled


def in_use() -> bool:
    """Whether anything has the PWM's interrupt."""
    from machine import mem32

    return mem32[_PWM_BASE + 4 * _INTE] != 0


def _address(words: "array[int]") -> int:
    from uctypes import addressof

    return addressof(words)  # type: ignore[arg-type]
