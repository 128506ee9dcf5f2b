"""Which spans of each channel were measured, and at what step, beyond what the ledger still holds.

It lets a reading for a day long closed be told apart as a repeat, as new, or as an overlap.
"""

from typing import Literal

from wattshed_models.core.state import State

_MOST_RUNS = 12
_MOST_CHANNELS = 128

#: Start, end and step.
Run = tuple[int, int, int]


class Coverage(State):
    runs: dict[str, list[Run]] = {}

    def add(self, channel: str, start_s: int, end_s: int, step_s: int) -> None:
        if channel not in self.runs and len(self.runs) >= _MOST_CHANNELS:
            return
        joined: list[Run] = []
        for run in sorted([*self.runs.get(channel, ()), (start_s, end_s, step_s)]):
            if joined and _in_step(joined[-1], run[0], run[2]) and run[0] <= joined[-1][1]:
                joined[-1] = joined[-1][0], max(joined[-1][1], run[1]), run[2]
            else:
                joined.append(run)
        if len(joined) > _MOST_RUNS:  # Forget the oldest hole, or failing that the oldest run.
            places = (p for p in range(_MOST_RUNS) if _in_step(joined[p], joined[p + 1][0], joined[p + 1][2]))
            place = next(places, None)
            if place is None:
                del joined[0]
            else:
                joined[place : place + 2] = [(joined[place][0], joined[place + 1][1], joined[place][2])]
        self.runs[channel] = joined

    def judge(self, channel: str, start_s: int, duration_s: int) -> Literal["new", "known", "overlap"]:
        for run in self.runs.get(channel, ()):
            if run[0] < start_s + duration_s and start_s < run[1]:
                return "known" if _in_step(run, start_s, duration_s) else "overlap"
        return "new"

    def reaches_past(self, time_s: int) -> bool:
        return any(runs[-1][1] > time_s for runs in self.runs.values())


def _in_step(run: Run, start_s: int, step_s: int) -> bool:
    return run[2] == step_s and (start_s - run[0]) % step_s == 0
