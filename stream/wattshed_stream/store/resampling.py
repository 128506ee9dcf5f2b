"""Put interval values of any durations on one regular grid."""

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
from wattshed_stream.store.intervals import Value


@dataclass(frozen=True, eq=False)
class ChannelSeries:
    channel: str
    role: Role
    #: NaN where the step is not wholly known.
    kwh: Floats
    #: The worst quality within each step, as an index into ``QUALITIES``.
    quality: np.ndarray


def common_step_s(values: Sequence[Value]) -> int:
    """The longest step on which every value begins and ends."""
    first_s = values[0].start_s
    return math.gcd(*{value.duration_s for value in values}, *{value.start_s - first_s for value in values})


def channels_between(values: Sequence[Value], edges_s: np.ndarray) -> list[ChannelSeries]:
    """Each channel's energy between consecutive edges. A value across an edge is shared pro rata."""
    by_channel = defaultdict(list)
    for value in values:
        by_channel[value.channel].append(value)
    return [_channel_between(by_channel[channel], edges_s) for channel in sorted(by_channel)]


def _channel_between(values: list[Value], edges_s: np.ndarray) -> ChannelSeries:
    channel, role = values[-1].channel, values[-1].role
    steps = len(edges_s) - 1
    known = [value for value in values if value.kwh is not None]
    if not known:
        return ChannelSeries(channel, role, np.full(steps, np.nan), np.zeros(steps, np.intp))
    starts_s = np.array([value.start_s for value in known])
    durations_s = np.array([value.duration_s for value in known])

    # Cut the values at the edges, so that each piece lies in one step.
    cuts_s = np.unique(np.concatenate([edges_s, starts_s, starts_s + durations_s]))
    cuts_s = cuts_s[(cuts_s >= edges_s[0]) & (cuts_s <= edges_s[-1])]
    source = starts_s.searchsorted(cuts_s[:-1], "right") - 1
    is_known = (source >= 0) & (cuts_s[:-1] < (starts_s + durations_s)[source])
    piece_kwh = np.array([value.kwh for value in known])[source] * (np.diff(cuts_s) / durations_s[source])
    piece_quality = np.array([QUALITIES.index(value.quality) for value in known])[source]

    firsts = cuts_s.searchsorted(edges_s[:-1])
    kwh = np.add.reduceat(np.where(is_known, piece_kwh, np.nan), firsts)
    quality = np.minimum.reduceat(np.where(is_known, piece_quality, 0), firsts)
    return ChannelSeries(channel, role, kwh, quality)


def series_of(
    settings: SiteSettings, values: Sequence[Value], worst: Quality = "actual", step_s: int | None = None
) -> SiteSeries | None:
    """The values by end use, NaN where worse than ``worst``; ``None`` if they do not give the grid.

    With ``step_s``, steps are aligned to the UTC hour. Without, the values' own step is used.
    """
    if not values:
        return None
    start_s = values[0].start_s - (values[0].start_s % step_s if step_s else 0)
    step_s = step_s or max(common_step_s(values), 60)
    end_s = max(value.start_s + value.duration_s for value in values)
    channels = channels_between(values, np.arange(start_s, end_s + step_s, step_s))
    channel_kwh = np.array(
        [np.where(one.quality >= QUALITIES.index(worst), one.kwh, np.nan) for one in channels]
    )
    kwh = sum_end_uses(end_use_terms([one.role for one in channels]), channel_kwh)
    return SiteSeries(settings, start_s, step_s, kwh) if "grid" in kwh else None
