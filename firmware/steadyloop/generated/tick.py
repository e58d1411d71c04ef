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
    if w[6] == 2:
        _taken0 = 1
        if not r:
            _retry()
    if not _taken0:
        if r:
            if w[6] == 1:
                w[6] = 2
                w[10] = w[11]
        elif w[7] & 4:
            _feed()
        _taken1 = 0
        if w[6] == 1:
            _taken1 = 1
            r = int(_clock())
            late = (r - w[14] + 536870912 & 1073741823) - 536870912
            _taken2 = 0
            if late >= 0 - (w[13] >> 2):
                _taken2 = 1
                bounds = ptr32(self.bounds)
                read = int(_read_counts(_read()))
                if w[7] & 16:
                    read = int(self.steer(read, w[18]))
                    if w[12] and w[6] == 1:
                        w[6] = 2
                        w[10] = w[11]
                        if w[7] & 1:
                            bounds[9] = w[12]
                r2 = w[0]
                if read >> 16:
                    if read == -1073741823 - 1:
                        read = -1
                    elif w[7] & 2:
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
                    w[9] = read
                good = read
                if read < 0 or read - bounds[0] & 65535 >= bounds[1]:
                    r2 = w[0]
                    good = -1
                    if bounds[2]:
                        good = bounds[3]
                if w[6] == 1:
                    u = -1
                    if good >= 0:
                        if w[8] == 0:
                            if w[7] & 32:
                                r3 = r2
                                error = r3 - good
                                if w[7] & 2:
                                    error = (error + 32768 & 65535) - 32768
                                r3 = w[22]
                                if r3 < error:
                                    r3 = error
                                elif r3 > error + 65535:
                                    r3 = error + 65535
                                w[22] = r3
                                u = int(_law_step_counts(_law_step(r3, r3 - error)))
                            else:
                                u = int(_law_step_counts(_law_step(r2, good)))
                            if u >> 16:
                                u = 65535 * int(u > 0)
                        elif w[8] == 2:
                            w[8] = 0
                    if w[6] == 1:
                        u2 = u
                        cause = 0
                        if w[7] & 1:
                            cause = int(_check(r2, read, u2))
                        if cause:
                            w[12] = cause
                            w[6] = 2
                            w[10] = w[11]
                            u2 = -1
                        if int(u2 >= 0):
                            if read == good:
                                w[21] = w[10]
                            else:
                                if read < 0:
                                    a = w[10]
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
                            w[10] = u
    if not _taken0:
        if _taken1:
            if _taken2:
                if w[6] == 1:
                    _write(w[10])
                    clock = int(_clock())
                    w[15] = clock - r & 1073741823
                    if w[7] & 8:
                        ring = ptr16(self.ring)
                        r = (w[16] & w[19]) << 2
                        ring[r] = w[16] & 65535
                        ring[r + 1] = w[0]
                        ring[r + 2] = w[9]
                        ring[r + 3] = w[10]
                    late = late + w[15]
                    r = 1
                    while late >= w[13]:
                        late = late - w[13]
                        r = r + 1
                        if w[18] < 1073741822:
                            w[18] = w[18] + 1
                        if bounds[6] + 1 < 268435456:
                            bounds[6] = bounds[6] + 1
                        bounds[7] = 1
                    w[14] = w[14] + r * w[13] & 1073741823
                    total = w[16] + r
                    if total >> 30:
                        w[17] = w[17] + 1
                        total = total & 1073741823
                    w[16] = total
                    while w[1] and r:
                        r2 = w[0] + w[3]
                        carry = w[5] + w[4]
                        if carry >= w[2]:
                            carry = carry - w[2]
                            r2 = r2 + 1
                        w[0] = r2 & 65535
                        w[5] = carry
                        w[1] = w[1] - 1
                        r = r - 1
        if w[6] == 2:
            _halt(w[11])
            w[6] = 3
    r = 0
    if w[6] == 3:
        r = int(_finish())
    return r
