"""A feeder reduced to the points where customers connect.

All but the customers is linear, so the voltage at those points and the current at the feeder's head
are exact linear functions of the currents that the customers draw.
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


class Port(NamedTuple):
    """Two nodes with load between them: phase and neutral, or two phases."""

    node: int
    return_node: int


class Customer(NamedTuple):
    name: str
    #: Its power is shared equally between these.
    ports: tuple[Port, ...]


@dataclass(frozen=True, eq=False)
class Circuit:
    """A feeder with no load on it, node by node."""

    admittance_s: sparse.csc_matrix
    no_load_v: np.ndarray
    #: Nominal voltage to earth.
    base_v: Floats
    customers: Sequence[Customer]
    #: A row per conductor at the head, which gives its current from the node voltages.
    head_admittance_s: np.ndarray
    head_rating_a: Floats
    head_name: str


@dataclass(frozen=True, eq=False)
class Feeder:
    """Voltages are in per unit, and a port's current is in kVA per unit of voltage."""

    customers: tuple[str, ...]
    #: Each customer's share of power at each port, with a row per port.
    shares: Floats
    no_load_pu: np.ndarray
    #: The fall in each port's voltage, for a unit of current at each port.
    impedance_pu: np.ndarray
    no_load_head_a: np.ndarray
    head_a_per_unit: np.ndarray
    head_rating_a: Floats
    head_name: str

    @classmethod
    def reduced_from(cls, circuit: Circuit) -> "Feeder":
        """Kron reduction. Customers between the same two nodes share a port."""
        ports = list(dict.fromkeys(port for customer in circuit.customers for port in customer.ports))
        row_of = {port: row for row, port in enumerate(ports)}
        shares = np.zeros((len(ports), len(circuit.customers)))
        for column, customer in enumerate(circuit.customers):
            np.add.at(shares[:, column], [row_of[port] for port in customer.ports], 1 / len(customer.ports))

        # One row more than there are nodes, which EARTH indexes and which is then dropped.
        across = np.zeros((len(circuit.no_load_v) + 1, len(ports)))
        for sign, nodes in zip((1, -1), np.array(ports).T, strict=True):
            across[nodes, np.arange(len(ports))] = sign
        across = across[:-1]
        no_load_v = across.T @ circuit.no_load_v
        # Between two phases this is the base of one, times the square root of three.
        live = np.abs(across * circuit.no_load_v[:, None]).argmax(axis=0)
        base_v = circuit.base_v[live] * np.abs(no_load_v / circuit.no_load_v[live])

        fall_v = splu(circuit.admittance_s).solve((across * 1000 / base_v).astype(complex))
        return cls(
            tuple(customer.name for customer in circuit.customers),
            shares,
            no_load_v / base_v,
            across.T @ fall_v / base_v[:, None],
            circuit.head_admittance_s @ circuit.no_load_v,
            -circuit.head_admittance_s @ fall_v,
            circuit.head_rating_a,
            circuit.head_name,
        )
