import gzip
import json
import socket
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from tests.support.outputs import NOW_S, fleet_outputs
from wattshed_common.errors import FormatVersionError, InputError
from wattshed_common.messages.control import Plan
from wattshed_common.messages.sites import SiteSettings
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.store import Store, StoreUnavailable, schema
from wattshed_stream.store.backup import back_up, restore
from wattshed_stream.store.database import Database

FIXTURES = Path(__file__).parents[2] / "fixtures"


def restored(location, backup):
    with closing(Database(location)) as database:
        restore(database, backup)
    return Store(location)


def assert_holds_the_first_release(store):
    assert store.sites.settings("home").battery.capacity_kwh == 10.0
    assert sum(value.kwh for value in store.intervals.rows("home")) == 90.0
    assert len(store.messages.latest(Plan, "home").grid_kw) == 48
    assert [token.name for token in store.tokens.all()] == ["ana"]


def test_the_migrations_build_the_schema(store):
    with store.database.reading() as connection:
        context = MigrationContext.configure(connection, opts={"compare_type": True})
        assert compare_metadata(context, schema.metadata) == []


def test_several_parts_may_start_at_once_on_an_empty_database(location):
    with ThreadPoolExecutor(3) as pool:
        for store in list(pool.map(Store, [location] * 3)):
            assert store.is_reachable()
            store.close()


def test_a_store_of_the_first_release_opens(tmp_path):
    (tmp_path / "old").write_bytes(gzip.decompress((FIXTURES / "store_0001.sqlite3.gz").read_bytes()))
    with Store(tmp_path / "old") as store:
        assert_holds_the_first_release(store)


def test_a_store_with_a_settled_event_opens(tmp_path):
    (tmp_path / "old").write_bytes(gzip.decompress((FIXTURES / "store_0002.sqlite3.gz").read_bytes()))
    with Store(tmp_path / "old") as store:
        records = Coordinator(store, [].extend).records
        total = records.settlement("evening").total
        assert (total.delivered_kwh, total.payment) == (6.0, 12.0)
        assert [entry.action for entry in records.log("evening")] == ["create", "order", "order", "settle"]
        assert len(records.shares("evening")) == 3


def test_a_store_with_dated_settings_an_audit_trail_and_a_waiting_rebuild_opens(tmp_path):
    (tmp_path / "old").write_bytes(gzip.decompress((FIXTURES / "store_0003.sqlite3.gz").read_bytes()))
    with Store(tmp_path / "old") as store:
        assert [entry.settings.tariff for entry in store.sites.settings_history("home").entries] == [
            "flat",
            "tou",
        ]
        assert [value.new_kwh for value in store.replaced_values.page("home").items] == [1.5, None]
        assert len(store.intervals.rows("home")) == 3 * 48 - 1
        assert store.history_tasks.count_sites_to_rebuild() == 1


def test_migrating_marks_the_values_that_the_first_release_reversed(tmp_path):
    (tmp_path / "old").write_bytes(gzip.decompress((FIXTURES / "store_0002.sqlite3.gz").read_bytes()))
    with closing(sqlite3.connect(tmp_path / "old")) as connection, connection:
        site, channel = connection.execute("SELECT site, channel FROM intervals").fetchone()
        settings = {"type": "site_settings", "site": site, "channels": {channel: {"sign": -1}}}
        row = site, json.dumps(settings)
        connection.execute("REPLACE INTO site_messages VALUES (?, 'site_settings', '', 0, ?, 1)", row)
    with Store(tmp_path / "old") as store, store.database.reading() as connection:
        signs = connection.execute(text("SELECT DISTINCT site, channel, sign FROM intervals")).all()
    assert [tuple(each) for each in signs if each.sign] == [(site, channel, -1)]
    assert (site, channel, None) not in signs


def test_a_backup_of_the_first_release_restores(location):
    with restored(location, FIXTURES / "store_backup_1.jsonl.gz") as store:
        assert_holds_the_first_release(store)


def test_a_newer_store_is_refused(store, location):
    with store.database.writing() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(FormatVersionError, match=r"format 9999.*upgrade"):
        Store(location)


def test_a_restored_store_equals_the_original_and_heeds_a_new_log(store, tmp_path):
    store.write(fleet_outputs(), 10**12)
    secret = store.tokens.create("ana", "viewer", NOW_S)
    back_up(store.database, tmp_path / "backup.gz")
    assert (tmp_path / "backup.gz").stat().st_mode & 0o077 == 0
    with restored(tmp_path / "copy.sqlite3", tmp_path / "backup.gz") as copy:
        assert copy.dump() == store.dump()
        assert copy.tokens.with_secret(secret).name == "ana"
        copy.write([SiteSettings("home", "Renamed")], 0)
        assert copy.sites.settings("home").name == "Renamed"
    with pytest.raises(InputError, match="already holds a store"):
        restore(store.database, tmp_path / "backup.gz")
    with pytest.raises(InputError, match="already exists"):
        back_up(store.database, tmp_path / "backup.gz")


def test_a_damaged_backup_restores_nothing(location, tmp_path):
    whole = (FIXTURES / "store_backup_1.jsonl.gz").read_bytes()
    lines = gzip.decompress(whole).splitlines(keepends=True)
    damaged = [
        whole[:-200],
        b"",
        b"site,channel",
        *(
            gzip.compress(b"".join(some))
            for some in (lines[:-1], lines[:-2] + lines[-1:], lines[:1] + lines[3:])
        ),
    ]
    for content in damaged:
        (tmp_path / "backup.gz").write_bytes(content)
        with pytest.raises(InputError, match="nothing was restored"):
            restored(location, tmp_path / "backup.gz")
    (tmp_path / "backup.gz").write_bytes(gzip.compress(b'{"wattshed_backup": 2}\n'))
    with pytest.raises(FormatVersionError):
        restored(location, tmp_path / "backup.gz")
    restored(location, FIXTURES / "store_backup_1.jsonl.gz").close()


def test_errors_name_the_store_but_not_its_password(tmp_path):
    (tmp_path / "notes.txt").write_text("not a database, though long enough to have a header" * 9)
    with pytest.raises(StoreUnavailable, match=r"notes\.txt: file is not a database"):
        Store(tmp_path / "notes.txt")
    with socket.socket() as unanswering:
        unanswering.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{unanswering.getsockname()[1]}"
        for url in (
            f"postgresql://ana:hunter2@{place}/db",
            f"mysql://ana:hunter2@{place}/db",
            "x y://a:hunter2@",
        ):
            with pytest.raises((StoreUnavailable, InputError)) as refusal:
                Store(url)
            assert "hunter2" not in str(refusal.value)
