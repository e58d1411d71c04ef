"""A fermenter in a fridge, with a heating belt. For a Pico. settings.json has the schedule and the timings.

    steadyloop flash
    mpremote fs cp main.py schedule.py settings.json : + reset

GPIO 22   a DS18B20's data, with 4.7 kohm to 3.3 V
GPIO 16   the heater's relay, with a pull-down resistor
GPIO 17   the fridge's relay, with a pull-down resistor
"""

import json

from machine import Pin
from schedule import follow

from steadyloop import DS18B20, PID, Guard, HeatCool, PinLoop, SlowPWM

with open("settings.json") as file:
    settings = json.load(file)

probe = DS18B20(Pin(22))
heater = SlowPWM(Pin(16, Pin.OUT, value=0), window=settings["window"][0])
fridge = SlowPWM(Pin(17, Pin.OUT, value=0), window=settings["window"][1])
# The compressor also waits for its least off time after every power-up.
output = HeatCool(heater, fridge, dead_zone=3, min_on=(0, settings["run"]), min_off=(0, settings["rest"]))

pid = PID(kp=19.0, ki=0.0025, dt=2.0, y_range=(-10, 60), u_range=(-100, 100))
guard = Guard(y_limits=(-2, 40), stall=(0.2, 3600), band=1)

with PinLoop(pid, probe, output, setpoint=settings["stages"][0]["degrees"], guard=guard) as loop:
    follow(loop, settings["stages"])
    loop.serve()
