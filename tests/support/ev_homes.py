"""Small simulated homes for the EV tests, written apart from those the networks were fitted to."""

import datetime as dt

import numpy as np

from wattshed_common.messages.sites import SiteSettings, zone_named
from wattshed_models.core.context import SiteContext
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.ev import EvDetector

ZONE = "Australia/Sydney"
#: A Monday. Sydney's clocks do not change in the five months after it.
START_S = int(dt.datetime(2023, 4, 3, tzinfo=zone_named(ZONE)).timestamp())
DAY_MINUTES = 1440


def runs_kw(days, runs):
    """By the minute, from (day, hour, hours, kW) runs."""
    power_kw = np.zeros(days * DAY_MINUTES)
    for day, hour, hours, kw in runs:
        first = round(day * DAY_MINUTES + hour * 60)
        power_kw[first : first + round(hours * 60)] += kw
    return power_kw


def household_kw(days, seed=0):
    rng = np.random.default_rng(seed)
    minute = np.arange(days * DAY_MINUTES)
    runs = []
    for day in range(days):
        runs += [(day, rng.normal(at, 0.7), 0.06, 2.0) for at in (7, 10, 15, 20)]
        runs += [(day, rng.normal(17.5, 0.5), rng.uniform(4, 6), rng.uniform(0.2, 0.6))]
        runs += [(day, rng.normal(18, 0.5), rng.uniform(0.2, 0.7), rng.uniform(0.8, 2))]
        runs += [(day, rng.uniform(0, 24), rng.uniform(0.5, 3), rng.uniform(0.03, 0.2)) for _ in range(8)]
    return 0.15 + 0.12 * (minute % 47 < 19) + runs_kw(days, runs)


def evening_charges(days, kw, seed=0, first_day=0):
    rng = np.random.default_rng([seed, 1])
    return [
        (day, rng.uniform(16.5, 22), rng.uniform(7, 16) / kw, kw)
        for day in range(first_day, days - 1)
        if day % 4 != 3
    ]


def solar_kw(days, peak_kw):
    hour = np.arange(days * DAY_MINUTES) % DAY_MINUTES / 60
    return peak_kw * np.clip(np.sin(np.pi * (hour - 6.5) / 11), 0, None) ** 1.5


def metered(minutes, site="home", start_s=START_S, settings=None, **circuits_kw):
    kwh = {
        name: kw[: len(kw) // minutes * minutes].reshape(-1, minutes).sum(axis=1) / 60
        for name, kw in circuits_kw.items()
    }
    return SiteSeries(settings or SiteSettings(site, zone=ZONE), start_s, 60 * minutes, kwh)


def detect(intervals, detector=None, finish=True, station=None):
    detector, context = detector or EvDetector(), SiteContext(SiteSettings("home", zone=ZONE), station)
    events = [event for interval in intervals for event in detector.update(interval, context)]
    return detector, events + list(detector.finish(context) if finish else [])
