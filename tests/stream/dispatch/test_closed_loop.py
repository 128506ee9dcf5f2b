import datetime as dt

import pytest

from benchmarks.dispatch import closed_loop


def test_a_small_fleet_on_measured_loads_delivers_though_a_site_goes_silent(shared, tmp_path):
    start = dt.datetime.fromisoformat("2013-01-17T18:00")
    result = closed_loop(14, start, tmp_path, batteries="all", after_s=3600)
    assert result.silent_sites == 1 and result.target_kw > 5
    # With so few homes, one tank's timing is a tenth of the target.
    assert result.delivered_kw == pytest.approx([result.target_kw] * 4, rel=0.12)
    assert result.peaks_kw[0] - result.peaks_kw[1] < 0.3 * result.target_kw
    assert result.made_cold_s == []
