"""Channels that come, go and change, and readings that would be counted twice."""

from collections import Counter

import pytest
from msgspec.structs import replace

from tests.support.homes import MONDAY_S, final_values, home_readings, last_by_id, only, run
from wattshed.studies.replay.tables import final_intervals
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.feeds import EndOfData, Tick
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.readings import DeadLetter, Interval, Reading
from wattshed_common.messages.sites import ChannelSettings, SiteSettings
from wattshed_common.messages.status import Alert, GroupLoad
from wattshed_models.core.local_time import DAY_S, HOUR_S

END = [EndOfData("home")]


def steady(first_day, end_day, step_s=1800, **roles):
    """Readings of 1 kW on each channel. Each keyword names a channel and gives its role."""
    starts_s = range(MONDAY_S + int(first_day * DAY_S), MONDAY_S + int(end_day * DAY_S), step_s)
    kwh = (step_s / HOUR_S,) * len(roles)
    return [
        Reading("home", s, step_s, tuple(roles), kwh, tuple(roles.values()), follows_s=0) for s in starts_s
    ]


def live(readings):
    """The readings, each after a clock tick at its end, as a live service would get them."""
    return [part for r in readings for part in (Tick(r.start_s + r.duration_s), r)]


def daily_kwh(outputs):
    table = final_intervals(only(Interval, outputs))
    return table.groupby((table["start_s"] - MONDAY_S) // DAY_S)["kwh"].sum().round(3).tolist()


def alerts(outputs):
    return [
        (a.kind, a.cleared_s is None) for a in last_by_id(Alert, outputs).values() if "weather" not in a.kind
    ]


@pytest.mark.parametrize("silent_hours", [0, 5])
def test_a_replaced_meter_is_counted_once(silent_hours):
    old, new = steady(0, 2.5, old="grid"), steady(2.5, 6, new="grid")
    silence = [Tick(new[0].start_s + hour * HOUR_S) for hour in range(1, silent_hours + 1)]
    outputs = run(live(old), silence, new[: 2 * silent_hours], live(new[2 * silent_hours :]))
    assert daily_kwh(outputs) == [24] * 6
    loads = {load.start_s: load.grid_kwh for load in only(GroupLoad, outputs)}
    assert list(loads.values()) == [0.5] * len(loads)
    assert len(loads) >= 6 * 48 - 2
    assert not [kind for kind, is_open in alerts(outputs) if is_open and kind != "stuck_channel"]


def last_loads_kwh(outputs):
    return list({load.start_s: load.grid_kwh for load in only(GroupLoad, outputs)}.values())


def in_time_order(*parts):
    return sorted((reading for part in parts for reading in part), key=lambda reading: reading.start_s)


def import_and_export(first_day, end_day):
    readings = steady(first_day, end_day, E1="grid_import", B1="grid_export")
    return [replace(reading, kwh=(0.75, 0.25)) for reading in readings]


def three_phases(first_day, end_day):
    readings = steady(first_day, end_day, a="grid", b="grid", c="grid")
    return [replace(reading, kwh=(0.25, 0.5, -0.25)) for reading in readings]


@pytest.mark.parametrize(
    "parts",
    [
        (steady(0, 2.5, old="grid"), steady(2.25, 6, new="grid")),
        (steady(0, 2.5, net="grid"), import_and_export(2.5, 6)),
        (steady(0, 2.5, net="grid"), import_and_export(2.25, 6)),
        (import_and_export(0, 2.5), steady(2.5, 6, net="grid")),
        (import_and_export(0, 2.5), steady(2.25, 6, net="grid")),
        (steady(0, 2.25, main="grid"), three_phases(2.25, 2.5), steady(2.5, 6, main="grid")),
        (steady(0, 1.5, main="grid"), three_phases(1.5, 3.5), steady(3.5, 6, main="grid")),
    ],
    ids=[
        "overlap",
        "to import",
        "to import, overlap",
        "to net",
        "to net, overlap",
        "back soon",
        "back later",
    ],
)
def test_the_models_and_group_sums_carry_on_across_a_change_of_meter(parts):
    outputs = run(live(in_time_order(*parts)), [Tick(MONDAY_S + 6 * DAY_S + 60)])
    assert last_loads_kwh(outputs) == [0.5] * (6 * 48)
    gross = [p for p in only(Profile, outputs) if (p.end_use, p.day_type) == ("gross", "weekday")][-1]
    assert (gross.count, gross.mean) == ((5,) * 24, (1.0,) * 24)
    assert "channel_gone" not in dict(alerts(outputs))


def test_a_second_monitor_with_the_same_role_replaces_nothing():
    first, second = steady(0, 3, a="grid"), steady(1, 3, b="grid")
    interleaved = [reading for pair in zip(second, first[48:], strict=True) for reading in pair]
    outputs = run(first[:48], interleaved, [Tick(MONDAY_S + 3 * DAY_S)])
    assert daily_kwh(outputs) == [24, 48, 48]
    assert [load.grid_kwh for load in only(GroupLoad, outputs)] == [0.5] * 48 + [1.0] * 96


def test_a_phase_that_is_away_for_days_is_a_gap_with_an_alert_until_it_returns():
    both, one = {"a": "grid", "b": "grid"}, {"a": "grid"}
    away = steady(0, 3, **both) + steady(3, 12, **one)
    assert ("channel_gone", True) in alerts(run(away))
    outputs = run(away, steady(12, 14, **both), END)
    assert ("channel_gone", False) in alerts(outputs)
    assert Counter(quality for _, quality in final_values(outputs).values())["imputed"] == 9 * 48


@pytest.mark.parametrize(
    "intruder",
    [
        Reading("home", MONDAY_S + 600, 300, ("grid",), (0.08,)),
        Reading("home", MONDAY_S + 600, 1800, ("grid",), (0.5,)),
        Reading("home", MONDAY_S, DAY_S, ("grid",), (24.0,)),
        Reading("home", MONDAY_S + 4 * DAY_S, DAY_S, ("grid",), (24.0,)),
    ],
)
def test_an_overlap_is_rejected_however_old_or_long(intruder):
    outputs = run(steady(0, 4.5, grid="grid"), [intruder])
    assert [letter.cause for letter in only(DeadLetter, outputs)] == ["overlap"]
    assert daily_kwh(outputs) == [24] * 4 + [12]


def test_a_daily_total_among_half_hours_is_not_imputed_over():
    outputs = run(steady(0, 2, grid="grid"), steady(2, 3, DAY_S, grid="grid"), steady(3, 5, grid="grid"), END)
    assert daily_kwh(outputs) == [24] * 5
    assert {quality for _, quality in final_values(outputs).values()} == {"actual"}


def test_coarser_actuals_replace_finer_imputed_values():
    fine = steady(0, 2, 300, grid="grid")
    outputs = run(fine[:300], fine[360:], steady(300 / 288, 360 / 288 + 0.001, grid="grid")[:10], END)
    assert daily_kwh(outputs) == [24, 24]


def test_one_mistyped_year_is_not_stretched_into_weeks_of_energy():
    readings = steady(0, 2, grid="grid")
    outputs = run([replace(readings[0], start_s=MONDAY_S - 7000 * DAY_S)], readings, END)
    assert sum(kwh for kwh, quality in final_values(outputs).values() if quality == "imputed") <= 6
    assert "long_gap" in dict(alerts(outputs))


def test_nothing_is_imputed_before_a_channels_first_value():
    readings = steady(0, 3, E1="grid_import", B1="grid_export")
    readings[:120] = [replace(reading, kwh=(0.5, None)) for reading in readings[:120]]
    qualities = Counter(quality for _, quality in final_values(run(readings, END)).values())
    assert qualities == {"actual": 168, "missing": 120}


def test_correcting_a_reversed_clamp_corrects_what_is_imputed():
    readings = [replace(r, kwh=(r.kwh[0], -r.kwh[1])) for r in home_readings(9, solar=True)]
    corrected = SiteSettings("home", channels={"solar": ChannelSettings(sign=-1)})
    values = final_values(run(readings[:240], [corrected], readings[240:336], readings[384:], END))
    imputed_kwh = sum(values["solar", reading.start_s][0] for reading in readings[336:384])
    assert imputed_kwh == pytest.approx(-sum(reading.kwh[1] for reading in readings[336:384]), rel=0.1)


def test_a_new_channel_withdraws_no_session():
    readings = [replace(r, channels=("E1",), roles=("grid_import",)) for r in home_readings(19, car=True)]
    late = readings.pop(16 * 48 + 10)
    exporting = {"channels": ("E1", "B1"), "roles": ("grid_import", "grid_export")}
    readings[17 * 48 + 9 :] = [replace(r, kwh=(*r.kwh, 0.0), **exporting) for r in readings[17 * 48 + 9 :]]
    sessions = last_by_id(EvSession, run(readings[: 17 * 48 + 20], [late], readings[17 * 48 + 20 :], END))
    assert [s.status for s in sessions.values() if (s.start_s - MONDAY_S) // DAY_S == 16] == ["ended"]


def test_history_sent_after_live_readings_raises_an_alert_and_a_repeat_does_not():
    recent = home_readings(3, start_s=MONDAY_S + 3 * DAY_S)
    assert "stored_not_learned" in dict(alerts(run(recent, home_readings(3))))
    assert alerts(run(recent, recent)) == []


def test_a_site_with_no_import_channel_joins_no_group_sum_and_is_not_silent():
    outputs = run(live(steady(0, 1, pv="solar", tank="controlled_load")))
    assert not only(GroupLoad, outputs)
    assert "silent_site" not in dict(alerts(outputs))


def test_a_site_that_sends_a_daily_file_can_set_a_longer_silence_limit():
    log = [SiteSettings("home", silent_after_minutes=1800), Tick(MONDAY_S + DAY_S), *home_readings(1)]
    assert alerts(run(log, [Tick(MONDAY_S + 2 * DAY_S)])) == []
    assert alerts(run(log, [Tick(MONDAY_S + 3 * DAY_S)])) == [("silent_site", True)]


def test_group_sums_recover_from_a_tick_far_in_the_future():
    outputs = run([Tick(MONDAY_S + 365 * DAY_S)], live(steady(0, 1, grid="grid")))
    assert len(only(GroupLoad, outputs)) >= 44
