import pytest

from tests.support.homes import MONDAY_S, home_readings, only
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.readings import DeadLetter
from wattshed_common.messages.status import Alert
from wattshed_stream.engine import Engine
from wattshed_stream.log.records import LogUnavailableError
from wattshed_stream.log.ticks import TickingLog


def standby(at_s):
    return Tick(at_s, is_standby=True)


@pytest.mark.parametrize(
    ("ticks", "now_s"),
    [
        ([standby(MONDAY_S)], None),
        ([Tick(MONDAY_S), standby(MONDAY_S + 15)], MONDAY_S),
        ([Tick(MONDAY_S), standby(MONDAY_S - 7200)], MONDAY_S),
        ([Tick(MONDAY_S), standby(MONDAY_S + 40)], MONDAY_S + 40),
    ],
)
def test_a_standby_tick_moves_only_a_clock_that_has_stopped(ticks, now_s):
    engine = Engine()
    engine.process(ticks)
    assert engine.now_s == now_s


def test_without_the_bridge_readings_are_taken_and_silence_is_noticed():
    engine, outputs, now_s = Engine(), [], MONDAY_S + 6 * 3600
    engine.process([Tick(MONDAY_S)])
    log = TickingLog(
        lambda inputs: outputs.extend(engine.process(inputs)), lambda: now_s, 10, is_standby=True
    )
    log.append(home_readings(1)[:12])
    assert only(DeadLetter, outputs) == []
    now_s += 6 * 3600
    log.append()
    assert "silent_site" in [alert.kind for alert in only(Alert, outputs)]


def test_a_tick_is_written_once_in_its_period_and_again_if_the_write_failed():
    written = []

    def append(inputs):
        written.append(list(inputs))
        if len(written) == 1:
            raise LogUnavailableError

    log = TickingLog(append, lambda: MONDAY_S, every_s=10, is_standby=False)
    with pytest.raises(LogUnavailableError):
        log.append()
    log.append()
    log.append()
    TickingLog(append, lambda: MONDAY_S, every_s=0, is_standby=False).append()
    assert written == [[Tick(MONDAY_S)]] * 2
