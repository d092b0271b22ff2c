import pytest

from tests.kiosk.helpers import Kiosk, chromium, demonstration, new_page


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: while Playwright runs, it holds this thread's event loop."""
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def touchscreen(browser):
    """Shared, since a new window costs more than most tests. Each service is another origin."""
    return new_page(browser)


@pytest.fixture
def service(tmp_path, monkeypatch):
    monkeypatch.setattr("secrets.randbits", lambda _: 1)  # The kiosk names no seed for a test.
    with demonstration(tmp_path / "data") as running:
        yield running


@pytest.fixture
def open_kiosk(touchscreen):
    """Any console error, or any request to another host, fails the test."""
    opened = []

    def open_one(url, page=touchscreen):
        opened.append(Kiosk(page, url))
        return opened[-1]

    yield open_one
    for each in opened:
        each.leave()
    assert [fault for each in opened for fault in each.faults] == []


@pytest.fixture
def kiosk(service, open_kiosk):
    return open_kiosk(service.url)
