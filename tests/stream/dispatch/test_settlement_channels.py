"""Settlement of a site whose channels have changed."""

import pytest

from tests.support.dispatch import END_S, NOON_S, START_S, Rig
from wattshed_common.messages.readings import Interval
from wattshed_models.core.local_time import DAY_S, HOUR_S

FIRST_S = NOON_S - 12 * DAY_S


def metered(channel, power_kw, first_s, end_s, event_kw=None, role="grid"):
    def kwh(at_s):
        return (event_kw if event_kw is not None and START_S <= at_s < END_S else power_kw) / 2

    return [Interval("site-0", s, 1800, (channel,), (role,), (kwh(s),)) for s in range(first_s, end_s, 1800)]


def settled(store, values):
    """The result of the cheapest site, which has only these values, for an event of one hour."""
    rig = Rig(store)
    event = rig.create(2.0, price_per_kwh=1.0)
    rig.run_until(END_S)
    with store.database.writing() as connection:
        connection.exec_driver_sql("DELETE FROM intervals")
    rig.write(values)
    rig.event_service.settle(event, "ana", END_S + 6 * HOUR_S)
    return rig.records.settlement(event).sites["site-0"]


LAST_S = END_S + 6 * HOUR_S
CHANGED_S = NOON_S - 2 * DAY_S


@pytest.mark.parametrize("store", ["sqlite", "postgresql"], indirect=True)
def test_a_site_with_a_new_three_phase_meter_is_paid_against_its_old_meters_days(store):
    phases = metered("a", 2.0, CHANGED_S, LAST_S, event_kw=0.5) + metered("b", 1.0, CHANGED_S, LAST_S)
    result = settled(store, metered("old", 3.0, FIRST_S, CHANGED_S + HOUR_S) + phases)
    assert (result.baseline_kwh, result.delivered_kwh, result.missing_fraction) == pytest.approx((3, 1.5, 0))


def test_a_phase_that_has_just_stopped_is_not_paid_as_a_reduction(store):
    result = settled(store, metered("a", 2.0, FIRST_S, LAST_S) + metered("b", 1.0, FIRST_S, CHANGED_S))
    assert (result.delivered_kwh, result.missing_fraction) == (0, 1)
