import threading

import numpy as np

from wattshed_common.messages.base import SiteResult
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.status import SiteSummary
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


class Undeclared(SiteResult, frozen=True, tag="undeclared"):
    site: str


def test_numpy_numbers_are_stored_and_what_cannot_be_is_a_dead_letter_with_its_cause(tmp_path):
    def summary(site, measured_fraction):
        return SiteSummary(site, at_s=0, zone="UTC", group="default", measured_fraction=measured_fraction)

    with Store(tmp_path / "store") as store:
        batches = [([summary("a", np.float64(0.5)), summary("b", object()), Undeclared("c")], 1)]
        assert StoreSink(store, lambda: 9, new_registry()).write(batches, threading.Event())
        assert store.messages.latest(SiteSummary, "a").measured_fraction == 0.5
        reasons = {letter.site: letter.reason for letter in store.messages.dead_letters().items}
    assert reasons.keys() == {"b", "c"}
    assert "Undeclared is not declared in SITE_RESULTS" in reasons["c"]
