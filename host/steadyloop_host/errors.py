"""The errors for a board or a link that failed."""

from typing import Any


class BoardError(RuntimeError):
    """Raised when the board or the link fails. The message gives the cause and the remedy.

    Attributes:
        run (Run): The trace so far, or None if no run had begun.
    """

    run: Any = None  # the `Run` so far, if it failed during a run


class NoPort(BoardError):
    """The board's port could not be opened."""
