"""Readings whose stamps or channel names are wild, as from a monitor whose clock or firmware is at fault."""

from collections.abc import Callable, Iterable

from wattshed_common.messages.readings import Reading
from wattshed_models.core.local_time import DAY_S

SITE = "wild"
#: Midnight in Sydney on 3 July 2024, which is the present, and on 1 January 2000.
NOW_S = 1_719_928_800
YEAR_2000_S = 946_645_200
RECORD_READINGS = 500
_STEP_S = 60
_CHANNELS = ("grid", *(f"circuit_{number}" for number in range(15)))


def minutes_at(starts_s: Iterable[int]) -> list[Reading]:
    """A one-minute reading of 16 channels at each time."""
    kwh = (0.05, *(0.001,) * (len(_CHANNELS) - 1))
    return [Reading(SITE, start_s, _STEP_S, _CHANNELS, kwh, follows_s=0) for start_s in starts_s]


def _run(start_s: int, count: int) -> range:
    return range(start_s, start_s + count * _STEP_S, _STEP_S)


def _jumps(jump_s: int) -> list[Reading]:
    """Two days of readings, and then a record in which each reading jumps ahead, up to the present."""
    first_s = NOW_S - RECORD_READINGS * jump_s
    return minutes_at([*_run(first_s - 2 * DAY_S, 2880), *range(first_s, NOW_S, jump_s)])


def _alternating() -> list[Reading]:
    pairs = zip(_run(YEAR_2000_S, RECORD_READINGS // 2), _run(NOW_S, RECORD_READINGS // 2), strict=True)
    return minutes_at(start_s for pair in pairs for start_s in pair)


def new_names(start_s: int, step_s: int, count: int = 2000) -> list[Reading]:
    """Readings that each have the grid and a channel that has not been seen before."""
    return [
        Reading(SITE, start_s + number * step_s, step_s, ("grid", f"c{number}"), (0.0001, 0.0), follows_s=0)
        for number in range(count)
    ]


#: The service's clock is a day after ``NOW_S`` in each of these.
CASES: dict[str, Callable[[], list[Reading]]] = {
    "First stamp from 2000": lambda: minutes_at([YEAR_2000_S, *_run(NOW_S, 10)]),
    "First stamp a year early": lambda: minutes_at([NOW_S - 365 * DAY_S, *_run(NOW_S, 10)]),
    "Four days, then a jump of a year": lambda: minutes_at([*_run(NOW_S - 365 * DAY_S, 5760), NOW_S]),
    "2000 and the present in turn": _alternating,
    "500 jumps of 17 days": lambda: _jumps(17 * DAY_S),
    "500 jumps of 40 hours": lambda: _jumps(40 * 3600),
    "A new channel each second": lambda: new_names(NOW_S, step_s=1),
}
