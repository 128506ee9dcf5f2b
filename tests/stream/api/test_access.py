import re
import time

import pytest

from tests.support.outputs import NOW_S
from tests.support.web import api_client
from wattshed_common.errors import InputError
from wattshed_stream.api import Limits, check_bind
from wattshed_stream.api.access import COOKIE, PAGE_HEADER
from wattshed_stream.api.limits import RateLimit

SECRET = "an operator's secret from the environment"


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


def data_routes(api):
    """Every route there is but signing in and out, so that a new one is checked too."""
    paths = api.get("openapi.json").json()["paths"]
    return [
        (method, api.root + re.sub(r"{\w+}", "home", path))
        for path, methods in paths.items()
        for method in methods
        if path != "/api/v1/session"
    ]


def test_with_a_token_set_every_data_route_needs_it(store):
    with api_client(store, token=SECRET) as api:
        routes = data_routes(api)
        assert len(routes) > 30
        assert {api.request(method, url).status_code for method, url in routes} == {401}
        assert api.get("sites", headers=bearer("wrong")).status_code == 401
        assert api.get("sites", headers=bearer(SECRET)).json()["total"] == 3
        assert api.get(f"{api.root}/healthz").status_code == api.get(api.root).status_code == 200
        assert api.service.logged == []


def test_a_viewer_reads_but_can_change_nothing(api, store):
    api.headers.update(bearer(store.tokens.create("vi", "viewer", NOW_S)))
    before = store.dump()
    refused = {(method, url): api.request(method, url).status_code == 403 for method, url in data_routes(api)}
    assert sum(refused.values()) >= 7
    for (method, url), holds_dead_letters in refused.items():
        # A preview is a POST that changes nothing.
        assert holds_dead_letters == (method != "get") or url.endswith("/preview"), (method, url)
    assert (api.service.logged, store.dump()) == ([], before)


def test_the_first_token_locks_a_running_service_and_revoking_it_does_not_unlock_it(api, store):
    assert api.get("sites").status_code == 200
    secret = store.tokens.create("ana", "operator", NOW_S)
    assert api.get("sites").status_code == 401
    assert api.put("feeders/F2", json={}, headers=bearer(secret)).status_code == 202
    assert api.get("actions", headers=bearer(secret)).json()["items"][0]["actor"] == "ana"
    store.tokens.revoke("ana", NOW_S)
    assert api.get("sites", headers=bearer(secret)).status_code == 401
    with api_client(store) as restarted:
        assert restarted.get("sites").status_code == 401


def test_no_secret_is_stored_or_logged(store, tmp_path, caplog):
    caplog.set_level("INFO")
    secret = store.tokens.create("ana", "operator", NOW_S)
    with api_client(store, token=SECRET) as api:
        cookies = [api.post("session", json={"token": one}).cookies[COOKIE] for one in (secret, SECRET)]
        metrics = api.get(f"{api.root}/metrics").text
    written = b"".join(path.read_bytes() for path in tmp_path.iterdir()) + (caplog.text + metrics).encode()
    assert not [one for one in (secret, SECRET, *cookies) if one.encode() in written]


def test_a_sign_in_ends_with_signing_out_revoking_or_time(api, store):
    secret = store.tokens.create("ana", "operator", NOW_S)

    def sign_in():
        response = api.post("session", json={"token": secret})
        assert re.search("HttpOnly.*SameSite=strict", response.headers["set-cookie"])
        assert api.get("status").json()["caller"] == "ana"
        return response.cookies[COOKIE]

    def status_with(cookie):
        return api.get("sites", headers={"Cookie": f"{COOKIE}={cookie}"}).status_code

    cookie = sign_in()
    api.delete("session")
    assert status_with(cookie) == 401
    assert status_with(store.tokens.sign_in(store.tokens.named("ana"), int(time.time()) - 61, 60)) == 401
    cookie = sign_in()
    store.tokens.revoke("ana", NOW_S)
    assert status_with(cookie) == 401


def test_a_sign_in_survives_a_restart_but_not_a_new_environment_token(store):
    with api_client(store, token=SECRET) as api:
        headers = {"Cookie": f"{COOKIE}={api.post('session', json={'token': SECRET}).cookies[COOKIE]}"}
    for token, status in ((SECRET, 200), ("another", 401)):
        with api_client(store, token=token) as api:
            assert api.get("sites", headers=headers).status_code == status


def test_a_cookie_alone_changes_nothing(store):
    with api_client(store, token=SECRET) as api:
        api.post("session", json={"token": SECRET})
        assert api.delete("sites/home").status_code == 403
        assert api.delete("sites/home", headers={PAGE_HEADER: "1"}).status_code == 202


def test_another_origin_changes_nothing_even_with_no_token_set(api):
    for headers in (
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        assert api.put("feeders/F1", json={}, headers=headers).status_code == 403
        assert api.post("session", json={"token": "x"}, headers=headers).status_code == 403
    assert api.post("readings", content="[]", headers={"Content-Type": "text/plain"}).status_code == 415
    assert api.service.logged == []
    assert api.put("feeders/F1", json={}, headers={"Origin": api.root}).status_code == 202
    assert "access-control-allow-origin" not in api.get("sites", headers={"Origin": "null"}).headers


def test_with_no_token_only_loopback_names_are_answered(api):
    def statuses(**headers):
        return {api.get(url, headers=headers).status_code for url in ("sites", f"{api.root}/metrics")}

    for host in ("rebound.example", "localhost.rebound.example", "127.0.0.1.rebound.example:80", "["):
        assert statuses(Host=host) == {403}
    assert statuses(Forwarded="for=proxied") == {403}
    for host in ("localhost:8000", "[::1]:8000", "127.0.0.1"):
        assert statuses(Host=host) == {200}


def test_metrics_need_the_token_except_from_this_machine(store):
    with api_client(store, token=SECRET) as api:
        url, remote = f"{api.root}/metrics", {"Host": "wattshed.example"}
        assert api.get(url).status_code == api.get(url, headers=remote | bearer(SECRET)).status_code == 200
        assert api.get(url, headers=remote).status_code == 401


def test_listening_beyond_loopback_needs_a_token(store):
    for host in ("127.0.0.1", "localhost", "::1"):
        check_bind(host, store, None)
    for host, token in (("0.0.0.0", None), ("::", ""), ("", " ")):
        with pytest.raises(InputError, match="without a token"):
            check_bind(host, store, token)
    check_bind("0.0.0.0", store, SECRET)
    store.tokens.create("ana", "viewer", NOW_S)
    check_bind("0.0.0.0", store, None)


def test_rates_are_limited_for_each_token_and_for_wrong_ones(store):
    other = store.tokens.create("ana", "viewer", NOW_S)
    limits = Limits(requests_per_s=0.001, request_burst=2, failures_per_s=0.001, failure_burst=2)
    with api_client(store, token="short", limits=limits) as api:

        def statuses(*secrets):
            return [api.get("groups", headers=bearer(secret)).status_code for secret in secrets]

        assert statuses("short", other, other, other) == [200, 200, 200, 429]
        assert statuses("a", "b", "c", "short") == [401, 401, 429, 429]
        assert int(api.post("session", json={"token": "short"}).headers["Retry-After"]) > 0
        assert api.post("session", json={"token": other}).status_code == 204


def test_a_limit_refills_with_time():
    now_s = [0.0]
    limit = RateLimit(2.0, 1, lambda: now_s[0])
    limit.check("ana", "requests")
    with pytest.raises(Exception, match="429: too many requests; try again in 1 s"):
        limit.check("ana", "requests")
    now_s[0] = 0.5
    limit.check("ana", "requests")
