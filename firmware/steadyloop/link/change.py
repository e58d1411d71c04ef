"""A host's request for new gains or another law."""

import json

from steadyloop.loops.gains import use_gains
from steadyloop.viper import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def change(loop: "Any", text: "Any", built_in: bool) -> bytes:
    """`text` is `[law, gains]` in JSON. Returns the reason, if it is refused."""
    try:
        if not built_in:
            raise ValueError("the law is the program's own")
        use_gains(loop, *json.loads(bytes(text)))
    except Exception as error:
        return (str(error) or type(error).__name__).encode()
    return b""
