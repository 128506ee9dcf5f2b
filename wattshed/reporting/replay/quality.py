"""Data quality in the replay report: how much was measured, when, and which alerts were raised."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from wattshed.reporting.figures import AMBER, RED, SKY, add_boxes, include_zero, panel_figure
from wattshed.reporting.formatting import counted, shortened
from wattshed.reporting.page import Report
from wattshed.reporting.replay.periods import PlotPeriods
from wattshed.studies.replay.digest import ACTUAL_COLUMN, QUALITY_ORDER, SiteDigest
from wattshed_common.messages.status import Alert

_UNMEASURED_COLOURS = {"estimated": SKY, "imputed": AMBER, "missing": RED}
#: A share of at least this is the whole period, apart from floating-point noise.
_FULLY_MEASURED_SHARE = 1 - 1e-6
#: The quality map colours each site and period by a grade. These measured shares divide the grades.
_GRADE_EDGES = (0.5, 0.95, _FULLY_MEASURED_SHARE)
#: The label and colour of each grade, from the worst.
_GRADES = (("Under 50%", RED), ("50 to 95%", AMBER), ("95% or more", SKY), ("All", "#dfe6ec"))
_MAX_MAPPED_SITES = 30


def plot_unmeasured_shares(axes: Axes, *, digests: Sequence[SiteDigest], max_ticks: int = 4) -> None:
    """Plot the share of each period that was estimated, imputed or missing, as stacked bars."""
    periods = PlotPeriods.covering(digests)
    seconds = _seconds_by_period(digests, periods).sum(axis=0)
    shares_percent = 100 * seconds / np.maximum(seconds.sum(axis=1, keepdims=True), 1)
    left = periods.edges[:-1]
    right = periods.edges[1:] - 0.1 * periods.length_days
    bottom = np.zeros(len(left))
    for quality, colour in _UNMEASURED_COLOURS.items():
        top = bottom + shares_percent[:, QUALITY_ORDER.index(quality)]
        add_boxes(
            axes, left=left, right=right, bottom=bottom, top=top, colour=colour, label=quality.capitalize()
        )
        bottom = top
    axes.set_title(f"Not measured (% of each {periods.name})")
    periods.set_axis(axes, max_ticks)
    include_zero(axes, min_top=1)


def plot_quality_map(axes: Axes, *, digests: Sequence[SiteDigest]) -> None:
    """Plot a row for each of the least measured sites, coloured by the share measured in each period."""
    periods = PlotPeriods.covering(digests)
    worst_first = sorted(digests, key=lambda digest: digest.quality.measured_share)[:_MAX_MAPPED_SITES]
    seconds = _seconds_by_period(worst_first, periods)
    total_s = seconds.sum(axis=2)
    grades = np.digitize(seconds[..., ACTUAL_COLUMN] / np.maximum(total_s, 1), _GRADE_EDGES)
    for grade, (label, colour) in reversed(list(enumerate(_GRADES))):
        row, period = np.nonzero((grades == grade) & (total_s > 0))
        left = periods.edges[period]
        right = periods.edges[period + 1] - 0.1 * periods.length_days
        add_boxes(axes, left=left, right=right, bottom=row - 0.4, top=row + 0.4, colour=colour, label=label)

    is_every_site = len(worst_first) == len(digests)
    title = "Each site" if is_every_site else f"The {len(worst_first)} least measured sites"
    axes.set_title(f"{title} (share of each {periods.name} measured)")
    axes.set_yticks(range(len(worst_first)), [shortened(digest.settings.site) for digest in worst_first])
    axes.set_ylim(len(worst_first) - 0.5, -0.5)
    axes.grid(visible=False)
    periods.set_axis(axes, max_ticks=12)


def _seconds_by_period(digests: Sequence[SiteDigest], periods: PlotPeriods) -> np.ndarray:
    """Seconds by site, period and quality."""
    return np.array([periods.sums(digest.quality.dates, digest.quality.seconds) for digest in digests])


def add_data_quality(report: Report, digests: Sequence[SiteDigest]) -> None:
    """Add the fleet's unmeasured time, a map of it by site and period, and the table of alerts."""
    report.section("Data quality")
    rejected = sum(digest.rejected_readings for digest in digests)
    report.text(
        "Estimated values are the meter provider's, and imputed ones are ours. Neither enters a profile or "
        f"a model. Rejected as impossible: {counted(rejected, 'reading')}."
    )
    with_readings = [digest for digest in digests if len(digest.quality.dates)]
    if any(digest.quality.has_unmeasured_time for digest in with_readings):
        shares = partial(plot_unmeasured_shares, digests=with_readings, max_ticks=12)
        report.figure(panel_figure([shares], columns=1))
    elif with_readings:
        report.text("Every interval from each site's first reading to its last was measured.")
    if len(with_readings) > 1:
        height_in = 0.9 + 0.14 * min(len(with_readings), _MAX_MAPPED_SITES)
        quality_map = partial(plot_quality_map, digests=with_readings)
        report.figure(panel_figure([quality_map], columns=1, row_height_in=height_in, left_margin_in=1.5))
    _add_alerts(report, digests)


def _add_alerts(report: Report, digests: Sequence[SiteDigest]) -> None:
    by_kind: dict[str, list[Alert]] = defaultdict(list)
    for digest in digests:
        for alert in digest.alerts:
            by_kind[alert.kind].append(alert)
    if not by_kind:
        report.text("No alerts.")
        return
    rows = []
    for alerts in sorted(by_kind.values(), key=len, reverse=True):
        example = alerts[0]
        site_count = len({alert.site for alert in alerts})
        open_count = sum(alert.cleared_s is None for alert in alerts)
        name = example.kind.replace("_", " ").capitalize()
        rows.append([name, len(alerts), site_count, open_count, f"{example.site}: {example.cause}"])
    report.table(["Alert", "Raised", "Sites", "Still open", "For example"], rows)
