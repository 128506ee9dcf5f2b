import itertools
import math
import time

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client import generate_latest

from tests.support.homes import MONDAY_S, STRICT, home_readings, mild_weather, only
from wattshed_common.errors import FormatVersionError
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.readings import DeadLetter
from wattshed_common.messages.sites import EraseSite, FeederSettings, SiteSettings
from wattshed_common.messages.wire import encode
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.engine import SnapshotError
from wattshed_stream.log import checkpoint
from wattshed_stream.log.checkpoint import Checkpoint, decode_manifest, encode_manifest
from wattshed_stream.log.partition import Partition
from wattshed_stream.log.records import partition_of
from wattshed_stream.metrics import new_registry
from wattshed_stream.metrics.engine import EngineMetrics


def new_partition(saved=None, partitions=1):
    registry = new_registry()
    metrics = EngineMetrics(registry)
    partition = metrics.fleet.partitions[0] = Partition(0, partitions, STRICT, metrics, saved)
    return partition, registry


@given(st.lists(st.binary(max_size=40)), st.integers(1, 50))
def test_parts_survive_any_chunk_size(parts, chunk_bytes):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(checkpoint, "MAX_RECORD_BYTES", chunk_bytes)
        chunks = list(checkpoint.into_chunks(parts))
    manifest = checkpoint.Manifest(1, "id", 0, 1, 0, 0, False, len(chunks), checkpoint.checksum_of(chunks))
    assert list(checkpoint.verified_parts(Checkpoint(manifest, chunks))) == parts


def test_a_restored_partition_goes_on_as_if_it_had_never_stopped():
    readings = home_readings(4, car=True)
    running, _ = new_partition()
    running.apply(encode(readings[:100]), 1000)
    restored, _ = new_partition(running.checkpoint())
    assert (restored.offset, restored.origin_ms) == (1, 1000)
    assert restored.apply(encode(readings[100:]), 2000) == running.apply(encode(readings[100:]), 2000)


def test_a_damaged_checkpoint_is_refused():
    manifest, (chunk,) = new_partition()[0].checkpoint()
    for chunks in ([], [chunk[:-1]], [chunk, chunk]):
        with pytest.raises(SnapshotError):
            new_partition(Checkpoint(manifest, chunks))
    stored = encode_manifest(manifest)
    assert decode_manifest(stored) == manifest
    for place in range(len(stored)):
        with pytest.raises(SnapshotError):
            decode_manifest(stored[:place] + bytes([stored[place] ^ 1]) + stored[place + 1 :])


def test_a_later_releases_checkpoint_is_not_taken_for_a_damaged_one():
    manifest = msgspec.structs.replace(new_partition()[0].checkpoint().manifest, format=checkpoint.FORMAT + 1)
    with pytest.raises(FormatVersionError, match="upgrade"):
        decode_manifest(encode_manifest(manifest))


def test_a_message_in_the_wrong_partition_is_a_dead_letter():
    stranger = next(site for site in "abcdef" if partition_of(site, 2) == 1)
    partition, _ = new_partition(partitions=2)
    (letter,) = partition.apply(encode(home_readings(1, stranger)[:1]), 1000)
    assert (letter.cause, letter.site, partition.engine.site_count) == ("wrong_partition", stranger, 0)


def test_an_erasure_calls_for_enough_checkpoints_to_replace_all_that_are_kept():
    partition, _ = new_partition()
    partition.apply(encode([EraseSite("a")]), 1000)
    for _ in range(checkpoint.CHECKPOINTS_KEPT):
        assert partition.overdue_s(600) == math.inf
        partition.checkpoint()
    assert partition.overdue_s(0) < 0


def test_metrics_tell_of_the_fleet_and_never_name_a_site():
    site, end_s = "12-secret-street", MONDAY_S + 9 * DAY_S
    readings = home_readings(9, site, car=True)
    kept = readings[:50] + readings[52:]
    setup = [SiteSettings(site, group="north", feeder="f1"), FeederSettings("f1", 40.0), mild_weather(9)]
    partition, registry = new_partition()
    outputs = partition.apply(encode([*setup, *kept]), 1000) + partition.apply(b"nonsense", 1000)
    value = registry.get_sample_value
    assert (
        value("wattshed_readings_total")
        == value("wattshed_interval_values_total", {"quality": "actual"})
        == 430
    )
    assert value("wattshed_interval_values_total", {"quality": "imputed"}) >= 2
    assert 1 <= value("wattshed_ev_sessions_total") <= 5
    assert (
        value("wattshed_dead_letters_total", {"cause": "unreadable"}) == len(only(DeadLetter, outputs)) == 1
    )

    restored, registry = new_partition(partition.checkpoint())
    restored.apply(encode([Tick(end_s)]), 1000)
    restored.end_offset = restored.offset + 3
    value = registry.get_sample_value
    assert value("wattshed_sites_online", {"group": "north"}) == 1
    assert value("wattshed_feeder_power_kw", {"feeder": "f1"}) == pytest.approx(
        2 * readings[-1].kwh[0], abs=1e-3
    )
    assert value("wattshed_feeder_limit_kw", {"feeder": "f1", "direction": "import"}) == 40
    assert value("wattshed_weather_age_seconds", {"station": "station"}) == 3600
    assert value("wattshed_lag_records", {"partition": "0"}) == 3
    restored.apply(encode([Tick(end_s + DAY_S)]), 1000)
    assert value("wattshed_open_alerts", {"group": "north", "kind": "silent_site"}) == 1
    assert site.encode() not in generate_latest(registry)


def test_a_checkpoint_falls_due_early_once_replay_would_be_costly(monkeypatch):
    # Each record seems to take 1.5 CPU-seconds.
    monkeypatch.setattr(time, "thread_time", itertools.count(step=1.5).__next__)
    partition, _ = new_partition()
    is_due = []
    for _ in range(4):
        partition.apply(encode([Tick(MONDAY_S)]), 1000)
        is_due.append(partition.overdue_s(3600) >= 0)
        if is_due[-1]:
            partition.checkpoint()
    assert is_due == [False, True, False, True]
