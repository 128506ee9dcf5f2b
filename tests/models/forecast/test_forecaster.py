import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evaluation.accuracy.forecasts import first_hours_of, replay, scored_hours, scores
from evaluation.accuracy.weather import generated_days
from training.homes_with_weather import is_set_aside, load_homes
from wattshed_common.messages.devices import Battery
from wattshed_common.messages.feeds import Weather
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.context import SiteContext
from wattshed_models.core.series import Day
from wattshed_models.core.state import restore, save
from wattshed_models.core.stations import Stations
from wattshed_models.forecast import Forecaster
from wattshed_models.forecast.calibration import pinball_kwh
from wattshed_models.solar.sun import sin_elevation
from wattshed_models.weather import WeatherModel

CONTEXT = SiteContext(SiteSettings("home"))
NO_WEATHER = WeatherModel()


def home_days(count, first=dt.date(2024, 1, 1), seed=0, solar_kw=0.0, context=CONTEXT):
    """A simulated home with a peak at 18:00, and panels under clouds that last all day."""
    random, days = np.random.default_rng(seed), []
    for index in range(count):
        local = context.calendar.day_on(first + dt.timedelta(index))
        kwh = (0.4 + 2.0 * (local.clock_hours == 18)) * random.lognormal(0, 0.3, local.hours)
        solar_kwh = (
            solar_kw * random.uniform(0.2, 1) * sin_elevation(local.hour_edges_s[:-1] + 1800, -34, 151)
        )
        days.append(Day(local, kwh - solar_kwh, solar_kwh if solar_kw else None))
    return days


def trained(days, context=CONTEXT):
    forecaster = Forecaster()
    for day in days:
        forecaster.learn(day, context)
    return forecaster


def daily(forecaster, day, recent=(), context=CONTEXT):
    return forecaster.forecast(day.local.start_s, recent, NO_WEATHER, context, is_daily=True)


def rows(bands):
    return np.array([bands.mean, bands.p10, bands.p50, bands.p90])


def test_a_site_with_no_history_starts_from_the_published_profile():
    forecast = daily(Forecaster(), home_days(1)[0])
    assert len(forecast.grid.mean) == 48
    assert 10 < sum(forecast.grid.mean[:24]) < 25
    assert (np.diff(rows(forecast.grid)[1:], axis=0) > 0).all()


@pytest.mark.parametrize("change", [dt.date(2024, 4, 7), dt.date(2024, 10, 6)])
@pytest.mark.parametrize("hours_after_midnight", [-30, -24, 0, 2, 3, 24])
def test_the_peak_keeps_its_clock_hour_across_a_clock_change(change, hours_after_midnight):
    days = home_days(34, change - dt.timedelta(30))
    issued_s = days[30].local.start_s + 3600 * hours_after_midnight + 60
    forecaster = trained(day for day in days if day.local.end_s <= issued_s)
    forecast = forecaster.forecast(issued_s, [], NO_WEATHER, CONTEXT, is_daily=False)
    assert forecast.start_s == issued_s - 60
    peaks_s = forecast.start_s + 3600 * np.flatnonzero(np.array(forecast.grid.p50) > 1.2)
    assert {dt.datetime.fromtimestamp(time_s, CONTEXT.calendar.zone).hour for time_s in peaks_s} == {18}


def test_solar_follows_the_sun_and_not_the_clock():
    days = home_days(33, dt.date(2024, 3, 7), solar_kw=4.0)
    solar = daily(trained(days[:32]), days[32]).solar
    clear_kwh = days[32].solar_kwh
    assert np.average(range(24), weights=solar.mean[:24]) == pytest.approx(
        np.average(range(24), weights=clear_kwh), abs=0.3
    )
    assert rows(solar)[:, [0, 3, 21, 23]].max() == 0


def test_restarts_and_refreshes_change_nothing_and_the_state_stays_small():
    steady, restarted = Forecaster(), Forecaster()
    for day in home_days(70, dt.date(2024, 3, 1), solar_kw=4.0):
        day.temp_c = np.full(day.local.hours, 20.0)
        assert daily(restarted, day) == daily(steady, day)
        restarted.forecast(day.local.start_s + 9 * 3600, [first_hours_of(day, 9)], NO_WEATHER, CONTEXT, False)
        restarted = restore(Forecaster, save(restarted))
        steady.learn(day, CONTEXT)
        restarted.learn(day, CONTEXT)
    assert save(restarted) == save(steady)
    assert len(save(steady)) < 16_000


def test_days_not_yet_learned_count_as_if_they_were():
    days = home_days(31)
    late, prompt = daily(trained(days[:27]), days[30], days[27:30]), daily(trained(days[:30]), days[30])
    np.testing.assert_allclose(rows(late.grid), rows(prompt.grid), atol=0.005)


def test_readings_after_the_time_of_issue_are_never_used():
    *past, today = home_days(31, solar_kw=4.0)
    forecaster, issued_s = trained(past), today.local.start_s + 11 * 3600
    whole, partial = (
        forecaster.forecast(issued_s, [day], NO_WEATHER, CONTEXT, False)
        for day in (today, first_hours_of(today, 11))
    )
    assert whole == partial


def test_a_refresh_follows_this_mornings_cloud_and_load():
    *past, today = home_days(41, solar_kw=4.0)
    forecaster, sun = trained(past), sin_elevation(today.local.hour_edges_s[:-1] + 1800, -34, 151)

    def at_eleven(load_kwh, solar_kwh):
        day = Day(today.local, load_kwh - solar_kwh, solar_kwh)
        return forecaster.forecast(today.local.start_s + 11 * 3600, [day], NO_WEATHER, CONTEXT, False)

    dull, bright = at_eleven(0.4, 0.8 * sun), at_eleven(1.0, 4.0 * sun)
    assert bright.solar.mean[0] > 2 * dull.solar.mean[0]
    assert bright.load.mean[0] > 1.3 * dull.load.mean[0]


def test_a_cold_forecast_raises_the_load_of_a_heated_home():
    *past, today = generated_days((15, 5, 1.0), (21, 27, 1.0), 0.1, seed=4, count=130)
    forecaster, weather = trained(past), WeatherModel()
    for day in past:
        weather.learn(day, CONTEXT)

    def forecast_at(temp_c):
        times_s = tuple(range(today.local.start_s, today.local.start_s + 72 * 3600, 3600))
        station = Stations.holding([Weather("s", times_s, (temp_c,) * 72, is_forecast=True)]).by_name["s"]
        return forecaster.forecast(
            today.local.start_s, [], weather, SiteContext(CONTEXT.settings, station), False
        )

    cold, mild = forecast_at(7.0), forecast_at(18.0)
    assert cold.used_weather
    assert not daily(forecaster, today).used_weather
    assert np.mean(cold.load.mean) > np.mean(mild.load.mean) + 0.2


def test_our_own_setpoints_do_not_feed_back():
    context = SiteContext(SiteSettings("home", battery=Battery(10.0, 5.0)))

    def with_devices(day, hour, battery_kw=0.0, steered=()):
        tank_kwh, car_kwh = 4.0 * (day.local.clock_hours == hour), 7.0 * (day.local.clock_hours == hour + 1)
        battery_kwh = battery_kw * np.cos(day.local.clock_hours)
        grid_kwh = day.grid_kwh + tank_kwh + car_kwh - battery_kwh
        return Day(
            day.local, grid_kwh, None, battery_kwh, tank_kwh, ev_kwh=car_kwh, steered=frozenset(steered)
        )

    *days, today = home_days(60)
    left_alone = [with_devices(day, 22) for day in days]
    steered = left_alone[:10] + [
        with_devices(day, 11, 3.0, ("hot_water", "car", "battery")) for day in days[10:]
    ]
    controlled, uncontrolled = (
        daily(trained(own, context), today, context=context) for own in (steered, left_alone)
    )
    np.testing.assert_allclose(rows(controlled.grid), rows(uncontrolled.grid), atol=0.02)
    np.testing.assert_allclose(rows(controlled.load), rows(daily(trained(days), today).load), atol=0.02)


def test_curtailed_days_do_not_lower_the_solar_forecast():
    *days, today = home_days(50, solar_kw=4.0)
    curtailed = days[:35] + [
        Day(day.local, day.load_kwh, 0 * day.solar_kwh, steered=frozenset({"solar"})) for day in days[35:]
    ]
    means_kwh = [sum(daily(trained(own), today).solar.mean) for own in (curtailed, days)]
    assert means_kwh[0] == pytest.approx(means_kwh[1], rel=0.25)


def test_a_solar_channel_that_goes_away_is_no_longer_forecast():
    *days, today = home_days(20, solar_kw=4.0)
    assert daily(trained([*days[:-1], replace(days[-1], solar_kwh=None)]), today).solar is None


def test_adapting_to_a_change_raises_the_forecast_sooner():
    *days, today = home_days(64)
    days = days[:56] + [replace(day, grid_kwh=day.grid_kwh + 1.0) for day in days[56:]]
    adapted = trained(days)
    adapted.adapt()
    assert np.mean(daily(adapted, today).grid.p10) > np.mean(daily(trained(days), today).grid.p10)


@pytest.mark.parametrize("scale", [0.1, 1000.0])
def test_the_forecast_scales_with_the_site(scale):
    *days, today = home_days(30)
    scaled = daily(trained(replace(day, grid_kwh=scale * day.grid_kwh) for day in days), today)
    np.testing.assert_allclose(rows(scaled.grid) / scale, rows(daily(trained(days), today).grid), rtol=0.02)


@pytest.mark.parametrize("level_kwh", [0.0, -2.0])
def test_a_constant_load_at_or_below_zero_is_forecast_as_it_is(level_kwh):
    *days, today = home_days(10)
    forecast = daily(trained(replace(day, grid_kwh=np.full(24, level_kwh)) for day in days), today)
    np.testing.assert_allclose(rows(forecast.grid), level_kwh, atol=0.001)


def test_the_running_score_is_that_of_the_forecasts_and_the_band_covers_80_percent():
    forecaster, losses_kwh, covered = Forecaster(), [], []
    for day in home_days(150, dt.date(2024, 4, 10)):
        band = rows(daily(forecaster, day).grid)[1:, :24]
        forecaster.learn(day, CONTEXT)
        losses_kwh.append(pinball_kwh(day.grid_kwh, band).sum())
        covered.append(((band[0] <= day.grid_kwh) & (day.grid_kwh <= band[2])).sum())
    weights = (1 - 1 / 28) ** np.arange(150)[::-1]
    assert forecaster.score == pytest.approx(
        (24 * weights.sum(), weights @ losses_kwh, weights @ covered), rel=1e-3
    )
    assert 0.77 < np.mean(covered[56:]) / 24 < 0.83


@given(
    st.integers(0, 2**32),
    st.integers(0, 9),
    st.floats(0, 1),
    st.sampled_from([0.0, 1e-3, 1.0, -1.0, 1e5]),
    st.sampled_from(["Australia/Adelaide", "Australia/Lord_Howe", "America/Santiago", "Arctic/Longyearbyen"]),
    st.sampled_from([dt.date(2024, 3, 29), dt.date(2024, 9, 1), dt.date(2024, 9, 29)]),
)
def test_any_readings_give_finite_ordered_bands(seed, count, missing, scale, zone, first):
    random, context = np.random.default_rng(seed), SiteContext(SiteSettings("home", zone=zone))
    forecaster = Forecaster()
    for day in home_days(count + 1, first, seed, solar_kw=3.0 * (seed % 2), context=context):
        forecast = daily(forecaster, day, context=context)
        for bands in filter(None, (forecast.grid, forecast.load, forecast.solar)):
            assert rows(bands).shape == (4, 48)
            assert np.isfinite(rows(bands)).all()
            assert (np.diff(rows(bands)[1:], axis=0) >= 0).all()
        day.grid_kwh = np.where(random.random(day.local.hours) < missing, np.nan, scale * day.grid_kwh)
        forecaster.learn(day, context)
    assert np.isfinite(forecaster.score).all()


def test_the_forecast_beats_the_baseline_on_homes_it_was_not_fitted_to(shared):
    homes = [
        home for index, home in enumerate(load_homes("sydney_homes")) if is_set_aside("sydney_homes", index)
    ]
    ours, baseline, covered, _ = scores(np.hstack([scored_hours(replay(home)) for home in homes]))
    assert ours / baseline <= 0.96
    assert 0.77 <= covered <= 0.83
