"""The connection's limits bind all of a site's devices together, whatever the setpoints say."""

import numpy as np
import pytest

from tests.support.plant_home import PlantHome
from wattshed_common.control import SimulatedHome
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import Battery, Car, HotWater, Solar
from wattshed_common.messages.sites import SiteSettings
from wattshed_edge.control.site_control import SiteControl
from wattshed_models.simulation.plant import Wiring, building

BATTERY = Battery(10, 5)
SOLAR = Solar(6, curtailable=True)
EVERY_KIND = ("battery", "hot_water", "car", "solar")


def busy_home(wiring=None, **keys):
    """A home whose battery, tank and car have all been told to draw their full power."""
    home = PlantHome(wiring, battery=BATTERY, hot_water=HotWater(volume_l=400), car=Car(), **keys)
    home.plant.car.lacking_kwh = 8
    home.plant.tank.temp_c = 61.5
    home.run(70)
    for device, power_kw in [("battery", -5), ("hot_water", 3.6), ("car", 7.4)]:
        home.order(device, power_kw)
    return home


@pytest.mark.parametrize("unmetered", [(), EVERY_KIND])
@pytest.mark.parametrize("without_sensors", [(), EVERY_KIND])
def test_the_import_limit_is_held_and_nearly_used_without_hunting(unmetered, without_sensors):
    home = busy_home(Wiring(unmetered=unmetered, without_sensors=without_sensors), import_limit_kw=10)
    for load_kw in (0.6, 3.5, 1.0):
        home.demand(load_kw)
        grid_kw = home.run(400).kw(last_s=150)
        assert 9.5 < grid_kw.min() <= grid_kw.max() <= 10
        assert np.ptp(grid_kw) < 0.1
    assert home.longest_s(lambda kw: kw > 10) <= 20


def test_the_limit_holds_for_devices_that_are_released_or_overridden():
    home = busy_home(import_limit_kw=5)
    home.site.broker.publish("wattshed/local/sites/home/car/override/set", b"ON")
    home.site.is_linked = False
    assert 4.5 < home.run(900).kw(last_s=600).max() <= 5


def test_a_relay_closed_by_hand_is_opened_only_for_the_limit_and_then_given_back():
    home = PlantHome(hot_water=HotWater(volume_l=400), import_limit_kw=6)
    home.plant.tank.temp_c = 61.5
    home.run(70).order("hot_water", 0.0)
    home.run(400).plant.relays["hot_water"].press(True, home.site.now_s)
    assert home.run(60).kw("hot_water")[-1] > 3
    home.demand(4.0)
    assert home.run(30).kw("hot_water")[-1] == 0
    home.demand(0.6)
    assert home.run(400).kw("hot_water")[-1] > 3


@pytest.mark.parametrize("device", ["car", "hot_water"])
def test_the_limit_still_binds_an_overridden_device_after_a_restart(device):
    home = PlantHome(hot_water=HotWater(volume_l=400), car=Car(), import_limit_kw=4, load_kw=2.0)
    home.plant.car.lacking_kwh = 10
    home.plant.tank.temp_c = 61.5
    home.run(70).site.broker.publish(f"wattshed/local/sites/home/{device}/override/set", b"ON")
    home.run(10).site.end_agent(is_orderly=True)
    home.run(10).site.start_agent()
    assert home.run(200).kw(last_s=170).max() <= 4


def test_the_limit_that_the_service_sends_is_held_too():
    home = busy_home()
    home.order("car", 7.4, import_limit_kw=8.0)
    assert 7.5 < home.run(200).kw(last_s=170).max() <= 8


@pytest.mark.parametrize(("max_other_load_kw", "least_kw"), [(None, 0.0), (4.0, 5.0)])
def test_a_silent_meter_tightens_control(max_other_load_kw, least_kw):
    home = busy_home(import_limit_kw=10, edge={"max_other_load_kw": max_other_load_kw}).run(200)
    home.plant.meter.is_silent = True
    home.demand(4.0)
    home.run(400)
    assert home.longest_s(lambda kw: kw > 10) <= 25
    assert least_kw <= home.kw("ev")[-1] + home.kw("hot_water")[-1] <= 6
    assert "silent" in home.last_ack("car").detail
    assert "silent" in home.last_state("car").warning
    home.plant.meter.is_silent = False
    assert home.run(500).kw()[-1] > 9.5
    assert not home.last_state("car").warning


def test_a_silent_meter_does_not_let_a_load_out_of_its_band():
    home = PlantHome(car=Car(), load_kw=3.0)
    home.plant.car.lacking_kwh = 20
    home.run(70).order("car", 7.4, grid_max_kw=6.0)
    home.run(100).plant.meter.is_silent = True
    assert home.run(600).kw(last_s=650).max() < 6.05


def test_a_discharge_is_clipped_to_the_export_limit_and_the_acknowledgement_says_so():
    home = PlantHome(battery=BATTERY, export_limit_kw=1.5).run(100)
    ack = home.order("battery", 5.0)
    assert (ack.status, ack.detail) == ("limited", "the export limit of 1.5 kW")
    assert 1.8 < ack.applied_kw < 2.1
    assert -1.5 <= home.run(200).kw().min() < -1.3


@pytest.mark.parametrize("unmetered", [(), EVERY_KIND])
def test_the_export_limit_is_held_beside_a_hot_tank_and_a_full_battery(unmetered):
    home = PlantHome(
        Wiring(unmetered=unmetered), battery=BATTERY, hot_water=HotWater(), solar=SOLAR, export_limit_kw=1.5
    )
    home.plant.battery.charge_fraction = 1.0
    home.run(70).order("hot_water", 3.6)
    home.demand(0.6, sunshine_kw=5.5)
    assert -1.5 <= home.run(600).kw(last_s=200).min() < -1.3
    assert home.longest_s(lambda kw: kw < -1.55) <= 25


def test_with_no_inverter_to_curtail_the_battery_and_then_a_load_take_the_surplus():
    home = PlantHome(battery=Battery(10, 2), car=Car(), export_limit_kw=1.0)
    home.plant.car.lacking_kwh = 8
    home.run(70).order("battery", 0.0)
    home.order("car", 0.0)
    home.run(200).demand(0.6, sunshine_kw=6.0)
    assert home.run(200).kw(last_s=150).min() >= -1.0


def test_an_unmetered_hot_tank_does_not_make_the_battery_charge_from_the_grid():
    wiring = Wiring(unmetered=["hot_water"])
    home = PlantHome(wiring, battery=Battery(10, 2), hot_water=HotWater(), export_limit_kw=0.0)
    home.run(70).order("battery", 0.0)
    home.order("hot_water", 3.6)
    home.run(400).order("hot_water", 0.0)
    assert np.abs(home.run(400).kw("battery", last_s=300)).max() == 0


def test_the_battery_holds_the_import_limit_even_from_its_reserve():
    home = PlantHome(battery=Battery(10, 5, reserve_fraction=0.5), import_limit_kw=5, load_kw=7.0)
    home.run(70).order("battery", 0.0)
    assert 4.7 < home.run(200).kw(last_s=170).max() <= 5


@pytest.mark.parametrize("are_phases_known", [True, False])
def test_each_phase_is_held_under_its_current_limit(are_phases_known):
    wiring = Wiring(phase_count=3, phases={"car": (0, 1, 2), "hot_water": (1,)})
    home = PlantHome(
        wiring,
        car=Car(11, 4.2),
        hot_water=HotWater(volume_l=400),
        load_kw=(0.2, 0.2, 0.2),
        edge={"phase_limit_a": 25},
    )
    if not are_phases_known:
        for actuator in home.site.settings.actuators.values():
            actuator.phases.clear()
        home.site.end_agent()
        home.site.start_agent()
    home.plant.car.lacking_kwh = 30
    home.plant.tank.temp_c = 61.5
    home.run(300).demand((0.2, 0.2, 3.5))
    home.run(400)
    limit_kw = 25 * 0.23
    for phase in ("phase 1", "phase 2", "phase 3"):
        assert home.longest_s(lambda kw: kw > limit_kw + 0.05, phase) <= 30
    assert home.kw("hot_water")[-1] + home.kw("ev")[-1] > 3


def test_a_simulated_home_says_at_once_that_its_limit_clips_a_setpoint():
    simulated = SimulatedHome(SiteSettings("home", battery=BATTERY, export_limit_kw=1.5))
    control = SiteControl("home", simulated.devices, simulated_home=simulated)
    ack = control.receive(Setpoint("1", "home", "battery", 0, 0, 900, "", power_kw=5.0), now_s=0)
    assert (ack.status, ack.applied_kw) == ("limited", 1.5)


@pytest.mark.parametrize(("car", "import_limit_kw"), [(Car(), 6.0), (Car(7.4, min_power_kw=5.5), 4.0)])
def test_a_battery_that_stores_sunshine_does_not_keep_a_car_from_starting(car, import_limit_kw):
    home = PlantHome(battery=BATTERY, car=car, import_limit_kw=import_limit_kw, sunshine_kw=2.6)
    home.plant.car.lacking_kwh = 10
    home.run(70).order("car", 0.0)
    home.order("battery", 0.0, grid_min_kw=0.0)
    home.run(300).order("car", 7.4)
    assert home.run(200).kw("ev")[-1] > import_limit_kw + 1
    assert home.kw(last_s=200).max() <= import_limit_kw


@pytest.mark.parametrize("kind", ["solar", "battery"])
def test_an_unmetered_source_that_is_under_its_command_is_cut_at_the_first_sample_of_a_slow_meter(kind):
    wiring = Wiring(unmetered=[kind], meter_period_s=10)
    home = PlantHome(
        wiring, export_limit_kw=0.0, load_kw=5.5, **{kind: SOLAR if kind == "solar" else BATTERY}
    )
    if kind == "battery":
        home.plant.battery.derating = 0.5
        home.run(70).order("battery", 5.0)
    sunshine_kw = 2.5 * (kind == "solar")
    home.demand(5.5, sunshine_kw)
    home.run(302).demand(0.5, sunshine_kw)
    assert 0 < home.run(300).longest_s(lambda kw: kw < -0.1) <= 16
    assert np.abs(home.kw(last_s=150)).max() < 0.15


def freeze_meter(home):
    """Make the meter repeat its next sample for ever, as a dead monitor that publishes on change seems to."""
    meter = home.plant.meter
    sample = meter.newest(home.site.now_s + 60)
    meter.newest = lambda _: sample
    return lambda: delattr(meter, "newest")


def test_a_frozen_meter_frees_no_headroom_and_is_then_treated_as_silent():
    wiring = Wiring(unmetered=["car"])
    home = PlantHome(wiring, car=Car(), import_limit_kw=5, load_kw=2.0)
    home.plant.car.lacking_kwh = 10
    home.run(70).order("car", 0.0)
    thaw = freeze_meter(home.run(200))
    home.run(20).order("car", 7.4)
    assert home.run(700).kw(last_s=700).max() <= 5
    assert home.kw("ev")[-1] == 0
    assert "frozen" in home.last_state("car").warning
    thaw()
    assert home.run(200).kw()[-1] > 4.7


def test_a_coarse_meter_on_a_steady_house_seldom_interrupts_a_car(monkeypatch):
    monkeypatch.setattr(building, "_METER_NOISE_KW", 0.0)
    home = PlantHome(car=Car(), import_limit_kw=10, max_step_s=10)
    home.plant.car.lacking_kwh = 40
    is_charging = home.run(3 * 3600).kw("ev") > 1
    assert 1 <= np.sum(is_charging[:-1] & ~is_charging[1:]) <= 5
    assert home.plant.car.lacking_kwh < 22


@pytest.mark.parametrize("room_fraction", [0.00005, 0.0002, 0.0004])
def test_solar_is_curtailed_without_waiting_for_a_battery_that_may_be_about_to_fill(room_fraction):
    wiring = Wiring(unmetered=["battery"], meter_period_s=10)
    home = PlantHome(wiring, battery=BATTERY, solar=SOLAR, export_limit_kw=1.5, load_kw=3.0)
    home.run(70).order("battery", 0.0, grid_min_kw=-1.5, grid_max_kw=0.0)
    home.demand(3.0, sunshine_kw=4.0)
    home.silence_sensors("battery")
    home.run(202).plant.battery.charge_fraction = 1 - room_fraction
    home.demand(0.3, sunshine_kw=4.0)
    assert 0 < home.run(200).longest_s(lambda kw: kw < -1.6) <= 16
