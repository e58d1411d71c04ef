"""What a kill or a full disk leaves of a command's files, and of its result."""

import errno
import json
import os
import shutil
from pathlib import Path

import pytest

from steadyloop_host.cli import main
from steadyloop_host.report.keep import keep_run
from steadyloop_sim import InputError, load_run, load_scenario, simulate
from steadyloop_sim.inputs import files


def short_run(noise):
    scenario = load_scenario("pid").replace(duration=1 + noise, events=[{"t": 0, "setpoint": 1}], expect={})
    return simulate(scenario.replace(sensor={"noise": noise / 100}))


@pytest.fixture
def full(monkeypatch, tmp_path):
    """A folder on a full disk. The temporary folder is on another."""
    disk, spare, real = tmp_path / "disk", tmp_path / "spare", open
    disk.mkdir()
    spare.mkdir()

    def opened(path, mode="r", **options):
        file = real(path, mode, **options)
        if "w" in mode and disk in Path(path).parents:
            file.close()
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return file

    monkeypatch.setattr(files, "open", opened, raising=False)
    monkeypatch.setattr("tempfile.tempdir", str(spare))
    return disk


def test_a_kill_at_any_moment_leaves_the_old_run_or_the_new_one(monkeypatch, tmp_path):
    old, new, folder, left = short_run(1), short_run(0), tmp_path / "run", []
    old.save(folder)

    def watched(change):
        def call(*given, **options):
            left.append(shutil.copytree(folder, tmp_path / str(len(left))))
            return change(*given, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "rmdir"):
            patch.setattr(os, name, watched(getattr(os, name)))
        new.save(folder, force=True)
    kinds = []
    for each in [*left, folder]:
        found = load_run(each)
        kinds.append(run := old if found.steps == old.steps else new)
        assert (found.summary(), list(found.measured)) == (run.summary(), list(run.measured))
        assert (each / "measured.csv").exists() == (run is old)
    assert min(kinds.count(old), kinds.count(new)) > 3


def test_a_full_disk_leaves_the_old_run_alone(full):
    shutil.copytree(short_run(1).save(full.with_name("old")), full / "run")
    with pytest.raises(InputError, match=r"disk.run.trace\.csv: cannot be written \(No space"):
        keep_run(short_run(0), full / "run", force=True)
    assert load_run(full / "run").steps == short_run(1).steps
    assert sorted(os.listdir(full / "run")) == ["measured.csv", "summary.json", "trace.csv"]


def test_a_file_that_does_not_fit_goes_to_a_spare_folder_and_the_old_one_stays(full, capsys):
    (plot := full / "m.png").write_text("old")
    assert main(["margins", "pid", "--out", str(plot), "--force"]) == 2
    printed = capsys.readouterr()
    assert "peak sensitivity" in printed.out
    assert Path(printed.err.split("It was saved as ")[1].strip()).read_bytes().startswith(b"\x89PNG")
    assert [(each.name, each.read_text()) for each in full.iterdir()] == [("m.png", "old")]


def test_with_no_room_anywhere_the_result_is_still_printed(full, monkeypatch, capsys):
    monkeypatch.setattr("tempfile.tempdir", str(full))
    monkeypatch.setattr(Path, "home", lambda: full)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    scenario = short_run(0).scenario.save(full.with_name("short.toml"))
    assert main(["run", str(scenario), "--board", "python", "--lockstep", "--out", str(full), "--json"]) == 2
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["result"]["steps"]) == (2, short_run(0).steps)
    assert "No space" in answer["error"]
    assert not list(full.iterdir())


def test_rows_that_do_not_fit_leave_no_half_line(tmp_path):
    resource = pytest.importorskip("resource")
    path = files.write_text(tmp_path / "log.csv", "t,y\n0,1\n")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, before[1]))
    try:
        with pytest.raises(InputError, match="cannot be written"):
            files.append_text(path, "1,2\n")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert path.read_text() == "t,y\n0,1\n"
