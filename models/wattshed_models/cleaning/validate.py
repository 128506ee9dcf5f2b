"""Reject readings that are impossible. A value that is only unusual is still a measurement, and is kept.

A rejected reading is published as a dead letter: a message that holds the reading and the reason.
"""

import math
from typing import NamedTuple

import msgspec

from wattshed_common.messages.base import Role, role_from_name
from wattshed_common.messages.readings import DeadLetter, Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.wire import encode
from wattshed_models.core.local_time import DAY_S, HOUR_S

#: 1 January 1990. A monitor whose clock was never set counts from 1970.
EARLIEST_START_S = 631_152_000
#: How far ahead of the service's clock an interval may start.
FUTURE_TOLERANCE_S = HOUR_S
#: A daily reading covers 25 hours on the day that the clocks go back.
_MAX_DURATION_S = DAY_S + HOUR_S
MAX_CHANNELS = 64
_MAX_CHANNEL_NAME_LENGTH = 128


class Rejection(NamedTuple):
    """Why a reading cannot be used."""

    #: A short code, which labels the dead letter and its metric.
    cause: str
    #: A sentence for the operator.
    reason: str


def dead_letter(reading: Reading, rejection: Rejection, at_s: int) -> DeadLetter:
    """The rejected reading, kept whole so that it can be corrected and sent again."""
    return DeadLetter(
        cause=rejection.cause,
        reason=rejection.reason,
        payload=encode(reading).decode(),
        at_s=at_s,
        site=reading.site,
        origin="engine",
    )


def check_time_and_channels(reading: Reading, now_s: int | None) -> Rejection | None:
    """Check a reading's time and channel names. ``now_s`` is ``None`` in a replay, which has no clock."""
    if reading.start_s < EARLIEST_START_S:
        reason = f"start_s {reading.start_s} is before 1990: the monitor's clock was never set"
        return Rejection("clock_unset", reason)
    if now_s is not None and reading.start_s > now_s + FUTURE_TOLERANCE_S:
        reason = f"the interval starts {reading.start_s - now_s} s after the service's clock"
        return Rejection("future", reason)
    if not 0 < reading.duration_s <= _MAX_DURATION_S:
        return Rejection("duration", f"duration_s {reading.duration_s} is not between a second and a day")
    channels = reading.channels
    if len(channels) > MAX_CHANNELS:
        return Rejection("channels", f"{len(channels)} channels, where a site may have {MAX_CHANNELS}")
    if len(set(channels)) != len(channels):
        return Rejection("channels", "a channel is named twice")
    if not all(0 < len(name) <= _MAX_CHANNEL_NAME_LENGTH and "\x00" not in name for name in channels):
        reason = f"a channel's name must be 1 to {_MAX_CHANNEL_NAME_LENGTH} characters of text"
        return Rejection("channels", reason)
    return None


def without_impossible_values(reading: Reading, settings: SiteSettings) -> tuple[Reading, Rejection | None]:
    """The reading with each impossible value replaced by ``None``, and the rejection if there were any."""
    max_kwh = settings.max_power_kw * reading.duration_s / HOUR_S
    kept_kwh: list[float | None] = []
    reasons = []
    for channel, kwh in zip(reading.channels, reading.kwh, strict=True):
        if kwh is None or abs(kwh) <= max_kwh:
            kept_kwh.append(kwh)
            continue
        kept_kwh.append(None)
        if math.isfinite(kwh):
            limit = f"max_power_kw ({settings.max_power_kw:g})"
            reasons.append(f"{channel}: {kwh} kWh in {reading.duration_s} s is beyond {limit}")
        else:
            reasons.append(f"{channel}: not a number")
    if not reasons:
        return reading, None
    return msgspec.structs.replace(reading, kwh=tuple(kept_kwh)), Rejection("impossible", "; ".join(reasons))


def roles_and_signs(
    channels: tuple[str, ...], stated_roles: tuple[Role, ...], settings: SiteSettings
) -> tuple[tuple[Role, ...], tuple[int, ...]]:
    """Each channel's role and sign (+1, or -1 for a reversed clamp).

    The role comes from the site's settings, else from the monitor, else from the channel's name.
    """
    roles = []
    for index, channel in enumerate(channels):
        override = settings.channels.get(channel)
        stated_role = stated_roles[index] if stated_roles else role_from_name(channel)
        roles.append(override.role if override and override.role else stated_role)
    return tuple(roles), tuple(sign_of(channel, settings) for channel in channels)


def sign_of(channel: str, settings: SiteSettings) -> int:
    """-1 if the site's settings say that the channel's clamp is reversed, and otherwise +1."""
    override = settings.channels.get(channel)
    return override.sign if override else 1
