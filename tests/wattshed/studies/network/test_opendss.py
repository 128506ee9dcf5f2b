import numpy as np
import pytest

from evaluation.accuracy.power_flow import OpenDssReference, differences, town_kw
from tests.support.feeders import FOUR_WIRE, NO_TRANSFORMER, ONE_LINE, written
from wattshed.studies.network.opendss import opened, read_circuit
from wattshed_common.errors import InputError
from wattshed_models.network.feeder import Feeder
from wattshed_models.network.power_flow import NoSolution, PowerFlow


def feeder_of(master, **options):
    return Feeder.reduced_from(read_circuit(master, **options))


def assert_agrees_with_opendss(master, feeder, load_kw, load_kvar=None):
    with opened(master) as dss:
        reference = OpenDssReference(dss, master, feeder.customers, tolerance_pu=1e-8).solve_by_steps(
            load_kw, load_kvar
        )
    voltage_pu, head_percent = differences(feeder, PowerFlow(feeder).solve(load_kw, load_kvar), reference)
    assert voltage_pu < 0.001
    assert head_percent < 0.5


@pytest.mark.parametrize("script", [FOUR_WIRE, NO_TRANSFORMER], ids=["four wires", "no transformer"])
def test_every_kind_of_connection_agrees_with_opendss(tmp_path, script):
    master = written(tmp_path, script)
    feeder = feeder_of(master)
    load_kw, load_kvar = np.random.default_rng(0).uniform(-8, 10, (2, len(feeder.customers), 100))
    assert_agrees_with_opendss(master, feeder, load_kw)
    assert_agrees_with_opendss(master, feeder, load_kw, load_kvar / 3)


@pytest.mark.parametrize(("name", "customers"), [("B", 31), ("J", 87), ("N", 63), ("R", 144)])
def test_the_shared_feeders_agree_with_opendss(shared, name, customers):
    master = shared / "data" / "feeders" / name / "Master.dss"
    feeder = feeder_of(master)
    assert len(feeder.customers) == customers
    assert_agrees_with_opendss(master, feeder, town_kw(customers, 2))


def test_one_line_matches_the_closed_form_over_many_blocks(tmp_path):
    load_kw = np.random.default_rng(0).uniform(-20, 21, (1, 300_000))
    flow = PowerFlow(feeder_of(written(tmp_path, ONE_LINE))).solve(load_kw)
    # For a 230 V source behind R = 0.5 ohm, V * (230 - V) / R = P, so V = 115 + sqrt(115**2 - R * P).
    volts = 115 + np.sqrt(115**2 - 0.5 * 1000 * load_kw)
    np.testing.assert_allclose(flow.voltage_pu, volts / 230, atol=6e-4)
    np.testing.assert_allclose(flow.head_a, np.abs(1000 * load_kw / volts), rtol=1e-3, atol=0.01)


def test_an_overload_sags_as_a_constant_impedance_and_a_gross_one_names_its_step(tmp_path):
    solver = PowerFlow(feeder_of(written(tmp_path, ONE_LINE)))
    load_kw = np.linspace(23, 100, 200)[None]
    # Below 0.7 pu a load is the fixed resistance that would draw its power at 0.7 pu.
    ohms = (0.7 * 230) ** 2 / (1000 * load_kw)
    np.testing.assert_allclose(solver.solve(load_kw).voltage_pu, ohms / (ohms + 0.5), atol=6e-4)
    with pytest.raises(NoSolution, match="step 3"):
        solver.solve(np.array([[1.0, 2, 1, 900, 1]]))


def test_the_head_and_its_rating(tmp_path):
    master = written(tmp_path, FOUR_WIRE)
    assert feeder_of(master).head_rating_a == pytest.approx([100 / 0.415 / 3**0.5] * 3)
    assert set(feeder_of(master, head="line.FIRST").head_rating_a) == {120}
    assert set(feeder_of(master, head_amps=90).head_rating_a) == {90}
    with pytest.raises(InputError, match=r"--head 'Line\.third' is not in the feeder"):
        feeder_of(master, head="Line.third")
    assert feeder_of(written(tmp_path, NO_TRANSFORMER)).head_rating_a.tolist() == [100] * 3 + [50] * 3


@pytest.mark.parametrize(
    ("addition", "warning"),
    [
        ("New PVSystem.roof phases=1 bus1=a.2 kv=0.24 kva=20 pmpp=20\nSolve", "these are off: PVSystem.roof"),
        ("New Load.island phases=1 bus1=nowhere.1 kv=0.24 kw=1", "get no home: island"),
        ("New Line.cut bus1=x bus2=y\nNew Load.cut bus1=y kv=0.415 kw=1", "get no home: cut"),
        ("New Load.factory bus1=grid kv=11 kw=500", "get no home: factory"),
        ("New Load.off phases=1 bus1=a.2.4 kv=0.24 enabled=no", ""),
        ("Export voltages\nShow voltages", ""),
        ("Set mode=daily number=3 loadmult=0.1\nSolve", ""),
    ],
)
def test_what_is_not_a_supplied_home_changes_nothing(tmp_path, capsys, addition, warning):
    plain = feeder_of(written(tmp_path, FOUR_WIRE))
    feeder = feeder_of(written(tmp_path, FOUR_WIRE + addition + "\n"))
    assert feeder.customers == plain.customers
    np.testing.assert_allclose(feeder.no_load_pu, plain.no_load_pu, atol=1e-6)
    np.testing.assert_allclose(feeder.impedance_pu, plain.impedance_pu, atol=1e-8)
    assert warning in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["Master.dss"]


def test_with_no_voltage_bases_the_loads_rating_is_one_per_unit(tmp_path, capsys):
    feeder = feeder_of(written(tmp_path, NO_TRANSFORMER.partition("Set Voltagebases")[0]))
    np.testing.assert_allclose(np.abs(feeder.no_load_pu), 1, atol=0.005)
    assert "no low-voltage base" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_script_saved_on_windows_loads_from_a_relative_path(tmp_path, monkeypatch, encoding):
    folder = tmp_path / "my feeder (é)"
    folder.mkdir()
    first, _, rest = NO_TRANSFORMER.partition("New Load")
    (folder / "Loads.dss").write_text(f"New Load{rest}")
    (folder / "Master.dss").write_text(f"{first}! 20 °C\nRedirect Loads.dss\n", encoding, newline="\r\n")
    monkeypatch.chdir(tmp_path)
    assert feeder_of((folder / "Master.dss").relative_to(tmp_path)).customers == tuple("abcd")


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("", "defines no circuit"),
        ("site,channel,start\n", "OpenDSS cannot load"),
        (NO_TRANSFORMER + "Redirect Absent.dss\n", "Absent.dss"),
        (NO_TRANSFORMER + "New Line.bad bus1=e bus2=f linecode=unheard\n", "unheard"),
        (NO_TRANSFORMER + "New Line.cut bus1=x bus2=y c1=0 c0=0\n", "does not converge even with no load"),
        (NO_TRANSFORMER.partition("New Load")[0], "nowhere to put a home"),
    ],
)
def test_a_feeder_that_does_not_load_names_the_file_and_the_cause(tmp_path, script, cause):
    with pytest.raises(InputError, match=rf"Master\.dss: .*{cause}"):
        read_circuit(written(tmp_path, script))
