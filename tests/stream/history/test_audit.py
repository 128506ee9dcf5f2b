"""No measured value is lost: it is kept when replaced, and a slow clock replaces none."""

import pytest
from msgspec.structs import replace

from evaluation.stand_ins.stepped_service import SteppedService
from tests.support.homes import MONDAY_S, home_readings
from tests.support.stepped_service import grid_sums, plain_grid_sums, stored_kwh
from tests.support.web import api_client
from wattshed_common.messages.history import RebuildStatus
from wattshed_common.messages.readings import Interval, Lateness, Reading
from wattshed_common.messages.sites import ChannelSettings, SiteSettings
from wattshed_common.messages.wire import encode
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.bridge.admission import admit
from wattshed_stream.history.overwrite_alerts import OverwriteAlerter
from wattshed_stream.log.records import version_of

READINGS = home_readings(3.5)
END_S = READINGS[-1].start_s + 1800
TRUE_KWH = {reading.start_s: reading.kwh[0] for reading in READINGS}


@pytest.fixture
def service(store):
    service = SteppedService(store, MONDAY_S).start()
    service.send_live(READINGS)
    service.tick(END_S + 600)
    return service


@pytest.fixture
def api(service):
    with api_client(service.store, submit=service.submit) as client:
        client.service.now_s = service.now_s
        yield client


def post(api, readings):
    answer = api.post("/readings", content=encode(readings), headers={"Content-Type": "application/json"})
    assert answer.status_code == 202, answer.text


def a_day_slow(**fields):
    """Three hours of readings that carry yesterday's times."""
    return [
        Reading(
            "home",
            END_S - DAY_S + 1800 * index,
            1800,
            ("grid",),
            (5.0 + index,),
            sequence=index + 1,
            **fields,
        )
        for index in range(6)
    ]


def test_each_replaced_value_is_kept_with_its_source_and_time(service, api):
    start_s = READINGS[10].start_s
    post(api, [replace(READINGS[10], kwh=(1.5,))])
    post(api, [replace(READINGS[10], kwh=(1.5,))])
    service.tick(END_S + 700)
    service.submit([replace(READINGS[10], kwh=(2.5,))])

    items = api.get("/sites/home/replaced-values").json()["items"]
    assert [
        (each["start_s"], each["kwh"], each["new_kwh"], each["source"], each["replaced_s"]) for each in items
    ] == [
        (start_s, READINGS[10].kwh[0], 1.5, "(local)", END_S + 600),
        (start_s, 1.5, 2.5, "(monitor)", END_S + 700),
    ]
    assert stored_kwh(service.store)[start_s] == 2.5


def test_writing_the_outputs_again_changes_neither_values_nor_trail(service, api):
    batches = []
    write = service.store.write
    service.store.write = lambda outputs, version: (
        batches.append((outputs, version)),
        write(outputs, version),
    )
    new = Reading("home", MONDAY_S - 1800, 1800, ("grid",), (0.1,))
    post(api, [new, replace(new, kwh=(0.2,)), replace(READINGS[5], kwh=(0.3,))])
    api.post("/sites/home/withdrawals", json={"start": READINGS[5].start_s, "end": READINGS[7].start_s})
    post(api, [replace(READINGS[6], kwh=(0.4,))])
    before = service.store.dump()
    assert len(before["replaced_values"]) == 4

    for outputs, version in [*batches, *reversed(batches)]:
        write(outputs, version)
    write(service.outputs[:300], version_of(1_700_000_000_000, 1))
    assert service.store.dump()["replaced_values"] == before["replaced_values"]
    assert service.store.dump()["intervals"] == before["intervals"]


@pytest.mark.parametrize("fields", [{}, {"sender": "spool", "sent_s": END_S - DAY_S}], ids=["plain", "edge"])
def test_a_slow_clock_is_held_and_alerted_and_can_be_replayed(service, api, fields):
    slow = a_day_slow(**fields)
    for reading in [*slow, *slow]:
        service.submit([reading])
    service.settle()
    assert stored_kwh(service.store) == TRUE_KWH
    assert grid_sums(service.store) == plain_grid_sums(READINGS)
    assert [alert["kind"] for alert in api.get("/alerts?kind=overwrites_held").json()["items"]] == [
        "overwrites_held"
    ]

    answer = api.post("/dead-letters/replay", json={"site": "home", "cause": "held"}).json()
    assert answer["accepted"] >= 6
    assert stored_kwh(service.store) == TRUE_KWH | {reading.start_s: reading.kwh[0] for reading in slow}
    assert {each["replayed_by"] for each in api.get("/dead-letters").json()["items"]} == {"(local)"}
    assert api.post("/dead-letters/replay", json={"cause": "held"}).json()["accepted"] == 0


def test_repeats_and_an_uploaded_revision_are_not_held(service, api):
    service.submit(READINGS)
    revised = [replace(reading, kwh=(1.0,)) for reading in READINGS[:48]]
    post(api, revised)
    assert api.get("/dead-letters").json()["total"] == 0
    assert stored_kwh(service.store) == TRUE_KWH | {reading.start_s: 1.0 for reading in revised}

    alerter = OverwriteAlerter(service.link)
    alerter.poll()
    (alert,) = api.get("/alerts?kind=past_overwritten").json()["items"]
    assert alert["cause"] == "48 measured values were replaced in a day, by (local)"
    service.tick(service.now_s + DAY_S + 1)
    alerter.poll()
    assert api.get("/alerts?kind=past_overwritten").json()["total"] == 0


def test_an_edge_agent_that_resends_does_not_undo_a_correction(new_store):
    sent = [replace(each, sender="spool", sequence=index + 1) for index, each in enumerate(READINGS)]
    service = SteppedService(new_store(), MONDAY_S).start()
    service.send_live(sent)
    service.submit([replace(READINGS[100], kwh=(2.0,), source="clerk"), *sent[90:]])
    assert stored_kwh(service.store)[READINGS[100].start_s] == 2.0


def test_a_monitor_cannot_claim_to_be_an_operator():
    claimed = replace(READINGS[0], source="clerk", is_correction=True)
    admitted, _ = admit("wattshed/v1/sites/home/readings", encode(claimed), END_S)
    assert admitted == READINGS[0]


def test_a_day_long_reading_can_be_withdrawn_and_the_true_half_hours_replayed(store):
    service = SteppedService(store, END_S).start()
    day_s = READINGS[48].start_s
    service.submit([*READINGS[:48], Reading("home", day_s, DAY_S, ("grid",), (99.0,)), *READINGS[48:]])
    service.tick(END_S + 600)
    with api_client(store, submit=service.submit) as api:
        assert api.get("/dead-letters?cause=overlap").json()["total"] == 48
        request = {"start": day_s, "end": day_s + 1, "reason": "a daily total"}
        assert api.post("/sites/home/withdrawals", json=request).json() == {"withdrawn": 1}
        assert api.post("/dead-letters/replay", json={"site": "home"}).json()["accepted"] == 48
        assert api.get("/sites/home/rebuild").json()["state"] == "waiting"
        service.settle()
        assert api.get("/sites/home/rebuild").json()["state"] == "up_to_date"
        (kept,) = api.get("/sites/home/replaced-values").json()["items"]
        assert "a daily total" in api.get("/actions").text
    assert (kept["kwh"], kept["duration_s"], kept["new_kwh"]) == (99.0, DAY_S, None)
    assert stored_kwh(store) == TRUE_KWH
    assert grid_sums(store) == plain_grid_sums(READINGS)


def test_withdrawn_values_are_imputed_and_leave_the_sums(service, api):
    for first in (20, 150):  # A closed day, and the open one.
        span = {"start": READINGS[first].start_s, "end": READINGS[first + 4].start_s}
        assert api.post("/sites/home/withdrawals", json=span).json() == {"withdrawn": 4}
    service.settle()
    withdrawn = [*READINGS[20:24], *READINGS[150:154]]
    imputed_s = [
        value.start_s for value in service.store.intervals.rows("home") if value.quality == "imputed"
    ]
    assert imputed_s == [reading.start_s for reading in withdrawn]
    assert grid_sums(service.store) == plain_grid_sums(each for each in READINGS if each not in withdrawn)


def test_a_forged_message_is_never_replayed(new_store):
    store = new_store()
    letter, _ = admit("wattshed/v1/sites/other/readings", encode(READINGS[0]), END_S)
    store.write([letter], version=1)
    with api_client(store) as api:
        answer = api.post("/dead-letters/replay", json={"site": "other"}).json()
        assert (answer["accepted"], len(answer["skipped"]), api.service.logged) == (0, 1, [])
        assert api.post("/dead-letters/replay", json={}).status_code == 422


def test_a_half_hour_that_was_rolled_up_is_corrected_whole_or_refused_aloud(store):
    readings = home_readings(1.5, step_s=300)
    service = SteppedService(store, MONDAY_S + 100 * DAY_S).start()
    service.submit(readings)
    store.prune(service.now_s)
    assert {value.duration_s for value in store.intervals.rows("home")} == {1800}

    revised = [replace(each, kwh=(0.5,), source="clerk", is_correction=True) for each in readings[:8]]
    service.submit([*revised, *readings[12:24]])
    assert stored_kwh(store)[MONDAY_S] == 3.0
    assert [each.start_s for each in store.replaced_values.page("home").items] == [MONDAY_S]
    assert [letter.cause for letter in store.messages.dead_letters().items] == ["rolled_up"] * 2


def test_a_clock_that_is_stuck_in_the_past_leaves_the_true_value(service):
    for index in range(5):
        service.tick(END_S + 700 + 60 * index)
        service.submit([replace(READINGS[-20], kwh=(5.0 + index,))])
    service.settle()
    assert stored_kwh(service.store) == TRUE_KWH
    sources = [each.source for each in service.store.replaced_values.page("home").items]
    assert sources == ["(monitor)"] * 3 + ["(undo)"]


def test_a_rebuild_that_is_asked_for_again_while_it_runs_is_done_again(service, api):
    requests = [lambda: api.post("/sites/home/rebuild")] * 2
    service.after_record = lambda inputs: requests and requests.pop()()
    requests.pop()()
    service.settle()
    assert [status.number for status in service.published(RebuildStatus) if status.state == "done"] == [1, 2]


def test_a_slow_clock_is_undone_even_if_a_backdated_sign_reaches_its_values_first(new_store):
    service = SteppedService(new_store(), MONDAY_S).start()
    service.send_live(READINGS[:144])
    service.submit([replace(each, start_s=each.start_s - DAY_S) for each in READINGS[144:150]])
    service.submit([SiteSettings("home", channels={"grid": ChannelSettings(sign=-1)})])
    service.settle()
    assert stored_kwh(service.store) == {each.start_s: -each.kwh[0] for each in READINGS[:144]}


def test_a_backdated_sign_is_applied_to_what_is_stored_and_not_to_what_a_rebuild_read(store):
    """On Kafka, a correction or a withdrawal can still be on its way to the store when a rebuild reads it."""

    def value(start_s, kwh, source, signs=(), **fields):
        late = Lateness(source, received_s=END_S, **fields)
        return Interval("home", start_s, 1800, ("grid",), ("grid",), (kwh,), signs=signs, late=late)

    starts_s = MONDAY_S, MONDAY_S + 1800
    store.write([value(start_s, -1.0, "clerk") for start_s in starts_s], version=1)
    store.write(
        [value(starts_s[0], -2.0, "clerk"), value(starts_s[1], None, "clerk", is_withdrawal=True)], version=2
    )
    for _ in range(2):
        store.write([value(start_s, 1.0, "(settings)", signs=(-1,)) for start_s in starts_s], version=3)
        assert stored_kwh(store) == {MONDAY_S: 2.0}
    assert [each.new_kwh for each in store.replaced_values.page("home").items] == [-2.0, 2.0, None]


def test_an_undo_leaves_a_correction_to_a_channel_that_the_slow_clock_did_not_change(new_store):
    def with_tank(reading, tank_kwh=0.0, **fields):
        return replace(reading, channels=("grid", "tank"), kwh=(*reading.kwh, tank_kwh), **fields)

    service = SteppedService(new_store(), MONDAY_S).start()
    service.send_live([with_tank(reading) for reading in READINGS])
    slow = a_day_slow()
    service.submit([with_tank(reading) for reading in slow])
    service.submit([with_tank(slow[0], tank_kwh=1.5, source="clerk", is_correction=True)])
    service.settle()
    assert stored_kwh(service.store, channel="tank")[slow[0].start_s] == 1.5
