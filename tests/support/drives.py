"""Fixed ways to drive laws, guards, actuators and loops, through public names only.

tests/release holds the integers that a release gave for these, so the inputs here must never change.
"""

import random
from types import SimpleNamespace

import steadyloop
from steadyloop import PID, Guard, HBridge, SlowPWM, Tripped, to_counts
from steadyloop_sim import Scenario, simulate
from support.rigs import DesktopRig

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


def guard_checks(keywords, wrap, limits, seed):
    """[sample, number, cause] of each trip in seeded spells of faults. The guard is armed again after one."""
    guard, chance, trips, k = Guard(**keywords), random.Random(seed).random, [], 0

    def pick(*options):
        return options[int(len(options) * chance())]

    def arm():
        guard.arm(0.1, (0, 100), 0, wrap)
        guard.limit_counts(*limits)

    arm()
    for _ in range(150):
        r, y = pick(200, 20000, 45000), pick(1000, 15000, 30000, 30000, 50000, 64500)
        u, drift = pick(-1, 30000, limits[0], limits[0], limits[1], limits[1] - 500), pick(0, 0, 40, -150, 150)
        missing, spikes = pick(0, 0, 0, 0.6), pick(0, 0, 0.1, 0.5)
        for _ in range(pick(3, 12, 40)):
            k, y = k + 1, (y + drift) % 65536
            reading = -1 if chance() < missing else pick(0, 65535) if chance() < spikes else y
            if number := guard.check(r, reading, u):
                trips.append([k, number, guard.cause])
                arm()
    return trips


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
    for k, u in enumerate(_outputs(600)):
        relay(u)
        if k in (200, 400):
            relay.halt(65535 * (k == 400))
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
    """A `PinLoop` on the `bench` fixture. After each period: the output on the pin, and what the loop says."""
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


def attached(monkeypatch, changes):
    """A served loop that the host operates. After each sample: the output on the pin, and `loop.state`.

    `changes` has a sample's number, a method and its arguments. The period is long, so that a change is made
    before the next sample however many requests it takes.
    """
    tables = {"plant": {"type": "lags"}, "controller": {"law": "pid", "kp": 0.2, "ki": 0.002, **RANGES}}
    scenario = Scenario.from_dict({"dt": 4.0, "duration": 4.0, "event": [{"t": 0, "setpoint": 40}], **tables})
    rig, y, found = DesktopRig(monkeypatch, scenario), 20000, []
    rig.reading = lambda *_: y
    loop = rig.attach()
    for k in range(1, changes[-1][0] + 6):
        while rig.now() < (k + 0.4) * scenario.dt:
            loop.poll()
        state, u = loop.state, rig.written[-1]
        told = [to_counts(getattr(state, name), RANGES["u_range" if name == "u" else "y_range"]) for name in "ryu"]
        found.append([u, *told, state.mode, state.lost, state.overruns])
        y += (u - y) >> 3
        for _, method, *arguments in (change for change in changes if change[0] == k):
            getattr(loop, method)(*arguments)
    return found
