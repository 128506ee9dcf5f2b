"""Sharing a dispatch event's power among sites, and the part of their offers that is safe to promise."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wattshed_models.dispatch.allocation import MIN_ORDER_KW, Candidate, allocate
from wattshed_models.dispatch.offers import firm_kw

power = st.floats(0.1, 20)
sites = st.lists(st.tuples(st.sampled_from("AB"), power, st.floats(0, 1), st.just(0.0) | power), max_size=12)


@given(sites, st.floats(0, 150), st.floats(0, 50))
def test_the_sum_is_what_is_wanted_or_all_there_is_and_no_limit_is_passed(rows, wanted_kw, room_kw):
    candidates = [Candidate(str(number), *row) for number, row in enumerate(rows)]
    asked_kw = allocate(candidates, wanted_kw, {"A": room_kw})
    by_feeder, max_kw = Counter(), Counter()
    for one in candidates:
        assert asked_kw.get(one.site, 0) <= one.max_kw + 1e-9
        by_feeder[one.feeder] += asked_kw.get(one.site, 0)
        max_kw[one.feeder] += one.max_kw
    assert by_feeder["A"] <= room_kw + 1e-9
    possible_kw = min(wanted_kw, min(max_kw["A"], room_kw) + max_kw["B"])
    assert sum(asked_kw.values()) == pytest.approx(possible_kw, abs=2 * MIN_ORDER_KW)
    assert allocate(candidates[::-1], wanted_kw, {"A": room_kw}) == asked_kw


def test_a_held_order_stays_though_a_cheaper_site_appears():
    candidates = [Candidate("new", "", 5.0, 0.0), Candidate("held", "", 5.0, 1.0, 3.0)]
    assert allocate(candidates, 3.0, {}) == {"held": 3.0}


@pytest.mark.parametrize(("each_kw", "firm"), [([], 0), ([5], 0), ([9, 1, 1], 2), ([1] * 10, 8)])
def test_the_firm_figure_survives_the_loss_of_the_largest_site(each_kw, firm):
    assert firm_kw(each_kw) == firm
