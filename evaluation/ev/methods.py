"""Run the live EV detector on a home and score it, and do the same for a simple threshold rule."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from evaluation.ev.scoring import EvCase, EvScore, score
from wattshed_common.messages.ev import EvSession
from wattshed_models.core import state
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.ev import EvDetector
from wattshed_models.ev.sessions import runs_of
from wattshed_models.ev.window import CHARGING_KW

_PLAIN_RULE_EXCESS_KW = 2
_PLAIN_RULE_MIN_DURATION_S = HOUR_S


def final_sessions(reports: Iterable[EvSession]) -> list[EvSession]:
    """The last report of each session that was not withdrawn, in order of start."""
    latest = {report.id: report for report in reports}
    sessions = [session for session in latest.values() if session.status != "withdrawn"]
    return sorted(sessions, key=lambda session: session.start_s)


def spread_kw(sessions: Iterable[EvSession], series: SiteSeries) -> Floats:
    """The mean charging power in each interval of ``series``.

    Each session's energy is spread evenly from its start to its end, which is all that a reader of
    ``ev_sessions.csv`` could do.
    """
    edges_s = np.append(series.starts_s, series.end_s)
    power_kw = np.zeros(len(edges_s) - 1)
    for session in sessions:
        first = max((session.start_s - series.start_s) // series.step_s, 0)
        last = (session.end_s - series.start_s) // series.step_s
        clipped_edges_s = np.clip(edges_s[first : last + 2], session.start_s, session.end_s)
        overlap_shares = np.diff(clipped_edges_s) / series.step_s
        mean_kw = session.energy_kwh * HOUR_S / (session.end_s - session.start_s)
        power_kw[first : first + len(overlap_shares)] += overlap_shares * mean_kw
    return power_kw


def _delays_minutes(case: EvCase, sessions: Sequence[EvSession], from_s: float) -> list[float]:
    """How long the detector took to report each true session that began at or after ``from_s``.

    The delay counts from the start of the first interval with any charging, so it errs on the long side.
    """
    delays_minutes = []
    for first, end in runs_of(case.ev_kw > 0):
        start_s = case.series.start_s + first * case.series.step_s
        end_s = case.series.start_s + end * case.series.step_s
        if start_s >= from_s and (case.ev_kw[first:end] > CHARGING_KW).any():
            overlapping = [found for found in sessions if found.start_s < end_s and start_s < found.end_s]
            detected_s = min((found.detected_s for found in overlapping), default=np.inf)
            delays_minutes.append((detected_s - start_s) / 60)
    return delays_minutes


def score_live_detector(case: EvCase) -> EvScore:
    """Feed the home to a new detector one interval at a time, and score the sessions that it ends with."""
    detector, context = EvDetector(), SiteContext(case.series.settings)
    intervals = list(case.series.frames())
    charger_learned_s = np.inf
    reports: list[EvSession] = []
    started_s = time.process_time()
    for interval in intervals:
        if new_reports := detector.update(interval, context):
            reports += new_reports
            if charger_learned_s == np.inf and detector.charger_kw is not None:
                charger_learned_s = interval.end_s
    cpu_s = time.process_time() - started_s
    reports += detector.finish(context)

    sessions = final_sessions(reports)
    reported_count = len({report.id for report in reports})
    return replace(
        score(case, spread_kw(sessions, case.series), session_count=len(sessions)),
        delays_minutes=_delays_minutes(case, sessions, from_s=charger_learned_s),
        reported_sessions=reported_count,
        withdrawn_sessions=reported_count - len(sessions),
        cpu_s=cpu_s,
        saved_bytes=[len(state.save(detector))],
    )


def score_plain_rule(case: EvCase) -> EvScore:
    """Score the rule that charging is any load 2 kW above the last day's median for an hour or more."""
    started_s = time.process_time()
    step_s, grid_kw = case.series.step_s, pd.Series(case.grid_kw)
    median_kw = grid_kw.rolling(DAY_S // step_s, min_periods=1).median()
    excess_kw = (grid_kw - median_kw).to_numpy()
    found_kw = np.zeros(len(excess_kw))
    for first, end in runs_of(excess_kw > _PLAIN_RULE_EXCESS_KW):
        if (end - first) * step_s >= _PLAIN_RULE_MIN_DURATION_S:
            found_kw[first:end] = excess_kw[first:end]
    return replace(score(case, found_kw), cpu_s=time.process_time() - started_s)
