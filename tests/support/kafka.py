"""One real Apache Kafka for the session, with a plain listener and one that needs TLS and a password."""

import asyncio
import subprocess
import uuid

import pytest
from aiokafka import TopicPartition

from tests.support.needs import need_program, unavailable
from wattshed.demo.servers.kafka import Kafka
from wattshed.demo.servers.process import ServerMissingError, free_port
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.kafka.reading import bounds, read_range

_LOGINS = "org.apache.kafka.common.security"
USERNAME, PASSWORD = "tester", "open-sesame-7"


def _secure_listener(folder):
    openssl = need_program("openssl", "install Debian's package openssl")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=kafka"
    files = "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out ca.pem"
    subprocess.run([openssl, *request.split(), *files.split()], cwd=folder, check=True, capture_output=True)
    (folder / "both.pem").write_text((folder / "key.pem").read_text() + (folder / "ca.pem").read_text())
    login = f'{_LOGINS}.plain.PlainLoginModule required user_{USERNAME}="{PASSWORD}";'
    return {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "both.pem",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.secure.scram-sha-512.sasl.jaas.config": f"{_LOGINS}.scram.ScramLoginModule required;",
        "listener.name.secure.plain.sasl.jaas.config": login,
    }


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    folder, secure_port = tmp_path_factory.mktemp("kafka"), free_port()
    try:
        server = Kafka(folder, _secure_listener(folder), secure_port, {USERNAME: PASSWORD})
    except ServerMissingError as error:
        unavailable(str(error))
    server.secure_url, server.ca_file = f"kafkas://127.0.0.1:{secure_port}", folder / "ca.pem"
    with server:
        yield server


@pytest.fixture
def cluster(kafka):
    """A topic prefix of this test's own."""
    return Cluster((kafka.address,), f"test-{uuid.uuid4().hex[:8]}")


async def records_of(cluster, topic, partition=0):
    async with cluster.consumer(auto_offset_reset="none", fetch_max_wait_ms=20) as consumer:
        topic_partition = TopicPartition(cluster.name(topic), partition)
        return [
            record
            async for record in read_range(
                consumer, topic_partition, *await bounds(consumer, topic_partition)
            )
        ]


def read_topic(cluster, topic, partitions=1):
    return [
        record for index in range(partitions) for record in asyncio.run(records_of(cluster, topic, index))
    ]
