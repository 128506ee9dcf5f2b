import asyncio
import threading
import time

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from tests.support.waiting import wait_for
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.wire import encode
from wattshed_common.runtime.thread_group import ThreadGroup
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.writer import Writer
from wattshed_stream.metrics import new_registry
from wattshed_stream.store import Store


def interval(start_s, kwh):
    return encode([Interval("a", start_s, 300, ("grid",), ("grid",), (kwh,))])


def test_the_writer_keeps_the_highest_version_and_owns_up_to_what_it_could_not_store(cluster, tmp_path):
    async def fill():
        await topics.ensure_topics(cluster, 1)
        name = cluster.name("intervals")
        records = [
            (interval(900, 9.0), 1),
            (interval(0, 0.2), 8),
            (b"{", 9),
            (interval(0, 0.1), 7),
            (interval(300, 0.3), 10),
        ]
        async with cluster.producer() as producer, cluster.admin() as admin:
            for value, version in records:
                await producer.send_and_wait(name, value, partition=0, headers=[("version", b"%d" % version)])
            await admin.delete_records({TopicPartition(name, 0): RecordsToDelete(1)})

    asyncio.run(fill())
    registry = new_registry()
    with Store(tmp_path / "store") as store, ThreadGroup(threading.Event()) as threads:
        writer = Writer(cluster, store, time.time, registry)
        threads.start("writer", lambda: asyncio.run(writer.run(threads.stop, 1, 10)))
        wait_for(lambda: len(store.intervals.rows("a")) == 2, "the intervals")
        assert [row.kwh for row in store.intervals.rows("a")] == [0.2, 0.3]
        assert [letter.payload for letter in store.messages.dead_letters().items] == ["{"]
    assert registry.get_sample_value("wattshed_writer_skipped_records_total") == 1
