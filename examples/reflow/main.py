"""A reflow oven: press the button, and it follows profile.csv. For a Pico.

    steadyloop flash
    mpremote fs cp main.py profile.csv : + reset

`steadyloop watch` shows the profile, and gains that you apply there are saved. With no board, run `pytest`.

GPIO 2, 4, 5   a MAX31855's SCK, SO and CS. Leave GPIO 3 free.
GPIO 16        a solid-state relay, with a pull-down resistor. Put a thermal fuse in series with the heater.
GPIO 15        a button to ground. It starts a run, ends one early, and clears a trip.
GPIO 14        an LED: on during a run, and blinking after a trip
"""

import asyncio

from machine import SPI, Pin

from steadyloop import MAX31855, PID, Guard, PinLoop, SlowPWM, Tripped

IDLE = 5  # a setpoint below any room's temperature, so the heater is off
HOLDBACK = 8  # degrees by which the oven may lag before the profile's clock waits

button, led = Pin(15, Pin.IN, Pin.PULL_UP), Pin(14, Pin.OUT, value=0)
sensor = MAX31855(SPI(0, 1_000_000, sck=Pin(2), mosi=Pin(3), miso=Pin(4)), cs=Pin(5))
heater = SlowPWM(Pin(16, Pin.OUT, value=0), window=2, least=0.25)

pid = PID(kp=10.0, ki=0.1, kd=30.0, dt=0.25, y_range=(0, 330), u_range=(0, 100))
guard = Guard(y_limits=(2, 260), max_rate=6, stall=(3, 30), band=10)
loop = PinLoop(pid, sensor, heater, setpoint=IDLE, guard=guard, name="reflow", store="settings.json")
loop.about = {"y_unit": "°C", "u_unit": "%"}

pressed = asyncio.ThreadSafeFlag()
button.irq(lambda pin: pressed.set(), Pin.IRQ_FALLING)


async def reflow():
    """One run, from the present temperature. A profile is not stored, so a power cut leaves it idle."""
    with open("profile.csv") as file:
        loop.profile(f"{max(loop.y, IDLE)}, 0\n" + file.read(), holdback=HOLDBACK)
    led.on()
    try:
        await loop.wait_async(until="done")
        print("Done. Open the door.")
    except Tripped:
        pass
    finally:
        loop.setpoint = IDLE
        led.off()


async def operator():
    run = None
    while True:
        await pressed.wait()
        if loop.error:
            loop.reset()
        elif run and not run.done():
            run.cancel()
        else:
            run = asyncio.create_task(reflow())
        await asyncio.sleep(0.5)  # The contacts bounce.
        pressed.clear()


async def status():
    """In the place of `print`, write to your display."""
    while True:
        await asyncio.sleep(2)
        if loop.error:
            led.toggle()
            print("Tripped:", loop.error)
        elif loop.segment is not None:
            waiting = ", waiting for the oven" if loop.held_back else ""
            print(f"Segment {loop.segment}: {loop.y:.0f} °C of {loop.setpoint:.0f}{waiting}")


async def server():
    while True:
        try:
            await loop.serve_async()
        except Tripped:  # It is stored, and holds the heater off. The page and the button can clear it.
            await asyncio.sleep(2)
            loop.start()


async def main():
    with loop:
        await asyncio.gather(operator(), status(), server())


asyncio.run(main())
