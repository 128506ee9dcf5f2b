"""A part of ``benchmarks.ev``, on homes that the networks were not fitted to."""

from itertools import islice

import pytest

from benchmarks import ev_cases
from benchmarks.ev_scoring import EvScore, live_detector
from training.ev.measured import is_held_out

pytestmark = pytest.mark.usefixtures("shared")


def test_held_out_half_hourly_homes():
    cases = [case for case in ev_cases.mix_cases() if is_held_out(case.series.site)]
    result = sum(map(live_detector, cases), EvScore())
    assert result.f1 >= 0.85
    assert result.false_sessions_a_month <= 2
    assert abs(result.energy_error) <= 0.1
    assert result.median_delay_minutes <= 60


def test_tapering_chargers_beside_a_measured_heat_pump():
    result = sum(map(live_detector, islice(ev_cases.heat_pump_cases(300), 2, 4)), EvScore())
    assert result.f1 >= 0.8
    assert result.median_delay_minutes <= 15
