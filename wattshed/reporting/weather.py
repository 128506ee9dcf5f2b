"""The report of ``wattshed weather``: load against temperature, for the sample and for each site."""

import datetime as dt
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from wattshed.reporting.page import COLOURS, Report, new_figure
from wattshed.studies.weather import SiteStudy, WeatherStudy
from wattshed.studies.weather_tables import summary
from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.state import Floats
from wattshed_models.weather.segmentation import HOUSE
from wattshed_models.weather.table import known_mean

_MOST_PLOTTED_SITES = 30
_COOLING, _HEATING, _GREEN, _AMBER, _PINK, _, _GREY = COLOURS
_HOURS = np.arange(24) + 0.5
_END_USES = {
    "hot_water": ("Hot water", _AMBER),
    "ev": ("Car", _GREEN),
    "controlled": ("Controlled load", _PINK),
}
_SUMMARY = {
    "site": "Site", "stratum": "Stratum", "days": "Days", "hourly_cvrmse": "Hourly CVRMSE",
    "normal_kwh": "Normal year, kWh", "normal_heating_kwh": "Heating", "normal_cooling_kwh": "Cooling",
}  # fmt: skip


def weather_report(study: WeatherStudy) -> Report:
    options = study.options
    method = "pooled across hours" if options.method == "pooled" else "searched hour by hour, as published"
    sites = f"{len(study.sites)} site{'s' * (len(study.sites) != 1)}"
    report = Report("Weather response", f"{sites}; {method}{'; by season' * options.by_season}")
    report.text(
        "Heating and cooling are inferred from how load moves with outdoor temperature, not metered. "
        "Anything else that follows the seasons, such as lighting or an unmetered tank, is partly in them. "
        "The model is that of Feilberg, Sæle and Morch, SINTEF TR A7340 (2013)."
    )
    _add_sample(report, study)
    report.heading("Sites")
    rows = summary(study)[list(_SUMMARY)].to_dict("split")["data"]
    report.table(list(_SUMMARY.values()), rows)
    if len(study.sample) > _MOST_PLOTTED_SITES:
        report.text(f"The first {_MOST_PLOTTED_SITES} sites are plotted. The tables hold them all.")
    for site in study.sample[:_MOST_PLOTTED_SITES]:
        _add_site(report, site)
    return report


def _add_sample(report: Report, study: WeatherStudy) -> None:
    report.heading("The typical building")
    figure, (against_temp, by_hour, weather_by_hour) = new_figure(1, 3)
    seen_c = np.concatenate([site.response.table.today_c for site in study.sample])
    temp_c = np.linspace(np.nanmin(seen_c), np.nanmax(seen_c), 80)
    curves = np.array([_curves(site, temp_c).mean(axis=0) for site in study.sample])
    against_temp.plot(temp_c, curves[:200].T, color=_GREY, alpha=0.25, linewidth=0.8)
    against_temp.plot(temp_c, study.weights @ curves, color="black", linewidth=2)
    against_temp.set(title="Each site, and the weighted mean", xlabel="Daily mean, °C", ylabel="kWh a day")
    typical = study.typical
    for day_type, label, colour in ((0, "Workday", _GREEN), (1, "Weekend or holiday", _AMBER)):
        mean_kwh, deviation_kwh = (
            known_mean(kwh[:, day_type]) for kwh in (typical.mean_kwh, typical.deviation_kwh)
        )
        by_hour.plot(_HOURS, mean_kwh, color=colour, label=label)
        by_hour.plot(_HOURS, deviation_kwh, color=colour, linestyle=":")
    _label_hours(by_hour, "Mean, and deviation (dotted)", "kWh")
    splits = [site.response.in_weather(site.response.table) for site in study.sample]
    _, heating_kwh, cooling_kwh = np.tensordot(study.weights, [np.mean(split, axis=1) for split in splits], 1)
    weather_by_hour.plot(_HOURS, heating_kwh, color=_HEATING, label="Heating")
    weather_by_hour.plot(_HOURS, cooling_kwh, color=_COOLING, label="Cooling")
    _label_hours(weather_by_hour, "Heating and cooling on the mean day", "kWh")
    report.figure(figure, "Means over the sites that have temperatures, each weighted by its stratum.")
    normals = [site.normal for site in study.sample if site.normal]
    if len(normals) == len(study.sample):
        kwh, heating_kwh, cooling_kwh = study.weights @ np.array(normals)
        report.text(
            f"In a year of normal weather it uses {kwh:,.0f} kWh, "
            f"of which {heating_kwh:,.0f} is heating and {cooling_kwh:,.0f} cooling."
        )
    if study.peaks:
        report.heading("Coincident peak")
        report.text(
            f"The hourly load that so many homes stay under, with {100 * study.options.confidence:g}% "
            "confidence, in the worst hour of the weather record. Over a whole year some hours will "
            "pass it. It assumes a normal distribution, which is too narrow for a few homes."
        )
        rows = [
            (peak.homes, peak.kw, peak.kw_per_home, f"{peak.date} {peak.hour:02}:00") for peak in study.peaks
        ]
        report.table(("Homes", "kW", "kW a home", "Worst hour"), rows)


def _curves(site: SiteStudy, temp_c: Floats) -> Floats:
    """A day's energy at each temperature, with a row for each season that the model tells apart."""
    fits = [part.parameters for part in site.response.parts.values()]
    seasons = range(len(site.response.parts[HOUSE].parameters.base_kwh))
    return np.array(
        [sum(fit.day_curve_kwh(temp_c, season % len(fit.base_kwh)) for fit in fits) for season in seasons]
    )


def _add_site(report: Report, site: SiteStudy) -> None:
    report.heading(site.settings.name or site.settings.site, level=3)
    figure, (against_temp, over_time, by_hour) = new_figure(1, 3, height_in=2.8)
    table = site.response.table
    day_kwh = table.kwh.sum(axis=1)
    for day_type, label, colour in ((0, "Workday", _GREEN), (1, "Weekend or holiday", _AMBER)):
        rows = table.day_types == day_type
        against_temp.scatter(
            table.today_c[rows], day_kwh[rows], s=7, color=colour, alpha=0.6, linewidths=0, label=label
        )
    temp_c = np.linspace(np.nanmin(table.today_c), np.nanmax(table.today_c), 80)
    curves = _curves(site, temp_c)
    for season, curve in enumerate(curves):
        seen_c = table.today_c[table.is_usable & (table.seasons % len(curves) == season)]
        if len(seen_c):
            shown = (temp_c >= seen_c.min()) & (temp_c <= seen_c.max())
            style = {"color": "black"} if len(curves) == 1 else {"label": SEASONS[season].title()}
            against_temp.plot(temp_c[shown], curve[shown], **style)
    against_temp.set(title="Load against temperature", xlabel="Daily mean, °C", ylabel="kWh a day")
    against_temp.legend(fontsize=7)

    dates = [dt.date.fromordinal(ordinal) for ordinal in table.ordinals]
    _, heating_kwh, cooling_kwh = np.add.reduceat(site.response.segments.expected, site.midnights, axis=1)
    over_time.plot(dates, day_kwh, color=_GREY, linewidth=0.6, label="Measured")
    over_time.stackplot(
        dates,
        heating_kwh,
        cooling_kwh,
        colors=(_HEATING, _COOLING),
        labels=("Heating", "Cooling"),
        linewidth=0,
    )
    locator = AutoDateLocator(minticks=3, maxticks=7)
    over_time.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    over_time.set(title="Day by day", ylabel="kWh a day")
    over_time.legend(fontsize=7)
    _plot_mean_day(by_hour, site)
    report.figure(figure, _describe(site))


def _plot_mean_day(axes: Any, site: SiteStudy) -> None:
    segments = site.response.segments
    layers = [
        ("Heating", _HEATING, segments.expected.heating_kwh),
        ("Cooling", _COOLING, segments.expected.cooling_kwh),
        *((*_END_USES[use], kwh) for use, kwh in segments.end_use_kwh.items()),
        ("Residual", "#c4c9d0", segments.residual_kwh),
    ]
    counts, top_kwh = np.bincount(site.clock_hours, minlength=24).clip(1), np.zeros(24)
    for label, colour, kwh in layers:
        mean_kwh = np.bincount(site.clock_hours, kwh, minlength=24) / counts
        axes.bar(_HOURS, mean_kwh, 1.0, np.where(mean_kwh < 0, 0.0, top_kwh), color=colour, label=label)
        top_kwh += mean_kwh
    _label_hours(axes, "The mean day", "kWh")


def _label_hours(axes: Any, title: str, unit: str) -> None:
    axes.set(title=title, xlabel="Hour", ylabel=unit, xlim=(0, 24), xticks=range(0, 25, 6))
    axes.legend(fontsize=7)


def _describe(site: SiteStudy) -> str:
    fit = site.response.parts[HOUSE].parameters
    sentences = []
    for name, side, term in (("Heating", "below", fit.heating), ("Cooling", "above", fit.cooling)):
        slopes = term[3]
        if not slopes.any():
            sentences.append(f"No {name.lower()} was found.")
            continue
        thermostat_c = np.nansum(term[0] * slopes) / slopes.sum()
        sentences.append(
            f"{name} {side} about {thermostat_c:.0f} °C, at {24 * slopes.mean():.2f} kWh a day per °C."
        )
    return " ".join(sentences)
