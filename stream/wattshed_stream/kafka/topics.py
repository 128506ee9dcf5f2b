"""The Kafka topics, the outputs that go to each, and their creation.

All topics have the same number of partitions.
"""

import asyncio
from collections.abc import Mapping
from typing import Any

from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.errors import UnknownTopicOrPartitionError

from wattshed_common.errors import WattshedError
from wattshed_common.messages.base import Message
from wattshed_common.messages.control import Setpoint, SetpointAck
from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.readings import DeadLetter, Interval
from wattshed_common.messages.site_results import SITE_RESULTS
from wattshed_common.messages.sites import FeederSettings
from wattshed_common.messages.status import Alert, GroupForecast, GroupLoad, GroupStatus
from wattshed_stream.kafka.cluster import Cluster, KafkaUnavailableError
from wattshed_stream.kafka.topic_setup.checks import (
    TopicFault,
    read_settings,
    replica_count,
    summarise,
    topic_faults,
)
from wattshed_stream.kafka.topic_setup.creation import create_topics, replicas_for_first_topic

DEFAULT_PARTITIONS = 12

INPUTS = "inputs"
SNAPSHOTS = "snapshots"
CHECKPOINTS = "checkpoints"
ATTEMPTS = "attempts"
SETPOINTS = "setpoints"
PLANS = "plans"
DEAD_LETTERS = "dead-letters"
#: The topic for every output that ``TOPIC_OF`` does not list.
SITES = "sites"
OUTPUTS = (
    "intervals",
    "profiles",
    "ev-sessions",
    "forecasts",
    SETPOINTS,
    PLANS,
    "flexibility",
    "alerts",
    "groups",
    "feeds",
    DEAD_LETTERS,
    SITES,
)
TOPIC_OF: dict[type[Message], str] = {
    **{declaration.message_type: declaration.topic for declaration in SITE_RESULTS},
    Interval: "intervals",
    Profile: "profiles",
    Setpoint: SETPOINTS,
    SetpointAck: SETPOINTS,
    Alert: "alerts",
    GroupLoad: "groups",
    GroupForecast: "groups",
    GroupStatus: "groups",
    FeederSettings: "groups",
    Weather: "feeds",
    Prices: "feeds",
    DeadLetter: DEAD_LETTERS,
}
#: The input topic is last, because adding partitions to it is the final step of repartitioning.
ALL = (*OUTPUTS, SNAPSHOTS, CHECKPOINTS, ATTEMPTS, INPUTS)

WORKERS_GROUP = "workers"
WRITERS_GROUP = "writers"

#: A header on an output record, giving the version by which the store tells newer outputs from older ones.
VERSION_HEADER = "version"
#: A header on an input record, giving the number of partitions that sites are divided among from then on.
SPLIT_HEADER = "split"

#: A new topic is usable once each partition has a leader, the Kafka broker that serves it.
_LEADER_POLLS = 300
_LEADER_POLL_S = 0.2
_HOUR_MS = 3_600_000
_DEFAULT_SETTINGS: dict[str, object] = {
    "cleanup.policy": "delete",
    "retention.ms": 7 * 24 * _HOUR_MS,
    "segment.ms": 24 * _HOUR_MS,
}
_SETTINGS: dict[str, dict[str, object]] = {
    # Workers delete old snapshots themselves. Short segments let Kafka free the disk soon afterwards.
    SNAPSHOTS: {
        "cleanup.policy": "delete",
        "retention.ms": -1,
        "retention.bytes": -1,
        "segment.ms": _HOUR_MS,
    },
    CHECKPOINTS: {"cleanup.policy": "compact", "segment.ms": 24 * _HOUR_MS},
    ATTEMPTS: {"cleanup.policy": "compact", "segment.ms": _HOUR_MS},
}


def _settings_of(topic: str) -> dict[str, object]:
    return _SETTINGS.get(topic, _DEFAULT_SETTINGS)


async def describe(admin: Any, cluster: Cluster, known_to_exist: bool = False) -> dict[str, Any]:
    """Return Kafka's description of each of our topics that exists, with its partitions."""
    topic_by_name = {cluster.name(topic): topic for topic in ALL}
    # List the topics first, since asking for one by name makes some clusters create it with other settings.
    names = topic_by_name if known_to_exist else await admin.list_topics()
    present = [name for name in names if name in topic_by_name]
    return {
        topic_by_name[description["topic"]]: description
        for description in (await admin.describe_topics(present) if present else [])
        if description["partitions"] and description["error_code"] != UnknownTopicOrPartitionError.errno
    }


def _has_leaders(description: Mapping[str, Any]) -> bool:
    return all(partition["leader"] >= 0 for partition in description["partitions"])


async def partition_counts(admin: Any, cluster: Cluster) -> dict[str, int]:
    """Return the number of partitions of each of our topics that exists and has all its leaders."""
    described = await describe(admin, cluster)
    return {topic: len(each["partitions"]) for topic, each in described.items() if _has_leaders(each)}


async def check_settings(
    admin: Any, cluster: Cluster, described: Mapping[str, Any]
) -> tuple[dict[str, dict[str, str]], list[TopicFault]]:
    """Return the described topics' settings by their full names, and what is harmful in them."""
    brokers = len((await admin.describe_cluster())["brokers"])
    settings = await read_settings(
        admin, ConfigResourceType.TOPIC, [cluster.name(topic) for topic in described]
    )
    faults = []
    for topic in filter(described.__contains__, ALL):
        faults += topic_faults(
            topic=cluster.name(topic),
            wanted=_settings_of(topic),
            found=settings[cluster.name(topic)],
            replicas=replica_count(described[topic]),
            brokers=min(brokers, cluster.replicas or brokers),
        )
    return settings, faults


async def ensure_topics(cluster: Cluster, partitions: int = DEFAULT_PARTITIONS) -> int:
    """Create any missing topics, refuse settings that cannot work, and return the number of partitions.

    ``partitions`` applies only if the input topic does not exist yet.
    """
    async with cluster.admin() as admin:
        described = await describe(admin, cluster)
        if INPUTS not in described:
            replicas = await replicas_for_first_topic(admin, cluster)
            await create_topics(
                admin, cluster, {cluster.name(INPUTS): _settings_of(INPUTS)}, partitions, replicas
            )
            described = await _wait_for_leaders(admin, cluster, (INPUTS,))
        partitions = len(described[INPUTS]["partitions"])
        if missing := {cluster.name(topic): _settings_of(topic) for topic in ALL if topic not in described}:
            count = replica_count(described[INPUTS])
            await create_topics(admin, cluster, missing, partitions, range(count, count - 1, -1))
        described = await _wait_for_leaders(admin, cluster, ALL)
        _, faults = await check_settings(admin, cluster, described)
    if fatal := [fault for fault in faults if fault.is_fatal]:
        raise WattshedError("; ".join(summarise(fatal)))
    for topic, description in described.items():
        if len(description["partitions"]) != partitions:
            raise WattshedError(
                f"{cluster.name(topic)} has {len(description['partitions'])} partitions and "
                f"{cluster.name(INPUTS)} has {partitions}; add partitions with `wattshed repartition`, "
                "and let it finish"
            )
    return partitions


async def _wait_for_leaders(admin: Any, cluster: Cluster, topics: tuple[str, ...]) -> dict[str, Any]:
    """Wait up to a minute for these topics' leaders, and return what ``describe`` does."""
    for _ in range(_LEADER_POLLS):
        described = await describe(admin, cluster)
        if all(topic in described and _has_leaders(described[topic]) for topic in topics):
            return described
        await asyncio.sleep(_LEADER_POLL_S)
    raise KafkaUnavailableError(f"{cluster} has no leader for some partitions of {cluster.name('*')}")
