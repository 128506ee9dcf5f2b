"""The API and dashboard over a store, with no engine behind them, and a browser to look at them."""

from contextlib import contextmanager

import httpx
import pytest

from evaluation.stand_ins.web_server import serving
from tests.support.needs import need_program
from tests.support.outputs import NOW_S
from wattshed_stream.api import create_app


class WebService:
    """What is submitted is kept in ``logged``."""

    def __init__(self, store, **options):
        self.store = store
        self.logged = []
        self.now_s = NOW_S
        self.app = create_app(store, options.pop("submit", self.logged.extend), lambda: self.now_s, **options)


@contextmanager
def api_client(store, **options):
    """A client of ``/api/v1`` on a real server, with the ``WebService`` as its ``service``."""
    service = WebService(store, **options)
    with (
        serving(service.app) as url,
        httpx.Client(base_url=f"{url}/api/v1", trust_env=False, timeout=60) as client,
    ):
        client.service, client.root = service, url
        yield client


@pytest.fixture(scope="module")
def browser():
    """For one module only: while Playwright is open, its event loop blocks ``asyncio.run``."""
    from playwright.sync_api import sync_playwright

    program = need_program("chromium", "install the chromium package")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """A tab that fails its test on a script error, a breach of the content policy or an outside request."""
    from playwright.sync_api import expect

    expect.set_options(timeout=30_000)
    faults = []
    context = browser.new_context(viewport={"width": 1360, "height": 900}, timezone_id="America/Chicago")
    tab = context.new_page()
    tab.on("pageerror", lambda error: faults.append(str(error)))
    tab.on(
        "request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url)
    )
    tab.on(
        "console",
        lambda line: line.type == "error" and "Failed to load" not in line.text and faults.append(line.text),
    )
    yield tab
    context.close()
    assert not faults
