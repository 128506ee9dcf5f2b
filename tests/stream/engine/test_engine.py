"""The engine as a whole. ``test_stage_contract`` checks its stages one by one."""

import struct
import zlib
from itertools import pairwise

import msgspec
import pytest
from msgspec.structs import replace

from tests.support.homes import (
    AUTUMN_MONDAY_S,
    MONDAY_S,
    STRICT,
    final_values,
    home_readings,
    mild_weather,
    only,
    run,
)
from wattshed_common.errors import FormatVersionError
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import Battery
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.feeds import EndOfData, Tick
from wattshed_common.messages.forecasts import Forecast, WeatherFit
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.readings import DeadLetter, Interval, Reading
from wattshed_common.messages.sites import EraseSite, SiteSettings
from wattshed_common.messages.status import Alert, GroupLoad, GroupStatus
from wattshed_common.messages.wire import decode_outputs, encode
from wattshed_models.core import state
from wattshed_models.core.local_time import DAY_S, HOUR_S, calendar_for
from wattshed_models.profiles.monthly import MonthlyProfiles
from wattshed_stream.engine import Engine, EngineOptions, SnapshotError
from wattshed_stream.engine.site_state import SiteState

BATTERY_SITE = SiteSettings("planned", battery=Battery(10, 5), tariff="tou", control=True)


def eventful_log(days=45):
    """Two homes across a clock change, with weather, ticks, gaps, late readings and a planned battery."""
    home = home_readings(days, solar=True, car=True)
    late = home[500:520]
    home = home[:200] + home[230:500] + home[520:560] + late + home[560:]
    planned = home_readings(2, "planned", solar=True, seed=1)
    log = [mild_weather(days + 3), mild_weather(days + 3, is_forecast=True), BATTERY_SITE]
    for place, reading in enumerate(home):
        if place % 4 == 0:
            log.append(Tick(max(r.start_s for r in home[max(place - 60, 0) : place + 1]) + 1800))
        log += [reading, *planned[place : place + 1]]
    return [*log, EndOfData("home")]


@pytest.fixture(scope="module")
def undisturbed():
    log = eventful_log()
    return log, run(log)


def test_the_log_exercises_every_model(undisturbed):
    kinds = {type(output) for output in undisturbed[1]}
    assert {Interval, EvSession, Profile, WeatherFit, Forecast, Setpoint, Alert, GroupLoad} <= kinds


def test_restoring_in_mid_stream_equals_no_restart(undisturbed):
    log, expected = undisturbed
    engine, outputs = Engine(options=STRICT), []
    for first, end in pairwise([*range(0, len(log), 37), len(log)]):
        outputs += engine.process(log[first:end])
        engine = Engine.restore(engine.snapshot(), STRICT)
    assert outputs == expected


def test_every_output_is_unchanged_by_encoding_and_decoding(undisturbed):
    outputs = undisturbed[1]
    assert decode_outputs(encode(outputs)) == outputs


def test_results_use_only_what_had_arrived():
    readings = home_readings(12, solar=True, car=True)
    weather = [mild_weather(15), mild_weather(15, is_forecast=True)]
    early = run(weather, readings[:400])
    other_future = [replace(reading, kwh=(3.0, 0.0)) for reading in readings[400:]]
    assert run(weather, readings[:400], other_future)[: len(early)] == early


@pytest.mark.parametrize(("start_s", "hours"), [(MONDAY_S, 23), (AUTUMN_MONDAY_S, 25)])
def test_days_of_23_and_25_hours(start_s, hours):
    readings = home_readings(9, start_s=start_s, solar=True)
    outputs = run(readings, [EndOfData("home")])
    midnights_s = [forecast.issued_s for forecast in only(Forecast, outputs) if forecast.is_daily]
    assert [(end - start) // HOUR_S for start, end in pairwise(midnights_s)][:8] == [24] * 6 + [hours, 24]
    assert len(final_values(outputs)) == 2 * len(readings)


@pytest.mark.parametrize("zone", ["Australia/Adelaide", "Australia/Lord_Howe", "America/Santiago", "UTC"])
def test_hourly_readings_in_awkward_zones(zone):
    outputs = run([SiteSettings("home", zone=zone)], home_readings(10, step_s=HOUR_S), [EndOfData("home")])
    days = calendar_for(zone).days_between(MONDAY_S, MONDAY_S + 10 * DAY_S + 1)
    assert [f.issued_s for f in only(Forecast, outputs) if f.is_daily] == [day.start_s for day in days[1:]]
    assert {quality for _, quality in final_values(outputs).values()} == {"actual"}
    assert min(only(Profile, outputs)[-1].count) >= 1


@pytest.mark.parametrize("kwh", [0.0, -0.4])
def test_a_home_that_uses_nothing_or_only_exports(kwh):
    readings = [replace(reading, kwh=(kwh,)) for reading in home_readings(40, step_s=HOUR_S)]
    forecast = only(Forecast, run([mild_weather(42)], readings))[-1]
    assert forecast.grid.p50 == pytest.approx([kwh] * len(forecast.grid.p50), abs=0.05)


def test_a_backlog_gets_no_setpoints_and_a_fresh_reading_does():
    readings = home_readings(2, "planned", solar=True)
    now = [BATTERY_SITE, Tick(MONDAY_S + 2 * DAY_S)]
    assert not only(Setpoint, run(now, readings[:-2]))
    setpoints = only(Setpoint, run(now, readings))
    assert setpoints
    assert all(setpoint.expires_s > MONDAY_S + 2 * DAY_S and setpoint.reason for setpoint in setpoints)


def test_group_sums_add_across_partitions():
    homes = [home_readings(1, f"home-{number}", seed=number, solar=True) for number in range(4)]
    tick = [Tick(MONDAY_S + DAY_S)]
    whole, halves = run(*homes, tick), run(*homes[:2], tick) + run(*homes[2:], tick)
    for outputs in (whole, halves):
        noon = [load for load in only(GroupLoad, outputs) if load.start_s == MONDAY_S + 12 * HOUR_S]
        assert sum(load.grid_kwh for load in noon) == pytest.approx(sum(home[24].kwh[0] for home in homes))
        assert sum(load.site_seconds for load in noon) == 4 * 1800
        statuses = only(GroupStatus, outputs)
        assert sum(status.sites_online for status in statuses) == 4
        assert sum(status.grid_kw for status in statuses) == pytest.approx(
            sum(2 * h[-1].kwh[0] for h in homes)
        )


def test_one_sites_failing_model_stops_neither_its_readings_nor_other_sites(monkeypatch):
    learn = MonthlyProfiles.learn
    monkeypatch.setattr(
        MonthlyProfiles,
        "learn",
        lambda self, day, context: 1 / 0 if context.site == "bad" else learn(self, day, context),
    )
    good, bad = home_readings(5, "good"), home_readings(5, "bad")
    outputs = run(bad, good, options=EngineOptions())
    assert [o for o in outputs if o.site == "good"] == run(good)
    assert len([o for o in only(Interval, outputs) if o.site == "bad"]) == len(bad)
    (alert,) = [alert for alert in only(Alert, outputs) if alert.kind == "model_fault"]
    assert (alert.site, alert.subject, alert.cause) == (
        "bad",
        "profiles",
        "ZeroDivisionError: division by zero",
    )


def test_settings_with_an_unknown_holiday_region_are_refused():
    (letter,) = run([SiteSettings("home", holidays="Atlantis")])
    assert isinstance(letter, DeadLetter)
    assert "Atlantis" in letter.reason


def test_an_erased_site_leaves_the_snapshot():
    engine = Engine()
    engine.process([*home_readings(2, "secret-site"), *home_readings(1), EraseSite("secret-site")])
    assert engine.site_count == 1
    assert b"secret-site" not in b"".join(engine.snapshot())


def test_a_split_partition_carries_on_as_before():
    first, second = home_readings(4, "first"), home_readings(4, "second", seed=1)
    parent = Engine(options=STRICT)
    parent.process(first[:100] + second[:100])
    child = Engine.restore(parent.snapshot(), STRICT)
    child.narrow(1, lambda site: site == "second")
    assert child.site_count == 1
    assert child.process(second[100:]) == parent.process(second[100:])


def test_a_damaged_or_newer_snapshot_is_refused():
    engine = Engine()
    engine.process(home_readings(1))
    header, site = engine.snapshot()
    flipped = site[:50] + bytes([site[50] ^ 1]) + site[51:]
    for parts in ([], [header], [header, site[:-1]], [header, flipped], [header, b"\x07" + site[1:]]):
        with pytest.raises(SnapshotError):
            Engine.restore(parts)
    body = header[6:]
    with pytest.raises(FormatVersionError):
        Engine.restore([struct.pack(">HI", 99, zlib.crc32(body, 99)) + body, site])


def test_a_field_added_in_a_later_release_takes_its_default():
    saved = msgspec.msgpack.decode(state.save(SiteState(SiteSettings("home"))))
    earlier = msgspec.msgpack.encode({"settings": saved["settings"]})
    assert state.restore(SiteState, earlier).next_midnight_s == 0


def test_a_large_site_is_deflated_and_restores_the_same():
    channels = ("grid", *(f"circuit-{number}" for number in range(30)))
    starts_s = [start_s for start_s in range(MONDAY_S, MONDAY_S + 2 * DAY_S, 300) if start_s // HOUR_S % 7]
    engine = Engine(options=STRICT)
    engine.process(Reading("home", start_s, 300, channels, (0.1,) * 31) for start_s in starts_s)
    parts = list(engine.snapshot())
    assert len(parts[1]) < 96_000 < len(zlib.decompress(parts[1][6:]))
    assert list(Engine.restore(parts, STRICT).snapshot())[1] == parts[1]
