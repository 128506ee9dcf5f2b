"""The report of ``wattshed community``."""

import calendar
from typing import Any

import numpy as np

from wattshed.reporting.page import COLOURS, Report, new_figure
from wattshed.studies.community.study import Community, used_sub_loads
from wattshed.studies.community.tables import household_types, solar_table
from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.state import Floats
from wattshed_models.profiles.community.feeder import MeasuredFeeder, mean_days
from wattshed_models.profiles.community.sub_loads import Year, days_by_month, heater_name

_BLUE, _RED, _GREEN, _AMBER, _PINK, _SKY, _GREY = COLOURS
_HOURS = np.arange(24) + 0.5
_PARTS = {
    "underlying": ("Underlying", _SKY), "hot_water": ("Hot water", _PINK), "hvac": ("HVAC", _RED),
    "resistive": ("Resistive heating", _AMBER),
}  # fmt: skip
_SOLAR_COLUMNS = {
    "way": "Way", "basis": "Basis", "solar_kw": "Solar kW", "hours": "Hours",
    "mape_percent": "Hourly MAPE, %", "mean_day_mape_percent": "Mean-day MAPE, %",
    "energy_error_percent": "Energy error, %",
}  # fmt: skip
_HEATING = {"none": "Other", "hvac": "HVAC", "resistive": "Resistive"}


def community_report(community: Community) -> Report:
    loads = community.loads
    source = "profiles from meter files" if loads.homes else "the published Heyfield profiles"
    scale = {"shares": "appliance shares", "occupancy": "occupancy"}[community.options.scale]
    report = Report("Community load", f"{community.homes:,} homes; {source}, scaled by {scale}")
    report.text(
        "An estimate of mean residential load, built up from sub-loads. A hot or cold day's peak is higher "
        "than any mean day's. The method, and any figures marked as published, are from Mohseni, Rutovitz, "
        'Smith and McCoy, "Residential load profiles for Heyfield, Victoria" (2023), a rural town.'
    )
    _add_load(report, community)
    report.heading("Solar" if community.feeder is None else "Solar, and the measured feeder")
    table = solar_table(community)
    report.table([_SOLAR_COLUMNS[name] for name in table.columns], table.to_dict("split")["data"])
    if community.feeder is not None:
        _add_comparison(report, community, community.feeder)
    _add_households(report, community)
    if loads.chains:
        _add_chains(report, community)
    return report


def _season_days(community: Community, kwh: Year) -> dict[str, Floats]:
    """The mean day of each season that the community's load is known in."""
    days, known = days_by_month(community.calendar), np.isfinite(community.load_kwh).all(axis=(1, 2))
    seasons = np.array([community.calendar.season_of(month) for month in range(1, 13)])
    return {
        season: np.average(kwh[months].reshape(-1, 24), axis=0, weights=days[months].ravel())
        for season in SEASONS
        if (months := known & (seasons == season)).any()
    }


def _day_axes(axes: Any, title: str) -> None:
    axes.set(title=title, xlim=(0, 24), xticks=range(0, 25, 6), xlabel="Hour of the day")


def _add_load(report: Report, community: Community) -> None:
    report.heading("The mean day")
    load_kwh, solar_kwh = (_season_days(community, kwh) for kwh in (community.load_kwh, community.solar_kwh))
    parts = {part: _season_days(community, community.parts_kwh[part]) for part in _PARTS}
    figure, axes = new_figure(1, len(load_kwh), 3.2, sharey=True, squeeze=False)
    for panel, season in zip(axes[0], load_kwh, strict=True):
        low = np.zeros(24)
        for part, (label, colour) in _PARTS.items():
            if np.nan_to_num(community.parts_kwh[part]).any():
                high = low + parts[part][season]
                panel.fill_between(_HOURS, low, high, color=colour, alpha=0.75, linewidth=0, label=label)
                low = high
        if np.nan_to_num(community.solar_kwh).any():
            panel.plot(_HOURS, load_kwh[season] - solar_kwh[season], color="black", label="Net of solar")
        _day_axes(panel, season.capitalize())
    axes[0, 0].set_ylabel("kW")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    report.figure(figure, f"Solar is estimated from {community.solar[community.options.solar_from].basis}.")
    report.table(
        ["Season", "Load, kWh a day", "Solar, kWh a day", "Peak kW", "Peak hour", "Load factor"],
        [
            [season.capitalize(), kwh.sum(), solar_kwh[season].sum(), kwh.max(), int(kwh.argmax()),
             kwh.mean() / kwh.max() if kwh.max() > 0 else None]
            for season, kwh in load_kwh.items()
        ],
    )  # fmt: skip


def _add_comparison(report: Report, community: Community, feeder: MeasuredFeeder) -> None:
    estimate = community.solar.get("metered") or community.solar[community.options.solar_from]
    gross_kwh = feeder.net_kwh if estimate.gross_kwh is None else estimate.gross_kwh
    lines = [
        (community.load_kwh[feeder.places], _RED, "-", "Scaled up"),
        (gross_kwh, _BLUE, "-", "Measured, with solar added back"),
        (feeder.net_kwh, _GREY, ":", "Measured, net"),
    ]
    weights = np.zeros((12, 2, 24))
    np.add.at(weights, feeder.places, 1)
    months = np.unique(feeder.places[0]).tolist()
    rows, columns = -(-len(months) // 4), min(len(months), 4)
    figure, axes = new_figure(rows, columns, 0.9 + 2 * rows, sharey=True, squeeze=False)
    for kwh, colour, style, label in lines:
        summed = np.where(weights > 0, mean_days(feeder, kwh) * weights, 0).sum(axis=1)
        by_month = summed / np.where(weights.any(axis=1), weights.sum(axis=1), np.nan)
        for panel, month in zip(axes.flat, months, strict=False):
            panel.plot(_HOURS, by_month[month], color=colour, linestyle=style, label=label)
            _day_axes(panel, calendar.month_name[month + 1])
    for panel in axes.flat[len(months) :]:
        panel.set_visible(False)
    for panel in axes[:, 0]:
        panel.set_ylabel("kW")
    axes[0, 0].set_ylim(bottom=min(axes[0, 0].get_ylim()[0], 0))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    report.figure(figure, f"Each month's mean day. The solar added back is from {estimate.basis}.")


def _add_households(report: Report, community: Community) -> None:
    report.heading("Household types")
    rows = []
    for kind, share in household_types(community).items():
        kwh = kind.kwh(community.loads)
        water = heater_name(kind.heater).replace("_", " ").replace(":", ", ") if kind.heater else "none"
        daily_kwh = [day.sum() for day in _season_days(community, kwh).values()]
        rows.append(
            [
                f"{kind.occupants:g}",
                _HEATING[kind.heating],
                water,
                100 * share,
                *daily_kwh,
                community.yearly_kwh(kwh),
            ]
        )
    seasons = [f"{season.capitalize()}, kWh a day" for season in _season_days(community, community.load_kwh)]
    report.table(["Occupants", "Heating", "Hot water", "Share, %", *seasons, "kWh a year"], rows)
    if homes := community.loads.homes:
        sources = [f"{name}, {homes.get(name, 'published')}" for name in used_sub_loads(community)]
        report.text(f"Homes behind each sub-load: {'; '.join(sources)}.")


def _add_chains(report: Report, community: Community) -> None:
    report.heading("Switched loads")
    latest = {name: (season, chain) for (name, season), chain in community.loads.chains.items()}
    shown = list(latest.items())[:4]
    figure, axes = new_figure(1, len(shown), 2.8, squeeze=False)
    for panel, (name, (season, chain)) in zip(axes[0], shown, strict=True):
        panel.stairs(
            chain.sample_kwh(1, np.random.default_rng(0))[0], fill=True, color=_SKY, label="A simulated day"
        )
        panel.plot(_HOURS, chain.expected_kwh, color=_RED, label="Mean")
        _day_axes(panel, f"{name}, {season}")
    axes[0, 0].set_ylabel("kW")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    report.figure(
        figure, "A two-state Markov chain turns the mean into a day of on and off. Hot water is per occupant."
    )
