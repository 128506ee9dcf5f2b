"""What happens as a site's readings pass midnight: days are learned, and the next is forecast."""

import numpy as np

from wattshed_common.messages.wire import Output
from wattshed_models.cleaning.cleaner import CHANNEL_GONE, LATE_WINDOW_S, SURGE
from wattshed_models.core.local_time import DAY_S, LocalDay
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats
from wattshed_models.profiles.monthly import starting_profiles
from wattshed_stream.engine.days import day_from
from wattshed_stream.engine.partition_context import MISSING_WEATHER
from wattshed_stream.engine.site import LiveSite

#: After a longer silence, the empty days beyond this many are skipped, not forecast one by one.
_MOST_EMPTY_DAYS = 62


def pass_midnights(live: LiveSite, until_s: int, out: list[Output]) -> None:
    site, calendar = live.site, live.context.calendar
    if not site.midnight_s:
        if "grid" in site.cleaner.ledger.terms:
            live.run("profiles", out, starting_profiles, calendar.day_at(until_s), live.context)
        site.midnight_s = site.cleaner.closed_until_s = calendar.day_at(until_s).start_s
        if site.midnight_s < until_s:
            site.midnight_s = calendar.day_at(until_s).end_s
    passed = 0
    while site.midnight_s <= until_s:
        midnight_s = site.midnight_s
        if site.charging.is_outdated:
            live.run("charging", out, site.charging.catch_up, site.cleaner.ledger, live.context)
        learn_days(live, midnight_s, out)
        if "grid" in site.cleaner.ledger.terms:
            issue_forecast(live, midnight_s, out, is_daily=True)
        site.midnight_s = calendar.day_at(midnight_s).end_s
        passed += 1
        if passed == _MOST_EMPTY_DAYS and site.midnight_s <= until_s:
            site.midnight_s = site.cleaner.closed_until_s = calendar.day_at(until_s).start_s


def issue_forecast(live: LiveSite, issued_s: int, out: list[Output], is_daily: bool) -> None:
    cleaner = live.site.cleaner
    recent = []
    for local in live.context.calendar.days_between(cleaner.closed_until_s, issued_s):
        hourly_kwh = cleaner.ledger.measured_kwh(local.hour_edges_s)
        hourly_kwh[:, local.hour_edges_s[1:] > issued_s] = np.nan
        recent.append(_day(live, local, hourly_kwh, issued_s))
    live.run("forecaster", out, live.site.learning.forecast, issued_s, recent, live.context, is_daily)


def learn_days(live: LiveSite, midnight_s: int, out: list[Output], wait: bool = True) -> None:
    """Learn, in order, the days before this midnight that no late reading can still improve."""
    site, cleaner = live.site, live.site.cleaner
    for local in live.context.calendar.days_between(cleaner.closed_until_s, midnight_s):
        hourly_kwh = cleaner.ledger.measured_kwh(local.hour_edges_s)
        # An hour's slack, because a day may have 23.
        is_open = wait and midnight_s - local.end_s < LATE_WINDOW_S - 3600
        if is_open and cleaner.has_holes(local, hourly_kwh):
            break
        if cleaner.gaps.pending:
            finalise = cleaner.gaps.finalise
            live.run("gaps", out, finalise, cleaner.ledger, live.context, midnight_s, local.end_s)
        _learn_day(live, local, hourly_kwh, out)
    if cleaner.gaps.pending:
        live.run("gaps", out, cleaner.gaps.finalise, cleaner.ledger, live.context, midnight_s, 0)
    if site.faults.by_model:
        out += site.faults.clear_quiet(live.context.site, midnight_s, site.alerts)


def _day(live: LiveSite, local: LocalDay, hourly_kwh: Floats, known_at_s: int) -> Day:
    site = live.site
    steered = site.controller.steered_devices(local.start_s, local.end_s) if site.controller else frozenset()
    return day_from(
        local, site.cleaner.ledger, hourly_kwh, site.charging.detector, steered, live.context, known_at_s
    )


def _learn_day(live: LiveSite, local: LocalDay, hourly_kwh: Floats, out: list[Output]) -> None:
    site, context, learning, ledger = (
        live.site,
        live.context,
        live.site.learning,
        live.site.cleaner.ledger,
    )
    day = _day(live, local, hourly_kwh, local.end_s)
    check = site.installation.check
    live.run("installation", out, check, context.site, day, ledger.channels, hourly_kwh, site.alerts)
    live.run("profiles", out, learning.profiles.learn, day, context)
    live.run("water_heater", out, learning.learn_water_heater, day, ledger)
    if "grid" in ledger.terms:
        live.run("change", out, learning.watch_for_change, day, context, site.alerts)
        live.run("weather", out, learning.learn_weather, day, context)
        live.run("forecaster", out, learning.forecaster.learn, day, context)
    live.run("charging", out, site.charging.let_go_before, local.end_s, ledger, context)
    had_surge = site.warned_s.get(SURGE.name, 0) > local.start_s
    for channel in site.cleaner.close_day(local, hourly_kwh, had_surge):
        for key in [key for key, alert in site.alerts.by_key.items() if alert.subject == channel.name]:
            out += site.alerts.clear(key, local.end_s)
        if channel.replaced_s is None:
            cause = f"readings have stopped listing {channel.name}, so the site is now summed without it"
            out += site.alerts.report(context.site, CHANNEL_GONE, local.end_s, cause, channel.name)
    _review_alerts(live, day, out)
    out.append(live.summary(local.end_s, float(np.isfinite(hourly_kwh).mean())))


def _review_alerts(live: LiveSite, day: Day, out: list[Output]) -> None:
    site, partition, end_s = live.site, live.shared.state, day.local.end_s
    for key, warned_s in list(site.warned_s.items()):
        if end_s - warned_s > DAY_S:
            del site.warned_s[key]
            out += site.alerts.clear(f"{key}:", end_s)
    # On a live service, weather that fails for everyone is one alert for the fleet.
    is_own_lack = partition.now_s is None or (live.context.station is None and partition.stations.by_name)
    cause = f"no temperatures are known for {day.local.date}" if day.temp_c is None and is_own_lack else None
    out += site.alerts.report(live.context.site, MISSING_WEATHER, end_s, cause)
