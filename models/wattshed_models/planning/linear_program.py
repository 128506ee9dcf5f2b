"""A linear or mixed-integer programme, built in blocks of columns and rows and solved by HiGHS."""

from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from wattshed_common.errors import WattshedError
from wattshed_models.core.state import Floats

Indices = NDArray[np.int32]
#: One value for a whole block of columns or rows, or a value for each.
Values = float | Floats
INFINITY = highspy.kHighsInf

#: The solver's work is limited by counts and not by time, so that a replay gives the same plan. A
#: mixed-integer (MIP) search stops within this share of the optimal cost, or after this many nodes.
DEFAULT_MIP_GAP = 1e-4
DEFAULT_MAX_NODES = 2000
_MAX_ITERATIONS_PER_COLUMN = 30
#: On a single day's plan, presolve, scaling and steepest-edge pricing cost more than they save.
_LP_OPTIONS = {"presolve": "off", "simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}

# Values of HiGHS's enumerations.
_COLUMN_WISE = 1
_MINIMISE = 1
_FEASIBLE = 2


class SolverError(WattshedError):
    """The solver stopped with no schedule."""


class _ColumnBlock(NamedTuple):
    span: slice
    lower: Values
    upper: Values
    cost: Values
    is_integer: bool


class _RowBlock(NamedTuple):
    span: slice
    lower: Values
    upper: Values


class _EntryBlock(NamedTuple):
    rows: Indices
    columns: Indices
    coefficients: Values


class LinearProgram:
    """Minimises the columns' cost, within bounds on each column (a variable) and row (a constraint).

    >>> program = LinearProgram()
    >>> power = program.add_columns(2, upper=3.0, cost=np.array([0.2, 0.5]))
    >>> program.put(program.add_rows(1, lower=4.0), power, 1.0)
    >>> program.solve()
    >>> program.values[power].tolist()
    [3.0, 1.0]
    """

    def __init__(self, mip_gap: float = DEFAULT_MIP_GAP, max_nodes: int = DEFAULT_MAX_NODES) -> None:
        self._mip_options = {"mip_rel_gap": mip_gap, "mip_max_nodes": max_nodes}
        self._columns: list[_ColumnBlock] = []
        self._rows: list[_RowBlock] = []
        self._entries: list[_EntryBlock] = []
        self._column_count = 0
        self._row_count = 0
        self._highs: highspy.Highs | None = None
        #: Each column's value in the last solution.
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
        """Add variables, and return their indices."""
        span = slice(self._column_count, self._column_count + count)
        self._column_count = span.stop
        self._columns.append(_ColumnBlock(span, lower, upper, cost, integer))
        return np.arange(span.start, span.stop, dtype=np.int32)

    def add_rows(self, count: int, lower: Values = -INFINITY, upper: Values = INFINITY) -> Indices:
        """Add constraints, each a bounded sum whose terms ``put`` supplies, and return their indices."""
        span = slice(self._row_count, self._row_count + count)
        self._row_count = span.stop
        self._rows.append(_RowBlock(span, lower, upper))
        return np.arange(span.start, span.stop, dtype=np.int32)

    def put(self, rows: Indices, columns: Indices, coefficients: Values) -> None:
        """Set the matrix entry at ``(rows[i], columns[i])`` for each ``i``.

        If only one row is given, it is used with every column, and likewise if only one column is given.
        """
        self._entries.append(_EntryBlock(rows, columns, coefficients))

    def make_exclusive(self, first: Indices, first_max: Values, second: Indices, second_max: Values) -> None:
        """Add binaries so that, in each pair of columns, only one may be above zero."""
        is_first = self.add_columns(len(first), upper=1.0, integer=True)
        first_rows = self.add_rows(len(first), upper=0.0)
        self.put(first_rows, first, 1.0)
        self.put(first_rows, is_first, -first_max)
        second_rows = self.add_rows(len(second), upper=second_max)
        self.put(second_rows, second, 1.0)
        self.put(second_rows, is_first, second_max)

    def make_semicontinuous(self, columns: Indices, min_on: Values, max_on: Values) -> None:
        """Add binaries so that each column is either zero, or between ``min_on`` and ``max_on``."""
        is_on = self.add_columns(len(columns), upper=1.0, integer=True)
        min_rows = self.add_rows(len(columns), lower=0.0)
        self.put(min_rows, columns, 1.0)
        self.put(min_rows, is_on, -min_on)
        max_rows = self.add_rows(len(columns), upper=0.0)
        self.put(max_rows, columns, 1.0)
        self.put(max_rows, is_on, -max_on)

    def fix(self, columns: Indices, values: Floats) -> None:
        """Fix columns of a solved programme at these values. The next solve starts from the last solution."""
        assert self._highs is not None
        self._highs.changeColsBounds(len(columns), columns, values, values)

    def change_costs(self, columns: Indices, costs: Floats) -> None:
        """Change the costs of columns of a solved programme."""
        assert self._highs is not None
        self._highs.changeColsCost(len(columns), columns, costs)

    def solve(self) -> None:
        """Fill ``values``. A feasible solution found at a work limit is accepted, though not optimal."""
        if self._highs is None:
            self._highs = self._build_solver()
        highs = self._highs
        highs.run()
        status = highs.getModelStatus()
        self.is_optimal = status == highspy.HighsModelStatus.kOptimal
        if not self.is_optimal and highs.getInfo().primal_solution_status != _FEASIBLE:
            raise SolverError(f"the solver found no schedule: {highs.modelStatusToString(status)}")
        self._solution = highs.getSolution()
        self.values = np.array(self._solution.col_value)

    def duals(self, rows: Indices) -> Floats:
        """What one more unit on each row's bound would cost. A mixed-integer solution gives zeros."""
        if not self._solution.dual_valid:
            return np.zeros(len(rows))
        return np.array(self._solution.row_dual)[rows]

    def _build_solver(self) -> highspy.Highs:
        lower, upper, cost = np.empty((3, self._column_count))
        integrality = np.empty(self._column_count, np.int32)
        for columns in self._columns:
            lower[columns.span] = columns.lower
            upper[columns.span] = columns.upper
            cost[columns.span] = columns.cost
            integrality[columns.span] = columns.is_integer
        row_lower, row_upper = np.empty((2, self._row_count))
        for rows in self._rows:
            row_lower[rows.span] = rows.lower
            row_upper[rows.span] = rows.upper
        column_starts, row_indices, coefficients = self._compressed_matrix()

        options: dict[str, object] = {"output_flag": False, "threads": 1}
        if integrality.any():
            options |= self._mip_options
        else:
            options["simplex_iteration_limit"] = _MAX_ITERATIONS_PER_COLUMN * self._column_count
            options |= _LP_OPTIONS
        highs = highspy.Highs()
        for name, value in options.items():
            highs.setOptionValue(name, value)
        cost_offset = 0.0
        highs.passModel(
            self._column_count,
            self._row_count,
            len(coefficients),
            _COLUMN_WISE,
            _MINIMISE,
            cost_offset,
            cost,
            lower,
            upper,
            row_lower,
            row_upper,
            column_starts,
            row_indices,
            coefficients,
            integrality,
        )
        return highs

    def _compressed_matrix(self) -> tuple[Indices, Indices, Floats]:
        """The matrix in compressed sparse column form: each column's start, the rows, and the values."""
        sizes = [len(block.columns) if len(block.rows) == 1 else len(block.rows) for block in self._entries]
        rows, columns = np.empty((2, sum(sizes)), np.int32)
        coefficients = np.empty(len(rows))
        first = 0
        for size, block in zip(sizes, self._entries, strict=True):
            span = slice(first, first + size)
            rows[span], columns[span], coefficients[span] = block
            first += size
        order = columns.argsort(kind="stable")
        column_starts = columns[order].searchsorted(np.arange(self._column_count)).astype(np.int32)
        return column_starts, rows[order], coefficients[order]
