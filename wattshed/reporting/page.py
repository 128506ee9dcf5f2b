"""Build a report: one HTML file, with no scripts, of headings, text, tables and figures.

All text is escaped, so a site's name cannot become markup.
"""

import base64
import io
import math
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

_TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader("wattshed.reporting"), autoescape=True)
_DOTS_PER_INCH = 120
_PALETTE_COLOURS = 64
#: What a table shows for a number that is not known.
NO_VALUE = "–"


class NumberText(str):
    """A number that is already formatted. A table aligns it as a number."""


class Link(NamedTuple):
    """Text that leads to the heading with this anchor."""

    text: str
    anchor: str


class Picture(NamedTuple):
    """A figure once it is drawn, which takes far less memory than the figure itself."""

    png_base64: str
    #: The titles and legends, for screen readers and for searching the page.
    description: str


class _Cell(NamedTuple):
    text: str
    is_number: bool
    anchor: str = ""


def picture_of(figure: Figure) -> Picture:
    """Draw a figure as a PNG with a small palette, which suits plots and keeps the page small."""
    figure.set_dpi(_DOTS_PER_INCH)
    # A figure that is drawn again keeps its canvas, which remembers the sizes of its labels.
    canvas = figure.canvas if isinstance(figure.canvas, FigureCanvasAgg) else FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes. The page's tables still spell it out.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba())).convert("RGB")
    png = io.BytesIO()
    image.quantize(_PALETTE_COLOURS, method=Image.Quantize.MAXCOVERAGE).save(png, format="png")
    description = "; ".join(filter(None, map(_describe_axes, figure.axes)))
    return Picture(base64.b64encode(png.getvalue()).decode(), description)


def _describe_axes(axes: Axes) -> str:
    _, labels = axes.get_legend_handles_labels()
    return ": ".join(filter(None, [axes.get_title(loc="left"), ", ".join(labels)]))


def _cell(value: object) -> _Cell:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return _Cell(NO_VALUE, is_number=True)
    if isinstance(value, float):
        return _Cell(f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.2f}", is_number=True)
    if type(value) is int:
        return _Cell(f"{value:,}", is_number=True)
    if isinstance(value, Link):
        return _Cell(value.text, is_number=False, anchor=value.anchor)
    return _Cell(str(value), is_number=isinstance(value, NumberText))


class Report:
    """A page that is built from the top down: each method adds one block."""

    def __init__(self, title: str, subtitle: str = "", *, footer: str = "") -> None:
        self._title = title
        self._subtitle = subtitle
        self._footer = footer
        self._menu: list[Link] = []
        self._blocks: list[dict[str, Any]] = []

    def section(self, title: str) -> None:
        """Add a main heading, which the menu at the top of the page lists."""
        anchor = f"section-{len(self._menu)}"
        self._menu.append(Link(title, anchor))
        self.heading(title, anchor=anchor)

    def heading(self, text: str, *, level: int = 2, anchor: str = "") -> None:
        """Add a heading that the menu does not list. A ``Link`` can lead to its ``anchor``."""
        self._blocks.append({"kind": "heading", "text": text, "level": level, "anchor": anchor})

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self._blocks.append({"kind": "text", "text": text})

    def headline(self, numbers_by_label: dict[str, str]) -> None:
        """Add a row of numbers in large type."""
        self._blocks.append({"kind": "headline", "numbers": numbers_by_label})

    def table(self, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
        """Add a table. Numbers are rounded and aligned to the right; None and NaN are shown as a dash."""
        cells = [[_cell(value) for value in row] for row in rows]
        header_cells = [
            _Cell(name, is_number=all(row[column].is_number for row in cells))
            for column, name in enumerate(header)
        ]
        self._blocks.append({"kind": "table", "header": header_cells, "rows": cells})

    def figure(self, figure: Figure | Picture, caption: str = "") -> None:
        """Add a figure, drawing it now unless it is drawn already."""
        picture = figure if isinstance(figure, Picture) else picture_of(figure)
        self._blocks.append({"kind": "figure", "picture": picture, "text": caption})

    def html(self) -> str:
        return _TEMPLATES.get_template("report.html").render(
            title=self._title,
            subtitle=self._subtitle,
            menu=self._menu,
            blocks=self._blocks,
            footer=self._footer,
        )

    def write(self, path: Path) -> None:
        path.write_text(self.html(), encoding="utf-8")
