"""`store=`: what outlives a reset, what does not, and when the file is written."""

import os
import shutil
from pathlib import Path

import pytest

from steadyloop import PID, Guard, LoopGroup, Tripped
from steadyloop.loops import store_file
from steadyloop_host.watch.served import ServedLoop
from support.board import Heater, Shaft

STORED = Path(__file__).with_name("store1")
FILE = Path("oven.json")


@pytest.fixture
def writes(monkeypatch):
    seen, write = [], store_file.write
    monkeypatch.setattr(
        store_file, "write", lambda path, settings: seen.append(path) or write(path, settings)
    )
    return seen


def boot(desk, **options):
    desk.reset()
    oven = Heater(desk, **{"setpoint": 100, "guard": Guard(y_limits=(5, 300)), "store": FILE.name} | options)
    oven.loop.start()
    desk.serving = oven.loop
    return oven


def test_gains_and_the_setpoint_from_the_page_outlive_a_power_cut(desk):
    boot(desk)
    page = ServedLoop(desk)
    page.aim(150)
    page.change({"law": "npid-jin", "kp": 2, "ki": 0.1, "width": 20})
    assert page.state.unsaved
    desk.sleep(1.5)
    page.refresh()
    assert (page.state.unsaved, page.facts.store) == (False, "oven.json")
    oven = boot(desk)
    assert (oven.loop.law.gains["width"], oven.loop.setpoint) == (20, pytest.approx(150, abs=0.01))
    desk.run(0.25)
    assert oven.u > 50  # The law starts as a new one does, and not from a hand-over.


def test_so_do_the_programs_own_changes_but_no_ramp_or_profile(desk):
    with boot(desk).loop as loop:
        loop.law.retune(kp=4)
        loop.setpoint = 60
        loop.profile([(235, 5)])
        loop.wait(20)
    loop = boot(desk).loop
    assert (loop.law.gains["kp"], loop.setpoint) == (4, pytest.approx(60, abs=0.01))


def test_a_stop_outlives_a_reset_until_someone_ends_it(desk, capsys):
    boot(desk)
    ServedLoop(desk).stop()
    desk.sleep(0.01)
    oven = boot(desk)
    oven.loop.automatic()
    oven.loop.wait(5)
    page = ServedLoop(desk)
    assert (oven.u, page.state.mode, "was stopped" in capsys.readouterr().out) == (0, "stopped", True)
    page.automatic()
    oven = boot(desk)
    oven.loop.wait(1)
    assert oven.u > 0


def test_a_brown_out_does_not_restart_a_heater_whose_sensor_fell_off(desk):
    oven = boot(desk)
    oven.reading = lambda y: None
    with pytest.raises(Tripped):
        oven.loop.wait()
    for _ in range(2):
        oven = boot(desk)
        with pytest.raises(Tripped, match=r"no reading\. This trip is stored: .* loop\.reset\(\)$"):
            oven.loop.wait()
        oven.loop.stop()
        oven.loop.start()
        desk.run(5)
        assert (oven.u, oven.loop.y) == (0, pytest.approx(25, abs=0.01))
    oven.loop.reset()
    oven.loop.wait(1)
    assert (oven.u > 0, boot(desk).loop.error) == (True, None)


def test_a_program_that_starts_again_after_a_trip_must_clear_it_first(desk):
    oven = boot(desk)
    oven.reading = lambda y: None
    desk.run(5)
    oven.reading = float
    oven.loop.start()
    desk.run(5)
    assert (oven.u, "trip is stored" in str(boot(desk).loop.error)) == (0, True)


def test_a_served_loop_stays_up_so_that_the_page_can_clear_its_trip(desk):
    oven = boot(desk)
    oven.reading = lambda y: 350
    with pytest.raises(Tripped):
        oven.loop.serve()
    oven, page = boot(desk), ServedLoop(desk)
    assert (page.state.mode, "above its limit of 300" in page.state.tripped) == ("stopped", True)
    page.automatic()
    desk.sleep(1)
    assert (page.state.tripped, oven.u > 0, boot(desk).loop.error) == (None, True, None)


def test_one_stored_trip_holds_the_whole_group(desk):
    def start():
        desk.reset()
        plants = Heater(desk, setpoint=99, guard=Guard(), store="a.json"), Heater(desk, setpoint=99)
        group = LoopGroup(*(plant.loop for plant in plants))
        group.start()
        return *plants, group

    first, second, group = start()
    first.reading = lambda y: None
    with pytest.raises(Tripped):
        group.wait()
    first, second, group = start()
    desk.run(2)
    assert (first.u, second.u) == (0, 0)
    group.reset()
    group.wait(2)
    assert min(first.u, second.u) > 0


def test_it_writes_only_on_a_change_and_spares_the_flash_a_restless_knob(desk, writes):
    with boot(desk).loop as loop:
        loop.wait(100)
        loop.setpoint = 120
        loop.setpoint = 100
        loop.law.retune(kp=3)
        loop.wait(100)
    assert (writes, FILE.exists()) == ([], False)
    with boot(desk).loop as loop:
        for turn in range(50):
            loop.setpoint = 101 + turn
            loop.wait(2)
    assert (5 < len(writes) <= 11, boot(desk).loop.setpoint) == (True, pytest.approx(150, abs=0.01))


def test_nothing_is_written_while_a_fast_loop_drives(desk, writes):
    oven = boot(desk)
    with Shaft(desk, store="shaft.json").loop as shaft:
        oven.loop.setpoint = 50
        shaft.law.retune(kp=9)
        shaft.wait(15)
        assert (oven.loop.save(), writes) == (False, [])
        page = ServedLoop(desk)
        page.stop()
        desk.sleep(0.1)
        assert sorted(set(writes)) == ["oven.json", "shaft.json"]
        page.loops()[1].automatic()
        assert store_file.read("shaft.json")["stopped"] is False


def test_a_guard_with_the_patience_lets_a_fast_loop_write(desk, writes):
    oven = boot(desk, dt=0.01, guard=Guard(patience=0.5))
    oven.loop.setpoint = 50
    assert (oven.loop.save(), writes) == (True, ["oven.json"])


def test_an_encoders_setpoint_is_not_restored_since_its_position_starts_again(desk):
    with Shaft(desk, store="shaft.json").loop as loop:
        loop.setpoint = 2
        loop.law.retune(kp=9)
    desk.reset()
    loop = Shaft(desk, store="shaft.json").loop
    assert (loop.setpoint, loop.law.gains["kp"]) == (0, 9)


def test_gains_that_were_edited_in_the_program_win(desk, capsys):
    with boot(desk).loop as loop:
        loop.law.retune(kp=4)
        loop.setpoint = 60
    loop = boot(desk, law=PID(kp=5, dt=0.25, **Heater.RANGES)).loop
    assert (loop.law.gains["kp"], loop.setpoint) == (5, pytest.approx(60, abs=0.01))
    assert "older than the program's controller" in capsys.readouterr().out


def test_any_damage_gives_the_programs_own_settings_and_says_so(desk, capsys):
    whole = (STORED / "gains.json").read_bytes()
    flips = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(len(whole))]
    cuts = [whole[:at] for at in range(0, len(whole) - 1, 7)]
    for damaged in (*flips, *cuts, b"[]", b"\xff" * 9000):
        FILE.write_bytes(damaged)
        loop = boot(desk).loop
        assert (loop.law.gains["kp"], loop.setpoint) == (3, 100), damaged
        assert "oven.json is damaged; the program's own settings are used" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "edit", "said"),
    [
        (
            {"law": PID(kp=3, ki=0.15, dt=0.25, y_range=(0, 300), u_range=(0, 100))},
            b"",
            "y_range is [0.0, 400.0]",
        ),
        ({"dt": 0.5}, b"", "whose dt is 0.25"),
        ({}, b'"format": 2', "has format 2, of a later Steadyloop"),
    ],
)
def test_another_programs_file_is_not_used_and_not_lost(desk, options, edit, said):
    text = (STORED / "gains.json").read_bytes().replace(b'"format": 1', edit or b'"format": 1')
    FILE.write_bytes(text)
    loop = boot(desk, **options).loop
    assert (loop.law.gains["kp"], loop.setpoint, said in ServedLoop(desk).state.store_note) == (3, 100, True)
    loop.setpoint = 50
    assert (loop.save(), Path("oven.json.bak").read_bytes()) == (True, text)


def test_a_full_disk_does_not_stop_the_loop(desk, capsys):
    os.mkdir("oven.json.tmp")
    oven = boot(desk)
    oven.loop.setpoint = 50
    oven.loop.wait(30)
    assert (oven.loop.running, capsys.readouterr().out.count("could not be written")) == (True, 1)
    os.rmdir("oven.json.tmp")
    oven.loop.wait(11)
    assert boot(desk).loop.setpoint == pytest.approx(50, abs=0.01)


def test_a_cut_between_the_two_halves_of_a_fat_rename_leaves_the_new_settings(desk):
    shutil.copy(STORED / "gains.json", "oven.json.tmp")
    assert boot(desk).loop.law.gains["kp"] == 4.5


def test_files_of_format_1_open(desk):
    shutil.copy(STORED / "gains.json", FILE)
    loop = boot(desk).loop
    assert (loop.law.gains, loop.setpoint) == ({"kp": 4.5, "ki": 0.2}, pytest.approx(180, abs=0.01))
    for name, error in (("stopped", None), ("tripped", "no reading")):
        shutil.copy(STORED / f"{name}.json", FILE)
        oven = boot(desk)
        desk.run(2)
        assert (oven.u, oven.loop.error is None or error in str(oven.loop.error)) == (0, True)
        assert bool(oven.loop.error) == bool(error)


def test_two_running_loops_cannot_share_a_file(desk):
    boot(desk)
    with pytest.raises(ValueError, match="as in another running loop"):
        Heater(desk, store="oven.json")
    with pytest.raises(ValueError, match="store must be a file's name"):
        Heater(desk, store=True)
