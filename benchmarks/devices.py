"""What one call of each driver costs, on the emulated RP2040. It exits with 1 if any allocates.

python benchmarks/devices.py
"""

import sys

from steadyloop_host.devices import ds18b20, max6675, max31855
from steadyloop_host.emulator import Pico
from steadyloop_host.pins.rig import PinRig
from steadyloop_host.pins.wiring import Wiring
from steadyloop_sim import load_scenario

SET_UP = """
import gc, time
from machine import ADC, PWM, SPI, Pin
import steadyloop as sl
spi, adc = SPI(0, sck=Pin(2), mosi=Pin(3), miso=Pin(4)), ADC(Pin(27))
pwm, back, relay = PWM(Pin(6), freq=10), PWM(Pin(7), freq=10), Pin(8, Pin.OUT)
def measure(read, write):
    sl.PinLoop(sl.PID(kp=1, dt=1, y_range=(0, 300), u_range=(-100, 100)), read, write, setpoint=0)
    time.sleep(0.8)
    return timed(write, True) if read is int else timed(read, False)
@micropython.native
def timed(call, writes):
    gc.collect()
    before, start = gc.mem_alloc(), time.ticks_us()
    for _ in range(20):
        call(50000) if writes else call()
    return time.ticks_diff(time.ticks_us(), start), gc.mem_alloc() - before
"""
SENSORS = [
    "adc.read_u16",
    "sl.Analog(adc, [(0.6, 0), (3.0, 300)])",
    "sl.Thermistor(adc)",
    "sl.MAX6675(spi, Pin(5))",
    "sl.MAX31855(spi, Pin(9))",
    "sl.DS18B20(Pin(22))",
    "sl.Quadrature(Pin(10), Pin(11))",
]
ACTUATORS = [
    "pwm.duty_u16",
    "sl.Actuator(pwm, min_drive=20)",
    "sl.HBridge(pwm, back)",
    "sl.SlowPWM(relay, window=10)",
    "sl.HeatCool(pwm, sl.SlowPWM(relay, window=10))",
]


def main() -> int:
    pico, allocated = Pico(), 0
    parts = [
        max6675.Model(sck=2, miso=4, cs=5),
        max31855.Model(sck=2, miso=4, cs=9),
        ds18b20.Model(onewire=22),
    ]
    PinRig(pico, load_scenario("pid").with_plant(y0=1.0), Wiring(), devices=parts)
    pico.mcu.adc.channel_values[1] = 2000
    pico.exec(SET_UP)
    for source in (*SENSORS, *ACTUATORS):
        pair = f"{source}, int" if source in SENSORS else f"int, {source}"
        micros, used = pico.repl.eval(f"measure({pair})")
        allocated += used
        print(f"{micros / 20:9.1f} µs  {used:4d} B  {source.replace('sl.', '')}")
    return int(allocated > 0)


if __name__ == "__main__":
    sys.exit(main())
