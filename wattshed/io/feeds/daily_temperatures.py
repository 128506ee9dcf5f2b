"""Hourly temperatures from each day's minimum and maximum."""

from dataclasses import dataclass

import numpy as np

from wattshed.io.origin import Origin
from wattshed.io.times.clocks import NEVER, both_passes
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.state import Floats

#: The local hours at which a day is taken to be coldest and warmest.
_HOURS = {"minimum": 6, "maximum": 15}


@dataclass(frozen=True, eq=False)
class DailyExtremes:
    """One station's daily minima, or its daily maxima."""

    origin: Origin
    station: str
    kind: str
    #: Local midnights, on the wall clock.
    days_s: np.ndarray
    temp_c: Floats


def hourly_curve(extremes: list[DailyExtremes]) -> tuple[np.ndarray, Floats]:
    """Half a cosine from each extreme to the next. Where one is missing, its hours are left out."""
    first = extremes[0]
    if len({own.kind for own in extremes}) < 2:
        lacking = "maximum" if first.kind == "minimum" else "minimum"
        raise first.origin.error(
            f"it has only the daily {first.kind} of station {first.station}; give that station's {lacking} "
            "file too, with a second --weather"
        )
    zone = first.origin.clock()
    knots_s = both_passes(np.concatenate([own.days_s + _HOURS[own.kind] * HOUR_S for own in extremes]), zone)[
        0
    ]
    knots_c = np.concatenate([own.temp_c for own in extremes])
    is_known = (knots_s != NEVER) & ~np.isnan(knots_c)
    knots_s, newest = np.unique(knots_s[is_known][::-1], return_index=True)
    knots_c = knots_c[is_known][::-1][newest]

    hours = np.diff(knots_s, append=knots_s[-1:]) // HOUR_S
    hours = np.where((hours > 0) & (hours <= 17), hours, 1)
    knot = np.repeat(np.arange(len(hours)), hours)
    hour = np.arange(len(knot)) - (np.cumsum(hours) - hours)[knot]
    change_c = np.diff(knots_c, append=knots_c[-1:])[knot]
    temp_c = knots_c[knot] + change_c * (1 - np.cos(np.pi * hour / hours[knot])) / 2
    return knots_s[knot] + hour * HOUR_S, np.round(temp_c, 2)
