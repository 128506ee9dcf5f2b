import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import grey_opening

from wattshed_models.ev.features.shape import sustained_kw
from wattshed_models.ev.timeline import LoadTimeline


@given(st.lists(st.tuples(st.integers(1, 3600), st.floats(0, 20)), min_size=1, max_size=40))
def test_slots_keep_the_energy_of_intervals_of_any_length(intervals):
    timeline, time_s = LoadTimeline(), 3_000_000
    for duration_s, power_kw in intervals:
        timeline.update(time_s, time_s + duration_s, power_kw, power_kw)
        time_s += duration_s
    timeline.update(time_s, time_s + 300, 0.0, 0.0)
    kwh = sum(duration_s * power_kw for duration_s, power_kw in intervals) / 3600
    assert np.nansum(timeline.history_kw(timeline.end_slot)) / 12 == pytest.approx(kwh, rel=1e-4, abs=1e-4)
    assert timeline.charging_kwh(np.array([0, 10**10])) == pytest.approx([kwh], abs=0.1)


@given(st.lists(st.floats(-9, 9), min_size=40, max_size=60), st.integers(1, 12))
def test_the_sustained_level_is_a_morphological_opening(values, width):
    load_kw = np.array(values)
    inner = slice(width, -width)
    assert sustained_kw(load_kw, width)[inner].tolist() == grey_opening(load_kw, width)[inner].tolist()
