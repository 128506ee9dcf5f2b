"""A site's channels, and the period in which each one was installed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from wattshed_common.messages.base import Role
from wattshed_models.core.state import State

#: Roles whose energy cannot be negative.
ONE_WAY_ROLES = ("solar", "hot_water", "hvac", "ev", "other", "controlled_load", "grid_import", "grid_export")
_IMPORT_ROLES = ("grid", "grid_import")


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
    spans = []
    for column, channel in enumerate(channels):
        related_roles = _roles_on_same_meter(channel.role)
        metered_from_s = min(other.first_s for other in channels if other.role in related_roles)
        if metered_from_s < channel.first_s:
            spans.append(ZeroSpan(column, metered_from_s, channel.first_s))
        if channel.replaced_s is not None:
            spans.append(ZeroSpan(column, channel.replaced_s, math.inf))
    return spans


def _roles_on_same_meter(role: Role) -> tuple[str, ...]:
    """The roles that are read from the same meter as this role.

    For example, if a meter reported import but had no export channel yet, its export is taken to be zero.
    """
    if role in _IMPORT_ROLES:
        return _IMPORT_ROLES
    if role in ("grid_export", "controlled_load"):
        return (role, *_IMPORT_ROLES)
    return (role,)


def channels_replaced_by(new: Channel, channels: Sequence[Channel], listed: Sequence[str]) -> list[Channel]:
    """The channels of the same role that stopped before the new one began.

    ``listed`` names the channels in the first reading of the new channel. Those are still in use.
    """
    return [
        old
        for old in channels
        if _measures_same_flow(old.role, new.role)
        and old.name not in listed
        and old.replaced_s is None
        and old.listed_until_s <= new.first_s
    ]


def _measures_same_flow(role: Role, other_role: Role) -> bool:
    return role == other_role or (role in _IMPORT_ROLES and other_role in _IMPORT_ROLES)
