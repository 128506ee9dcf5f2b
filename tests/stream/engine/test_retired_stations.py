"""A weather station that stops for good, while another goes on."""

from tests.support.homes import MONDAY_S, STRICT, last_by_id
from wattshed_common.messages.feeds import Tick, Weather
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import Alert
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.stations import Stations
from wattshed_stream.engine import Engine

#: Each station's latitude, longitude and steady temperature.
STATIONS = {"near": (-33.9, 151.2, 10.0), "far": (-33.6, 150.8, 20.0), "perth": (-31.9, 116.0, 30.0)}
HOME = SiteSettings("home", latitude=-33.9, longitude=151.2)


def day_of_weather(name, day):
    latitude, longitude, temp_c = STATIONS[name]
    times_s = tuple(range(MONDAY_S + day * DAY_S, MONDAY_S + (day + 1) * DAY_S, HOUR_S))
    return Weather(name, times_s, (temp_c,) * 24, latitude=latitude, longitude=longitude)


def days(first, end, *names):
    return [
        message
        for day in range(first, end)
        for message in (Tick(MONDAY_S + (day + 1) * DAY_S), *(day_of_weather(name, day) for name in names))
    ] + [Tick(MONDAY_S + end * DAY_S + 60)]


def open_subjects(outputs):
    return [alert.subject for alert in last_by_id(Alert, outputs).values() if alert.cleared_s is None]


def test_its_alert_clears_and_its_sites_move_until_it_reports_again():
    engine = Engine(options=STRICT)
    outputs = engine.process([HOME, *days(0, 2, "near", "far"), *days(2, 4, "far")])
    assert "near" in open_subjects(outputs)

    def temp_c(day):
        return engine._sites["home"].context.hourly_temp_c(MONDAY_S + day * DAY_S, 1, MONDAY_S + 99 * DAY_S)[
            0
        ]

    outputs += engine.process(days(4, 8, "far"))
    assert "near" not in open_subjects(outputs)
    assert (temp_c(1), temp_c(7)) == (10, 20)
    engine = Engine.restore(engine.snapshot(), STRICT)
    engine.process(days(8, 9, "far"))
    assert (temp_c(1), temp_c(8)) == (10, 20)
    engine.process(days(9, 10, "near", "far"))
    assert temp_c(9) == 10


def test_the_only_station_stays_stale_because_the_feed_has_failed():
    assert open_subjects(Engine().process([*days(0, 2, "near"), *days(2, 30)])) == ["near"]


def test_a_site_that_names_the_station_moves_too_but_not_across_the_country():
    named = SiteSettings("home", weather_station="near")
    for live, expected in (("far", "far"), ("perth", "near")):
        stations = Stations.holding([day_of_weather("near", 0), day_of_weather(live, 10)])
        assert stations.name_for(named) == expected
