"""Who causes a flow and who pays for it. The transactions are the contracts, then the pool of each island."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, Ints, ratio, sum_by
from tieline.market.hour import Hour
from tieline.market.steps import ISO, Kind


@dataclass(frozen=True, eq=False)
class Usage:
    """Of some limits, each in the direction of its `sign`. Tables are limits by transactions."""

    limits: Ints
    sign: Floats
    factors: Floats  # limits by terminals: the flow per MW injected
    flow_mw: Floats  # positive: the transaction is dominant; negative: it is a counterflow
    overload_mw: Floats

    @cached_property
    def dominance(self) -> Floats:
        """Each transaction's part in the flows that load an overloaded limit."""
        loading_mw = np.maximum(self.flow_mw, 0) * (self.flow_mw > TOLERANCE_MW) * (self.overload_mw > 0)[:, None]
        return ratio(loading_mw, loading_mw.sum(axis=1, keepdims=True))

    @cached_property
    def share_mw(self) -> Floats:
        return self.dominance * self.overload_mw[:, None]


class Transactions:
    """The pool is whatever the schedule holds beyond the contracts, so the flows add up to the real one."""

    def __init__(self, hour: Hour) -> None:
        self._hour, self._market = hour, hour.market
        network, assets = hour.market.network, hour.market.steps.assets
        self._contracts = contracts = hour.market.resources.contracts
        self._pools = len(contracts.ids)  # the number of the first
        self.count = self._pools + network.island_count
        self._leg_bus = assets.bus[contracts.leg_asset]
        # A seller that does not produce causes no flow, and must not be credited with a counterflow.
        output_mw = hour.market.steps.by_asset.total(hour.schedule_mw)
        room_mw = np.where(assets.kind == Kind.GENERATOR, np.maximum(output_mw, 0), np.inf)
        self._leg_mw = contracts.within(hour.contract_mw, room_mw) * contracts.leg_sign
        if network.island_count > 1:
            # A contract that does not balance on each island cannot flow, so its parties trade in their pools.
            place = contracts.leg_contract * network.island_count + network.island[self._leg_bus]
            apart = np.abs(sum_by(place, self._leg_mw, self._pools * network.island_count)[place]) > TOLERANCE_MW
            self._leg_mw = self._leg_mw * ~np.isin(contracts.leg_contract, contracts.leg_contract[apart])

    @property
    def flowing(self) -> Bools:
        """By contract: whether it moves any power this hour."""
        return self._contracts.by_contract.total(np.abs(self._leg_mw)) > TOLERANCE_MW

    @property
    def names(self) -> list[str]:
        network = self._market.network
        pools = (
            [f"pool at bus {network.bus_ids[k]}" for k in network.reference] if network.island_count > 1 else ["pool"]
        )
        return [*(f"contract {name}" for name in self._contracts.ids), *pools]

    def usage(self, limits: Ints, sign: Floats | None = None) -> Usage:
        """In the directions `sign`, or else in those of the scheduled flows."""
        network, topology = self._market.network, self._market.topology
        weights = topology.limits.weights(limits)
        total_mw = weights @ self._hour.flow.gate_loading_mw
        sign = np.where(total_mw < 0, -1.0, 1.0) if sign is None else sign
        factors, total_mw = topology.dc.weigh(weights * sign[:, None]), total_mw * sign
        flow_mw = np.zeros((len(limits), self.count))
        np.add.at(flow_mw.T, self._contracts.leg_contract, (factors[:, self._leg_bus] * self._leg_mw).T)
        for row, gate in enumerate((limits % network.gate_count).tolist()):
            (main, _), *others = network.flow_by_island(gate, self._hour.flow.mw).items()
            for island, part_mw in others:
                contracted_mw = factors[row, self._leg_bus] @ (self._leg_mw * (network.island[self._leg_bus] == island))
                flow_mw[row, self._pools + island] = sign[row] * part_mw - contracted_mw
            flow_mw[row, self._pools + main] = total_mw[row] - flow_mw[row].sum()
        excess_mw = total_mw - topology.limits.rating_mw(limits, sign)
        return Usage(limits, sign, factors, flow_mw, np.where(excess_mw > TOLERANCE_MW, excess_mw, 0.0))

    def split(self, charge: Floats) -> Floats:
        """By step: each transaction's charge, half on its sellers and half on its buyers, by their MW in it."""
        steps, contracts = self._market.steps, self._contracts
        assets = steps.assets
        pooled_mw = steps.by_asset.total(self._hour.schedule_mw * ~steps.are(Kind.SPILL, Kind.DRR))
        pooled_mw = (pooled_mw - sum_by(contracts.leg_asset, self._leg_mw, len(pooled_mw))) * (assets.owner != ISO)
        mw = np.concatenate([self._leg_mw, pooled_mw])
        transaction = np.concatenate([contracts.leg_contract, self._pools + self._market.network.island[assets.bus]])
        side, size_mw = 2 * transaction + (mw < 0), np.abs(mw) * (np.abs(mw) > TOLERANCE_MW)
        part = ratio(size_mw, sum_by(side, size_mw, 2 * self.count)[side])
        part = ratio(part, sum_by(transaction, part, self.count)[transaction])
        first_step = steps.asset.searchsorted(np.concatenate([contracts.leg_asset, np.arange(len(pooled_mw))]))
        return sum_by(first_step, part * charge[transaction], len(steps))


def market_of_steps(hour: Hour) -> Ints:
    """The first contract that names each step's asset, or -1 for the pool. Spill goes with what is spilled."""
    steps, contracts = hour.market.steps, hour.market.resources.contracts
    first = np.full(steps.by_asset.count, len(contracts.ids))
    np.minimum.at(first, contracts.leg_asset, contracts.leg_contract)
    first = np.where(steps.assets.parent >= 0, first[steps.assets.parent], first)
    return np.where(first < len(contracts.ids), first, -1)[steps.asset]


def market_rows(market: Ints, count: int) -> sparse.csr_array:
    """Contracts by the columns of relief: the net move in each contract's market. The pool's follows by balance."""
    members = np.flatnonzero(market >= 0)
    rows = sparse.csr_array((np.ones(len(members)), (market[members], members)), shape=(count, len(market)))
    return sparse.hstack([rows, -rows], format="csr")
