"""Ask Kafka whether any worker and any writer is running.

Each kind is a consumer group, whose members Kafka divides the partitions among.
"""

from typing import Any

from aiokafka.errors import CoordinatorNotAvailableError, KafkaError

from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster

#: What stops while each group has no members.
_CONSEQUENCES = {
    topics.WORKERS_GROUP: "no worker is running, so no partition is being processed",
    topics.WRITERS_GROUP: "no writer is running, so no result is being stored",
}


async def empty_groups(admin: Any, cluster: Cluster) -> dict[str, str]:
    """Return, for each of our groups that has no members, what that means."""
    found = {}
    for group, consequence in _CONSEQUENCES.items():
        try:
            (response,) = await admin.describe_consumer_groups([cluster.name(group)])
        except CoordinatorNotAvailableError:  # A cluster has none to ask until some group has been used.
            found[group] = consequence
            continue
        except KafkaError:  # This says nothing of the group, which our user may not be allowed to see.
            continue
        error_code, _group, _state, _kind, _protocol, members, *_ = response.groups[0]
        if not error_code and not members:
            found[group] = consequence
    return found
