"""The report that ``replay`` writes. Its charts are inline SVG, to cost little beside the engine."""

from collections.abc import Sequence
from pathlib import Path

import jinja2
import numpy as np

from wattshed.reporting.replay.blocks import counted, span_text
from wattshed.reporting.replay.fleet_sections import fleet_sections, headline
from wattshed.reporting.replay.site_sections import home_sections
from wattshed.studies.replay.digest import SiteDigest

_TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader("wattshed.reporting"), autoescape=True)


def write_replay_report(digests: Sequence[SiteDigest], path: Path) -> None:
    dates = np.concatenate([digest.quality.dates for digest in digests])
    subtitle = counted(len(digests), "site") + (f", {span_text(dates)}" if len(dates) else "")
    html = _TEMPLATES.get_template("replay.html").render(
        subtitle=subtitle,
        headline=headline(digests),
        sections=[*fleet_sections(digests), *home_sections(digests)],
    )
    path.write_text(html, encoding="utf-8")
