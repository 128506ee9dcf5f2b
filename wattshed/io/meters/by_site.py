"""A table of readings as messages for the engine, or as regular series for a study."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from wattshed.io.csv_output import iso_times, minutes_of
from wattshed.io.terminal import warn
from wattshed_common.errors import InputError
from wattshed_common.messages.base import Role, role_from_name
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import ChannelSettings, SiteSettings
from wattshed_models.core.end_uses import end_use_terms, sum_end_uses
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats

_MOST_STEPS = 20_000_000
_BILLING_ROLES = ("grid_import", "grid_export", "controlled_load")


def site_readings(table: pd.DataFrame) -> list[Reading]:
    """One site's rows in time order, with channels that share a start and duration in one message."""
    if table.empty:
        return []
    site = table["site"].iloc[0]
    table = table.iloc[np.lexsort((table["duration_s"], table["start_s"]))]
    starts_s, durations_s = table["start_s"].to_numpy(), table["duration_s"].to_numpy()
    changes = np.flatnonzero((np.diff(starts_s) != 0) | (np.diff(durations_s) != 0)) + 1
    edges = [0, *changes.tolist(), len(table)]
    channels, roles, qualities = (tuple(table[name].tolist()) for name in ("channel", "role", "quality"))
    kwh = tuple(None if value != value else value for value in table["kwh"].tolist())
    times = zip(starts_s[edges[:-1]].tolist(), durations_s[edges[:-1]].tolist(), strict=True)

    layouts: dict[tuple, tuple] = {}
    readings = []
    for (first, end), (start_s, duration_s) in zip(pairwise(edges), times, strict=True):
        key = (channels[first:end], roles[first:end], qualities[first:end])
        layout = layouts.get(key) or layouts.setdefault(key, _without_defaults(*key))
        readings.append(
            Reading(site, start_s, duration_s, layout[0], kwh[first:end], layout[1], layout[2], follows_s=0)
        )
    return readings


def _without_defaults(channels: tuple, roles: tuple, qualities: tuple) -> tuple[tuple, tuple, tuple]:
    named_for_roles = roles == tuple(map(role_from_name, channels))
    return channels, () if named_for_roles else roles, () if set(qualities) == {"actual"} else qualities


def with_overrides(table: pd.DataFrame, settings: SiteSettings) -> pd.DataFrame:
    """One site's rows with the roles and signs that its settings give."""
    table = table.copy() if settings.channels else table
    for channel, override in settings.channels.items():
        rows = table["channel"] == channel
        if override.role is not None:
            table.loc[rows, "role"] = override.role
        if override.sign == -1:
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
    """Each site's end uses, with role and sign overrides applied.

    Only ``actual`` values count, unless ``include_estimated`` admits estimated and imputed ones too.
    A site whose channels do not give its grid use is left out with a warning.
    """
    for site, rows in table.groupby("site", sort=False):
        settings = settings_for(str(site))
        start_s, step_s, count = _regular_steps(rows)
        roles: list[Role] = []
        channel_kwh, lifetimes = [], []
        for channel, own in rows.groupby("channel", sort=False):
            override = settings.channels.get(str(channel), ChannelSettings())
            roles.append(override.role or own["role"].iloc[-1])
            lifetimes.append((own["start_s"].min(), (own["start_s"] + own["duration_s"]).max()))
            usable = own["kwh"].notna() if include_estimated else own["quality"] == "actual"
            channel_kwh.append(override.sign * _on_steps(own[usable], start_s, step_s, count))
        terms = end_use_terms(roles)
        if "grid" not in terms:
            warn(f"site {site} is left out: none of its channels has a grid role; give one in --sites")
            continue
        stacked = np.array(channel_kwh)
        for note in _zero_unfitted_meters(stacked, roles, lifetimes, start_s + step_s * np.arange(count)):
            warn(f"site {site}: {note}, and is taken as zero where it is absent")
        yield SiteSeries(settings, start_s, step_s, sum_end_uses(terms, stacked))


def _regular_steps(rows: pd.DataFrame) -> tuple[int, int, int]:
    """Start, step and count. The step is the coarsest in real use, so that no detail is invented."""
    starts_s, durations_s = rows["start_s"].to_numpy(), rows["duration_s"].to_numpy()
    lengths_s, counts = np.unique(durations_s, return_counts=True)
    covered_s = lengths_s * counts
    step_s = int(lengths_s[covered_s >= 0.1 * covered_s.max()].max())
    anchor_s = int(starts_s[durations_s == step_s].min())
    start_s = anchor_s + (int(starts_s.min()) - anchor_s) // step_s * step_s
    count = -((start_s - int((starts_s + durations_s).max())) // step_s)
    if count > _MOST_STEPS:
        raise InputError(
            f"site {rows['site'].iloc[0]}: its readings span {count:,} steps of {step_s} s, and the limit "
            f"is {_MOST_STEPS:,}; look for a mistyped date"
        )
    return start_s, step_s, count


def _on_steps(rows: pd.DataFrame, start_s: int, step_s: int, count: int) -> Floats:
    """One channel's energy in each step, NaN where the step is not wholly covered."""
    since_s, durations_s = rows["start_s"].to_numpy() - start_s, rows["duration_s"].to_numpy()
    kwh = rows["kwh"].to_numpy()
    first_steps = since_s // step_s
    spans = (since_s + durations_s - 1) // step_s - first_steps + 1
    row = np.repeat(np.arange(len(kwh)), spans)
    steps = first_steps[row] + np.arange(len(row)) - (np.cumsum(spans) - spans)[row]
    shared_s = np.minimum((since_s + durations_s)[row], (steps + 1) * step_s)
    shared_s -= np.maximum(since_s[row], steps * step_s)
    sums = np.bincount(steps, kwh[row] * (shared_s / durations_s[row]), count)
    return np.where(np.bincount(steps, shared_s, count) >= step_s, sums, np.nan)


def _zero_unfitted_meters(
    channel_kwh: Floats, roles: list[Role], lifetimes: list[tuple[int, int]], starts_s: np.ndarray
) -> list[str]:
    """A billing stream that begins or ends a day or more inside the record was not there, and is no gap.

    Export starts when solar is installed, and a new meter may bring a new suffix. Returns what was assumed.
    """
    importing = [index for index, role in enumerate(roles) if role == "grid_import"]
    metered = ~np.isnan(channel_kwh[importing]).all(axis=0)
    notes = []
    for kwh, role, (first_s, end_s) in zip(channel_kwh, roles, lifetimes, strict=True):
        if role in _BILLING_ROLES:
            if first_s - starts_s[0] >= DAY_S:
                kwh[metered & (starts_s < first_s) & np.isnan(kwh)] = 0.0
                notes.append(f"a {role} channel begins {(first_s - starts_s[0]) // DAY_S} days in")
            if starts_s[-1] - end_s >= DAY_S - 3600:
                kwh[metered & (starts_s >= end_s)] = 0.0
                notes.append(f"a {role} channel ends {round((starts_s[-1] - end_s) / DAY_S)} days early")
    return notes
