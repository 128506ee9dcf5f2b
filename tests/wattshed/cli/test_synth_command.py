import datetime as dt
import gzip
import io
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest

from tests.support.town_series import town_series, write_readings
from wattshed.io.meters.readings import read_readings
from wattshed.io.registry.settings import read_registry
from wattshed.studies.synthesis.fitting import measured_homes
from wattshed.studies.synthesis.model_files import load_model
from wattshed_common.errors import FormatVersionError, InputError
from wattshed_common.messages.readings import Interval
from wattshed_models.synthesis.synthesiser import Synthesiser
from wattshed_stream.store import Store

FIXTURE = Path(__file__).parents[2] / "fixtures" / "synthesis-model-1.bin"
SERIES = town_series(4, 20)
SPAN = ("--start", "2025-04-01", "--days", 10)


@pytest.fixture(scope="module")
def readings(tmp_path_factory):
    return write_readings(tmp_path_factory.mktemp("synth") / "homes.csv", SERIES)


@pytest.mark.parametrize("method", ["esog", "markov"])
def test_every_output_is_written_and_a_saved_model_repeats_it(cli, readings, tmp_path, method):
    out, model, report, draws, sites = (
        tmp_path / "new" / name
        for name in ("homes.csv.gz", "model", "report.html", "draws.csv", "sites.toml")
    )
    cli(
        "synth",
        readings,
        "--method",
        method,
        *SPAN,
        "--seed",
        5,
        "--out",
        out,
        "--save-model",
        model,
        "--report",
        report,
        "--draws",
        draws,
        "--sites-out",
        sites,
    )
    table = read_readings([out])
    grid = table[table["role"] == "grid"]
    assert grid.groupby("site").size().tolist() == [10 * 48 + 2] * 4
    assert table[table["role"] == "solar"]["site"].nunique() == sum("solar" in each.kwh for each in SERIES)
    registry = read_registry(sites)
    assert set(registry.sites) == set(grid["site"])
    assert all(each.battery and each.solar and each.hot_water for each in registry.sites.values())
    assert 20 < pd.read_csv(draws)["litres"].sum() / 40 < 150
    html = report.read_text()
    assert "Mean day RMSE" in html
    assert ("Largest peak" in html) == (method == "esog")
    assert (
        cli("synth", "--model", model, *SPAN, "--seed", 5).stdout
        == gzip.decompress(out.read_bytes()).decode()
    )


def test_the_store_gives_the_same_homes_as_files_do(cli, readings, tmp_path):
    with Store(tmp_path / "store.sqlite3") as store:
        for series in SERIES:
            roles, rows = tuple(series.kwh), np.array(list(series.kwh.values())).T.tolist()
            starts_s = series.starts_s.tolist()
            outputs = [
                Interval(series.site, at_s, 1800, roles, roles, tuple(kwh))
                for at_s, kwh in zip(starts_s, rows, strict=True)
            ]
            store.write(outputs, 1)
    options = ("--method", "markov", "--homes", 7, *SPAN)
    from_store, from_files = (
        pd.read_csv(io.StringIO(cli("synth", *source, *options).stdout))
        for source in (("--store", tmp_path), (readings,))
    )
    assert from_store["site"].nunique() == 7
    pd.testing.assert_frame_equal(from_store, from_files, atol=1e-4)


def test_a_missing_store_is_not_created(cli, tmp_path):
    assert "there is no store here" in cli("synth", "--store", tmp_path, fails=True).stderr
    assert not list(tmp_path.iterdir())


def test_short_sites_are_named_and_one_hourly_meter_makes_all_hourly(capsys):
    short, hourly = town_series(1, 2)[0], town_series(2, 5, step_s=3600)[1]
    assert [home.load.slots for home in measured_homes([short, hourly, SERIES[2]])] == [24, 24]
    assert short.site in capsys.readouterr().err
    with pytest.raises(InputError, match="no site has the 3 whole days"):
        measured_homes([short])


def test_an_input_is_never_overwritten(cli, readings):
    assert "would be overwritten" in cli("synth", readings, "--out", readings, fails=True).stderr


def test_a_model_in_the_first_format_still_opens():
    model = load_model(FIXTURE)
    (home,) = Synthesiser(model, dt.date(2025, 3, 1), 56, 0).homes()
    assert home.load_kwh.sum() / 56 == pytest.approx(model.sources[0].daily_kwh, rel=0.1)
    assert home.solar_kwh.sum() > 56 * 5


def test_a_newer_or_damaged_model_is_refused(tmp_path):
    path, stored = tmp_path / "model", FIXTURE.read_bytes()
    newer = msgspec.msgpack.decode(gzip.decompress(stored)) | {"format": 2, "model": "new"}
    path.write_bytes(gzip.compress(msgspec.msgpack.encode(newer)))
    with pytest.raises(FormatVersionError, match="has format 2"):
        load_model(path)
    for damaged in (
        b"",
        b"site,kwh\n",
        stored[:-40],
        stored[:900] + b"x" + stored[901:],
        gzip.compress(b"{}"),
    ):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="not a model"):
            load_model(path)
