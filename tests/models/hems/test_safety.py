"""The service's setpoints keep limits in events, plan disinfection, and blame no healthy device."""

from itertools import pairwise

import numpy as np
import pytest

from tests.support.steering import BATTERY, Rig, at
from wattshed_common.control import CarTrip
from wattshed_common.messages.control import DeviceState, Setpoint
from wattshed_common.messages.devices import Car, HotWater
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_common.messages.status import Alert


@pytest.mark.parametrize("change_kw", [-1.0, 8.0])
def test_an_event_does_not_drop_the_import_limit(change_kw):
    trips = [CarTrip(at(1), at(2), 55), CarTrip(at(10), at(20), 0)]
    rig = Rig(battery=BATTERY, hot_water=HotWater(), car=Car(), trips=trips, import_limit_kw=10, step_s=300)
    rig.send(SiteOrder("home", "e", 1, at(3), at(5), change_kw=change_kw))
    rig.run_until(at(3)).run_until(at(5), load=lambda _: 4.5)
    in_event = [each for each in rig.all(Setpoint) if at(3) <= each.start_s < at(5)]
    assert {each.import_limit_kw for each in in_event} == {10}
    assert {each.grid_max_kw for each in in_event if each.device == "car" and each.power_kw} == {10}
    assert 9 < rig.kw("grid", at(3), at(5)).max() <= 10 + 1e-6


def test_no_plan_heats_a_tank_past_its_thermostat():
    rig = Rig(hot_water=HotWater(), sun=lambda _: 3.0).run_until(at(24), drawn_l=lambda _: 3.0)
    assert max(max(output.tank_temp_c) for output in rig.outputs if hasattr(output, "tank_temp_c")) <= 70.01


def test_a_cool_tank_is_disinfected_each_week_by_plan():
    rig = Rig(hot_water=HotWater(min_temp_c=45, max_temp_c=65), tariff="flat")
    hot_hours = []
    for half_hour in range(1, 48 * 15):
        rig.run_until(at(half_hour / 2), drawn_l=lambda _: 2.0)
        assert not rig.home.tank.disinfection.is_due(rig.now_s - 3600)
        if rig.home.tank.temp_c >= 60:
            hot_hours.append(half_hour / 2)
    starts = [later for earlier, later in pairwise(hot_hours) if later - earlier > 1]
    assert np.diff([*hot_hours, 24 * 15]).max() <= 7 * 24
    assert 2 <= len(starts) <= 3


def alerts_for_a_tank_that_takes_nothing(**reported):
    rig = Rig(hot_water=HotWater(), step_s=300)
    rig.home.tank.draw_kw = lambda *_: 0.0
    intervenes = reported.pop("intervenes", False)
    rig.loop.states = lambda now_s: [
        DeviceState("home", "hot_water", now_s, intervened_s=now_s if intervenes else None, **reported)
    ]
    return [alert.kind for alert in rig.run_until(at(6)).all(Alert)]


def test_a_tank_that_takes_nothing_is_blamed_only_if_nothing_else_explains_it():
    assert alerts_for_a_tank_that_takes_nothing(temp_c=59.0) == []
    assert alerts_for_a_tank_that_takes_nothing(temp_c=45.0, intervenes=True) == []
    assert alerts_for_a_tank_that_takes_nothing(temp_c=45.0) == ["device_not_obeying"]


@pytest.mark.parametrize(
    ("min_on_s", "intervened_ago_s", "is_blamed"), [(0, 100, False), (1800, 1500, False), (300, 1500, True)]
)
def test_a_tank_is_not_blamed_for_heating_that_the_edge_began(min_on_s, intervened_ago_s, is_blamed):
    """Each report comes too early to tell of its own interval, or the tank is completing its shortest run."""
    rig = Rig(hot_water=HotWater(min_on_s=min_on_s), step_s=300)
    rig.home.tank.draw_kw = lambda *_: 3.6
    rig.loop.states = lambda now_s: [
        DeviceState("home", "hot_water", now_s, temp_c=69.0, intervened_s=now_s - intervened_ago_s)
    ]
    assert bool(rig.run_until(at(3)).all(Alert)) == is_blamed
