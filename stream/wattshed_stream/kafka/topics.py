"""The topics, what goes to each, and their creation. All have the same number of partitions."""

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
#: The input topic is last: it is the one whose partitions decide where a site goes.
ALL = (*OUTPUTS, SNAPSHOTS, CHECKPOINTS, INPUTS)

WORKERS_GROUP = "workers"
WRITERS_GROUP = "writers"

VERSION_HEADER = "version"
#: On an input record: from here on the sites are dealt among this many partitions.
SPLIT_HEADER = "split"

_HOUR_MS = 3_600_000
_EXPIRING = {"cleanup.policy": "delete", "retention.ms": 7 * 24 * _HOUR_MS, "segment.ms": 24 * _HOUR_MS}
_SETTINGS: dict[str, dict[str, object]] = {
    # Workers trim it themselves. Short segments let the disk follow soon after.
    SNAPSHOTS: {
        "cleanup.policy": "delete",
        "retention.ms": -1,
        "retention.bytes": -1,
        "segment.ms": _HOUR_MS,
    },
    CHECKPOINTS: {"cleanup.policy": "compact", "segment.ms": 24 * _HOUR_MS},
}


async def partition_counts(admin: Any, cluster: Cluster) -> dict[str, int]:
    """Of our topics that exist and have a leader for every partition."""
    # Asking for them by name would have some clusters create them with settings of their own.
    ours = {cluster.name(topic): topic for topic in ALL}
    present = [name for name in await admin.list_topics() if name in ours]
    return {
        ours[found["topic"]]: len(found["partitions"])
        for found in (await admin.describe_topics(present) if present else [])
        if not found["error_code"] and all(partition["leader"] >= 0 for partition in found["partitions"])
    }


async def ensure_topics(cluster: Cluster, partitions: int = DEFAULT_PARTITIONS) -> int:
    """Create those that are missing, and give the number of partitions, which the first to come sets."""
    async with cluster.admin() as admin:
        counts = await partition_counts(admin, cluster)
        if INPUTS not in counts:
            counts = await _create(admin, cluster, [INPUTS], partitions)
        if missing := [topic for topic in ALL if topic not in counts]:
            counts = await _create(admin, cluster, missing, counts[INPUTS])
    for topic, count in counts.items():
        if count != counts[INPUTS]:
            raise WattshedError(
                f"{cluster.name(topic)} has {count} partitions and {cluster.name(INPUTS)} has "
                f"{counts[INPUTS]}; add partitions with `wattshed repartition`, and let it finish"
            )
    return counts[INPUTS]


async def _create(admin: Any, cluster: Cluster, topics: list[str], partitions: int) -> dict[str, int]:
    replicas = min(3, len((await admin.describe_cluster())["brokers"]))
    requests = []
    for topic in topics:
        settings = _SETTINGS.get(topic, _EXPIRING) | {"min.insync.replicas": max(1, replicas - 1)}
        as_text = {key: str(value) for key, value in settings.items()}
        requests.append(NewTopic(cluster.name(topic), partitions, replicas, topic_configs=as_text))
    for name, code, *details in (await admin.create_topics(requests)).topic_errors:
        if code and code != TopicAlreadyExistsError.errno:
            raise WattshedError(f"cannot create topic {name}: {for_code(code).__name__} {details}")
    for _ in range(300):
        counts = await partition_counts(admin, cluster)
        if all(topic in counts for topic in topics):
            return counts
        await asyncio.sleep(0.2)
    raise WattshedError(f"{cluster} has no leader for some partitions of {cluster.name('*')}")
