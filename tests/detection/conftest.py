import pytest

from mainswatch_simulators import Fault, Leak
from tests.detection.scenes import Scene, day
from tests.towns import town


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    return town(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="session")
def eventful(network):
    """Two bursts that overlap, the first repaired, and a logger that shifts."""
    first, second = Leak("e4-5", day(8.3), 12.0, day(12.2)), Leak("s1-1", day(10.6), 15.0)
    return Scene.play(network, 14, first, second, Fault("P-n5-2", "shifted", day(7.3), day(7.9), 1.0))


@pytest.fixture(scope="session")
def eventful_report(eventful):
    return eventful.report()
