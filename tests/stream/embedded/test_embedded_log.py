import shutil
import sqlite3
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from tests.support.homes import STRICT, home_readings
from tests.support.waiting import wait_for
from wattshed_common.errors import FormatVersionError, InputError, WattshedError
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.settings.edits import Patch, SettingsEdit
from wattshed_common.messages.sites import EraseSite, SiteSettings
from wattshed_common.runtime.thread_group import ThreadGroup
from wattshed_stream.embedded import log as log_module
from wattshed_stream.embedded.log import SqliteLog
from wattshed_stream.embedded.runner import EmbeddedRunner
from wattshed_stream.history.link import EngineLink
from wattshed_stream.history.restorer import Restorer
from wattshed_stream.log.records import LogUnavailableError
from wattshed_stream.metrics import new_registry
from wattshed_stream.metrics.engine import EngineMetrics
from wattshed_stream.store import Store
from wattshed_stream.store.writing.sink import StoreSink

READINGS = home_readings(4, car=True)
STORED_LOG = Path(__file__).parents[2] / "fixtures" / "embedded-log-1.sqlite3"


@contextmanager
def running(folder, accept_loss=False):
    registry = new_registry()
    with closing(SqliteLog(folder / "log")) as log, Store(folder / "store") as store:
        sink = StoreSink(store, time.time, registry)
        runner = EmbeddedRunner(log, sink, STRICT, EngineMetrics(registry), 600, accept_loss)
        with ThreadGroup(threading.Event()) as threads:
            threads.start("engine", lambda: runner.run(threads.stop, list))
            yield log
            wait_for(lambda: threads.stop.is_set() or runner.stored_offset == log.end_offset, "the engine")


def run_each(folder, *batches):
    """Each batch in a run of its own, which ends with a checkpoint. Gives the store's rows."""
    for batch in batches:
        with running(folder) as log:
            log.append(batch)
    with Store(folder / "store") as store:
        return store.dump()


def alter(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


def test_restarts_change_nothing_and_the_log_stays_short(tmp_path):
    pieces = [READINGS[first : first + 40] for first in range(0, len(READINGS), 40)]
    assert run_each(tmp_path / "restarted", *pieces) == run_each(tmp_path / "steady", READINGS)
    assert alter(tmp_path / "restarted/log", "SELECT count(*) FROM records WHERE written_ms") == [(1,)]
    assert alter(tmp_path / "restarted/log", "SELECT count(*) FROM checkpoints") == [(2,)]


@pytest.mark.parametrize(("table", "column"), [("chunks", "body"), ("checkpoints", "manifest")])
def test_a_corrupt_checkpoint_gives_way_to_the_one_before(tmp_path, table, column):
    run_each(tmp_path, READINGS[:50], READINGS[50:100], READINGS[100:150])
    alter(tmp_path / "log", f"UPDATE {table} SET {column} = x'00' WHERE id = (SELECT max(id) FROM {table})")
    assert run_each(tmp_path, READINGS[150:]) == run_each(tmp_path / "steady", READINGS)


def test_with_every_checkpoint_corrupt_it_stops_unless_told_to_go_on(tmp_path):
    run_each(tmp_path, READINGS[:50], READINGS[50:100])
    alter(tmp_path / "log", "UPDATE chunks SET body = x'00'")
    with pytest.raises(WattshedError, match="--accept-loss"), running(tmp_path):
        pass
    with running(tmp_path, accept_loss=True) as log:
        log.append(READINGS[100:])
    assert len(run_each(tmp_path)["intervals"]) == len(READINGS)


def test_an_erased_site_is_in_no_file(tmp_path):
    def files_naming_it():
        return [path.name for path in tmp_path.iterdir() if b"forget-me" in path.read_bytes()]

    run_each(tmp_path, home_readings(2, "forget-me"), READINGS[:10])
    assert sorted(files_naming_it()) == ["log", "store"]
    with running(tmp_path) as log:
        log.append([EraseSite("forget-me")])
        wait_for(lambda: log.first_offset() == log.end_offset, "the log to be trimmed")
    assert files_naming_it() == []
    assert len(run_each(tmp_path, READINGS[10:])["intervals"]) == len(READINGS)


def test_a_new_log_beside_an_old_store_still_updates_it(tmp_path):
    run_each(tmp_path, [Tick(1)], [Tick(2)], home_readings(1))
    (tmp_path / "log").unlink()
    corrected = home_readings(1, seed=1)
    run_each(tmp_path, corrected)
    with Store(tmp_path / "store") as store:
        assert [row.kwh for row in store.intervals.rows("home")] == [each.kwh[0] for each in corrected]


def test_appending_waits_for_an_engine_that_is_far_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(log_module, "MAX_BACKLOG_BYTES", 1000)
    monkeypatch.setattr(log_module, "_APPEND_TIMEOUT_S", 0.01)
    with closing(SqliteLog(tmp_path / "log")) as log:
        log.append(READINGS)
        with pytest.raises(LogUnavailableError, match="behind"):
            log.append(READINGS)
        log.read(0, 10, 0)
        log.append(READINGS)
        assert log.end_offset == 2


def test_a_log_that_is_in_use_newer_or_something_else_is_refused(tmp_path):
    with closing(SqliteLog(tmp_path / "log")), pytest.raises(InputError, match="another wattshed"):
        SqliteLog(tmp_path / "log")
    with closing(SqliteLog(tmp_path / "log")), pytest.raises(InputError, match="another wattshed"):
        SqliteLog(tmp_path / "log")
    alter(tmp_path / "log", "PRAGMA user_version=99")
    with pytest.raises(FormatVersionError, match="format 99"):
        SqliteLog(tmp_path / "log")
    alter(tmp_path / "other", "CREATE TABLE recipes (name)")
    (tmp_path / "text").write_text("not a database at all, " * 20)
    for name in ("other", "text"):
        with pytest.raises(InputError, match=name):
            SqliteLog(tmp_path / name)


def test_a_log_from_the_first_release_opens(tmp_path):
    """It holds two checkpoints, and after them one record of ``READINGS[:10]``."""
    shutil.copy(STORED_LOG, tmp_path / "log")
    with closing(SqliteLog(tmp_path / "log")) as log:
        assert [manifest.offset for manifest in log.manifests()] == [2, 1]
    assert len(run_each(tmp_path, [Tick(READINGS[10].start_s)])["intervals"]) == 10


def test_an_edit_that_is_replayed_after_a_loss_keeps_the_other_settings(tmp_path):
    settings = SiteSettings("home", zone="Australia/Perth", tariff="tou")
    rename = SettingsEdit("home", Patch({"name": "Ana"}))
    run_each(tmp_path, [settings, *READINGS[:50]], [rename, *READINGS[50:100]])
    alter(tmp_path / "log", "UPDATE chunks SET body = x'00'")
    with running(tmp_path, accept_loss=True):
        pass
    with running(tmp_path) as log, Store(tmp_path / "store") as store:
        log.append([SettingsEdit("home", Patch({"occupants": 3}))])
        Restorer(EngineLink(store, log.append, lambda: READINGS[100].start_s, threading.Event())).restore()
    with Store(tmp_path / "store") as store:
        found = store.sites.settings("home")
    assert (found.zone, found.name, found.occupants) == ("Australia/Perth", "Ana", 3)
    assert found.tariff is not None
