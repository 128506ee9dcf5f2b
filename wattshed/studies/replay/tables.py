"""One site's outputs from the engine, as rows of the tables that ``replay`` writes."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from wattshed.io.csv_output import iso_times, rounded
from wattshed.io.meters.by_site import plain_layout
from wattshed.studies.replay.site_run import SiteOutputs
from wattshed_common.messages.base import QUALITIES
from wattshed_common.messages.readings import Interval
from wattshed_models.core.local_time import HOUR_S, calendar_of
from wattshed_models.core.overlaps import overlapped_spans


def final_intervals(intervals: Sequence[Interval]) -> pd.DataFrame:
    """A readings table with the final value of each channel and interval.

    The engine may revise an interval. The value with the best quality is kept, and among equals the latest.
    """
    channel_counts = [len(interval.channels) for interval in intervals]

    def for_each_channel(values: list[Any]) -> np.ndarray:
        return np.repeat(np.array(values, dtype=np.int64), channel_counts)

    qualities = [interval.qualities or ("actual",) * len(interval.kwh) for interval in intervals]
    table = pd.DataFrame(
        {
            "site": [interval.site for interval in intervals for _ in interval.channels],
            "channel": list(chain.from_iterable(interval.channels for interval in intervals)),
            "role": list(chain.from_iterable(interval.roles for interval in intervals)),
            "start_s": for_each_channel([interval.start_s for interval in intervals]),
            "duration_s": for_each_channel([interval.duration_s for interval in intervals]),
            "kwh": np.array(list(chain.from_iterable(interval.kwh for interval in intervals)), dtype=float),
            "quality": list(chain.from_iterable(qualities)),
        }
    )
    key = ["site", "channel", "start_s"]
    table["rank"] = pd.Categorical(table["quality"], QUALITIES).codes
    table = table.sort_values([*key, "rank"], kind="stable").drop_duplicates(key, keep="last")
    return _without_overlaps(table).drop(columns="rank").reset_index(drop=True)


def _without_overlaps(table: pd.DataFrame) -> pd.DataFrame:
    """Drop each interval that a better one overlaps, by the same rule as the store.

    The better quality wins, and then the later output. The table's index is the order of output.
    """
    starts_s = table["start_s"].to_numpy()
    ends_s = starts_s + table["duration_s"].to_numpy()
    channels = table["channel"].to_numpy()
    overlaps_previous = (starts_s[1:] < ends_s[:-1]) & (channels[1:] == channels[:-1])
    for channel in set(channels[1:][overlaps_previous]):
        in_channel = table["channel"] == channel
        best_first = table[in_channel].sort_index().sort_values("rank", kind="stable")[::-1]
        spans_s = zip(best_first["start_s"], best_first["start_s"] + best_first["duration_s"], strict=True)
        dropped_starts_s = [start_s for start_s, _ in overlapped_spans(spans_s)]
        table = table[~(in_channel & table["start_s"].isin(dropped_starts_s))]
    return table


def _message_table(messages: Sequence[Any], zone: str, **field_by_column: str) -> pd.DataFrame:
    """A row for each message, and a column for each keyword, which names the field to fill it from.

    If a field's name ends in ``_s`` and its column's name does not, as in ``start="start_s"``, the field is
    taken as a Unix time and written in ISO 8601.
    """
    table = {}
    for column, field in field_by_column.items():
        values = [getattr(message, field) for message in messages]
        if field.endswith("_s") and not column.endswith("_s"):
            times = iso_times(np.array([value or 0 for value in values], dtype=np.int64), zone)
            values = [None if value is None else time for value, time in zip(values, times, strict=True)]
        table[column] = pd.Series(values, dtype=object)
    return pd.DataFrame(table)


def _profiles(site: SiteOutputs) -> pd.DataFrame:
    rows = []
    for profile in site.profiles:
        month = f"{profile.year}-{profile.month:02}"
        labels = (profile.site, month, profile.season, profile.day_type, profile.end_use)
        by_hour = zip(
            profile.count, profile.mean, profile.deviation, profile.p10, profile.p50, profile.p90, strict=True
        )
        for hour, (days, *statistics) in enumerate(by_hour):
            if days:
                rows.append((*labels, hour, days, *statistics, profile.coverage))
    label_columns = ["site", "month", "season", "day_type", "end_use", "hour"]
    value_columns = ["days", "mean", "deviation", "p10", "p50", "p90", "coverage"]
    return pd.DataFrame(rows, columns=label_columns + value_columns)


def _ev_sessions(site: SiteOutputs) -> pd.DataFrame:
    table = _message_table(
        site.ev_sessions,
        site.settings.zone,
        site="site",
        start="start_s",
        end="end_s",
        kwh="energy_kwh",
        kw="power_kw",
        detected_at="detected_s",
        confidence="confidence",
        metered="metered",
    )
    numbers = ["kwh", "kw", "confidence"]
    table[numbers] = table[numbers].astype(float).round(4)
    return table


def _forecasts(site: SiteOutputs) -> pd.DataFrame:
    """The first day of each midnight forecast of grid energy, an hour to a row."""
    calendar, zone = calendar_of(site.settings), site.settings.zone
    issued_s: list[int] = []
    starts_s: list[int] = []
    statistics_kwh: dict[str, list[float]] = {"mean": [], "p10": [], "p50": [], "p90": []}
    for forecast in site.forecasts:
        hours = calendar.day_at(forecast.issued_s).hours
        issued_s += [forecast.issued_s] * hours
        starts_s += range(forecast.start_s, forecast.start_s + hours * HOUR_S, HOUR_S)
        for name, kwh in statistics_kwh.items():
            kwh.extend(getattr(forecast.grid, name)[:hours])
    return pd.DataFrame(
        {
            "site": site.settings.site,
            "issued_at": iso_times(issued_s, zone),
            "start": iso_times(starts_s, zone),
            "minutes": 60,
            **{name: rounded(np.array(kwh), 4) for name, kwh in statistics_kwh.items()},
        }
    )


def _setpoints(site: SiteOutputs) -> pd.DataFrame:
    return _message_table(
        site.setpoints,
        site.settings.zone,
        site="site",
        device="device",
        id="id",
        issued_at="issued_s",
        start="start_s",
        expires_at="expires_s",
        power_kw="power_kw",
        grid_min_kw="grid_min_kw",
        grid_max_kw="grid_max_kw",
        wait_s="wait_s",
        run_s="run_s",
        advisory="advisory",
        reason="reason",
    )


def _alerts(site: SiteOutputs) -> pd.DataFrame:
    return _message_table(
        site.alerts,
        site.settings.zone,
        site="site",
        kind="kind",
        subject="subject",
        severity="severity",
        raised_at="raised_s",
        cleared_at="cleared_s",
        cause="cause",
        advice="advice",
    )


def _rejected(site: SiteOutputs) -> pd.DataFrame:
    return _message_table(
        site.dead_letters, site.settings.zone, site="site", cause="cause", reason="reason", message="payload"
    )


def tables_of(site: SiteOutputs, intervals: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each table by the name of its file. ``intervals`` is the site's ``final_intervals``."""
    return {
        "intervals": plain_layout(intervals, site.settings.zone),
        "profiles": _profiles(site),
        "ev_sessions": _ev_sessions(site),
        "forecasts": _forecasts(site),
        "setpoints": _setpoints(site),
        "alerts": _alerts(site),
        "rejected": _rejected(site),
    }
