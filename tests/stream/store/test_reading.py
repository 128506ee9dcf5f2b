import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.outputs import (
    AWKWARD_SITE,
    FIRST_S,
    MIDNIGHT_S,
    NOW_S,
    fleet_outputs,
    group_forecast,
    interval,
)
from wattshed_common.messages.dispatch import Flexibility
from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import GroupStatus
from wattshed_models.tariffs import PriceBook
from wattshed_stream.store.queries.alerts import AlertSearch
from wattshed_stream.store.queries.intervals import StoredValue
from wattshed_stream.store.queries.resampling import channel_values, channels_between
from wattshed_stream.store.queries.sites import SiteSearch


@pytest.fixture
def fleet(store):
    store.write(fleet_outputs(), 1)
    return store


def test_sites_are_searched_sorted_and_paged(fleet):
    def found(limit=None, offset=0, **search):
        page = fleet.sites.search(SiteSearch(**search), NOW_S, limit, offset)
        return [row.site for row in page.items], page.total

    assert found() == ([AWKWARD_SITE, "home", "shed"], 3)
    assert found(1, 1) == (["home"], 3)
    assert found(5, 9) == ([], 3)
    assert found(text=" ACACIA") == (["home"], 1)
    assert found(text="É") == found(text="%") == found(status="silent") == ([AWKWARD_SITE], 1)
    assert found(text="h_me") == ([], 0)
    assert found(status="controlled") == (["home"], 1)
    assert found(status="alerting", group="north") == (["shed"], 1)
    assert found(sort="grid_kw", descending=True)[0] == ["shed", "home", AWKWARD_SITE]
    assert found(sort="open_alerts", descending=True)[0] == ["shed", AWKWARD_SITE, "home"]
    assert (
        found(sort="car_probability")[0][0] == found(sort="car_probability", descending=True)[0][0] == "home"
    )
    assert found(sort="name", descending=True)[0] == ["shed", "home", AWKWARD_SITE]


def test_numbers_in_names_sort_by_value(store):
    store.write(
        [SiteSettings("a", "Unit 10"), SiteSettings("b", "unit 9"), interval("unit 2", NOW_S, 1.0)], 1
    )
    assert [row.site for row in store.sites.search(SiteSearch(sort="name"), NOW_S).items] == [
        "unit 2",
        "b",
        "a",
    ]


def test_messages_come_back_by_site_and_by_group(fleet):
    offers = [one for one in fleet_outputs() if isinstance(one, Flexibility)]
    assert fleet.messages.latest_of_sites(Flexibility, group="north") == offers
    assert fleet.messages.latest_of_sites(Flexibility, group="south") == []
    assert [one.site for one in fleet.messages.latest_of_sites(SiteSettings, feeder="F1")] == ["home", "shed"]
    profiles = fleet.messages.profiles(fleet.sites.ids(), fleet.messages.profile_months(), "weekday", "gross")
    assert profiles == [one for one in fleet_outputs() if isinstance(one, Profile)]
    assert fleet.feeds.weather() == [one for one in fleet_outputs() if isinstance(one, Weather)]


def test_open_alerts_come_worst_first_until_acknowledged(fleet):
    def sites(**search):
        return [one.site for one in fleet.alerts.search(AlertSearch(**search)).items]

    assert sites() == ["shed", AWKWARD_SITE]
    fleet.alerts.acknowledge(fleet.alerts.search(AlertSearch()).items[0].id, "ana", NOW_S)
    assert sites() == [AWKWARD_SITE, "shed"]
    assert sites(state="unacknowledged") == sites(severity="warning") == [AWKWARD_SITE]
    assert sites(state="cleared") == sites(group="north") == ["shed"]
    assert [(one.severity, one.open, one.unacknowledged) for one in fleet.alerts.counts()] == [
        ("critical", 1, 0),
        ("warning", 1, 1),
    ]


def test_a_series_leaves_out_imputed_values_unless_asked(fleet):
    measured, filled = fleet.series("home"), fleet.series("home", worst="imputed", step_s=3600)
    assert (measured.start_s, measured.step_s, measured.settings.name) == (FIRST_S, 1800, "Acacia Street")
    assert np.flatnonzero(np.isnan(measured.kwh["grid"])).tolist() == [88, 89, 90, 91]
    assert filled.load_kwh.tolist() == [1.5] * 60
    assert fleet.series("nobody") is None


def test_partitions_add_up(fleet):
    first = fleet.fleet.loads(MIDNIGHT_S, NOW_S)[0]
    assert (first.site_seconds, first.grid_kwh, first.solar_kwh) == (3600, 1.0, 0.5)
    assert fleet.fleet.loads(MIDNIGHT_S, NOW_S, feeder="F2") == []
    fleet.write([GroupStatus(0, "south", "", NOW_S + 10, sites=2)], 2)
    assert sorted((one.partition, one.group) for one in fleet.fleet.statuses()) == [
        (0, "south"),
        (1, "north"),
    ]


def test_a_past_hour_keeps_its_forecast_and_a_moved_site_is_not_counted_twice(store):
    store.write([group_forecast(0, "north", "", MIDNIGHT_S + 5, 1.0)], 1)
    store.write([group_forecast(0, "east", "", MIDNIGHT_S + 900, 10.0)], 2)
    store.write(
        [
            group_forecast(0, group, "", MIDNIGHT_S + 3605, kwh)
            for group, kwh in (("south", 2.0), ("east", 20.0))
        ],
        3,
    )
    assert [row.grid_kwh for row in store.fleet.forecasts(MIDNIGHT_S, MIDNIGHT_S + 3 * 3600)] == [
        11.0,
        11.0,
        22.0,
    ]


def test_later_prices_replace_the_spans_they_cover(store):
    hour = Prices("NSW1", (NOW_S, NOW_S + 1800), (1800, 1800), (0.2, 0.3))
    store.write([Prices("NSW1", (NOW_S + 300,), (300,), (9.0,)), hour], 1)
    store.write([Prices("NSW1", (NOW_S + 1800,), (900,), (0.5,), (0.1,))], 2)
    buying, selling = PriceBook.holding(store.feeds.prices()).mean_prices("NSW1", NOW_S + 1800 * np.arange(3))
    assert (buying.tolist(), selling.tolist()) == (pytest.approx([0.2, 0.4]), pytest.approx([0.2, 0.2]))


def test_a_forecast_is_stored_beside_the_final_price_and_its_controlled_load_price(store):
    final = Prices("amber", (NOW_S,), (1800,), (0.3,), (None,), controlled_per_kwh=(0.1,))
    forecast = Prices("amber", (NOW_S,), (1800,), (19.0,), (18.0,), is_forecast=True)
    store.write([final], 1)
    store.write([forecast], 2)
    assert store.feeds.prices() == [final, forecast]


def test_chunks_hold_every_value_once(store):
    store.write(
        [interval("a", FIRST_S + day * 86_400, float(day), duration_s=86_400) for day in range(100)], 1
    )
    assert [value.kwh for chunk in store.intervals.chunks("a") for value in chunk] == list(range(100))


@given(
    st.lists(
        st.tuples(st.sampled_from([60, 300, 1800]), st.none() | st.floats(-5, 5)), min_size=1, max_size=30
    ),
    st.sampled_from([60, 900, 3600]),
)
def test_resampling_equals_summing_minute_by_minute(pieces, step_s):
    values, minutes = [], []
    for duration_s, kwh in pieces:
        values.append(
            StoredValue(
                "c", "grid", 60 * len(minutes), duration_s, kwh, "missing" if kwh is None else "actual"
            )
        )
        minutes += [np.nan if kwh is None else kwh * 60 / duration_s] * (duration_s // 60)
    minutes += [np.nan] * (-len(minutes) % (step_s // 60))
    (channel,) = channels_between(channel_values(values), np.arange(0, 60 * len(minutes) + 1, step_s))
    np.testing.assert_allclose(channel.kwh, np.reshape(minutes, (-1, step_s // 60)).sum(axis=1), atol=1e-9)
    assert (np.isnan(channel.kwh) == (channel.quality == 0)).all()
