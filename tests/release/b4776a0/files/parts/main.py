# A control loop for the Raspberry Pi Pico, exported by Steadyloop 0.1.0.
# Install it with `steadyloop flash`, then `mpremote fs cp main.py :main.py + reset`.
#
# Scenario parts

from machine import ADC, PWM, Pin

from steadyloop import Guard, PinLoop

# The ADC's full scale is y from 0 to 150. A duty of 0 to 100 % is u from 0 to 100.
adc = ADC(Pin(26))
pwm = PWM(Pin(16), freq=20000, duty_u16=0)


from steadyloop import IntegerLaw
from steadyloop.fixed import at_most, big_gain, build, gain, lag, number, rate, signed, units


from steadyloop.terms import integral, windup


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

try:  # The same, as machine code, where `steadyloop flash` has installed that.
    from steadyloop.loader import load as _load

    step = _load(
        b'TQYTHwYAEmtlcm5lbC5weQAPAncAEF9tYWNoaW5lAIIrCGJpbmQAgWxABAFkMgAWBBEEEAKAEAOAEASAEAWANIgAFgRRYwGB'
        b'hkIC4AC/AAAAAPi1HUYGIADwAfwERgggGCgE0CloIVAAHQg1+OcDIADw9fsFRk8ggAARSXlETx85aAhYEEl5RAPFOGhBbQEg'
        b'CD2IRwZGYWk4aENuMEYqRphHIGkgITJGAPBf+wAhA8SgaApGCDwA8Fj7YGEgRvi9wEbT////LQcAAPC1j7AFRgIgSEAQQx3R'
        b'aGgAKBrQGWjIBwDR9OJMEFloyAcA0fbiSBABRiFDCQypaM5oFNAhDALQACwL3AAkAQwN0AAoCtwAIAngKEYA8AD7D7Dwvf1M'
        b'AQzz0QDg+0j3bwAvTNAgGowhcVgAKQvQwhcDRlNAmhrSCwXQwhcBIxND80paQxAYiCKyWJBCBNxTQphCAkYA2hpGgBoAKT3Q'
        b'IRrKFwtGU0CaGupLmkIF3coXASMTQ+ZKWkNRGJQis1g/JCQGDRm1UMkaCRnKFwtGU0CcGrJo82gBJe0DrEIF28wXASUlQ9pM'
        b'bENhGNMaQRjZSlEaCgwG0AApA9wAIQLgJUYN4NJJ8WDJGAoMBNAAKQHcACEA4M1JsWDOTCVGIBo0aAAsDJQNlwuQDdABLADQ'
        b'zeCxbz8iUgZRGpwisVAAITFgPyEJBnFhCpUpGgoCtWlSGwmVPyMYBhMY2xN0bmNDDpYOmQ5rmxm7SQpAYkMOnORqFhnyE5sY'
        b'CJMOmpJuE0FcGcEjGwbnGD8SDp1ta+oYekMOna1rKkEQGKAlDplIUQ6YCpmBYA6YC5nBYKpIBkAOmMBuCJkIQA6ZzmIOnjBj'
        b'tGEJmMAYABI4GPVr6RhBQzBqCBhxbAFAMWIxbAhBcWpBGPBsCEBwYrBsAUEJkcgYMWkKkAuRQxgIkpgYARQNnzlDDJwhQyJG'
        b'OkNQ0AApTtABLATRPyAABnFoCBgLkLgHLNUCIIdD92dwbQAoJtA/IAAGhUIi0HFvsG8LmhIYQSNbBtIYikIE3DNvmkIRRgDa'
        b'GUYJGj8gAAYIGF8iEgaJGIkPBtADIYkHgBAIQAEhSQdAGD8hCQZAGAuQMGEALEjQnCAwWHFoCBh0b7NvwBhBIUkGQRihQiBG'
        b'BNwyb5FCCEYA2hBGwBo/IQkGQBg04AApLdAEleVJRBgAJQAoBpVa3AmaW9wERgAsANAS4TPhcW9yaIpCBNwzb5pCEUYA2hlG'
        b'cWADLE7asG8/IUkGCBqcIXBQAiwLmADQIecAITFgPyEKBikaCQKJGHJhsWEc5wVGXeF0b7NvACAGkMEgAAYaGAiYCpkIGAuZ'
        b'QBgCkoIYokIHlATcMG+CQgeSANoHkMEgAAZxaQgYBJUFkgzQBRFNGwAoAN1tHnVhB5lAGKBCAZUg3SFGIuAEIIdD92c/IAAG'
        b'AZAHmRrgs00JmqPdACwA0Lfg2OAAIDBgPyAABnBhsWhoGgEiEgKAGEAKC5gA0dPmDUbR5jFviEIA2wFGgCAwWAAoCkYNlwOT'
        b'JtCEJXVZkCK3WH0ZwSc/Bu0ZByd/B2sXvUM/Jz8G7Rm1UBoYVR5waA8ar0IF3AEjnhq3Qj1GANo1RigYoEIiRg6eA5sE3DRv'
        b'oEICRgDaIkaYGAgaH0Y/I1sGwBicI/BQFUYHm5sYBZpRGMwaDNCYIXFYehoRRmFAE9QRG2FAEUYNnxDUIUYO4AGZiQNJQokT'
        b'DZ8M4MBG//8AAAEA////fwAAACENnwKbWkAA1QAhMm0AKh/QyhOzbfBtDp42blpDDp+/aroYc08PQF9D+RNRGA5ADpqWYg6e'
        b'AUEALATQACkC0AEggAPwYZggACwa0T8iEgYZ4AAsANGk4HJtACoA0aDgA5oQGEEiUgaAGAkYCkYJm1pAANWx4FoaSkAA1K7g'
        b'CZms4DJYUhgNnzJQCZoKmAubGBhDGgAsIdAwbQAoB9AgRlBAGdQQG2BAF9UURhXgsG0AKALQASGJA/Fh4RNBQ01KIkBCQ9AT'
        b'QBixakQY8G0xbiFAsWIEQQDgACQbGwyaASpI3QIqCNCcIDBYKBjBIQkGQBgGmYhCPdB1aAaYQBs/IQkGQBicIXBQAiou0bBv'
        b'BpkJGMEiEgaJGD8iEgYEm5NCEdAImowaM2+cQgzbcm+UQgncmUIC0QibACsE1JFCFNEImgAqEd0ImooYcW+KQgTcM2+aQhFG'
        b'ANoZRgQiF0P3ZwabwBhAGnBhAuAImAabGxoAIPBhASBABxgYgA8G0AMggAeZEAFAASBABwsYdWA/IAAGGBgwYagPFNFoAEAc'
        b'D7DwvZggACwT0T8hCQYR4AMgHEYA8N/4I0YERgTlAyAA8Nn4BeUEIClGAPDU+A+w8L0xWAmaMVAAIVjnACEAKADQU+eYIDJY'
        b'UhhO58BG//8AAAEA////fwAAf7UcRhNGBUZAaAAoAdAOSgDgDEoNSHhEQB8AaLAmhlkIRhlGsEcEzAGuMEYpRgDwd/gCIQAi'
        b'MEYjRv/3ufwEsHC9wEYGAAYABAAEAB/5//9wtRZGDEYFRgcgAPBz+EkhiQAMSnpEUh8SaFFYhmEKSnpEQmFyHpZBcgYCYQAi'
        b'wmABIhIEgmDqCBIEIkMGwAg4cL3ARtH4//89+f///rUMRgEhCgIcSXlESR8JaItYAJDAaMEQAaolRiBGmEcBmAAoDtADIQFA'
        b'C9EAmUlpAmiKQgbRAJkqRgDwI/gBnjBG/r0DIADwL/gGRgCcIUYqRgDwF/hgaTBgDCcISHhERB8UL+zQAJjAWcEQIGiDayhG'
        b'MkaYRz8d8+fARo/4//87+P//ELUERkFgEUYA8Bj4oGAESXlESR8JaMpoByGQRxC9wEYF+P//gLUESXlESR8JaMpsgB4AIZBH'
        b'gL3t9///gLUKRgVJeURJHwloS2pAaIBowRAQRphHgL3ARtP3//+AtQpGgAAESXlESR8JaAtYAiEQRphHgL2x9///EBEC/w=='
    ).step
except (ImportError, ValueError):
    pass


SmoothPI.step, SmoothPI._layout = step, (7, 8, 13, 28, 41, 0, (), (40, 4, 30), ('p', 'i', 'feed'))


law = SmoothPI(kp=1.0, ki=3.5, tf=0.03, dt=0.02, y_range=(0.0, 150.0), u_range=(0.0, 100.0))

# The output goes safe if y stays outside y_limits, or if u sits at a limit for 0.4 s and y does not
# come 1.5 nearer the setpoint. Worked out from the scenario, with its plant up to 20 % off. It is
# no thermal fuse or end stop.
guard = Guard(y_limits=(6.0, 128.0), stall=(1.5, 0.4))

loop = PinLoop(law, adc.read_u16, pwm.duty_u16, setpoint=60.0, safe=0.0, guard=guard)

with loop:
    loop.serve()  # for ever; Ctrl-C, an error or a trip ends it, with the safe output
