"""The first stage in real time: the call and the early orders together, as one program over all scenarios.

    minimise    capacity_price @ call + risk_s[ bids @ moves_s + drr_price @ delivered_s + balancing_cost @ |late_s| ]
    subject to  0 <= call <= offered,    delivered_s = fractions_s * call
                output_s = order + late_s,    each late move within its unit's balancing range
                each scenario balances, stays within each bid, and has every flow within its limit

Moves count from the relief that needs no DRR. Few units and limits matter, so the program begins with those that the
call without real time uses. It takes in every move that its prices show to pay and every limit that its flows break.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from tieline.common.arrays import ROUND_OFF_MW, TOLERANCE_MW, Bools, Floats, Ints
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.least_cost.late_moves import DIRECTION, Moves
from tieline.market.mechanisms.drr.call import Recourse, Risk
from tieline.market.mechanisms.drr.scenarios import Scenarios
from tieline.market.program.formulation import IDLE_PRICE
from tieline.market.program.solvers import Highs
from tieline.market.steps import Kind

_PRICE_DUST = 1e-6
# Under pure CVaR the mean still counts this much, so that the orders suit the other scenarios where that is free.
_LEAST_WEIGHT_OF_MEAN = 1e-4
# CVaR's rows count in this much money and leave out tie-breaks, or their range of numbers would stall the solver.
_COST_UNIT = 1000.0
_LIMITS_PER_ROUND, _ASSETS_PER_ROUND = 8, 6


class Hedge(NamedTuple):
    call_mw: Floats
    ordered_mw: Floats  # by step


class _Rows(NamedTuple):
    """Of one scenario, over the steps' moves."""

    weights: Floats
    lower: Floats
    upper: Floats


class _Answer(NamedTuple):
    call_mw: Floats
    order_mw: Floats  # by asset, as a move; NaN where the program leaves it open
    moved_mw: Floats  # scenarios by steps
    value: Floats  # the same: of one more MW injected, with the scenario's weight
    weight: Floats  # by scenario, with its share of the CVaR


class Hedging:
    def __init__(self, hour: Hour, bids: Bids, recourse: Recourse, scenarios: Scenarios, risk: Risk) -> None:
        market, steps, balancing = hour.market, hour.market.steps, hour.market.resources.balancing
        assert balancing is not None
        self._hour, self._steps, self._balancing = hour, steps, balancing
        self._recourse, self._scenarios, self._risk = recourse, scenarios, risk
        self._base_mw = base_mw = recourse.idle.schedule_mw
        self._flow_mw = market.topology.dc.flows(steps.at_terminals(base_mw)) + hour.flow.offset_mw
        bids = recourse.within_settings(bids)
        room_mw, price = Moves.of(bids, recourse.idle.start_mw, np.clip(base_mw, bids.lower_mw, bids.upper_mw))
        self._room_mw, self._price = room_mw, price + IDLE_PRICE
        self._offered_mw = hour.bids.upper_mw[steps.drrs] * hour.bids.flexible[steps.drrs]
        self._spills = self._allow_spill()

    def solve(self, first_call_mw: Floats) -> Hedge:
        steps, reliefs = self._steps, [self._recourse.idle, self._recourse.relief(first_call_mw)]
        watched = np.union1d(*(relief.solution.binding for relief in reliefs))
        moved_mw = reliefs[1].schedule_mw - self._base_mw
        taken = (np.sign(moved_mw) * (np.abs(moved_mw) > TOLERANCE_MW) == DIRECTION[:, None]) | self._must_follow()
        taken |= self._nearest(np.isin(steps.asset, steps.asset[np.abs(moved_mw) > TOLERANCE_MW]))
        while True:
            taken &= self._room_mw > ROUND_OFF_MW
            answer = self._solve_with(taken, watched)
            paying, broken = self._paying(answer, taken), self._broken(answer, watched)
            if not paying.any() and not len(broken):
                return Hedge(answer.call_mw, self._orders(answer))
            taken, watched = taken | paying, np.append(watched, broken)

    def _allow_spill(self) -> Ints:
        """The spill steps of units that may be unable to turn down in time, which may take all of their output."""
        steps, balancing = self._steps, self._balancing
        spills = np.flatnonzero(steps.are(Kind.SPILL))
        unit = steps.assets.parent[steps.asset[spills]]
        dearest = np.full(steps.by_asset.count, -np.inf)
        np.maximum.at(dearest, steps.asset, np.where(self._room_mw[2:] > 0, self._price[2:], -np.inf).max(axis=0))
        # One that would spill sooner than turn down has no such choice in real time.
        turns_down = np.isfinite(dearest[unit]) & ((dearest + balancing.cost)[unit] < self._price[3, spills])
        spills = spills[np.isfinite(balancing.down_mw[unit]) & turns_down]
        self._room_mw[3, spills] = np.inf
        return np.asarray(spills)

    def _must_follow(self) -> Bools:
        """A load that is shed so far that a DRR's reduction would overlap it."""
        recourse, follows = self._recourse, np.zeros(len(self._steps), dtype=np.bool_)
        follows[recourse.loads] = -self._base_mw[recourse.loads] < recourse.reduces @ self._offered_mw
        return np.tile(follows, (len(DIRECTION), 1))

    def _nearest(self, among: Bools) -> Bools:
        """The cheapest move each way of the assets of these steps."""
        price = np.where(self._room_mw > ROUND_OFF_MW, self._price, np.inf)
        return np.asarray(among & (price <= np.repeat(self._cheapest(price), 2, axis=0)[:, self._steps.asset]))

    def _cheapest(self, price: Floats) -> Floats:
        """Up and down, by asset."""
        cheapest = np.full((2, self._steps.by_asset.count), np.inf)
        for way, pair in zip(cheapest, price.reshape(2, 2, -1), strict=True):
            np.minimum.at(way, self._steps.asset, pair.min(axis=0))
        return cheapest

    def _limit_rows(self, watched: Ints) -> _Rows:
        """The watched ratings, and then the user's own limits."""
        market = self._hour.market
        weights = market.topology.limits.weights(watched)
        lower_mw, upper_mw = market.topology.limits.bounds_mw(watched)
        if (own := market.user_limits) is not None:
            weights = np.vstack([weights, own.weights])
            lower_mw, upper_mw = np.append(lower_mw, own.lower_mw), np.append(upper_mw, own.upper_mw)
        taken_mw = weights @ self._flow_mw
        return _Rows(
            market.topology.dc.weigh(weights) @ self._steps.terminals, lower_mw - taken_mw, upper_mw - taken_mw
        )

    def _other_rows(self, moving: Ints) -> _Rows:
        """Islands balance, demand that a DRR reduced is not shed as well, and no unit spills more than it makes."""
        steps, recourse, network = self._steps, self._recourse, self._hour.market.network
        islands = np.zeros((network.island_count, steps.terminals.shape[0]))
        islands[network.island, np.arange(network.bus_count)] = 1
        shedding = np.isin(recourse.loads, moving)
        sparing = np.zeros((shedding.sum(), len(steps)))
        sparing[:, steps.drrs] = recourse.reduces[shedding]
        sparing[np.arange(len(sparing)), recourse.loads[shedding]] = 1
        spills = np.intersect1d(self._spills, moving)
        net = -1.0 * (steps.by_bearer.group == steps.by_bearer.group[spills, None])
        balanced = np.zeros(network.island_count)
        return _Rows(
            np.vstack([islands @ steps.terminals, sparing, net]),
            np.append(balanced, np.full(len(sparing) + len(net), -np.inf)),
            np.concatenate([balanced, -self._base_mw[recourse.loads[shedding]], -net @ self._base_mw]),
        )

    def _solve_with(self, taken: Bools, watched: Ints) -> _Answer:
        """A scenario's columns are moves, overloads, late moves and its excess over the value at risk. The shared
        ones are the call, the orders and that value. Its rows are limits, units, the others and its cost."""
        steps, balancing, scenarios = self._steps, self._balancing, self._scenarios
        fractions, odds = scenarios.fractions, scenarios.weight
        resources, cvar = self._hour.market.resources, self._risk.weight
        way, step = taken.nonzero()
        units = np.unique(steps.asset[step])
        units = units[balancing.hindered[units]]
        still = np.zeros(len(units))
        parts = self._limit_rows(watched), _Rows(1.0 * (steps.asset == units[:, None]), still, still)
        rows = _Rows(*map(np.concatenate, zip(*parts, self._other_rows(step), strict=True)))
        limits, height = len(parts[0].lower), len(rows.lower)
        slack = block_diag(*(np.kron([-1.0, 1.0], np.eye(size)) for size in (limits, len(units))))
        penalty = np.full(2 * limits, self._hour.market.settings.overload_penalty)
        cost = np.concatenate([self._price[way, step], penalty, np.tile(balancing.cost[units], 2)])
        room_mw = np.concatenate(
            [self._room_mw[way, step], penalty * np.inf, balancing.up_mw[units], balancing.down_mw[units], [np.inf]]
        )

        own, shared = np.zeros((height + 1, len(room_mw))), np.zeros((height + 1, len(steps.drrs) + len(units) + 1))
        own[:height, : len(step)] = rows.weights[:, step] * DIRECTION[way]
        own[: len(slack), len(step) : -1] = slack
        shared[:height, : len(steps.drrs)] = rows.weights[:, steps.drrs]
        shared[limits : limits + len(units), len(steps.drrs) : -1] = -np.eye(len(units))
        if cvar:
            own[-1] = np.append(cost * (np.abs(cost) > 100 * IDLE_PRICE) / _COST_UNIT, -1)
            shared[-1, : len(steps.drrs)], shared[-1, -1] = self._recourse.price / _COST_UNIT, -1
        scale = np.pad(fractions, ((0, 0), (0, len(units) + 1)), constant_values=1)
        solver = Highs()
        solver.add_rows(_stacked(own, shared * scale[:, None]))

        count, mean = len(odds), odds * max(1 - cvar, _LEAST_WEIGHT_OF_MEAN)
        free = np.full(len(units) + 1, np.inf)
        call_cost = resources.drr_capacity_price + self._recourse.price * (mean @ fractions)
        own_cost = np.column_stack([np.outer(mean, cost), _COST_UNIT * odds * cvar / (1 - self._risk.level)])
        x, dual = solver.solve(
            (
                np.append(np.zeros(own_cost.size + len(call_cost)), -free),
                np.concatenate([np.tile(room_mw, count), self._offered_mw, free]),
            ),
            (np.tile(np.append(rows.lower, -np.inf), count), np.tile(np.append(rows.upper, 0), count)),
            np.concatenate([own_cost.ravel(), call_cost, still, [_COST_UNIT * cvar]]),
            None,
        )
        dual, (call_mw, orders_mw) = dual.reshape(count, -1), np.split(x[own_cost.size : -1], [len(call_cost)])
        call_mw = np.where(call_mw > TOLERANCE_MW, np.minimum(call_mw, self._offered_mw), 0.0)
        moved_mw, order_mw = np.zeros((count, len(steps))), np.full(steps.by_asset.count, np.nan)
        np.add.at(moved_mw.T, step, (x[: own_cost.size].reshape(count, -1)[:, : len(step)] * DIRECTION[way]).T)
        moved_mw[:, steps.drrs], order_mw[units] = fractions * call_mw, orders_mw
        return _Answer(call_mw, order_mw, moved_mw, dual[:, :-1] @ rows.weights, mean - dual[:, -1] / _COST_UNIT)

    def _paying(self, answer: _Answer, taken: Bools) -> Bools:
        """The moves left out that could lower the cost, of the assets with most to gain."""
        steps, balancing, weight = self._steps, self._balancing, np.maximum(answer.weight, 1e-12)[:, None]
        price = np.where((self._room_mw > ROUND_OFF_MW) & ~taken, self._price, np.inf)
        value = answer.value[:, np.searchsorted(steps.asset, np.arange(steps.by_asset.count))]
        # A unit left out has no row that ties it to an order. It stays out if that row could have prices under
        # which no move pays: each within the cost of a late move, and summing to zero.
        tied = balancing.hindered & np.isnan(answer.order_mw)
        up_cost, down_cost = (
            np.where(tied, np.where(range_mw > 0, balancing.cost, np.inf), 0.0)
            for range_mw in (balancing.up_mw, balancing.down_mw)
        )
        up_price, down_price = self._cheapest(price)
        least = np.maximum(value - weight * up_price, -weight * down_cost)
        most = np.minimum(value + weight * down_price, weight * up_cost)
        gain = np.maximum(least - most, 0).sum(axis=0) + np.maximum(np.maximum(least.sum(axis=0), -most.sum(axis=0)), 0)
        best = np.argsort(-gain, kind="stable")[: max(_ASSETS_PER_ROUND, int(taken.any(axis=0).sum()) // 2)]
        among = np.isin(steps.asset, best[gain[best] > _PRICE_DUST])
        cheapest = np.repeat([up_price, down_price], 2, axis=0)[:, steps.asset]
        return np.asarray(among & np.isfinite(price) & (price <= cheapest))

    def _broken(self, answer: _Answer, watched: Ints) -> Ints:
        topology = self._hour.market.topology
        flow_mw = topology.dc.flows((self._steps.terminals @ (self._base_mw + answer.moved_mw).T).T)
        excess_mw = topology.limits.excess_mw(flow_mw + self._hour.flow.offset_mw).max(axis=0)
        excess_mw[watched] = 0
        broken = np.flatnonzero(excess_mw > TOLERANCE_MW)
        return broken[np.argsort(-excess_mw[broken], kind="stable")[: max(_LIMITS_PER_ROUND, len(watched) // 2)]]

    def _orders(self, answer: _Answer) -> Floats:
        """Where late moves are free, any order within reach of every scenario will do, so it is their mean."""
        steps, balancing = self._steps, self._balancing
        moved_mw = steps.by_asset.total(answer.moved_mw)
        low_mw, high_mw = moved_mw.min(axis=0), moved_mw.max(axis=0)
        mean_mw = np.clip(self._scenarios.weight @ moved_mw, high_mw - balancing.up_mw, low_mw + balancing.down_mw)
        order_mw = np.where((balancing.cost > 0) & ~np.isnan(answer.order_mw), answer.order_mw, mean_mw)
        asset_mw = steps.by_asset.total(self._base_mw) + np.clip(order_mw, low_mw, high_mw)
        return steps.split_within(asset_mw, self._hour.bids.upper_mw)


def _stacked(own: Floats, shared: Floats) -> sparse.csr_array:
    """Each scenario's rows, over its own columns and then the shared ones. `shared` has a leading axis of them."""
    count, height, width = len(shared), *own.shape
    both = np.concatenate([np.broadcast_to(own, (count, height, width)), shared], axis=2).reshape(count * height, -1)
    row, column = (np.abs(both) > 1e-11).nonzero()
    placed = column + np.where(column < width, row // height, count - 1) * width
    starts = np.searchsorted(row, np.arange(len(both) + 1))
    return sparse.csr_array((both[row, column], placed, starts), shape=(len(both), count * width + shared.shape[2]))
