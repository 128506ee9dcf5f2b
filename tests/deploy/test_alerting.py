"""Check the alert rules with promtool, and their routing on a real Alertmanager."""

import re
import subprocess
from itertools import pairwise
from pathlib import Path

import httpx
import pytest
import yaml

from tests.support.compose import DEPLOY, RULES, Deployment
from tests.support.needs import need_program
from tests.support.receiver import Receiver
from tests.support.waiting import wait_for

RULE_TESTS = Path(__file__).with_name("rules_test.yml")
BRIDGE, WORKER, WRITER, API = (f"wattshed-{part}" for part in ("bridge", "worker", "writer", "api"))


def promtool(*arguments):
    program = need_program("promtool", "install Debian's package prometheus")
    result = subprocess.run([program, *arguments], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_rules_fire_when_they_should_and_only_then():
    promtool("test", "rules", RULE_TESTS)


def test_every_alert_is_tested_both_firing_and_quiet():
    checks = [
        one for case in yaml.safe_load(RULE_TESTS.read_text())["tests"] for one in case["alert_rule_test"]
    ]
    assert {check["alertname"] for check in checks if check["exp_alerts"]} == set(RULES)
    assert {check["alertname"] for check in checks if not check["exp_alerts"]} == set(RULES) - {"Heartbeat"}


def test_every_alert_links_to_its_own_runbook_entry():
    runbook = (DEPLOY.parent / "docs/runbook.md").read_text()
    assert sorted(re.findall(r"^### (\w+)$", runbook, re.MULTILINE)) == sorted(RULES)
    for name, rule in RULES.items():
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"


def test_the_rules_name_only_kinds_of_alert_that_the_engine_raises():
    source = "".join(
        path.read_text()
        for folder in ("models", "stream")
        for path in DEPLOY.parent.glob(f"{folder}/**/*.py")
    )
    named = re.findall(r'kind=~?"([\w|]+)"', " ".join(rule["expr"] for rule in RULES.values()))
    assert set("|".join(named).split("|")) < set(re.findall(r'AlertKind\(\s*(?:\w+=)?"(\w+)"', source))


def test_a_resolved_cause_outlasts_the_alerts_that_it_inhibits():
    chain = ("StoreUnreachable", "PartDown", "PipelineStalled", "WorkersBehind")
    minutes = {name: int(rule.get("keep_firing_for", "0m").removesuffix("m")) for name, rule in RULES.items()}
    pairs = [*pairwise(chain), ("StoreUnreachable", "StoreBehind")]
    pairs += [(cause, "GroupSilent") for cause in ("BrokerUnreachable", "PipelineStalled")]
    pairs += [("KafkaUnreachable", "PipelineStalled"), ("PipelineStalled", "PartNotReady")]
    assert [pair for pair in pairs if minutes[pair[0]] < minutes[pair[1]] + 2] == []


def alert(name, **labels):
    return {"alertname": name, **RULES[name]["labels"], **labels}


def down(job, *instances):
    return [alert("PartDown", job=job), *(alert("InstanceDown", job=job, instance=one) for one in instances)]


def silent(*groups):
    each = ("GroupSilent", "SitesSilent", "DevicesNotObeying")
    return [alert(name, group=group) for group in groups for name in each] + [alert("DataQualityLow")]


SHORTFALL = alert("DispatchShortfall", event="peak", group="north")
EFFECTS = [*silent("north", "south"), SHORTFALL, alert("SetpointsUnanswered"), alert("WeatherStale")]
NOT_READY = alert("PartNotReady", job=API, check="results")
STALLED = [alert("PipelineStalled"), alert("WorkersBehind"), NOT_READY]
NEAR, OVER = (
    alert(name, feeder="main", direction="import") for name in ("FeederNearLimit", "FeederOverLimit")
)
#: For each outage: the alerts that fire, and the alerts in each notification that should be sent.
OUTAGES = {
    "mosquitto": ([alert("BrokerUnreachable", job=BRIDGE), *EFFECTS], [{"BrokerUnreachable"}]),
    "kafka": (
        [alert("KafkaUnreachable"), alert("KafkaReplicasMissing"), alert("StoreBehind"), *STALLED, *EFFECTS],
        [{"KafkaUnreachable"}],
    ),
    "a stuck worker": ([*STALLED, *EFFECTS], [{"PipelineStalled"}]),
    "bridge": ([*down(BRIDGE, "bridge"), *STALLED, *EFFECTS], [{"PartDown"}]),
    "workers": ([*down(WORKER, "one", "two"), *STALLED, *EFFECTS], [{"PartDown"}]),
    "writer": ([*down(WRITER, "writer"), NOT_READY, SHORTFALL], [{"PartDown"}]),
    "postgres": (
        [alert("StoreUnreachable"), *down(API, "api"), alert("StoreBehind"), SHORTFALL],
        [{"StoreUnreachable"}],
    ),
    "every part": (
        [*down(BRIDGE, "a"), *down(WORKER, "b"), *down(WRITER, "c"), *down(API, "d"), *STALLED],
        [{"PartDown"}],
    ),
    "the sites' network": ([*silent("north", "south"), SHORTFALL], [{"GroupSilent"}]),
    "feeder": ([OVER, NEAR], [{"FeederOverLimit"}]),
    "feeder and kafka": ([OVER, *STALLED], [{"FeederOverLimit"}, {"PipelineStalled"}]),
    "api and sites": ([*down(API, "api"), *silent("north")], [{"GroupSilent"}, {"PartDown"}]),
    "another group's event": ([*silent("south"), SHORTFALL], [{"DispatchShortfall"}, {"GroupSilent"}]),
}


@pytest.mark.parametrize("outage", OUTAGES)
def test_one_outage_is_one_page(outage, tmp_path):
    firing, pages = OUTAGES[outage]
    deployment = Deployment(tmp_path)
    with Receiver() as receiver:
        deployment.serve_on("receiver.invalid", receiver.port)
        with (
            deployment.process("alertmanager") as server,
            httpx.Client(
                base_url=f"http://127.0.0.1:{server.port}/api/v2", trust_env=False, timeout=60
            ) as api,
        ):
            assert api.get("/status").json()["cluster"]["status"] == "disabled"
            api.post("/alerts", json=[{"labels": one} for one in firing]).raise_for_status()
            wait_for(lambda: len(receiver.notifications("page")) >= len(pages), "the pages")
            let_through = api.get("/alerts", params={"inhibited": "false"}).json()

    sent = [{one["labels"]["alertname"] for one in page} for page in receiver.notifications("page")]
    assert sorted(sent, key=sorted) == pages
    assert {one["labels"]["alertname"] for one in let_through} == set().union(*pages)
    assert receiver.notifications("ticket") == []
