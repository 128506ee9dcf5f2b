"""A part of ``benchmarks.ev``, on homes that the networks were not fitted to."""

from itertools import islice

import pytest

from evaluation.ev.cases import heat_pump_cases, mix_cases
from evaluation.ev.methods import score_live_detector
from evaluation.ev.scoring import EvScore
from training.ev.measured import is_held_out

pytestmark = pytest.mark.usefixtures("shared")


def test_held_out_half_hourly_homes():
    cases = [case for case in mix_cases() if is_held_out(case.series.site)]
    result = sum(map(score_live_detector, cases), EvScore())
    assert result.f1 >= 0.85
    assert result.false_sessions_a_month <= 2
    assert abs(result.energy_error) <= 0.1
    assert result.median_delay_minutes <= 60


def test_tapering_chargers_beside_a_measured_heat_pump():
    result = sum(map(score_live_detector, islice(heat_pump_cases(300), 2, 4)), EvScore())
    assert result.f1 >= 0.8
    assert result.median_delay_minutes <= 15
