"""Read the topics' replicas and settings, and say which of them could lose data.

A replica is a broker's copy of a partition. It is in sync while it holds every confirmed record.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import IncompatibleBrokerVersion

from wattshed_stream.log.records import MAX_RECORD_BYTES

#: More replicas than this cost disk and add little safety.
MAX_REPLICAS = 3
_HOUR_MS = 3_600_000
#: A shorter retention leaves too little time to mend an outage. A worker also replays up to four hours.
_MIN_RETENTION_MS = 24 * _HOUR_MS
#: Room for the largest record, which may not compress, and its headers.
_MIN_MESSAGE_BYTES = MAX_RECORD_BYTES + 2**10


class TopicFault(NamedTuple):
    """What is wrong with one topic."""

    topic: str
    #: The name of Kafka's setting, or ``replicas``.
    setting: str
    description: str
    #: True if the service cannot work correctly with it, even while nothing else fails.
    is_fatal: bool = False


async def read_settings(
    admin: Any, kind: ConfigResourceType, names: Sequence[str]
) -> dict[str, dict[str, str]]:
    """Return the settings of topics or brokers by name. Those that Kafka will not show are empty."""
    found: dict[str, dict[str, str]] = {name: {} for name in names}
    try:
        responses = await admin.describe_configs([ConfigResource(kind, name) for name in names])
    except IncompatibleBrokerVersion:  # Some services that speak Kafka's protocol leave this request out.
        return found
    for response in responses:
        for _error, _message, _kind, name, entries in response.resources:
            found[name] = {key: value for key, value, *_ in entries if value is not None}
    return found


def replica_count(description: Mapping[str, Any]) -> int:
    """Return the fewest replicas of any partition, from Kafka's description of a topic."""
    return min(len(partition["replicas"]) for partition in description["partitions"])


def topic_faults(
    topic: str, wanted: Mapping[str, object], found: Mapping[str, str], replicas: int, brokers: int
) -> list[TopicFault]:
    """Compare a topic's settings with those that we would have given it, and return the harmful changes."""
    faults = [*_storage_faults(wanted, found), *_replication_faults(found, replicas, brokers)]
    return [TopicFault(topic, *fault) for fault in faults]


def _storage_faults(wanted: Mapping[str, object], found: Mapping[str, str]) -> Iterator[tuple]:
    policy = found.get("cleanup.policy", "")
    is_compacted = wanted["cleanup.policy"] == "compact"
    if "compact" in policy and not is_compacted:
        harm = "with which Kafka refuses or deletes its records; set it to delete"
        yield "cleanup.policy", f"cleanup.policy is {policy}, {harm}", True
    if "delete" in policy:
        retention_ms = int(found.get("retention.ms", -1))
        kept = f"retention.ms is {retention_ms / _HOUR_MS:g} hours"
        if retention_ms >= 0 and (is_compacted or wanted["retention.ms"] == -1):
            yield "retention.ms", f"{kept}, so a longer outage loses all that has been learned; set it to -1"
        elif 0 <= retention_ms < _MIN_RETENTION_MS:
            yield "retention.ms", f"{kept}, so a short outage loses records; keep them for a day or more"
        if int(found.get("retention.bytes", -1)) >= 0:
            harm = "so records may be deleted while they are still needed; set it to -1"
            yield "retention.bytes", f"retention.bytes is {found['retention.bytes']}, {harm}"
    if int(found.get("max.message.bytes", _MIN_MESSAGE_BYTES)) < _MIN_MESSAGE_BYTES:
        harm = f"so a large record will be refused; set it to {_MIN_MESSAGE_BYTES} or more"
        yield "max.message.bytes", f"max.message.bytes is {found['max.message.bytes']}, {harm}"


def _replication_faults(found: Mapping[str, str], replicas: int, brokers: int) -> Iterator[tuple]:
    if replicas < min(MAX_REPLICAS, brokers):
        advice = "add replicas with Kafka's kafka-reassign-partitions tool"
        yield "replicas", f"the number of replicas is {replicas}, on a cluster of {brokers} brokers; {advice}"
    if replicas >= MAX_REPLICAS and found.get("min.insync.replicas") == "1":
        harm = "so a confirmed record may be on one broker only; set it to 2"
        yield "min.insync.replicas", f"min.insync.replicas is 1, {harm}"
    if replicas > 1 and found.get("unclean.leader.election.enable") == "true":
        harm = "so a broker that lacks confirmed records may take over; set it to false"
        yield "unclean.leader.election.enable", f"unclean.leader.election.enable is true, {harm}"


def summarise(faults: Sequence[TopicFault]) -> list[str]:
    """Return a line for each different fault, which names the topics that have it."""
    topics_by_description: dict[str, list[str]] = {}
    for fault in faults:
        topics_by_description.setdefault(fault.description, []).append(fault.topic)
    return [f"{', '.join(names)}: {description}" for description, names in topics_by_description.items()]
