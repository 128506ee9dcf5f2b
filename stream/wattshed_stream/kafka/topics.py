"""The Kafka topics, the outputs that go to each, and their creation.

All topics have the same number of partitions.
"""

import asyncio
from typing import Any

from aiokafka.admin import NewTopic
from aiokafka.errors import TopicAlreadyExistsError, for_code

from wattshed_common.errors import WattshedError
from wattshed_common.messages.base import Message
from wattshed_common.messages.control import Setpoint, SetpointAck
from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.readings import DeadLetter, Interval
from wattshed_common.messages.site_results import SITE_RESULTS
from wattshed_common.messages.sites import FeederSettings
from wattshed_common.messages.status import Alert, GroupForecast, GroupLoad, GroupStatus
from wattshed_stream.kafka.cluster import Cluster

DEFAULT_PARTITIONS = 12

INPUTS = "inputs"
SNAPSHOTS = "snapshots"
CHECKPOINTS = "checkpoints"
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
ALL = (*OUTPUTS, SNAPSHOTS, CHECKPOINTS, INPUTS)

WORKERS_GROUP = "workers"
WRITERS_GROUP = "writers"

#: A header on an output record, giving the version by which the store tells newer outputs from older ones.
VERSION_HEADER = "version"
#: A header on an input record, giving the number of partitions that sites are divided among from then on.
SPLIT_HEADER = "split"

#: A new topic is usable once each partition has a leader, the Kafka broker that serves it.
_LEADER_POLLS = 300
_LEADER_POLL_S = 0.2
_MAX_REPLICAS = 3
_HOUR_MS = 3_600_000
_DEFAULT_SETTINGS = {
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
}


async def partition_counts(admin: Any, cluster: Cluster) -> dict[str, int]:
    """Return the number of partitions of each of our topics that exists and has all its leaders."""
    # List the topics first, since asking for one by name makes some clusters create it with other settings.
    topic_by_name = {cluster.name(topic): topic for topic in ALL}
    present = [name for name in await admin.list_topics() if name in topic_by_name]
    return {
        topic_by_name[description["topic"]]: len(description["partitions"])
        for description in (await admin.describe_topics(present) if present else [])
        if not description["error_code"]
        and all(partition["leader"] >= 0 for partition in description["partitions"])
    }


async def ensure_topics(cluster: Cluster, partitions: int = DEFAULT_PARTITIONS) -> int:
    """Create any missing topics, and return their number of partitions.

    ``partitions`` applies only if the input topic does not exist yet.
    """
    async with cluster.admin() as admin:
        counts = await partition_counts(admin, cluster)
        if INPUTS not in counts:
            counts = await _create(admin=admin, cluster=cluster, topics=[INPUTS], partitions=partitions)
        missing = [topic for topic in ALL if topic not in counts]
        if missing:
            counts = await _create(admin=admin, cluster=cluster, topics=missing, partitions=counts[INPUTS])
    for topic, count in counts.items():
        if count != counts[INPUTS]:
            raise WattshedError(
                f"{cluster.name(topic)} has {count} partitions and {cluster.name(INPUTS)} has "
                f"{counts[INPUTS]}; add partitions with `wattshed repartition`, and let it finish"
            )
    return counts[INPUTS]


async def _create(admin: Any, cluster: Cluster, topics: list[str], partitions: int) -> dict[str, int]:
    """Create topics, wait up to a minute for their leaders, and return ``partition_counts``."""
    replicas = min(_MAX_REPLICAS, len((await admin.describe_cluster())["brokers"]))
    requests = []
    for topic in topics:
        settings = _SETTINGS.get(topic, _DEFAULT_SETTINGS) | {"min.insync.replicas": max(1, replicas - 1)}
        as_text = {key: str(value) for key, value in settings.items()}
        requests.append(NewTopic(cluster.name(topic), partitions, replicas, topic_configs=as_text))
    for name, code, *details in (await admin.create_topics(requests)).topic_errors:
        if code and code != TopicAlreadyExistsError.errno:
            raise WattshedError(f"cannot create topic {name}: {for_code(code).__name__} {details}")
    for _ in range(_LEADER_POLLS):
        counts = await partition_counts(admin, cluster)
        if all(topic in counts for topic in topics):
            return counts
        await asyncio.sleep(_LEADER_POLL_S)
    raise WattshedError(f"{cluster} has no leader for some partitions of {cluster.name('*')}")
