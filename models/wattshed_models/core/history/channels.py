"""A site's channels, and when each one was there to be read."""

import math
from collections.abc import Sequence

from wattshed_common.messages.base import Role
from wattshed_models.core.state import State

ONE_WAY_ROLES = ("solar", "hot_water", "hvac", "ev", "other", "controlled_load", "grid_import", "grid_export")
_IMPORTING = ("grid", "grid_import")


class Channel(State):
    name: str
    role: Role
    first_s: int
    #: The length of its newest interval.
    step_s: int
    #: End of its newest value.
    filled_until_s: int
    #: End of the newest reading that listed it, with or without a value.
    listed_until_s: int
    has_value: bool = True
    #: When a new channel took its place, unless it has been heard from since.
    replaced_s: int | None = None


def absences(channels: Sequence[Channel]) -> list[tuple[int, float, float]]:
    """Column, start and end of each span in which a channel counts as zero, and not as a gap.

    That is once it has been replaced, and before it was fitted if the site was already metered:
    export begins when solar is installed, and a new meter brings a new name.
    """
    spans: list[tuple[int, float, float]] = []
    for column, channel in enumerate(channels):
        kin: tuple[str, ...] = (
            (channel.role, *_IMPORTING)
            if channel.role in ("grid_export", "controlled_load")
            else (channel.role,)
        )
        kin = _IMPORTING if channel.role in _IMPORTING else kin
        metered_s = min(other.first_s for other in channels if other.role in kin)
        if metered_s < channel.first_s:
            spans.append((column, metered_s, channel.first_s))
        if channel.replaced_s is not None:
            spans.append((column, channel.replaced_s, math.inf))
    return spans


def replaced_by(new: Channel, channels: Sequence[Channel], listed: Sequence[str]) -> list[Channel]:
    """The channels of a new one's role that stopped before it began."""
    return [
        old
        for old in channels
        if (old.role == new.role or (old.role in _IMPORTING and new.role in _IMPORTING))
        and old.name not in listed
        and old.replaced_s is None
        and old.listed_until_s <= new.first_s
    ]
