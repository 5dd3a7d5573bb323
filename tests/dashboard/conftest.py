import pytest

from tests.brokers import Collector
from tests.dashboard.browser import Tab, chromium
from tests.dashboard.running import Dashboard


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def open_tab(browser):
    """Opens pages. At the end, none may have logged an error or asked another machine for anything."""
    tabs = []

    def open_one(url, **options):
        tabs.append(Tab(browser, url, **options))
        return tabs[-1]

    yield open_one
    for tab in tabs:
        tab.page.close()
    assert [(tab.errors, tab.outside_requests()) for tab in tabs] == [([], [])] * len(tabs)


@pytest.fixture
def dashboard(broker):
    with Dashboard(broker.url) as running:
        running.wait_for_subscription()
        yield running


@pytest.fixture
def client(broker):
    with Collector(broker.url, "unused") as connected:
        yield connected
