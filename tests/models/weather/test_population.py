from dataclasses import replace

import numpy as np
import pytest

from evaluation.accuracy.weather import generated_days
from wattshed_common.errors import InputError
from wattshed_models.weather.normal_year import extrapolated_share, normal_year
from wattshed_models.weather.population import coincident_peaks, stratum_weights, typical_building
from wattshed_models.weather.segmentation import segment
from wattshed_models.weather.table import WeatherDays


@pytest.fixture(scope="module")
def days():
    return generated_days((15, 5, 0.7), (21, 27, 0.9), noise_kwh=0.0, seed=1)


def steady_site(days, mean_kwh, deviation_kwh, seed):
    random = np.random.default_rng(seed)
    return segment(
        [replace(day, grid_kwh=random.normal(mean_kwh, deviation_kwh, day.local.hours)) for day in days]
    )


def test_a_metered_tanks_extra_winter_energy_is_not_heating_and_the_parts_add_up(days):
    with_tank = []
    for index, day in enumerate(days):
        tank_kwh = (day.local.clock_hours == 1) * (4 + 0.3 * np.maximum(20 - day.temp_c, 0))
        metered_kwh = (
            tank_kwh * (1 + 2.5 * (index == 50)) if index % 10 != 3 else np.full(day.local.hours, np.nan)
        )
        with_tank.append(replace(day, grid_kwh=day.grid_kwh + tank_kwh, hot_water_kwh=metered_kwh))
    segments = segment(with_tank).segments
    assert segments.expected.heating_kwh.sum() == pytest.approx(
        segment(days).segments.expected.heating_kwh.sum(), rel=0.03
    )
    parts = (*segments.expected[1:], segments.end_use_kwh["hot_water"], segments.residual_kwh)
    np.testing.assert_allclose(np.sum(parts, axis=0), segments.measured_kwh)
    assert segments.residual_kwh.min() < -7


def test_strata_count_for_their_share_of_the_population():
    assert stratum_weights(["a", "b", "b"], {"a": 60, "b": 40}) == pytest.approx([0.6, 0.2, 0.2])
    assert stratum_weights(["a", "b"]) == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    ("shares", "cause"),
    [
        ({"a": 1}, "no share is given"),
        ({"a": 1, "b": 1, "c": 1}, "no site is in"),
        ({"a": 0, "b": 0}, "not all zero"),
    ],
)
def test_shares_that_do_not_fit_the_sample_are_refused(shares, cause):
    with pytest.raises(InputError, match=cause):
        stratum_weights(["a", "b"], shares)


def test_the_typical_building_averages_means_and_variances(days):
    typical = typical_building(
        [steady_site(days, 1, 0.3, 0), steady_site(days, 3, 0.4, 1)], np.array([0.75, 0.25])
    )
    assert typical.mean_kwh.mean() == pytest.approx(1.5, rel=0.01)
    assert typical.deviation_kwh.mean() == pytest.approx(np.sqrt(0.75 * 0.09 + 0.25 * 0.16), rel=0.02)


def test_the_peak_per_home_falls_with_the_root_of_their_number(days):
    sites = [steady_site(days, 2, 0.3, seed) for seed in range(8)]
    peaks = coincident_peaks(sites, [site.table for site in sites], np.full(8, 1 / 8), [1, 100], 0.95)
    assert [peak.kw_per_home for peak in peaks] == pytest.approx(
        [2 + 1.645 * 0.3, 2 + 1.645 * 0.03], abs=0.04
    )
    assert peaks[1].kw == 100 * peaks[1].kw_per_home


def test_fully_correlated_homes_have_the_same_peak_per_home_at_any_number(days):
    twins = [steady_site(days, 2, 0.3, seed=0)] * 2
    one, many = coincident_peaks(twins, [twins[0].table] * 2, np.full(2, 0.5), [1, 1000], 0.95)
    assert many.kw_per_home == pytest.approx(one.kw_per_home)


def test_a_normal_year_is_what_the_home_would_use_in_that_weather(days):
    other_years = generated_days((15, 5, 0.7), (21, 27, 0.9), 0.0, seed=9, count=1096)
    record, site = WeatherDays.of(other_years), segment(days)
    year = normal_year(site.in_weather(record), record)
    assert year.kwh == pytest.approx(np.nanmean(record.kwh) * 24 * 365.25, rel=0.002)
    assert extrapolated_share(site.table, record) < 0.02
    half = record.rows(np.arange(180))
    assert normal_year(site.in_weather(half), half) is None
