"""One run of the feeder study: placing homes, voltage problems, and the loading of the feeder's head."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wattshed_models.network.feeder import Feeder
from wattshed_models.network.study import SHARES, NetworkStudy, Placement


def radial(shares):
    """Each port on its own resistor of 0.01 pu a kW, from a head rated for 10 kW."""
    ports = len(shares)
    return Feeder(
        tuple(map(str, range(len(shares[0])))),
        np.array(shares),
        np.ones(ports, complex),
        0.01 * np.eye(ports, dtype=complex),
        np.zeros(1, complex),
        np.ones((1, ports), complex),
        np.array([10.0]),
        "head",
    )


@given(customers=st.integers(1, 200), pool=st.integers(1, 250), run=st.integers(0, 99))
def test_placements_have_the_stated_shares_and_spread_the_pool_evenly(customers, pool, run):
    placement = Placement.drawn(customers, pool, 0, run)
    assert np.ptp(np.bincount(placement.homes, minlength=pool)) <= 1
    for solar, battery in SHARES:
        scenarios = placement.scenarios(solar, battery)
        assert abs((scenarios >= 1).sum() - customers * solar / 100) <= 0.5
        assert abs((scenarios == 2).sum() - (scenarios >= 1).sum() * battery / 100) <= 0.5


def test_a_voltage_problem_is_being_in_range_on_fewer_than_95_percent_of_days():
    study = NetworkStudy(
        radial([[1, 0, 0, 0.5], [0, 1, 0, 0], [0, 0, 1, 0.5]]), day_steps=np.arange(0, 400, 4)
    )
    port_pu = np.ones((3, 400))
    port_pu[0, :20] = 0.9  # Five whole days.
    port_pu[1, :24:4] = 1.06  # One step on each of six.
    port_pu[2, -1] = 0.94  # A sixth day for the customer who is on both ports.
    assert study.has_voltage_problem(port_pu).tolist() == [False, True, False, True]


def test_head_loading_counts_export_and_each_scenario_is_used():
    grid_kw = np.tile([[1.0, 2.0], [-4.0, 2.0], [0.0, 0.0]], (4, 1, 1))
    study = NetworkStudy(radial(np.eye(4)), day_steps=np.array([0]))
    outcomes = dict(zip(SHARES, study.run(Placement.drawn(4, 4, 0, 0), grid_kw, grid_kw[:, 0]), strict=True))

    def current(kw):
        return kw / (0.5 + np.sqrt(0.25 - 0.01 * kw))

    assert outcomes[0, 0].head_loading_percent == pytest.approx(10 * 4 * current(2), rel=1e-3)
    assert outcomes[75, 0].head_loading_percent == pytest.approx(
        -10 * (3 * current(-4) + current(1)), rel=1e-3
    )
    assert (outcomes[75, 0].head_peak_step, outcomes[75, 0].peak_export_kw) == (0, 11)
    assert outcomes[75, 80].peak_import_kw == 4
