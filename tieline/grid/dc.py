"""DC power flow and its sensitivities, from one sparse factorisation."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tieline.common.arrays import Floats, Ints
from tieline.common.errors import InputError, Problem
from tieline.grid.network import BASE_MVA, Network

# A rigid tie gets this much give, so that a loop of ties still has one solution.
_TIE_RAD_PER_MW = 1e-13
# Up to this many entries, a stored matrix of shift factors is quicker than a solve.
_DENSE_ENTRIES = 100_000
# The matrix is symmetric. Ordered as such it has half the fill, and its transpose is the quicker one to solve.
_SYMMETRIC: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.01,
    "relax": 1,
    "panel_size": 1,
    "options": {"SymmetricMode": True},
}


class DcGrid:
    """flow = (angle_from - angle_to - shift) / (x tap) - bypass, with each reference bus taking its island's imbalance.

    Power enters at *terminals*: first the buses, then the branches. A branch terminal holds what a UPFC takes off
    its own line (the bypass). Flows and weights are by flowgate. Arrays may have a leading axis of scenarios.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.delivery = np.ones(network.bus_count)
        self.susceptance_mw_per_rad = np.divide(
            BASE_MVA,
            network.x_pu * network.tap,
            out=np.zeros(network.branch_count),
            where=network.in_service & (network.x_pu != 0),
        )
        ties = np.flatnonzero(network.in_service & (network.x_pu == 0))
        self._free = np.setdiff1d(np.arange(network.bus_count), network.reference)

        # The unknowns are the angles of the free buses, then the flows on the ties.
        incidence = network.incidence[:, self._free]
        angle_flow = sparse.diags_array(self.susceptance_mw_per_rad) @ incidence
        tie_flow = sparse.eye_array(network.branch_count, format="csc")[:, ties]
        self._flow = sparse.csr_array(sparse.hstack([angle_flow, tie_flow]))
        self._flow_transposed = self._flow.T.tocsr()
        tie_rows = sparse.hstack([incidence[ties], -_TIE_RAD_PER_MW * sparse.eye_array(len(ties))])
        try:
            self._factors: Any = splu(
                sparse.csc_array(sparse.vstack([incidence.T @ self._flow, tie_rows])), **_SYMMETRIC
            )
        except RuntimeError:
            cause = "positive and negative reactances cancel, so the flows are undefined"
            raise InputError(Problem(cause, place="branches", fix="Check the negative values of x.")) from None

        shifted_mw = self.susceptance_mw_per_rad * network.shift_rad
        self._shifted = self._factors.solve(np.concatenate([incidence.T @ shifted_mw, network.shift_rad[ties]]))
        self._loop_mw = self._flow @ self._shifted - shifted_mw
        self._dense: Floats | None = None
        if network.bus_count * network.branch_count <= _DENSE_ENTRIES:
            self._dense = self._per_bus(np.eye(network.branch_count))

    def __reduce__(self) -> tuple[Any, ...]:
        """A factorisation cannot be pickled, so a copy makes its own."""
        return DcGrid, (self.network,)

    def flows(self, terminal_mw: Floats) -> Floats:
        buses = self.network.bus_count
        injection_mw, bypass_mw = terminal_mw[..., :buses], terminal_mw[..., buses:]
        moved_mw = (self._flow @ self._solve(injection_mw)).T if self._dense is None else injection_mw @ self._dense.T
        return self.network.interfaces.appended(moved_mw + self._loop_mw - bypass_mw)

    def angles_rad(self, terminal_mw: Floats) -> Floats:
        angle = np.zeros(self.network.bus_count)
        angle[self._free] = (self._solve(terminal_mw[: len(angle)]) + self._shifted)[: len(self._free)]
        return angle

    def weigh(self, weights: Floats) -> Floats:
        """The change in `weights @ flows` per MW at each terminal."""
        weights = self.network.interfaces.by_branch(weights)
        return np.concatenate([self._per_bus(weights), -weights], axis=-1)

    def shift_factors(self, gates: Ints) -> Floats:
        """For each of these flowgates, the change in its flow per MW at each terminal."""
        picks = np.zeros((len(gates), self.network.gate_count))
        picks[np.arange(len(gates)), gates] = 1.0
        return self.weigh(picks)

    def _solve(self, injection_mw: Floats) -> Floats:
        right = np.zeros((self._flow.shape[1], *injection_mw.shape[:-1]))
        right[: len(self._free)] = injection_mw.take(self._free, axis=-1).T
        return np.asarray(self._factors.solve(right, "T"))

    def _per_bus(self, weights: Floats) -> Floats:
        if self._dense is not None:
            return weights @ self._dense
        per_bus = np.zeros((*weights.shape[:-1], self.network.bus_count))
        per_bus.T[self._free] = self._factors.solve(self._flow_transposed @ weights.T, "T")[: len(self._free)]
        return per_bus
