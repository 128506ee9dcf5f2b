"""Choose among values that cover the same time, so that no energy is counted twice."""

import bisect
from collections.abc import Iterable


def overlapped_spans(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """The spans to discard because they overlap a preferred span that is kept.

    Each span is a start and an end. Give them in order of preference, the most preferred first.

    >>> overlapped_spans([(0, 30), (15, 45), (30, 60)])
    [(15, 45)]
    """
    kept: list[tuple[int, int]] = []
    discarded = []
    for start, end in spans:
        index = bisect.bisect(kept, (start, end))
        neighbours = kept[max(index - 1, 0) : index + 1]
        if any(kept_start < end and start < kept_end for kept_start, kept_end in neighbours):
            discarded.append((start, end))
        else:
            kept.insert(index, (start, end))
    return discarded
