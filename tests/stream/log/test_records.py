import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.homes import home_readings
from wattshed_common.errors import InputError
from wattshed_common.messages.feeds import Tick, Weather
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.sites import EraseSite
from wattshed_common.messages.wire import decode_inputs, decode_outputs, encode
from wattshed_stream.log.dead_letters import unpack
from wattshed_stream.log.records import MAX_RECORD_BYTES, pack, pack_inputs, partition_of, route, version_of


def weather_of(points):
    return Weather("station", tuple(range(10**9, 10**9 + points)), (20.5,) * points)


def test_a_sites_partition_never_changes():
    # Other producers work this out for themselves, and stored checkpoints depend on it.
    assert partition_of("123456789", 2**32) == 0xCBF43926
    assert partition_of("é", 2**32) == 0x0E048D3E


@given(st.text(), st.integers(1, 50), st.integers(1, 8))
def test_multiplying_partitions_moves_a_site_only_to_its_partitions_children(site, partitions, factor):
    assert partition_of(site, partitions * factor) % partitions == partition_of(site, partitions)


def test_each_partition_gets_its_sites_and_every_broadcast_in_order():
    first, second = home_readings(1, "a")[:2]
    shares = route([first, Tick(5), second], 3)
    assert shares.pop(partition_of("a", 3)) == [first, Tick(5), second]
    assert list(shares.values()) == [[Tick(5)], [Tick(5)]]


def test_records_are_bounded_and_keep_the_order():
    inputs = [*home_readings(30), *[weather_of(9000)] * 9]
    records = pack_inputs(inputs)
    assert max(map(len, records)) <= MAX_RECORD_BYTES
    assert [message for record in records for message in decode_inputs(record)] == inputs


def test_a_message_too_large_for_a_record_is_refused():
    with pytest.raises(InputError, match="too large"):
        pack_inputs([weather_of(50_000)])


def test_an_erasure_has_its_own_record():
    assert len(pack_inputs([Tick(1), EraseSite("a"), Tick(2)])) == 3


def test_a_numpy_number_in_an_output_is_written_as_a_number():
    (record,) = pack([Interval("a", np.int64(0), 300, ("grid",), ("grid",), (np.float64(0.5),))])
    assert decode_outputs(record)[0].kwh == (0.5,)


def test_versions_rise_with_offset_and_piece_and_into_a_later_log():
    began_ms, day_ms = 1_800_000_000_000, 86_400_000
    rising = [
        (began_ms, 7, 0),
        (began_ms, 7, 10**6),
        (began_ms, 8, 0),
        (began_ms, 10**9),
        (began_ms + day_ms, 0),
    ]
    versions = [version_of(*place) for place in rising]
    assert versions == sorted(set(versions))
    assert version_of(7_258_118_400_000, 10**12) < 2**63


def test_one_bad_message_does_not_spoil_its_record():
    record = b'[%b,{"type":"from_the_future"},%b]' % (encode(Tick(1)), encode(Tick(2)))
    messages, (letter,) = unpack(record, decode_inputs, 9, "log")
    assert messages == [Tick(1), Tick(2)]
    assert letter.payload == '{"type":"from_the_future"}'


@given(st.binary())
def test_any_bytes_become_messages_or_storable_dead_letters(record):
    messages, letters = unpack(record, decode_inputs, 0, "log")
    assert messages or letters or b"".join(record.split()) == b"[]"
    assert all("\0" not in letter.payload + letter.reason for letter in letters)
