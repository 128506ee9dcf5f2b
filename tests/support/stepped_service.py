"""What tests of a ``SteppedService`` send to it, and read from its store."""

import msgspec

from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.forecasts import WeatherFit
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.status import SiteSummary


def posted(readings, source="clerk"):
    """The readings as the API logs an upload of them."""
    return [msgspec.structs.replace(reading, source=source, is_correction=True) for reading in readings]


def learned(store, site="home"):
    """All that the store holds of the site's models."""
    return {
        "profiles": store.messages.history(Profile, site),
        "weather": store.messages.latest(WeatherFit, site),
        "sessions": store.messages.history(EvSession, site),
        "summary": store.messages.latest(SiteSummary, site),
    }


def grid_sums(store, group=None):
    """``{start_s: (site_seconds, grid_kwh)}`` for each half hour."""
    rows = store.fleet.loads(0, 2**40, group)
    return {row.start_s: (row.site_seconds, round(row.grid_kwh, 4)) for row in rows}


def plain_grid_sums(readings):
    """The same as ``grid_sums``, added up from readings whose first channel is the grid."""
    sums = {}
    for reading in readings:
        seconds, kwh = sums.get(reading.start_s // 1800 * 1800, (0, 0.0))
        sums[reading.start_s // 1800 * 1800] = seconds + reading.duration_s, kwh + reading.kwh[0]
    return {start_s: (seconds, round(kwh, 4)) for start_s, (seconds, kwh) in sums.items()}


def stored_kwh(store, site="home", channel="grid"):
    """``{start_s: kwh}`` of the channel's measured values."""
    values = store.intervals.rows(site)
    return {each.start_s: each.kwh for each in values if each.channel == channel and each.quality == "actual"}
