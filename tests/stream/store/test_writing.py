import math
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from msgspec.structs import replace

from tests.support.outputs import MIDNIGHT_S, NOW_S, alert, fleet_outputs, interval
from wattshed_common.messages.base import Message
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.forecasts import WeatherFit
from wattshed_common.messages.readings import DeadLetter, Interval
from wattshed_common.messages.sites import EraseSite, SiteSettings
from wattshed_common.messages.status import SiteSummary
from wattshed_common.messages.wire import OUTPUT_TYPES
from wattshed_stream.store import Store
from wattshed_stream.store.queries.alerts import AlertSearch


def values(store, site="a"):
    return [(one.start_s - MIDNIGHT_S, one.kwh, one.quality) for one in store.intervals.rows(site)]


def row_count(store):
    return sum(map(len, store.dump().values()))


def test_each_type_of_output_leaves_a_row(store):
    examples = {type(message): message for message in fleet_outputs()}
    assert set(examples) <= set(OUTPUT_TYPES)
    for version, message in enumerate(examples.values()):
        before = row_count(store)
        store.write([message], version)
        assert row_count(store) > before, message


def test_a_type_the_store_has_not_heard_of_is_kept(store):
    class Novelty(Message, frozen=True, tag="novelty"):
        site: str
        count: int

    store.write([Novelty("a", 1), Novelty("a", 2)], 1)
    assert store.messages.latest(Novelty, "a") == Novelty("a", 2)


def test_repeats_in_any_order_and_at_once_leave_the_same_store(store, location, tmp_path):
    later = [
        SiteSettings("home", "Renamed"),
        interval("shed", NOW_S - 1800, 2.5),
        EraseSite("shed"),
        interval("shed", NOW_S - 3600, 1.0),
        interval("home", NOW_S, 9.0, "imputed"),
        interval("home", NOW_S, 0.1, duration_s=300),
    ]
    log = [([message], version) for version, message in enumerate([*fleet_outputs()[::3], *later])]
    with Store(tmp_path / "undisturbed.sqlite3") as undisturbed:
        undisturbed.write_many(log)
        expected = undisturbed.dump()

    def write_shuffled(seed):
        shuffled = random.Random(seed).sample(log, len(log))
        with Store(location) as writer:
            for first in range(0, len(log), 9):
                writer.write_many(shuffled[first : first + 9])

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write_shuffled, range(3)))
    assert store.dump() == expected


@pytest.mark.parametrize("together", [True, False])
def test_a_value_gives_way_only_to_a_better_or_a_newer_one(store, together):
    batches = [
        ([interval("a", MIDNIGHT_S, 1.0, "imputed")], 1),
        ([interval("a", MIDNIGHT_S, 2.0)], 2),
        ([interval("a", MIDNIGHT_S, 3.0)], 2**40),
        ([interval("a", MIDNIGHT_S, 4.0)], 3),
        ([interval("a", MIDNIGHT_S, 5.0, "estimated"), interval("a", MIDNIGHT_S, None, "actual")], 2**41),
    ]
    for some in [batches] if together else [[batch] for batch in batches]:
        store.write_many(some)
    assert values(store) == [(0, 3.0, "actual")]


def test_values_of_different_durations_are_not_counted_twice(store):
    fine = [interval("a", MIDNIGHT_S + step * 300, 0.1, "imputed", 300) for step in range(7)]
    store.write([*fine, interval("b", MIDNIGHT_S, 9.0, "imputed")], 1)
    store.write([interval("a", MIDNIGHT_S, 2.0), interval("b", MIDNIGHT_S + 600, 0.2, duration_s=300)], 2)
    store.write(fine, 3)
    assert values(store, "a") == [(0, 2.0, "actual"), (1800, 0.1, "imputed")]
    assert values(store, "b") == [(600, 0.2, "actual")]
    assert store.intervals.rows("a", MIDNIGHT_S + 300, MIDNIGHT_S + 1800) == []


def test_a_withdrawn_session_stays_withdrawn(store):
    session = EvSession("a:1", "a", "started", MIDNIGHT_S, NOW_S, 7.0, 1.0, 0.6, NOW_S)
    store.write([SiteSettings("a", "Name"), session], 1)
    assert store.messages.history(EvSession, "a") == [session]
    assert store.messages.newest(EvSession, 0, 9, None, None) == [("Name", session)]
    store.write([replace(session, status="withdrawn")], 2)
    store.write([session], 1)
    assert store.messages.history(EvSession, "a") == store.messages.newest(EvSession, 0, 9, None, None) == []


def test_a_replay_neither_reopens_an_alert_nor_forgets_who_acknowledged_it(store):
    raised = alert("a")
    store.write([raised], 1)
    store.alerts.acknowledge(raised.id, "ana", NOW_S, "on my way")
    store.alerts.acknowledge(raised.id, "bo", NOW_S + 1)
    store.write([replace(raised, cleared_s=NOW_S)], 2)
    store.write([raised], 3)
    (found,) = store.alerts.search(AlertSearch("all")).items
    assert (found.cleared_s, found.acknowledged_by, found.note) == (NOW_S, "ana", "on my way")


def test_the_site_list_follows_the_newest_settings_and_reading(store):
    store.write([SiteSettings("a", "New", group="south"), interval("a", NOW_S - 1800, 1.0)], 5)
    store.write([SiteSettings("a", "Old"), interval("a", NOW_S - 3600, 2.0)], 4)
    store.write(
        [SiteSummary("a", NOW_S, "UTC", "north", car_probability=0.5), interval("a", NOW_S, 3.0, "imputed")],
        6,
    )
    row = store.sites.get("a", NOW_S)
    assert (row.name, row.group, row.car_probability) == ("New", "south", 0.5)
    assert (row.last_reading_s, row.grid_kw, row.online) == (NOW_S, 2.0, True)


def test_odd_text_and_numbers_do_not_stop_the_writer(store):
    long_name = "".join(map(chr, range(0x4E00, 0x5E00)))
    store.write(
        [
            SiteSettings("a", "nul\0name", feeder=long_name),
            Interval("a", MIDNIGHT_S, 300, ("x\0", long_name), ("grid", "other"), (math.nan, 1.0)),
            DeadLetter("unreadable", "\0", "\0", NOW_S, "\0" + long_name),
            WeatherFit("a", NOW_S, 1, (1.0,), (math.nan,)),
        ],
        1,
    )
    assert store.sites.settings("a").name == "nul\0name"
    assert values(store) == [(0, None, "missing"), (0, 1.0, "actual")]
    assert store.messages.dead_letters().total == 1
    assert store.messages.latest(WeatherFit, "a") is None


def test_a_write_that_fails_leaves_nothing(store):
    with pytest.raises(ValueError, match="zip"):
        store.write([interval("a", NOW_S, 1.0), EraseSite("b"), Interval("a", 0, 300, ("x",), (), (1.0,))], 1)
    assert row_count(store) == 0
