import datetime as dt
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evaluation.accuracy.synthesis import fit, homes_in, score
from tests.support.town_series import FIRST_DAY, town_series
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.synthesis.checks import FleetSummary, copied_days
from wattshed_models.synthesis.days import MeasuredHome, whole_days
from wattshed_models.synthesis.synthesiser import Synthesiser

DAYS = 184
HOMES = [MeasuredHome.of(series, 1800) for series in town_series(8, DAYS)]
both_methods = pytest.mark.parametrize("method", ["esog", "markov"])


@cache
def model_of(method, as_published=False):
    return fit(HOMES, method, as_published)


def load_tables(homes):
    return [whole_days(home.series(), home.load_kwh, home.step_s) for home in homes]


@both_methods
def test_the_fleet_matches_the_one_it_was_fitted_to(method):
    errors = score(model_of(method), HOMES, seeds=[1])
    assert errors["mean day"] < 6
    assert abs(errors["energy"]) < 2
    assert abs(errors["mean peak"]) < 15
    assert abs(errors["home spread"]) < 20
    assert errors["copies"] == 0


@pytest.mark.parametrize(("method", "max_percent"), [("esog", 3), ("markov", 5)])
def test_the_sydney_fleet_is_within_its_targets(shared, method, max_percent):
    homes = homes_in(shared / "data" / "sydney_homes.csv.gz")
    errors = score(fit(homes, method), homes, seeds=[7])
    assert errors["mean day"] < max_percent
    assert abs(errors["worst hour"]) < 10
    assert abs(errors["energy"]) < 2
    assert errors["copies"] == 0


@both_methods
def test_the_published_methods_give_about_the_right_energy(method):
    homes = Synthesiser(model_of(method, as_published=True), FIRST_DAY, DAYS, 0).homes(64)
    synthetic, measured = FleetSummary.of(load_tables(homes)), FleetSummary.of([home.load for home in HOMES])
    assert synthetic.mean_day_kw.mean() == pytest.approx(measured.mean_day_kw.mean(), rel=0.15)
    assert synthetic.mean_day_kw.min() > 0


def test_esog_has_28_models_a_home():
    assert [len(season) for season in model_of("esog").esog[0].days] == [7] * 4


@both_methods
def test_a_home_depends_on_the_seed_and_its_number_alone(method):
    def third(seed, count):
        return list(Synthesiser(model_of(method), FIRST_DAY, 5, seed).homes(count))[2].load_kwh

    np.testing.assert_array_equal(third(1, 3), third(1, 20))
    assert not np.array_equal(third(1, 3), third(2, 3))


@pytest.mark.parametrize(("date", "steps"), [(dt.date(2030, 4, 7), 50), (dt.date(2030, 10, 6), 46)])
def test_days_on_which_the_clocks_change_have_their_true_length(date, steps):
    for home in Synthesiser(model_of("markov"), date, 1, 0).homes():
        assert {len(each) for each in (home.drawn_l, *home.series().kwh.values())} == {steps}


def test_solar_keeps_its_yield_and_hours_and_is_correlated_between_homes():
    pairs = [
        (HOMES[home.source].solar, whole_days(home.series(), home.solar_kwh, 1800, standard_time=True))
        for home in Synthesiser(model_of("markov"), FIRST_DAY, DAYS, 0).homes()
        if home.solar_kwh is not None
    ]
    for measured, synthetic in pairs:
        assert synthetic.kwh.mean() == pytest.approx(measured.kwh.mean(), rel=0.04)
        assert not synthetic.kwh[:, measured.kwh.max(axis=0) == 0].any()
    in_june = [synthetic.kwh[synthetic.dates.month == 5].sum(axis=1) for _, synthetic in pairs[:2]]
    assert np.corrcoef(in_june)[0, 1] > 0.7


def test_homes_have_high_load_on_the_same_days_unless_as_published():
    def fleet_spread_kwh(as_published):
        homes = Synthesiser(model_of("esog", as_published), dt.date(2024, 6, 1), 90, 0).homes(48)
        return FleetSummary.of(load_tables(homes)).fleet_spread_kwh

    assert fleet_spread_kwh(False) > 1.4 * fleet_spread_kwh(True)


AWKWARD = {
    "empty": lambda rng, count: np.zeros(count),
    "constant": lambda rng, count: np.full(count, 0.25),
    "one spike": lambda rng, count: np.where(np.arange(count) == 30, 9.0, 0.0),
    "net of solar": lambda rng, count: rng.random(count) - 2 * np.sin(np.arange(count) * np.pi / 24) ** 8,
    "only exports": lambda rng, count: -rng.random(count),
    "coarse meter": lambda rng, count: rng.integers(0, 2, count) / 10,
}


@both_methods
@pytest.mark.parametrize("kind", AWKWARD)
@settings(max_examples=2)
@given(days=st.integers(3, 20), as_published=st.booleans())
def test_awkward_homes_give_finite_days_of_about_their_own_range(method, kind, days, as_published):
    kwh = AWKWARD[kind](np.random.default_rng(days), 24 * days)
    home = MeasuredHome.of(SiteSeries(SiteSettings("a", zone="UTC"), 0, 3600, {"grid": kwh}), 3600)
    (synthetic,) = Synthesiser(fit([home], method, as_published), FIRST_DAY, 366, 0).homes()
    assert kwh.min() - 1e-6 <= synthetic.load_kwh.min()
    assert synthetic.load_kwh.max() < kwh.max() + 2 * np.ptp(kwh) + 0.01
    if kind == "empty":
        assert copied_days(synthetic.load_kwh.reshape(-1, 24), home.load.kwh) == 0
