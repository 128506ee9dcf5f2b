"""From times on a wall clock to instants, through the hour that is skipped and the hour that repeats."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattshed_common.messages.sites import zone_named
from wattshed_models.core.local_time import DAY_S

#: Stands for a time that the clock skipped.
NEVER = np.iinfo(np.int64).min


@dataclass(frozen=True, eq=False)
class Instants:
    #: NEVER where the clock skipped the time.
    utc_s: np.ndarray
    #: In the repeated hour, with nothing to show which time round it was.
    is_unsure: np.ndarray


def wall_text(wall_s: int) -> str:
    return f"{dt.datetime.fromtimestamp(int(wall_s), dt.UTC):%Y-%m-%d %H:%M}"


def wall_of(utc_s: np.ndarray, zone: str) -> np.ndarray:
    local = pd.DatetimeIndex(utc_s.astype("datetime64[s]"), tz="UTC").tz_convert(zone_named(zone))
    return local.tz_localize(None).to_numpy().astype(np.int64)


def both_passes(wall_s: np.ndarray, zone: str) -> tuple[np.ndarray, np.ndarray]:
    """The earlier and the later instant at which the clock read so. They differ only in a repeated hour."""
    index = pd.DatetimeIndex(wall_s.astype("datetime64[s]"))
    one, other = (
        index.tz_localize(zone_named(zone), ambiguous=np.full(len(index), summer), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy()
        .astype(np.int64)
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def first_instants(wall_s: np.ndarray, zone: str) -> Instants:
    earlier_s, later_s = both_passes(wall_s, zone)
    return Instants(earlier_s, earlier_s != later_s)


def instants_of(wall_s: np.ndarray, values: np.ndarray, zone: str, are_ends: bool = False) -> Instants:
    """One series' stamps, in the order of the file. ``values`` tell a second pass from a duplicate row."""
    plain = _instants(wall_s, values, zone)
    if not are_ends:
        return plain
    # The interval that ends as the clocks change may be labelled by the old clock or the new.
    before = _instants(wall_s - 1, values, zone)
    by_old_clock = Instants(np.where(before.utc_s == NEVER, NEVER, before.utc_s + 1), before.is_unsure)
    if np.array_equal(plain.utc_s, by_old_clock.utc_s):
        return plain

    def merit(found: Instants) -> int:
        """Intervals placed, less those that two values would share."""
        placed = pd.DataFrame({"time": found.utc_s, "value": values})[found.utc_s != NEVER]
        return 2 * placed["time"].nunique() - len(placed.drop_duplicates())

    return max(plain, by_old_clock, key=merit)


def _instants(wall_s: np.ndarray, values: np.ndarray, zone: str) -> Instants:
    utc_s, later_s = both_passes(wall_s, zone)
    is_repeated = utc_s != later_s
    is_unsure = np.zeros(len(wall_s), bool)
    if not is_repeated.any():
        return Instants(utc_s, is_unsure)
    steps = np.sign(np.diff(wall_s)[~(is_repeated[1:] & is_repeated[:-1])])
    is_ordered = abs(steps.sum()) >= 0.7 * np.count_nonzero(steps)
    nights = defaultdict(list)
    for row in np.flatnonzero(is_repeated)[:: -1 if steps.sum() < 0 else 1].tolist():
        nights[wall_s[row] // DAY_S].append(row)
    for rows in nights.values():
        second = _second_pass(rows, wall_s, values, is_ordered)
        utc_s[second] = later_s[second]
        is_all_alike = len({(wall_s[row], str(values[row])) for row in rows}) == len(set(wall_s[rows]))
        is_unsure[rows] = not second or not (is_ordered or is_all_alike)
    return Instants(utc_s, is_unsure)


def _second_pass(rows: list[int], wall_s: np.ndarray, values: np.ndarray, is_ordered: bool) -> list[int]:
    """Which of one night's rows, given oldest first, come after the clock went back."""
    rows_at = defaultdict(list)
    for row in rows:
        rows_at[wall_s[row]].append(row)
    went_back = np.flatnonzero(np.diff(wall_s[rows]) < 0)
    after_change = set(rows[went_back[0] + 1 :]) if is_ordered and went_back.size else set()
    second = []
    for first, *others in rows_at.values():
        if others:
            second += [row for row in others if str(values[row]) != str(values[first])] or others[-1:]
        elif first in after_change:
            second.append(first)
    return second
