"""The report of ``wattshed community``: a town's mean days, its solar, and its household types.

A sub-load is one part of a home's load, such as hot water. A switched load is a sub-load that is modelled as
turning on and off. A ``Year`` array is kWh by month, day type (weekday or weekend) and hour.
"""

import calendar
import math

import numpy as np
from matplotlib.axes import Axes

from wattshed.reporting.figures import AMBER, BLUE, GREY, MID_HOURS, PINK, RED, SKY, new_figure, set_hour_axis
from wattshed.reporting.page import Report
from wattshed.studies.community.study import Community, used_sub_loads
from wattshed.studies.community.tables import household_types, solar_table
from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.nan_stats import ratio_or_nan
from wattshed_models.core.state import Floats
from wattshed_models.profiles.community.feeder import MeasuredFeeder, mean_days
from wattshed_models.profiles.community.sub_loads import Year, days_by_month, heater_name

#: The label and colour of each part of the load, from the bottom of the stack.
_LOAD_PARTS = {
    "underlying": ("Underlying", SKY),
    "hot_water": ("Hot water", PINK),
    "hvac": ("HVAC", RED),
    "resistive": ("Resistive heating", AMBER),
}
_SOLAR_HEADINGS = {
    "way": "Way",
    "basis": "Basis",
    "solar_kw": "Solar kW",
    "hours": "Hours",
    "mape_percent": "Hourly MAPE, %",
    "mean_day_mape_percent": "Mean-day MAPE, %",
    "energy_error_percent": "Energy error, %",
}
_HEATING_NAMES = {"none": "Other", "hvac": "HVAC", "resistive": "Resistive"}
_MAX_PANELS_ACROSS = 4


def community_report(community: Community) -> Report:
    """The page for a finished study. The feeder and the switched loads appear only if it has them."""
    loads = community.loads
    source = "profiles from meter files" if loads.homes else "the published Heyfield profiles"
    scale = {"shares": "appliance shares", "occupancy": "occupancy"}[community.options.scale]
    report = Report("Community load", f"{community.homes:,} homes; {source}, scaled by {scale}")
    report.text(
        "An estimate of mean residential load, built up from sub-loads. A hot or cold day's peak is higher "
        "than any mean day's. The method, and any figures marked as published, are from Mohseni, Rutovitz, "
        'Smith and McCoy, "Residential load profiles for Heyfield, Victoria" (2023), a rural town.'
    )
    _add_mean_days(report, community)
    report.section("Solar" if community.feeder is None else "Solar, and the measured feeder")
    table = solar_table(community)
    report.table([_SOLAR_HEADINGS[name] for name in table.columns], table.to_dict("split")["data"])
    if community.feeder is not None:
        _add_feeder_comparison(report, community, community.feeder)
    _add_households(report, community)
    if loads.chains:
        _add_switched_loads(report, community)
    return report


def _mean_day_by_season(community: Community, kwh: Year) -> dict[str, Floats]:
    """The mean day of ``kwh`` in each season in which the community's load is known."""
    day_counts = days_by_month(community.calendar)
    is_known = np.isfinite(community.load_kwh).all(axis=(1, 2))
    season_of_month = np.array([community.calendar.season_of(month) for month in range(1, 13)])
    mean_kwh: dict[str, Floats] = {}
    for season in SEASONS:
        months = is_known & (season_of_month == season)
        if months.any():
            mean_kwh[season] = np.average(
                kwh[months].reshape(-1, 24), axis=0, weights=day_counts[months].ravel()
            )
    return mean_kwh


def _label_day(axes: Axes, title: str) -> None:
    axes.set_title(title)
    set_hour_axis(axes, label="Hour of the day")


def _add_mean_days(report: Report, community: Community) -> None:
    report.section("The mean day")
    load_kwh = _mean_day_by_season(community, community.load_kwh)
    solar_kwh = _mean_day_by_season(community, community.solar_kwh)
    parts_kwh = {part: _mean_day_by_season(community, community.parts_kwh[part]) for part in _LOAD_PARTS}
    figure, grid = new_figure(columns=len(load_kwh), height_in=3.2, sharey=True, squeeze=False)
    for axes, season in zip(grid[0], load_kwh, strict=True):
        bottom_kwh = np.zeros(24)
        for part, (label, colour) in _LOAD_PARTS.items():
            if np.nan_to_num(community.parts_kwh[part]).any():
                top_kwh = bottom_kwh + parts_kwh[part][season]
                axes.fill_between(
                    MID_HOURS, bottom_kwh, top_kwh, color=colour, alpha=0.75, linewidth=0, label=label
                )
                bottom_kwh = top_kwh
        if np.nan_to_num(community.solar_kwh).any():
            axes.plot(MID_HOURS, load_kwh[season] - solar_kwh[season], color="black", label="Net of solar")
        _label_day(axes, season.capitalize())
    grid[0, 0].set_ylabel("kW")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    report.figure(figure, f"Solar is estimated from {community.solar[community.options.solar_from].basis}.")

    rows = []
    for season, kwh in load_kwh.items():
        peak_kw, peak_hour = kwh.max(), int(kwh.argmax())
        load_factor = kwh.mean() / peak_kw if peak_kw > 0 else None
        rows.append(
            [season.capitalize(), kwh.sum(), solar_kwh[season].sum(), peak_kw, peak_hour, load_factor]
        )
    report.table(
        ["Season", "Load, kWh a day", "Solar, kWh a day", "Peak kW", "Peak hour", "Load factor"], rows
    )


def _add_feeder_comparison(report: Report, community: Community, feeder: MeasuredFeeder) -> None:
    """Plot each month's mean day, as estimated and as measured on the feeder."""
    solar = community.solar.get("metered") or community.solar[community.options.solar_from]
    gross_kwh = feeder.net_kwh if solar.gross_kwh is None else solar.gross_kwh
    lines = [
        (community.load_kwh[feeder.places], {"color": RED, "label": "Scaled up"}),
        (gross_kwh, {"color": BLUE, "label": "Measured, with solar added back"}),
        (feeder.net_kwh, {"color": GREY, "linestyle": ":", "label": "Measured, net"}),
    ]
    months = np.unique(feeder.places[0]).tolist()
    rows = math.ceil(len(months) / _MAX_PANELS_ACROSS)
    columns = min(len(months), _MAX_PANELS_ACROSS)
    figure, grid = new_figure(
        rows=rows, columns=columns, height_in=0.9 + 2 * rows, sharey=True, squeeze=False
    )
    for hourly_kwh, style in lines:
        by_month_kwh = _mean_day_by_month(feeder, hourly_kwh)
        for axes, month in zip(grid.flat, months, strict=False):
            axes.plot(MID_HOURS, by_month_kwh[month], **style)
            _label_day(axes, calendar.month_name[month + 1])
    for axes in grid.flat[len(months) :]:
        axes.set_visible(False)
    for axes in grid[:, 0]:
        axes.set_ylabel("kW")
    first = grid[0, 0]
    first.set_ylim(bottom=min(first.get_ylim()[0], 0))
    figure.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    report.figure(figure, f"Each month's mean day. The solar added back is from {solar.basis}.")


def _mean_day_by_month(feeder: MeasuredFeeder, hourly_kwh: Floats) -> Floats:
    """Average the feeder's hourly series by month and hour of the day, weekdays and weekends together."""
    hour_counts = np.zeros((12, 2, 24))
    np.add.at(hour_counts, feeder.places, 1)
    total_kwh = np.where(hour_counts > 0, mean_days(feeder, hourly_kwh) * hour_counts, 0).sum(axis=1)
    return ratio_or_nan(total_kwh, hour_counts.sum(axis=1))


def _add_households(report: Report, community: Community) -> None:
    report.section("Household types")
    rows = []
    for household, share in household_types(community).items():
        kwh = household.kwh(community.loads)
        heater = heater_name(household.heater) if household.heater else "none"
        heater = heater.replace("_", " ").replace(":", ", ")
        description = [f"{household.occupants:g}", _HEATING_NAMES[household.heating], heater]
        daily_kwh = [day_kwh.sum() for day_kwh in _mean_day_by_season(community, kwh).values()]
        rows.append([*description, 100 * share, *daily_kwh, community.yearly_kwh(kwh)])
    seasons = _mean_day_by_season(community, community.load_kwh)
    season_headings = [f"{season.capitalize()}, kWh a day" for season in seasons]
    report.table(["Occupants", "Heating", "Hot water", "Share, %", *season_headings, "kWh a year"], rows)
    if home_counts := community.loads.homes:
        sources = [f"{name}, {home_counts.get(name, 'published')}" for name in used_sub_loads(community)]
        report.text(f"Homes behind each sub-load: {'; '.join(sources)}.")


def _add_switched_loads(report: Report, community: Community) -> None:
    report.section("Switched loads")
    # Each sub-load is plotted for just one season: the last that has an on/off Markov chain.
    by_sub_load = {name: (season, chain) for (name, season), chain in community.loads.chains.items()}
    shown = list(by_sub_load.items())[:_MAX_PANELS_ACROSS]
    figure, grid = new_figure(columns=len(shown), height_in=2.8, squeeze=False)
    for axes, (name, (season, chain)) in zip(grid[0], shown, strict=True):
        (simulated_kwh,) = chain.sample_kwh(1, np.random.default_rng(0))
        axes.stairs(simulated_kwh, fill=True, color=SKY, label="A simulated day")
        axes.plot(MID_HOURS, chain.expected_kwh, color=RED, label="Mean")
        _label_day(axes, f"{name}, {season}")
    grid[0, 0].set_ylabel("kW")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    report.figure(
        figure, "A two-state Markov chain turns the mean into a day of on and off. Hot water is per occupant."
    )
