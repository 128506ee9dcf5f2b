"""Small charts as inline SVG: about a millisecond each, for pages that hold hundreds."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

#: Okabe and Ito's palette, as in the other reports.
BLUE, RED, GREEN, AMBER, PINK, SKY, GREY = (
    "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#555555",
)  # fmt: skip
#: The page is twelve columns wide.
_COLUMN_PX = 90
_RIGHT_PX, _TOP_PX, _BOTTOM_PX = 16, 8, 22


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]


HOUR_AXIS = Axis(0, 24, [(hour, f"{hour:02}:00") for hour in range(0, 24, 6)])


def value_axis(*values: ArrayLike, from_zero: bool = True, suffix: str = "", most_ticks: int = 5) -> Axis:
    """Round ticks that take in all the finite values."""
    flat = np.concatenate([np.ravel(each) for each in (*values, [0.0] if from_zero else [])])
    flat = flat[np.isfinite(flat)]
    low, high = (float(flat.min()), float(flat.max())) if len(flat) else (0.0, 1.0)
    if high - low < 1e-4:
        high = low + 1
    power = 10 ** math.floor(math.log10((high - low) / most_ticks))
    step = next(size * power for size in (1, 2, 5, 10) if (high - low) / (size * power) <= most_ticks)
    ticks = [
        step * count for count in range(math.floor(low / step + 0.02), math.ceil(high / step - 1e-6) + 1)
    ]
    return Axis(min(ticks[0], low), ticks[-1], [(tick, f"{tick:,.8g}{suffix}") for tick in ticks])


def date_axis(first: np.datetime64, last: np.datetime64, most_ticks: int = 8) -> Axis:
    """Days since 1970, from the start of ``first`` to the end of ``last``."""
    dates, label = np.arange(first, last + 1), "{0.day} {0:%b}"
    if len(dates) > 100:
        dates, label = dates[dates == dates.astype("datetime64[M]")], "{0:%b %Y}"
    shown = dates[:: math.ceil(len(dates) / most_ticks)]
    ticks = [(int(date.astype(int)), label.format(date.item())) for date in shown]
    return Axis(int(first.astype(int)), int(last.astype(int)) + 1, ticks)


class Chart:
    """Marks are drawn in the order added, and NaN leaves a gap. Titles and labels stay text."""

    def __init__(
        self, title: str, unit: str, x: Axis, y: Axis, columns: int = 4, height_px: int = 170
    ) -> None:
        self.title, self.unit, self.columns = title, unit, columns
        #: Label, colour and kind of mark.
        self.legend: list[tuple[str, str, str]] = []
        self._x, self._y, self._marks = x, y, list[str]()
        self._width_px, self._height_px = columns * _COLUMN_PX, height_px
        self._left_px = max(30, 6 + 8 * max((len(label) for _, label in y.ticks), default=0))

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "", kind: str = "line") -> None:
        """``kind`` is ``line``, ``thin``, ``faint`` or ``dashed``."""
        # The empty last step makes a dot of a point that stands alone.
        self._add("".join(f"M{' '.join(run)}h0" for run in self._runs(x, y)), colour, label, kind)

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, label: str = "") -> None:
        runs = zip(self._runs(x, low), self._runs(x, high), strict=True)
        self._add("".join(f"M{' '.join(under + over[::-1])}z" for under, over in runs), colour, label, "band")

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "") -> None:
        self._add("".join(f"M{at}h0" for run in self._runs(x, y) for at in run), colour, label, "dots")

    def boxes(
        self, left: ArrayLike, right: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, label: str = ""
    ) -> None:
        sides = np.column_stack(np.broadcast_arrays(*self._placed(left, low), *self._placed(right, high)))
        sides = sides[np.isfinite(sides).all(axis=1) & (sides[:, 1] != sides[:, 3])]
        path = "".join(
            f"M{x0:.1f},{y0:.1f}H{max(x1, x0 + 1):.1f}V{y1:.1f}H{x0:.1f}z"
            for x0, y0, x1, y1 in sides.tolist()
        )
        self._add(path, colour, label, "boxes")

    def stack(self, left: ArrayLike, right: ArrayLike, layers: Iterable[tuple[ArrayLike, str, str]]) -> None:
        """Boxes on top of each other, from heights, a colour and a label for each layer."""
        low = np.zeros(np.shape(left))
        for heights, colour, label in layers:
            high = low + np.nan_to_num(np.asarray(heights, dtype=float))
            self.boxes(left, right, low, high, colour, label)
            low = high

    def svg(self) -> Markup:
        left, right, bottom = self._left_px, self._width_px - _RIGHT_PX, self._height_px - _BOTTOM_PX
        parts = []
        for value, label in self._y.ticks:
            y = self._placed(0, value)[1]
            parts.append(f'<path class="grid" d="M{left},{y:.1f}H{right}"/>')
            parts.append(f'<text class="y" x="{left - 5}" y="{y + 3.5:.1f}">{escape(label)}</text>')
        for value, label in self._x.ticks:
            x = self._placed(value, 0)[0]
            middle = min(max(x, 3 * len(label)), self._width_px - 3 * len(label))
            parts.append(f'<path class="tick" d="M{x:.1f},{bottom}v4"/>')
            parts.append(f'<text x="{middle:.1f}" y="{bottom + 16}">{escape(label)}</text>')
        size = f"0 0 {self._width_px} {self._height_px}"
        body = "".join(parts + self._marks)
        return Markup(f'<svg viewBox="{size}" role="img" aria-label="{escape(self.title)}">{body}</svg>')

    def _placed(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        across = (np.asarray(x, dtype=float) - self._x.low) / (self._x.high - self._x.low)
        down = (self._y.high - np.asarray(y, dtype=float)) / (self._y.high - self._y.low)
        return (
            self._left_px + across * (self._width_px - self._left_px - _RIGHT_PX),
            _TOP_PX + down * (self._height_px - _TOP_PX - _BOTTOM_PX),
        )

    def _runs(self, x: ArrayLike, y: ArrayLike) -> list[list[str]]:
        runs: list[list[str]] = [[]]
        for across, down in zip(*(values.tolist() for values in self._placed(x, y)), strict=True):
            if math.isfinite(across + down):
                runs[-1].append(f"{across:.1f},{down:.1f}")
            elif runs[-1]:
                runs.append([])
        return [run for run in runs if run]

    def _add(self, path: str, colour: str, label: str, kind: str) -> None:
        if path:
            self._marks.append(f'<path class="{kind}" color="{colour}" d="{path}"/>')
            if label:
                self.legend.append((label, colour, kind))
