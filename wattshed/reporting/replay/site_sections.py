"""The table of sites, and a section of charts for each."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from wattshed.reporting.replay import charts
from wattshed.reporting.replay.blocks import Section, Table, counted, number, percent, span_text
from wattshed.reporting.svg import AMBER, BLUE, GREEN, GREY, HOUR_AXIS, RED, Chart, date_axis, value_axis
from wattshed.studies.replay.digest import SiteDigest
from wattshed.studies.replay.forecast_scores import ForecastScores, accuracy
from wattshed_models.profiles.factors import factors_of
from wattshed_models.profiles.groups import group_days
from wattshed_models.profiles.hours import SiteHours

MOST_PLOTTED = 60
MOST_LISTED = 1000
_HEATERS = {"heat_pump": "heat pump", "element": "element", "solar_boost": "solar with booster"}
_RATES = {"day": "day rate", "night": "night rate", "night_and_afternoon": "night rate with afternoon boost"}
_HEADER = [
    "Site", "Group", "Measured", "kWh a day", "Peak kW", "Load factor", "Heating, kWh/°C", "Cooling, kWh/°C",
    "EV sessions", "Forecast loss over baseline", "In p10–p90", "Alerts",
]  # fmt: skip


def home_sections(digests: Sequence[SiteDigest]) -> Iterator[Section]:
    section = Section("Sites", "sites")
    if len(digests) > MOST_PLOTTED:
        digests = sorted(digests, key=lambda digest: (-len(digest.alerts), digest.quality.shares[0]))
        section.blocks.append(
            f"Those with the most alerts come first. The first {MOST_PLOTTED} are plotted, and "
            f"{min(len(digests), MOST_LISTED):,} are listed; site_summary.csv has them all."
        )
    rows = [_row(digest) for digest in digests[:MOST_LISTED]]
    anchors = [f"site-{place}" if place < MOST_PLOTTED else "" for place in range(len(rows))]
    section.blocks.append(Table(_HEADER, rows, (0, 1), anchors))
    yield section
    for digest, anchor in zip(digests[:MOST_PLOTTED], anchors, strict=False):
        settings = digest.settings
        title = f"{settings.site}: {settings.name}" if settings.name else settings.site
        yield Section(title, anchor, [_description(digest), _charts(digest)], is_home=True)


def _row(digest: SiteDigest) -> list[str]:
    factors, fit = factors_of([digest.hours] if digest.hours else []), digest.weather_fit
    _, ratio, coverage = accuracy(digest.scores.sums.sum(axis=0)) if digest.scores else [math.nan] * 3
    return [
        digest.settings.site,
        digest.settings.group,
        percent(digest.quality.shares[0]),
        number(24 * factors.mean_kw, 1),
        number(factors.peak_kw, 1),
        number(factors.load_factor),
        number(fit.heating_kwh_per_c_day if fit else math.nan),
        number(fit.cooling_kwh_per_c_day if fit else math.nan),
        f"{len(digest.ev_sessions):,}",
        number(ratio),
        percent(coverage),
        f"{len(digest.alerts):,}",
    ]


def _description(digest: SiteDigest) -> str:
    facts, fit, summary = [], digest.weather_fit, digest.summary
    if len(digest.quality.dates):
        facts.append(f"{span_text(digest.quality.dates)}, {percent(digest.quality.shares[0])} measured")
    if digest.hours is None or "gross" not in digest.hours.kwh:
        facts.append("No hour of its whole load is known")
    elif digest.hours.hides_solar:
        facts.append("Its load is shown net of solar that is not metered")
        fit = None  # A sunny day would pass for a mild one.
    if fit and fit.heating_below_c is not None:
        facts.append(f"Heats below {fit.heating_below_c:.0f} °C")
    if fit and fit.cooling_above_c is not None:
        facts.append(f"Cools above {fit.cooling_above_c:.0f} °C")
    if summary and (summary.hot_water_type or summary.hot_water_tariff):
        names = _HEATERS.get(summary.hot_water_type), _RATES.get(summary.hot_water_tariff)
        facts.append(f"Hot water: {', '.join(filter(None, names))}")
    if sessions := digest.ev_sessions:
        kwh, kw = sum(each.energy_kwh for each in sessions), np.median([each.power_kw for each in sessions])
        facts.append(f"{counted(len(sessions), 'EV session')}, {kwh:,.0f} kWh, typically at {kw:.1f} kW")
    if kinds := Counter(alert.kind.replace("_", " ") for alert in digest.alerts):
        facts.append("Alerts: " + ", ".join(f"{kind} ({count})" for kind, count in kinds.most_common()))
    return ". ".join(facts) + "."


def _charts(digest: SiteDigest) -> list[Chart]:
    drawn = list(_small_charts(digest))
    if digest.hours and digest.scores:
        drawn.append(_forecast_chart(digest.hours, digest.scores, columns=12 - 4 * (len(drawn) % 3)))
    return drawn


def _small_charts(digest: SiteDigest) -> Iterator[Chart]:
    hours = digest.hours
    if hours and (days := group_days([hours], "gross", eligible_only=False)):
        profiles = charts.day_type_profiles(days, np.ones(len(days.dates), dtype=bool))
        yield charts.day_type_chart("Mean day, p10 to p90", profiles, charts.band_axis(*profiles.values()), 4)
        yield charts.season_chart("Mean day by season", days)
    if chart := _weather_chart(digest):
        yield chart
    if hours and set(hours.kwh) - {"gross", "underlying"}:
        means = [
            (own.profile().mean, colour, name)
            for use, (name, colour) in charts.END_USES.items()
            if (own := group_days([hours], use, eligible_only=False))
        ]
        yield charts.means_chart("Mean day by end use", means)
    if hours and (chart := _daily_chart(hours)):
        yield chart
    if digest.quality.seconds[:, 1:].any():
        yield charts.quality_chart([digest], 4)
    if digest.ev_sessions:
        yield _sessions_chart(digest)


def _weather_chart(digest: SiteDigest) -> Chart | None:
    (_, temp_c, kwh), fit = charts.weather_days(digest), digest.weather_fit
    if not len(kwh):
        return None
    curve_c, curve_kwh = np.array([fit.curve_temp_c, fit.curve_kwh] if fit else [(), ()])
    x, y = charts.temperature_axis(temp_c, curve_c), value_axis(kwh, curve_kwh)
    chart = Chart("Against the day's temperature", "kWh a day", x, y)
    chart.dots(temp_c, kwh, BLUE, "Measured day")
    chart.line(curve_c, curve_kwh, RED, "Fitted")
    return chart


def _daily_chart(hours: SiteHours) -> Chart | None:
    uses = [("gross", BLUE, "Load without the car"), ("solar", AMBER, "Solar")]
    daily_kwh = {str(use): kwh.sum(axis=1) for use, kwh in hours.kwh.items()}
    lines = [(daily_kwh[use], colour, label) for use, colour, label in uses if use in daily_kwh]
    if sum(np.isfinite(kwh).sum() for kwh, _, _ in lines) < 3:
        return None
    x, y = date_axis(hours.dates[0], hours.dates[-1], 4), value_axis(*(kwh for kwh, _, _ in lines))
    chart = Chart("Day by day", "kWh", x, y)
    for kwh, colour, label in lines[::-1]:
        chart.line(hours.dates.astype(int) + 0.5, kwh, colour, label, "thin")
    return chart


def _sessions_chart(digest: SiteDigest) -> Chart:
    dates, start_h = charts.session_starts(digest)
    end_h = start_h + [(session.end_s - session.start_s) / 3600 for session in digest.ev_sessions]
    periods = charts.Periods.of([digest])
    chart = Chart("EV charging", "time of day", periods.axis(4), HOUR_AXIS)
    label = "Metered" if digest.ev_sessions[0].metered else "Detected"
    for later in range(int(end_h.max() // 24) + 1):
        day = dates.astype(int) + later
        low, high = (np.clip(time_h - 24 * later, 0, 24) for time_h in (start_h, end_h))
        chart.boxes(day, day + 0.9, low, high, GREEN, "" if later else label)
    return chart


def _forecast_chart(hours: SiteHours, scores: ForecastScores, columns: int) -> Chart:
    bands_kwh, end = scores.sample_kwh[:, 1 - columns :], scores.sample_row + scores.sample_kwh.shape[1]
    rows = slice(end - bands_kwh.shape[1], end)
    dates, actual_kwh = hours.dates[rows], hours.grid_kwh[rows].ravel()
    p10, p50, p90 = bands_kwh.reshape(3, -1)
    x = dates[0].astype(int) + (np.arange(len(actual_kwh)) + 0.5) / 24
    y = value_axis(actual_kwh, p10, p90)
    chart = Chart("The last midnight forecasts", "grid kW", date_axis(dates[0], dates[-1]), y, columns)
    chart.band(x, p10, p90, BLUE, "p10 to p90")
    chart.line(x, actual_kwh, GREY, "Measured", "thin")
    chart.line(x, p50, BLUE, "p50")
    return chart
