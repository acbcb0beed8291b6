"""The problem on the grid: exact under DC, and to first order around one power flow under AC."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.common.arrays import Bools, Floats, Ints
from tieline.grid.ac_linear import LinearAc
from tieline.market.market import Flow
from tieline.market.mechanisms.de.problem import Curtailment
from tieline.market.program.formulation import FlowModel

# A voltage 0.01 pu outside its band counts as much as 1 MW over a rating.
MW_PER_PU = 100.0


class Rows(NamedTuple):
    """Some limits: `lower_mw <= x @ slope + level_mw <= upper_mw`."""

    slope: Floats
    level_mw: Floats
    lower_mw: Floats
    upper_mw: Floats


class Local:
    """`flow` is the power flow at the point `at`. No variable may go further than `reach_mw` from there."""

    def __init__(self, problem: Curtailment, at: Floats, flow: Flow, reach_mw: float = np.inf) -> None:
        self.problem, self.at, self.flow = problem, at, flow
        market, moves = problem.hour.market, problem.moves
        network, topology = market.network, market.topology
        self.mva = market.settings.mva
        self.model: FlowModel = topology.dc if flow.ac is None else LinearAc(flow.ac, mva=self.mva)
        self.limits = topology.limits if flow.ac is None else topology.end_limits
        self.lower, self.upper = np.maximum(problem.lower, at - reach_mw), np.minimum(problem.upper, at + reach_mw)
        if not problem.paper:  # the cuts then follow from the moves, so the reach does not limit them
            self.lower[moves:], self.upper[moves:] = problem.lower[moves:], problem.upper[moves:]

        self._per_variable: sparse.csc_array = problem.terminals.T
        delivered = np.zeros((problem.terminals.shape[0], network.island_count))
        delivered[np.arange(network.bus_count), network.island] = self.model.delivery
        self.delivery = self._per_variable @ delivered  # variables by islands
        self.island = np.pad(network.island[problem.bus], (0, problem.cuts.count))
        self.closing = np.pad(self._closing(), (0, problem.cuts.count))
        self._closers = self.delivery * self.closing[:, None]

    def _closing(self) -> Bools:
        """The moves that restore balance: any but links, or in the paper's variant one slack for each island."""
        problem = self.problem
        if not problem.paper:
            return ~problem.is_link
        supply = np.flatnonzero(~problem.is_link & ~problem.is_demand)
        at_reference = np.isin(problem.bus[supply], problem.hour.market.network.reference)
        ranked = supply[np.lexsort(((problem.lower - problem.upper)[supply], ~at_reference))]
        return np.isin(np.arange(problem.moves), ranked[np.unique(self.island[ranked], return_index=True)[1]])

    def unbounded(self) -> "Local":
        """The same flows, with no limit on the reach."""
        whole = copy(self)
        whole.lower, whole.upper = self.problem.lower, self.problem.upper
        return whole

    def surplus_mw(self, x: Floats) -> Floats:
        return np.asarray(self.flow.surplus_mw + (x - self.at) @ self.delivery)

    def repaired(self, x: Floats, surplus_mw: Floats) -> tuple[Floats, Floats]:
        """The population with each island's surplus taken off and its cuts fitted, and each member's imbalance left.

        Moves that add to the surplus shrink first, so that a variable at rest stays there if it can.
        """
        left_mw = np.abs(surplus_mw)
        if left_mw.max() > 1e-10:
            way = np.sign(surplus_mw)[:, self.island] * self.closing
            for shrinking in (True, False):
                room_mw = np.where(way > 0, x - self.lower, self.upper - x)
                if shrinking:
                    room_mw = np.minimum(room_mw, np.maximum(way * x, 0))
                able_mw = room_mw @ self._closers
                taken_mw = np.minimum(left_mw, able_mw)
                x = x - way * room_mw * (taken_mw / np.maximum(able_mw, 1e-12))[:, self.island]
                left_mw = left_mw - taken_mw
                if not left_mw.any():
                    break
        problem = self.problem
        if problem.cuts.count and not problem.paper:
            move_mw = x[:, : problem.moves]
            x = np.concatenate([move_mw, problem.floors.fitted(move_mw, x[:, problem.moves :])], axis=1)
        return x, left_mw.sum(axis=1)

    def excess_mw(self, x: Floats) -> Floats:
        """Beyond each limit; negative where there is room."""
        return self.limits.excess_mw(self.model.flows(self.problem.terminal_mw(x)))

    def rows(self, which: Ints, margin_mw: float = 0.0) -> Rows:
        """These limits, each tighter by the margin."""
        weights = self.limits.weights(which)
        slope = self._per_variable @ self.model.weigh(weights).T
        level_mw = weights @ self.model.flows(self.problem.terminal_mw(self.at)) - self.at @ slope
        lower_mw, upper_mw = self.limits.bounds_mw(which)
        return Rows(slope, level_mw, lower_mw + margin_mw, upper_mw - margin_mw)


def banded_buses(problem: Curtailment, flow: Flow) -> Ints:
    """Where voltage is a constraint: in the paper's variant under AC, every live bus that holds none."""
    if flow.ac is None or not problem.paper:
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(flow.ac.free[len(flow.ac.voltage) :])


def beyond_band_pu(problem: Curtailment, buses: Ints, voltage_pu: Floats) -> Floats:
    network, size = problem.hour.market.network, voltage_pu[..., buses]
    return np.asarray(np.abs(size - np.clip(size, network.v_min_pu[buses], network.v_max_pu[buses])).sum(axis=-1))
