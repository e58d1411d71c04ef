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
        w[2] = r2 >> 16
        if r2 < 65536:
            w[3] = r2
    bounds = ptr32(self.bounds)
    bad = bounds[8]
    r2 = w[3]
    if r >> 16:
        if r == -1073741823 - 1:
            r = -1
        elif w[1] & 2:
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
        w[4] = r
    good = r
    if r < 0 or r - bounds[0] & 65535 >= bounds[1]:
        r2 = w[3]
        good = -1
        if bounds[2]:
            good = bounds[3]
    if w[0] == 1:
        clock = int(self.clock())
        u = -1
        if good >= 0:
            if w[2] == 0:
                u = int(self.law_step_counts(self.law_step(r2, good)))
                if u >> 16:
                    u = 65535 * int(u > 0)
            elif w[2] == 2:
                w[2] = 0
        clock2 = int(self.clock())
        w[10] = clock2 - clock & 1073741823
        u2 = u
        cause = 0
        if w[1] & 1:
            cause = int(self.check(r2, r, u2))
        if cause:
            w[7] = cause
            w[0] = 0
            w[5] = w[6]
            u2 = -1
        if int(u2 >= 0):
            if r == good:
                w[21] = w[5]
            else:
                if r < 0:
                    r = w[5]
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
            w[5] = u
    else:
        w[5] = w[6]
        w[10] = 0
    if w[1] & 8:
        ring = ptr16(self.ring)
        r = (w[11] & w[14]) << 2
        ring[r + 0] = w[11] & 65535
        ring[r + 1] = w[3]
        ring[r + 2] = w[4]
        ring[r + 3] = w[5]
    periods = 1
    r = w[11] + periods
    if r >> 30:
        w[12] = w[12] + 1
        r = r & 1073741823
    w[11] = r
    while w[15] and periods:
        r = w[3] + w[17]
        carry = w[19] + w[18]
        if carry >= w[16]:
            carry = carry - w[16]
            r = r + 1
        w[3] = r & 65535
        w[19] = carry
        w[15] = w[15] - 1
        periods = periods - 1
    u = w[5]
    if w[7]:
        u = w[7] + 65536
    if bounds[8] != bad:
        u = u + 131072
    return u
