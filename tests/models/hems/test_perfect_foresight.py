"""Schedules made with perfect foresight (the ``hindsight`` policy), against the other policies."""

import numpy as np
import pytest

from tests.support.steering import BATTERY, sydney
from wattshed_common.control import CarTrip
from wattshed_common.messages.devices import Car, HotWater, Solar
from wattshed_common.messages.feeds import Prices
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.tariff import Rate, Tariff, Window
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.hems import DemandSeries, schedule_with_foresight
from wattshed_models.simulation.comparison import POLICIES, run_policy
from wattshed_models.tariffs import PriceBook, bill_series, builtin_tariff

START_S, STEPS = sydney(2024, 6, 27), 48 * 7


def household(**devices):
    random = np.random.default_rng(3)
    load_kw = random.gamma(1.5, 0.5, STEPS)
    load_kw[100:104] = np.nan
    solar_kw = np.maximum(-3 * np.cos(np.arange(STEPS) * np.pi / 24), 0) * np.repeat(
        random.uniform(0.2, 1, 7), 48
    )
    trips = [
        CarTrip(START_S + day * 86400 + 26_000, START_S + day * 86400 + 65_000, 9) for day in range(2, 7)
    ]
    settings = SiteSettings("home", battery=BATTERY, **devices)
    return DemandSeries(settings, START_S, 1800, load_kw, solar_kw, random.poisson(0.2, STEPS) * 12.0, trips)


@pytest.mark.parametrize("name", ["flat", "tou", "toud", "flatd4", "dynamic"])
@pytest.mark.parametrize("devices", [{}, {"hot_water": HotWater(), "car": Car(), "solar": Solar(4, True)}])
def test_no_policy_beats_perfect_foresight(name, devices):
    home, tariff = household(**devices), builtin_tariff(name)
    per_kwh = np.random.default_rng(0).normal(0.2, 0.1, STEPS)
    prices = PriceBook.holding([Prices("f", tuple(home.starts_s.tolist()), (1800,) * STEPS, tuple(per_kwh))])
    costs = {}
    for policy in POLICIES:
        grid_kwh = run_policy(policy, home, tariff, prices).grid_kw / 2
        bills = bill_series(SiteSeries(home.settings, START_S, 1800, {"grid": grid_kwh}), tariff, prices)
        costs[policy] = sum(bill.total for bill in bills)
    assert costs["hindsight"] <= min(costs.values()) + 1e-6 and costs["hems"] < costs["none"]
    if name == "flat" and not devices:
        assert costs["self_consumption"] == pytest.approx(costs["hindsight"])


def test_month_by_month_is_near_the_optimum_and_fills_the_car():
    home, tariff = household(hot_water=HotWater(), car=Car()), builtin_tariff("toud")
    monthly, whole = (schedule_with_foresight(home, tariff, by_month=by_month) for by_month in (True, False))
    assert monthly.cost == pytest.approx(whole.cost, rel=0.03)
    assert np.nansum(monthly.car_kw) / 2 == pytest.approx(4 * 9, abs=0.01)


def test_the_controller_cannot_see_the_future():
    home, tariff = household(), builtin_tariff("toud")
    changed = household()
    changed.load_kw[250:] *= 3
    first, second = (run_policy("hems", each, tariff).battery_kw for each in (home, changed))
    np.testing.assert_array_equal(first[:250], second[:250])
    assert not np.array_equal(first[250:], second[250:])


def test_perfect_foresight_reports_when_its_optimum_is_not_proved():
    tariff = Tariff("t", (Rate(0.0, when=(Window(("11:00-14:00",)),)), Rate(0.3)), (Rate(0.05),))
    assert "not a strict bound" in next(iter(run_policy("hindsight", household(), tariff).assumed))
