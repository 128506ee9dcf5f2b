import threading

from wattshed_common.messages.readings import Interval
from wattshed_stream.metrics import new_registry
from wattshed_stream.store import Store
from wattshed_stream.store.writing.sink import StoreSink


def test_one_unstorable_output_becomes_a_dead_letter_and_the_rest_are_stored(tmp_path):
    def interval(start_s):
        return Interval("a", start_s, 300, ("grid",), ("grid",), (0.5,))

    with Store(tmp_path / "store") as store:
        batches = [([interval(0), interval(2**70)], 1), ([interval(300)], 2)]
        assert StoreSink(store, lambda: 9, new_registry()).write(batches, threading.Event())
        assert [row.start_s for row in store.intervals.rows("a")] == [0, 300]
        (letter,) = store.messages.dead_letters().items
    assert letter.cause == "unstorable"
    assert str(2**70) in letter.payload
