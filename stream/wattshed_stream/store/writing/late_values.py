"""Write values for times that a site had already passed, and keep the measured values that they replace.

The engine does not hold a site's past values, so only here can a change be told from a repeat. A change to a
time that the models or the group sums have passed also asks for those to be brought up to date.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple

from sqlalchemy import Connection, select, update

from wattshed_common.messages.history import HistoryTask
from wattshed_common.messages.readings import (
    OWN_SOURCES,
    SETTINGS_SOURCE,
    DeadLetter,
    Interval,
    Lateness,
    Reading,
)
from wattshed_common.messages.wire import encode
from wattshed_stream.store.database import insert_into
from wattshed_stream.store.history_tasks import task_row
from wattshed_stream.store.keys import QUALITY_RANKS, WITHDRAWN_RANK, is_rolled_up, quality_of_rank
from wattshed_stream.store.schema import (
    as_key,
    dead_letters,
    history_tasks,
    intervals,
    replaced_values,
    sites,
)
from wattshed_stream.store.writing.rows import Row, rows_of
from wattshed_stream.store.writing.site_index import refresh_newest_reading
from wattshed_stream.store.writing.upsert import precedence, upsert

_HALF_HOUR_S = 1800
_STARTS_PER_QUERY = 500
_TASK_BY_OUTDATED: dict[str, HistoryTask] = {"models": "rebuild", "group_sums": "recount"}
#: A sum of short intervals can differ from the stored sum by rounding alone.
_SAME_KWH = 1e-9
_REFUSAL_REASONS = {
    "rolled_up": "its half hour is now stored as one sum, so send all of the half hour's readings together",
    "held": "it would replace a measured value, and the site has not been rebuilt since it was restored",
}

#: A value's start and channel.
_Place = tuple[int, str]


class _LateValue(NamedTuple):
    row: Row
    lateness: Lateness
    #: Its message's position among the outputs of one record.
    position: int


class LateValues:
    """Collects the late values of one transaction, in order."""

    def __init__(self) -> None:
        self._by_site: dict[str, list[_LateValue]] = defaultdict(list)
        self.has_withdrawal = False

    def add(self, interval: Interval, lateness: Lateness, version: int, position: int) -> None:
        self.has_withdrawal |= lateness.is_withdrawal
        for _, row in rows_of(interval):
            row |= {"version": version, "channel": as_key(row["channel"])}
            self._by_site[interval.site].append(_LateValue(row, lateness, position))

    def write(self, connection: Connection) -> None:
        for site, values in sorted(self._by_site.items()):
            _SiteUpdate(connection, site, values).write()
        self._by_site.clear()
        self.has_withdrawal = False


class _SiteUpdate:
    """Applies one site's late values to its stored rows."""

    def __init__(self, connection: Connection, site: str, values: list[_LateValue]) -> None:
        self._connection = connection
        self._site = site
        self._values = values
        self._stored = self._read_rows()
        #: The last value that each record gives for each place.
        self._last_rows = {(_place_of(value.row), value.row["version"]): value.row for value in values}
        #: The rows to write.
        self._new: dict[_Place, Row] = {}
        self._replaced: list[Row] = []
        self._refused: list[Row] = []
        self._changes: dict[HistoryTask, list[_LateValue]] = defaultdict(list)

    def write(self) -> None:
        for value in self._with_half_hours_merged():
            self._apply(value)
        connection = self._connection
        upsert(connection, intervals, [self._new[place] for place in sorted(self._new)], always=True)
        upsert(connection, dead_letters, self._refused)
        upsert(
            connection, history_tasks, [self._task(task, values) for task, values in self._changes.items()]
        )
        if self._replaced:
            connection.execute(
                insert_into(connection, replaced_values).on_conflict_do_nothing(), self._replaced
            )
        self._have_rolled_up_again()
        if any(value.lateness.is_withdrawal for value in self._values):
            refresh_newest_reading(connection, self._site)

    def _have_rolled_up_again(self) -> None:
        """Have retention look again at a time that it has passed, if short intervals have come for it."""
        starts_s = [row["start_s"] for row in self._new.values() if row["duration_s"] < _HALF_HOUR_S]
        if starts_s:
            from_s = min(starts_s) - min(starts_s) % _HALF_HOUR_S
            has_passed = sites.c.site == self._site, sites.c.rolled_until_s > from_s
            self._connection.execute(update(sites).where(*has_passed).values(rolled_until_s=from_s))

    def _read_rows(self) -> dict[_Place, Row]:
        """Read the rows at the values' starts, and at the starts of their half hours."""
        own_starts_s = {value.row["start_s"] for value in self._values}
        starts_s = sorted(own_starts_s | {start_s - start_s % _HALF_HOUR_S for start_s in own_starts_s})
        rows: dict[_Place, Row] = {}
        for first in range(0, len(starts_s), _STARTS_PER_QUERY):
            is_wanted = intervals.c.start_s.in_(starts_s[first : first + _STARTS_PER_QUERY])
            query = select(intervals).where(intervals.c.site == self._site, is_wanted).with_for_update()
            rows |= {(row.start_s, row.channel): row._asdict() for row in self._connection.execute(query)}
        return rows

    def _with_half_hours_merged(self) -> Iterator[_LateValue]:
        """Yield the values, but sum those that fall in a half hour that the store has already merged."""
        parts_by_place: dict[_Place, dict[int, _LateValue]] = defaultdict(dict)
        for value in self._values:
            start_s = value.row["start_s"]
            place = start_s - start_s % _HALF_HOUR_S, value.row["channel"]
            merged = self._stored.get(place)
            if merged is None or not is_rolled_up(merged["rank"]) or value.lateness.is_withdrawal:
                yield value
            elif value.row["version"] > merged["version"] and value.row["rank"] >= merged["rank"] - 1:
                parts_by_place[place][start_s] = value
        for (half_hour_s, _), parts_by_start in parts_by_place.items():
            parts = [parts_by_start[start_s] for start_s in sorted(parts_by_start)]
            edges_s = [half_hour_s, *(part.row["start_s"] + part.row["duration_s"] for part in parts)]
            if edges_s == [*sorted(parts_by_start), half_hour_s + _HALF_HOUR_S]:
                yield _summed(parts, half_hour_s)
            else:
                self._refused += [self._refusal(part, "rolled_up") for part in parts]

    def _apply(self, value: _LateValue) -> None:
        place = _place_of(value.row)
        old = self._new.get(place) or self._stored.get(place)
        if value.lateness.source == SETTINGS_SOURCE:
            if old is None or not _is_measured(old):
                return
            value = value._replace(row=_with_role_and_sign(old, value.row))
        new = value.row | {"withdrawn_version": old["withdrawn_version"] if old else None}
        if value.lateness.is_withdrawal:
            if old and old["version"] > new["version"]:
                return
            new |= {"rank": WITHDRAWN_RANK, "withdrawn_version": new["version"]}
        elif old and not _replaces(new, old):
            return
        elif old and not value.lateness.may_replace and _is_actual(old) and not _is_same_value(old, new):
            self._refused.append(self._refusal(value, "held"))
            return
        self._new[place] = new
        if self._was_written_before(place, value.row["version"]) or (old and _is_same_value(old, new)):
            return
        if old and _is_measured(old):
            self._replaced.append(_replacement_row(old, value))
            if _is_actual(old) and _is_actual(new) and value.lateness.source not in OWN_SOURCES:
                self._changes["report"].append(value)
        is_learned = _is_actual(new) or value.lateness.is_withdrawal
        if is_learned and (task := _TASK_BY_OUTDATED.get(value.lateness.outdates)):
            self._changes[task].append(value)

    def _was_written_before(self, place: _Place, version: int) -> bool:
        """Return whether this record's outputs are being written again, so that its changes are noted."""
        stored, last = self._stored.get(place), self._last_rows.get((place, version))
        if stored is None or last is None:
            return False
        return stored["version"] == version and _is_same_value(stored, last)

    def _task(self, task: HistoryTask, values: list[_LateValue]) -> Row:
        return task_row(
            task=task,
            site=self._site,
            start_s=min(value.row["start_s"] for value in values),
            end_s=max(value.row["start_s"] + value.row["duration_s"] for value in values),
            version=max(value.row["version"] for value in values),
            at_s=max(value.lateness.received_s for value in values),
        )

    def _refusal(self, value: _LateValue, cause: Literal["rolled_up", "held"]) -> Row:
        """Return the dead letter for a value that the store does not take."""
        row = value.row
        reading = Reading(
            site=self._site,
            start_s=row["start_s"],
            duration_s=row["duration_s"],
            channels=(row["channel"],),
            kwh=(row["kwh"] * (row["sign"] or 1),),
            roles=(row["role"],),
            qualities=(quality_of_rank(row["rank"]),),
        )
        letter = DeadLetter(
            cause=cause,
            reason=_REFUSAL_REASONS[cause],
            payload=encode(reading).decode(),
            at_s=value.lateness.received_s,
            site=self._site,
            origin="store",
        )
        [(_, letter_row)] = rows_of(letter)
        return letter_row | {"version": row["version"]}


def _place_of(row: Row) -> _Place:
    return row["start_s"], row["channel"]


def _with_role_and_sign(stored: Row, wanted: Row) -> Row:
    """Return the stored value under new settings. It may have been corrected since a rebuild read it."""
    is_reversed = stored["sign"] != wanted["sign"]
    kwh = 0.0 - stored["kwh"] if is_reversed else stored["kwh"]  # Negating zero would give -0.0.
    return wanted | {"kwh": kwh, "duration_s": stored["duration_s"], "rank": stored["rank"]}


def _replaces(new: Row, old: Row) -> bool:
    was_withdrawn = old["withdrawn_version"] is not None and new["version"] < old["withdrawn_version"]
    return not was_withdrawn and precedence(new) >= precedence(old)


def _is_measured(row: Row) -> bool:
    return row["rank"] >= QUALITY_RANKS["estimated"]


def _is_actual(row: Row) -> bool:
    return row["rank"] >= QUALITY_RANKS["actual"]


def _is_same_value(old: Row, new: Row) -> bool:
    if old["kwh"] is None or new["kwh"] is None:
        return old["rank"] == new["rank"]
    is_alike = all(old[name] == new[name] for name in ("duration_s", "role", "rank"))
    return is_alike and math.isclose(old["kwh"], new["kwh"], rel_tol=0, abs_tol=_SAME_KWH)


def _summed(parts: list[_LateValue], half_hour_s: int) -> _LateValue:
    newest = max(parts, key=lambda part: (part.row["version"], part.position))
    merged = {
        "start_s": half_hour_s,
        "duration_s": _HALF_HOUR_S,
        "kwh": sum(part.row["kwh"] for part in parts),
        "rank": min(part.row["rank"] for part in parts) + 1,
    }
    return newest._replace(row=newest.row | merged)


def _replacement_row(old: Row, value: _LateValue) -> Row:
    kept = {
        name: old[name]
        for name in ("site", "start_s", "channel", "duration_s", "role", "kwh", "rank", "sign")
    }
    return kept | {
        "version": value.row["version"],
        "position": value.position,
        "new_kwh": value.row["kwh"],
        "source": value.lateness.source,
        "replaced_s": value.lateness.received_s,
    }
