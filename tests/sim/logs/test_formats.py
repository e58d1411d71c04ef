"""Logs of other tools, as they were saved."""

import json
import re

import numpy as np
import pytest
from pytest import approx
from scipy.io import savemat

from steadyloop_sim import InputError
from steadyloop_sim.identify import fit, read_log
from support.scenarios import CASES

T = np.arange(20) * 0.5
U = np.where(T < 2, 0.0, 50.0)
Y = np.round(20 - 30 * np.expm1(-np.maximum(T - 2, 0) / 3), 2)
ROWS = list(zip(T.tolist(), U.tolist(), Y.tolist(), strict=True))


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "log").write_text(text, encoding="utf-8")
        return read_log(tmp_path / "log", **options)

    return read


def assert_whole(log):
    np.testing.assert_allclose([log.t, log.u, log.y], [T, U, Y], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "input", "output"),
    [
        ("printer-serial.log", "hotend.pwm [@]", "hotend.temp (°C) [T]"),
        ("home-history.csv", "number.heater_power", "sensor.box_temperature"),
        ("teleplot.txt", "pwm", "temp"),
        ("sysid.json", "command (V) [voltage]", "velocity"),
        ("step.mat", "u", "y"),
        ("two-channels.lvm", "Chan 0 (V)", "Chan 1 (V)"),
    ],
)
def test_each_gives_the_plant_with_no_options(name, input, output):
    found = fit(read_log(CASES / name))
    assert found.model.parameters == approx({"gain": 2, "tau": 60, "delay": 5}, rel=0.01)
    assert (found.log.columns["input"], found.log.columns["output"], found.warnings) == (input, output, [])


def marlin(t, u, y, hotend):
    seconds = (86395 + t) % 86400
    clock = f"{seconds // 3600:02.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60:06.3f}"
    return (
        f"{clock} T:{21 + hotend * t:.2f} /0.00 B:{y} /60.00 @:{hotend * t:.0f} B@:{u:.0f} W:?\necho:busy\n"
    )


def test_marlins_bed_is_taken_if_only_it_is_driven_and_the_clock_passes_midnight(read):
    assert_whole(read("".join(marlin(*row, hotend=0) for row in ROWS)))


def test_of_two_driven_heaters_the_user_chooses_by_marlins_own_words(read):
    text = "".join(marlin(*row, hotend=9) for row in ROWS)
    with pytest.raises(InputError, match=r"cannot tell which column(.|\n)*hotend.pwm \[@\]"):
        read(text)
    assert_whole(read(text, output="B"))
    assert_whole(read(text, input="B@"))


def test_home_assistants_switch_is_an_input_and_two_temperatures_need_a_choice(read):
    text = "entity_id,state,last_changed\n"
    text += "switch.heater,off,2025-01-05T10:00:00Z\nswitch.heater,on,2025-01-05T10:00:02Z\n"
    text += "sensor.box_temperature,unavailable,2025-01-05T10:00:03.1Z\n"
    text += "".join(f"sensor.box_temperature,{y},2025-01-05T10:00:{t:06.3f}Z\n" for t, _, y in ROWS)
    log = read(text)
    np.testing.assert_allclose([log.t, 50 * log.u, log.y], [T, U, Y], atol=1e-6)
    with pytest.raises(InputError, match="choose with --output"):
        read(
            text
            + "".join(f"sensor.attic_temperature,{y / 2},2025-01-05T10:00:{t:06.3f}Z\n" for t, _, y in ROWS)
        )


def test_home_assistants_file_may_have_been_through_a_spreadsheet(read):
    text = (CASES / "home-history.csv").read_text(encoding="utf-8")
    again = re.sub(r"(?<=;)(\d+)\.(\d);", r"\1,\2;", text.replace(",", ";")).replace("entity_id", "Entity ID")
    given, found = read(text), read(f"History\n{again};;\n")
    np.testing.assert_array_equal([found.t, found.u, found.y], [given.t, given.u, given.y])


def test_teleplot_has_units_flags_several_points_to_a_line_and_other_messages(read):
    points = ";".join(f"{1000 * t}:{y}" for t, _, y in ROWS)
    text = "boot\n>:a log\n>state:on|t\n>path:1:2|xy\n" + f">temp,left:{points}§°C|np\n"
    log = read(text + "".join(f">pwm:{1000 * t}:{u}\n" for t, u, _ in ROWS))
    assert_whole(log)
    assert log.columns["output"] == "temp (°C)"
    assert_whole(read("".join(f">pwm:{u}\n>temp:{y}\n" for _, u, y in ROWS), dt=0.5))


def test_labview_may_have_no_time_column_and_decimal_commas(read):
    head = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\nX_Columns\tNo\n"
    head += "***End_of_Header***\t\n\t\n"
    head += (
        "Channels\t2\t\t\nY_Unit_Label\t%\tK\t\nX0\t0\t0\t\nDelta_X\t0,5\t0,5\t\n***End_of_Header***\t\t\t\n"
    )
    rows = "".join(f"\t{u}\t{y}\n".replace(".", ",") for _, u, y in ROWS)
    log = read(f"{head}X_Value\tHeater\tTemperature\tComment\n{rows}")
    assert_whole(log)
    assert (log.columns["input"], log.columns["output"]) == ("Heater (%)", "Temperature (K)")


def test_sysids_test_starts_from_rest_and_the_user_chooses_position_or_velocity(read):
    rows = [[100 + t, 7.0, t * y, y] for t, _, y in ROWS[4:]]
    text = json.dumps({"sysid": True, "slow-forward": [[t, t, t, t] for t in T], "fast-forward": rows})
    with pytest.raises(InputError, match="choose with --output"):
        read(text)
    log = read(text, output="velocity")
    assert (log.u[:2].tolist(), log.y[1:]) == ([0, 7], approx(Y[4:]))
    assert read(text, output="velocity", input="voltage", sheet="slow-forward").u == approx(T)


@pytest.mark.parametrize(
    "variables",
    [
        {"data": np.column_stack([T, U, Y]), "note": "text"},
        {"run": {"time": T, "pwm": U, "temp": Y, "kp": 2.0}},
    ],
)
def test_a_mat_file_may_hold_a_matrix_or_a_struct(tmp_path, variables):
    savemat(tmp_path / "log.mat", variables)
    assert_whole(read_log(tmp_path / "log.mat", time=1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"sysid": true, "fast-forward": [[0, 1', "this SysId file is damaged"),
        ('{"sysid": true, "fast-forward": [[0, 1, 2]]}', "has 3 numbers"),
        ("entity_id,state,last_changed\nsensor.a,1,noon\n", "row 2 has 'noon'"),
        ("LabVIEW Measurement\t\n", "this LabVIEW file is damaged"),
        ("MATLAB 5.0 MAT-file", "not a readable MAT-file"),
        ("WPILOG\x00\x01", "binary log"),
    ],
)
def test_a_damaged_file_is_refused_by_its_formats_name(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
