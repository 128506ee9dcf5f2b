"""The report of ``wattshed ev-study``, which finds charging by comparing periods with and without a car.

The "uplift" is a home's load in the period with the car, less its load at the matching time without it.
A home's ``halves`` gives the day and the time of day of each half hour in the period with the car.
"""

import datetime as dt
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from wattshed.reporting.figures import AMBER, BLUE, GREY, new_figure, set_hour_axis
from wattshed.reporting.page import Report
from wattshed_models.ev.study import Study, StudyHome, figures
from wattshed_models.ev.study.homes import HALF_HOUR_H
from wattshed_models.ev.window import HALF_HOURS_PER_DAY

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MID_HALF_HOURS = (np.arange(HALF_HOURS_PER_DAY) + 0.5) * HALF_HOUR_H
_PLOTTED_HOMES_PER_CHARGER = 2


def ev_study_report(study: Study) -> Report:
    """The page for a finished study: its filters, and then the charging of the homes that passed them."""
    options = study.options
    report = Report("EV charging study", f"{options.after}, against {options.before} without the car")
    report.text(
        "Charging is inferred from the rise in each home's load, by the method of Li, Li, Huang and Wang "
        f"(Monash University, for C4NET). Days are paired by weekday: Monday {options.after.first_monday} "
        f"with Monday {options.before.first_monday}, and so on."
    )
    for caution in study.cautions:
        report.text(f"Note: {caution}.")
    report.section("Homes after each filter")
    report.table(
        ["Filter", "Rule", "Homes"], [(stage.name, stage.rule, stage.homes) for stage in study.stages]
    )
    if not study.kept:
        report.text("No home passed every filter. homes.csv names the filter that removed each one.")
        return report
    _add_charger_mix(report, study.kept)
    _add_profiles(report, study.kept)
    _add_uplift(report, study.kept)
    _add_typical_weeks(report, study)
    _add_extreme_weather(report, study)
    return report


def _add_charger_mix(report: Report, homes: Sequence[StudyHome]) -> None:
    report.section("Charger mix")
    groups = {f"{level_kw:g} kW": group for level_kw, group in figures.by_charger(homes).items()}
    rows = []
    for name, group in (groups | {"All": homes}).items():
        homes_percent = 100 * len(group) / len(homes)
        daily_kwh = float(np.mean([home.kwh_a_year for home in group])) / 365
        rows.append((name, len(group), homes_percent, daily_kwh, 100 * figures.share_of_uplift(group)))
    report.table(
        ["Charger", "Homes", "Share of homes, %", "Charging, kWh a day", "Share of the uplift explained, %"],
        rows,
    )
    uplift_kw = np.concatenate([home.uplift_kw[home.uplift_kw > 1] for home in homes])
    figure, (charger_bars, uplift_histogram) = new_figure(columns=2, height_in=2.6)
    charger_bars.bar(list(groups), [len(group) for group in groups.values()])
    charger_bars.set(title="Homes by charger")
    charger_bars.locator_params(axis="y", integer=True)
    uplift_histogram.hist(uplift_kw, bins=60)
    uplift_histogram.set(title="Half hours by uplift, above 1 kW", xlabel="kW")
    report.figure(figure, "The inferred chargers, beside the raw differences that they should match.")


def _plot_by_hour(axes: Axes, lines_kw: dict[str, np.ndarray]) -> None:
    for label, power_kw in lines_kw.items():
        axes.plot(_MID_HALF_HOURS, power_kw, label=label)
    set_hour_axis(axes, label="Hour of the day", tick_every_h=3)
    axes.set_ylabel("kW a home")
    axes.legend()


def _add_profiles(report: Report, homes: Sequence[StudyHome]) -> None:
    report.section("Weekdays and weekends")
    figure, axes = new_figure()
    weekday_kw, weekend_kw = figures.weekday_and_weekend_kw(homes)
    _plot_by_hour(axes, {"Weekday": weekday_kw, "Weekend": weekend_kw})
    report.figure(figure, "Mean charging on weekdays and at weekends.")
    report.section("Energy by day of week")
    energies_kwh = figures.kwh_by_day_of_week(homes).tolist()
    report.table(["Day", "Charging, kWh a home"], zip(_WEEKDAYS, energies_kwh, strict=True))


def _add_uplift(report: Report, homes: Sequence[StudyHome]) -> None:
    report.section("Share of the uplift explained")
    share = figures.share_of_uplift(homes)
    report.text(
        "These homes used no more in the later period, so there is no uplift to explain."
        if math.isnan(share)
        else f"Charging is {share:.1%} of the rise in these homes' use. Over 100% means that other use fell."
    )
    figure, axes = new_figure()
    _plot_by_hour(
        axes, {"Uplift": figures.mean_uplift_kw(homes), "Charging": figures.mean_charging_kw(homes)}
    )
    report.figure(figure, "The mean rise in load, and the charging found in it.")


def _add_week(report: Report, study: Study, home: StudyHome, *, day: int) -> None:
    """Plot the week, from Monday, that holds ``day``. Days count from the start of the later period."""
    first_date = study.options.after.first
    monday = day - (first_date.weekday() + day) % 7
    in_week = (home.halves.day >= monday) & (home.halves.day < monday + 7)
    days_since_monday = (home.halves.day - monday + home.halves.half_hour_of_day / HALF_HOURS_PER_DAY)[
        in_week
    ]
    figure, axes = new_figure(height_in=2.3)
    axes.plot(
        days_since_monday,
        home.load_kw[in_week],
        drawstyle="steps-post",
        linewidth=0.8,
        color=GREY,
        label="Meter",
    )
    axes.fill_between(
        days_since_monday, home.charging_kw[in_week], step="post", color=BLUE, alpha=0.6, label="Charging"
    )
    for extreme_day in home.extreme_days:
        axes.axvspan(extreme_day - monday, extreme_day - monday + 1, color=AMBER, alpha=0.15, linewidth=0)
    axes.set(xlim=(0, 7), ylabel="kW")
    axes.set_xticks(range(7), _WEEKDAYS, horizontalalignment="left")
    figure.legend(loc="outside upper right", ncols=2)
    monday_date = first_date + dt.timedelta(days=monday)
    report.figure(figure, f"{home.site}, {home.charger_kw:g} kW, the week of {monday_date}.")


def _add_typical_weeks(report: Report, study: Study) -> None:
    report.section("Weekly plots")
    report.text("For each charger, the homes with the most charging, in a middling week of those with any.")
    first_weekday = study.options.after.first.weekday()
    for group in figures.by_charger(study.kept).values():
        most_charging_first = sorted(group, key=lambda home: -home.kwh_a_year)
        for home in most_charging_first[:_PLOTTED_HOMES_PER_CHARGER]:
            week_of_half_hour = (home.halves.day + first_weekday) // 7
            weekly_charging = np.bincount(week_of_half_hour, np.nan_to_num(home.charging_kw))
            busiest_first = np.argsort(weekly_charging)[::-1]
            median_week = int(busiest_first[np.count_nonzero(weekly_charging) // 2])
            _add_week(report, study, home, day=7 * median_week - first_weekday)


def _add_extreme_weather(report: Report, study: Study) -> None:
    checked = [home for home in study.kept if home.extreme_days]
    if not checked:
        return
    report.section("Extreme weather")
    corrected = sum(home.struck_out_kwh > 0 for home in checked)
    struck_out_kwh = sum(home.struck_out_kwh for home in checked)
    report.text(
        f"On very hot or cold days, shaded in the plots, {struck_out_kwh:,.1f} kWh "
        f"in {corrected} of {len(checked)} homes lay outside the envelope of normal days and was unlike the "
        "home's usual charging. It is left out of every figure."
    )
    # Show the home with the most energy struck out of its charging because of extreme weather. Plot the week
    # of its extreme day with the most uplift that is not charging.
    home = max(checked, key=lambda home: home.struck_out_kwh)
    other_kw = np.bincount(home.halves.day, np.nan_to_num(home.uplift_kw - home.charging_kw))
    _add_week(report, study, home, day=max(home.extreme_days, key=lambda day: other_kw[day]))
