# GENERATED from ../kernels/profile.py by `python -m steadyloop_sim.inliner`. Do not edit.
# ruff: noqa
# fmt: off
# mypy: ignore-errors
from steadyloop.viper import micropython, ptr32


@micropython.viper
def steer_profile(self, y: int, overruns: int) -> int:
    w = ptr32(self.profile_w)
    y = int(y)
    r = int(overruns)
    sample = ptr32(self.sample)
    periods = w[9]
    if w[9] and r > w[10]:
        periods = periods + (r - w[10])
    w[9] = 1
    w[10] = r
    if y != -1073741823 - 1:
        w[18] = y + 1056964608
        w[11] = 1
    if int(sample[8] == 1) | int(sample[6] != 1):
        w[12] = 0
    elif not w[8]:
        r = 1
        while r:
            behind = 0
            if w[16] and w[6]:
                behind = w[0] - w[18] + 1056964608
                if sample[7] & 2:
                    behind = (behind + 32768 & 65535) - 32768
                if not w[11]:
                    behind = 65536
                elif w[7] == 2:
                    behind = 0 - behind
                elif w[7] == 0:
                    behind = (behind >> 31 | 1) * behind
            if behind > w[16]:
                if not w[12] or behind + (w[16] >> 3) < w[13]:
                    w[12] = 1
                    w[13] = behind
                    w[14] = 0
                w[14] = w[14] + periods
                if w[14] > w[17]:
                    sample[12] = 8
                    w[12] = 0
                r = 0
            else:
                w[12] = 0
                if w[1] and periods:
                    r2 = w[0] + w[3]
                    carry = w[5] + w[4]
                    if carry >= w[2]:
                        carry = carry - w[2]
                        r2 = r2 + 1
                    w[0] = r2 & 65535
                    w[5] = carry
                    w[1] = w[1] - 1
                    periods = periods - 1
                elif w[1] or w[6] == w[15]:
                    w[8] = int(w[1] == 0)
                    r = 0
                else:
                    rows = ptr32(self.rows)
                    at = (w[6] >> 1) * 3
                    part = rows[at + (w[6] & 1) + 1]
                    rise = rows[at] - w[0]
                    if sample[7] & 2:
                        rise = (rise + 32768 & 65535) - 32768
                    if rise:
                        w[7] = int(rise < 0) + 1
                    elif part:
                        w[7] = 0
                    if part:
                        whole = (rise >> 31 | 1) * rise // part
                        fraction = (rise >> 31 | 1) * rise - whole * part
                        if rise < 0:
                            whole = 0 - whole - int(fraction > 0)
                            fraction = rise - whole * part
                        w[3] = whole & 65535
                        w[4] = fraction
                        w[2] = part
                        w[5] = part >> 1
                    else:
                        w[0] = rows[at]
                    w[1] = part
                    w[6] = w[6] + 1
        sample[0] = w[0]
    if w[8]:
        sample[7] = sample[7] & -17
    return y
