"""Give a role to each channel of a table, from its label and from the site's other channels.

A role is what a channel measures, such as ``grid`` or ``solar``. A stream is one channel's readings.

A label alone is often not enough. "Consumption" is the grid if it is the only channel, the import if there is
an export beside it, and the whole load if there is only solar beside it.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from wattshed.io.csv_output import rounded
from wattshed.io.meters.labels import SeriesLabel
from wattshed.io.meters.streams import KWH_DECIMALS, Stream
from wattshed.io.origin import Origin, quoted
from wattshed.io.tables.layouts import PLAIN, Layout
from wattshed.io.tables.vocabulary import (
    ACTUAL,
    CONSUMPTION,
    GENERATION,
    MISSING,
    TOTAL,
    compacted,
    meaning_of,
    role_named,
)
from wattshed_common.messages.base import Role

_GRID_ROLES = {"grid", "grid_import", "grid_export"}
#: The grid is the whole load, less the solar and the battery's discharge.
_SIGN_IN_NET_GRID: dict[str | None, float] = {CONSUMPTION: 1.0, "solar": -1.0, "battery": -1.0}


@dataclass(frozen=True)
class LabelledStream:
    """A stream that has no role yet, with what its label suggests."""

    stream: Stream
    #: A role, or ``CONSUMPTION``, ``GENERATION`` or ``TOTAL``, or None if the label suggests nothing.
    meaning: str | None
    #: Whether the file or a flag named the role outright.
    is_stated: bool


def labelled(stream: Stream, label: SeriesLabel, layout: Layout, column_name: str = "") -> LabelledStream:
    """Read a stream's label. ``column_name`` is the value column's name without its unit.

    ``column_name`` is empty if it is not part of the channel's name.
    """
    # In a known layout even a role's name may mean something else: AGL's "solar" is the export.
    is_redefined = compacted(label.channel) in layout.meanings
    named_role = None if is_redefined else role_named(column_name or label.channel)
    if role := label.role or named_role:
        return LabelledStream(stream, role, is_stated=True)
    texts = [text for text in (column_name, label.channel, label.kind) if text]
    if not texts:
        return LabelledStream(stream, "grid", is_stated=False)
    meanings = [layout.meanings.get(compacted(text)) or meaning_of(text) for text in texts]
    # A controlled load may also be labelled with a meter suffix such as E2, which says only "import". So if
    # any of the texts means controlled load, that meaning is used.
    meaning = "controlled_load" if "controlled_load" in meanings else next(filter(None, meanings), None)
    return LabelledStream(stream, meaning, is_stated=False)


def with_roles(channels: list[LabelledStream], layout: Layout) -> list[Stream]:
    """The streams with their roles, and a derived ``grid`` for each site that gives only load and solar."""
    by_site = defaultdict(list)
    for channel in channels:
        by_site[channel.stream.site].append(channel)
    return [stream for site_channels in by_site.values() for stream in _site_streams(site_channels, layout)]


def _site_streams(channels: list[LabelledStream], layout: Layout) -> list[Stream]:
    meanings = {channel.meaning for channel in channels}
    is_alone = len({channel.stream.channel for channel in channels}) == 1
    # Load and solar with no grid channel come from a gross meter (which measures the two separately), or from
    # an inverter's portal.
    is_gross = {CONSUMPTION, "solar"} <= meanings and not meanings & _GRID_ROLES
    roles = _roles_for_vague_meanings(meanings, is_gross)
    # A site's only channel is its grid, whatever it is called. Our own (plain) format is the exception,
    # because it names its grid channel explicitly.
    roles[None] = "grid" if is_alone and layout is not PLAIN else "other"
    origin = channels[0].stream.origin
    if not layout.meanings:
        _warn_of_guesses(origin, meanings, roles, is_gross)
    if layout is not PLAIN and _grid_is_import_only(channels):
        origin.warn("grid is never negative beside an export channel, so it is read as import")
        roles["grid"] = "grid_import"
    has_whole_grid = any(channel.meaning == "grid" and channel.is_stated for channel in channels)

    streams = []
    for channel in channels:
        role = roles.get(channel.meaning) or cast(Role, channel.meaning)
        if role == "grid" and has_whole_grid and not channel.is_stated:
            role = "other"  # A phase beside the total would count twice.
        streams.append(_with_usual_sign(replace(channel.stream, role=role), layout, channel.is_stated))
    if is_gross:
        terms = [
            (_SIGN_IN_NET_GRID[channel.meaning], stream)
            for channel, stream in zip(channels, streams, strict=True)
            if channel.meaning in _SIGN_IN_NET_GRID
        ]
        return [*streams, _net_grid(terms)]
    if None in meanings and not is_alone and not any(stream.role in _GRID_ROLES for stream in streams):
        unknown = next(channel.stream.channel for channel in channels if channel.meaning is None)
        advice = "give roles with --column NAME=ROLE or in --sites, or try --columns-are sites"
        origin.warn(f"the role of channel {quoted(unknown)} is not clear; {advice}", kind="role")
    return streams


def _roles_for_vague_meanings(meanings: set[str | None], is_gross: bool) -> dict[str | None, Role]:
    """The roles of consumption, generation and a total, at a site whose channels have these meanings."""
    consumption: Role
    if is_gross or meanings & {"grid", "grid_import"}:
        # Consumption is then the whole load, which must not be added to the grid.
        consumption = "other"
    elif meanings & {"grid_export", GENERATION}:
        consumption = "grid_import"
    else:
        consumption = "grid"
    # Consumption and generation as a pair are a billing meter's two directions.
    is_billing_pair = CONSUMPTION in meanings and "grid_export" not in meanings
    has_parts = meanings & {*_GRID_ROLES, CONSUMPTION, "solar"}
    return {
        CONSUMPTION: consumption,
        GENERATION: "grid_export" if is_billing_pair else "solar",
        TOTAL: "other" if has_parts else "grid",
    }


def _warn_of_guesses(
    origin: Origin, meanings: set[str | None], roles: dict[str | None, Role], is_gross: bool
) -> None:
    advice = "--column NAME=ROLE says otherwise"
    if is_gross:
        origin.warn(f"consumption is read as the whole load, and grid as that less solar; {advice}")
    if GENERATION in meanings and roles[GENERATION] == "grid_export":
        origin.warn(f"generation beside consumption is read as export to the grid; {advice}")
    if {CONSUMPTION, "solar"} <= meanings and roles[CONSUMPTION] == "grid_import":
        origin.warn(f"consumption is read as import from the grid, not as the whole load; {advice}")


def _grid_is_import_only(channels: list[LabelledStream]) -> bool:
    """Whether a "grid" channel is really the import: it is never negative, though the site exports."""

    def all_kwh(meaning: str) -> np.ndarray:
        return np.concatenate(
            [[], *(channel.stream.kwh for channel in channels if channel.meaning == meaning)]
        )

    grid_kwh = all_kwh("grid")
    is_exporting = np.nan_to_num(all_kwh("grid_export")).any()
    has_import = all_kwh("grid_import").size > 0
    return bool(grid_kwh.size and is_exporting and not has_import and not (grid_kwh < 0).any())


def _with_usual_sign(stream: Stream, layout: Layout, is_stated: bool) -> Stream:
    """Make export positive, since portals differ on its sign. Negative solar is only warned of."""
    is_negative = (stream.kwh < 0).any() and not (stream.kwh > 0).any()
    if is_negative and stream.role == "grid_export" and layout is not PLAIN:
        stream.origin.warn(f"channel {quoted(stream.channel)} writes export as negative; it is made positive")
        return replace(stream, kwh=0.0 - stream.kwh)
    # An inverter's standby use makes solar slightly negative, so allow a kWh of that.
    if stream.role == "solar" and not is_stated and np.nansum(stream.kwh) < -1:
        message = f"solar channel {quoted(stream.channel)} is negative overall"
        stream.origin.warn(f"{message}; if it is reversed, give it sign = -1 in --sites")
    return stream


def _net_grid(terms: list[tuple[float, Stream]]) -> Stream:
    """The signed sum of some streams, on the first one's intervals. NaN where a channel has no value."""
    terms_by_channel: dict[str, list[tuple[float, Stream]]] = defaultdict(list)
    for sign, stream in terms:
        terms_by_channel[stream.channel].append((sign, stream))
    _, template = terms[0]
    starts_s, first_rows = np.unique(template.start_s, return_index=True)
    durations_s = template.duration_s[first_rows]
    total_kwh = np.zeros(len(starts_s))
    worst_quality = np.full(len(starts_s), ACTUAL)
    for channel_terms in terms_by_channel.values():
        kwh, quality = np.full(len(starts_s), np.nan), np.full(len(starts_s), MISSING)
        for sign, stream in channel_terms:
            stream_quality = np.broadcast_to(stream.quality, stream.kwh.shape)
            # An interval may be given more than once. Rank its values as ``streams.merge`` does, and sort the
            # best one last so that it overwrites the others.
            position = np.arange(len(stream.kwh))
            preference = -position if stream.origin.options.on_conflict == "first" else position
            rows = np.lexsort((preference, stream_quality, ~np.isnan(stream.kwh)))
            targets = np.minimum(starts_s.searchsorted(stream.start_s[rows]), len(starts_s) - 1)
            is_same_start = starts_s[targets] == stream.start_s[rows]
            is_same_interval = is_same_start & (durations_s[targets] == stream.duration_s[rows])
            rows, targets = rows[is_same_interval], targets[is_same_interval]
            kwh[targets] = sign * stream.kwh[rows]
            quality[targets] = stream_quality[rows]
        total_kwh = total_kwh + kwh
        worst_quality = np.minimum(worst_quality, quality)
    return Stream(
        origin=template.origin,
        site=template.site,
        channel="grid",
        role="grid",
        start_s=starts_s,
        duration_s=durations_s,
        kwh=rounded(total_kwh, KWH_DECIMALS),
        quality=worst_quality,
        lines=template.lines[first_rows],
    )
