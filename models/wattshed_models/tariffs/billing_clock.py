"""Place the steps of a bill in local days and tariff windows, through any change of zone or holidays."""

import datetime as dt
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from wattshed_common.messages.settings.history import SettingsHistory, SettingsSpan
from wattshed_common.messages.tariff import Rate, Tariff, Window
from wattshed_models.core.local_time import calendar_of
from wattshed_models.tariffs.periods import DaySpan
from wattshed_models.tariffs.windows import TariffClock


def calendar_spans(history: SettingsHistory, start_s: int, end_s: int) -> list[SettingsSpan]:
    """This stretch of time, divided wherever the site's zone or holidays change."""
    runs = groupby(history.spans(start_s, end_s), key=lambda span: calendar_of(span.settings))
    return [spans[0]._replace(end_s=spans[-1].end_s) for spans in (list(run) for _, run in runs)]


def day_start_s(history: SettingsHistory, date: dt.date) -> int:
    """The first moment at which the site's clock shows this date or a later one."""
    for entry in history.entries:
        midnight_s = calendar_of(entry.settings).day_on(date).start_s
        if midnight_s < entry.end_s:
            break
    return max(midnight_s, entry.start_s) if entry.start_s else midnight_s


class BillingClock:
    """Reads each instant on the clock that the site had then.

    Every instant is in exactly one day, so the day of a change of zone is longer or shorter than usual.
    """

    def __init__(self, tariff: Tariff, spans: Sequence[SettingsSpan], times_s: np.ndarray) -> None:
        parts = np.split(times_s, times_s.searchsorted([span.start_s for span in spans[1:]]))
        self._clocks = [
            TariffClock(tariff, span.settings, part)
            for span, part in zip(spans, parts, strict=True)
            if len(part)
        ]

    def days_and_first_steps(self) -> tuple[DaySpan, np.ndarray]:
        """The days from the first instant to the last, and the positions of those days' edges."""
        ordinals = np.concatenate(
            [clock.days[0].date.toordinal() + clock.day_index for clock in self._clocks]
        )
        # A day that has ended is never opened again by a clock that is put back.
        ordinals = np.maximum.accumulate(ordinals)
        # A move across the date line can skip a date. That date takes one step, so that no day is empty.
        ordinals[np.flatnonzero(np.diff(ordinals) > 1) + 1] -= 1
        first, end = int(ordinals[0]), int(ordinals[-1]) + 1
        period = DaySpan(dt.date.fromordinal(first), dt.date.fromordinal(end))
        return period, ordinals.searchsorted(np.arange(first, end + 1))

    def within(self, windows: Sequence[Window]) -> NDArray[np.bool_]:
        return np.concatenate([clock.within(windows) for clock in self._clocks])

    def rate_index(self, rates: Sequence[Rate]) -> NDArray[np.intp]:
        return np.concatenate([clock.rate_index(rates) for clock in self._clocks])
