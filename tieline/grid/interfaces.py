"""Interfaces: limits on weighted sums of branch flows."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from tieline.common.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Interfaces:
    """An interface carries `weights @ flow_mw[branches]`, between `-reverse_limit_mw` and `limit_mw`."""

    ids: tuple[str, ...] = ()
    branches: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # those that are in some interface
    weights: Floats = field(default_factory=lambda: np.empty((0, 0)))  # interfaces by those branches
    limit_mw: Floats = field(default_factory=lambda: np.empty(0))
    reverse_limit_mw: Floats = field(default_factory=lambda: np.empty(0))

    def appended(self, flow_mw: Floats) -> Floats:
        """Flows by branch, over the last axis, followed by the interfaces' flows."""
        if not self.ids:
            return flow_mw
        return np.concatenate([flow_mw, flow_mw.take(self.branches, axis=-1) @ self.weights.T], axis=-1)

    def by_branch(self, weights: Floats) -> Floats:
        """Weights on the branches and then the interfaces, as the same weights on the branches alone."""
        if not self.ids:
            return weights
        own = weights[..., : -len(self.ids)].copy()
        own[..., self.branches] += weights[..., -len(self.ids) :] @ self.weights
        return own

    def sides(self, branch_count: int) -> sparse.csr_array:
        """Takes the flows at the from ends and then the to ends, and gives each interface's on its two sides.

        A branch of negative weight is drawn against the interface, so its to end is on the sending side.
        """
        interface, member = self.weights.nonzero()
        weight, branch = self.weights[interface, member], self.branches[member]
        rows = np.concatenate([interface, interface + len(self.ids)])
        columns = np.concatenate([branch + branch_count * (weight < 0), branch + branch_count * (weight > 0)])
        return sparse.csr_array((np.tile(weight, 2), (rows, columns)), shape=(2 * len(self.ids), 2 * branch_count))
