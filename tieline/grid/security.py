"""What counts as an overload: the ratings, and the emergency ratings after any one line fails (N-1)."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Floats, Ints
from tieline.common.errors import InputError, Problem
from tieline.common.thresholds import MAX_OUTAGE_FACTORS
from tieline.grid.dc import DcGrid
from tieline.grid.network import Network


@dataclass(frozen=True, eq=False)
class Limits:
    """Limit `c * len(limit_mw) + g` is on flowgate g: in the intact grid if c is 0, else after `outages[c - 1]` fails.

    An interface has no emergency limit: operators set its limit so that the grid survives an outage.
    """

    limit_mw: Floats
    reverse_limit_mw: Floats  # the same array, unless there are interfaces
    emergency_limit_mw: Floats
    outages: Ints
    outage_factors: Floats  # outages by flowgates: the share of the failed line's flow that each takes over
    # A branch that loses one of several circuits stays in, with less rating: the limits, in order, and by how much.
    derated: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    derated_mw: Floats = field(default_factory=lambda: np.empty(0))
    ends: int = 1  # 2 in `at_both_ends`

    @classmethod
    def of(cls, grid: DcGrid, *, n_minus_1: bool = False) -> "Limits":
        network, interfaces = grid.network, grid.network.interfaces
        outages = np.empty(0, dtype=np.intp)
        if n_minus_1:
            outages = np.setdiff1d(np.flatnonzero(network.in_service), unsecured(network))
        case = np.flatnonzero((network.circuits[outages] > 1) & np.isfinite(network.emergency_limit_mw[outages]))
        own = outages[case]
        derated = (case + 1) * network.gate_count + own, network.emergency_limit_mw[own] / network.circuits[own]
        forward_mw = reverse_mw = network.limit_mw
        if interfaces.ids:
            forward_mw, reverse_mw = (
                np.append(network.limit_mw, mw) for mw in (interfaces.limit_mw, interfaces.reverse_limit_mw)
            )
        emergency_mw = np.append(network.emergency_limit_mw, np.full(len(interfaces.ids), np.inf))
        return cls(forward_mw, reverse_mw, emergency_mw, outages, outage_factors(grid, outages), *derated)

    @property
    def count(self) -> int:
        return len(self.limit_mw) * (len(self.outages) + 1)

    def scaled(self, scale: Floats) -> "Limits":
        """`scale` has a row for each direction, and a column for each flowgate."""
        (finite_mw, unlimited_mw), forward = self._finite_and_not_mw, scale[0]
        derated_mw = self.derated_mw * forward[self.derated % len(forward)] if len(self.derated) else self.derated_mw
        forward_mw, reverse_mw, emergency_mw = finite_mw * scale.take([0, 1, 0], axis=0) + unlimited_mw
        return Limits(forward_mw, reverse_mw, emergency_mw, self.outages, self.outage_factors, self.derated, derated_mw)

    @cached_property
    def _finite_and_not_mw(self) -> tuple[Floats, Floats]:
        """Apart, so that what has no limit still has none at a factor of zero."""
        limits_mw = np.array([self.limit_mw, self.reverse_limit_mw, self.emergency_limit_mw])
        return np.where(np.isinf(limits_mw), 0.0, limits_mw), np.where(np.isinf(limits_mw), np.inf, 0.0)

    def tighter(self, one_mw: Floats, other_mw: Floats) -> Floats:
        """Of each flowgate's flows at its two ends, the one that is nearer its limit, or else the heavier."""
        one, other = (np.maximum(mw - self.limit_mw, -mw - self.reverse_limit_mw) for mw in (one_mw, other_mw))
        return np.where(np.where(one == other, np.abs(one_mw) >= np.abs(other_mw), one > other), one_mw, other_mw)

    @cached_property
    def at_both_ends(self) -> "Limits":
        """The same limits over a vector of the from-end flows, then the to-end flows."""
        count = len(self.limit_mw)
        at_from_end = self.derated + self.derated // max(count, 1) * count
        return replace(
            self,
            ends=2,
            derated=np.column_stack([at_from_end, at_from_end + count]).ravel(),
            derated_mw=np.repeat(self.derated_mw, 2),
            limit_mw=np.tile(self.limit_mw, 2),
            reverse_limit_mw=np.tile(self.reverse_limit_mw, 2),
            emergency_limit_mw=np.tile(self.emergency_limit_mw, 2),
            outage_factors=np.tile(self.outage_factors, 2),
        )

    def lost_mw(self, flow_mw: Floats) -> Floats:
        """By outage: what the failed line carried. Under AC it is the mean of its ends, whichever way it is written."""
        if self.ends == 1:
            return flow_mw[..., self.outages]
        return (flow_mw[..., self.outages] + flow_mw[..., self.outages + len(self.limit_mw) // 2]) / 2

    def bounded_mw(self, flow_mw: Floats) -> Floats:
        """The signed flow that each limit bounds. A leading axis of scenarios is kept."""
        if not len(self.outages):
            return flow_mw
        after_mw = flow_mw[..., None, :] + self.lost_mw(flow_mw)[..., None] * self.outage_factors
        return np.concatenate([flow_mw, after_mw.reshape(*flow_mw.shape[:-1], -1)], axis=-1)

    def excess_mw(self, flow_mw: Floats) -> Floats:
        """Flow beyond each limit; negative where there is room. A leading axis of scenarios is kept."""
        if self.reverse_limit_mw is self.limit_mw:
            intact = np.abs(flow_mw) - self.limit_mw
        else:
            intact = np.maximum(flow_mw - self.limit_mw, -flow_mw - self.reverse_limit_mw)
        if not len(self.outages):
            return intact
        after = self.lost_mw(flow_mw)[..., None] * self.outage_factors
        after += flow_mw[..., None, :]
        np.abs(after, out=after)
        after -= self.emergency_limit_mw
        excess_mw = np.concatenate([intact, after.reshape(*intact.shape[:-1], -1)], axis=-1)
        excess_mw[..., self.derated] += self.derated_mw
        return excess_mw

    def broken(self, flow_mw: Floats) -> tuple[Ints, Floats]:
        """The limits that these flows break, and by how much."""
        excess_mw = self.excess_mw(flow_mw)
        which = (excess_mw > TOLERANCE_MW).nonzero()[0]
        return which, excess_mw[which]

    def weights(self, which: Ints) -> Floats:
        """Limits by flowgates: the flow that each limit bounds is `weights @ flow_mw`."""
        case, gate = np.divmod(which, len(self.limit_mw))
        weights = np.zeros((len(which), len(self.limit_mw)))
        weights[np.arange(len(which)), gate] = 1.0
        after = np.flatnonzero(case)
        lost, factor = self.outages[case[after] - 1], self.outage_factors[case[after] - 1, gate[after]]
        for end in range(self.ends):
            weights[after, lost + end * len(self.limit_mw) // 2] += factor / self.ends
        return weights

    def bounds_mw(self, which: Ints) -> tuple[Floats, Floats]:
        """The least and the most that the flow under each of these limits may be."""
        if not len(self.outages):
            return -self.reverse_limit_mw[which], self.limit_mw[which]
        case, gate = np.divmod(which, len(self.limit_mw))
        emergency_mw = self.emergency_limit_mw[gate]
        if len(self.derated):
            lower = np.isin(which, self.derated)
            emergency_mw[lower] -= self.derated_mw[self.derated.searchsorted(which[lower])]
        reverse_mw, forward_mw = np.where(case == 0, [self.reverse_limit_mw[gate], self.limit_mw[gate]], emergency_mw)
        return -reverse_mw, forward_mw

    def rating_mw(self, which: Ints, way: Floats) -> Floats:
        """In the direction of `way`."""
        lower_mw, upper_mw = self.bounds_mw(which)
        return np.where(way < 0, -lower_mw, upper_mw)

    def size_mw(self, which: Ints) -> Floats:
        """What an excess is measured against to tell how bad it is: the tighter direction, but never zero."""
        lower_mw, upper_mw = self.bounds_mw(which)
        return np.maximum(np.minimum(-lower_mw, upper_mw), TOLERANCE_MW)


def outage_factors(grid: DcGrid, outages: Ints) -> Floats:
    """Losing a circuit acts like the transfer across it that its own flow would carry whole."""
    network = grid.network
    if len(outages) * network.branch_count > MAX_OUTAGE_FACTORS:
        cause = f"N-1 on {network.branch_count:,} branches needs more than {MAX_OUTAGE_FACTORS:,} outage factors"
        raise InputError(Problem(cause, place="n_minus_1"))
    each = np.arange(len(outages))
    transfer_mw = np.zeros((len(outages), network.bus_count + network.branch_count))
    transfer_mw[each, network.from_bus[outages]] = 1.0
    transfer_mw[each, network.to_bus[outages]] = -1.0
    factors = np.ascontiguousarray(_taken(grid, transfer_mw))
    # A rigid tie would carry all of the transfer, so it is really taken out.
    circuits = network.circuits[outages]
    for tie in np.flatnonzero((network.x_pu[outages] == 0) & (circuits == 1)):
        factors[tie] = _taken(DcGrid(network.without([outages[tie]])), transfer_mw[tie])
    factors /= (circuits - factors[each, outages])[:, None]
    factors[each, outages] = (1 + factors[each, outages]) * (1 - 1 / circuits) - 1
    return network.interfaces.appended(factors)


def _taken(grid: DcGrid, transfer_mw: Floats) -> Floats:
    """By branch."""
    return (grid.flows(transfer_mw) - grid.flows(np.zeros(transfer_mw.shape[-1])))[..., : grid.network.branch_count]


def unsecured(network: Network) -> Ints:
    """The bridges of a single circuit, which N-1 leaves out."""
    cut = bridges(network)
    return cut.compress(network.circuits[cut] == 1)


def bridges(network: Network) -> Ints:
    """The branches whose loss would split an island."""
    import networkx as nx

    live = np.flatnonzero(network.in_service).tolist()
    ends = list(zip(network.from_bus[live].tolist(), network.to_bus[live].tolist(), strict=True))
    cut = set(map(frozenset, cast(Iterable[tuple[int, int]], nx.bridges(nx.MultiGraph(ends)))))
    return np.array([k for k, pair in zip(live, ends, strict=True) if frozenset(pair) in cut], dtype=np.intp)
