"""The names of ``models.hems.planner``.

In release 0.1.0, a device's variables and constraints in the linear programme were a ``...Part`` class. They
are now a ``...Terms`` class. Each adapter here has the old fields, and builds the new class from them.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wattshed_common.messages.devices import Battery, Car, HotWater
from wattshed_models import planning
from wattshed_models.core.state import Floats
from wattshed_models.devices.battery.terms import BatteryTerms, ReserveTier
from wattshed_models.devices.car.terms import CarStay, CarTerms
from wattshed_models.devices.solar import SolarTerms
from wattshed_models.devices.tank.terms import TankTerms
from wattshed_models.planning import DeviceTerms, GridTerms, Method, Schedule
from wattshed_models.planning.formulation import Formulation
from wattshed_models.planning.linear_program import Values

NEW_NAMES = {
    "BatteryPart": "wattshed_models.devices.battery.terms.BatteryTerms",
    "BlockTerm": "wattshed_models.planning.BlockTerm",
    "CarPart": "wattshed_models.devices.car.terms.CarTerms",
    "CarStay": "wattshed_models.devices.car.terms.CarStay",
    "DemandTerm": "wattshed_models.planning.DemandTerm",
    "GridBound": "wattshed_models.planning.GridBound",
    "GridPart": "wattshed_models.planning.GridTerms",
    "Method": "wattshed_models.planning.Method",
    "Problem": "wattshed_models.planning.Problem",
    "Schedule": "wattshed_models.planning.Schedule",
    "SolarPart": "wattshed_models.devices.solar.SolarTerms",
    "SolverError": "wattshed_models.planning.SolverError",
    "TankPart": "wattshed_models.devices.tank.terms.TankTerms",
    "solve": "wattshed_models.planning.planner_for",
}


class _DevicePart:
    """The released methods of a device's part."""

    #: The field of ``Schedule`` that holds the device's power, and the sign that makes that its draw.
    _power_field: ClassVar[str]
    _draw_sign: ClassVar[int] = 1

    @abstractmethod
    def _make_terms(self) -> DeviceTerms: ...

    def draw_range_kw(self) -> tuple[Values, Values]:
        return self._make_terms().draw_range_kw()

    def add_to(self, model: Formulation) -> None:
        self._terms = self._make_terms()
        self._terms.add_to(model)

    def mend(self, model: Formulation, is_last: bool) -> bool:
        return self._terms.repair(model, is_last)

    def report(self, model: Formulation, schedule: Schedule) -> None:
        self._terms.report(model, schedule)


@dataclass(eq=False)
class BatteryPart(_DevicePart):
    _power_field = "battery_kw"
    _draw_sign = -1

    limits: Battery
    stored_kwh: float
    final_value_per_kwh: float = 0.0
    hedges: Sequence[tuple[Floats, Values]] = ()
    nudge_per_kwh: Values = 0.0

    def _make_terms(self) -> BatteryTerms:
        return BatteryTerms(
            limits=self.limits,
            stored_kwh=self.stored_kwh,
            final_value_per_kwh=self.final_value_per_kwh,
            reserve_tiers=[ReserveTier(*hedge) for hedge in self.hedges],
            tie_break_per_kwh=self.nudge_per_kwh,
        )


@dataclass(eq=False)
class TankPart(_DevicePart):
    _power_field = "hot_water_kw"

    limits: HotWater
    temp_c: float
    drawn_l: Floats
    final_value_per_kwh: float = 0.0
    margin_c: Floats | None = None
    margin_penalty: Values = 0.0
    nudge_per_kwh: Values = 0.0

    def _make_terms(self) -> TankTerms:
        return TankTerms(
            limits=self.limits,
            temp_c=self.temp_c,
            drawn_l=self.drawn_l,
            final_value_per_kwh=self.final_value_per_kwh,
            margin_c=self.margin_c,
            margin_penalty=self.margin_penalty,
            tie_break_per_kwh=self.nudge_per_kwh,
        )


@dataclass(eq=False)
class CarPart(_DevicePart):
    _power_field = "car_kw"

    limits: Car
    home_share: Floats
    stays: Sequence[CarStay]
    optional_value_per_kwh: float = 0.0
    nudge_per_kwh: Values = 0.0

    def _make_terms(self) -> CarTerms:
        return CarTerms(
            limits=self.limits,
            home_share=self.home_share,
            stays=self.stays,
            optional_value_per_kwh=self.optional_value_per_kwh,
            tie_break_per_kwh=self.nudge_per_kwh,
        )


@dataclass(eq=False)
class SolarPart(_DevicePart):
    _power_field = "curtailed_kw"

    available_kw: Floats

    def _make_terms(self) -> SolarTerms:
        return SolarTerms(self.available_kw)


class GridPart(GridTerms):
    """``GridTerms`` with the released names of its methods and their arguments."""

    def keeping(self, kept: np.ndarray) -> "GridPart":
        return GridPart(**vars(self.restricted_to(kept)))

    def add_to(self, model: Formulation, most_import_kw: Floats, most_export_kw: Floats) -> None:
        super().add_to(model, max_import_kw=most_import_kw, max_export_kw=most_export_kw)

    def mend(self, model: Formulation) -> bool:
        return self.repair(model)


@dataclass(eq=False)
class Problem:
    hours: Floats
    net_load_kw: Floats
    grid: GridPart
    battery: BatteryPart | None = None
    tank: TankPart | None = None
    car: CarPart | None = None
    solar: SolarPart | None = None

    @property
    def devices(self) -> list[_DevicePart]:
        return [part for part in (self.battery, self.tank, self.car, self.solar) if part is not None]


class _Model(Formulation):
    """A formulation with the released name for its balance rows."""

    @property
    def balance(self) -> np.ndarray:
        return self.balance_rows


class _TermsOfPart(DeviceTerms):
    """Lets the planner call a released part's own methods, which a user's subclass may override."""

    def __init__(self, part: _DevicePart) -> None:
        self._part = part

    def draw_range_kw(self) -> tuple[Values, Values]:
        return self._part.draw_range_kw()

    def add_to(self, formulation: Formulation) -> None:
        self._part.add_to(_Model(**vars(formulation)))

    def repair(self, formulation: Formulation, is_last_attempt: bool) -> bool:
        return self._part.mend(_Model(**vars(formulation)), is_last=is_last_attempt)

    def report(self, formulation: Formulation, schedule: Schedule) -> Floats:
        self._part.report(_Model(**vars(formulation)), schedule)
        return self._part._draw_sign * getattr(schedule, self._part._power_field)


class _TermsOfSolarPart(_TermsOfPart):
    can_curtail = True


class _TermsOfGridPart(GridTerms):
    """Lets the planner call a ``GridPart``'s own methods, which a user's subclass may override."""

    def __init__(self, part: GridPart) -> None:
        super().__init__(part.import_per_kwh, part.export_per_kwh, part.demand, part.blocks, part.bounds)
        self._part = part

    def add_to(self, formulation: Formulation, max_import_kw: Floats, max_export_kw: Floats) -> None:
        model = _Model(**vars(formulation))
        self._part.add_to(model, most_import_kw=max_import_kw, most_export_kw=max_export_kw)

    def repair(self, formulation: Formulation) -> bool:
        return self._part.mend(_Model(**vars(formulation)))

    def report(self, hours: Floats, schedule: Schedule) -> None:
        self._part.report(hours, schedule)


def solve(
    problem: Problem, method: Method = "fast", mip_gap: float = 1e-4, most_nodes: int = 2000
) -> Schedule:
    """The cheapest schedule, from the planner that ``method`` names."""
    present = planning.Problem(
        hours=problem.hours,
        net_load_kw=problem.net_load_kw,
        grid=_TermsOfGridPart(problem.grid),
        devices=[
            _TermsOfSolarPart(part) if part is problem.solar else _TermsOfPart(part)
            for part in problem.devices
        ],
    )
    return planning.planner_for(method, mip_gap, most_nodes).solve(present)
