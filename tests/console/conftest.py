import pytest
from playwright.sync_api import expect, sync_playwright

from tests.console.county import serving_county
from tests.servers import program

FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
]
PATIENCE_MS = 40_000


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: while Playwright runs, its thread cannot start another event loop."""
    chromium = program("chromium", "chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=FLAGS) as it,
    ):
        yield it


@pytest.fixture
def visit(browser):
    """Open a page in a new profile. A script's error, a breach of policy or an outside request fails."""
    contexts, faults = [], []

    def open_page(url, **options):
        context = browser.new_context(**{"viewport": {"width": 1440, "height": 900}} | options)
        contexts.append(context)
        context.set_default_timeout(PATIENCE_MS)
        context.on("weberror", lambda error: faults.append(error.error.stack))
        context.on("console", lambda said: "Content Security" in said.text and faults.append(said.text))
        context.on("request", lambda asked: "//127.0.0.1:" in asked.url or faults.append(asked.url))
        page = context.new_page()
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults


@pytest.fixture(scope="module")
def county(tmp_path_factory):
    """Findings come once and then stop, which must not pass for a replay."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mainswatch_services.console.freshness.REPLAY_PAUSE_S", 0)
        with serving_county(tmp_path_factory.mktemp("county")) as runtime:
            yield runtime
