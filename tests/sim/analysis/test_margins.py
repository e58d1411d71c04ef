"""`margins`, against python-control and against the integer laws themselves."""

import math

import control
import numpy as np
import pytest

from steadyloop import PID
from steadyloop_sim import InputError, Scenario, load_scenario, simulate
from steadyloop_sim.analysis.margins import margins
from support.scenarios import ratio

RANGES = {"y_range": [-2, 3], "u_range": [-10, 10]}
LAG = {"type": "lags", "taus": [2, 0.5], "delay": 1}


def loop(plant=LAG, dt=0.05, law="pid", **gains):
    events = [{"t": 0, "setpoint": 0.5}]
    controller = {"law": law, **(gains or {"kp": 1, "ki": 0.4, "kd": 0.4}), **RANGES}
    return Scenario(dt=dt, duration=4000 * dt, plant=plant, controller=controller, events=events)


def reference(num, den, delay, dt, kp, ki=0, kd=0):
    """The sampled law and the loop, as state-space systems."""
    z = control.tf([1, 0], [1], dt)
    law = control.ss([], [], [], kp, dt)
    if ki:
        law += control.ss(ki * dt / 2 * (z + 1) / (z - 1))
    if kd:
        pole = math.exp(-dt / (kd / kp / 10))
        law += control.ss(kd * (1 - pole) / dt * (z - 1) / (z - pole))
    plant = control.c2d(control.ss(control.tf(num, den)), dt) * control.ss(z ** -round(delay / dt))
    return law, law * plant


PID_LOOPS = {
    "two lags": ([1], [1, 2.5, 1], 1, 0.05, (1, 0.4, 0.4)),
    "reverse action": ([-3], [20, 1], 1, 0.1, (-2, -0.3, 0)),
    "delay-dominant": ([1], [0.5, 1], 4, 0.1, (0.2, 0.12, 0.02)),
    "integrating": ([0.02], [5, 1, 0], 3, 0.5, (4, 0.08, 10)),
    "ringing": ([1], [1, 0.02, 1], 0.1, 0.05, (0.5, 0.3, 1)),
    "inverse": ([-3, 1], [10, 7, 1], 0, 0.05, (1.9255, 0.26285, 2.4557)),
    "unstable": ([1], [1, -1], 0.2, 0.02, (2.5, 0.8, 0.15)),
    "unstable under P": ([1], [1, -1], 0.2, 0.02, (2.5, 0, 0)),
    "coarse sampling": ([1], [1, 1], 0, 0.5, (2, 1, 0)),
}


@pytest.mark.parametrize("name", PID_LOOPS)
def test_the_figures_are_python_controls_to_one_per_cent(name):
    num, den, delay, dt, gains = PID_LOOPS[name]
    scenario = loop(ratio(num, den, delay), dt, **dict(zip(("kp", "ki", "kd"), gains, strict=True)))
    ours = margins(scenario.replace(sensor={"noise": 0.002, "bits": 10}))

    law, open_loop = reference(num, den, delay, dt, *gains)
    w = np.geomspace(1e-4, math.pi, 3000) / dt
    response = open_loop(np.exp(1j * w * dt))
    factors, phases, _, _, crossovers, _ = control.stability_margins(control.frd(response, w), returnall=True)
    factors = [
        *factors,
        *(1 / abs(end) for end in response[[0, -1]] if abs(np.angle(-end)) < 0.005 and abs(end) < 1e3),
    ]
    closed = control.feedback(control.ss([], [], [], 1, dt), open_loop)
    noise = np.linalg.norm(control.forced_response(law * closed, U=np.eye(1, 4000)[0]).outputs)

    assert ours.stable and abs(closed.poles()).max() < 1 and not ours.small_signal
    assert ours.ms == pytest.approx(1 / abs(1 + response).min(), rel=0.01)
    assert ours.gain_margin == pytest.approx(min(k for k in factors if k > 1), rel=0.01)
    assert (ours.lower_gain_margin or 0) == pytest.approx(max([0, *(k for k in factors if k < 1)]), rel=0.01)
    assert ours.phase_margin == pytest.approx(min(abs(phases)), rel=0.01)
    assert ours.delay_margin == pytest.approx(min(np.radians(phases % 360) / crossovers), rel=0.01)
    assert ours.u_noise == pytest.approx(noise * math.hypot(0.002, 5 / 1023 / 12**0.5) / 20 * 100, rel=0.01)


def test_stability_agrees_with_the_closed_loops_poles_for_any_gains():
    chance, verdicts = np.random.default_rng(0), []
    for num, den, delay, dt, gains in PID_LOOPS.values():
        for _ in range(8):
            kp, ki, kd = np.array(gains) * 10 ** chance.uniform(-1, 1, 3)
            poles = control.feedback(reference(num, den, delay, dt, kp, ki, kd)[1]).poles()
            verdicts.append(margins(loop(ratio(num, den, delay), dt, kp=kp, ki=ki, kd=kd)).stable)
            assert verdicts[-1] == (abs(poles).max() < 1)
    assert 15 < sum(verdicts) < len(verdicts) - 15


MODEL = {"gain": 1, "delay": 1}
LAWS = {
    "pid": {"kp": 1, "ki": 0.4, "kd": 0.4},
    "npid-jin": {"kp": 1, "ki": 0.4, "kd": 0.4, "tf": 0.2, "width": 5},
    "npid": {"a1": 1, "a2": 0.2, "b": 0.4, "c1": 0.6, "c2": 0.1, "n": 5},
    "npid-korkmaz": {"a1": 1, "a2": 0.05, "b": 0.4, "c1": 0.3, "c2": 0, "scale": 20},
    "chen": {"m": 0.2, "eta": 2},
    "rtda": {**MODEL, "tau": 2.3, "theta_r": 0.95, "theta_t": 0.9, "theta_d": 0.1, "theta_a": 0.4},
    "two-dof": {**MODEL, "taus": [2, 0.5], "tracking": [0.5, 0.2, 0], "rejection": [1, 0.4, 0.4]},
    "schedule": {"base": "pid", "ki": 0.4, "points": [{"at": 0, "kp": 1}, {"at": 2.5, "kp": 0.1}]},
}


def grows(scenario, setpoint=0.0, kick=0.02):
    """Whether a small kick to the loop at rest is bigger at the end of the run than soon after it."""
    steps, dt = scenario.steps, scenario.dt
    events = [
        {"t": 0, "setpoint": setpoint},
        {"t": steps // 10 * dt, "load": kick},
        {"t": (steps // 10 + 20) * dt, "load": 0},
    ]
    run = simulate(scenario.replace(events=events))
    return bool(run.stopped) or np.ptp(run.y[-steps // 8 :]) > np.ptp(
        run.y[steps // 5 : steps // 5 + steps // 8]
    )


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
def test_the_integer_law_oscillates_just_past_each_margin_and_not_just_inside(law):
    scenario = loop(law=law, **LAWS[law]).replace(events=[])
    found = margins(scenario)
    for share, unstable in ((0.97, False), (1.03, True)):
        assert grows(scenario.with_plant(gain=share * found.gain_margin)) == unstable
        assert grows(scenario.with_plant(delay=1 + share * found.delay_margin), kick=0.1) == unstable


def test_an_unstable_plant_is_lost_just_below_its_lower_gain_margin():
    scenario = loop(ratio([1], [1, -1], 0.2), 0.02, kp=2.5, ki=0.8).replace(events=[])
    least = margins(scenario).lower_gain_margin
    assert [grows(scenario.with_plant(num=[share * least])) for share in (0.97, 1.03)] == [True, False]


@pytest.mark.parametrize("law", LAWS)
def test_the_noise_on_u_is_what_the_integer_law_shows_at_rest(law):
    scenario = loop(law=law, **LAWS[law]).replace(events=[], sensor={"noise": 0.006, "bits": 9})
    assert margins(scenario).u_noise == pytest.approx(100 * simulate(scenario).u[200:].std() / 20, rel=0.05)


def test_the_reactor_is_linearised_at_its_unstable_equilibrium_and_again_after_the_upset():
    scenario = load_scenario("cstr")
    found = margins(scenario)
    assert found.small_signal and found.stable and 0 < found.lower_gain_margin < 1
    assert [(point.t, point.setpoint) for point in found.points] == [(0, 2.75), (10, 2.75)]
    u = simulate(scenario).u
    assert [point.u for point in found.points] == pytest.approx(
        [u[900:1000].mean(), u[-100:].mean()], abs=0.01
    )

    at_rest = scenario.with_plant(x0=[0.447, 2.75]).replace(
        controller={"law": "pid", "kp": 20, "ki": 10, "y_range": [0, 6], "u_range": [-5, 5]},
        events=[],
        expect={},
    )
    most = margins(at_rest.with_plant(delay=0.1)).gain_margin
    for share, unstable in ((0.97, False), (1.03, True)):
        stronger = at_rest.with_plant(delay=0.1).with_controller(kp=20 * share * most, ki=10 * share * most)
        assert grows(stronger, 2.75) == unstable


def test_a_tank_is_least_robust_where_it_is_narrow():
    pi = {"law": "pid", "kp": 10, "ki": 0.2, "y_range": [0, 100], "u_range": [0, 100]}
    found = margins(load_scenario("tank").replace(controller=pi))
    assert [point.setpoint for point in found.points] == [30, 70, 50]
    assert found.gain_margin == found.points[0].gain_margin
    assert found.points[1].gain_margin / found.gain_margin == pytest.approx((70 / 30) ** 2, rel=0.01)


def test_gains_that_grow_with_the_error_are_judged_at_both_ends():
    found = margins(loop(law="npid-korkmaz", a1=1, a2=3, b=0.4, c1=0, c2=0))
    assert found.ms == pytest.approx(margins(loop(kp=1, ki=0.4)).ms)
    assert found.stable and not found.large_error.stable and "far from the setpoint" in found.cautions[0]
    milder = margins(loop(law="npid", a1=1, a2=1, b=0.4, c1=0, c2=0)).summary()
    assert milder["large_error"]["ms"] == pytest.approx(margins(loop(kp=2)).ms)


def test_events_that_change_the_plant_or_the_gains_are_operating_points_and_manual_is_not():
    events = [{"t": 5, "plant": {"gain": 2}}, {"t": 9, "manual": 0, "controller": {"kp": 50}}]
    events.append({"t": 12, "automatic": True, "controller": {"kp": 0.5}})
    found = margins(loop().replace(events=events))
    assert [point.t for point in found.points] == [0, 5, 12] and found.stable
    assert found.points[1].gain_margin == pytest.approx(found.points[0].gain_margin / 2)
    assert found.points[2].ms == pytest.approx(margins(loop(LAG | {"gain": 2}, kp=0.5, ki=0.4, kd=0.4)).ms)


def test_a_motors_angle_is_no_part_of_its_speed_loop():
    assert margins(loop({"type": "dc-motor", "output": "speed", "l": 0}, 0.01, kp=2, ki=2)).stable


def test_a_users_plant_is_linearised_where_its_setpoint_holds_it():
    def pendulum(x, torque):
        return [x[1], torque - 4 * math.sin(x[0]) - 0.5 * x[1]]

    gains = {"kp": 12, "ki": 6, "kd": 4}
    swung = loop({"type": "python", "function": pendulum, "x0": [0, 0]}, **gains).replace(
        events=[{"t": 0, "setpoint": 2.5}]
    )
    ours, by_hand = margins(swung), margins(loop(ratio([1], [1, 0.5, 4 * math.cos(2.5)]), **gains))
    assert ours.small_signal and ours.points[0].u == pytest.approx(4 * math.sin(2.5))
    for name in ("ms", "gain_margin", "lower_gain_margin", "phase_margin"):
        assert getattr(ours, name) == pytest.approx(getattr(by_hand, name), rel=1e-5)


def test_so_is_one_that_starts_empty():
    tank = {"type": "python", "function": lambda x, u: u - math.sqrt(x[0]), "delay": 0.2}
    by_hand = margins(loop(ratio([1], [1, 0.5 / math.sqrt(0.5)], 0.2)))
    assert margins(loop(tank)).ms == pytest.approx(by_hand.ms, rel=1e-5)


@pytest.mark.parametrize(
    "gains", [{"kp": 1, "ki": 0.4, "kd": 0.4}, {"kp": 1.5}, {"kp": 1, "ki": 0.1, "kd": 1, "tf": 0.7}]
)
def test_a_controller_given_as_an_object_is_measured(gains):
    known = margins(loop(**gains))
    measured = margins(loop().replace(controller=PID(**gains, dt=0.05, y_range=(-2, 3), u_range=(-10, 10))))
    for name in ("ms", "gain_margin", "phase_margin", "u_noise"):
        assert getattr(measured, name) == pytest.approx(getattr(known, name), rel=0.01)


def test_so_is_a_users_class_that_starts_at_a_limit_but_a_thermostat_has_no_margins():
    class Own:
        y_range, u_range, area = (-2, 3), (-10, 10), 0.0

        def step(self, r, y):
            self.area += 0.1 * 0.05 * (r - y)
            return int(min(max(0.25 * (r - y) + self.area, 0), 65535))

    class Thermostat(Own):
        def step(self, r, y):
            return 65535 * (y < r)

    assert margins(loop().replace(controller=Own())).ms == pytest.approx(
        margins(loop(kp=1.01, ki=0.4)).ms, rel=0.01
    )
    with pytest.raises(InputError, match="does not respond linearly to small errors"):
        margins(loop().replace(controller=Thermostat()))


def test_an_unstable_loop_has_no_margins_left_and_a_setpoint_out_of_reach_is_named():
    summary = margins(loop(kp=9)).summary()
    assert (summary["stable"], summary["ms"], summary["gain_margin"]) == (False, None, 0)
    assert not margins(loop(ratio([1], [1, 0]), kp=0)).stable
    assert "outside u_range" in margins(loop(LAG | {"gain": 0.01})).warnings[0]


@pytest.mark.parametrize("u0", [0, 0.1])
def test_of_several_steady_states_the_one_that_u_can_reach_is_taken(u0):
    def heater(x, u):
        """A cubic fitted from u = 0 to 10, which falls again on either side of that."""
        return 0.03 * u**2 - 0.001 * u**3 - x[0]

    plant = {"type": "python", "function": heater, "u0": u0}
    scenario = loop(plant, kp=2, ki=2).with_controller(u_range=[0, 10])
    found = margins(scenario.replace(events=[{"t": 0, "setpoint": 1.3}]))
    assert found.stable and found.warnings == []
    assert found.points[0].u == pytest.approx(7.622, abs=1e-3)


def test_a_setpoint_beyond_the_limits_in_force_is_named():
    events = [{"t": 0, "setpoint": 2}, {"t": 50, "setpoint": 1.5, "limits": [0, 5]}, {"t": 99, "load": 2}]
    assert margins(loop().with_controller(limits=[-1, 1]).replace(events=events)).warnings == [
        "from t = 0, y = 2 takes u = 2, outside the limits of -1 to 1",
        "from t = 99, y = 1.5 takes u = -0.5, outside the limits of 0 to 5",
    ]


@pytest.mark.parametrize("change", [{"controller": {"kp": 9}}, {"plant": {"gain": 9}}])
def test_an_event_that_makes_the_loop_unstable_is_named(change):
    scenario = loop().replace(events=[{"t": 0, "setpoint": 0.5}, {"t": 80, **change}])
    assert margins(scenario).failures == ["the loop is unstable from t = 80"]
