import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from wattshed_common.control import SimulatedHome
from wattshed_common.messages.devices import HotWater
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.synthesis import sizes
from wattshed_models.synthesis.checks import copied_days
from wattshed_models.synthesis.envelope import envelope, with_floor
from wattshed_models.synthesis.hot_water import DrawModel, default_draws, fit_draws
from wattshed_models.synthesis.keyed_rng import KeyedRng
from wattshed_models.synthesis.map_dp import map_dp
from wattshed_models.synthesis.peaks import cluster_by_time, fit_peaks
from wattshed_models.synthesis.quantiles import at_quantile, quantile_table

days_of_load = arrays(float, (3, 24), elements=st.integers(0, 3000).map(lambda wh: wh / 1000))


def test_keyed_numbers_are_uniform_and_unrelated_to_their_neighbours():
    grid = KeyedRng(0).uniform("test", np.arange(200)[:, None], np.arange(200))
    assert stats.kstest(grid.ravel(), "uniform").pvalue > 0.01
    for other in (np.roll(grid, 1, 0), np.roll(grid, 1, 1), grid.T + 0.0):
        assert abs(np.corrcoef(grid.ravel(), other.ravel())[0, 1]) < 0.02


def test_the_envelope_is_the_maximum_of_gaussians_that_wrap_midnight():
    day = envelope(np.array([[23.0, 1.0]]), np.array([[2.0, 1.0]]), np.array([[2.0, 1.0]]), 24)[0]
    np.testing.assert_allclose(day[[23, 0, 1]], 2 * np.exp(-0.5 * np.array([0, 0.5, 1]) ** 2), rtol=1e-6)


@given(peaks=days_of_load, extra=st.floats(-5, 50))
def test_the_floor_brings_a_day_to_its_total_and_never_lowers_it(peaks, extra):
    raised = with_floor(peaks, np.linspace(1, 2, 24), peaks.sum(axis=1) + extra)
    assert (raised >= peaks).all()
    np.testing.assert_allclose(raised.sum(axis=1), peaks.sum(axis=1) + max(extra, 0), atol=1e-6)


def test_a_gaussian_across_midnight_is_recovered():
    peaks = fit_peaks(envelope(np.array([[47.0]]), np.array([[3.0]]), np.array([[2.5]]), 48))
    assert np.count_nonzero(peaks.heights) == 1
    assert [each[0, 0] for each in peaks] == pytest.approx([47, 3, 2.5], rel=1e-3)


@given(days_of_load)
def test_the_largest_peak_is_always_kept(kwh):
    varies = np.ptp(kwh, axis=1) > 0
    np.testing.assert_allclose(fit_peaks(kwh).envelope(24).max(axis=1)[varies], kwh.max(axis=1)[varies], 1e-6)


def test_the_elbow_finds_three_clusters_one_of_them_across_midnight():
    times = np.rint(np.random.default_rng(0).normal([[0], [15], [33]], 1.2, (3, 40))) % 48
    labels, unwrapped = cluster_by_time(times.ravel(), 48)
    assert [len(set(row)) for row in labels.reshape(3, -1)] == [1, 1, 1]
    assert labels.max() == 2
    assert unwrapped.reshape(3, -1).std(axis=1).max() < 2


@given(arrays(float, st.integers(1, 40), elements=st.floats(-10, 100)))
def test_a_quantile_table_keeps_the_mean(samples):
    values = at_quantile(quantile_table(samples, 16), (np.arange(3200) + 0.5) / 3200)
    assert values.mean() == pytest.approx(samples.mean(), abs=1e-6)


@pytest.mark.parametrize("groups", [1, 2, 4])
def test_map_dp_finds_how_many_groups_there_are(groups):
    centres = 12 * np.eye(4)[:groups] + 12 * np.arange(groups)[:, None]
    points = centres[:, None] + np.random.default_rng(1).normal(size=(groups, 30, 4)) * (groups > 1)
    labels = map_dp(points.reshape(-1, 4)).reshape(groups, 30)
    assert sorted(tuple(set(row)) for row in labels.tolist()) == [(each,) for each in range(groups)]


def test_draws_are_poisson_in_number_weibull_in_size_and_inside_their_period():
    model = DrawModel((2.0, *[0.0] * 7), (10.0,) * 8, (1.5,) * 8)
    draws = model.sample(KeyedRng(1), 0, np.arange(4000))
    counts = np.bincount(draws.row, minlength=4000)
    assert (counts.mean(), counts.var()) == pytest.approx((2, 2), rel=0.06)
    assert stats.kstest(draws.litres, stats.weibull_min(1.5, scale=10).cdf).pvalue > 0.01
    assert stats.kstest((draws.hour + 1) % 24 / 3, "uniform").pvalue > 0.01


def heater_kwh(model, days=120):
    draws = model.sample(KeyedRng(2), 0, np.arange(days))
    drawn_l = np.bincount(48 * draws.row + (2 * draws.hour).astype(int), draws.litres, 48 * days)
    home = SimulatedHome(SiteSettings("home", hot_water=HotWater()))
    steps = [home.step(1800 * step, 1800, 0.0, 0.0, litres) for step, litres in enumerate(drawn_l)]
    return np.array([step.hot_water_kw / 2 for step in steps]).reshape(days, 48)


def test_draws_fitted_to_a_simulated_heater_have_its_volume_and_timing():
    truth = DrawModel((0, 0, 3.0, 0.3, 0.3, 0.3, 2.0, 0.3), (15.0,) * 8, (2.0,) * 8)
    fitted = fit_draws(heater_kwh(truth), HotWater())
    assert fitted.daily_l == pytest.approx(truth.daily_l, rel=0.1)
    assert set(np.argsort(fitted.period_l)[-2:]) == {2, 6}


def test_a_heater_on_a_timer_gives_the_volume_but_not_the_timing():
    kwh = np.zeros((30, 48))
    kwh[:, :5] = 1.8
    fitted, default = fit_draws(kwh, HotWater()), default_draws()
    assert 100 < fitted.daily_l < 130
    np.testing.assert_allclose(fitted.period_l / fitted.daily_l, default.period_l / default.daily_l)
    assert fit_draws(np.full((30, 48), 0.002), HotWater()) is None


def test_sizes_follow_the_papers_tables():
    ranks = (np.arange(123) + 0.5) / 123
    tanks = np.unique([sizes.tank_for(rank).volume_l for rank in ranks], return_counts=True)
    assert dict(zip(*tanks, strict=True)) == {80: 3, 125: 11, 160: 107, 250: 2}
    solar_arrays = [sizes.solar_for(rank) for rank in ranks]
    batteries = np.unique([sizes.battery_for(each).capacity_kwh for each in solar_arrays], return_counts=True)
    assert dict(zip(*batteries, strict=True)) == {6: 94, 8: 25, 10: 3, 12: 1}
    assert np.mean([each.capacity_kw for each in solar_arrays]) == pytest.approx(4, abs=0.1)


def test_copies_are_counted():
    measured, synthetic = np.random.default_rng(0).random((2, 900, 24))
    assert copied_days(synthetic, measured) == 0
    synthetic[[3, 700]] = measured[[800, 5]] + 0.0004
    assert copied_days(synthetic, measured) == 2
