"""A linear programme, built in blocks of columns and rows and solved by HiGHS."""

import highspy
import numpy as np
from numpy.typing import NDArray

from wattshed_common.errors import WattshedError
from wattshed_models.core.state import Floats

Indices = NDArray[np.int32]
Values = float | Floats
INFINITY = highspy.kHighsInf

#: Work is bounded by counts and not by time, so that a replay gives the same plan.
_ITERATIONS_PER_COLUMN = 30
_COLUMN_WISE, _MINIMISE = 1, 1
_FEASIBLE = 2


class SolverError(WattshedError):
    """The solver stopped with no schedule."""


class Program:
    def __init__(self, mip_gap: float = 1e-4, most_nodes: int = 2000) -> None:
        self._mip_options = {"mip_rel_gap": mip_gap, "mip_max_nodes": most_nodes}
        self._columns: list[tuple[slice, Values, Values, Values, bool]] = []
        self._rows: list[tuple[slice, Values, Values]] = []
        self._entries: list[tuple[Indices, Indices, Values]] = []
        self._column_count = self._row_count = 0
        self._highs: highspy.Highs | None = None
        self.values: Floats = np.empty(0)
        self.is_optimal = False

    def add_columns(
        self,
        count: int,
        lower: Values = 0.0,
        upper: Values = INFINITY,
        cost: Values = 0.0,
        integer: bool = False,
    ) -> Indices:
        first, self._column_count = self._column_count, self._column_count + count
        self._columns.append((slice(first, first + count), lower, upper, cost, integer))
        return np.arange(first, first + count, dtype=np.int32)

    def add_rows(self, count: int, lower: Values = -INFINITY, upper: Values = INFINITY) -> Indices:
        first, self._row_count = self._row_count, self._row_count + count
        self._rows.append((slice(first, first + count), lower, upper))
        return np.arange(first, first + count, dtype=np.int32)

    def put(self, rows: Indices, columns: Indices, coefficients: Values) -> None:
        """Set entries pairwise. A single row or column is paired with all of the other."""
        self._entries.append((rows, columns, coefficients))

    def exclude(self, first: Indices, first_most: Values, second: Indices, second_most: Values) -> None:
        """Of each pair of columns, only one may be above zero."""
        is_first = self.add_columns(len(first), upper=1.0, integer=True)
        for columns, weight, upper in ((first, -first_most, 0.0), (second, second_most, second_most)):
            rows = self.add_rows(len(columns), upper=upper)
            self.put(rows, columns, 1.0)
            self.put(rows, is_first, weight)

    def switch(self, columns: Indices, least: Values, most: Values) -> None:
        """Each column is zero, or between ``least`` and ``most``."""
        is_on = self.add_columns(len(columns), upper=1.0, integer=True)
        for rows, weight in (
            (self.add_rows(len(columns), lower=0.0), least),
            (self.add_rows(len(columns), upper=0.0), most),
        ):
            self.put(rows, columns, 1.0)
            self.put(rows, is_on, -weight)

    def fix(self, columns: Indices, values: Floats) -> None:
        """Pin columns of a solved programme. The next solve starts from the last one."""
        assert self._highs is not None
        self._highs.changeColsBounds(len(columns), columns, values, values)

    def reprice(self, columns: Indices, costs: Floats) -> None:
        assert self._highs is not None
        self._highs.changeColsCost(len(columns), columns, costs)

    def solve(self) -> None:
        highs = self._highs = self._highs or self._load()
        highs.run()
        self.is_optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if not self.is_optimal and highs.getInfo().primal_solution_status != _FEASIBLE:
            raise SolverError(
                f"the solver found no schedule: {highs.modelStatusToString(highs.getModelStatus())}"
            )
        self._solution = highs.getSolution()
        self.values = np.array(self._solution.col_value)

    def duals(self, rows: Indices) -> Floats:
        """What one more unit on each row's bound would cost; zero after branching."""
        return np.array(self._solution.row_dual)[rows] if self._solution.dual_valid else np.zeros(len(rows))

    def _load(self) -> highspy.Highs:
        lower, upper, cost = np.empty((3, self._column_count))
        integrality = np.empty(self._column_count, np.int32)
        for span, *given in self._columns:
            lower[span], upper[span], cost[span], integrality[span] = given
        row_lower, row_upper = np.empty((2, self._row_count))
        for span, *given in self._rows:
            row_lower[span], row_upper[span] = given
        starts, rows, coefficients = self._matrix()
        options: dict[str, object] = {"output_flag": False, "threads": 1}
        if integrality.any():
            options |= self._mip_options
        else:
            options["simplex_iteration_limit"] = _ITERATIONS_PER_COLUMN * self._column_count
            # On a day's plan these cost more than they save.
            options |= {
                "presolve": "off",
                "simplex_scale_strategy": 0,
                "simplex_dual_edge_weight_strategy": 1,
            }
        highs = highspy.Highs()
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.passModel(
            self._column_count, self._row_count, len(rows), _COLUMN_WISE, _MINIMISE, 0.0,
            cost, lower, upper, row_lower, row_upper, starts, rows, coefficients, integrality,
        )  # fmt: skip
        return highs

    def _matrix(self) -> tuple[Indices, Indices, Floats]:
        sizes = [len(columns) if len(rows) == 1 else len(rows) for rows, columns, _ in self._entries]
        rows, columns = np.empty((2, sum(sizes)), np.int32)
        coefficients = np.empty(len(rows))
        first = 0
        for size, entry in zip(sizes, self._entries, strict=True):
            span, first = slice(first, first + size), first + size
            rows[span], columns[span], coefficients[span] = entry
        order = columns.argsort(kind="stable")
        starts = columns[order].searchsorted(np.arange(self._column_count)).astype(np.int32)
        return starts, rows[order], coefficients[order]
