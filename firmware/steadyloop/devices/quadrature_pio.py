"""Count an encoder's edges with two PIO state machines, one for each pin, at no cost to the processor.

Each waits for its own pin to change, and takes the direction from the other pin. A state machine can only
count down, so X counts the edges one way and Y the other. Either can then be read at any instant.
"""

# The assembler supplies the names in its program.
# ruff: noqa: F821
# mypy: disable-error-code="name-defined"

from array import array

from steadyloop.viper import const, micropython, ptr32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

rp2: "Any" = __import__("rp2")

_FREQUENCY = const(10000000)  # An edge takes at most 4 cycles.


@rp2.asm_pio(autopush=True, push_thresh=24)
def _program() -> None:
    label("low")
    wait(1, pin, 0)
    jmp(pin, "rose_behind")
    jmp(y_dec, "high")
    jmp("high")
    label("rose_behind")
    jmp(x_dec, "high")
    label("high")
    wait(0, pin, 0)
    jmp(pin, "fell_ahead")
    jmp(x_dec, "low")
    jmp("low")
    label("fell_ahead")
    jmp(y_dec, "low")


def counter(a: "Any", b: "Any") -> "Any":
    """A function that gives the count, modulo 2^23; or None if two state machines are not free.

    It takes the last ones, since other programs take the first.
    """
    machines: list[Any] = []
    for number in range(7, -1, -1):
        try:
            machine = rp2.StateMachine(number)
            if not machine.active():
                own, other = (b, a) if machines else (a, b)
                machine.init(_program, freq=_FREQUENCY, in_base=own, jmp_pin=other)
                machines.append(machine)
        except (ValueError, OSError):  # The radio has it, or its block has no room for the program.
            pass
        if len(machines) == 2:
            break
    else:
        return None
    first, second = machines
    first.active(1)
    second.active(1)
    send_x, send_y = (rp2.asm_pio_encode(f"in_({name}, 24)", 0) for name in "xy")
    on_a, on_b = array("i", (0, 0)), array("i", (0, 0))  # the edges at which that pin followed, and led
    parts = (first.exec, first.get, on_a, second.exec, second.get, on_b, send_x, send_y)

    @micropython.viper
    def count() -> int:
        run_a, get_a, a, run_b, get_b, b, x, y = parts
        run_a(x)
        run_a(y)
        run_b(x)
        run_b(y)
        get_a(a)
        get_b(b)
        return ptr32(a)[0] - ptr32(a)[1] - ptr32(b)[0] + ptr32(b)[1]

    return count
