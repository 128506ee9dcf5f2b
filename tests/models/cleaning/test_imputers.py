"""The two methods of filling gaps: the default, and the three Heyfield rules (Mohseni and others, 2023)."""

import numpy as np
import pytest

from evaluation.accuracy.gaps import hourly_errors_kwh
from tests.support.homes import MONDAY_S, final_values, home_readings, only, run
from wattshed.io.meters.readings import read_readings
from wattshed_common.messages.feeds import EndOfData
from wattshed_common.messages.readings import Interval, Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import HOUR_S

#: A Monday in Sydney with no holiday or clock change in the weeks after it.
START_S = MONDAY_S + 14 * 24 * HOUR_S - HOUR_S


def numbered_kwh(hour):
    """An irregular value for each hour, so that an imputed value shows which hours it came from."""
    return (hour * hour % 97) / 100


def heyfield_outputs(first_hour, hours):
    readings = [
        Reading("home", START_S + hour * HOUR_S, HOUR_S, ("grid",), (numbered_kwh(hour),), follows_s=0)
        for hour in range(12 * 24)
        if not first_hour <= hour < first_hour + hours
    ]
    return run([SiteSettings("home", imputer="heyfield")], readings, [EndOfData("home")])


@pytest.mark.parametrize(
    ("first_hour", "hours", "sources"),
    [
        (58, 1, (-1, 1)),
        (58, 2, (-24, 24)),
        (58, 4, (-24, 24)),
        (58, 5, (-24,)),
        (7 * 24 + 3, 9, (-72,)),  # A Monday takes the Friday before.
        (6 * 24 + 3, 9, (-24,)),  # A Sunday takes the Saturday.
    ],
)
def test_the_three_heyfield_rules(first_hour, hours, sources):
    values = final_values(heyfield_outputs(first_hour, hours))
    for hour in range(first_hour, first_hour + hours):
        expected_kwh = np.mean([numbered_kwh(hour + offset) for offset in sources])
        assert values["grid", START_S + hour * HOUR_S] == (pytest.approx(expected_kwh, abs=1e-5), "imputed")


def test_a_rule_that_looks_ahead_is_provisional_and_then_revised():
    intervals = only(Interval, heyfield_outputs(58, 2))
    published_kwh = [interval.kwh[0] for interval in intervals if interval.start_s == START_S + 58 * HOUR_S]
    assert published_kwh == pytest.approx(
        [numbered_kwh(34), (numbered_kwh(34) + numbered_kwh(82)) / 2], abs=1e-5
    )


def test_solar_is_imputed_as_zero_at_night_and_near_its_usual_by_day():
    readings = home_readings(6, solar=True)
    values = final_values(run(readings[:192], readings[240:], [EndOfData("home")]))
    for reading in readings[192:240]:
        assert values["solar", reading.start_s][0] == pytest.approx(reading.kwh[1], abs=0.12)
    assert values["solar", readings[196].start_s][0] == 0


def test_a_short_gap_follows_the_intervals_beside_it():
    readings = home_readings(3, step_s=300, car=True)
    charging = readings.pop(2 * 288 + 21 * 12)
    assert final_values(run(readings))["grid", charging.start_s][0] == pytest.approx(charging.kwh[0], rel=0.1)


def test_the_default_beats_the_heyfield_rules_on_measured_homes(shared):
    homes = [rows[:4000] for _, rows in read_readings([shared / "data/london_homes.csv.gz"]).groupby("site")]

    def rmse_kwh(imputer):
        jobs = [(rows, [], "Europe/London", imputer, seed) for seed, rows in enumerate(homes[:4])]
        return np.sqrt(np.mean(np.concatenate([hourly_errors_kwh(job) for job in jobs]) ** 2))

    assert rmse_kwh("default") < 0.85 * rmse_kwh("heyfield")
