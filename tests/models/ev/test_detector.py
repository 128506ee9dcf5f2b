import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from evaluation.ev.methods import final_sessions, score_live_detector, spread_kw
from evaluation.ev.scoring import EvCase, score
from tests.support.ev_homes import (
    START_S,
    detect,
    evening_charges,
    household_kw,
    metered,
    runs_kw,
    solar_kw,
)
from wattshed_models.core import state
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.ev import EvDetector


def car_home(minutes, days=21, kw=3.6, other_kw=0.0, charges=None):
    car_kw = runs_kw(days, charges or evening_charges(days, kw))
    series = metered(minutes, grid=household_kw(days) + car_kw + other_kw)
    return EvCase(series, metered(minutes, grid=car_kw).kwh["grid"] * 60 / minutes)


def score_from(day, case):
    found_kw = spread_kw(final_sessions(detect(case.series.frames())[1]), case.series)
    return score(case, np.where(case.series.starts_s < START_S + day * DAY_S, np.nan, found_kw))


@pytest.mark.parametrize("minutes", [1, 2, 5, 10, 15, 20, 30, 60])
def test_finds_charging_within_three_days_at_any_step(minutes):
    result = score_from(3, car_home(minutes, days=14))
    assert result.f1 > 0.9
    assert abs(result.energy_error) < 0.1


@pytest.mark.parametrize("kw", [2.3, 3.3, 7.4, 11.0])
def test_learns_the_charger_and_that_there_is_a_car(kw):
    detector, _ = detect(car_home(30, kw=kw).series.frames())
    assert detector.charger_kw == pytest.approx(kw, rel=0.07)
    assert detector.car_probability > 0.9


@pytest.mark.parametrize(("minutes", "max_minutes"), [(30, 60), (5, 15)])
def test_flags_a_known_charger_promptly(minutes, max_minutes):
    assert score_live_detector(car_home(minutes)).median_delay_minutes <= max_minutes


def test_learns_to_see_charging_under_solar_export():
    charges = [(day, 10 + day * 7 % 3 + day / 9, 2 + day % 3, 3.6) for day in range(28) if day % 3 != 1]
    case = car_home(15, days=28, other_kw=-solar_kw(28, 6.0), charges=charges)
    assert np.median(case.grid_kw[case.ev_kw > 1]) < 0
    assert score_from(14, case).f1 > 0.85


def compressor_kw(days):
    minute = np.arange(days * 1440)
    duty = 0.5 + 0.3 * np.sin(2 * np.pi * (minute / 1440 - 0.42))
    return 3.4 * ((minute / 37 + 0.3 * np.sin(minute / 200)) % 1 < duty)


def off_peak_kw(days):
    rng = np.random.default_rng(2)
    return runs_kw(days, [(day, 23, rng.uniform(1.8, 2.9), 3.6) for day in range(days)])


def pool_kw(days):
    return runs_kw(days, [(day, 9, 6, 2.2) for day in range(days)])


def oven_kw(days):
    rng = np.random.default_rng(3)
    starts = [(day, rng.normal(18, 0.8)) for day in range(0, days, 2)]
    bursts = [(day, hour + 0.3 + 0.13 * count, 0.06, 3.2) for day, hour in starts for count in range(8)]
    return runs_kw(days, [(day, hour, 0.25, 3.2) for day, hour in starts] + bursts)


@pytest.mark.parametrize("minutes", [5, 30])
@pytest.mark.parametrize("load_kw", [compressor_kw, off_peak_kw, pool_kw, oven_kw])
def test_other_big_loads_are_not_a_car(load_kw, minutes):
    detector, events = detect(metered(minutes, grid=household_kw(40) + load_kw(40)).frames())
    assert [s for s in final_sessions(events) if s.start_s > START_S + 10 * DAY_S] == []
    assert detector.car_probability < 0.3
    assert detector.charger_kw is None


@pytest.mark.parametrize("minutes", [5, 15])
def test_finds_a_car_in_a_home_with_a_compressor_of_the_same_power(minutes):
    assert score_live_detector(car_home(minutes, kw=3.3, other_kw=compressor_kw(21))).f1 > 0.85


def test_notices_a_car_arriving_and_its_charger_changing():
    charges = evening_charges(81, 2.3, first_day=60) + evening_charges(95, 7.4, first_day=81)
    intervals = list(car_home(30, days=95, charges=charges).series.frames())
    detector, _ = detect(intervals[: 48 * 60], finish=False)
    assert detector.car_probability < 0.2
    detect(intervals[48 * 60 : 48 * 74], detector, finish=False)
    assert detector.car_probability > 0.8
    assert detector.charger_kw == pytest.approx(2.3, rel=0.07)
    detect(intervals[48 * 74 :], detector, finish=False)
    assert detector.charger_kw == pytest.approx(7.4, rel=0.07)


def test_metered_circuits_are_taken_out_first():
    days, case = 14, car_home(15, days=14)
    lookalike_kw = runs_kw(days, evening_charges(days, 3.6, seed=5))
    plain_kw = household_kw(days) + runs_kw(days, evening_charges(days, 3.6))
    series = metered(
        15,
        grid=plain_kw + 2 * lookalike_kw - solar_kw(days, 5),
        solar=solar_kw(days, 5),
        hvac=lookalike_kw,
        hot_water=lookalike_kw,
    )
    found, expected = (final_sessions(detect(home.frames())[1]) for home in (series, case.series))
    assert [(s.start_s, s.end_s) for s in found] == [(s.start_s, s.end_s) for s in expected] != []


def test_missing_circuit_readings_do_not_cause_a_false_session():
    days = 21
    heater_kw = runs_kw(days, [(19, 10, 2.5, 3.6)])
    car_kw = runs_kw(days, evening_charges(days, 3.6))
    series = metered(15, grid=household_kw(days) + car_kw + heater_kw, hot_water=heater_kw)
    series.kwh["hot_water"][19 * 96 + 41 : 19 * 96 + 52] = np.nan
    found_kw = spread_kw(final_sessions(detect(series.frames())[1]), series)
    assert not found_kw[19 * 96 + 36 : 19 * 96 + 56].any()


def test_reads_an_ev_circuit_exactly():
    car_kw = runs_kw(3, [(0, 18, 2, 7.0), (1, 12, 1.5, 0.9)])
    series = metered(5, grid=household_kw(3) + car_kw + runs_kw(3, [(2, 1, 3, 7.0)]), ev=car_kw + 0.004)
    detector, events = detect(series.frames())
    first, second = final_sessions(events)
    assert (first.start_s, first.end_s) == (START_S + 18 * HOUR_S, START_S + 20 * HOUR_S)
    assert (first.metered, first.confidence, first.detected_s) == (True, 1.0, first.start_s + 300)
    assert (first.energy_kwh, second.energy_kwh) == pytest.approx((14.008, 1.356))
    assert detector.car_probability == 1.0
    assert detector.charging_kwh(START_S + DAY_S * np.arange(4)) == pytest.approx([14.0, 1.35, 0], abs=0.02)


def test_a_missed_reading_does_not_split_a_session():
    case = car_home(15, charges=[*evening_charges(19, 3.6), (19, 19, 4, 3.6)])
    case.series.kwh["grid"][19 * 96 + 84] = np.nan
    last = final_sessions(detect(case.series.frames())[1])[-1]
    assert (last.start_s, last.end_s) == (START_S + 19 * DAY_S + 19 * HOUR_S, last.start_s + 4 * HOUR_S)


def test_no_charging_is_invented_in_a_long_gap():
    case = car_home(15, charges=[*evening_charges(19, 3.6), (19, 19, 4, 3.6)])
    case.series.kwh["grid"][19 * 96 + 86 : 20 * 96 + 40] = np.nan
    last = final_sessions(detect(case.series.frames())[1])[-1]
    assert last.end_s == START_S + 19 * DAY_S + 21.5 * HOUR_S


def test_live_power_follows_the_car():
    case, detector = car_home(5, kw=7.4), EvDetector()
    live_kw = [detect([interval], detector, finish=False)[0].charging_kw for interval in case.series.frames()]
    assert score(case, np.array(live_kw)).f1 > 0.8


def noisy_intervals(minutes):
    """A home noisy enough that flags are withdrawn and sessions revised, with gaps."""
    rng = np.random.default_rng(4)
    odd_runs = [(rng.uniform(0, 16), 0, rng.uniform(0.2, 2), rng.uniform(1.5, 4)) for _ in range(50)]
    series = car_home(minutes, days=16, kw=2.3, other_kw=runs_kw(16, odd_runs)).series
    for day, hours in ((3.8, 0.5), (6.9, 5), (11.85, 30)):
        first = int(day * 1440 / minutes)
        series.kwh["grid"][first : first + int(hours * 60 / minutes)] = np.nan
    return list(series.frames())


@pytest.mark.parametrize("minutes", [5, 30, 60])
def test_cutting_off_the_future_changes_no_session_that_ended_a_day_before(minutes):
    intervals = noisy_intervals(minutes)
    whole = final_sessions(detect(intervals)[1])
    detector, emitted, compared = EvDetector(), [], 0
    batch_size = 7 * 60 // minutes + 1
    for first in range(0, len(intervals), batch_size):
        emitted += detect(intervals[first : first + batch_size], detector, finish=False)[1]
        copy = state.restore(EvDetector, state.save(detector))
        cut = final_sessions(emitted + detect([], copy)[1])
        settled_s = detector.now_s - DAY_S
        settled = [session for session in whole if session.end_s < settled_s]
        assert [session for session in cut if session.end_s < settled_s] == settled
        compared += len(settled)
    assert compared > 100


@pytest.mark.parametrize("minutes", [1, 30])
def test_restoring_in_mid_stream_changes_nothing(minutes):
    intervals, detector, events = noisy_intervals(minutes), EvDetector(), []
    batch_size = 311 // minutes + 1
    for first in range(0, len(intervals), batch_size):
        detector = state.restore(EvDetector, state.save(detector))
        events += detect(intervals[first : first + batch_size], detector, finish=False)[1]
    uninterrupted, expected = detect(intervals, finish=False)
    assert events == expected
    assert state.save(detector) == state.save(uninterrupted)
    assert len(state.save(detector)) < 12_000


def assert_events_are_well_formed(events):
    seen = {}
    for event in events:
        assert (event.status == "started") == (event.id not in seen)
        assert seen.get(event.id) != "withdrawn"
        assert event.start_s < event.end_s and event.start_s < event.detected_s
        assert 0 < event.energy_kwh < math.inf and 0 < event.power_kw < math.inf
        assert 0 <= event.confidence <= 1
        seen[event.id] = event.status
    assert set(seen.values()) <= {"ended", "withdrawn"}
    final = final_sessions(events)
    assert all(one.end_s <= other.start_s for one, other in pairwise(final))


def test_events_are_well_formed_and_cover_every_status():
    detector, events = detect(noisy_intervals(15))
    assert_events_are_well_formed(events)
    assert {event.status for event in events} == {"started", "updated", "ended", "withdrawn"}
    for session in final_sessions(events)[-3:]:
        edges_s = np.array([session.start_s, session.end_s])
        assert detector.charging_kwh(edges_s) == pytest.approx([session.energy_kwh], abs=1e-3)


#: A run of equal intervals: the gap before it in seconds, the step in seconds, the number of intervals, and
#: the grid, EV and solar power in kW.
stretches = st.tuples(
    st.sampled_from([0, 0, 0, 7, 300, 3000, 20_000, 300_000, 10**8]),
    st.sampled_from([45, 60, 300, 420, 900, 1800, 3600, 7200]),
    st.integers(1, 30),
    st.sampled_from([0.0, 0.3, 0.3, 0.3, 2.6, 3.9, 7.7, 7.7, -5.0, 900.0, 1e30, math.nan]),
    st.sampled_from([None] * 6 + [0.0, 3.0]),
    st.sampled_from([None] * 3 + [2.0]),
)


@pytest.fixture(scope="module")
def trained_state():
    return state.save(detect(car_home(30, kw=7.4).series.frames())[0])


@settings(max_examples=150)
@given(st.lists(stretches, max_size=25), st.booleans())
def test_any_stream_gives_well_formed_events(trained_state, parts, is_trained):
    intervals, time_s = [], START_S + 23 * DAY_S
    for gap_s, step_s, count, *powers_kw in parts:
        time_s += gap_s
        grid, ev, solar = (None if kw is None else kw * step_s / HOUR_S for kw in powers_kw)
        for _ in range(count):
            intervals.append(SiteInterval(time_s, step_s, grid, solar_kwh=solar, ev_kwh=ev))
            time_s += step_s
    detector, events = detect(intervals, state.restore(EvDetector, trained_state) if is_trained else None)
    assert_events_are_well_formed(events)
    assert detector.charging_kw == 0
    assert 0 <= detector.car_probability <= 1


def test_a_repeated_interval_is_ignored():
    intervals = noisy_intervals(30)
    assert (
        detect([copy for interval in intervals for copy in (interval, replace(interval))])[1]
        == detect(intervals)[1]
    )
