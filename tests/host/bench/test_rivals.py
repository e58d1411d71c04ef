"""The rivals compute what the laws compute, and the inputs exercise them."""

import ast
import inspect
import math
import sys
import textwrap

import pytest
import simple_pid

import steadyloop
from steadyloop import from_counts
from steadyloop_host.bench import stopwatch, subjects
from steadyloop_host.bench.script import DESIGNS, LAW_SAMPLES, SAMPLES, TENFOLD
from steadyloop_sim.laws.record import DEAD_SAMPLES, DT, U_RANGE, Y_RANGE
from steadyloop_sim.laws.rtda import HORIZON
from support.laws import WRAPPING
from support.oracles import Lags

UNITS = {"dt": DT, "y_range": Y_RANGE, "u_range": U_RANGE}
CLOSE = 0.002 * (U_RANGE[1] - U_RANGE[0])
FLOATS = {
    one.name: one for one in (*subjects.choose([]), subjects.simpson(10)) if one.kind in ("float", "simpson")
}


def ours(law, designs=DESIGNS):
    return steadyloop.law_class(law)(**designs[law], **UNITS)


def as_sent(subject):
    """The rival, from the very source that the board gets."""
    names = {}
    exec(subject.definition, names)
    return eval(subject.make, names)


def test_every_law_has_a_design_and_a_float_version():
    laws = [row[0] for row in steadyloop.LAWS]
    assert list(DESIGNS) == laws
    assert {one.law for one in FLOATS.values()} == set(laws)


@pytest.mark.parametrize("name", FLOATS)
def test_a_float_version_gives_the_laws_outputs_on_the_timed_inputs(name):
    law, rival = ours(FLOATS[name].law), as_sent(FLOATS[name])
    for r, y, _ in SAMPLES:
        expected = from_counts(law.step(r, y), U_RANGE)
        assert rival.step(from_counts(r, Y_RANGE), from_counts(y, Y_RANGE)) == pytest.approx(
            expected, abs=CLOSE
        )


@pytest.mark.parametrize("name", FLOATS)
def test_a_float_version_closes_the_same_loop(name):
    def loop(update):
        plant, ys = Lags(2.0, (1.0, 0.2), 0.05, DT), []
        for r in [3.3] * 150 + [5.0] * 150 + [1.2] * 150:
            ys.append(2.5 + plant.y)
            plant.advance(update(r, min(max(ys[-1], 0), 6)))
        return ys

    assert loop(as_sent(FLOATS[name]).step) == pytest.approx(loop(ours(FLOATS[name].law).update), abs=0.01)


def test_the_integrated_erf_is_as_exact_as_it_claims():
    shape = as_sent(subjects.simpson(10)).shape
    assert max(abs(shape(k / 50) - math.erf(k / 50)) for k in range(400)) < 1e-4


def test_simple_pid_is_the_installed_package_and_follows_the_setpoint():
    rival = next(one for one in subjects.choose(["pid"]) if one.kind == "rival")
    start, rows = stopwatch.of_simple_pid(lambda: as_sent(rival), SAMPLES, 6 / 65535, DT)
    step, found = start(), []
    stopwatch.play(lambda y, dt: found.append(step(y, dt)), rows, [0] * len(rows), int)

    gains = DESIGNS["pid"]
    real = simple_pid.PID(gains["kp"], gains["ki"], gains["kd"], sample_time=None, output_limits=U_RANGE)
    for (r, y, _), u in zip(SAMPLES, found, strict=True):
        real.setpoint = from_counts(r, Y_RANGE)
        assert u == pytest.approx(real(from_counts(y, Y_RANGE), DT))


@pytest.mark.parametrize("law", DESIGNS)
def test_the_inputs_settle_each_law_and_saturate_it_both_ways(law):
    step = ours(law).step
    seen = [(abs(r - y), step(r, y)) for r, y, _ in SAMPLES]
    assert any(u <= 1 for _, u in seen)
    assert any(u >= 65534 for _, u in seen)
    assert any(error < 5 and 1000 < u < 64_000 for error, u in seen)
    assert any(error > 4000 and 1000 < u < 64_000 for error, u in seen)


@pytest.mark.parametrize("law", DESIGNS)
def test_the_rows_run_nearly_every_line_of_each_kernel(law):
    """Those of the extras in a law that uses them. The rest is for other options, and gains near overflow."""
    wrap = {"wrap": True} if law in WRAPPING else {}
    extras = steadyloop.law_class(law)(**DESIGNS[law], **UNITS, slew=5.0, deadband=0.01, **wrap)
    extras.limit(-1.5, 1.5)
    extras.feed(0.5)
    code, ran = type(extras).step.__code__, set()
    cues = {"resume": stopwatch.RESUME, "adopt": stopwatch.ADOPT}

    def trace(frame, event, _):
        if frame.f_code is code:
            ran.add(frame.f_lineno - code.co_firstlineno + 1)
            return trace
        return None

    for built in (ours(law), extras):
        start, rows = stopwatch.of_law(built, [(r, y, cues.get(after, 0)) for r, y, after in LAW_SAMPLES])
        step, before = start(), sys.gettrace()
        sys.settrace(trace)
        try:
            stopwatch.play(step, rows, [0] * len(rows), int)
        finally:
            sys.settrace(before)
    tree = ast.parse(textwrap.dedent(inspect.getsource(code)))
    lines = {node.lineno for node in ast.walk(tree) if isinstance(node, ast.stmt)}
    assert len(lines & ran) >= 0.75 * len(lines)


def test_the_adopt_cue_leaves_a_law_as_adopt_does():
    law = ours("pid")
    law.step(30_000, 29_000)
    law.adopt(steadyloop.PID(**{**DESIGNS["pid"], "ki": 0.3}, **UNITS))
    assert law.w[0] == stopwatch.RETUNED


def test_tenfold_is_ten_times_the_horizon_and_the_dead_time():
    def horizon(design):
        return round(1 - design["tau"] * math.log(1 - design["theta_a"]) / DT)

    assert (horizon(DESIGNS["rtda"]), horizon(TENFOLD["rtda"])) == (HORIZON, 10 * HORIZON)
    for law in TENFOLD:
        assert len(ours(law, TENFOLD).w) - len(ours(law).w) == 9 * DEAD_SAMPLES
    assert len(SAMPLES) > 10 * DEAD_SAMPLES  # so the long line fills and wraps
