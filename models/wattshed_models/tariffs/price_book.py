"""Dynamic prices by feed, in dollars per kWh, at whatever mix of interval lengths they were published."""

from collections.abc import Iterable, Sequence
from itertools import chain, groupby

import msgspec
import numpy as np

from wattshed_common.messages.feeds import PRICE_COLUMNS, Prices
from wattshed_models.core.state import Floats, State

#: Two months of five-minute prices, so that the last whole month can still be priced.
_DEFAULT_MAX_SPANS = 62 * 288
#: A full feed drops prices from beyond this far ahead before its oldest, so that wild times cannot push out
#: the present prices.
_FAR_AHEAD_S = 31 * 86_400
#: Mean prices are rounded to this many decimals. That removes floating-point error, so that the mean of a
#: constant price is exactly that price.
_PRICE_DECIMALS = 10
#: The rows of a feed's prices.
IMPORT, EXPORT, CONTROLLED = range(3)


class _Feed(State):
    """One feed's prices as a step function of time."""

    edges_s: np.ndarray = msgspec.field(default_factory=lambda: np.empty(0, np.int64))
    #: Rows of import, export and controlled-load prices. Column ``i`` holds from ``edges_s[i]`` to the next
    #: edge, and is NaN in a gap. The last row is left out until a message gives such prices.
    per_kwh: np.ndarray = msgspec.field(default_factory=lambda: np.empty((2, 0)))
    #: Which columns are forecasts. It is empty until a message gives one.
    is_forecast: np.ndarray = msgspec.field(default_factory=lambda: np.empty(0, bool))

    def update(self, prices: Prices, max_spans: int | None, now_s: int | None) -> None:
        """Add prices. They replace any for the same times, except that a forecast leaves a final price."""
        starts_s = np.array(prices.starts_s, np.int64)
        ends_s = starts_s + np.array(prices.durations_s, np.int64)
        rows = [IMPORT, EXPORT, CONTROLLED] if prices.controlled_per_kwh else range(len(self.per_kwh))
        given = (prices.import_per_kwh, prices.export_per_kwh, prices.controlled_per_kwh)
        new_per_kwh = np.array([given[row] or prices.import_per_kwh for row in rows], np.float64)
        new_per_kwh[~np.isfinite(new_per_kwh)] = np.nan

        # Cut time at every old and new edge, and copy the old prices into the pieces.
        edges_s = np.unique(np.concatenate([self.edges_s, starts_s, ends_s]))
        per_kwh = np.full((len(rows), len(edges_s) - 1), np.nan)
        is_forecast = np.zeros(len(edges_s) - 1, bool)
        old_column = self.edges_s.searchsorted(edges_s[:-1], "right") - 1
        has_old_price = (old_column >= 0) & (old_column < self.per_kwh.shape[1])
        for row in rows:
            per_kwh[row, has_old_price] = self._row(row)[old_column[has_old_price]]
        if len(self.is_forecast):
            is_forecast[has_old_price] = self.is_forecast[old_column[has_old_price]]

        new_span = _span_of_each_column(edges_s.searchsorted(starts_s), edges_s.searchsorted(ends_s), edges_s)
        is_replaced = new_span >= 0
        if prices.is_forecast:
            is_replaced &= is_forecast | np.isnan(per_kwh[IMPORT])
        per_kwh[:, is_replaced] = new_per_kwh[:, new_span[is_replaced]]
        is_forecast[is_replaced] = prices.is_forecast

        excess_spans = max(0, per_kwh.shape[1] - max_spans) if max_spans else 0
        far_spans = 0 if now_s is None else int(np.count_nonzero(edges_s[:-1] > now_s + _FAR_AHEAD_S))
        first = max(0, excess_spans - far_spans)
        end = per_kwh.shape[1] - min(excess_spans, far_spans)
        self.edges_s = edges_s[first : end + 1]
        self.per_kwh = np.ascontiguousarray(per_kwh[:, first:end])
        self.is_forecast = is_forecast[first:end] if is_forecast.any() else np.empty(0, bool)

    def _row(self, row: int) -> Floats:
        return self.per_kwh[row if row < len(self.per_kwh) else IMPORT]

    def mean_per_kwh(self, edges_s: np.ndarray, rows: Sequence[int], with_forecasts: bool) -> Floats:
        """The time-weighted mean prices between consecutive edges, NaN unless known throughout."""
        first = max(int(self.edges_s.searchsorted(edges_s[0], "right")) - 1, 0)
        end = int(self.edges_s.searchsorted(edges_s[-1])) + 1
        price_edges_s = self.edges_s[first:end]
        means = np.full((len(rows), len(edges_s) - 1), np.nan)
        if len(price_edges_s) < 2:
            return means
        columns = slice(first, first + len(price_edges_s) - 1)
        for position, row in enumerate(rows):
            per_kwh = self._row(row)[columns]
            if len(self.is_forecast) and not with_forecasts:
                per_kwh = np.where(self.is_forecast[columns], np.nan, per_kwh)
            means[position] = _time_weighted(per_kwh, price_edges_s, edges_s)
        return means


def _time_weighted(per_kwh: Floats, price_edges_s: np.ndarray, edges_s: np.ndarray) -> Floats:
    """The mean of a step function of prices between consecutive edges, NaN unless known throughout."""
    bounded_edges_s = np.clip(price_edges_s, edges_s[0], edges_s[-1])
    first_steps = edges_s.searchsorted(bounded_edges_s)
    if (edges_s[first_steps] == bounded_edges_s).all():
        # No price changes within a step, as is usual for a bill, so there is nothing to average.
        means = np.full(len(edges_s) - 1, np.nan)
        means[first_steps[0] : first_steps[-1]] = np.round(per_kwh, _PRICE_DECIMALS).repeat(
            np.diff(first_steps)
        )
        return means

    def time_integral(values: np.ndarray) -> Floats:
        running_total = np.concatenate([[0.0], np.cumsum(values * np.diff(price_edges_s))])
        return np.diff(np.interp(edges_s, price_edges_s, running_total))

    durations_s = np.diff(edges_s)
    is_known = time_integral(~np.isnan(per_kwh)) > durations_s - 0.5  # Times are whole seconds.
    means = np.round(time_integral(np.nan_to_num(per_kwh)) / durations_s, _PRICE_DECIMALS)
    return np.where(is_known, means, np.nan)


def _span_of_each_column(
    first_columns: np.ndarray, end_columns: np.ndarray, edges_s: np.ndarray
) -> np.ndarray:
    """For each column between the edges, the last of a message's spans that covers it, or -1."""
    span = np.full(len(edges_s) - 1, -1)
    if (end_columns - first_columns == 1).all():  # The usual case needs no loop.
        span[first_columns] = np.arange(len(first_columns))
    else:
        for index, (first, end) in enumerate(zip(first_columns, end_columns, strict=True)):
            span[first:end] = index
    return span


def _joined(messages: list[Prices]) -> Prices:
    """One message with the spans of all these, in the same order."""
    if len(messages) == 1:
        return messages[0]
    columns = {
        name: tuple(chain.from_iterable(getattr(each, name) or each.import_per_kwh for each in messages))
        for name in PRICE_COLUMNS
        if any(getattr(each, name) for each in messages)
    }
    return msgspec.structs.replace(messages[0], **columns)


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
        # Each update copies the whole feed, so a run of like messages is joined and added at once.
        for _, alike in groupby(prices, lambda message: (message.feed, message.is_forecast)):
            book.update(_joined(list(alike)))
        return book

    def update(self, prices: Prices, now_s: int | None = None) -> None:
        """Add prices. They replace earlier ones for the same time, but a forecast leaves a final price."""
        if prices.starts_s:
            self.feeds.setdefault(prices.feed, _Feed()).update(prices, self.most_spans, now_s)

    def mean_prices(self, feed: str | None, edges_s: np.ndarray) -> Floats:
        """A row of mean import prices and a row of mean export prices, between consecutive edges.

        These are the prices to plan by, so forecasts are among them. A mean is NaN unless the price is known
        throughout. If ``feed`` is ``None`` and the book has exactly one feed, that one is used.
        """
        return self._means(feed, edges_s, rows=(IMPORT, EXPORT), with_forecasts=True)

    def final_prices(self, feed: str | None, edges_s: np.ndarray, row: int) -> Floats:
        """The mean ``IMPORT``, ``EXPORT`` or ``CONTROLLED`` prices to bill, NaN unless final throughout."""
        return self._means(feed, edges_s, rows=(row,), with_forecasts=False)[0]

    def _means(
        self, feed: str | None, edges_s: np.ndarray, rows: Sequence[int], with_forecasts: bool
    ) -> Floats:
        prices = self._feed(feed)
        if prices is None:
            return np.full((len(rows), len(edges_s) - 1), np.nan)
        return prices.mean_per_kwh(edges_s, rows, with_forecasts)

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
