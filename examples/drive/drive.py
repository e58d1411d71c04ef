"""A differential drive: a position loop for each wheel, in mm."""

from math import pi

from machine import PWM, Pin

from steadyloop import PID, Guard, HBridge, LoopGroup, PinLoop, Quadrature

EDGES_A_MM = 2  # 400 edges a turn, on a wheel of 200 mm round
SPEED, ACCEL = 250, 1000  # mm/s and mm/s^2
# Volts for each mm/s and each mm/s^2, and against friction. `steadyloop export left.toml` works them out.
FEED_FORWARD = {"kv": 0.0153, "ka": 0.00122, "ks": 0.4}


def wheel(name, encoder_pins, bridge_pins):
    # y_range is only as wide as the errors that matter. The position itself may go 10 km each way.
    pid = PID(kp=0.6, ki=1.5, kd=0.025, dt=0.01, y_range=(-1000, 1000), u_range=(-6, 6))
    encoder = Quadrature(*map(Pin, encoder_pins), counts=EDGES_A_MM, travel=(-1e7, 1e7))
    bridge = HBridge(*(PWM(Pin(gpio), freq=20000, duty_u16=0) for gpio in bridge_pins))
    guard = Guard(stall=(5, 0.3))
    loop = PinLoop(pid, encoder, bridge, setpoint=0, guard=guard, name=name, store=name + ".json")
    loop.about = {"y_unit": "mm", "u_unit": "V"}
    return loop


class Drive:
    """`track` is the distance between the wheels."""

    def __init__(self, left, right, track):
        self.wheels, self.track = LoopGroup(left, right), track

    async def forward(self, mm):
        await self._roll(mm, mm)

    async def turn(self, degrees):
        """On the spot, to the left."""
        arc = pi * self.track * degrees / 360
        await self._roll(-arc, arc)

    async def _roll(self, *distances):
        for loop, mm in zip(self.wheels.loops, distances):  # noqa: B905 - A board's zip has no `strict`.
            loop.move(loop.setpoint + mm, speed=SPEED, accel=ACCEL, **FEED_FORWARD)
        await self.wheels.wait_async(until="done")
