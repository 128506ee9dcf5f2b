"""Read a feeder through OpenDSS, which builds its admittance matrix and finds its no-load voltages."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import opendssdirect
from scipy import sparse

from wattshed.io.terminal import warn
from wattshed.studies.synthesis.fitting import some_of
from wattshed_common.errors import InputError
from wattshed_models.network.feeder import EARTH, Circuit, Customer, Port

_LOW_VOLTAGE_KV = 1.1
#: A port with less than this across it at no load is not supplied.
_LIVE_V = 30.0
_OWN_GENERATION = ("generator", "pvsystem", "storage", "isource", "indmach012")
_CONTROLS = ("regcontrol", "capcontrol")


class _Load(NamedTuple):
    name: str
    #: Pairs of node names, with an empty one for earth.
    branches: list[tuple[str, str]]


class HeadTerminal(NamedTuple):
    element: str
    #: Counted from 0.
    terminal: int
    rating_a: float


@contextmanager
def opened(master: Path) -> Iterator[Any]:
    """An OpenDSS engine of its own with the model loaded. Whatever the script exports is thrown away."""
    if not master.is_file():
        raise InputError(f"{master}: no such OpenDSS file")
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowDOScmd(False)
    with tempfile.TemporaryDirectory() as scratch:
        try:
            dss.Basic.DataPath(scratch)
            dss.Text.Command(f'Redirect "{master.resolve()}"')
            if not dss.Basic.NumCircuits():
                raise InputError(f"{master}: this defines no circuit; give the feeder's master file")
            dss.Text.Command("Set mode=snapshot controlmode=off loadmult=1 loadmodel=powerflow")
            yield dss
        except (opendssdirect.DSSException, UnicodeError) as error:
            cause = re.sub(r"\s+", " ", str(error.args[-1]))[:400]
            raise InputError(f"{master}: OpenDSS cannot load this feeder: {cause}") from None


def read_circuit(master: Path, head: str | None = None, head_amps: float | None = None) -> Circuit:
    """Each low-voltage ``Load`` is a customer. Its own power, and any generation in the model, is ignored."""
    with opened(master) as dss:
        loads = [_Load(dss.Loads.Name(), _branches(dss)) for _ in dss.Loads]
        rated_kv = [dss.Loads.kV() / (np.sqrt(3) if _is_rated_between_phases(dss) else 1) for _ in dss.Loads]
        switch_off_generation(dss)
        dss.Text.Command("BatchEdit Load..* enabled=no")
        dss.Solution.Solve()
        no_load_v = np.array(dss.Circuit.YNodeVArray()).view(complex)
        if not dss.Solution.Converged() or not np.isfinite(no_load_v).all():
            raise InputError(
                f"{master}: the feeder does not converge even with no load; look for an isolated part"
            )
        names = [name.lower() for name in dss.Circuit.YNodeOrder()]
        customers = _customers(master, loads, names, no_load_v)
        base_v = _base_v(dss, names, np.abs(no_load_v), 1000 * float(np.median(rated_kv)))
        admittance_s = sparse.csc_matrix(dss.YMatrix.getYsparse(), shape=(len(names), len(names)))
        terminals = head_terminals(dss, master, head)
        rows = [_admittance_rows(dss, terminal, len(names)) for terminal in terminals]
    ratings_a = [head_amps or terminal.rating_a for terminal in terminals]
    head_name = ", ".join(dict.fromkeys(terminal.element for terminal in terminals))
    if min(ratings_a) <= 0:
        raise InputError(f"{master}: {head_name} has no rating; give --head-amps")
    rating_a = np.repeat(ratings_a, [len(each) for each in rows])
    return Circuit(admittance_s, no_load_v, base_v, customers, np.vstack(rows), rating_a, head_name)


def switch_off_generation(dss: Any) -> None:
    kinds = {name: name.partition(".")[0].lower() for name in dss.Circuit.AllElementNames()}
    if generation := [name for name, kind in kinds.items() if kind in _OWN_GENERATION]:
        warn(f"the study places its own solar and batteries, so these are off: {some_of(generation)}")
    for name in generation:
        dss.Text.Command(f"Disable {name}")
    if controls := [name for name, kind in kinds.items() if kind in _CONTROLS]:
        warn(f"taps and capacitors stay as the script left them, so these do nothing: {some_of(controls)}")


def _is_rated_between_phases(dss: Any) -> bool:
    return bool(dss.Loads.IsDelta() or dss.CktElement.NumPhases() > 1)


def _branches(dss: Any) -> list[tuple[str, str]]:
    """The active load's branches. Read from its bus's name, since the script may not have solved."""
    bus, *given = dss.CktElement.BusNames()[0].lower().split(".")
    phases, conductors = dss.CktElement.NumPhases(), dss.CktElement.NumConductors()
    numbers = [*range(1, phases + 1), *[0] * (conductors - phases)]
    numbers[: len(given)] = [int(each or 0) for each in given]
    nodes = [f"{bus}.{number}" if number else "" for number in numbers[:conductors]]
    if dss.Loads.IsDelta():
        return [(nodes[phase], nodes[(phase + 1) % conductors]) for phase in range(phases)]
    return [(node, nodes[-1]) for node in nodes[:phases]]


def _customers(master: Path, loads: list[_Load], names: list[str], no_load_v: np.ndarray) -> list[Customer]:
    node_of = {name: node for node, name in enumerate(names)} | {"": EARTH}
    volts = np.append(no_load_v, 0)
    customers, left_out = [], []
    for load in loads:
        ports = [Port(node_of[a], node_of[b]) for a, b in load.branches if a in node_of and b in node_of]
        across_v = [abs(volts[port.node] - volts[port.return_node]) for port in ports]
        if len(ports) == len(load.branches) and all(
            _LIVE_V < each < 1000 * _LOW_VOLTAGE_KV for each in across_v
        ):
            customers.append(Customer(load.name, tuple(ports)))
        else:
            left_out.append(load.name)
    if not customers:
        raise InputError(f"{master}: no load is supplied at low voltage, so there is nowhere to put a home")
    if left_out:
        warn(f"these loads are not supplied at low voltage, and get no home: {some_of(left_out)}")
    return customers


def _base_v(dss: Any, names: list[str], no_load_v: np.ndarray, rated_v: float) -> np.ndarray:
    """The script's voltage bases, or the loads' rating where it sets none that fits."""
    by_bus = {}
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        by_bus[bus.lower()] = 1000 * dss.Bus.kVBase()
    base_v = np.array([by_bus[name.partition(".")[0]] for name in names])
    is_unfit = (
        (no_load_v > _LIVE_V)
        & (no_load_v < 1000 * _LOW_VOLTAGE_KV)
        & (np.abs(no_load_v - base_v) > base_v / 4)
    )
    if is_unfit.any():
        warn(f"the script sets no low-voltage base, so 1 pu is the loads' rated {rated_v:.0f} V")
    return np.where(is_unfit, rated_v, base_v)


def head_terminals(dss: Any, master: Path, named: str | None = None) -> list[HeadTerminal]:
    """The named element, else each transformer down to low voltage, else whatever leaves the source."""
    secondaries = [terminal for _ in dss.Transformers for terminal in _secondaries(dss)]
    if named:
        found = [each for each in secondaries if each.element.lower() == named.lower()]
        series = [each for each in _series_terminals(dss) if each[0].element.lower() == named.lower()]
        if not (found or series):
            raise InputError(
                f"{master}: --head {named!r} is not in the feeder; expected a name such as Line.main"
            )
        return found or [series[0][0]]
    if secondaries:
        return secondaries
    dss.Circuit.SetActiveElement("Vsource.source")
    source = _bus_of(dss.CktElement.BusNames()[0])
    if leaving := [terminal for terminal, bus in _series_terminals(dss) if bus == source]:
        return leaving
    raise InputError(f"{master}: no transformer or line leaves the source, so the feeder has no head")


def _bus_of(connection: str) -> str:
    return connection.partition(".")[0].lower()


def _secondaries(dss: Any) -> list[HeadTerminal]:
    """The active transformer's low-voltage windings, if it has a higher-voltage one too."""
    windings = []
    root = np.sqrt(3) if dss.CktElement.NumPhases() > 1 else 1.0
    for terminal in range(dss.Transformers.NumWindings()):
        dss.Transformers.Wdg(terminal + 1)
        if dss.Transformers.kV() < _LOW_VOLTAGE_KV:
            rating_a = dss.Transformers.kVA() / dss.Transformers.kV() / root
            windings.append(HeadTerminal(dss.CktElement.Name(), terminal, rating_a))
    return windings if len(windings) < dss.Transformers.NumWindings() else []


def _series_terminals(dss: Any) -> list[tuple[HeadTerminal, str]]:
    """Both ends of every element that joins two buses, each with its bus."""
    terminals = []
    is_found = dss.Circuit.FirstPDElement()
    while is_found > 0:
        element = dss.CktElement
        buses = [_bus_of(each) for each in element.BusNames()]
        if len(set(buses)) > 1:
            terminals += [
                (HeadTerminal(element.Name(), end, element.NormalAmps()), bus)
                for end, bus in enumerate(buses)
            ]
        is_found = dss.Circuit.NextPDElement()
    return terminals


def head_conductors(dss: Any, terminal: HeadTerminal) -> slice:
    """Make the element active, and give the place of the terminal's phases among its conductors."""
    dss.Circuit.SetActiveElement(terminal.element)
    first = terminal.terminal * dss.CktElement.NumConductors()
    return slice(first, first + dss.CktElement.NumPhases())


def _admittance_rows(dss: Any, terminal: HeadTerminal, nodes: int) -> np.ndarray:
    phases = head_conductors(dss, terminal)
    references = np.array(dss.CktElement.NodeRef())
    primitive = np.array(dss.CktElement.YPrim()).view(complex).reshape(len(references), -1).T
    rows = np.zeros((nodes + 1, phases.stop - phases.start), complex)
    # OpenDSS counts nodes from 1 and calls earth 0.
    np.add.at(rows, references, primitive[phases].T)
    return rows[1:].T
