"""Load profiles in the replay report: the fleet's section, and the plots of each site's mean day.

Gross load is what a site consumes, whether from the grid or from its own solar. p10 and p90 are the 10th and
90th percentiles.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from wattshed.reporting.figures import (
    AMBER,
    BLUE,
    GREEN,
    MID_HOURS,
    PINK,
    RED,
    SKY,
    Panel,
    include_zero,
    panel_figure,
    set_clock_axis,
)
from wattshed.reporting.formatting import counted, number, shortened
from wattshed.reporting.page import Report
from wattshed.studies.replay.digest import SiteDigest
from wattshed.studies.replay.profile_tables import hours_by_group
from wattshed_common.messages.profiles import EndUse
from wattshed_models.core.state import Floats
from wattshed_models.profiles.factors import factors_of
from wattshed_models.profiles.groups import GroupDays, group_days
from wattshed_models.profiles.hours import SiteHours, with_known_load

#: Each end use's label and colour.
_END_USES: dict[EndUse, tuple[str, str]] = {
    "underlying": ("Underlying load", BLUE),
    "hvac": ("Heating and cooling", RED),
    "hot_water": ("Hot water per occupant", PINK),
    "solar": ("Solar", AMBER),
}
_DAY_TYPE_COLOURS = {"weekday": BLUE, "weekend": RED}
_SEASON_COLOURS = {"summer": RED, "autumn": AMBER, "winter": BLUE, "spring": GREEN}
#: The largest groups are plotted, one in each of these colours.
_GROUP_COLOURS = (BLUE, RED, GREEN, AMBER, PINK, SKY)
_MAX_LISTED_GROUPS = 50


class MeanDayLine(NamedTuple):
    """One line of a plot over the 24 hours of a day."""

    hourly_kw: Floats
    colour: str
    label: str


def plot_mean_days(axes: Axes, *, title: str, lines: Sequence[MeanDayLine]) -> None:
    """Plot lines of mean power against the time of day."""
    for line in lines:
        axes.plot(MID_HOURS, line.hourly_kw, color=line.colour, label=line.label)
    axes.set_title(f"{title} (kW)")
    set_clock_axis(axes)
    include_zero(axes)


def plot_day_types(axes: Axes, *, title: str, days: GroupDays, rows: np.ndarray | None = None) -> None:
    """Plot the mean weekday and weekend of the chosen ``rows`` of days, with bands from p10 to p90."""
    if rows is None:
        rows = np.ones(len(days.dates), dtype=bool)
    lines = []
    for day_type, rows_of_type in days.by_day_type(rows):
        profile = days.profile(rows_of_type)
        colour = _DAY_TYPE_COLOURS[day_type]
        axes.fill_between(MID_HOURS, profile.p10, profile.p90, color=colour, alpha=0.14, linewidth=0)
        lines.append(MeanDayLine(profile.mean, colour, day_type.capitalize()))
    plot_mean_days(axes, title=title, lines=lines)


def plot_seasons(axes: Axes, *, title: str, days: GroupDays) -> None:
    """Plot the mean day of each season."""
    lines = [
        MeanDayLine(days.profile(rows).mean, _SEASON_COLOURS[season], season.capitalize())
        for season, rows in days.by_season()
    ]
    plot_mean_days(axes, title=title, lines=lines)


def plot_end_uses(axes: Axes, *, hours: SiteHours) -> None:
    """Plot the mean day of each end use that one site meters."""
    lines = []
    for use, (label, colour) in _END_USES.items():
        if days := group_days([hours], use, eligible_only=False):
            lines.append(MeanDayLine(days.profile().mean, colour, label))
    plot_mean_days(axes, title="Mean day by end use", lines=lines)


def plot_load_duration(axes: Axes, *, days: GroupDays) -> None:
    """Plot a load duration curve in which each hour of each site is one value. Sites are not summed."""
    falling_kw = np.sort(days.kwh[np.isfinite(days.kwh)])[::-1]
    # Squaring puts most of the points near the peak, where the curve is steep.
    shares = np.linspace(0, 1, 101) ** 2
    ranks = (shares * (len(falling_kw) - 1)).astype(int)
    axes.plot(100 * shares, falling_kw[ranks], color=BLUE, label="Gross load, outliers included")
    axes.set(title="Share of a site's hours above a load (kW)", xlim=(0, 100))
    axes.xaxis.set_major_formatter("{x:.0f}%")
    include_zero(axes)


def add_profiles(report: Report, digests: Sequence[SiteDigest]) -> None:
    """Add the fleet's mean days by season, end use and group, and its load and diversity factors."""
    report.section("Profiles")
    sites = [digest.hours for digest in digests if digest.hours]
    # Profiles come from eligible months, which are those at least 95% measured. If no month is eligible,
    # every measured day is used.
    eligible_only = group_days(sites, "gross") is not None
    counted_sites = sites if eligible_only else (with_known_load(sites) or sites)
    gross_days = group_days(counted_sites, "gross", eligible_only=eligible_only)
    if gross_days is None:
        report.text("No site has a measured hour of its whole load, which takes a grid channel.")
    else:
        report.text(_method_text(eligible_only) + _outlier_text(gross_days) + _hidden_solar_text(sites))
        _add_day_types_by_season(report, gross_days)

    largest_first = sorted(hours_by_group(digests).items(), key=lambda group: -len(group[1]))
    groups = dict(largest_first[:_MAX_LISTED_GROUPS])
    panels = _end_use_panels(counted_sites, eligible_only) + _group_panels(groups, eligible_only)
    if gross_days:
        panels.append(partial(plot_load_duration, days=gross_days))
    if panels:
        report.figure(panel_figure(panels, stretch_last=gross_days is not None))
    if gross_days:
        whole_fleet = [("All sites", sites)] if len(groups) > 1 else []
        _add_factors(report, [*whole_fleet, *groups.items()])


def _method_text(eligible_only: bool) -> str:
    source = (
        "months that were 95% measured" if eligible_only else "all measured days, as no month is eligible"
    )
    return (
        f"A site's gross load without the car, from {source}. Lines are means, and bands run from the "
        "10th to the 90th percentile of single sites' hours. Holidays count as weekends."
    )


def _outlier_text(days: GroupDays) -> str:
    is_outlier = np.isfinite(days.kwh) & np.isnan(days.usual_kwh)
    if not is_outlier.any():
        return ""
    share_of_hours = is_outlier.sum() / np.isfinite(days.kwh).sum()
    share_of_energy = np.abs(days.kwh[is_outlier]).sum() / np.nansum(np.abs(days.kwh))
    return (
        " Outliers, three deviations over their month and hour, are left out: "
        f"{share_of_hours:.1%} of the hours, holding {share_of_energy:.1%} of the energy."
    )


def _hidden_solar_text(sites: Sequence[SiteHours]) -> str:
    hidden_count = len(sites) - len(with_known_load(sites))
    if hidden_count == len(sites):
        return " Solar is not metered here, so load is shown net of it."
    if hidden_count:
        return f" Also left out: {counted(hidden_count, 'site')} whose load is hidden by unmetered solar."
    return ""


def _add_day_types_by_season(report: Report, days: GroupDays) -> None:
    panels = [
        partial(plot_day_types, title=season.capitalize(), days=days, rows=rows)
        for season, rows in days.by_season()
    ]
    figure = panel_figure(panels, columns=max(len(panels), 2))
    # The seasons share one scale, so that they can be compared by eye.
    limits_kw = np.array([axes.get_ylim() for axes in figure.axes])
    for axes in figure.axes:
        axes.set_ylim(limits_kw.min(), limits_kw.max())
    report.figure(figure)


def _end_use_panels(sites: Sequence[SiteHours], eligible_only: bool) -> list[Panel]:
    panels: list[Panel] = []
    for use, (label, _) in _END_USES.items():
        if days := group_days(sites, use, eligible_only=eligible_only):
            site_count = len(set(days.sites.tolist()))
            panels.append(partial(plot_seasons, title=f"{label}, {counted(site_count, 'site')}", days=days))
    return panels


def _group_panels(groups: dict[str, list[SiteHours]], eligible_only: bool) -> list[Panel]:
    """One panel that compares the largest groups, or none if there is nothing to compare."""
    if len(groups) < 2:
        return []
    lines = []
    for (name, members), colour in zip(groups.items(), _GROUP_COLOURS, strict=False):
        if days := group_days(members, "gross", eligible_only=eligible_only):
            lines.append(MeanDayLine(days.profile().mean, colour, shortened(name)))
    return [partial(plot_mean_days, title="Gross load of the largest groups", lines=lines)] if lines else []


def _add_factors(report: Report, groups: Sequence[tuple[str, Sequence[SiteHours]]]) -> None:
    rows = []
    for name, sites in groups:
        factors = factors_of(sites)
        values = factors.mean_kw, factors.peak_kw, factors.load_factor, factors.diversity_factor
        rows.append([name, number(factors.sites, places=0), *map(number, values)])
    report.table(["Group", "Sites", "Mean kW per site", "Peak kW per site", "Load factor", "Diversity"], rows)
    report.text(
        "The factors are of hourly gross load with the car, over the hours in which four sites in five "
        "were measured. Diversity is the group's peak over the sum of its sites' own peaks."
    )
