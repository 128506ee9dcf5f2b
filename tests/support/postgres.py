"""A real PostgreSQL on a free loopback port."""

import uuid

import pytest

from tests.support.needs import unavailable
from wattshed.demo.servers.postgres import Postgres
from wattshed.demo.servers.process import ServerMissingError


@pytest.fixture(scope="session")
def postgres():
    try:
        server = Postgres()
    except ServerMissingError as error:
        unavailable(str(error))
    with server:
        yield server


@pytest.fixture
def postgres_url(postgres):
    """An empty database of this test's own."""
    return postgres.create_database(f"test_{uuid.uuid4().hex}")
