"""Runs the services of deploy/compose.yaml as processes on loopback, with this machine's own servers.

Their commands, variables and configuration files are the shipped ones. Only addresses, paths and timings
are changed, and a service's paths are changed only where Compose would mount something.
"""

import getpass
import os
import re
import shutil
import subprocess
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

#: What each listens on inside its container. It is ready once the first answers.
PORTS = {
    "mosquitto": [8883], "kafka": [9092, 9093, 9094], "postgres": [5432], "bridge": [9501],
    "worker-1": [9502], "worker-2": [9502], "writer": [9503], "api": [8000], "prometheus": [9090],
    "alertmanager": [9093], "receiver.invalid": [80],
}  # fmt: skip
_DEBIAN_NAMES = {"prometheus": "prometheus", "alertmanager": "prometheus-alertmanager"}
_ADDRESS = re.compile(rf"(?<![\w-])({'|'.join(map(re.escape, PORTS))}):(\d+)|\b(\d{{4}})\b")
_WAITS = "for|keep_firing_for|scrape_interval|evaluation_interval|group_wait|group_interval"
_WAIT = re.compile(rf"^( *(?:{_WAITS}): )(\d+)([smh])$", re.MULTILINE)
#: Fifteen minutes become three seconds.
_HASTE = 300


def _hastened(wait):
    seconds = int(wait[2]) * {"s": 1, "m": 60, "h": 3600}[wait[3]]
    return f"{wait[1]}{max(1, seconds // _HASTE)}s"


class Deployment:
    """A copy of deploy/ in ``folder``, on which setup.sh has been run. ``variables`` stand for .env."""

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
        """For a server that the test starts by itself."""
        self._ports[service, PORTS[service][0]] = port

    def environment(self, service):
        paths = self._paths(service)
        given = SERVICES[service].get("environment", {})
        return {name: self._localised(service, value, paths) for name, value in given.items()}

    def process(self, service, *more_arguments, **more_variables):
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
            command[:0] = WATTSHED
        log_path = self.folder.parent / f"{service}.log"
        return Process([*command, *more_arguments], log_path, self.port(service), variables)

    def enrol(self, cli, *arguments):
        """Each user name's password."""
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
        """What is mounted at each path; ``None`` for an empty volume."""
        sources = {}
        for volume in SERVICES[service].get("volumes", []):
            source, target, *_ = volume.split(":")
            sources[target] = self.folder / source if source.startswith("./") else None
        for name in SERVICES[service].get("secrets", []):
            sources[f"/run/secrets/{name}"] = self.folder / COMPOSE["secrets"][name]["file"]
        return sources

    def _paths(self, service):
        root = self.folder.parent / "containers" / service
        paths = {}
        for target, source in self._sources(service).items():
            is_used_in_place = source and self.local in source.parents and source.suffix != ".yml"
            paths[target] = source if is_used_in_place else root / target.lstrip("/")
        return paths

    def _localised(self, service, text, paths):
        def address(found):
            if found[1]:
                assert int(found[2]) in PORTS[found[1]], f"{found[0]} is not listened on"
                networks = SERVICES.get(found[1], SERVICES[service])["networks"]
                assert set(networks) & set(SERVICES[service]["networks"]), (
                    f"{service} cannot reach {found[0]}"
                )
                return f"{LOOPBACK}:{self._ports[found[1], int(found[2])]}"
            is_own = int(found[3]) in PORTS.get(service, ())
            return str(self._ports[service, int(found[3])]) if is_own else found[0]

        text = re.sub(
            r"\$\{([A-Z_]+):-([^}]*)\}", lambda found: self._variables.get(found[1], found[2]), text
        )
        text = _ADDRESS.sub(address, text.replace("receiver.invalid/", "receiver.invalid:80/"))
        text = _WAIT.sub(_hastened, text).replace("0.0.0.0", LOOPBACK)
        # Kafka names a secret by its folder and its file.
        places = paths | {
            ":".join(os.path.split(target)): ":".join(os.path.split(path)) for target, path in paths.items()
        }
        targets = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
        return re.sub(rf"(?<![\w/.])(?:{targets})", lambda found: str(places[found[0]]), text)


def _kafka_jars():
    need_program("java", "install Debian's package default-jre-headless")
    try:
        return kafka_jars()
    except ServerMissingError as error:
        return unavailable(str(error))
