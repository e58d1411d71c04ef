"""The waits as coroutines: under CPython's asyncio, and on the emulated Pico beside a busy task."""

import asyncio

import pytest

from steadyloop import Guard, LoopGroup, Tripped
from steadyloop.link import server as serving
from steadyloop.loops import asynchronous
from steadyloop_host.watch.samples import U, Y
from steadyloop_host.watch.served import ServedLoop
from support.board import Heater
from support.images import pico_with, releases
from support.rigs import PicoChannel, follow


@pytest.fixture(autouse=True)
def clock(desk, monkeypatch):
    async def sleep_ms(ms):
        desk.run(ms / 1000)
        await asyncio.sleep(0)

    monkeypatch.setattr(asynchronous, "_sleep_ms", sleep_ms)


@pytest.mark.parametrize("method", ["wait_async", "serve_async"])
@pytest.mark.parametrize(
    ("reading", "error"), [(lambda y: None, Tripped), (lambda y: 1 // 0, ZeroDivisionError)]
)
def test_it_raises_what_wait_raises(desk, method, reading, error):
    oven = Heater(desk, setpoint=200, guard=Guard())

    async def main():
        with oven.loop as loop:
            await getattr(loop, method)(until=2)
            assert (loop.periods, oven.u) == (8, 100)
            oven.reading = reading
            await getattr(loop, method)()

    with pytest.raises(error):
        asyncio.run(main())
    assert (oven.u, desk.printed) == (0, [])


@pytest.mark.parametrize("method", ["wait_async", "serve_async"])
def test_a_task_that_is_cancelled_inside_with_leaves_the_output_safe(desk, method):
    plants = [Heater(desk, setpoint=200) for _ in range(2)]

    async def heat():
        with LoopGroup(*(plant.loop for plant in plants)) as group:
            await getattr(group, method)()

    async def main():
        task = asyncio.create_task(heat())
        while not plants[1].u:
            await asyncio.sleep(0)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task

    asyncio.run(main())
    assert [(plant.u, plant.loop.running) for plant in plants] == [(0, False)] * 2


def test_a_wait_that_is_cancelled_outside_with_leaves_the_loop_running(desk):
    async def main():
        with Heater(desk).loop as loop:
            task = asyncio.create_task(loop.wait_async())
            loop.profile([(50, 5)])
            await loop.wait_async(1)
            task.cancel()
            await loop.wait_async(until="done")
            return loop.running, loop.done

    assert asyncio.run(main()) == (True, True)


def test_an_esp32s_uart_gets_a_report_in_pieces_with_no_sleep(desk, monkeypatch):
    loop = Heater(desk, dt=0.002).loop
    loop.start()
    loop.serve(until=0)
    served, pieces = loop._server, []
    monkeypatch.setattr(serving.sys, "platform", "esp32")
    monkeypatch.setattr(
        served, "_write", lambda data, at, length: pieces.append((desk.micros, data[at:length]))
    )
    served.patient, start = False, desk.micros
    served.send(bytes(range(250)), 240)
    served.send(b"reply", 5)
    assert desk.micros == start
    while not served.send_more():
        desk.run(0.001)
    monkeypatch.undo()
    assert [len(data) for _, data in pieces] == [120, 120, 5]
    assert (b"".join(data for _, data in pieces), pieces[1][0] - pieces[0][0]) == (
        bytes(range(240)) + b"reply",
        11000,
    )


PROGRAM = """
import asyncio, time
from machine import ADC, PWM, Pin
from steadyloop import PID, Guard, LoopGroup, PinLoop
longest = [0]
def make(name, sensor, gpio):
    law = PID(kp=2, ki=1, dt=0.005, y_range=(0, 100), u_range=(0, 100))
    adc, pwm = ADC(Pin(sensor)), PWM(Pin(gpio), freq=1000, duty_u16=0)
    return PinLoop(law, adc.read_u16, pwm.duty_u16, setpoint=60, guard=Guard(y_limits=(5, 90)), name=name)
group = LoopGroup(make("a", 26, 16), make("b", 27, 18))
async def busy():
    while True:
        start = time.ticks_us()
        while time.ticks_diff(time.ticks_us(), start) < 2000:
            str(start)
        start = time.ticks_us()
        await asyncio.sleep_ms(%d)
        longest[0] = max(longest[0], time.ticks_diff(time.ticks_us(), start))
async def main():
    with group:
        asyncio.create_task(busy())
        await asyncio.sleep_ms(0)
        print("up")
        await group.serve_async()
asyncio.run(main())
"""


def started(release, pause=0):
    pico = pico_with(release)
    pico.mcu.adc.channel_values[0] = pico.mcu.adc.channel_values[1] = 1024
    pico.repl.start(PROGRAM % pause)
    said = b""
    while b"up" not in said:
        pico.run(0.01)
        said += pico.serial.read(pico.serial.in_waiting)
        assert b"Traceback" not in said
    return pico


def duties(pico):
    return [pico.mcu.pwm.channels[number].cc & 0xFFFF for number in (0, 1)]


@pytest.mark.slow
@pytest.mark.parametrize("release", releases("usual", "newest"))
def test_on_the_pico_a_host_watches_and_tests_a_loop_beside_a_busy_task_until_a_trip_reaches_it(release):
    pico = started(release)
    first = ServedLoop(PicoChannel(pico), patience=60)
    loop = first.named("b")
    loop.test(30)
    rows = follow(loop, 0.15)
    assert (rows[-1, U], rows[-1, Y], loop.state.lost) == (
        pytest.approx(30, abs=0.01),
        pytest.approx(25, abs=0.1),
        0,
    )
    first.stop()
    pico.run(0.01)
    assert duties(pico) == [0, 0]
    loop.refresh()
    loop.automatic()
    pico.run(0.05)
    assert min(duties(pico)) > 0
    pico.mcu.adc.channel_values[0] = 4000  # a's sensor alone, so only the group can stop b
    pico.run(0.15)
    said = pico.serial.read(pico.serial.in_waiting)
    assert (b"Tripped: a: y stayed above" in said, duties(pico)) == (True, [0, 0])
    pico.repl.enter()
    assert 1000 < pico.repl.eval("longest[0]") <= 20_000  # by the emulated clock


@pytest.mark.slow
@pytest.mark.parametrize("release", releases("usual", "oldest"))
def test_on_the_pico_ctrl_c_in_any_task_ends_the_with_block_of_another(release):
    pico = started(release)
    pico.run(0.05)
    assert min(duties(pico)) > 0
    pico.serial.write(b"\x03")
    pico.run(0.05)
    assert (b"KeyboardInterrupt" in pico.serial.read(pico.serial.in_waiting), duties(pico)) == (True, [0, 0])
