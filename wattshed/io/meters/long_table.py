"""Read tables with a row for each time, and either one value column or one for each channel or site.

A "register" is a meter's running total of energy. A "wide" table has more than one value column.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wattshed.io.meters import samples
from wattshed.io.meters.labels import TARIFF_PERIOD, LabelColumns, SeriesLabel, unit_of_series
from wattshed.io.meters.roles import LabelledStream, labelled, with_roles
from wattshed.io.meters.samples import IntervalEnergy, Samples
from wattshed.io.meters.streams import EARLIEST_VALID_S, KWH_DECIMALS, Stream, is_clock_set
from wattshed.io.meters.value_columns import ValueColumn, is_named_as_register, may_be_register, value_columns
from wattshed.io.origin import MAX_ID_LENGTH, quoted
from wattshed.io.tables.layouts import ORIGIN_ENERGY, PLAIN, Layout
from wattshed.io.tables.sheet import Sheet
from wattshed.io.tables.vocabulary import MISSING, Unit, at_best_estimated, without_unit, words_of
from wattshed.io.times.timeline import TimedRows, Timeline, timeline_of
from wattshed_models.core.state import Floats

#: A table with a row for each day and at least this many numbered value columns is taken to have a column for
#: each interval, and is refused here. It is 23 because the day on which the clocks go forward has 23 hours.
_MIN_INTERVAL_COLUMNS = 23


def read_long_table(sheet: Sheet, layout: Layout) -> list[Stream]:
    """A stream for each site and channel in the table."""
    sheet, timeline = timeline_of(sheet, layout)
    wall_s = timeline.times.stamps.wall_s
    if wall_s.min() < EARLIEST_VALID_S <= wall_s.max():
        # Rows from a clock that was not set would spoil what is inferred from the times, so start again.
        sheet = sheet.with_rows(is_clock_set(sheet.origin, wall_s, sheet.lines))
        sheet, timeline = timeline_of(sheet, layout)
    labels = LabelColumns(sheet, layout, taken=timeline.times.indices)
    columns = value_columns(sheet, layout, taken=labels.indices, has_site_column=labels.has("site"))
    numbered_columns = sum(column.site is None and any(map(str.isdigit, column.name)) for column in columns)
    if timeline.is_daily and numbered_columns >= _MIN_INTERVAL_COLUMNS:
        raise sheet.origin.error(
            "it has a row for each day, but its columns are not named like 00:30 or 00:00 - 00:30"
        )
    values = sheet.number_block([column.index for column in columns])
    _zero_blank_tariff_periods(values, columns)

    all_series = [
        _Series(label, column, rows, column_values)
        for label, rows in labels.groups(timeline.times.stamps.wall_s)
        for column, column_values in zip(columns, values.T, strict=True)
    ]
    is_wide = len(columns) > 1
    reader = _SeriesReader(sheet, timeline, labels.qualities(), is_wide=is_wide)
    reader.has_register = any(reader.is_register(series) for series in all_series)
    channels = []
    for series in all_series:
        # A wide table of many sites leaves blank the circuits that a site does not have.
        if is_wide and np.isnan(series.values).all():
            continue
        if channel := reader.read(series):
            channels.append(channel)
    return with_roles(channels, layout)


def _zero_blank_tariff_periods(values: Floats, columns: list[ValueColumn]) -> None:
    """With a column for each of peak, shoulder and off-peak, a blank beside a value means zero."""
    periods = [index for index, column in enumerate(columns) if TARIFF_PERIOD.search(column.name.lower())]
    is_blank = np.isnan(values[:, periods])
    row_has_value = ~is_blank.all(axis=1, keepdims=True)
    values[:, periods] = np.where(is_blank & row_has_value, 0.0, values[:, periods])


class _Series(NamedTuple):
    """The cells of one value column in the rows that have one label."""

    label: SeriesLabel
    column: ValueColumn
    rows: np.ndarray
    #: The whole column, by the table's row.
    column_values: Floats

    @property
    def values(self) -> Floats:
        return self.column_values[self.rows]


class _SeriesReader:
    """A converter of each series in one table, whether energy, power or a register, to interval energy."""

    def __init__(self, sheet: Sheet, timeline: Timeline, qualities: np.ndarray, *, is_wide: bool) -> None:
        self._sheet = sheet
        self._origin = sheet.origin
        self._timeline = timeline
        self._layout = timeline.layout
        self._qualities = qualities
        self._is_wide = is_wide
        #: Whether some series is clearly a register. If so, a series with a constant value is a register too.
        self.has_register = False

    def read(self, series: _Series) -> LabelledStream | None:
        """The series as a stream, or None, with a warning, if it gives no energy."""
        label, column = series.label, series.column
        subject = f"column {quoted(column.name)}"
        first_line = self._sheet.lines[series.rows[0]]
        unit = unit_of_series(
            self._sheet, self._layout, label, named_unit=column.unit, subject=subject, line=first_line
        )
        if unit is None:
            return None
        label = replace(label, site=column.site or label.site, role=column.role or label.role)
        if not unit.is_power and self._decide_if_register(series):
            energy = self._register_energy(series, label.site, unit)
        else:
            energy = self._interval_energy(series, label.site, unit)
        if energy is None:
            message = f"{subject} has too few readings for site {quoted(label.site)} to give an interval"
            self._origin.warn(message, kind="few")
            return None
        if self._layout is ORIGIN_ENERGY:
            energy = self._sum_unlabelled_registers(energy)

        name_from_column = self._name_from_column(column, label)
        name = "_".join(filter(None, (label.channel, name_from_column, label.meter))) or label.role or "grid"
        stream = Stream(
            origin=self._origin,
            site=label.site,
            channel=name[:MAX_ID_LENGTH],
            role="other",
            start_s=energy.start_s,
            duration_s=energy.duration_s,
            kwh=energy.kwh,
            quality=energy.quality,
            lines=energy.lines,
        )
        column_name = without_unit(column.name) if name_from_column else ""
        return labelled(stream, label, self._layout, column_name)

    def _name_from_column(self, column: ValueColumn, label: SeriesLabel) -> str:
        """What the value column's name adds to the channel's name."""
        if column.site:
            return ""
        if self._is_wide:
            # Each column needs a name of its own, even if it says no more than "value".
            return column.channel or words_of(column.name).replace(" ", "_")
        return "" if label.channel else column.channel

    def _register_energy(self, series: _Series, site: str, unit: Unit) -> IntervalEnergy | None:
        timeline = self._timeline
        timed = timeline.to_utc(series.rows, series.values, site)
        has_length_column = timeline.states_lengths() and not self._origin.options.minutes
        if has_length_column and timeline.times.side == "start":
            # On a row that gives an interval, the register was read at the interval's end.
            starts_s, durations_s = timeline.intervals(timed) or (timed.utc_s, 0)
            timed = replace(timed, utc_s=starts_s + durations_s)
        return samples.register_energy(self._samples(series, timed), unit.per_kilo)

    def _interval_energy(self, series: _Series, site: str, unit: Unit) -> IntervalEnergy | None:
        timeline = self._timeline
        timed = timeline.to_utc(series.rows, series.values, site, are_ends=timeline.side == "end")
        if not timed.rows.size:
            return None
        intervals = timeline.intervals(timed)
        if intervals is None and unit.is_power and len(timed.rows) > 1:
            are_ends = timeline.times.side == "end"
            return samples.power_energy(self._samples(series, timed), unit.per_kilo, are_ends)
        if intervals is None:
            raise self._origin.error(
                "its times do not show how long an interval is; give --minutes, or --cumulative if the "
                "values are a register's readings",
                self._sheet.lines[series.rows[0]],
            )
        kwh = unit.to_kwh(series.column_values[timed.rows], intervals.durations_s)
        lines, quality = self._sheet.lines[timed.rows], self._quality(timed)
        is_blank = np.isnan(kwh) & (quality != MISSING)
        if is_blank.any():
            self._origin.warn(
                "a cell with no number in it is read as missing, not as zero", lines[is_blank][0]
            )
        return IntervalEnergy(
            intervals.starts_s, intervals.durations_s, kwh=kwh, quality=quality, lines=lines
        )

    def _quality(self, timed: TimedRows) -> np.ndarray:
        return at_best_estimated(self._qualities[timed.rows], timed.is_ambiguous)

    def _samples(self, series: _Series, timed: TimedRows) -> Samples:
        quality = self._quality(timed)
        values = np.where(quality != MISSING, series.column_values[timed.rows], np.nan)
        return Samples(
            self._origin,
            times_s=timed.utc_s,
            values=values,
            quality=quality,
            lines=self._sheet.lines[timed.rows],
        ).in_time_order()

    def is_register(self, series: _Series) -> bool | None:
        """Whether a series is a running total. None if it only rises, but too briefly to be sure."""
        column, stated = series.column, self._origin.options.cumulative
        is_known_layout = self._layout is PLAIN or self._layout.unit
        if is_known_layout or (column.unit and column.unit.is_power):
            return False
        if stated is not None:
            return stated
        if is_named_as_register(column.name):
            return True
        stamps = self._timeline.times.stamps
        times_s = stamps.wall_s[series.rows] - np.nan_to_num(stamps.offset_s[series.rows])
        _, time_order = np.unique(times_s, return_index=True)
        values = series.values[time_order]
        if self.has_register and np.nan_to_num(values).any() and not (np.diff(values) < 0).any():
            return True
        return samples.looks_cumulative(values, is_hinted=may_be_register(column.name))

    def _decide_if_register(self, series: _Series) -> bool:
        """Like ``is_register``, but warns the user if the answer was inferred from the values."""
        is_register, name = self.is_register(series), series.column.name
        is_stated = self._origin.options.cumulative is not None or is_named_as_register(name)
        if not is_stated and is_register is not False:
            if is_register:
                outcome = "a running total; --no-cumulative says otherwise"
            else:
                outcome = "each interval's own; --cumulative says otherwise"
            self._origin.warn(f"column {quoted(name)} does not fall, and is read as {outcome}")
        return bool(is_register)

    def _sum_unlabelled_registers(self, energy: IntervalEnergy) -> IntervalEnergy:
        """Origin Energy lists a controlled load as a second ``Consumption`` row for the same interval."""
        # Rows with the same time and the same value are duplicates, and count once.
        _, distinct_rows = np.unique(np.column_stack([energy.start_s, energy.kwh]), axis=0, return_index=True)
        starts_s, first, interval_of_row = np.unique(
            energy.start_s[distinct_rows], return_index=True, return_inverse=True
        )
        if len(starts_s) == len(distinct_rows):
            return energy
        self._origin.warn(
            "different values for one interval are two registers that Origin does not label; they are added"
        )
        rows = distinct_rows[first]
        kwh = np.round(np.bincount(interval_of_row, energy.kwh[distinct_rows]).astype(float), KWH_DECIMALS)
        return IntervalEnergy(
            start_s=starts_s,
            duration_s=energy.duration_s[rows],
            kwh=kwh,
            quality=energy.quality[rows],
            lines=energy.lines[rows],
        )
