"""A board that still has b4776a0's firmware and is in `loop.serve()`, played from its transcript."""

import contextlib
import re
import socket
import threading

from support.releases import recorded

WIRE = recorded("wire")["b4776a0"]

# That release's bytes, which today's firmware need not know.
_REQUEST = re.compile(rb"\x96|[\xa0-\xbf][\xc0-\xff]{11}")
_ASK, _HELLO, _DESCRIBE = 0x96, 0xB0, 0xB1


def answer(server, session, label):
    """What "serve" or "agent" answered in the exchange of that label."""
    return next(bytes.fromhex(each["answer"]) for each in WIRE[server][session] if each["label"] == label)


@contextlib.contextmanager
def serving():
    """Yields its port. It can be greeted, and asked for its description and a report, and does no more."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=_serve, args=[listener], daemon=True).start()
        yield f"socket://127.0.0.1:{listener.getsockname()[1]}"


def _serve(listener):
    greeted, unread = False, b""
    with contextlib.suppress(OSError), listener.accept()[0] as line:
        while data := line.recv(4096):
            unread += data
            while request := _REQUEST.search(unread):
                kind, unread = request[0][0], unread[request.end() :]
                greeted |= kind == _HELLO
                if kind == _ASK:
                    line.sendall(answer("serve", "own greeting", "ASK" if greeted else "ASK, before HELLO"))
                elif kind == _DESCRIBE and greeted:
                    line.sendall(answer("serve", "own greeting", "DESCRIBE"))
