"""From an open port to a running agent of this release, and back to the prompt."""

import re
from contextlib import suppress
from typing import Any

import steadyloop
from steadyloop.link import protocol as wire
from steadyloop_host.errors import BoardError
from steadyloop_host.link import symptoms
from steadyloop_host.link.channel import Channel
from steadyloop_host.link.frames import Parser, encode
from steadyloop_host.link.repl import Repl
from steadyloop_host.link.requests import PATIENCE, Link

__all__ = ["connect", "disconnect"]

# All that crosses the link without a CRC, so it is short and safe to repeat: Ctrl-A clears the raw prompt's
# line, and a running agent takes the whole for noise.
_START = b"\x01from steadyloop.link.agent import Agent;_agent=Agent();_agent.serve()\x04"
# Times as long as for a step. A board may have to compile the firmware; and behind a port may be the emulated
# Pico, which takes 10 s to load it.
_PATIENCE_TO_START = 15
_RETRY = 1.0  # seconds


def connect(port: Any, *, patience: float = PATIENCE) -> tuple[Link, str]:
    """Stop whatever the board is running and start the agent. Returns the link, and the board's runtime."""
    Repl(port).enter(patience=2.5 * patience)
    channel = Channel(port)
    flash = f"Run `steadyloop flash --board {channel.name}`."
    _start_agent(channel, _PATIENCE_TO_START * patience, flash)
    link = Link(channel, patience=patience)
    version, runtime = link.greet()
    if version != steadyloop.__version__:  # A law's words may mean something else in another release.
        raise link.mismatch(version, steadyloop.__version__)
    return link, runtime


def disconnect(link: Link) -> None:
    """Leave the board at its ordinary prompt, if it is still there."""
    channel = link.channel
    with suppress(BoardError):
        if link.failure is None:
            link.post(wire.BYE)
        if link.failure or not link.settle(channel.now() + _RETRY):
            channel.write(b"\x03")
        channel.write(b"\r\x02")


def _start_agent(channel: Channel, patience: float, flash: str) -> None:
    deadline = channel.now() + patience
    tracebacks: list[str] = []
    while channel.now() < deadline:
        parser = Parser()
        channel.write(_START + encode(wire.PING, 0))
        retry_at = channel.now() + _RETRY
        while (left := retry_at - channel.now()) > 0:
            if any(op == wire.PING + wire.REPLY for op, *_ in parser.feed(channel.read(left))):
                return
            if traceback := symptoms.ending(parser.text):
                # Damage on the way may raise anything once. Only a real fault raises the same again.
                if traceback in tracebacks and not symptoms.was_interrupted(parser.text):
                    raise BoardError(f"{_cause(traceback)} {flash}")
                tracebacks.append(traceback)
                break
    raise BoardError(f"the firmware on the board did not answer: it may be of another release. {flash}")


def _cause(traceback: str) -> str:
    last = traceback.splitlines()[-1]
    if re.search(r"no module named 'steadyloop'", last, re.IGNORECASE):
        return "the board has MicroPython, but no Steadyloop firmware."
    if ".mpy" in last:
        return f"the board's firmware was built for another MicroPython ({last})."
    if re.match(r"(Import|ModuleNotFound|Attribute|Syntax)Error", last):
        return f"the board's firmware is incomplete, or of an older release ({last})."
    return f"the board's firmware did not start:\n{traceback}\n"
