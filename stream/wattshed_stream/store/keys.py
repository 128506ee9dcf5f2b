"""The values in the store's key and rank columns, which its writer and its queries must agree on."""

from wattshed_common.messages.base import QUALITIES, Message, Quality
from wattshed_common.messages.status import Severity

#: A time later than any that is stored, for a span with no end.
END_OF_TIME_S = 2**40
#: The ``item`` column tells apart a site's stored messages of one kind. This value marks the newest one.
LATEST = ""
#: The ``alerts`` table stores a severity as its index here.
SEVERITIES: tuple[Severity, ...] = ("info", "warning", "critical")
#: The ``rank`` of an interval value of each quality, which is an even number. A value never replaces one of
#: higher rank. When old short intervals are merged into a half hour, the merged value takes the odd rank just
#: above theirs, so that writing the short intervals again cannot replace it.
QUALITY_RANKS: dict[str, int] = {quality: 2 * index for index, quality in enumerate(QUALITIES)}
#: The ``rank`` of the row that is left where a value has been withdrawn. Such a row is never read.
WITHDRAWN_RANK = -1


def is_rolled_up(rank: int) -> bool:
    """Return whether a value of this rank is a half hour that was merged from shorter intervals."""
    return rank > 0 and rank % 2 == 1


def quality_of_rank(rank: int) -> Quality:
    return QUALITIES[rank // 2]


def kind_of(message_type: type[Message]) -> str:
    """Return the value of the ``kind`` column for a message type, which is its JSON ``type`` tag."""
    return str(message_type.__struct_config__.tag)


def month_number(year: int, month: int) -> int:
    """Number the calendar months consecutively, with January of the year 0 as month 0."""
    return 12 * year + month - 1


def profile_item(month: int, day_type: str, end_use: str) -> str:
    """Return the ``item`` under which a profile is stored.

    >>> profile_item(month_number(2024, 7), "weekday", "gross")
    '2024-07:weekday:gross'
    """
    year, month_index = divmod(month, 12)
    return f"{year}-{month_index + 1:02}:{day_type}:{end_use}"
