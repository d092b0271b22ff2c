import pytest

from tests.kiosk.helpers import Kiosk, chromium, demonstration


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: while Playwright runs, it holds this thread's event loop."""
    with chromium() as running:
        yield running


@pytest.fixture
def service(tmp_path):
    with demonstration(tmp_path / "data") as running:
        yield running


@pytest.fixture
def open_kiosk(browser):
    """Any console error, or any request to another host, fails the test."""
    opened = []

    def open_one(url, **more):
        opened.append(Kiosk(browser, url, **more))
        return opened[-1]

    yield open_one
    for each in opened:
        each.context.close()
    assert [fault for each in opened for fault in each.faults] == []


@pytest.fixture
def kiosk(service, open_kiosk):
    return open_kiosk(service.url)
