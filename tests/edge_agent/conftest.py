import pytest

from tests.support.edge_household import Household
from tests.support.mosquitto import mosquitto  # noqa: F401


@pytest.fixture
def household(mosquitto):  # noqa: F811
    with Household(mosquitto.url) as household:
        yield household
