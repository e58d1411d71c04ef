import asyncio
import http.client
import json
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import pytest

from steadyloop_host.watch.guide import Guide
from steadyloop_host.watch.panel import Panel
from steadyloop_host.watch.server import PageServer
from support.browser import chromium, chromium_path


class Client:
    def __init__(self, server):
        self.server, self.address = server, server.address

    def request(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.server.port, timeout=300)
        try:
            connection.request(method, path, body, headers)
            answer = connection.getresponse()
            return answer.status, answer.read(), answer.headers
        finally:
            connection.close()

    def post(self, request, /, **values):
        status, body, _ = self.request("POST", f"/{self.server.token}/{request}", json.dumps(values))
        return status, json.loads(body)

    def ask(self, request, /, **values):
        status, answer = self.post(request, **values)
        assert status == 200, answer
        return answer

    def until(self, condition):
        deadline = time.monotonic() + 120
        while not condition(frame := self.ask("frame")):
            assert time.monotonic() < deadline, frame["state"]
            time.sleep(0.05)
        return frame


@contextmanager
def serving(station, noise):
    server, events = PageServer(), asyncio.new_event_loop()

    def run():
        with suppress(asyncio.CancelledError):
            events.run_until_complete(task)

    with station, Guide(noise) as guide:
        task = events.create_task(server.serve(Panel(station, guide)))
        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield Client(server)
        finally:
            events.call_soon_threadsafe(task.cancel)
            thread.join()
            events.close()


@pytest.fixture
def serve():
    """Serves a station's page from a thread, and gives a client for it."""
    with ExitStack() as stack:
        yield lambda station, noise=0.0: stack.enter_context(serving(station, noise))


@pytest.fixture(scope="module")
def browser():
    if not chromium_path():
        pytest.skip("Chromium is not on PATH")
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Opens an address. The test fails if the page then has an error, or asks any other server."""
    page, faults = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))

    def visit(address):
        page.on("request", lambda asked: asked.url.startswith((address, "blob:")) or faults.append(asked.url))
        page.goto(address)
        return page

    yield visit
    page.close()
    assert not faults
