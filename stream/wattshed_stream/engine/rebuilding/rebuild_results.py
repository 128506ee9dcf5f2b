"""Choose which of a rebuild's results to publish.

Results from before the change stay as they were, and so do setpoints, alerts and past forecasts, which are a
record of what happened. The rest are published together at the end, so a rebuild that is abandoned leaves no
model half changed.
"""

from collections.abc import Iterable

import msgspec

from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.forecasts import WeatherFit
from wattshed_common.messages.history import RebuildStep
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.status import SiteSummary
from wattshed_common.messages.wire import Output
from wattshed_models.cleaning.gaps import MAX_IMPUTED_S
from wattshed_models.core.local_time import DAY_S, Calendar
from wattshed_models.core.state import State

#: A value is used to impute gaps up to 26 hours before it.
_IMPUTES_BACK_S = 2 * DAY_S
#: A value can change a charging session that starts or ends up to this far from it.
_SESSION_REACH_S = DAY_S
#: The detector also revises a session from the readings of the days that follow it.
_SESSION_REVISED_S = 14 * DAY_S


class RebuildResults(State):
    """The latest of each result that the copy of a site has given."""

    #: The span in which the past changed.
    changed_start_s: int
    changed_end_s: int
    #: The store has only half hours before this time, where the site sent shorter intervals.
    rolled_until_s: int = 0
    profiles: dict[str, Profile] = {}
    sessions: dict[str, EvSession] = {}
    #: The sessions that the live site has published.
    published_sessions: dict[str, EvSession] = {}
    weather_fit: WeatherFit | None = None
    summary: SiteSummary | None = None

    def note_step(self, step: RebuildStep) -> None:
        if step.is_rolled_up:
            self.rolled_until_s = step.end_s
        for session in step.ev_sessions:
            self.published_sessions.setdefault(session.id, session)

    def note_published(self, output: Output) -> None:
        if isinstance(output, EvSession):
            self.published_sessions[output.id] = output

    def take(self, outputs: Iterable[Output]) -> list[Output]:
        """Keep the copy's results, and return the imputed values near the change, to publish now."""
        imputed: list[Output] = []
        for output in outputs:
            match output:
                case Interval() if "imputed" in output.qualities and self._is_near_change(output):
                    imputed.append(output)
                case Profile():
                    self.profiles[f"{output.year}-{output.month}:{output.day_type}:{output.end_use}"] = output
                case EvSession():
                    self.sessions[output.id] = output
                case WeatherFit():
                    self.weather_fit = output
                case SiteSummary():
                    self.summary = output
        return imputed

    def first_month(self, calendar: Calendar) -> tuple[int, int]:
        """The year and month of the first profile that the change can have affected, in any time zone."""
        date = calendar.day_at(max(self.changed_start_s - DAY_S, DAY_S)).date
        return date.year, date.month

    def to_publish(self, first_month: tuple[int, int]) -> list[Output]:
        profiles = [each for each in self.profiles.values() if (each.year, each.month) >= first_month]
        return [*profiles, *self._changed_sessions(), *filter(None, (self.weather_fit, self.summary))]

    def _is_near_change(self, interval: Interval) -> bool:
        """Imputed values are billed, so those far from the change are left as they were."""
        return self.changed_start_s - _IMPUTES_BACK_S <= interval.start_s < self.changed_end_s + MAX_IMPUTED_S

    def _changed_sessions(self) -> list[EvSession]:
        found = {key: each for key, each in self.sessions.items() if each.status != "withdrawn"}
        changed = [each for key, each in found.items() if self.published_sessions.get(key) != each]
        withdrawn = [
            msgspec.structs.replace(each, status="withdrawn")
            for key, each in self.published_sessions.items()
            if key not in found and each.status != "withdrawn"
        ]
        return [session for session in (*changed, *withdrawn) if self._may_change(session)]

    def _may_change(self, session: EvSession) -> bool:
        if session.end_s < self.changed_start_s - _SESSION_REVISED_S:
            return False
        is_near_change = (
            session.end_s >= self.changed_start_s - _SESSION_REACH_S
            and session.start_s <= self.changed_end_s + _SESSION_REACH_S
        )
        # Any other session that was found in short intervals is better than one found in their sums.
        return is_near_change or session.start_s >= self.rolled_until_s
