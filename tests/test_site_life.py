"""Two shuffled lives of a site, which between them take every kind of step.

``python -m benchmarks.site_life`` runs many more.
"""

import datetime as dt
import uuid
from contextlib import closing

import pytest

from evaluation.site_life.ledger import MeterRow, SiteLedger
from evaluation.site_life.plain_bills import plain_bill
from evaluation.site_life.run import LifeRun
from evaluation.site_life.served import ServedService
from tests.support.postgres import postgres  # noqa: F401

#: Midnight in Sydney on 1 July 2024.
JULY_S = 1_719_756_000


def assert_ends_right(run):
    faults = run.run()
    assert not faults, "\n".join([*run.story, *faults])
    assert run.counts["restore"]
    assert run.counts["replaced value"]
    assert run.counts["due bill checked"]


def test_a_life_ends_with_the_plain_bills_on_sqlite(tmp_path):
    assert_ends_right(LifeRun(19, tmp_path))


def test_a_life_ends_with_the_plain_bills_on_postgres(postgres, tmp_path):  # noqa: F811
    assert_ends_right(LifeRun(45, tmp_path, lambda: postgres.create_database(f"test_{uuid.uuid4().hex}")))


def test_the_plain_bill_agrees_with_one_worked_by_hand():
    ledger = SiteLedger("home")
    ledger.measure([MeterRow(JULY_S + 3600 * hour, 3600, {"main": ("grid", 1.0)}) for hour in range(72)], 0)
    ledger.change({"tariff": "flat"}, now_s=JULY_S + 80 * 3600)
    ledger.change({"tariff": "tou"}, now_s=JULY_S + 80 * 3600, from_s=JULY_S + 3600)
    ledger.change({("main", "sign"): -1}, now_s=JULY_S + 48 * 3600)
    flat_day, exporting_day = 24 * 0.31317, -24 * 0.09
    tou_day = 9 * 0.2134 + 10 * 0.37147 + 5 * 0.38588
    bill = plain_bill(ledger, dt.date(2024, 7, 1), dt.date(2024, 7, 3))
    assert bill == pytest.approx((flat_day + tou_day + exporting_day + 3 * 1.5511, 3, 48, 24))


def test_a_put_reads_its_date_in_the_zone_that_the_site_had_then(tmp_path):
    with closing(ServedService(lambda: tmp_path / "store.sqlite3", JULY_S + 10 * 86_400)) as service:
        service.user.send("PUT", "/sites/home", {"tariff": "flat"})
        service.user.send("PATCH", "/sites/home", {"zone": "Australia/Perth"})
        service.user.send(
            "PUT", "/sites/home", {"zone": "Australia/Perth", "tariff": "tou", "from": "2024-07-01"}
        )
        assert service.core.store.sites.settings_history("home").at(JULY_S).tariff == "tou"
