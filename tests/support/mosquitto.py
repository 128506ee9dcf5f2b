"""A real Mosquitto on a free loopback port."""

import pytest

from tests.support.needs import unavailable
from wattshed.demo.servers.mosquitto import Mosquitto
from wattshed.demo.servers.process import ServerMissingError


def mosquitto_in(folder, settings=()):
    """A broker that runs inside a ``with`` block, given further lines of mosquitto.conf."""
    try:
        return Mosquitto(folder, settings)
    except ServerMissingError as error:
        return unavailable(str(error))


@pytest.fixture
def mosquitto(tmp_path):
    """A running broker of this test's own, which it may ``kill()`` and ``start()`` again."""
    with mosquitto_in(tmp_path / "mosquitto") as broker:
        yield broker
