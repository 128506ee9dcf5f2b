"""Dynamic prices by feed, at whatever mix of steps they were published."""

from collections.abc import Iterable

import msgspec
import numpy as np

from wattshed_common.messages.feeds import Prices
from wattshed_models.core.state import Floats, State


class _Feed(State):
    """A step function: column ``i`` holds from ``edges_s[i]`` to the next edge, and is NaN in a gap."""

    edges_s: np.ndarray = msgspec.field(default_factory=lambda: np.empty(0, np.int64))
    #: Import prices, then export prices.
    per_kwh: np.ndarray = msgspec.field(default_factory=lambda: np.empty((2, 0)))

    def merge(self, prices: Prices, most_spans: int | None) -> None:
        starts_s = np.array(prices.starts_s, np.int64)
        ends_s = starts_s + np.array(prices.durations_s, np.int64)
        given = np.array([prices.import_per_kwh, prices.export_per_kwh or prices.import_per_kwh], np.float64)
        given[~np.isfinite(given)] = np.nan
        edges_s = np.unique(np.concatenate([self.edges_s, starts_s, ends_s]))
        per_kwh = np.full((2, len(edges_s) - 1), np.nan)
        old = self.edges_s.searchsorted(edges_s[:-1], "right") - 1
        is_old = (old >= 0) & (old < self.per_kwh.shape[1])
        per_kwh[:, is_old] = self.per_kwh[:, old[is_old]]
        firsts, ends = edges_s.searchsorted(starts_s), edges_s.searchsorted(ends_s)
        if (ends - firsts == 1).all():
            per_kwh[:, firsts] = given
        else:
            for index, (first, end) in enumerate(zip(firsts, ends, strict=True)):
                per_kwh[:, first:end] = given[:, index : index + 1]
        dropped = max(0, per_kwh.shape[1] - most_spans) if most_spans else 0
        self.edges_s, self.per_kwh = edges_s[dropped:], np.ascontiguousarray(per_kwh[:, dropped:])

    def means(self, edges_s: np.ndarray) -> Floats:
        first = max(int(self.edges_s.searchsorted(edges_s[0], "right")) - 1, 0)
        end = int(self.edges_s.searchsorted(edges_s[-1])) + 1
        known_s = self.edges_s[first:end]
        means = np.full((2, len(edges_s) - 1), np.nan)
        if len(known_s) < 2:
            return means
        spans_s, durations_s = np.diff(known_s), np.diff(edges_s)

        def integral(values: np.ndarray) -> Floats:
            return np.diff(np.interp(edges_s, known_s, np.concatenate([[0.0], np.cumsum(values * spans_s)])))

        for row, per_kwh in enumerate(self.per_kwh[:, first : first + len(spans_s)]):
            is_covered = integral(~np.isnan(per_kwh)) > durations_s - 0.5
            means[row, is_covered] = (integral(np.nan_to_num(per_kwh)) / durations_s)[is_covered]
        return np.round(means, 10)


class PriceBook(State):
    """Each feed keeps its newest spans: by default two months of five-minute prices."""

    feeds: dict[str, _Feed] = {}
    most_spans: int | None = 62 * 288

    @classmethod
    def holding(cls, prices: Iterable[Prices]) -> "PriceBook":
        """All of a file's prices, however long."""
        book = cls(most_spans=None)
        for message in prices:
            book.update(message)
        return book

    def update(self, prices: Prices) -> None:
        if prices.starts_s:
            self.feeds.setdefault(prices.feed, _Feed()).merge(prices, self.most_spans)

    def mean_prices(self, feed: str | None, edges_s: np.ndarray) -> Floats:
        """A row of import and a row of export prices between the edges; NaN unless wholly known.

        With no feed named, the only one there is.
        """
        known = self._feed(feed)
        return np.full((2, len(edges_s) - 1), np.nan) if known is None else known.means(edges_s)

    def changes_s(self, feed: str | None, start_s: int, end_s: int) -> list[int]:
        """The times inside a span at which one price gives way to another."""
        known = self._feed(feed)
        if known is None:
            return []
        return known.edges_s[slice(*known.edges_s.searchsorted((start_s + 1, end_s)))].tolist()

    def _feed(self, name: str | None) -> _Feed | None:
        if name is None:
            return next(iter(self.feeds.values())) if len(self.feeds) == 1 else None
        return self.feeds.get(name)
