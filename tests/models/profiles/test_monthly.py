import numpy as np
import pytest

from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.context import SiteContext
from wattshed_models.core.series import Day
from wattshed_models.profiles.monthly import MonthlyProfiles
from wattshed_models.profiles.pooling import eligible, pool_profiles

#: Midnight in Sydney on 1 May 2023: a month with no holiday and no clock change.
MAY_S = 1_682_863_200


def may_profiles(gross_kwh, site="home", occupants=None, **circuits):
    context = SiteContext(SiteSettings(site, occupants=occupants))
    model, latest = MonthlyProfiles(), {}
    days = context.calendar.days_between(MAY_S, MAY_S + 31 * 86_400)
    for local, kwh in zip(days, gross_kwh, strict=True):
        day = Day(local, kwh, **{name: np.full(24, value) for name, value in circuits.items()})
        latest |= {(profile.day_type, profile.end_use): profile for profile in model.learn(day, context)}
    return latest, np.array([local.is_workday for local in days])


def random_month(seed, scale=1.0):
    return scale * np.random.default_rng(seed).uniform(0.2, 2.0, (31, 24))


def test_online_statistics_equal_batch_ones():
    kwh = random_month(0)
    kwh[3, 5:9] = np.nan
    profiles, is_workday = may_profiles(kwh)
    for day_type, days in (("weekday", kwh[is_workday]), ("weekend", kwh[~is_workday])):
        profile = profiles[day_type, "gross"]
        assert profile.count == tuple(np.isfinite(days).sum(axis=0))
        assert profile.mean == pytest.approx(np.nanmean(days, axis=0), abs=1e-5)
        assert profile.deviation == pytest.approx(np.nanstd(days, axis=0, ddof=1), abs=1e-5)
        percentiles = np.nanpercentile(days, [10, 50, 90], axis=0)
        assert np.array([profile.p10, profile.p50, profile.p90]) == pytest.approx(percentiles, abs=1e-5)
        assert profile.season == "autumn"


def test_an_outlier_is_left_out():
    kwh = random_month(0)
    kwh[1, 12] = 40.0
    profile = may_profiles(kwh)[0]["weekday", "gross"]
    assert (profile.count[11], profile.count[12]) == (23, 22)
    assert profile.mean[12] < 2


def test_end_uses_are_split_with_the_car_left_out_and_hot_water_per_occupant():
    circuits = {"solar_kwh": 2.0, "ev_kwh": 1.0, "hvac_kwh": 0.5, "hot_water_kwh": 1.0}
    profiles, _ = may_profiles(np.full((31, 24), 3.0), occupants=4, **circuits)
    means = {use: profile.mean[0] for (day_type, use), profile in profiles.items() if day_type == "weekday"}
    assert means == {"gross": 4.0, "underlying": 2.5, "hvac": 0.5, "hot_water": 0.25, "solar": 2.0}


@pytest.mark.parametrize(("missing_hours", "is_eligible"), [(37, True), (38, False)])
def test_a_month_is_eligible_with_95_percent_of_its_hours(missing_hours, is_eligible):
    kwh = random_month(0)
    kwh.ravel()[100 : 100 + missing_hours] = np.nan
    assert bool(eligible(list(may_profiles(kwh)[0].values()))) == is_eligible


def test_pooled_profiles_equal_the_statistics_of_all_the_hours():
    months = [random_month(seed, scale=1 + seed / 2) for seed in range(6)]
    homes = [may_profiles(kwh, f"home-{seed}") for seed, kwh in enumerate(months)]
    pooled = pool_profiles([profiles["weekday", "gross"] for profiles, _ in homes])
    hours = np.vstack([kwh[homes[0][1]] for kwh in months])
    assert pooled.sites == 6
    assert pooled.mean == pytest.approx(hours.mean(axis=0), abs=1e-4)
    assert pooled.deviation == pytest.approx(hours.std(axis=0, ddof=1), abs=1e-4)
    assert np.mean(np.abs(pooled.p90 / np.percentile(hours, 90, axis=0) - 1)) < 0.05
    assert pool_profiles([]).mean == (None,) * 24
