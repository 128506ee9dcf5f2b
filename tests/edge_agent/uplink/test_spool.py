import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from wattshed_common.errors import FormatVersionError, InputError
from wattshed_common.messages.readings import Reading
from wattshed_edge.sources.base import Batch, Source
from wattshed_edge.uplink import intake
from wattshed_edge.uplink.intake import Intake
from wattshed_edge.uplink.spool import FILE_NAME, Spool, SpoolWriteError


def reading(index, site="home"):
    return Reading(site, 300 * (index + 1), 300, ("grid",), (index / 1000,))


def contents(spool, site="home"):
    return [row.reading for row in spool.between(site, 0, 10**9, 10**9)]


def test_readings_cursors_and_sender_outlive_a_restart_and_sequences_are_never_reused(tmp_path):
    with closing(Spool(tmp_path)) as spool:
        spool.append([reading(0), reading(1)], {"source": b"2"})
        spool.confirm([("home", 2)])
        sender = spool.sender
    with closing(Spool(tmp_path)) as spool:
        spool.append([reading(2)], {})
        assert (spool.sender, spool.depth, spool.cursors()) == (sender, 2, {"source": b"2"})
        rows = spool.between("home", 0, 9, 9)
    assert [(row.sequence, row.previous_start_s) for row in rows] == [(1, 0), (3, 600)]


def test_one_sites_receipt_cannot_delete_anothers_reading():
    spool = Spool(None)
    spool.append([reading(0)], {})
    assert spool.confirm([("neighbour", 1)]) == 0
    assert contents(spool) == [reading(0)]


def test_the_stored_first_format_still_opens(tmp_path):
    stored = Path(__file__).parents[2] / "fixtures/spool_v1.sqlite.gz"
    (tmp_path / FILE_NAME).write_bytes(gzip.decompress(stored.read_bytes()))
    with closing(Spool(tmp_path)) as spool:
        assert [(each.start_s, each.kwh) for each in contents(spool)] == [
            (1751328000, (0.25,)),
            (1751328300, (0.5,)),
        ]
        assert spool.cursors()["simulated/home"] == b"1751328600"


def test_a_newer_format_is_refused(tmp_path):
    Spool(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(FormatVersionError, match="format 2 is newer"):
        Spool(tmp_path)


def test_a_spool_in_use_or_damaged_is_refused_and_left_alone(tmp_path):
    with closing(Spool(tmp_path)), pytest.raises(InputError, match="another agent"):
        Spool(tmp_path)
    (tmp_path / FILE_NAME).write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="damaged"):
        Spool(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == b"not a database" * 100


def test_a_write_that_does_not_fit_changes_nothing():
    spool = Spool(None, max_mb=0.05)
    with pytest.raises(SpoolWriteError, match="full"):
        spool.append([reading(index) for index in range(2000)], {"source": b"2000"})
    assert (spool.depth, contents(spool), spool.cursors()) == (0, [], {})


class Counting(Source):
    def __init__(self, can_wait):
        super().__init__(["home"])
        self.can_wait, self.made = can_wait, 0

    def poll(self, now_s, backlog):
        self.made += 1
        return Batch([reading(self.made - 1)], cursors={"made": b"%d" % self.made})


@pytest.mark.parametrize("can_wait", [True, False])
def test_a_full_spool_loses_nothing_once_there_is_room_again(can_wait):
    spool, source = Spool(None, max_mb=0.05), Counting(can_wait)
    taker, delivered = Intake(spool, [source]), []
    for _ in range(600):
        taker.poll(0)
        taker.store({})
    assert "full" in taker.error
    assert taker.buffered == 1 if can_wait else taker.buffered > 100
    while spool.depth:
        rows = spool.between("home", 0, 10**9, 10**9)
        delivered += [row.reading for row in rows]
        spool.confirm([("home", row.sequence) for row in rows])
        taker.store({})
    assert delivered == [reading(index) for index in range(source.made)]
    assert (taker.error, taker.dropped) == ("", 0)


def test_memory_is_bounded_and_what_is_lost_is_counted(monkeypatch):
    monkeypatch.setattr(intake, "MAX_BUFFERED_READINGS", 50)
    spool = Spool(None, max_mb=0.05)
    taker = Intake(spool, [Counting(can_wait=False)])
    for _ in range(600):
        taker.poll(0)
        taker.store({})
    assert taker.buffered == 50
    assert spool.depth + taker.buffered + taker.dropped == 600
