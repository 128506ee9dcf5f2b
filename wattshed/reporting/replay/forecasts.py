"""Forecasts in the replay report: the fleet's accuracy over time, and each site's last forecasts.

p10, p50 and p90 are a forecast's 10th, 50th and 90th percentiles. Pinball loss is the usual score of such
percentiles, and lower is better. A ``SiteDigest`` is the summary of one site's replay.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from wattshed.reporting.figures import BLUE, GREY, Panel, include_zero, panel_figure, set_date_axis
from wattshed.reporting.page import Report
from wattshed.reporting.replay.periods import PlotPeriods
from wattshed.studies.replay.digest import SiteDigest
from wattshed.studies.replay.forecast_scores import SUM_COLUMNS, ForecastAccuracy, ForecastScores, accuracy
from wattshed_models.core.state import Floats
from wattshed_models.profiles.hours import SiteHours

#: The band from p10 to p90 should hold this share of the hours.
_AIMED_COVERAGE_PERCENT = 80


def fleet_accuracy(digests: Sequence[SiteDigest]) -> ForecastAccuracy:
    """The accuracy over every scored hour of these sites. It is NaN if there is none."""
    site_sums = (digest.scores.sums.sum(axis=0) for digest in digests if digest.scores)
    return accuracy(sum(site_sums, np.zeros(SUM_COLUMNS)))


def plot_last_forecasts(axes: Axes, *, hours: SiteHours, scores: ForecastScores, max_days: int) -> None:
    """Plot one site's last midnight forecasts against what its meter then measured."""
    quantiles_kwh = scores.sample_kwh[:, -max_days:]
    end_row = scores.sample_row + scores.sample_kwh.shape[1]
    rows = slice(end_row - quantiles_kwh.shape[1], end_row)
    dates = hours.dates[rows]
    measured_kwh = hours.grid_kwh[rows].ravel()
    p10_kwh, p50_kwh, p90_kwh = quantiles_kwh.reshape(3, -1)
    mid_hours_in_days = dates[0].astype(int) + (np.arange(len(measured_kwh)) + 0.5) / 24
    axes.fill_between(
        mid_hours_in_days, p10_kwh, p90_kwh, color=BLUE, alpha=0.14, linewidth=0, label="p10 to p90"
    )
    axes.plot(mid_hours_in_days, measured_kwh, color=GREY, linewidth=0.8, label="Measured")
    axes.plot(mid_hours_in_days, p50_kwh, color=BLUE, label="p50")
    axes.set_title("The last midnight forecasts (grid kW)")
    set_date_axis(axes, dates[0], dates[-1], max_ticks=8)
    include_zero(axes)


def plot_score(
    axes: Axes,
    *,
    title: str,
    periods: PlotPeriods,
    values: Floats,
    reference: tuple[str, float] | None = None,
) -> None:
    """Plot a score in each period. ``reference`` is the label and level of a line to compare it with."""
    if reference:
        label, level = reference
        axes.plot(periods.edges[[0, -1]], [level, level], "--", color=GREY, linewidth=1, label=label)
    axes.plot(periods.middles, values, ".-", color=BLUE, markersize=4, label=f"Each {periods.name}")
    axes.set_title(title)
    periods.set_axis(axes)
    if not reference:
        include_zero(axes)


def add_forecasts(report: Report, digests: Sequence[SiteDigest]) -> None:
    """Add the fleet's forecast accuracy, over all and period by period."""
    report.section("Forecasts")
    daily_sums = [
        (digest.hours.dates, digest.scores.sums) for digest in digests if digest.hours and digest.scores
    ]
    if not daily_sums:
        report.text("No forecast could be scored. That takes a grid channel, and readings after a midnight.")
        return
    overall = fleet_accuracy(digests)
    has_baseline = bool(np.isfinite(overall.loss_over_baseline))
    text = (
        "Hourly grid forecasts, as issued at each midnight from the first day on. The band from p10 to p90 "
        f"held {overall.coverage:.1%} of the hours, and should hold {_AIMED_COVERAGE_PERCENT}%. "
        f"Mean pinball loss was {overall.pinball_loss_kwh:.3f} kWh."
    )
    if has_baseline:
        text += (
            f" Where a site had two weeks of history, that is {overall.loss_over_baseline:.2f} times the "
            "loss of a plain baseline: the percentiles of the same hour over the last 28 days."
        )
    report.text(f"{text} Measured temperatures stood in for any weather forecast.")

    periods = PlotPeriods.covering(digests)
    by_period = accuracy(np.sum([periods.sums(dates, sums) for dates, sums in daily_sums], axis=0))
    score = partial(plot_score, periods=periods)
    panels: list[Panel] = [partial(score, title="Pinball loss (kWh)", values=by_period.pinball_loss_kwh)]
    if has_baseline:
        title = "Loss over the baseline's (lower is better)"
        panels.append(
            partial(score, title=title, values=by_period.loss_over_baseline, reference=("Baseline", 1))
        )
    aim = ("Aim", _AIMED_COVERAGE_PERCENT)
    panels.append(
        partial(score, title="Hours within p10 to p90 (%)", values=100 * by_period.coverage, reference=aim)
    )
    report.figure(panel_figure(panels))
