import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wattshed_models.weather.search import Grid, Term, search

SMALL = Grid(heating_thermostat_c=(12, 17), cooling_thermostat_c=(16, 21), weights=(1.0, 0.6), min_span_c=4)


def candidates(today_c, yesterday_c, thermostats, colder):
    """Each candidate term, with its degrees computed directly by clipping the blended temperature."""
    yield Term(), None
    for weight, thermostat in itertools.product(SMALL.weights, range(thermostats[0], thermostats[1] + 1)):
        blend_c = weight * today_c + (1 - weight) * yesterday_c
        limits = range(-10, thermostat - 3) if colder else range(thermostat + 4, 45)
        for saturation in (math.nan, *limits):
            last = thermostat if math.isnan(saturation) else saturation
            if ((blend_c < last) if colder else (blend_c > last)).sum() >= SMALL.min_days:
                far = saturation if last == saturation else (-99 if colder else 99)
                clipped_c = np.clip(blend_c, *sorted((thermostat, far)))
                yield Term(thermostat, saturation, weight), np.abs(clipped_c - thermostat)


def plain_search(kwh, today_c, yesterday_c):
    best = (math.inf,)
    for (heating, cold), (cooling, hot) in itertools.product(
        candidates(today_c, yesterday_c, SMALL.heating_thermostat_c, True),
        candidates(today_c, yesterday_c, SMALL.cooling_thermostat_c, False),
    ):
        if heating.thermostat_c > cooling.thermostat_c:
            continue
        columns = np.column_stack([np.ones(len(kwh)), *(c for c in (cold, hot) if c is not None)])
        slopes = np.linalg.lstsq(columns, kwh)[0]
        error = np.sum((kwh - columns @ slopes) ** 2)
        if (slopes[1:] > 0).all() and error < best[0]:
            best = (error, heating[:3], cooling[:3], slopes[1:])
    return best[1:]


@pytest.mark.parametrize("seed", range(6))
def test_the_search_equals_a_regression_for_every_pair_on_the_grid(seed):
    random = np.random.default_rng(seed)
    temp_c = random.uniform(7, 26, 121)
    today_c, yesterday_c = temp_c[1:], temp_c[:-1]
    kwh = 0.1 * (seed % 3) * np.clip(15 - today_c, 0, 5) + 0.1 * np.clip(today_c - 19, 0, None)
    kwh += random.normal(0, 0.3, 120)

    heating, cooling = search(kwh, today_c, yesterday_c, SMALL)

    plain_heating, plain_cooling, slopes = plain_search(kwh, today_c, yesterday_c)
    np.testing.assert_array_equal([heating[:3], cooling[:3]], [plain_heating, plain_cooling])
    np.testing.assert_allclose([term.kwh_per_c for term in (heating, cooling) if term.kwh_per_c], slopes)


@given(st.integers(0, 2**32), st.integers(0, 60), st.floats(-40, 45), st.sampled_from([0.0, 0.1, 8.0]))
def test_any_weather_gives_slopes_that_are_not_negative_and_terms_that_do_not_overlap(
    seed, days, mean_c, spread_c
):
    random = np.random.default_rng(seed)
    temp_c = random.normal(mean_c, spread_c, days + 1)
    heating, cooling = search(random.normal(0, 1, days), temp_c[1:], temp_c[:-1], Grid())
    assert 0 <= heating.kwh_per_c < 1e3
    assert 0 <= cooling.kwh_per_c < 1e3
    assert not heating.thermostat_c > cooling.thermostat_c


@pytest.mark.parametrize("level_kwh", [0.0, 0.3, -2.0])
def test_a_constant_load_has_no_heating_or_cooling(level_kwh):
    temp_c = np.linspace(0, 30, 100)
    assert [term.kwh_per_c for term in search(np.full(100, level_kwh), temp_c, temp_c, Grid())] == [0, 0]
