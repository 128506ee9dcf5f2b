"""The Dispatch page in headless Chromium, whose own zone is far from the fleet's."""

import pytest
from playwright.sync_api import expect

from evaluation.stand_ins.web_server import serving
from tests.support.dispatch import END_S, NOON_S, START_S, Rig
from tests.support.web import WebService, browser, page  # noqa: F401
from wattshed_stream.store import Store

# ruff: noqa: F811


@pytest.fixture
def rig(tmp_path):
    with Store(tmp_path / "store.sqlite3") as store:
        rig = Rig(store, history_days=6)
        rig.service = WebService(store, submit=rig.sent.extend)
        rig.service.now_s = NOON_S
        with serving(rig.service.app) as rig.url:
            yield rig


def run_until(rig, end_s):
    rig.run_until(end_s)
    rig.service.now_s = end_s


def panel(page, title):
    return page.get_by_role("region", name=title, exact=True)


def preview(page, kw):
    page.get_by_label("Power (kW)").fill(str(kw))
    page.get_by_role("button", name="Preview").click()
    return page.get_by_role("dialog")


def fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    expect(page.locator("[aria-busy]")).to_have_count(0)
    for _ in range(50):
        if page.evaluate("document.documentElement.scrollWidth") <= 360:
            return True
        page.wait_for_timeout(100)
    return False


def test_preview_confirm_track_and_settle(page, rig):
    page.goto(f"{rig.url}/#/dispatch")
    expect(panel(page, "Flexibility now")).to_contain_text("26.7 kW")
    expect(panel(page, "Events")).to_contain_text("No event has been called")
    expect(preview(page, 200)).to_contain_text("more than the sites can give")
    page.get_by_role("button", name="Cancel").click()
    page.get_by_label("Payment").fill("0.5")
    expect(preview(page, 6)).to_contain_text("6.00 kW from 3 sites")
    assert not rig.sent
    page.get_by_role("button", name="Confirm and dispatch").click()

    expect(page.get_by_role("heading", level=1)).to_have_text("Lower load by 6.00 kW")
    assert {(order.start_s, order.end_s) for order in rig.sent} == {(START_S, END_S)}
    run_until(rig, START_S + 600)
    rig.silent.add("site-1")
    run_until(rig, START_S + 2700)
    expect(page.locator(".stats")).to_contain_text("1 silent")
    expect(panel(page, "Delivery against target").locator("canvas")).to_be_visible()
    expect(panel(page, "Sites").get_by_role("row").nth(1)).to_contain_text("site-1Silent")

    run_until(rig, END_S)
    page.get_by_role("button", name="Settle", exact=True).click()
    page.get_by_role("dialog").get_by_role("button", name="Settle").click()
    expect(panel(page, "Settlement")).to_contain_text("$3.00 at $0.50/kWh")
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    assert "site-0" in download.value.path().read_text()
    assert fits_a_phone(page)


def test_releasing_every_device_and_resuming(page, rig):
    rig.create(4.0)
    page.goto(f"{rig.url}/#/dispatch")
    page.get_by_role("button", name="Release every device").click()
    page.get_by_role("dialog").get_by_role("button", name="Release").click()
    expect(page.locator(".verdict")).to_contain_text("Every device is released")
    expect(panel(page, "Events")).to_contain_text("Cancelled")
    assert [order.release for order in rig.orders()] == [True] * 10
    assert fits_a_phone(page)
    page.get_by_role("button", name="Resume control").click()
    page.get_by_role("dialog").get_by_role("button", name="Resume").click()
    expect(page.locator(".verdict")).to_have_count(0)
    assert not rig.orders()


def test_a_viewer_is_offered_no_way_to_dispatch(page, rig):
    event = rig.create(4.0)
    token = rig.store.tokens.create("vic", "viewer", NOON_S)
    page.goto(f"{rig.url}/#/dispatch")
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()
    expect(preview(page, 6)).to_contain_text("Within the firm figure")
    for name in ("Confirm and dispatch", "Release every device"):
        expect(page.get_by_role("button", name=name)).to_have_count(0)
    page.goto(f"{rig.url}/#/dispatch/{event}")
    expect(page.get_by_role("heading", level=1)).to_have_text("Lower load by 4.00 kW")
    expect(page.get_by_role("button", name="Cancel event")).to_have_count(0)
