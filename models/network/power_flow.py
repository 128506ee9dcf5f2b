"""Unbalanced power flow with constant-power customers, for many time steps at once.

Each step is the fixed point of V = V0 - Z conj(S / V). Steps do not depend on each other, so one
matrix product advances hundreds of them. Complex numbers are held as stacked real and imaginary
parts in single precision, which is several times quicker and good to about 1e-6 pu.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from models.errors import WattshedError
from models.network.feeder import Feeder
from models.state import Floats

#: A step has settled when the moves still to come, at their present rate of shrinking, add up to less.
TOLERANCE_PU = 1e-4
#: Moves this small are rounding, and need not shrink.
_ROUNDING_PU = 5e-6
#: Under this a customer is a constant impedance, so an overloaded feeder sags and does not collapse.
CONSTANT_POWER_DOWN_TO_PU = 0.7
_MOST_ITERATIONS = 200
#: Ports times steps in one block: enough for a quick matrix product, and few enough to stay in cache.
_BLOCK_VALUES = 120_000


class NoSolution(WattshedError):
    def __init__(self, step: int) -> None:
        super().__init__(step)
        self.step = step

    def __str__(self) -> str:
        return f"the power flow does not converge at step {self.step}"


@dataclass(frozen=True, eq=False)
class Flow:
    """Magnitudes, with a column per step."""

    #: A row per port.
    voltage_pu: Floats
    #: A row per conductor.
    head_a: Floats


def _stacked(matrix: np.ndarray) -> Floats:
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]).astype(np.float32)


def _column(vector: np.ndarray) -> Floats:
    return np.concatenate([vector.real, vector.imag]).astype(np.float32)[:, None]


def _squared(stacked: Floats) -> Floats:
    parts = stacked.reshape(2, -1, stacked.shape[1])
    return np.einsum("kij,kij->ij", parts, parts)


class PowerFlow:
    def __init__(self, feeder: Feeder) -> None:
        self._shares = sparse.csr_array(feeder.shares.astype(np.float32))
        self._ports = len(feeder.no_load_pu)
        self._no_load = _column(feeder.no_load_pu)
        self._rise = _stacked(-feeder.impedance_pu)
        self._no_load_head = _column(feeder.no_load_head_a)
        self._head = _stacked(feeder.head_a_per_unit)
        # The first iteration starts from no load, so it is linear in the power.
        first = _stacked(-feeder.impedance_pu / feeder.no_load_pu.conj())
        self._first_per_kw = np.ascontiguousarray(first[:, : self._ports])
        self._first_per_kvar = np.ascontiguousarray(-first[:, self._ports :])

    def solve(self, load_kw: Floats, load_kvar: Floats | None = None) -> Flow:
        """Loads have a row per customer and a column per step, and are negative on export."""
        port_kw = self._shares @ load_kw.astype(np.float32, copy=False)
        port_kvar = None if load_kvar is None else self._shares @ load_kvar.astype(np.float32, copy=False)
        steps, block = port_kw.shape[1], max(_BLOCK_VALUES // self._ports, 128)
        flow = Flow(np.empty_like(port_kw), np.empty((len(self._head) // 2, steps), np.float32))
        with np.errstate(all="ignore"):
            for first in range(0, steps, block):
                span = slice(first, first + block)
                kvar = None if port_kvar is None else np.ascontiguousarray(port_kvar[:, span])
                voltage = self._settled(np.ascontiguousarray(port_kw[:, span]), kvar, first)
                squared = _squared(voltage)
                np.sqrt(squared, out=flow.voltage_pu[:, span])
                head = (
                    self._head @ self._current(voltage, squared, port_kw[:, span], kvar) + self._no_load_head
                )
                np.sqrt(_squared(head), out=flow.head_a[:, span])
        return flow

    def _current(self, voltage: Floats, squared: Floats, kw: Floats, kvar: Floats | None) -> Floats:
        """conj(S / V), as conj(S) V / |V|^2."""
        parts = voltage.reshape(2, self._ports, -1)
        if not squared.min() >= CONSTANT_POWER_DOWN_TO_PU**2:
            squared = np.maximum(squared, CONSTANT_POWER_DOWN_TO_PU**2)
        current = parts * (kw / squared)
        if kvar is not None:
            turned = parts * (kvar / squared)
            current[0] += turned[1]
            current[1] -= turned[0]
        return current.reshape(voltage.shape)

    def _settled(self, kw: Floats, kvar: Floats | None, first_step: int) -> Floats:
        voltage = self._first_per_kw @ kw
        if kvar is not None:
            voltage += self._first_per_kvar @ kvar
        last_move = np.abs(voltage).max(axis=0)
        voltage += self._no_load
        settled, steps = None, np.arange(kw.shape[1])
        for _ in range(_MOST_ITERATIONS):
            following = self._rise @ self._current(voltage, _squared(voltage), kw, kvar)
            following += self._no_load
            voltage -= following
            move = np.abs(voltage, out=voltage).max(axis=0)
            is_settled = (move * move < TOLERANCE_PU * (last_move - move)) | (move <= _ROUNDING_PU)
            voltage, last_move = following, move
            moving = np.flatnonzero(~is_settled)
            if 2 * len(moving) > len(steps):
                continue
            # Most have settled, so only the rest go on.
            if settled is None:
                settled = voltage
            else:
                settled[:, steps] = voltage
            if not len(moving):
                return settled
            steps, last_move = steps[moving], last_move[moving]
            voltage, kw = voltage.take(moving, axis=1), kw.take(moving, axis=1)
            kvar = None if kvar is None else kvar.take(moving, axis=1)
            moving = np.arange(len(steps))
        raise NoSolution(first_step + int(steps[moving[0]]))
