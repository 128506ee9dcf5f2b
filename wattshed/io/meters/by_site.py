"""Turn the table of readings into messages for the engine, or into regular series for a study."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from wattshed.io.csv_output import iso_times, minutes_of
from wattshed.io.terminal import warn
from wattshed.io.times import spacing
from wattshed_common.errors import InputError
from wattshed_common.messages.base import Role, role_from_name
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import ChannelSettings, SiteSettings
from wattshed_models.core.end_uses import end_use_terms, sum_end_uses
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats

#: Our own limit on a series' length, which stops a mistyped date from filling the memory.
_MAX_STEPS = 20_000_000
_BILLING_ROLES = ("grid_import", "grid_export", "controlled_load")
#: An interval length is in real use if it covers at least this share of the time that the commonest length
#: covers.
_MIN_SHARE_OF_STEP = 0.1


def site_readings(table: pd.DataFrame) -> list[Reading]:
    """One site's rows as messages in time order. Channels with the same interval go in one message."""
    if table.empty:
        return []
    site = table["site"].iloc[0]
    table = table.iloc[np.lexsort((table["duration_s"], table["start_s"]))]
    starts_s, durations_s = table["start_s"].to_numpy(), table["duration_s"].to_numpy()
    is_new_interval = (np.diff(starts_s) != 0) | (np.diff(durations_s) != 0)
    first_rows = [0, *(np.flatnonzero(is_new_interval) + 1).tolist()]
    row_ranges = pairwise([*first_rows, len(table)])
    intervals = zip(starts_s[first_rows].tolist(), durations_s[first_rows].tolist(), strict=True)
    channels, roles, qualities = (tuple(table[name].tolist()) for name in ("channel", "role", "quality"))
    kwh = tuple(None if math.isnan(value) else value for value in table["kwh"].tolist())

    # Nearly every interval has the same labels, so their messages share the same tuples.
    shared_labels = cache(_without_defaults)
    readings = []
    for (first, end), (start_s, duration_s) in zip(row_ranges, intervals, strict=True):
        labels = shared_labels(channels[first:end], roles[first:end], qualities[first:end])
        readings.append(
            Reading(
                site=site,
                start_s=start_s,
                duration_s=duration_s,
                channels=labels.channels,
                kwh=kwh[first:end],
                roles=labels.roles,
                qualities=labels.qualities,
                # A file's readings are in order, so the engine need not wait for an earlier one.
                follows_s=0,
            )
        )
    return readings


class _ReadingLabels(NamedTuple):
    channels: tuple
    roles: tuple
    qualities: tuple


def _without_defaults(channels: tuple, roles: tuple, qualities: tuple) -> _ReadingLabels:
    """A message leaves out roles that follow from the channels' names, and qualities that are all actual."""
    if roles == tuple(map(role_from_name, channels)):
        roles = ()
    if set(qualities) == {"actual"}:
        qualities = ()
    return _ReadingLabels(channels, roles, qualities)


def with_overrides(table: pd.DataFrame, settings: SiteSettings) -> pd.DataFrame:
    """One site's rows with the roles and signs that its settings give."""
    table = table.copy() if settings.channels else table
    for channel, override in settings.channels.items():
        rows = table["channel"] == channel
        if override.role is not None:
            table.loc[rows, "role"] = override.role
        if override.sign == -1:
            # Subtracting from zero, unlike negating, never gives -0.0.
            table.loc[rows, "kwh"] = 0.0 - table.loc[rows, "kwh"]
    return table


def plain_layout(table: pd.DataFrame, zone: str) -> pd.DataFrame:
    """Rows of a readings table as ``convert`` writes them, with times in one zone."""
    columns = {
        **{name: table[name] for name in ("site", "channel", "role")},
        "start": iso_times(table["start_s"], zone),
        "minutes": minutes_of(table["duration_s"]),
        **{name: table[name] for name in ("kwh", "quality")},
    }
    return pd.DataFrame(columns)


def site_series(
    table: pd.DataFrame, settings_for: Callable[[str], SiteSettings], include_estimated: bool = False
) -> Iterator[SiteSeries]:
    """Each site's end uses at a regular step, with role and sign overrides applied.

    Only ``actual`` values count, unless ``include_estimated`` admits estimated and imputed ones too. A site
    whose channels do not give its grid use is left out with a warning.
    """
    for site, rows in table.groupby("site", sort=False):
        settings = settings_for(str(site))
        start_s, step_s, count = _regular_steps(rows)
        roles: list[Role] = []
        channel_kwh, first_and_end_s = [], []
        for channel, channel_rows in rows.groupby("channel", sort=False):
            override = settings.channels.get(str(channel), ChannelSettings())
            roles.append(override.role or channel_rows["role"].iloc[-1])
            first_and_end_s.append(
                (channel_rows["start_s"].min(), (channel_rows["start_s"] + channel_rows["duration_s"]).max())
            )
            usable = channel_rows["kwh"].notna() if include_estimated else channel_rows["quality"] == "actual"
            channel_kwh.append(override.sign * _resampled_kwh(channel_rows[usable], start_s, step_s, count))
        terms = end_use_terms(roles)
        if "grid" not in terms:
            warn(f"site {site} is left out: none of its channels has a grid role; give one in --sites")
            continue
        stacked = np.array(channel_kwh)
        starts_s = start_s + step_s * np.arange(count)
        for note in _zero_absent_billing_channels(stacked, roles, first_and_end_s, starts_s):
            warn(f"site {site}: {note}, and is taken as zero where it is absent")
        yield SiteSeries(settings, start_s, step_s, sum_end_uses(terms, stacked))


def _regular_steps(rows: pd.DataFrame) -> tuple[int, int, int]:
    """The first start, the length and the number of the steps that cover one site's readings.

    The step is the coarsest interval length in real use, so that no detail is invented.
    """
    starts_s, durations_s = rows["start_s"].to_numpy(), rows["duration_s"].to_numpy()
    lengths_s, counts = np.unique(durations_s, return_counts=True)
    covered_s = lengths_s * counts
    step_s = int(lengths_s[covered_s >= _MIN_SHARE_OF_STEP * covered_s.max()].max())
    # The steps line up with the intervals of that length.
    anchor_s = int(starts_s[durations_s == step_s].min())
    start_s = anchor_s + (int(starts_s.min()) - anchor_s) // step_s * step_s
    end_s = int((starts_s + durations_s).max())
    count = math.ceil((end_s - start_s) / step_s)
    if count > _MAX_STEPS:
        raise InputError(
            f"site {rows['site'].iloc[0]}: its readings span {count:,} steps of {step_s} s, and the limit "
            f"is {_MAX_STEPS:,}; look for a mistyped date"
        )
    return start_s, step_s, count


def _resampled_kwh(rows: pd.DataFrame, start_s: int, step_s: int, count: int) -> Floats:
    """One channel's energy in each step, or NaN where the step is not wholly covered.

    An interval that spans several steps is shared among them in proportion to time.
    """
    kwh, durations_s = rows["kwh"].to_numpy(), rows["duration_s"].to_numpy()
    starts_s = rows["start_s"].to_numpy() - start_s
    ends_s = starts_s + durations_s
    first_steps = starts_s // step_s
    steps_spanned = (ends_s - 1) // step_s - first_steps + 1
    # From here there is one entry for each piece of a row that lies within one step.
    row, piece = spacing.split_into_pieces(steps_spanned)
    steps = first_steps[row] + piece
    piece_s = np.minimum(ends_s[row], (steps + 1) * step_s) - np.maximum(starts_s[row], steps * step_s)
    step_kwh = np.bincount(steps, weights=kwh[row] * (piece_s / durations_s[row]), minlength=count)
    covered_s = np.bincount(steps, weights=piece_s, minlength=count)
    return np.where(covered_s >= step_s, step_kwh, np.nan)


def _zero_absent_billing_channels(
    channel_kwh: Floats, roles: list[Role], first_and_end_s: list[tuple[int, int]], starts_s: np.ndarray
) -> list[str]:
    """Set a billing channel to zero, in place, before it began and after it ended.

    Export begins when solar is installed, and a new meter may bring a new suffix. So a channel that starts or
    stops a day or more inside the record did not exist then, and this is no gap. Returns a note on each case.
    """
    import_channels = [index for index, role in enumerate(roles) if role == "grid_import"]
    is_import_measured = ~np.isnan(channel_kwh[import_channels]).all(axis=0)
    notes = []
    for kwh, role, (first_s, end_s) in zip(channel_kwh, roles, first_and_end_s, strict=True):
        if role in _BILLING_ROLES:
            if first_s - starts_s[0] >= DAY_S:
                kwh[is_import_measured & (starts_s < first_s) & np.isnan(kwh)] = 0.0
                notes.append(f"a {role} channel begins {(first_s - starts_s[0]) // DAY_S} days in")
            # The limit is an hour short of a day, because ``starts_s[-1]`` is the start of the last step,
            # which is up to an hour before the record's end.
            if starts_s[-1] - end_s >= DAY_S - HOUR_S:
                kwh[is_import_measured & (starts_s >= end_s)] = 0.0
                notes.append(f"a {role} channel ends {round((starts_s[-1] - end_s) / DAY_S)} days early")
    return notes
