"""`steadyloop bench` on boards: the report's form, allocation and errors. No test holds a time to a limit."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import steadyloop
from steadyloop_host import boards, time_laws
from steadyloop_host.bench.targets import judge
from steadyloop_host.boards.ports import open_port
from steadyloop_host.cli import main
from steadyloop_host.link.repl import Repl
from steadyloop_host.report.timing import print_timings, timings_markdown, write_timings_report
from support.micropython import pico_image, unix_command

LAWS = [row[0] for row in steadyloop.LAWS]
EXAMPLES = Path(__file__).parents[3] / "examples"
OWN = """\
class Whole:
    def __init__(self, dt, gain=2):
        self.gain = gain

    def step(self, r, y):
        return self.gain * (r - y)


class Wasteful:
    def step(self, r, y):
        return len(bytearray(50_000))


class Broken:
    def step(self, r, y):
        return 1 // (r > 10_000)


if __name__ == "__main__":
    raise SystemExit("not for the bench")
"""


@pytest.fixture(scope="module")
def everything():
    unix_command()
    return time_laws(dt=100.0)


@pytest.fixture
def own(tmp_path):
    path = tmp_path / "own.py"
    path.write_text(OWN, encoding="utf-16", newline="\r\n")
    return path


def bench(capsys, *words):
    status = main(["bench", *map(str, words)])
    return status, *capsys.readouterr()


@pytest.mark.slow
def test_every_law_and_rival_has_its_figures(everything):
    tenfold = ["rtda, tenfold", "two-dof, tenfold"]
    rivals = ["simple-pid", *(f"{law}, float" for law in LAWS), "empty viper call"]
    assert [row.name for row in everything.rows] == LAWS + tenfold + rivals
    for row in everything.rows:
        assert 0 <= row.median_us <= row.p99_us <= row.worst_us <= row.longest_us
        assert row.hand_over_us <= row.longest_us
        assert row.mpy_bytes > 0
        assert (row.switch_us is not None) == (row.law == "schedule")
    assert all(everything[law].ram_bytes > 0 for law in LAWS)
    assert [row.runs for row in everything.table_5_7] == [500] * 4


def test_the_laws_allocate_nothing_and_the_rivals_pay_for_a_collection(everything):
    for row in everything.rows:
        allocates = row.kind in ("float", "rival")
        assert (row.allocated_bytes > 0) == allocates, row.name
        slowest = max(row.worst_us, row.hand_over_us, row.switch_us or 0)
        assert row.longest_us == pytest.approx(slowest + allocates * everything.board.collection_us)


def test_every_form_of_the_report_names_the_board_and_holds_every_row(everything, capsys, tmp_path):
    print_timings(everything)
    page = write_timings_report(everything, tmp_path / "timing.html").read_text(encoding="utf-8")
    for text in (capsys.readouterr().out, timings_markdown(everything), page):
        for part in (
            "MicroPython",
            "Desktop figures",
            "ticks_us",
            "p99",
            "Table 5.7",
            "34,484",
            "Share of dt",
        ):
            assert part in text
        assert all(row.name in text for row in everything.rows)
    assert "<svg" in page
    assert json.loads(json.dumps(everything.summary()))["board"]["desktop"] is True


def test_targets_are_judged_as_ratios_within_the_run(everything):
    def made_up(row):
        mean = {"simple-pid": 1000.0, "pid": 11.0, "rtda, tenfold": 12.0, "schedule": 17.0}.get(
            row.name, 10.0
        )
        worst = mean * (1.6 if row.name == "chen" else 1.4)
        ram = 8000 + row.line_bytes + 300 * (row.name == "two-dof")
        return replace(row, mean_us=mean, median_us=mean, worst_us=worst, ram_bytes=ram, form="machine code")

    board, rows = replace(everything.board, runtime="Pico with RP2040"), list(map(made_up, everything.rows))
    assert {(target.name, target.what) for target in judge(board, rows) if not target.met} == {
        ("pid", "against simple-pid"),
        ("rtda", "tenfold / usual"),
        ("two-dof", "RAM without the delay line"),
        ("chen", "worst / median"),
        ("schedule", "against its plain law"),
    }


def test_only_laws_and_own_controllers_can_fail_a_period(everything):
    rows = [replace(row, longest_us=2000.0 if row.kind != "law" else 500.0) for row in everything.rows]
    timings = replace(everything, rows=rows, dt=0.001)
    assert timings.passed
    assert (timings.share(timings["pid"]), timings.fits(timings["simple-pid"])) == (0.5, False)
    assert [row.name for row in replace(timings, dt=0.0004).failures] == LAWS


@pytest.mark.slow
def test_a_period_that_nothing_could_meet_exits_with_1(capsys, tmp_path):
    status, out, _ = bench(capsys, "chen", "--board", "python", "--dt", "1e-12", "--json", "--out", tmp_path)
    report = json.loads(out)
    assert (status, report["passed"], report["board"]["kind"]) == (1, False, "python")
    assert [row["name"] for row in report["rows"]] == [
        "chen",
        "simple-pid",
        "chen, float",
        "empty viper call",
    ]
    assert report["rows"][0]["allocated_bytes"] is None
    assert "FAIL" in (tmp_path / "timing.md").read_text(encoding="utf-8")
    assert "FAIL" in (tmp_path / "timing.html").read_text(encoding="utf-8")


def test_own_classes_and_scenarios_are_timed_and_the_boards_files_are_left_alone(own):
    unix_command()

    def files(address):
        with open_port(address) as port:
            repl = Repl(port)
            repl.enter(patience=60)
            return repl.eval(
                "[sorted(__import__('os').listdir(p)) for p in ('/', '/lib', '/lib/steadyloop')]"
            )

    with boards.start("virtual") as (_, address):
        before = files(address)
        timings = time_laws(
            f"{own}:Whole", f"{own}:Wasteful", EXAMPLES / "custom_law.toml", "tank", board=address
        )
        assert files(address) == before
    assert timings.board.kind == "serial"
    assert timings["own.py:Whole"].allocated_bytes == 0
    assert timings["own.py:Wasteful"].allocated_bytes == pytest.approx(50_000, rel=0.01)
    assert timings["custom_law.toml"].ram_bytes > 0
    assert timings["tank"].law == "schedule"


def test_a_class_that_raises_on_the_board_is_shown_by_file_and_line(own, capsys):
    status, _, err = bench(capsys, f"{own}:Broken", "--board", "python")
    assert status == 3
    assert '"own.py", line 16' in err
    assert "ZeroDivisionError" in err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["rdta"], "did you mean 'rtda'"),
        (["missing.py"], "no such file"),
        (["empty.py"], "no class with step"),
        (["own.py:Hole"], "did you mean 'Whole'"),
        ([EXAMPLES / "custom_law.py"], "needs band"),
        (["--dt", "0"], "dt is 0"),
        (["--dt", "nan"], "finite"),
        (["--out", "old.md"], "--force"),
        (["--out", "figures.json"], "--json"),
        (["--json", "--markdown"], "keep one"),
    ],
)
def test_bad_input_is_refused_before_a_board_is_opened(words, said, own, capsys, monkeypatch):
    monkeypatch.chdir(own.parent)
    Path("empty.py").write_text("x = 1\n")
    Path("old.md").write_text("mine")
    status, _, err = bench(capsys, *words, "--board", own.parent / "no-such-port")
    assert status == 2
    assert said in err
    assert Path("old.md").read_text() == "mine"


@pytest.mark.slow
def test_the_emulated_pico_is_marked_and_its_law_allocates_nothing_in_either_form():
    timings = time_laws("pid", board="pico-emu", image=pico_image())
    assert (timings.board.emulated, timings.board.clock_hz, timings.board.arch) == (
        True,
        125_000_000,
        "armv6m",
    )
    forms = {(row.name, row.form, row.allocated_bytes) for row in timings.rows if row.form}
    assert forms == {("pid", "machine code", 0), ("pid, viper", "viper", 0)}
    assert timings["simple-pid"].allocated_bytes > 0
    assert timings.targets
    assert all(target.met is not None for target in timings.targets)
    assert "Emulated figures" in timings_markdown(timings)
