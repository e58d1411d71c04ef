"""What makes the sample's `tick` a timer's callback. These flat functions replace their namesakes in glue.py.

They do what loops/callback.py does, and enter no Python frame. So the safe output can still be
written when the main program has used up its stack.
"""

from steadyloop.viper import const, ptr32
from steadyloop_host.compiler.glue import items, kernel, runtime
from steadyloop_host.compiler.intrinsics import apart, call, stack, volatile32

# The runtime table
_NONE = const(0)
_NLR_PUSH = const(32)
_NLR_POP = const(33)
_RAISE = const(34)

_NLR_WORDS = const(20)  # nlr_buf_t has 12, or 18 with a floating-point unit
_RAISED = const(1)  # its word that holds the exception
_ERRORS = const(0)  # where the bound object has the list `errors`; set for the kernel


def box(value: int) -> int:
    """The sample passes only small integers."""
    return value << 1 | 1


def step(this: ptr32, count: int, keywords: int, arguments: ptr32) -> int:
    outcome = attempt(this, 0)
    if outcome != 1:
        errors = ptr32(items(this[_ERRORS]))
        if outcome & 1 == 0:
            if errors[0] == runtime(_NONE):
                errors[0] = outcome
            outcome = attempt(this, 1)
        if outcome == 3:
            call(runtime(_RAISE), errors[0])
    return runtime(_NONE)


@apart
def attempt(this: ptr32, failed: int) -> int:
    """The kernel's result as a small integer, which is odd; or the exception that it raised.

    nlr_push returns a second time if anything raises, as setjmp does. LLVM does not know that, so that path
    uses nothing but the buffer.
    """
    buffer = stack(_NLR_WORDS)
    if call(runtime(_NLR_PUSH), buffer):
        return volatile32(buffer)[_RAISED]
    result = kernel(this, failed, 0, 0)
    call(runtime(_NLR_POP))
    return result << 1 | 1
