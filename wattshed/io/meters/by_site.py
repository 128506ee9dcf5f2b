"""Turn the table of readings into messages for the engine, or into regular series for a study."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from wattshed.io.csv_output import iso_times, minutes_of
from wattshed.io.terminal import warn
from wattshed_common.errors import InputError
from wattshed_common.messages.base import QUALITIES, Role, role_from_name
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.settings.history import SettingsHistory, as_history
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.metering.records import ChannelRecord
from wattshed_models.metering.service import channel_service
from wattshed_models.metering.sums import summed_series
from wattshed_models.metering.values import ChannelValues, finest_steps

#: Our own limit on a series' length, which stops a mistyped date from filling the memory.
_MAX_STEPS = 20_000_000
#: An interval length is in real use if it covers at least this share of the time that the commonest length
#: covers.
_MIN_SHARE_OF_STEP = 0.1


def site_readings(table: pd.DataFrame) -> list[Reading]:
    """One site's rows as messages in time order. Channels with the same interval go in one message."""
    if table.empty:
        return []
    site = table["site"].iloc[0]
    table = table.iloc[np.lexsort((table["duration_s"], table["start_s"]))]
    starts_s, durations_s = table["start_s"].to_numpy(), table["duration_s"].to_numpy()
    is_new_interval = (np.diff(starts_s) != 0) | (np.diff(durations_s) != 0)
    first_rows = [0, *(np.flatnonzero(is_new_interval) + 1).tolist()]
    row_ranges = pairwise([*first_rows, len(table)])
    intervals = zip(starts_s[first_rows].tolist(), durations_s[first_rows].tolist(), strict=True)
    channels, roles, qualities = (tuple(table[name].tolist()) for name in ("channel", "role", "quality"))
    kwh = tuple(None if math.isnan(value) else value for value in table["kwh"].tolist())

    # Nearly every interval has the same labels, so their messages share the same tuples.
    shared_labels = cache(_without_defaults)
    readings = []
    for (first, end), (start_s, duration_s) in zip(row_ranges, intervals, strict=True):
        labels = shared_labels(channels[first:end], roles[first:end], qualities[first:end])
        readings.append(
            Reading(
                site=site,
                start_s=start_s,
                duration_s=duration_s,
                channels=labels.channels,
                kwh=kwh[first:end],
                roles=labels.roles,
                qualities=labels.qualities,
                # A file's readings are in order, so the engine need not wait for an earlier one.
                follows_s=0,
            )
        )
    return readings


class _ReadingLabels(NamedTuple):
    channels: tuple
    roles: tuple
    qualities: tuple


def _without_defaults(channels: tuple, roles: tuple, qualities: tuple) -> _ReadingLabels:
    """A message leaves out roles that follow from the channels' names, and qualities that are all actual."""
    if roles == tuple(map(role_from_name, channels)):
        roles = ()
    if set(qualities) == {"actual"}:
        qualities = ()
    return _ReadingLabels(channels, roles, qualities)


def with_overrides(table: pd.DataFrame, settings: SiteSettings | SettingsHistory) -> pd.DataFrame:
    """One site's rows, each with the role and sign that its settings gave at the row's start."""
    entries = [entry for entry in as_history(settings).entries if entry.settings.channels]
    table = table.copy() if entries else table
    for start_s, end_s, held in entries:
        is_in_entry = (table["start_s"] >= start_s) & (table["start_s"] < end_s)
        for channel, override in held.channels.items():
            rows = is_in_entry & (table["channel"] == channel)
            if override.role is not None:
                table.loc[rows, "role"] = override.role
            if override.sign == -1:
                # Subtracting from zero, unlike negating, never gives -0.0.
                table.loc[rows, "kwh"] = 0.0 - table.loc[rows, "kwh"]
    return table


def plain_layout(table: pd.DataFrame, zone: str) -> pd.DataFrame:
    """Rows of a readings table as ``convert`` writes them, with times in one zone."""
    columns = {
        **{name: table[name] for name in ("site", "channel", "role")},
        "start": iso_times(table["start_s"], zone),
        "minutes": minutes_of(table["duration_s"]),
        **{name: table[name] for name in ("kwh", "quality")},
    }
    return pd.DataFrame(columns)


def site_series(
    table: pd.DataFrame,
    settings_for: Callable[[str], SiteSettings | SettingsHistory],
    include_estimated: bool = False,
    *,
    finest: bool = False,
) -> Iterator[SiteSeries]:
    """Each site's end uses at a regular step, with role and sign overrides applied.

    Only ``actual`` values count, unless ``include_estimated`` admits estimated and imputed ones too. A site
    whose channels do not give its grid use is left out with a warning.

    The step is the coarsest interval length in real use, so that no detail is invented. With ``finest`` it is
    short enough to merge no two values, as a bill needs.
    """
    for site, rows in table.groupby("site", sort=False):
        history = as_history(settings_for(str(site)))
        settings = history.at(int(rows["start_s"].max()))
        rows = with_overrides(rows, history)
        channels = _channel_values(rows)
        service = channel_service([_record_of(values) for values in channels])
        if service.stray_s is not None and service.span_s is not None:
            rows = rows[rows["start_s"] >= service.span_s[0]]
            channels = _channel_values(rows)
        start_s, step_s = finest_steps(channels) if finest else _coarsest_steps(rows)
        series = summed_series(
            settings,
            channels,
            service,
            edges_s=_step_edges_s(rows, start_s, step_s),
            worst="imputed" if include_estimated else "actual",
        )
        if series is None or series.metering is None:
            warn(f"site {site} is left out: none of its channels has a grid role; give one in --sites")
            continue
        for note in series.metering.notes:
            if not note.is_about_gap:
                warn(f"site {site}: {note.text}")
        yield replace(series, settings_history=history) if history.changes else series


def _channel_values(rows: pd.DataFrame) -> list[ChannelValues]:
    """One site's values, by channel and role."""
    channels = []
    for (channel, role), own in rows.groupby(["channel", "role"], observed=True):
        own = own.sort_values("start_s", kind="stable")
        values = ChannelValues(
            channel=str(channel),
            role=cast("Role", role),
            starts_s=own["start_s"].to_numpy(np.int64),
            durations_s=own["duration_s"].to_numpy(np.int64),
            kwh=own["kwh"].to_numpy(np.float64),
            quality=pd.Categorical(own["quality"], categories=QUALITIES).codes,
        )
        channels.append(values)
    return channels


def _record_of(values: ChannelValues) -> ChannelRecord:
    """When a channel was read. If a file gives it only imputed values, they are all there is to go by."""
    record = values.record()
    if len(record.kinds):
        return record
    return replace(values, quality=np.full_like(values.quality, QUALITIES.index("estimated"))).record()


def _coarsest_steps(rows: pd.DataFrame) -> tuple[int, int]:
    """The first start and the length of steps that are as long as the coarsest interval in real use."""
    starts_s, durations_s = rows["start_s"].to_numpy(), rows["duration_s"].to_numpy()
    lengths_s, counts = np.unique(durations_s, return_counts=True)
    covered_s = lengths_s * counts
    step_s = int(lengths_s[covered_s >= _MIN_SHARE_OF_STEP * covered_s.max()].max())
    # The steps line up with the intervals of that length.
    anchor_s = int(starts_s[durations_s == step_s].min())
    return anchor_s + (int(starts_s.min()) - anchor_s) // step_s * step_s, step_s


def _step_edges_s(rows: pd.DataFrame, start_s: int, step_s: int) -> np.ndarray:
    """The edges of the steps that cover one site's readings."""
    end_s = int((rows["start_s"] + rows["duration_s"]).max())
    count = math.ceil((end_s - start_s) / step_s)
    if count > _MAX_STEPS:
        raise InputError(
            f"site {rows['site'].iloc[0]}: its readings span {count:,} steps of {step_s} s, and the limit "
            f"is {_MAX_STEPS:,}; look for a mistyped date"
        )
    return start_s + step_s * np.arange(count + 1)
