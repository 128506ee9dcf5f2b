import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from evaluation.accuracy.weather import generated_days, score_hidden_weeks
from training.homes_with_weather import load_homes
from wattshed_common.errors import InputError
from wattshed_models.weather import Grid, fit_weather

#: Each is a thermostat point and a saturation point in °C, and the weight of today's temperature.
HEATING, COOLING = (15, 5, 0.7), (21, 27, 0.9)


@pytest.fixture(scope="module")
def days():
    return generated_days(HEATING, COOLING, noise_kwh=0.0, seed=1)


def changed(days, change):
    return [replace(day, grid_kwh=change(day)) for day in days]


def blank(day):
    return np.full(day.local.hours, np.nan)


@pytest.mark.parametrize(("method", "noise_kwh"), [("pooled", 0.05), ("sintef", 0.0)])
def test_known_thermostats_saturations_and_weights_are_recovered(method, noise_kwh):
    fit = fit_weather(generated_days(HEATING, COOLING, noise_kwh, seed=1), method=method).parameters
    for term, truth, slope in ((fit.heating, HEATING, 0.08), (fit.cooling, COOLING, 0.12)):
        assert (truth == term[:3].reshape(3, -1).T).all()
        np.testing.assert_allclose(term[3, 0, :, 6], 1.5 * slope, rtol=0.05)
    np.testing.assert_allclose(fit.base_kwh[0].mean(axis=1), [0.9, 1.1], atol=0.01)


def test_the_published_method_finds_a_night_setback(days):
    setback = generated_days((11, 5, 0.7), COOLING, 0.0, seed=1)
    kwh = [
        np.where(a.local.clock_hours < 6, b.grid_kwh, a.grid_kwh) for a, b in zip(days, setback, strict=True)
    ]
    assert (
        fit_weather(days, kwh, method="sintef").parameters.heating[0, 0, 0].tolist() == [11] * 6 + [15] * 18
    )


def test_a_wider_grid_finds_a_building_with_a_long_thermal_lag():
    heavy = generated_days((15, 5, 0.3), COOLING, 0.0, seed=1)
    assert fit_weather(heavy, grid=Grid(weights=(0.9, 0.6, 0.3))).parameters.heating[2, 0, 0, 0] == 0.3


def test_seasons_are_fitted_apart_where_asked(days):
    lit = changed(days, lambda day: day.grid_kwh + 0.5 * (day.local.season == "autumn"))
    base_kwh = fit_weather(lit, by_season=True).parameters.base_kwh[:, 0].mean(axis=1)
    assert base_kwh[1] - base_kwh[3] == pytest.approx(0.5, abs=0.05)


def test_a_holiday_is_expected_to_be_like_a_weekend(days):
    anzac = next(index for index, day in enumerate(days) if day.local.date == dt.date(2023, 4, 25))
    split = fit_weather(days).by_clock_hour(days)
    rest_kwh = (split.kwh - split.heating_kwh - split.cooling_kwh).mean(axis=1)
    assert rest_kwh[anzac : anzac + 2] == pytest.approx([1.1, 0.9], abs=0.01)


@pytest.mark.parametrize("method", ["pooled", "sintef"])
@pytest.mark.parametrize("offset_kwh", [0.0, -5.0])
def test_hidden_days_are_predicted_through_clock_changes_and_below_zero(days, method, offset_kwh):
    shown = changed(days, lambda day: day.grid_kwh + offset_kwh if day.local.date.day > 5 else blank(day))
    assert {day.local.hours for day in shown if day.local.date.day <= 5} == {23, 24, 25}
    split = fit_weather(shown, method=method).predict(shown)
    np.testing.assert_allclose(
        split.kwh, np.concatenate([day.grid_kwh for day in days]) + offset_kwh, atol=0.04
    )
    assert min(split.heating_kwh.min(), split.cooling_kwh.min()) == 0


def test_a_days_own_readings_barely_move_what_is_expected_of_it(days):
    spiked = changed(days, lambda day: day.grid_kwh + 2.0 * (day is days[100]))
    moved_kwh = fit_weather(spiked).by_clock_hour(days).kwh - fit_weather(days).by_clock_hour(days).kwh
    assert abs(moved_kwh[100].mean()) < 0.1


def test_weak_winter_sun_behind_the_meter_is_not_heating():
    plain = generated_days((4, 1, 1.0), COOLING, 0.05, seed=2)

    def net_kwh(day):
        return day.grid_kwh - (2 + 0.1 * day.temp_c) * (abs(day.local.clock_hours - 12) < 4)

    heating_kwh = [
        fit_weather(own).predict(own).heating_kwh.sum() for own in (plain, changed(plain, net_kwh))
    ]
    assert heating_kwh[1] == pytest.approx(heating_kwh[0], abs=20)


def test_a_winter_month_away_keeps_the_thermostat_and_the_energy(days):
    away = changed(
        days, lambda day: np.full(day.local.hours, 0.1) if day.local.date.month == 7 else day.grid_kwh
    )
    response = fit_weather(away)
    assert response.parameters.heating[0, 0, 0, 0] == HEATING[0]
    assert response.by_clock_hour(away).heating_kwh[[day.local.date.month == 7 for day in days]].max() < 1e-9
    assert response.in_weather(response.table).kwh.mean() == pytest.approx(
        np.nanmean(response.table.kwh), rel=0.002
    )


def test_days_without_temperature_take_that_of_their_neighbours(days):
    patchy = [replace(day, temp_c=None) if 180 <= index < 184 else day for index, day in enumerate(days)]
    split = fit_weather(patchy).by_clock_hour(patchy)
    assert np.isfinite(split).all()
    assert split.heating_kwh[180:184].min() > 0.1


def test_one_day_with_no_weather_is_its_own_profile(days):
    alone = [replace(days[3], temp_c=None)]
    np.testing.assert_allclose(fit_weather(alone).predict(alone).kwh, days[3].grid_kwh)


def test_nothing_measured_and_an_unknown_method_are_refused(days):
    with pytest.raises(InputError, match="no whole hour"):
        fit_weather(changed(days[:5], blank))
    with pytest.raises(InputError, match="expected pooled or sintef"):
        fit_weather(days[:5], method="spline")


def test_the_pooled_fit_stays_under_opendsms_errors_on_the_sydney_homes(shared):
    hourly, daily, _ = np.median(
        [score_hidden_weeks(home.days(), "pooled") for home in load_homes("sydney_homes")], axis=0
    )
    assert hourly <= 1.21
    assert daily <= 0.368
