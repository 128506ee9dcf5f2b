import pytest

from tests.support.outputs import fleet_outputs
from tests.support.web import api_client
from wattshed_stream.store import Store


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "store.sqlite3") as opened:
        opened.write(fleet_outputs(), 1)
        yield opened


@pytest.fixture
def api(store):
    with api_client(store) as client:
        yield client
