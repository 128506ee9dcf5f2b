"""Bring the half-hourly sums of groups and feeders into line with the stored values.

The engine keeps its sums for three days, and does not know what each site added to them. A recount adds up
the sites' stored values again, and publishes the difference from the engine's sums as a correction. Doing it
twice gives the same correction, so it is safe to repeat.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from wattshed_common.messages.history import GroupLoadCorrections
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import CORRECTION_PARTITION, GroupLoad
from wattshed_models.core.history.interval_buffer import LONGEST_INTERVAL_S
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import Floats
from wattshed_stream.engine.group_loads import OPEN_SLOTS_S, SLOT_S
from wattshed_stream.history.link import EngineLink
from wattshed_stream.history.site_sums import site_sums
from wattshed_stream.store.history_tasks import QueuedTask, task_row
from wattshed_stream.store.schema import LOAD_SUMS

#: A group and a feeder.
_Key = tuple[str, str]
_Span = tuple[int, int]

_CHUNK_S = 31 * DAY_S
_CORRECTIONS_PER_MESSAGE = 300
#: A half hour is recounted once it ended this long ago, when its readings have usually arrived.
_SETTLED_S = 300
#: Recounts wait for rebuilds, which ask for more of them, but no longer than this.
_MAX_WAIT_S = 60.0
_STORE_TIMEOUT_S = 60.0
#: The engine sums whole milliwatt-hours.
_KWH_DECIMALS = 6


def settled_s(now_s: int) -> int:
    """Return the end of the last half hour that can be recounted yet."""
    return _slot_start_s(now_s - _SETTLED_S)


class Recounter:
    """Works through the store's queue of recounts."""

    def __init__(self, link: EngineLink) -> None:
        self._link = link
        self._store = link.store
        #: The tasks seen at the last poll, and when the first of them was, on the monotonic clock.
        self._seen: list[QueuedTask] = []
        self._seen_since_s = 0.0

    def poll(self) -> None:
        """Do the recounts that are due, once two polls in a row have found the same ones."""
        until_s = settled_s(self._link.now_s())
        tasks = [task for task in self._store.history_tasks.waiting(["recount"]) if task.start_s < until_s]
        previous, self._seen = self._seen, tasks
        if not tasks:
            return
        if not previous:
            self._seen_since_s = time.monotonic()
        if tasks != previous:
            # This has the engine publish its latest sums, so that they are not corrected for being late.
            self._link.submit([GroupLoadCorrections(())])
        is_quiet = tasks == previous and not self._store.history_tasks.count_sites_to_rebuild()
        if is_quiet or time.monotonic() - self._seen_since_s > _MAX_WAIT_S:
            self._seen = []
            self._do(tasks, until_s)

    def _do(self, tasks: list[QueuedTask], until_s: int) -> None:
        given = self._store.sites.settings_histories()
        histories = {
            site: given.get(site) or SettingsHistory.unset(SiteSettings(site))
            for site in self._store.sites.ids()
        }
        members: dict[_Key, list[SettingsHistory]] = defaultdict(list)
        for history in histories.values():
            for key in {_key_of(entry.settings) for entry in history.entries}:
                members[key].append(history)
        for key, spans in self._spans_by_key(tasks, histories, until_s).items():
            for start_s, end_s in _joined(spans):
                if not self._recount(key, members[key], start_s, end_s):
                    return
        remainders = [
            task_row(
                "recount",
                start_s=until_s,
                end_s=end_s,
                version=task.version,
                site=task.site,
                group=task.group_name,
                feeder=task.feeder,
            )
            for task in tasks
            if (end_s := self._end_s(task)) > until_s
        ]
        self._store.history_tasks.finish(tasks, following=remainders)

    def _end_s(self, task: QueuedTask) -> int:
        """A stretch of a site's history changes its EV sessions and its channels at all later times."""
        is_stretch = bool(task.site) and task.end_s - task.start_s > 2 * DAY_S
        return max(task.end_s, self._link.now_s()) if is_stretch else task.end_s

    def _spans_by_key(
        self,
        tasks: list[QueuedTask],
        histories: dict[str, SettingsHistory],
        until_s: int,
    ) -> dict[_Key, list[_Span]]:
        spans: dict[_Key, list[_Span]] = defaultdict(list)
        for task in tasks:
            start_s = _slot_start_s(task.start_s)
            end_s = min(_slot_start_s(self._end_s(task) + SLOT_S - 1), until_s)
            if task.site in histories:
                keys = {_key_of(span.settings) for span in histories[task.site].spans(start_s, end_s)}
            elif task.group_name is not None:
                keys = {(task.group_name, task.feeder or "")}
            else:  # The site has been erased.
                keys = set()
            for key in keys:
                spans[key].append((start_s, end_s))
        return spans

    def _recount(self, key: _Key, members: list[SettingsHistory], start_s: int, end_s: int) -> bool:
        """Correct one group and feeder over a span. Returns whether the store has all of the corrections."""
        open_from_s = _slot_start_s(self._link.now_s() - OPEN_SLOTS_S - 2 * HOUR_S)
        for chunk in self._chunks(members, start_s, min(end_s, open_from_s)):
            if not self._publish(self._corrections(key, members, chunk, is_open=False)):
                return False
        if end_s <= open_from_s:
            return True
        # The engine's sums can still change here. Once a half hour has a correction, even of zero, the store
        # asks for a recount if they do. The second pass catches a change that came before it had one.
        chunk = max(start_s, open_from_s), end_s
        first_pass = self._corrections(key, members, chunk, is_open=True)
        if not first_pass:
            return True
        return self._publish(first_pass) and self._publish(
            self._corrections(key, members, chunk, is_open=True)
        )

    def _chunks(self, members: list[SettingsHistory], start_s: int, end_s: int) -> Iterator[_Span]:
        """Divide a span, leaving out the stretches in which nothing is stored."""
        while start_s < end_s:
            next_s = self._store.fleet.next_load_s(start_s)
            for history in members:
                if next_s is not None and next_s <= start_s:
                    break
                own_s = self._store.intervals.next_start_s(history.site, start_s - LONGEST_INTERVAL_S)
                next_s = min((each for each in (next_s, own_s) if each is not None), default=None)
            if next_s is None or next_s >= end_s:
                return
            start_s = max(start_s, _slot_start_s(next_s))
            yield start_s, min(start_s + _CHUNK_S, end_s)
            start_s += _CHUNK_S

    def _corrections(
        self, key: _Key, members: list[SettingsHistory], span: _Span, is_open: bool
    ) -> list[GroupLoad]:
        """Return the span's corrections that differ from the stored ones."""
        start_s, end_s = span
        needed = self._true_sums(key, members, np.arange(start_s, end_s + 1, SLOT_S))
        stored = np.full_like(needed, np.nan if is_open else 0.0)
        for row in self._store.fleet.partition_loads(start_s, end_s, *key):
            slot = (row.start_s - start_s) // SLOT_S
            sums = [getattr(row, name) or 0.0 for name in LOAD_SUMS]
            if row.partition_id == CORRECTION_PARTITION:
                stored[:, slot] = sums
            else:
                needed[:, slot] -= sums
        needed = needed.round(_KWH_DECIMALS) + 0.0  # Adding zero turns -0.0 into 0.0.
        return [
            _correction(key, start_s + slot * SLOT_S, needed[:, slot].tolist())
            for slot in np.flatnonzero((needed != stored).any(axis=0)).tolist()
        ]

    def _true_sums(self, key: _Key, members: list[SettingsHistory], edges_s: np.ndarray) -> Floats:
        sums = np.zeros((len(LOAD_SUMS), len(edges_s) - 1))
        for history in members:
            if self._link.stop.is_set():
                break
            for span in history.spans(int(edges_s[0]) - LONGEST_INTERVAL_S, int(edges_s[-1])):
                if _key_of(span.settings) == key:
                    own = site_sums(self._store, history.site, edges_s, span.start_s, span.end_s)
                    sums += 0.0 if own is None else own
        return sums

    def _publish(self, corrections: list[GroupLoad]) -> bool:
        """Log the corrections a few at a time, waiting for each to be stored. Returns false if one is not."""
        if self._link.stop.is_set():  # The sums may be short of some sites.
            return False
        for first in range(0, len(corrections), _CORRECTIONS_PER_MESSAGE):
            part = corrections[first : first + _CORRECTIONS_PER_MESSAGE]
            self._link.submit([GroupLoadCorrections(tuple(part))])
            if not self._link.wait_until(partial(self._is_stored, part[-1]), _STORE_TIMEOUT_S):
                return False
        return True

    def _is_stored(self, load: GroupLoad) -> bool:
        rows = self._store.fleet.partition_loads(load.start_s, load.start_s + 1, load.group, load.feeder)
        return any(
            row.partition_id == CORRECTION_PARTITION
            and all(getattr(row, name) == getattr(load, name) for name in LOAD_SUMS)
            for row in rows
        )


def _correction(key: _Key, start_s: int, sums: list[float]) -> GroupLoad:
    group, feeder = key
    seconds, grid_kwh, load_kwh, solar_kwh, battery_kwh, ev_kwh = sums
    return GroupLoad(
        partition=CORRECTION_PARTITION,
        group=group,
        feeder=feeder,
        start_s=start_s,
        duration_s=SLOT_S,
        site_seconds=round(seconds),
        grid_kwh=grid_kwh,
        load_kwh=load_kwh,
        solar_kwh=solar_kwh,
        battery_kwh=battery_kwh,
        ev_kwh=ev_kwh,
    )


def _key_of(settings: SiteSettings) -> _Key:
    return settings.group, settings.feeder


def _slot_start_s(time_s: int) -> int:
    return time_s - time_s % SLOT_S


def _joined(spans: list[_Span]) -> list[_Span]:
    """Return the spans in time order, with those that touch or overlap made into one."""
    joined: list[_Span] = []
    for start_s, end_s in sorted(spans):
        if joined and start_s <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end_s)
        else:
            joined.append((start_s, end_s))
    return joined
