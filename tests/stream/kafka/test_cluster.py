import asyncio
import threading

import pytest

from tests.support.homes import home_readings
from tests.support.kafka import PASSWORD, USERNAME, read_topic
from tests.support.waiting import wait_for
from wattshed.demo.servers.service_process import ServiceProcess
from wattshed_common.errors import InputError, WattshedError
from wattshed_common.messages.wire import decode_outputs
from wattshed_stream.kafka import cluster as cluster_module
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.kafka.health import link
from wattshed_stream.kafka.log import KafkaLog
from wattshed_stream.metrics import new_registry


def signing_in(kafka):
    return {
        "WATTSHED_KAFKA_CA_FILE": str(kafka.ca_file),
        "WATTSHED_KAFKA_USERNAME": USERNAME,
        "WATTSHED_KAFKA_PASSWORD": PASSWORD,
    }


def test_urls():
    assert Cluster.from_url("kafka://one, two:9").servers == ("one:9092", "two:9")
    assert Cluster.from_url("kafkas://[::1]:9093").tls is not None


@pytest.mark.parametrize(
    "url", ["", "http://host", "host:port", "host:99999", "kafka://me:hunter2@host", "a,,b"]
)
def test_a_bad_url_is_refused_and_not_repeated(url):
    with pytest.raises(InputError, match="expected HOST:PORT") as refusal:
        Cluster.from_url(url)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("variable", "advice"),
    [("USERNAME", "set both"), ("CA_FILE", "kafkas://"), ("MECHANISM", "SCRAM-SHA-512")],
)
def test_half_a_setting_is_refused(monkeypatch, variable, advice):
    monkeypatch.setenv(f"WATTSHED_KAFKA_{variable}", "something")
    with pytest.raises(InputError, match=advice):
        Cluster.from_url("127.0.0.1")


def test_a_worker_runs_over_tls_with_a_password_and_never_shows_it(kafka, cluster, tmp_path):
    arguments = ["worker", "--kafka", kafka.secure_url, "--prefix", cluster.prefix, "--partitions", 1]
    with ServiceProcess(
        arguments, tmp_path / "log", signing_in(kafka) | {"WATTSHED_KAFKA_LOG": "1"}
    ) as worker:
        with KafkaLog(cluster) as log:
            log.append(home_readings(1))
        (record,) = wait_for(lambda: read_topic(cluster, "intervals"), "intervals")
        assert len(decode_outputs(record.value)) == 48
        assert PASSWORD not in worker.get("/metrics")
        assert worker.stop() == 0
    assert PASSWORD not in worker.log_tail(9999)


def test_a_plain_password_signs_in_too(kafka, cluster, monkeypatch):
    for variable, value in (signing_in(kafka) | {"WATTSHED_KAFKA_MECHANISM": "plain"}).items():
        monkeypatch.setenv(variable, value)
    assert asyncio.run(topics.ensure_topics(Cluster.from_url(kafka.secure_url, cluster.prefix), 1)) == 1


@pytest.mark.parametrize("change", [{"WATTSHED_KAFKA_PASSWORD": "wrong"}, {"WATTSHED_KAFKA_CA_FILE": ""}])
def test_a_wrong_password_or_an_unknown_certificate_is_refused(kafka, monkeypatch, change):
    for variable, value in (signing_in(kafka) | change).items():
        monkeypatch.setenv(variable, value)
    monkeypatch.setattr(cluster_module, "CONNECT_TIMEOUT_S", 0)
    with pytest.raises(WattshedError, match="cannot reach Kafka"):
        asyncio.run(topics.ensure_topics(Cluster.from_url(kafka.secure_url)))
    # A part would wait for ever for a Kafka that is away, but this ends it.
    monkeypatch.setattr(link, "CONNECT_TIMEOUT_S", 0)
    with pytest.raises(WattshedError, match=r"Authentication failed|CERTIFICATE_VERIFY_FAILED"):
        link.KafkaLink(Cluster.from_url(kafka.secure_url), new_registry()).watch(threading.Event())
