"""Put a run on disk, with its report."""

import itertools
import re
import tempfile
import time
from pathlib import Path

from steadyloop_host.report.run import run_page
from steadyloop_sim.runs.result import Run
from steadyloop_sim.runs.saving import save_run

__all__ = ["keep_run"]


def keep_run(run: Run, folder: Path | None = None, *, force: bool = False) -> Path:
    """Write the trace, the summary and report.html. With no `folder`, make a new one under runs/."""
    folder = Path(folder or new_folder(run.scenario.name))
    page = ""
    try:
        page = run_page(run, folder).render()
    finally:  # Ctrl-C while the plots are drawn must not cost the trace.
        save_run(run, run.summary(), folder, force=force, report=page)
    return folder


def new_folder(name: str) -> Path:
    stem = re.sub(r"\W+", "-", name).strip("-")[:40] + time.strftime("-%Y%m%d-%H%M%S")
    try:
        Path("runs").mkdir(exist_ok=True)
        for count in itertools.count(1):
            folder = Path("runs", stem if count == 1 else f"{stem}-{count}")
            if not folder.exists():
                folder.mkdir()
                return folder
    except OSError:  # The working directory is not ours to write in, and the trace must not be lost.
        pass
    return Path(tempfile.mkdtemp(prefix=f"steadyloop-{stem}-"))
