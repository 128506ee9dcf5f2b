"""One load lands in the same intervals, whoever wrote it and however it was saved."""

import csv
import gzip
import io
import random

import pandas as pd
import pytest

from tests.support import meter_files
from tests.support.meter_files import WRITERS, at, kwh_by_start, load_from, read_text, zipped
from wattshed.io.meters.readings import read_readings
from wattshed.io.options import ReadOptions

SYDNEY = {"tz": "Australia/Sydney"}
TEXT_WRITERS = [
    write for write in WRITERS if write.__name__ not in ("xlsx", "amber_json", "wattwatchers_json")
]


@pytest.mark.parametrize("date", ["2024-04-06", "2024-10-05", "2024-01-12"])
@pytest.mark.parametrize("write", WRITERS)
def test_every_format_agrees_across_both_clock_changes(tmp_path, write, date):
    load = load_from(date)
    table, _ = read_text(tmp_path, write(load), **SYDNEY)
    if write is meter_files.ausgrid:
        load = {start_s: kwh for start_s, kwh in load.items() if not at(start_s).fold}
    measured = table.dropna()
    assert kwh_by_start(measured) == pytest.approx(load, abs=1e-12)
    assert len(measured) == len(load)
    assert set(table["duration_s"]) == {1800}
    assert set(table["role"]) <= {"grid", "grid_import"}


@pytest.mark.parametrize(
    "write", [meter_files.nem12, meter_files.victorian, meter_files.red_energy, meter_files.amber]
)
def test_market_time_does_not_follow_the_sites_zone(tmp_path, write):
    load = load_from("2024-01-12")
    assert kwh_by_start(read_text(tmp_path, write(load), tz="Australia/Adelaide")[0]) == load


def _resaved(text, separator=",", change=str, **dialect):
    rows = csv.reader(io.StringIO(text), delimiter=";" if ";" in text else ",")
    out = io.StringIO()
    csv.writer(out, delimiter=separator, **dialect).writerows([change(cell) for cell in row] for row in rows)
    return out.getvalue()


def _decimal_comma(cell):
    return cell.replace(".", ",") if cell.count(".") == 1 and cell.replace(".", "").isdigit() else cell


WAYS_OF_SAVING = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: _resaved(text, "\t").encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "windows-1252 title": lambda text: f"Relevé d'énergie\n\n{text}".encode("cp1252"),
    "old mac line ends": lambda text: _resaved(text, lineterminator="\r"),
    "semicolons and decimal commas": lambda text: _resaved(text, ";", _decimal_comma),
    "quoted decimal commas": lambda text: _resaved(text, ",", _decimal_comma, quoting=csv.QUOTE_ALL),
    "pipes and padding": lambda text: _resaved(text, "|", lambda cell: f" {cell} "),
    "upper case": str.upper,
    "lower case": str.lower,
    "blank rows": lambda text: _resaved(text, lineterminator="\n\n , ,\n"),
    "trailing separators": lambda text: _resaved(text, lineterminator=",,\n"),
    "export details": lambda text: "sep=,\nAccount,1234\nFrom,12/01/2024,To,14/01/2024\n\n" + _resaved(text),
    "footer": lambda text: _resaved(text) + "\nTotal,41.5\nThank you\n",
    "twice over": lambda text: text.rstrip() + "\n" + text.removeprefix("Solar home data,,,\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip with a note": lambda text: zipped(
        **{"data/meter.csv": text, "README.txt": "Hello", "__MACOSX/._a": "\0"}
    ),
}


@pytest.mark.parametrize("write", TEXT_WRITERS)
def test_how_a_file_was_saved_changes_nothing(tmp_path, write):
    text = write(load_from("2024-04-06", days=2))
    expected, _ = read_text(tmp_path, text, **SYDNEY)
    for how, save in WAYS_OF_SAVING.items():
        table, _ = read_text(tmp_path, save(text), **SYDNEY)
        table["site"] = table["site"].str.upper() if "case" in how and "D1" in text else table["site"]
        pd.testing.assert_frame_equal(table, expected, check_exact=True, obj=how)


@pytest.mark.parametrize(
    "write", [write for write in TEXT_WRITERS if write.__name__ not in ("nem12", "ausgrid")]
)
def test_row_order_and_duplicate_rows_change_nothing(tmp_path, write):
    text = write(load_from("2024-01-12"))
    header, *rows = text.splitlines()
    rows += rows[::3]
    random.Random(1).shuffle(rows)
    expected, _ = read_text(tmp_path, text, **SYDNEY)
    pd.testing.assert_frame_equal(read_text(tmp_path, "\n".join([header, *rows]), **SYDNEY)[0], expected)


def test_red_energy_and_essential_energy_agree_on_one_home(shared):
    quiet = ReadOptions(warn=lambda _: None)
    red = read_readings(shared / "formats/portal_csv/red_energy_tabular_2025.csv", quiet)
    essential = read_readings(shared / "formats/nem12/households/essential_energy_2025.csv", quiet)
    assert len(red) == 62 * 288
    # Red Energy gives one quality for a whole day, where NEM12 gives one for each interval.
    pd.testing.assert_frame_equal(
        red.drop(columns="quality"), essential.drop(columns="quality"), check_exact=True
    )


def test_the_ausgrid_sample_gives_the_same_homes_plain_series(shared):
    table = read_readings(shared / "formats/ausgrid/ausgrid_sample.csv")
    assert dict(zip(table["channel"], table["role"], strict=True)) == {
        "CL": "controlled_load",
        "GC": "other",
        "GG": "solar",
        "grid": "grid",
    }
    net = table[table["role"].isin(["grid", "controlled_load"])].groupby("start_s")["kwh"].sum()
    plain = read_readings(shared / "data/solar_home.csv.gz").query("channel == 'grid'").set_index("start_s")
    assert net.to_numpy() == pytest.approx(plain["kwh"][net.index].to_numpy(), abs=1e-9)
