"""The error for anything a user can put right by changing their input."""

from typing import Any


class InputError(ValueError):
    """Raised for a bad scenario, log or option; a `ValueError`. The message gives the cause and the fix."""

    run: Any = None  # the `Run` so far, if a user's plant raised during a session


class MissingKeys(InputError):
    """A table lacks `keys`."""

    keys: tuple[str, ...] = ()
