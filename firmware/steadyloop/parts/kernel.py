"""Join a kernel, `step(s, r, y)`, to the class that constructs its settings."""

from collections.abc import Callable
from typing import Any, TypeVar, get_type_hints

from steadyloop.parts.loop import Loop
from steadyloop.parts.words import View, Words, lay_out

Kernel = Callable[[Any, int, int], int]
Class = TypeVar("Class", bound=type)

_EXTRAS = 3  # in a layout: where the settings end


def state_of(kernel: Kernel) -> type:
    """The class that annotates a kernel's first parameter."""
    code = kernel.__code__
    state = get_type_hints(kernel).get(code.co_varnames[0]) if code.co_argcount == 3 else None
    if not (isinstance(state, type) and issubclass(state, Words)):
        raise TypeError(f"{kernel.__name__} must take (s: State, r: int, y: int), where State is a Loop")
    return state


def runs(kernel: Kernel) -> Callable[[Class], Class]:
    """Decorate an `IntegerLaw` of your own, to give it `kernel` as its `step`.

    Plain Python runs the kernel as it is written. The tuner and a board get it inlined, and compiled.
    """
    state = state_of(kernel)
    place, layout = lay_out(state)
    if not issubclass(state, Loop):
        raise TypeError(f"{kernel.__name__} must take (s: State, r: int, y: int), where State is a Loop")
    for kind in state.__mro__[: state.__mro__.index(Loop)]:
        for name in kind.__annotations__:
            if name in Loop.__annotations__:  # laws/base.py knows these by their places.
                raise TypeError(f"{kind.__name__}.{name} is a field of every Loop; choose another name")
    lines = sum(length == 0 for _, length in place.numbers())
    ends = [part.fields["length"].at + 1 for part in place.fields.values() if "samples" in part.fields]
    if lines and (lines > 1 or ends != [layout[_EXTRAS]]):  # `build` takes the last setting for its length.
        raise TypeError(f"{state.__name__} may have one DelayLine, as its own field, after every setting")

    def step(self: Any, r: int, y: int) -> int:
        return kernel(View(self.w, place), int(r), int(y))

    def decorate(law: Any) -> Any:
        vars(step)["kernel"] = kernel
        law.step, law._layout = step, layout
        return law

    return decorate
