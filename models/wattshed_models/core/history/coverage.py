"""Which spans of each channel were measured, and at what step, after their values have left the buffer.

The buffer holds only a site's recent values. With this record, a reading for a much earlier day can still be
classed as a repeat, as new, or as overlapping a measured interval, which would bill the same energy twice.
"""

from typing import Literal, NamedTuple

from wattshed_models.core.state import State

# The two limits keep a site's saved state small, whatever readings arrive.
_MAX_RUNS_PER_CHANNEL = 12
MAX_KNOWN_CHANNELS = 256


class MeasuredRun(NamedTuple):
    """Consecutive measured intervals of one length."""

    start_s: int
    end_s: int
    step_s: int

    def is_aligned_with(self, start_s: int, step_s: int) -> bool:
        """Whether an interval has this run's length, and starts a whole number of steps from it."""
        return self.step_s == step_s and (start_s - self.start_s) % step_s == 0


class Coverage(State):
    """Each channel's measured runs, oldest first."""

    runs: dict[str, list[MeasuredRun]] = {}

    def add(self, channel: str, new_run: MeasuredRun) -> None:
        """Record a run, joining it to any aligned run that it touches."""
        if channel not in self.runs and len(self.runs) >= MAX_KNOWN_CHANNELS:
            return
        joined: list[MeasuredRun] = []
        for run in sorted([*self.runs.get(channel, ()), new_run]):
            last = joined[-1] if joined else None
            if last and last.is_aligned_with(run.start_s, run.step_s) and run.start_s <= last.end_s:
                joined[-1] = last._replace(end_s=max(last.end_s, run.end_s))
            else:
                joined.append(run)
        if len(joined) > _MAX_RUNS_PER_CHANNEL:
            _shorten_by_one(joined)
        self.runs[channel] = joined

    def remove(self, channel: str, start_s: int, end_s: int) -> None:
        """Take a span out of the channel's runs, with any interval that reaches into it."""
        kept = []
        for run in self.runs.pop(channel, ()):
            steps_before = (min(start_s, run.end_s) - run.start_s) // run.step_s
            steps_after = (run.end_s - max(end_s, run.start_s)) // run.step_s
            if steps_before > 0:
                kept.append(run._replace(end_s=run.start_s + steps_before * run.step_s))
            if steps_after > 0:
                kept.append(run._replace(start_s=run.end_s - steps_after * run.step_s))
        if kept:
            self.runs[channel] = kept

    def overlay(self, other: "Coverage") -> None:
        """Add another record's runs, in place of any of these at the same times."""
        for channel, runs in other.runs.items():
            for run in runs:
                self.remove(channel, run.start_s, run.end_s)
                self.add(channel, run)

    def classify(self, channel: str, start_s: int, duration_s: int) -> Literal["new", "known", "overlap"]:
        """Whether an interval is outside every run, is one of a run's intervals, or cuts across them."""
        for run in self.runs.get(channel, ()):
            if run.start_s < start_s + duration_s and start_s < run.end_s:
                return "known" if run.is_aligned_with(start_s, duration_s) else "overlap"
        return "new"

    def reaches_past(self, time_s: int) -> bool:
        """Whether any channel has a run that ends after this time."""
        return any(runs[-1].end_s > time_s for runs in self.runs.values())


def _shorten_by_one(runs: list[MeasuredRun]) -> None:
    """Join the oldest two aligned runs across their gap, or else drop the oldest run."""
    for index in range(len(runs) - 1):
        earlier, later = runs[index : index + 2]
        if earlier.is_aligned_with(later.start_s, later.step_s):
            runs[index : index + 2] = [earlier._replace(end_s=later.end_s)]
            return
    del runs[0]
