"""A stand-alone temperature controller for a Pico, with a setpoint knob and a manual switch.

    steadyloop flash
    mpremote fs cp examples/main.py :main.py + reset

GPIO 26   a 10 kohm NTC thermistor to ground, and a 10 kohm resistor to 3.3 V
GPIO 27   a potentiometer: the setpoint, or in manual mode the heater's power
GPIO 15   a switch to ground: closed for manual mode
GPIO 16   the heater's driver
"""

from machine import ADC, PWM, Pin

from steadyloop import PID, Guard, PinLoop, Thermistor, from_counts

SETPOINTS = (20, 80)  # degrees, over the knob's travel

sensor = Thermistor(ADC(Pin(26)), r25=10_000, beta=3950, pullup=10_000, oversample=16)
knob = ADC(Pin(27))
switch = Pin(15, Pin.IN, Pin.PULL_UP)  # On a Pico 2 a pull-down can stick high (erratum E9).
heater = PWM(Pin(16), freq=1000, duty_u16=0)

pid = PID(kp=6.0, ki=0.3, dt=0.5, y_range=(0, 100), u_range=(0, 100))
# Off if the sensor opens, shorts or jumps, or if a minute at full power gains less than a degree.
guard = Guard(y_limits=(2, 95), max_rate=8, stall=(1, 60), band=3)
loop = PinLoop(pid, sensor, heater.duty_u16, setpoint=SETPOINTS[0], guard=guard)

# The timer runs the loop, so this part may take its time. However the block ends, the heater goes off.
with loop:
    while True:
        if not switch.value():
            loop.manual(from_counts(knob.read_u16(), pid.u_range))
        else:
            loop.setpoint = from_counts(knob.read_u16(), SETPOINTS)
            loop.automatic()
        loop.wait(2)
        print(f"r {loop.setpoint:.1f}  y {loop.y:.1f}  u {loop.u:.0f} %  overruns {loop.overruns}")
