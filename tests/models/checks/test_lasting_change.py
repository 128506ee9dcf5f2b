import numpy as np
import pytest

from wattshed_models.checks.lasting_change import LastingChangeDetector


def changes(*spells):
    """The day and direction of each change found. A spell is its days, its kWh and its weather factor."""
    rng, detector = np.random.default_rng(0), LastingChangeDetector()
    days = [(kwh * rng.lognormal(0, 0.15), factor) for count, kwh, factor in spells for _ in range(count)]
    found = [(day, detector.learn(*inputs)) for day, inputs in enumerate(days)]
    return [(day, direction) for day, direction in found if direction]


def test_a_lasting_change_is_reported_once():
    # A tenth of the 12 or the 42 days need not show it.
    assert changes((100, 12, 1), (400, 30, 1)) == [(99 + 11, "risen")]
    assert changes((100, 12, 1), (400, 4, 1)) == [(99 + 38, "fallen")]


@pytest.mark.parametrize(
    "spell",
    [(30, 2, 1), (9, 40, 1), (90, 30, 2.5), (90, 12, 2.5)],
    ids=["away", "guests", "winter", "bad fit"],
)
def test_a_passing_spell_and_the_return_from_it_are_no_change(spell):
    assert changes((100, 12, 1), spell, (100, 12, 1)) == []
