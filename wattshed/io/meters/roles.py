"""Roles for channels that a table only labels, judged a site at a time."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from wattshed.io.meters.labels import Label
from wattshed.io.meters.streams import Stream
from wattshed.io.origin import Origin, quoted
from wattshed.io.tables.layouts import PLAIN, Layout
from wattshed.io.tables.vocabulary import (
    CONSUMPTION,
    GENERATION,
    MISSING,
    TOTAL,
    meaning_of,
    role_named,
    squashed,
)
from wattshed_common.messages.base import Role

_GRID_ROLES = {"grid", "grid_import", "grid_export"}
_GROSS_SIGNS: dict[str | None, float] = {CONSUMPTION: 1.0, "solar": -1.0, "battery": -1.0}


@dataclass(frozen=True)
class Labelled:
    stream: Stream
    #: A role, a vaguer meaning, or None.
    meaning: str | None
    #: Whether the file or a flag named the role outright.
    is_stated: bool


def labelled(stream: Stream, label: Label, layout: Layout, column_name: str = "") -> Labelled:
    """``column_name`` is the value column's, without its unit, where it adds to the label."""
    texts = [text for text in (column_name, label.channel, label.kind) if text]
    named = None if squashed(label.channel) in layout.meanings else role_named(column_name or label.channel)
    if role := label.role or named:
        return Labelled(stream, role, True)
    meanings = [layout.meanings.get(squashed(text)) or meaning_of(text) for text in texts]
    if "controlled_load" in meanings:
        return Labelled(stream, "controlled_load", False)
    return Labelled(stream, next(filter(None, meanings), None if texts else "grid"), False)


def with_roles(channels: list[Labelled], layout: Layout) -> list[Stream]:
    by_site = defaultdict(list)
    for channel in channels:
        by_site[channel.stream.site].append(channel)
    return [stream for own in by_site.values() for stream in _site_streams(own, layout)]


def _site_streams(channels: list[Labelled], layout: Layout) -> list[Stream]:
    meanings = {channel.meaning for channel in channels}
    is_alone = len({channel.stream.channel for channel in channels}) == 1
    # Use and generation with no word of the grid: a gross meter, or an inverter's portal.
    is_gross = {CONSUMPTION, "solar"} <= meanings and not meanings & _GRID_ROLES
    roles = _vague_roles(meanings, is_gross)
    roles[None] = "grid" if is_alone and layout is not PLAIN else "other"
    origin = channels[0].stream.origin
    if not layout.meanings:
        _explain(origin, meanings, roles, is_gross)
    if layout is not PLAIN and _grid_is_import_only(channels):
        origin.warn("grid is never negative beside an export channel, so it is read as import")
        roles["grid"] = "grid_import"
    has_whole_grid = any(channel.meaning == "grid" and channel.is_stated for channel in channels)

    streams = []
    for channel in channels:
        role = roles.get(channel.meaning) or cast(Role, channel.meaning)
        if role == "grid" and has_whole_grid and not channel.is_stated:
            role = "other"  # A phase beside the total would count twice.
        streams.append(_with_sign(replace(channel.stream, role=role), layout, channel.is_stated))
    if is_gross:
        signed = zip((_GROSS_SIGNS.get(channel.meaning) for channel in channels), streams, strict=True)
        return streams + _net_grid([(sign, stream) for sign, stream in signed if sign])
    if None in meanings and not is_alone and not any(stream.role in _GRID_ROLES for stream in streams):
        unknown = next(channel.stream.channel for channel in channels if channel.meaning is None)
        advice = "give roles with --column NAME=ROLE or in --sites, or try --columns-are sites"
        origin.warn(f"the role of channel {quoted(unknown)} is not clear; {advice}", kind="role")
    return streams


def _vague_roles(meanings: set[str | None], is_gross: bool) -> dict[str | None, Role]:
    consumption: Role = "grid_import" if {"grid_export", GENERATION} & meanings else "grid"
    return {
        CONSUMPTION: "other" if is_gross or meanings & {"grid", "grid_import"} else consumption,
        GENERATION: "grid_export" if CONSUMPTION in meanings and "grid_export" not in meanings else "solar",
        TOTAL: "other" if meanings & {*_GRID_ROLES, CONSUMPTION, "solar"} else "grid",
    }


def _explain(
    origin: Origin, meanings: set[str | None], roles: dict[str | None, Role], is_gross: bool
) -> None:
    advice = "--column NAME=ROLE says otherwise"
    if is_gross:
        origin.warn(f"consumption is read as the whole load, and grid as that less solar; {advice}")
    if GENERATION in meanings and roles[GENERATION] == "grid_export":
        origin.warn(f"generation beside consumption is read as export to the grid; {advice}")
    if {CONSUMPTION, "solar"} <= meanings and roles[CONSUMPTION] == "grid_import":
        origin.warn(f"consumption is read as import from the grid, not as the whole load; {advice}")


def _grid_is_import_only(channels: list[Labelled]) -> bool:
    kwh = {
        meaning: np.concatenate([[], *(own.stream.kwh for own in channels if own.meaning == meaning)])
        for meaning in _GRID_ROLES
    }
    is_exporting = np.nan_to_num(kwh["grid_export"]).any()
    return bool(
        kwh["grid"].size and is_exporting and not kwh["grid_import"].size and not (kwh["grid"] < 0).any()
    )


def _with_sign(stream: Stream, layout: Layout, is_stated: bool) -> Stream:
    """Portals differ on the sign of feed-in. Ours is positive."""
    is_negative = (stream.kwh < 0).any() and not (stream.kwh > 0).any()
    if is_negative and stream.role == "grid_export" and layout is not PLAIN:
        stream.origin.warn(f"channel {quoted(stream.channel)} writes export as negative; it is made positive")
        return replace(stream, kwh=0.0 - stream.kwh)
    if stream.role == "solar" and not is_stated and np.nansum(stream.kwh) < -1:
        message = f"solar channel {quoted(stream.channel)} is negative overall"
        stream.origin.warn(f"{message}; if it is reversed, give it sign = -1 in --sites")
    return stream


def _net_grid(terms: list[tuple[float, Stream]]) -> list[Stream]:
    """The signed sum, in each interval for which every channel has a row."""
    channels: dict[str, list[tuple[float, Stream]]] = defaultdict(list)
    for sign, stream in terms:
        channels[stream.channel].append((sign, stream))
    template = terms[0][1]
    starts_s, first_rows = np.unique(template.start_s, return_index=True)
    durations_s = template.duration_s[first_rows]
    total, quality = np.zeros(len(starts_s)), np.full(len(starts_s), np.iinfo(np.int8).max)
    for parts in channels.values():
        kwh, own_quality = np.full(len(starts_s), np.nan), np.full(len(starts_s), MISSING)
        for sign, stream in parts:
            ranks = np.broadcast_to(stream.quality, stream.kwh.shape)
            position = np.arange(len(ranks)) * (-1 if stream.origin.options.on_conflict == "first" else 1)
            rows = np.lexsort((position, ranks, ~np.isnan(stream.kwh)))
            at = np.minimum(starts_s.searchsorted(stream.start_s[rows]), len(starts_s) - 1)
            fits = (starts_s[at] == stream.start_s[rows]) & (durations_s[at] == stream.duration_s[rows])
            kwh[at[fits]], own_quality[at[fits]] = sign * stream.kwh[rows][fits], ranks[rows][fits]
        total, quality = total + kwh, np.minimum(quality, own_quality)
    lines = template.lines[first_rows]
    kwh = np.round(total, 9) + 0.0
    return [
        Stream(template.origin, template.site, "grid", "grid", starts_s, durations_s, kwh, quality, lines)
    ]
