import pytest

from wattshed_common.errors import InputError
from wattshed_common.runtime.clock import CLOCK_VARIABLE, Clock


def test_a_fast_clock_reads_the_same_in_a_child_process(monkeypatch):
    monkeypatch.setattr("time.time", lambda: 5000.0)
    monkeypatch.setenv(CLOCK_VARIABLE, Clock.starting_at(100, speed=60).environment()[CLOCK_VARIABLE])
    monkeypatch.setattr("time.time", lambda: 5002.0)
    assert (Clock.from_environment()(), Clock()()) == (220, 5002)


@pytest.mark.parametrize("text", ["fast", "1,2", "1,2,0", "nan,2,3"])
def test_a_malformed_clock_is_refused(monkeypatch, text):
    monkeypatch.setenv(CLOCK_VARIABLE, text)
    with pytest.raises(InputError, match=CLOCK_VARIABLE):
        Clock.from_environment()
