"""Check the image, Compose, Grafana and systemd files, as far as is possible without Docker or Grafana."""

import json
import os
import re
import shlex
import stat
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

from tests.support.compose import COMPOSE, DEPLOY, SERVICES, Deployment
from tests.support.needs import need_program
from wattshed.cli.app import build_app

UNIT = DEPLOY / "systemd/wattshed-edge.service"
OUR_SERVICES = [name for name, service in SERVICES.items() if service["image"].startswith("wattshed:")]


def run(*command, fails=False, **options):
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert (result.returncode != 0) == fails, result.stderr
    return result


def parsed(name, *arguments):
    """The parameters that the real command line parses from these arguments."""
    return get_command(build_app(name)).commands[name].make_context(name, list(arguments)).params


@pytest.fixture
def deployment(tmp_path):
    return Deployment(tmp_path)


def test_compose_accepts_the_file_and_publishes_on_loopback_only(deployment):
    compose = need_program("docker-compose", "install Debian's package docker-compose")
    shown = run(
        compose, "--profile", "tools", "config", cwd=deployment.folder, env={"PATH": os.defpath}
    ).stdout
    assert set(yaml.safe_load(shown)["services"]) == set(SERVICES)
    published = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert set(published) == {"mosquitto", "api", "prometheus", "alertmanager", "grafana"}
    for (port,) in published.values():
        assert re.fullmatch(r"(127\.0\.0\.1|\$\{\w+:-127\.0\.0\.1\}):(\d+):\2", port)


@pytest.mark.parametrize("name", OUR_SERVICES)
def test_each_command_is_one_that_wattshed_takes(name):
    service = SERVICES[name]
    words = service.get("entrypoint", ["wattshed"])[1:] + service.get("command", [])
    assert parsed(*words)
    assert service["read_only"]
    assert service["cap_drop"] == ["ALL"]


def test_setup_makes_everything_that_compose_mounts(deployment):
    mounted = [volume.split(":")[0] for one in SERVICES.values() for volume in one.get("volumes", [])]
    sources = [one for one in mounted if one.startswith("./")] + [
        one["file"] for one in COMPOSE["secrets"].values()
    ]
    for source in sources:
        assert (deployment.folder / source).stat().st_mode & stat.S_IROTH, source
    assert stat.S_IMODE(deployment.local.stat().st_mode) == 0o700
    assert "./local/ca.key" not in sources


def test_no_password_is_shipped_or_shared(deployment, tmp_path):
    for service in SERVICES.values():
        for name, value in service.get("environment", {}).items():
            if re.search("PASSWORD|TOKEN", name):
                assert name.endswith("_FILE")
                assert value.removeprefix("/run/secrets/") in service["secrets"]
    other = Deployment(tmp_path / "other")
    names = ("kafka-password", "postgres-password", "grafana-password")
    passwords = {(one.local / name).read_text() for one in (deployment, other) for name in names}
    assert [len(password) for password in passwords] == [64] * 6


def test_setup_again_renews_the_certificates_and_keeps_the_rest(deployment):
    def contents():
        return {path.name: path.read_bytes() for path in deployment.local.rglob("*") if path.is_file()}

    setup = deployment.folder / "setup.sh"
    for name in ("alertmanager.yml", "bridge-password", "registry/sites.toml"):
        (deployment.local / name).write_text("ours")
    run(setup, "mqtt.example.com", "192.0.2.7")
    before = contents()
    run(setup)
    assert {name for name, content in contents().items() if content != before[name]} == {
        "kafka.pem",
        "mosquitto.pem",
    }
    assert list(before.values()).count(b"ours") == 3
    for check in (
        ["-verify_hostname", "mqtt.example.com"],
        ["-verify_hostname", "mosquitto"],
        ["-verify_ip", "192.0.2.7"],
    ):
        run(
            "openssl",
            "verify",
            "-x509_strict",
            "-CAfile",
            "ca.pem",
            *check,
            "mosquitto.pem",
            cwd=deployment.local,
        )
    assert "expected a host name" in run(setup, "mqtts://broker:8883", fails=True).stderr


def test_the_image_is_not_root_and_is_built_from_the_package_alone():
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())
    patterns = [line for line in (DEPLOY.parent / ".dockerignore").read_text().splitlines() if line[0] != "#"]
    needed = {"pyproject.toml", "constraints.txt", project["project"]["readme"]}
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed |= {package.partition("/")[0] for package in packages}
    assert patterns[0] == "*"
    assert {pattern[1:] for pattern in patterns if pattern[0] == "!"} == needed
    last_stage = (DEPLOY / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    assert re.findall(r"^USER (.*)", last_stage, re.MULTILINE) == ["10001:10001"]


def test_grafana_is_given_these_dashboards_and_their_data_source():
    provisioning = DEPLOY / "grafana/provisioning"
    (source,) = yaml.safe_load((provisioning / "datasources/prometheus.yml").read_text())["datasources"]
    (provider,) = yaml.safe_load((provisioning / "dashboards/wattshed.yml").read_text())["providers"]
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]
    assert source["url"] == "http://prometheus:9090"
    dashboards = [json.loads(path.read_text()) for path in DEPLOY.glob("grafana/dashboards/*.json")]
    assert len({dashboard["uid"] for dashboard in dashboards}) == 3
    for dashboard in dashboards:
        panels = dashboard["panels"]
        assert {one["datasource"]["uid"] for one in panels + dashboard["templating"]["list"]} == {
            source["uid"]
        }
        assert len({panel["id"] for panel in panels}) == len(panels)


def test_systemd_accepts_the_edge_unit_and_wattshed_its_command(tmp_path):
    analyze = need_program("systemd-analyze", "install Debian's package systemd")
    program, *words = shlex.split(re.search(r"^ExecStart=(.*)", UNIT.read_text(), re.MULTILINE)[1])
    assert parsed(*words)["config"]
    copy = tmp_path / UNIT.name
    copy.write_text(UNIT.read_text().replace(program, str(Path(sys.executable).with_name("wattshed"))))
    # A mistaken key is only a warning, and does not change the exit code.
    assert UNIT.name not in run(analyze, "verify", copy).stderr
