"""A reserve, a disinfection and a departure are kept whatever the setpoints, and outlast their sensors."""

from collections import deque

import pytest
from msgspec.structs import replace

from tests.support.plant_home import START_S, PlantHome
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import Battery, Car, HotWater
from wattshed_models.simulation.plant import Wiring
from wattshed_models.simulation.plant.car import Outing

HOUR_S, DAY_S = 3600, 86_400
BATTERY = Battery(10, 5, reserve_fraction=0.3)
COOL_TANK = HotWater(volume_l=250, min_temp_c=45, max_temp_c=65)


@pytest.mark.parametrize("unmetered", [(), ("battery",)])
@pytest.mark.parametrize("trouble", ["on change", "silent", "no setpoint", "silent after a restart"])
def test_the_reserve_is_kept_for_eight_hours(unmetered, trouble):
    wiring = Wiring(unmetered=unmetered, on_change=["battery"] if trouble == "on change" else [])
    home = PlantHome(wiring, battery=BATTERY, load_kw=2.0, max_step_s=60).run(100)
    if "silent" in trouble:
        home.silence_sensors("battery")
    if "restart" in trouble:
        home.site.end_agent()
        home.site.start_agent()
    if trouble != "no setpoint":
        home.order("battery", 0.0, lasts_s=9 * HOUR_S, grid_min_kw=0.0, grid_max_kw=0.0)
    home.run(8 * HOUR_S)
    assert 0.295 <= home.plant.battery.charge_fraction < (0.42 if "silent" in trouble else 0.315)
    assert bool(home.last_state("battery").warning) == ("silent" in trouble)


def test_the_reserve_is_kept_when_the_meter_and_the_only_sensor_are_both_lost():
    home = PlantHome(Wiring(unmetered=["battery"]), battery=BATTERY, load_kw=4.0, max_step_s=30).run(100)
    home.order("battery", 0.0, lasts_s=3 * HOUR_S, grid_min_kw=0.0, grid_max_kw=0.0)
    home.silence_sensors("battery")
    home.plant.meter.is_silent = True
    assert home.run(2 * HOUR_S).plant.battery.charge_fraction >= 0.295


def hours_between_disinfections(home, days):
    """Hold the tank off for days, and return the gaps between the times that it had been hot for a while."""
    hot_hours = [0]
    for hour in range(1, 24 * days):
        home.order("hot_water", 0.0, lasts_s=2 * HOUR_S, event="an endless event")
        home.demand(0.6, hot_water_l_per_s=0.0015)
        was_hot = home.plant.tank.temp_c >= 60
        if home.run(HOUR_S).plant.tank.temp_c >= 60 and was_hot:
            hot_hours.append(hour)
        if hour % 50 == 0:
            home.site.end_agent()
            home.site.start_agent()
    return [later - earlier for earlier, later in zip(hot_hours, [*hot_hours[1:], 24 * days], strict=True)]


@pytest.mark.parametrize("without_sensors", [(), ("hot_water",)])
def test_a_cool_tank_is_disinfected_weekly_through_events_and_restarts(without_sensors):
    tank = replace(COOL_TANK, thermostat_c=65.0)
    home = PlantHome(Wiring(without_sensors=without_sensors), hot_water=tank, max_step_s=120)
    assert 5 * 24 < max(hours_between_disinfections(home, days=14)) <= 7 * 24


def test_a_tank_that_cannot_reach_its_disinfection_temperature_is_reported():
    home = PlantHome(hot_water=replace(COOL_TANK, thermostat_c=55.0, disinfection_days=1), max_step_s=120)
    assert "did not reach 60 °C" in home.run(3 * DAY_S).last_state("hot_water").warning


@pytest.mark.parametrize("import_limit_kw", [None, 6.0])
@pytest.mark.parametrize("are_sensors_lost", [False, True])
def test_a_car_told_to_wait_is_full_when_it_leaves(import_limit_kw, are_sensors_lost):
    home = PlantHome(
        Wiring(on_change=["car"]), car=Car(), import_limit_kw=import_limit_kw, load_kw=2.0, max_step_s=60
    )
    home.plant.car.lacking_kwh = 15
    home.plant.car.outings = deque([Outing(START_S + 10 * HOUR_S, START_S + 20 * HOUR_S, kwh=5)])
    home.run(100).order("car", 0.0, lasts_s=11 * HOUR_S)
    if are_sensors_lost:
        home.silence_sensors("car")
    assert home.run(3 * HOUR_S).plant.car.lacking_kwh > 14.5
    assert home.run(8 * HOUR_S).plant.car.departures[0].lacking_kwh < 0.1


def test_a_slowly_tapering_car_is_full_after_half_an_hour_of_outage_and_an_early_start():
    home = PlantHome(car=Car(3.7), import_limit_kw=10, max_step_s=60)
    home.plant.car.lacking_kwh = home.plant.car.taper_kwh = 3.0
    home.plant.car.outings = deque([Outing(START_S + 5 * HOUR_S, START_S + 9 * HOUR_S, kwh=5, early_s=900)])
    home.order("car", 0.0, lasts_s=6 * HOUR_S)
    home.run(3.2 * HOUR_S).plant.meter.is_silent = True
    home.run(1800).plant.meter.is_silent = False
    assert home.run(2 * HOUR_S).plant.car.departures[0].lacking_kwh < 0.1


@pytest.mark.parametrize("restarts_after_s", [1000, 4000])
def test_a_car_that_filled_unheard_is_not_said_to_need_more_after_a_restart(restarts_after_s):
    home = PlantHome(Wiring(on_change=["car"]), car=Car(), max_step_s=30)
    home.plant.car.lacking_kwh = 5
    home.plant.car.outings = deque([Outing(START_S + 10 * HOUR_S, START_S + 20 * HOUR_S, kwh=5)])
    home.run(100).silence_sensors("car")
    home.run(restarts_after_s).site.end_agent()
    home.site.start_agent()
    home.order("car", 7.4, lasts_s=3 * HOUR_S)
    state = home.run(HOUR_S).last_state("car")
    assert state.needed_kwh is None
    assert "may be full" in state.warning
    for sensor in home.plant.sensors["car"]:
        sensor.is_silent = False
    state = home.run(400).last_state("car")
    assert (state.needed_kwh, state.warning) == (0, "")


def test_a_car_that_refuses_to_charge_is_still_said_to_need_energy():
    home = PlantHome(Wiring(on_change=["car"]), car=Car(), max_step_s=30)
    home.plant.car.lacking_kwh = 5
    home.plant.car.accepted_kw = lambda _: 0.0
    home.plant.car.outings = deque([Outing(START_S + 10 * HOUR_S, START_S + 20 * HOUR_S, kwh=5)])
    home.run(100).order("car", 7.4)
    assert home.run(1800).last_state("car").needed_kwh == 5


def test_a_tank_that_is_held_off_heats_early_enough_in_a_shower_and_not_for_a_slow_loss():
    home = PlantHome(hot_water=HotWater(), max_step_s=10)
    home.plant.tank.temp_c = 66.0
    home.order("hot_water", 0.0, lasts_s=5 * HOUR_S)
    assert home.run(3 * HOUR_S).kw("hot_water", last_s=2.9 * HOUR_S).max() == 0
    home.demand(0.6, hot_water_l_per_s=0.035)
    assert home.run(600).plant.tank.temp_c > 60


@pytest.mark.parametrize(
    ("clock_error_s", "says_when_sent"), [(-310, False), (-890, False), (-890, True), (890, True)]
)
def test_five_minute_setpoints_are_obeyed_on_time_under_a_wrong_clock(clock_error_s, says_when_sent):
    home = PlantHome(battery=BATTERY)
    home.site.clock_error_s = clock_error_s
    home.run(100)
    for power_kw in (-1.0, -2.0, -3.0):
        sent_s = int(home.site.now_s) if says_when_sent else None
        assert home.order("battery", power_kw, lasts_s=600, sent_s=sent_s).status == "applied"
        assert home.run(300).kw("battery", last_s=290) == pytest.approx(power_kw, rel=0.04)
    assert home.run(320).kw("battery")[-1] == pytest.approx(0.6)


@pytest.mark.parametrize(("clock_error_s", "word"), [(-1000, "slow"), (1000, "fast")])
def test_setpoints_are_refused_aloud_under_a_clock_that_is_too_far_out(clock_error_s, word):
    home = PlantHome(battery=BATTERY)
    home.site.clock_error_s = clock_error_s
    ack = home.order("battery", -1.0, sent_s=START_S)
    assert (ack.status, ack.detail) == ("failed", f"this site's clock is 1000 s {word}")


def test_a_setpoint_that_was_held_up_is_not_revived_but_a_clock_that_jumps_is_followed():
    home = PlantHome(battery=BATTERY).run(100)
    home.order("battery", -1.0, lasts_s=300, sent_s=int(home.site.now_s))
    sent_s = int(home.run(10).site.now_s)
    home.run(600).site.send(
        Setpoint("late", "home", "battery", sent_s, sent_s, sent_s + 300, "", power_kw=-2, sent_s=sent_s)
    )
    assert home.last_ack("battery").status == "expired"
    home.site.clock_error_s = 800
    statuses = [
        home.run(300).order("battery", -1.0, lasts_s=600, sent_s=int(home.site.now_s)).status
        for _ in range(2)
    ]
    assert statuses == ["expired", "applied"]


def test_setpoints_that_start_later_each_take_their_turn():
    home = PlantHome(battery=BATTERY).run(100)
    now_s = int(home.site.now_s)
    for turn in (1, 2, 3):
        start_s = now_s + 100 * turn
        home.site.send(
            Setpoint(str(turn), "home", "battery", now_s, start_s, start_s + 900, "", turn, power_kw=-turn)
        )
    home.run(50)
    assert [round(home.run(100).kw("battery")[-1]) for _ in range(3)] == [-1, -2, -3]


@pytest.mark.parametrize("make", ["shelly", "tasmota"])
def test_a_tripped_relay_stays_open_through_restarts_and_a_power_cut_until_it_is_reset(make):
    home = PlantHome(Wiring(relays={"hot_water": make}), hot_water=HotWater(), max_step_s=30).run(100)
    relay = home.plant.relays["hot_water"]
    relay.is_overloaded = True
    home.plant.tank.temp_c = 50.0
    home.run(10).order("hot_water", 3.6)
    assert home.run(3000).last_ack("hot_water").status == "failed"
    for has_mains in (False, True):
        home.site.end_agent()
        home.plant.set_mains(has_mains, home.site.now_s)
        home.run(600)
    home.site.start_agent()
    assert home.run(600).last_state("hot_water").trip
    assert relay.recloses == 0
    relay.is_overloaded = False
    home.site.edge.control.reset_trip("hot_water", home.site.now_s)
    assert home.run(100).kw("hot_water")[-1] > 3
