"""The base classes and field types that all messages share."""

from typing import Annotated, Literal, get_args

import msgspec

#: What a channel measures. ``grid`` is net power at the meter, and several channels may share a role.
Role = Literal[
    "grid",
    "grid_import",
    "grid_export",
    "controlled_load",
    "solar",
    "battery",
    "hot_water",
    "hvac",
    "ev",
    "other",
]
ROLES: tuple[Role, ...] = get_args(Role)

#: Where a value came from. ``actual`` was measured, ``estimated`` was estimated by the meter's provider or at
#: the site, and ``imputed`` was filled in by the service.
Quality = Literal["missing", "imputed", "estimated", "actual"]
#: The qualities from worst to best. A stored value is replaced only by one of the same or better quality.
QUALITIES: tuple[Quality, ...] = get_args(Quality)

#: An id of up to 128 characters, with no control characters.
Name = Annotated[str, msgspec.Meta(min_length=1, max_length=128, pattern=r"^[^\x00-\x1f\x7f]*\Z")]
#: The start of the year 2200.
MAX_UNIX_SECONDS = 7_258_118_400
#: A time up to the year 2200. The limit rejects a timestamp that was sent in milliseconds.
UnixSeconds = Annotated[int, msgspec.Meta(ge=0, le=MAX_UNIX_SECONDS)]
#: A whole number, bounded because JSON allows integers that a snapshot or a database cannot hold.
Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
#: The upper bound of 1e9 is far above any real setting, and rejects infinity.
Positive = Annotated[float, msgspec.Meta(gt=0, le=1e9)]
NonNegative = Annotated[float, msgspec.Meta(ge=0, le=1e9)]
Fraction = Annotated[float, msgspec.Meta(ge=0, le=1)]


class Message(msgspec.Struct, frozen=True, omit_defaults=True, tag_field="type", gc=False):
    """An immutable message. Each subclass's ``tag`` is sent as the JSON field ``type``."""


class SiteResult(Message, frozen=True):
    """A result that the engine computes for one site. Subclasses have a ``site`` field.

    List each subclass in ``site_results.SITE_RESULTS`` to have it stored and served.
    """


class Settings(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A part of a message that people write by hand, so unknown keys are rejected as misspellings."""


def role_from_name(channel: str) -> Role:
    """Return the role that has the same name as the channel, or ``other`` if there is none."""
    name = channel.strip().lower()
    return next((role for role in ROLES if role == name), "other")
