"""Sum the channels that are in service into a site's series, and note what the sums rest on."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from wattshed_common.messages.base import QUALITIES, Quality, Role
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.end_uses import IMPORT_ROLES, end_use_terms, sum_end_uses
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.site_series import Metering, SeriesNote, SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.metering.service import ChannelService, ServicePeriod
from wattshed_models.metering.values import ChannelValues

#: With no channel in service, these end uses are zero. A circuit with no channel is unknown instead, because
#: its load is still there.
_ZERO_WITHOUT_CHANNEL = ("solar", "battery", "controlled", "export")
_METER_ROLES = (*IMPORT_ROLES, "grid_export", "controlled_load")
#: A phase that has ended may yet prove to be a fault, so bills say so for this long.
_ENDED_PHASE_NOTED_S = 92 * DAY_S
#: A site gets no more notes of gaps than this, which is the most channels that it may have at once.
_MAX_CHANNELS_NOTED = 64
_BEST_QUALITY = len(QUALITIES) - 1


@dataclass(eq=False)
class _RoleSum:
    """The sum of the channels of one role, with an entry for each piece of time."""

    in_service: np.ndarray
    kwh: Floats
    quality: np.ndarray
    interval_s: np.ndarray

    @classmethod
    def empty(cls, count: int) -> "_RoleSum":
        quality = np.full(count, _BEST_QUALITY, np.int8)
        return cls(np.zeros(count, bool), np.zeros(count), quality, np.zeros(count, np.int32))


def summed_series(
    settings: SiteSettings,
    channels: Sequence[ChannelValues],
    service: ChannelService,
    *,
    edges_s: np.ndarray,
    worst: Quality,
) -> SiteSeries | None:
    """A site's energy by end use between evenly spaced edges, NaN where unknown or worse than ``worst``.

    ``channels`` need only cover the edges, but ``service`` must come from the site's whole history.
    Returns ``None`` if the channels in service never give the grid's energy.
    """
    if service.span_s is None or len(edges_s) < 2:
        return None
    pieces = _Pieces(service, edges_s)
    values_by_key = {(values.channel, values.role): values for values in channels}
    for period in service.periods:
        pieces.add(period, values_by_key.get((period.record.channel, period.record.role)), worst)
    kwh = pieces.end_use_kwh()
    if not kwh:
        return None

    first_pieces = pieces.edges_s.searchsorted(edges_s[:-1])
    metering = Metering(
        starts_s=edges_s[:-1],
        grid_quality=np.minimum.reduceat(pieces.grid_quality, first_pieces),
        interval_s=np.maximum.reduceat(pieces.grid_interval_s, first_pieces),
        record_span_s=service.span_s,
        controlled_spans_s=[
            (period.from_s, period.until_s)
            for period in service.periods
            if period.record.role == "controlled_load"
        ],
        phase_ends_s=[
            change.start_s
            for change in service.changes
            if change.kind == "ends" and change.role in IMPORT_ROLES
        ],
        notes=[*_change_notes(service, settings.zone), *pieces.gap_notes(np.isnan(kwh["grid"]))],
    )
    step_kwh = {use: np.add.reduceat(values, first_pieces) for use, values in kwh.items()}
    return SiteSeries(settings, int(edges_s[0]), int(edges_s[1] - edges_s[0]), step_kwh, metering)


class _Pieces:
    """The steps of a series, cut again wherever a channel enters or leaves service."""

    def __init__(self, service: ChannelService, step_edges_s: np.ndarray) -> None:
        self._service = service
        changes_s = [time_s for period in service.periods for time_s in (period.from_s, period.until_s)]
        inside_s = [time_s for time_s in changes_s if step_edges_s[0] < time_s < step_edges_s[-1]]
        self.edges_s = np.union1d(step_edges_s, np.array(inside_s, np.int64))
        self._count = len(self.edges_s) - 1
        self._sums: dict[Role, _RoleSum] = defaultdict(lambda: _RoleSum.empty(self._count))
        #: For each channel of the meter, the pieces in which it is in service with no value.
        self._gaps: dict[tuple[str, Role], np.ndarray] = {}
        self._has_meter_value = np.zeros(self._count, bool)
        self.grid_quality = np.zeros(self._count, np.int8)
        self.grid_interval_s = np.zeros(self._count, np.int32)

    def _within(self, start_s: float, end_s: float) -> slice:
        first, end = self.edges_s.searchsorted([start_s, end_s]).clip(max=self._count).tolist()
        return slice(first, end)

    def add(self, period: ServicePeriod, values: ChannelValues | None, worst: Quality) -> None:
        """Add one channel's energy to its role's sum, for the time that it is in service."""
        within, record = self._within(period.from_s, period.until_s), period.record
        if within.start >= within.stop:
            return
        total = self._sums[record.role]
        total.in_service[within] = True
        is_known = np.zeros(within.stop - within.start, bool)
        if values is None:
            total.kwh[within] = np.nan
        else:
            kwh, quality, interval_s = values.between(self.edges_s[within.start : within.stop + 1])
            is_known = ~np.isnan(kwh) & (quality >= QUALITIES.index(worst))
            total.kwh[within] += np.where(is_known, kwh, np.nan)
            total.quality[within] = np.minimum(total.quality[within], quality)
            total.interval_s[within] = np.maximum(total.interval_s[within], interval_s)
        if record.role in _METER_ROLES:
            self._has_meter_value[within] |= is_known
            key = record.channel, record.role
            if not is_known.all() and (key in self._gaps or len(self._gaps) < _MAX_CHANNELS_NOTED):
                self._gaps.setdefault(key, np.zeros(self._count, bool))[within] = ~is_known

    def end_use_kwh(self) -> dict[str, Floats]:
        """Each end use's energy in each piece, or nothing if the grid's is never given.

        This also sets the grid's quality and interval length.
        """
        for role, start_s, end_s in self._service.changeovers:
            within = self._within(start_s, end_s)
            if within.start < within.stop:
                self._sums[role].in_service[within] = True
                self._sums[role].kwh[within] = np.nan
        roles = sorted(self._sums)
        # Each bit of a piece's layout says whether one of the roles is in service.
        layouts = np.zeros(self._count, np.intp)
        for bit, role in enumerate(roles):
            layouts |= self._sums[role].in_service.astype(np.intp) << bit

        kwh: dict[str, Floats] = {}
        for layout in np.unique(layouts).tolist():
            present = [role for bit, role in enumerate(roles) if layout >> bit & 1]
            has_layout = layouts == layout
            sums = [self._sums[role] for role in present]
            terms = end_use_terms(present)
            role_kwh = np.array([total.kwh[has_layout] for total in sums])
            for use, values in sum_end_uses(terms, role_kwh).items():
                if use not in kwh:
                    kwh[use] = np.full(self._count, 0.0 if use in _ZERO_WITHOUT_CHANNEL else np.nan)
                kwh[use][has_layout] = values
            if grid := [sums[index] for index, _ in terms.get("grid", ())]:
                self.grid_quality[has_layout] = np.min([total.quality[has_layout] for total in grid], axis=0)
                longest_s = np.max([total.interval_s[has_layout] for total in grid], axis=0)
                self.grid_interval_s[has_layout] = longest_s
        has_supply = self._has_whole_supply()
        if "grid" not in kwh or not has_supply.any():
            return {}
        kwh["grid"][~has_supply] = np.nan
        self.grid_quality[np.isnan(kwh["grid"])] = QUALITIES.index("missing")
        return kwh

    def _has_whole_supply(self) -> np.ndarray:
        """The pieces in which the channels in service measure all of the site's supply.

        A site that never has an import channel is the sum of its circuits. At any other site the circuits are
        only a part of the load, unless one of them is an import channel that has not yet been given its role.
        """
        periods = self._service.periods
        imports = {period.record.channel for period in periods if period.record.role in IMPORT_ROLES}
        has_supply = np.full(self._count, not imports)
        for period in periods:
            if period.record.channel in imports:
                has_supply[self._within(period.from_s, period.until_s)] = True
        return has_supply

    def gap_notes(self, is_grid_unknown: np.ndarray) -> Iterator[SeriesNote]:
        """A note for each span in which one channel's gap hides the values of the meter's other channels."""
        for (channel, role), is_gap in sorted(self._gaps.items()):
            hides_others = is_gap & is_grid_unknown & self._has_meter_value
            if role == "grid_export" and "grid" in self._sums:
                hides_others &= ~self._sums["grid"].in_service
            text = f"where channel {channel} has a gap, the other channels' energy is left out too"
            turns = np.flatnonzero(np.diff(hides_others, prepend=False, append=False))
            for start_s, end_s in self.edges_s[turns].reshape(-1, 2).tolist():
                yield SeriesNote(start_s, end_s, text, is_about_gap=True)


def _change_notes(service: ChannelService, zone: str) -> Iterator[SeriesNote]:
    """A note for each change of channels that bears on the grid's energy."""

    def local(time_s: int) -> str:
        return f"{dt.datetime.fromtimestamp(time_s, ZoneInfo(zone)):%Y-%m-%d %H:%M}"

    if service.stray_s is not None and service.span_s is not None:
        first_s = service.span_s[0]
        text = f"a few readings from {local(service.stray_s)} on, long before the rest, are in no bill"
        yield SeriesNote(first_s, first_s + HOUR_S, text)
    has_import = any(period.record.role in IMPORT_ROLES for period in service.periods)
    for kind, channel, role, start_s, end_s in sorted(service.changes, key=lambda change: change.start_s):
        if has_import and role not in _METER_ROLES:
            continue
        name, start, end = f"channel {channel} ({role})", local(start_s), local(end_s)
        if kind == "begins":
            yield SeriesNote(start_s - 1, start_s + 1, f"{name} begins at {start}, and counts as zero before")
        elif kind == "ends":
            noted_s = _ENDED_PHASE_NOTED_S if role in IMPORT_ROLES else 1
            yield SeriesNote(start_s, start_s + noted_s, f"{name} ends at {start}, and counts as zero after")
        elif kind == "absent":
            yield SeriesNote(start_s, end_s, f"{name} is absent from {start} to {end}, and counts as zero")
        elif kind == "new_role":
            yield SeriesNote(start_s, start_s + 1, f"{name} takes another role at {start}")
        elif kind == "added":
            text = f"{name} and a later one may measure the same supply from {start} to {end}"
            remedy = f"if so, give {channel} the role other from {start}"
            yield SeriesNote(start_s, end_s, f"{text}; {remedy}", is_doubt=True)
        else:
            text = f"{name} and its replacement both measure from {start} to {end}, which is counted once"
            yield SeriesNote(start_s, end_s, text)
