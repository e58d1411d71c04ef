"""The page's web server. The page moves a real actuator, so only the one who started it may use it.

It listens on loopback alone. Every address begins with a random token, which keeps out other users. A request
must name this server as its Host, and as its Origin if it has one, which keeps out other sites. The page asks
for each frame when it has drawn the last, so nothing queues up behind a slow browser.
"""

import asyncio
import importlib.util
import json
import logging
import secrets
import time
from pathlib import Path

import tornado.httpserver
import tornado.netutil
import tornado.web

from steadyloop_host.errors import BoardError
from steadyloop_host.watch.panel import Panel
from steadyloop_sim.inputs import checks
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import strict_json

_ADDRESS = "127.0.0.1"
_BODY_MAX = 65_536
_TICKET_LIFE = 60.0  # seconds
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    # The plotting library sets styles inline.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class PageServer:
    """Binds at once, so that `address` can be printed. `port` 0 takes any that is free."""

    def __init__(self, port: int = 0) -> None:
        try:
            self._sockets = tornado.netutil.bind_sockets(checks.whole("--port", port, most=65535), _ADDRESS)
        except OSError as error:
            raise InputError(f"--port {port}: {error.strerror}; choose another, or leave it out") from None
        self.port = self._sockets[0].getsockname()[1]
        self.token = secrets.token_urlsafe(18)
        self.address = f"http://{_ADDRESS}:{self.port}/{self.token}/"
        self._ticket, self._expiry = "", 0.0

    def ticket(self) -> str:
        """An address that leads to the page once. Other users can read a browser's command line."""
        self._ticket, self._expiry = secrets.token_urlsafe(18), time.monotonic() + _TICKET_LIFE
        return f"http://{_ADDRESS}:{self.port}/{self._ticket}/"

    def redeem(self, word: str) -> bool:
        if time.monotonic() < self._expiry and _same(word, self._ticket):
            self._expiry = 0.0
            return True
        return False

    async def serve(self, panel: Panel) -> None:
        """Until cancelled."""
        logging.getLogger("tornado.general").setLevel(logging.ERROR)
        given = {"server": self, "panel": panel, "files": _files()}
        application = tornado.web.Application(
            [(r"/([^/]*)/?(.*)", _Handler, given)], log_function=lambda _: None
        )
        server = tornado.httpserver.HTTPServer(application, max_body_size=_BODY_MAX)
        server.add_sockets(self._sockets)
        try:
            await asyncio.Event().wait()
        finally:
            server.stop()
            await server.close_all_connections()


class _Handler(tornado.web.RequestHandler):
    def initialize(self, server: PageServer, panel: Panel, files: dict[str, Path]) -> None:
        self._server, self._panel, self._files = server, panel, files

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def compute_etag(self) -> None:
        return None

    def prepare(self) -> None:
        headers, server = self.request.headers, self._server
        host, word = headers.get("Host"), self.path_args[0]
        ours = host in (f"{_ADDRESS}:{server.port}", f"localhost:{server.port}")
        if not ours or headers.get("Origin", f"http://{host}") != f"http://{host}":
            self._refuse(403, "requests from other sites are refused")
        elif self.request.method == "GET" and server.redeem(word):
            self.redirect(f"/{server.token}/")
        elif not _same(word, server.token):
            self._refuse(403, "open the whole address that `steadyloop watch` printed")
        elif self.request.path == f"/{word}":
            self.redirect(f"/{word}/")

    async def get(self, _: str, name: str) -> None:
        if path := self._files.get(name or "index.html"):
            self.set_header("Content-Type", f"{_TYPES[path.suffix]}; charset=utf-8")
            self.write(path.read_bytes())
        else:
            self._refuse(404, "there is no such file")

    async def post(self, _: str, name: str) -> None:
        try:
            values = json.loads(self.request.body or b"{}")
        except (ValueError, RecursionError):
            self._refuse(400, "the request is not JSON")
            return
        try:
            self.set_header("Content-Type", "application/json")
            self.write(json.dumps(strict_json(await self._panel.call(name, values)), separators=(",", ":")))
        except InputError as error:
            self._refuse(400, str(error))
        except BoardError as error:
            self._refuse(503, str(error))

    def _refuse(self, status: int, message: str) -> None:
        self.set_status(status)
        self.finish({"error": message})


def _same(word: str, secret: str) -> bool:
    return secrets.compare_digest(word.encode(), secret.encode())


def _files() -> dict[str, Path]:
    """All that is served, by name. Plotly's package holds its own script, so nothing is fetched."""
    plotly = importlib.util.find_spec("plotly")
    if not (plotly and plotly.origin):
        raise InputError("the page needs Plotly, which is missing; run `pip install plotly`")
    script = Path(plotly.origin).with_name("package_data") / "plotly.min.js"
    own = [path for path in Path(__file__).with_name("page").iterdir() if path.suffix in _TYPES]
    return {path.name: path for path in (*own, script)}
