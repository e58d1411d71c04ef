"""The system's Chromium, which asks nothing of the network by itself."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def chromium_path():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    # Playwright turns the sandbox off for everyone unless told; only root needs that.
    sandbox = not (hasattr(os, "geteuid") and os.geteuid() == 0)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=chromium_path(), args=QUIET, chromium_sandbox=sandbox
        )
        try:
            yield browser
        finally:
            browser.close()


def enter(page, selector, value):
    page.fill(selector, str(value))
    page.press(selector, "Enter")


def resume(page):
    """A stop can be shown a frame before it is counted, and so quick a press is refused."""
    for _ in range(3):
        page.wait_for_event("response", lambda response: response.url.endswith("/frame"))
    page.click("#resume")


def saved(page, name):
    with page.expect_download() as download:
        page.click(f"[data-file='{name}']")
    assert download.value.suggested_filename == name
    return Path(download.value.path())
