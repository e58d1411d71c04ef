"""A loop's samples, on their way to the host: from the ring that its timer fills, into a report of frames.

Samples are gathered into buckets of `stride` periods. While the report is full a bucket goes on growing, so
a slow link thins the samples and keeps their extremes. Only what the timer overwrites unread is lost.
Nothing here allocates after construction. docs/watch.md describes the frames.
"""

from array import array

from steadyloop.link.frames import SIZE, pack
from steadyloop.viper import const, micropython, ptr16, ptr32

# A report's frames. The number of a MEAN is how many periods its bucket spans.
HEAD = const(0)
SETPOINT = const(1)
Y_SPAN = const(2)
U_SPAN = const(3)
MEAN = const(4)
GAP = const(5)
TERM = const(6)
LIMITS = const(7)
STATE = const(8)
TAIL = const(9)

LONGEST = const(0xFFF)  # periods in a bucket
RECORDS = const(120)  # frames in a report, before its terms, limits, state and tail
_CLOSING = const(5)  # the most frames that one `fold` adds
_BEYOND = const(7)

_NEXT = const(0)  # the first period not yet gathered
_STRIDE = const(1)
_PERIODS = const(2)  # in the open bucket
_SEEN = const(3)  # of those, the ones with a sample: an overrun has none
_R = const(4)
_Y = const(5)  # sum, least, most
_U = const(8)
_WORDS = const(11)

_MASK = const(0x3FFFFFFF)
_BURST = const(128)  # samples at a go, since a soft timer cannot cut into viper code
_RING_SECONDS = 0.25
_FINEST = 0.00099  # seconds: a faster loop would spend the processor on frames
_COARSE = 0.004  # and has a bucket of this long


class Tap:
    """`ring` is for the loop: a mask, the last sample's microseconds, then slots of period, r, y and u."""

    def __init__(self, dt: float) -> None:
        slots = 16
        while slots < 1024 and slots * dt < _RING_SECONDS:
            slots *= 2
        self.ring = array("H", bytes(8 + 8 * slots))
        self.ring[0] = slots - 1
        self.nap = min(max(int(slots * dt * 250), 1), 500)  # milliseconds: at most a quarter of the ring
        self._least = 1 if dt > _FINEST else round(_COARSE / dt)
        self.report = bytearray((RECORDS + _BEYOND) * SIZE)
        self._frames = [memoryview(self.report)[at * SIZE :] for at in range(RECORDS + _BEYOND)]
        self._w = array("i", bytes(4 * _WORDS))
        self.start(0)

    def start(self, count: int) -> None:
        """Forget everything before period `count`."""
        w = self._w
        w[_NEXT], w[_PERIODS], w[_SEEN] = count, 0, 0
        self.thin(1)
        self.clear()

    def thin(self, times: int) -> None:
        self._w[_STRIDE] = min(max(times, 1) * self._least, LONGEST)

    def clear(self) -> None:
        """Begin the next report."""
        self.length = 0
        self._r = -1
        self.put_wide(HEAD, 0, (self._w[_NEXT] - self._w[_PERIODS]) & _MASK)

    @micropython.native
    def put(self, op: int, number: int, a: int, b: int) -> None:
        pack(self._frames[self.length], op, number, a, b)
        self.length += 1

    def put_wide(self, op: int, number: int, value: int) -> None:
        self.put(op, number, value >> 15, value & 0x7FFF)

    @micropython.native
    def fold(self, count: int) -> bool:
        """Take in some of the periods before `count`. Returns whether to call again."""
        w = self._w
        behind = (count - w[_NEXT]) & _MASK
        room = self.length <= RECORDS - _CLOSING
        if behind > self.ring[0]:
            if room:
                self.close()
                lost = behind - (self.ring[0] >> 1)
                self.put_wide(GAP, 0, lost)
                w[_NEXT] = (count - (self.ring[0] >> 1)) & _MASK
            return room
        take = min(behind, _BURST, (w[_STRIDE] if room and w[_SEEN] else LONGEST) - w[_PERIODS])
        if room and not w[_SEEN]:
            take = min(take, max(w[_STRIDE] - w[_PERIODS], 1))
        if take > 0:
            self._gather(take)
        if room and w[_PERIODS] >= (w[_STRIDE] if w[_SEEN] else LONGEST):
            self.close()
            return behind > take
        return 0 < take < behind

    @micropython.native
    def close(self) -> None:
        """Put the open bucket in the report, if there is room."""
        w = self._w
        seen = w[_SEEN]
        if not w[_PERIODS] or self.length > RECORDS - _CLOSING:
            return
        if not seen:
            self.put_wide(GAP, 0, w[_PERIODS])
        else:
            if w[_R] != self._r:
                self._r = w[_R]
                self.put(SETPOINT, 0, w[_R], 0)
            if w[_Y + 1] != w[_Y + 2]:
                self.put(Y_SPAN, 0, w[_Y + 1], w[_Y + 2])
            if w[_U + 1] != w[_U + 2]:
                self.put(U_SPAN, 0, w[_U + 1], w[_U + 2])
            self.put(MEAN, w[_PERIODS], (w[_Y] + (seen >> 1)) // seen, (w[_U] + (seen >> 1)) // seen)
        w[_PERIODS] = w[_SEEN] = 0

    @micropython.viper
    def _gather(self, take: int):  # type: ignore[no-untyped-def]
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
            at = 4 + ((k & ring[0]) << 2)
            if ring[at] == (k & 0xFFFF):
                seen += 1
                r = ring[at + 1]
                x = ring[at + 2]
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
        w[_NEXT] = k & _MASK
        w[_PERIODS] += take
        w[_SEEN] = seen
        w[_R] = r
        w[_Y] = y_sum
        w[_Y + 1] = y_low
        w[_Y + 2] = y_high
        w[_U] = u_sum
        w[_U + 1] = u_low
        w[_U + 2] = u_high
