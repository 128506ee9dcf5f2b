"""Add partitions, dividing each old partition's sites and their state between it and the new ones.

The input topic grows last. Until then the topics have different numbers of partitions, which stops every
other process from starting or writing. An interrupted run can therefore be repeated.
"""

import asyncio
import logging
import time
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions

from wattshed_common.errors import InputError, WattshedError
from wattshed_stream.engine import EngineOptions
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.kafka.host import PartitionHost, open_host
from wattshed_stream.kafka.log import LAYOUT_CHECK_S
from wattshed_stream.log.checkpoint import CHECKPOINTS_KEPT
from wattshed_stream.log.partition import Partition
from wattshed_stream.metrics import new_registry
from wattshed_stream.metrics.engine import EngineMetrics

log = logging.getLogger(__name__)

#: How many times to check that writes have stopped before giving up.
_IDLE_CHECKS = 3


async def repartition(cluster: Cluster, partitions: int) -> None:
    """Grow every topic to ``partitions``, which must be a multiple of the present number."""
    async with cluster.admin() as admin:
        counts = await topics.partition_counts(admin, cluster)
        old_partitions = _check_request(cluster, counts, partitions)
        if old_partitions == partitions:
            return
        await _check_no_workers(admin, cluster)
        await _add_partitions(
            admin=admin,
            cluster=cluster,
            names=[topic for topic in topics.ALL if topic != topics.INPUTS and counts[topic] < partitions],
            partitions=partitions,
        )
        ends = await _end_offsets_once_idle(cluster, old_partitions)
        metrics = EngineMetrics(new_registry())
        async with (
            open_host(
                cluster=cluster, partitions=old_partitions, options=EngineOptions(), metrics=metrics
            ) as host,
            cluster.producer() as producer,
        ):
            for index, end in enumerate(ends):
                parent = await host.catch_up(index, end)
                if parent.partitions != partitions:
                    await _checkpoint_new_partitions(host, parent, partitions, metrics)
                    # Log a record that marks the split, so that a replay drops the moved sites at the same
                    # point.
                    split = [(topics.SPLIT_HEADER, b"%d" % partitions)]
                    split_record = await producer.send_and_wait(
                        cluster.name(topics.INPUTS), b"[]", partition=index, headers=split
                    )
                    parent = await host.catch_up(index, split_record.offset + 1)
                # Replace every kept checkpoint, so that none from before the split can be loaded.
                for _ in range(CHECKPOINTS_KEPT):
                    await host.checkpoint(parent)
                host.keep_only(())
        await _add_partitions(admin=admin, cluster=cluster, names=[topics.INPUTS], partitions=partitions)


def _check_request(cluster: Cluster, counts: dict[str, int], partitions: int) -> int:
    """Return the present number of partitions, or raise ``InputError`` if the change is impossible."""
    if missing := [topic for topic in topics.ALL if topic not in counts]:
        advice = "check --prefix" if topics.INPUTS in missing else "start a worker once, which creates it"
        raise InputError(f"{cluster} has no topic {cluster.name(missing[-1])}; {advice}")
    old_partitions = counts[topics.INPUTS]
    if partitions % old_partitions:
        raise InputError(
            f"there are {old_partitions} partitions; ask for a multiple of that, such as {2 * old_partitions}"
        )
    if not set(counts.values()) <= {old_partitions, partitions}:
        raise InputError(f"a change to {max(counts.values())} partitions was begun; finish that one first")
    if old_partitions == partitions and set(counts.values()) != {old_partitions}:
        raise InputError(
            f"{cluster.name(topics.INPUTS)} was given partitions by hand, which sent sites astray"
        )
    return old_partitions


async def _check_no_workers(admin: Any, cluster: Cluster) -> None:
    group = cluster.name(topics.WORKERS_GROUP)
    # A cluster that has never had a group has no coordinator to ask.
    if all(known != group for known, *_ in await admin.list_consumer_groups()):
        return
    for response in await admin.describe_consumer_groups([group]):
        for _error, _group, _state, _kind, _protocol, members, *_ in response.groups:
            if members:
                raise WattshedError(f"stop every worker first; {len(members)} still in the group")


async def _add_partitions(admin: Any, cluster: Cluster, names: list[str], partitions: int) -> None:
    """Grow the topics, and wait until all their partitions have leaders."""
    if names:
        await admin.create_partitions({cluster.name(topic): NewPartitions(partitions) for topic in names})
    while True:
        counts = await topics.partition_counts(admin, cluster)
        if all(counts.get(topic) == partitions for topic in names):
            return
        await asyncio.sleep(0.2)


async def _end_offsets_once_idle(cluster: Cluster, partitions: int) -> list[int]:
    """Wait for writes to the input topic to stop, and return each partition's end offset.

    Bridges and the API stop by themselves once they see that the topics' partitions differ.
    """
    topic_partitions = [TopicPartition(cluster.name(topics.INPUTS), index) for index in range(partitions)]
    async with cluster.consumer() as consumer:
        for _ in range(_IDLE_CHECKS):
            ends = await consumer.end_offsets(topic_partitions)
            await asyncio.sleep(2 * LAYOUT_CHECK_S)
            if ends == await consumer.end_offsets(topic_partitions):
                return [ends[topic_partition] for topic_partition in topic_partitions]
    raise WattshedError(
        f"something is still writing to {topic_partitions[0].topic}; stop it, and run this again"
    )


async def _checkpoint_new_partitions(
    host: PartitionHost, parent: Partition, partitions: int, metrics: EngineMetrics
) -> None:
    """Write the first checkpoints of the new partitions that take sites from ``parent``."""
    parent_checkpoint = parent.checkpoint()
    # The store orders outputs by a version that counts from origin_ms. The new partitions' versions must
    # exceed all of the parent's, even if this machine's clock is behind.
    origin_ms = max(int(time.time() * 1000), parent.origin_ms + parent.offset + 1)
    for index in range(parent.index + parent.partitions, partitions, parent.partitions):
        child = Partition(
            index=parent.index,
            partitions=parent.partitions,
            options=EngineOptions(),
            metrics=metrics,
            checkpoint=parent_checkpoint,
        )
        child.narrow(index, partitions)
        child.offset = 0
        child.origin_ms = origin_ms
        child.inherited = True
        for _ in range(CHECKPOINTS_KEPT):
            await host.checkpoint(child)
        log.info(
            "partition %d takes %d sites from partition %d", index, child.engine.site_count, parent.index
        )
