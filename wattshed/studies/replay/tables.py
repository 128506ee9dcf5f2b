"""A site's outputs as the tables that ``replay`` writes."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from wattshed.io.csv_output import iso_times
from wattshed.io.meters.by_site import plain_layout
from wattshed.studies.replay.site_run import SiteOutputs
from wattshed_common.messages.base import QUALITIES
from wattshed_common.messages.readings import Interval
from wattshed_models.core.local_time import HOUR_S, calendar_of
from wattshed_models.core.overlaps import beaten_spans


def final_intervals(intervals: Sequence[Interval]) -> pd.DataFrame:
    """A readings table of the values that stand: the best quality, and of those the last."""
    widths = [len(interval.channels) for interval in intervals]

    def per_value(values: list[Any]) -> np.ndarray:
        return np.repeat(np.array(values, dtype=np.int64), widths)

    qualities = [interval.qualities or ("actual",) * len(interval.kwh) for interval in intervals]
    table = pd.DataFrame(
        {
            "site": [interval.site for interval in intervals for _ in interval.channels],
            "channel": list(chain.from_iterable(interval.channels for interval in intervals)),
            "role": list(chain.from_iterable(interval.roles for interval in intervals)),
            "start_s": per_value([interval.start_s for interval in intervals]),
            "duration_s": per_value([interval.duration_s for interval in intervals]),
            "kwh": np.array(list(chain.from_iterable(interval.kwh for interval in intervals)), dtype=float),
            "quality": list(chain.from_iterable(qualities)),
        }
    )
    key = ["site", "channel", "start_s"]
    table["rank"] = pd.Categorical(table["quality"], QUALITIES).codes
    table = table.sort_values([*key, "rank"], kind="stable").drop_duplicates(key, keep="last")
    return _without_overlaps(table).drop(columns="rank").reset_index(drop=True)


def _without_overlaps(table: pd.DataFrame) -> pd.DataFrame:
    """As the store does it: by quality, and then by the order of writing, which is the index."""
    ends_s = (table["start_s"] + table["duration_s"]).to_numpy()
    channels = table["channel"].to_numpy()
    overlaps = (table["start_s"].to_numpy()[1:] < ends_s[:-1]) & (channels[1:] == channels[:-1])
    for channel in set(channels[1:][overlaps]):
        is_own = table["channel"] == channel
        rows = table[is_own].sort_index().sort_values("rank", kind="stable")[::-1]
        beaten = beaten_spans(zip(rows["start_s"], rows["start_s"] + rows["duration_s"], strict=True))
        table = table[~(is_own & table["start_s"].isin([start_s for start_s, _ in beaten]))]
    return table


def _records(messages: Sequence[Any], zone: str, **columns: str) -> pd.DataFrame:
    """A column for each named field. Fields of Unix seconds become ISO times."""
    table = {}
    for column, name in columns.items():
        values = [getattr(message, name) for message in messages]
        if name.endswith("_s") and not column.endswith("_s"):
            times = iso_times(np.array([value or 0 for value in values], dtype=np.int64), zone)
            values = [None if value is None else time for value, time in zip(values, times, strict=True)]
        table[column] = pd.Series(values, dtype=object)
    return pd.DataFrame(table)


def _profiles(site: SiteOutputs) -> pd.DataFrame:
    header = ["site", "month", "season", "day_type", "end_use", "hour", "days"]
    header += ["mean", "deviation", "p10", "p50", "p90", "coverage"]
    rows = [
        (p.site, f"{p.year}-{p.month:02}", p.season, p.day_type, p.end_use, hour, *statistics, p.coverage)
        for p in site.profiles
        for hour, statistics in enumerate(zip(p.count, p.mean, p.deviation, p.p10, p.p50, p.p90, strict=True))
        if statistics[0]
    ]
    return pd.DataFrame(rows, columns=header)


def _ev_sessions(site: SiteOutputs) -> pd.DataFrame:
    table = _records(
        site.ev_sessions, site.settings.zone, site="site", start="start_s", end="end_s", kwh="energy_kwh",
        kw="power_kw", detected_at="detected_s", confidence="confidence", metered="metered",
    )  # fmt: skip
    numbers = ["kwh", "kw", "confidence"]
    table[numbers] = table[numbers].astype(float).round(4)
    return table


def _forecasts(site: SiteOutputs) -> pd.DataFrame:
    calendar, zone = calendar_of(site.settings), site.settings.zone
    hours = [calendar.day_at(forecast.issued_s).hours for forecast in site.forecasts]
    days = list(zip(site.forecasts, hours, strict=True))
    starts_s = [forecast.start_s + HOUR_S * hour for forecast, count in days for hour in range(count)]
    issued_s = np.repeat(np.array([forecast.issued_s for forecast in site.forecasts], dtype=np.int64), hours)
    bands = {
        band: np.round([kwh for forecast, count in days for kwh in getattr(forecast.grid, band)[:count]], 4)
        + 0.0
        for band in ("mean", "p10", "p50", "p90")
    }
    times = {"issued_at": iso_times(issued_s, zone), "start": iso_times(np.array(starts_s, np.int64), zone)}
    return pd.DataFrame({"site": site.settings.site, **times, "minutes": 60, **bands})


def _setpoints(site: SiteOutputs) -> pd.DataFrame:
    return _records(
        site.setpoints, site.settings.zone, site="site", device="device", id="id", issued_at="issued_s",
        start="start_s", expires_at="expires_s", power_kw="power_kw", grid_min_kw="grid_min_kw",
        grid_max_kw="grid_max_kw", wait_s="wait_s", run_s="run_s", advisory="advisory", reason="reason",
    )  # fmt: skip


def _alerts(site: SiteOutputs) -> pd.DataFrame:
    return _records(
        site.alerts, site.settings.zone, site="site", kind="kind", subject="subject", severity="severity",
        raised_at="raised_s", cleared_at="cleared_s", cause="cause", advice="advice",
    )  # fmt: skip


def _rejected(site: SiteOutputs) -> pd.DataFrame:
    return _records(
        site.dead_letters, site.settings.zone, site="site", cause="cause", reason="reason", message="payload"
    )


def tables_of(site: SiteOutputs, intervals: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each table by its file's name, given the site's final intervals."""
    return {
        "intervals": plain_layout(intervals, site.settings.zone),
        "profiles": _profiles(site),
        "ev_sessions": _ev_sessions(site),
        "forecasts": _forecasts(site),
        "setpoints": _setpoints(site),
        "alerts": _alerts(site),
        "rejected": _rejected(site),
    }
