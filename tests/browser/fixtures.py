"""The console on loopback, and Chromium to drive it."""

import os
import shutil
from pathlib import Path
from urllib.parse import urlencode

import pytest

from gridreserve.store.tokens import create_token
from tests.gateway.fixtures import Api
from tests.servers.fixtures import report_missing

PATIENCE_MS = 60_000
SCREENS = {"desktop": (1440, 900), "wall": (2560, 1440), "phone": (390, 844)}

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def chromium():
    """Not for the whole session: while Playwright runs, no other test can start an event loop."""
    from playwright.sync_api import expect, sync_playwright

    names = os.environ.get("GRIDRESERVE_TEST_CHROMIUM", "chromium"), "chromium-browser", "google-chrome"
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        report_missing(
            "Install Chromium (Debian: `apt-get install chromium`), or set GRIDRESERVE_TEST_CHROMIUM."
        )
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET)
        yield browser
        browser.close()


@pytest.fixture
def site(store):
    """Like `api`, with the console's pages. No coordinator runs."""
    from gridreserve.console.app import install

    site = Api(store)
    install(site.app)
    yield site
    site.close()


class Console:
    def __init__(self, browser, store, url):
        self.url = url
        self.faults = []
        self._browser = browser
        self._store = store
        self._contexts = []

    def visit(self, path="/", screen="desktop", **options):
        """A page with no session, in a browser far from London."""
        width, height = SCREENS[screen]
        context = self._browser.new_context(
            base_url=self.url,
            viewport={"width": width, "height": height},
            timezone_id="Asia/Tokyo",
            **options,
        )
        self._contexts.append(context)
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("pageerror", lambda error: self.faults.append(error.stack or str(error)))
        page.on(
            "console", lambda said: "Content Security Policy" in said.text and self.faults.append(said.text)
        )
        page.on("request", lambda sent: sent.url.startswith(self.url) or self.faults.append(sent.url))
        page.goto(path)
        return page

    def open(self, path="/", role="controller", provider=None, screen="desktop", **options):
        token = create_token(self._store, "provider" if provider else role, provider)
        return self.visit(f"/login?{urlencode({'token': token, 'next': path})}", screen, **options)

    def photograph(self, page, name):
        if folder := os.environ.get("GRIDRESERVE_TEST_SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)

    def close(self):
        for context in self._contexts:
            context.close()


@pytest.fixture
def console(chromium, site):
    """Serves `site`. A script's error, a breach of the content policy or a call elsewhere fails the test."""
    from gridreserve.gateway.server import running

    with running(site.app) as url:
        console = Console(chromium, site.store, url)
        yield console
        console.close()
    assert console.faults == []
