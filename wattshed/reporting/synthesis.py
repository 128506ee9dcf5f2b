"""The report of ``wattshed synth``, which compares a synthetic fleet with the homes it was fitted to.

The checks are those of section 4 of Ritchie, Engelbrecht and Booysen, "A data-driven household electricity
synthesiser for South Africa using enveloped sum of Gaussians". See ``docs/synthesis.md``. A "slot" is one of
a day's equal intervals: a half hour or an hour.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from wattshed.reporting.figures import BLUE, RED, new_figure, set_hour_axis
from wattshed.reporting.page import Report
from wattshed_models.core.local_time import DAY_S, SEASONS
from wattshed_models.core.state import Floats
from wattshed_models.synthesis.checks import (
    FleetSummary,
    copied_days,
    errors_percent,
    percent_off,
    rmse_percent,
)
from wattshed_models.synthesis.days import DayTable, MeasuredHome, whole_days
from wattshed_models.synthesis.synthesiser import FleetModel, SyntheticHome

#: The good, the average and the bad case are those at these quantiles of error, as in the paper.
_CASE_QUANTILES = {"Good": 0.05, "Average": 0.5, "Bad": 0.95}
_SPREAD_CAPTION = "The median, the middle half of days, and the extremes (dashed)."


def synthesis_report(
    model: FleetModel, measured: Sequence[MeasuredHome], homes: Sequence[SyntheticHome]
) -> Report:
    """Compare the synthetic ``homes`` with the ``measured`` ones, at the coarser of their two steps."""
    step_s = max(model.step_s, DAY_S // measured[0].load.slots)
    measured_days = {
        home.settings.site: home.load if home.load.slots == DAY_S // step_s else home.load.hourly()
        for home in measured
    }
    synthetic_days = [whole_days(home.series(), home.load_kwh, step_s) for home in homes]
    method = model.method + (", as published" if model.as_published else "")
    report = Report(
        "Synthetic homes", f"{len(homes)} synthetic homes ({method}) and {len(measured_days)} measured ones"
    )
    if not all(len(days) for days in synthetic_days):
        report.text("There is nothing to compare: the only synthetic day is one on which the clocks change.")
        return report

    _add_fleet(report, list(measured_days.values()), synthetic_days)
    _add_seasons(report, list(measured_days.values()), synthetic_days)
    synthetic_by_source = defaultdict(list)
    for home, days in zip(homes, synthetic_days, strict=True):
        source_site = model.sources[home.source].settings.site
        if source_site in measured_days:
            synthetic_by_source[source_site].append(days)
    if synthetic_by_source:
        _add_each_home(report, measured_days, synthetic_by_source)
    if model.esog and step_s == model.step_s:
        _add_daily_fit(report, model, measured_days)
    _add_solar(report, measured, homes, step_s)
    _add_sources(report, model)
    return report


def _mid_slots_h(slots: int) -> Floats:
    """The hour of the day at the middle of each of a day's slots."""
    return (np.arange(slots) + 0.5) * 24 / slots


def _label_day(axes: Axes, title: str, unit: str = "kW") -> None:
    axes.set(title=title, ylabel=unit)
    set_hour_axis(axes, label="Hour")


def _stacked_kwh(tables: Sequence[DayTable]) -> Floats:
    return np.vstack([table.kwh for table in tables])


def _add_fleet(report: Report, measured_days: Sequence[DayTable], synthetic_days: Sequence[DayTable]) -> None:
    measured, synthetic = FleetSummary.of(measured_days), FleetSummary.of(synthetic_days)
    report.section("The fleet")
    report.text(
        "Gross load on whole 24-hour days. All the measured days are set against all the synthetic ones, "
        "so the two should span the same seasons."
    )
    errors = errors_percent(synthetic, measured)
    report.table(
        ["Check", "Error, %"], [(name[0].upper() + name[1:], error) for name, error in errors.items()]
    )
    copies = copied_days(_stacked_kwh(synthetic_days), _stacked_kwh(measured_days))
    report.text(f"{copies} of {len(synthetic.daily_peaks_kw):,} synthetic days are copies of a measured day.")

    figure, (mean_day, hourly_error, peaks) = new_figure(columns=3)
    # The histogram ends a little above nearly all measured peaks, and spans at least 1 kW.
    top_kw = float(np.quantile(measured.daily_peaks_kw, 0.999)) * 1.1 + 0.01
    bin_edges_kw = np.linspace(min(0.0, top_kw - 1), top_kw, 40)
    for summary, label, colour in ((measured, "Measured", BLUE), (synthetic, "Synthetic", RED)):
        mean_day.plot(_mid_slots_h(len(summary.mean_day_kw)), summary.mean_day_kw, label=label, color=colour)
        day_counts, _ = np.histogram(summary.daily_peaks_kw, bin_edges_kw)
        peaks.stairs(day_counts / len(summary.daily_peaks_kw), bin_edges_kw, color=colour)
    _label_day(mean_day, "Mean day")
    mean_day.legend()
    peaks.set(title="Daily peaks", xlabel="kW", ylabel="Share of days")

    synthetic_hourly_kw = synthetic.mean_day_kw.reshape(24, -1).mean(axis=1)
    measured_hourly_kw = measured.mean_day_kw.reshape(24, -1).mean(axis=1)
    error_percent = percent_off(synthetic_hourly_kw, measured_hourly_kw)
    hourly_error.bar(_mid_slots_h(24), np.nan_to_num(error_percent, posinf=0, neginf=0), color=RED)
    _label_day(hourly_error, "Error by hour", unit="%")
    report.figure(figure, "The fleet's mean day, its error in each hour, and each home's daily peaks.")


def _add_seasons(
    report: Report, measured_days: Sequence[DayTable], synthetic_days: Sequence[DayTable]
) -> None:
    def in_season(tables: Sequence[DayTable], season: int) -> Floats:
        return np.vstack([table.kwh[table.dates.season == season] for table in tables])

    figure, panels = new_figure(columns=len(SEASONS), height_in=2.6, sharey=True)
    for season, axes in enumerate(panels):
        plot_spread(axes, in_season(measured_days, season), in_season(synthetic_days, season), extremes=False)
        _label_day(axes, SEASONS[season].capitalize())
    report.figure(figure, "All homes by season: the median, with the middle half of days shaded.")


def plot_spread(axes: Axes, measured_kwh: Floats, synthetic_kwh: Floats, *, extremes: bool) -> None:
    """Plot the median and quartiles through the day, from two arrays with a row for each day."""
    for kwh, label, colour in ((measured_kwh, "Measured", BLUE), (synthetic_kwh, "Synthetic", RED)):
        if not len(kwh):
            continue
        hours = _mid_slots_h(kwh.shape[1])
        power_kw = kwh * len(hours) / 24
        min_kw, p25_kw, median_kw, p75_kw, max_kw = np.quantile(power_kw, np.linspace(0, 1, 5), axis=0)
        axes.plot(hours, median_kw, color=colour, label=label)
        axes.fill_between(hours, p25_kw, p75_kw, color=colour, alpha=0.2, linewidth=0)
        if extremes:
            axes.plot(hours, np.column_stack([min_kw, max_kw]), color=colour, linestyle="--", linewidth=0.7)


def _example_cases(errors: Floats) -> dict[str, int]:
    """The indices of the good, the average and the bad case among these errors."""
    best_first = np.argsort(np.nan_to_num(errors, nan=0.0))
    last = len(best_first) - 1
    return {name: int(best_first[round(quantile * last)]) for name, quantile in _CASE_QUANTILES.items()}


def _add_each_home(
    report: Report, measured_days: dict[str, DayTable], synthetic_by_source: dict[str, list[DayTable]]
) -> None:
    report.section("Each home's spread")
    sites = list(synthetic_by_source)
    measured_kwh = [measured_days[site].kwh for site in sites]
    synthetic_kwh = [_stacked_kwh(synthetic_by_source[site]) for site in sites]
    rows, errors = [], []
    for site, measured, synthetic in zip(sites, measured_kwh, synthetic_kwh, strict=True):
        error = rmse_percent(synthetic.mean(axis=0), measured.mean(axis=0))
        side_by_side = np.column_stack([_daily_statistics(measured), _daily_statistics(synthetic)])
        rows.append((site, float(error), *side_by_side.ravel()))
        errors.append(error)

    figure, panels = new_figure(columns=3)
    for axes, (name, index) in zip(panels, _example_cases(np.array(errors)).items(), strict=True):
        plot_spread(axes, measured_kwh[index], synthetic_kwh[index], extremes=True)
        _label_day(axes, f"{name}: {sites[index]}")
    panels[0].legend()
    report.figure(figure, _SPREAD_CAPTION)
    header = ["Site", "Mean day RMSE, %"]
    for statistic in ("kWh a day", "Its deviation", "Daily peak, kW"):
        header += [statistic, "synthetic"]
    report.table(header, rows)


def _daily_statistics(kwh: Floats) -> tuple[float, float, float]:
    """The mean and the standard deviation of daily kWh, and the mean daily peak in kW."""
    totals_kwh = kwh.sum(axis=1)
    return totals_kwh.mean(), totals_kwh.std(), kwh.max(axis=1).mean() * kwh.shape[1] / 24


def _add_daily_fit(report: Report, model: FleetModel, measured_days: dict[str, DayTable]) -> None:
    """Add how well the enveloped sum of Gaussians (ESOG) describes the days that it was fitted to."""
    fits = [
        (esog, measured_days[source.settings.site])
        for source, esog in zip(model.sources, model.esog, strict=True)
        if source.settings.site in measured_days
    ]
    if not fits:
        return
    kwh = _stacked_kwh([days for _, days in fits])
    fitted_kwh = np.vstack([esog.described_kwh(days) for esog, days in fits])
    # A flat day has no peak to fit.
    has_peak = np.ptp(kwh, axis=1) > 0
    if not has_peak.any():
        return
    kwh, fitted_kwh = kwh[has_peak], fitted_kwh[has_peak]
    errors = rmse_percent(fitted_kwh, kwh)
    slots = kwh.shape[1]

    report.section("Daily fit")
    report.text("Each measured day against the envelope of its own Gaussians, over the floor.")
    figure, panels = new_figure(columns=3)
    for axes, (name, day) in zip(panels, _example_cases(errors).items(), strict=True):
        axes.plot(_mid_slots_h(slots), kwh[day] * slots / 24, label="Measured")
        axes.plot(_mid_slots_h(slots), fitted_kwh[day] * slots / 24, label="Fitted")
        _label_day(axes, f"{name} day: RMSE {errors[day]:.0f}% of its mean")
    panels[0].legend()
    report.figure(figure, "Days at the 5th, 50th and 95th percentiles of error.")

    report.section("Largest peak")
    peak_kwh = kwh.max(axis=1)
    at_fitted_peak_kwh = kwh[np.arange(len(kwh)), fitted_kwh.argmax(axis=1)]
    is_on_time = np.isclose(at_fitted_peak_kwh, peak_kwh)
    height_error_percent = np.abs(percent_off(fitted_kwh.max(axis=1), peak_kwh))
    rows = [
        ("Days with the largest peak at the right time", 100 * is_on_time.mean()),
        ("Days with its height within 1%", 100 * np.mean(height_error_percent < 1)),
    ]
    report.table(["Check", "%"], rows)


def _add_solar(
    report: Report, measured: Sequence[MeasuredHome], homes: Sequence[SyntheticHome], step_s: int
) -> None:
    measured_days = [home.solar for home in measured if home.solar is not None]
    synthetic_days = [
        whole_days(home.series(), home.solar_kwh, step_s, standard_time=True)
        for home in homes
        if home.solar_kwh is not None
    ]
    if measured_days and synthetic_days:
        report.section("Solar")
        figure, axes = new_figure()
        plot_spread(axes, _stacked_kwh(measured_days), _stacked_kwh(synthetic_days), extremes=True)
        _label_day(axes, "Generation, in standard time")
        axes.legend()
        report.figure(figure, _SPREAD_CAPTION)


def _add_sources(report: Report, model: FleetModel) -> None:
    report.section("Measured homes")
    # The Markov method groups similar homes by MAP-DP, a clustering that chooses its own number of clusters.
    clusters = (model.demand.clusters + 1).tolist() if model.demand else [None] * len(model.sources)
    rows = [
        (
            source.settings.site,
            cluster,
            source.draws.daily_l,
            "its heater's channel" if source.are_draws_measured else "defaults",
        )
        for source, cluster in zip(model.sources, clusters, strict=True)
    ]
    report.table(["Site", "MAP-DP cluster", "Hot water, litres a day", "Draws from"], rows)
