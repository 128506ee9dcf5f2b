"""Numbers, counts and dates as a report writes them."""

import math

import numpy as np

from wattshed.reporting.page import NO_VALUE, NumberText

#: A share this close to 1 is the whole, apart from floating-point noise.
_SHARE_TOLERANCE = 1e-6


def number(value: float, places: int = 2) -> NumberText:
    """A number with thousands separators, or a dash if it is not known."""
    return NumberText(f"{value:,.{places}f}" if math.isfinite(value) else NO_VALUE)


def percent(share: float) -> NumberText:
    """A share as a percentage. One just short of the whole is never rounded up to 100%.

    >>> percent(0.9999), percent(1.0)
    ('99.9%', '100.0%')
    """
    if not math.isfinite(share):
        return NumberText(NO_VALUE)
    is_just_short = 0.999 < share < 1 - _SHARE_TOLERANCE
    return NumberText("99.9%" if is_just_short else f"{share:.1%}")


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as ``1 site`` or ``1,200 sites``."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def shortened(name: str, max_length: int = 20) -> str:
    """A name short enough for a plot's label. Its end is kept, since ids tend to differ there."""
    return name if len(name) <= max_length else "…" + name[1 - max_length :]


def date_range(dates: np.ndarray) -> str:
    """The first and the last of some dates, such as ``1 July 2012 to 30 June 2013``."""
    first, last = (f"{date.day} {date:%B %Y}" for date in (dates.min().item(), dates.max().item()))
    return first if first == last else f"{first} to {last}"
