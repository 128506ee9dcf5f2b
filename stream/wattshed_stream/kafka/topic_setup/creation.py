"""Create topics with as many replicas as the whole cluster allows, and every setting that it accepts.

A topic keeps the number of replicas that it was created with, so it must not be created on the brokers that
happen to have started first.
"""

import logging
from collections.abc import Mapping
from itertools import combinations
from typing import Any

from aiokafka import errors
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResourceType

from wattshed_common.errors import WattshedError
from wattshed_stream.kafka.cluster import REPLICAS_VARIABLE, Cluster, KafkaUnavailableError
from wattshed_stream.kafka.topic_setup.checks import MAX_REPLICAS, read_settings

log = logging.getLogger(__name__)

Settings = Mapping[str, object]

#: How a cluster answers a setting that it does not allow. Managed services use all three.
_SETTING_REFUSALS = (
    errors.PolicyViolationError,
    errors.InvalidConfigurationError,
    errors.InvalidRequestError,
)


async def replicas_for_first_topic(admin: Any, cluster: Cluster) -> range:
    """Return the acceptable numbers of replicas, best first.

    The least is the size of the cluster, as far as its running brokers, their settings and our list of
    addresses show it. More are tried first, because Kafka also counts brokers that it knows to be down.
    """
    if cluster.replicas:
        return range(cluster.replicas, cluster.replicas - 1, -1)
    brokers = (await admin.describe_cluster())["brokers"]
    broker_id = str(brokers[0]["node_id"])
    settings = (await read_settings(admin, ConfigResourceType.BROKER, [broker_id]))[broker_id]
    sizes = [
        len(brokers),
        len(set(cluster.servers)),
        int(settings.get("offsets.topic.replication.factor", 1)),
    ]
    if "controller" in settings.get("process.roles", ""):
        # Each node is then both a broker and one of the controllers that vote.
        sizes.append(len(settings.get("controller.quorum.voters", "").split(",")))
    return range(MAX_REPLICAS, min(MAX_REPLICAS, max(sizes)) - 1, -1)


async def create_topics(
    admin: Any, cluster: Cluster, settings_by_name: Mapping[str, Settings], partitions: int, replicas: range
) -> None:
    """Create the topics with the first number in ``replicas`` that the cluster accepts."""
    remaining = dict(settings_by_name)
    for count in replicas:
        wanted = {
            name: {**settings, "min.insync.replicas": max(1, count - 1)}
            for name, settings in remaining.items()
        }
        refusals = await _request(admin, wanted, partitions, count)
        for name, refusal in list(refusals.items()):
            is_about_settings = isinstance(refusal, _SETTING_REFUSALS)
            if is_about_settings and await _create_with_fewer(admin, name, wanted[name], partitions, count):
                del refusals[name]
        remaining = {name: remaining[name] for name in refusals}
        if not remaining:
            return
    name, refusal = next(iter(refusals.items()))
    if isinstance(refusal, errors.InvalidReplicationFactorError):
        raise KafkaUnavailableError(
            f"{name} needs {replicas[-1]} replicas, and fewer brokers than that are up; start the others, "
            f"or set {REPLICAS_VARIABLE} if there are no more"
        )
    error_type = KafkaUnavailableError if refusal.retriable else WattshedError
    raise error_type(f"cannot create topic {name}: {refusal}")


async def _create_with_fewer(
    admin: Any, name: str, settings: Settings, partitions: int, replicas: int
) -> bool:
    """Create a topic with as many of its settings as the cluster accepts, and return whether it was."""
    for size in reversed(range(len(settings))):
        for keys in combinations(settings, size):
            if not await _request(admin, {name: {key: settings[key] for key in keys}}, partitions, replicas):
                left_out = ", ".join(f"{key}={value}" for key, value in settings.items() if key not in keys)
                log.warning("Kafka refused %s for %s, which has the cluster's default", left_out, name)
                return True
    return False


async def _request(
    admin: Any, settings_by_name: Mapping[str, Settings], partitions: int, replicas: int
) -> dict[str, errors.KafkaError]:
    """Ask for the topics, and return the reason for each that does not exist afterwards."""
    requests = [
        NewTopic(name, partitions, replicas, topic_configs={key: str(settings[key]) for key in settings})
        for name, settings in settings_by_name.items()
    ]
    return {
        name: errors.for_code(code)(*details)
        for name, code, *details in (await admin.create_topics(requests)).topic_errors
        if code and code != errors.TopicAlreadyExistsError.errno
    }
