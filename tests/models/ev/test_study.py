import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.ev_homes import START_S, metered, runs_kw
from wattshed_common.errors import InputError
from wattshed_common.messages.devices import Solar
from wattshed_common.messages.feeds import Weather
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.stations import Stations
from wattshed_models.ev.study import Owner, Period, StudyOptions, figures, run_study
from wattshed_models.ev.study.chargers import k_means

DAYS = 84
MONDAY = dt.date(2023, 4, 3)


def weeks(first_day, monday=MONDAY):
    return Period(monday + dt.timedelta(first_day), monday + dt.timedelta(first_day + 27))


def options(**changes):
    return StudyOptions(**{"before": weeks(28), "after": weeks(56), "reference": weeks(0)} | changes)


def home(site, kw=2.3, hours=3.0, every=1, extra=(), base_kw=0.5, **more):
    """A home with a car in the last 4 weeks, and a Saturday load that cancels only if weekdays are paired."""
    runs = [(day, 9, 2, 2.0) for day in range(5, DAYS, 7)]
    runs += [(day, 19, hours, kw) for day in range(56, DAYS, every)]
    return metered(30, site, grid=base_kw + runs_kw(DAYS, [*runs, *extra]), **more)


def dropped_by(study):
    return {home.site: home.dropped_by for home in study.homes}


def test_the_papers_years_pair_on_their_true_first_mondays():
    earlier, later = (Period(dt.date(year, 1, 1), dt.date(year, 12, 31)) for year in (2020, 2022))
    assert later.counterpart(dt.date(2022, 1, 3), earlier) == dt.date(2020, 1, 6)
    assert later.counterpart(dt.date(2022, 12, 31), earlier) == dt.date(2020, 1, 4)


periods = st.builds(
    lambda first, days: Period(first, first + dt.timedelta(days)),
    st.dates(dt.date(2000, 1, 1), dt.date(2030, 1, 1)),
    st.integers(6, 400),
)


@given(periods, periods, st.integers(0, 400))
def test_every_day_has_a_counterpart_on_the_same_weekday(later, earlier, index):
    date = later.first + dt.timedelta(index % later.days)
    partner = later.counterpart(date, earlier)
    assert partner.weekday() == date.weekday()
    assert earlier.first <= partner <= earlier.last


def test_k_means_moves_to_the_groups_and_leaves_an_empty_centre():
    centres = k_means(np.array([2.0, 2.2, 6.5, 6.7]), np.array([2.3, 7.4, 22.0]))
    assert centres == pytest.approx([2.1, 6.6, 22.0])


def test_extracts_each_charger_and_nothing_short():
    kettles = [(day, 7, 0.5, 2.4) for day in range(56, DAYS)]
    study = run_study([home("a", extra=kettles), home("b", 3.7), home("c", 7.4)], options())
    assert [home.charger_kw for home in study.kept] == [2.3, 3.7, 7.4]
    assert [home.kwh_a_year / 365 for home in study.kept] == pytest.approx([6.9, 11.1, 22.2])
    assert figures.share_of_uplift(study.kept[:1]) == pytest.approx(6.9 / 8.1)
    assert figures.kwh_by_day_of_week(study.kept) == pytest.approx([13.4] * 7)
    (kept,) = run_study([home("a", extra=kettles)], options(min_minutes=0)).kept
    assert kept.kwh_a_year / 365 == pytest.approx(8.1)


def test_weekday_and_weekend_profiles_are_kept_apart():
    sundays = [(day, 12, 2, 2.3) for day in range(62, DAYS, 7)]
    weekday, weekend = figures.weekday_and_weekend_kw(run_study([home("a", extra=sundays)], options()).kept)
    assert (weekday[24], weekend[24], weekday[38]) == pytest.approx((0, 1.15, 2.3))


def test_the_tolerance_scales_with_the_earlier_peak():
    assert dropped_by(run_study([home("a", 2.2)], options())) == {"a": None}
    assert dropped_by(run_study([home("a", 2.2)], options(tolerance=0.03))) == {"a": "charger"}


def fleet():
    exports = [(day, 11, 2, -4.0) for day in range(DAYS)]
    gappy = home("gappy")
    gappy.kwh["grid"][60 * 48 : 63 * 48] = np.nan
    return [
        *(home(f"plain-{number}") for number in range(12)),
        home("unlisted"),
        home("declined"),
        home("shop"),
        home("factory", base_kw=3.0),
        gappy,
        home("solar", extra=exports),
        home("battery", extra=exports, settings=SiteSettings("battery", solar=Solar(2.0))),
        home("changed", extra=[(day, 2, 6, 3.0) for day in range(28)]),
        home("no-car", kw=0.0),
        home("short-trips", hours=1.0, every=2),
        home("rare", 22.0, 2.0, every=7),
    ]


def owners():
    listed = {home.site: Owner() for home in fleet() if home.site != "unlisted"}
    return listed | {"declined": Owner(has_car=False), "shop": Owner(is_residential=False)}


def test_each_filter_drops_its_home():
    study = run_study(fleet(), options(), owners())
    assert {site: filter_name for site, filter_name in dropped_by(study).items() if filter_name} == {
        "unlisted": "owner",
        "declined": "owner",
        "gappy": "complete",
        "shop": "residential",
        "factory": "residential",
        "battery": "no battery",
        "solar": "no solar",
        "changed": "stable",
        "no-car": "charger",
        "short-trips": "travel",
        "rare": "frequency",
    }
    assert [stage.homes for stage in study.stages] == [23, 21, 20, 18, 17, 16, 15, 14, 14, 13, 12]


def test_each_filter_can_be_turned_off():
    lax = options(
        min_coverage=0,
        keep_non_residential=True,
        keep_batteries=True,
        keep_solar=True,
        stability_sd=0,
        min_km_a_year=0,
        min_hours_a_year=0,
    )
    assert [site for site, filter_name in dropped_by(run_study(fleet(), lax)).items() if filter_name] == [
        "no-car"
    ]


def test_a_level_can_be_required_to_exceed_the_earlier_peak():
    study = run_study([home("a"), home("b", 3.7)], options(above_earlier_peak=True))
    assert dropped_by(study) == {"a": "above peak", "b": None}


def test_cooling_on_an_extreme_day_is_removed_and_usual_charging_is_not():
    times_s = START_S + 3600 * np.arange(24 * DAYS)
    temp_c = 20.0 + 15 * (np.arange(24 * DAYS) // 24 == 70)
    stations = Stations.holding([Weather("station", tuple(times_s.tolist()), tuple(temp_c.tolist()))])
    hot = home("a", extra=[(70, 13, 3, 2.3)])
    (kept,) = run_study([hot], options(), stations=stations).kept
    assert (kept.extreme_days, kept.struck_out_kwh) == ([14], pytest.approx(6.9))
    assert kept.kwh_a_year / 365 == pytest.approx(6.9)
    assert run_study([hot], options(extreme_sd=0), stations=stations).kept[0].struck_out_kwh == 0


def test_days_pair_by_the_clock_across_a_clock_change():
    monday, start_s = dt.date(2023, 9, 4), START_S + 154 * 86_400
    # The clocks go forward early on day 27, so the same clock hour then comes an hour sooner.
    timer = [(day, 9 - (day >= 27), 1, 3.0) for day in range(56)]
    series = metered(30, start_s=start_s, grid=0.5 + runs_kw(56, timer))
    (only,) = run_study([series], StudyOptions(weeks(0, monday), weeks(28, monday))).homes
    assert np.nanmax(np.abs(only.uplift_kw)) < 1e-9


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"after": weeks(40)}, "overlap"),
        ({"tolerance": -1}, "--tolerance"),
        ({"min_minutes": float("nan")}, "--min-minutes"),
        ({"levels_kw": (0.0,)}, "--levels-kw"),
        ({"min_coverage": 95}, "--min-coverage"),
    ],
)
def test_impossible_settings_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        options(**changes)
