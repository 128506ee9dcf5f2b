"""Unbalanced power flow with constant-power customers, for many time steps at once.

Each time step is solved by fixed-point iteration on ``V = V0 - Z conj(S / V)``. Here ``V`` holds the port
voltages, ``V0`` those at no load, ``Z`` the feeder's port impedance matrix, and ``S`` the complex power
that each port draws. Time steps are independent, so one matrix product advances hundreds of them.

A complex vector is held "stacked": its real parts above its imaginary parts, in single precision. That
is several times quicker than complex arithmetic, and good to about 1e-6 pu.

A port is a pair of nodes with load between them, such as a phase and the neutral.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wattshed_common.errors import WattshedError
from wattshed_models.core.state import Floats
from wattshed_models.network.feeder import Feeder

# The constants are our choices. The power-flow benchmark checks the results against OpenDSS.
#: A step has converged when its estimated remaining error is under this.
TOLERANCE_PU = 4e-4
#: A change this small is single-precision rounding, and counts as converged.
_ROUNDING_PU = 5e-6
#: Below this voltage a customer is a constant impedance, so an overloaded feeder sags and does not collapse.
CONSTANT_POWER_DOWN_TO_PU = 0.7
#: A step that has not converged after this many iterations is oscillating, so later changes are halved.
_UNDAMPED_ITERATIONS = 12
_MAX_ITERATIONS = 200
#: The first guess of the voltage drop is ``d + share * d**2``, where ``d`` is the drop that is linear in the
#: load. For a lone customer the share would be 1, and along a feeder it is a little less.
_SECOND_ORDER_SHARE = 0.95
#: Ports times steps in one block: enough for a quick matrix product, and few enough to stay in cache.
_BLOCK_VALUES = 64_000
#: A block's length is a multiple of this, which keeps every row aligned for the processor's vector units.
_ALIGNED_STEPS = 64
_MIN_BLOCK_STEPS = 256
#: Prevents division by zero where the first guess of the drop is the whole voltage.
_MIN_VOLTAGE_PU = 1e-6


class NoSolution(WattshedError):
    """The iteration did not converge at one time step."""

    def __init__(self, step: int) -> None:
        super().__init__(step)
        self.step = step

    def __str__(self) -> str:
        return f"the power flow does not converge at step {self.step}"


@dataclass(frozen=True, eq=False)
class Flow:
    """The magnitudes of a solution, with a column for each time step."""

    #: A row for each port.
    voltage_pu: Floats
    #: A row for each conductor at the feeder's head.
    head_a: Floats


def _stacked_matrix(matrix: np.ndarray) -> Floats:
    """The real matrix that multiplies a stacked vector as the complex matrix would a complex one."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]).astype(np.float32)


def _stacked_column(vector: np.ndarray) -> Floats:
    return np.concatenate([vector.real, vector.imag]).astype(np.float32)[:, None]


def _squared_magnitude(stacked: Floats) -> Floats:
    real_and_imaginary = stacked.reshape(2, -1, stacked.shape[1])
    return np.einsum("kij,kij->ij", real_and_imaginary, real_and_imaginary)


def _currents(voltage: Floats, voltage_squared: Floats, kw: Floats, kvar: Floats | None) -> Floats:
    """The stacked port currents, ``conj(S / V) = conj(S) V / |V|^2``, above a row of ones.

    To save allocations, ``voltage_squared`` is overwritten.
    """
    min_squared = CONSTANT_POWER_DOWN_TO_PU**2
    if not voltage_squared.min() >= min_squared:  # Unlike ``<``, this is also true for NaN.
        np.maximum(voltage_squared, min_squared, out=voltage_squared)
    voltage_parts = voltage.reshape(2, *kw.shape)
    reactive = None if kvar is None else voltage_parts * (kvar / voltage_squared)
    conductance = np.divide(kw, voltage_squared, out=voltage_squared)

    currents = np.empty((len(voltage) + 1, kw.shape[1]), np.float32)
    currents[-1] = 1
    current_parts = currents[:-1].reshape(voltage_parts.shape)
    np.multiply(voltage_parts, conductance, out=current_parts)
    if reactive is not None:  # Reactive current lags the voltage by 90 degrees.
        current_parts[0] += reactive[1]
        current_parts[1] -= reactive[0]
    return currents


class PowerFlow:
    """Solves one feeder for any number of time steps."""

    def __init__(self, feeder: Feeder) -> None:
        self._shares = sparse.csr_array(feeder.shares.astype(np.float32))
        self._port_count = len(feeder.no_load_pu)
        self._no_load_pu = _stacked_column(feeder.no_load_pu)
        # The last column of the next two matrices is the value at no load. The currents end with a row of
        # ones, so one product gives both terms of ``V0 - Z I``.
        self._voltage_from_currents = np.hstack([_stacked_matrix(-feeder.impedance_pu), self._no_load_pu])
        no_load_head_a = _stacked_column(feeder.no_load_head_a)
        self._head_from_currents = np.hstack([_stacked_matrix(feeder.head_a_per_unit), no_load_head_a])
        # For the first guess: at no-load voltages, the change in voltage is linear in the power.
        sensitivity = _stacked_matrix(-feeder.impedance_pu / feeder.no_load_pu.conj())
        self._pu_per_kw = sensitivity[:, : self._port_count].copy()
        self._pu_per_kvar = -sensitivity[:, self._port_count :]
        second_order = _stacked_column(_SECOND_ORDER_SHARE / feeder.no_load_pu.conj())
        self._second_order = second_order.reshape(2, -1, 1)

    def solve(self, load_kw: Floats, load_kvar: Floats | None = None) -> Flow:
        """Solve for loads with a row for each customer and a column for each step.

        ``load_kw`` is positive on import, and ``load_kvar`` is positive for a lagging load. Raises
        ``NoSolution`` if a step does not converge.
        """
        step_count = load_kw.shape[1]
        fitting_steps = _BLOCK_VALUES // self._port_count
        block_steps = max(fitting_steps - fitting_steps % _ALIGNED_STEPS, _MIN_BLOCK_STEPS)
        conductor_count = len(self._head_from_currents) // 2
        flow = Flow(
            voltage_pu=np.empty((self._port_count, step_count), np.float32),
            head_a=np.empty((conductor_count, step_count), np.float32),
        )
        with np.errstate(all="ignore"):
            for first_step in range(0, step_count, block_steps):
                block = slice(first_step, first_step + block_steps)
                kw = self._at_ports(load_kw[:, block])
                kvar = None if load_kvar is None else self._at_ports(load_kvar[:, block])
                voltage = self._converge(kw, kvar, first_step)
                voltage_squared = _squared_magnitude(voltage)
                np.sqrt(voltage_squared, out=flow.voltage_pu[:, block])
                head = self._head_from_currents @ _currents(voltage, voltage_squared, kw, kvar)
                np.sqrt(_squared_magnitude(head), out=flow.head_a[:, block])
        return flow

    def _at_ports(self, by_customer: Floats) -> Floats:
        return self._shares @ by_customer.astype(np.float32, copy=False)

    def _first_guess(self, kw: Floats, kvar: Floats | None) -> tuple[Floats, Floats]:
        """Voltages to second order in the load, and the expected ratio of successive changes."""
        voltage = self._pu_per_kw @ kw
        if kvar is not None:
            voltage += self._pu_per_kvar @ kvar
        drop_squared = _squared_magnitude(voltage)
        largest_drop = np.sqrt(drop_squared.max(axis=0))
        voltage += self._no_load_pu
        voltage -= (self._second_order * drop_squared).reshape(voltage.shape)
        return voltage, largest_drop / np.maximum(1 - largest_drop, _MIN_VOLTAGE_PU)

    def _converge(self, kw: Floats, kvar: Floats | None, first_step: int) -> Floats:
        """The stacked voltages of one block. Steps that have converged are dropped from later iterations."""
        voltage, expected_ratio = self._first_guess(kw, kvar)
        solution = None
        active_steps = np.arange(kw.shape[1])
        last_change = np.full(len(active_steps), np.inf, np.float32)
        for iteration in range(_MAX_ITERATIONS):
            currents = _currents(voltage, _squared_magnitude(voltage), kw, kvar)
            next_voltage = self._voltage_from_currents @ currents
            difference = np.subtract(voltage, next_voltage, out=voltage)
            if iteration >= _UNDAMPED_ITERATIONS:
                next_voltage += difference / 2
            change = np.abs(difference, out=difference).max(axis=0)
            # Changes shrink geometrically, so those still to come add up to change * ratio / (1 - ratio).
            ratio = np.maximum(expected_ratio, change / last_change)
            has_converged = (change * ratio < TOLERANCE_PU * (1 - ratio)) | (change <= _ROUNDING_PU)
            voltage = next_voltage
            last_change = change
            unconverged = np.flatnonzero(~has_converged)
            # Converged steps are dropped only once at least half have converged, because copying the arrays
            # to drop a few would take more time than it saves.
            if 2 * len(unconverged) > len(active_steps):
                continue

            if solution is None:
                solution = voltage
            else:
                solution[:, active_steps] = voltage
            if not len(unconverged):
                return solution
            active_steps = active_steps[unconverged]
            expected_ratio = expected_ratio[unconverged]
            last_change = last_change[unconverged]
            voltage = voltage.take(unconverged, axis=1)
            kw = kw.take(unconverged, axis=1)
            kvar = None if kvar is None else kvar.take(unconverged, axis=1)
            unconverged = np.arange(len(active_steps))
        raise NoSolution(first_step + int(active_steps[unconverged[0]]))
