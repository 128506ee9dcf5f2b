import json
import time
from contextlib import contextmanager

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evaluation.stand_ins.wattwatchers_api import KEY, WattwatchersStandIn, long_record
from tests.support.edge_household import T0
from tests.support.waiting import wait_for
from wattshed.io.meters.readings import read_readings
from wattshed_common.errors import InputError
from wattshed_common.messages.sites import ChannelSettings
from wattshed_edge.actuators.wattwatchers_switch import WattwatchersSwitch
from wattshed_edge.config.settings import EdgeSite, WattwatchersSettings
from wattshed_edge.sources.wattwatchers.cursor import RETRY_GAP_S, Cursor
from wattshed_edge.sources.wattwatchers.records import ChannelLayout, EnergyRecord, WattwatchersDevice
from wattshed_edge.sources.wattwatchers.source import WattwatchersFleet

DAY_S = 86_400
GRID, SOLAR, HOT_WATER, UNUSED, NOT_SET = 1, 5, 6, 0, -1


@pytest.fixture
def api():
    with WattwatchersStandIn() as api:
        yield api


class Polling:
    def __init__(self, api, sites=None, key=KEY, now_s=T0, **settings):
        self.now_s, self.readings, self.shorts, self.cursors = now_s, [], [], {}
        account = WattwatchersSettings(url=api.url, **settings)
        self.fleet = WattwatchersFleet(account, key, sites or {}, lambda: self.now_s)

    @contextmanager
    def running(self, cursors=None):
        self.fleet.open(cursors or {})
        try:
            yield self
        finally:
            self.fleet.close()

    def until(self, condition):
        def polled():
            batch = self.fleet.poll(self.now_s, 0)
            self.readings += batch.readings
            self.shorts += batch.short_readings
            self.cursors |= batch.cursors
            return condition()

        wait_for(polled)

    def ends_s(self):
        return [reading.start_s + reading.duration_s for reading in self.readings]


def reading_of(categories, record, corrections=None, **device):
    channels = [{"id": f"D_C{n}", "categoryId": each} for n, each in enumerate(categories, 1)]
    layout = ChannelLayout(
        "D", msgspec.convert({"channels": channels, **device}, WattwatchersDevice), corrections or {}
    )
    return layout.reading(msgspec.convert(record, EnergyRecord))


def test_a_stamp_ends_its_interval_and_energy_is_joules():
    reading = reading_of([SOLAR, UNUSED, HOT_WATER], long_record(T0 + 300, 3_600_000, 5, 360_000))
    assert (reading.start_s, reading.duration_s) == (T0, 300)
    assert (reading.channels, reading.roles, reading.kwh) == (
        ("C1", "C3"),
        ("solar", "hot_water"),
        (1.0, 0.1),
    )


@pytest.mark.parametrize(("sign", "kwh"), [(1, (0.2, 0.1)), (-1, (0.1, 0.2))])
def test_a_lone_grid_clamp_keeps_import_and_export_apart_and_may_be_reversed(sign, kwh):
    reading = reading_of([GRID], long_record(T0, (720_000, 360_000)), {"C1": ChannelSettings(sign=sign)})
    assert (reading.roles, reading.kwh) == (("grid_import", "grid_export"), kwh)


def test_grouped_phases_share_a_role_and_stay_signed_so_that_they_net():
    phases = {"grouping": [{"included": ["D_C1", "D_C2", "D_C3"]}]}
    reading = reading_of([GRID, NOT_SET, NOT_SET], long_record(T0, -720_000, 360_000, 720_000), phases=phases)
    assert (reading.roles, reading.kwh) == (("grid",) * 3, (-0.2, 0.1, 0.2))


def test_the_vendors_own_examples(shared):
    def load(name):
        return json.loads((shared / f"formats/wattwatchers/{name}.json").read_text())

    layout = ChannelLayout("D", msgspec.convert(load("device"), WattwatchersDevice), {})
    reading = layout.reading(msgspec.convert(load("long_energy")[0], EnergyRecord))
    assert (reading.start_s, reading.roles) == (1550407500, ("grid",) * 3 + ("solar",) * 3)
    assert (reading.kwh[0], reading.volts_max[0]) == (pytest.approx(1.010946), 232.2)
    short = layout.short_reading(msgspec.convert(load("short_energy")[0], EnergyRecord))
    assert (short.power_kw[0], short.power_kw[5]) == (pytest.approx(0.23), None)


def test_devices_are_discovered_and_backfilled_within_the_window_and_resumed(api):
    ends_s = [*range(T0 - 29 * DAY_S, T0 - 28 * DAY_S, 300), *range(T0 - DAY_S, T0 + 1, 300)]
    for device_id in ("D1", "D2", "never-sent"):
        api.add_device(device_id, GRID)
    api.upload("D1", [long_record(end_s, 1000) for end_s in ends_s])
    api.upload("D2", [long_record(T0, 1000)] * 2)
    with Polling(api, {"home": EdgeSite(wattwatchers="D1")}, backfill_days=30).running() as first:
        first.until(lambda: len(first.readings) == len(ends_s) + 1)
        assert first.fleet.problems(T0) == []
    assert [each.start_s + 300 for each in first.readings if each.site == "home"] == ends_s
    assert {status for *_, status in api.requests} == {200, 204}

    api.upload("D1", [long_record(T0 + 300, 1000)])
    with Polling(api, now_s=T0 + 330, backfill_days=30).running(first.cursors) as second:
        second.until(lambda: second.readings)
    assert second.ends_s() == [T0 + 300]


def test_records_that_are_uploaded_late_are_fetched_once(api):
    api.add_device("D1", GRID)
    api.upload("D1", [long_record(T0 - 900, 1), long_record(T0, 1)])
    with Polling(api, backfill_days=0.011).running() as polling:
        polling.until(lambda: len(polling.readings) == 2)
        api.upload("D1", [long_record(T0 - 600, 1), long_record(T0 - 300, 1)])
        polling.now_s += RETRY_GAP_S
        polling.until(lambda: len(polling.readings) == 4)
    assert polling.ends_s() == [T0 - 900, T0, T0 - 600, T0 - 300]


def test_a_monitor_offline_for_weeks_is_waited_for(api):
    api.add_device("D1", GRID)
    api.upload("D1", [long_record(T0 - 20 * DAY_S, 1)])
    with Polling(api, backfill_days=20).running() as polling:
        polling.until(
            lambda: polling.readings and any(path.endswith("latest") for _, _, path, *_ in api.requests)
        )
        api.upload("D1", [long_record(T0 - 20 * DAY_S + 300, 1)])
        polling.until(lambda: setattr(polling, "now_s", polling.now_s + 30) or len(polling.readings) == 2)
    assert polling.ends_s()[1] == T0 - 20 * DAY_S + 300


@given(st.sets(st.integers(1, 200), min_size=1))
def test_whatever_was_late_lies_in_a_hole(present):
    cursor = Cursor(T0 + 1)
    cursor.advance([T0 + 300 * index for index in sorted(present)], T0)
    assert len(cursor.gaps) <= 16
    for index in set(range(1, max(present))) - present:
        assert any(hole.from_s <= T0 + 300 * index < hole.to_s for hole in cursor.gaps)


@pytest.mark.parametrize(
    "interruption",
    [
        (429, {"Retry-After": "1"}, {"code": "TOO_MANY_REQUESTS_TPS"}),
        (200, {"X-RateLimit-TpdRemaining": 0, "X-RateLimit-TpdReset": 1}, ["D1"]),
        (200, {"X-RateLimit-TpsLimit": 1}, ["D1"]),
        (503, {}, b"<html>"),
    ],
)
def test_the_api_is_left_alone_for_as_long_as_it_asks(api, interruption):
    api.add_device("D1", GRID)
    api.upload("D1", [long_record(T0, 1)])
    api.interruptions.append(interruption)
    with Polling(api, backfill_days=1).running() as polling:
        polling.until(lambda: polling.readings)
    assert api.requests[1][0] - api.requests[0][0] >= 1


def test_a_refused_key_or_device_is_reported_without_the_key(api, caplog):
    with Polling(api, key="key_mistyped").running() as polling:
        assert "refused the key" in wait_for(lambda: polling.fleet.problems(T0))[0]
    api.add_device("D1", GRID)
    api.upload("D1", [long_record(T0, 1)])
    with Polling(api, {"lost": EdgeSite(wattwatchers="D0")}, backfill_days=1).running() as polling:
        polling.until(lambda: polling.readings)
        assert polling.fleet.problems(T0) == ["Wattwatchers D0: the API answered 403 for /devices/D0"]
    assert "key_" not in caplog.text


def test_the_key_is_never_sent_in_the_clear_beyond_this_computer():
    with pytest.raises(InputError, match="expected https"):
        WattwatchersFleet(WattwatchersSettings(url="http://example.invalid"), KEY, {}, time.time)


def test_short_energy_becomes_power(api):
    api.add_device("D1", GRID)
    api.upload("D1", [{"timestamp": T0 - 5, "duration": 30, "eReal": [-60_000]}], "short-energy")
    with Polling(api, short_energy=True).running() as polling:
        polling.until(lambda: polling.shorts)
    assert (polling.shorts[0].power_kw, polling.shorts[0].roles) == ((-2.0,), ("grid",))


def test_a_switch_counts_as_moved_only_once_nothing_is_pending_and_is_released_at_the_end(api):
    api.add_device("D1", GRID, switch="closed")
    polling = Polling(api, {"home": EdgeSite(wattwatchers="D1")}, discover=False)
    relay = WattwatchersSwitch(polling.fleet.switch("D1", 1))

    def held_off():
        polling.now_s += 20
        relay.drive(0.0, polling.now_s)
        return relay.error(polling.now_s)

    with polling.running():
        polling.until(lambda: "still pending" in held_off())
        assert api.switch("D1") == {"id": "D1_S1", "state": "closed", "pending": {"state": "open"}}
        assert sum(method == "PATCH" for _, method, *_ in api.requests) == 1
        api.carry_out_pending("D1")
        polling.until(lambda: not held_off())
        relay.drive(None, polling.now_s)
    assert api.switch("D1")["pending"] == {"state": "closed"}


def test_a_polled_record_and_a_saved_one_land_in_the_same_channels_and_interval(tmp_path):
    record = long_record(T0 + 300, (720_000, 360_000), 1_800_000)
    device = {"id": "D123456789012", "channels": [{"categoryId": GRID}, {"categoryId": SOLAR}]}
    (tmp_path / "device.json").write_text(json.dumps(device))
    (tmp_path / "D123456789012.json").write_text(json.dumps([record]))
    table = read_readings(sorted(tmp_path.glob("*.json")))
    polled = reading_of([GRID, SOLAR], record)
    saved = {(row.channel, row.role, row.start_s): row.kwh for row in table.itertuples()}
    columns = zip(polled.channels, polled.roles, polled.kwh, strict=True)
    assert saved == pytest.approx({(channel, role, polled.start_s): kwh for channel, role, kwh in columns})
