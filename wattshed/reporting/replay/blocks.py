"""The parts of the page, and how its figures are spelt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from wattshed.reporting.svg import Chart


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    #: The columns that hold words; the others are aligned as numbers.
    text_columns: Sequence[int] = (0,)
    #: For each row, the section that its first cell leads to, if any.
    anchors: Sequence[str] = ()


@dataclass
class Section:
    title: str
    anchor: str
    #: Paragraphs, tables and grids of charts.
    blocks: list[str | Table | list[Chart]] = field(default_factory=list)
    is_home: bool = False


def number(value: float, places: int = 2) -> str:
    return f"{value:,.{places}f}" if math.isfinite(value) else "–"


def percent(share: float) -> str:
    """Only the whole is 100%."""
    return "99.9%" if 0.999 < share < 1 - 1e-6 else f"{share:.1%}" if math.isfinite(share) else "–"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def span_text(dates: np.ndarray) -> str:
    first, last = (f"{date.day} {date:%B %Y}" for date in (dates.min().item(), dates.max().item()))
    return first if first == last else f"{first} to {last}"
