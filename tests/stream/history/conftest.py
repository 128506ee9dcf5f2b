import pytest

from tests.stream.store.conftest import location, postgres, shared_database, store  # noqa: F401
from wattshed_stream.store import Store


@pytest.fixture
def new_store(tmp_path):
    """Opens another SQLite store each time that it is called."""
    opened = []

    def open_store():
        opened.append(Store(tmp_path / f"store-{len(opened)}.sqlite3"))
        return opened[-1]

    yield open_store
    for each in opened:
        each.close()
