"""Count an encoder's edges with two PIO state machines, one for each pin, at no cost to the processor.

Each waits for its own pin to change, and takes the direction from the other pin. A state machine can only
count down, so X counts the edges one way and Y the other. Either can then be read at any instant.
"""

# The assembler supplies the names in its program.
# ruff: noqa: F821
# mypy: disable-error-code="name-defined"

from array import array

from steadyloop.viper import const, micropython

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
    pair = array("i", (0, 0))

    @micropython.native
    def leads(machine: "Any") -> int:
        """The edges at which its pin led the other, less those at which it followed."""
        machine.exec(send_x)
        machine.exec(send_y)
        machine.get(pair)
        return pair[0] - pair[1]

    @micropython.native
    def count() -> int:
        return leads(first) - leads(second)

    return count
