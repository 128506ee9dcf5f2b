"""The report of ``wattshed weather``: load against temperature, for the sample and for each site.

The model is that of Feilberg, Sæle and Morch, SINTEF report TR A7340 (2013). The "typical building" is the
weighted mean of the sample's sites, and a "stratum" is a group of sites with a known share of the population.
A "normal year" is a year of average weather. CVRMSE is the root-mean-square error divided by the mean load.
"""

import datetime as dt

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from wattshed.reporting.figures import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    MID_HOURS,
    PINK,
    RED,
    new_figure,
    set_hour_axis,
)
from wattshed.reporting.formatting import counted
from wattshed.reporting.page import Report
from wattshed.studies.weather.study import SiteStudy, WeatherStudy
from wattshed.studies.weather.tables import summary_table
from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.nan_stats import known_mean
from wattshed_models.core.state import Floats
from wattshed_models.weather.segmentation import HOUSE

_MAX_PLOTTED_SITES = 30
_MAX_PLOTTED_CURVES = 200
_CURVE_POINTS = 80
_HEATING_COLOUR = RED
_COOLING_COLOUR = BLUE
#: The label and colour of each day type, in the order of the model's arrays.
_DAY_TYPES = (("Workday", GREEN), ("Weekend or holiday", AMBER))
#: The label and colour of each metered end use.
_END_USES = {"hot_water": ("Hot water", AMBER), "ev": ("Car", GREEN), "controlled": ("Controlled load", PINK)}
#: The columns of ``summary.csv`` that the report shows, and their headings.
_SUMMARY_HEADINGS = {
    "site": "Site",
    "stratum": "Stratum",
    "days": "Days",
    "hourly_cvrmse": "Hourly CVRMSE",
    "normal_kwh": "Normal year, kWh",
    "normal_heating_kwh": "Heating",
    "normal_cooling_kwh": "Cooling",
}


def weather_report(study: WeatherStudy) -> Report:
    """The page for a finished study: the typical building, its coincident peak, and then each site."""
    options = study.options
    method = "pooled across hours" if options.method == "pooled" else "searched hour by hour, as published"
    if options.by_season:
        method += "; by season"
    report = Report("Weather response", f"{counted(len(study.sites), 'site')}; {method}")
    report.text(
        "Heating and cooling are inferred from how load moves with outdoor temperature, not metered. "
        "Anything else that follows the seasons, such as lighting or an unmetered tank, is partly in them. "
        "The model is that of Feilberg, Sæle and Morch, SINTEF TR A7340 (2013)."
    )
    _add_typical_building(report, study)
    if study.peaks:
        _add_coincident_peaks(report, study)
    report.section("Sites")
    rows = summary_table(study)[list(_SUMMARY_HEADINGS)].to_dict("split")["data"]
    report.table(list(_SUMMARY_HEADINGS.values()), rows)
    if len(study.sample) > _MAX_PLOTTED_SITES:
        report.text(f"The first {_MAX_PLOTTED_SITES} sites are plotted. The tables hold them all.")
    for site in study.sample[:_MAX_PLOTTED_SITES]:
        _add_site(report, site)
    return report


def _add_typical_building(report: Report, study: WeatherStudy) -> None:
    report.section("The typical building")
    figure, (curves, mean_day, heating_and_cooling) = new_figure(columns=3)
    plot_sample_curves(curves, study)
    plot_typical_day(mean_day, study)
    plot_heating_and_cooling(heating_and_cooling, study)
    report.figure(figure, "Means over the sites that have temperatures, each weighted by its stratum.")
    normal_years = [site.normal for site in study.sample if site.normal]
    if len(normal_years) == len(study.sample):
        kwh, heating_kwh, cooling_kwh = study.weights @ np.array(normal_years)
        report.text(
            f"In a year of normal weather it uses {kwh:,.0f} kWh, "
            f"of which {heating_kwh:,.0f} is heating and {cooling_kwh:,.0f} cooling."
        )


def plot_sample_curves(axes: Axes, study: WeatherStudy) -> None:
    """Plot each site's daily energy against temperature, and their weighted mean."""
    observed_c = np.concatenate([site.response.table.today_c for site in study.sample])
    temp_c = np.linspace(np.nanmin(observed_c), np.nanmax(observed_c), _CURVE_POINTS)
    curves_kwh = np.array([_curves_kwh(site, temp_c).mean(axis=0) for site in study.sample])
    axes.plot(temp_c, curves_kwh[:_MAX_PLOTTED_CURVES].T, color=GREY, alpha=0.25, linewidth=0.8)
    axes.plot(temp_c, study.weights @ curves_kwh, color="black", linewidth=2)
    axes.set(title="Each site, and the weighted mean", xlabel="Daily mean, °C", ylabel="kWh a day")


def plot_typical_day(axes: Axes, study: WeatherStudy) -> None:
    """Plot the typical building's mean and standard deviation in each hour, for each day type."""
    typical = study.typical
    for day_type, (label, colour) in enumerate(_DAY_TYPES):
        axes.plot(MID_HOURS, known_mean(typical.mean_kwh[:, day_type]), color=colour, label=label)
        axes.plot(MID_HOURS, known_mean(typical.deviation_kwh[:, day_type]), color=colour, linestyle=":")
    _label_day(axes, "Mean, and deviation (dotted)")


def plot_heating_and_cooling(axes: Axes, study: WeatherStudy) -> None:
    """Plot the weighted mean of the sites' heating and cooling in each hour of the day."""
    # For each site: its total, heating and cooling by hour, averaged over its days.
    mean_days_kwh = [np.mean(site.response.in_weather(site.response.table), axis=1) for site in study.sample]
    _, heating_kwh, cooling_kwh = np.tensordot(study.weights, mean_days_kwh, axes=1)
    axes.plot(MID_HOURS, heating_kwh, color=_HEATING_COLOUR, label="Heating")
    axes.plot(MID_HOURS, cooling_kwh, color=_COOLING_COLOUR, label="Cooling")
    _label_day(axes, "Heating and cooling on the mean day")


def _add_coincident_peaks(report: Report, study: WeatherStudy) -> None:
    report.section("Coincident peak")
    report.text(
        f"The hourly load that so many homes stay under, with {100 * study.options.confidence:g}% "
        "confidence, in the worst hour of the weather record. Over a whole year some hours will "
        "pass it. It assumes a normal distribution, which is too narrow for a few homes."
    )
    rows = [(peak.homes, peak.kw, peak.kw_per_home, f"{peak.date} {peak.hour:02}:00") for peak in study.peaks]
    report.table(("Homes", "kW", "kW a home", "Worst hour"), rows)


def _curves_kwh(site: SiteStudy, temp_c: Floats) -> Floats:
    """A day's energy at each temperature, with a row for each season that the model tells apart."""
    fits = [part.parameters for part in site.response.parts.values()]
    season_count = len(site.response.parts[HOUSE].parameters.base_kwh)
    # A part that is not fitted by season has one curve, which the modulo picks for every season.
    curves_kwh = [
        sum(fit.day_curve_kwh(temp_c, season % len(fit.base_kwh)) for fit in fits)
        for season in range(season_count)
    ]
    return np.array(curves_kwh)


def _add_site(report: Report, site: SiteStudy) -> None:
    report.heading(site.settings.name or site.settings.site, level=3)
    figure, (against_temperature, day_by_day, mean_day) = new_figure(columns=3, height_in=2.8)
    plot_load_against_temperature(against_temperature, site)
    plot_day_by_day(day_by_day, site)
    plot_mean_day(mean_day, site)
    report.figure(figure, _description(site))


def plot_load_against_temperature(axes: Axes, site: SiteStudy) -> None:
    """Plot one site's days, and its fitted curve for each season over that season's temperatures."""
    table = site.response.table
    daily_kwh = table.kwh.sum(axis=1)
    for day_type, (label, colour) in enumerate(_DAY_TYPES):
        rows = table.day_types == day_type
        axes.scatter(
            table.today_c[rows], daily_kwh[rows], s=7, color=colour, alpha=0.6, linewidths=0, label=label
        )
    temp_c = np.linspace(np.nanmin(table.today_c), np.nanmax(table.today_c), _CURVE_POINTS)
    curves_kwh = _curves_kwh(site, temp_c)
    for season, curve_kwh in enumerate(curves_kwh):
        observed_c = table.today_c[table.is_usable & (table.seasons % len(curves_kwh) == season)]
        if not len(observed_c):
            continue
        shown = (temp_c >= observed_c.min()) & (temp_c <= observed_c.max())
        if len(curves_kwh) == 1:
            axes.plot(temp_c[shown], curve_kwh[shown], color="black")
        else:
            axes.plot(temp_c[shown], curve_kwh[shown], label=SEASONS[season].title())
    axes.set(title="Load against temperature", xlabel="Daily mean, °C", ylabel="kWh a day")
    axes.legend(fontsize=7)


def plot_day_by_day(axes: Axes, site: SiteStudy) -> None:
    """Plot one site's measured daily energy, with the heating and cooling inferred within it."""
    table = site.response.table
    dates = np.array([dt.date.fromordinal(ordinal) for ordinal in table.ordinals])
    _, heating_kwh, cooling_kwh = np.add.reduceat(site.response.segments.expected, site.midnights, axis=1)
    axes.plot(dates, table.kwh.sum(axis=1), color=GREY, linewidth=0.6, label="Measured")
    axes.stackplot(
        dates,
        heating_kwh,
        cooling_kwh,
        colors=(_HEATING_COLOUR, _COOLING_COLOUR),
        labels=("Heating", "Cooling"),
        linewidth=0,
    )
    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    axes.set(title="Day by day", ylabel="kWh a day")
    axes.legend(fontsize=7)


def plot_mean_day(axes: Axes, site: SiteStudy) -> None:
    """Plot one site's mean day as stacked bars of heating, cooling, metered end uses and the rest."""
    segments = site.response.segments
    layers = [
        ("Heating", _HEATING_COLOUR, segments.expected.heating_kwh),
        ("Cooling", _COOLING_COLOUR, segments.expected.cooling_kwh),
    ]
    layers += [(*_END_USES[use], kwh) for use, kwh in segments.end_use_kwh.items()]
    layers.append(("Residual", "#c4c9d0", segments.residual_kwh))
    hour_counts = np.bincount(site.clock_hours, minlength=24).clip(1)
    top_kwh = np.zeros(24)
    for label, colour, kwh in layers:
        mean_kwh = np.bincount(site.clock_hours, kwh, minlength=24) / hour_counts
        # A negative layer is drawn downwards from zero, so that it does not cover the layers already drawn.
        bottom_kwh = np.where(mean_kwh < 0, 0.0, top_kwh)
        axes.bar(MID_HOURS, mean_kwh, width=1.0, bottom=bottom_kwh, color=colour, label=label)
        top_kwh += mean_kwh
    _label_day(axes, "The mean day")


def _label_day(axes: Axes, title: str) -> None:
    axes.set(title=title, ylabel="kWh")
    set_hour_axis(axes, label="Hour")
    axes.legend(fontsize=7)


def _description(site: SiteStudy) -> str:
    """A sentence each on the site's heating and cooling: the threshold, and the slope beyond it."""
    fit = site.response.parts[HOUSE].parameters
    sentences = []
    for name, side, term in (("Heating", "below", fit.heating), ("Cooling", "above", fit.cooling)):
        thermostats_c, _, _, slopes = term
        if not slopes.any():
            sentences.append(f"No {name.lower()} was found.")
            continue
        # Each hour has its own threshold temperature. Report their mean, weighted by each hour's slope.
        thermostat_c = np.nansum(thermostats_c * slopes) / slopes.sum()
        sentences.append(
            f"{name} {side} about {thermostat_c:.0f} °C, at {24 * slopes.mean():.2f} kWh a day per °C."
        )
    return " ".join(sentences)
