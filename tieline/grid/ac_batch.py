"""Many AC power flows at once, by Newton's method with the Jacobian frozen at one solved flow."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import splu

from tieline.common.arrays import Bools, Floats
from tieline.grid.ac import AcFlow
from tieline.grid.network import BASE_MVA

_MISMATCH_PU = 1e-8
_STEPS = 40
# Up to this many buses, dense products are quicker than sparse solves.
_DENSE_BUSES = 150


@dataclass(frozen=True, eq=False)
class AcFlows:
    """One row per member. The numbers of a member that is not `solved` mean nothing."""

    solved: Bools
    voltage_pu: Floats  # by bus
    loading: Floats  # as `AcFlow.end_loading`
    loss_mw: Floats  # by island


class BatchAc:
    """Bus types and reactive injections stay as in `near`, so no further generator meets a reactive limit."""

    def __init__(self, near: AcFlow, *, mva: bool) -> None:
        self._near, self._mva = near, mva
        grid, network = near.grid, near.grid.network
        self._free = np.flatnonzero(near.free)
        factors = splu(grid.jacobian(near.voltage, near.free)[self._free][:, self._free])
        dense = network.bus_count <= _DENSE_BUSES
        self._step = factors.solve(np.eye(len(self._free))).__matmul__ if dense else factors.solve
        self._admittance = grid.admittance.toarray() if dense else grid.admittance
        self._q_pu = grid.power_pu(near.voltage).imag[:, None]
        self._in_island = 1.0 * (network.island == np.arange(network.island_count)[:, None]) * near.lit

    def solve(self, terminal_mw: Floats) -> AcFlows:
        """The flows at these injections, given as members by terminals."""
        near, grid, free = self._near, self._near.grid, self._free
        buses, members = grid.network.bus_count, len(terminal_mw)
        target_pu = np.vstack([terminal_mw.T[:buses] / BASE_MVA, self._q_pu.repeat(members, axis=1)])[free]
        state = np.concatenate([np.angle(near.voltage), np.abs(near.voltage)])[:, None].repeat(members, axis=1)
        angle, size = state[:buses], state[buses:]
        voltage = near.voltage[:, None].repeat(members, axis=1)
        with np.errstate(all="ignore"):  # a member may diverge
            for _ in range(_STEPS):
                power = voltage * np.asarray(self._admittance @ voltage).conj()
                mismatch = np.concatenate([power.real, power.imag])[free] - target_pu
                worst = np.abs(mismatch).max(axis=0, initial=0.0)
                if not ((worst >= _MISMATCH_PU) & (worst < 1e6)).any():
                    break
                state[free] -= self._step(mismatch)
                np.multiply(size, np.cos(angle), out=voltage.real)
                np.multiply(size, np.sin(angle), out=voltage.imag)
        solved = (worst < _MISMATCH_PU) & (size.min(axis=0) > 0)
        voltage[:, ~solved], power[:, ~solved] = 1.0, 0.0

        here, there, bypass_mw = voltage[grid.near].T, voltage[grid.far].T, terminal_mw[:, buses:]
        end_mva = here * (grid.y_near * here + grid.y_far * there).conj() * (BASE_MVA * near.lit[grid.near])
        end_mva -= np.hstack([bypass_mw, -bypass_mw])
        loading = grid.loading(end_mva, mva=self._mva)
        return AcFlows(solved, np.abs(voltage).T, loading, (self._in_island @ power.real).T * BASE_MVA)
