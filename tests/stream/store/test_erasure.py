from tests.support.outputs import NOW_S, fleet_outputs, interval
from wattshed_common.messages.readings import DeadLetter
from wattshed_common.messages.sites import EraseSite, SiteSettings
from wattshed_stream.store import Store
from wattshed_stream.store.actions import Action


def test_nothing_of_an_erased_site_is_left_or_comes_back_with_a_replay(store):
    outputs = [
        *fleet_outputs(),
        DeadLetter("unreadable", "", "", NOW_S, origin="wattshed/v1/sites/home/readings"),
    ]
    store.write(outputs, 10)
    store.actions.record(Action(NOW_S, "ana", "put_site", site="home"))
    store.write([EraseSite("home")], 20)
    for version in (10, 20):
        store.write(outputs, version)
    assert "home" not in repr(store.dump())
    assert store.actions.recent().total == 0
    assert len(store.intervals.rows("shed")) == 1


def test_an_erasure_that_overtakes_older_rows_still_holds(store):
    store.write([EraseSite("a")], 20)
    store.write([interval("a", NOW_S, 1.0)], 19)
    assert store.sites.ids() == []


def test_a_site_may_return_and_a_repeat_of_its_erasure_spares_it(store):
    erasing = [
        SiteSettings("a", "Old name"),
        interval("a", NOW_S, 1.0),
        EraseSite("a"),
        interval("a", NOW_S + 1800, 2.0),
    ]
    store.write(erasing, 20)
    store.write([interval("a", NOW_S + 3600, 3.0)], 21)
    for version in (20, 15):
        store.write(erasing, version)
        assert [value.kwh for value in store.intervals.rows("a")] == [2.0, 3.0]
        assert store.sites.get("a", NOW_S).name == ""


def test_sqlite_keeps_no_trace_on_disk(tmp_path):
    def on_disk():
        return b"".join(path.read_bytes() for path in tmp_path.iterdir())

    with Store(tmp_path / "store.sqlite3") as store:
        store.write(fleet_outputs(), 1)
        assert b"Acacia" in on_disk()
        store.write([EraseSite("home")], 2)
        assert b"Acacia" not in on_disk()
        assert b"home" not in on_disk()
