"""Adds partitions, dealing each old one's sites among itself and new ones, with all their state.

The input topic grows last. Until then the topics disagree, which keeps every other part from
starting or writing, and a run that was broken off can simply be repeated.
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
from wattshed_stream.log.checkpoint import KEPT
from wattshed_stream.log.partition import Partition
from wattshed_stream.metrics import new_registry
from wattshed_stream.metrics.engine import EngineMetrics

log = logging.getLogger(__name__)


async def repartition(cluster: Cluster, partitions: int) -> None:
    async with cluster.admin() as admin:
        counts = await topics.partition_counts(admin, cluster)
        before = _check_request(cluster, counts, partitions)
        if before == partitions:
            return
        await _check_no_workers(admin, cluster)
        await _grow(
            admin, cluster, [topic for topic in topics.ALL[:-1] if counts[topic] < partitions], partitions
        )
        ends = await _ends_at_rest(cluster, before)
        metrics = EngineMetrics(new_registry())
        async with (
            open_host(cluster, before, EngineOptions(), metrics) as host,
            cluster.producer() as producer,
        ):
            for index, end in enumerate(ends):
                parent = await host.catch_up(index, end)
                if parent.partitions != partitions:
                    await _bequeath(host, parent, partitions, metrics)
                    split = [(topics.SPLIT_HEADER, b"%d" % partitions)]
                    mark = await producer.send_and_wait(
                        cluster.name(topics.INPUTS), b"[]", partition=index, headers=split
                    )
                    parent = await host.catch_up(index, mark.offset + 1)
                for _ in range(KEPT):
                    await host.checkpoint(parent)
                host.keep_only(())
        await _grow(admin, cluster, [topics.INPUTS], partitions)


def _check_request(cluster: Cluster, counts: dict[str, int], partitions: int) -> int:
    if missing := [topic for topic in topics.ALL if topic not in counts]:
        raise InputError(f"{cluster} has no topic {cluster.name(missing[-1])}; check --prefix")
    before = counts[topics.INPUTS]
    if partitions % before:
        raise InputError(f"there are {before} partitions; ask for a multiple of that, such as {2 * before}")
    if not set(counts.values()) <= {before, partitions}:
        raise InputError(f"a change to {max(counts.values())} partitions was begun; finish that one first")
    if before == partitions and set(counts.values()) != {before}:
        raise InputError(
            f"{cluster.name(topics.INPUTS)} was given partitions by hand, which sent sites astray"
        )
    return before


async def _check_no_workers(admin: Any, cluster: Cluster) -> None:
    group = cluster.name(topics.WORKERS_GROUP)
    # A cluster that has never had a group has no coordinator to ask.
    if all(known != group for known, *_ in await admin.list_consumer_groups()):
        return
    for response in await admin.describe_consumer_groups([group]):
        for _error, _group, _state, _kind, _protocol, members, *_ in response.groups:
            if members:
                raise WattshedError(f"stop every worker first; {len(members)} still in the group")


async def _grow(admin: Any, cluster: Cluster, names: list[str], partitions: int) -> None:
    if names:
        await admin.create_partitions({cluster.name(topic): NewPartitions(partitions) for topic in names})
    while True:
        counts = await topics.partition_counts(admin, cluster)
        if all(counts.get(topic) == partitions for topic in names):
            return
        await asyncio.sleep(0.2)


async def _ends_at_rest(cluster: Cluster, partitions: int) -> list[int]:
    """Bridges and the API stop writing by themselves, once they see that the topics disagree."""
    places = [TopicPartition(cluster.name(topics.INPUTS), index) for index in range(partitions)]
    async with cluster.consumer() as consumer:
        for _ in range(3):
            ends = await consumer.end_offsets(places)
            await asyncio.sleep(2 * LAYOUT_CHECK_S)
            if ends == await consumer.end_offsets(places):
                return [ends[place] for place in places]
    raise WattshedError(f"something is still writing to {places[0].topic}; stop it, and run this again")


async def _bequeath(host: PartitionHost, parent: Partition, partitions: int, metrics: EngineMetrics) -> None:
    whole = parent.checkpoint()
    # Later than any version the parent has given, whatever this machine's clock says.
    origin_ms = max(int(time.time() * 1000), parent.origin_ms + parent.offset + 1)
    for index in range(parent.index + parent.partitions, partitions, parent.partitions):
        child = Partition(parent.index, parent.partitions, EngineOptions(), metrics, whole)
        child.narrow(index, partitions)
        child.offset, child.origin_ms, child.inherited = 0, origin_ms, True
        for _ in range(KEPT):
            await host.checkpoint(child)
        log.info(
            "partition %d takes %d sites from partition %d", index, child.engine.site_count, parent.index
        )
