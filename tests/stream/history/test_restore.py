"""A backup restored beside an empty engine gives the same service."""

from pathlib import Path

import pytest
from msgspec.structs import replace

from evaluation.stand_ins.stepped_service import SteppedService
from tests.support.homes import MONDAY_S, home_readings, mild_weather
from tests.support.stepped_service import grid_sums, learned, plain_grid_sums, stored_kwh
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import Battery
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.settings.edits import Patch, SettingsEdit
from wattshed_common.messages.sites import ChannelSettings, FeederSettings, SiteSettings
from wattshed_common.messages.status import SiteSummary
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.history.restorer import Restorer
from wattshed_stream.store import Store
from wattshed_stream.store.backup import back_up, restore
from wattshed_stream.store.database import Database

DAYS = 20
TRUE = home_readings(DAYS, car=True)
SENT = [replace(reading, kwh=(-reading.kwh[0],)) for reading in TRUE]
BACKED_UP = 48 * 18 + 11
SETTINGS = SiteSettings(
    "home",
    zone="Australia/Perth",
    tariff="tou",
    battery=Battery(10.0, 5.0),
    channels={"grid": ChannelSettings(sign=-1)},
)
NEW_LOG_MS = 1_800_000_000_000


def restored(location, backup):
    database = Database(location)
    restore(database, backup)
    database.close()
    return Store(location)


def backed_up_service(store, backup):
    service = SteppedService(store, SENT[BACKED_UP].start_s).start()
    service.submit([SETTINGS, FeederSettings("north", 50.0), mild_weather(DAYS), *SENT[:BACKED_UP]])
    service.tick(service.now_s + 600)
    service.settle()
    back_up(store.database, backup)
    return service


def test_settings_and_learned_state_come_back(new_store, location, tmp_path):
    original = backed_up_service(new_store(), tmp_path / "backup.gz")
    with restored(location, tmp_path / "backup.gz") as store:
        copy = SteppedService(store, original.now_s, origin_ms=NEW_LOG_MS).start()
        for service in (original, copy):
            service.settle()
            service.send_live(SENT[BACKED_UP : BACKED_UP + 49])
            service.tick(service.now_s + 600)
            service.settle()

        sent = TRUE[: BACKED_UP + 49]
        assert stored_kwh(store) == {reading.start_s: reading.kwh[0] for reading in sent}
        assert grid_sums(store) == plain_grid_sums(sent)
        assert learned(store) == learned(original.store)
        assert learned(store)["summary"].days_learned >= 19
        assert copy.published(Forecast)[-1] == original.published(Forecast)[-1]
        assert copy.published(Setpoint)[-1].start_s == original.published(Setpoint)[-1].start_s
        assert copy.engine.feeders == original.engine.feeders


def test_readings_that_reach_the_engine_before_its_settings_are_put_right(new_store, tmp_path):
    original = backed_up_service(new_store(), tmp_path / "backup.gz")
    with restored(tmp_path / "copy.sqlite3", tmp_path / "backup.gz") as store:
        copy = SteppedService(store, original.now_s, origin_ms=NEW_LOG_MS)
        copy.send_live(SENT[BACKED_UP : BACKED_UP + 3])
        Restorer(copy.link).poll()
        copy.tick(copy.now_s + 600)
        copy.settle()
        assert stored_kwh(store) == {each.start_s: each.kwh[0] for each in TRUE[: BACKED_UP + 3]}
        assert grid_sums(store) == plain_grid_sums(TRUE[: BACKED_UP + 3])
        assert store.fleet.has_read_store() is True


def test_an_open_alert_is_taken_over_and_clears(new_store, tmp_path):
    service = SteppedService(new_store(), MONDAY_S).start()
    service.send_live(TRUE[:4])
    service.tick(MONDAY_S + DAY_S // 2)
    before = service.store.alerts.open()
    assert [alert.kind for alert in before] == ["missing_weather", "silent_site"]
    back_up(service.store.database, tmp_path / "backup.gz")
    with restored(tmp_path / "copy.sqlite3", tmp_path / "backup.gz") as store:
        copy = SteppedService(store, service.now_s, origin_ms=NEW_LOG_MS).start()
        assert store.alerts.open() == before
        copy.send_live(TRUE[24:26])
        copy.tick(copy.now_s + 60)
        assert store.alerts.open() == before[:1]


def test_a_backup_from_the_first_release_is_learned_again(location):
    backup = Path(__file__).parents[2] / "fixtures" / "store_backup_1.jsonl.gz"
    with restored(location, backup) as store:
        values, settings = store.intervals.rows("home"), store.sites.settings("home")
        _, end_s = store.intervals.span("home")
        service = SteppedService(store, end_s, origin_ms=NEW_LOG_MS).start()
        service.settle()
        assert service.published(SiteSummary)
        assert store.messages.latest(SiteSummary, "home").days_learned >= 1
        assert settings in service.published(SiteSettings)
        measured = [value for value in values if value.quality == "actual"]
        assert [value for value in store.intervals.rows("home") if value.quality == "actual"] == measured
        assert sum(status.sites for status in store.fleet.statuses()) == len(store.sites.ids())


def test_a_slow_clock_overwrites_nothing_while_a_restored_site_awaits_its_rebuild(new_store, tmp_path):
    service = SteppedService(new_store(), MONDAY_S).start()
    service.send_live([*TRUE[:100], *TRUE[102:144]])
    back_up(service.store.database, tmp_path / "backup.gz")
    with restored(tmp_path / "copy.sqlite3", tmp_path / "backup.gz") as store:
        copy = SteppedService(store, service.now_s, origin_ms=NEW_LOG_MS).start()
        slow = [replace(reading, start_s=reading.start_s - DAY_S) for reading in TRUE[154:160]]
        copy.submit([*TRUE[98:102], *slow])
        copy.tick(copy.now_s + 600)
        copy.settle()
        assert stored_kwh(store) == {each.start_s: each.kwh[0] for each in TRUE[:144]}
        assert grid_sums(store) == plain_grid_sums(TRUE[:144])
        assert [letter.cause for letter in store.messages.dead_letters().items] == ["held"] * 6


@pytest.mark.parametrize("first", [0, 100], ids=["every reading", "the last readings"])
def test_readings_that_are_replayed_without_their_settings_keep_their_sign_and_group(new_store, first):
    original = SteppedService(new_store(), MONDAY_S).start()
    original.submit([replace(SETTINGS, group="north")])
    original.send_live(SENT[:200])
    original.tick(original.now_s + 600)

    # Its checkpoints are lost, and the log no longer holds the settings.
    service = SteppedService(original.store, MONDAY_S, origin_ms=NEW_LOG_MS)
    service.send_live(SENT[first:200])
    service.tick(original.now_s)
    service.start().settle()
    assert stored_kwh(service.store) == {each.start_s: each.kwh[0] for each in TRUE[:200]}
    assert grid_sums(service.store, "north") == grid_sums(service.store) == plain_grid_sums(TRUE[:200])


def test_after_a_loss_only_the_edits_that_the_store_lacks_are_applied(new_store):
    def edit(days, **fields):
        return SettingsEdit("home", Patch(fields), at_s=MONDAY_S + days * DAY_S)

    stored_edits = [edit(1, control=True), edit(2, control=False)]
    original = SteppedService(new_store(), MONDAY_S).start()
    original.submit([SETTINGS, *stored_edits])

    service = SteppedService(original.store, MONDAY_S + 3 * DAY_S, origin_ms=NEW_LOG_MS)
    service.engine.note_lost_state()
    service.submit([*stored_edits, edit(3, name="Ana")])
    service.restart()
    service.start()
    assert not any(settings.control for settings in service.published(SiteSettings))
    found = service.store.sites.settings("home")
    assert (found.name, found.channels) == ("Ana", SETTINGS.channels)
