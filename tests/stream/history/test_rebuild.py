"""History that comes late, or is corrected, must give what it would have given in order."""

import pytest
from msgspec.structs import replace

from evaluation.stand_ins.stepped_service import SteppedService
from tests.support.homes import MONDAY_S, home_readings, mild_weather, run
from tests.support.stepped_service import (
    grid_sums,
    learned,
    plain_grid_sums,
    posted,
    stored_kwh,
)
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import Battery
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.history import RebuildStatus, RebuildStep, Withdrawal, WithdrawnValue
from wattshed_common.messages.settings.edits import Cancel, Patch, SettingsEdit
from wattshed_common.messages.sites import ChannelSettings, EraseSite, SiteSettings
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.history.rebuilder import Rebuilder

DAYS = 36
READINGS = home_readings(DAYS, car=True)
OLD, LIVE = READINGS[:-96], READINGS[-96:]
END_S = MONDAY_S + DAYS * DAY_S
WEATHER = mild_weather(DAYS)


def in_order(store, readings=READINGS, weather=(WEATHER,)):
    """What an engine learns from the readings in time order, with no clock and no rebuild."""
    store.write(run(weather, readings), version=1)
    return learned(store)


def live_then_history(store):
    service = SteppedService(store, END_S).start()
    service.submit([WEATHER, *LIVE])
    service.submit(posted(OLD))
    service.tick(END_S + 600)
    return service


def test_history_after_live_readings_is_learned_and_summed_as_in_order(store, new_store):
    service = live_then_history(store)
    assert learned(store)["summary"].days_learned <= 2
    service.settle()

    expected = in_order(new_store())
    assert expected["summary"].days_learned == DAYS
    assert len(expected["sessions"]) > 10
    assert expected["weather"] is not None
    assert learned(store) == expected
    assert grid_sums(store) == plain_grid_sums(READINGS)
    summed_ev_kwh = sum(row.ev_kwh for row in store.fleet.loads(0, END_S))
    assert summed_ev_kwh == pytest.approx(sum(each.energy_kwh for each in expected["sessions"]), abs=1e-3)
    assert not store.alerts.open()


def test_old_history_in_order_reaches_the_group_sums_without_a_rebuild(new_store):
    service = SteppedService(new_store(), END_S).start()
    service.submit(posted(READINGS[-480:]))
    service.tick(END_S + 600)
    service.settle()
    assert grid_sums(service.store) == plain_grid_sums(READINGS[-480:])
    assert not service.published(RebuildStatus)


def test_a_rebuild_survives_restarts_and_takes_the_readings_that_come_during_it(new_store):
    service = SteppedService(new_store(), END_S).start()
    service.submit([WEATHER, *LIVE[:-4]])
    service.submit(posted(OLD))
    arriving = LIVE[-4:]

    def interrupt(inputs):
        service.restart()
        if isinstance(inputs[0], RebuildStep) and arriving:
            service.submit([arriving.pop(0)])

    service.after_record = interrupt
    service.settle()
    service.submit(arriving)
    assert len(arriving) < 2
    assert learned(service.store) == in_order(new_store())


def test_a_correction_to_a_closed_day_reaches_models_and_sums_and_a_repeat_costs_nothing(new_store):
    readings = READINGS[-480:]
    service = SteppedService(new_store(), readings[0].start_s).start()
    service.send_live(readings)
    service.submit(posted(readings))
    service.settle()
    assert not service.published(RebuildStatus)

    # One correction is older than the sums that the engine keeps, and one is not.
    corrected = [
        replace(each, kwh=(0.9,)) if index in (60, 420) else each for index, each in enumerate(readings)
    ]
    service.submit(posted([corrected[60], corrected[420]]))
    service.tick(END_S + 600)
    service.settle()
    assert learned(service.store) == in_order(new_store(), corrected, weather=())
    assert learned(service.store) != in_order(new_store(), readings, weather=())
    assert grid_sums(service.store) == plain_grid_sums(corrected)


def test_a_late_neighbour_is_not_counted_twice_in_a_half_hour_that_was_recounted(new_store):
    service = SteppedService(new_store(), END_S).start()
    service.submit([*LIVE, *posted(OLD[-200:])])
    service.tick(END_S + 600)
    neighbour = home_readings(1, site="neighbour", start_s=END_S - DAY_S, seed=1)
    pending = [neighbour]

    def arrive_during_recount(inputs):
        if type(inputs[0]).__name__ == "GroupLoadCorrections" and inputs[0].loads and pending:
            service.submit(pending.pop())

    service.after_record = arrive_during_recount
    service.settle()
    service.tick(END_S + 660)
    service.settle()
    assert not pending
    assert grid_sums(service.store) == plain_grid_sums([*READINGS[-296:], *neighbour])


def test_gaps_in_late_history_are_imputed(new_store):
    service = SteppedService(new_store(), END_S).start()
    service.submit([*LIVE, *posted([*OLD[-400:-200], *OLD[-190:-6]])])
    service.settle()
    imputed_s = {
        value.start_s for value in service.store.intervals.rows("home") if value.quality == "imputed"
    }
    assert imputed_s == {reading.start_s for reading in (*OLD[-200:-190], *OLD[-6:])}


def test_weather_that_comes_after_the_readings_is_learned(new_store):
    service = SteppedService(new_store(), END_S).start()
    service.submit([*posted(READINGS), WEATHER])
    service.settle()
    assert learned(service.store) == in_order(new_store())


def test_a_rebuild_switches_nothing_and_control_carries_on(new_store):
    settings = SiteSettings("home", tariff="tou", control=True, battery=Battery(10.0, 5.0))
    service = SteppedService(new_store(), LIVE[-5].start_s).start()
    service.submit([settings, *LIVE[:-5]])
    service.send_live(LIVE[-5:-1])
    issued = len(service.published(Setpoint))
    assert issued

    service.submit(posted(OLD[-300:]))
    service.settle()
    assert service.published(RebuildStatus)[-1].state == "done"
    assert len(service.published(Setpoint)) == issued
    service.send_live(LIVE[-1:])
    assert service.published(Setpoint)[-1].start_s == END_S


def test_a_backdated_sign_and_group_correct_the_stored_past_from_their_date(store):
    readings = READINGS[-480:]
    change_s = readings[200].start_s
    service = SteppedService(store, readings[0].start_s).start()
    service.submit([SiteSettings("home", group="north")])
    service.send_live([*readings[:200], *(replace(each, kwh=(-each.kwh[0],)) for each in readings[200:])])
    service.tick(END_S + 600)

    reversed_clamp = {"grid": ChannelSettings(sign=-1)}
    for _ in range(2):
        service.submit([SiteSettings("home", group="south", channels=reversed_clamp, from_s=change_s)])
        service.settle()
        assert stored_kwh(store) == {each.start_s: each.kwh[0] for each in readings}
        assert grid_sums(store, "north") == plain_grid_sums(readings[:200])
        assert grid_sums(store, "south") == plain_grid_sums(readings[200:])
    replaced = store.replaced_values.page("home").items
    assert [(each.kwh, each.source) for each in replaced] == [
        (-each.kwh[0], "(settings)") for each in readings[200:]
    ]


def test_erasing_a_site_ends_its_rebuild(new_store):
    service = live_then_history(new_store())

    def erase(inputs):
        if isinstance(inputs[0], RebuildStep):
            service.submit([EraseSite("home")])

    service.after_record = erase
    service.settle()
    service.submit([Tick(END_S + 900)])
    assert service.store.sites.ids() == []
    assert service.engine.site_count == 0


def test_late_short_intervals_are_rolled_up_only_once_they_have_been_learned(new_store):
    readings = home_readings(3, step_s=300)
    service = SteppedService(new_store(), MONDAY_S + 100 * DAY_S).start()
    service.submit(posted(readings[576:]))
    service.store.prune(service.now_s)
    service.submit(posted(readings[:576]))

    def steps_s():
        service.store.prune(service.now_s)
        return {value.duration_s for value in service.store.intervals.rows("home")}

    assert steps_s() == {300, 1800}
    service.settle()
    assert steps_s() == {1800}


def test_the_days_after_a_change_of_settings_are_rebuilt_with_their_weather(new_store):
    settings = [SiteSettings("home"), SiteSettings("home", group="trial", from_s=END_S - 5 * DAY_S)]
    service = SteppedService(new_store(), END_S).start()
    service.submit([*settings, WEATHER, *LIVE])
    service.submit(posted(OLD))
    service.settle()
    assert learned(service.store) == in_order(new_store(), [*settings, *READINGS])


def test_group_sums_get_back_the_days_for_which_a_removed_channel_was_awaited(new_store):
    with_tank = [
        replace(each, channels=("grid", "controlled_load"), kwh=(*each.kwh, 0.0)) for each in READINGS[:100]
    ]
    service = SteppedService(new_store(), MONDAY_S).start()
    service.send_live([*with_tank, *READINGS[100:340]])
    service.tick(service.now_s + 600)
    service.settle()
    assert grid_sums(service.store) == plain_grid_sums(READINGS[:340])


def test_withdrawn_readings_leave_the_group_that_the_site_has_since_left(new_store):
    service = SteppedService(new_store(), LIVE[0].start_s).start()
    service.send_live(LIVE)
    service.tick(END_S + 600)
    values = tuple(WithdrawnValue("grid", "grid", each.start_s, 1800) for each in LIVE[-4:])
    service.submit([Withdrawal("home", values, source="clerk")])
    Rebuilder(service.link, quiet_s=0).poll()
    service.submit([SiteSettings("home", group="north", from_s=LIVE[-2].start_s)])
    service.submit([SiteSettings("home", group="south", from_s=LIVE[0].start_s)])
    service.settle()
    assert grid_sums(service.store) == plain_grid_sums(LIVE[:-4])


def test_cancelling_a_dated_role_gives_stored_values_the_monitors_role_again(new_store):
    readings = [
        replace(each, channels=("main", "shed"), roles=("grid", "hvac"), kwh=(*each.kwh, 0.1))
        for each in LIVE
    ]
    change_s = readings[10].start_s
    service = SteppedService(new_store(), readings[0].start_s).start()
    service.submit([SiteSettings("home", tariff="flat")])
    service.send_live(readings[:60])
    mistake = Patch({"channels": {"shed": {"role": "controlled_load"}}}, start=change_s)
    service.submit([SettingsEdit("home", mistake)])
    service.settle()
    service.send_live(readings[60:])

    def roles():
        return {value.role for value in service.store.intervals.rows("home") if value.channel == "shed"}

    assert roles() == {"hvac", "controlled_load"}
    service.submit([SettingsEdit("home", Cancel(change_s))])
    service.settle()
    assert roles() == {"hvac"}
