"""The statistics that skip NaN give the same values as numpy, with no warnings."""

import numpy as np
import pytest

from wattshed_models.core import nan_stats


@pytest.fixture
def values():
    rng = np.random.default_rng(0)
    return np.where(rng.random((40, 6)) < 0.3, np.nan, rng.normal(size=(40, 6)))


def test_statistics_agree_with_numpy(values):
    moments = nan_stats.column_moments(values)
    assert nan_stats.known_mean(values) == pytest.approx(np.nanmean(values, axis=0))
    assert nan_stats.overall_known_mean(values) == pytest.approx(np.nanmean(values))
    assert moments.mean == pytest.approx(np.nanmean(values, axis=0))
    assert moments.deviation == pytest.approx(np.nanstd(values, axis=0, ddof=1))
    quantiles = nan_stats.column_quantiles(values, moments.known_count)
    assert quantiles == pytest.approx(np.nanquantile(values, [0.1, 0.5, 0.9], axis=0))


def test_a_weighted_mean_agrees_with_a_masked_average(values):
    weights = np.arange(1.0, 41)
    expected = np.ma.average(np.ma.masked_invalid(values), axis=0, weights=weights)
    assert nan_stats.weighted_known_mean(weights, values) == pytest.approx(expected.filled())


@pytest.mark.filterwarnings("error")
def test_no_known_value_gives_nan_without_a_warning():
    unknown = np.full((3, 2), np.nan)
    assert np.isnan(nan_stats.known_mean(unknown)).all()
    assert np.isnan(nan_stats.overall_known_mean(unknown))
    assert np.isnan(nan_stats.weighted_known_mean(np.ones(3), unknown)).all()
    assert nan_stats.known_mean(unknown, otherwise=0.0).tolist() == [0.0, 0.0]
