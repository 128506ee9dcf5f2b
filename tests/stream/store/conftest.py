import psycopg
import pytest

from tests.support.postgres import postgres  # noqa: F401
from wattshed_stream.store import Store


@pytest.fixture(scope="session")
def shared_database(postgres):  # noqa: F811
    """Emptying one database is far quicker than creating one for each test."""
    return postgres.create_database("store_tests")


@pytest.fixture(params=["sqlite", "postgresql"])
def location(request, tmp_path):
    if request.param == "sqlite":
        return tmp_path / "store.sqlite3"
    url = request.getfixturevalue("shared_database")
    with psycopg.connect(url) as connection:
        connection.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    return url


@pytest.fixture
def store(location):
    with Store(location) as opened:
        yield opened
