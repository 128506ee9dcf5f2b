"""Baselines (what a site would have drawn with no event), and the delivery and payment that follow."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evaluation.accuracy import baselines
from wattshed_common.messages.feeds import Weather
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.stations import Stations
from wattshed_models.dispatch.history import EventWindow, Meter
from wattshed_models.dispatch.settlement import settle, share_payment

METHODS = ("weather", "10-of-10")
SYDNEY = ZoneInfo("Australia/Sydney")
DAYS = 120


def at(text):
    return int(dt.datetime.fromisoformat(f"2024-{text}").replace(tzinfo=SYDNEY).timestamp())


FIRST_S = at("07-01T00:00")
TIMES_S = FIRST_S + 1800 * np.arange(48 * DAYS)
CLOCK = [dt.datetime.fromtimestamp(time_s, SYDNEY) for time_s in TIMES_S.tolist()]
#: A Thursday.
EVENT = EventWindow(at("08-29T17:00"), at("08-29T19:00"))


def between(start_s, end_s):
    return np.flatnonzero(np.clip(TIMES_S, start_s, end_s - 1) == TIMES_S)


def meter(kwh, events=(EVENT,), filled=None, station=None, site="home"):
    measured, whole = (
        SiteSeries(SiteSettings(site), FIRST_S, 1800, {"grid": values})
        for values in (kwh, kwh if filled is None else filled)
    )
    return Meter(measured, whole, events, station)


def flat(kwh=1.0):
    return np.full(len(TIMES_S), kwh)


def baseline_kwh(one, method, window=EVENT):
    return [step.baseline_kwh for step in settle([one], window, method=method).steps]


def test_ten_of_ten_is_the_mean_of_the_ten_latest_workdays_with_no_event():
    kwh = flat()
    for date in range(1, 29):
        kwh[between(at(f"08-{date:02}T17:00"), at(f"08-{date:02}T19:00"))] = date
    earlier = EventWindow(at("08-27T08:00"), at("08-27T09:00"))
    expected = np.mean([28, 26, 23, 22, 21, 20, 19, 16, 15, 14])
    assert baseline_kwh(meter(kwh, [earlier, EVENT]), "10-of-10") == pytest.approx([expected] * 4)


@pytest.mark.parametrize(
    ("usual", "afternoon", "expected"),
    [(1, 1.1, 1.1), (1, 3, 1.2), (1, 0, 0.8), (-1, -1.1, -1.1), (-1, 2, -0.8), (-1, -5, -1.2), (0, 4, 0)],
)
def test_the_same_day_adjustment_is_capped_and_points_the_right_way_below_zero(usual, afternoon, expected):
    kwh = flat(float(usual))
    kwh[between(at("08-29T13:00"), at("08-29T16:00"))] = afternoon
    assert baseline_kwh(meter(kwh), "10-of-10") == pytest.approx([expected] * 4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("usual", [-2.0, 0.0, 2.0])
def test_delivery_rebound_and_payment_at_any_sign_of_load(method, usual):
    kwh = flat(usual)
    kwh[between(*EVENT[:2])] -= 0.5
    kwh[between(EVENT.end_s, EVENT.end_s + 3600)] += 0.25
    total = settle([meter(kwh)], EVENT, True, 3.0, method).total
    assert (total.baseline_kwh, total.delivered_kwh, total.rebound_kwh) == pytest.approx((4 * usual, 2, 0.5))
    assert (total.payment, total.uncertainty_kwh) == (6.0, 0.0)
    assert settle([meter(kwh)], EVENT, False, 3.0, method).total.payment == 0


@pytest.mark.parametrize("method", METHODS)
def test_nothing_after_the_notice_or_on_an_earlier_event_day_moves_the_baseline(method):
    kwh = np.random.default_rng(0).gamma(2, 0.3, len(TIMES_S))
    temp_c = 15 + 8 * np.sin(TIMES_S / 1e5)
    station = Stations.holding([Weather("here", tuple(TIMES_S.tolist()), tuple(temp_c))]).by_name["here"]
    event = EVENT._replace(notified_s=at("08-29T12:00"))
    events = [
        EventWindow(at("07-31T17:00"), at("07-31T19:00")),
        EventWindow(at("08-28T17:00"), at("08-28T19:00")),
        event,
    ]
    tampered = kwh.copy()
    for span in ((at("07-31T00:00"), at("08-01T00:00")), (at("08-28T00:00"), at("08-29T00:00"))):
        tampered[between(*span)] += 5
    tampered[between(event.notified_s, 2**40)] += 5
    honest, other = (
        baseline_kwh(meter(each, events, station=station), method, event) for each in (kwh, tampered)
    )
    assert other == pytest.approx(honest)


@pytest.mark.parametrize("method", METHODS)
def test_the_clock_on_the_wall_is_followed_across_a_clock_change_and_midnight(method):
    kwh = np.array([1.0 + (moment.hour == 23) for moment in CLOCK])
    event = EventWindow(at("10-08T22:45"), at("10-09T00:30"))
    settlement = settle([meter(kwh, [event])], event, method=method)
    assert [(step.duration_s, step.baseline_kwh) for step in settlement.steps] == [
        (900, 0.5),
        (1800, 2.0),
        (1800, 2.0),
        (1800, 1.0),
    ]


def test_temperatures_lift_the_baseline_on_a_cold_evening():
    generator = np.random.default_rng(1)
    temp_c = np.repeat(generator.uniform(6, 20, DAYS + 1), 48)[: len(TIMES_S)]
    temp_c[between(at("08-29T00:00"), at("08-30T00:00"))] = 5
    kwh = 0.3 + 0.1 * np.maximum(16 - temp_c, 0) * [moment.hour >= 17 for moment in CLOCK]
    station = Stations.holding([Weather("here", tuple(TIMES_S.tolist()), tuple(temp_c))]).by_name["here"]
    with_weather, without = (settle([meter(kwh, station=known)], EVENT) for known in (station, None))
    assert (with_weather.used_weather, without.used_weather) == (True, False)
    assert abs(with_weather.total.delivered_kwh) < 0.2 * abs(without.total.delivered_kwh)


def test_imputed_and_missing_time_are_counted_apart_and_never_learned_from():
    kwh, filled = flat(), flat()
    steps = between(*EVENT[:2])
    kwh[steps] = 0.25, 0.25, np.nan, np.nan
    filled[steps] = 0.25, 0.25, 0.5, np.nan
    kwh[steps - 48], filled[steps - 48] = np.nan, 9.0
    newcomer = np.where(np.arange(len(kwh)) < steps[0] - 9, np.nan, 1.0)
    settlement = settle([meter(kwh, filled=filled), meter(newcomer, site="new")], EVENT)
    own = settlement.sites["home"]
    assert (own.delivered_kwh, own.imputed_fraction, own.missing_fraction) == (2.0, 0.25, 0.25)
    assert settlement.sites["new"].missing_fraction == 1
    assert [step.sites for step in settlement.steps] == [1, 1, 1, 0]
    assert (settlement.steps[-1].baseline_kwh, settlement.steps[-1].actual_kwh) == (1.0, None)


@pytest.mark.parametrize("method", METHODS)
def test_months_of_daily_events_still_leave_a_baseline(method):
    series = SiteSeries(SiteSettings("home", zone="UTC"), FIRST_S, 3600, {"grid": np.ones(24 * 300)})
    events = [EventWindow(FIRST_S + day * 86_400, FIRST_S + day * 86_400 + 3600) for day in range(30, 290)]
    assert baseline_kwh(Meter(series, series, events), method, events[-1]) == [1.0]


def test_an_event_with_no_sites_settles_to_nothing():
    total = settle([], EVENT, price_per_kwh=1.0).total
    assert (total.delivered_kwh, total.uncertainty_kwh, total.payment) == (0, None, 0)


@given(st.lists(st.floats(-50, 50), max_size=20), st.floats(0, 20))
def test_payments_add_up_to_the_net_delivery_and_none_is_negative(delivered_kwh, price):
    delivered_kwh = np.array(delivered_kwh)
    payments = share_payment(delivered_kwh, price)
    assert payments.sum() == pytest.approx(max(delivered_kwh.sum(), 0) * price, abs=0.0051)
    assert (payments >= 0).all() and not payments[delivered_kwh <= 0].any()


def test_on_measured_homes_the_default_beats_ten_of_ten_and_its_band_holds(shared):
    series, station = baselines.load("sydney_homes", "sydney_weather", "Australia/Sydney")
    default, plain = (
        baselines.score(baselines.settle_placebo_events(series, station, method, 1)) for method in METHODS
    )
    assert default.step_rmse < min(plain.step_rmse, 0.27)
    assert default.covered >= 0.85 and 0.85 <= default.sites_covered <= 0.96
