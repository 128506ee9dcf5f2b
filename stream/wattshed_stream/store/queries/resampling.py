"""Read a site's stored values, which may have any durations, as regular series."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy import case, func, literal_column, select

from wattshed_common.messages.base import QUALITIES, Quality, Role
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.metering.records import LISTED, NOT_ZERO, ZERO, ChannelRecord
from wattshed_models.metering.service import channel_service
from wattshed_models.metering.sums import summed_series
from wattshed_models.metering.values import ChannelValues, finest_steps
from wattshed_stream.store.database import Database
from wattshed_stream.store.keys import QUALITY_RANKS
from wattshed_stream.store.queries.intervals import StoredValue
from wattshed_stream.store.schema import intervals

#: A series that would have more steps than this is in half hours. It is over three years of minutes.
_MAX_STEPS = 2_000_000
_COARSE_STEP_S = 1800


@dataclass(frozen=True, eq=False)
class ChannelSeries:
    """One channel's energy in each time step."""

    channel: str
    role: Role
    #: NaN where any part of the step has no value.
    kwh: Floats
    #: The worst quality within each step, as an index into ``QUALITIES``.
    quality: np.ndarray


def channel_values(values: Sequence[StoredValue], by_role: bool = True) -> list[ChannelValues]:
    """Gather values by channel and role. Without ``by_role``, a channel has the role of its last value."""
    groups = defaultdict(list)
    for value in values:
        groups[value.channel, value.role if by_role else ""].append(value)
    channels = []
    for key in sorted(groups):
        names, roles, starts_s, durations_s, kwh, qualities = zip(*groups[key], strict=True)
        channels.append(
            ChannelValues(
                channel=names[-1],
                role=roles[-1],
                starts_s=np.array(starts_s),
                durations_s=np.array(durations_s),
                kwh=np.array(kwh, np.float64),
                quality=np.array([QUALITIES.index(quality) for quality in qualities]),
            )
        )
    return channels


def channels_between(channels: Sequence[ChannelValues], edges_s: np.ndarray) -> list[ChannelSeries]:
    """Return each channel's energy between consecutive edges. A value that crosses one is split pro rata."""
    stepped = ((values, values.between(edges_s)) for values in channels)
    return [ChannelSeries(values.channel, values.role, steps.kwh, steps.quality) for values, steps in stepped]


def channel_records(database: Database, site: str) -> list[ChannelRecord]:
    """Return when each of the site's channels was read, over its whole history."""
    column = intervals.c
    kind = case((column.kwh.is_(None), LISTED), (column.kwh == 0, ZERO), else_=NOT_ZERO).label("kind")
    day = column.start_s // literal_column(str(DAY_S), column.start_s.type)
    was_read = (column.rank == QUALITY_RANKS["missing"]) | (column.rank >= QUALITY_RANKS["estimated"])
    first_s, end_s = func.min(column.start_s), func.max(column.start_s + column.duration_s)
    query = (
        select(column.channel, column.role, first_s, end_s, kind)
        .where(column.site == site, was_read)
        .group_by(day, column.channel, column.role, literal_column("kind"))
    )
    spans = defaultdict(list)
    with database.reading() as connection:
        for channel, role, *span in connection.execute(query):
            spans[channel, role].append(span)
    return [ChannelRecord(channel, role, *np.array(own).T) for (channel, role), own in spans.items()]


def series_of(
    settings: SiteSettings,
    values: Sequence[StoredValue],
    records: Sequence[ChannelRecord],
    worst: Quality = "actual",
    step_s: int | None = None,
) -> SiteSeries | None:
    """Sum the values of the channels in service by end use, with NaN where worse than ``worst``.

    Returns ``None`` if the channels do not give grid energy. With ``step_s``, the steps are aligned to the
    UTC hour. Without it, the values' own common step is used, but at least a minute.
    """
    service = channel_service(records)
    if service.stray_s is not None and service.span_s is not None:
        values = [value for value in values if value.start_s >= service.span_s[0]]
    channels = channel_values(values)
    if not channels:
        return None
    end_s = max(int(channel.ends_s[-1]) for channel in channels)
    if not step_s and end_s - values[0].start_s > _MAX_STEPS * finest_steps(channels)[1]:
        step_s = _COARSE_STEP_S
    if step_s:
        start_s = values[0].start_s - values[0].start_s % step_s
    else:
        start_s, step_s = finest_steps(channels)
    edges_s = np.arange(start_s, end_s + step_s, step_s)
    return summed_series(settings, channels, service, edges_s=edges_s, worst=worst)
