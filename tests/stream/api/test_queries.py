import json
import re
from urllib.parse import quote

import pytest
from msgspec.structs import replace

from tests.support.outputs import AWKWARD_SITE, FIRST_S, MIDNIGHT_S, NOW_S, fleet_outputs, interval, profile
from tests.support.postgres import postgres, postgres_url  # noqa: F401
from tests.support.web import api_client
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.sites import FeederSettings, SiteSettings
from wattshed_common.messages.status import GroupStatus
from wattshed_stream.store import Store


def readable_paths(api):
    paths = api.get("openapi.json").json()["paths"]
    return [
        path.removeprefix("/api/v1/").replace("{site}", "home")
        for path, methods in paths.items()
        if "get" in methods and "{" not in path.replace("{site}", "")
    ]


def test_both_databases_give_the_same_answers(api, postgres_url):  # noqa: F811
    with Store(postgres_url) as other, api_client(other) as on_postgres:
        assert {on_postgres.get(path).status_code for path in readable_paths(api)} == {200, 404}
        other.write(fleet_outputs(), 1)
        for path in readable_paths(api):
            ours, theirs = api.get(path), on_postgres.get(path)
            assert ours.status_code == 200, path
            assert ours.content == theirs.content or path.endswith(".zip"), path


def test_the_openapi_document_describes_bodies_and_answers(api):
    document = api.get("openapi.json").json()
    schemas = document["components"]["schemas"]
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(document))) <= set(schemas)
    assert set(schemas["SiteRow"]["properties"]) == set(api.get("sites").json()["items"][0])
    put_site = document["paths"]["/api/v1/sites/{site}"]["put"]
    assert put_site["requestBody"]["content"]["application/json"]["schema"]["$ref"].endswith("SiteSettings")
    assert put_site["security"]


def test_paging_visits_each_item_once(api):
    starts_s, offset = [], 0
    while offset is not None:
        page = api.get(
            "sites/home/intervals", params={"start": FIRST_S, "limit": 100, "offset": offset}
        ).json()
        starts_s += [item["start_s"] for item in page["items"] if item["channel"] == "grid"]
        offset = page["next_offset"]
    assert (starts_s, page["total"]) == (list(range(FIRST_S, NOW_S, 1800)), 240)


def test_any_text_can_be_a_site_id(api, store):
    sites = [AWKWARD_SITE, "home/bill", "home%2Fbill", "-", "a+b c", "漢字", "/"]
    store.write([interval(site, NOW_S, 1.0) for site in [*sites, ".."]], 2)
    for site in sites:
        assert api.get(f"sites/{quote(site, safe='')}").json()["site"] == site
    assert api.get("sites/-/bill", params={"id": ".."}).status_code == 200
    assert api.get("sites/nobody").json() == {"detail": "there is no site 'nobody'"}


def test_bad_parameters_are_named(api):
    for query, words in [
        ("sites?limit=0", "limit:"),
        ("sites?sort=colour", "sort:"),
        ("fleet/profile?month=13", "month:"),
        ("fleet/load?start=2024-07-01", "start: expected Unix seconds, or ISO 8601 with an offset"),
        (f"fleet/load?end={NOW_S}000", "milliseconds"),
        ("fleet/load?start=9&end=8", "end: must be after start"),
        ("sites/home/power?start=0", "at most 100 days"),
        ("sites/home/bill?month=2024-13", "month:"),
        ("sites/home/bill?tariff=cheap", "unknown tariff"),
    ]:
        response = api.get(query)
        assert (response.status_code, words in response.json()["detail"]) == (422, True), response.text
    assert api.get("fleet/load?start=2024-07-03T11:00:00+10:00").json()["starts_s"][0] == NOW_S - 3600


def test_the_fleet_adds_its_partitions_and_leaves_out_a_stalled_one(api, store):
    def now(**part):
        fleet = api.get("fleet", params=part).json()
        return fleet["sites"], fleet["sites_online"], fleet["grid_kw"], fleet["stalled_partitions"]

    assert (now(), now(group="north"), now(feeder="F9")) == ((3, 2, 3.0, 0), (2, 2, 3.0, 0), (0, 0, 0.0, 0))
    load, forecast = api.get("fleet/load").json(), api.get("fleet/forecast").json()
    assert (load["starts_s"][-1], load["grid_kw"][-1], load["sites"][-1]) == (NOW_S - 1800, 2.0, 2.0)
    assert forecast["grid"]["p10"][0] < forecast["grid"]["mean"][0] == 2.0 < forecast["grid"]["p90"][0]
    store.write([GroupStatus(0, "north", "F1", NOW_S + 3600, 1, 1, 1.0)], 2)
    assert now() == (3, 1, 1.0, 1)


def test_a_feeder_is_held_to_the_limit_of_its_direction(api, store):
    def first():
        feeder = api.get("feeders").json()["items"][0]
        return feeder["feeder"], feeder["loading_fraction"], feeder["over_limit"]

    assert first() == ("F1", 0.75, False)
    store.write([FeederSettings("F1", 4.0, 2.0), GroupStatus(0, "north", "F1", NOW_S + 1, 1, 1, -4.5)], 2)
    assert first() == ("F1", 1.5, True)
    store.write([FeederSettings("F1", 4.0, 0.0)], 3)
    assert first() == ("F1", None, True)


def test_flexibility_counts_only_current_offers(api):
    api.service.now_s = NOW_S + 2000
    offer = api.get("fleet/flexibility").json()
    assert (offer["starts_s"][0], offer["lower_kw"], offer["raise_kw"]) == (
        NOW_S + 1800,
        [3.0] * 3,
        [2.0] * 3,
    )
    api.service.now_s = NOW_S + 3 * 3600
    assert api.get("fleet/flexibility").json()["sites"] == 0


def test_group_profiles_pool_eligible_months_by_each_sites_season(api, store):
    starting = replace(profile("shed", 9.0, month=6, coverage=0.0), count=(0,) * 24)
    store.write([starting, profile("home", 50.0, month=6, coverage=0.9), profile("shed", 7.0, month=1)], 2)

    def pooled(**choice):
        answer = api.get("fleet/profile", params=choice).json()
        return answer["mean"][0], answer["sites"], answer["left_out"]

    assert pooled(month=7) == (2.0, 2, 0)
    assert (pooled(month=6), pooled(month=6, partial_months=True)) == ((None, 0, 1), (50.0, 1, 0))
    assert pooled(season="winter") == (pytest.approx(11 / 3, abs=1e-4), 2, 1)
    assert pooled(season="summer") == pooled(day_type="weekend") == pooled(year=2023) == (None, 0, 0)


def test_a_large_group_is_sampled_and_says_so(api, store, monkeypatch):
    monkeypatch.setattr("wattshed_stream.api.routes.profiles._MAX_POOLED_PROFILES", 2)
    assert api.get("fleet/profile?group=north").json()["is_sample"] is False
    store.write([SiteSettings("third", group="north"), profile("third", 1.0)], 2)
    answer = api.get("fleet/profile?group=north").json()
    assert (answer["is_sample"], answer["sites"]) == (True, 2)


def test_power_marks_what_was_imputed(api):
    grid, solar = api.get("sites/home/power", params={"start": FIRST_S}).json()["channels"]
    assert (set(grid["power_kw"]), set(solar["qualities"])) == ({1.0}, {"actual"})
    assert [step for step, quality in enumerate(grid["qualities"]) if quality == "imputed"] == [
        88,
        89,
        90,
        91,
    ]


def test_the_bill_so_far_is_of_the_local_month(api, store):
    bill = api.get("sites/home/bill").json()
    assert (bill["month"], bill["days"], bill["import_kwh"]) == ("2024-07", 3, 60.0)
    assert bill["total"] == pytest.approx(3 * 1.5511 + 60 * 0.313170)
    assert bill["imputed_fraction"] == pytest.approx(4 / 120)
    store.write([interval("home", FIRST_S - 1800, 5.0)], 2)
    assert api.get("sites/home/bill").json() == bill
    assert api.get("sites/home/bill?month=2024-06").json()["import_kwh"] == 5.0
    assert api.get("sites/home/bill?tariff=dynamic").json()["total"] is None
    assert api.get("sites/shed/bill").json()["notes"] == ["the site has no tariff"]


def test_a_sites_models_are_served(api):
    response = api.get("sites/home/weather-response").json()
    assert response["days"] == [{"date": "2024-07-01", "temp_c": 12.0, "load_kwh": 36.0 - 7.0}]
    (outcome,) = api.get("sites/home/setpoints").json()["items"]
    assert (outcome["setpoint"]["advisory"], outcome["ack"]["status"]) == (False, "applied")
    forecast = api.get("sites/home/forecast", params={"start": MIDNIGHT_S}).json()
    assert [one["start_s"] for one in forecast["daily"]] == [MIDNIGHT_S]
    assert (forecast["measured_start_s"], forecast["measured_grid_kwh"]) == (MIDNIGHT_S, [1.0] * 12)


def test_a_setpoint_revised_at_once_is_marked(api, store):
    (first,) = store.messages.history(Setpoint, "home")
    store.write([replace(first, id="home:s0", revision=1), replace(first, id="home:car", device="car")], 2)
    outcomes = api.get("sites/home/setpoints").json()["items"]
    revised = [(one["setpoint"]["id"], one["revised"]) for one in outcomes]
    assert revised == [("home:s0", False), ("home:s1", True), ("home:car", False)]


def test_odd_parameters_are_answered_or_refused(api):
    odd = ["", "\0", "%", "'", "-1", "9" * 30, "١٢", "0001-01-01T00:00Z", "2200-01", "x" * 300]
    paths = api.get("openapi.json").json()["paths"]
    tried = set()
    for path in readable_paths(api):
        for parameter in paths["/api/v1/" + path.replace("home", "{site}")]["get"].get("parameters", []):
            if parameter["name"] not in tried:
                tried.add(parameter["name"])
                statuses = {api.get(path, params={parameter["name"]: value}).status_code for value in odd}
                assert statuses <= {200, 422}, (path, parameter["name"])
    for name in ("%00", "x" * 300, "..%2Findex.html"):
        assert api.get(f"{api.root}/static/{name}").status_code == api.get(f"sites/{name}").status_code == 404


def test_acknowledging_names_the_caller(api):
    (alert,) = api.get("alerts", params={"site": AWKWARD_SITE}).json()["items"]
    done = api.post(f"alerts/{quote(alert['id'], safe='')}/acknowledge").json()
    assert (done["acknowledged_by"], done["acknowledged_s"]) == ("(local)", NOW_S)
    assert api.get("status").json()["unacknowledged_alerts"] == 1
    assert api.post("alerts/none/acknowledge").status_code == 404
