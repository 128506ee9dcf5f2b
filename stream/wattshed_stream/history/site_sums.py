"""Work out what one site adds to its group's half-hourly sums, from its stored values."""

import numpy as np

from wattshed_common.messages.ev import EvSession
from wattshed_models.core.history.interval_buffer import LONGEST_INTERVAL_S
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_stream.store import Store

#: How far back to look for a charging session that is still running.
_LONGEST_SESSION_S = 2 * DAY_S


def site_sums(store: Store, site: str, edges_s: np.ndarray, start_s: int, end_s: int) -> Floats | None:
    """Return a row for each of ``schema.LOAD_SUMS``, with a column for each half hour between the edges.

    It counts the measured intervals that start from ``start_s`` until ``end_s``, and is ``None`` if there
    are none. For a site with no channel for its car, charging is taken from the stored sessions.
    """
    series = store.series(site, start_s, end_s, worst="actual")
    if series is None or series.step_s > LONGEST_INTERVAL_S:
        return None
    grid_kwh = series.kwh["grid"]
    unknown = np.full(len(grid_kwh), np.nan)
    solar_kwh, battery_kwh = (np.nan_to_num(series.kwh.get(use, unknown)) for use in ("solar", "battery"))
    ev_kwh = series.kwh.get("ev", unknown)
    if np.isnan(ev_kwh).any():
        sessions = store.messages.history(EvSession, site, start_s - _LONGEST_SESSION_S, end_s)
        ev_kwh = np.where(np.isnan(ev_kwh), _session_kwh(sessions, series), ev_kwh)
    seconds = np.full(len(grid_kwh), float(series.step_s))
    by_step = np.array(
        [seconds, grid_kwh, grid_kwh + solar_kwh + battery_kwh, solar_kwh, battery_kwh, ev_kwh]
    )
    by_step[:, np.isnan(grid_kwh)] = 0.0
    step_edges_s = _edges_s(series)
    return np.array([_shared_out(values, step_edges_s, edges_s) for values in by_step])


def _edges_s(series: SiteSeries) -> np.ndarray:
    return np.append(series.starts_s, series.end_s)


def _session_kwh(sessions: list[EvSession], series: SiteSeries) -> Floats:
    """Return the energy in each of the series' steps, with each session's spread evenly over its time."""
    step_edges_s = _edges_s(series)
    kwh = np.zeros(len(step_edges_s) - 1)
    for session in sessions:
        session_edges_s = np.array([session.start_s, session.end_s])
        kwh += _shared_out(np.array([session.energy_kwh]), session_edges_s, step_edges_s)
    return kwh


def _shared_out(values: Floats, own_edges_s: np.ndarray, edges_s: np.ndarray) -> Floats:
    """Share each value pro rata between the spans that it overlaps."""
    running_total = np.concatenate([[0.0], np.cumsum(values)])
    return np.diff(np.interp(edges_s, own_edges_s, running_total))
