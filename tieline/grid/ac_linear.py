"""An AC power flow's first-order neighbourhood: loss factors and flow sensitivities."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tieline.common.arrays import Floats, sum_by
from tieline.grid.ac import AcFlow
from tieline.grid.network import BASE_MVA


class LinearAc:
    """Has the interface of `DcGrid`, with a flow for each end of a flowgate: the from ends, then the to ends.

    Derivatives are per MW injected at a bus and taken out at its island's reference, with the bus types of the
    solved flow. Each island balances when `delivery @ injection == loss_offset_mw`.
    """

    def __init__(self, flow: AcFlow, *, mva: bool) -> None:
        grid, voltage = flow.grid, flow.voltage
        self.network = network = grid.network
        n = network.bus_count
        self._flow, self._free = flow, flow.free
        self._factors = splu(grid.jacobian(voltage, flow.free))
        self._loading = flow.end_loading(mva)

        self.loss_factor = self._per_bus(grid.jacobian(voltage).T @ np.repeat([BASE_MVA, 0.0], n))
        self.delivery = 1 - self.loss_factor
        marginal_mw = sum_by(network.island, self.loss_factor * flow.injection_mw, network.island_count)
        self.loss_offset_mw = flow.loss_mw - marginal_mw

        self._gradient, self._per_bypass = branches = _end_sensitivities(flow, mva=mva)
        if network.interfaces.ids:
            self._gradient, self._per_bypass = (
                sparse.csr_array(sparse.vstack([own, grid.interface_sides @ in_mw]))[grid.gate_order]
                for own, in_mw in zip(branches, _end_sensitivities(flow, mva=False), strict=True)
            )

    def flows(self, terminal_mw: Floats) -> Floats:
        n, change_mw = self.network.bus_count, terminal_mw - self._flow.terminal_mw
        by_bus = (self._gradient @ self._voltage_change(change_mw)).T
        return np.asarray(self._loading + by_bus + (self._per_bypass @ change_mw[..., n:].T).T)

    def weigh(self, weights: Floats) -> Floats:
        """The change in `weights @ flows` per MW at each terminal."""
        by_bus = self._per_bus((self._gradient.T @ weights.T).T)
        return np.concatenate([by_bus, (self._per_bypass.T @ weights.T).T], axis=-1)

    def extrapolate(self, change_mw: Floats) -> AcFlow:
        """The flow after a small change at the terminals, to first order."""
        flow, (angle, size) = self._flow, self._voltage_change(change_mw).reshape(2, -1)
        voltage = flow.voltage * (1 + size / np.abs(flow.voltage)) * np.exp(1j * angle)
        return replace(flow, terminal_mw=flow.terminal_mw + change_mw, voltage=voltage)

    def _voltage_change(self, change_mw: Floats) -> Floats:
        active_mw = change_mw[..., : self.network.bus_count]
        right = np.concatenate([active_mw, np.zeros_like(active_mw)], axis=-1) * self._free
        return self._factors.solve(right.T / BASE_MVA)

    def _per_bus(self, gradient: Floats) -> Floats:
        solved = self._factors.solve((gradient * self._free).T, trans="T").T  # type: ignore[call-overload]
        return np.asarray(solved[..., : self.network.bus_count] / BASE_MVA)


def _end_sensitivities(flow: AcFlow, *, mva: bool) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Of the loading at each branch end: to the buses' angles and magnitudes, and to the branches' bypasses."""
    grid, n, branches = flow.grid, flow.grid.network.bus_count, flow.grid.network.branch_count
    # A loading changes by Re(along * dS), where dS is the change in the power that enters at that end.
    side, ends = np.repeat([1.0, -1.0], branches), np.arange(2 * branches)
    along = side.astype(np.complex128)
    if mva:
        loading = flow.end_loading(mva).reshape(2, -1)[:, :branches].ravel()
        along = np.divide(flow.end_mva.conj(), loading, out=along, where=loading != 0)
    near, far = flow.voltage[grid.near], flow.voltage[grid.far]
    own, mutual = np.abs(near) ** 2 * grid.y_near.conj(), near * (grid.y_far * far).conj()
    changes = [1j * mutual, -1j * mutual, (2 * own + mutual) / np.abs(near), mutual / np.abs(far)]
    where = np.tile(ends, 4), np.concatenate([grid.near, grid.far, grid.near + n, grid.far + n])
    entries = (np.tile(along, 4) * np.concatenate(changes)).real * BASE_MVA
    bypassed = -along.real * side, np.tile(np.arange(branches), 2), np.append(ends, len(ends))
    return sparse.csr_array((entries, where), (len(ends), 2 * n)), sparse.csr_array(bypassed, (len(ends), branches))
