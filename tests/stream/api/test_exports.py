import csv
import io
import json
import zipfile
from urllib.parse import quote

from tests.support.outputs import AWKWARD_SITE, MARKUP, MIDNIGHT_S, NOW_S, fleet_outputs, interval
from wattshed.io.meters.readings import read_readings
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.wire import decode_outputs


def rows_of(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def test_text_cannot_run_in_a_spreadsheet_and_numbers_stay_numbers(api, store):
    names = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", "'=1"]
    store.write([SiteSettings(f"s{index}", name) for index, name in enumerate([*names, 'a;=1,"\n=2'])], 2)
    rows = {row["site"]: row for row in rows_of(api.get("exports/sites.csv").content)}
    assert [rows[f"s{index}"]["name"] for index in range(8)] == [
        *(f"'{name}" for name in names),
        'a;=1,"\n=2',
    ]
    assert rows[f"'{AWKWARD_SITE}"]["grid_kw"] == "-0.5"
    assert rows["home"]["last_reading"] == "2024-07-03T12:00:00+10:00"


def test_the_file_commands_read_an_export_back_unchanged(api, store, tmp_path):
    store.write([interval("shed", MIDNIGHT_S, 0.1 + 0.2)], 2)
    (tmp_path / "export.csv").write_bytes(api.get("exports/intervals.csv").content)
    table = read_readings([tmp_path / "export.csv"])
    columns = ["site", "channel", "role", "start_s", "duration_s", "kwh", "quality"]
    stored = [(site, *value) for site in store.sites.ids() for value in store.intervals.rows(site)]
    assert sorted(table[columns].itertuples(index=False, name=None)) == sorted(stored)


def test_a_group_export_can_leave_out_every_name(api):
    named, unnamed = (
        api.get("exports/intervals.csv", params={"site_ids": wanted}) for wanted in (True, False)
    )
    for name in ("home", "shed", "pv", "<i>", "<b>"):
        assert name in named.text
        assert name not in unnamed.text
    rows = rows_of(unnamed.content)
    assert {row["site"] for row in rows} == {"site_1", "site_2", "site_3"}
    assert sorted(row["kwh"] for row in rows) == sorted(row["kwh"] for row in rows_of(named.content))


def test_exports_follow_their_filters(api):
    assert rows_of(api.get("exports/load.csv", params={"start": NOW_S - 1800}).content) == [
        {"start": "2024-07-03T11:30:00+10:00", "minutes": "30", "sites": "2.0", "grid_kw": "2.0"}
        | {"load_kw": "3.0", "solar_kw": "1.0", "battery_kw": "0.0", "ev_kw": "0.0"}
    ]
    assert [row["cause"] for row in rows_of(api.get("exports/alerts.csv?severity=warning").content)] == [
        MARKUP
    ]
    response = api.get(f"sites/{quote(AWKWARD_SITE, safe='')}/intervals.csv", params={"end": MIDNIGHT_S + 1})
    assert len(rows_of(response.content)) == 2
    assert (
        response.headers["content-disposition"]
        == "attachment; filename*=UTF-8''_a_b_c_d_2F_%C3%A9_i_-intervals.csv"
    )


def test_a_sites_export_holds_all_that_was_said_of_it(api):
    archive = zipfile.ZipFile(io.BytesIO(api.get("sites/home/export.zip").content))
    messages = decode_outputs(
        json.dumps([json.loads(line) for line in archive.read("messages.jsonl").splitlines()])
    )
    said = [one for one in fleet_outputs() if getattr(one, "site", "") == "home" and not hasattr(one, "kwh")]
    assert sorted(messages, key=repr) == sorted(said, key=repr)
    assert len(rows_of(archive.read("intervals.csv"))) == 240
