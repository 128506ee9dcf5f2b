"""The last eight weeks of each series that a site's forecast uses, by day and clock hour."""

from collections.abc import Mapping

import numpy as np

from wattshed_models.core.day_slots import empty_day_table
from wattshed_models.core.state import Floats, State
from wattshed_models.forecast.timeline import PAST_DAYS, TIMELINE_DAYS

_MAX_FLOAT16 = float(np.finfo(np.float16).max)


class ForecastHistory(State):
    """A rolling table for each series, such as ``grid`` or ``temp_c``. Days are date ordinals."""

    #: The latest day that was learned.
    last_ordinal: int = 0
    #: Each series' table of ``PAST_DAYS`` days by clock hour, oldest first. Half precision keeps the saved
    #: state small.
    rows: dict[str, np.ndarray] = {}

    def learn(self, ordinal: int, day: Mapping[str, Floats]) -> None:
        """Add a closed day's 24 values of each series. A series with no known value left is dropped."""
        rows = {}
        for name in sorted({*self.rows, *day}):
            table = self._table(name, first_ordinal=ordinal - PAST_DAYS + 1, days=PAST_DAYS, dtype=np.float16)
            if name in day:
                table[-1] = day[name].clip(-_MAX_FLOAT16, _MAX_FLOAT16)
            # Testing the last day first usually saves testing the whole table.
            is_empty = np.isnan(table[-1]).all() and np.isnan(table).all()
            if not is_empty:
                rows[name] = table
        self.last_ordinal = ordinal
        self.rows = rows

    def timeline(
        self, name: str, today_ordinal: int, open_days: Mapping[int, Mapping[str, Floats]]
    ) -> Floats:
        """A series' ``TIMELINE_DAYS`` rows around today, with NaN where it is unknown.

        ``open_days`` gives the series of the days that have not been learned yet, by ordinal.
        """
        first_ordinal = today_ordinal - PAST_DAYS
        table = self._table(name, first_ordinal=first_ordinal, days=TIMELINE_DAYS, dtype=np.float64)
        for ordinal, day in open_days.items():
            if name in day and first_ordinal <= ordinal <= today_ordinal:
                table[ordinal - first_ordinal] = day[name]
        return table

    def _table(self, name: str, *, first_ordinal: int, days: int, dtype: type) -> Floats:
        """A new table for any span of days, holding those of the stored rows that fall inside it."""
        table = empty_day_table(days, dtype=dtype)
        first_stored_ordinal = self.last_ordinal - PAST_DAYS + 1
        shift = first_ordinal - first_stored_ordinal
        start = max(-shift, 0)
        end = min(PAST_DAYS - shift, days)
        if name in self.rows and start < end:
            table[start:end] = self.rows[name][start + shift : end + shift]
        return table
