"""AC power flow by Newton's method, in polar form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tieline.common.arrays import Bools, Complexes, Floats, Ints, sum_by
from tieline.common.errors import PowerFlowError
from tieline.grid.network import BASE_MVA, Network

_MISMATCH_PU = 1e-9
_NEWTON_STEPS = 20
_LIMIT_ROUNDS = 30
_TIE_REACTANCE_PU = 1e-6  # stands in for zero impedance


@dataclass(frozen=True, eq=False)
class Reactive:
    """The reactive side of a power flow, by bus."""

    fixed_mvar: Floats  # injected by loads, and by generators that hold no voltage
    v_setpoint_pu: Floats  # NaN where no generator holds the voltage
    q_min_mvar: Floats  # of the generators that hold it; infinite to ignore
    q_max_mvar: Floats


class AcGrid:
    """Each island's reference bus holds its angle and takes the imbalance."""

    def __init__(self, network: Network) -> None:
        self.network = network
        impedance = network.r_pu + 1j * network.x_pu
        series = network.in_service / np.where(impedance == 0, 1j * _TIE_REACTANCE_PU, impedance)
        turns = network.tap * np.exp(1j * network.shift_rad)
        own = series + 0.5 * (network.g_pu + 1j * network.b_pu) * network.in_service

        # One entry per branch end, the from ends first: current in = y_near V_near + y_far V_far.
        self.near = np.concatenate([network.from_bus, network.to_bus])
        self.far = np.concatenate([network.to_bus, network.from_bus])
        self.y_near = np.concatenate([own / network.tap**2, own])
        self.y_far = np.concatenate([-series / turns.conj(), -series / turns])

        buses = np.arange(network.bus_count)
        shunt = (network.shunt_mw + 1j * network.shunt_mvar) / BASE_MVA
        where = np.concatenate([self.near, self.near, buses]), np.concatenate([self.near, self.far, buses])
        entries = np.concatenate([self.y_near, self.y_far, shunt])
        self.admittance = sparse.coo_array((entries, where), shape=(len(buses), len(buses))).tocsr()

        # The Jacobian keeps one pattern for any bus types: an unknown that is held gets a row of the identity.
        self._entries = self.admittance.tocoo()
        row, column, n = self._entries.row, self._entries.col, len(buses)
        self._diagonal = np.flatnonzero(row == column)
        rows = np.concatenate([row, row, row + n, row + n])
        columns = np.concatenate([column, column + n, column, column + n])
        self._order = np.lexsort((rows, columns))
        self._rows, self._columns = rows[self._order].astype(np.intc), columns[self._order].astype(np.intp)
        self._starts = np.searchsorted(self._columns, np.arange(2 * n + 1)).astype(np.intc)

    @cached_property
    def interface_sides(self) -> sparse.csr_array:
        return self.network.interfaces.sides(self.network.branch_count)

    @cached_property
    def gate_order(self) -> Ints:
        """Sorts the branches' two ends and then the interfaces' two sides into flowgates, one side after the other."""
        branches, gates = self.network.branch_count, self.network.gate_count
        ends, sides = np.split(np.arange(2 * gates), [2 * branches])
        return np.hstack([ends.reshape(2, -1), sides.reshape(2, -1)]).ravel()

    def loading(self, end_mva: Complexes, *, mva: bool) -> Floats:
        """What limits bound, by flowgate: at the from ends, then the to ends. It is positive from the from end.

        A branch's is in MW or MVA, and an interface's always in MW. `end_mva` enters the branches at those ends.
        """
        count = self.network.branch_count
        along_mw = ends = end_mva.real * np.repeat([1.0, -1.0], count)
        if mva:
            ends = np.copysign(np.abs(end_mva), np.tile(along_mw[..., :count] + along_mw[..., count:], 2))
        if not self.network.interfaces.ids:
            return np.asarray(ends)
        return np.concatenate([ends, (self.interface_sides @ along_mw.T).T], axis=-1)[..., self.gate_order]

    def solve(self, terminal_mw: Floats, reactive: Reactive, start: Complexes) -> "AcFlow":
        """The flow at these injections (terminals as in `DcGrid`), from the voltages `start`.

        A generator at a reactive limit holds that output and lets its voltage go. One bus of each island, its
        anchor, holds its voltage whatever that takes. An island with no voltage source and no active power is dark.
        """
        network = self.network
        p_pu = terminal_mw[: network.bus_count] / BASE_MVA
        regulated = ~np.isnan(reactive.v_setpoint_pu)
        lit = sum_by(network.island, regulated + np.abs(p_pu), network.island_count)[network.island] > _MISMATCH_PU
        is_reference = np.zeros(network.bus_count, dtype=np.bool_)
        is_reference[network.reference] = True
        is_anchor = self._anchors(regulated, is_reference)
        setpoint_pu = np.where(regulated, reactive.v_setpoint_pu, 1.0)

        # Equal limits leave nothing to hold a voltage with, on whichever side of its set point it lies.
        no_range = regulated & ~is_anchor & (reactive.q_min_mvar == reactive.q_max_mvar)
        at_limit = 1.0 * no_range  # +1 at the top, -1 at the bottom
        voltage = start
        for _ in range(_LIMIT_ROUNDS):
            held = is_anchor | ~lit | (regulated & (at_limit == 0))
            limit_mvar = np.where(at_limit > 0, reactive.q_max_mvar, np.where(at_limit < 0, reactive.q_min_mvar, 0.0))
            target_pu = np.concatenate([p_pu, (reactive.fixed_mvar + limit_mvar) / BASE_MVA])
            free = np.concatenate([lit & ~is_reference, ~held])
            voltage = self._newton(np.angle(voltage), np.where(held, setpoint_pu, np.abs(voltage)), target_pu, free)

            q_mvar = self.power_pu(voltage).imag * BASE_MVA - reactive.fixed_mvar
            beyond = 1.0 * (q_mvar > reactive.q_max_mvar + 1e-6) - (q_mvar < reactive.q_min_mvar - 1e-6)
            reached = regulated & ~is_anchor & (at_limit == 0) & (beyond != 0)
            released = ~no_range & (at_limit * (np.abs(voltage) - setpoint_pu) > 1e-8)
            if reached.any():
                at_limit[reached] = beyond[reached]
            elif released.any():
                at_limit[released] = 0
            else:
                return AcFlow(self, terminal_mw, voltage, free, lit)
        raise PowerFlowError("the AC power flow did not converge: generators keep switching at their reactive limits")

    def power_pu(self, voltage: Complexes) -> Complexes:
        return np.asarray(voltage * (self.admittance @ voltage).conj())

    def jacobian(self, voltage: Complexes, free: Bools | None = None) -> sparse.csc_array:
        """d(P, Q) / d(angle, magnitude) at all buses. Rows and columns that are not `free` are the identity's."""
        row, column = self._entries.row, self._entries.col
        term = voltage[row] * (self._entries.data * voltage[column]).conj()
        own = np.zeros_like(term)
        own[self._diagonal] = self.power_pu(voltage)[row[self._diagonal]]
        by_angle, by_size = 1j * (own - term), (own + term) / np.abs(voltage)[column]
        data = np.concatenate([by_angle.real, by_size.real, by_angle.imag, by_size.imag])[self._order]
        if free is not None:
            data = np.where(free[self._rows] & free[self._columns], data, self._rows == self._columns)
        return sparse.csc_array((data, self._rows, self._starts), shape=(2 * len(voltage), 2 * len(voltage)))

    def _anchors(self, regulated: Bools, is_reference: Bools) -> Bools:
        """The reference bus, unless no generator holds its voltage and one does elsewhere on the island."""
        network = self.network
        if regulated[network.reference].all():
            return is_reference
        order = np.lexsort((~is_reference, ~regulated, network.island))
        is_anchor = np.zeros_like(is_reference)
        is_anchor[order[np.searchsorted(network.island[order], np.arange(network.island_count))]] = True
        return is_anchor

    def _newton(self, angle: Floats, size: Floats, target_pu: Floats, free: Bools) -> Complexes:
        for _ in range(_NEWTON_STEPS):
            voltage: Complexes = size * np.exp(1j * angle)
            power = self.power_pu(voltage)
            mismatch = (np.concatenate([power.real, power.imag]) - target_pu) * free
            worst = np.abs(mismatch).max()
            if worst < _MISMATCH_PU:
                return voltage
            if not worst < 1e9 or size.min() <= 0:
                break
            try:
                step = splu(self.jacobian(voltage, free)).solve(mismatch)
            except RuntimeError:
                break
            angle, size = angle - step[: len(angle)], size - step[len(angle) :]
        raise PowerFlowError(f"the AC power flow did not converge: a mismatch of {worst * BASE_MVA:.3g} MVA is left")


@dataclass(frozen=True, eq=False)
class AcFlow:
    """A solved power flow."""

    grid: AcGrid
    terminal_mw: Floats  # as asked for, without what the reference buses add
    voltage: Complexes
    free: Bools  # the angles, then the magnitudes, that were solved for
    lit: Bools

    @cached_property
    def end_mva(self) -> Complexes:
        """Power entering each branch: at the from ends, then at the to ends."""
        grid, near = self.grid, self.voltage[self.grid.near]
        bypass_mw = self.terminal_mw[grid.network.bus_count :]
        power = near * (grid.y_near * near + grid.y_far * self.voltage[grid.far]).conj() * self.lit[grid.near]
        return np.asarray(power * BASE_MVA - np.concatenate([bypass_mw, -bypass_mw]))

    @cached_property
    def injection_mw(self) -> Floats:
        """By bus, with what the reference buses add."""
        return self.grid.power_pu(self.voltage).real * BASE_MVA * self.lit

    @cached_property
    def loss_mw(self) -> Floats:
        """By island: lost in branches and drawn by shunts."""
        network = self.grid.network
        return sum_by(network.island, self.injection_mw, network.island_count)

    @property
    def voltage_pu(self) -> Floats:
        return np.where(self.lit, np.abs(self.voltage), np.nan)

    def end_loading(self, mva: bool) -> Floats:
        return self.grid.loading(self.end_mva, mva=mva)
