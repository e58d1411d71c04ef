"""The sensors' drivers, on stand-ins for their buses."""

import math
import random
import sys
import types

import pytest

import steadyloop.devices.quadrature
from steadyloop import (
    DS18B20,
    MAX6675,
    MAX31855,
    PID,
    Analog,
    Guard,
    PinLoop,
    Quadrature,
    Sensor,
    Thermistor,
    Tripped,
    from_counts,
    to_counts,
)
from support.wires import Adc, OneWire, Pin, Spi

SPAN = (-40, 300)


def loop_on(bench, sensor, y_range=SPAN, dt=1.0, wrap=False, **options):
    law = PID(kp=1, dt=dt, y_range=y_range, u_range=(0, 100), wrap=wrap)
    return PinLoop(law, sensor, bench.written.append, setpoint=y_range[1], timer=bench, **options)


def test_any_drivers_reading_is_taken_in_its_own_units_and_on_a_soft_timer(bench):
    with loop_on(bench, Sensor(lambda: 21.5)) as loop:
        loop.wait(1)
    assert (loop.y, loop.hard, bench.options) == (pytest.approx(21.5, abs=0.003), False, {})


@pytest.mark.parametrize("bad", [None, math.nan, math.inf, "21", Exception("CRC error"), OSError(5)])
def test_one_failed_reading_is_counted_and_the_loop_runs_on(bench, bad):
    readings = iter([20.0, bad, 22.0])

    def driver():
        if isinstance(value := next(readings), Exception):
            raise value
        return value

    sensor = Sensor(driver)
    with loop_on(bench, sensor) as loop:
        loop.wait(3)
        assert (loop.running, loop.guard.bad_readings, sensor.errors) == (True, 1, 1)
    assert (loop.y, sensor.fault[:10]) == (pytest.approx(22, abs=0.003), "its driver")


@pytest.mark.parametrize("period", [None, 4])
def test_with_no_guard_given_five_failed_readings_trip_with_the_drivers_own_words(bench, period):
    calls = []

    def driver():
        calls.append(bench.now)
        return 20 if len(calls) < 3 else 1 / 0

    loop = loop_on(bench, Sensor(driver, period))
    with pytest.raises(Tripped, match="no reading: its driver raised ZeroDivisionError") as trip, loop:
        loop.wait(100)
    assert calls == [1e6 + 1e6 * k * (period or 1) for k in range(7)]
    assert (bench.written[-2:], loop.guard.cause) == ([0, 0], str(trip.value))


def test_the_main_program_reads_a_running_loops_sensor_without_touching_its_bus(bench):
    spi = Spi(0x0C80)
    sensor = MAX6675(spi, Pin())
    with loop_on(bench, sensor) as loop:
        loop.wait(1)
        assert (sensor.read(), spi.reads) == (pytest.approx(100, abs=0.003), 1)
        spi.frame |= 4
        loop.wait(1)
        with pytest.raises(OSError, match="thermocouple is open"):
            sensor.read()


def test_two_loops_cannot_share_a_sensor_and_so_its_scale(bench):
    sensor = Sensor(float)
    first, second = loop_on(bench, sensor), loop_on(bench, sensor, (0, 1000))
    with pytest.raises(ValueError, match="sensor of another loop"):
        first.start()
    with second, pytest.raises(ValueError, match="sensor of another loop"):
        loop_on(bench, sensor)


def test_ctrl_c_in_a_driver_is_no_missing_reading(bench):
    def driver():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), loop_on(bench, Sensor(driver)) as loop:
        loop.wait(2)


def test_a_slow_sensors_steps_are_no_breach_of_the_fastest_rate(bench):
    sensor = Sensor(lambda: 7.5 * bench.now / 1e6, period=5)
    with loop_on(bench, sensor, guard=Guard(max_rate=8, y0=7.5)) as loop:
        loop.wait(35)
    assert loop.guard.bad_readings == 0


def test_a_patience_that_one_failed_reading_would_use_up_is_refused(bench):
    with pytest.raises(ValueError, match=r"^patience must be longer than the sensor's period, which is 5"):
        loop_on(bench, Sensor(float, period=5), guard=Guard(patience=4))


@pytest.mark.parametrize("seed", range(20))
def test_a_converters_steps_come_within_a_count_of_their_value_in_any_range(bench, seed):
    pick, spi = random.Random(seed), Spi(0)
    low = pick.uniform(-270, 500)
    span = (low, low + 10 ** pick.uniform(0.1, 3.1))
    sensor = MAX31855(spi, Pin())
    loop_on(bench, sensor, span)
    for steps in (round(4 * pick.uniform(*span)) for _ in range(100)):
        spi.frame = (steps & 0x3FFF) << 18 | 400 << 4
        assert sensor() == pytest.approx((steps / 4 - low) / (span[1] - low) * 65535, abs=0.51)


@pytest.mark.parametrize(
    ("part", "frame", "degrees"),
    [
        (MAX6675, 0x0C80, 100),
        (MAX6675, 0x0C81, 100),
        (MAX31855, 0x6400_1900, 1600),
        (MAX31855, 0x064C_7F00, 100.75),
        (MAX31855, 0xFFFC_FFF0, -0.25),
        (MAX31855, 0xF060_C900, -250),
    ],
)
def test_frames_read_as_the_data_sheets_give_them(monkeypatch, part, frame, degrees):
    monkeypatch.setattr(part, "conversion", 1e-6)
    assert part(Spi(frame), Pin()).read() == degrees


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: MAX6675(Spi(0x7FFC), Pin()), "thermocouple is open"),
        (lambda: MAX6675(Spi(0xFFFF), Pin()), "all ones"),
        (lambda: MAX6675(Spi(0), Pin()), "all zeros"),
        (lambda: MAX6675(Spi(0x7FF8), Pin()), "outside the converter's range"),
        (lambda: MAX31855(Spi(0x7FFD_1901), Pin()), "thermocouple is open"),
        (lambda: MAX31855(Spi(0x0001_1902), Pin()), "shorted to ground"),
        (lambda: MAX31855(Spi(0x0001_1904), Pin()), "shorted to the supply"),
        (lambda: MAX31855(Spi(0xFFFF_FFFF), Pin()), "all ones"),
        (lambda: MAX31855(Spi(0), Pin()), "all zeros"),
        (lambda: Thermistor(Adc(65535)), "thermistor is open"),
        (lambda: Thermistor(Adc(250)), "thermistor is shorted"),
        (lambda: Thermistor(Adc(250), pulldown=10_000), "thermistor is open"),
        (lambda: Analog(Adc(0), [(0.6, 0), (3.0, 10)]), "is at 0 V"),
        (lambda: Analog(Adc(65535), [(0.6, 0), (3.0, 10)]), "at full scale"),
        (lambda: DS18B20(probe(present=False)), "no DS18B20 answers"),
        (lambda: DS18B20(probe(pad=bytes(9))), "all zeros"),
        (lambda: DS18B20(probe(pad=b"\xff" * 9)), "all ones"),
        (lambda: DS18B20(probe(pad=b"\x01" + OneWire(20).pad[1:])), "bad CRC"),
        (lambda: DS18B20(probe(85, byte6=0x0C)), "85 C of power-up"),
        (lambda: DS18B20(probe(20, alarm=0x4B), bits=9), "power-up"),
        (lambda: DS18B20(probe(127.9375)), "outside the DS18B20's range"),
    ],
)
def test_each_way_of_failing_trips_with_the_parts_own_reason_and_never_drives(bench, make, reason):
    with pytest.raises(Tripped, match=f"no reading: .*{reason}"), loop_on(bench, make()) as loop:
        loop.wait(5)
    assert set(bench.written) == {0}


def probe(degrees=20, *, present=True, pad=None, **bytes_):
    bus = OneWire(degrees)
    bus.hold(degrees, **bytes_)
    bus.present, bus.pad = present, pad or bus.pad
    return bus


def test_a_true_85_degrees_is_a_reading_on_a_genuine_probe_and_on_a_clone(bench):
    genuine, clone = probe(85), probe(84.5, byte6=0x0C)
    sensors = [DS18B20(genuine), DS18B20(clone)]
    for sensor in sensors:
        loop_on(bench, sensor)
        sensor()
    clone.hold(85, byte6=0x0C)
    assert [sensor() for sensor in sensors] == 2 * [to_counts(85, SPAN)]


@pytest.mark.parametrize(("period", "pattern"), [(None, "c...rc...rc...rc"), (1.5, "c...r.c...r.c.")])
def test_the_probe_is_read_a_conversion_after_it_was_started_and_nothing_waits(bench, period, pattern):
    bus = probe(-10.125)
    loop = loop_on(bench, DS18B20(bus, period=period), dt=0.25)
    bus.sent.clear()
    seen = ""
    with loop:
        for _ in range(14):
            seen += "".join({0x44: "c", 0xBE: "r"}.get(byte, "") for byte in bus.sent) or "."
            bus.sent.clear()
            loop.wait(0.25)
    assert (seen[:15], loop.y) == (pattern[:15], pytest.approx(-10.125, abs=0.003))


def test_a_probe_that_missed_its_conversion_does_not_pass_off_its_old_reading(bench):
    bus = probe(present=False)
    sensor = DS18B20(bus)
    loop_on(bench, sensor)
    bus.present = True
    assert [sensor(), sensor()] == [None, to_counts(20, SPAN)]


def test_a_fast_loop_leaves_the_max6675_time_to_convert(bench):
    spi = Spi(0x0C80)
    with loop_on(bench, MAX6675(spi, Pin()), dt=0.01) as loop:
        loop.wait(2.2)
    assert (spi.reads, loop.hard) == (10, True)


def steinhart_hart(ohms):
    return 1 / (1.129148e-3 + 2.34125e-4 * math.log(ohms) + 8.76741e-8 * math.log(ohms) ** 3) - 273.15


@pytest.mark.parametrize(
    ("settings", "formula", "span"),
    [
        ({}, lambda r: 1 / (1 / 298.15 + math.log(r / 1e4) / 3950) - 273.15, (-40, 200)),
        (
            {"r25": 1e5, "beta": 4267, "pullup": 4700},
            lambda r: 1 / (1 / 298.15 + math.log(r / 1e5) / 4267) - 273.15,
            (0, 350),
        ),
        (
            {"points": [(steinhart_hart(r), r) for r in (32650, 3602, 680)], "pulldown": 1e4},
            steinhart_hart,
            (-40, 150),
        ),
    ],
)
def test_a_thermistor_is_within_a_tenth_of_a_degree_of_its_formula_at_every_code(
    bench, settings, formula, span
):
    adc, errors = Adc(), []
    sensor = Thermistor(adc, **settings)
    loop_on(bench, sensor, span)
    for adc.level in range(400, 65136, 16):
        ratio = adc.level / (65535 - adc.level)
        true = formula(1e4 / ratio if "pulldown" in settings else settings.get("pullup", 1e4) * ratio)
        if span[0] <= true <= span[1]:
            errors.append(abs(from_counts(sensor(), span) - true))
    assert (len(errors) > 3500, max(errors) < 0.1, len(sensor._pieces) < 320) == (True, True, True)


def test_a_table_is_followed_between_and_beyond_its_points_and_a_rail_that_it_reaches_is_a_reading(bench):
    adc = Adc()
    sensor = Analog(adc, [(2.0, 10), (0, 100), (1.0, 40)])
    loop_on(bench, sensor, (-20, 120))
    for volts, y in ((0, 100), (0.5, 70), (1.0, 40), (1.9, 13), (2.5, -5)):
        adc.level = round(volts / 3.3 * 65535)
        assert from_counts(sensor(), (-20, 120)) == pytest.approx(y, abs=0.005)


def test_oversampling_gives_the_mean_and_an_esp32s_calibration_is_used(bench):
    levels = iter([100, 200, 300, 403])
    plain = Analog(types.SimpleNamespace(read_u16=lambda: next(levels)), oversample=4)
    loop_on(bench, plain)
    esp32 = Thermistor(types.SimpleNamespace(read_u16=lambda: 30_000, read_uv=lambda: 1_650_000))
    assert (plain(), esp32.read()) == (251, pytest.approx(25, abs=0.01))


class Shaft:
    def __init__(self, **settings):
        self.a, self.b, self.edges = Pin(), Pin(), 0
        self.sensor = Quadrature(self.a, self.b, **settings)

    def turn(self, edges, heard=lambda edge: True):
        for _ in range(abs(edges)):
            self.edges += 1 if edges > 0 else -1
            self.a.level, self.b.level = int(self.edges % 4 in (1, 2)), int(self.edges % 4 in (2, 3))
            if heard(self.edges):
                self.a.handler(self.a)


def test_interrupts_count_both_ways_through_bounces_and_a_missed_edge(bench):
    shaft = Shaft(counts=400, position=1)
    loop_on(bench, shaft.sensor, (-2, 2))
    shaft.turn(100, heard=lambda edge: edge != 50)
    for edges in (1, -1, 1, -1, -700):
        shaft.turn(edges)
        shaft.a.handler(shaft.a)
    assert (shaft.sensor.counter, shaft.sensor()) == ("irq", to_counts(-0.5, (-2, 2)))


def test_an_angle_wraps_for_ever_without_drift(bench):
    shaft = Shaft(counts=1000 / 360)
    loop_on(bench, shaft.sensor, (-180, 180), wrap=True)
    for _ in range(30):
        shaft.turn(-775)
        counts = shaft.sensor()
    assert counts == to_counts(-90, (-180, 180))


def test_a_speed_is_over_the_time_that_has_really_passed(bench, monkeypatch):
    monkeypatch.setattr(steadyloop.devices.quadrature, "ticks_us", lambda: bench.now)
    shaft, speeds = Shaft(counts=400, speed=True), []
    loop_on(bench, shaft.sensor, (-30, 30), dt=0.01)
    for micros, edges in ((10_000, -40), (10_040, -40), (30_000, -120), (15_000, -60)):
        bench.now += micros
        shaft.turn(edges)
        speeds.append(shaft.sensor())
    assert speeds == 4 * [to_counts(-10, (-30, 30))]


def test_an_esp32_counts_with_its_pulse_counters_until_none_is_left(monkeypatch):
    made = []

    def encoder(unit, a, b, *, phases, filter_ns):
        if unit > 1:
            raise ValueError("invalid id")
        made.append((unit, phases))
        counts = iter([2**30 - 5, 2**30 + 95])
        return types.SimpleNamespace(value=lambda: next(counts))

    monkeypatch.setattr(sys, "platform", "esp32")
    monkeypatch.setitem(sys.modules, "machine", types.SimpleNamespace(Encoder=encoder))
    monkeypatch.setattr(steadyloop.devices.quadrature, "_units", [8])
    sensors = [Quadrature(Pin(), Pin()) for _ in range(3)]
    assert ([each.counter for each in sensors], made) == (["pcnt", "pcnt", "irq"], [(1, 4), (0, 4)])
    assert sensors[0].read() == 100


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: Sensor(21.5), "function"),
        (lambda: Sensor(float, period=-1), "period"),
        (lambda: MAX6675(0, Pin()), "spi"),
        (lambda: MAX31855(Spi(0), 5), "cs"),
        (lambda: DS18B20(22), "pin"),
        (lambda: DS18B20(probe(), bits=8), "bits"),
        (lambda: DS18B20(probe(), rom="28ff"), "rom"),
        (lambda: Analog(26), "adc"),
        (lambda: Analog(Adc(), [(1, 2)]), "table"),
        (lambda: Analog(Adc(), [(0, 0), (1, 5), (2, 4)]), "table"),
        (lambda: Analog(Adc(), oversample=2.5), "oversample"),
        (lambda: Thermistor(Adc(), beta=3.95), "beta"),
        (lambda: Thermistor(Adc(), points=[(0, 100), (25, 1000), (50, 10_000)]), "points"),
        (lambda: Thermistor(Adc(), points=[(0, 32650), (1, 1000), (100, 990)]), "points"),
        (lambda: Thermistor(Adc(), pullup=1e4, pulldown=1e4), "pullup"),
        (lambda: Quadrature(10, 11), "a"),
        (lambda: Quadrature(Pin(), Pin(), counts=0), "counts"),
    ],
)
def test_a_bad_argument_is_refused_by_name(make, name):
    with pytest.raises(ValueError, match=f"^{name} "):
        make()


def test_a_sensor_that_cannot_serve_its_loop_says_why(bench):
    with pytest.raises(ValueError, match=r"^dt must be at least 0\.02"):
        loop_on(bench, DS18B20(probe()), dt=0.01)
    with pytest.raises(ValueError, match=r"^y_range must hold from 4"):
        loop_on(bench, Shaft().sensor, (0, 1))
    with pytest.raises(ValueError, match="give the sensor itself to the loop"):
        Thermistor(Adc(30_000))()
