"""Which of a device's long records have been taken, and which holes are worth asking for again."""

from itertools import pairwise

import msgspec

from wattshed_edge.sources.base import LONG_S

#: The API would serve seven days at five minutes, but a reply that long costs megabytes.
WINDOW_S = 2 * 86_400
RETRY_HOLE_S = 1800
#: A monitor that was offline uploads its log over several hours.
GIVE_UP_S = 86_400
_MOST_HOLES = 16


class Span(msgspec.Struct, array_like=True):
    """Timestamps from ``from_s`` up to, and not including, ``to_s``."""

    from_s: int
    to_s: int
    noticed_s: int = 0
    asked_s: int = 0


class Cursor(msgspec.Struct):
    #: Everything stamped earlier has been taken, or lies in a hole.
    next_s: int
    holes: list[Span] = []

    def ahead(self, now_s: int) -> Span:
        """What to ask for next. Nothing from the future is asked for, so none can move the cursor."""
        return Span(self.next_s, min(self.next_s + WINDOW_S, now_s + 60))

    def advance(self, stamps_s: list[int], now_s: int, skip_to_s: int = 0) -> None:
        """These records came for ``ahead``. ``skip_to_s`` passes over a span known to be empty."""
        if stamps_s:
            found = _holes_between(self.next_s, stamps_s, stamps_s[-1] + 1)
            self.next_s = stamps_s[-1] + 1
        else:
            found = _holes_between(self.next_s, [], skip_to_s)
            self.next_s = max(self.next_s, skip_to_s)
        self.holes += [Span(from_s, to_s, now_s, now_s) for from_s, to_s in found]
        self._join_holes()

    def due_hole(self, now_s: int) -> Span | None:
        return next((hole for hole in self.holes if now_s - hole.asked_s >= RETRY_HOLE_S), None)

    def fill(self, hole: Span, stamps_s: list[int], now_s: int) -> None:
        self.holes.remove(hole)
        if now_s - hole.noticed_s < GIVE_UP_S or stamps_s:
            noticed_s = now_s if stamps_s else hole.noticed_s
            left = _holes_between(hole.from_s, stamps_s, hole.to_s)
            self.holes += [Span(from_s, to_s, noticed_s, now_s) for from_s, to_s in left]
            self._join_holes()

    def _join_holes(self) -> None:
        """Too many holes are joined where they are nearest, at the cost of fetching some records twice."""
        self.holes.sort(key=lambda hole: hole.from_s)
        while len(self.holes) > _MOST_HOLES:
            first, second = min(pairwise(self.holes), key=lambda pair: pair[1].to_s - pair[0].from_s)
            if second.to_s - first.from_s > WINDOW_S:
                return
            first.to_s, first.noticed_s = second.to_s, max(first.noticed_s, second.noticed_s)
            self.holes.remove(second)


def _holes_between(from_s: int, stamps_s: list[int], to_s: int) -> list[tuple[int, int]]:
    """The spans between records that are long enough to hold another."""
    edges = pairwise([from_s - 1, *stamps_s, to_s])
    return [(after_s + 1, before_s) for after_s, before_s in edges if before_s - after_s > 1.5 * LONG_S]
