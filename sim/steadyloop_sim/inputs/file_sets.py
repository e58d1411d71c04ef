"""Files that belong together, such as a run's, replaced as one.

The new set is written into a draft folder, which one rename marks as complete. Then its files move into
place. The key file, which a reader opens first, is removed before any other changes and comes back last.
So no reader meets a mixture, and `finish` completes a replacement that was cut short.
"""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import as_write_error, draft_in, write_text

_COMPLETE = ".steadyloop-new"


@contextmanager
def replacing(folder: Path, names: Sequence[str], key: str) -> Iterator[Path]:
    """Gives a folder to write the new set in. Those of `names` that it lacks are removed from `folder`."""
    draft = draft_in(folder)
    try:
        finish(folder, key)
        yield draft
        for name in names:
            if not (draft / name).exists():
                write_text(draft / name, "")  # An empty file stands for a removal.
        with as_write_error(folder):
            os.replace(draft, folder / _COMPLETE)
    except InputError as error:
        raise InputError(str(error).replace(str(draft), str(folder))) from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    finish(folder, key)


def finish(folder: Path, key: str) -> None:
    new = folder / _COMPLETE
    if not os.path.isdir(new):
        return
    with as_write_error(folder):
        if (new / key).exists():
            (folder / key).unlink(missing_ok=True)
        for file in sorted(new.iterdir(), key=lambda file: file.name == key):
            if file.stat().st_size:
                os.replace(file, folder / file.name)
            else:
                (folder / file.name).unlink(missing_ok=True)
                file.unlink()
        new.rmdir()
