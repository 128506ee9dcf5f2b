"""Choose among values that cover the same time, so that none is counted twice."""

import bisect
from collections.abc import Iterable


def beaten_spans(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Given starts and ends, the best first, those that overlap a better one that stands."""
    standing: list[tuple[int, int]] = []
    beaten = []
    for span in spans:
        place = bisect.bisect(standing, span)
        if any(
            other[0] < span[1] and span[0] < other[1] for other in standing[max(place - 1, 0) : place + 1]
        ):
            beaten.append(span)
        else:
            standing.insert(place, span)
    return beaten
