"""A small made-up fleet as the engine would report it, with at least one output of every type."""

import math

from wattshed_common.messages.control import DeviceState, Plan, Setpoint, SetpointAck
from wattshed_common.messages.devices import Battery
from wattshed_common.messages.dispatch import Flexibility
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.forecasts import Bands, Forecast, WeatherFit
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.readings import DeadLetter, EdgeStatus, Interval
from wattshed_common.messages.sites import FeederSettings, SiteSettings
from wattshed_common.messages.status import Alert, GroupForecast, GroupLoad, GroupStatus, SiteSummary

#: Midnight on Wednesday 3 July 2024 in Sydney, and noon that day.
MIDNIGHT_S = 1_719_928_800
NOW_S = MIDNIGHT_S + 12 * 3600
FIRST_S = MIDNIGHT_S - 2 * 86_400

MARKUP = '<img src=x onerror="window.ran=1"><b>bold</b>'
AWKWARD_SITE = "=a/b?c#d %2F é'<i>"


def interval(site, start_s, kwh, quality="actual", duration_s=1800):
    return Interval(site, start_s, duration_s, ("grid",), ("grid",), (kwh,), (quality,))


def alert(site, kind="silent_site", severity="warning", raised_s=NOW_S - 3600, **fields):
    fields = {"cause": "no reading for more than 30 minutes", "advice": "Check the link."} | fields
    return Alert(f"{site}:{kind}::{raised_s}", site, kind, severity, raised_s, **fields)


def profile(site, kwh, month=7, day_type="weekday", coverage=1.0, season="winter", group="north"):
    spread = [(kwh * factor,) * 24 for factor in (1, 0.1, 0.8, 1, 1.2)]
    return Profile(site, 2024, month, day_type, "gross", (10,) * 24, *spread, coverage, season, group)


def group_forecast(partition, group, feeder, issued_s, kwh, hours=36):
    start_s = issued_s - issued_s % 3600
    columns = [(value,) * hours for value in (kwh, kwh + 1, 1.0, 0.5, 0.25)]
    return GroupForecast(partition, group, feeder, issued_s, start_s, 1, *columns)


def _wave(count, level, swing):
    return tuple(round(level + swing * math.sin(step * math.tau / 24), 3) for step in range(count))


def _home():
    """It imports 1 kW throughout, with solar; two hours on 2 July are imputed."""
    imputed = range(FIRST_S + 44 * 3600, FIRST_S + 46 * 3600)
    bands = Bands(*(_wave(48, level, 0.4) for level in (1.0, 0.6, 1.0, 1.5)))
    devices = {"control": True, "battery": Battery(10.0, 5.0)}
    planned = _wave(48, 1, 1), _wave(48, 0, -1), _wave(48, 5, 3)
    offered = [(value,) * 4 for value in (1.0, 3.0, 6.0, 0.1, 2.0, 4.0, 0.1)]
    return [
        SiteSettings("home", "Acacia Street", group="north", feeder="F1", tariff="flat", **devices),
        *(
            Interval(
                "home",
                start_s,
                1800,
                ("grid", "pv"),
                ("grid", "solar"),
                (0.5, 0.25),
                ("imputed", "actual") if start_s in imputed else (),
            )
            for start_s in range(FIRST_S, NOW_S, 1800)
        ),
        SiteSummary("home", MIDNIGHT_S, "Australia/Sydney", "north", "F1", 2, 0.92, 0.97, 7.0),
        EdgeStatus("home", True, NOW_S),
        DeviceState("home", "battery", NOW_S, charge_fraction=0.6),
        EvSession("home:1", "home", "ended", FIRST_S + 3600, FIRST_S + 7200, 7.0, 7.0, 0.9, FIRST_S + 5400),
        profile("home", 1.0),
        Forecast("home", MIDNIGHT_S, MIDNIGHT_S, bands, bands, is_daily=True),
        WeatherFit("home", MIDNIGHT_S, 30, (5.0, 15.0, 25.0), (45.0, 30.0, 30.0), 15.0, None, 1.5),
        Plan("home", NOW_S, NOW_S, 1800, *planned, import_per_kwh=(0.3,) * 48),
        Setpoint("home:s1", "home", "battery", NOW_S, NOW_S, NOW_S + 1800, "charge before the peak", 0, -2.0),
        SetpointAck("home", "home:s1", "battery", NOW_S, "applied"),
        Flexibility("home", NOW_S, NOW_S, 1800, *offered),
    ]


def _awkward():
    """Its every name is markup, and it went silent two hours ago."""
    return [
        SiteSettings(AWKWARD_SITE, MARKUP, group=MARKUP, feeder=MARKUP),
        *(
            Interval(AWKWARD_SITE, start_s, 1800, ("grid", MARKUP), ("grid", "other"), (-0.25, 0.1))
            for start_s in range(MIDNIGHT_S, NOW_S - 7200, 1800)
        ),
        alert(AWKWARD_SITE, subject=MARKUP, cause=MARKUP),
        DeadLetter("unreadable", MARKUP, MARKUP, NOW_S - 60, AWKWARD_SITE),
    ]


def _fleet():
    hours_s = tuple(range(FIRST_S, NOW_S + 1, 3600))
    return [
        FeederSettings("F1", import_limit_kw=4.0),
        Weather("Sydney", hours_s, (12.0,) * len(hours_s), latitude=-33.9, longitude=151.2),
        Prices("NSW1", (NOW_S,), (1800,), (0.2,)),
        *(
            GroupLoad(partition, "north", "F1", start_s, 1800, 1800, 0.5, 0.75, 0.25, 0.0, 0.0)
            for partition in (0, 1)
            for start_s in range(MIDNIGHT_S, NOW_S + 1, 1800)
        ),
        *(group_forecast(partition, "north", "F1", MIDNIGHT_S, 1.0) for partition in (0, 1)),
        *(GroupStatus(partition, "north", "F1", NOW_S, 1, 1, 1.5, 2.0, 0.5) for partition in (0, 1)),
        GroupStatus(0, MARKUP, MARKUP, NOW_S, sites=1),
    ]


def fleet_outputs():
    shed = [
        SiteSettings("shed", group="north", feeder="F1"),
        interval("shed", NOW_S - 1800, 2.0),
        profile("shed", 3.0),
        alert(
            "shed", "reversed_clamp", "critical", cause="solar is negative by day", advice="Turn the clamp."
        ),
        alert("shed", raised_s=FIRST_S, cleared_s=FIRST_S + 3600),
    ]
    return [*_home(), *_awkward(), *shed, *_fleet()]
