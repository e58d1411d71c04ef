# GENERATED from ../kernels/move.py by `python -m steadyloop_sim.inliner`. Do not edit.
# ruff: noqa
# fmt: off
# mypy: ignore-errors
from steadyloop.viper import micropython, ptr32


@micropython.viper
def steer_move(self, y: int, overruns: int) -> int:
    w = ptr32(self.move_w)
    r = int(y)
    overruns = int(overruns)
    sample = ptr32(self.sample)
    part2 = w[1]
    if r != -1073741823 - 1:
        if w[4]:
            r = w[45] + (r - w[45] + w[4] + 1056964608 & 2 * w[4] - 1) - w[4] - 1056964608
            w[45] = r + 1056964608
            q15 = w[6]
            r = r * w[5] + ((r >> 15) * q15 + ((r & 32767) * q15 >> 15))
            w[46] = r + 1056964608
            if not sample[12] and (r < w[7] - 1056964608 or r > w[8] - 1056964608):
                sample[12] = int(r > w[8] - 1056964608) + 2
            r = r & 65535
        elif sample[7] & 2:
            w[46] = (r & 65535) + 1056964608
        else:
            x = r
            if x >> 16:
                x = 65535 * int(x > 0)
            w[46] = x + 1056964608
    if overruns > w[2]:
        w[0] = w[0] + overruns - w[2] & 1073741823
    part = int(sample[8] == 1) | int(sample[6] != 1)
    w[2] = overruns
    if (part or w[3]) and r != -1073741823 - 1:
        w[3] = 0
        room = w[part2 + 9] - w[46]
        if sample[7] & 2 and (not w[4]):
            room = (room + 32768 & 65535) - 32768
        w[part2 + 43] = w[0]
        w[part2 + 37] = 0
        w[part2 + 11] = 1056964609
        w[part2 + 17] = w[part2 + 9] - room
        w[part2 + 21] = room + 1056964608
        w[part2 + 19] = 0
        w[part2 + 23] = 0
        w[part2 + 29] = 0
        w[part2 + 31] = 0
    r2 = w[part2 + 17] - 1056964608
    feed = 0
    _taken0 = 0
    if not part:
        _taken0 = 1
        w[0] = w[0] + 1 & 1073741823
        if not w[part2 + 37]:
            if w[part2 + 21] - 1056964608 < 0:
                w[part2 + 11] = 1056964608 - w[part2 + 11] + 1056964608
                part = 0 - w[part2 + 23] & 536870911
                w[part2 + 21] = 1056964608 - w[part2 + 21] - int(w[part2 + 23] > 0) + 1056964608
                w[part2 + 23] = part
            part = w[part2 + 23]
            part = part - w[part2 + 35]
            w[part2 + 41] = int(w[part2 + 21] - w[part2 + 33] + (part >> 29) - 1056964608 >= 0)
            if not w[part2 + 41]:
                w[part2 + 17] = w[part2 + 9]
                w[part2 + 19] = 0
                w[part2 + 21] = 1056964608
                w[part2 + 23] = 0
        periods = w[0] - w[part2 + 43] & 1073741823
        change = 0
        w[part2 + 43] = w[0]
    if _taken0:
        while periods:
            periods = periods - 1
            r2 = w[part2 + 17] + (w[part2 + 19] >> 28) - 1056964608
            change = 0 - int(w[part2 + 37] > 0)
            part = w[part2 + 23]
            part = part - w[part2 + 31]
            whole = w[part2 + 21] - w[part2 + 29] + (part >> 29) - 1056964608
            part = part & 536870911
            if w[part2 + 37] <= w[part2 + 39] and whole >= 0:
                w[part2 + 21] = whole + 1056964608
                w[part2 + 23] = part
                change = 0
                part = part - w[part2 + 35]
                part = part - w[part2 + 31]
                whole = whole - w[part2 + 33] - w[part2 + 29] + (part >> 29)
                part = part & 536870911
                if w[part2 + 37] < w[part2 + 39] and whole >= 0:
                    w[part2 + 21] = whole + 1056964608
                    w[part2 + 23] = part
                    change = 1
            w[part2 + 37] = w[part2 + 37] + change
            part = w[part2 + 31] + change * w[part2 + 35]
            w[part2 + 29] = w[part2 + 29] + (change * w[part2 + 33] + (part >> 29))
            w[part2 + 31] = part & 536870911
            times = w[part2 + 11] - 1056964608
            part = w[part2 + 19] + times * w[part2 + 31]
            w[part2 + 17] = w[part2 + 17] + (times * w[part2 + 29] + (part >> 29))
            w[part2 + 19] = part & 536870911
        n = w[part2 + 37]
        q15 = w[part2 + 27] >> 14
        q152 = (w[part2 + 27] & 16383) << 1
        feed = ((w[part2 + 25] - 1056964608) * n + ((n >> 15) * q15 + ((n & 32767) * q15 >> 15)) + ((n >> 15) * q152 + ((n & 32767) * q152 >> 15) >> 15) + (w[part2 + 13] - 1056964608) * change + (w[part2 + 15] - 1056964608) * int(w[part2 + 37] > 0)) * (w[part2 + 11] - 1056964608)
        if feed > 65535:
            feed = 65535
        elif feed < -65535:
            feed = -65535
    w[47] = r2 + 1056964608
    if w[4]:
        x = r2 - w[46] + 1056964608
        if x > 30720:
            x = 30720
        elif x < -30720:
            x = -30720
        r2 = w[46] + x - 1056964608
    sample[0] = r2 & 65535
    if feed != w[48] - 1056964608:
        w[48] = feed + 1056964608
        self.feed(feed)
    return r
