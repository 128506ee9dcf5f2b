import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.homes import home_readings, only, run
from tests.support.tanks import days_from, hourly_series
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.profiles import Profile
from wattshed_models.profiles import heyfield
from wattshed_models.profiles.factors import factors_of
from wattshed_models.profiles.groups import group_days
from wattshed_models.profiles.hours import site_hours
from wattshed_models.profiles.markov import fit_chain
from wattshed_models.profiles.pooling import eligible, pool_profiles

MAY = days_from("2023-05-01", 31)


def home(kwh, days=MAY, **circuits):
    return site_hours(hourly_series(days, grid=np.ravel(kwh), **circuits))


def test_statistics_are_those_of_all_the_hours():
    kwh = np.random.default_rng(0).uniform(0.2, 2, (4, 31, 24))
    kwh[1, 3, :9] = np.nan
    days = group_days([home(each) for each in kwh], "gross")
    ((month, in_month),) = days.by_month()
    profile = days.profile(dict(days.by_day_type(in_month))["weekday"])
    hours = kwh[:, [day.is_workday for day in MAY]].reshape(-1, 24)
    assert (month, profile.sites, [name for name, _ in days.by_season()]) == ("2023-05", 4, ["autumn"])
    assert profile.mean == pytest.approx(np.nanmean(hours, axis=0))
    assert profile.deviation == pytest.approx(np.nanstd(hours, axis=0, ddof=1))
    assert np.array([profile.p10, profile.p90]) == pytest.approx(np.nanpercentile(hours, [10, 90], axis=0))


def test_an_outlier_is_judged_against_its_group_month_and_hour():
    both = days_from("2023-05-01", 61)
    small, large = np.ones((61, 24)), np.ones((61, 24))
    large[:31, 18] = 5
    small[[2, 40], 18] = small[2, 3] = 5
    days = group_days([home(small, both), home(large, both)], "gross")
    may, june = (days.profile(rows) for _, rows in days.by_month())
    assert (may.outliers[18], may.outliers[3], june.outliers[18]) == (0, 1, 1)
    assert (may.mean[3], may.mean_with_outliers[3]) == pytest.approx((1, 66 / 62))


@pytest.mark.parametrize(("missing_hours", "sites"), [(37, 2), (38, 1)])
@pytest.mark.parametrize("first_hour", [0, 300, 744 - 38])
def test_a_month_needs_95_percent_of_its_hours(missing_hours, sites, first_hour):
    kwh = np.ones(744)
    kwh[first_hour : first_hour + missing_hours] = np.nan
    assert group_days([home(kwh), home(1)], "gross").profile().sites == sites


def test_an_unfinished_month_counts_except_for_a_site_that_missed_part_of_it():
    assert group_days([home(1, MAY[:10])], "gross").profile().sites == 1
    assert group_days([home(1, MAY[:10]), home(1)], "gross").profile().sites == 1
    assert group_days([home(1, MAY[10:])], "gross") is None


def test_unmetered_solar_is_kept_out_of_gross_load():
    solar_kwh = 3.0 * (np.abs(np.arange(24) - 12) < 3)
    sites = [home(1 - solar_kwh), home(1 - solar_kwh, solar=solar_kwh)]
    profile = group_days(sites, "gross").profile()
    assert (profile.sites, profile.mean.tolist()) == (1, [1] * 24)
    assert factors_of(sites).load_factor == 1


def test_detected_charging_is_taken_out_and_a_later_circuit_is_no_gap():
    grid_kwh, hvac_kwh = np.ones(744), np.where(np.arange(744) < 240, np.nan, 0.25)
    grid_kwh[22:25] += [3.5, 7, 7]
    start_s = MAY[0].start_s + 22 * 3600 + 1800
    session = EvSession("id", "home", "ended", start_s, start_s + 9000, 7, 17.5, 1, start_s)
    hours = site_hours(hourly_series(MAY, grid=grid_kwh, hvac=hvac_kwh), [session])
    assert hours.kwh["gross"] == pytest.approx(1)
    assert hours.kwh["underlying"][[0, 30], 0].tolist() == [1, 0.75]
    assert factors_of([hours]).peak_kw == 8


def test_load_and_diversity_factors():
    morning, evening = (home(1 + 3 * (np.arange(24) == hour)) for hour in (7, 19))
    apart = factors_of([morning, evening])
    assert (apart.peak_kw, apart.diversity_factor, apart.load_factor) == pytest.approx(
        (2.5, 5 / 8, 1.125 / 2.5)
    )
    assert factors_of([morning, morning]).diversity_factor == 1
    assert np.isnan(factors_of([home(1, MAY[:5]), home(1, MAY[9:])]).peak_kw)
    assert np.isnan(factors_of([home(0)]).load_factor)


@given(
    st.integers(0, 10**6), st.integers(1, 12), st.sampled_from([0, 0.1, 0.5, 1]), st.sampled_from([0, 0.3])
)
def test_the_markov_layer_keeps_each_hours_energy(seed, days, on_share, gap_share):
    rng = np.random.default_rng(seed)
    kwh = np.where(rng.random((days, 24)) < on_share, rng.uniform(0.5, 4, (days, 24)), 0.01)
    kwh[1:][rng.random((days - 1, 24)) < gap_share] = np.nan
    chain = fit_chain(kwh, rng.random(days) < 0.8)
    assert chain.expected_kwh == pytest.approx(np.nanmean(kwh, axis=0))
    assert (chain.on_kwh >= 0).all()


def test_sampled_days_keep_the_energy_and_the_length_of_runs():
    rng = np.random.default_rng(0)
    kwh = 2.0 * ((np.arange(24) - rng.integers(18, 24, (200, 1))) % 24 < 4)
    sampled = fit_chain(kwh, np.ones(200, dtype=bool)).sample_kwh(1000, rng)
    assert sampled.sum(axis=1).mean() == pytest.approx(8, rel=0.04)
    assert not sampled[:, 4:18].any()
    assert (np.diff(sampled.ravel()) > 1).sum() / 1000 == pytest.approx(1, abs=0.25)


def test_a_new_site_starts_from_the_published_profile_which_no_group_counts():
    readings = home_readings(1.1)
    starting = only(Profile, run(readings[:1]))
    assert [profile.day_type for profile in starting] == ["weekday", "weekend"]
    assert starting[0].mean == pytest.approx(heyfield.starting_profile_kwh(9, True), abs=1e-3)
    assert (eligible(starting), pool_profiles(starting).sites) == ([], 0)
    measured = only(Profile, run(readings))[-1]
    assert (measured.month, measured.day_type, measured.count) == (9, "weekday", (1,) * 24)
