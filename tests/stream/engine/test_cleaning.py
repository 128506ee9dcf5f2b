"""What becomes of duplicate, late, impossible and absent readings."""

import math
import random
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.support.homes import MONDAY_S, final_values, home_readings, last_by_id, only, run
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.feeds import EndOfData, Tick
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.readings import DeadLetter, Interval, Reading
from wattshed_common.messages.sites import ChannelSettings, SiteSettings
from wattshed_common.messages.status import Alert, GroupLoad
from wattshed_models.core.local_time import DAY_S, HOUR_S

END = [EndOfData("home")]


def measured(readings):
    return {
        (channel, reading.start_s): (kwh, "actual")
        for reading in readings
        for channel, kwh in zip(reading.channels, reading.kwh, strict=True)
    }


def last_profiles(outputs):
    return {(p.year, p.month, p.day_type, p.end_use): p for p in only(Profile, outputs)}


def gross_at_3am(outputs):
    return last_profiles(outputs)[2023, 9, "weekday", "gross"].mean[3]


def test_measured_values_come_out_unchanged_and_once():
    readings = home_readings(3, solar=True, car=True)
    outputs = run(readings, END)
    assert final_values(outputs) == measured(readings)
    assert len(only(Interval, outputs)) == len(readings)


def test_duplicates_change_nothing():
    readings = home_readings(3, solar=True)
    doubled = [copy for reading in readings for copy in (reading, reading)]
    plain, repeated = run(readings, END), run(doubled, END)
    assert final_values(repeated) == final_values(plain)
    assert [o for o in repeated if type(o) is not Interval] == [o for o in plain if type(o) is not Interval]


def test_a_reading_overtaken_by_the_next_is_put_in_order():
    readings = home_readings(3, step_s=300, car=True)
    swapped = readings.copy()
    for place in range(5, len(readings) - 1, 7):
        swapped[place], swapped[place + 1] = swapped[place + 1], swapped[place]
    plain, shuffled = run(readings, END), run(swapped, END)
    assert final_values(shuffled) == final_values(plain)
    for kind in (EvSession, Forecast, Profile):
        assert only(kind, shuffled) == only(kind, plain)


@settings(max_examples=15)
@given(st.randoms(use_true_random=False))
def test_loss_and_resending_between_edge_and_log_change_no_output(rng):
    readings = home_readings(2.5, car=True, sender="spool", follows_s=0)
    del readings[30:34]
    chained = [readings[0]] + [
        replace(reading, follows_s=before.start_s) for before, reading in pairwise(readings)
    ]
    lossy = [reading for reading in chained if rng.random() < 0.7]
    resent = rng.sample(chained, len(chained))
    plain, disturbed = run(readings, END), run(lossy, resent, END)
    assert final_values(disturbed) == final_values(plain)
    assert [o for o in disturbed if type(o) is not Interval] == [o for o in plain if type(o) is not Interval]


def test_a_reading_whose_predecessor_never_comes_is_released_by_ticks():
    first, _, third = home_readings(1, sender="spool", follows_s=0)[:3]
    orphan = replace(third, follows_s=third.start_s - 1800)
    now_s = third.start_s + 1800
    assert ("grid", third.start_s) not in final_values(run([Tick(now_s), first, orphan]))
    released = final_values(run([Tick(now_s), first, orphan, Tick(now_s + 2 * DAY_S)]))
    assert released["grid", third.start_s] == (third.kwh[0], "actual")


def on_time_and_late(readings):
    """Outputs when the 17th evening arrives on time, and when it arrives the next afternoon."""
    day = 16 * 48
    late = readings[day + 38 : day + 48]
    delayed = readings[: day + 38] + readings[day + 48 : day + 80] + late + readings[day + 80 :]
    tick = [Tick(MONDAY_S + 22 * DAY_S)]
    return run(readings, END, tick), run(delayed, END, tick), late


def test_late_readings_replace_imputed_ones_in_intervals_profiles_forecasts_and_sums():
    readings = home_readings(22)
    plain, revised, _ = on_time_and_late(readings)
    assert any(interval.qualities == ("imputed",) for interval in only(Interval, revised))
    assert final_values(revised) == measured(readings)
    assert last_profiles(revised) == last_profiles(plain)
    assert only(GroupLoad, revised) == only(GroupLoad, plain)
    assert only(Forecast, revised)[-1].grid.mean == pytest.approx(
        only(Forecast, plain)[-1].grid.mean, rel=0.02
    )


def test_a_charging_session_in_late_readings_is_found():
    plain, revised, late = on_time_and_late(home_readings(22, car=True))

    def sessions(outputs):
        return {key: s for key, s in last_by_id(EvSession, outputs).items() if s.status != "withdrawn"}

    assert any(late[0].start_s <= s.start_s <= late[-1].start_s for s in sessions(revised).values())
    assert sessions(revised) == sessions(plain)


def test_a_reading_later_than_the_window_is_still_passed_on():
    readings = home_readings(6)
    straggler = readings.pop(10)
    assert final_values(run(readings, [straggler]))["grid", straggler.start_s] == (straggler.kwh[0], "actual")


def test_a_correction_replaces_a_measurement_and_an_estimate_does_not():
    readings = home_readings(1)[:10]
    corrected = replace(readings[3], kwh=(0.9,))
    estimate = replace(readings[4], kwh=(0.9,), qualities=("estimated",))
    outputs = run(readings, [corrected, estimate])
    assert final_values(outputs) == measured([*readings, corrected])
    assert len(only(Interval, outputs)) == 11


def test_estimates_are_kept_and_train_nothing():
    readings = home_readings(3)
    readings[6:8] = [replace(reading, kwh=(5.0,), qualities=("estimated",)) for reading in readings[6:8]]
    outputs = run(readings, END)
    assert final_values(outputs)["grid", readings[6].start_s] == (5.0, "estimated")
    assert last_profiles(outputs)[2023, 9, "weekday", "gross"].count[2:5] == (3, 2, 3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"kwh": (1e9,)}, "impossible"),
        ({"kwh": (math.nan,)}, "impossible"),
        ({"start_s": 300}, "clock_unset"),
        ({"start_s": MONDAY_S + 400 * DAY_S}, "future"),
        ({"duration_s": 0}, "duration"),
        ({"channels": ("grid", "grid"), "kwh": (0.1, 0.1)}, "channels"),
    ],
)
def test_the_impossible_is_rejected_with_its_reason_and_imputed(change, cause):
    readings = home_readings(2)
    start_s = readings[60].start_s
    readings[60] = replace(readings[60], **change)
    outputs = run([Tick(MONDAY_S + 2 * DAY_S)], readings, END)
    assert [letter.cause for letter in only(DeadLetter, outputs)] == [cause]
    values = final_values(outputs)
    assert len(values) == 96
    assert values["grid", start_s] == (pytest.approx(0.22, abs=0.1), "imputed")


def test_a_surge_stays_as_measured_raises_an_alert_and_trains_nothing():
    readings = home_readings(4)
    readings[54] = replace(readings[54], kwh=(900.0,))
    outputs = run(readings, END)
    assert final_values(outputs) == measured(readings)
    assert "implausible_power" in {alert.kind for alert in only(Alert, outputs)}
    assert gross_at_3am(outputs) < 0.6


def test_an_interval_overlapping_a_measured_one_is_not_counted_twice():
    readings = home_readings(1)[:4]
    outputs = run(readings, [Reading("home", MONDAY_S + 600, 300, ("grid",), (0.05,))])
    assert [letter.cause for letter in only(DeadLetter, outputs)] == ["overlap"]
    assert final_values(outputs) == measured(readings)


def test_phases_from_separate_messages_are_netted():
    readings = []
    for start_s in range(MONDAY_S, MONDAY_S + 2 * DAY_S, 1800):
        for phase, kwh in (("a", 0.5), ("b", 0.25), ("c", -0.5)):
            readings.append(Reading("home", start_s, 1800, (phase,), (kwh,), ("grid",)))
    assert gross_at_3am(run(readings, END)) == 0.5


def test_import_export_and_controlled_load_make_the_grid_at_mixed_steps():
    readings = []
    for start_s in range(MONDAY_S, MONDAY_S + 2 * DAY_S, 900):
        readings.append(Reading("home", start_s, 900, ("B1",), (0.125,), ("grid_export",), follows_s=0))
        if start_s % 1800 == 0:
            roles = ("grid_import", "controlled_load")
            readings.append(Reading("home", start_s, 1800, ("E1", "E2"), (1.0, 0.5), roles, follows_s=0))
    outputs = run(readings, END, [Tick(MONDAY_S + 2 * DAY_S)])
    assert final_values(outputs) == measured(readings)
    assert gross_at_3am(outputs) == 2.5
    assert [load.grid_kwh for load in only(GroupLoad, outputs)][1:] == [1.25] * 95


def test_a_meter_that_changes_step_leaves_no_gap():
    readings = home_readings(2) + home_readings(2, step_s=300, start_s=MONDAY_S + 2 * DAY_S)
    outputs = run(readings, END)
    assert final_values(outputs) == measured(readings)
    assert last_profiles(outputs)[2023, 9, "weekday", "gross"].count == (4,) * 24


def test_settings_override_a_channels_role_and_sign():
    settings = SiteSettings("home", channels={"ct1": ChannelSettings("grid", -1)})
    readings = [replace(r, channels=("ct1",), kwh=(-r.kwh[0],)) for r in home_readings(2)]
    outputs = run([settings], readings, END)
    assert {interval.roles for interval in only(Interval, outputs)} == {("grid",)}
    assert [interval.kwh for interval in only(Interval, outputs)] == [r.kwh for r in home_readings(2)]


def test_a_silent_channel_blocks_nothing():
    readings = home_readings(6, solar=True)
    readings[48:] = [replace(r, channels=("grid",), kwh=r.kwh[:1]) for r in readings[48:]]
    outputs = run(readings)
    assert len([f for f in only(Forecast, outputs) if f.is_daily]) == 7
    assert {"dead_channel", "channel_gone"} <= {alert.kind for alert in only(Alert, outputs)}


def test_a_silent_site_gets_provisional_values_and_then_its_own():
    readings = home_readings(4, follows_s=0)
    outage_s = readings[144].start_s
    ticks = [Tick(outage_s + minutes * 60) for minutes in range(0, 600, 10)]
    during = run(readings[:144], ticks)
    assert final_values(during)["grid", outage_s + 3 * HOUR_S] == (pytest.approx(0.21, abs=0.06), "imputed")

    after = run(readings[:144], ticks, readings[144:164], [Tick(outage_s + 10 * HOUR_S)])
    assert final_values(after) == measured(readings[:164])
    (alert,) = [a for a in last_by_id(Alert, after).values() if a.kind == "silent_site"]
    assert alert.cleared_s == outage_s + 10 * HOUR_S


def test_a_gap_of_months_is_imputed_for_two_weeks_and_then_marked_missing():
    before, after = home_readings(4), home_readings(2, start_s=MONDAY_S + 104 * DAY_S)
    qualities = [quality for _, quality in final_values(run(before, after, END)).values()]
    assert [qualities.count(name) for name in ("actual", "imputed", "missing")] == [6 * 48, 14 * 48, 86 * 48]


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_any_disorder_loses_no_measurement_and_leaves_no_hole(seed):
    rng = random.Random(seed)
    readings = [r for r in home_readings(4, step_s=3600, solar=True) if rng.random() < 0.8]
    arrival = sorted(readings + rng.sample(readings, 9), key=lambda r: r.start_s + rng.expovariate(1 / 9000))
    values = final_values(run(arrival, END))
    assert {key: value for key, value in values.items() if value[1] == "actual"} == measured(readings)
    slots = range(readings[0].start_s, readings[-1].start_s + 1, 3600)
    assert set(values) == {(channel, start_s) for channel in ("grid", "solar") for start_s in slots}
