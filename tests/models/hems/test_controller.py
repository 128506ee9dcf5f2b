"""The controller in closed loop with a simulated home.

``Rig`` runs the two together, and ``at(hours)`` is the time that many hours after the first midnight.
"""

from itertools import pairwise

import msgspec
import numpy as np
import pytest

from tests.support.steering import BATTERY, MIDNIGHT_S, Rig, at, sydney, usual_load_kw, usual_solar_kw
from wattshed_common.control import CarTrip
from wattshed_common.messages.control import DeviceState, Plan, Setpoint, SetpointAck
from wattshed_common.messages.devices import Car, HotWater, Solar
from wattshed_common.messages.feeds import Prices
from wattshed_common.messages.status import Alert
from wattshed_models.core.context import SiteContext
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import restore, save
from wattshed_models.hems import Controller


def showers_l(time_s):
    return 25.0 if (time_s - MIDNIGHT_S) % 86400 in (7 * 3600, 19 * 3600) else 0.0


def half_hourly(import_per_kwh, export_per_kwh):
    starts_s = tuple(at(index / 2) for index in range(len(import_per_kwh)))
    return [Prices("feed", starts_s, (1800,) * len(starts_s), tuple(import_per_kwh), tuple(export_per_kwh))]


@pytest.mark.parametrize("step_s", [300, 1800, 3600])
def test_the_battery_charges_at_night_for_the_day_and_raises_no_alert(step_s):
    rig = Rig(battery=BATTERY, step_s=step_s).run_until(at(24 * 5))
    for day in (1, 4):
        assert rig.kw("battery", at(24 * day - 2), at(24 * day + 7)).sum() * step_s / 3600 < -5
        assert rig.kw("battery", at(24 * day + 7), at(24 * day + 22)).min() >= -1e-9
    assert not rig.all(Alert) and all(setpoint.reason for setpoint in rig.all(Setpoint))
    directions = np.sign([kw for kw in rig.kw("battery") if abs(kw) > 0.01])
    assert np.count_nonzero(np.diff(directions)) <= 2 * 5 + 1


def test_on_a_flat_tariff_control_equals_self_consumption():
    steered, alone = (
        Rig(sun=usual_solar_kw, battery=BATTERY, tariff="flat", control=control) for control in (True, False)
    )
    for rig in (steered, alone):
        rig.run_until(at(24 * 5), lambda time_s: 0.5 + 0.45 * np.sin(time_s))
    np.testing.assert_allclose(steered.kw("grid"), alone.kw("grid"), atol=1e-6)
    assert all(setpoint.advisory for setpoint in alone.all(Setpoint))
    assert steered.loop.controller.steered_devices(at(100), at(101)) == {"battery"}
    assert not alone.loop.controller.steered_devices(at(100), at(101))


def test_a_load_that_was_not_forecast_sets_no_new_peak():
    def load_kw(time_s):
        return 3.5 if (time_s - MIDNIGHT_S) // 1800 % 48 == 39 else usual_load_kw(time_s)

    rig = Rig(battery=BATTERY, tariff="flatd").run_until(at(24 * 6), load_kw)
    peak_kw = rig.kw("grid").max()
    rig.run_until(at(24 * 7), lambda time_s: 3.8 if time_s == at(24 * 6 + 19) else load_kw(time_s))
    assert rig.kw("grid").max() <= peak_kw + 1e-6 < 3


def test_the_months_peak_comes_from_the_meter_and_lapses_with_the_month():
    rig = Rig(battery=BATTERY, tariff="flatd", start_s=sydney(2024, 6, 30, 12))
    for index in range(6):
        rig.loop.controller.observe(
            SiteInterval(rig.now_s - 1800 + 300 * index, 300, index / 5, battery_kwh=0.0), rig.loop.context
        )
    rig.run_until(sydney(2024, 7, 1, 1))
    caps_kw = [setpoint.grid_max_kw for setpoint in rig.all(Setpoint)]
    assert max(caps_kw) == pytest.approx(6.0) and caps_kw[-1] < 2


def test_the_car_charges_at_night_and_not_from_the_battery():
    trips = [CarTrip(at(7), at(18), 15), CarTrip(at(31), at(42), 0)]
    rig = Rig(battery=BATTERY, car=Car(), trips=trips).run_until(at(32))
    assert rig.kw("car", end_s=at(22)).sum() == 0 and rig.kw("car").sum() / 2 == pytest.approx(15)
    assert rig.kw("battery")[rig.kw("car") > 0].max() <= 0.01 and not rig.home.car.missed_departures


def test_a_fleet_spreads_its_charging_over_the_night():
    trips = [CarTrip(at(7), at(21), 8), CarTrip(at(31), at(42), 0)]
    rigs = [Rig(site=f"home-{n}", battery=BATTERY, car=Car(), trips=trips, start_s=at(21)) for n in range(24)]
    grid_kw = np.mean([rig.run_until(at(31)).kw("grid") for rig in rigs], axis=0)
    assert grid_kw.max() < 0.35 * (7.4 + 3)
    assert len({setpoint.wait_s for rig in rigs for setpoint in rig.all(Setpoint)}) > 12


@pytest.mark.parametrize("has_sensor", [True, False])
def test_the_tank_is_no_colder_than_on_its_thermostat_and_its_draws_are_learned(has_sensor):
    steered, alone = (Rig(hot_water=HotWater(), control=control) for control in (True, False))
    if not has_sensor:
        steered.loop.states = lambda now_s: []
    for rig in (steered, alone):
        rig.run_until(at(24 * 10), drawn_l=showers_l)
    estimator = steered.loop.controller.estimator
    assert steered.home.tank.cold_s <= alone.home.tank.cold_s and not steered.all(Alert)
    assert estimator.estimates.hot_water_use.mean_l.sum() == pytest.approx(50, abs=12)
    assert estimator.storage_at(steered.now_s, steered.loop.context).temp_c == pytest.approx(
        steered.home.tank.temp_c, abs=4
    )
    assert (
        steered.kw("hot_water", at(24 * 9 + 7), at(24 * 9 + 22)).sum()
        < alone.kw("hot_water", at(24 * 9 + 7), at(24 * 9 + 22)).sum()
    )


def test_a_site_whose_load_is_negative_is_planned():
    rig = Rig(lambda time_s: -1.5, battery=BATTERY, tariff="toud").run_until(at(24 * 5))
    assert rig.kw("grid").max() <= 1e-9 and not rig.all(Alert)
    assert all(np.isfinite(plan.grid_kw).all() for plan in rig.all(Plan))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_site_exports_only_at_a_positive_export_price(sign):
    selling = [sign * 0.8 if 24 <= index < 28 else 0.02 for index in range(144)]
    prices = half_hourly([0.9] * 144, selling)
    rig = Rig(sun=usual_solar_kw, battery=BATTERY, solar=Solar(4, True), tariff="dynamic", prices=prices)
    grid_kw = rig.run_until(at(16)).kw("grid", at(12), at(14))
    assert grid_kw.max() <= -2.1 + 1e-6 if sign > 0 else grid_kw.min() >= -1e-9


def test_control_follows_a_change_to_five_minute_prices_and_their_revision():
    rig = Rig(battery=BATTERY, tariff="dynamic", prices=half_hourly([0.3] * 144, [0.05] * 144), step_s=300)
    rig.run_until(at(1))
    rig.prices.update(Prices("feed", (at(1) + 600,), (300,), (9.0,), (8.0,)))
    assert np.flatnonzero(rig.run_until(at(2)).kw("grid", at(1)) < -2).tolist() == [2]


def test_missing_prices_and_a_missing_tariff_are_reported_and_not_taken_as_free():
    for tariff, words in (("dynamic", "no usage price"), (None, "no tariff"), ("nonsense", "unknown")):
        (plan,) = Rig(battery=BATTERY, tariff=tariff).run_until(at(0.5)).all(Plan)
        assert words in plan.assumed[0] and min(plan.import_per_kwh) > 0.2


def test_setpoints_are_refreshed_before_they_expire_and_released_with_control():
    rig = Rig(battery=BATTERY, dispatch_opt_out=True).run_until(at(12))
    setpoints = rig.all(Setpoint)
    assert all(
        later.start_s + 1800 < earlier.expires_s <= earlier.start_s + 3900
        for earlier, later in pairwise(setpoints)
    )
    assert len({setpoint.id for setpoint in setpoints}) == 24
    rig.loop.context = SiteContext(msgspec.structs.replace(rig.settings, control=False))
    rig.run_until(at(12.5))
    assert rig.home.battery.setpoint_at(at(12.5)) is None


def test_a_battery_that_ignores_its_setpoints_raises_one_alert_until_it_obeys():
    rig = Rig(battery=BATTERY, start_s=at(17))
    rig.home.battery.draw_kw = lambda *_: 0.0
    (alert,) = rig.run_until(at(20)).all(Alert)
    assert (alert.kind, alert.subject) == ("device_not_obeying", "battery") and "but is idle" in alert.cause
    del rig.home.battery.draw_kw
    assert [each.cleared_s is not None for each in rig.run_until(at(21)).all(Alert)] == [False, True]


def test_a_refused_setpoint_raises_an_alert():
    rig = Rig(battery=BATTERY).run_until(at(0.5))
    (alert,) = rig.send(SetpointAck("home", rig.all(Setpoint)[-1].id, "battery", at(0.5), "out_of_limits"))
    assert alert.kind == "setpoint_refused"


def test_an_override_or_an_arrival_brings_the_plan_forward():
    rig = Rig(battery=BATTERY, car=Car(), step_s=300, trips=[CarTrip(at(0), at(9), 5)]).run_until(at(0) + 600)
    controller, context = rig.loop.controller, rig.loop.context
    assert not controller.is_due(rig.now_s, context)
    rig.home.battery.overridden = True
    assert rig.run_until(at(0) + 900).all(Plan)[-1].battery_kw == ()
    rig.send(DeviceState("home", "car", rig.now_s, plugged_in=True, needed_kwh=20))
    assert controller.is_due(rig.now_s, context)


@pytest.mark.parametrize("day", [(2024, 4, 6), (2024, 10, 5)])
@pytest.mark.parametrize("devices", [{}, {"hot_water": HotWater(), "car": Car()}])
def test_restarts_across_a_clock_change_alter_nothing(day, devices):
    start_s = sydney(*day) - 3 * 86400
    steady, restarted = (Rig(battery=BATTERY, tariff="toud4", start_s=start_s, **devices) for _ in range(2))
    end_s = start_s + 5 * 86400
    steady.run_until(end_s, drawn_l=showers_l)
    for time_s in range(start_s, end_s, 5 * 3600):
        restarted.run_until(min(time_s + 5 * 3600, end_s), drawn_l=showers_l)
        restarted.loop.controller = restore(Controller, save(restarted.loop.controller))
    assert steady.outputs == restarted.outputs
    assert len(save(steady.loop.controller)) < 6000
