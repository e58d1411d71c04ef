"""Real MicroPython behind a relay that damages bytes, and boards that reset, hang or lack the firmware."""

import time

import numpy as np
import pytest

from steadyloop.link import protocol as wire
from steadyloop_host import BoardError, open_board
from steadyloop_host.boards.ports import open_port
from steadyloop_host.link.repl import Repl
from steadyloop_sim import simulate
from support.link import Damage, Relay, lag_scenario, own_controller

CHANGES = [
    {"t": 0.0, "setpoint": 1.0},
    {"t": 1.0, "controller": {"kp": 3.0}},
    {"t": 2.0, "manual": 0.3},
    {"t": 3.0, "automatic": True},
]
AFTER_50_STEPS = """
count = 0
def step(self, r, y):
    self.count += 1
    while self.count > 50:
        {}
    return 32768
"""


def on_board(port, source):
    with open_port(port) as serial:
        repl = Repl(serial)
        repl.enter(patience=30)
        output = repl.exec(source)
        repl.soft_reset()
        return output


def edit_firmware(port, module, old, new):
    path = f"/lib/steadyloop/{module}.py"
    on_board(
        port, f"s=open({path!r}).read()\nwith open({path!r},'w') as f: f.write(s.replace({old!r},{new!r}))"
    )


@pytest.mark.parametrize("seed", [1, 2])
def test_lockstep_through_5_percent_damage_gives_a_clean_runs_trace(served, seed):
    scenario = lag_scenario(duration=6.0, events=CHANGES)
    up, down = Damage(0.05, seed), Damage(0.05, -seed - 100)
    with Relay(served, up, down) as relay, open_board(relay.port) as board:
        run = board.run(scenario, lockstep=True)
    assert min(up.done, down.done, run.details["link"]["repeats"]) > 15
    clean = simulate(scenario)
    assert np.array_equal(run.u, clean.u) and np.array_equal(run.y, clean.y)


@pytest.mark.slow
def test_real_time_through_damage_carries_on_and_counts(served):
    with Relay(served) as relay, open_board(relay.port) as board:
        session = board.session(lag_scenario(), lockstep=False)
        relay.to_board, relay.to_host = Damage(0.1, 3), Damage(0.1, 4)
        session.step(200)
        run = session.result()
    assert run.steps == 200
    assert 0 < run.missed_deadlines == sum(run.details["misses"].values())


def test_damage_that_looks_like_ctrl_c_loses_nothing(served):
    def interrupt_once(data):
        relay.to_board = clear
        yield data[:5] + b"\x03" + data[6:]

    with Relay(served) as relay, open_board(relay.port) as board:
        session, clear = board.session(lag_scenario()), relay.to_board
        session.step(20)
        relay.to_board = interrupt_once
        session.step(180)
        run = session.result()
    assert run.details["link"]["interrupts"] == 1
    assert np.array_equal(run.u, simulate(lag_scenario()).u)


@pytest.mark.slow
def test_a_board_that_resets_on_open_is_deaf_and_then_prints_a_banner_is_waited_for(served):
    def boot(host):
        host.sendall(b"ets Jul 29 2019 12:21:46\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\n\xa4\xff\x00")
        time.sleep(2)
        assert host.recv(4096)  # and nobody heard it
        host.sendall(b'MicroPython v1.25.0; Generic ESP32 module\r\nType "help()" for more.\r\n>>> ')

    with Relay(served, on_open=boot) as relay, open_board(relay.port) as board:
        assert board.run(lag_scenario(), lockstep=True).steps == 200


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("raise OSError(5)", r'(?s)the board raised:.*mine\.py", line 6, in step.*OSError'),
        ("raise SystemExit", r"(?s) reset\..*soft reboot"),
        ("pass", r'(?s)it hung\. Ctrl-C stopped it here:.*mine\.py", line [56], in step'),
    ],
)
@pytest.mark.parametrize("lockstep", [True, False])
def test_a_board_that_raises_resets_or_hangs_ends_the_run_with_the_cause(
    served, tmp_path, fault, cause, lockstep
):
    scenario = lag_scenario(duration=600.0, controller=own_controller(tmp_path, AFTER_50_STEPS.format(fault)))
    with open_board(served) as board:
        with pytest.raises(BoardError, match=cause) as caught:
            board.run(scenario, lockstep=lockstep)
        assert 50 <= caught.value.run.steps < scenario.steps
        assert not caught.value.run.passed
        assert board.run(lag_scenario(), lockstep=True).passed


def test_ctrl_c_gets_in_behind_any_amount_of_unread_input(served):
    with open_port(served) as port:
        repl = Repl(port)
        repl.enter(patience=30)
        repl.start("print(end='!')\nwhile True: pass")
        port.timeout = 30
        assert port.read(1) == b"!"
        port.write(bytes(range(0x80, 0x100)) * 50)
        repl.enter(patience=30)
        assert repl.eval("6 * 7") == 42


def test_a_port_without_a_descriptor_as_on_windows_gives_the_same_run(served, tmp_path):
    log = tmp_path / "traffic.txt"
    with open_board(f"spy://{served}?file={log}") as board:
        run = board.run(lag_scenario(), lockstep=True)
    assert np.array_equal(run.u, simulate(lag_scenario()).u)
    assert log.read_text().count(" TX ") > 200


def test_an_unplugged_board_ends_the_run_with_the_trace(served):
    with Relay(served) as relay, open_board(relay.port) as board:
        session = board.session(lag_scenario())
        session.step(30)
        relay.unplug()
        with pytest.raises(BoardError, match="unplugged") as caught:
            session.step(100)
    assert caught.value.run.steps == 30


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        ("os.rename('lib/steadyloop', 'lib/gone')", "no Steadyloop firmware"),
        ("os.remove('/lib/steadyloop/link/frames.py')", "incomplete, or of an older release"),
        (
            "os.remove('/lib/steadyloop/link/frames.py')\n"
            "with open('/lib/steadyloop/link/frames.mpy', 'wb') as f: f.write(b'M\\x05\\x02\\x1f')",
            "built for another MicroPython",
        ),
    ],
)
def test_missing_or_broken_firmware_says_to_flash(served, spoil, cause):
    on_board(served, f"import os\n{spoil}")
    with pytest.raises(BoardError, match=f"{cause}.*steadyloop flash --board {served}"), open_board(served):
        pass


@pytest.mark.parametrize(
    ("module", "old", "new", "named"),
    [
        ("__init__", '__version__ = "', '__version__ = "0.0.1-', "0.0.1"),
        ("link/protocol", f"PROTOCOL = {wire.PROTOCOL}", "PROTOCOL = 0", "protocol 0"),
    ],
)
def test_firmware_of_another_release_is_named(served, module, old, new, named):
    edit_firmware(served, module, old, new)
    with (
        pytest.raises(BoardError, match=f"{named}.*not this release's.*steadyloop flash"),
        open_board(served),
    ):
        pass


def test_a_looping_main_py_is_stopped_and_a_users_class_leaves_no_file(served, tmp_path):
    on_board(served, "with open('main.py', 'w') as f: f.write('print(6 * 7)\\nwhile True: pass')")
    with open_port(served, timeout=30) as port:
        port.write(b"\x02\x04")
        assert port.read_until(b"42").endswith(b"42")
    controller = own_controller(tmp_path, "def step(self, r, y):\n    return r")
    with open_board(served) as board:
        assert board.run(lag_scenario(controller=controller), lockstep=True).steps == 200
    listing = on_board(served, "import os; print(sorted(os.listdir('/')), os.listdir('/lib'))")
    assert listing == "['lib', 'main.py'] ['steadyloop']\n"
