"""Adapters whose signatures are right could still be wired wrongly, so these tests use them."""

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def test_the_planner_calls_the_methods_that_a_subclass_of_a_part_overrides():
    from models.hems.planner import BatteryPart, GridPart, Problem, solve
    from models.messages.devices import Battery

    class DeratedBattery(BatteryPart):
        def add_to(self, model):
            self.limits = Battery(capacity_kwh=10, power_kw=0.1)
            self.steps = len(model.balance)
            super().add_to(model)

    class GridWithFee(GridPart):
        def report(self, hours, schedule):
            super().report(hours, schedule)
            schedule.cost += 100

    grid = GridWithFee(import_per_kwh=np.array([0.1, 0.5, 0.1, 0.5]), export_per_kwh=np.zeros(4))
    battery = DeratedBattery(Battery(capacity_kwh=10, power_kw=5), stored_kwh=2.0)
    schedule = solve(Problem(np.ones(4), np.ones(4), grid, battery))

    assert battery.steps == 4
    assert schedule.battery_kw == pytest.approx([0.1] * 4)
    assert schedule.grid_kw == pytest.approx([0.9] * 4)
    assert schedule.cost == pytest.approx(100 + 0.9 * 1.2)


def test_the_old_search_grid_has_all_that_the_search_reads():
    from models.weather import Grid

    from wattshed_models import weather

    present = weather.Grid(min_span_c=7, min_days=9)
    released = Grid(narrowest_c=7, fewest_days=9)
    assert {name: getattr(released, name) for name in vars(present)} == vars(present)


def test_old_field_names_lead_to_the_fields_that_are_saved_under_them():
    from models.ev import EvDetector
    from models.forecast import Forecaster
    from models.stations import Stations

    for model in (EvDetector(stride=3), Forecaster(), Stations(most_points=None)):
        names = zip(model.__struct_encode_fields__, model.__struct_fields__, strict=True)
        for old_name, new_name in names:
            assert getattr(model, old_name) is getattr(model, new_name)
    assert EvDetector(stride=3).interval_slots == 3
