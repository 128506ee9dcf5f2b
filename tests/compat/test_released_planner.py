"""Programs written for release 0.1.0's planner and controller give the numbers that the release gave."""

from importlib import import_module

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

START_S = 1_719_496_800


def old(module):
    return import_module(f"models.{module}")


def day_plan(method):
    devices = old("messages.devices")
    planner = old("hems.planner")
    steps = np.arange(8)
    grid = planner.GridPart(
        import_per_kwh=np.repeat([0.15, 0.45], 4),
        export_per_kwh=np.full(8, -0.02),
        demand=[planner.DemandTerm(steps, steps, 0 * steps, per_kw=0.5, floor_kw=2.0)],
    )
    net_load_kw = np.array([1.0, -9.0, 0.5, 1.0, 3.0, 4.0, 2.0, 1.0])
    problem = planner.Problem(np.full(8, 0.5), net_load_kw, grid.keeping(kept=steps))
    hedges = [(np.full(8, 1.0), 0.2)]
    problem.battery = planner.BatteryPart(devices.Battery(6.0, 3.0), stored_kwh=1.0, hedges=hedges)
    problem.battery.nudge_per_kwh = 0.01
    problem.tank = planner.TankPart(devices.HotWater(), temp_c=63.0, drawn_l=np.full(8, 6.0))
    problem.car = planner.CarPart(devices.Car(), np.ones(8), [planner.CarStay(slice(0, 6), needed_kwh=4.0)])
    problem.solar = planner.SolarPart(np.maximum(-net_load_kw, 0.0))
    schedule = planner.solve(problem, method, most_nodes=500)
    return schedule.cost, schedule.battery_kwh[-1], schedule.grid_kw.max()


def foresight_cost():
    devices = old("messages.devices")
    hems = old("hems")
    settings = old("messages.sites").SiteSettings("home", battery=devices.Battery(6.0, 3.0))
    home = hems.Household(settings, START_S, step_s=1800, load_kw=1 + np.sin(np.arange(96) / 5))
    tariff = old("tariffs").builtin_tariff("toud")
    return hems.schedule_with_foresight(home, tariff, method="bound", most_nodes=50).cost


def setpoint_after_a_restart():
    devices = old("messages.devices")
    hems, state, forecasts = old("hems"), old("state"), old("messages.forecasts")
    settings = old("messages.sites").SiteSettings(
        "home", control=True, tariff="tou", battery=devices.Battery(6.0, 3.0)
    )
    context = old("context").SiteContext(settings)
    now_s = START_S + 18 * 3600
    frame = old("series").Frame(now_s - 300, 300, grid_kwh=0.1, battery_kwh=0.2)
    controller = hems.Controller()
    controller.observe(frame=frame, context=context)
    controller = state.restore(hems.Controller, state.save(controller))
    bands = forecasts.Bands(*[(1.5,) * 24] * 4)
    forecast = forecasts.Forecast("home", now_s, now_s, bands, bands)
    setpoint, *_ = controller.plan(now_s, forecast, old("tariffs").PriceBook(), context)
    return setpoint.reason, controller.frame_s, controller.due_s - now_s, len(controller.intents)


@pytest.mark.parametrize(
    ("method", "released"), [("fast", (2.3407255, 0.6, 2.2649111)), ("milp", (2.803237, 0.6, 4.0))]
)
def test_a_problem_of_released_parts_has_the_released_solution(method, released):
    assert day_plan(method) == pytest.approx(released, abs=1e-6)


def test_foresight_has_the_released_cost():
    assert foresight_cost() == pytest.approx(21.7917278, abs=1e-6)


def test_the_controller_keeps_its_fields_and_gives_the_released_setpoint():
    assert setpoint_after_a_restart() == ("Store surplus and cover the load", 300, 1680, 4)
