"""Tables with a row for each time: one value column, or one for each channel or site."""

import re
from dataclasses import replace

import numpy as np

from wattshed.io.meters import samples
from wattshed.io.meters.labels import Label, Labels, unit_for
from wattshed.io.meters.roles import Labelled, labelled, with_roles
from wattshed.io.meters.samples import IntervalEnergy, Samples
from wattshed.io.meters.streams import EARLIEST_S, Stream, with_clock_set
from wattshed.io.meters.value_columns import ValueColumn, cumulative_hint, value_columns
from wattshed.io.origin import quoted
from wattshed.io.tables.layouts import ORIGIN, PLAIN, Layout
from wattshed.io.tables.sheet import Sheet
from wattshed.io.tables.vocabulary import ESTIMATED, Unit, without_unit, words_of
from wattshed.io.times.timeline import Placed, Timeline, timeline_of
from wattshed_models.core.state import Floats


def read_long_table(sheet: Sheet, layout: Layout) -> list[Stream]:
    sheet, timeline = timeline_of(sheet, layout)
    wall_s = timeline.times.stamps.wall_s
    if wall_s.min() < EARLIEST_S <= wall_s.max():
        sheet, timeline = timeline_of(sheet.only(with_clock_set(sheet.origin, wall_s, sheet.lines)), layout)
    labels = Labels(sheet, layout, timeline.times.indices)
    columns = value_columns(sheet, layout, labels.indices, labels.has("site"))
    if (
        timeline.is_daily
        and sum(column.site is None and any(map(str.isdigit, column.name)) for column in columns) >= 23
    ):
        raise sheet.origin.error(
            "it has a row for each day, but its columns are not named like 00:30 or 00:00 - 00:30"
        )
    values = sheet.number_block([column.index for column in columns])
    _fill_other_periods(values, columns)
    groups = list(labels.groups(timeline.times.stamps.wall_s))
    table = _Table(sheet, timeline, labels.qualities())
    table.has_register = any(
        table.register_verdict(column, rows, own_values)
        for _, rows in groups
        for column, own_values in zip(columns, values.T, strict=True)
    )
    channels = []
    for label, rows in groups:
        for column, own_values in zip(columns, values.T, strict=True):
            # A wide table of many sites leaves blank the circuits that a site does not have.
            if len(columns) == 1 or not np.isnan(own_values[rows]).all():
                channels += table.channel(label, column, len(columns) > 1, rows, own_values)
    return with_roles(channels, layout)


def _fill_other_periods(values: Floats, columns: list[ValueColumn]) -> None:
    """With a column for each of peak, shoulder and off-peak, those not in force are blank and mean zero."""
    periods = [at for at, column in enumerate(columns) if re.search("peak|shoulder", column.name.lower())]
    is_blank = np.isnan(values[:, periods])
    values[:, periods] = np.where(is_blank & ~is_blank.all(axis=1, keepdims=True), 0.0, values[:, periods])


class _Table:
    def __init__(self, sheet: Sheet, timeline: Timeline, qualities: np.ndarray) -> None:
        self._sheet, self._timeline, self._qualities = sheet, timeline, qualities
        self._origin, self._layout = sheet.origin, timeline.layout
        #: Beside a register that rises, one that stands still is a register too.
        self.has_register = False

    def channel(
        self, label: Label, column: ValueColumn, is_wide: bool, rows: np.ndarray, values: Floats
    ) -> list[Labelled]:
        what = f"column {quoted(column.name)}"
        unit = unit_for(self._sheet, self._layout, column.unit, label, what, self._sheet.lines[rows[0]])
        if unit is None:
            return []
        label = replace(label, site=column.site or label.site, role=column.role or label.role)
        energy = self._energy(label, column, unit, rows, values)
        if energy is None:
            self._origin.warn(
                f"{what} has too few readings for site {quoted(label.site)} to give an interval", kind="few"
            )
            return []
        if self._layout is ORIGIN:
            energy = self._sum_unlabelled_registers(energy)
        own_name = "" if column.site or (label.channel and not is_wide) else column.channel
        if is_wide and not (own_name or column.site):
            own_name = words_of(column.name).replace(" ", "_")
        name = "_".join(filter(None, (label.channel, own_name, label.meter))) or label.role or "grid"
        stream = Stream(
            self._origin, label.site, name[:128], "other",
            energy.start_s, energy.duration_s, energy.kwh, energy.quality, energy.lines,
        )  # fmt: skip
        return [labelled(stream, label, self._layout, without_unit(column.name) if own_name else "")]

    def _energy(
        self, label: Label, column: ValueColumn, unit: Unit, rows: np.ndarray, values: Floats
    ) -> IntervalEnergy | None:
        timeline = self._timeline
        if not unit.is_power and self._is_cumulative(column, rows, values):
            placed = timeline.place(rows, values[rows], label.site)
            if (
                timeline.states_lengths()
                and not self._origin.options.minutes
                and timeline.times.side == "start"
            ):
                # A register beside a stated interval is read as the interval ends.
                starts_s, durations_s = timeline.intervals(placed) or (placed.utc_s, 0)
                placed = replace(placed, utc_s=starts_s + durations_s)
            return samples.register_energy(self._samples(placed, values), unit.per_kilo)

        placed = timeline.place(rows, values[rows], label.site, timeline.side == "end")
        if not placed.rows.size:
            return None
        intervals = timeline.intervals(placed)
        if intervals is None and unit.is_power and len(placed.rows) > 1:
            return samples.power_energy(
                self._samples(placed, values), unit.per_kilo, timeline.times.side == "end"
            )
        if intervals is None:
            raise self._origin.error(
                "its times do not show how long an interval is; give --minutes, or --cumulative if the "
                "values are a register's readings",
                self._sheet.lines[rows[0]],
            )
        starts_s, durations_s = intervals
        kwh = values[placed.rows] * (durations_s / 3600 if unit.is_power else 1) / unit.per_kilo
        lines, quality = self._sheet.lines[placed.rows], self._quality(placed)
        if (is_blank := np.isnan(kwh) & (quality > 0)).any():
            self._origin.warn(
                "a cell with no number in it is read as missing, not as zero", lines[is_blank][0]
            )
        return IntervalEnergy(starts_s, durations_s, kwh, quality, lines)

    def _quality(self, placed: Placed) -> np.ndarray:
        quality = self._qualities[placed.rows]
        return np.where(placed.is_unsure, np.minimum(quality, ESTIMATED), quality)

    def _samples(self, placed: Placed, values: Floats) -> Samples:
        quality = self._quality(placed)
        own_values = np.where(quality > 0, values[placed.rows], np.nan)
        return Samples.ordered(
            self._origin, placed.utc_s, own_values, quality, self._sheet.lines[placed.rows]
        )

    def register_verdict(self, column: ValueColumn, rows: np.ndarray, values: Floats) -> bool | None:
        """Whether a series is a running total; None if it might be."""
        stated, hint = self._origin.options.cumulative, cumulative_hint(column.name)
        if self._layout is PLAIN or self._layout.unit or (column.unit and column.unit.is_power):
            return False
        if stated is not None or hint == 2:
            return stated is not False
        stamps = self._timeline.times.stamps
        times_s = stamps.wall_s[rows] - np.nan_to_num(stamps.offset_s[rows])
        in_order = values[rows][np.unique(times_s, return_index=True)[1]]
        if self.has_register and np.nan_to_num(in_order).any() and not (np.diff(in_order) < 0).any():
            return True
        return samples.looks_cumulative(in_order, bool(hint))

    def _is_cumulative(self, column: ValueColumn, rows: np.ndarray, values: Floats) -> bool:
        verdict = self.register_verdict(column, rows, values)
        if self._origin.options.cumulative is not None or cumulative_hint(column.name) == 2:
            return bool(verdict)
        if verdict is not False:
            read, other = (
                ("a running total", "--no-cumulative") if verdict else ("each interval's own", "--cumulative")
            )
            self._origin.warn(
                f"column {quoted(column.name)} does not fall, and is read as {read}; {other} says otherwise"
            )
        return bool(verdict)

    def _sum_unlabelled_registers(self, energy: IntervalEnergy) -> IntervalEnergy:
        """Origin lists a controlled load as a second ``Consumption`` row for the same interval."""
        _, distinct = np.unique(np.column_stack([energy.start_s, energy.kwh]), axis=0, return_index=True)
        starts_s, first, slot = np.unique(energy.start_s[distinct], return_index=True, return_inverse=True)
        if len(starts_s) == len(distinct):
            return energy
        self._origin.warn(
            "different values for one interval are two registers that Origin does not label; they are added"
        )
        rows = distinct[first]
        kwh = np.round(np.bincount(slot, energy.kwh[distinct]).astype(float), 9)
        return IntervalEnergy(
            starts_s, energy.duration_s[rows], kwh, energy.quality[rows], energy.lines[rows]
        )
