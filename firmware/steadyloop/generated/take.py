# GENERATED from ../kernels/sample.py by `python -m steadyloop_sim.inliner`. Do not edit.
# ruff: noqa
# fmt: off
# mypy: ignore-errors
from steadyloop.viper import micropython, ptr16, ptr32


@micropython.viper
def take(self, r: int, y: int) -> int:
    w = ptr32(self.sample_w)
    r2 = int(r)
    r = int(y)
    if r2 != 131071:
        w[8] = r2 >> 16
        if r2 < 65536:
            w[0] = r2
    bounds = ptr32(self.bounds)
    bad = bounds[8]
    if w[7] & 16:
        r = int(self.steer(r, w[18]))
        if w[12] and w[6] == 1:
            w[6] = 0
            w[10] = w[11]
            if w[7] & 1:
                bounds[9] = w[12]
    r2 = w[0]
    if r >> 16:
        if r == -1073741823 - 1:
            r = -1
        elif w[7] & 2:
            r = r & 65535
        elif r > 0:
            if r2 > 61440:
                r2 = r2 - r + 65535
                if r2 > 65535:
                    r2 = 65535
                elif r2 < 61440:
                    r2 = 61440
            r = 65535
        else:
            if r2 < 4095:
                r2 = r2 - r
                if r2 > 4095:
                    r2 = 4095
                elif r2 < 0:
                    r2 = 0
            r = 0
    if r >= 0:
        w[9] = r
    good = r
    if r < 0 or r - bounds[0] & 65535 >= bounds[1]:
        r2 = w[0]
        good = -1
        if bounds[2]:
            good = bounds[3]
    if w[6] == 1:
        clock = int(self.clock())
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
                    u = int(self.law_step_counts(self.law_step(r3, r3 - error)))
                else:
                    u = int(self.law_step_counts(self.law_step(r2, good)))
                if u >> 16:
                    u = 65535 * int(u > 0)
            elif w[8] == 2:
                w[8] = 0
        clock2 = int(self.clock())
        w[15] = clock2 - clock & 1073741823
        u2 = u
        cause = 0
        if w[7] & 1:
            cause = int(self.check(r2, r, u2))
        if cause:
            w[12] = cause
            w[6] = 0
            w[10] = w[11]
            u2 = -1
        if int(u2 >= 0):
            if r == good:
                w[21] = w[10]
            else:
                if r < 0:
                    r = w[10]
                    b = w[21]
                    if r > b:
                        part = r
                        r = b
                        b = part
                    if u > b:
                        u = b
                    elif u < r:
                        u = r
                r = bounds[5]
                if u > r:
                    u = r
                else:
                    r = bounds[4]
                    if u < r:
                        u = r
            w[10] = u
    else:
        w[10] = w[11]
        w[15] = 0
    if w[7] & 8:
        ring = ptr16(self.ring)
        r = (w[16] & w[19]) << 2
        ring[r + 0] = w[16] & 65535
        ring[r + 1] = w[0]
        ring[r + 2] = w[9]
        ring[r + 3] = w[10]
    periods = 1
    r = w[16] + periods
    if r >> 30:
        w[17] = w[17] + 1
        r = r & 1073741823
    w[16] = r
    while w[1] and periods:
        r = w[0] + w[3]
        carry = w[5] + w[4]
        if carry >= w[2]:
            carry = carry - w[2]
            r = r + 1
        w[0] = r & 65535
        w[5] = carry
        w[1] = w[1] - 1
        periods = periods - 1
    u = w[10]
    if w[12]:
        u = w[12] + 65536
    if bounds[8] != bad:
        u = u + 131072
    return u
