"""Posted history goes to the log a little at a time."""

from tests.support.homes import MONDAY_S, home_readings
from wattshed_common.messages.history import ProgressMark
from wattshed_common.messages.readings import Reading
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.history import pacing
from wattshed_stream.history.link import EngineLink

READINGS = home_readings(7, step_s=300)


class SlowEngine:
    """Passes the oldest mark in the log each time that the pacer has to wait."""

    def __init__(self, store, is_running=True):
        self.store, self.is_running = store, is_running
        self.parts, self.done, self.longest_queue = [], 0, 0

    def submit(self, messages):
        self.parts.append(list(messages))
        self.longest_queue = max(self.longest_queue, len(self.parts) - self.done)

    def wait(self, _timeout_s):
        if self.is_running:
            self.done += 1
            self.store.write([self.parts[self.done - 1][-1]], version=self.done)
        return False

    def pacer(self, now_s):
        return pacing.HistoryPacer(EngineLink(self.store, self.submit, lambda: now_s, stop=self))


def test_history_waits_for_the_engine_and_is_divided_between_half_hours(new_store):
    engine = SlowEngine(new_store())
    engine.pacer(MONDAY_S + 30 * DAY_S).submit(READINGS)
    assert len(engine.parts) > 5
    assert engine.longest_queue == 2
    assert [each for part in engine.parts for each in part if type(each) is Reading] == READINGS
    assert all(part[0].start_s % 1800 == 0 and type(part[-1]) is ProgressMark for part in engine.parts)


def test_current_readings_never_wait(new_store):
    engine = SlowEngine(new_store())
    engine.pacer(MONDAY_S + DAY_S).submit(READINGS[:288])
    assert engine.parts == [READINGS[:288]]


def test_history_is_still_accepted_while_the_engine_is_away(new_store, monkeypatch):
    monkeypatch.setattr(pacing, "_PART_TIMEOUT_S", 0.01)
    engine = SlowEngine(new_store(), is_running=False)
    engine.pacer(MONDAY_S + 30 * DAY_S).submit(READINGS)
    assert sum(len(part) - 1 for part in engine.parts) == len(READINGS)
