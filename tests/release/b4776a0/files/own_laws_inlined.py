"""A user's laws, which between them use every part that docs/parts.md lists."""



from steadyloop import IntegerLaw
from steadyloop.fixed import at_most, big_gain, build, gain, lag, number, rate, signed, units



















































from steadyloop.terms import derivative as derivative_settings
from steadyloop.terms import integral, windup
from steadyloop.terms import proportional as proportional_settings





























class SmoothPI(IntegerLaw):
    def __init__(self, *, kp, ki, tf, slew=None, deadband=0.0, dt, y_range, u_range):
        scale = units(self, dt, y_range, u_range)
        settings = (  # in the order of State
            gain("kp", at_most("kp", number("kp", kp) * scale, 8000), 15)
            + integral("ki", at_most("ki", number("ki", ki) * dt * scale, 4000) / 2)
            + windup("conditional", dt, kp, ki, 0)
            + rate("tf", lag(dt, number("tf", tf, 0)))
        )
        build(self, settings, slew, deadband)




























class GatedPID(IntegerLaw):
    """A PID whose integrator slows as the error grows."""

    def __init__(self, *, kp, ki, kd, dt, y_range, u_range):
        scale = units(self, dt, y_range, u_range)
        curve = [32768, 20000, 9000, 3000, 0]
        settings = (
            integral("ki", ki * dt * scale / 2)
            + windup("back-calculation", dt, kp, ki, kd)
            + proportional_settings("kp", kp * scale, 0.8)
            + derivative_settings("kd", kd * scale, 3 * dt, dt)
        )
        build(self, settings + curve)







































class Echo(IntegerLaw):
    """No integrator: P on a mean of y, and a share of how far y has moved in three samples."""

    def __init__(self, *, kp, dt, y_range, u_range):
        scale = units(self, dt, y_range, u_range)
        settings = big_gain("kp", kp * scale, 15, 0, 1 << 20) + gain("back", 0.3, 15)
        build(self, [15, signed(30000)] + settings + [3, 4])


from steadyloop.viper import micropython, ptr32


@micropython.viper
def step(self, r: int, y: int) -> int:
    w = ptr32(self.w)
    r2 = int(r)
    r = int(y)
    if (r2 | r) >> 16:
        if r2 >> 16:
            r2 = 65535 * int(r2 > 0)
        if r >> 16:
            r = 65535 * int(r > 0)
    if w[31]:
        r = r2 - r
        if w[35]:
            if (r >> 31 | 1) * r > 32767:
                r = r - (r >> 31 | 1) * 65535
        x = r
        limit = w[34]
        if x > limit:
            x = limit
        elif x < 0 - limit:
            x = 0 - limit
        r = r - x
        if w[35]:
            angle = r2 - r
            if (angle >> 31 | 1) * angle > 32767:
                angle = angle - (angle >> 31 | 1) * 65535
            turned = angle - w[37] + 1056964608
            w[37] = angle + 1056964608
            last_e = w[2] - w[3]
            r2 = 32767
            if (turned >> 31 | 1) * turned > 32767:
                turned = turned - (turned >> 31 | 1) * 65535
            x = r2 - r - turned
            if x >> 16:
                x = 65535 * int(x > 0)
            w[3] = x
            x = w[3] + last_e
            if x >> 16:
                x = 65535 * int(x > 0)
            w[2] = x
        r = r2 - r
    start = w[0]
    if start:
        waits = int(w[0] > 2)
        if w[0] != 1:
            u = w[1]
            if u > w[29]:
                u = w[29]
            elif u < w[28]:
                u = w[28]
            w[1] = u
        if w[0] <= 2:
            w[2] = r
            w[3] = r
            w[39] = 1056964608 - w[30] + 1056964608
            if w[0] == 2:
                w[2] = r2
        w[0] = 0
        w[5] = 1056964608
        if waits and r2 - w[2] + 256 >> 9:
            r2 = w[2]
        if start == 2:
            w[6] = (r2 - r << 8) + 1056964608
    last = w[6] - 1056964608 >> 8
    gap = (r2 - r << 8) - w[6] + 1056964608
    low = (gap & 32767) * w[25] + w[11]
    w[11] = low & 32767
    high = (gap >> 15) * w[25] + (low >> 15) + w[12]
    w[12] = high & w[27]
    w[6] = w[6] + (high >> w[26])
    e = w[6] - 1056964608 >> 8
    w[40] = ((w[13] - 1056964608) * e >> w[14]) + 1056964608
    w[2] = r2
    w[3] = r
    part = w[40] - 1056964608
    r = (w[15] - 1056964608) * (e + last) + w[8]
    w[8] = r & w[17]
    r = (r >> w[16]) + w[9]
    w[9] = r & w[19]
    increment = r >> w[18]
    r = w[4] + increment - 1056964608
    u = part + r
    _taken0 = 0
    if u >> 16 | start | w[31]:
        _taken0 = 1
        goal = 0
        _taken1 = 0
        if start | w[31]:
            _taken1 = 1
            if start == 1:
                w[4] = w[1] + 1056964608
            if w[31] & 2:
                w[31] = w[31] ^ 2
                if w[21] and w[15] - 1056964608:
                    r = w[4] + w[30] - 1056964608 - 1056964608
                    if r > w[29]:
                        r = w[29]
                    elif r < w[28]:
                        r = w[28]
                    r = r - w[30] + 1056964608
                    if r + 536870912 >> 30:
                        r = (r >> 31 | 1) * 536870912
                    w[4] = r + 1056964608
            if start:
                r = w[1] + w[39] + w[30] - 1056964608 - 1056964608
                if r > w[29]:
                    r = w[29]
                elif r < w[28]:
                    r = w[28]
                goal = r - w[30] + 1056964608
            r = part + w[4] + increment - 1056964608
            feed = w[30] - 1056964608
            wanted = r + feed
            if wanted > w[29]:
                wanted = w[29]
            elif wanted < w[28]:
                wanted = w[28]
            r = r + feed - wanted
            offset = w[5] - 1056964608
            if not offset:
                w[31] = w[31] & -5
            else:
                w[5] = offset - (offset >> 4) - int(offset > 0) + 1056964608
                wanted = wanted + offset
                if wanted > w[29]:
                    wanted = w[29]
                elif wanted < w[28]:
                    wanted = w[28]
            u = wanted
            if w[32]:
                room = w[36] + w[33] - 1056964608
                w[36] = (room & 536870911) + 1056964608
                x = u - w[1]
                limit = w[32] + (room >> 29) - 1
                if x > limit:
                    x = limit
                elif x < 0 - limit:
                    x = 0 - limit
                u = w[1] + x
                if u > w[29]:
                    u = w[29]
                elif u < w[28]:
                    u = w[28]
            w[39] = wanted - feed - u + 1056964608
            excess = r + wanted - u
            r = (1056964608 - w[5]) * 16384 >> 14
            if excess:
                r = w[30] - w[38]
                if r ^ excess < 0:
                    surplus = 0
                elif r - excess ^ excess >= 0:
                    surplus = excess
                else:
                    surplus = r
                r = surplus * int(r ^ w[30] - 1056964608 >= 0)
            less = 0
    if _taken0:
        if _taken1:
            if w[20]:
                q15 = w[22]
                r = (r >> 15) * q15 + ((r & 32767) * q15 >> 15) + w[10]
                w[10] = r & w[24]
                less = r >> w[23]
                if less and excess:
                    w[7] = 16384
                w[38] = (w[38] + less - 1056964608) * int(excess != 0) + 1056964608
            elif w[21] and excess:
                slewed = w[39] - 1056964608 + (w[30] - 1056964608)
                less = r + slewed
                if increment ^ less < 0:
                    less = 0
                elif not increment - less ^ less >= 0:
                    less = increment
                if not slewed:
                    w[38] = (w[38] + less - 1056964608) * int(excess != 0) + 1056964608
            else:
                w[38] = (w[38] + less - 1056964608) * int(excess != 0) + 1056964608
            r = w[4] + increment - less - 1056964608
        if not _taken1:
            u = 65535 * int(u > 0)
            excess = part + r - u
        if excess:
            if w[20]:
                if increment ^ excess < 0:
                    excess = 0
                elif not increment - excess ^ excess >= 0:
                    excess = increment
            else:
                if w[22]:
                    w[7] = 16384
                q15 = w[22]
                total = (excess >> 15) * q15 + ((excess & 32767) * q15 >> 15) + w[10]
                w[10] = total & w[24]
                excess = total >> w[23]
            r = r - excess
        if start > 1 and (start == 2 or u + w[39] - 1056964608 != goal):
            u = w[1]
            w[39] = goal - u + 1056964608
            r = goal + w[30] - 1056964608
            if start == 2 and ((((not w[15] - 1056964608 or r - part < w[28]) or r - part > w[29]) or (r == w[28] and part < 0)) or (r == w[29] and part > 0)):
                w[7] = 0
                u2 = r + part
                if u2 > w[29]:
                    u2 = w[29]
                elif u2 < w[28]:
                    u2 = w[28]
                w[5] = r - u2 + 1056964608
                w[31] = w[31] | 4
            else:
                w[7] = 16384
                goal = goal - part
            r = goal
            w[7] = 0
    if r + 536870912 >> 30:
        r = (r >> 31 | 1) * 536870912
    w[4] = r + 1056964608
    w[1] = u
    return u


SmoothPI.step, SmoothPI._layout = step, (7, 8, 13, 28, 41, 0, (), (40, 4, 30), ('p', 'i', 'feed'))


@micropython.viper
def step(self, r: int, y: int) -> int:
    w = ptr32(self.w)
    r2 = int(r)
    y = int(y)
    if (r2 | y) >> 16:
        if r2 >> 16:
            r2 = 65535 * int(r2 > 0)
        if y >> 16:
            y = 65535 * int(y > 0)
    if w[44]:
        r = r2 - y
        if w[48]:
            if (r >> 31 | 1) * r > 32767:
                r = r - (r >> 31 | 1) * 65535
        x = r
        limit = w[47]
        if x > limit:
            x = limit
        elif x < 0 - limit:
            x = 0 - limit
        r = r - x
        if w[48]:
            angle = r2 - r
            if (angle >> 31 | 1) * angle > 32767:
                angle = angle - (angle >> 31 | 1) * 65535
            turned = angle - w[50] + 1056964608
            w[50] = angle + 1056964608
            last_e = w[2] - w[3]
            r2 = 32767
            if (turned >> 31 | 1) * turned > 32767:
                turned = turned - (turned >> 31 | 1) * 65535
            x = r2 - r - turned
            if x >> 16:
                x = 65535 * int(x > 0)
            w[3] = x
            x = w[3] + last_e
            if x >> 16:
                x = 65535 * int(x > 0)
            w[2] = x
        y = r2 - r
    start = w[0]
    if start:
        r = int(w[0] > 2)
        if w[0] != 1:
            u = w[1]
            if u > w[42]:
                u = w[42]
            elif u < w[41]:
                u = w[41]
            w[1] = u
        if w[0] <= 2:
            w[2] = y
            w[3] = y
            w[52] = 1056964608 - w[43] + 1056964608
            if w[0] == 2:
                w[2] = r2
        w[0] = 0
        w[5] = 1056964608
        if r and r2 - w[2] + 256 >> 9:
            r2 = w[2]
        if w[6] - 788529152 >> 29:
            w[6] = 1056964608
    r = r2 - y
    x = (r >> 31 | 1) * r
    if x >> 16:
        x = 65535 * int(x > 0)
    at = x >> 14
    here = w[at + 36]
    w[53] = ((w[25] - 1056964608) * r2 >> w[26]) - ((w[27] - 1056964608) * y >> w[28]) + 1056964608
    r = w[6] - 1056964608
    low = (r & 32767) * w[33] + w[12]
    w[12] = low & 32767
    high = (r >> 15) * w[33] + (low >> 15) + w[13]
    w[13] = high & w[35]
    r = r - (high >> w[34]) + ((w[29] - 1056964608) * (0 - y) >> w[30]) - ((w[29] - 1056964608) * (0 - w[3]) >> w[30])
    w[6] = r + 1056964608
    if w[31]:
        limit = w[32]
        if r > limit:
            r = limit
        elif r < 0 - limit:
            r = 0 - limit
        r = r << w[31]
    w[54] = r + 1056964608
    r = here - ((here - w[at + 37]) * (x & 16383) >> 14)
    if w[8]:
        if r < 16384:
            r = 16384
        else:
            w[8] = 0
    r = (r2 - y) * r + w[14]
    w[14] = r & 32767
    r = r >> 15
    both = r + w[7] - 1056964608
    w[7] = r + 1056964608
    r = (w[15] - 1056964608) * both + w[9]
    w[9] = r & w[17]
    r = (r >> w[16]) + w[10]
    w[10] = r & w[19]
    increment = r >> w[18]
    w[2] = r2
    w[3] = y
    part = w[53] - 1056964608 + (w[54] - 1056964608)
    r = w[4] + increment - 1056964608
    u = part + r
    _taken0 = 0
    if u >> 16 | start | w[44]:
        _taken0 = 1
        idle = ((w[25] - 1056964608) * y >> w[26]) - ((w[27] - 1056964608) * y >> w[28])
        goal = 0
        _taken1 = 0
        if start | w[44]:
            _taken1 = 1
            if start == 1:
                w[4] = w[1] - idle + 1056964608
            if w[44] & 2:
                w[44] = w[44] ^ 2
                if w[21] and w[15] - 1056964608:
                    r = w[4] + idle + w[43] - 1056964608 - 1056964608
                    if r > w[42]:
                        r = w[42]
                    elif r < w[41]:
                        r = w[41]
                    r = r - w[43] - idle + 1056964608
                    if r + 536870912 >> 30:
                        r = (r >> 31 | 1) * 536870912
                    w[4] = r + 1056964608
            if start:
                r = w[1] + w[52] + w[43] - 1056964608 - 1056964608
                if r > w[42]:
                    r = w[42]
                elif r < w[41]:
                    r = w[41]
                goal = r - w[43] + 1056964608
            r = part + w[4] + increment - 1056964608
            feed = w[43] - 1056964608
            wanted = r + feed
            if wanted > w[42]:
                wanted = w[42]
            elif wanted < w[41]:
                wanted = w[41]
            r = r + feed - wanted
            offset = w[5] - 1056964608
            if not offset:
                w[44] = w[44] & -5
            else:
                w[5] = offset - (offset >> 4) - int(offset > 0) + 1056964608
                wanted = wanted + offset
                if wanted > w[42]:
                    wanted = w[42]
                elif wanted < w[41]:
                    wanted = w[41]
            u = wanted
            if w[45]:
                room = w[49] + w[46] - 1056964608
                w[49] = (room & 536870911) + 1056964608
                x = u - w[1]
                limit = w[45] + (room >> 29) - 1
                if x > limit:
                    x = limit
                elif x < 0 - limit:
                    x = 0 - limit
                u = w[1] + x
                if u > w[42]:
                    u = w[42]
                elif u < w[41]:
                    u = w[41]
            w[52] = wanted - feed - u + 1056964608
            excess = r + wanted - u
            r = (1056964608 - w[5]) * 16384 >> 14
            if excess:
                r = w[43] - w[51]
                if r ^ excess < 0:
                    surplus = 0
                elif r - excess ^ excess >= 0:
                    surplus = excess
                else:
                    surplus = r
                r = surplus * int(r ^ w[43] - 1056964608 >= 0)
            less = 0
    if _taken0:
        if _taken1:
            if w[20]:
                q15 = w[22]
                r = (r >> 15) * q15 + ((r & 32767) * q15 >> 15) + w[11]
                w[11] = r & w[24]
                less = r >> w[23]
                if less and excess:
                    w[8] = 16384
                w[51] = (w[51] + less - 1056964608) * int(excess != 0) + 1056964608
            elif w[21] and excess:
                slewed = w[52] - 1056964608 + (w[43] - 1056964608)
                less = r + slewed
                if increment ^ less < 0:
                    less = 0
                elif not increment - less ^ less >= 0:
                    less = increment
                if not slewed:
                    w[51] = (w[51] + less - 1056964608) * int(excess != 0) + 1056964608
            else:
                w[51] = (w[51] + less - 1056964608) * int(excess != 0) + 1056964608
            r = w[4] + increment - less - 1056964608
        if not _taken1:
            u = 65535 * int(u > 0)
            excess = part + r - u
        if excess:
            if w[20]:
                if increment ^ excess < 0:
                    excess = 0
                elif not increment - excess ^ excess >= 0:
                    excess = increment
            else:
                if w[22]:
                    w[8] = 16384
                q15 = w[22]
                total = (excess >> 15) * q15 + ((excess & 32767) * q15 >> 15) + w[11]
                w[11] = total & w[24]
                excess = total >> w[23]
            r = r - excess
        if start > 1 and (start == 2 or u + w[52] - 1056964608 != goal):
            u = w[1]
            w[52] = goal - u + 1056964608
            r = part - idle
            u2 = goal + w[43] - 1056964608
            if start == 2 and ((((not w[15] - 1056964608 or u2 - r < w[41]) or u2 - r > w[42]) or (u2 == w[41] and r < 0)) or (u2 == w[42] and r > 0)):
                w[8] = 0
                r = u2 + r
                if r > w[42]:
                    r = w[42]
                elif r < w[41]:
                    r = w[41]
                w[5] = u2 - r + 1056964608
                w[44] = w[44] | 4
                r = goal - idle
            else:
                w[8] = 16384
                r = goal - part
            w[8] = 0
    if r + 536870912 >> 30:
        r = (r >> 31 | 1) * 536870912
    w[4] = r + 1056964608
    w[1] = u
    return u


GatedPID.step, GatedPID._layout = step, (8, 9, 15, 41, 55, 0, (31,), (53, 4, 54, 43), ('p', 'i', 'd', 'feed'))


@micropython.viper
def step(self, r: int, y: int) -> int:
    w = ptr32(self.w)
    r2 = int(r)
    y = int(y)
    if (r2 | y) >> 16:
        if r2 >> 16:
            r2 = 65535 * int(r2 > 0)
        if y >> 16:
            y = 65535 * int(y > 0)
    if w[24]:
        r = r2 - y
        if w[28]:
            if (r >> 31 | 1) * r > 32767:
                r = r - (r >> 31 | 1) * 65535
        x = r
        limit = w[27]
        if x > limit:
            x = limit
        elif x < 0 - limit:
            x = 0 - limit
        r = r - x
        if w[28]:
            angle = r2 - r
            if (angle >> 31 | 1) * angle > 32767:
                angle = angle - (angle >> 31 | 1) * 65535
            turned = angle - w[30] + 1056964608
            w[30] = angle + 1056964608
            last_e = w[2] - w[3]
            r2 = 32767
            if (turned >> 31 | 1) * turned > 32767:
                turned = turned - (turned >> 31 | 1) * 65535
            x = r2 - r - turned
            if x >> 16:
                x = 65535 * int(x > 0)
            w[3] = x
            x = w[3] + last_e
            if x >> 16:
                x = 65535 * int(x > 0)
            w[2] = x
        y = r2 - r
    start = w[0]
    if start:
        r = int(w[0] > 2)
        if w[0] != 1:
            u = w[1]
            if u > w[22]:
                u = w[22]
            elif u < w[21]:
                u = w[21]
            w[1] = u
        if w[0] <= 2:
            w[2] = y
            w[3] = y
            w[32] = 1056964608 - w[23] + 1056964608
            if w[0] == 2:
                w[2] = r2
        w[0] = 0
        w[4] = 1056964608
        if r and r2 - w[2] + 256 >> 9:
            r2 = w[2]
        if start == 1:
            w[5] = y
    r = w[5] + y + w[9]
    w[5] = r >> 1
    w[9] = r & 1
    x = r2 - w[5]
    if x > 20000:
        x = 20000
    elif x < -20000:
        x = -20000
    r = x << w[11]
    q15 = w[13] - 1056964608
    limit = w[16]
    r = (r >> 15) * q15 + ((r & 32767) * q15 >> 15) >> w[14]
    if r > limit:
        r = limit
    elif r < 0 - limit:
        r = 0 - limit
    w[33] = (r << w[15]) + 1056964608
    r = w[6]
    w[r + 35] = y
    at = r - w[19]
    if at >= 0:
        old = w[at + 35]
    elif w[7]:
        old = w[at + w[20] + 35]
    else:
        old = w[8]
    r = r + 1
    if r == w[20]:
        r = 0
        w[7] = 1
    w[6] = r
    r = old - y << 14
    q15 = w[17] - 1056964608
    r = (r >> 15) * q15 + ((r & 32767) * q15 >> 15) >> w[18]
    if r + 4096 >> 13:
        r = (r >> 31 | 1) * 4096
    w[34] = r + 1056964608
    r = x * 4096 + w[10]
    w[10] = r & 32767
    w[2] = r2
    w[3] = y
    r = w[12] - 1056964608 + (w[33] - 1056964608) + w[34] - ((r >> 15) + ((x >> 15) * 1000 + ((x & 32767) * 1000 >> 15)) + (x >> 31 | 1) * 5) - 1056964608
    if r > 131070:
        r = 131070
    elif r < -65535:
        r = -65535
    if start | w[24]:
        if start > 1:
            u = w[1] + w[32] + w[23] - 1056964608 - 1056964608
            if u > w[22]:
                u = w[22]
            elif u < w[21]:
                u = w[21]
            u2 = r + w[23] - 1056964608
            if u2 > w[22]:
                u2 = w[22]
            elif u2 < w[21]:
                u2 = w[21]
            w[4] = u - w[23] - (u2 - w[23]) + 1056964608
            w[24] = w[24] | 4
        feed = w[23] - 1056964608
        wanted = r + feed
        if wanted > w[22]:
            wanted = w[22]
        elif wanted < w[21]:
            wanted = w[21]
        r = w[4] - 1056964608
        if not r:
            w[24] = w[24] & -5
        else:
            w[4] = r - (r >> 4) - int(r > 0) + 1056964608
            wanted = wanted + r
            if wanted > w[22]:
                wanted = w[22]
            elif wanted < w[21]:
                wanted = w[21]
        r = wanted
        if w[25]:
            room = w[29] + w[26] - 1056964608
            w[29] = (room & 536870911) + 1056964608
            r = r - w[1]
            limit = w[25] + (room >> 29) - 1
            if r > limit:
                r = limit
            elif r < 0 - limit:
                r = 0 - limit
            r = w[1] + r
            if r > w[22]:
                r = w[22]
            elif r < w[21]:
                r = w[21]
        w[32] = wanted - feed - r + 1056964608
    elif r >> 16:
        r = 65535 * int(r > 0)
    w[1] = r
    return r


Echo.step, Echo._layout = step, (5, 9, 11, 21, 35, 6, (11,), (33, 34, 23), ('p', 'echo', 'feed'))
