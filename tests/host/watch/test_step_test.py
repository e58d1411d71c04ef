"""Step tests on a served loop, and what `identify` makes of their logs."""

import json

import numpy as np
import pytest

from steadyloop_host.cli import main
from steadyloop_host.report.identified import scenario_warnings
from steadyloop_host.watch import served
from steadyloop_host.watch.chart import Chart
from steadyloop_host.watch.samples import T, U, Y
from steadyloop_host.watch.step_test import record
from steadyloop_sim import InputError, simulate
from steadyloop_sim.identify import fit, read_log
from support import screen
from support.rigs import HEATER, DesktopRig, heater

HOT_END = {
    "dt": 1.0,
    "plant": {"type": "lags", "gain": 4.31, "taus": [181], "delay": 22, "y0": 25},
    "controller": {"law": "pid", "kp": 1, "ki": 0.008, "y_range": [0, 300], "u_range": [0, 100]},
    "sensor": {"noise": 0.5, "bits": 12},
    "guard": {"y_limits": [5, 280], "stall": [2, 60]},
}
COOLER = {
    "plant": {"type": "lags", "gain": -0.5, "taus": [1.0], "delay": 3.0, "y0": 80},
    "controller": HEATER["controller"] | {"kp": -0.3, "ki": -0.2},
    "guard": {"y_limits": [5, 120]},
}


def settled_rig(monkeypatch, **tables):
    rig = DesktopRig(monkeypatch, heater(**tables))
    rig.sleep(900 * rig.plant.scenario.dt)
    return rig


@pytest.mark.parametrize(
    ("tables", "step"), [({}, (35, 55)), ({}, (60, 10)), (HOT_END, (30, 40)), (COOLER, (40, 60))]
)
def test_a_test_ends_when_y_has_settled_and_its_log_gives_the_plant(monkeypatch, tmp_path, tables, step):
    rig = settled_rig(monkeypatch, **tables)
    loop = rig.attach()
    test = record(loop, *step)
    assert (test.outcome, loop.state.mode) == ("settled", "automatic")
    plant, model = rig.plant.scenario.plant, fit(read_log(test.save(tmp_path / "step.csv"))).model
    assert (model.gain, model.tau, model.delay) == pytest.approx(
        (plant.gain, *plant.taus, plant.delay), rel=0.1
    )
    held = np.ptp(test.rows[np.isclose(test.rows[:, U], step[1], atol=0.01), T])
    assert 4 < (held - plant.delay) / plant.taus[0] < 10


def test_a_ringing_plant_is_not_taken_for_settled_at_its_first_peak(monkeypatch):
    plant = {"type": "transfer-function", "num": [1], "den": [1, 0.3, 1], "y0": 25}
    rig = settled_rig(monkeypatch, plant=plant, controller=HEATER["controller"] | {"kp": 0.05, "ki": 0.1})
    assert record(rig.attach(), 35, 50).rows[-40:, Y] == pytest.approx(75, abs=1)


def test_hold_sets_the_length_and_manual_mode_comes_back(monkeypatch):
    rig = settled_rig(monkeypatch)
    loop = rig.attach()
    loop.manual(35)
    test = record(loop, 35, 45, hold=20)
    assert np.ptp(test.rows[test.rows[:, U] > 40, T]) == pytest.approx(20, abs=0.2)
    assert (test.outcome, loop.state.mode, rig.loop.u) == ("held", "manual", pytest.approx(35, abs=0.01))


@pytest.mark.parametrize(
    "plant",
    [
        {"type": "transfer-function", "num": [0.05], "den": [1, 0], "u0": 35, "y0": 60},
        HEATER["plant"] | {"taus": [10]},
    ],
)
def test_a_test_stops_short_of_the_guards_limit(monkeypatch, plant):
    rig = settled_rig(monkeypatch, plant=plant)
    test = record(rig.attach(), 35, 100)
    rig.sleep(10)
    assert (test.outcome, rig.error) == ("limit", None)
    assert 100 < test.rows[:, Y].max() < 120


def test_an_error_in_the_callers_code_ends_the_test(monkeypatch):
    loop = settled_rig(monkeypatch).attach()
    with pytest.raises(ZeroDivisionError):
        record(loop, 35, 55, on_rows=lambda test, rows: 1 / (not test.stepped))
    assert loop.state.mode == "automatic"


def test_a_frozen_sensor_does_not_leave_the_heater_on(monkeypatch):
    rig = settled_rig(monkeypatch)
    rig.reading = lambda k, y: 26_214
    test = record(rig.attach(), 35, 50)
    assert test.outcome == "no answer"
    assert "check the sensor" in test.reason
    assert np.ptp(test.rows[:, T]) < 15


@pytest.mark.parametrize(
    ("step", "words"), [((35, 101), "TO is 101"), ((-1, 5), "FROM is -1"), ((35, 35), "larger")]
)
def test_a_bad_step_is_refused_before_anything_moves(monkeypatch, step, words):
    loop = settled_rig(monkeypatch).attach()
    with pytest.raises(InputError, match=words):
        record(loop, *step)
    assert loop.state.mode == "automatic"


@pytest.fixture
def command(monkeypatch, tmp_path, capsys):
    """Runs `record` against a rig, on which `mishap` happens a second after the step."""

    def run(mishap):
        rig = settled_rig(monkeypatch)
        monkeypatch.setattr(served, "open_port", lambda name: open(tmp_path / "port", "w"))  # noqa: SIM115
        monkeypatch.setattr(served, "Channel", lambda port: rig)
        monkeypatch.setattr("signal.signal", lambda *_: None)
        update = Chart.update

        def spy(chart, test, rows):
            update(chart, test, rows)
            if rig.written[-20:] == [rig.counts(55)] * 20:
                mishap(rig)

        monkeypatch.setattr(Chart, "update", spy)
        out = tmp_path / "step.csv"
        status = main(["record", "--board", "rig", "--step", "35", "55", "--out", str(out), "--json"])
        return status, json.loads(capsys.readouterr().out), read_log(out), rig

    return run


def interrupt(rig):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("mishap", "status", "outcome"),
    [
        (interrupt, 130, "interrupted"),
        (lambda rig: setattr(rig, "reading", lambda k, y: None), 1, "tripped"),
        (lambda rig: setattr(rig, "serving", False), 3, "lost"),
    ],
)
def test_a_test_that_is_cut_short_keeps_its_log(command, mishap, status, outcome):
    given, summary, log, rig = command(mishap)
    assert (given, summary["outcome"], summary["rows"]) == (status, outcome, len(log.t))
    assert (log.u > 50).sum() >= 18
    rig.serving = True
    rig.sleep(1)
    assert rig.loop._held() < 0


def test_the_log_on_the_disk_is_whole_after_every_poll(monkeypatch, tmp_path):
    out, phases = tmp_path / "step.csv", set()

    def compare(test, rows):
        if test.taken:
            assert out.read_text() == test.csv()
            phases.add(test.stepped)

    test = record(settled_rig(monkeypatch).attach(), 20, 55, out=out, on_rows=compare)
    assert (test.saved, test.outcome, phases) == (True, "settled", {False, True})


def test_a_test_goes_on_when_its_disk_fails_and_is_saved_at_the_end(monkeypatch, tmp_path):
    out = tmp_path / "step.csv"
    with pytest.warns(UserWarning, match="The test goes on"):
        loop = settled_rig(monkeypatch).attach()
        test = record(loop, 35, 55, out=out, on_rows=lambda *_: out.unlink(missing_ok=True))
    assert (test.saved, test.outcome, out.read_text()) == (True, "settled", test.csv())


def test_record_refuses_to_overwrite_or_to_start_a_board(tmp_path, capsys):
    (out := tmp_path / "step.csv").write_text("mine")
    assert main(["record", "--step", "1", "2", "--out", str(out)]) == 2
    assert main(["record", "--step", "1", "2", "--out", str(out), "--force", "--board", "pico-emu"]) == 2
    assert "serve --board pico-emu --plant" in capsys.readouterr().err
    assert out.read_text() == "mine"


def test_the_terminal_shows_the_test_as_it_goes(monkeypatch):
    rig = settled_rig(monkeypatch)
    rig.loop.about, rig.loop._server = {"y_unit": "\x1b[2J°C"}, None
    terminal = screen.attach(monkeypatch)
    with Chart() as chart:
        record(rig.attach(), 35, 55, on_rows=chart.update)
    assert "y has settled" in terminal.text
    assert "°C" in terminal.text
    assert "\x1b[2J" not in terminal.written
    assert sum("\u2800" < char <= "\u28ff" for char in terminal.text) > 100


@pytest.mark.parametrize(
    ("step", "near"), [((35, 55), True), ((55, 35), True), ((25, 45), True), ((5, 10), False)]
)
def test_the_scenario_from_a_log_steps_to_the_loops_own_setpoint(monkeypatch, tmp_path, step, near):
    test = record(settled_rig(monkeypatch).attach(), *step)
    found = fit(read_log(test.save(tmp_path / "step.csv")))
    run = simulate(found.scenario())
    assert (run.r[0] == 60, not scenario_warnings(found)) == (near, near)
    assert abs(run.r[0] - run.y[0]) > abs(step[1] - step[0]) / 4
    assert run.scenario.plant.u0 < step[0] + 1  # An export starts its law there.
    assert run.y[-1] == pytest.approx(run.r[0], abs=0.3)


def test_a_log_that_ends_before_the_step_says_so(monkeypatch, tmp_path):
    def interrupt(test, rows):
        if len(test.rows) > 30:
            raise KeyboardInterrupt

    test = record(settled_rig(monkeypatch).attach(), 20, 55, on_rows=interrupt)
    assert "before its step" in read_log(test.save(tmp_path / "step.csv")).warnings[0]


def test_no_test_drives_a_loop_that_has_been_stopped(monkeypatch):
    rig = settled_rig(monkeypatch)
    loop = rig.attach()
    loop.stop()
    stopped = len(rig.written)
    with pytest.raises(InputError, match="has been stopped"):
        record(loop, 35, 55)
    with pytest.raises(InputError, match="the board refused"):
        loop.test(35)
    rig.sleep(1)
    assert set(rig.written[stopped:]) == {0}
