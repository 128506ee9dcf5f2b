"""The connection's part: equations 12 to 20, with blocks, top-day demand charges and soft bounds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.planning.part import Model, Schedule
from wattshed_models.planning.program import INFINITY, Indices, Values

_BREACH_KW = 0.01
#: Between equal prices, save now rather than later: the later saving rests on a forecast.
_IMPATIENCE_PER_KWH = 5e-4


@dataclass(frozen=True, eq=False)
class DemandTerm:
    """One demand charge in one month: a price on the mean of the top daily peaks."""

    steps: np.ndarray
    #: For each of those steps, its metering interval and its day. Both rise from zero.
    intervals: np.ndarray
    days: np.ndarray
    per_kw: float
    top_days: int = 1
    #: Import up to this is paid for already, or is expected to be.
    floor_kw: float = 0.0
    #: What the first day has already reached.
    first_day_kw: float = 0.0


@dataclass(frozen=True, eq=False)
class BlockTerm:
    """Energy over these steps costs more, or earns less, beyond an amount."""

    steps: np.ndarray
    is_export: bool
    above_kwh: float
    surcharge_per_kwh: float


@dataclass(frozen=True, eq=False)
class GridBound:
    """Keep grid power on one side of a level in some steps, or pay a penalty for each kWh over."""

    steps: np.ndarray
    #: 1 for a ceiling, -1 for a floor.
    sign: float
    level_kw: Values
    penalty_per_kwh: float
    #: What to call it if it is breached. Empty: a preference, not worth a word.
    label: str = ""
    #: Spread a shortfall evenly over the steps.
    is_shared: bool = False


Term = TypeVar("Term", DemandTerm, BlockTerm, GridBound)


@dataclass(eq=False)
class GridPart:
    import_per_kwh: Floats
    export_per_kwh: Floats
    demand: Sequence[DemandTerm] = ()
    blocks: Sequence[BlockTerm] = ()
    bounds: list[GridBound] = field(default_factory=list)

    def keeping(self, kept: np.ndarray) -> "GridPart":
        """The same terms over only these steps."""
        position = np.full(len(self.import_per_kwh), -1)
        position[kept] = np.arange(len(kept))

        def moved(terms: Sequence[Term]) -> Iterator[tuple[Term, np.ndarray]]:
            for term in terms:
                if (stays := position[term.steps] >= 0).any():
                    yield replace(term, steps=position[term.steps][stays]), stays

        demand = []
        for term, stays in moved(self.demand):
            intervals, days = ranks(term.intervals[stays]), ranks(term.days[stays])
            demand.append(
                replace(term, intervals=intervals, days=days, top_days=min(term.top_days, int(days[-1]) + 1))
            )
        blocks, bounds = [term for term, _ in moved(self.blocks)], [term for term, _ in moved(self.bounds)]
        return GridPart(self.import_per_kwh[kept], self.export_per_kwh[kept], demand, blocks, bounds)

    def add_to(self, model: Model, most_import_kw: Floats, most_export_kw: Floats) -> None:
        program, hours = model.program, model.hours
        buying, selling = self.import_per_kwh, self.export_per_kwh
        is_inverted = selling > buying
        self._unsettled = np.flatnonzero(is_inverted)
        if model.method == "fast":
            # An LP would buy and sell at once here. It first sees one price between the two.
            middle = (buying + selling) / 2
            impatience = _IMPATIENCE_PER_KWH * np.arange(len(hours), 0, -1) / len(hours)
            buying = np.where(is_inverted, middle, buying) + impatience
            selling = np.where(is_inverted, middle, selling) - impatience
        self._import = program.add_columns(len(hours), upper=most_import_kw, cost=buying * hours)
        self._export = program.add_columns(len(hours), upper=most_export_kw, cost=-selling * hours)
        program.put(model.balance, self._import, 1.0)
        program.put(model.balance, self._export, -1.0)
        if model.method != "fast":
            steps = is_inverted if model.method == "bound" else slice(None)
            program.exclude(
                self._import[steps], most_import_kw[steps], self._export[steps], most_export_kw[steps]
            )
        for term in self.demand:
            self._add_demand(model, term)
        for block in self.blocks:
            row = program.add_rows(1, upper=block.above_kwh)
            program.put(
                row, (self._export if block.is_export else self._import)[block.steps], hours[block.steps]
            )
            program.put(row, program.add_columns(1, cost=block.surcharge_per_kwh), -1.0)
        for bound in self.bounds:
            self._add_bound(model, bound)

    def _add_demand(self, model: Model, term: DemandTerm) -> None:
        """The mean of the top k peaks is the least of z + sum(max(peak - z, 0)) / k over all z."""
        program = model.program
        rows: Indices = program.add_rows(int(term.intervals[-1]) + 1, upper=0.0)
        program.put(rows[term.intervals], self._import[term.steps], _weights(term, model.hours))
        program.put(rows, program.add_columns(1, lower=term.floor_kw, cost=term.per_kw), -1.0)
        if term.top_days > 1:
            incurred_kw = np.zeros(int(term.days[-1]) + 1)
            incurred_kw[0] = max(term.first_day_kw - term.floor_kw, 0.0)
            excess = program.add_columns(len(incurred_kw), incurred_kw, cost=term.per_kw / term.top_days)
            program.put(rows, excess[_interval_days(term)], -1.0)

    def _add_bound(self, model: Model, bound: GridBound) -> None:
        program, costs = model.program, bound.penalty_per_kwh * model.hours[bound.steps]
        rows = program.add_rows(len(costs), -INFINITY, bound.sign * bound.level_kw)
        program.put(rows, self._import[bound.steps], bound.sign)
        program.put(rows, self._export[bound.steps], -bound.sign)
        program.put(rows, program.add_columns(len(costs), cost=costs), -1.0)
        if bound.is_shared:
            program.put(rows, program.add_columns(1, cost=0.98 * costs.sum()), -1.0)

    def mend(self, model: Model) -> bool:
        """Where selling beats buying, price each step as the side that the first solution took."""
        steps, self._unsettled = self._unsettled, self._unsettled[:0]
        if not len(steps):
            return False
        imports, exports = self._import[steps], self._export[steps]
        is_importing = model.program.values[imports] > model.program.values[exports]
        price = np.where(is_importing, self.import_per_kwh[steps], self.export_per_kwh[steps])
        model.program.reprice(imports, (price + _IMPATIENCE_PER_KWH) * model.hours[steps])
        model.program.reprice(exports, -price * model.hours[steps])
        return True

    def report(self, hours: Floats, schedule: Schedule) -> None:
        """Price ``schedule.grid_kw`` as a bill would."""
        grid_kw = schedule.grid_kw
        import_kw, export_kw = np.maximum(grid_kw, 0.0), np.maximum(-grid_kw, 0.0)
        schedule.cost += float((import_kw * self.import_per_kwh - export_kw * self.export_per_kwh) @ hours)
        for block in self.blocks:
            kwh = float((export_kw if block.is_export else import_kw)[block.steps] @ hours[block.steps])
            schedule.cost += max(kwh - block.above_kwh, 0.0) * block.surcharge_per_kwh
        schedule.demand_cap_kw = np.full(len(hours), np.inf)
        for term in self.demand:
            incurred_kw = np.full(int(term.days[-1]) + 1, term.floor_kw)
            incurred_kw[0] = max(term.floor_kw, term.first_day_kw)
            peaks_kw = incurred_kw.copy()
            means_kw = np.bincount(term.intervals, import_kw[term.steps] * _weights(term, hours))
            np.maximum.at(peaks_kw, _interval_days(term), means_kw)
            top_kw, top_before_kw = (np.sort(kw)[-term.top_days :] for kw in (peaks_kw, incurred_kw))
            schedule.cost += term.per_kw * float(top_kw.sum() - top_before_kw.sum()) / term.top_days
            free_kw = np.maximum(peaks_kw, top_kw[0] if len(top_kw) == term.top_days else term.floor_kw)
            schedule.demand_cap_kw[term.steps] = np.minimum(
                schedule.demand_cap_kw[term.steps], free_kw[term.days]
            )
        for bound in self.bounds:
            breach_kw = float((bound.sign * (grid_kw[bound.steps] - bound.level_kw)).max())
            if bound.label and breach_kw > _BREACH_KW:
                schedule.relaxed.append(f"{bound.label} is missed by up to {breach_kw:.2f} kW")


def _weights(term: DemandTerm, hours: Floats) -> Floats:
    """Each step's share of its metering interval."""
    return hours[term.steps] / np.bincount(term.intervals, hours[term.steps])[term.intervals]


def _interval_days(term: DemandTerm) -> np.ndarray:
    days = np.empty(int(term.intervals[-1]) + 1, np.intp)
    days[term.intervals] = term.days
    return days


def ranks(rising: np.ndarray) -> np.ndarray:
    """0 for the first value of a sorted array, 1 for the next that differs, and so on."""
    counts = np.zeros(len(rising), np.intp)
    np.cumsum(rising[1:] != rising[:-1], out=counts[1:])
    return counts
