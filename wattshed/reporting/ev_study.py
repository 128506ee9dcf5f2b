"""The two-period study's report and tables."""

import datetime as dt
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wattshed.io.csv_output import iso_times, write_csv
from wattshed.reporting.page import COLOURS, Report, new_figure
from wattshed_models.ev.sessions import runs_of
from wattshed_models.ev.study import Study, StudyHome, figures
from wattshed_models.ev.study.homes import HOURS_PER_HALF
from wattshed_models.ev.window import HALVES_PER_DAY

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_HOURS = (np.arange(HALVES_PER_DAY) + 0.5) * HOURS_PER_HALF
_HOMES_PLOTTED = 2
_HOME_COLUMNS = [
    "site", "dropped_by", "coverage", "earlier_daily_kwh", "earlier_peak_kw", "instability_kw", "charger_kw",
    "kwh_a_year", "km_a_year", "hours_a_year", "share_of_uplift", "struck_out_kwh",
]  # fmt: skip
_SESSION_COLUMNS = ["site", "start", "end", "kwh", "kw"]


def write_study(study: Study, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    stages = [(stage.name, stage.rule, stage.homes) for stage in study.stages]
    write_csv(pd.DataFrame(stages, columns=["filter", "rule", "homes"]), folder / "filters.csv")
    homes = [_home_row(home, study.options.kwh_per_km) for home in study.homes]
    write_csv(pd.DataFrame(homes, columns=_HOME_COLUMNS), folder / "homes.csv")
    sessions = [row for home in study.kept for row in _session_rows(home)]
    write_csv(pd.DataFrame(sessions, columns=_SESSION_COLUMNS), folder / "sessions.csv")
    with (folder / "charging.csv").open("w", encoding="utf-8", newline="") as file:
        file.write("site,channel,start,minutes,kwh\n")
        for home in study.kept:
            write_csv(_charging_table(home), file, header=False)
    study_report(study).write(folder / "report.html")


def _home_row(home: StudyHome, kwh_per_km: float) -> tuple:
    share = figures.share_of_uplift([home]) if home.charger_kw else math.nan
    return (
        home.site, home.dropped_by, home.coverage, home.earlier_daily_kwh, home.earlier_peak_kw,
        home.instability_kw, home.charger_kw or math.nan, home.kwh_a_year, home.kwh_a_year / kwh_per_km,
        home.hours_a_year, share, home.struck_out_kwh,
    )  # fmt: skip


def _session_rows(home: StudyHome) -> list[tuple]:
    times = iso_times(home.halves.edges_s, home.calendar.zone.key)
    return [
        (
            home.site,
            times[first],
            times[end],
            home.charging_kw[first:end].sum() * HOURS_PER_HALF,
            home.charger_kw,
        )
        for first, end in runs_of(home.charging_kw > 0)
    ]


def _charging_table(home: StudyHome) -> pd.DataFrame:
    known = ~np.isnan(home.charging_kw)
    start = iso_times(home.halves.edges_s[:-1][known], home.calendar.zone.key)
    kwh = home.charging_kw[known] * HOURS_PER_HALF
    return pd.DataFrame({"site": home.site, "channel": "ev", "start": start, "minutes": 30, "kwh": kwh})


def study_report(study: Study) -> Report:
    options = study.options
    report = Report("EV charging study", f"{options.after}, against {options.before} without the car")
    report.text(
        "Charging is inferred from the rise in each home's load, by the method of Li, Li, Huang and Wang "
        f"(Monash University, for C4NET). Days are paired by weekday: Monday {options.after.first_monday} "
        f"with Monday {options.before.first_monday}, and so on."
    )
    for caution in study.cautions:
        report.text(f"Note: {caution}.")
    report.heading("Homes after each filter")
    report.table(
        ["Filter", "Rule", "Homes"], [(stage.name, stage.rule, stage.homes) for stage in study.stages]
    )
    if not study.kept:
        report.text("No home passed every filter. homes.csv names the filter that removed each one.")
        return report
    _chargers(report, study.kept)
    _profiles(report, study.kept)
    _uplift(report, study.kept)
    _weeks(report, study)
    _extremes(report, study)
    return report


def _chargers(report: Report, homes: Sequence[StudyHome]) -> None:
    report.heading("Charger mix")
    groups = {f"{level_kw:g} kW": group for level_kw, group in figures.by_charger(homes).items()}
    report.table(
        ["Charger", "Homes", "Share of homes, %", "Charging, kWh a day", "Share of the uplift explained, %"],
        [
            (
                name, len(group), 100 * len(group) / len(homes),
                float(np.mean([home.kwh_a_year for home in group])) / 365,
                100 * figures.share_of_uplift(group),
            )
            for name, group in (groups | {"All": homes}).items()
        ],
    )  # fmt: skip
    uplift_kw = np.concatenate([home.uplift_kw[home.uplift_kw > 1] for home in homes])
    figure, (mix, sizes) = new_figure(columns=2, height_in=2.6)
    mix.bar(list(groups), [len(group) for group in groups.values()])
    mix.set(title="Homes by charger")
    mix.locator_params(axis="y", integer=True)
    sizes.hist(uplift_kw, bins=60)
    sizes.set(title="Half hours by uplift, above 1 kW", xlabel="kW")
    report.figure(figure, "The inferred chargers, beside the raw differences that they should match.")


def _by_hour(axes: Axes, lines_kw: dict[str, np.ndarray]) -> None:
    for label, power_kw in lines_kw.items():
        axes.plot(_HOURS, power_kw, label=label)
    axes.set(xlim=(0, 24), xticks=range(0, 25, 3), xlabel="Hour of the day", ylabel="kW a home")
    axes.legend()


def _profiles(report: Report, homes: Sequence[StudyHome]) -> None:
    report.heading("Weekdays and weekends")
    figure, axes = new_figure()
    _by_hour(axes, dict(zip(("Weekday", "Weekend"), figures.weekday_and_weekend_kw(homes), strict=True)))
    report.figure(figure, "Mean charging on weekdays and at weekends.")
    report.heading("Energy by day of week")
    energies_kwh = figures.kwh_by_day_of_week(homes).tolist()
    report.table(["Day", "Charging, kWh a home"], zip(_WEEKDAYS, energies_kwh, strict=True))


def _uplift(report: Report, homes: Sequence[StudyHome]) -> None:
    report.heading("Share of the uplift explained")
    share = figures.share_of_uplift(homes)
    report.text(
        "These homes used no more in the later period, so there is no uplift to explain."
        if math.isnan(share)
        else f"Charging is {share:.1%} of the rise in these homes' use. Over 100% means that other use fell."
    )
    figure, axes = new_figure()
    _by_hour(axes, {"Uplift": figures.mean_uplift_kw(homes), "Charging": figures.mean_charging_kw(homes)})
    report.figure(figure, "The mean rise in load, and the charging found in it.")


def _plot_week(report: Report, study: Study, home: StudyHome, day: int) -> None:
    """The week, from Monday, that holds a day of the later period."""
    after = study.options.after
    monday = day - (after.first.weekday() + day) % 7
    shown = (home.halves.day >= monday) & (home.halves.day < monday + 7)
    days = (home.halves.day - monday + home.halves.half_of_day / HALVES_PER_DAY)[shown]
    figure, axes = new_figure(height_in=2.3)
    axes.plot(
        days, home.load_kw[shown], drawstyle="steps-post", linewidth=0.8, color=COLOURS[6], label="Meter"
    )
    axes.fill_between(
        days, home.charging_kw[shown], step="post", color=COLOURS[0], alpha=0.6, label="Charging"
    )
    for extreme in home.extreme_days:
        axes.axvspan(extreme - monday, extreme - monday + 1, color=COLOURS[3], alpha=0.15, linewidth=0)
    axes.set(xlim=(0, 7), ylabel="kW")
    axes.set_xticks(range(7), _WEEKDAYS, horizontalalignment="left")
    figure.legend(loc="outside upper right", ncols=2)
    date = after.first + dt.timedelta(days=monday)
    report.figure(figure, f"{home.site}, {home.charger_kw:g} kW, the week of {date}.")


def _weeks(report: Report, study: Study) -> None:
    report.heading("Weekly plots")
    report.text("For each charger, the homes with the most charging, in a middling week of those with any.")
    for group in figures.by_charger(study.kept).values():
        for home in sorted(group, key=lambda home: -home.kwh_a_year)[:_HOMES_PLOTTED]:
            offset = study.options.after.first.weekday()
            weekly = np.bincount((home.halves.day + offset) // 7, np.nan_to_num(home.charging_kw))
            week = np.argsort(weekly)[-(np.count_nonzero(weekly) // 2) - 1]
            _plot_week(report, study, home, 7 * int(week) - offset)


def _extremes(report: Report, study: Study) -> None:
    checked = [home for home in study.kept if home.extreme_days]
    if not checked:
        return
    report.heading("Extreme weather")
    corrected = sum(home.struck_out_kwh > 0 for home in checked)
    struck_out_kwh = sum(home.struck_out_kwh for home in checked)
    report.text(
        f"On very hot or cold days, shaded in the plots, {struck_out_kwh:,.1f} kWh "
        f"in {corrected} of {len(checked)} homes lay outside the envelope of normal days and was unlike the "
        "home's usual charging. It is left out of every figure."
    )
    home = max(checked, key=lambda home: home.struck_out_kwh)
    other_kw = np.bincount(home.halves.day, np.nan_to_num(home.uplift_kw - home.charging_kw))
    _plot_week(report, study, home, max(home.extreme_days, key=lambda day: other_kw[day]))
