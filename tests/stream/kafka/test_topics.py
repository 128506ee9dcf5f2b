"""Replicas and settings, on one real node. The fault runs have three."""

import asyncio
from dataclasses import replace

import pytest
from aiokafka.admin import NewTopic

from wattshed.demo.servers.process import free_port
from wattshed_common.errors import InputError, WattshedError
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster, KafkaUnavailableError
from wattshed_stream.kafka.topic_setup.checks import topic_faults


def with_admin(cluster, work):
    async def run():
        async with cluster.admin() as admin:
            return await work(admin)

    return asyncio.run(run())


def create_by_hand(cluster, topic, **settings):
    configs = {key.replace("_", "."): str(value) for key, value in settings.items()}
    new = NewTopic(cluster.name(topic), 1, 1, topic_configs=configs)
    with_admin(cluster, lambda admin: admin.create_topics([new]))


def settings_and_faults(cluster):
    async def check(admin):
        return await topics.check_settings(admin, cluster, await topics.describe(admin, cluster))

    return with_admin(cluster, check)


def test_no_topic_is_made_while_one_of_three_brokers_is_up_unless_that_is_all(cluster):
    three = replace(cluster, servers=(*cluster.servers, *(f"127.0.0.1:{free_port()}" for _ in range(2))))
    with pytest.raises(KafkaUnavailableError, match=r"needs 3 replicas.*WATTSHED_KAFKA_REPLICAS"):
        asyncio.run(topics.ensure_topics(three, 1))
    assert with_admin(cluster, lambda admin: topics.describe(admin, cluster)) == {}
    assert asyncio.run(topics.ensure_topics(replace(three, replicas=1), 1)) == 1
    assert settings_and_faults(cluster)[1] == []
    # Topics that exist, as release 0.1.0 left them, are used as they are. The one that it lacked is added.
    with_admin(cluster, lambda admin: admin.delete_topics([cluster.name(topics.ATTEMPTS)]))
    assert asyncio.run(topics.ensure_topics(three, 1)) == 1


def test_a_refused_setting_is_left_out_and_harmful_ones_are_reported(cluster, monkeypatch, caplog):
    create_by_hand(cluster, topics.INPUTS, retention_ms=3_600_000, max_message_bytes=100_000)
    create_by_hand(cluster, topics.CHECKPOINTS)
    monkeypatch.setitem(topics._SETTINGS[topics.SNAPSHOTS], "segment.ms", -5)
    assert asyncio.run(topics.ensure_topics(cluster)) == 1
    assert f"refused segment.ms=-5 for {cluster.name(topics.SNAPSHOTS)}" in caplog.text
    settings, faults = settings_and_faults(cluster)
    assert settings[cluster.name(topics.SNAPSHOTS)]["retention.ms"] == "-1"
    assert {(fault.topic.rpartition(".")[2], fault.setting) for fault in faults} == {
        ("inputs", "retention.ms"),
        ("inputs", "max.message.bytes"),
        ("checkpoints", "retention.ms"),
    }


def test_a_compacted_snapshot_topic_is_refused_for_good(cluster):
    create_by_hand(cluster, topics.SNAPSHOTS, cleanup_policy="compact")
    with pytest.raises(WattshedError, match=r"snapshots: cleanup\.policy is compact") as refusal:
        asyncio.run(topics.ensure_topics(cluster, 1))
    assert not isinstance(refusal.value, KafkaUnavailableError)


@pytest.mark.parametrize(
    ("replicas", "brokers", "found", "harmful"),
    [
        (1, 1, {"min.insync.replicas": "1", "unclean.leader.election.enable": "true"}, []),
        (3, 5, {"min.insync.replicas": "2"}, []),
        (1, 3, {}, ["replicas"]),
        (3, 3, {"min.insync.replicas": "1"}, ["min.insync.replicas"]),
        (3, 3, {"unclean.leader.election.enable": "true"}, ["unclean.leader.election.enable"]),
        (1, 1, {"cleanup.policy": "delete", "retention.bytes": "1000"}, ["retention.bytes"]),
    ],
)
def test_what_is_harmful_depends_on_the_clusters_size(replicas, brokers, found, harmful):
    wanted = {"cleanup.policy": "delete", "retention.ms": 604_800_000}
    assert [fault.setting for fault in topic_faults("t", wanted, found, replicas, brokers)] == harmful


def test_the_number_of_replicas_is_read_from_the_environment(monkeypatch):
    monkeypatch.setenv("WATTSHED_KAFKA_REPLICAS", "2")
    assert Cluster.from_url("127.0.0.1").replicas == 2
    monkeypatch.setenv("WATTSHED_KAFKA_REPLICAS", "all")
    with pytest.raises(InputError, match="WATTSHED_KAFKA_REPLICAS"):
        Cluster.from_url("127.0.0.1")
