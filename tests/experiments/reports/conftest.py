import pytest

from tests.experiments.reports.browser import chromium


@pytest.fixture(scope="session")
def browser():
    with chromium() as opened:
        yield opened
