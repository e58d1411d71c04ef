"""The drivers on the emulated RP2040, whose small integers have 31 bits and whose floats have 24."""

import math
import random

import pytest

from steadyloop_host.devices import ds18b20, max6675, max31855, quadrature
from support.images import pico_with, releases
from support.wires import Bench

pytestmark = pytest.mark.slow

SET_UP = """
import gc, micropython, sys, time
from machine import ADC, PWM, SPI, Pin
from steadyloop import PID, PinLoop
def loop_on(read, write=int, y_range=(-200, 1100), u_range=(-100, 100), dt=1):
    return PinLoop(PID(kp=1, dt=dt, y_range=y_range, u_range=u_range), read, write, setpoint=y_range[1])
def locked(function, *values):
    micropython.heap_lock()
    try:
        return function(values[0]) if values else function()
    finally:
        micropython.heap_unlock()
"""


@pytest.fixture(scope="module", params=releases("usual", "oldest", "newest"))
def pico(request):
    pico = pico_with(request.param)
    pico.exec(SET_UP)
    return pico


def test_a_program_loads_only_the_drivers_that_it_names(pico):
    pico.exec("from steadyloop import MAX6675\nloop_on(MAX6675(SPI(1), Pin(9)))")
    loaded = pico.repl.eval("[name[19:] for name in sys.modules if name.startswith('steadyloop.devices.')]")
    assert sorted(loaded) == ["digital", "driver", "max6675", "thermocouple"]


def test_the_converters_and_the_probe_read_and_fail_without_allocating(pico):
    models = (
        max6675.Model(sck=2, miso=4, cs=5),
        max31855.Model(sck=2, miso=4, cs=6),
        ds18b20.Model(onewire=22),
    )
    bench = Bench(pico, *models, y=25)
    pico.exec(
        "from steadyloop import DS18B20, MAX6675, MAX31855\n"
        "spi = SPI(0, sck=Pin(2), mosi=Pin(3), miso=Pin(4))\n"
        "parts = MAX6675(spi, Pin(5)), MAX31855(spi, Pin(6)), DS18B20(Pin(22), bits=10)\n"
        "loops = [loop_on(part) for part in parts]"
    )

    def read(y, fault=None):
        bench.set(y, fault)
        pico.exec("[part() for part in parts]\ntime.sleep(0.25)")
        counts = pico.repl.eval("[locked(part) for part in parts]")
        return [each and round(4 * (each / 65535 * 1300 - 200)) / 4 for each in counts]

    assert [read(y) for y in (85.0, 1000.25, -54.75)] == [
        [85] * 3,
        [1000.25, 1000.25, None],
        [None, -54.75, -54.75],
    ]
    for fault, reasons in {
        "open": ["is open", "is open", "no DS18B20 answers"],
        "bus-high": ["all ones", "all ones", "no DS18B20 answers"],
        "bus-low": ["all zeros"] * 3,
    }.items():
        assert read(30, fault) == [None] * 3
        assert all(map(str.__contains__, pico.repl.eval("[part.fault for part in parts]"), reasons))
    assert read(30) == [30] * 3


def test_a_thermistor_keeps_to_its_formula_in_single_precision_without_allocating(pico):
    def formula(ohms):
        return 1 / (7.22e-4 + 2.168e-4 * math.log(ohms) + 8.93e-8 * math.log(ohms) ** 3) - 273.15

    points = [(formula(ohms), ohms) for ohms in (100_000, 1641.9, 226.15)]
    pico.exec(
        "from steadyloop import Thermistor\n"
        f"probe = Thermistor(ADC(26), points={points}, pullup=4700, oversample=4)\n"
        "loop_on(probe, y_range=(0, 350))"
    )
    for code in (60, 75, 130, 400, 2000, 3700, 4000, 4030):
        pico.mcu.adc.channel_values[0] = code
        assert pico.repl.eval("locked(probe)") / 65535 * 350 == pytest.approx(
            formula(4700 * code / (4095 - code)), abs=0.1
        )


def test_pio_and_then_interrupts_count_every_edge_both_ways_without_allocating(pico):
    pins = [(10, 11), (13, 12), (14, 20), (18, 19), (0, 1)]
    bench = Bench(pico, *(quadrature.Model(phase_a=a, phase_b=b, counts=1, dt=0.05) for a, b in pins))
    pico.exec(
        f"from steadyloop import Quadrature\nshafts = [Quadrature(Pin(a), Pin(b)) for a, b in {pins}]\n"
        "loops = [loop_on(shaft, y_range=(-32768, 32767)) for shaft in shafts]"
    )
    assert pico.repl.eval("[shaft.counter for shaft in shafts]") == ["pio"] * 4 + ["irq"]
    pick = random.Random(0)
    for edges in (1, 0, -1, -2, -3, 2, *(pick.randrange(-90, 90) for _ in range(6))):
        bench.set(edges)
        pico.exec("time.sleep_ms(30)")
        assert pico.repl.eval("[locked(shaft) - 32768 for shaft in shafts]") == [edges] * 5


def test_the_actuators_allocate_nothing_at_any_output(pico):
    pico.exec(
        "from steadyloop import Actuator, HBridge, HeatCool, SlowPWM\n"
        "pwms = [PWM(Pin(n), freq=10) for n in (16, 17, 7, 8)]\n"
        "sides = HeatCool(Actuator(pwms[0], min_drive=10), SlowPWM(Pin(21, Pin.OUT), window=30000),"
        " gain=(0.01, 5), min_off=2)\n"
        "outputs = sides, HBridge(pwms[1], pwms[2], min_drive=20), Actuator(pwms[3], min_drive=5)\n"
        "loops = [loop_on(int, output) for output in outputs]\n"
        "for u in (65535, 0, 0, 0, 0, 32768, 30000, 65535, 65535, 40000):\n"
        "    for write in outputs + (sides.halt,) * (u == 30000): locked(write, u)"
    )
    duties = pico.repl.eval("[pwm.duty_u16() / 655.35 for pwm in pwms]")
    assert duties == pytest.approx([0, 22.07, 0, 61.04], abs=0.05)


def test_a_loop_takes_a_hard_timer_where_it_can_and_a_soft_one_for_floats(pico):
    Bench(pico, max6675.Model(sck=2, miso=4, cs=15), y=40)
    pico.exec(
        "from steadyloop import MAX6675, Actuator, HeatCool, Sensor, Tripped\ngiven = []\n"
        "floats = loop_on(Sensor(lambda: 1099.5 - 0.25), Actuator(given.append), dt=0.05)\n"
        "probe = MAX6675(SPI(0, sck=Pin(2), mosi=Pin(3), miso=Pin(4)), Pin(15))\n"
        "whole = loop_on(probe, HeatCool(Pin(27, Pin.OUT), Pin(28, Pin.OUT), gain=2), dt=0.05)\n"
        "with floats, whole:\n    whole.wait(0.3)\n    seen = floats.error, given[-1], whole.y, whole.u\n"
        "Pin(4, Pin.IN)\ntry:\n    with whole: whole.wait(2)\nexcept Tripped as trip: cause = str(trip)"
    )
    assert pico.repl.eval("seen") == pytest.approx((None, 0.75, 40, 50), abs=0.02)
    assert "all zeros" in pico.repl.eval("cause")
    assert pico.repl.eval("(floats.hard, whole.hard == (sys.implementation.version >= (1, 26)))") == (
        False,
        True,
    )
