"""Dynamic prices from AEMO, Amber, or a plain table, in dollars per kWh."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import pairwise
from pathlib import Path

import numpy as np

from wattshed.io.csv_output import iso_times
from wattshed.io.meters.labels import checked_name
from wattshed.io.options import MARKET_ZONE, ReadOptions
from wattshed.io.origin import Origin, quoted
from wattshed.io.tables.containers import Json, read_parts
from wattshed.io.tables.json_tables import sheet_of
from wattshed.io.tables.layouts import AEMO_PRICES, AMBER, ANY_TABLE, layout_of
from wattshed.io.tables.numbers import looks_like_number
from wattshed.io.tables.rows import Rows, tidy
from wattshed.io.tables.sheet import Sheet, sheet_below
from wattshed.io.tables.vocabulary import meaning_of, squashed, words_of
from wattshed.io.times.timeline import Timeline, timeline_of
from wattshed_common.messages.feeds import Prices
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats

UNNAMED_FEED = "default"
_FIVE_MINUTE_SETTLEMENT_S = 1_633_010_400  # 1 October 2021, market time.
_PRICE = re.compile(r"price|\brrp\b|\brate\b|per ?[km]wh|import|export|feed ?in|\b(buy|sell)\b")


@dataclass(frozen=True, eq=False)
class _Piece:
    origin: Origin
    feed: str
    #: A row for each span: start, duration, import price, export price.
    spans: np.ndarray


def read_prices(paths: Iterable[Path | str] | Path | str, options: ReadOptions | None = None) -> list[Prices]:
    """A message for each feed. Where files price the same span, the later file holds."""
    options = (options or ReadOptions()).for_feeds()
    feeds = defaultdict(list)
    for path in [paths] if isinstance(paths, str | Path) else paths:
        for piece in read_parts(path, options, _read):
            feeds[piece.feed].append(piece)
    return [_joined(feeds[feed]) for feed in sorted(feeds)]


def _read(document: Rows | Json) -> list[_Piece]:
    is_report = isinstance(document, Rows) and {"I", "D"} <= {row[0] for _, row in document.head[:5]}
    sheet = _report_prices(document) if is_report and isinstance(document, Rows) else sheet_of(document)
    layout = layout_of(sheet)
    sheet, timeline = timeline_of(sheet, layout if layout in (AMBER, AEMO_PRICES) else ANY_TABLE)
    if layout is AMBER:
        return [_amber(sheet, timeline)]
    imports, exports = _price_columns(sheet, timeline)
    is_wanted = np.ones(len(sheet.lines), bool)
    if (intervention := sheet.find("intervention")) is not None:
        is_wanted = sheet.numbers(intervention) != 1  # The market settles on the run without intervention.
    pieces = []
    for feed, rows in _feeds(sheet).items():
        rows, starts_s, durations_s = _spans(timeline, rows[is_wanted[rows]], imports)
        pieces.append(
            _Piece(sheet.origin, feed, np.column_stack([starts_s, durations_s, imports[rows], exports[rows]]))
        )
    return pieces


def _report_prices(rows: Rows) -> Sheet:
    """AEMO's reports hold several tables, each an ``I`` row of names and then ``D`` rows."""
    for line, row in rows:
        names = [tidy(cell) for cell in row]
        if names[:1] == ["I"] and {"SETTLEMENTDATE", "REGIONID", "RRP"} <= set(names):
            own = [(at, cells) for at, cells in rows if at > line and cells[:4] == ["D", *names[1:4]]]
            if own:
                batch = [cells for _, cells in own], [at for at, _ in own]
                return sheet_below(Rows(rows.origin, rows.separator, [batch].__iter__), line, names, [])
    raise rows.origin.unrecognised("it is an AEMO report with no regional prices")


def _feeds(sheet: Sheet) -> dict[str, np.ndarray]:
    if (index := sheet.find("feed", "region", "regionid")) is None:
        return {UNNAMED_FEED: np.arange(len(sheet.lines))}
    column = sheet.column(index)
    column.each(checked_name, object)
    return (column if sheet.keys[index] == "feed" else column.mapped(str.upper)).rows_by_text()


def _price_columns(sheet: Sheet, timeline: Timeline) -> tuple[Floats, Floats]:
    if timeline.layout is AEMO_PRICES and (index := sheet.find("rrp", "price")) is not None:
        prices = np.round(sheet.numbers(index) / 1000, 12)
        return prices, prices
    columns: dict[bool, int] = {}
    for index, name in enumerate(sheet.names):
        words = words_of(name.replace("/", " per "))
        if (
            index not in timeline.times.indices
            and _PRICE.search(words)
            and sheet.mostly(index, looks_like_number)
        ):
            columns.setdefault(meaning_of(words) == "grid_export" or "sell" in words, index)
    if False not in columns:
        raise sheet.origin.unrecognised(
            f"expected the columns start, minutes and import_per_kwh, not {sheet.listing()}"
        )
    return _per_kwh(sheet, columns[False]), _per_kwh(sheet, columns.get(True, columns[False]))


def _per_kwh(sheet: Sheet, index: int) -> Floats:
    name = sheet.names[index]
    words = words_of(name.replace("/", " per ").replace("¢", " c "))
    if "mwh" in words or words == "rrp":
        return np.round(sheet.numbers(index) / 1000, 12)
    if not re.search(r"per ?kwh|\b(c|cents?|ct|p|aud|usd|eur|gbp|dollars) kwh", words):
        raise sheet.origin.error(
            f"column {quoted(name)} does not name its unit; add ($/kWh), (c/kWh) or ($/MWh) to it"
        )
    prices = sheet.numbers(index)
    if re.search(r"\b(c|cents?|ct|p|pence)\b", words):
        return np.round(prices / 100, 12)
    if (np.abs(prices) > 5).mean() > 0.5:
        sheet.origin.warn(
            f"column {quoted(name)} is read as dollars, but looks like cents; (c/kWh) in its name says so"
        )
    return prices


def _spans(timeline: Timeline, rows: np.ndarray, prices: Floats) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that have a time, with their starts and durations."""
    placed = timeline.place(rows, prices[rows], are_ends=timeline.side == "end")
    intervals = timeline.intervals(placed) if placed.rows.size else (placed.utc_s, placed.utc_s)
    if timeline.layout is AEMO_PRICES and placed.rows.size:
        # A snapshot, or a few rows either side of the change of rule, has no spacing to go by.
        is_old = (placed.utc_s <= _FIVE_MINUTE_SETTLEMENT_S) & (placed.utc_s % 1800 == 0)
        if intervals is None or len(placed.rows) < 30:
            is_old &= is_old[placed.utc_s <= _FIVE_MINUTE_SETTLEMENT_S].all()
            durations_s = np.where(is_old, 1800, 300) if intervals is None or is_old.any() else intervals[1]
            intervals = placed.utc_s - durations_s, durations_s
    if intervals is None or (intervals[1] > DAY_S + 3600).any():
        raise timeline.origin.error(
            "it does not show that each price lasts a day or less; add a minutes column"
        )
    return placed.rows, *intervals


def _amber(sheet: Sheet, timeline: Timeline) -> _Piece:
    """Cents, where every price is a cost: an export that earns money is negative."""
    if (index := sheet.find("perkwh", "price")) is None:
        raise sheet.origin.unrecognised("it is Amber data with no prices")
    per_kwh = np.round(sheet.numbers(index) / 100, 12)
    kinds = sheet.column(sheet.keys.index("channeltype")).mapped(squashed).rows_by_text()
    if "general" not in kinds:
        raise sheet.origin.error("it has no prices for the general channel")
    rows, starts_s, durations_s = _spans(timeline, kinds["general"], per_kwh)
    exports = np.zeros(len(rows))
    if "feedin" in kinds:
        export_rows, export_starts_s, _ = _spans(timeline, kinds["feedin"], per_kwh)
        earned = dict(zip(export_starts_s.tolist(), (0.0 - per_kwh[export_rows]).tolist(), strict=True))
        exports = np.array([earned.get(start_s, np.nan) for start_s in starts_s.tolist()])
    return _Piece(sheet.origin, "amber", np.column_stack([starts_s, durations_s, per_kwh[rows], exports]))


def _joined(pieces: list[_Piece]) -> Prices:
    origin, feed = pieces[-1].origin, pieces[-1].feed
    spans = np.concatenate([piece.spans for piece in pieces])
    is_priced = ~np.isnan(spans).any(axis=1) & (spans[:, 0] >= 0)
    if not is_priced.any():
        raise origin.error(f"it has no prices for {quoted(feed)}")
    if not is_priced.all():
        origin.warn(f"{(~is_priced).sum()} intervals of {quoted(feed)} have no price, and stay unpriced")
    spans = spans[is_priced]
    order = np.argsort(spans[:, 0], kind="stable")
    if (spans[order[1:], 0] < spans[order[:-1], :2].sum(axis=1)).any() or (spans[:, 1] > DAY_S).any():
        spans = np.array(list(_latest(origin, feed, spans, order)))
    else:
        spans = spans[order]
    starts_s, durations_s = spans[:, :2].astype(np.int64).T.tolist()
    imports, exports = spans[:, 2:].T.tolist()
    return Prices(
        feed,
        tuple(starts_s),
        tuple(durations_s),
        tuple(imports),
        tuple(exports if exports != imports else ()),
    )


def _latest(origin: Origin, feed: str, spans: np.ndarray, order: np.ndarray) -> Iterator[list[float]]:
    """Spans that do not overlap, each priced by the last row that covers it."""
    ends_s = spans[:, 0] + spans[:, 1]
    edges_s = np.unique(
        np.concatenate([spans[:, 0], ends_s, np.minimum(spans[:, 0] + DAY_S, ends_s)])
    ).tolist()
    rows, waiting = spans.tolist(), order.tolist()[::-1]
    covering: list[int] = []
    revised_s = []
    for start_s, end_s in pairwise(edges_s):
        while waiting and rows[waiting[-1]][0] <= start_s:
            heappush(covering, -waiting.pop())
        while covering and ends_s[-covering[0]] <= start_s:
            heappop(covering)
        if covering:
            prices = rows[-covering[0]][2:]
            if any(ends_s[-other] > start_s and rows[-other][2:] != prices for other in covering[1:3]):
                revised_s.append(start_s)
            yield [start_s, end_s - start_s, *prices]
    if revised_s:
        when = iso_times(revised_s[:1], origin.options.tz or MARKET_ZONE)[0]
        origin.warn(
            f"{quoted(feed)} has two prices for {when}; for each such span the later row or file holds"
        )
