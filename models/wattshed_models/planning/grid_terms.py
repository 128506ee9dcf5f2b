"""The grid connection in the linear programme (equations 12 to 20).

Equation numbers are those of Azuatalam, Chapman and Verbič (2020). To their energy prices and monthly peak,
this module adds block rates, demand charges on the mean of the top daily peaks, and soft bounds on grid
power. Wherever a term has ``steps``, they are indices of the problem's steps.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.planning.formulation import Formulation
from wattshed_models.planning.linear_program import Values
from wattshed_models.planning.schedule import Schedule

#: A smaller breach of a bound is not reported.
_MIN_REPORTED_BREACH_KW = 0.01
#: A tie-break between equal prices: save now rather than later, because a later saving depends on a forecast.
_EARLY_SAVING_PER_KWH = 5e-4
#: A breach that is equal in all of a bound's steps costs only this share of the penalty. The solver therefore
#: spreads an unavoidable breach evenly.
_EVEN_BREACH_DISCOUNT = 0.98

#: The values of ``GridBound.sign``.
CEILING = 1.0
FLOOR = -1.0


@dataclass(frozen=True, eq=False)
class DemandTerm:
    """One demand charge in one month: a price on the mean of the highest daily peaks of import."""

    steps: np.ndarray
    #: For each of those steps, the number of its metering interval and of its day, counting from zero.
    intervals: np.ndarray
    days: np.ndarray
    #: Dollars for each kW.
    per_kw: float
    #: How many daily peaks are averaged.
    top_days: int = 1
    #: Import up to this adds nothing to the charge, because the month has reached it or is expected to.
    floor_kw: float = 0.0
    #: The peak that the first day has already reached.
    first_day_kw: float = 0.0


@dataclass(frozen=True, eq=False)
class BlockTerm:
    """A block rate: beyond ``above_kwh`` over these steps, import costs more or export earns less."""

    steps: np.ndarray
    is_export: bool
    above_kwh: float
    surcharge_per_kwh: float


@dataclass(frozen=True, eq=False)
class GridBound:
    """A soft limit on grid power in some steps, with a penalty for each kWh beyond it."""

    steps: np.ndarray
    #: 1 for a ceiling, -1 for a floor.
    sign: float
    level_kw: Values
    penalty_per_kwh: float
    #: The name under which a schedule reports a breach. A bound with no label is only a preference, and its
    #: breaches are not reported.
    label: str = ""
    #: Whether a breach is spread evenly over the steps.
    is_shared: bool = False


_Term = TypeVar("_Term", DemandTerm, BlockTerm, GridBound)


@dataclass(eq=False)
class GridTerms:
    """The prices, in dollars for each step, and the charges and limits at the grid connection."""

    import_per_kwh: Floats
    export_per_kwh: Floats
    demand: Sequence[DemandTerm] = ()
    blocks: Sequence[BlockTerm] = ()
    bounds: list[GridBound] = field(default_factory=list)

    def with_peak_floors(self, floors_kw: Mapping[int, float]) -> "GridTerms":
        """A copy with higher demand floors. ``floors_kw`` maps an index in ``demand`` to its new floor."""
        if not floors_kw:
            return self
        demand = list(self.demand)
        for index, floor_kw in floors_kw.items():
            demand[index] = replace(demand[index], floor_kw=max(demand[index].floor_kw, floor_kw))
        return replace(self, demand=demand)

    def restricted_to(self, steps: np.ndarray) -> "GridTerms":
        """The same terms over only these steps, which are renumbered from zero."""
        new_index = np.full(len(self.import_per_kwh), -1)
        new_index[steps] = np.arange(len(steps))

        def renumbered(terms: Sequence[_Term]) -> Iterator[tuple[_Term, np.ndarray]]:
            for term in terms:
                is_kept = new_index[term.steps] >= 0
                if is_kept.any():
                    yield replace(term, steps=new_index[term.steps][is_kept]), is_kept

        demand = []
        for term, is_kept in renumbered(self.demand):
            intervals = dense_ranks(term.intervals[is_kept])
            days = dense_ranks(term.days[is_kept])
            top_days = min(term.top_days, int(days[-1]) + 1)
            demand.append(replace(term, intervals=intervals, days=days, top_days=top_days))
        return GridTerms(
            import_per_kwh=self.import_per_kwh[steps],
            export_per_kwh=self.export_per_kwh[steps],
            demand=demand,
            blocks=[term for term, _ in renumbered(self.blocks)],
            bounds=[term for term, _ in renumbered(self.bounds)],
        )

    def add_to(self, formulation: Formulation, max_import_kw: Floats, max_export_kw: Floats) -> None:
        """Add import and export to the power balance, with their prices, charges and limits."""
        program, hours = formulation.program, formulation.hours
        count = len(hours)
        import_per_kwh, export_per_kwh = self.import_per_kwh, self.export_per_kwh
        export_pays_more = export_per_kwh > import_per_kwh
        self._steps_to_reprice = np.flatnonzero(export_pays_more)
        if formulation.method == "fast":
            # Where export pays more than import costs, a linear programme would do both at once. So the first
            # solve uses the mean of the two prices for both, and ``repair`` then sets the true price.
            mean_per_kwh = (import_per_kwh + export_per_kwh) / 2
            tie_break_per_kwh = _EARLY_SAVING_PER_KWH * np.arange(count, 0, -1) / count
            import_per_kwh = np.where(export_pays_more, mean_per_kwh, import_per_kwh) + tie_break_per_kwh
            export_per_kwh = np.where(export_pays_more, mean_per_kwh, export_per_kwh) - tie_break_per_kwh

        self._import = program.add_columns(count, upper=max_import_kw, cost=import_per_kwh * hours)
        self._export = program.add_columns(count, upper=max_export_kw, cost=-export_per_kwh * hours)
        program.put(formulation.balance_rows, self._import, 1.0)
        program.put(formulation.balance_rows, self._export, -1.0)
        if formulation.method != "fast":
            steps = export_pays_more if formulation.method == "bound" else slice(None)
            program.make_exclusive(
                first=self._import[steps],
                first_max=max_import_kw[steps],
                second=self._export[steps],
                second_max=max_export_kw[steps],
            )
        for term in self.demand:
            self._add_demand(formulation, term)
        for block in self.blocks:
            self._add_block(formulation, block)
        for bound in self.bounds:
            self._add_bound(formulation, bound)

    def _add_demand(self, formulation: Formulation, term: DemandTerm) -> None:
        """Add a demand charge on the mean of the top ``k`` daily peaks.

        That mean equals the minimum, over a threshold ``z``, of ``z + sum(max(peak - z, 0)) / k``, which is a
        form that a linear programme can minimise.
        """
        program = formulation.program
        interval_rows = program.add_rows(int(term.intervals[-1]) + 1, upper=0.0)
        shares = _shares_of_interval(term, formulation.hours)
        program.put(interval_rows[term.intervals], self._import[term.steps], shares)
        threshold = program.add_columns(1, lower=term.floor_kw, cost=term.per_kw)
        program.put(interval_rows, threshold, -1.0)
        if term.top_days > 1:
            incurred_kw = np.zeros(int(term.days[-1]) + 1)
            incurred_kw[0] = max(term.first_day_kw - term.floor_kw, 0.0)
            excess = program.add_columns(
                len(incurred_kw), lower=incurred_kw, cost=term.per_kw / term.top_days
            )
            program.put(interval_rows, excess[_day_of_each_interval(term)], -1.0)

    def _add_block(self, formulation: Formulation, block: BlockTerm) -> None:
        program = formulation.program
        flow = self._export if block.is_export else self._import
        row = program.add_rows(1, upper=block.above_kwh)
        program.put(row, flow[block.steps], formulation.hours[block.steps])
        excess = program.add_columns(1, cost=block.surcharge_per_kwh)
        program.put(row, excess, -1.0)

    def _add_bound(self, formulation: Formulation, bound: GridBound) -> None:
        program = formulation.program
        penalties = bound.penalty_per_kwh * formulation.hours[bound.steps]
        rows = program.add_rows(len(penalties), upper=bound.sign * bound.level_kw)
        program.put(rows, self._import[bound.steps], bound.sign)
        program.put(rows, self._export[bound.steps], -bound.sign)
        breach = program.add_columns(len(penalties), cost=penalties)
        program.put(rows, breach, -1.0)
        if bound.is_shared:
            even_breach = program.add_columns(1, cost=_EVEN_BREACH_DISCOUNT * penalties.sum())
            program.put(rows, even_breach, -1.0)

    def repair(self, formulation: Formulation) -> bool:
        """Where export pays more than import costs, set the price of the direction that the solution took.

        Returns whether the programme must be solved again.
        """
        steps = self._steps_to_reprice
        if not len(steps):
            return False
        self._steps_to_reprice = steps[:0]
        program, hours = formulation.program, formulation.hours[steps]
        imports, exports = self._import[steps], self._export[steps]
        is_importing = program.values[imports] > program.values[exports]
        per_kwh = np.where(is_importing, self.import_per_kwh[steps], self.export_per_kwh[steps])
        program.change_costs(imports, (per_kwh + _EARLY_SAVING_PER_KWH) * hours)
        program.change_costs(exports, -per_kwh * hours)
        return True

    def report(self, hours: Floats, schedule: Schedule) -> None:
        """Price ``schedule.grid_kw`` as a bill would, set its demand caps, and name any breached bounds."""
        grid_kw = schedule.grid_kw
        import_kw = np.maximum(grid_kw, 0.0)
        export_kw = np.maximum(-grid_kw, 0.0)
        schedule.cost += float((import_kw * self.import_per_kwh - export_kw * self.export_per_kwh) @ hours)
        for block in self.blocks:
            flow_kw = export_kw if block.is_export else import_kw
            kwh = float(flow_kw[block.steps] @ hours[block.steps])
            schedule.cost += max(kwh - block.above_kwh, 0.0) * block.surcharge_per_kwh
        schedule.demand_cap_kw = np.full(len(hours), np.inf)
        for term in self.demand:
            _report_demand(term, import_kw, hours, schedule)
        for bound in self.bounds:
            breach_kw = float((bound.sign * (grid_kw[bound.steps] - bound.level_kw)).max())
            if bound.label and breach_kw > _MIN_REPORTED_BREACH_KW:
                schedule.relaxed.append(f"{bound.label} is missed by up to {breach_kw:.2f} kW")


def _report_demand(term: DemandTerm, import_kw: Floats, hours: Floats, schedule: Schedule) -> None:
    """Add the rise in one demand charge to the cost, and cap import where it would rise any further."""
    incurred_kw = np.full(int(term.days[-1]) + 1, term.floor_kw)
    incurred_kw[0] = max(term.floor_kw, term.first_day_kw)
    interval_kw = np.bincount(term.intervals, import_kw[term.steps] * _shares_of_interval(term, hours))
    daily_peaks_kw = incurred_kw.copy()
    np.maximum.at(daily_peaks_kw, _day_of_each_interval(term), interval_kw)

    top_kw = np.sort(daily_peaks_kw)[-term.top_days :]
    top_incurred_kw = np.sort(incurred_kw)[-term.top_days :]
    schedule.cost += term.per_kw * float(top_kw.sum() - top_incurred_kw.sum()) / term.top_days

    lowest_charged_kw = top_kw[0] if len(top_kw) == term.top_days else term.floor_kw
    daily_caps_kw = np.maximum(daily_peaks_kw, lowest_charged_kw)
    caps_kw = schedule.demand_cap_kw
    caps_kw[term.steps] = np.minimum(caps_kw[term.steps], daily_caps_kw[term.days])


def _shares_of_interval(term: DemandTerm, hours: Floats) -> Floats:
    """Each step's share of its metering interval."""
    interval_hours = np.bincount(term.intervals, hours[term.steps])
    return hours[term.steps] / interval_hours[term.intervals]


def _day_of_each_interval(term: DemandTerm) -> np.ndarray:
    days = np.empty(int(term.intervals[-1]) + 1, np.intp)
    days[term.intervals] = term.days
    return days


def dense_ranks(sorted_values: np.ndarray) -> np.ndarray:
    """Number the distinct values of a sorted array from zero.

    >>> dense_ranks(np.array([4, 4, 7, 9, 9])).tolist()
    [0, 0, 1, 2, 2]
    """
    ranks = np.zeros(len(sorted_values), np.intp)
    np.cumsum(sorted_values[1:] != sorted_values[:-1], out=ranks[1:])
    return ranks
