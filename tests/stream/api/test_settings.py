"""Settings are changed through the API, in front of a real engine, and bills are worked out by hand."""

import threading

import pytest

from tests.support.outputs import interval
from tests.support.settings_service import SettingsService, local_s
from tests.support.web import api_client
from wattshed_common.messages.sites import SiteSettings
from wattshed_stream.api.routes import settings as settings_routes
from wattshed_stream.store import Store

CHEAP = {"name": "cheap", "usage": [{"per_kwh": 0.2}], "daily": [{"per_day": 1}]}
DEAR = {"name": "dear", "usage": [{"per_kwh": 0.5}], "daily": [{"per_day": 2}]}
#: A dollar in the first two hours of the day, and nothing at other times.
EARLY = {"name": "early", "usage": [{"per_kwh": 1, "when": [{"times": ["00:00-02:00"]}]}, {"per_kwh": 0}]}
NOW_S = local_s("2024-07-10T14:00")


@pytest.fixture
def api(tmp_path):
    """The site used 1 kWh in each hour from May 2024 until now."""
    with Store(tmp_path / "store.sqlite3") as store:
        service = SettingsService(store, NOW_S)
        starts_s = range(local_s("2024-05-01"), NOW_S, 3600)
        store.write([interval("home", start_s, 1.0, duration_s=3600) for start_s in starts_s], 1)
        with api_client(store, submit=service.submit) as client:
            client.service.now_s = NOW_S
            client.running = service
            yield client


def send(api, method, path="sites/home", **body):
    response = api.request(method, path, json={name.rstrip("_"): value for name, value in body.items()})
    assert response.status_code == 202, response.text


def bill(api, month):
    return api.get("sites/home/bill", params={"month": month}).json()


def totals(api):
    return [bill(api, month)["total"] for month in ("2024-05", "2024-06")]


def test_last_months_bill_stays_when_the_tariff_or_the_zone_changes_today(api):
    assert bill(api, "2024-06")["tariff"] is None
    send(api, "PUT", tariff=CHEAP)
    before = bill(api, "2024-06")
    assert before["total"] == pytest.approx(30 * (24 * 0.2 + 1))
    send(api, "PUT", tariff=DEAR | {"billing": {"months": 3}}, zone="Australia/Perth")
    assert bill(api, "2024-06") == before


def test_a_bill_across_a_change_is_right_on_both_sides_until_the_change_is_cancelled(api):
    send(api, "PUT", tariff=CHEAP)
    send(api, "PATCH", tariff=DEAR, from_="2024-06-11")
    assert totals(api) == pytest.approx([31 * 5.8, 10 * 5.8 + 20 * 14])
    assert bill(api, "2024-06")["tariff"] == "cheap, then dear"

    first, change = api.get("sites/home/settings").json()["items"]
    assert (first["from_s"], first["until_s"]) == (None, local_s("2024-06-11"))
    assert (change["changed"], change["settings"]["tariff"]["name"]) == (["tariff"], "dear")
    assert api.delete(f"sites/home/settings/{change['from_s']}").status_code == 202
    assert totals(api) == pytest.approx([31 * 5.8, 30 * 5.8])
    cancelled = api.get("settings-log").json()["items"][0]
    (field,) = cancelled["fields"]
    assert (cancelled["action"], field["before"]["name"], field["after"]["name"]) == (
        "cancel",
        "dear",
        "cheap",
    )


def test_a_tariff_that_is_set_during_a_day_is_billed_from_the_next(api):
    send(api, "PUT", tariff=CHEAP)
    send(api, "PATCH", tariff=DEAR, from_="2024-06-10T14:00")
    assert bill(api, "2024-06")["total"] == pytest.approx(10 * 5.8 + 20 * 14)


def test_days_with_no_tariff_leave_the_bill_without_a_total(api):
    send(api, "PATCH", tariff=CHEAP, from_="2024-06-11")
    assert bill(api, "2024-05")["tariff"] is None
    june = bill(api, "2024-06")
    assert june["total"] is None and "not priced: the site has no tariff" in june["notes"]


def test_a_new_billing_cycle_closes_the_bill_before_it(api):
    send(api, "PUT", tariff=CHEAP)
    send(api, "PATCH", tariff=DEAR | {"billing": {"starts": ["2024-05-21"]}}, from_="2024-05-21")
    bills = [api.get("sites/home/bill", params={"day": day}).json() for day in ("2024-05-20", "2024-05-21")]
    assert [each["total"] for each in bills] == pytest.approx([20 * 5.8, 31 * 14])


@pytest.mark.parametrize(
    ("zone", "start", "hours", "early_hours"),
    [
        # Perth is two hours behind, so the clock shows the first two hours of 11 June twice.
        ("Australia/Perth", "2024-06-11", [744, 722], [62, 62]),
        # Auckland is two hours ahead, so 10 June ends at 22:00.
        ("Pacific/Auckland", "2024-06-11", [744, 718], [62, 60]),
        ("Australia/Adelaide", "2024-06-11", [744, 720.5], [62, 60.5]),
        # The clock goes back from June into May, which stays closed.
        ("Australia/Perth", "2024-06-01T01:00+10:00", [744, 722], [62, 61]),
    ],
)
def test_a_change_of_zone_neither_drops_nor_doubles_an_hour(api, zone, start, hours, early_hours):
    send(api, "PUT", tariff=EARLY)
    send(api, "PATCH", zone=zone, from_=start)
    bills = [bill(api, month) for month in ("2024-05", "2024-06", "2024-07")]
    assert [each["import_kwh"] for each in bills[:2]] == hours
    assert [each["total"] for each in bills[:2]] == pytest.approx(early_hours)
    assert [each["days"] for each in bills[:2]] == [31, 30]
    assert sum(each["import_kwh"] for each in bills) == (NOW_S - local_s("2024-05-01")) / 3600


def test_the_settings_in_force_can_be_put_back_without_changing_anything(api):
    send(api, "PUT", tariff=CHEAP, from_="2024-01-01")
    send(api, "PATCH", tariff=DEAR, group="b", from_="2024-06-11")
    send(api, "PATCH", control=True, from_="2024-08-01")
    before = api.get("sites/home/settings").json(), api.get("settings-log").json()
    settings = api.get("sites/home").json()["settings"]
    assert (settings["group"], settings["control"], settings["from_s"]) == ("b", False, None)
    send(api, "PUT", **settings)
    assert (api.get("sites/home/settings").json(), api.get("settings-log").json()) == before


def test_a_future_change_comes_into_force_at_a_silent_site_even_after_a_restart(api):
    send(api, "PUT", control=True)
    send(api, "PATCH", control=False, group="b", from_="2024-07-11")
    api.running.restart()
    for time, expected in [("2024-07-10T23:59", (True, "default")), ("2024-07-11", (False, "b"))]:
        api.running.move_to(local_s(time))
        site = api.get("sites/home").json()
        assert (site["control"], site["group"]) == expected


def test_patches_build_on_what_the_store_has_not_yet_seen(api):
    api.running.held = []
    send(api, "PUT", group="b", battery={"capacity_kwh": 10, "power_kw": 5})
    send(api, "PATCH", feeder="f")
    threading.Timer(0.2, api.running.catch_up).start()
    send(api, "PATCH", battery={"power_kw": 3})
    settings = api.running.store.sites.settings("home")
    assert (settings.group, settings.feeder, settings.battery.power_kw) == ("b", "f", 3)


def test_the_log_has_each_field_with_who_changed_it_and_when(api):
    send(api, "PUT", battery={"capacity_kwh": 10, "power_kw": 5})
    api.service.now_s += 5
    send(api, "PATCH", battery={"power_kw": 3}, channels={"C4": {"sign": -1}}, from_="2024-06-11")
    api.service.now_s += 5
    send(api, "PUT", "feeders/north", import_limit_kw=200)
    send(api, "PUT", "feeders/north", import_limit_kw=200)

    def log(**filters):
        return [
            (entry["at_s"] - NOW_S, entry["actor"], *field.values())
            for entry in api.get("settings-log", params=filters).json()["items"]
            for field in entry["fields"]
        ]

    actor, june_s = api.get("actions").json()["items"][0]["actor"], local_s("2024-06-11")
    assert actor and log() == [
        (10, actor, "import_limit_kw", NOW_S + 10, None, 200),
        (5, actor, "battery.power_kw", june_s, 5, 3),
        (5, actor, "channels.C4.sign", june_s, 1, -1),
        (0, actor, "battery", None, None, {"capacity_kwh": 10, "power_kw": 5}),
    ]
    assert log(feeder="north") == log(limit=1) == log(start=NOW_S + 6) == log()[:1]
    assert log(site="home") == log(offset=1) == log()[1:]
    api.delete("sites/home")
    assert log(site="home") == []


def test_a_mistake_is_named_and_nothing_is_submitted(api, monkeypatch):
    monkeypatch.setattr(settings_routes, "_STORE_WAIT_S", 0)
    for method, body, words in [
        ("PATCH", {}, "names no setting"),
        ("PATCH", {"contrl": None}, "unknown field 'contrl'"),
        ("PATCH", {"tariff": "cheep"}, "unknown tariff"),
        ("PATCH", {"battery": {"power_kw": 3}}, "capacity_kwh"),
        ("PATCH", {"latitude": -33}, "both latitude and longitude"),
        ("PATCH", {"channels": {"C4": 5}, "from": "2024-07-01"}, "$.channels"),
        ("PATCH", {"site": "other", "group": "b"}, "the path names"),
        ("PATCH", {"group": "b", "from": "1/7/2024"}, "from: expected a date"),
        ("PUT", {"from": 20240701}, "from: expected a date"),
        ("PUT", {"from_s": NOW_S * 1000}, "from_s: expected a date"),
        ("PUT", {"from": "2024-07-01", "from_s": NOW_S}, "not both"),
    ]:
        response = api.request(method, "sites/home", json=body)
        assert response.status_code == 422 and words in response.json()["detail"], body
    assert api.delete("sites/home/settings/5").status_code == 422
    assert api.running.submitted == []


def test_settings_that_release_0_1_0_stored_are_a_history_of_one(api):
    store, settings = api.running.store, SiteSettings("home", tariff="flat")
    assert store.sites.settings_history("home").is_unset and store.sites.settings_histories() == {}
    store.write([settings], 1)
    history = store.sites.settings_history("home")
    assert history.spans(0, NOW_S) == [(0, NOW_S, settings)] and not history.is_unset
    assert store.sites.settings_histories() == {"home": history}
