"""A site's channels, and the period in which each one was installed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from wattshed_common.messages.base import Role
from wattshed_models.core.end_uses import IMPORT_ROLES, SignedChannels, end_use_terms
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import State

#: Roles whose energy cannot be negative.
ONE_WAY_ROLES = ("solar", "hot_water", "hvac", "ev", "other", "controlled_load", "grid_import", "grid_export")
#: Two channels that measure together for longer than this are side by side, and neither replaces the other.
MAX_OVERLAP_S = DAY_S
#: Less than a day of readings, over this long before all the rest, comes from a clock that had not been set.
STRAY_BEFORE_S = 62 * DAY_S


class Channel(State):
    """One metered circuit or register of a site."""

    name: str
    role: Role
    #: Start of its earliest interval.
    first_s: int
    #: Length of its newest interval.
    step_s: int
    #: End of the newest interval in which it has a value.
    filled_until_s: int
    #: End of the newest reading that listed it, with or without a value.
    listed_until_s: int
    #: False while readings have only listed it with no value.
    has_value: bool = True
    #: When a new channel took its place. It is cleared if this channel sends a later reading.
    replaced_s: int | None = None
    #: The latest span for which it was replaced, before it came back into use.
    idle_s: tuple[int, int] | None = None


class Gap(msgspec.Struct):
    """A span in which one channel has no values."""

    channel: str
    start_s: int
    end_s: int
    #: Length of the intervals that are missing.
    step_s: int


class ZeroSpan(NamedTuple):
    """A span in which a channel was not installed, so that it counts as zero and not as a gap."""

    column: int
    start_s: float
    end_s: float


def zero_spans(channels: Sequence[Channel]) -> list[ZeroSpan]:
    """The spans in which each channel counts as zero.

    A channel is zero after it has been replaced. It is also zero before its first value if the site
    was already metered: export begins when solar is installed, and a new meter brings a new name.
    """
    first_s: dict[str, float] = {}
    for channel in channels:
        first_s[channel.role] = min(channel.first_s, first_s.get(channel.role, math.inf))
    spans = []
    for column, channel in enumerate(channels):
        metered_from_s = min(first_s.get(role, math.inf) for role in _roles_on_same_meter(channel.role))
        if metered_from_s < channel.first_s:
            spans.append(ZeroSpan(column, metered_from_s, channel.first_s))
        if channel.replaced_s is not None:
            spans.append(ZeroSpan(column, channel.replaced_s, math.inf))
        if channel.idle_s is not None:
            spans.append(ZeroSpan(column, *channel.idle_s))
    return spans


def _roles_on_same_meter(role: Role) -> tuple[str, ...]:
    """The roles that are read from the same meter as this role.

    For example, if a meter reported import but had no export channel yet, its export is taken to be zero.
    """
    if role in IMPORT_ROLES:
        return IMPORT_ROLES
    if role in ("grid_export", "controlled_load"):
        return (role, *IMPORT_ROLES)
    return (role,)


def channel_terms(channels: Sequence[Channel]) -> dict[str, SignedChannels]:
    """Which of these channels add up to each end use.

    Where a net meter has given way to import and export, or the reverse, each is zero in the other's time, so
    the grid is the sum of both.
    """
    roles = [channel.role for channel in channels]
    terms = end_use_terms(roles)
    roles_in_use = {channel.role for channel in channels if channel.replaced_s is None}
    if {*IMPORT_ROLES} <= {*roles} and not {*IMPORT_ROLES} <= roles_in_use:
        separate = end_use_terms(["other" if role == "grid" else role for role in roles])["grid"]
        return terms | {"grid": tuple(sorted({*terms["grid"], *separate}))}
    return terms
