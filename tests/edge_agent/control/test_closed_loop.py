"""Devices follow a grid band on measured power, whatever the others really take, and do not hunt."""

import numpy as np
import pytest

from tests.support.plant_home import PlantHome
from wattshed_common.messages.control import SetpointAck
from wattshed_common.messages.devices import Battery, Car, HotWater, Solar
from wattshed_edge.control.response_time import ResponseTime
from wattshed_models.simulation.plant import MeterSample, Wiring, building

BATTERY = Battery(10, 5)
SELF_CONSUME = {"power_kw": 0.0, "grid_min_kw": 0.0, "grid_max_kw": 0.0}


@pytest.mark.parametrize("unmetered", [(), ("car", "hot_water"), ("car", "hot_water", "battery")])
def test_a_battery_does_not_supply_a_full_car_or_a_hot_tank(unmetered):
    home = PlantHome(Wiring(unmetered=unmetered), battery=BATTERY, car=Car(), hot_water=HotWater())
    home.run(70).order("battery", **SELF_CONSUME)
    home.order("car", 0.0)
    home.order("hot_water", 0.0)
    home.run(400).order("car", 7.4)
    home.order("hot_water", 3.6)
    home.run(300)
    assert np.abs(home.kw(last_s=600)).max() < 0.06


def test_the_acknowledgement_says_that_a_full_car_takes_nothing():
    home = PlantHome(car=Car()).run(70)
    home.order("car", 7.4)
    ack = home.run(60).last_ack("car")
    assert (ack.status, ack.applied_kw) == ("limited", 7.4)
    assert "less than its command" in ack.detail


def test_a_derated_battery_stops_as_soon_as_the_load_does():
    home = PlantHome(battery=BATTERY, load_kw=4.5)
    home.plant.battery.derating = 0.4
    home.run(70).order("battery", **SELF_CONSUME)
    home.run(300).demand(0.3)
    home.run(120)
    assert 0 < home.longest_s(lambda kw: kw < -0.1) <= 12
    assert abs(home.kw()[-1]) < 0.06


def test_a_battery_covers_the_house_while_a_limit_holds_the_car_back():
    home = PlantHome(battery=Battery(10, 1), car=Car(11, min_power_kw=5.5), import_limit_kw=4, load_kw=0.9)
    home.plant.car.lacking_kwh = 20
    home.run(70).order("car", 11)
    home.order("battery", **SELF_CONSUME)
    home.run(200).demand(0.3)
    assert np.abs(home.run(100).kw(last_s=60)).max() < 0.06


@pytest.mark.parametrize("unmetered", [(), ("battery",)])
@pytest.mark.parametrize(
    ("period_s", "lag_s", "ramp_kw_per_s"),
    [(1, 0, 5), (15, 2, 2), (60, 2, 2), (5, 20, 2), (2, 2, 0.05)],
)
def test_the_loop_settles_however_slow_the_meter_or_the_battery(unmetered, period_s, lag_s, ramp_kw_per_s):
    home = PlantHome(Wiring(unmetered=unmetered, meter_period_s=period_s, meter_lag_s=lag_s), battery=BATTERY)
    home.plant.battery.ramp_kw_per_s = ramp_kw_per_s
    home.run(200).order("battery", **SELF_CONSUME)
    home.run(200).demand(2.6)
    assert np.abs(home.run(900).kw(last_s=300)).max() < 0.08


@pytest.mark.parametrize(("response_s", "max_error_kw"), [(None, 0.5), (50, 0.08)])
def test_a_meter_that_lags_far_more_than_expected_causes_only_a_ripple(response_s, max_error_kw):
    home = PlantHome(
        Wiring(meter_period_s=5, meter_lag_s=40), battery=BATTERY, edge={"response_s": response_s}
    )
    home.run(200).order("battery", **SELF_CONSUME)
    home.run(200).demand(2.6)
    assert np.abs(home.run(2400).kw(last_s=2000)).max() < max_error_kw


def test_a_battery_stores_the_sunshine_that_a_zero_export_limit_would_waste():
    home = PlantHome(battery=BATTERY, solar=Solar(6, curtailable=True), export_limit_kw=0.0, sunshine_kw=1.0)
    home.run(70).order("battery", **SELF_CONSUME)
    home.run(100).demand(0.6, sunshine_kw=4.0)
    home.run(900)
    assert home.kw("solar", last_s=300).min() > 3.9
    assert np.abs(home.kw(last_s=300)).max() < 0.08
    assert len(home.sent(SetpointAck, "battery")) < 6


def test_a_charger_behind_a_relay_runs_at_full_power_when_asked_for_less():
    home = PlantHome(Wiring(relays={"car": "shelly"}), car=Car(3.7))
    home.plant.car.lacking_kwh = 5
    home.run(70).order("car", 2.0)
    assert home.run(100).kw("ev")[-1] > 3.3
    assert home.last_ack("car").status == "limited"


def test_an_unmetered_inverter_is_not_left_curtailed_while_the_battery_has_room():
    solar = Solar(6, curtailable=True)
    home = PlantHome(
        Wiring(unmetered=["solar"]), battery=BATTERY, solar=solar, export_limit_kw=0.0, sunshine_kw=4.0
    )
    home.run(70).order("battery", **SELF_CONSUME)
    assert home.run(1200).kw("solar", last_s=300).min() > 3.9


def test_an_unmetered_derated_battery_does_not_go_on_exporting_when_the_load_stops():
    home = PlantHome(Wiring(unmetered=["battery"]), battery=BATTERY, load_kw=4.6)
    home.plant.battery.derating = 0.3
    home.run(70).order("battery", **SELF_CONSUME)
    home.run(300).demand(0.6)
    assert home.run(200).longest_s(lambda kw: kw < -0.1) <= 24


def test_a_meter_that_freezes_on_one_value_is_answered_once():
    home = PlantHome(Wiring(unmetered=["battery"]), battery=BATTERY)
    home.run(70).order("battery", **SELF_CONSUME)
    home.run(100).plant.meter.newest = lambda _: MeterSample((1.0, 0.0), (4.3,))
    assert home.run(1800).kw("battery").max() < 1.7


@pytest.mark.parametrize(("asked_kw", "given_kw"), [(-3.0, -3.0), (5.0, 1.45)])
def test_with_no_meter_a_battery_is_obeyed_as_far_as_the_export_limit_allows(asked_kw, given_kw):
    home = PlantHome(battery=BATTERY, export_limit_kw=1.5)
    home.plant.meter.is_silent = True
    home.run(70).order("battery", asked_kw)
    assert home.run(600).kw("battery", last_s=580) == pytest.approx(given_kw, rel=0.04)


@pytest.mark.parametrize("unmetered", [(), ("battery",)])
def test_a_derated_battery_backs_off_although_a_noiseless_meter_does_not_move(unmetered, monkeypatch):
    monkeypatch.setattr(building, "_METER_NOISE_KW", 0.0)
    home = PlantHome(Wiring(unmetered=unmetered), battery=BATTERY, load_kw=5.0)
    home.plant.battery.derating = 0.4
    home.run(70).order("battery", **SELF_CONSUME)
    home.run(300).demand(1.0)
    assert np.abs(home.run(200).kw(last_s=150)).max() < 0.08


def test_a_battery_that_takes_only_what_the_export_limit_would_waste_does_not_hunt():
    solar = Solar(8, curtailable=True)
    home = PlantHome(battery=BATTERY, solar=solar, export_limit_kw=5.0, sunshine_kw=5.7)
    home.run(70).order("battery", 0.0, grid_min_kw=-5.0)
    assert np.ptp(home.run(1500).kw("battery", last_s=1200)) < 0.45
    assert home.kw("solar", last_s=1200).mean() > 5.6


def test_a_battery_does_not_export_the_few_watts_by_which_the_load_has_fallen():
    home = PlantHome(battery=BATTERY, load_kw=0.25)
    home.run(70).order("battery", **SELF_CONSUME)
    for load_kw in (0.24, 0.23, 0.22):
        home.run(200).demand(load_kw)
        assert 0 <= home.run(400).kw(last_s=200).mean() < 0.04


def test_a_response_time_that_was_lengthened_by_mistake_is_restored_by_one_prompt_answer():
    response = ResponseTime(12)
    # A derated battery is asked twice for more, and the load then stops. That looks like an overshoot.
    for at_s, change_kw, grid_kw in [(0, -1, 1), (14, -1, 1), (40, 2, -2)]:
        response.record("battery", change_kw, grid_kw, at_s)
    assert response.seconds == 24
    # Neither another device's answer nor a late one shows that the battery is prompt.
    for kind, at_s, delay_s in [("solar", 500, 4), ("battery", 1000, 20)]:
        response.record(kind, -1, 1, at_s)
        response.record(kind, 0, 0, at_s + delay_s)
    assert response.seconds == 24
    response.record("battery", -1, 1, 2000)
    response.record("battery", 0, 0, 2004)
    assert response.seconds == 12
