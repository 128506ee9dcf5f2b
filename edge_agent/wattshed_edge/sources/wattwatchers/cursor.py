"""Track which of a device's five-minute records have been fetched, and which gaps to ask for again."""

from itertools import pairwise

import msgspec

from wattshed_edge.sources.base import READING_INTERVAL_S

#: The span of one request. The API allows seven days, but so long a response takes megabytes.
WINDOW_S = 2 * 86_400
RETRY_GAP_S = 1800
#: A gap is retried for this long, because a monitor that was offline uploads its log over several hours.
GIVE_UP_AFTER_S = 86_400
#: A request reaches this far past the present, in case the monitor's clock is ahead.
_CLOCK_TOLERANCE_S = 60
#: Two records that are further apart than this have a missing record between them.
_MAX_RECORD_SPACING_S = 1.5 * READING_INTERVAL_S
#: With more gaps than this, the closest ones are merged.
_MAX_GAPS = 16


class Span(msgspec.Struct, array_like=True):
    """Timestamps from ``from_s`` up to, and not including, ``to_s``."""

    from_s: int
    to_s: int
    #: For a gap, when it was found or last shrank, and when it was last requested.
    noticed_s: int = 0
    requested_s: int = 0


class Cursor(msgspec.Struct):
    """One device's progress, which is saved by field name in the spool, the agent's queue on disk."""

    #: Every record with an earlier timestamp has been fetched, or lies in one of the gaps.
    next_s: int
    #: The spans that lack records. ``name=`` is the field's key in the spool.
    gaps: list[Span] = msgspec.field(default_factory=list, name="holes")

    def ahead(self, now_s: int) -> Span:
        """Return the span to request next.

        The span ends near the present, so that a record dated in the future cannot move the cursor.
        """
        return Span(self.next_s, min(self.next_s + WINDOW_S, now_s + _CLOCK_TOLERANCE_S))

    def advance(self, stamps_s: list[int], now_s: int, skip_to_s: int = 0) -> None:
        """Move past the records that were fetched for ``ahead``, or past an empty span to ``skip_to_s``."""
        if stamps_s:
            found = _gaps_between(self.next_s, stamps_s, stamps_s[-1] + 1)
            self.next_s = stamps_s[-1] + 1
        else:
            found = _gaps_between(self.next_s, [], skip_to_s)
            self.next_s = max(self.next_s, skip_to_s)
        self.gaps += [
            Span(from_s=from_s, to_s=to_s, noticed_s=now_s, requested_s=now_s) for from_s, to_s in found
        ]
        self._merge_gaps()

    def due_gap(self, now_s: int) -> Span | None:
        """Return a gap that is due to be requested again, if there is one."""
        return next((gap for gap in self.gaps if now_s - gap.requested_s >= RETRY_GAP_S), None)

    def fill(self, gap: Span, stamps_s: list[int], now_s: int) -> None:
        """Replace a gap with what remains of it after a request, or give it up if it has long been empty."""
        self.gaps.remove(gap)
        if now_s - gap.noticed_s < GIVE_UP_AFTER_S or stamps_s:
            noticed_s = now_s if stamps_s else gap.noticed_s
            remaining = _gaps_between(gap.from_s, stamps_s, gap.to_s)
            self.gaps += [
                Span(from_s=from_s, to_s=to_s, noticed_s=noticed_s, requested_s=now_s)
                for from_s, to_s in remaining
            ]
            self._merge_gaps()

    def _merge_gaps(self) -> None:
        """Merge the closest gaps while there are too many, at the cost of fetching some records twice."""
        self.gaps.sort(key=lambda gap: gap.from_s)
        while len(self.gaps) > _MAX_GAPS:
            first, second = min(pairwise(self.gaps), key=lambda pair: pair[1].to_s - pair[0].from_s)
            if second.to_s - first.from_s > WINDOW_S:
                return
            first.to_s = second.to_s
            first.noticed_s = max(first.noticed_s, second.noticed_s)
            self.gaps.remove(second)


def _gaps_between(from_s: int, stamps_s: list[int], to_s: int) -> list[tuple[int, int]]:
    """Return the spans between records that are long enough to hold another record."""
    edges = pairwise([from_s - 1, *stamps_s, to_s])
    return [
        (after_s + 1, before_s) for after_s, before_s in edges if before_s - after_s > _MAX_RECORD_SPACING_S
    ]
