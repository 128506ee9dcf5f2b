"""What every reader produces, and how it becomes one table with one value for each interval."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattshed.io.csv_output import iso_times
from wattshed.io.origin import Origin, quoted
from wattshed.io.tables.vocabulary import MISSING
from wattshed_common.messages.base import QUALITIES, ROLES, Role
from wattshed_common.messages.sites import DEFAULT_ZONE
from wattshed_models.core.state import Floats

#: 1980. Anything earlier comes from a clock that was never set.
EARLIEST_S = 315_532_800
_ROW = np.dtype([
    ("start_s", "i8"), ("duration_s", "i8"), ("kwh", "f8"), ("revision", "i8"), ("line", "i4"),
    ("stream", "i4"), ("quality", "i1"),
])  # fmt: skip


@dataclass(frozen=True, eq=False)
class Stream:
    """One channel's intervals from one source, in any order."""

    origin: Origin
    site: str
    channel: str
    role: Role
    start_s: np.ndarray
    duration_s: np.ndarray
    kwh: Floats
    #: Indices into QUALITIES.
    quality: np.ndarray | int
    lines: np.ndarray
    #: The provider's version stamp, where the format has one. The highest wins.
    revision: np.ndarray | int = 0


def merge(streams: Iterable[Stream]) -> pd.DataFrame:
    by_channel = defaultdict(list)
    for stream in streams:
        by_channel[stream.site, stream.channel].append(stream)
    columns: dict[str, list[np.ndarray]] = defaultdict(list)
    labels = sorted(by_channel)
    for label in labels:
        own = by_channel.pop(label)
        rows = _Channel(own).settled()
        for name in ("start_s", "duration_s", "kwh", "quality"):
            columns[name].append(rows[name].copy())
        columns["role"].append(
            np.array([ROLES.index(stream.role) for stream in own], np.int8)[rows["stream"]]
        )
    counts = [len(starts_s) for starts_s in columns["start_s"]]

    def joined(name: str) -> np.ndarray:
        return np.concatenate(columns.pop(name, []) or [np.empty(0, np.int64)])

    def text(texts: Iterable[str], codes: np.ndarray) -> pd.api.extensions.ExtensionArray:
        return pd.array(list(texts), dtype="str").take(codes)

    label_codes = np.repeat(np.arange(len(labels)), counts)
    table = {
        "site": text((site for site, _ in labels), label_codes),
        "channel": text((channel for _, channel in labels), label_codes),
        "role": text(ROLES, joined("role")),
        **{name: joined(name) for name in ("start_s", "duration_s", "kwh")},
        "quality": text(QUALITIES, joined("quality")),
    }
    return pd.DataFrame(table, copy=False)


class _Channel:
    """The rows that all sources give for one channel of one site."""

    def __init__(self, streams: list[Stream]) -> None:
        self._streams = streams
        self._options = streams[0].origin.options

    def settled(self) -> np.ndarray:
        rows = np.concatenate([self._rows_of(number) for number in range(len(self._streams))])
        if not _overlaps(rows).any():
            return rows
        return self._without_overlaps(self._without_repeats(rows))

    def _rows_of(self, number: int) -> np.ndarray:
        stream = self._streams[number]
        rows = np.empty(len(stream.kwh), _ROW)
        rows["start_s"], rows["duration_s"], rows["revision"] = (
            stream.start_s,
            stream.duration_s,
            stream.revision,
        )
        rows["line"], rows["stream"] = stream.lines, number
        is_missing = np.isnan(stream.kwh) | (stream.quality == MISSING)
        rows["kwh"] = np.where(is_missing, np.nan, stream.kwh)
        rows["quality"] = np.where(is_missing, MISSING, stream.quality)
        return rows[with_clock_set(stream.origin, stream.start_s, stream.lines)]

    def _without_repeats(self, rows: np.ndarray) -> np.ndarray:
        """A value beats none, then the newer revision wins, then the better quality."""
        position = np.arange(len(rows)) * (-1 if self._options.on_conflict == "first" else 1)
        ranks = (position, rows["quality"], rows["revision"], rows["quality"] != MISSING)
        rows = rows[np.lexsort((*ranks, rows["duration_s"], rows["start_s"]))]
        is_last = np.append((np.diff(rows["start_s"]) != 0) | (np.diff(rows["duration_s"]) != 0), True)
        winners = rows[is_last][np.cumsum(is_last) - is_last]
        differs = (rows["quality"] != MISSING) & ~np.isclose(rows["kwh"], winners["kwh"], rtol=1e-12, atol=0)
        is_tied = (rows["revision"] == winners["revision"]) & (rows["quality"] == winners["quality"])
        if (tied := np.flatnonzero(differs & is_tied)).size:
            self._conflict(winners[tied[0]], rows[tied[0]])
        if (beaten := np.flatnonzero(differs & ~is_tied)).size:
            winner, loser = winners[beaten[0]], rows[beaten[0]]
            why = "a newer revision" if winner["revision"] > loser["revision"] else "of better quality"
            self._warn(winner, f"{self._clash(winner, loser)}; this one is {why}, and is kept", "revised")
        return rows[is_last]

    def _conflict(self, winner: np.void, loser: np.void) -> None:
        clash = self._clash(winner, loser)
        # In a format that has revisions, a day sent again is a correction.
        if self._options.on_conflict or winner["revision"]:
            self._warn(
                winner, f"{clash}; the {self._options.on_conflict or 'last'} of each such pair is kept", "tie"
            )
            return
        raise self._streams[winner["stream"]].origin.error(
            f"{clash}; if both are the same series choose with --on-conflict first or last, and if not, "
            "tell them apart with --site-column or --channel-column",
            int(winner["line"]),
        )

    def _without_overlaps(self, rows: np.ndarray) -> np.ndarray:
        """Where one span is given at two resolutions, keep whichever source outranks the other."""
        overlaps = _overlaps(rows)
        if not overlaps.any():
            return rows
        example = int(overlaps.argmax())
        clash = self._clash(rows[example], rows[example - 1])
        ranks = [(rows["quality"] != MISSING).astype(np.int64), rows["revision"]]
        if choice := self._options.on_conflict or ("last" if rows["revision"].all() else None):
            ranks.append(rows["stream"].astype(np.int64) * (1 if choice == "last" else -1))
        kept = np.arange(len(rows))
        for rank in ranks:
            kept = kept[_best_of_overlapping(rows[kept], rank[kept])]
        if (overlaps := _overlaps(rows[kept])).any():
            before, after = rows[kept][overlaps.argmax() - 1 :][:2]
            raise self._streams[after["stream"]].origin.error(
                f"{self._clash(after, before)}, and the two overlap; check --minutes and --stamps, "
                "or between two files choose with --on-conflict first or last",
                int(after["line"]),
            )
        self._warn(
            rows[example], f"{clash}; where they overlap, the one with the better claim is kept", "overlap"
        )
        return rows[kept]

    def _clash(self, row: np.void, other: np.void) -> str:
        stream = self._streams[row["stream"]]
        zone = self._options.stated_zone(stream.site) or DEFAULT_ZONE

        def amount(each: np.void) -> str:
            start = iso_times([each["start_s"]], zone)[0]
            return f"{each['kwh']:.10g} kWh for {each['duration_s'] / 60:g} minutes from {start}"

        is_same_span = row["start_s"] == other["start_s"] and row["duration_s"] == other["duration_s"]
        there = f"{other['kwh']:.10g} kWh" if is_same_span else amount(other)
        elsewhere, line = self._streams[other["stream"]].origin, int(other["line"])
        place = f"{elsewhere.position} {line}" if elsewhere is stream.origin else elsewhere.place(line)
        whose = f"site {quoted(stream.site)}, channel {quoted(stream.channel)}"
        return f"{whose} has {amount(row)}, but {place} has {there}"

    def _warn(self, row: np.void, message: str, kind: str) -> None:
        self._streams[row["stream"]].origin.warn(message, int(row["line"]), kind)


def _overlaps(rows: np.ndarray) -> np.ndarray:
    """For each row, whether it starts before an earlier row has ended."""
    overlaps = np.zeros(len(rows), bool)
    overlaps[1:] = rows["start_s"][1:] < np.maximum.accumulate(rows["start_s"] + rows["duration_s"])[:-1]
    return overlaps


def _best_of_overlapping(rows: np.ndarray, rank: np.ndarray) -> np.ndarray:
    starts_cluster = ~_overlaps(rows)
    return rank == np.maximum.reduceat(rank, np.flatnonzero(starts_cluster))[np.cumsum(starts_cluster) - 1]


def with_clock_set(origin: Origin, times_s: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Which times are believable. The rest are reported."""
    is_set = times_s >= EARLIEST_S
    if not is_set.all():
        message = "rows dated before 1980 are left out: the meter's clock was probably not set"
        origin.warn(message, int(lines[~is_set][0]))
    return is_set
