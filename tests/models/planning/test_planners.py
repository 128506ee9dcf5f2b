"""The planners give schedules that the devices can follow, at costs that can be checked by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wattshed_common.control import TankPhysics
from wattshed_common.messages.devices import Battery, Car, HotWater
from wattshed_models.devices.battery.terms import BatteryTerms
from wattshed_models.devices.car.terms import CarStay, CarTerms
from wattshed_models.devices.solar import SolarTerms
from wattshed_models.devices.tank.terms import TankTerms
from wattshed_models.planning import BlockTerm, DemandTerm, GridBound, GridTerms, Problem, planner_for

BATTERY, TANK, CAR = Battery(6, 3), HotWater(), Car()
PRICES = st.one_of(st.floats(-1, 1), st.sampled_from([0.0, 1e-7, -1e-7, 17.5, -1.0]))


def problem(net_kw, buying, selling=0.05, stored_kwh=0.6, **terms):
    count = len(net_kw)
    grid = GridTerms(np.zeros(count) + buying, np.zeros(count) + selling, **terms)
    return Problem(np.full(count, 0.5), np.array(net_kw, float), grid, [BatteryTerms(BATTERY, stored_kwh)])


def solve(task, method="fast"):
    return planner_for(method).solve(task)


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(PRICES, PRICES, st.floats(0, 12), st.floats(0, 8), st.floats(0, 200)),
        min_size=1,
        max_size=48,
    ),
    st.floats(0, 6),
    st.floats(5, 99),
    st.floats(0, 80),
    st.floats(0, 10),
    st.booleans(),
)
def test_any_prices_and_any_start_give_a_physical_plan(
    steps, stored_kwh, temp_c, needed_kwh, limit_kw, curtails
):
    buying, selling, load_kw, solar_kw, drawn_l = np.array(steps).T
    every = np.arange(len(steps))
    bounds = [GridBound(every, sign, sign * limit_kw, 300, "limit") for sign in (1, -1)]
    demand = [DemandTerm(every, every, every // 24, 4.0, top_days=4)]
    task = problem(load_kw - solar_kw, buying, selling, stored_kwh, bounds=bounds, demand=demand)
    task.devices.append(TankTerms(TANK, temp_c, drawn_l))
    task.devices.append(CarTerms(CAR, np.ones(len(steps)), [CarStay(slice(0, len(steps)), needed_kwh)]))
    if curtails:
        task.devices.append(SolarTerms(solar_kw))
    plan = solve(task)

    curtailed_kw = plan.curtailed_kw if curtails else 0.0
    assert np.all((curtailed_kw >= 0) & (curtailed_kw <= solar_kw))
    np.testing.assert_allclose(
        plan.grid_kw,
        load_kw - solar_kw + curtailed_kw + plan.hot_water_kw + plan.car_kw - plan.battery_kw,
        atol=1e-6,
    )
    assert np.abs(plan.battery_kw).max() <= 3 + 1e-5
    physics = TankPhysics.of(TANK)
    for step, (battery_kw, tank_kw) in enumerate(zip(plan.battery_kw, plan.hot_water_kw, strict=True)):
        stored_kwh -= battery_kw / 2 * 0.9 ** (-0.5 if battery_kw > 0 else 0.5)
        assert stored_kwh == pytest.approx(plan.battery_kwh[step], abs=1e-5) and stored_kwh <= 6 + 1e-4
        assert battery_kw <= 1e-5 or stored_kwh >= 0.6 - 1e-4
        temp_c = physics.coasted_c(temp_c, 0.5, drawn_l[step]) + tank_kw / 2 * physics.kelvin_per_kwh
        assert temp_c == pytest.approx(plan.tank_temp_c[step], abs=1e-5)
        assert tank_kw < 1e-5 or (
            temp_c <= 82 + 1e-4 and (0.6 - 1e-5 <= tank_kw <= 3 + 1e-5 or tank_kw > 3.6 - 1e-5)
        )
    charging_kw = plan.car_kw[plan.car_kw > 1e-5]
    assert np.all(charging_kw[:-1] >= 1.4 - 1e-5) and np.all(charging_kw <= 7.4)
    assert plan.car_kw.sum() / 2 == pytest.approx(min(needed_kwh, 3.7 * len(steps)), abs=1e-3)
    is_breached = np.abs(plan.grid_kw).max() > limit_kw + 0.01
    assert is_breached == any("limit" in words for words in plan.relaxed)


@pytest.mark.parametrize("method", ["fast", "milp", "bound"])
def test_arbitrage_costs_what_arithmetic_says(method):
    plan = solve(problem([0, 0, 2, 2], [0.1, 0.1, 0.5, 0.5]), method)
    assert plan.cost == pytest.approx(2 / 0.9 * 0.1)


@pytest.mark.parametrize("price", [-0.05, -1e-6, 0.0, 1e-6])
def test_prices_around_zero_neither_export_at_a_loss_nor_burn_energy(price):
    task = problem([-2] * 8, price, price - 0.02, stored_kwh=6)
    task.terms_of(BatteryTerms).tie_break_per_kwh = 2e-4
    task.devices.append(SolarTerms(np.full(8, 2.0)))
    plan = solve(task)
    assert plan.cost <= 1e-6
    if price > -0.01:
        assert np.abs(plan.battery_kw).max() < 1e-6 and plan.grid_kw.min() > -1e-6


def test_feed_in_above_the_import_price_causes_no_simultaneous_import_and_export():
    task = problem([1, -1], 0.0, 0.05)
    task.devices = []
    assert solve(task).cost == pytest.approx(-0.025)


def test_a_battery_under_its_reserve_gets_a_plan_that_says_so():
    plan = solve(problem([1] * 6, 0.3, stored_kwh=0.3))
    assert "under its 10% reserve" in plan.relaxed[0] and plan.battery_kwh.min() >= 0.6 - 1e-6


def test_import_is_shaved_only_above_the_peak_already_incurred():
    steps = np.arange(4)
    for floor_kw, peak_kw in ((0.0, 2.0), (4.0, 4.0)):
        demand = [DemandTerm(steps, steps, 0 * steps, 4.0, floor_kw=floor_kw)]
        assert solve(problem([0, 0, 0, 5], 0.3, demand=demand)).grid_kw.max() == pytest.approx(peak_kw)


def test_free_power_is_taken_only_up_to_its_cap():
    plan = solve(
        problem([0, 0, 3, 3], [0, 0, 0.3, 0.3], 0.0, blocks=[BlockTerm(np.arange(2), False, 1.0, 0.4)])
    )
    assert plan.grid_kw[:2].sum() / 2 == pytest.approx(1.0)


def test_the_fast_plan_is_near_the_exact_ones():
    def cost(method):
        random, steps = np.random.default_rng(1), np.arange(16)
        demand = [DemandTerm(steps, steps, 0 * steps, 4.0, floor_kw=2.0)]
        task = problem(random.uniform(-1, 3, 16), np.repeat([0.19, 0.29], 8), demand=demand)
        task.devices.append(TankTerms(TANK, 65, random.uniform(0, 10, 16)))
        plan = solve(task, method)
        assert method != "milp" or set(plan.hot_water_kw.round(5)) == {0, 3.6}
        return plan.cost

    bound, exact, fast, whole_steps = map(cost, ("bound", "milp_part_step", "fast", "milp"))
    assert bound - 1e-6 <= exact <= fast + 1e-3 and fast <= 1.03 * exact and exact <= whole_steps
