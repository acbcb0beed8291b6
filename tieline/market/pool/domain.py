"""What the critical lines leave for trade between zones: the flow-based domain, and transfer limits within it.

    ptdf       = the flow on each line per MW of a zone's net position, spread over its buses by the shift keys
    flow_0     = the base case's flow - ptdf @ its net positions
    margin     = max((1 - reliability_margin) rating - flow_0, minimum_margin rating)      in each direction
    the domain = the net positions with -reverse margin <= ptdf @ net_position <= margin

No margin is below zero, so the domain always holds the point at which no zone trades.
"""

from collections.abc import Callable
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np
from scipy import sparse

from tieline.common.arrays import ROUND_OFF_MW, Bools, Floats, Ints, ratio, sum_by
from tieline.market.bids import Bids
from tieline.market.least_cost.economic_dispatch import dispatch
from tieline.market.market import Market
from tieline.market.pool.merit_order import Pool
from tieline.market.pool.zones import Zones
from tieline.market.rules import MarketRules
from tieline.market.steps import Kind

_LEAST_PTDF = 1e-9
_UNLIMITED_MW = 1e6
_SHARING_ROUNDS, _LEAST_RISE_MW = 100, 0.01
_HOURS_KEPT = 256  # more than a plan looks ahead


@dataclass(frozen=True, eq=False)
class DomainInputs:
    """What stays the same through a run."""

    rules: MarketRules
    zones: Zones
    shift_key: Floats  # by bus
    listed: Bools | None  # by flowgate, if the rule lists its critical lines
    honest_bids: Callable[[Floats, Floats, Floats], Bids]


class Domain:
    """For one state of the grid. `area` is by bus, and `hubs` are the buses at which links between zones end.

    Net positions are by area and then by hub. `terminals` gives them from the steps.
    """

    def __init__(
        self, market: Market, inputs: DomainInputs, area: Ints, hubs: Ints, terminals: sparse.csr_array
    ) -> None:
        self._inputs, self._terminals, self._single = inputs, terminals, Pool(market)
        topology, network, areas = market.topology, market.network, int(area.max()) + 1
        key = np.where(sum_by(area, inputs.shift_key, areas)[area] > 0, inputs.shift_key, 1.0)
        spread = np.zeros((areas + len(hubs), network.bus_count + network.branch_count))
        spread[area, np.arange(network.bus_count)] = key / sum_by(area, key, areas)[area]
        spread[areas + np.arange(len(hubs)), hubs] = 1.0
        self.island: Ints = network.island[spread.argmax(axis=1)]
        self._loop_mw = topology.dc.flows(np.zeros(spread.shape[1]))
        ptdf = topology.limits.bounded_mw(topology.dc.flows(spread) - self._loop_mw).T
        self.critical: Ints = np.flatnonzero(self._is_critical(market, ptdf))  # numbered as in `Limits`
        self.ptdf: Floats = ptdf[self.critical]
        self._margins_mw: dict[bytes, Floats] = {}

    def _is_critical(self, market: Market, ptdf: Floats) -> Bools:
        """By limit. One that no trade can change is not."""
        network, limits, zone = market.network, market.topology.limits, self._inputs.zones.bus_zone
        share = np.max([np.ptp(ptdf[:, self.island == one], axis=1) for one in range(network.island_count)], axis=0)
        rated = np.isfinite(limits.bounds_mw(np.arange(limits.count))).any(axis=0)
        cases, least = len(limits.outages) + 1, self._inputs.rules.critical_lines
        if self._inputs.listed is not None:
            chosen = np.tile(self._inputs.listed, cases)
        else:
            crosses = zone[network.from_bus] != zone[network.to_bus]
            interfaces = (network.interfaces.weights != 0) @ crosses[network.interfaces.branches]
            chosen = np.tile(np.append(crosses, interfaces), cases) | (share >= np.asarray(least) - _LEAST_PTDF)
        return np.asarray(chosen & rated & (share > _LEAST_PTDF))

    def margins_mw(self, market: Market, lower_mw: Floats, upper_mw: Floats, price: Floats) -> Floats:
        """Forward and reverse, by critical limit, for an hour's ratings and forecast. A plan asks again and again."""
        limits = market.topology.limits
        key = blake2b(
            np.concatenate(
                [lower_mw, upper_mw, price, limits.limit_mw, limits.reverse_limit_mw, limits.emergency_limit_mw]
            ).data
        ).digest()
        if key not in self._margins_mw:
            if len(self._margins_mw) == _HOURS_KEPT:
                del self._margins_mw[next(iter(self._margins_mw))]
            self._margins_mw[key] = self._remaining_mw(market, self._inputs.honest_bids(lower_mw, upper_mw, price))
        return self._margins_mw[key]

    def _remaining_mw(self, market: Market, honest: Bids) -> Floats:
        rules, limits = self._inputs.rules, market.topology.limits
        if rules.base_case == "none" or not len(self.critical):
            flow_0_mw = limits.bounded_mw(self._loop_mw)[self.critical]
        else:
            mw, flow_mw = self._base_case(market, honest)
            flow_0_mw = limits.bounded_mw(flow_mw)[self.critical] - self.ptdf @ (self._terminals @ mw)
        least_mw, most_mw = limits.bounds_mw(self.critical)
        rating_mw = np.array([most_mw, -least_mw])
        unlimited, rating_mw = np.isinf(rating_mw), np.nan_to_num(rating_mw, posinf=0.0)
        left_mw = (1 - rules.reliability_margin) * rating_mw - np.array([flow_0_mw, -flow_0_mw])
        return np.where(unlimited, np.inf, np.maximum(left_mw, rules.minimum_margin * rating_mw))

    def _base_case(self, market: Market, honest: Bids) -> tuple[Floats, Floats]:
        """The least-cost schedule on the DC network and its flows, with storage, DRRs and UPFCs idle."""
        steps = market.steps
        bids = honest.holding(steps.are(Kind.STORAGE, Kind.DRR, Kind.UPFC), steps.zeros)
        mw = self._single.clear(bids, np.empty(0)).schedule_mw
        if (flow := market.flow(mw)).overloaded:
            mw = dispatch(market, bids, "base case", flow).with_ties_shared(nearest=True)
            return mw, market.topology.dc.flows(steps.at_terminals(mw))
        return mw, flow.gate_mw

    def transfer_limits_mw(self, margins_mw: Floats, source: Ints, sink: Ints) -> Floats:
        """Limits from area to area that stay in the domain even when all are used at once.

        Each round shares what is left on a line equally among the transfers that load it and can still grow.
        """
        along = self.ptdf[:, source] - self.ptdf[:, sink]
        load, left_mw = np.maximum(np.vstack([along, -along]), 0), margins_mw.ravel()
        load, left_mw = load[np.isfinite(left_mw)], left_mw[np.isfinite(left_mw)]
        loads = load > _LEAST_PTDF
        limit_mw = np.where(loads.any(axis=0), 0.0, _UNLIMITED_MW)
        per_mw, growing = ratio(np.ones(load.shape), load * loads, np.inf), loads.any(axis=0)
        for _ in range(_SHARING_ROUNDS):
            share_mw = np.maximum(left_mw, ROUND_OFF_MW**2) / np.maximum(loads[:, growing].sum(axis=1), 1)
            rise_mw = np.zeros(len(source))
            rise_mw[growing] = (share_mw[:, None] * per_mw[:, growing]).min(axis=0, initial=np.inf)
            limit_mw, left_mw, growing = limit_mw + rise_mw, left_mw - load @ rise_mw, rise_mw > _LEAST_RISE_MW
            if not growing.any():
                break
        return np.minimum(limit_mw, _UNLIMITED_MW)
