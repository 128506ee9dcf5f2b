"""Resample stored interval values of any durations to regular time steps."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wattshed_common.messages.base import QUALITIES, Quality, Role
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.end_uses import end_use_terms, sum_end_uses
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_stream.store.queries.intervals import StoredValue


@dataclass(frozen=True, eq=False)
class ChannelSeries:
    """One channel's energy in each time step."""

    channel: str
    role: Role
    #: NaN where any part of the step has no value.
    kwh: Floats
    #: The worst quality within each step, as an index into ``QUALITIES``.
    quality: np.ndarray


def common_step_s(values: Sequence[StoredValue]) -> int:
    """Return the longest time step on whose boundaries every value begins and ends."""
    first_s = values[0].start_s
    return math.gcd(*{value.duration_s for value in values}, *{value.start_s - first_s for value in values})


def channels_between(values: Sequence[StoredValue], edges_s: np.ndarray) -> list[ChannelSeries]:
    """Return each channel's energy between consecutive edges.

    A value that crosses an edge is split pro rata.
    """
    by_channel = defaultdict(list)
    for value in values:
        by_channel[value.channel].append(value)
    return [_channel_between(by_channel[channel], edges_s) for channel in sorted(by_channel)]


def _channel_between(values: list[StoredValue], edges_s: np.ndarray) -> ChannelSeries:
    channel = values[-1].channel
    role = values[-1].role
    steps = len(edges_s) - 1
    known = [value for value in values if value.kwh is not None]
    if not known:
        return ChannelSeries(
            channel=channel, role=role, kwh=np.full(steps, np.nan), quality=np.zeros(steps, np.intp)
        )
    starts_s = np.array([value.start_s for value in known])
    durations_s = np.array([value.duration_s for value in known])

    # Cut the values at the edges, so that each piece lies in one step.
    cuts_s = np.unique(np.concatenate([edges_s, starts_s, starts_s + durations_s]))
    cuts_s = cuts_s[(cuts_s >= edges_s[0]) & (cuts_s <= edges_s[-1])]
    value_of_piece = starts_s.searchsorted(cuts_s[:-1], "right") - 1
    is_known = (value_of_piece >= 0) & (cuts_s[:-1] < (starts_s + durations_s)[value_of_piece])
    share_of_value = np.diff(cuts_s) / durations_s[value_of_piece]
    piece_kwh = np.array([value.kwh for value in known])[value_of_piece] * share_of_value
    piece_quality = np.array([QUALITIES.index(value.quality) for value in known])[value_of_piece]

    # Sum the energy, and take the worst quality, over each step's pieces.
    first_pieces = cuts_s.searchsorted(edges_s[:-1])
    kwh = np.add.reduceat(np.where(is_known, piece_kwh, np.nan), first_pieces)
    quality = np.minimum.reduceat(np.where(is_known, piece_quality, 0), first_pieces)
    return ChannelSeries(channel, role, kwh, quality)


def series_of(
    settings: SiteSettings,
    values: Sequence[StoredValue],
    worst: Quality = "actual",
    step_s: int | None = None,
) -> SiteSeries | None:
    """Sum the values by end use, with NaN where their quality is worse than ``worst``.

    Returns ``None`` if the channels do not give grid energy. With ``step_s``, the steps are aligned to the
    UTC hour. Without it, the values' own common step is used, but at least a minute.
    """
    if not values:
        return None
    start_s = values[0].start_s - (values[0].start_s % step_s if step_s else 0)
    step_s = step_s or max(common_step_s(values), 60)
    end_s = max(value.start_s + value.duration_s for value in values)
    channels = channels_between(values, np.arange(start_s, end_s + step_s, step_s))
    channel_kwh = np.array(
        [np.where(series.quality >= QUALITIES.index(worst), series.kwh, np.nan) for series in channels]
    )
    kwh = sum_end_uses(end_use_terms([series.role for series in channels]), channel_kwh)
    return SiteSeries(settings, start_s, step_s, kwh) if "grid" in kwh else None
