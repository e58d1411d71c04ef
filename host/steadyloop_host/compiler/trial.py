"""The programs that try machine code on a MicroPython whose source has not been compared with glue.py.

Viper in a .mpy file already depends on the tags of small integers, on `nlr_buf_t`, and on the runtime table
up to its entry 44. The first program reads the other layouts that the glue depends on. The second runs a
small kernel with the glue. Both load their code from memory, so a crash leaves the board's files unchanged.
"""

import inspect
from base64 import b64encode
from collections.abc import Iterator

from steadyloop_host.compiler import flat, glue, loader, mpy, splice, thumb

_MARK = 0x357E9000

_TABLE = """
def table() -> int:
    return ptr32(here() - 4)[0] << 1 | 1
"""

_LAYOUTS = """
from array import array
from machine import mem8, mem32
from uctypes import addressof
def word(address, at):
    return mem32[address + 4 * at]
def fault():
    words, things, builtin = array("i", (0,)), [load], type(isinstance)
    if word(id(words), {_ITEMS}) != addressof(words) or word(word(id(things), {_ITEMS}), 0) != id(load):
        return "its arrays or lists have another layout"
    if mem8[id(builtin) + {_CALL_SLOT}] != 1 or not word(id(builtin), 1) & {_BINDS_SELF}:
        return "its types have another layout"
    table = load({code!r}).table()
    if (word(table, {_TYPE_TYPE}), word(table, {_TYPE_BUILTIN_2})) != (id(type), id(builtin)):
        return "its runtime table has another layout"
answer = fault()
"""

_KERNEL = b"""
@micropython.viper
def step(self, r: int, y: int) -> int:
    w = ptr32(self.w)
    w[1] = w[0] + r - y
    return w[1]
"""

_RUN = """
import gc
class Law:
    step = load({code!r}).step
def fault():
    law = Law()
    law.w = array("i", (0, 0))
    step = Law.step.bind(law)
    law.w = words = array("i", (700, 0))
    Law.step.bind(law)
    _modules.clear()
    gc.collect()
    junk = [b"\\xff" * 100 for _ in range(400)]  # in place of any code that the collector has freed
    if (step(90, 10), law.step(9, 1), Law.step(law, 0, 1000), words[1]) != (780, 708, -300, -300):
        return "a small kernel gave wrong answers"
    try:
        step(0.5, 1)
    except TypeError:
        return None
    return "a small kernel took a float"
answer = fault()
"""


def programs(arch: str) -> Iterator[str]:
    """Each leaves in `answer` what is wrong, or None. Run them in order, and stop at the first fault."""
    code = thumb.link(list(flat.functions(_TABLE, "trial.py").values()), entry="table")
    module = mpy.compile_module(splice.stand_in("table", _MARK).encode(), "trial.py", arch)
    table = b64encode(splice.splice(module, {_MARK: code}))
    yield inspect.getsource(loader) + _LAYOUTS.format(code=table, **vars(glue))
    yield _RUN.format(code=b64encode(mpy.compile_machine_code(_KERNEL, "trial.py", arch)))
