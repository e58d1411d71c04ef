# GENERATED from ../kernels/guard.py by `python -m steadyloop_sim.inliner`. Do not edit.
# ruff: noqa
# fmt: off
# mypy: ignore-errors
from steadyloop.viper import micropython, ptr32


@micropython.viper
def check(self, r: int, y: int, u: int) -> int:
    w = ptr32(self.guard_w)
    _taken0 = 0
    if not w[9]:
        _taken0 = 1
        r = int(r)
        y = int(y)
        _taken1 = 0
    if _taken0:
        if y >> 16 or y - w[0] & 65535 >= w[1]:
            _taken1 = 1
            w[7] = 1
            w[6] = w[6] + int(w[6] < 268435452)
            above = -1
            if y < 0:
                w[8] = w[8] + int(w[8] < 1073741808)
                w[29] = w[29] + 1
                if w[29] >= w[52]:
                    w[9] = 1
                if w[53] and w[30]:
                    w[30] = w[30] + 2 * w[31] - 1
            elif y > w[44] or y < w[51]:
                above = int(y > w[44])
                w[8] = w[8] + int(w[8] < 1073741808)
                w[29] = 0
                w[31] = 1
                w[30] = w[30] + 1
                if w[30] >= w[52]:
                    w[9] = above + 2
                if not w[2] | w[54] and w[30] > (w[52] >> 4) + 4:
                    high = w[44]
                    if y > high:
                        y = high
                    else:
                        low = w[51]
                        if y < low:
                            y = low
                    w[2] = 1
                    w[3] = y
                    w[4] = 0
                    w[5] = 65535
            elif not w[2] and y - w[0] & 65535 < w[32]:
                w[29] = 0
                w[31] = 0
            else:
                if w[2] | w[32]:
                    w[8] = w[8] + int(w[8] < 1073741808)
                    w[29] = 0
                    w[31] = 1
                    w[30] = w[30] + 1
                    if w[30] >= w[52]:
                        w[9] = 7
                if not w[2]:
                    w[35] = y << 13
                    w[32] = 1
                    w[6] = 0
                    w[29] = 0
            if w[54] and w[2] | w[32]:
                periods = w[6] + 1
                if periods > w[57]:
                    reach = 536862720
                else:
                    reach = w[56] * periods
                periods = w[6] + 1
                if periods > w[55]:
                    reach2 = 536862720
                else:
                    reach2 = w[54] * periods
                low = (w[35] - reach >> 13) - w[58]
                high = (w[35] + reach2 >> 13) + w[58]
                if not w[47] or w[44] - w[51] < 65535:
                    if low < w[51]:
                        low = w[51]
                    if high > w[44]:
                        high = w[44]
                w[36] = reach
                w[37] = reach2
                w[0] = low & 65535
                w[1] = high - low + 1
                if not w[2]:
                    w[32] = w[1]
                    if w[6] < w[59]:
                        w[1] = 0
    if _taken0:
        if _taken1:
            could_reach = w[2] * w[54]
            if above == 1 or ((could_reach and w[44] < 65535) and w[35] + w[37] > w[44] << 13):
                if w[38] == 2:
                    if int(w[3] > r) != 1:
                        part = w[45]
                        w[4] = part
                        w[5] = part
                elif 1 != w[38]:
                    w[5] = w[45]
                else:
                    w[4] = w[45]
            if above == 0 or ((could_reach and w[51]) and w[35] - w[36] < w[51] << 13):
                if w[38] == 2:
                    if int(w[3] > r) != 0:
                        r = w[45]
                        w[4] = r
                        w[5] = r
                elif 0 != w[38]:
                    w[5] = w[45]
                else:
                    w[4] = w[45]
        if not _taken1:
            u = int(u)
            periods = 1
            if w[7]:
                if w[6] or not w[2]:
                    periods = periods + w[6]
                    w[2] = 1
                    w[6] = 0
                    w[29] = 0
                    w[31] = 0
                    w[4] = 0
                    w[5] = 65535
                if w[30]:
                    w[30] = w[30] - 1
                if w[54]:
                    move = (y << 13) - w[35]
                    if w[47]:
                        move = (move + 268435456 & 536870911) - 268435456
                    high = w[37]
                    if move > high:
                        move = high
                    else:
                        low = 0 - w[36]
                        if move < low:
                            move = low
                    w[35] = w[35] + move & 536870911
                    down = w[56]
                    up = w[54]
                    low = (w[35] - down >> 13) - w[58]
                    high = (w[35] + up >> 13) + w[58]
                    if not w[47] or w[44] - w[51] < 65535:
                        if low < w[51]:
                            low = w[51]
                        if high > w[44]:
                            high = w[44]
                    w[36] = down
                    w[37] = up
                    w[0] = low & 65535
                    w[1] = high - low + 1
                if w[49]:
                    part = periods
                    periods = periods + w[34]
                    w[34] = part
                    w[33] = w[33] ^ 1
                w[7] = w[30] | w[54] | w[49] | w[16]
            _taken2 = 0
    if _taken0:
        if not _taken1:
            if w[33]:
                _taken2 = 1
                if u < 0 or (u - w[46] >> 31 | 1) * (u - w[46]) < 16384:
                    w[22] = 0
                    w[26] = 0
                    w[28] = 0
                else:
                    if w[27] + periods < 134217728:
                        w[27] = w[27] + periods
                    if y ^ w[3] | y ^ w[10]:
                        w[22] = 0
                        r = y - w[25]
                        if (r >> 31 | 1) * r >= w[39]:
                            r = int(y > w[25]) + 1
                            w[28] = w[27] * int(r == w[26])
                            w[25] = y
                            w[26] = r
                            w[27] = 0
                        w[24] = 0
                    else:
                        r = r - y
                        if w[22] <= w[50]:
                            w[23] = u
                        if w[22] + periods < 134217728:
                            w[22] = w[22] + periods
                        x = u - w[23]
                        if (x >> 31 | 1) * x > w[48]:
                            w[24] = w[24] + periods
                        else:
                            w[24] = 0
                        if w[47] or (r >> 31 | 1) * r <= w[17] + w[39]:
                            w[28] = 0
                        if w[24] >= w[49] or (w[28] and w[22] >= (w[28] + 1) * 5):
                            w[9] = 6
            if not _taken2:
                proof = w[16]
                if u >= w[13]:
                    at_limit = 4
                elif u <= w[12] and u >= 0:
                    at_limit = 8
                else:
                    at_limit = 0
                _taken3 = 0
                if (at_limit or w[15]) or (proof and (r - y >> 31 | 1) * (r - y) > w[17]):
                    _taken3 = 1
                    if periods > 1 and periods > w[40]:
                        periods = w[40]
                    _taken4 = 0
    if _taken0:
        if not _taken1:
            if not _taken2:
                if _taken3:
                    if at_limit or (proof and u >= 0):
                        _taken4 = 1
                        a = w[3]
                        b = w[10]
                        if a > b:
                            part = a
                            a = b
                            b = part
                        x = y
                        if x > b:
                            x = b
                        elif x < a:
                            x = a
                        error = r - x
                        gained = x - w[19]
                        push = at_limit
                        band = 0
                        if proof:
                            x2 = u - w[45]
                            if (x2 >> 31 | 1) * x2 > w[11] and (u - w[14] >> 31 | 1) * (u - w[14]) > w[11]:
                                drives = 1
                            else:
                                drives = 0
                            push = 2 * drives
                            band = w[17]
                        if w[47]:
                            error = (error + 32768 & 65535) - 32768
                            gained = (gained + 32768 & 65535) - 32768
                        if error < 0:
                            error = 0 - error
                            gained = 0 - gained
                            push = push + 1
                        first = -1
                        if not w[15]:
                            first = 1
                        elif (error <= band or push != w[18]) or gained >= w[39]:
                            w[21] = w[21] + periods
                            if not proof or w[21] > proof:
                                first = int(push != w[18])
                        elif w[15] < w[41]:
                            r = 1
                            if proof:
                                if (w[18] & 2 and gained + w[39] <= 0) and (not w[20]):
                                    w[20] = 2
                                if at_limit or (error >= 16384 and (u - w[46] >> 31 | 1) * (u - w[46]) >= 16384):
                                    r = w[42] << (w[20] >> 1)
                                else:
                                    r = w[43]
                                x2 = w[21]
                                x2 = x2 - periods
                                if x2 < 0:
                                    x2 = 0
                                w[21] = x2
                            x2 = w[41] - w[15]
                            x2 = x2 - periods * r
                            if x2 < 0:
                                x2 = 0
                            w[15] = w[41] - x2
                            if gained < 0 and w[20]:
                                w[19] = x
                        else:
                            part = 0
                            if w[40]:
                                x2 = u - w[45]
                                if (x2 >> 31 | 1) * x2 > w[11] and (u - w[14] >> 31 | 1) * (u - w[14]) > w[11]:
                                    drives = 1
                                else:
                                    drives = 0
                                if drives:
                                    part = 1
                            if part:
                                w[9] = 4
                            else:
                                part = 0
                                if (w[40] and gained + w[39] <= 0) and (not w[20]):
                                    if at_limit and (u - w[14] >> 31 | 1) * (u - w[14]) > w[11] or (push & 1 and 2 * x > r + w[44]):
                                        r = 1
                                    else:
                                        r = 0
                                    if r:
                                        part = 1
                                if part:
                                    w[9] = 5
                                else:
                                    first = 0
    if _taken0:
        if not _taken1:
            if not _taken2:
                if _taken3:
                    if _taken4:
                        if first >= 0:
                            w[15] = int(error > band)
                            w[19] = x
                            w[18] = push
                            w[20] = first
                            w[21] = 0
                    if not _taken4:
                        r = w[15]
                        r = r - periods * w[42]
                        if r < 0:
                            r = 0
                        r = r - periods * w[42]
                        if r < 0:
                            r = 0
                        w[15] = r
            w[10] = w[3]
            w[3] = y
    return w[9]
