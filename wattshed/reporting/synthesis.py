"""The checks of Ritchie, Engelbrecht and Booysen's section 4, on a synthetic fleet."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from wattshed.reporting.page import COLOURS, Report, new_figure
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

_SIDES = (("Measured", COLOURS[0]), ("Synthetic", COLOURS[1]))
_CASES = (("good", 0.05), ("average", 0.5), ("bad", 0.95))


def synthesis_report(
    model: FleetModel, measured: Sequence[MeasuredHome], homes: Sequence[SyntheticHome]
) -> Report:
    step_s = max(model.step_s, DAY_S // measured[0].load.slots)

    def at_step(table: DayTable) -> DayTable:
        return table if table.slots == DAY_S // step_s else table.hourly()

    real = {home.settings.site: at_step(home.load) for home in measured}
    made = [whole_days(home.series(), home.load_kwh, step_s) for home in homes]
    method = model.method + (", as published" if model.as_published else "")
    report = Report(
        "Synthetic homes", f"{len(homes)} synthetic homes ({method}) and {len(real)} measured ones"
    )
    if not all(len(table) for table in made):
        report.text("There is nothing to compare: the only synthetic day is one on which the clocks change.")
        return report
    _fleet(report, list(real.values()), made)
    by_source = defaultdict(list)
    for home, table in zip(homes, made, strict=True):
        by_source[model.sources[home.source].settings.site].append(table.kwh)
    if pairs := {site: (real[site].kwh, np.vstack(kwh)) for site, kwh in by_source.items() if site in real}:
        _each_home(report, pairs)
    if model.esog and step_s == model.step_s:
        _daily_fit(report, model, real)
    _solar(report, measured, homes, step_s)
    _sources(report, model)
    return report


def _hours(slots: int) -> Floats:
    return (np.arange(slots) + 0.5) * 24 / slots


def _day_axis(axis: Any, title: str) -> None:
    axis.set(title=title, xlabel="Hour", ylabel="kW", xlim=(0, 24), xticks=range(0, 25, 6))


def _fleet(report: Report, real: Sequence[DayTable], made: Sequence[DayTable]) -> None:
    measured, synthetic = FleetSummary.of(real), FleetSummary.of(made)
    report.heading("The fleet")
    report.text(
        "Gross load on whole 24-hour days. All the measured days are set against all the synthetic ones, "
        "so the two should span the same seasons."
    )
    errors = errors_percent(synthetic, measured)
    report.table(
        ["Check", "Error, %"], [(name[0].upper() + name[1:], error) for name, error in errors.items()]
    )
    copies = copied_days(*(np.vstack([table.kwh for table in side]) for side in (made, real)))
    report.text(f"{copies} of {len(synthetic.daily_peaks_kw):,} synthetic days are copies of a measured day.")

    figure, (day, hourly, peaks) = new_figure(1, 3)
    highest_kw = float(np.quantile(measured.daily_peaks_kw, 0.999)) * 1.1 + 0.01
    for summary, (label, colour) in zip((measured, synthetic), _SIDES, strict=True):
        day.plot(_hours(len(summary.mean_day_kw)), summary.mean_day_kw, label=label, color=colour)
        bins = np.linspace(min(0.0, highest_kw - 1), highest_kw, 40)
        peaks.stairs(
            np.histogram(summary.daily_peaks_kw, bins)[0] / len(summary.daily_peaks_kw), bins, color=colour
        )
    _day_axis(day, "Mean day")
    day.legend()
    errors_by_hour = percent_off(
        *(each.mean_day_kw.reshape(24, -1).mean(axis=1) for each in (synthetic, measured))
    )
    hourly.bar(_hours(24), np.nan_to_num(errors_by_hour, posinf=0, neginf=0), color=COLOURS[1])
    _day_axis(hourly, "Error by hour")
    hourly.set_ylabel("%")
    peaks.set(title="Daily peaks", xlabel="kW", ylabel="Share of days")
    report.figure(figure, "The fleet's mean day, its error in each hour, and each home's daily peaks.")

    figure, axes = new_figure(1, 4, 2.6, sharey=True)
    for season, axis in enumerate(axes):
        _spread(
            axis, [np.vstack([t.kwh[t.dates.season == season] for t in side]) for side in (real, made)], False
        )
        _day_axis(axis, SEASONS[season].capitalize())
    report.figure(figure, "All homes by season: the median, with the middle half of days shaded.")


def _spread(axis: Any, sides: Sequence[Floats], with_extremes: bool) -> None:
    for kwh, (label, colour) in zip(sides, _SIDES, strict=True):
        if len(kwh):
            hours = _hours(kwh.shape[1])
            least, low, median, high, most = np.quantile(kwh * len(hours) / 24, np.linspace(0, 1, 5), axis=0)
            axis.plot(hours, median, color=colour, label=label)
            axis.fill_between(hours, low, high, color=colour, alpha=0.2, linewidth=0)
            if with_extremes:
                axis.plot(hours, np.stack([least, most], axis=1), color=colour, linestyle="--", linewidth=0.7)


def _cases(errors: Floats) -> list[tuple[str, int]]:
    """Which is the good, the average and the bad one, by the paper's percentiles."""
    order = np.argsort(np.nan_to_num(errors, nan=0.0))
    return [(name, int(order[round(place * (len(order) - 1))])) for name, place in _CASES]


def _each_home(report: Report, pairs: dict[str, tuple[Floats, Floats]]) -> None:
    report.heading("Each home's spread")
    sites = list(pairs)
    errors = np.array([rmse_percent(made.mean(axis=0), real.mean(axis=0)) for real, made in pairs.values()])
    figure, axes = new_figure(1, 3)
    for axis, (name, index) in zip(axes, _cases(errors), strict=True):
        _spread(axis, pairs[sites[index]], with_extremes=True)
        _day_axis(axis, f"{name.capitalize()}: {sites[index]}")
    axes[0].legend()
    report.figure(figure, "The median, the middle half of days, and the extremes (dashed).")

    def statistics(kwh: Floats) -> tuple[float, ...]:
        totals_kwh = kwh.sum(axis=1)
        return totals_kwh.mean(), totals_kwh.std(), kwh.max(axis=1).mean() * kwh.shape[1] / 24

    header = ["Site", "Mean day RMSE, %"]
    header += [
        text for name in ("kWh a day", "Its deviation", "Daily peak, kW") for text in (name, "synthetic")
    ]
    rows = [
        (site, error, *np.array([statistics(real), statistics(made)]).T.ravel())
        for (site, (real, made)), error in zip(pairs.items(), errors, strict=True)
    ]
    report.table(header, rows)


def _daily_fit(report: Report, model: FleetModel, real: dict[str, DayTable]) -> None:
    tables = [
        (esog, real[site])
        for source, esog in zip(model.sources, model.esog, strict=True)
        if (site := source.settings.site) in real
    ]
    if not tables:
        return
    kwh = np.vstack([table.kwh for _, table in tables])
    fitted_kwh = np.vstack([esog.described_kwh(table) for esog, table in tables])
    is_peaked = np.ptp(kwh, axis=1) > 0
    if not is_peaked.any():
        return
    kwh, fitted_kwh = kwh[is_peaked], fitted_kwh[is_peaked]
    errors = rmse_percent(fitted_kwh, kwh)
    report.heading("Daily fit")
    report.text("Each measured day against the envelope of its own Gaussians, over the floor.")
    figure, axes = new_figure(1, 3)
    for axis, (name, day) in zip(axes, _cases(errors), strict=True):
        for values, label in ((kwh, "Measured"), (fitted_kwh, "Fitted")):
            axis.plot(_hours(kwh.shape[1]), values[day] * kwh.shape[1] / 24, label=label)
        _day_axis(axis, f"{name.capitalize()} day: RMSE {errors[day]:.0f}% of its mean")
    axes[0].legend()
    report.figure(figure, "Days at the 5th, 50th and 95th percentiles of error.")

    report.heading("Largest peak")
    at_fitted_peak = kwh[np.arange(len(kwh)), fitted_kwh.argmax(axis=1)]
    height_errors = np.abs(percent_off(fitted_kwh.max(axis=1), kwh.max(axis=1)))
    rows = [
        (
            "Days with the largest peak at the right time",
            100 * np.isclose(at_fitted_peak, kwh.max(axis=1)).mean(),
        ),
        ("Days with its height within 1%", 100 * np.mean(height_errors < 1)),
    ]
    report.table(["Check", "%"], rows)


def _solar(
    report: Report, measured: Sequence[MeasuredHome], homes: Sequence[SyntheticHome], step_s: int
) -> None:
    real = [home.solar.kwh for home in measured if home.solar is not None]
    made = [
        whole_days(home.series(), home.solar_kwh, step_s, standard_time=True).kwh
        for home in homes
        if home.solar_kwh is not None
    ]
    if real and made:
        report.heading("Solar")
        figure, axis = new_figure()
        _spread(axis, [np.vstack(real), np.vstack(made)], with_extremes=True)
        _day_axis(axis, "Generation, in standard time")
        axis.legend()
        report.figure(figure, "The median, the middle half of days, and the extremes (dashed).")


def _sources(report: Report, model: FleetModel) -> None:
    report.heading("Measured homes")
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
