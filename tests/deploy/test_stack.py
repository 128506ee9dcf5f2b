"""The whole Compose stack except Grafana, started as docs/production.md says, with two simulated homes."""

import asyncio
import json
import math
import re
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

import httpx
import msgspec
import psycopg
import pytest
import yaml
from psycopg import sql

from tests.support.compose import DEPLOY, RULES, Deployment
from tests.support.homes import home_readings, mild_weather
from tests.support.needs import unavailable
from tests.support.receiver import Receiver
from tests.support.waiting import wait_for
from wattshed.demo.servers.postgres import Postgres
from wattshed.demo.servers.process import Process, ServerMissingError
from wattshed.demo.servers.service_process import WATTSHED
from wattshed_common.errors import WattshedError
from wattshed_common.runtime.clock import Clock
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_stream.kafka import cluster as cluster_module
from wattshed_stream.kafka.topics import ensure_topics

SPEED, HISTORY_DAYS = 60, 4
CONTROLLED, PLAIN = "home-1", "unit 4/b+#é"
PARTS = ("api", "bridge", "worker-1", "worker-2", "writer")
REGISTRY = f"""
[feeders.main]
import_limit_kw = 500
[sites.{CONTROLLED}]
group = "north"
feeder = "main"
control = true
tariff = "flat"
battery = {{ capacity_kwh = 13.5, power_kw = 5, wear_cost_per_kwh = 1 }}
[sites."{PLAIN}"]
group = "south"
feeder = "main"
"""
DASHBOARDS = [json.loads(path.read_text()) for path in sorted(DEPLOY.glob("grafana/dashboards/*.json"))]


class Stack:
    def __init__(self, folder, cli, opened):
        self.folder, self._cli, self._opened = folder, cli, opened
        self.started_s, self.clock = time.time(), Clock.starting_at(time.time(), SPEED)
        quick_start = "-Xmx512m -XX:+UseSerialGC -XX:TieredStopAtLevel=1"
        self.deployment = Deployment(folder, WATTSHED_PARTITIONS="2", KAFKA_JAVA_OPTIONS=quick_start)
        self.local, self.running = self.deployment.local, {}
        self.receiver = opened.enter_context(Receiver())
        self.deployment.serve_on("receiver.invalid", self.receiver.port)

    def start(self):
        self._start("kafka")
        self._start_postgres()
        self._issue_credentials()
        (self.local / "registry/sites.toml").write_text(REGISTRY, "utf-8")
        self._start("mosquitto")
        self._wait_until_ready()
        for part in PARTS:
            timings = {"worker": ["--checkpoint=5"], "bridge": ["--tick=30"]}.get(part.split("-")[0], [])
            self._start(part, *timings, **self.clock.environment())
        self._wait_until_ready()
        self._start("alertmanager")
        self._start("prometheus", "--rules.alert.resend-delay=4s")
        self.prometheus = self._client("prometheus")
        self.api = self._client("api", headers={"Authorization": f"Bearer {self.tokens['ana']}"})
        self._send_history()
        for number, site in enumerate((CONTROLLED, PLAIN)):
            self._start_edge(f"edge-{number}", site)
        self._wait_until_ready()
        wait_for(lambda: self.value("sum(wattshed_bridge_receipts_total)") >= 2, "the agents' readings")

    def _start(self, service, *arguments, **variables):
        self._run(service, self.deployment.process(service, *arguments, **variables))

    def _run(self, name, process):
        self.running[name] = process.start()
        self._opened.callback(process.kill)

    def _wait_until_ready(self):
        for process in self.running.values():
            process.wait_until_ready()

    def _client(self, service, **options):
        url = f"http://127.0.0.1:{self.deployment.port(service)}/api/v1"
        return self._opened.enter_context(httpx.Client(base_url=url, timeout=60, trust_env=False, **options))

    def _start_postgres(self):
        """Start PostgreSQL with the user, database and password that Compose's variables give."""
        try:
            self.postgres = self._opened.enter_context(Postgres())
        except ServerMissingError as error:
            unavailable(str(error))
        self.deployment.serve_on("postgres", self.postgres.port)
        wanted = self.deployment.environment("postgres")
        password = Path(wanted["POSTGRES_PASSWORD_FILE"]).read_text()
        with psycopg.connect(
            self.postgres.create_database(wanted["POSTGRES_DB"]), autocommit=True
        ) as session:
            role = sql.Identifier(wanted["POSTGRES_USER"])
            session.execute(sql.SQL("ALTER ROLE {} PASSWORD {}").format(role, password))
            (rules,) = session.execute("SHOW hba_file").fetchone()
            Path(rules).write_text("host all all all scram-sha-256\n")
            session.execute("SELECT pg_reload_conf()")

    def _issue_credentials(self):
        self.passwords = self.deployment.enrol(self._cli, "--bridge", "main")
        (self.local / "bridge-password").write_text(self.passwords["main@bridge"] + "\n")
        devices = self.deployment.enrol(self._cli, CONTROLLED, PLAIN)
        self._usernames = dict(zip((CONTROLLED, PLAIN), devices, strict=True))
        self.passwords |= devices
        variables = self.deployment.environment("api")
        self.tokens = {
            name: self._cli("token", "create", name, "--role", role, env=variables).stdout.strip()
            for name, role in (("prometheus", "viewer"), ("ana", "operator"))
        }
        (self.local / "prometheus-token").write_text(self.tokens["prometheus"] + "\n")

    def _send_history(self):
        start_s = int(self.clock()) // HOUR_S * HOUR_S - HISTORY_DAYS * DAY_S
        self.post("/weather", mild_weather(HISTORY_DAYS, start_s))
        for site in (CONTROLLED, PLAIN):
            self.post("/readings", home_readings(HISTORY_DAYS, site, start_s=start_s, solar=True))

    def _start_edge(self, name, site):
        username = self._usernames[site]
        (self.folder / f"{name}-password").write_text(self.passwords[username])
        (self.folder / f"{name}.toml").write_text(
            f'[mqtt]\nurl = "mqtts://127.0.0.1:{self.deployment.port("mosquitto")}"\n'
            f'username = "{username}"\npassword_file = "{name}-password"\nca_file = "deploy/local/ca.pem"\n'
        )
        command = [
            *WATTSHED,
            "edge",
            "--config",
            f"{name}.toml",
            "--spool",
            name,
            "--simulate",
            "--site",
            site,
        ]
        self._run(site, Process(command, self.folder / f"{name}.log", environment=self.clock.environment()))

    def post(self, path, body):
        headers = {"Content-Type": "application/json"}
        response = self.api.post(path, content=msgspec.json.encode(body), headers=headers)
        assert response.is_success, response.text

    def ask(self, path, **parameters):
        wait_for(lambda: self.prometheus.get("/status/runtimeinfo").is_success, "Prometheus")
        response = self.prometheus.get(path, params=parameters)
        assert response.is_success, response.text
        return response.json()["data"]

    def value(self, query):
        return sum(float(each["value"][1]) for each in self.ask("/query", query=query)["result"])

    def has_data(self, target):
        """Query Prometheus as Grafana would: for the present, or over the dashboard's range of time."""
        query = target["expr"].replace("$group", ".*").replace("$__rate_interval", "1m")
        if target.get("instant"):
            points = [each["value"] for each in self.ask("/query", query=query)["result"]]
        else:
            found = self.ask("/query_range", query=query, start=self.started_s, end=time.time(), step=1)
            points = [point for each in found["result"] for point in each["values"]]
        return any(math.isfinite(float(value)) for _, value in points)


@pytest.fixture(scope="module")
def stack(tmp_path_factory, cli):
    with ExitStack() as opened:
        stack = Stack(tmp_path_factory.mktemp("stack"), cli, opened)
        stack.start()
        start_s = int(stack.clock()) // 300 * 300 + 300
        stack.post(
            "/dispatch/events", {"kind": "lower", "kw": 1, "start_s": start_s, "end_s": start_s + 6 * HOUR_S}
        )
        yield stack


def test_prometheus_scrapes_every_part_and_its_heartbeat_gets_through(stack):
    wait_for(lambda: stack.value("sum(up)") == len(PARTS), "every part to be scraped")
    assert stack.value("count(up)") == len(PARTS)
    wait_for(lambda: stack.receiver.alerts("heartbeat", "Heartbeat"), "the heartbeat")


def test_every_parts_health_check_passes(stack):
    for part in PARTS:
        wait_for(lambda part=part: stack.deployment.check_health(part).returncode == 0, f"{part} to be ready")


def test_from_another_container_the_api_gives_its_metrics_to_that_token_only(stack):
    url, elsewhere = f"http://127.0.0.1:{stack.deployment.port('api')}/metrics", {"Host": "api:8000"}
    signed = elsewhere | {"Authorization": f"Bearer {stack.tokens['prometheus']}"}
    assert httpx.get(url, headers=elsewhere, trust_env=False, timeout=60).status_code == 401
    assert httpx.get(url, headers=signed, trust_env=False, timeout=60).status_code == 200


def test_a_setpoint_gets_through_the_access_rules_and_is_answered(stack):
    wait_for(lambda: stack.value('wattshed_setpoint_acks_total{status="applied"}'), "an applied setpoint")


def test_stopping_an_edge_agent_makes_an_alert_reach_the_receiver(stack):
    def alerts():
        found = stack.receiver.alerts("ticket", "SitesSilent")
        return [alert for alert in found if alert["labels"]["group"] == "south"]

    wait_for(lambda: stack.value("sum(wattshed_sites_online)") == 2, "both sites to be online")
    wait_for(lambda: not stack.value('ALERTS{alertname="SitesSilent"}'), "no site to be silent")
    earlier = {alert["startsAt"] for alert in alerts()}
    assert stack.running[PLAIN].stop() == 0
    alert, *_ = wait_for(lambda: [one for one in alerts() if one["startsAt"] not in earlier], "the alert")
    assert alert["annotations"] == {
        "summary": "100% of the sites in south are silent",
        "runbook": "docs/runbook.md#sitessilent",
    }


def test_every_panels_query_returns_data(stack):
    panels = [panel for dashboard in DASHBOARDS for panel in dashboard["panels"]]
    empty = [target for panel in panels for target in panel["targets"]]
    assert len(empty) > len(panels) > 30
    deadline_s = time.monotonic() + 120
    while (empty := [one for one in empty if not stack.has_data(one)]) and time.monotonic() < deadline_s:
        time.sleep(1)
    assert [target["expr"] for target in empty] == []
    for variable in (one for dashboard in DASHBOARDS for one in dashboard["templating"]["list"]):
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
        assert {"north", "south"} <= set(stack.ask(f"/label/{label}/values", **{"match[]": metric}))


def test_every_rule_runs_on_metrics_that_are_really_exported(stack):
    groups = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    expressions = " ".join(rule["expr"] for group in groups for rule in group["rules"])
    used = set(re.findall(r"(?<![\w:])(?:wattshed|process)_\w+", expressions))
    # The dispatch tests see this one, with an OpenADR server to talk to.
    assert used - set(stack.ask("/label/__name__/values")) == {"wattshed_openadr_connected"}
    loaded = [rule for group in stack.ask("/rules")["groups"] for rule in group["rules"]]
    assert {rule["name"] for rule in loaded if rule["health"] == "ok"} >= set(RULES)


@pytest.mark.parametrize("fault", ["wrong password", "no password", "no TLS"])
def test_kafka_needs_tls_and_the_password(stack, monkeypatch, fault):
    variables = stack.deployment.environment("worker-1")
    if fault == "wrong password":
        variables["WATTSHED_KAFKA_PASSWORD"] = "mistaken"
    elif fault == "no password":
        variables |= {"WATTSHED_KAFKA_USERNAME": "", "WATTSHED_KAFKA_PASSWORD_FILE": ""}
    else:
        plain = variables["WATTSHED_KAFKA"].replace("kafkas:", "kafka:")
        variables |= {"WATTSHED_KAFKA": plain, "WATTSHED_KAFKA_CA_FILE": ""}
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(cluster_module, "CONNECT_TIMEOUT_S", 0)
    with pytest.raises(WattshedError, match="cannot reach Kafka"):
        asyncio.run(ensure_topics(cluster_module.Cluster.from_url(variables["WATTSHED_KAFKA"])))


def test_the_store_needs_its_password(stack, cli):
    variables = stack.deployment.environment("api") | {"WATTSHED_STORE_PASSWORD": "mistaken"}
    refusal = cli("token", "list", env=variables, fails=True).stderr
    assert "password authentication failed" in refusal
    assert "mistaken" not in refusal


@pytest.mark.parametrize(
    ("server", "alert", "part", "check"),
    [("mosquitto", "BrokerUnreachable", "bridge", "mqtt"), ("postgres", "StoreUnreachable", "api", "store")],
)
def test_a_server_that_stops_is_named_in_a_page_and_a_health_check(stack, server, alert, part, check):
    stopped_at = datetime.now(UTC)
    (stack.running | {"postgres": stack.postgres})[server].stop()

    def is_paged():
        found = stack.receiver.alerts("page", alert)
        return any(datetime.fromisoformat(one["startsAt"]) > stopped_at for one in found)

    wait_for(is_paged, "the page")
    health = stack.deployment.check_health(part)
    assert health.returncode == 1
    assert f'"{check}: ' in health.stdout


def test_no_secret_is_in_a_log_a_metric_or_an_alert(stack):
    secrets = [*stack.passwords.values(), *stack.tokens.values()]
    secrets += [path.read_text().strip() for path in stack.local.glob("*-password")]
    logs = [path.read_text(errors="replace") for path in stack.folder.glob("*.log")]
    assert len(logs) == len(stack.running)
    series = stack.ask("/series", **{"match[]": '{__name__=~".+"}'})
    seen = " ".join([*logs, stack.postgres.log_tail(9999), json.dumps([series, stack.receiver.received])])
    assert [secret for secret in secrets if secret in seen] == []
