"""A two-wheel robot: press the button, and it drives its route. For a Pico.

    steadyloop flash
    mpremote fs cp main.py drive.py : + reset

`steadyloop watch` lists both wheels, and its Stop stops both. Gains that you apply there are saved at
the next Stop. With no board, run `pytest`.

GPIO 10, 11   the left encoder's A and B          GPIO 12, 13   the right one's
GPIO 16, 17   the left bridge: forward, backward  GPIO 18, 19   the right one
GPIO 15       a button to ground

Each encoder must count up while its wheel rolls forward. If one does not, swap its A and B.
"""

import asyncio

from drive import Drive, wheel
from machine import Pin

ROUTE = [("forward", 200), ("turn", 90)]  # mm, and degrees to the left

pressed = asyncio.ThreadSafeFlag()
Pin(15, Pin.IN, Pin.PULL_UP).irq(lambda pin: pressed.set(), Pin.IRQ_FALLING)
drive = Drive(wheel("left", (10, 11), (16, 17)), wheel("right", (12, 13), (18, 19)), track=120)


async def driver():
    while True:
        pressed.clear()
        await pressed.wait()
        drive.wheels.reset()  # A press also clears a stored trip or Stop.
        for action, amount in ROUTE:
            await getattr(drive, action)(amount)


async def main():
    with drive.wheels:  # If one wheel jams or loses its encoder, both stop, and the program ends.
        await asyncio.gather(drive.wheels.serve_async(), driver())


asyncio.run(main())
