"""Build a report from headings, text, tables and plots. Whatever it is given stays text."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

#: Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#555555")
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "grid.color": "#e6e6e6",
    "font.size": 9,
    "legend.frameon": False,
    # A site's name may hold dollar signs.
    "text.parse_math": False,
}
_TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader("wattshed.reporting"), autoescape=True)


def new_figure(rows: int = 1, columns: int = 1, height_in: float = 3.0, **shared: Any) -> tuple[Figure, Any]:
    """A page-wide figure and its axes, as from ``Figure.subplots``."""
    matplotlib.rcParams.update(_STYLE)
    figure = Figure(figsize=(10, height_in), layout="constrained")
    return figure, figure.subplots(rows, columns, **shared)


def _cell(value: object) -> tuple[str, bool]:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–", True
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.2f}", True
    return (f"{value:,}", True) if type(value) is int else (str(value), False)


class Report:
    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._subtitle = subtitle
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str, level: int = 2) -> None:
        self._blocks.append({"kind": "heading", "text": text, "level": level})

    def text(self, text: str) -> None:
        self._blocks.append({"kind": "text", "text": text})

    def table(self, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
        cells = [[_cell(value) for value in row] for row in rows]
        numeric = [all(row[column][1] for row in cells) for column in range(len(header))]
        self._blocks.append(
            {"kind": "table", "header": list(zip(header, numeric, strict=True)), "rows": cells}
        )

    def figure(self, figure: Figure, caption: str) -> None:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
        self._blocks.append(
            {"kind": "figure", "png": base64.b64encode(image.getvalue()).decode(), "text": caption}
        )

    def html(self) -> str:
        template = _TEMPLATES.get_template("report.html")
        return template.render(title=self._title, subtitle=self._subtitle, blocks=self._blocks)

    def write(self, path: Path) -> None:
        path.write_text(self.html(), encoding="utf-8")
