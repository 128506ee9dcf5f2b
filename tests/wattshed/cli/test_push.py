"""Tests of sending files, and Open-Meteo's weather, to a running service."""

import os
import threading

import pytest

from tests.support.meter_files import load_from, nem12
from tests.support.open_meteo import open_meteo_stand_in
from tests.support.outputs import NOW_S
from tests.support.waiting import wait_for
from tests.support.web import api_client
from tests.wattshed.io.meters.test_eiep import ICP, eiep13a, load, records
from wattshed.cli.live.live_weather import poll_open_meteo
from wattshed.cli.live.pushing import Pusher
from wattshed_common.errors import WattshedError
from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.settings.edits import FeederEdit, SettingsEdit
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.runtime.thread_group import ThreadGroup
from wattshed_stream.api.limits import Limits
from wattshed_stream.api.server import Backend
from wattshed_stream.store import Store

TOKEN = "a-long-enough-secret"


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "store.sqlite") as store:
        yield store


def test_push_sends_settings_and_feeds_before_readings(cli, store, tmp_path):
    kwh = load_from("2020-01-15", days=1)
    files = {
        "sites.toml": '[feeders.f]\n[sites."12/a b"]\ntariff = "tou"',
        "weather.csv": "time,temp_c\n2020-01-15T00:00Z,20",
        "prices.csv": "start,minutes,import_per_kwh\n2020-01-15T00:00Z,30,0.2",
        "meter.csv": nem12(kwh),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with api_client(store, token=TOKEN) as api:
        arguments = ["push", "meter.csv", "--sites", "sites.toml", "--weather", "weather.csv"]
        arguments += ["--prices", "prices.csv", "--url", api.root]
        refused = cli(*arguments, cwd=tmp_path, env=os.environ | {"WATTSHED_TOKEN": "wrong"}, fails=True)
        assert "401" in refused.stderr and not api.service.logged
        cli(*arguments, cwd=tmp_path, env=os.environ | {"WATTSHED_TOKEN": TOKEN})
    logged = api.service.logged
    assert [type(message) for message in logged] == [
        FeederEdit,
        SettingsEdit,
        Weather,
        Prices,
        *[Reading] * 48,
    ]
    assert (logged[1].site, logged[1].request.history.first.tariff.name) == ("12/a b", "tou")
    assert {reading.start_s: reading.kwh[0] for reading in logged[4:]} == kwh


def test_a_files_own_zone_is_sent_for_a_listed_site_and_named_for_any_other(cli, store, tmp_path):
    other = "0007654321AB123"
    kwh = load("2024-01-14")
    (tmp_path / "meter.csv").write_text(eiep13a(records(kwh), records(kwh, icp=other)))
    (tmp_path / "sites.toml").write_text(f'[sites.{ICP}]\ntariff = "tou"')
    with api_client(store, token=TOKEN) as api:
        arguments = ["push", "meter.csv", "--sites", "sites.toml", "--url", api.root]
        result = cli(*arguments, cwd=tmp_path, env=os.environ | {"WATTSHED_TOKEN": TOKEN})
    sent = [each.request.history.first for each in api.service.logged if isinstance(each, SettingsEdit)]
    assert [(settings.site, settings.zone) for settings in sent] == [(ICP, "Pacific/Auckland")]
    assert f"Pacific/Auckland as the zone of {other}, but" in result.stderr


def test_a_busy_service_is_waited_for_and_a_refusal_gives_its_reason(store):
    with api_client(store, token=TOKEN, limits=Limits(requests_per_s=2, request_burst=1)) as api:
        pusher = Pusher(api.root, TOKEN)
        pusher.send_settings(SiteSettings("a"))
        with pytest.raises(WattshedError, match="temp_c 99"):
            pusher.send_weather(Weather("w", (NOW_S,), (99.0,)))
    assert [edit.request.settings for edit in api.service.logged] == [SiteSettings("a")]


def test_open_meteo_is_polled_for_the_stored_sites(store, monkeypatch):
    store.write([SiteSettings("a", latitude=-31.94, longitude=115.86)], 1)
    logged = []
    with open_meteo_stand_in(lambda: NOW_S) as server, ThreadGroup(threading.Event()) as threads:
        monkeypatch.setenv("WATTSHED_OPEN_METEO_URL", server.url)
        poll_open_meteo(threads, Backend(store, logged.extend, lambda: NOW_S, None), ["sites"])
        wait_for(lambda: logged, "the weather")
    assert [(weather.station, weather.is_forecast) for weather in logged] == [
        ("open-meteo:-31.90,115.90", False),
        ("open-meteo:-31.90,115.90", True),
    ]
