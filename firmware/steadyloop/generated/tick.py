# GENERATED from ../kernels/sample.py by `python -m steadyloop_sim.inliner`. Do not edit.
# ruff: noqa
# fmt: off
# mypy: ignore-errors
from steadyloop.viper import micropython, ptr16, ptr32


CALLS = ('retry', 'feed', 'clock', 'read_counts', 'read', 'law_step_counts', 'law_step', 'check', 'write', 'halt', 'finish')


@micropython.viper
def tick(self, failed: int) -> int:
    _retry, _feed, _clock, _read_counts, _read, _law_step_counts, _law_step, _check, _write, _halt, _finish = self.calls
    w = ptr32(self.sample_w)
    r = int(failed)
    _taken0 = 0
    if w[0] == 2:
        _taken0 = 1
        if not r:
            _retry()
    if not _taken0:
        if r:
            if w[0] == 1:
                w[0] = 2
                w[5] = w[6]
        elif w[1] & 4:
            _feed()
        _taken1 = 0
        if w[0] == 1:
            _taken1 = 1
            r = int(_clock())
            late = (r - w[9] + 536870912 & 1073741823) - 536870912
            _taken2 = 0
            if late >= 0 - (w[8] >> 2):
                _taken2 = 1
                bounds = ptr32(self.bounds)
                read = int(_read_counts(_read()))
                r2 = w[3]
                if read >> 16:
                    if read == -1073741823 - 1:
                        read = -1
                    elif w[1] & 2:
                        read = read & 65535
                    elif read > 0:
                        if r2 > 61440:
                            r2 = r2 - read + 65535
                            if r2 > 65535:
                                r2 = 65535
                            elif r2 < 61440:
                                r2 = 61440
                        read = 65535
                    else:
                        if r2 < 4095:
                            r2 = r2 - read
                            if r2 > 4095:
                                r2 = 4095
                            elif r2 < 0:
                                r2 = 0
                        read = 0
                if read >= 0:
                    w[4] = read
                good = read
                if read < 0 or read - bounds[0] & 65535 >= bounds[1]:
                    r2 = w[3]
                    good = -1
                    if bounds[2]:
                        good = bounds[3]
                if w[0] == 1:
                    u = -1
                    if good >= 0:
                        if w[2] == 0:
                            u = int(_law_step_counts(_law_step(r2, good)))
                            if u >> 16:
                                u = 65535 * int(u > 0)
                        elif w[2] == 2:
                            w[2] = 0
                    if w[0] == 1:
                        u2 = u
                        cause = 0
                        if w[1] & 1:
                            cause = int(_check(r2, read, u2))
                        if cause:
                            w[7] = cause
                            w[0] = 2
                            w[5] = w[6]
                            u2 = -1
                        if int(u2 >= 0):
                            if read == good:
                                w[21] = w[5]
                            else:
                                if read < 0:
                                    a = w[5]
                                    b = w[21]
                                    if a > b:
                                        part = a
                                        a = b
                                        b = part
                                    if u > b:
                                        u = b
                                    elif u < a:
                                        u = a
                                high = bounds[5]
                                if u > high:
                                    u = high
                                else:
                                    low = bounds[4]
                                    if u < low:
                                        u = low
                            w[5] = u
    if not _taken0:
        if _taken1:
            if _taken2:
                if w[0] == 1:
                    _write(w[5])
                    clock = int(_clock())
                    w[10] = clock - r & 1073741823
                    if w[1] & 8:
                        ring = ptr16(self.ring)
                        r = (w[11] & w[14]) << 2
                        ring[r] = w[11] & 65535
                        ring[r + 1] = w[3]
                        ring[r + 2] = w[4]
                        ring[r + 3] = w[5]
                    late = late + w[10]
                    r = 1
                    while late >= w[8]:
                        late = late - w[8]
                        r = r + 1
                        if w[13] < 1073741822:
                            w[13] = w[13] + 1
                        if bounds[6] + 1 < 268435456:
                            bounds[6] = bounds[6] + 1
                        bounds[7] = 1
                    w[9] = w[9] + r * w[8] & 1073741823
                    total = w[11] + r
                    if total >> 30:
                        w[12] = w[12] + 1
                        total = total & 1073741823
                    w[11] = total
                    while w[15] and r:
                        r2 = w[3] + w[17]
                        carry = w[19] + w[18]
                        if carry >= w[16]:
                            carry = carry - w[16]
                            r2 = r2 + 1
                        w[3] = r2 & 65535
                        w[19] = carry
                        w[15] = w[15] - 1
                        r = r - 1
        if w[0] == 2:
            _halt(w[6])
            w[0] = 3
    r = 0
    if w[0] == 3:
        r = int(_finish())
    return r
