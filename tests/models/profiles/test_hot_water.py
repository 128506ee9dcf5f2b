import numpy as np
import pytest

from tests.support.homes import only, run
from tests.support.tanks import WINDOWS, days_from, hourly_series, tank_kwh
from tests.support.town_series import town_series
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import SiteSummary
from wattshed_models.core import state
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.profiles.hot_water import WaterHeaterRecogniser, recognise_heater

#: Three weeks that include the day on which the clocks go back.
AUTUMN = days_from("2024-03-25", 21)


def tank_series(days, heater, rate, step_s=1800, use="hot_water"):
    kwh = tank_kwh(days, heater, rate).reshape(-1, step_s // 300).sum(axis=1)
    return SiteSeries(SiteSettings("home"), days[0].start_s, step_s, {"grid": kwh + 0.2, use: kwh})


def type_and_rate(model):
    return model.heater, model.rate


@pytest.mark.parametrize("step_s", [300, 1800, 3600])
@pytest.mark.parametrize("rate", WINDOWS)
@pytest.mark.parametrize("heater", ["element", "heat_pump"])
def test_type_and_rate(heater, rate, step_s):
    # These runs last under an hour, so hourly readings cannot distinguish them from an element's bursts.
    expected = "" if (heater, rate, step_s) == ("heat_pump", "day", 3600) else heater
    assert type_and_rate(recognise_heater(tank_series(AUTUMN, heater, rate, step_s))) == (expected, rate)


@pytest.mark.parametrize("rate", ["day", "night"])
@pytest.mark.parametrize("heater", ["element", "solar_boost"])
def test_a_booster_is_distinguished_from_an_element_by_its_summer(heater, rate):
    days = days_from("2024-01-01", 215)
    assert type_and_rate(recognise_heater(tank_series(days, heater, rate))) == (heater, rate)


@pytest.mark.parametrize("step_s", [300, 1800, 3600])
def test_the_towns_elements_are_never_mistaken_for_heat_pumps(step_s):
    tanks = [home for home in town_series(12, 21, step_s) if "hot_water" in home.kwh]
    found = {recognise_heater(home).heater for home in tanks}
    assert len(tanks) >= 3
    assert found == {"element"} if step_s == 300 else found <= {"element", ""}


@pytest.mark.parametrize("kwh", [0.0, 0.05, -1.0, np.nan])
def test_an_idle_reversed_or_silent_channel_shows_nothing(kwh):
    assert type_and_rate(recognise_heater(hourly_series(AUTUMN, grid=1, hot_water=kwh))) == ("", "")


def test_a_weekly_backup_element_does_not_hide_a_heat_pump():
    series = tank_series(AUTUMN, "heat_pump", "night")
    series.kwh["hot_water"][4 :: 7 * 48] = 1.8
    assert type_and_rate(recognise_heater(series)) == ("heat_pump", "night")


@pytest.mark.parametrize(("steered", "rate"), [({"hot_water"}, "night"), ({"battery"}, "day")])
def test_days_with_setpoints_do_not_decide_the_rate(steered, rate):
    model = recognise_heater(tank_series(AUTUMN, "element", "night"))
    at_noon = hourly_series(days_from("2024-04-15", 40), grid=4, hot_water=3.6 * (np.arange(24) // 2 == 6))
    for day in at_noon.days():
        day.steered = frozenset(steered)
        model.learn(day)
    assert type_and_rate(model) == ("element", rate)


def test_a_new_heater_is_followed_across_restarts_in_bounded_state():
    old = tank_series(days_from("2024-03-01", 70), "element", "day", 3600)
    new = tank_series(days_from("2024-05-10", 70), "heat_pump", "night", 3600)
    model, undisturbed, sizes = WaterHeaterRecogniser(), WaterHeaterRecogniser(), []
    for day in [*old.days(), *new.days()]:
        model.learn(day)
        undisturbed.learn(day)
        model = state.restore(WaterHeaterRecogniser, state.save(model))
        sizes.append(len(state.save(model)))
    assert type_and_rate(model) == ("heat_pump", "night")
    assert state.save(model) == state.save(undisturbed)
    assert max(sizes) == sizes[65] < 1000


@pytest.mark.parametrize("channel", ["hot_water", "controlled_load"])
def test_the_engine_reports_it_from_either_channel(channel):
    series = tank_series(AUTUMN[:10], "element", "night_and_afternoon")
    readings = [
        Reading("home", start_s, 1800, ("grid", channel), (kwh + 0.2, kwh))
        for start_s, kwh in zip(series.starts_s.tolist(), series.kwh["hot_water"].tolist(), strict=True)
    ]
    reported = [(each.hot_water_type, each.hot_water_tariff) for each in only(SiteSummary, run(readings))]
    assert (reported[3], reported[-1]) == (("", ""), ("element", "night_and_afternoon"))
