"""Checkpoints and recovery on real Kafka, with the test in Faust's place."""

import asyncio

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import RecordsToDelete
from aiokafka.errors import KafkaTimeoutError

from tests.support.homes import STRICT, home_readings
from tests.support.kafka import read_topic, records_of
from wattshed_common.errors import InputError, WattshedError
from wattshed_common.messages.sites import EraseSite
from wattshed_common.messages.wire import decode_outputs, encode
from wattshed_stream.engine import Engine
from wattshed_stream.kafka import repartition as repartition_module
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.host import open_host
from wattshed_stream.kafka.log import KafkaLog
from wattshed_stream.kafka.reading import header
from wattshed_stream.kafka.repartition import repartition
from wattshed_stream.log.records import LogUnavailableError, partition_of
from wattshed_stream.metrics import new_registry
from wattshed_stream.metrics.engine import EngineMetrics
from wattshed_stream.store import Store

READINGS = home_readings(4, car=True)


def log_each(cluster, *batches, partitions=1):
    with KafkaLog(cluster, partitions) as log:
        for batch in batches:
            log.append(batch)


def host_of(cluster, partitions=1, accept_loss=False):
    return open_host(cluster, partitions, STRICT, EngineMetrics(new_registry()), accept_loss)


def stored(cluster, path, partitions=1):
    """What a writer would have stored."""

    async def read():
        places = [(topic, index) for topic in topics.OUTPUTS for index in range(partitions)]
        return await asyncio.gather(*(records_of(cluster, *place) for place in places))

    with Store(path) as store:
        records = [record for some in asyncio.run(read()) for record in some]
        store.write_many(
            [(decode_outputs(each.value), header(each, topics.VERSION_HEADER)) for each in records]
        )
        return store.dump()


def undisturbed(path, inputs):
    with Store(path) as store:
        store.write(Engine(options=STRICT).process(inputs), 0)
        return store.dump()


@pytest.fixture
def records(cluster):
    log_each(cluster, *(READINGS[first : first + 32] for first in range(0, len(READINGS), 32)))
    return read_topic(cluster, topics.INPUTS)


async def trim(cluster, topic, offset):
    async with cluster.admin() as admin:
        await admin.delete_records({TopicPartition(cluster.name(topic), 0): RecordsToDelete(offset)})


def test_records_that_delivery_repeats_or_skips_are_each_applied_once(cluster, records, tmp_path):
    async def work():
        async with host_of(cluster) as host:
            for offset in (1, 1, 0, 2, 5, 3):
                await host.handle(records[offset], 6)
            assert await host.checkpoint(host.loaded[0]) == 6

    asyncio.run(work())
    assert len(read_topic(cluster, "intervals")) == 6
    assert stored(cluster, tmp_path / "found") == undisturbed(tmp_path / "wanted", READINGS)


def test_a_former_owners_late_checkpoint_and_outputs_do_not_win(cluster, records, tmp_path):
    async def work():
        async with host_of(cluster) as former, host_of(cluster) as owner, host_of(cluster) as heir:
            await former.handle(records[0], 6)
            for offset in (4, 5, 6):
                await owner.checkpoint(await owner.catch_up(0, offset))
            await former.handle(records[1], 6)
            assert await former.checkpoint(former.loaded[0]) == 2
            assert sorted(each.offset for each in (await heir.checkpoints.manifests(0)).values()) == [5, 6]
            assert (await heir.catch_up(0, 0)).offset == 6

    asyncio.run(work())
    assert stored(cluster, tmp_path / "found") == undisturbed(tmp_path / "wanted", READINGS)


def test_a_corrupt_checkpoint_gives_way_to_the_one_before_and_is_then_dropped(cluster, records, tmp_path):
    async def work():
        async with host_of(cluster) as first, host_of(cluster) as second:
            await first.checkpoint(await first.catch_up(0, 2))
            whole = (await first.catch_up(0, 4)).checkpoint()
            await first.checkpoints.write(whole._replace(chunks=[b"x" + whole.chunks[0][1:]]))
            await trim(cluster, topics.INPUTS, 2)
            await second.checkpoint(await second.catch_up(0, 6))
            assert sorted(each.offset for each in (await second.checkpoints.manifests(0)).values()) == [2, 6]

    asyncio.run(work())
    assert stored(cluster, tmp_path / "found") == undisturbed(tmp_path / "wanted", READINGS)


def test_state_whose_outputs_could_not_be_sent_is_never_checkpointed(cluster, records, monkeypatch):
    async def time_out(*_, **__):
        raise KafkaTimeoutError

    async def work():
        async with host_of(cluster) as host:
            with monkeypatch.context() as patch, pytest.raises(KafkaTimeoutError):
                patch.setattr(AIOKafkaProducer, "send", time_out)
                await host.handle(records[0], 6)
            with pytest.raises(WattshedError, match="half processed"):
                await host.checkpoint(host.loaded[0])

    asyncio.run(work())
    assert read_topic(cluster, topics.CHECKPOINTS) == []


def test_a_message_that_kills_workers_is_set_aside_by_them_all(cluster, tmp_path, monkeypatch):
    class Death(BaseException):
        pass

    fatal, process = READINGS[40], Engine.process
    log_each(cluster, READINGS[:36], READINGS[36:44], READINGS[44:])

    def die_at_fatal(engine, messages):
        if fatal in messages:
            raise Death
        return process(engine, messages)

    async def survives():
        async with host_of(cluster) as host:
            try:
                await host.catch_up(0, 3)
            except Death:
                return False
            return True

    with monkeypatch.context() as patch:
        patch.setattr(Engine, "process", die_at_fatal)
        patch.setattr("wattshed_stream.log.crash_guard.sleep", lambda _: None)
        assert [asyncio.run(survives()) for _ in range(7)] == [False] * 5 + [True] * 2
    found = stored(cluster, tmp_path / "found")
    others = undisturbed(tmp_path / "wanted", [each for each in READINGS if each != fatal])
    assert found["intervals"] == others["intervals"]
    first, repeat = (record.value for record in read_topic(cluster, topics.DEAD_LETTERS))
    assert first == repeat
    assert decode_outputs(first)[0].payload == encode(fatal).decode()


def test_input_that_expired_unprocessed_stops_a_worker_unless_the_loss_is_accepted(cluster, records):
    async def work():
        await trim(cluster, topics.INPUTS, 3)
        async with host_of(cluster) as host:
            with pytest.raises(WattshedError, match="offsets 0 to 2 of partition 0 expired"):
                await host.handle(records[3], 6)
        async with host_of(cluster, accept_loss=True) as host:
            await host.handle(records[3], 6)
            assert host.loaded[0].offset == 4

    asyncio.run(work())


def test_an_erased_site_leaves_the_snapshots(cluster):
    def is_in_snapshots():
        return any(b"forget-me" in record.value for record in read_topic(cluster, topics.SNAPSHOTS))

    async def work(offset):
        async with host_of(cluster) as host:
            partition = await host.catch_up(0, offset)
            while partition.overdue_s(0) >= 0:
                await host.checkpoint(partition)

    log_each(cluster, home_readings(1, "forget-me"), [EraseSite("forget-me")])
    asyncio.run(work(1))
    assert is_in_snapshots()
    asyncio.run(work(2))
    assert not is_in_snapshots()


def test_partitions_are_added_with_no_state_lost_even_if_the_first_try_breaks_off(
    cluster, tmp_path, monkeypatch
):
    monkeypatch.setattr(repartition_module, "LAYOUT_CHECK_S", 0.05)
    monkeypatch.setattr("wattshed_stream.kafka.log.LAYOUT_CHECK_S", 0.1)
    sites = list({partition_of(f"home-{number}", 4): f"home-{number}" for number in range(30)}.values())
    homes = [home_readings(3, site, seed=seed, car=True) for seed, site in enumerate(sites)]
    # The gap is imputed before the split, and measured after it, in a log whose offsets start again.
    before = [reading for home in homes for reading in home[:70] + home[72:90]]
    after = [reading for home in homes for reading in home[70:72] + home[90:]]
    bequeath = repartition_module._checkpoint_new_partitions

    async def break_off_at_second(host, parent, *rest):
        await bequeath(host, parent, *rest)
        if parent.index == 1:
            raise InterruptedError

    with KafkaLog(cluster, 2) as old_log:
        old_log.append(before)
        with pytest.raises(InputError, match="such as 4"):
            asyncio.run(repartition(cluster, 3))
        with monkeypatch.context() as patch, pytest.raises(InterruptedError):
            patch.setattr(repartition_module, "_checkpoint_new_partitions", break_off_at_second)
            asyncio.run(repartition(cluster, 4))
        with pytest.raises(LogUnavailableError, match="restart"):
            old_log.append(after)
    with pytest.raises(WattshedError, match="let it finish"):
        asyncio.run(topics.ensure_topics(cluster))
    asyncio.run(repartition(cluster, 4))
    log_each(cluster, after)

    async def work():
        async with host_of(cluster, 4) as host:
            for index in range(4):
                partition = await host.catch_up(index, len(await records_of(cluster, topics.INPUTS, index)))
                assert partition.engine.site_count == 1
                await host.checkpoint(partition)

    asyncio.run(work())
    assert stored(cluster, tmp_path / "found", 4) == undisturbed(tmp_path / "wanted", before + after)
