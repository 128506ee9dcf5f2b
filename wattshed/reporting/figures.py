"""The style and layout of every report's plots, which are all drawn with matplotlib.

A plotting function draws on the axes that it is given, so it works on a report's figure or on any other.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from numpy.typing import ArrayLike

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE = "#0072b2"
RED = "#d55e00"
GREEN = "#009e73"
AMBER = "#e69f00"
PINK = "#cc79a7"
SKY = "#56b4e9"
GREY = "#555555"
COLOURS = (BLUE, RED, GREEN, AMBER, PINK, SKY, GREY)

#: The middle of each hour of the day, which is where an hourly mean is plotted.
MID_HOURS = np.arange(24) + 0.5

#: Draws one panel of a figure on the axes that it is given.
Panel = Callable[[Axes], None]

_PAGE_WIDTH_IN = 10
# The room around each panel of a ``panel_figure``: tick labels to the left, the title above, and tick labels
# and the legend below.
_PANEL_LEFT_IN = 0.45
_PANEL_RIGHT_IN = 0.15
_PANEL_TOP_IN = 0.3
_PANEL_BOTTOM_IN = 0.55
_TICK_LABELS_HEIGHT_IN = 0.2
#: A date axis of more days than this is marked by the month.
_MAX_DAYS_MARKED_BY_DAY = 100
#: A y axis that would span less than this has only zeros on it, and is given a span of 1.
_MIN_AXIS_SPAN = 1e-4

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    # With a fixed height for titles, matplotlib need not measure every label to place them.
    "axes.titley": 1.0,
    "grid.color": "#e6e6e6",
    "font.size": 9,
    "legend.frameon": False,
    # A site's name may hold dollar signs.
    "text.parse_math": False,
}


def new_figure(
    *, rows: int = 1, columns: int = 1, height_in: float = 3.0, **subplot_options: Any
) -> tuple[Figure, Any]:
    """A page-wide figure whose margins fit its labels, and its axes as ``Figure.subplots`` gives them."""
    matplotlib.rcParams.update(_STYLE)
    figure = Figure(figsize=(_PAGE_WIDTH_IN, height_in), layout="constrained")
    return figure, figure.subplots(rows, columns, **subplot_options)


class PanelGrid:
    """A page-wide figure of small plots, each with its legend below it, that can be filled many times.

    ``replay`` draws a figure for each site, so this is built for speed. The margins are fixed, because
    fitting them to the labels means drawing twice. The axes are kept from one filling to the next, because
    making them and their ticks costs about as much as drawing. With ``stretch_last`` the last panel fills its
    row.
    """

    def __init__(
        self,
        panel_count: int,
        *,
        columns: int = 3,
        row_height_in: float = 2.1,
        left_margin_in: float = _PANEL_LEFT_IN,
        stretch_last: bool = False,
    ) -> None:
        matplotlib.rcParams.update(_STYLE)
        rows = math.ceil(panel_count / columns)
        page_height_in = rows * row_height_in
        column_width_in = _PAGE_WIDTH_IN / columns
        self._figure = Figure(figsize=(_PAGE_WIDTH_IN, page_height_in))
        self._axes_height_in = row_height_in - _PANEL_TOP_IN - _PANEL_BOTTOM_IN
        for index in range(panel_count):
            row, column = divmod(index, columns)
            is_stretched = stretch_last and index == panel_count - 1
            columns_spanned = columns - column if is_stretched else 1
            # The axes' place, as fractions of the figure.
            left = (column * column_width_in + left_margin_in) / _PAGE_WIDTH_IN
            width = (columns_spanned * column_width_in - left_margin_in - _PANEL_RIGHT_IN) / _PAGE_WIDTH_IN
            bottom = ((rows - 1 - row) * row_height_in + _PANEL_BOTTOM_IN) / page_height_in
            height = self._axes_height_in / page_height_in
            axes = self._figure.add_axes((left, bottom, width, height))
            # Tick marks add nothing to the grid lines, and take time to draw.
            axes.tick_params(labelsize=8, bottom=False, left=False, length=0)
            # The axis labels are empty, because a panel's unit is in its title. Giving them a fixed position
            # stops matplotlib from measuring the tick labels in order to place them.
            axes.xaxis.set_label_coords(0.5, 0)
            axes.yaxis.set_label_coords(0, 0.5)

    def fill(self, panels: Sequence[Panel]) -> Figure:
        """Draw the panels in place of any earlier ones, and return the figure."""
        for axes, draw in zip(self._figure.axes, panels, strict=True):
            _clear_plot(axes)
            draw(axes)
            _add_legend_below(axes, axes_height_in=self._axes_height_in)
        return self._figure


def panel_figure(panels: Sequence[Panel], **layout: Any) -> Figure:
    """A new figure of these panels. ``layout`` is the keywords of ``PanelGrid``."""
    return PanelGrid(len(panels), **layout).fill(panels)


def _clear_plot(axes: Axes) -> None:
    """Remove what was plotted and reset the scales. Unlike ``Axes.clear``, this keeps the tick objects."""
    for artist in (*axes.lines, *axes.collections):
        artist.remove()
    if legend := axes.get_legend():
        legend.remove()
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(nbins=5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(ScalarFormatter())
    axes.relim()
    axes.set_autoscale_on(True)


def _add_legend_below(axes: Axes, axes_height_in: float) -> None:
    _, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    # About this many characters of legend fit under a panel that is a third of the page wide.
    fits_one_line = len("".join(labels)) <= 30 or axes.get_position().width > 0.5
    axes.legend(
        loc="upper left",
        bbox_to_anchor=(0, -_TICK_LABELS_HEIGHT_IN / axes_height_in),
        ncols=len(labels) if fits_one_line else max(2, math.ceil(len(labels) / 2)),
        fontsize=8,
        borderaxespad=0,
        borderpad=0.2,
        labelspacing=0.2,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=0.8,
    )


def set_hour_axis(axes: Axes, *, label: str = "", tick_every_h: int = 6) -> None:
    """Make the x axis the 24 hours of a day."""
    axes.set(xlim=(0, 24), xticks=range(0, 25, tick_every_h), xlabel=label)


def set_clock_axis(axes: Axes) -> None:
    """Make the x axis the 24 hours of a day, marked as times so that it needs no label."""
    hours = range(0, 24, 6)
    axes.set_xticks(hours, [f"{hour:02}:00" for hour in hours])
    axes.set_xlim(0, 24)


def set_date_axis(axes: Axes, first: np.datetime64, last: np.datetime64, *, max_ticks: int) -> None:
    """Make the x axis run from the start of ``first`` to the end of ``last``, in days since 1970."""
    dates = np.arange(first, last + 1)
    label_format = "{0.day} {0:%b}"
    if len(dates) > _MAX_DAYS_MARKED_BY_DAY:
        # Keep only the first day of each month.
        dates = dates[dates == dates.astype("datetime64[M]")]
        label_format = "{0:%b %Y}"
    ticks = dates[:: math.ceil(len(dates) / max_ticks)]
    axes.set_xticks(ticks.astype(int), [label_format.format(date.item()) for date in ticks])
    axes.set_xlim(int(first.astype(int)), int(last.astype(int)) + 1)


def include_zero(axes: Axes, *, min_top: float = 0.0) -> None:
    """Set the y axis to include zero, ``min_top`` and all that has been plotted."""
    plotted = [value for value in axes.dataLim.intervaly.tolist() if math.isfinite(value)]
    bottom = min([0.0, *plotted])
    top = max([min_top, *plotted])
    if math.isclose(top, bottom, abs_tol=_MIN_AXIS_SPAN):
        top = bottom + 1
    axes.set_ylim(1.05 * bottom, 1.05 * top)


def add_boxes(
    axes: Axes,
    *,
    left: ArrayLike,
    right: ArrayLike,
    bottom: ArrayLike,
    top: ArrayLike,
    colour: str,
    label: str = "",
) -> None:
    """Draw filled rectangles as one collection, which is far quicker than ``Axes.bar`` for hundreds.

    Rectangles of no height are left out, and so is the legend's entry if that leaves none.
    """
    x0, x1, y0, y1 = np.broadcast_arrays(left, right, bottom, top)
    corners = np.column_stack([x0, y0, x1, y0, x1, y1, x0, y1]).reshape(-1, 4, 2)[y1 > y0]
    if len(corners):
        # The outline keeps a box visible even where it is narrower than a pixel.
        axes.add_collection(PolyCollection(list(corners), color=colour, linewidths=0.3, label=label))
