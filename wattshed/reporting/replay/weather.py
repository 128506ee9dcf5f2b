"""Weather response in the replay report: daily load against the day's mean temperature."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from wattshed.reporting.figures import BLUE, GREY, RED, Panel, include_zero, panel_figure
from wattshed.reporting.formatting import counted
from wattshed.reporting.page import Report
from wattshed.studies.replay.digest import SiteDigest
from wattshed_models.core.state import Floats

_MAX_PLOTTED_CURVES = 150
_CURVE_POINTS = 40


class DailyLoadAndTemperature(NamedTuple):
    """Load without the car and mean temperature, on the days on which both are known."""

    dates: np.ndarray
    temp_c: Floats
    kwh: Floats


def daily_load_and_temperature(digest: SiteDigest) -> DailyLoadAndTemperature:
    """One site's days. There are none if its load or its weather is unknown."""
    if digest.hours is None or digest.temp_c is None or "gross" not in digest.hours.kwh:
        return DailyLoadAndTemperature(np.empty(0, "datetime64[D]"), np.empty(0), np.empty(0))
    kwh = digest.hours.kwh["gross"].sum(axis=1)
    is_known = np.isfinite(kwh + digest.temp_c)
    return DailyLoadAndTemperature(digest.hours.dates[is_known], digest.temp_c[is_known], kwh[is_known])


def plot_site_response(axes: Axes, *, digest: SiteDigest) -> None:
    """Plot one site's days, and the last curve that the engine fitted to them."""
    _plot_days(axes, daily_load_and_temperature(digest))
    fit = digest.weather_fit
    if fit and fit.curve_temp_c:
        axes.plot(fit.curve_temp_c, fit.curve_kwh, color=RED, label="Fitted")
    _label_axes(axes, "Against temperature")


def plot_mean_response(
    axes: Axes, *, days: DailyLoadAndTemperature, curve_c: Floats, curves_kwh: Floats
) -> None:
    """Plot the mean site's days, and the mean of the sites' curves. ``curves_kwh`` has a row per site."""
    _plot_days(axes, days)
    axes.plot(curve_c, curves_kwh.mean(axis=0), color=RED, label="Mean of the fitted curves")
    _label_axes(axes, "The mean site")


def plot_each_curve(axes: Axes, *, curve_c: Floats, curves_kwh: Floats) -> None:
    """Plot the sites' curves, or an even sample of them if there are many, and their mean."""
    shown_kwh = curves_kwh[:: math.ceil(len(curves_kwh) / _MAX_PLOTTED_CURVES)]
    lines = axes.plot(curve_c, shown_kwh.T, color=GREY, alpha=0.4, linewidth=0.8)
    lines[0].set_label("Site")
    axes.plot(curve_c, curves_kwh.mean(axis=0), color=RED, label="Mean")
    is_every_site = len(shown_kwh) == len(curves_kwh)
    _label_axes(
        axes, "Each site's curve" if is_every_site else f"The curves of {len(shown_kwh)} of the sites"
    )


def _plot_days(axes: Axes, days: DailyLoadAndTemperature) -> None:
    axes.plot(days.temp_c, days.kwh, ".", color=BLUE, alpha=0.45, markeredgewidth=0, label="Measured day")


def _label_axes(axes: Axes, title: str) -> None:
    axes.set_title(f"{title} (kWh a day)")
    axes.xaxis.set_major_formatter("{x:g} °C")
    include_zero(axes)


def add_weather_response(report: Report, digests: Sequence[SiteDigest]) -> None:
    """Add the response of the mean site, and each site's fitted curve."""
    report.section("Weather response")
    # Unmetered solar lowers a site's apparent load on a sunny day, as mild weather would. Such sites are
    # therefore used only if there are no others.
    digests = [
        digest for digest in digests if digest.hours and not digest.hours.has_unmetered_solar
    ] or digests
    fits, site_days = [], []
    for digest in digests:
        days = daily_load_and_temperature(digest)
        if digest.weather_fit and digest.weather_fit.curve_temp_c and len(days.dates):
            fits.append(digest.weather_fit)
            site_days.append(days)
    if not fits:
        if any(digest.temp_c is not None for digest in digests):
            report.text("No site has enough whole days of load and temperature for a fit.")
        else:
            report.text("No temperatures cover these readings. Give them with --weather.")
        return

    report.text(
        f"Daily load without the car against the day's mean temperature, at "
        f"{counted(len(fits), 'site')}. Each curve is the last that the engine learned, from up to a year "
        "of days. Heating and cooling are inferred, not metered."
    )
    mean_days = _mean_site(site_days)
    curve_c = np.linspace(mean_days.temp_c.min(), mean_days.temp_c.max(), _CURVE_POINTS)
    curves_kwh = np.array([np.interp(curve_c, fit.curve_temp_c, fit.curve_kwh) for fit in fits])
    panels: list[Panel] = [
        partial(plot_mean_response, days=mean_days, curve_c=curve_c, curves_kwh=curves_kwh)
    ]
    if len(fits) > 1:
        panels.append(partial(plot_each_curve, curve_c=curve_c, curves_kwh=curves_kwh))
    report.figure(panel_figure(panels, columns=2, row_height_in=2.9))


def _mean_site(site_days: Sequence[DailyLoadAndTemperature]) -> DailyLoadAndTemperature:
    """The sites' mean load and temperature on each date.

    A date is left out if fewer than half as many sites have data on it as on the best-covered date.
    """
    dates, date_index = np.unique(np.concatenate([days.dates for days in site_days]), return_inverse=True)
    site_counts = np.bincount(date_index)
    mean_c = np.bincount(date_index, np.concatenate([days.temp_c for days in site_days])) / site_counts
    mean_kwh = np.bincount(date_index, np.concatenate([days.kwh for days in site_days])) / site_counts
    is_kept = site_counts >= site_counts.max() / 2
    return DailyLoadAndTemperature(dates[is_kept], mean_c[is_kept], mean_kwh[is_kept])
