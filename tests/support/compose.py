"""Run the services of deploy/compose.yaml as processes on loopback, with this machine's own servers.

Their commands, variables and configuration files are the shipped ones. Only addresses, paths and timings
are changed, and a service's paths are changed only where Compose would mount something.
"""

import getpass
import os
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import yaml

from tests.support.needs import need_program, unavailable
from wattshed.demo.servers.kafka import kafka_jars
from wattshed.demo.servers.process import LOOPBACK, Process, ServerMissingError, free_port
from wattshed.demo.servers.service_process import WATTSHED

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]
RULES = {
    rule["alert"]: rule
    for group in yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    for rule in group["rules"]
    if "alert" in rule
}

#: The ports that each service listens on inside its container. It is ready once the first one answers.
PORTS = {
    "mosquitto": [8883],
    "kafka": [9092, 9093, 9094],
    "postgres": [5432],
    "bridge": [9501],
    "worker-1": [9502],
    "worker-2": [9502],
    "writer": [9503],
    "api": [8000],
    "prometheus": [9090],
    "alertmanager": [9093],
    "receiver.invalid": [80],
}
_DEBIAN_NAMES = {"prometheus": "prometheus", "alertmanager": "prometheus-alertmanager"}
_SERVICE_NAMES = "|".join(map(re.escape, PORTS))
#: A service's name with a port, or a number that may be a port.
_ADDRESS = re.compile(rf"(?<![\w-])(?P<host>{_SERVICE_NAMES}):(?P<port>\d+)|\b(?P<number>\d{{4}})\b")
#: Compose's ``${NAME:-default}``.
_VARIABLE = re.compile(r"\$\{(?P<name>[A-Z_]+):-(?P<default>[^}]*)\}")
#: The durations in the settings of Prometheus and Alertmanager that a test would have to wait for.
_DURATION_KEYS = "for|keep_firing_for|scrape_interval|evaluation_interval|group_wait|group_interval"
_DURATION = re.compile(rf"^(?P<key> *(?:{_DURATION_KEYS}): )(?P<count>\d+)(?P<unit>[smh])$", re.MULTILINE)
_UNIT_S = {"s": 1, "m": 60, "h": 3600}
#: Fifteen minutes become three seconds.
_SPEED_UP = 300


def _shortened_duration(match):
    duration_s = int(match["count"]) * _UNIT_S[match["unit"]]
    return f"{match['key']}{max(1, duration_s // _SPEED_UP)}s"


def _with_local_paths(text, paths):
    """Replace each path inside the container with the one on this machine."""
    replacements = dict(paths)
    for target, path in paths.items():
        # Kafka names a secret as FOLDER:FILE.
        replacements[":".join(os.path.split(target))] = ":".join(os.path.split(path))
    longest_first = "|".join(map(re.escape, sorted(replacements, key=len, reverse=True)))
    return re.sub(rf"(?<![\w/.])(?:{longest_first})", lambda match: str(replacements[match[0]]), text)


class Deployment:
    """A copy of deploy/ in ``folder``, on which setup.sh has been run. ``variables`` replace .env."""

    def __init__(self, folder, **variables):
        need_program("openssl", "install Debian's package openssl")
        self.folder, self._variables = folder / "deploy", variables
        self.local = self.folder / "local"
        shutil.copytree(DEPLOY, self.folder, ignore=shutil.ignore_patterns("local", ".env"))
        subprocess.run([self.folder / "setup.sh"], check=True, capture_output=True)
        self._ports = defaultdict(free_port)

    def port(self, service):
        return self._ports[service, PORTS[service][0]]

    def serve_on(self, service, port):
        """Record the port of a server that the test has started by itself."""
        self._ports[service, PORTS[service][0]] = port

    def environment(self, service):
        paths = self._paths(service)
        given = SERVICES[service].get("environment", {})
        return {name: self._localised(service, value, paths) for name, value in given.items()}

    def process(self, service, *more_arguments, **more_variables):
        """The service's process, not yet started."""
        paths = self._paths(service)
        self.mount(service)
        command = [self._localised(service, word, paths) for word in SERVICES[service]["command"]]
        variables = self.environment(service) | more_variables
        if service in _DEBIAN_NAMES:
            command.insert(0, need_program(_DEBIAN_NAMES[service], "install Debian's package of that name"))
        elif service == "mosquitto":
            command[0] = need_program("mosquitto", "install Debian's package mosquitto")
            with Path(command[-1]).open("a") as settings:
                settings.write(f"user {getpass.getuser()}\n")  # In place of Compose's `user`.
        elif service == "kafka":
            variables["CLASSPATH"] = f"{_kafka_jars()}/*"
        else:
            command = [*WATTSHED, *command]
        log_path = self.folder.parent / f"{service}.log"
        return Process([*command, *more_arguments], log_path, self.port(service), variables)

    def check_health(self, service):
        """Run the health check of one of Wattshed's parts, and return the finished process."""
        _, _python, *words = SERVICES[service]["healthcheck"]["test"]
        command = [sys.executable, *words[:-1], self._localised(service, words[-1], self._paths(service))]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    def enrol(self, cli, *arguments):
        """Run the ``enrol`` service, and return the passwords that it prints, by user name."""
        words = SERVICES["enrol"]["entrypoint"][1:]
        paths = self._paths("enrol")
        result = cli(*(self._localised("enrol", word, paths) for word in words), *arguments)
        return dict(line.split("\t") for line in result.stdout.splitlines())

    def mount(self, service):
        """Make this service's copies of its configuration files."""
        paths = self._paths(service)
        for target, source in self._sources(service).items():
            copy = paths[target]
            if source is None:
                copy.mkdir(parents=True, exist_ok=True)
            elif copy != source:
                for file in source.iterdir() if source.is_dir() else [source]:
                    written = copy / file.name if source.is_dir() else copy
                    written.parent.mkdir(parents=True, exist_ok=True)
                    written.write_text(self._localised(service, file.read_text(), paths))

    def _sources(self, service):
        """The source of each mount by its path in the container. It is ``None`` for an empty volume."""
        sources = {}
        for volume in SERVICES[service].get("volumes", []):
            source, target, *_ = volume.split(":")
            sources[target] = self.folder / source if source.startswith("./") else None
        for name in SERVICES[service].get("secrets", []):
            sources[f"/run/secrets/{name}"] = self.folder / COMPOSE["secrets"][name]["file"]
        return sources

    def _paths(self, service):
        """The path on this machine that takes the place of each mount in the container."""
        root = self.folder.parent / "containers" / service
        paths = {}
        for target, source in self._sources(service).items():
            is_used_in_place = source and self.local in source.parents and source.suffix != ".yml"
            paths[target] = source if is_used_in_place else root / target.lstrip("/")
        return paths

    def _localised(self, service, text, paths):
        """Rewrite a service's command or settings with this machine's addresses, paths and timings."""
        text = _VARIABLE.sub(lambda match: self._variables.get(match["name"], match["default"]), text)
        text = text.replace("receiver.invalid/", "receiver.invalid:80/")
        text = _ADDRESS.sub(lambda match: self._local_address(service, match), text)
        text = _DURATION.sub(_shortened_duration, text)
        text = text.replace("0.0.0.0", LOOPBACK)
        return _with_local_paths(text, paths)

    def _local_address(self, service, match):
        """The replacement for a match of ``_ADDRESS``. It fails if the container could not reach it."""
        if match["number"]:
            number = int(match["number"])
            is_own_port = number in PORTS.get(service, ())
            return str(self._ports[service, number]) if is_own_port else match[0]
        host, port = match["host"], int(match["port"])
        assert port in PORTS[host], f"{match[0]} is not listened on"
        host_networks = SERVICES.get(host, SERVICES[service])["networks"]
        assert set(host_networks) & set(SERVICES[service]["networks"]), f"{service} cannot reach {match[0]}"
        return f"{LOOPBACK}:{self._ports[host, port]}"


def _kafka_jars():
    need_program("java", "install Debian's package default-jre-headless")
    try:
        return kafka_jars()
    except ServerMissingError as error:
        return unavailable(str(error))
