"""The link to a rig, whose own program runs the server. It is never interrupted, and never started."""

from steadyloop.link import protocol as wire
from steadyloop_host.errors import BoardError
from steadyloop_host.link.frames import Frame
from steadyloop_host.link.requests import Link

__all__ = ["RigLink"]

# Release 0.1.0 ignores HELLO. It answers this byte, which later releases ignore, with one of these ops.
_OLD_QUESTION, _OLD_ANSWERS = b"\x96", (0x09, 0x0F)
_PROMPT_AFTER = 2.0  # seconds


class RigLink(Link):
    """`greet` waits for `patience` seconds, and so does any later request."""

    _greeted = False
    _old_answers = 0

    def greet(self) -> tuple[str, str]:
        self.listener = self._notice_old_release
        found = super().greet()
        self._greeted, self.parser.text = True, b""
        return found

    def _notice_old_release(self, frame: Frame) -> None:
        self._old_answers += frame[0] in _OLD_ANSWERS
        if self._old_answers > 2:  # One may be left over from an earlier host.
            raise self.mismatch("protocol 2 or earlier", f"protocol {wire.PROTOCOL}")

    def _diagnose(self, text: bytes, silence: float) -> None:
        where = f"the board on {self.channel.name}"
        if not self._greeted:
            if silence > self.patience or b">>> " in text:
                raise BoardError(
                    f"no loop answers on {self.channel.name}. Its main.py must be running, and in "
                    "loop.serve(), as an exported file is. If the program has ended, reset the board."
                )
            # A prompt answers a return, and `serve` ignores it.
            self.channel.write(_OLD_QUESTION + b"\r" * (silence > _PROMPT_AFTER))
        elif b">>> " in text:
            said = text.decode().rpartition("MicroPython v")[0].strip().splitlines()
            raise BoardError(f"the program of {where} has ended" + (f": {said[-1][-200:]}" if said else "."))
        elif silence > self.patience:
            raise BoardError(
                f"{where} has not answered for {self.patience:g} s. Check its cable and its power."
            )
