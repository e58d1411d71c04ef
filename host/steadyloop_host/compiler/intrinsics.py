"""What a flat function may use besides viper's names. They have a meaning only once compiled.

volatile32(address)   a pointer whose every load and store is made, in order: for registers
uint(x)               x, for which >>, < and the like are unsigned
address(function)     where another flat function is, with the Thumb bit set
here()                where the code's first byte is
call(address, ...)    call a C function of integers
stack(words)          a pointer to so many words of the stack
@cold                 a function that seldom runs: never inlined, and its callers' paths to it set aside
@apart                a function that is never inlined
"""

from typing import Any


def _compiled_only(*arguments: object) -> Any:
    raise TypeError("this runs only as machine code")


def cold(function: Any) -> Any:
    return function


apart = cold
volatile32 = uint = address = here = call = stack = _compiled_only
