from dataclasses import replace

import numpy as np
import pytest

from evaluation.accuracy.weather import generated_days
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.context import SiteContext
from wattshed_models.core.state import restore, save
from wattshed_models.weather import WeatherModel, fit_weather

CONTEXT = SiteContext(SiteSettings("home"))


@pytest.fixture(scope="module")
def days():
    days = generated_days((15, 5, 0.7), (21, 27, 0.9), noise_kwh=0.2, seed=3, count=400)
    for index, day in enumerate(days):
        day.grid_kwh = day.grid_kwh.astype(np.float16).astype(float)
        day.grid_kwh[: index % 11 * (index % 5 == 0)] = np.nan
    return days


@pytest.mark.parametrize(
    ("count", "method", "by_season"), [(45, "sintef", False), (200, "pooled", True), (400, "pooled", False)]
)
def test_online_equals_a_batch_fit_of_the_last_year(days, count, method, by_season):
    model = WeatherModel()
    for day in days[:count]:
        model.learn(day, CONTEXT)
    online = model.fit(method, by_season)
    batch = fit_weather(days[:count][-364:], method=method, by_season=by_season).parameters
    for name in ("base_kwh", "heating", "cooling"):
        np.testing.assert_allclose(getattr(online, name), getattr(batch, name), atol=1e-4)


def test_the_model_publishes_weekly_survives_restarts_and_stays_small(days):
    steady, restarted, fits = WeatherModel(), WeatherModel(), []
    for day in days:
        restarted = restore(WeatherModel, save(restarted))
        fits.append(steady.learn(day, CONTEXT))
        assert restarted.learn(day, CONTEXT) == fits[-1]
    assert [index for index, fit in enumerate(fits) if fit] == list(range(20, 400, 7))
    last = fits[398]
    assert (last.heating_below_c, last.cooling_above_c, last.days) == (15, 21, 364)
    assert last.heating_kwh_per_c_day == pytest.approx(24 * 0.08, rel=0.05)
    assert len(save(steady)) < 22_000


def test_the_car_and_the_battery_are_not_weather(days):
    plain, busy = WeatherModel(), WeatherModel()
    for day in days[:100]:
        car_kwh, battery_kwh = np.round(day.temp_c), np.full(day.local.hours, 2.0)
        plain.learn(day, CONTEXT)
        busy.learn(
            replace(day, grid_kwh=day.grid_kwh + car_kwh - 2, ev_kwh=car_kwh, battery_kwh=battery_kwh),
            CONTEXT,
        )
    assert save(busy) == save(plain)


def test_skipped_days_clear_the_previous_years_rows(days):
    model = WeatherModel()
    for day in days[:364] + days[399:]:
        model.learn(day, CONTEXT)
    assert model.table().is_usable.sum() == 364 - 35


def test_without_weather_it_publishes_nothing(days):
    model = WeatherModel()
    assert not any(model.learn(replace(day, temp_c=None), CONTEXT) for day in days[:40])
