"""The work that a site's readings cause is bounded, whatever their stamps and channel names."""

from collections import Counter

import numpy as np
import pytest
from msgspec.structs import replace

from evaluation.wild_stamps import CASES, NOW_S, RECORD_READINGS, YEAR_2000_S, minutes_at, new_names
from tests.support.homes import MONDAY_S, STRICT, final_values, home_readings, only, run
from wattshed_common.messages.feeds import Prices, Tick, Weather
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.readings import DeadLetter, Interval, Reading
from wattshed_common.messages.status import Alert
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.tariffs import PriceBook
from wattshed_stream.engine import Engine


@pytest.mark.parametrize("case", [case for case in CASES if "40 hours" not in case])
def test_one_record_gives_few_outputs(case):
    readings = CASES[case]()
    engine = Engine(options=STRICT)
    engine.process([Tick(NOW_S + DAY_S), *readings[:-RECORD_READINGS]])
    outputs = engine.process(readings[-RECORD_READINGS:])
    assert len(outputs) < 2 * 25_000 + RECORD_READINGS
    assert len(only(Forecast, outputs)) < 70
    assert sum(map(len, engine.snapshot())) < 200_000


@pytest.mark.parametrize("stray_s", [YEAR_2000_S, MONDAY_S - 365 * DAY_S])
def test_after_a_first_stamp_from_an_unset_clock_the_site_is_flagged_and_learns_as_usual(stray_s):
    readings = home_readings(5, follows_s=0)
    usual = run(readings)
    outputs = run([replace(readings[0], start_s=stray_s)], readings)
    assert "long_gap" in {alert.kind for alert in only(Alert, outputs)}
    assert final_values(outputs) == {("grid", stray_s): (readings[0].kwh[0], "actual")} | final_values(usual)
    assert only(Forecast, outputs)[-len(only(Forecast, usual)) :] == only(Forecast, usual)


def test_a_long_gap_in_many_fine_channels_is_imputed_by_the_half_hour():
    first_s = NOW_S - 4 * DAY_S
    outputs = run(minutes_at([*range(first_s, NOW_S + 300, 60), NOW_S + 10 * DAY_S]))
    imputed = [each for each in only(Interval, outputs) if each.qualities and each.channels == ("grid",)]
    assert Counter(each.duration_s for each in imputed) == {1500: 1, 1800: 479}
    assert sum(each.kwh[0] for each in imputed) == pytest.approx(0.05 * (10 * 1440 - 5), rel=0.01)


def test_a_site_that_loses_half_its_readings_for_weeks_is_still_imputed(monkeypatch):
    monkeypatch.setattr("wattshed_models.cleaning.gaps._MAX_VALUES", 300)
    readings = [r for r in home_readings(14, follows_s=0) if (r.start_s - MONDAY_S) // (6 * HOUR_S) % 2]
    assert len(final_values(run(readings))) == 14 * 48 - 12


def stored_names(outputs):
    return {name for interval in only(Interval, outputs) for name in interval.channels}


@pytest.mark.parametrize(
    "readings",
    [
        new_names(NOW_S, step_s=1, count=300),
        new_names(NOW_S, step_s=1800, count=300),
        new_names(NOW_S, step_s=DAY_S // 4, count=300),
        [Reading("wild", NOW_S + 9 * DAY_S, 1800, ("grid",), (0.1,)), *new_names(NOW_S, 1800, count=300)],
    ],
    ids=["seconds", "half hours", "six hours", "closed days"],
)
def test_ever_new_channel_names_are_refused_beyond_64(readings):
    outputs = run(readings)
    assert len(stored_names(outputs)) == 64
    assert Counter(letter.cause for letter in only(DeadLetter, outputs)) == {"channels": 300 - 63}


def test_a_site_may_replace_a_large_monitor_again_and_again():
    readings = []
    for monitor in range(8):
        names = tuple(f"monitor_{monitor}_{number}" for number in range(40))
        first_s = MONDAY_S + monitor * 200 * DAY_S
        starts_s = (first_s + day * DAY_S for day in (0, 1, 198))
        readings += [Reading("home", start_s, DAY_S, names, (1.0,) * 40) for start_s in starts_s]
    outputs = run(readings)
    assert (len(stored_names(outputs)), only(DeadLetter, outputs)) == (320, [])


def test_a_forecast_with_wild_times_is_set_aside():
    weather = Weather("station", (NOW_S, NOW_S + 400 * DAY_S), (20.0, 20.0), is_forecast=True)
    outputs = run([Tick(NOW_S), weather])
    assert [each.times_s for each in only(Weather, outputs)] == [(NOW_S,)]
    assert "over a month ahead" in only(DeadLetter, outputs)[0].reason


def test_prices_with_wild_times_do_not_push_out_the_present_ones():
    book = PriceBook(most_spans=10)
    for first_s, count in ((NOW_S + 400 * DAY_S, 20), (NOW_S, 1), (YEAR_2000_S, 20)):
        starts_s = tuple(range(first_s, first_s + 300 * count, 300))
        book.update(Prices("spot", starts_s, (300,) * count, (0.2,) * count), NOW_S)
    assert book.mean_prices("spot", np.array([NOW_S, NOW_S + 300]))[0].tolist() == [0.2]


def test_ticks_far_apart_give_few_outputs():
    outputs = run(home_readings(2), [Tick(MONDAY_S + 2 * DAY_S)])
    ticks = [Tick(MONDAY_S + years * 365 * DAY_S) for years in (50, -20, 1)]
    assert len(run(home_readings(2), [Tick(MONDAY_S + 2 * DAY_S)], ticks)) - len(outputs) < 20
