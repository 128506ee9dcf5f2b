import math

import pytest

from tests.support.outputs import MIDNIGHT_S, NOW_S, fleet_outputs, interval
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.readings import Interval
from wattshed_models.core.local_time import DAY_S
from wattshed_models.tariffs import bill_series, builtin_tariff
from wattshed_stream.store import Retention
from wattshed_stream.store.queries.alerts import AlertSearch

LATER_S = NOW_S + 100 * DAY_S


def test_rolling_up_changes_no_bill_and_survives_a_replay(store):
    channels, roles = ("a", "b", "pv"), ("grid", "grid", "solar")
    day = [
        Interval(
            "a", MIDNIGHT_S + 300 * step, 300, channels, roles, (0.2 + 0.4 * math.sin(step / 9), -0.1, 0.3)
        )
        for step in range(288)
    ]
    store.write(day, 1)

    def bill():
        (month,) = bill_series(store.series("a"), builtin_tariff("toud"))
        return month.total, month.import_kwh, month.export_kwh, month.peak_kw

    before = bill()
    assert store.prune(NOW_S + 30 * DAY_S) == {}
    assert store.prune(LATER_S)["intervals"] > 500
    rolled = store.intervals.rows("a")
    assert {value.duration_s for value in rolled} == {300, 1800}
    assert bill() == pytest.approx(before, abs=1e-9)
    store.write(day, 2)
    assert store.intervals.rows("a") == rolled


def test_a_gap_or_an_imputed_value_is_not_merged_away(store):
    def half_hour(site, qualities):
        return [interval(site, MIDNIGHT_S + 600 * step, 1.0, one, 600) for step, one in enumerate(qualities)]

    store.write([*half_hour("gap", ["actual"] * 2), *half_hour("mixed", ["actual", "imputed", "actual"])], 1)
    store.write(half_hour("imputed", ["imputed"] * 3), 2)
    assert store.prune(LATER_S) == {"intervals": 2}
    assert [(value.kwh, value.quality) for value in store.intervals.rows("imputed")] == [(3.0, "imputed")]


def test_readings_are_kept_for_good_unless_a_limit_is_set(store):
    store.write(fleet_outputs(), 1)
    store.prune(LATER_S)
    assert store.messages.history(Setpoint, "home") == store.messages.history(Forecast, "home") == []
    assert store.messages.latest(Forecast, "home") is not None
    assert [one.cleared_s for one in store.alerts.search(AlertSearch("all")).items] == [None, None]
    assert len(store.intervals.rows("home")) == 240
    assert len(store.messages.history(EvSession, "home")) == 1

    store.set_retention(Retention(readings_days=101))
    store.prune(LATER_S)
    assert store.intervals.span("home") == (NOW_S - DAY_S, NOW_S)
    assert store.messages.history(EvSession, "home") == []
    assert store.sites.settings("home").tariff == "flat"
