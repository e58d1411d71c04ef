"""A sample may fall between any two bytecodes of a call that a program makes on a running loop or law.

Each trial puts it at one of them. The loop must then behave much as in one of the two serial orders: the
sample just before the call, or just after it. The readings follow a script, so no feedback hides a fault.
"""

import json
from itertools import count
from math import sin
from random import Random
from types import SimpleNamespace

import pytest

import steadyloop
from steadyloop import Guard, to_counts
from steadyloop.generated import guard_words
from steadyloop.laws.base import _clear
from steadyloop.link import protocol
from steadyloop.link.server import Server
from support import interrupts
from support.laws import ORDINARY, PLANT, UNITS

SAFE, MANUAL = -1.9, 0.9
PATIENCE = 5  # samples: the guard's default
NEAR = 330  # counts: 0.5 % of the span of u
AFTER = 24  # samples that a trial runs on for: longer than any delay line here
CONSTRUCTOR_TRIALS = 2
ASKED = 3  # among a schedule's words


def counts(u):
    return to_counts(u, UNITS["u_range"])


def delays(*seconds):
    return [{"at": at, "delay": delay} for at, delay in zip((0.0, 1.2), seconds, strict=True)]


# A law's name, its keywords, and new gains. Each schedule switches at 0.6.
RTDA = {key: value for key, value in ORDINARY["rtda"].items() if key != "delay"}
LAWS = {
    "pid": ("pid", ORDINARY["pid"], {"kp": 1.0, "kd": 0.1}),
    "pid-slew": ("pid", ORDINARY["pid"] | {"slew": 2.0, "kick": True}, {"kp": 1.0, "slew": 3.0}),
    "npid-jin": ("npid-jin", ORDINARY["npid-jin"], {"kp": 1.0}),
    "npid": ("npid", ORDINARY["npid"], {"a1": 0.8}),
    "npid-korkmaz": ("npid-korkmaz", ORDINARY["npid-korkmaz"] | {"c1": 0.02, "c2": 0.01}, {"a1": 0.8}),
    "chen": ("chen", ORDINARY["chen"], {"m": 1.0}),
    "rtda": ("rtda", ORDINARY["rtda"] | {"theta_t": 0.9}, {"delay": 0.3}),
    "two-dof": ("two-dof", ORDINARY["two-dof"], {"tracking": (1.0, 1.0, 0.1)}),
    "two-dof-new-model": ("two-dof", ORDINARY["two-dof"], {"gain": 1.5, "delay": PLANT["delay"] / 2}),
    "schedule": (
        "schedule",
        ORDINARY["schedule"],
        {"points": [{"at": 0.0, "kp": 1.0}, {"at": 1.2, "kp": 3.0}]},
    ),
    "schedule-by-y": (
        "schedule",
        ORDINARY["schedule"] | {"by": "measurement"},
        {"points": [{"at": 0.0, "kp": 1.0}, {"at": 1.2, "kp": 3.0}]},
    ),
    "schedule-two-dof": (
        "schedule",
        ORDINARY["two-dof"] | {"law": "two-dof", "points": delays(0.1, 0.2)},
        {"tracking": (1.0, 1.0, 0.1)},
    ),
    "schedule-rtda": (
        "schedule",
        RTDA | {"law": "rtda", "theta_t": 0.9, "points": delays(0.3, 0.2)},
        {"points": delays(0.04, 0.08)},
    ),
}


class Rig:
    """A guarded loop on the bench, with its output pin."""

    def __init__(self, bench, law, served=True, stall=None):
        bench.__init__()
        self.bench, (self.name, self.keywords, self.gains) = bench, LAWS[law]
        self.law = self.build()
        self.guard = Guard(y_limits=(-0.9, 1.9), stall=stall)
        self.loop = bench.loop(self.law, setpoint=0.55, safe=SAFE, guard=self.guard)
        if served:
            Server(self.loop)
        self.limits, self.y, self.swing, self.fault = UNITS["u_range"], 0.5, 0.02, None
        self.levels, self.attributes = [], {}
        self.loop.start()
        self.callback = bench.callback
        self.note_attributes()

    def build(self, **changes):
        return steadyloop.law_class(self.name)(**UNITS | self.keywords | changes)

    def sample(self, times=1):
        """The callback runs even if the timer has just been stopped, as one that was queued does."""
        bench = self.bench
        for _ in range(times):
            y = self.y + self.swing * sin(len(self.levels) / 20)
            bench.y = self.fault or to_counts(y, UNITS["y_range"])
            self.fault = None
            bench.now += bench.period
            try:
                self.callback(bench)
            except Exception as error:
                bench.printed.append(error)
            self.levels.append(bench.written[-1])

    def limit(self, low, high):
        self.law.limit(low, high)
        self.limits = low, high

    def command(self, command, value=0, upload=None):
        """The call that obeys it. The host made the command before now, and so before any later trip."""
        operator, text = self.loop._operator, json.dumps(upload).encode()
        stops = operator._count_stops()
        if command == protocol.STOP:
            return self.loop._server._stop_all
        return lambda: operator.obey(command, value, stops, text)

    def note_attributes(self):
        loop = self.loop
        for part in (loop, loop._sample, loop.law, getattr(loop.law, "law", loop.law), self.guard):
            self.attributes.setdefault(part, set(vars(part)))


# What the loop is doing when the call comes.


def running(rig):
    """It has moved to a new operating point, so its integrator, its model and its delay line are in use."""
    rig.y = rig.loop.setpoint = 0.2
    rig.sample()
    rig.loop.setpoint = 0.55
    for rig.y in (0.2, 0.22, 0.25, 0.3, 0.35, 0.4, 0.44, 0.47, 0.49, 0.5, 0.5):
        rig.sample(3)


def ramping(rig):
    running(rig)
    rig.loop.ramp(0.45, 0.4)
    rig.sample(3)


def just_started(rig):
    pass


def setpoint_just_stepped(rig):
    running(rig)
    rig.loop.setpoint = 0.7


def y_just_crossed(rig):
    """A schedule by measurement switches at the next sample."""
    running(rig)
    rig.y, rig.swing = 0.625, 0
    rig.sample(20)
    rig.y = 0.635
    rig.sample()


def just_limited(rig):
    running(rig)
    rig.law.feed(0.2)
    rig.limit(-1.0, 0.1)


def in_manual(rig):
    running(rig)
    rig.loop.manual(MANUAL)
    rig.sample(2)


def just_handed_back(rig):
    in_manual(rig)
    rig.loop.automatic()


def just_started_in_manual(rig):
    rig.loop.manual(MANUAL)


def in_a_step_test(rig):
    running(rig)
    for u in (0.3, MANUAL):
        rig.command(protocol.TEST, counts(u))()
        rig.sample(2)


def stopped(rig):
    in_manual(rig)
    rig.loop.stop()


def at_rest(rig):
    running(rig)
    rig.y, rig.swing = 0.55, 0
    rig.sample(400)


def at_rest_in_manual(rig):
    at_rest(rig)
    rig.loop.manual(MANUAL)
    rig.sample()


# The calls. Each entry prepares one, and lists the situations that bear on it.

MODES = (running, in_manual, in_a_step_test)
PENDING = (running, just_started, setpoint_just_stepped, just_limited, just_handed_back)


def bound(function, *arguments, **keywords):
    return lambda: function(*arguments, **keywords)


def another_law(rig):
    name = "rtda" if rig.name == "pid" else "pid"
    return [name, LAWS[name][1]]


LOOP_CALLS = {
    "setpoint=": (lambda rig: bound(setattr, rig.loop, "setpoint", 0.7), (running, ramping)),
    "ramp": (lambda rig: bound(rig.loop.ramp, 0.7, 0.3), (running, ramping)),
    "manual(u)": (lambda rig: bound(rig.loop.manual, -0.5), MODES),
    "manual()": (lambda rig: rig.loop.manual, MODES),
    "automatic": (lambda rig: rig.loop.automatic, MODES),
    "stop": (lambda rig: rig.loop.stop, MODES),
    "start": (lambda rig: rig.loop.start, (running, stopped)),
    "serve": (lambda rig: bound(rig.loop.serve, until=0), (running, just_started, just_started_in_manual)),
    **{
        name: (lambda rig, name=name: bound(getattr, rig.loop, name), (ramping,))
        for name in ("error", "periods", "u", "y", "setpoint")
    },
    "STOP": (lambda rig: rig.command(protocol.STOP), MODES),
    "HOLD": (lambda rig: rig.command(protocol.HOLD, counts(-0.5)), MODES),
    "FREEZE": (lambda rig: rig.command(protocol.FREEZE), MODES),
    "TEST": (lambda rig: rig.command(protocol.TEST, counts(-0.5)), MODES),
    "RESTORE": (lambda rig: rig.command(protocol.RESTORE), (in_a_step_test,)),
    "AUTOMATIC": (lambda rig: rig.command(protocol.AUTOMATIC), MODES),
    "AIM": (lambda rig: rig.command(protocol.AIM, to_counts(0.7, UNITS["y_range"])), (running, ramping)),
    "CHANGE-law": (
        lambda rig: rig.command(protocol.CHANGE, 0, another_law(rig)),
        (running, just_limited, in_manual),
    ),
}
LAW_CALLS = {
    "CHANGE-gains": (
        lambda rig: rig.command(protocol.CHANGE, 0, [rig.name, rig.keywords | rig.gains]),
        (running,),
    ),
    "retune": (lambda rig: bound(rig.law.retune, **rig.gains), (running,)),
    "adopt": (lambda rig: bound(rig.law.adopt, rig.build(**rig.gains)), (*PENDING, y_just_crossed)),
    "limit": (lambda rig: bound(rig.limit, 0.8, 1.2), PENDING),
    "feed": (lambda rig: bound(rig.law.feed, -0.4), PENDING),
    "reset()": (lambda rig: rig.law.reset, (running,)),
    "reset(u)": (lambda rig: bound(rig.law.reset, -0.5), (running, setpoint_just_stepped, just_limited)),
    "resume": (lambda rig: bound(rig.law.resume, counts(-0.5), False), (running, setpoint_just_stepped)),
    "terms": (lambda rig: rig.law.terms, (running, setpoint_just_stepped)),
}
CALLS = LOOP_CALLS | LAW_CALLS
# A reset holds its u while it clears the law, and `serve` restarts a loop that has yet to take a sample.
ON_THE_WAY = {"reset()": 0, "resume": -0.5, "serve": SAFE}


class Trial:
    """One call in one situation. `order` says where the samples fall: see `before`, `at` and the rest."""

    def __init__(self, bench, law, call, situation, order, fault=None):
        self.rig = rig = Rig(bench, law, served=call != "serve")
        situation(rig)
        act = CALLS[call][0](rig)
        if fault:
            fault(rig)
        self.limits_before, self.first, self.first_write = rig.limits, len(rig.levels), len(bench.written)
        self.level_before, self.first_read, self.where = bench.written[-1], len(bench.read_at), order.__name__

        def caught():
            try:
                return act()
            except (OSError, steadyloop.Tripped) as error:
                return type(error)

        self.result = order(self, caught)
        rig.note_attributes()
        self.returned = len(bench.written)

    def run_on(self):
        """A small step of the setpoint, halfway, shows which gains are in force."""
        rig = self.rig
        rig.sample(AFTER // 2)
        self.setpoint = rig.loop.setpoint
        rig.loop.setpoint += 0.03
        rig.sample(AFTER // 2)
        self.levels, self.writes = rig.levels[self.first :], rig.bench.written[self.first_write :]
        return self


def before(samples=1):
    def sample_first(trial, act):
        trial.rig.sample(samples)
        return act()

    return sample_first


def after(samples=1):
    def call_first(trial, act):
        result = act()
        trial.rig.sample(samples)
        return result

    return call_first


def at(boundary):
    def interrupted(trial, act):
        passed = count()

        def visit(frame):
            if next(passed) < boundary:
                return False
            trial.where = f"a sample before bytecode {boundary}, at {interrupts.place(frame)}"
            trial.rig.note_attributes()
            trial.rig.sample()
            return True

        result = interrupts.traced(act, visit)
        assert next(passed) > boundary
        return result

    return interrupted


def throughout(trial, act):
    """A sample before every bytecode, but for those of constructors and most of viper's."""
    passed = count()

    def visit(frame):
        # Viper is far faster than bytecode: no timer fires twice while `_clear` sets one word.
        if frame.f_code is _clear.__code__ and next(passed) % 37:
            return
        if not interrupts.is_constructing(frame) or not next(passed) % 500:
            trial.rig.sample()

    return interrupts.traced(act, visit)


def switching_late(trial, act):
    """A schedule keeps to its point while it takes new gains, so a switch may come a sample late."""
    trial.rig.law.w[ASKED] = 1
    return before()(trial, act)


def restarting(trial, act):
    """`serve` restarts a loop that had taken no sample when it looked."""
    trial.rig.sample()
    trial.rig.loop.stop()
    trial.rig.loop.start()
    return act()


def boundaries(bench, law, call, situation, most, fault=None):
    """Each boundary at which a sample can make a difference, or `most` of them; and a few in constructors.

    The choice is seeded. It takes one from each line of source before a second from any.
    """
    lines, private, passed = {}, [], count()

    def visit(frame):
        boundary = next(passed)
        if boundary and interrupts.is_local(frame):
            return
        if interrupts.is_constructing(frame):
            private.append(boundary)
        else:
            lines.setdefault((frame.f_code, frame.f_lineno), []).append(boundary)

    Trial(bench, law, call, situation, lambda _, act: interrupts.traced(act, visit), fault).rig.loop.stop()
    assert lines
    random = Random(f"{law} {call} {situation.__name__}")
    ranked = [
        (rank + random.random(), boundary)
        for line in lines.values()
        for rank, boundary in enumerate(random.sample(line, len(line)))
    ]
    chosen = [boundary for _, boundary in sorted(ranked)[:most]]
    return sorted(chosen + random.sample(private, min(CONSTRUCTOR_TRIALS, len(private))))


def check_health(trial, call):
    """What holds wherever the samples fall. It ends with a trip."""
    rig, loop, bench = trial.rig, trial.rig.loop, trial.rig.bench
    assert (loop.error, bench.printed) == (None, [])

    low, high = map(counts, rig.limits)
    lowest, highest = min(low, counts(trial.limits_before[0])), max(high, counts(trial.limits_before[1]))
    assert all(lowest <= u <= highest or u in (counts(SAFE), trial.level_before) for u in trial.writes)
    assert all(low <= u <= high or u == counts(SAFE) for u in bench.written[trial.returned :])
    near, near_low, near_high = rig.guard.w[guard_words.NEAR : guard_words.NEAR_HIGH + 1]
    assert (near_low - near, near_high + near) == (low, high)

    for part, names in rig.attributes.items():
        assert set(vars(part)) == names, f"{type(part).__name__} gained an attribute while the loop ran"

    if call in ("stop", "STOP"):
        assert set(trial.writes[trial.writes.index(counts(SAFE)) :]) == {counts(SAFE)}
        assert counts(SAFE) in bench.written[trial.first_write : trial.returned]
        loop.stop()
        check_restart(rig)

    rig.y = 1.95
    rig.sample(PATIENCE - 1)
    assert loop.running
    rig.sample()
    assert isinstance(loop.error, steadyloop.Tripped) and rig.levels[-1] == counts(SAFE)


def check_restart(rig):
    rig.y = 0.5
    rig.loop.start()
    rig.sample()
    assert rig.loop.running
    if rig.loop._held() >= 0:
        assert rig.levels[-1] == counts(SAFE), "a restart gave a stale manual output"


def check_near(trial, serial, call):
    """Each output is near those of the serial orders, at that sample or the one before or after."""
    for k, u in enumerate(trial.levels):
        around = [u for each in serial for u in [each.level_before, *each.levels][k : k + 3]]
        if k < 2 and call in ON_THE_WAY:
            around.append(counts(ON_THE_WAY[call]))
        assert min(around) - NEAR <= u <= max(around) + NEAR, f"sample {k}: u is {u}, and not near {around}"


def explained(check, trial, situation, *arguments):
    try:
        check(trial, *arguments)
    except AssertionError as error:
        error.add_note(f"With the loop {situation.__name__.replace('_', ' ')}, and {trial.where}.")
        raise
    finally:
        trial.rig.loop.stop()


def check_one_sample(trial, serial, call):
    assert trial.result in [each.result for each in serial]
    if call != "ramp":  # A new ramp may start from either of two points on the old one.
        assert trial.setpoint in [each.setpoint for each in serial]
    check_near(trial, serial, call)
    check_health(trial, call)


def sweep(bench, law, call, situation, most=None):
    orders = [before(), after()]
    if (LAWS[law][0], call, situation) == ("schedule", "adopt", setpoint_just_stepped):
        orders.append(switching_late)
    if (call, situation) == ("serve", just_started):
        orders.append(restarting)
    serial = []
    for order in orders:
        serial.append(Trial(bench, law, call, situation, order).run_on())
        explained(check_health, serial[-1], situation, call)
    for boundary in boundaries(bench, law, call, situation, most):
        trial = Trial(bench, law, call, situation, at(boundary)).run_on()
        explained(check_one_sample, trial, situation, serial, call)


@pytest.mark.parametrize("call", LOOP_CALLS)
def test_a_sample_inside_a_call_on_the_loop_makes_no_bump(bench, call):
    situations, random = CALLS[call][1], Random(call)
    for situation in situations:
        sweep(bench, "pid", call, situation, most=30)
    for law in random.sample(list(LAWS), 4):
        sweep(bench, law, call, random.choice(situations), most=3)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("call", LAW_CALLS)
def test_a_sample_inside_a_call_on_the_law_makes_no_bump(bench, call, law):
    situations = CALLS[call][1]
    for situation in Random(call + law).sample(situations, min(len(situations), 2)):
        sweep(bench, law, call, situation, most=4)


@pytest.mark.parametrize(
    ("law", "call", "situation"),
    [
        pytest.param("pid-slew", "adopt", setpoint_just_stepped, id="new gains take the state of one sample"),
        pytest.param("rtda", "adopt", just_handed_back, id="new gains take a delay line that has just begun"),
        pytest.param("two-dof", "adopt", running, id="new gains lose no sample of the delay line"),
        pytest.param("schedule-by-y", "adopt", y_just_crossed, id="a switch brings no old gains back"),
        pytest.param("schedule-two-dof", "adopt", just_started, id="a schedule's first sample is no bump"),
        pytest.param("rtda", "resume", setpoint_just_stepped, id="a half-cleared model drives no output"),
        pytest.param("two-dof", "reset(u)", just_limited, id="a reset leaves no derivative kick"),
        pytest.param("pid", "terms", setpoint_just_stepped, id="the terms are those of one sample"),
    ],
)
def test_the_narrowest_hand_overs_are_bumpless(bench, law, call, situation):
    sweep(bench, law, call, situation, most=70)


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("call", CALLS)
def test_a_sample_at_any_boundary_of_any_call_makes_no_bump(bench, call, law):
    for situation in CALLS[call][1]:
        sweep(bench, law, call, situation)


# The sample inside the call is the one that stops the loop.


def too_hot(rig):
    rig.y = 1.95
    rig.sample(PATIENCE - 1)


def sensor_fails(rig):
    rig.fault = OSError("no answer")  # for one sample


def check_trip(trial, call):
    rig, loop = trial.rig, trial.rig.loop
    if call in ("stop", "serve") and len(rig.bench.read_at) == trial.first_read:
        return  # The call had stopped the loop, so no sample met the fault.
    rig.sample(2)
    writes = rig.bench.written[trial.first_write :]
    assert set(writes) == {counts(SAFE)}, "the output left its safe value after a trip"
    assert loop.error and not loop.running, "the loop forgot its trip"
    if call != "manual(u)":  # On a loop that has stopped, that call chooses the output of the next start.
        assert counts(loop.u) == counts(SAFE)
        check_restart(rig)


def sweep_trips(bench, law, call, situation, fault, most=None):
    explained(check_trip, Trial(bench, law, call, situation, before(), fault), situation, call)
    for boundary in boundaries(bench, law, call, situation, most, fault):
        explained(check_trip, Trial(bench, law, call, situation, at(boundary), fault), situation, call)


# After a trip, `start` is meant to run the loop again.
TRIPS = [
    pytest.param(call, situation, id=f"{call}-{situation.__name__}")
    for call in CALLS
    if call != "start"
    for situation in CALLS[call][1]
    if call in LOOP_CALLS or situation is running
]


def faults(situation):
    """The guard cannot trip at a loop's first sample."""
    return [sensor_fails] if situation in (just_started, just_started_in_manual) else [too_hot, sensor_fails]


@pytest.mark.parametrize(("call", "situation"), TRIPS)
def test_a_trip_inside_a_call_leaves_the_output_safe(bench, call, situation):
    law, most = Random(call + situation.__name__).choice(list(LAWS)), 200 if call == "serve" else 25
    sweep_trips(bench, law, call, situation, faults(situation)[0], most)


@pytest.mark.slow
@pytest.mark.parametrize(("call", "situation"), TRIPS)
def test_a_trip_or_an_error_at_any_boundary_leaves_the_output_safe(bench, call, situation):
    for law in ("pid", "schedule-rtda"):
        for fault in faults(situation):
            sweep_trips(bench, law, call, situation, fault)


def test_a_limit_that_moves_does_not_put_off_a_stall_trip(bench):
    def samples_to_trip(order):
        rig = Rig(bench, "pid", stall=(0.2, 20 * UNITS["dt"]))
        rig.limit(-1.0, 0.3)
        rig.loop.setpoint = 1.5
        rig.sample(12)
        order(SimpleNamespace(rig=rig), bound(rig.limit, -1.0, 0.1))
        while rig.loop.running and len(rig.levels) < 99:
            rig.sample()
        assert "stalled" in str(rig.loop.error)
        return len(rig.levels)

    passed = count()
    samples_to_trip(lambda _, act: interrupts.traced(act, lambda _: next(passed) < 0))
    due = samples_to_trip(before())
    # The guard may hear of the limit a sample after the law. That one winds its clock back by two.
    assert all(due <= samples_to_trip(at(boundary)) <= due + 3 for boundary in range(next(passed)))


# A fast loop takes many samples inside one call.


def sweep_throughout(bench, law, call):
    """The loop is at rest, so the outputs lie between those of all the samples before the call and after."""
    situation = at_rest_in_manual if call.lower() == "automatic" else at_rest
    trial = Trial(bench, law, call, situation, throughout)
    samples = len(trial.rig.levels) - trial.first
    trial.run_on()
    try:
        check_health(trial, call)
    finally:
        trial.rig.loop.stop()
    serial = []
    for order in (before(samples), after(samples)):
        serial.append(Trial(bench, law, call, situation, order).run_on())
        serial[-1].rig.loop.stop()
    spanned = [u for each in serial for u in [each.level_before, *each.levels]]
    if call in ON_THE_WAY:
        spanned.append(counts(ON_THE_WAY[call]))
    assert min(spanned) - NEAR <= min(trial.levels) and max(trial.levels) <= max(spanned) + NEAR
    ends = [each.levels[-1] for each in serial]
    assert min(ends) - NEAR <= trial.levels[-1] <= max(ends) + NEAR


@pytest.mark.parametrize("call", CALLS)
def test_a_sample_at_every_bytecode_of_a_call_makes_no_bump(bench, call):
    sweep_throughout(bench, Random(call).choice(list(LAWS)), call)


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("call", CALLS)
def test_a_sample_at_every_bytecode_makes_no_bump_under_any_law(bench, call, law):
    sweep_throughout(bench, law, call)
