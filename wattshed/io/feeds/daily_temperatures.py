"""Estimate hourly temperatures from each day's minimum and maximum."""

from dataclasses import dataclass

import numpy as np

from wattshed.io.origin import Origin
from wattshed.io.times.clocks import SKIPPED_TIME, earlier_and_later_utc_s
from wattshed.io.times.spacing import split_into_pieces
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.state import Floats

#: The local hours at which a day is taken to be coldest and warmest. They are our own round figures.
_HOUR_OF_EXTREME = {"minimum": 6, "maximum": 15}
#: From a maximum to the next minimum is 15 hours, or 16 when the clocks go back. A longer gap means that an
#: extreme is missing.
_MAX_HOURS_BETWEEN_EXTREMES = 17


@dataclass(frozen=True, eq=False)
class DailyExtremes:
    """One station's daily minima, or its daily maxima."""

    origin: Origin
    station: str
    #: "minimum" or "maximum".
    kind: str
    #: Each day's midnight on the local clock, counted in seconds as if it were Unix time.
    days_s: np.ndarray
    temp_c: Floats


def hourly_curve(extremes: list[DailyExtremes]) -> tuple[np.ndarray, Floats]:
    """Hourly UTC times and temperatures in °C, from one station's minima and maxima.

    The curve is half a cosine from each extreme to the next: after h of the H hours from T0 to T1, it is::

        T0 + (T1 - T0) * (1 - cos(pi * h / H)) / 2

    Where an extreme is missing, the hours on both sides are left out.
    """
    first = extremes[0]
    if len({series.kind for series in extremes}) < 2:
        lacking = "maximum" if first.kind == "minimum" else "minimum"
        raise first.origin.error(
            f"it has only the daily {first.kind} of station {first.station}; give that station's {lacking} "
            "file too, with a second --weather"
        )
    wall_s = np.concatenate([series.days_s + _HOUR_OF_EXTREME[series.kind] * HOUR_S for series in extremes])
    extremes_s, _ = earlier_and_later_utc_s(wall_s, first.origin.clock_zone())
    extremes_c = np.concatenate([series.temp_c for series in extremes])
    is_known = (extremes_s != SKIPPED_TIME) & ~np.isnan(extremes_c)
    # np.unique keeps the first of equal times, so reversing lets the later file win.
    extremes_s, kept = np.unique(extremes_s[is_known][::-1], return_index=True)
    extremes_c = extremes_c[is_known][::-1][kept]

    hours_to_next = np.diff(extremes_s, append=extremes_s[-1:]) // HOUR_S
    has_next = (hours_to_next > 0) & (hours_to_next <= _MAX_HOURS_BETWEEN_EXTREMES)
    # An extreme with no next one gives only its own hour.
    hours_to_next = np.where(has_next, hours_to_next, 1)
    # For each output hour: the index of the extreme before it, and the hours since that extreme.
    extreme, hours_since = split_into_pieces(hours_to_next)
    change_c = np.diff(extremes_c, append=extremes_c[-1:])[extreme]
    temp_c = extremes_c[extreme] + change_c * (1 - np.cos(np.pi * hours_since / hours_to_next[extreme])) / 2
    return extremes_s[extreme] + hours_since * HOUR_S, np.round(temp_c, 2)
