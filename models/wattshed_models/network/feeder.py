"""A feeder reduced to the points where customers connect.

Lines and transformers are linear, so the voltages at those points and the current at the feeder's
head are exact linear functions of the currents that the customers draw.

In this module ``_s`` is siemens, ``_v`` volts and ``_a`` amperes. Voltages and currents are complex.

The head is the transformer or line that supplies the feeder.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wattshed_models.core.state import Floats

#: The node number that stands for earth.
EARTH = -1
_VA_PER_KVA = 1000


class Port(NamedTuple):
    """Two nodes with load between them: phase and neutral, or two phases."""

    node: int
    return_node: int


class Customer(NamedTuple):
    """One connection to the feeder, on one phase or several."""

    name: str
    #: Its power is shared equally between these.
    ports: tuple[Port, ...]


@dataclass(frozen=True, eq=False)
class Circuit:
    """A whole feeder with no load on it, node by node."""

    #: The nodal admittance matrix.
    admittance_s: sparse.csc_matrix
    no_load_v: np.ndarray
    #: Nominal voltage to earth.
    base_v: Floats
    customers: Sequence[Customer]
    #: A row for each conductor at the head. A row times the node voltages gives that conductor's current.
    head_admittance_s: np.ndarray
    head_rating_a: Floats
    head_name: str


@dataclass(frozen=True, eq=False)
class Feeder:
    """A feeder as seen from its customers' ports.

    With port currents ``I``, the port voltages are ``no_load_pu - impedance_pu @ I``, and the currents at
    the head are ``no_load_head_a + head_a_per_unit @ I``. Voltages are in per unit, and a port's current
    is in kVA per unit of voltage, positive when the customer draws power.
    """

    customers: tuple[str, ...]
    #: Each customer's share of power at each port, with a row per port.
    shares: Floats
    no_load_pu: np.ndarray
    #: The voltage drop at each port (by row) for a unit of current at each port (by column).
    impedance_pu: np.ndarray
    no_load_head_a: np.ndarray
    head_a_per_unit: np.ndarray
    head_rating_a: Floats
    head_name: str

    @classmethod
    def reduced_from(cls, circuit: Circuit) -> "Feeder":
        """Reduce a circuit to its ports, by Kron reduction. Customers on the same nodes share a port.

        With ``Y`` the nodal admittance matrix and ``A`` the node-to-port incidence matrix, the port impedance
        matrix is ``A' Y^-1 A``, which is then scaled to per unit.
        """
        ports = list(dict.fromkeys(port for customer in circuit.customers for port in customer.ports))
        row_of = {port: row for row, port in enumerate(ports)}
        shares = np.zeros((len(ports), len(circuit.customers)))
        for column, customer in enumerate(circuit.customers):
            rows = [row_of[port] for port in customer.ports]
            np.add.at(shares[:, column], rows, 1 / len(customer.ports))

        # The incidence matrix has +1 at each port's node and -1 at its return node. It is built with a
        # spare last row, which EARTH indexes, and that row is then dropped.
        incidence = np.zeros((len(circuit.no_load_v) + 1, len(ports)))
        for column, port in enumerate(ports):
            incidence[port.node, column] = 1
            incidence[port.return_node, column] = -1
        incidence = incidence[:-1]
        no_load_v = incidence.T @ circuit.no_load_v
        # A port's base voltage is that of its live node, times the square root of three between phases.
        live_node = np.abs(incidence * circuit.no_load_v[:, None]).argmax(axis=0)
        base_v = circuit.base_v[live_node] * np.abs(no_load_v / circuit.no_load_v[live_node])

        # The drop at every node, when each port in turn draws the current of 1 kVA at its base voltage.
        node_currents_a = incidence * _VA_PER_KVA / base_v
        drop_v = splu(circuit.admittance_s).solve(node_currents_a.astype(complex))
        return cls(
            customers=tuple(customer.name for customer in circuit.customers),
            shares=shares,
            no_load_pu=no_load_v / base_v,
            impedance_pu=incidence.T @ drop_v / base_v[:, None],
            no_load_head_a=circuit.head_admittance_s @ circuit.no_load_v,
            head_a_per_unit=-circuit.head_admittance_s @ drop_v,
            head_rating_a=circuit.head_rating_a,
            head_name=circuit.head_name,
        )
