"""Dynamic prices by feed, in dollars per kWh, at whatever mix of interval lengths they were published."""

from collections.abc import Iterable

import msgspec
import numpy as np

from wattshed_common.messages.feeds import Prices
from wattshed_models.core.state import Floats, State

#: Two months of five-minute prices, so that the last whole month can still be priced.
_DEFAULT_MAX_SPANS = 62 * 288
#: Mean prices are rounded to this many decimals. That removes floating-point error, so that the mean of a
#: constant price is exactly that price.
_PRICE_DECIMALS = 10


class _Feed(State):
    """One feed's prices as a step function of time."""

    edges_s: np.ndarray = msgspec.field(default_factory=lambda: np.empty(0, np.int64))
    #: A row of import prices and a row of export prices. Column ``i`` holds from ``edges_s[i]`` to the
    #: next edge, and is NaN in a gap.
    per_kwh: np.ndarray = msgspec.field(default_factory=lambda: np.empty((2, 0)))

    def update(self, prices: Prices, max_spans: int | None) -> None:
        """Add prices, replacing any for the same times.

        With no export price, export is paid the import price.
        """
        starts_s = np.array(prices.starts_s, np.int64)
        ends_s = starts_s + np.array(prices.durations_s, np.int64)
        export_per_kwh = prices.export_per_kwh or prices.import_per_kwh
        new_per_kwh = np.array([prices.import_per_kwh, export_per_kwh], np.float64)
        new_per_kwh[~np.isfinite(new_per_kwh)] = np.nan

        # Cut time at every old and new edge, and copy the old prices into the pieces.
        edges_s = np.unique(np.concatenate([self.edges_s, starts_s, ends_s]))
        per_kwh = np.full((2, len(edges_s) - 1), np.nan)
        old_column = self.edges_s.searchsorted(edges_s[:-1], "right") - 1
        has_old_price = (old_column >= 0) & (old_column < self.per_kwh.shape[1])
        per_kwh[:, has_old_price] = self.per_kwh[:, old_column[has_old_price]]

        first_columns = edges_s.searchsorted(starts_s)
        end_columns = edges_s.searchsorted(ends_s)
        if (end_columns - first_columns == 1).all():  # The usual case needs no loop.
            per_kwh[:, first_columns] = new_per_kwh
        else:
            for index, (first, end) in enumerate(zip(first_columns, end_columns, strict=True)):
                per_kwh[:, first:end] = new_per_kwh[:, index : index + 1]

        excess_spans = max(0, per_kwh.shape[1] - max_spans) if max_spans else 0
        self.edges_s = edges_s[excess_spans:]
        self.per_kwh = np.ascontiguousarray(per_kwh[:, excess_spans:])

    def mean_per_kwh(self, edges_s: np.ndarray) -> Floats:
        """The time-weighted mean prices between consecutive edges, NaN unless known throughout."""
        first = max(int(self.edges_s.searchsorted(edges_s[0], "right")) - 1, 0)
        end = int(self.edges_s.searchsorted(edges_s[-1])) + 1
        price_edges_s = self.edges_s[first:end]
        means = np.full((2, len(edges_s) - 1), np.nan)
        if len(price_edges_s) < 2:
            return means
        price_spans_s = np.diff(price_edges_s)
        durations_s = np.diff(edges_s)

        def time_integral(values: np.ndarray) -> Floats:
            running_total = np.concatenate([[0.0], np.cumsum(values * price_spans_s)])
            return np.diff(np.interp(edges_s, price_edges_s, running_total))

        for row, per_kwh in enumerate(self.per_kwh[:, first : first + len(price_spans_s)]):
            known_s = time_integral(~np.isnan(per_kwh))
            is_known = known_s > durations_s - 0.5  # Times are whole seconds.
            mean = time_integral(np.nan_to_num(per_kwh)) / durations_s
            means[row, is_known] = mean[is_known]
        return np.round(means, _PRICE_DECIMALS)


class PriceBook(State):
    """The prices of every feed that has sent some.

    >>> prices = Prices("spot", starts_s=(0, 300), durations_s=(300, 300), import_per_kwh=(0.1, 0.3))
    >>> book = PriceBook.holding([prices])
    >>> book.mean_prices("spot", edges_s=np.array([0, 600, 900]))[0].tolist()
    [0.2, nan]
    """

    feeds: dict[str, _Feed] = {}
    #: How many of its newest price intervals each feed keeps. ``None`` keeps all.
    most_spans: int | None = _DEFAULT_MAX_SPANS

    @classmethod
    def holding(cls, prices: Iterable[Prices]) -> "PriceBook":
        """A book that keeps all of the given prices, however many there are."""
        book = cls(most_spans=None)
        for message in prices:
            book.update(message)
        return book

    def update(self, prices: Prices) -> None:
        """Add prices. They replace any earlier ones for the same time."""
        if prices.starts_s:
            self.feeds.setdefault(prices.feed, _Feed()).update(prices, self.most_spans)

    def mean_prices(self, feed: str | None, edges_s: np.ndarray) -> Floats:
        """A row of mean import prices and a row of mean export prices, between consecutive edges.

        A mean is NaN unless the price is known throughout. If ``feed`` is ``None`` and the book has
        exactly one feed, that one is used.
        """
        prices = self._feed(feed)
        return np.full((2, len(edges_s) - 1), np.nan) if prices is None else prices.mean_per_kwh(edges_s)

    def changes_s(self, feed: str | None, start_s: int, end_s: int) -> list[int]:
        """The times strictly inside a span at which a price interval starts or ends."""
        prices = self._feed(feed)
        if prices is None:
            return []
        first, end = prices.edges_s.searchsorted((start_s + 1, end_s))
        return prices.edges_s[first:end].tolist()

    def _feed(self, name: str | None) -> _Feed | None:
        if name is None:
            return next(iter(self.feeds.values())) if len(self.feeds) == 1 else None
        return self.feeds.get(name)
