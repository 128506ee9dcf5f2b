"""The API and the writer wait for a PostgreSQL that is away, but not for one that refuses them."""

import socket
import threading

import pytest

from wattshed_stream.store import Store, StoreUnavailable, waiting


@pytest.fixture
def unanswered_url():
    with socket.socket() as unanswering:
        unanswering.bind(("127.0.0.1", 0))
        yield f"postgresql://ana@127.0.0.1:{unanswering.getsockname()[1]}/db"


def test_the_store_is_opened_once_it_answers(unanswered_url, shared_database, monkeypatch, caplog):
    urls = [shared_database, unanswered_url, unanswered_url]
    monkeypatch.setattr(waiting, "Store", lambda _: Store(urls.pop()))
    monkeypatch.setattr(waiting, "_RETRY_S", 0.01)
    with waiting.open_when_reachable(unanswered_url, threading.Event()) as store:
        assert store.is_reachable()
    assert caplog.text.count("will try again") == 1


def test_a_signal_ends_the_wait(unanswered_url):
    stop = threading.Event()
    threading.Timer(0.2, stop.set).start()
    assert waiting.open_when_reachable(unanswered_url, stop) is None


def test_a_mistake_that_waiting_cannot_mend_is_raised(shared_database, tmp_path):
    (tmp_path / "notes.txt").write_text("not a database, though long enough to have a header" * 9)
    for location in (shared_database.replace("store_tests", "misspelt"), tmp_path / "notes.txt"):
        with pytest.raises(StoreUnavailable):
            waiting.open_when_reachable(location, threading.Event())
