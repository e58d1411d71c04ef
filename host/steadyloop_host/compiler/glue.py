"""What makes a kernel a MicroPython object. These are flat functions, compiled with each kernel.

The class's `step` acts as a method, and fetches the law's attributes on each call. `step.bind(law)` gives the
law a `step` of its own that holds them, and that MicroPython calls with no bound method in between. Binding
again, as a law does whenever it replaces its words, updates that same object. It holds objects, never an
address inside one, so the collector sees all that it needs.

This relies on the runtime table, and on the layouts of a type, a builtin function and an array, which
py/dynruntime.h compiles into every native module of .mpy 6.3; and on 32-bit object representation A.
"""

from steadyloop.viper import const, ptr8, ptr32
from steadyloop_host.compiler.intrinsics import address, call, cold, here, stack, uint

# The runtime table, mp_fun_table
_FROM_OBJECT = const(3)
_TO_OBJECT = const(4)
_LOAD_ATTR = const(9)
_STORE_ATTR = const(14)
_NEW_TUPLE = const(19)
_NEW_DICT = const(21)
_DICT_STORE = const(25)
_CALL = const(27)
_CHECK_ARGUMENTS = const(44)
_LOAD_IF_THERE = const(64)
_TYPE_TYPE = const(73)
_TYPE_BUILTIN_2 = const(79)
_AS_INT = const(2)
_AS_POINTER = const(7)

_ITEMS = const(3)  # the word of an array that points to its items
_SLOTS = const(4)  # the word of a type before its first slot
_CALL_SLOT = const(10)  # the byte that has the number of its `call` slot
_BINDS_SELF = const(0x20)  # a type's flag

_COUNT = const(0)  # of the kernel's arguments; set for each kernel

# Our objects. After its type, a law's `step` has the class's, and then each attribute that the kernel reads.
# The class's has 0, those attributes' names, two more names, and the type of the laws'.
_METHOD = const(1)
_FIRST = const(2)
_END = const(0)  # past the attributes; set for each kernel
_KEPT_AS = const(0)  # from _END
_STEP = const(1)
_BOUND_TYPE = const(2)


def kernel(this: ptr32, r: int, y: int, u: int) -> int:
    """Replaced by the kernel, which may have a use for fewer arguments."""
    raise NotImplementedError


def step(this: ptr32, count: int, keywords: int, arguments: ptr32) -> int:
    """The `call` slot of both types."""
    if (count ^ _COUNT) | keywords or this[_METHOD] == 0:
        return unbound(this, count, keywords, arguments)
    r, y = unbox(arguments[0]), unbox(arguments[1])
    return box(kernel(this, r, y, unbox(arguments[2]) if _COUNT > 2 else 0))


@cold
def unbound(this: ptr32, count: int, keywords: int, arguments: ptr32) -> int:
    """A call through the class. Any other call that comes here is wrong, and raises."""
    wanted = _COUNT if this[_METHOD] else _COUNT + 1
    call(runtime(_CHECK_ARGUMENTS), count, keywords, wanted << 17 | wanted << 1)
    bound = stack(_END)
    fill(bound, this, arguments[0])
    return step(bound, _COUNT, 0, int(arguments) + 4)


@cold
def make(function: int, count: int, keywords: int, arguments: ptr32) -> int:
    """Runs once, at import, as `make(w=0, ..., _machine=0, step=0, bind=0)`. Returns the class's `step`.

    The keywords are there for their names, which a call always passes interned.
    """
    this = ptr32(allocate(_END + _BOUND_TYPE + 1))
    for at in range(_FIRST, _END + _BOUND_TYPE + 1):
        this[at] = arguments[2 * (at - _FIRST)]
    builtin = ptr32(allocate(3))
    builtin[0] = runtime(_TYPE_BUILTIN_2)
    builtin[1] = address(bind)
    methods = call(runtime(_NEW_DICT), 1)
    call(runtime(_DICT_STORE), methods, this[_END + _BOUND_TYPE], builtin)
    this[0] = new_type(this[_END + _STEP], _BINDS_SELF, methods)
    this[_METHOD] = 0
    this[_END + _BOUND_TYPE] = new_type(this[_END + _STEP], 0, 0)
    return this


@cold
def new_type(name: int, flags: int, methods: int) -> int:
    made = ptr32(allocate(7))
    made[0] = runtime(_TYPE_TYPE)
    made[1] = flags | name >> 3 << 16
    # A byte for each thing that a type can do, with its slot's number: `call` has 1, and `locals_dict` 2.
    made[2] = 1 << 16
    made[3] = 0
    made[4] = 2 << 24 if methods else 0
    made[5] = address(step)
    made[6] = methods
    return made


@cold
def bind(method: ptr32, law: int) -> int:
    found = stack(2)
    call(runtime(_LOAD_IF_THERE), law, method[_END + _KEPT_AS] >> 3, found)
    if found[0] and found[0] & 3 == 0 and ptr32(found[0])[0] == method[_END + _BOUND_TYPE]:
        fill(found[0], method, law)
        return found[0]
    bound = ptr32(allocate(_END))
    fill(bound, method, law)
    bound[0] = method[_END + _BOUND_TYPE]
    for at in range(_END + _KEPT_AS, _END + _STEP + 1):
        call(runtime(_STORE_ATTR), law, method[at] >> 3, bound)
    return bound


@cold
def fill(bound: ptr32, method: ptr32, law: int) -> int:
    bound[_METHOD] = method
    for at in range(_FIRST, _END):
        bound[at] = attribute(bound, law, at)
    return call(runtime(_FROM_OBJECT), bound[_FIRST], _AS_POINTER)  # which raises unless it is an array


@cold
def allocate(words: int) -> int:
    """A block of the heap, or a MemoryError. The collector follows every word in it."""
    return call(runtime(_NEW_TUPLE), words - 2, 0)


@cold
def attribute(this: ptr32, owner: int, at: int) -> int:
    return call(runtime(_LOAD_ATTR), owner, ptr32(this[_METHOD])[at] >> 3)


def items(array: ptr32) -> int:
    return array[_ITEMS]


def invoke(function: ptr32, count: int, a: int, b: int, c: int) -> int:
    """Call an object with so many integers, straight through its type's `call` slot. Returns an object."""
    arguments = stack(3)
    if count > 0:
        arguments[0] = box(a)
    if count > 1:
        arguments[1] = box(b)
    if count > 2:
        arguments[2] = box(c)
    return call(call_slot(function), function, count, 0, arguments)


def call_slot(function: ptr32) -> int:
    kind = ptr32(function[0])
    return kind[_SLOTS + ptr8(kind)[_CALL_SLOT]]


def converted(converter: int, value: int) -> int:
    """What a UserQuery's converter makes of `value`. Each leaves a small integer as it is."""
    if value & 1:
        return value
    return call_with(converter, value)


@cold
def call_with(function: int, value: int) -> int:
    arguments = stack(1)
    arguments[0] = value
    return call(runtime(_CALL), function, 1, arguments)


def unbox(value: int) -> int:
    """As viper does it: a float raises TypeError."""
    if value & 1:
        return value >> 1
    return convert(_FROM_OBJECT, value, _AS_INT)


def box(value: int) -> int:
    if uint(value) >> 30 == 0:
        return value << 1 | 1
    return convert(_TO_OBJECT, value, _AS_INT)


@cold
def convert(way: int, value: int, kind: int) -> int:
    return call(runtime(way), value, kind)


def runtime(index: int) -> int:
    """An entry of the runtime table, whose address the loader writes just before the code."""
    return ptr32(ptr32(here() - 4)[0])[index]
