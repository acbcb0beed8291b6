"""The passive grid: buses and branches as arrays, and its islands."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline.common.arrays import Bools, Floats, Ints
from tieline.grid.interfaces import Interfaces

BASE_MVA = 100.0


@dataclass(frozen=True, eq=False)
class Network:
    """Impedances are per unit on 100 MVA. A tap and a phase shift sit at the from end. No limit is `inf`.

    A *flowgate*, or gate, is anything whose flow can have a limit: first the branches, then the interfaces.
    """

    bus_ids: tuple[str, ...]
    reference_rank: Ints  # in each island, the first bus of the highest rank is the reference
    shunt_mw: Floats  # drawn at 1 pu
    shunt_mvar: Floats  # injected at 1 pu
    v_min_pu: Floats
    v_max_pu: Floats

    branch_ids: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    r_pu: Floats
    x_pu: Floats
    b_pu: Floats
    g_pu: Floats
    tap: Floats
    shift_rad: Floats
    limit_mw: Floats
    emergency_limit_mw: Floats
    circuits: Floats  # equal ones in parallel, which the other fields describe together
    in_service: Bools
    interfaces: Interfaces = field(default_factory=Interfaces)

    @property
    def bus_count(self) -> int:
        return len(self.bus_ids)

    @property
    def branch_count(self) -> int:
        return len(self.branch_ids)

    @property
    def gate_count(self) -> int:
        return len(self.branch_ids) + len(self.interfaces.ids)

    def branches_of(self, gate: int) -> tuple[Ints, Floats]:
        """The branches whose flows make up this flowgate's, and their weights."""
        if gate < self.branch_count:
            return np.array([gate]), np.ones(1)
        weights = self.interfaces.weights[gate - self.branch_count]
        return self.interfaces.branches[weights != 0], weights[weights != 0]

    def flow_by_island(self, gate: int, flow_mw: Floats) -> dict[int, float]:
        """The parts of a flowgate's flow, the largest first. An interface has several if an outage splits it."""
        branches, weights = self.branches_of(gate)
        live = self.in_service[branches] | ~self.in_service[branches].any()
        island, part_mw = self.island[self.from_bus[branches[live]]], (weights * flow_mw[branches])[live]
        parts = {one: float(part_mw[island == one].sum()) for one in island.tolist()}
        return dict(sorted(parts.items(), key=lambda part: -part[1] * np.sign(part_mw.sum())))

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Branches by buses: +1 at the from end and -1 at the to end. Empty rows are out of service."""
        live = np.flatnonzero(self.in_service)
        where = (np.tile(live, 2), np.concatenate([self.from_bus[live], self.to_bus[live]]))
        return sparse.csr_array((np.repeat([1.0, -1.0], len(live)), where), shape=(self.branch_count, self.bus_count))

    @cached_property
    def island(self) -> Ints:
        """The island of each bus, numbered from 0."""
        ends = (self.from_bus[self.in_service], self.to_bus[self.in_service])
        graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(self.bus_count, self.bus_count))
        return connected_components(graph, directed=False)[1].astype(np.intp)

    @cached_property
    def island_count(self) -> int:
        return int(self.island.max()) + 1

    @cached_property
    def reference(self) -> Ints:
        """The reference bus of each island."""
        order = np.lexsort((-self.reference_rank, self.island))
        return order[np.searchsorted(self.island[order], np.arange(self.island_count))]

    def without(self, branches: Ints | list[int]) -> "Network":
        """The same grid with these branches out of service."""
        in_service = self.in_service.copy()
        in_service[branches] = False
        return replace(self, in_service=in_service)
