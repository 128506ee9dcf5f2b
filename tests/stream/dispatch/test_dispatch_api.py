import csv
import datetime as dt
import io
import os
from zoneinfo import ZoneInfo

import pytest
from prometheus_client import CollectorRegistry

from tests.support.dispatch import END_S, NOON_S, START_S, Rig
from tests.support.web import api_client
from wattshed.cli.live.dispatch_client import read_time_s
from wattshed_stream.dispatch.metrics import DispatchCollector

FIRM_KW = 80 / 3
BODY = {"kind": "lower", "kw": 6, "start_s": START_S, "end_s": END_S, "price_per_kwh": 0.5}


@pytest.fixture
def rig(store):
    return Rig(store, history_days=4)


@pytest.fixture
def api(rig):
    with api_client(rig.store, submit=rig.sent.extend) as client:
        client.service.now_s = NOON_S
        client.tokens = {
            role: rig.store.tokens.create(name, role, NOON_S)
            for name, role in (("ana", "operator"), ("vic", "viewer"))
        }
        client.headers["Authorization"] = f"Bearer {client.tokens['operator']}"
        yield client


def test_a_viewer_can_preview_but_cannot_dispatch(api, rig):
    event = api.post("dispatch/events", json=BODY).json()["id"]
    sent = list(rig.sent)
    api.headers["Authorization"] = f"Bearer {api.tokens['viewer']}"
    assert api.post("dispatch/preview", json=BODY).status_code == 200
    assert api.post("dispatch/events", json=BODY | {"kw": 1}).status_code == 403
    assert api.patch(f"dispatch/events/{event}", json={"kw": 1}).status_code == 403
    for action in (f"events/{event}/cancel", f"events/{event}/settle", "release", "resume"):
        assert api.post(f"dispatch/{action}").status_code == 403
    assert rig.sent == sent
    assert [(one["phase"], one["terms"]["kw"]) for one in api.get("dispatch/events").json()["items"]] == [
        ("scheduled", 6)
    ]


def test_the_preview_says_when_the_request_is_too_much_and_sends_nothing(api, rig):
    answers = [api.post("dispatch/preview", json=BODY | {"kw": kw}).json() for kw in (6, 30, 40)]
    assert [(one["is_firm"], round(one["allocated_kw"], 1)) for one in answers] == [
        (True, 6),
        (False, 30),
        (False, 33.3),
    ]
    assert answers[0]["warnings"] == [] and "firm 26.7 kW" in answers[1]["warnings"][0]
    assert "more than the sites can give" in answers[2]["warnings"][0]
    assert not rig.sent
    (group,) = api.get("dispatch/flexibility").json()["groups"]
    assert (group["lower_kw"], group["firm_lower_kw"]) == pytest.approx((100 / 3, FIRM_KW))
    assert api.get("fleet/flexibility").json()["firm_raise_kw"][0] == pytest.approx(FIRM_KW)


def test_a_repeated_request_makes_no_second_event(api, rig):
    first, second = (api.post("dispatch/events", json=BODY) for _ in range(2))
    assert (first.status_code, second.status_code, first.json()) == (201, 200, second.json())
    assert len(rig.sent) == 3
    assert api.post("dispatch/events", json=BODY | {"id": "a"}).status_code == 201
    assert api.post("dispatch/events", json=BODY | {"id": "a", "kw": 7}).status_code == 409
    for bad in (
        {"id": "../a"},
        {"id": ""},
        {"kw": -1},
        {"kW": 1},
        {"start_s": START_S * 1000},
        {"group": "\0"},
    ):
        assert api.post("dispatch/events", json=BODY | bad).status_code == 422
    assert api.get("dispatch/events/%00").status_code == 404
    assert api.post("dispatch/events/a/settle").status_code == 409
    assert api.get("dispatch/events/a/settlement").status_code == 404


def test_metrics_show_firm_flexibility_and_a_shortfall(rig):
    registry = CollectorRegistry()
    registry.register(DispatchCollector(rig.coordinator, lambda: rig.now_s))
    value = registry.get_sample_value
    assert value("wattshed_flexibility_firm_kw", {"group": "north", "direction": "lower"}) == pytest.approx(
        FIRM_KW
    )
    labels = {"event": rig.create(40.0), "group": ""}
    rig.run_until(START_S + 900)
    figures = [value(f"wattshed_dispatch_{name}_kw", labels) for name in ("target", "delivered", "shortfall")]
    assert figures == pytest.approx([40, 33.3, 6.7], abs=0.05)
    rig.silent.update(rig.sites)
    rig.run_until(END_S - 300)
    assert value("wattshed_dispatch_shortfall_kw", labels) == 40
    rig.run_until(END_S)
    assert value("wattshed_dispatch_shortfall_kw", labels) is None


def test_the_command_line_from_preview_to_settlement(api, rig, cli):
    environment = os.environ | {"WATTSHED_URL": api.root, "WATTSHED_TOKEN": api.tokens["operator"]}

    def dispatch(words, **options):
        return cli("dispatch", *words.split(), env=environment, **options)

    assert "north,10,33.33" in dispatch("flexibility").stdout
    assert "more than the sites can give" in dispatch("preview lower 200 --start 1pm --minutes 60").stderr
    assert (
        "no site is in 'x'"
        in dispatch("create lower 4 --start 13:00 --end 14:00 --group x", fails=True).stderr
    )
    event = dispatch("create lower 4 --start 13:00 --end 14:00 --price 0.5").stdout.strip()
    assert "2024-07-03T13:00+10:00" in dispatch(f"change {event} --kw 6").stdout
    rig.run_until(END_S)
    api.service.now_s = END_S
    rows = list(csv.DictReader(io.StringIO(dispatch(f"settle {event}").stdout)))
    assert [(row["site"], float(row["payment"])) for row in rows] == [(f"site-{n}", 1.0) for n in range(3)]
    assert "ana  change  kw from 4.0 to 6.0" in dispatch(f"show {event}").stdout
    assert f"{event},settled,lower,6.0" in dispatch("list").stdout
    dispatch("release")
    assert sum(order.release for order in rig.orders()) == 10
    dispatch("resume")
    assert not any(order.release for order in rig.orders())


def test_times_of_day_are_the_next_and_unclear_ones_are_refused():
    zone = ZoneInfo("Australia/Sydney")
    hours = [(read_time_s(text, zone, NOON_S) - NOON_S) / 3600 for text in ("6 pm", "12am", "11:30", "now")]
    assert hours == [6, 12, 23.5, 0]
    assert read_time_s("2024-07-03T02:00Z", dt.UTC, 0) == NOON_S
    for text in ("6", "13pm", "25:00", "2024-10-06T02:30", "2024-04-07T02:30"):
        with pytest.raises(ValueError):
            read_time_s(text, zone, NOON_S)
