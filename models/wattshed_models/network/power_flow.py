"""Unbalanced power flow with constant-power customers, for many time steps at once.

Each step is the fixed point of V = V0 - Z conj(S / V). Steps do not depend on each other, so one
matrix product advances hundreds of them. Complex numbers are held as stacked real and imaginary
parts in single precision, which is several times quicker and good to about 1e-6 pu.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wattshed_common.errors import WattshedError
from wattshed_models.core.state import Floats
from wattshed_models.network.feeder import Feeder

#: A step has settled when the moves still to come, at their present rate of shrinking, add up to less.
TOLERANCE_PU = 4e-4
#: Moves this small are rounding, and need not shrink.
_ROUNDING_PU = 5e-6
#: Under this a customer is a constant impedance, so an overloaded feeder sags and does not collapse.
CONSTANT_POWER_DOWN_TO_PU = 0.7
#: A step still moving after this many is swinging about its solution, and then goes only halfway.
_UNDAMPED_ITERATIONS = 12
_MOST_ITERATIONS = 200
#: A lone customer's voltage falls by the linear drop plus its square. Along a feeder, a little less.
_SECOND_ORDER_SHARE = 0.95
#: Ports times steps in one block: enough for a quick matrix product, and few enough to stay in cache.
_BLOCK_VALUES = 64_000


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


def _currents(voltage: Floats, squared: Floats, kw: Floats, kvar: Floats | None) -> Floats:
    """conj(S / V), as conj(S) V / |V|^2, above a row of ones. ``squared`` is overwritten."""
    if not squared.min() >= CONSTANT_POWER_DOWN_TO_PU**2:
        np.maximum(squared, CONSTANT_POWER_DOWN_TO_PU**2, out=squared)
    parts = voltage.reshape(2, *kw.shape)
    turned = None if kvar is None else parts * (kvar / squared)
    currents = np.empty((len(voltage) + 1, kw.shape[1]), np.float32)
    currents[-1] = 1
    current = np.multiply(parts, np.divide(kw, squared, out=squared), out=currents[:-1].reshape(parts.shape))
    if turned is not None:
        current[0] += turned[1]
        current[1] -= turned[0]
    return currents


class PowerFlow:
    def __init__(self, feeder: Feeder) -> None:
        self._shares = sparse.csr_array(feeder.shares.astype(np.float32))
        self._ports = len(feeder.no_load_pu)
        self._no_load = _column(feeder.no_load_pu)
        # The last column of each is its value at no load, which the currents' row of ones picks up.
        self._voltage = np.hstack([_stacked(-feeder.impedance_pu), self._no_load])
        self._head = np.hstack([_stacked(feeder.head_a_per_unit), _column(feeder.no_load_head_a)])
        # At no-load voltages, the drop is linear in the power.
        linear = _stacked(-feeder.impedance_pu / feeder.no_load_pu.conj())
        self._change_per_kw, self._change_per_kvar = (
            linear[:, : self._ports].copy(),
            -linear[:, self._ports :],
        )
        self._second_order = _column(_SECOND_ORDER_SHARE / feeder.no_load_pu.conj()).reshape(2, -1, 1)

    def solve(self, load_kw: Floats, load_kvar: Floats | None = None) -> Flow:
        """Loads have a row per customer and a column per step, and are negative on export."""
        steps = load_kw.shape[1]
        # A multiple of 64 keeps every row aligned for the processor's vector units.
        block = 64 * max(_BLOCK_VALUES // self._ports // 64, 4)
        flow = Flow(*(np.empty((rows, steps), np.float32) for rows in (self._ports, len(self._head) // 2)))
        with np.errstate(all="ignore"):
            for first in range(0, steps, block):
                span = slice(first, first + block)
                kw = self._at_ports(load_kw[:, span])
                kvar = None if load_kvar is None else self._at_ports(load_kvar[:, span])
                voltage = self._settled(kw, kvar, first)
                squared = _squared(voltage)
                np.sqrt(squared, out=flow.voltage_pu[:, span])
                head = self._head @ _currents(voltage, squared, kw, kvar)
                np.sqrt(_squared(head), out=flow.head_a[:, span])
        return flow

    def _at_ports(self, by_customer: Floats) -> Floats:
        return self._shares @ by_customer.astype(np.float32, copy=False)

    def _guess(self, kw: Floats, kvar: Floats | None) -> tuple[Floats, Floats]:
        """Voltages to second order in the load, and for each step how fast an error will shrink."""
        change = self._change_per_kw @ kw
        if kvar is not None:
            change += self._change_per_kvar @ kvar
        squared = _squared(change)
        largest = np.sqrt(squared.max(axis=0))
        change += self._no_load
        change -= (self._second_order * squared).reshape(change.shape)
        return change, largest / np.maximum(1 - largest, 1e-6)

    def _settled(self, kw: Floats, kvar: Floats | None, first_step: int) -> Floats:
        voltage, rate = self._guess(kw, kvar)
        settled, steps = None, np.arange(kw.shape[1])
        last_move = np.full(len(steps), np.inf, np.float32)
        for iteration in range(_MOST_ITERATIONS):
            following = self._voltage @ _currents(voltage, _squared(voltage), kw, kvar)
            voltage -= following
            if iteration >= _UNDAMPED_ITERATIONS:
                following += voltage / 2
            move = np.abs(voltage, out=voltage).max(axis=0)
            slowest = np.maximum(rate, move / last_move)
            is_settled = (move * slowest < TOLERANCE_PU * (1 - slowest)) | (move <= _ROUNDING_PU)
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
            steps, rate, last_move = steps[moving], rate[moving], last_move[moving]
            voltage, kw = voltage.take(moving, axis=1), kw.take(moving, axis=1)
            kvar = None if kvar is None else kvar.take(moving, axis=1)
            moving = np.arange(len(steps))
        raise NoSolution(first_step + int(steps[moving[0]]))
