import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support.dispatch import END_S, NOON_S, START_S, Rig, offer, terms
from wattshed_common.errors import InputError
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.sites import EraseSite, FeederSettings, SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.dispatch.event_service import EventConflict, EventService
from wattshed_stream.dispatch.jobs import settle_finished
from wattshed_stream.store import schema

on_both_databases = pytest.mark.parametrize("store", ["sqlite", "postgresql"], indirect=True)


def half_hours(moved_kw):
    return np.reshape(moved_kw, (-1, 6)).mean(axis=1)


def test_the_cheapest_sites_are_ordered_and_return_at_different_times(rig):
    rig.create(7.0)
    assert rig.asked_kw() == {"site-0": -2.0, "site-1": -2.0, "site-2": -2.0, "site-3": -1.0}
    returns_s = {order.recover_after_s for order in rig.sent}
    assert len(returns_s) > 1 and all(END_S <= at_s < END_S + HOUR_S for at_s in returns_s)
    rig.run_until(START_S + 300)
    sent = len(rig.sent)
    rig.run_until(END_S)
    assert len(rig.sent) == sent


def test_sites_that_were_called_on_lately_go_to_the_back(rig):
    rig.create(4.0)
    rig.run_until(END_S)
    again = rig.create(4.0, start_s=END_S + HOUR_S, end_s=END_S + 2 * HOUR_S)
    rig.run_until(END_S + 2 * HOUR_S)
    last = rig.create(4.0, start_s=END_S + 3 * HOUR_S, end_s=END_S + 4 * HOUR_S)
    assert len({site for event in (again, last) for site in rig.asked_kw(event)} - {"site-0", "site-1"}) >= 2


def test_a_site_that_opts_out_or_goes_quiet_beforehand_is_replaced(rig):
    rig.create(4.0)
    rig.write([SiteSettings("site-0", group="north", control=True, dispatch_opt_out=True)])
    rig.silent.add("site-1")
    rig.run_until(START_S)
    assert rig.asked_kw() == {"site-2": -2.0, "site-3": -2.0}


@pytest.mark.parametrize("fault", ["silent", "disobedient"])
def test_a_shortfall_moves_to_others_and_the_half_hour_is_made_up(rig, fault):
    event = rig.create(12.0)
    rig.run_until(START_S)
    moved_kw = rig.run_until(START_S + 300)
    if fault == "silent":
        rig.silent.add("site-1")
    else:
        rig.obeying["site-1"] = 0.0
    moved_kw += rig.run_until(END_S)
    assert half_hours(moved_kw) == pytest.approx([-12, -12], rel=0.04)
    assert "site-1" not in rig.asked_kw()
    progress = rig.coordinator.tracker(rig.event_service.get(event).event, rig.now_s).site_progress("site-1")
    assert progress.state == ("silent" if fault == "silent" else "short")


def test_a_site_whose_plan_shows_a_rebound_is_relieved(rig):
    rig.create(4.0)
    rig.run_until(START_S)
    rig.write([offer("site-0", START_S, planned_kw=(1.0, 1.0, 5.0, *[3.0] * 45))])
    rig.coordinator.step(START_S + 30)
    assert -1.5 < rig.asked_kw()["site-0"] < -1
    assert sum(rig.asked_kw().values()) == pytest.approx(-4, abs=0.01)


def test_a_site_whose_readings_come_is_not_silent_though_its_plan_is_late(rig):
    event = rig.create(8.0)
    rig.run_until(START_S + 600)
    rig.silent.add("site-0")
    rig.run_until(START_S + 900)
    rig.write([Interval("site-0", START_S + 600, 300, ("grid",), ("grid",), (0.1,))])
    assert not rig.coordinator.tracker(rig.event_service.get(event).event, START_S + 1100).is_silent("site-0")


def test_late_readings_from_everyone_withdraw_no_order(rig):
    rig.create(8.0)
    rig.run_until(START_S + 600)
    before = rig.asked_kw()
    rig.coordinator.step(START_S + 600 + 300 + 200)
    assert rig.asked_kw() == before


def test_a_restart_at_every_step_changes_no_order(rig, tmp_path):
    def run(one, restarts):
        one.create(12.0)
        for step, at_s in enumerate(range(NOON_S, END_S, 300)):
            one.silent = {"site-2"} if step > 14 else set()
            one.run_until(at_s + 300)
            if restarts:
                one.restart()
        return one.sent

    with type(rig.store)(tmp_path / "other.sqlite3") as other:
        assert run(rig, False) == run(Rig(other), True)


def test_orders_that_the_log_refused_are_sent_later(rig):
    def refuse(_orders):
        raise ConnectionError

    rig.event_service.create(terms(4.0), "ana", NOON_S)
    with pytest.raises(ConnectionError):
        Coordinator(rig.store, refuse).step(NOON_S)
    rig.coordinator.step(NOON_S + 60)
    assert [(order.site, order.revision) for order in rig.sent] == [("site-0", 1), ("site-1", 1)]


def test_an_order_that_a_site_never_got_is_sent_again(rig):
    rig.create(2.0)
    rig.sent.clear()
    rig.run_until(START_S)
    assert rig.asked_kw() == {"site-0": -2.0}


@on_both_databases
def test_processes_that_race_make_one_event_and_one_set_of_orders(rig):
    together = threading.Barrier(4)

    def call(number):
        coordinator = Coordinator(rig.store, rig.sent.extend)
        together.wait()
        _, is_new = EventService(coordinator).create(terms(8.0), "ana", NOON_S)
        together.wait()
        coordinator.step(NOON_S + number)
        return is_new

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(call, range(4))) == 1
    (event,) = rig.records.newest().items
    assert len(set(rig.sent)) == 4 and sum(rig.asked_kw().values()) == -8.0
    assert [entry.action for entry in rig.records.log(event.id)] == ["create", "order"]


def test_a_higher_priority_takes_the_sites_and_none_serves_twice(rig):
    low = rig.create(16.0)
    high = rig.create(12.0, priority=1)
    assert sum(rig.asked_kw(high).values()) == -12.0
    assert sum(rig.asked_kw(low).values()) == pytest.approx(-40 / 3, abs=0.01)
    assert not rig.asked_kw(low).keys() & rig.asked_kw(high).keys()
    rig.event_service.cancel(high, "ana", rig.now_s)
    rig.coordinator.step(rig.now_s)
    assert sum(rig.asked_kw().values()) == pytest.approx(-16, abs=0.05)


def test_a_limit_stops_an_event_that_pulls_against_it_while_it_runs(rig):
    raising = rig.create(4.0, "raise", end_s=END_S + HOUR_S, priority=9)
    rig.create(40.0, "import_limit", start_s=END_S, end_s=END_S + 1800)
    rig.run_until(START_S)
    moved_kw = half_hours(rig.run_until(END_S + HOUR_S))
    assert moved_kw == pytest.approx([4, 4, 0, 4], abs=0.1)
    assert rig.event_service.get(raising).event.is_live(END_S)


def test_a_limit_sheds_only_the_excess(rig):
    event = rig.create(24.0, "import_limit")
    rig.run_until(START_S)
    load_kw = 30 + np.array(rig.run_until(END_S))
    assert (load_kw <= 24).all() and (load_kw > 22).all()
    assert rig.event_service.get(event).event.target_kw_at(START_S + 600) == pytest.approx(7.2)


def test_a_feeder_limit_bounds_the_event_its_preparation_and_its_return(store):
    rig = Rig(store, feeder="F1")
    rig.write([FeederSettings("F1", import_limit_kw=34.0)])
    preview = rig.event_service.preview(terms(10.0, "raise"), NOON_S)
    assert (preview.firm_kw, preview.is_firm) == (4.0, False)
    assert "Feeder limits" in " ".join(preview.warnings)
    raising = rig.create(10.0, "raise")
    assert sum(rig.asked_kw().values()) == 4.0
    rig.event_service.cancel(raising, "ana", NOON_S)
    rig.create(16.0)
    assert [order.extra_limit_kw for order in rig.orders()] == [0.5] * 8


def test_a_change_takes_effect_at_once_and_the_past_is_not_made_up(rig):
    event = rig.create(4.0)
    rig.run_until(START_S + 600)
    rig.event_service.change(event, {"kw": 10.0}, "ben", rig.now_s)
    assert np.mean(rig.run_until(START_S + 1800)) == pytest.approx(-10, rel=0.02)
    changed = rig.event_service.get(event).event
    assert (changed.target_kw_at(START_S), changed.target_kw_at(END_S - 1)) == (4.0, 10.0)
    assert ("ben", "kw from 4.0 to 10.0") in [(one.actor, one.detail) for one in rig.records.log(event)]
    assert rig.event_service.create(terms(4.0), "ana", rig.now_s) == (changed, False)
    with pytest.raises(EventConflict, match="cannot be changed"):
        rig.event_service.change(event, {"kw": 1.0}, "ben", END_S)


def test_an_event_days_ahead_is_estimated_and_ordered_only_within_reach(rig):
    far = terms(4.0, start_s=START_S + 3 * DAY_S, end_s=END_S + 3 * DAY_S)
    preview = rig.event_service.preview(far, NOON_S)
    assert preview.firm_kw == pytest.approx(80 / 3) and "a day ahead" in preview.warnings[0]
    rig.event_service.create(far, "ana", NOON_S)
    rig.coordinator.step(NOON_S)
    assert not rig.sent
    rig.now_s += 3 * DAY_S
    rig.report()
    rig.coordinator.step(rig.now_s)
    assert len(rig.sent) == 2


def test_energy_limits_what_can_be_held_for_long(rig):
    rig.write([offer(site, kwh=2.0) for site in rig.sites])
    assert rig.event_service.preview(terms(end_s=START_S + 4 * HOUR_S), NOON_S).offered_kw == 5.0


def test_a_release_cancels_everything_reaches_later_sites_and_ends_on_resuming(rig):
    event = rig.create(4.0)
    first = rig.event_service.release("ana", NOON_S)
    assert rig.event_service.release("ben", NOON_S + 5).id == first.id
    rig.write([SiteSettings("late", control=True, dispatch_opt_out=True), SiteSettings("advisory")])
    rig.coordinator.step(NOON_S + 5)
    assert {order.site for order in rig.orders()} == {*rig.sites, "late"}
    assert all(order.release for order in rig.orders())
    assert rig.event_service.get(event).event.phase(NOON_S) == "cancelled"
    with pytest.raises(EventConflict, match="resume"):
        rig.create(5.0)
    rig.event_service.resume("ana", NOON_S + 10)
    rig.coordinator.step(NOON_S + 10)
    assert not rig.orders()


def test_a_cancellation_is_carried_out_however_long_the_coordinator_was_down(rig):
    event = rig.create(4.0, start_s=NOON_S + 9 * HOUR_S, end_s=NOON_S + 10 * HOUR_S)
    rig.event_service.cancel(event, "ana", NOON_S)
    rig.coordinator.step(NOON_S + 8 * HOUR_S)
    assert not rig.orders()


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (terms(0.0), "above zero"),
        (terms(end_s=START_S), "after start"),
        (terms(start_s=START_S + 60), "five minutes"),
        (terms(start_s=NOON_S - DAY_S, end_s=NOON_S - DAY_S + 300), "past"),
        (terms(end_s=START_S + DAY_S), "12 hours"),
        (terms(group="nroth"), "no site is in 'nroth'"),
        (terms(kind="release"), "release action"),
    ],
)
def test_what_cannot_be_dispatched_is_refused(rig, bad, cause):
    with pytest.raises(InputError, match=cause):
        rig.event_service.create(bad, "ana", NOON_S)
    assert not rig.records.newest().total


@on_both_databases
def test_an_event_is_settled_by_itself_and_an_erased_site_leaves_no_trace(store):
    rig = Rig(store, history_days=5)
    event = rig.create(6.0, price_per_kwh=2.0)
    rig.run_until(END_S - 900)
    rig.silent.add("site-2")
    rig.run_until(END_S + 300)
    guess = Interval("site-2", END_S - 900, 900, ("grid",), ("grid",), (0.25,), ("imputed",))
    rig.write([guess])
    settle_finished(rig.coordinator, END_S + HOUR_S)
    assert rig.records.settlement(event) is None
    for again in (5, 6):
        settle_finished(rig.coordinator, END_S + again * HOUR_S)
    assert [entry.action for entry in rig.records.log(event)].count("settle") == 1
    settlement = rig.records.settlement(event)
    # It was stood down within ten minutes of falling silent, so one imputed step counts.
    assert settlement.sites["site-2"].delivered_kwh == pytest.approx(2 * 50 / 60)
    assert settlement.sites["site-2"].imputed_fraction == pytest.approx(0.1)
    assert settlement.total.payment == pytest.approx(2 * settlement.total.delivered_kwh, abs=0.005)

    held, shares = rig.event_service.get(event), rig.records.shares(event)
    assert b"site-1" in b"".join(rig.records.of_site("site-1"))
    rig.write([EraseSite("site-1")])
    assert rig.records.change(held, held.event, None, shares)
    with store.database.reading() as connection:
        everything = [connection.execute(table.select()).all() for table in schema.metadata.tables.values()]
    assert "site-1" not in repr(everything) and "site-2" in repr(everything)
    assert rig.records.settlement(event).total == settlement.total


def test_a_site_that_passes_between_events_is_paid_once_for_each_moment(store):
    rig = Rig(store, history_days=5)
    first = rig.create(2.0)
    rig.run_until(START_S + 1800)
    second = rig.create(2.0, start_s=rig.now_s, priority=1)
    assert rig.asked_kw(second) == {"site-0": -2.0}
    moved_kwh = 1.0 - sum(rig.run_until(END_S)) / 12
    for event in (first, second):
        rig.event_service.settle(event, "ana", END_S)
    totals = [rig.records.settlement(event).total for event in (first, second)]
    assert sum(total.delivered_kwh for total in totals) == pytest.approx(moved_kwh)
    assert totals[1].delivered_kwh == pytest.approx(1.0)
