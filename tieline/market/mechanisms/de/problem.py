"""One hour's curtailment problem, apart from the grid. A point `x` is the pool's moves, then the contracts' cuts."""

import numpy as np
from scipy import sparse

from tieline.common.arrays import ROUND_OFF_MW, TOLERANCE_MW, Floats, ratio, sum_by
from tieline.market.hour import Hour
from tieline.market.mechanisms.de.curves import Curves
from tieline.market.mechanisms.de.cuts import Cuts, Floors
from tieline.market.steps import Kind


class Curtailment:
    """Supply at one bus shares a variable. Demand, links, sellers and quadratic costs have one for each asset.

    Args:
        paper: A cut lowers its sellers and buyers. Otherwise it only lets its sellers move down.
        shedding: Firm demand may be shed and forced output spilled.
    """

    def __init__(self, hour: Hour, *, paper: bool, shedding: bool) -> None:
        self.hour, self.paper = hour, paper
        steps, contracts, bids, mw = (
            hour.market.steps,
            hour.market.resources.contracts,
            hour.offered(),
            hour.schedule_mw,
        )
        assets, total, demand = steps.assets, steps.by_asset.total, steps.are(Kind.LOAD, Kind.DEMAND_BID)
        down_mw = np.maximum(mw - bids.lower_mw, 0) * (bids.flexible & ~demand)
        up_mw = np.maximum(bids.upper_mw - mw, 0) * bids.flexible
        weight = np.zeros(len(assets.ids))
        weight[steps.asset[demand]] = np.nan_to_num(bids.curtail_weight[demand])

        output_mw, selling = total(mw), assets.kind == Kind.GENERATOR
        traded_mw = sum_by(contracts.leg_asset, hour.contract_mw, len(weight))
        held_mw = np.minimum(traded_mw, np.maximum(output_mw, 0))
        below_mw = np.clip(mw - steps.split(held_mw), 0, down_mw)  # what a seller gives up before any cut
        below_mw = np.where(traded_mw[steps.asset] > 0, below_mw, down_mw)
        self._held_mw = np.zeros(len(mw))  # the part of the schedule that is outside the pool's objective
        free_share = np.ones(len(weight))
        if paper:
            free_share = np.minimum(ratio(np.where(selling, total(down_mw - below_mw), total(up_mw)), traded_mw), 1)
            self._held_mw, down_mw = steps.split(held_mw), below_mw
            up_mw = np.maximum(up_mw - (traded_mw * ~selling)[steps.asset], 0)
        else:
            down_mw = np.where(traded_mw[steps.asset] > 0, np.minimum(down_mw, np.maximum(mw, 0)), down_mw)
        self.cuts = cuts = Cuts(contracts, hour.contract_mw, weight, free_share)
        if not shedding:
            up_mw, down_mw = up_mw * ~steps.are(Kind.LOAD), down_mw * ~steps.are(Kind.SPILL)

        quadratic = np.zeros(len(mw)) if bids.quadratic is None else bids.quadratic
        bound = selling & (traded_mw > TOLERANCE_MW) & (not paper)
        apart = demand | steps.are(Kind.LINK) | (quadratic > 0) | bound[steps.asset]
        self._moving = moving = np.flatnonzero(down_mw + up_mw > ROUND_OFF_MW)
        key = np.where(apart, steps.bus_count + steps.asset, steps.bus)[moving]
        _, first, self._variable = np.unique(key, return_index=True, return_inverse=True)
        self.curves = Curves(self._variable, (bids.price + 2 * quadratic * mw)[moving], down_mw[moving], up_mw[moving])
        step, self.moves = moving[first], len(first)
        asset = steps.asset[step]
        self.quadratic, self.weight, self.is_demand = quadratic[step], weight[asset], demand[step]
        self.bus, self.is_link = steps.bus[step], assets.sink_bus[asset] >= 0
        self.lower = np.concatenate([self.curves.lower_mw, np.zeros(cuts.count)])
        self.upper = np.concatenate([self.curves.upper_mw, cuts.upper_mw])

        sellers = np.flatnonzero(bound[asset])
        freed = (asset[sellers, None] == contracts.leg_asset) @ cuts.per_leg
        self.upper[self.moves :] *= paper | freed.any(axis=0)
        self.floors = Floors(sellers, total(below_mw)[asset[sellers]], freed, self.upper[self.moves :])
        self.lower[sellers] = np.maximum(self.lower[sellers], -self.floors.headroom_mw - freed @ cuts.upper_mw)

        links, (leg, cut) = np.flatnonzero(self.is_link), np.nonzero(cuts.per_leg * paper)
        rows = np.concatenate([self.bus, assets.sink_bus[asset[links]], assets.bus[contracts.leg_asset[leg]]])
        columns = np.concatenate([np.arange(self.moves), links, self.moves + cut])
        drawn = assets.sink_share[asset[links]]
        per_mw = [np.ones(self.moves), -drawn, -contracts.leg_sign[leg] * cuts.per_leg[leg, cut]]
        shape = steps.terminals.shape[0], len(self.lower)
        self.terminals = sparse.csr_array((np.concatenate(per_mw), (rows, columns)), shape=shape)
        self._scheduled_mw = steps.terminals @ mw
        self._curvature = self.quadratic + self.weight

    def terminal_mw(self, x: Floats) -> Floats:
        return np.asarray(self._scheduled_mw + (self.terminals @ x.T).T)

    def cost(self, x: Floats) -> Floats:
        """What the objective gains over the schedule's. Like `terminal_mw`, it takes a point or a population."""
        move_mw = x[..., : self.moves]
        cost = self.curves.cost(move_mw) + move_mw**2 @ self._curvature
        return np.asarray(cost + self.cuts.penalty(x[..., self.moves :])) if self.cuts.count else cost

    def penalty(self, x: Floats) -> float:
        return float(x[: self.moves] ** 2 @ self.weight + self.cuts.penalty(x[self.moves :]))

    def scheduled_cost(self) -> float:
        """The objective before any move, with firm demand counted from being served in full."""
        bids, mw = self.hour.bids, self.hour.schedule_mw
        squared = 0.0 if bids.quadratic is None else bids.quadratic @ (mw**2 - self._held_mw**2)
        firm_mw = bids.lower_mw * self.hour.market.steps.are(Kind.LOAD)
        return float(bids.price @ (mw - self._held_mw - firm_mw) + squared)

    def schedule_mw(self, x: Floats) -> Floats:
        steps, contracts = self.hour.market.steps, self.hour.market.resources.contracts
        mw = self.hour.schedule_mw.copy()
        mw[self._moving] += self.curves.by_step(x[: self.moves])
        asset_mw = steps.by_asset.total(mw)
        if self.paper:
            lost_mw = contracts.leg_sign * (self.cuts.per_leg @ x[self.moves :])
            asset_mw = asset_mw - sum_by(contracts.leg_asset, lost_mw, len(asset_mw))
        return steps.split_within(asset_mw, self.hour.bids.upper_mw)

    def contract_mw(self, x: Floats) -> Floats:
        return np.asarray(np.maximum(self.hour.contract_mw - self.cuts.per_leg @ x[self.moves :], 0))

    def point(self, step_move_mw: Floats) -> Floats:
        """Moves by step as a point, without cuts."""
        return sum_by(self._variable, step_move_mw[self._moving], len(self.lower))
