"""List what programs outside Python can rely on, as lines of text that can be recorded and compared."""

import csv
import datetime as dt
import io
import math
import subprocess
import sys
import time
import zipfile
from types import SimpleNamespace
from typing import get_args

import msgspec
import typer
from prometheus_client import CollectorRegistry
from prometheus_client.metrics import MetricWrapperBase

from tests.support.feeders import FOUR_WIRE, written
from tests.support.outputs import fleet_outputs
from tests.support.web import api_client
from wattshed.cli.app import build_app
from wattshed_common.messages import mqtt_topics, wire
from wattshed_common.messages.readings import Receipt
from wattshed_edge.config.settings import EdgeSettings
from wattshed_edge.metrics import registry_of
from wattshed_edge.status import AgentStatus
from wattshed_stream.api import create_app
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.dispatch.metrics import DispatchCollector
from wattshed_stream.dispatch.openadr.settings import VenSettings
from wattshed_stream.dispatch.openadr.ven import Ven
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.kafka.worker import Worker, WorkerOptions
from wattshed_stream.kafka.writer import Writer
from wattshed_stream.metrics.bridge import BridgeMetrics
from wattshed_stream.store import Store


def choices_of(option):
    return [each for each in get_args(option.type_descriptor.annotation) if isinstance(each, str)]


def flags(_folder):
    """Each command, with its arguments, flags, environment variables and choices."""

    def lines_of(command, path):
        yield path
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield from (f"{path} argument {position}" for position in range(1, len(arguments) + 1))
        for option in (each for each in command.params if each not in arguments):
            for flag in (*option.opts, *option.secondary_opts):
                yield f"{path} {flag}"
                yield from (f"{path} {flag} {choice}" for choice in choices_of(option))
                if option.envvar:
                    yield f"{path} {flag} ${option.envvar}"
        for name, subcommand in getattr(command, "commands", {}).items():
            yield from lines_of(subcommand, f"{path} {name}")

    return lines_of(typer.main.get_command(build_app()), "wattshed")


def field_paths(schema, definitions, path="", inside=()):
    """The dotted path of every field in a JSON Schema. Classes' names are no part of the interface."""
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        if name not in inside:
            yield from field_paths(definitions[name], definitions, path, (*inside, name))
        return
    for name, field in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from field_paths(field, definitions, f"{path}.{name}", inside)
    for part in [*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")]:
        if isinstance(part, dict):
            yield from field_paths(part, definitions, path, inside)


def fields_by_object(name, schema, definitions):
    """A line for each field in a schema: the path of the object that holds it, and its name."""
    for path in field_paths(schema, definitions, name):
        parent, _, field = path.rpartition(".")
        yield f"{parent} {field}"


def routes(folder):
    """Each route, with its parameters and the fields of its request and its answer."""
    with Store(folder / "routes.sqlite3") as store:
        document = create_app(store, print, time.time, registry=CollectorRegistry()).openapi()
    definitions = document["components"]["schemas"]
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield from (f"{route} parameter {each['name']}" for each in operation.get("parameters", ()))
            for status, response in operation["responses"].items():
                if status.startswith("2"):
                    yield f"{route} status {status}"
                    schema = response.get("content", {}).get("application/json", {}).get("schema", {})
                    yield from fields_by_object(f"{route} answer", schema, definitions)
            for content in operation.get("requestBody", {}).get("content", {}).values():
                yield from fields_by_object(f"{route} request", content.get("schema", {}), definitions)


def messages_and_settings(_folder):
    """The fields of each message, and so the keys of the site registry, and the keys of settings files."""
    message_types = {*get_args(wire.Input), *wire.OUTPUT_TYPES, Receipt}
    named = {each.__struct_config__.tag: each for each in message_types}
    for name, struct in (named | {"edge settings": EdgeSettings, "openadr settings": VenSettings}).items():
        schema = msgspec.json.schema(struct)
        yield from fields_by_object(name, schema, schema["$defs"])


def topic_names(_folder):
    """The MQTT topics, and the Kafka topics with the messages that each carries."""
    leaves = (*get_args(mqtt_topics.Uplink), *get_args(mqtt_topics.Downlink))
    mqtt = (
        mqtt_topics.WEATHER,
        mqtt_topics.PRICES,
        *(mqtt_topics.site_topic("SITE", leaf) for leaf in leaves),
    )
    yield from (f"mqtt {topic}" for topic in mqtt)
    yield from (f"kafka {topic}" for topic in topics.ALL)
    for message_type in wire.OUTPUT_TYPES:
        topic = topics.TOPIC_OF.get(message_type, topics.SITES)
        yield f"kafka {topic} carries {message_type.__struct_config__.tag}"


class CollectorList(list):
    register = list.append


def metrics(folder):
    """Each metric's type, name and labels. The parts are created but never started, so none connects."""
    collectors = CollectorList()
    cluster = Cluster(servers=())
    with Store(folder / "metrics.sqlite3") as store:
        BridgeMetrics(collectors)
        Worker(cluster, WorkerOptions(), collectors)
        Writer(cluster, store, time.time, collectors)
        Ven(
            VenSettings(url="http://127.0.0.1/OpenADR2/Simple/2.0b", name="ven"),
            store,
            print,
            time.time,
            collectors,
        )
        collectors.append(DispatchCollector(Coordinator(store, print), time.time))
        collectors.append(registry_of(SimpleNamespace(status=AgentStatus(time.monotonic()))))
        for collector in collectors:
            for family in collector.collect():
                if family.name.startswith("wattshed_"):
                    declared = collector if isinstance(collector, MetricWrapperBase) else family
                    yield f"{family.type} {family.name}{{{','.join(declared._labelnames)}}}"


#: Each file command, on the files of ``write_inputs``. ``OUT`` is replaced by the command's own output
#: folder.
COMMANDS = [
    "convert meter.csv",
    "replay meter.csv --weather weather.csv --processes 1 --out OUT",
    "bill meter.csv --tariff toud --out OUT/bills.csv",
    "bill meter.csv --tariff toud --items --out OUT/items.csv",
    "simulate meter.csv --tariff tou --battery-kwh 5 --from 2024-04-28 --processes 1 --out OUT",
    "weather meter.csv --weather weather.csv --out OUT",
    "community meter.csv --out OUT",
    "ev-study meter.csv --before 2024-03-04/2024-03-17 --after 2024-04-08/2024-04-21 --keep-solar --out OUT",
    "synth meter.csv --days 2 --out OUT/readings.csv --draws OUT/draws.csv",
    "baseline meter.csv --events events.csv --out OUT",
    "network FEEDER meter.csv --days 1 --runs 1 --tariff tou --processes 1 --out OUT",
]


def write_inputs(folder):
    """Sixty days of two simulated homes with solar and a tank. One gets a car half way through."""
    first = dt.datetime.fromisoformat("2024-03-01T00:00+11:00")
    meter, weather = ["site,channel,start,minutes,kwh"], ["time,temp_c"]
    for step in range(60 * 48):
        start = (first + dt.timedelta(minutes=30 * step)).isoformat()
        day, hour = divmod(step / 2, 24)
        temp_c = 18 + 8 * math.sin(day / 3)
        weather.append(f"{start},{temp_c:.1f}")
        solar_kwh = max(0.0, math.sin((hour - 6) * math.pi / 12))
        tank_kwh = 1.8 * (1 <= hour < 3)
        for site in ("car", "no-car"):
            car_kwh = 3.6 * (site == "car" and day >= 30 and 20 <= hour < 22)
            load_kwh = 0.2 + step * step % 7 / 50 + abs(temp_c - 18) / 40 + tank_kwh + car_kwh
            for channel, kwh in (
                ("grid", load_kwh - solar_kwh),
                ("solar", solar_kwh),
                ("hot_water", tank_kwh),
            ):
                meter.append(f"{site},{channel},{start},30,{kwh:.3f}")
    (folder / "meter.csv").write_text("\n".join(meter))
    (folder / "weather.csv").write_text("\n".join(weather))
    (folder / "events.csv").write_text(
        "event,start,end\npeak,2024-04-17T17:00+10:00,2024-04-17T18:00+10:00\n"
    )


def columns_in(name, text):
    return (f"{name} {column}" for column in next(csv.reader(io.StringIO(text))))


def columns(folder):
    """The columns of each CSV file that a command writes, or that the API serves."""
    write_inputs(folder)
    feeder = written(folder, FOUR_WIRE)
    for number, command in enumerate(COMMANDS):
        out = folder / f"out-{number}"
        out.mkdir()
        words = [word.replace("OUT", str(out)).replace("FEEDER", str(feeder)) for word in command.split()]
        result = subprocess.run([sys.executable, "-m", "wattshed", *words], cwd=folder, capture_output=True)
        assert result.returncode == 0, result.stderr.decode()
        if words[0] == "convert":
            (out / "stdout.csv").write_bytes(result.stdout)
        for path in out.glob("*.csv"):
            yield from columns_in(f"{words[0]} {path.name}", path.read_text("utf-8-sig"))

    with Store(folder / "exports.sqlite3") as store, api_client(store) as api:
        store.write(fleet_outputs(), 1)
        exports = [f"exports/{name}.csv" for name in ("sites", "alerts", "load", "intervals")]
        for route in (*exports, "sites/home/intervals.csv"):
            yield from columns_in(f"GET {route}", api.get(route).content.decode("utf-8-sig"))
        with zipfile.ZipFile(io.BytesIO(api.get("sites/home/export.zip").content)) as archive:
            yield from (f"GET sites/home/export.zip {name}" for name in archive.namelist())


#: Each section of the record, and what lists it.
SECTIONS = {
    "flags": flags,
    "routes": routes,
    "messages and settings": messages_and_settings,
    "topics": topic_names,
    "metrics": metrics,
    "columns": columns,
}
