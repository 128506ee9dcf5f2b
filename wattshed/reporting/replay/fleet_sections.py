"""The fleet's sections: profiles, data quality, weather response, EV charging and forecasts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from wattshed.reporting.replay import charts
from wattshed.reporting.replay.blocks import Section, Table, counted, number, percent
from wattshed.reporting.svg import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    HOUR_AXIS,
    PINK,
    RED,
    SKY,
    Axis,
    Chart,
    value_axis,
)
from wattshed.studies.replay.digest import SiteDigest
from wattshed.studies.replay.forecast_scores import accuracy
from wattshed.studies.replay.profile_tables import hours_by_group
from wattshed_common.messages.status import Alert
from wattshed_models.core.state import Floats
from wattshed_models.profiles.factors import factors_of
from wattshed_models.profiles.groups import GroupDays, group_days
from wattshed_models.profiles.hours import SiteHours, with_known_load

_GROUP_COLOURS = (BLUE, RED, GREEN, AMBER, PINK, SKY)
_MOST_GROUPS = 50
_MOST_CURVES = 150
_MOST_QUALITY_ROWS = 30
_LONGEST_LABEL = 20


def headline(digests: Sequence[SiteDigest]) -> list[tuple[str, str]]:
    """Figures for the top of the page, each with its label."""
    seconds = np.sum([digest.quality.seconds.sum(axis=0) for digest in digests], axis=0)
    factors = factors_of([digest.hours for digest in digests if digest.hours])
    return [
        (percent(seconds[0] / max(seconds.sum(), 1)), "measured"),
        (number(24 * factors.mean_kw, 1), "kWh a day per site"),
        (number(factors.peak_kw), "kW per site at the peak"),
        (f"{sum(len(digest.ev_sessions) for digest in digests):,}", "EV sessions"),
        (percent(_accuracy(digests)[2]), "of hours in p10 to p90"),
        (f"{sum(len(digest.alerts) for digest in digests):,}", "alerts"),
    ]


def fleet_sections(digests: Sequence[SiteDigest]) -> list[Section]:
    parts = {
        "Profiles": _profiles, "Data quality": _quality, "Weather response": _weather,
        "EV charging": _charging, "Forecasts": _forecasts,
    }  # fmt: skip
    return [Section(title, title.split()[0].lower(), list(part(digests))) for title, part in parts.items()]


Blocks = Iterator[str | Table | list[Chart]]


def _counted_days(sites: Sequence[SiteHours]) -> tuple[GroupDays | None, bool]:
    """Gross load, and whether it could be kept to the eligible months."""
    if days := group_days(sites, "gross"):
        return days, True
    return group_days(with_known_load(sites) or sites, "gross", eligible_only=False), False


def _hidden_solar_text(sites: Sequence[SiteHours]) -> str:
    hiding = len(sites) - len(with_known_load(sites))
    if hiding == len(sites):
        return " Solar is not metered here, so load is shown net of it."
    return f" Also left out: {counted(hiding, 'site')} whose load is hidden by unmetered solar." * bool(
        hiding
    )


def _profiles(digests: Sequence[SiteDigest]) -> Blocks:
    sites = [digest.hours for digest in digests if digest.hours]
    days, is_eligible = _counted_days(sites)
    grid = []
    if days is None:
        yield "No site has a measured hour of its whole load, which takes a grid channel."
    else:
        source = (
            "months that were 95% measured" if is_eligible else "all measured days, as no month is eligible"
        )
        yield (
            f"A site's gross load without the car, from {source}. Lines are means, and bands run from the "
            "10th to the 90th percentile of single sites' hours. Holidays count as weekends."
            f"{_outlier_text(days)}{_hidden_solar_text(sites)}"
        )
        seasons = {name: charts.day_type_profiles(days, rows) for name, rows in days.by_season()}
        y = charts.band_axis(*(profile for season in seasons.values() for profile in season.values()))
        columns = 12 // max(len(seasons), 2)
        yield [charts.day_type_chart(name.capitalize(), each, y, columns) for name, each in seasons.items()]
    for use, (name, _) in charts.END_USES.items():
        if own := group_days(sites if is_eligible else with_known_load(sites) or sites, use, is_eligible):
            grid.append(charts.season_chart(f"{name}, {counted(len(set(own.sites.tolist())), 'site')}", own))
    groups = dict(sorted(hours_by_group(digests).items(), key=lambda item: -len(item[1]))[:_MOST_GROUPS])
    means = [
        (own.profile().mean, colour, name)
        for (name, members), colour in zip(groups.items(), _GROUP_COLOURS, strict=False)
        if len(groups) > 1 and (own := group_days(members, "gross", is_eligible))
    ]
    grid += [charts.means_chart("Gross load of the largest groups", means)] if means else []
    yield grid + ([_duration_chart(days)] if days and len(grid) % 3 else [])
    if days:
        yield _factor_table([*([("All sites", sites)] if len(groups) > 1 else []), *groups.items()])
        yield (
            "The factors are of hourly gross load with the car, over the hours in which four sites in five "
            "were measured. Diversity is the group's peak over the sum of its sites' own peaks."
        )


def _outlier_text(days: GroupDays) -> str:
    is_outlier = np.isfinite(days.kwh) & np.isnan(days.usual_kwh)
    if not is_outlier.any():
        return ""
    hours = is_outlier.sum() / np.isfinite(days.kwh).sum()
    energy = np.abs(days.kwh[is_outlier]).sum() / np.nansum(np.abs(days.kwh))
    return (
        f" Outliers, three deviations over their month and hour, are left out: {hours:.1%} of the hours, "
        f"holding {energy:.1%} of the energy."
    )


def _duration_chart(days: GroupDays) -> Chart:
    kw = np.sort(days.kwh[np.isfinite(days.kwh)])[::-1]
    shares = np.linspace(0, 1, 101) ** 2
    x = value_axis([100], suffix="%")
    chart = Chart("Share of a site's hours above a load", "kW", x, value_axis(kw[[0, -1]]))
    chart.line(100 * shares, kw[(shares * (len(kw) - 1)).astype(int)], BLUE, "Gross load, outliers included")
    return chart


def _factor_table(groups: Sequence[tuple[str, Sequence[SiteHours]]]) -> Table:
    rows = []
    for name, sites in groups:
        factors = factors_of(sites)
        figures = factors.mean_kw, factors.peak_kw, factors.load_factor, factors.diversity_factor
        rows.append([name, f"{factors.sites:,}", *map(number, figures)])
    return Table(["Group", "Sites", "Mean kW per site", "Peak kW per site", "Load factor", "Diversity"], rows)


def _quality(digests: Sequence[SiteDigest]) -> Blocks:
    read = [digest for digest in digests if len(digest.quality.dates)]
    rejected = sum(digest.rejected for digest in digests)
    yield (
        "Estimated values are the meter provider's, and imputed ones are ours. Neither enters a profile or "
        f"a model. Rejected as impossible: {counted(rejected, 'reading')}."
    )
    if any(digest.quality.seconds[:, 1:].any() for digest in read):
        yield [charts.quality_chart(read, 12)]
    elif read:
        yield "Every interval from each site's first reading to its last was measured."
    if len(read) > 1:
        yield [_quality_map(read)]
    by_kind: dict[str, list[Alert]] = defaultdict(list)
    for digest in digests:
        for alert in digest.alerts:
            by_kind[alert.kind].append(alert)
    rows = [
        [
            kind.replace("_", " ").capitalize(),
            f"{len(alerts):,}",
            f"{len({alert.site for alert in alerts}):,}",
            f"{sum(alert.cleared_s is None for alert in alerts):,}",
            f"{alerts[0].site}: {alerts[0].cause}",
        ]
        for kind, alerts in sorted(by_kind.items(), key=lambda item: -len(item[1]))
    ]
    yield (
        Table(["Alert", "Raised", "Sites", "Still open", "For example"], rows, (0, 4))
        if rows
        else "No alerts."
    )


def _quality_map(digests: Sequence[SiteDigest]) -> Chart:
    periods = charts.Periods.of(digests)
    worst = sorted(digests, key=lambda digest: digest.quality.shares[0])[:_MOST_QUALITY_ROWS][::-1]
    names = [digest.settings.site for digest in worst]
    labels = [name if len(name) <= _LONGEST_LABEL else "…" + name[1 - _LONGEST_LABEL :] for name in names]
    y = Axis(0, len(worst), [(row + 0.5, label) for row, label in enumerate(labels)])
    title = "Each site" if len(worst) == len(digests) else f"The {len(worst)} least measured sites"
    chart = Chart(
        title, f"share of each {periods.name} measured", periods.axis(12), y, 12, 30 + 14 * len(worst)
    )
    seconds = np.array([periods.sums(digest.quality.dates, digest.quality.seconds) for digest in worst])
    total_s = seconds.sum(axis=2)
    grades = np.digitize(seconds[..., 0] / np.maximum(total_s, 1), [0.5, 0.95, 1 - 1e-6])
    legend = [(RED, "Under 50%"), (AMBER, "50 to 95%"), (SKY, "95% or more"), ("#dfe6ec", "All")]
    for grade, (colour, label) in reversed(list(enumerate(legend))):
        row, period = np.nonzero((grades == grade) & (total_s > 0))
        right = periods.edges[period + 1] - 0.06 * periods.days
        chart.boxes(periods.edges[period], right, row + 0.1, row + 0.9, colour, label)
    return chart


def _weather(digests: Sequence[SiteDigest]) -> Blocks:
    digests = [digest for digest in digests if digest.hours and not digest.hours.hides_solar] or digests
    measured = [(digest.weather_fit, charts.weather_days(digest)) for digest in digests]
    fitted = [(fit, days) for fit, days in measured if fit and fit.curve_temp_c and len(days[0])]
    if not fitted:
        has_weather = any(digest.temp_c is not None for digest in digests)
        yield (
            "No site has enough whole days of load and temperature for a fit."
            if has_weather
            else "No temperatures cover these readings. Give them with --weather."
        )
        return
    yield (
        f"Daily load without the car against the day's mean temperature, at "
        f"{counted(len(fitted), 'site')}. Each curve is the last that the engine learned, from up to a year "
        "of days. Heating and cooling are inferred, not metered."
    )
    dates, temp_c, kwh = map(np.concatenate, zip(*(days for _, days in fitted), strict=True))
    places = np.unique(dates, return_inverse=True)[1]
    sites = np.bincount(places)
    mean_c, mean_kwh = (
        (np.bincount(places, each) / sites)[sites >= sites.max() / 2] for each in (temp_c, kwh)
    )
    curve_c = np.linspace(mean_c.min(), mean_c.max(), 40)
    curves = np.array([np.interp(curve_c, fit.curve_temp_c, fit.curve_kwh) for fit, _ in fitted])
    x = charts.temperature_axis(mean_c)
    fleet = Chart("The mean site", "kWh a day", x, value_axis(mean_kwh, curves.mean(axis=0)), 6, 240)
    fleet.dots(mean_c, mean_kwh, BLUE, "Measured day")
    fleet.line(curve_c, curves.mean(axis=0), RED, "Mean of the fitted curves")
    shown = curves[:: -(-len(curves) // _MOST_CURVES)]
    title = "Each site's curve" if len(shown) == len(curves) else f"The curves of {len(shown)} of the sites"
    each = Chart(title, "kWh a day", x, value_axis(shown), 6, 240)
    for place, curve_kwh in enumerate(shown):
        each.line(curve_c, curve_kwh, GREY, "" if place else "Site", "faint")
    each.line(curve_c, curves.mean(axis=0), RED, "Mean")
    yield [fleet, each] if len(fitted) > 1 else [fleet]


def _charging(digests: Sequence[SiteDigest]) -> Blocks:
    owners = [digest for digest in digests if digest.ev_sessions]
    if not owners:
        yield "No charging was found."
        return
    sessions = [session for digest in owners for session in digest.ev_sessions]
    kwh, kw = np.array([(session.energy_kwh, session.power_kw) for session in sessions]).T
    inferred = sum(not session.metered for session in sessions)
    yield (
        f"{counted(len(sessions), 'session')} at {counted(len(owners), 'site')}, {kwh.sum():,.0f} kWh. "
        + f"{inferred:,} of them were inferred from the site's meter, so some may be other appliances."
        * bool(inferred)
    )
    dates, start_h = map(np.concatenate, zip(*map(charts.session_starts, owners), strict=True))
    periods, power_axis = charts.Periods.of(digests), value_axis(kw)
    power_edges = np.linspace(0, power_axis.high, 25)
    yield [
        _bars("When sessions start", "sessions", HOUR_AXIS, *np.histogram(start_h, np.arange(25))),
        _bars("Charging power, kW", "sessions", power_axis, *np.histogram(kw, power_edges)),
        _bars("Energy", f"kWh each {periods.name}", periods.axis(4), periods.sums(dates, kwh), periods.edges),
    ]


def _bars(title: str, unit: str, x: Axis, heights: Floats, edges: Floats) -> Chart:
    chart = Chart(title, unit, x, value_axis(heights, [5]))
    chart.boxes(edges[:-1], edges[1:] - 0.12 * np.diff(edges), 0, heights, GREEN)
    return chart


def _accuracy(digests: Sequence[SiteDigest]) -> Floats:
    return accuracy(sum((digest.scores.sums.sum(axis=0) for digest in digests if digest.scores), np.zeros(5)))


def _forecasts(digests: Sequence[SiteDigest]) -> Blocks:
    scored = [
        (digest.hours.dates, digest.scores.sums) for digest in digests if digest.hours and digest.scores
    ]
    if not scored:
        yield "No forecast could be scored. That takes a grid channel, and readings after a midnight."
        return
    periods = charts.Periods.of(digests)
    loss_kwh, ratio, coverage = _accuracy(digests)
    against = (
        f" Where a site had two weeks of history, that is {ratio:.2f} times the loss of a plain baseline: "
        "the percentiles of the same hour over the last 28 days."
    )
    yield (
        f"Hourly grid forecasts, as issued at each midnight from the first day on. The band from p10 to p90 "
        f"held {coverage:.1%} of the hours, and should hold 80%. Mean pinball loss was {loss_kwh:.3f} kWh."
        f"{against if np.isfinite(ratio) else ''} Measured temperatures stood in for any weather forecast."
    )
    by_period = accuracy(np.sum([periods.sums(dates, sums) for dates, sums in scored], axis=0)).T
    yield [
        _trend("Pinball loss", "kWh", periods, by_period[0]),
        *(
            [_trend("Loss over the baseline's", "lower is better", periods, by_period[1], 1)]
            * bool(ratio >= 0)
        ),
        _trend("Hours within p10 to p90", "%", periods, 100 * by_period[2], 80),
    ]


def _trend(title: str, unit: str, periods: charts.Periods, values: Floats, mark: float = 0) -> Chart:
    y = value_axis(values, [mark], from_zero=not mark)
    chart = Chart(title, unit, periods.axis(4), y)
    if mark:
        chart.line(periods.edges[[0, -1]], [mark, mark], GREY, "Baseline" if mark == 1 else "Aim", "dashed")
    chart.line(periods.middles, values, BLUE, f"Each {periods.name}")
    chart.dots(periods.middles, values, BLUE)
    return chart
