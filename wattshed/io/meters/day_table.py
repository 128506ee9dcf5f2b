"""Tables with a row for each day and a column for each interval, as retailers' portals give."""

import re
from dataclasses import dataclass

import numpy as np

from wattshed.io.meters.labels import Labels, unit_for
from wattshed.io.meters.roles import labelled, with_roles
from wattshed.io.meters.streams import Stream
from wattshed.io.origin import quoted
from wattshed.io.tables.dates import Stamps, read_stamps, split_span, time_of_day
from wattshed.io.tables.layouts import Layout
from wattshed.io.tables.sheet import Sheet
from wattshed.io.tables.vocabulary import ESTIMATED, Unit, unit_in
from wattshed.io.times.time_columns import Times, date_columns
from wattshed.io.times.timeline import Timeline
from wattshed_models.core.local_time import DAY_S

_UNIT_IN_NAME = re.compile(r"[(\[]?(?<![a-z])[km]?wh?(?![a-z])[)\]]?", re.IGNORECASE)
_NUMBERED = re.compile(
    r"(?:interval|period|hour|int|hh|ti|sp|[hiptv])?[ _]?(\d{1,3})", re.IGNORECASE | re.ASCII
)


@dataclass(frozen=True)
class Slots:
    """The columns that are a day's intervals."""

    indices: list[int]
    #: Each one's start, after midnight.
    starts_s: np.ndarray
    step_s: int
    unit: Unit | None


def slots_of(sheet: Sheet) -> Slots | None:
    names = [_UNIT_IN_NAME.sub("", name).strip(" _") for name in sheet.names]
    if "0030" in " ".join(names) or "0100" in " ".join(names):
        names = [re.sub(r"\b([012]\d)([0-5]\d)\b", r"\1:\2", name) for name in names]
    spans = {
        index: span for index, name in enumerate(names) if (span := split_span(name)) and time_of_day(span[0])
    }
    marks = {
        index: round(reading[0])
        for index, name in enumerate(names)
        if (reading := time_of_day(spans[index][0] if index in spans else name))
    }
    if len(marks) >= 12:
        return _slots_by_clock(sheet, marks, is_spans=bool(spans))
    numbers = {
        index: int(found[1]) for index, name in enumerate(names) if (found := _NUMBERED.fullmatch(name))
    }
    if len(numbers) in (24, 48, 96, 144, 288) and len(set(numbers.values())) == len(numbers):
        first, step_s = min(numbers.values()), DAY_S // len(numbers)
        if first <= 1 and max(numbers.values()) - first == len(numbers) - 1:
            starts_s = (np.array(list(numbers.values())) - first) * step_s
            return Slots(list(numbers), starts_s, step_s, unit_in(sheet.names[min(numbers)]))
    return None


def _slots_by_clock(sheet: Sheet, marks: dict[int, int], is_spans: bool) -> Slots:
    marks_s = np.array(list(marks.values()))
    gaps_s = np.diff(np.sort(marks_s))
    step_s = int(np.median(gaps_s))
    if not step_s or (gaps_s % step_s).any() or not gaps_s.all():
        raise sheet.origin.error("the times in its header are repeated or unevenly spaced")
    # Columns that run from 00:30 to 00:00 or 24:00 are ends, whichever way round they are listed.
    neighbour = np.flatnonzero(marks_s == 0)[:1] + np.array([[-1], [1]])
    beside_midnight_s = marks_s[neighbour[(neighbour >= 0) & (neighbour < len(marks_s))]]
    closes_day = marks_s.max() == DAY_S or beside_midnight_s.tolist() == [DAY_S - step_s]
    stated = sheet.origin.options.stamps
    if not is_spans and (stated == "end" if stated else closes_day):
        marks_s = np.where((marks_s == 0) & closes_day, DAY_S, marks_s) - step_s
    return Slots(list(marks), marks_s, step_s, unit_in(sheet.names[min(marks)]))


def read_day_table(sheet: Sheet, layout: Layout, slots: Slots) -> list[Stream]:
    dated = date_columns(sheet, layout, skipped=set(slots.indices))
    if not dated:
        others = [index for index in range(len(sheet.names)) if index not in slots.indices]
        raise sheet.origin.error(
            f"no column holds dates; name one of {sheet.listing(others)} with --time-column"
        )
    sheet = sheet.without_remarks(dated[0])
    column = sheet.column(dated[0])
    days_s = read_stamps(column, layout.date_order, is_within_days=True).wall_s
    if (timed := np.flatnonzero(days_s % DAY_S)).size:
        raise column.error(
            column.codes[timed[0]], f"expected a date alone, not {quoted(column.text_at(timed[0]))}"
        )
    labels = Labels(sheet, layout, {*dated, *slots.indices})
    values, qualities = sheet.number_block(slots.indices), labels.qualities()
    in_order = np.argsort(slots.starts_s)
    channels = []
    for label, rows in labels.groups(days_s):
        unit = unit_for(sheet, layout, slots.unit, label, "the table", sheet.lines[rows[0]])
        if unit is None:
            continue
        rows = rows[np.argsort(days_s[rows], kind="stable")]
        wall_s = (days_s[rows, None] + slots.starts_s[in_order]).ravel()
        kwh = (
            values[rows][:, in_order].ravel() * (slots.step_s / 3600 if unit.is_power else 1) / unit.per_kilo
        )
        lines, quality = (np.repeat(each[rows], len(in_order)) for each in (sheet.lines, qualities))
        times = Times(Stamps(wall_s, np.full(len(wall_s), np.nan)), side="start", lists_each_time_once=True)
        placed = Timeline(sheet.origin, layout, times, lines).place(np.arange(len(kwh)), kwh, label.site)
        kept = placed.rows
        quality = np.where(placed.is_unsure, np.minimum(quality[kept], ESTIMATED), quality[kept])
        name = "_".join(filter(None, (label.channel, label.meter)))[:128] or "grid"
        durations_s = np.full(len(kept), slots.step_s)
        stream = Stream(
            sheet.origin,
            label.site,
            name,
            "other",
            placed.utc_s,
            durations_s,
            kwh[kept],
            quality,
            lines[kept],
        )
        channels.append(labelled(stream, label, layout))
    return with_roles(channels, layout)
