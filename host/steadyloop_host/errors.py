"""The errors for a board or a link that failed."""

from typing import Any


class BoardError(RuntimeError):
    """The board or the link to it failed. The message names the cause and the remedy."""

    run: Any = None  # the `Run` so far, if it failed during a run


class NoPort(BoardError):
    """The board's port could not be opened."""
