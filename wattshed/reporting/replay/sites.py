"""The last part of the replay report: a table of the sites, then a description and a figure of each."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache, partial

import numpy as np
from matplotlib.axes import Axes

from wattshed.reporting.figures import (
    AMBER,
    BLUE,
    Panel,
    PanelGrid,
    include_zero,
    set_date_axis,
)
from wattshed.reporting.formatting import counted, date_range, number, percent
from wattshed.reporting.page import Link, Picture, Report, picture_of
from wattshed.reporting.replay.charging import plot_sessions
from wattshed.reporting.replay.forecasts import fleet_accuracy, plot_last_forecasts
from wattshed.reporting.replay.profiles import plot_day_types, plot_end_uses, plot_seasons
from wattshed.reporting.replay.quality import plot_unmeasured_shares
from wattshed.reporting.replay.weather import daily_load_and_temperature, plot_site_response
from wattshed.studies.replay.digest import SiteDigest
from wattshed_common.messages.profiles import EndUse
from wattshed_models.profiles.factors import factors_of
from wattshed_models.profiles.groups import group_days
from wattshed_models.profiles.hours import SiteHours

# These two limits keep the page to a few megabytes, however large the fleet.
MAX_PLOTTED_SITES = 60
MAX_LISTED_SITES = 1000

_PANELS_ACROSS = 3
#: The label and colour of each line of the day-by-day plot. Load is last, so that it is drawn on top.
_DAILY_LINES: dict[EndUse, tuple[str, str]] = {
    "solar": ("Solar", AMBER),
    "gross": ("Load without the car", BLUE),
}
_MIN_DAILY_POINTS = 3
_HEATER_NAMES = {"heat_pump": "heat pump", "element": "element", "solar_boost": "solar with booster"}
_RATE_NAMES = {
    "day": "day rate",
    "night": "night rate",
    "night_and_afternoon": "night rate with afternoon boost",
}


def add_sites(
    report: Report, digests: Sequence[SiteDigest], already_drawn: Mapping[SiteDigest, Picture | None]
) -> None:
    """Add the table of sites, and a subsection for each site that is plotted."""
    report.section("Sites")
    if len(digests) > MAX_PLOTTED_SITES:
        digests = sorted(digests, key=lambda digest: (-len(digest.alerts), digest.quality.measured_share))
        report.text(
            f"Those with the most alerts come first. The first {MAX_PLOTTED_SITES} are plotted, and "
            f"{min(len(digests), MAX_LISTED_SITES):,} are listed; site_summary.csv has them all."
        )
    anchors = {digest: f"site-{index}" for index, digest in enumerate(digests[:MAX_PLOTTED_SITES])}
    rows = [_table_row(digest, anchors.get(digest, "")) for digest in digests[:MAX_LISTED_SITES]]
    report.table(list(rows[0]), [row.values() for row in rows])

    for digest, anchor in anchors.items():
        settings = digest.settings
        title = f"{settings.site}: {settings.name}" if settings.name else settings.site
        report.heading(title, level=3, anchor=anchor)
        report.text(_description(digest))
        picture = already_drawn[digest] if digest in already_drawn else site_picture(digest)
        if picture:
            report.figure(picture)


def _table_row(digest: SiteDigest, anchor: str) -> dict[str, object]:
    factors = factors_of([digest.hours] if digest.hours else [])
    fit = digest.weather_fit
    forecast = fleet_accuracy([digest])
    return {
        "Site": Link(digest.settings.site, anchor),
        "Group": digest.settings.group,
        "Measured": percent(digest.quality.measured_share),
        "kWh a day": number(24 * factors.mean_kw, places=1),
        "Peak kW": number(factors.peak_kw, places=1),
        "Load factor": number(factors.load_factor),
        "Heating, kWh/°C": number(fit.heating_kwh_per_c_day if fit else math.nan),
        "Cooling, kWh/°C": number(fit.cooling_kwh_per_c_day if fit else math.nan),
        "EV sessions": len(digest.ev_sessions),
        "Forecast loss over baseline": number(forecast.loss_over_baseline),
        "In p10–p90": percent(forecast.coverage),
        "Alerts": len(digest.alerts),
    }


def _description(digest: SiteDigest) -> str:
    """A few short sentences on what was found at one site."""
    facts = []
    fit, summary = digest.weather_fit, digest.summary
    if len(digest.quality.dates):
        facts.append(f"{date_range(digest.quality.dates)}, {percent(digest.quality.measured_share)} measured")
    if digest.hours is None or "gross" not in digest.hours.kwh:
        facts.append("No hour of its whole load is known")
    elif digest.hours.has_unmetered_solar:
        facts.append("Its load is shown net of solar that is not metered")
        # Unmetered solar lowers the load on sunny days, just as mild weather does. The fitted heating and
        # cooling temperatures would therefore mislead.
        fit = None
    if fit and fit.heating_below_c is not None:
        facts.append(f"Heats below {fit.heating_below_c:.0f} °C")
    if fit and fit.cooling_above_c is not None:
        facts.append(f"Cools above {fit.cooling_above_c:.0f} °C")
    if summary and (summary.hot_water_type or summary.hot_water_tariff):
        names = _HEATER_NAMES.get(summary.hot_water_type), _RATE_NAMES.get(summary.hot_water_tariff)
        facts.append(f"Hot water: {', '.join(filter(None, names))}")
    if sessions := digest.ev_sessions:
        kwh = sum(session.energy_kwh for session in sessions)
        median_kw = np.median([session.power_kw for session in sessions])
        facts.append(
            f"{counted(len(sessions), 'EV session')}, {kwh:,.0f} kWh, typically at {median_kw:.1f} kW"
        )
    if alert_counts := Counter(alert.kind.replace("_", " ") for alert in digest.alerts):
        facts.append(
            "Alerts: " + ", ".join(f"{kind} ({count})" for kind, count in alert_counts.most_common())
        )
    return ". ".join(facts) + "."


def site_picture(digest: SiteDigest) -> Picture | None:
    """Draw one site's figure, with a panel for each thing that is known of it. None if nothing is."""
    hours = digest.hours
    panels: list[Panel] = []
    if hours and (days := group_days([hours], "gross", eligible_only=False)):
        panels.append(partial(plot_day_types, title="Mean day, p10 to p90", days=days))
        panels.append(partial(plot_seasons, title="Mean day by season", days=days))
    if len(daily_load_and_temperature(digest).dates):
        panels.append(partial(plot_site_response, digest=digest))
    if hours and set(hours.kwh) - {"gross", "underlying"}:
        panels.append(partial(plot_end_uses, hours=hours))
    if hours and sum(np.isfinite(kwh).sum() for kwh in _daily_kwh(hours).values()) >= _MIN_DAILY_POINTS:
        panels.append(partial(plot_daily_energy, hours=hours))
    if digest.quality.has_unmeasured_time:
        panels.append(partial(plot_unmeasured_shares, digests=[digest]))
    if digest.ev_sessions:
        panels.append(partial(plot_sessions, digest=digest))
    if hours and digest.scores:
        # The forecast panel takes the rest of the last row. It shows three days if that is one column wide,
        # and otherwise a week.
        free_columns = _PANELS_ACROSS - len(panels) % _PANELS_ACROSS
        max_days = 3 if free_columns == 1 else 7
        panels.append(partial(plot_last_forecasts, hours=hours, scores=digest.scores, max_days=max_days))
    if not panels:
        return None
    grid = _shared_grid(len(panels), stretch_last=digest.scores is not None)
    return picture_of(grid.fill(panels))


@cache
def _shared_grid(panel_count: int, stretch_last: bool) -> PanelGrid:
    """One grid serves every site that needs the same layout."""
    return PanelGrid(panel_count, columns=_PANELS_ACROSS, stretch_last=stretch_last)


def plot_daily_energy(axes: Axes, *, hours: SiteHours) -> None:
    """Plot one site's load and solar generation on each day."""
    middays = hours.dates.astype(int) + 0.5
    for use, kwh in _daily_kwh(hours).items():
        label, colour = _DAILY_LINES[use]
        # The small marker shows a day that stands alone between two gaps.
        axes.plot(middays, kwh, ".-", markersize=1, linewidth=0.8, color=colour, label=label)
    axes.set_title("Day by day (kWh)")
    set_date_axis(axes, hours.dates[0], hours.dates[-1], max_ticks=4)
    include_zero(axes)


def _daily_kwh(hours: SiteHours) -> dict[EndUse, np.ndarray]:
    return {use: hours.kwh[use].sum(axis=1) for use in _DAILY_LINES if use in hours.kwh}
