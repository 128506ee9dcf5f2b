"""Bills and dynamic prices, against sums worked by hand.

The built-in tariffs' prices are those of Azuatalam, Chapman and Verbič (2020).
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.steering import sydney
from wattshed_common.messages.feeds import Prices
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.tariff import Block, DemandCharge, Rate, Tariff, Window
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import restore, save
from wattshed_models.tariffs import PriceBook, bill_series, builtin_tariff

JUNE_S = sydney(2024, 6, 1)


def bills(tariff, grid, start_s=JUNE_S, step_s=1800, prices=None, **others):
    kwh = {name: np.array(values, float) for name, values in {"grid": grid, **others}.items()}
    tariff = builtin_tariff(tariff) if isinstance(tariff, str) else tariff
    return bill_series(SiteSeries(SiteSettings("home"), start_s, step_s, kwh), tariff, prices)


@pytest.mark.parametrize(
    ("name", "usage", "demand"),
    [
        ("flat", 24 * 0.31317, 0),
        ("tou", 9 * 0.2134 + 10 * 0.37147 + 5 * 0.38588, 0),
        ("flatd", 24 * 0.235018, 4.2112),
        ("toud", 9 * 0.188532 + 10 * 0.279319 + 5 * 0.28675, 4.2112),
        ("network-tou", 9 * 0.046287 + 10 * 0.126922 + 5 * 0.139934, 0),
    ],
)
@pytest.mark.parametrize("step_s", [300, 1800, 3600])
def test_a_steady_kilowatt_is_billed_at_the_built_in_prices(name, usage, demand, step_s):
    (bill,) = bills(name, np.full(30 * 86400 // step_s, step_s / 3600), step_s=step_s)
    supply = 0.8568 if name.startswith("network") else 1.5511
    assert bill.total == pytest.approx(30 * (supply + usage) + demand)


def test_top_four_takes_one_peak_from_each_day():
    grid = np.zeros((30, 48))
    grid[0, :4], grid[1:6, 0] = 4, (3, 2, 1, 0.5, 0.5)
    assert bills("flatd4", grid.ravel())[0].amount("demand") == pytest.approx(4.2112 * (8 + 6 + 4 + 2) / 4)
    assert bills("flatd", grid.ravel())[0].amount("demand") == pytest.approx(4.2112 * 8)


def test_demand_is_the_half_hours_mean_and_only_in_its_window():
    grid = np.zeros(2 * 288)
    grid[12 * 3], grid[12 * 18] = 3.0, 1.0
    charge = DemandCharge(0.2, "day", when=(Window(times=("17:00-21:00",)),))
    (bill,) = bills(Tariff("t", (Rate(0),), demand=(charge,)), grid, step_s=300)
    assert (bill.peak_kw, bill.total) == pytest.approx((6, 2 * 0.2 * 2))


@pytest.mark.parametrize(("day", "hours"), [((2024, 4, 7), 25), ((2024, 10, 6), 23)])
def test_windows_follow_the_wall_clock_when_it_changes(day, hours):
    (bill,) = bills("tou", np.full(2 * hours, 0.5), sydney(*day))
    kwh = {item.name: item.quantity for item in bill.items}
    assert kwh == {"supply": 1, "peak": 5, "shoulder": 10, "off-peak": hours - 15}


def test_holidays_seasons_and_a_fixed_clock():
    peak = Rate(1, when=(Window(("14:00-20:00",), ("workdays",), "12-01 to 02-28"),))
    tariff = Tariff("t", (peak, Rate(0)))
    days = [(2024, 12, 24), (2024, 12, 25), (2024, 12, 28), (2024, 2, 29), (2024, 3, 1)]
    assert [bills(tariff, np.ones(48), sydney(*day))[0].total for day in days] == [12, 0, 0, 12, 0]
    market = Tariff("t", tariff.usage, zone="Australia/Brisbane")
    assert [bills(each, [1], sydney(2024, 12, 24, 14))[0].total for each in (tariff, market)] == [1, 0]


@pytest.mark.parametrize(
    ("period", "total"), [("day", 2 * (10 + 28)), ("month", 10 + 76), ("year", 96 - 20 / 365)]
)
def test_blocks_count_over_their_period(period, total):
    tariff = Tariff("t", (Rate(1, blocks=(Block(10, 2),), block_period=period),))
    assert bills(tariff, np.full(96, 0.5))[0].total == pytest.approx(total)


def test_import_and_export_in_one_interval_are_not_netted():
    (bill,) = bills("flat", [0.0], export=[1.0])
    assert bill.total == pytest.approx(1.5511 + 0.31317 - 0.09)


def test_controlled_load_has_its_own_rate_and_is_not_fed_by_solar():
    tariff = Tariff("t", (Rate(0.3),), (Rate(0.05),), (Rate(0.1),), tax_fraction=0.1)
    assert bills(tariff, [1.0], controlled=[3.0])[0].total == pytest.approx(3 * 0.1 * 1.1 - 2 * 0.05)


def test_what_has_no_price_leaves_no_total():
    daytime = Tariff("t", (Rate(1, when=(Window(("07:00-22:00",)),)),))
    for grid, words in ((np.ones(48), "18.000 kWh of usage"), ([-1.0], "1.000 kWh of feed in")):
        (bill,) = bills(daytime, grid)
        assert bill.total is None and words in bill.notes[0]


def test_gaps_are_noted_on_the_bill():
    grid = np.ones(48 * 62)
    grid[:2], grid[48 * 30 : 48 * 61] = np.nan, np.nan
    june, july, _ = bills("flat", grid)
    assert "1 hours have no reading" in june.notes[0] and july.total is None


def test_dynamic_prices_at_mixed_steps_revised_negative_and_missing():
    book = PriceBook()
    book.update(Prices("nsw", (JUNE_S, JUNE_S + 1800), (1800, 1800), (0.3, -0.1), (0.2, -0.2)))
    book.update(Prices("nsw", (JUNE_S + 300,), (300,), (0.9,)))
    book = restore(PriceBook, save(book))
    assert bills("dynamic", [1, 1], prices=book)[0].total == pytest.approx(0.4 - 0.1)
    assert bills("dynamic", [0, -1], prices=book)[0].total == pytest.approx(0.2)
    assert bills("dynamic", [0, 1], step_s=300, prices=book)[0].total == pytest.approx(0.9)
    assert bills("dynamic", [1, 1, 1], prices=book)[0].total is None


@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(1, 6), st.integers(-9, 9)), min_size=1, max_size=12)
)
def test_the_latest_price_for_each_moment_applies(spans):
    book, expected = PriceBook(), np.full(30, np.nan)
    for first, length, price in spans:
        book.update(Prices("f", (300 * first,), (300 * length,), (price,)))
        expected[first : first + length] = price
    np.testing.assert_allclose(book.mean_prices(None, 300 * np.arange(31))[0], expected)


def test_the_price_book_is_bounded():
    book = PriceBook(most_spans=10)
    for start_s in range(0, 9000, 300):
        book.update(Prices("f", (start_s,), (300,), (0.1,)))
    assert np.isfinite(book.mean_prices("f", 300 * np.arange(31))[0]).sum() == 10
