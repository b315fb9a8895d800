import pytest

from tests.alerting.receivers import Hook


@pytest.fixture(scope="module")
def hook():
    with Hook() as hook:
        yield hook
