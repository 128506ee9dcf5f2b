import pytest

from tests.support.dispatch import Rig
from tests.support.postgres import postgres, postgres_url  # noqa: F401
from wattshed_stream.store import Store


@pytest.fixture
def store(request, tmp_path):
    is_postgres = getattr(request, "param", "") == "postgresql"
    with Store(
        request.getfixturevalue("postgres_url") if is_postgres else tmp_path / "store.sqlite3"
    ) as opened:
        yield opened


@pytest.fixture
def rig(store):
    return Rig(store)
