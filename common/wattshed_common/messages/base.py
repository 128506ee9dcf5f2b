"""The base class and the vocabulary that all messages share."""

from typing import Annotated, Literal, get_args

import msgspec

Role = Literal[
    "grid", "grid_import", "grid_export", "controlled_load", "solar", "battery",
    "hot_water", "hvac", "ev", "other",
]  # fmt: skip
ROLES: tuple[Role, ...] = get_args(Role)

Quality = Literal["missing", "imputed", "estimated", "actual"]
#: Worst first. A stored value gives way only to one of the same or a better quality.
QUALITIES: tuple[Quality, ...] = get_args(Quality)

Name = Annotated[str, msgspec.Meta(min_length=1, max_length=128, pattern=r"^[^\x00-\x1f\x7f]*\Z")]
#: Up to the year 2200, so that a stamp in milliseconds is refused and not believed.
UnixSeconds = Annotated[int, msgspec.Meta(ge=0, le=7_258_118_400)]
#: Bounded, because JSON allows integers that a snapshot or a database cannot hold.
Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
Positive = Annotated[float, msgspec.Meta(gt=0, le=1e9)]
NonNegative = Annotated[float, msgspec.Meta(ge=0, le=1e9)]
Fraction = Annotated[float, msgspec.Meta(ge=0, le=1)]


class Message(msgspec.Struct, frozen=True, omit_defaults=True, tag_field="type", gc=False):
    """An immutable message. Subclasses name themselves with ``tag``."""


class SiteResult(Message, frozen=True):
    """A result that the engine computes for one site. Subclasses have a ``site`` field.

    List each subclass in ``site_results.SITE_RESULTS`` to have it stored and served.
    """


class Settings(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A part of a message that people write by hand, where a misspelt key must not pass."""


def role_from_name(channel: str) -> Role:
    """A channel named like a role has that role; any other is ``other``."""
    name = channel.strip().lower()
    return next((role for role in ROLES if role == name), "other")
