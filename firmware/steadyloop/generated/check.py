# GENERATED from ../kernels/guard.py by `python -m steadyloop_sim.inliner`. Do not edit.
# ruff: noqa
# fmt: off
# mypy: ignore-errors
from steadyloop.viper import micropython, ptr32


@micropython.viper
def check(self, r: int, y: int, u: int) -> int:
    w = ptr32(self.guard_w)
    if not w[0]:
        y = int(y)
        if y < 0:
            w[1] = w[1] + 1
            if w[1] >= w[13]:
                w[0] = 1
        else:
            w[1] = 0
            if y < w[11] or y > w[12]:
                w[2] = w[2] + 1
                if w[2] >= w[13]:
                    w[0] = int(y > w[12]) + 2
            elif w[2]:
                w[2] = w[2] - 1
            if not w[0]:
                u = int(u)
                near = w[10] - w[9] >> 6
                if u < w[10] - near and (u > w[9] + near or u < 0):
                    if w[3]:
                        w[3] = w[3] - int(w[3] > 1) - 1
                else:
                    push = 4
                    if u >= w[10] - near:
                        push = 2
                    y2 = y
                    a = w[7]
                    b = w[8]
                    if a > b:
                        part = a
                        a = b
                        b = part
                    if y2 < a:
                        y2 = a
                    elif y2 > b:
                        y2 = b
                    r = int(r) - y2
                    gained = y2 - w[5]
                    if w[17]:
                        r = (r + 32768 & 65535) - 32768
                        gained = (gained + 32768 & 65535) - 32768
                    if r < 0:
                        push = push + 1
                        gained = 0 - gained
                    waited = 1
                    if r == 0 or w[15] == 0:
                        waited = 0
                    elif push != w[4] or w[3] == 0:
                        w[4] = push
                        w[6] = 1
                    elif gained >= w[14]:
                        w[6] = 0
                    elif w[3] < w[15]:
                        waited = waited + w[3]
                    elif int(u > w[16] + near) | int(u < w[16] - near):
                        w[0] = 4
                    elif gained + w[14] <= 0 and (not w[6]):
                        w[0] = 5
                    else:
                        w[6] = 0
                    w[3] = waited
                    if waited == 1 or ((waited and gained < 0) and w[6]):
                        w[5] = y2
                w[8] = w[7]
                w[7] = y
    return w[0]
