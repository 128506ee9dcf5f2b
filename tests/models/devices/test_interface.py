"""The controller knows devices only through ``DeviceModel`` and the list of them."""

import ast
import re
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from tests.support.steering import BATTERY, Rig, at
from wattshed_common.messages.control import Plan, Setpoint
from wattshed_common.messages.devices import DeviceKind
from wattshed_models import hems
from wattshed_models.devices import DEVICE_MODELS, DeviceModel, registry
from wattshed_models.planning import DeviceTerms

DEVICE_WORDS = re.compile(r"(?<![a-z])(battery|tank|hot_?water|car|inverter)", re.IGNORECASE)


def test_every_kind_of_device_has_one_model():
    assert sorted(model.kind for model in DEVICE_MODELS) == sorted(get_args(DeviceKind))


@pytest.mark.parametrize("path", sorted(Path(hems.__file__).parent.rglob("*.py")), ids=lambda path: path.name)
def test_the_controllers_code_names_no_kind_of_device(path):
    words = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        words += [getattr(node, field, None) for field in ("id", "attr", "arg", "name", "module")]
        if isinstance(node, ast.Constant) and node.value in get_args(DeviceKind):
            pytest.fail(f"line {node.lineno} names {node.value}")
    assert [word for word in words if word and DEVICE_WORDS.search(word)] == []


@dataclass(eq=False)
class PumpTerms(DeviceTerms):
    """A 1 kW pump that must use 3 kWh in the plan's day."""

    def draw_range_kw(self):
        return 0.0, 1.0

    def add_to(self, formulation):
        program = formulation.program
        self.power = program.add_columns(len(formulation.hours), upper=1.0)
        program.put(formulation.balance_rows, self.power, -1.0)
        program.put(program.add_rows(1, lower=3.0, upper=3.0), self.power, formulation.hours)

    def report(self, formulation, schedule):
        schedule.car_kw = formulation.program.values[self.power]
        return schedule.car_kw


class PumpModel(DeviceModel):
    """A new kind of device. It reuses the car's kind and series, since a test cannot add message fields."""

    kind = "car"
    is_load = True

    @classmethod
    def of(cls, settings):
        return cls(settings.site)

    def terms(self, problem, state):
        return PumpTerms()

    def command(self, step, state):
        return self.draft_setpoint("Pump", power_kw=step.car_kw)


def test_a_new_model_needs_three_methods_and_a_place_in_the_list(monkeypatch):
    monkeypatch.setattr(registry, "DEVICE_MODELS", (*DEVICE_MODELS, PumpModel))
    rig = Rig(battery=BATTERY, start_s=at(12)).run_until(at(12.5))
    (plan,) = rig.all(Plan)
    pump_kw, per_kwh = np.array(plan.car_kw), np.array(plan.import_per_kwh)
    assert pump_kw.sum() / 2 == pytest.approx(3.0, abs=1e-3)
    assert per_kwh[pump_kw > 0].max() == per_kwh.min()
    assert [setpoint.device for setpoint in rig.all(Setpoint)] == ["battery", "car"]
