"""Fixed ways to drive laws, guards, actuators and loops, through public names only.

tests/release holds the integers that a release gave for these, so the inputs here must never change.
"""

import random
from types import SimpleNamespace

import steadyloop
from steadyloop import PID, Guard, HBridge, SlowPWM, Tripped, to_counts
from steadyloop_sim import Scenario, simulate

RANGES = {"y_range": (0, 100), "u_range": (-12, 12)}


def operated(law, new_gains):
    """u and the terms, now and then, of a law that is limited, fed, handed over and retuned.

    It needs a `u_range` around -1 to 1. It uses no other name of this file, since it runs on a board too.
    """
    y, noise, found = 30000, 1, []
    terms = [0] * len(law.term_names)
    changes = {
        20: lambda: law.limit(-0.5, 0.6),
        40: lambda: law.feed(0.3),
        60: lambda: law.limit(None, None),
        70: lambda: law.reset(u=0.2),
        85: lambda: law.retune(**new_gains),
        100: lambda: law.feed_counts(-9000),
        110: lambda: law.limit_counts(20000, 50000),
        120: lambda: law.resume(30000, False),
        135: lambda: law.reset(),
    }
    for k in range(150):
        if k in changes:
            changes[k]()
        noise = noise * 75 % 65537
        u = law.step((36000, 64000, 33000, 1500, 31000)[k // 30], y + noise % 81 - 40)
        y += (u - y) >> 4
        found.append(u)
        if k % 10 == 9:
            law.terms_counts(terms)
            found.append(list(terms))
    return found


def operated_built_in(name, keywords, new_gains):
    return operated(steadyloop.law_class(name)(**keywords), new_gains)


def guard_trips(bench, keywords, wrap, limits, seed):
    """[sample, cause] of each trip in seeded spells of faults. A new loop takes over after one."""
    chance, trips, k, loop = random.Random(seed).random, [], 0, None

    def pick(*options):
        return options[int(len(options) * chance())]

    for _ in range(150):
        if loop is None:
            law = PID(kp=2, ki=50, wrap=wrap, dt=0.001, **RANGES)
            law.limit(*limits)
            loop = bench.loop(law, safe=limits[0], guard=Guard(**keywords))
            loop.start()
        loop.setpoint, y = pick(0.3, 30, 70), pick(1000, 15000, 30000, 30000, 50000, 64500)
        drift, missing, spikes = pick(0, 0, 40, -150, 150), pick(0, 0, 0, 0.6), pick(0, 0, 0.1, 0.5)
        for _ in range(pick(3, 12, 40)):
            k, y = k + 1, (y + drift) % 65536
            bench.y = None if chance() < missing else pick(0, 65535) if chance() < spikes else y
            bench.run(1000)
            if not loop.running:
                trips.append([k, loop.guard.cause])
                loop = None
                break
    if loop:
        loop.stop()
    return trips


def guard_spells(bench, keywords, wrap, limits, gaps):
    """[sample, cause] of the trip, or None, for each of many short and separate loops.

    With `gaps`, some readings are missing and some lie at the ends of the range.
    """
    found = []
    for seed in range(200):
        pick, law = random.Random(seed).choice, PID(kp=2, ki=50, wrap=wrap, dt=0.001, **RANGES)
        law.limit(*limits)
        readings, y = [], pick((9000, 15000, 30000, 50000))
        for drift in (pick((0, 40, -40, 150, -150)) for _ in range(3)):
            readings += [y := y + drift for _ in range(pick((3, 9, 17)))]
        bad = (
            pick(((None, 1), (None, 1, 1), (0, 1, 1), (65535, 65535, 1), (0, None, 65535, 1)))
            if gaps
            else [1]
        )
        with bench.loop(law, setpoint=pick((0.3, 30, 70)), safe=limits[0], guard=Guard(**keywords)) as loop:
            for y in readings:
                bench.y = y if (instead := pick(bad)) == 1 else instead
                bench.run(1000)
        found.append(loop.guard.cause and [loop.periods, " ".join(loop.guard.cause.split()[:3])])
    return found


def _outputs(count):
    """Values of u: the ends, their neighbours and any other, each held for a while."""
    chance, found = random.Random(0).random, []
    while len(found) < count:
        u = (0, 3, 900, 64000, 65535, *(int(65536 * chance()) for _ in range(5)))[int(10 * chance())]
        found += [u] * (1, 7, 45)[int(3 * chance())]
    return found[:count]


def slow_pwm(keywords):
    """Each level that the pin is given, as a digit."""
    levels = []
    relay = SlowPWM(levels.append, **keywords)
    for u in _outputs(600):
        relay(u)
    return "".join(map(str, levels))


def h_bridge(u_range):
    """For each u, the duties that the forward and the backward pin are left with."""
    forward, backward, found = [], [], []
    pins = (SimpleNamespace(duty_u16=duties.append) for duties in (forward, backward))
    bridge, zero = HBridge(*pins, u_range=u_range), to_counts(0, u_range)
    for u in (*range(0, 65536, 4369), zero - 1, zero, zero + 1):
        bridge(u)
        found.append([forward[-1], backward[-1]])
    return found


def simulated(scenario):
    """r and u in counts, and the trip."""
    scenario = Scenario.from_dict(scenario)
    run = simulate(scenario)
    return {
        "r": [to_counts(r, scenario.y_range) for r in run.r],
        "u": [to_counts(u, scenario.u_range) for u in run.u],
        "trip": [round(run.tripped.t / scenario.dt), run.tripped.cause],
    }


def _operating(loop, bench):
    yield 15
    loop.setpoint = 55
    yield 15
    loop.ramp(20, 0.023)
    yield 30
    loop.ramp(70, 0.05)
    yield 7
    loop.setpoint = 45  # ends the ramp
    yield 10
    loop.manual(3)
    yield 5
    loop.automatic()
    yield 10
    loop.manual()
    yield 5
    loop.automatic()
    yield 10


def _changing_the_law(loop, bench):
    yield 10
    loop.law.retune(kp=0.4)
    yield 10
    loop.law.limit(-2, 1)
    loop.setpoint = 80
    yield 15
    loop.law.feed(-4)
    yield 10
    loop.law.adopt(PID(kp=0.1, ki=9, kd=0.0002, slew=900, deadband=0.5, dt=0.001, **RANGES))
    loop.law.limit(None, None)
    yield 25


def _restarting(loop, bench):
    loop.ramp(70, 0.03)
    yield 12
    loop.stop()
    yield 3
    loop.start()
    yield 25
    loop.manual(5)
    yield 3
    loop.stop()
    loop.start()
    yield 3
    loop.automatic()
    yield 8


def _tripping(loop, bench):
    for reading, samples in ((None, 3), (None, 7), (100, 7), (65000, 7), (9000, 70)):
        yield 8
        bench.reading = lambda y, reading=reading: reading
        yield samples
        bench.reading = int
        loop.start()
    yield 8


def _reading_past_the_ends(loop, bench):
    for setpoint, reading in ((100, 66000), (100, 90000), (0, -700), (50, -70000)):
        loop.setpoint, bench.reading = setpoint, lambda y, reading=reading: reading
        yield 6


def _turning(loop, bench):
    loop.setpoint = 90
    yield 20
    loop.ramp(10, 0.017)  # the short way, through 0
    yield 25
    bench.reading = lambda y: y + 3 * 65536
    yield 5


# Each script yields how many samples to take next.
_SCRIPTS = {
    "operating": _operating,
    "changing the law": _changing_the_law,
    "restarting": _restarting,
    "tripping": _tripping,
    "reading past the ends": _reading_past_the_ends,
    "turning": _turning,
}


def pin_loop(bench, script, gains, guard):
    """A `PinLoop` on the `bench` fixture. After each period: the pin's output, and what the loop says."""
    law = PID(**gains, dt=0.001, **RANGES)
    loop = bench.loop(law, safe=-1, guard=guard and Guard(**guard))
    found = {name: [] for name in ("pin", "setpoint", "y", "u", "periods", "trips")}
    y, bench.reading = 20000, int
    with loop:
        for samples in _SCRIPTS[script](loop, bench):
            for _ in range(samples):
                bench.y, was_running = bench.reading(y), loop.running
                bench.run(1000)
                y += (bench.written[-1] - y) >> 4
                found["pin"].append(bench.written[-1])
                found["setpoint"].append(to_counts(loop.setpoint, law.y_range))
                found["y"].append(to_counts(loop.y, law.y_range))
                found["u"].append(to_counts(loop.u, law.u_range))
                found["periods"].append(loop.periods)
                if was_running and not loop.running:
                    assert isinstance(loop.error, Tripped) and str(loop.error) == loop.guard.cause
                    found["trips"].append([len(found["pin"]), loop.guard.cause])
    found["pin"].append(bench.written[-1])
    return found
