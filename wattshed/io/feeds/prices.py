"""Read dynamic prices from AEMO, Amber or a plain table, and convert them to dollars per kWh.

AEMO is the Australian Energy Market Operator, and Amber is a retailer that passes wholesale prices on. A feed
is one named series of prices, such as those of a market region.
"""

import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import pairwise
from pathlib import Path

import numpy as np

from wattshed.io.csv_output import iso_times
from wattshed.io.options import MARKET_ZONE, ReadOptions
from wattshed.io.origin import Origin, quoted
from wattshed.io.tables.containers import JsonDocument, as_path_list, read_parts
from wattshed.io.tables.ids import checked_id
from wattshed.io.tables.json_tables import sheet_of
from wattshed.io.tables.layouts import AEMO_PRICES, AMBER, ANY_TABLE, layout_of
from wattshed.io.tables.numbers import looks_like_number
from wattshed.io.tables.rows import Rows, tidy
from wattshed.io.tables.sheet import Sheet, sheet_below_header
from wattshed.io.tables.vocabulary import compacted, meaning_of, words_of
from wattshed.io.times.timeline import IntervalBounds, Timeline, timeline_of
from wattshed_common.messages.feeds import Prices
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import Floats

#: The feed of a file that names none.
UNNAMED_FEED = "default"
#: On 1 October 2021, market time, the wholesale market moved from half-hourly to five-minute prices.
_FIVE_MINUTE_SETTLEMENT_FROM_S = 1_633_010_400
_HALF_HOUR_S = 1800
_FIVE_MINUTES_S = 300
#: With fewer AEMO rows than this, their interval lengths are taken from the date of that change, because the
#: spacing of so few rows is unreliable.
_MIN_ROWS_FOR_SPACING = 30
#: RRP is AEMO's regional reference price.
_PRICE_WORD = re.compile(r"price|\brrp\b|\brate\b|per ?[km]wh|import|export|feed ?in|\b(buy|sell)\b")
_PER_KWH = re.compile(r"per ?kwh|\b(c|cents?|ct|p|aud|usd|eur|gbp|dollars) kwh")
_CENTS_WORD = re.compile(r"\b(c|cents?|ct|p|pence)\b")
#: If most prices are above this many dollars a kWh, they are probably cents.
_MAX_USUAL_PER_KWH = 5
#: Converted prices are rounded to this, which removes only floating-point noise.
_PRICE_DECIMALS = 12
#: The columns of an array of priced spans.
_START, _DURATION, _IMPORT, _EXPORT = range(4)


@dataclass(frozen=True, eq=False)
class _FeedPart:
    """The prices that one file gives for one feed."""

    origin: Origin
    feed: str
    #: A row for each span: start, duration, import price, export price.
    spans: np.ndarray


def read_prices(paths: Iterable[Path | str] | Path | str, options: ReadOptions | None = None) -> list[Prices]:
    """A message for each feed in the files. Where they price the same span, the later row or file is used."""
    options = (options or ReadOptions()).for_feeds()
    feeds = defaultdict(list)
    for path in as_path_list(paths):
        for part in read_parts(path, options, _read_document):
            feeds[part.feed].append(part)
    return [_join_parts(feeds[feed]) for feed in sorted(feeds)]


def _read_document(document: Rows | JsonDocument) -> list[_FeedPart]:
    if isinstance(document, Rows) and _is_aemo_report(document):
        sheet = _aemo_report_table(document)
    else:
        sheet = sheet_of(document)
    layout = layout_of(sheet)
    sheet, timeline = timeline_of(sheet, layout if layout in (AMBER, AEMO_PRICES) else ANY_TABLE)
    if layout is AMBER:
        return [_read_amber(sheet, timeline)]
    imports, exports = _import_and_export_prices(sheet, timeline)
    is_settled = np.ones(len(sheet.lines), bool)
    if (intervention := sheet.find("intervention")) is not None:
        # When AEMO intervenes in the market it publishes two prices for each interval. The market settles on
        # the one whose INTERVENTION field is not 1.
        is_settled = sheet.numbers(intervention) != 1
    parts = []
    for feed, rows in _rows_by_feed(sheet).items():
        rows, starts_s, durations_s = _row_intervals(timeline, rows[is_settled[rows]], imports)
        spans = np.column_stack([starts_s, durations_s, imports[rows], exports[rows]])
        parts.append(_FeedPart(sheet.origin, feed, spans))
    return parts


def _is_aemo_report(rows: Rows) -> bool:
    """AEMO's reports hold several tables, each an ``I`` row of names and then ``D`` rows of data."""
    return {"I", "D"} <= {row[0] for _, row in rows.head[:5]}


def _aemo_report_table(rows: Rows) -> Sheet:
    """The report's first table of regional prices."""
    for header_line, row in rows:
        names = [tidy(cell) for cell in row]
        if names[:1] != ["I"] or not {"SETTLEMENTDATE", "REGIONID", "RRP"} <= set(names):
            continue
        # The three fields after the I name the table, and each of its D rows repeats them.
        prefix = ["D", *names[1:4]]
        cells_by_line = {line: cells for line, cells in rows if line > header_line and cells[:4] == prefix}
        if cells_by_line:
            batches = [(list(cells_by_line.values()), list(cells_by_line))]
            return sheet_below_header(Rows(rows.origin, rows.separator, batches.__iter__), header_line, names)
    raise rows.origin.unrecognised("it is an AEMO report with no regional prices")


def _rows_by_feed(sheet: Sheet) -> dict[str, np.ndarray]:
    if (index := sheet.find("feed", "region", "regionid")) is None:
        return {UNNAMED_FEED: np.arange(len(sheet.lines))}
    column = sheet.column(index)
    column.check(checked_id)
    return (column if sheet.keys[index] == "feed" else column.mapped(str.upper)).rows_by_text()


def _import_and_export_prices(sheet: Sheet, timeline: Timeline) -> tuple[Floats, Floats]:
    """Each row's prices. With no column for export, export earns the import price."""
    if timeline.layout is AEMO_PRICES and (index := sheet.find("rrp", "price")) is not None:
        per_kwh = _from_per_mwh(sheet.numbers(index))
        return per_kwh, per_kwh
    import_indices, export_indices = [], []
    for index, name in enumerate(sheet.names):
        words = words_of(name.replace("/", " per "))
        if index in timeline.times.indices or not _PRICE_WORD.search(words):
            continue
        if not sheet.is_mostly(index, looks_like_number):
            continue
        if meaning_of(words) == "grid_export" or "sell" in words:
            export_indices.append(index)
        else:
            import_indices.append(index)
    if not import_indices:
        raise sheet.origin.unrecognised(
            f"expected the columns start, minutes and import_per_kwh, not {sheet.quoted_names()}"
        )
    export_indices = export_indices or import_indices
    return _dollars_per_kwh(sheet, import_indices[0]), _dollars_per_kwh(sheet, export_indices[0])


def _from_per_mwh(dollars_per_mwh: Floats) -> Floats:
    return np.round(dollars_per_mwh / 1000, _PRICE_DECIMALS)


def _from_cents(cents_per_kwh: Floats) -> Floats:
    return np.round(cents_per_kwh / 100, _PRICE_DECIMALS)


def _dollars_per_kwh(sheet: Sheet, index: int) -> Floats:
    """A column's prices, converted from the unit in its name. A name with no unit is refused."""
    name = sheet.names[index]
    words = words_of(name.replace("/", " per ").replace("¢", " c "))
    if "mwh" in words or words == "rrp":
        return _from_per_mwh(sheet.numbers(index))
    if not _PER_KWH.search(words):
        raise sheet.origin.error(
            f"column {quoted(name)} does not name its unit; add ($/kWh), (c/kWh) or ($/MWh) to it"
        )
    prices = sheet.numbers(index)
    if _CENTS_WORD.search(words):
        return _from_cents(prices)
    if (np.abs(prices) > _MAX_USUAL_PER_KWH).mean() > 0.5:
        sheet.origin.warn(
            f"column {quoted(name)} is read as dollars, but looks like cents; (c/kWh) in its name says so"
        )
    return prices


def _row_intervals(
    timeline: Timeline, rows: np.ndarray, prices: Floats
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows' indices, starts and durations, leaving out any time that a clock change skipped."""
    timed = timeline.to_utc(rows, prices[rows], are_ends=timeline.side == "end")
    if not timed.rows.size:
        return timed.rows, timed.utc_s, timed.utc_s
    intervals = timeline.intervals(timed)
    if timeline.layout is AEMO_PRICES and (intervals is None or len(timed.rows) < _MIN_ROWS_FOR_SPACING):
        intervals = _market_intervals(timed.utc_s, by_spacing=intervals)
    if intervals is None or (intervals.durations_s > DAY_S + HOUR_S).any():
        raise timeline.origin.error(
            "it does not show that each price lasts a day or less; add a minutes column"
        )
    return timed.rows, intervals.starts_s, intervals.durations_s


def _market_intervals(ends_s: np.ndarray, by_spacing: IntervalBounds | None) -> IntervalBounds:
    """The intervals of a few AEMO rows, which may lie on either side of the move to five-minute prices."""
    is_before_change = ends_s <= _FIVE_MINUTE_SETTLEMENT_FROM_S
    # Dispatch prices were five-minute before the change too, so earlier rows are taken as half-hourly only if
    # they all end on a half hour.
    is_half_hourly = is_before_change & (ends_s[is_before_change] % _HALF_HOUR_S == 0).all()
    if by_spacing is None or is_half_hourly.any():
        durations_s = np.where(is_half_hourly, _HALF_HOUR_S, _FIVE_MINUTES_S)
    else:
        durations_s = by_spacing.durations_s
    return IntervalBounds(ends_s - durations_s, durations_s)


def _read_amber(sheet: Sheet, timeline: Timeline) -> _FeedPart:
    """Amber's prices are in cents, and all are costs: an export that earns money has a negative price."""
    if (index := sheet.find("perkwh", "price")) is None:
        raise sheet.origin.unrecognised("it is Amber data with no prices")
    per_kwh = _from_cents(sheet.numbers(index))
    rows_by_channel = sheet.column(sheet.keys.index("channeltype")).mapped(compacted).rows_by_text()
    if "general" not in rows_by_channel:
        raise sheet.origin.error("it has no prices for the general channel")
    rows, starts_s, durations_s = _row_intervals(timeline, rows_by_channel["general"], per_kwh)
    exports = np.zeros(len(rows))
    if "feedin" in rows_by_channel:
        export_rows, export_starts_s, _ = _row_intervals(timeline, rows_by_channel["feedin"], per_kwh)
        earned_by_start_s = dict(
            zip(export_starts_s.tolist(), (0.0 - per_kwh[export_rows]).tolist(), strict=True)
        )
        exports = np.array([earned_by_start_s.get(start_s, np.nan) for start_s in starts_s.tolist()])
    return _FeedPart(sheet.origin, "amber", np.column_stack([starts_s, durations_s, per_kwh[rows], exports]))


def _join_parts(parts: list[_FeedPart]) -> Prices:
    """One feed's parts as one message, in time order, with no span that overlaps or lasts over a day."""
    origin, feed = parts[-1].origin, parts[-1].feed
    spans = np.concatenate([part.spans for part in parts])
    is_priced = ~np.isnan(spans).any(axis=1) & (spans[:, _START] >= 0)
    if not is_priced.any():
        raise origin.error(f"it has no prices for {quoted(feed)}")
    if not is_priced.all():
        origin.warn(f"{(~is_priced).sum()} intervals of {quoted(feed)} have no price, and stay unpriced")
    spans = spans[is_priced]
    time_order = np.argsort(spans[:, _START], kind="stable")
    starts_s, durations_s = spans[time_order, _START], spans[time_order, _DURATION]
    has_overlaps = (starts_s[1:] < (starts_s + durations_s)[:-1]).any()
    if has_overlaps or (durations_s > DAY_S).any():
        spans = np.array(list(_without_overlaps(origin, feed, spans, time_order)))
    else:
        spans = spans[time_order]
    imports, exports = tuple(spans[:, _IMPORT].tolist()), tuple(spans[:, _EXPORT].tolist())
    return Prices(
        feed=feed,
        starts_s=tuple(spans[:, _START].astype(np.int64).tolist()),
        durations_s=tuple(spans[:, _DURATION].astype(np.int64).tolist()),
        import_per_kwh=imports,
        export_per_kwh=exports if exports != imports else (),
    )


def _without_overlaps(
    origin: Origin, feed: str, spans: np.ndarray, time_order: np.ndarray
) -> Iterator[list[float]]:
    """Cut the spans at every start and end, and price each piece by the last row that covers it."""
    starts_s = spans[:, _START]
    ends_s = starts_s + spans[:, _DURATION]
    # A message's span lasts at most 24 hours, so a 25-hour day is cut too.
    edges_s = np.unique(np.concatenate([starts_s, ends_s, np.minimum(starts_s + DAY_S, ends_s)])).tolist()
    prices = spans[:, [_IMPORT, _EXPORT]].tolist()
    not_yet_started = deque(time_order.tolist())
    # A heap of the rows that have started. They are negated, so that the last in the files is on top.
    started: list[int] = []
    revised_s = []
    for start_s, end_s in pairwise(edges_s):
        while not_yet_started and starts_s[not_yet_started[0]] <= start_s:
            heappush(started, -not_yet_started.popleft())
        while started and ends_s[-started[0]] <= start_s:
            heappop(started)
        if not started:
            continue
        # The second-latest row is one of the top's two children in the heap.
        latest, *runners_up = (-negated for negated in started[:3])
        if any(ends_s[row] > start_s and prices[row] != prices[latest] for row in runners_up):
            revised_s.append(start_s)
        yield [start_s, end_s - start_s, *prices[latest]]
    if revised_s:
        when = iso_times(revised_s[:1], origin.options.tz or MARKET_ZONE)[0]
        origin.warn(
            f"{quoted(feed)} has two prices for {when}; for each such span the later row or file holds"
        )
