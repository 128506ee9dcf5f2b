"""The last eight weeks of each series, by clock hour."""

from collections.abc import Mapping

import numpy as np

from wattshed_models.core.state import Floats, State

PAST_DAYS = 56
#: The past, today, and the two days that 48 hours can reach.
TIMELINE_DAYS = PAST_DAYS + 3
_LARGEST = float(np.finfo(np.float16).max)


class History(State):
    last_ordinal: int = 0
    #: Oldest day first, in half precision. A series with nothing left in it is dropped.
    rows: dict[str, np.ndarray] = {}

    def append(self, ordinal: int, day: Mapping[str, Floats]) -> None:
        rows = {}
        for name in sorted({*self.rows, *day}):
            values = self._from(name, ordinal - PAST_DAYS + 1, PAST_DAYS, np.float16)
            if name in day:
                values[-1] = day[name].clip(-_LARGEST, _LARGEST)
            if not np.isnan(values[-1]).all() or not np.isnan(values).all():
                rows[name] = values
        self.last_ordinal, self.rows = ordinal, rows

    def timeline(self, name: str, today: int, unlearned: Mapping[int, Mapping[str, Floats]]) -> Floats:
        """A row for each day of the timeline around ``today``, with the days not yet learned laid in."""
        first = today - PAST_DAYS
        values = self._from(name, first, TIMELINE_DAYS, np.float64)
        for ordinal, day in unlearned.items():
            if name in day and first <= ordinal <= today:
                values[ordinal - first] = day[name]
        return values

    def _from(self, name: str, first: int, days: int, kind: type) -> Floats:
        values: Floats = np.full((days, 24), np.nan, kind)
        shift = first - (self.last_ordinal - PAST_DAYS + 1)
        start, end = max(-shift, 0), min(PAST_DAYS - shift, days)
        if name in self.rows and start < end:
            values[start:end] = self.rows[name][start + shift : end + shift]
        return values
