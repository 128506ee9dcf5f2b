import json
from urllib.parse import quote

from hypothesis import given
from hypothesis import strategies as st

from tests.support.outputs import AWKWARD_SITE, NOW_S
from tests.support.web import api_client
from wattshed_common.messages.feeds import Weather
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import EraseSite, FeederSettings, SiteSettings
from wattshed_common.messages.wire import decode_input, encode
from wattshed_stream.api import Limits

READING = {"site": "a", "start_s": NOW_S - 300, "duration_s": 300, "channels": ["grid"], "kwh": [0.1]}
WEATHER = {"station": "s", "times_s": [NOW_S], "temp_c": [20]}
PRICES = {"feed": "f", "starts_s": [NOW_S], "durations_s": [300], "import_per_kwh": [-0.05]}
JSON = {"Content-Type": "application/json"}


def test_inputs_are_logged_as_sent(api):
    assert api.post("readings", json=[READING, READING | {"type": "reading"}]).json() == {"accepted": 2}
    assert api.post("prices", json=PRICES).status_code == 202
    api.put("feeders/F%2F2", json={"import_limit_kw": 90})
    api.put(f"sites/{quote(AWKWARD_SITE, safe='')}", json={"tariff": "tou", "holidays": "AU-VIC"})
    api.delete("sites/-", params={"id": ".."})
    first, _, prices, *rest = api.service.logged
    assert first == Reading("a", NOW_S - 300, 300, ("grid",), (0.1,), source="(local)")
    assert prices.import_per_kwh == (-0.05,)
    settings = SiteSettings(AWKWARD_SITE, tariff="tou", holidays="AU-VIC")
    feeder, site, erasure = rest
    assert (feeder.settings, site.request.settings) == (FeederSettings("F/2", 90.0), settings)
    assert erasure == EraseSite("..")
    assert [one["action"] for one in api.get("actions").json()["items"]] == [
        "erase_site",
        "put_site",
        "put_feeder",
    ]


def test_settings_can_be_put_back_as_they_were_read(api, store):
    api.put("sites/home", json=api.get("sites/home").json()["settings"])
    assert [edit.request.settings for edit in api.service.logged] == [store.sites.settings("home")]


def test_a_long_series_is_logged_in_parts(api):
    times_s = list(range(NOW_S - 5000 * 600, NOW_S, 600))
    api.post("weather", json=WEATHER | {"times_s": times_s, "temp_c": [9.5] * 5000})
    assert [type(part) for part in api.service.logged] == [Weather] * 3
    assert [time_s for part in api.service.logged for time_s in part.times_s] == times_s


def test_a_mistake_is_named_and_nothing_is_logged(api):
    for method, path, body, words in [
        ("post", "readings", [READING, READING | {"kwh": []}], "body[1]: 1 channels but 0 kwh"),
        ("post", "readings", READING | {"start_s": NOW_S * 1000}, "$.start_s"),
        ("post", "readings", READING | {"start_s": 5}, "clock was never set"),
        ("post", "readings", READING | {"duration_s": 0}, "duration_s 0"),
        ("post", "readings", READING | {"quality": "estimated"}, "unknown field 'quality'"),
        ("post", "readings", READING | {"type": "erase_site"}, "$.type"),
        ("post", "readings", READING | {"sequence": 2**70}, "body: "),
        ("post", "weather", WEATHER | {"temp_c": [293.0]}, "temp_c 293"),
        ("post", "weather", WEATHER | {"times_s": [NOW_S + 7200]}, "set is_forecast"),
        ("post", "weather", WEATHER | {"latitude": 151, "longitude": -33}, "latitude"),
        ("post", "prices", PRICES | {"import_per_kwh": [17_500]}, "dollars per kWh"),
        ("put", "sites/a", {"tariff": "cheap"}, "unknown tariff 'cheap'"),
        ("put", "sites/a", {"holidays": "AU-XYZ"}, "unknown holiday region"),
        ("put", "sites/a", {"zone": "Sydney"}, "unknown time zone"),
        ("put", "sites/a", {"battery": {"capacity_kwh": -1, "power_kw": 5}}, "$.battery.capacity_kwh"),
        ("put", "sites/a", {"site": "b"}, "the path names 'a'"),
        ("put", "sites/a", {"name": "x" * 300_000}, "at most 200,000 bytes"),
        ("put", "sites/a", None, "body: is empty"),
        ("put", "sites/a%00", {}, "$.site"),
        ("put", "feeders/F1", {"limit_kw": 5}, "limit_kw"),
    ]:
        response = api.request(method, path, json=body)
        assert response.status_code == 422, (path, body)
        assert words in response.json()["detail"]
    assert api.service.logged == []


def test_any_body_is_refused_or_logged_in_a_form_the_log_can_read(api):
    leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
    anything = st.recursive(leaves, lambda inner: st.lists(inner, max_size=2), max_leaves=3)

    @given(st.sampled_from([("readings", READING), ("weather", WEATHER), ("prices", PRICES)]), st.data())
    def check(case, data):
        path, good = case
        changed = st.dictionaries(st.sampled_from(list(good)), anything, max_size=1).map(good.__or__)
        body = data.draw((changed | anything).map(json.dumps) | st.binary(max_size=9))
        assert api.post(path, content=body, headers=JSON).status_code in (202, 422)

    check()
    assert api.service.logged
    assert [decode_input(encode(message)) for message in api.service.logged] == api.service.logged


def test_a_large_body_is_refused_with_or_without_a_length(store):
    with api_client(store, limits=Limits(body_bytes=1000)) as api:
        body = json.dumps([READING] * 20).encode()
        for content in (body, iter([body[:900], body[900:]])):
            assert api.post("readings", content=content, headers=JSON).status_code == 413
        assert api.post("readings", json=READING).status_code == 202


def test_a_log_that_is_down_is_a_reason_to_retry(store):
    def refuse(_messages):
        raise OSError("broker at secret-host is down")

    with api_client(store, submit=refuse, problems=lambda: ["the log is down"]) as api:
        response = api.delete("sites/home")
        assert (response.status_code, response.headers["Retry-After"]) == (503, "5")
        assert "secret-host" not in response.text
        assert api.get("actions").json()["total"] == 0
        health = api.get(f"{api.root}/healthz")
        assert (health.status_code, health.json()["problems"]) == (503, ["the log is down"])
