"""A loop's samples, on their way to the host: from the ring that its timer fills, into a report of frames.

Samples are gathered into buckets of `stride` periods. While the report is full and the ring half full, a
bucket goes on growing. So a slow link thins the samples and keeps their extremes, and only what the timer
overwrites unread is lost.
Nothing here allocates after construction. docs/internals/protocol.md describes the frames.
"""

from array import array
from struct import pack_into

from steadyloop.generated.sample_words import MASK, PERIOD, PERIODS
from steadyloop.link.frames import pack
from steadyloop.link.protocol import GAP, HEAD, LONGEST, MEAN, SETPOINT, SIZE, U_SPAN, Y_SPAN
from steadyloop.viper import const, micropython, ptr16, ptr32

_RECORDS = const(120)  # the most frames in a report, before those that follow its samples
_CLOSING = const(5)  # the most frames that one `fold` adds
_BEYOND = const(14)

_NEXT = const(0)  # the first period not yet gathered
_STRIDE = const(1)
_PERIODS = const(2)  # in the open bucket
_SEEN = const(3)  # of those, the ones with a sample: an overrun has none
_R = const(4)
_Y = const(5)  # sum, least, most
_U = const(8)
_ENDLESS = const(11)
_BASE = const(12)  # Each y is gathered less this, so that an endless one does not wrap inside a bucket.
_WORDS = const(13)

_BURST = const(128)  # samples at a go, since a soft timer cannot cut into viper code
_RING_US = const(250000)
_FINEST = const(1000)  # microseconds: a faster loop would spend the processor on frames,
_COARSE = const(4000)  # and has a bucket of this long


class Tap:
    """`ring` is for the sample whose words are `sample`. An `endless` y is the low bits of a position."""

    def __init__(self, sample: "array[int]", number: int, endless: bool = False) -> None:
        self._number = number  # the loop's
        period = sample[PERIOD] or _FINEST  # A link's samples have no period, and come in bursts.
        slots = 16
        while slots < 1024 and slots * period < _RING_US:
            slots *= 2
        self.ring = array("H", bytes(8 * slots))
        self.nap = min(max(slots * period // 4000, 1), 500)  # milliseconds: at most a quarter of the ring
        self._least = 1 if period >= _FINEST else round(_COARSE / period)
        self._burst = max(self._least, _BURST)  # Only a FastLoop's bucket is longer, and it has no timer.
        self._room = min(2 * slots, _RECORDS) - _CLOSING  # A report that is longer takes no more buckets.
        self.report = bytearray((self._room + _CLOSING + _BEYOND) * SIZE)
        self._frame = bytearray(SIZE)
        self._sample, self._w = sample, array("i", bytes(4 * _WORDS))
        self._w[_ENDLESS] = endless
        self.start()

    def start(self) -> None:
        """Forget every sample so far."""
        w = self._w
        w[_NEXT], w[_PERIODS], w[_SEEN] = self._sample[PERIODS], 0, 0
        self.thin(1)
        self.clear()

    def full(self) -> bool:
        return self.length > self._room - _CLOSING

    def thin(self, times: int) -> None:
        self._w[_STRIDE] = min(max(times, 1) * self._least, LONGEST)

    def clear(self) -> None:
        """Begin the next report."""
        self.length = 0
        self._r = -1
        self.put_wide(HEAD, self._number, (self._w[_NEXT] - self._w[_PERIODS]) & MASK)

    def put(self, op: int, number: int, a: int, b: int) -> None:
        pack(self._frame, op, number, a, b)
        pack_into("12s", self.report, self.length * SIZE, self._frame)  # A slice would allocate.
        self.length += 1

    def put_wide(self, op: int, number: int, value: int) -> None:
        self.put(op, number, value >> 15, value & 0x7FFF)

    @micropython.native
    def fold(self, count: int) -> bool:
        """Take in some of the periods before `count`. Returns whether to call again."""
        w, last = self._w, len(self.ring) // 4 - 1
        behind = (count - w[_NEXT]) & MASK
        room = self.length <= self._room
        if behind > last:
            if room:
                self.close()
                lost = behind - (last >> 1)
                self.put_wide(GAP, self.length, lost)
                w[_NEXT] = (count - (last >> 1)) & MASK
            return room
        if not room:
            behind -= last >> 1  # That many can wait in the ring for the next report.
        take = min(behind, self._burst, (w[_STRIDE] if room and w[_SEEN] else LONGEST) - w[_PERIODS])
        if room and not w[_SEEN]:
            take = min(take, max(w[_STRIDE] - w[_PERIODS], 1))
        if take > 0:
            self._gather(take, last)
        if room and w[_PERIODS] >= (w[_STRIDE] if w[_SEEN] else LONGEST):
            self.close()
            return behind > take
        return 0 < take < behind

    @micropython.native
    def close(self) -> None:
        """Put the open bucket in the report, if there is room."""
        w = self._w
        seen = w[_SEEN]
        if not w[_PERIODS] or self.length > self._room:
            return
        if not seen:
            self.put_wide(GAP, self.length, w[_PERIODS])
        else:
            if w[_R] != self._r:
                self._r = w[_R]
                self.put(SETPOINT, 0, w[_R], 0)
            base = w[_BASE]
            if w[_Y + 1] != w[_Y + 2]:
                self.put(Y_SPAN, 0, w[_Y + 1] + base & 0xFFFF, w[_Y + 2] + base & 0xFFFF)
            if w[_U + 1] != w[_U + 2]:
                self.put(U_SPAN, 0, w[_U + 1], w[_U + 2])
            y = (w[_Y] + (seen >> 1)) // seen + base & 0xFFFF
            u = (w[_U] + (seen >> 1)) // seen
            at = self.length  # With its end and its place, the host can use it after a damaged frame.
            self.put(MEAN, w[_NEXT] & LONGEST, (at >> 2 & 3) << 16 | y, (at & 3) << 16 | u)
        w[_PERIODS] = w[_SEEN] = 0

    @micropython.viper
    def _gather(self, take: int, last: int):  # type: ignore[no-untyped-def]
        w = ptr32(self._w)
        ring = ptr16(self.ring)
        k = w[_NEXT]
        end = k + take
        seen = w[_SEEN]
        y_sum = w[_Y]
        y_low = w[_Y + 1]
        y_high = w[_Y + 2]
        u_sum = w[_U]
        u_low = w[_U + 1]
        u_high = w[_U + 2]
        r = w[_R]
        if seen == 0:
            y_sum = y_high = u_sum = u_high = 0
            y_low = u_low = 0xFFFF
        while k < end:
            at = (k & last) << 2
            if ring[at] == (k & 0xFFFF):
                if seen == 0 and w[_ENDLESS]:
                    w[_BASE] = ring[at + 2] ^ 0x8000
                seen += 1
                r = ring[at + 1]
                x = (ring[at + 2] - w[_BASE]) & 0xFFFF
                y_sum += x
                if x < y_low:
                    y_low = x
                if x > y_high:
                    y_high = x
                x = ring[at + 3]
                u_sum += x
                if x < u_low:
                    u_low = x
                if x > u_high:
                    u_high = x
            k += 1
        w[_NEXT] = k & int(MASK)
        w[_PERIODS] += take
        w[_SEEN] = seen
        w[_R] = r
        w[_Y] = y_sum
        w[_Y + 1] = y_low
        w[_Y + 2] = y_high
        w[_U] = u_sum
        w[_U + 1] = u_low
        w[_U + 2] = u_high
