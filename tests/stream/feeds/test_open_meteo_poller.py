from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.open_meteo import open_meteo_stand_in, temp_c_at
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.stations import Stations
from wattshed_stream.feeds.open_meteo_poller import OpenMeteoPoller
from wattshed_stream.log.records import LogUnavailableError

#: The day before Sydney's clocks go forward.
NOW_S = 1_728_090_000


@pytest.fixture
def feed():
    feed = SimpleNamespace(now_s=NOW_S, sent=[], places=[(-33.87, 151.21), (-33.91, 151.18)])
    with open_meteo_stand_in(lambda: feed.now_s) as feed.server:
        poller = OpenMeteoPoller(lambda: feed.places, feed.sent.extend, lambda: feed.now_s, feed.server.url)

        def poll_after(seconds):
            feed.now_s += seconds
            poller.poll()
            return len(feed.server.queries)

        feed.poll_after = poll_after
        yield feed


def test_it_asks_in_utc_and_brings_the_past_and_the_forecast(feed):
    assert feed.poll_after(600) == 1
    query = feed.server.queries[0]
    assert (query["timezone"], query["latitude"], query["past_days"]) == ("UTC", "-33.9", "92")
    observed, forecast = feed.sent
    assert not observed.is_forecast and observed.times_s[-1] == NOW_S and forecast.is_forecast
    station = Stations.holding(feed.sent).station_for(SiteSettings("a", latitude=-33.8, longitude=151.0))
    expected_c = [(temp_c_at(t) + temp_c_at(t + 3600)) / 2 for t in range(NOW_S, NOW_S + 48 * 3600, 3600)]
    np.testing.assert_allclose(station.hourly_temp_c(NOW_S, 48, feed.now_s), expected_c)


def test_it_does_not_keep_fetching_while_the_log_is_away(feed):
    def refuse(_):
        raise LogUnavailableError

    poller = OpenMeteoPoller(lambda: feed.places, refuse, lambda: feed.now_s, feed.server.url)
    for _ in range(24):
        with suppress(LogUnavailableError):
            poller.poll()
        feed.now_s += 5
    assert len(feed.server.queries) == 2


def test_it_polls_hourly_fills_an_outage_and_follows_new_sites(feed):
    assert [feed.poll_after(seconds) for seconds in (0, 3599, 1, 5 * 86_400)] == [1, 1, 2, 3]
    assert [query["past_days"] for query in feed.server.queries] == ["92", "1", "6"]
    feed.places.append((-37.81, 144.96))
    assert feed.poll_after(1) == 4
    assert feed.sent[-1].station == "open-meteo:-37.80,145.00"


@pytest.mark.parametrize(
    "fault",
    [(500, {}, ""), (200, {}, "<html>"), (200, {}, "[]"), (400, {}, '{"error": true, "reason": "no"}')],
)
def test_a_failure_is_logged_and_retried_with_backoff(feed, fault, caplog):
    feed.server.faults += [fault] * 2
    assert [feed.poll_after(seconds) for seconds in (0, 59, 1, 119)] == [1, 1, 2, 2]
    assert not feed.sent and "no weather from Open-Meteo" in caplog.text
    assert feed.poll_after(1) == 3 and feed.sent


def test_retry_after_pauses_every_place(feed):
    feed.places.append((-37.81, 144.96))
    feed.server.faults.append((429, {"Retry-After": "900"}, ""))
    assert [feed.poll_after(seconds) for seconds in (0, 899, 1)] == [1, 1, 3]
