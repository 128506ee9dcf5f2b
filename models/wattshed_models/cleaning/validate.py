"""Reject only the impossible. An unusual value is still a measurement, and stays."""

import math

import msgspec

from wattshed_common.messages.base import Role, role_from_name
from wattshed_common.messages.readings import DeadLetter, Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.wire import encode
from wattshed_models.core.local_time import DAY_S, HOUR_S

#: 1 January 1990: a monitor whose clock was never set counts from 1970.
EARLIEST_START_S = 631_152_000
#: How far ahead of the service's clock an interval may start.
FUTURE_TOLERANCE_S = HOUR_S
MOST_CHANNELS = 64


def dead_letter(reading: Reading, cause: str, reason: str, at_s: int) -> DeadLetter:
    return DeadLetter(cause, reason, encode(reading).decode(), at_s, reading.site, origin="engine")


def fault_in_frame(reading: Reading, now_s: int | None) -> tuple[str, str] | None:
    """The cause and reason if the whole reading is impossible."""
    if reading.start_s < EARLIEST_START_S:
        return "clock_unset", f"start_s {reading.start_s} is before 1990: the monitor's clock was never set"
    if now_s is not None and reading.start_s > now_s + FUTURE_TOLERANCE_S:
        return "future", f"the interval starts {reading.start_s - now_s} s after the service's clock"
    if not 0 < reading.duration_s <= DAY_S + HOUR_S:
        return "duration", f"duration_s {reading.duration_s} is not between a second and a day"
    if len(reading.channels) > MOST_CHANNELS:
        return "channels", f"{len(reading.channels)} channels, where a site may have {MOST_CHANNELS}"
    if len(set(reading.channels)) != len(reading.channels):
        return "channels", "a channel is named twice"
    if not all(0 < len(name) <= 128 and "\x00" not in name for name in reading.channels):
        return "channels", "a channel's name must be 1 to 128 characters of text"
    return None


def without_impossible_values(reading: Reading, settings: SiteSettings) -> tuple[Reading, str | None]:
    """The reading with each impossible value blanked, and the reason if any was."""
    most_kwh = settings.max_power_kw * reading.duration_s / HOUR_S
    impossible = [kwh is not None and not abs(kwh) <= most_kwh for kwh in reading.kwh]
    if not any(impossible):
        return reading, None
    reasons = [
        f"{channel}: {kwh} kWh in {reading.duration_s} s is beyond max_power_kw ({settings.max_power_kw:g})"
        if math.isfinite(kwh or 0.0)
        else f"{channel}: not a number"
        for channel, kwh, bad in zip(reading.channels, reading.kwh, impossible, strict=True)
        if bad
    ]
    kept = tuple(None if bad else kwh for kwh, bad in zip(reading.kwh, impossible, strict=True))
    return msgspec.structs.replace(reading, kwh=kept), "; ".join(reasons)


def roles_and_signs(
    channels: tuple[str, ...], stated_roles: tuple[Role, ...], settings: SiteSettings
) -> tuple[tuple[Role, ...], tuple[int, ...]]:
    """Each channel's role and sign: the site's settings, else the monitor's word, else its name."""
    roles, signs = [], []
    for index, channel in enumerate(channels):
        override = settings.channels.get(channel)
        stated = stated_roles[index] if stated_roles else role_from_name(channel)
        roles.append(override.role if override and override.role else stated)
        signs.append(override.sign if override else 1)
    return tuple(roles), tuple(signs)
