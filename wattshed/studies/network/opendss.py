"""Read a feeder's model through OpenDSS, which builds its admittance matrix and no-load voltages.

OpenDSS has one "active" element at a time. Iterating over ``dss.Loads`` or ``dss.Transformers`` makes each
active in turn, and ``dss.CktElement`` then describes it.
"""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import opendssdirect
from scipy import sparse

from wattshed.io.terminal import abridged_list, warn
from wattshed_common.errors import InputError
from wattshed_models.network.feeder import EARTH, Circuit, Customer, Port

#: Low voltage ends at 1 kV. The limit here allows a 10% margin.
_MAX_LOW_VOLTAGE_KV = 1.1
#: A port (the pair of nodes across which a load is connected) with less than this across it at no load is not
#: supplied.
_MIN_SUPPLIED_V = 30.0
_MAX_ERROR_LENGTH = 400
_GENERATOR_CLASSES = ("generator", "pvsystem", "storage", "isource", "indmach012")
_CONTROLLER_CLASSES = ("regcontrol", "capcontrol")


class _Load(NamedTuple):
    name: str
    #: Pairs of node names, with an empty one for earth.
    branches: list[tuple[str, str]]


class HeadTerminal(NamedTuple):
    """A terminal of a transformer or line, at which the feeder's loading is measured."""

    element: str
    #: Counted from 0.
    terminal: int
    rating_a: float


@contextmanager
def opened(master: Path) -> Iterator[Any]:
    """Load the model into an OpenDSS engine of its own, and yield that engine.

    The script may not change folder, open an editor or run commands, and whatever it exports is thrown away.
    """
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
            cause = re.sub(r"\s+", " ", str(error.args[-1]))[:_MAX_ERROR_LENGTH]
            raise InputError(f"{master}: OpenDSS cannot load this feeder: {cause}") from None


def read_circuit(master: Path, head: str | None = None, head_amps: float | None = None) -> Circuit:
    """Read the feeder whose master script is ``master``.

    Each low-voltage ``Load`` is a customer. Its own power, and any generation in the model, is ignored.
    ``head`` names the element whose loading is studied, and ``head_amps`` replaces its rating.
    """
    with opened(master) as dss:
        loads = [_Load(dss.Loads.Name(), _branches(dss)) for _ in dss.Loads]
        rated_kv = [_rated_phase_kv(dss) for _ in dss.Loads]
        no_load_v = _solve_with_no_load(dss, master)
        node_names = [name.lower() for name in dss.Circuit.YNodeOrder()]
        node_count = len(node_names)
        customers = _customers(master, loads, node_names, no_load_v)
        base_v = _base_v(dss, node_names, np.abs(no_load_v), rated_v=1000 * float(np.median(rated_kv)))
        admittance_s = sparse.csc_matrix(dss.YMatrix.getYsparse(), shape=(node_count, node_count))
        terminals = head_terminals(dss, master, head)
        head_rows_s = [_admittance_rows(dss, terminal, node_count) for terminal in terminals]
    terminal_ratings_a = [head_amps or terminal.rating_a for terminal in terminals]
    head_name = ", ".join(dict.fromkeys(terminal.element for terminal in terminals))
    if min(terminal_ratings_a) <= 0:
        raise InputError(f"{master}: {head_name} has no rating; give --head-amps")
    phase_ratings_a = np.repeat(terminal_ratings_a, [len(rows_s) for rows_s in head_rows_s])
    head_admittance_s = np.vstack(head_rows_s)
    return Circuit(admittance_s, no_load_v, base_v, customers, head_admittance_s, phase_ratings_a, head_name)


def _solve_with_no_load(dss: Any, master: Path) -> np.ndarray:
    """Switch off every load and generator, and return the complex voltage at each node."""
    switch_off_generation(dss)
    dss.Text.Command("BatchEdit Load..* enabled=no")
    dss.Solution.Solve()
    no_load_v = np.array(dss.Circuit.YNodeVArray()).view(complex)
    if not dss.Solution.Converged() or not np.isfinite(no_load_v).all():
        raise InputError(
            f"{master}: the feeder does not converge even with no load; look for an isolated part"
        )
    return no_load_v


def switch_off_generation(dss: Any) -> None:
    """Disable the model's own generators and storage, and warn of them and of its idle controllers."""
    classes = {name: name.partition(".")[0].lower() for name in dss.Circuit.AllElementNames()}
    generators = [name for name in classes if classes[name] in _GENERATOR_CLASSES]
    if generators:
        warn(f"the study places its own solar and batteries, so these are off: {abridged_list(generators)}")
    for name in generators:
        dss.Text.Command(f"Disable {name}")
    controllers = [name for name in classes if classes[name] in _CONTROLLER_CLASSES]
    if controllers:
        names = abridged_list(controllers)
        warn(f"taps and capacitors stay as the script left them, so these do nothing: {names}")


def _rated_phase_kv(dss: Any) -> float:
    """The active load's rated voltage to neutral. Delta and multi-phase loads are rated between phases."""
    is_between_phases = dss.Loads.IsDelta() or dss.CktElement.NumPhases() > 1
    return dss.Loads.kV() / (np.sqrt(3) if is_between_phases else 1)


def _branches(dss: Any) -> list[tuple[str, str]]:
    """The pairs of nodes across which the active load is connected.

    They are read from its connection, such as ``bus.2.0``, since the script may not have solved the circuit.
    """
    bus, *stated_nodes = dss.CktElement.BusNames()[0].lower().split(".")
    phases, conductors = dss.CktElement.NumPhases(), dss.CktElement.NumConductors()
    # Unless stated, the phases are on nodes 1, 2 and 3, and any other conductor is on 0, which is earth.
    node_numbers = list(range(1, phases + 1)) + [0] * (conductors - phases)
    node_numbers[: len(stated_nodes)] = [int(node or 0) for node in stated_nodes]
    nodes = [f"{bus}.{number}" if number else "" for number in node_numbers[:conductors]]
    if dss.Loads.IsDelta():
        return [(nodes[phase], nodes[(phase + 1) % conductors]) for phase in range(phases)]
    neutral = nodes[-1]
    return [(node, neutral) for node in nodes[:phases]]


def _is_low_voltage(magnitude_v: np.ndarray) -> np.ndarray:
    return (magnitude_v > _MIN_SUPPLIED_V) & (magnitude_v < 1000 * _MAX_LOW_VOLTAGE_KV)


def _customers(
    master: Path, loads: list[_Load], node_names: list[str], no_load_v: np.ndarray
) -> list[Customer]:
    """A customer for each load that has a low-voltage supply across all its branches."""
    node_index = {name: index for index, name in enumerate(node_names)} | {"": EARTH}
    # EARTH indexes the zero at the end.
    node_v = np.append(no_load_v, 0)
    customers, left_out = [], []
    for load in loads:
        ports = [
            Port(node_index[node], node_index[return_node])
            for node, return_node in load.branches
            if node in node_index and return_node in node_index
        ]
        across_v = np.array([abs(node_v[port.node] - node_v[port.return_node]) for port in ports])
        if len(ports) == len(load.branches) and _is_low_voltage(across_v).all():
            customers.append(Customer(load.name, tuple(ports)))
        else:
            left_out.append(load.name)
    if not customers:
        raise InputError(f"{master}: no load is supplied at low voltage, so there is nowhere to put a home")
    if left_out:
        warn(f"these loads are not supplied at low voltage, and get no home: {abridged_list(left_out)}")
    return customers


def _base_v(dss: Any, node_names: list[str], no_load_v: np.ndarray, rated_v: float) -> np.ndarray:
    """The voltage that is 1 pu at each node: the script's base, or else the loads' rated voltage."""
    bus_base_v = {}
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        bus_base_v[bus.lower()] = 1000 * dss.Bus.kVBase()
    base_v = np.array([bus_base_v[_bus_of(name)] for name in node_names])
    # A base more than a quarter off the no-load voltage was never set, or belongs to another voltage level.
    is_wrong = _is_low_voltage(no_load_v) & (np.abs(no_load_v - base_v) > base_v / 4)
    if is_wrong.any():
        warn(f"the script sets no low-voltage base, so 1 pu is the loads' rated {rated_v:.0f} V")
    return np.where(is_wrong, rated_v, base_v)


def head_terminals(dss: Any, master: Path, named: str | None = None) -> list[HeadTerminal]:
    """The terminals at the feeder's head.

    They are those of the ``named`` element, or else of each transformer down to low voltage, or else of
    whatever leaves the source.
    """
    secondaries = [terminal for _ in dss.Transformers for terminal in _secondaries(dss)]
    if named:
        windings = [terminal for terminal in secondaries if terminal.element.lower() == named.lower()]
        ends = [
            terminal for terminal, _ in _series_terminals(dss) if terminal.element.lower() == named.lower()
        ]
        if not (windings or ends):
            raise InputError(
                f"{master}: --head {named!r} is not in the feeder; expected a name such as Line.main"
            )
        return windings or ends[:1]
    if secondaries:
        return secondaries
    dss.Circuit.SetActiveElement("Vsource.source")
    source_bus = _bus_of(dss.CktElement.BusNames()[0])
    if at_source := [terminal for terminal, bus in _series_terminals(dss) if bus == source_bus]:
        return at_source
    raise InputError(f"{master}: no transformer or line leaves the source, so the feeder has no head")


def _bus_of(connection: str) -> str:
    return connection.partition(".")[0].lower()


def _secondaries(dss: Any) -> list[HeadTerminal]:
    """The active transformer's low-voltage windings, if it has a higher-voltage one too."""
    windings = []
    phase_factor = np.sqrt(3) if dss.CktElement.NumPhases() > 1 else 1.0
    for terminal in range(dss.Transformers.NumWindings()):
        dss.Transformers.Wdg(terminal + 1)
        if dss.Transformers.kV() < _MAX_LOW_VOLTAGE_KV:
            rating_a = dss.Transformers.kVA() / dss.Transformers.kV() / phase_factor
            windings.append(HeadTerminal(dss.CktElement.Name(), terminal, rating_a))
    return windings if len(windings) < dss.Transformers.NumWindings() else []


def _series_terminals(dss: Any) -> list[tuple[HeadTerminal, str]]:
    """Both ends of every element that joins two buses, each with its bus."""
    terminals = []
    has_element = dss.Circuit.FirstPDElement()
    while has_element > 0:
        element = dss.CktElement
        buses = [_bus_of(connection) for connection in element.BusNames()]
        if len(set(buses)) > 1:
            terminals += [
                (HeadTerminal(element.Name(), end, element.NormalAmps()), bus)
                for end, bus in enumerate(buses)
            ]
        has_element = dss.Circuit.NextPDElement()
    return terminals


def head_conductors(dss: Any, terminal: HeadTerminal) -> slice:
    """Make the element active, and give the place of the terminal's phases among its conductors."""
    dss.Circuit.SetActiveElement(terminal.element)
    first = terminal.terminal * dss.CktElement.NumConductors()
    return slice(first, first + dss.CktElement.NumPhases())


def _admittance_rows(dss: Any, terminal: HeadTerminal, node_count: int) -> np.ndarray:
    """The rows that give the terminal's phase currents from the node voltages, in siemens.

    With these rows as Y and all the circuit's node voltages as V, the phase currents are ``I = Y @ V``. Y is
    taken from the element's own ("primitive") admittance matrix, by adding each conductor's column to the
    column of the node to which that conductor is connected.
    """
    phases = head_conductors(dss, terminal)
    node_of_conductor = np.array(dss.CktElement.NodeRef())
    primitive = np.array(dss.CktElement.YPrim()).view(complex).reshape(len(node_of_conductor), -1).T
    rows = np.zeros((node_count + 1, phases.stop - phases.start), complex)
    # OpenDSS counts nodes from 1 and calls earth 0.
    np.add.at(rows, node_of_conductor, primitive[phases].T)
    return rows[1:].T
