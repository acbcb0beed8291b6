"""The grid in a program over many hours: balances, and a row for each limit once a solution comes near it."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, Ints, sum_by
from tieline.market.pool.merit_order import Pool
from tieline.market.program.linear_program import LinearProgram

# A spare row costs little, and a missing one may cost a whole search.
_NEAR = 0.9
_ROWS_PER_HOUR = 10


class GridRows:
    """`mw` is the program's columns, hours by steps. `by_area` balances the pool's areas, within their transfers."""

    def __init__(self, lp: LinearProgram, mw: Ints, pools: Sequence[Pool], *, by_area: bool, on_network: bool) -> None:
        self._lp, self._mw, self._pools, self.on_network = lp, mw, pools, on_network
        self._steps = steps = pools[0].market.steps
        self._overload_price = pools[0].market.settings.overload_penalty
        self._penalised: list[tuple[Ints, Ints]] = []  # columns, and the hour of each
        self._price_rows: list[tuple[Ints, Ints]] = []  # hours, and for each the row that prices each bus
        self._watched = [np.empty(0, dtype=np.intp) for _ in pools]

        for pool, hours in self._spells() if by_area else ():
            trades, limit_mw = pool.trades
            transfers = lp.columns(len(hours), len(limit_mw), upper=limit_mw)
            balances = self._soft(hours, trades, np.hstack([mw[hours], transfers]), 0, 0, 10 * self._overload_price)
            self._price_rows.append((hours, balances[:, pool.bus_area]))
        if on_network:
            # A flow is written on the terminals, which are far fewer than the steps.
            reached = np.diff(steps.terminals.indptr) > 0
            self._terminals = np.flatnonzero(reached | (np.arange(len(reached)) < steps.bus_count))
            self._injected = lp.columns(len(pools), len(self._terminals), lower=-np.inf)
            placed = lp.rows((steps.terminals[self._terminals], mw), (-1, self._injected), lower=0, upper=0)
            self._price_rows.append((np.arange(len(pools)), placed[:, : steps.bus_count]))
            for pool, hours in self._spells():
                island = pool.market.network.island
                islands = sparse.csr_array((np.ones(len(island)), (island, np.arange(len(island)))))
                self._soft(hours, islands, self._injected[hours], 0, 0, 10 * self._overload_price)
                if own := pool.market.user_limits:
                    self._limit(hours, own.weights, own.lower_mw, own.upper_mw)

    def watch(self, first_hour: int = 0) -> bool:
        """If the last solution breaks a limit that has no row, give rows to the limits that it comes near."""
        if not self.on_network:
            return False
        excess = dict(self._excess_mw(first_hour))
        for hour, excess_mw in excess.items():
            excess_mw[self._watched[hour]] = -np.inf
        if not any((excess_mw > TOLERANCE_MW).any() for excess_mw in excess.values()):
            return False
        for hour, excess_mw in excess.items():
            limits, rated = self._pools[hour].market.topology.limits, np.flatnonzero(np.isfinite(excess_mw))
            beyond = excess_mw[rated] / limits.size_mw(rated)
            near = np.flatnonzero(beyond > _NEAR - 1)
            worst = rated[near[np.argsort(-beyond[near], kind="stable")]]
            each_gate_once = np.sort(np.unique(worst % len(limits.limit_mw), return_index=True)[1])
            fresh = worst[each_gate_once][: max(_ROWS_PER_HOUR, len(self._watched[hour]) // 2)]
            if len(fresh):
                self._limit(np.array([hour]), limits.weights(fresh), *limits.bounds_mw(fresh))
                self._watched[hour] = np.append(self._watched[hour], fresh)
        return True

    def congested(self, first_hour: int = 0) -> Bools:
        """The hours in which the last solution would overload the grid."""
        schedules = zip(self._pools[first_hour:], self._lp.x[self._mw[first_hour:]], strict=True)
        return np.array([pool.market.flow(mw).overloaded for pool, mw in schedules])

    def prices(self) -> Floats:
        """Hours by buses: the cost of one more MWh."""
        price = np.zeros((len(self._pools), self._steps.bus_count))
        for hours, rows in self._price_rows:
            price[hours] += self._lp.dual[rows]
        return price

    def penalty(self) -> Floats:
        """By hour: the cost of overloads and of imbalance."""
        columns, hours = (np.concatenate(part) for part in zip(*self._penalised, strict=True))
        return sum_by(hours, self._lp.cost[columns] * self._lp.x[columns], len(self._pools))

    def _spells(self) -> Iterator[tuple[Pool, Ints]]:
        """Each state of the grid, with its hours."""
        for pool in dict.fromkeys(one.base for one in self._pools):
            yield pool, np.flatnonzero([one.base is pool for one in self._pools])

    def _excess_mw(self, first_hour: int) -> Iterator[tuple[int, Floats]]:
        for hour in range(first_hour, len(self._pools)):
            topology = self._pools[hour].market.topology
            yield (
                hour,
                topology.limits.excess_mw(topology.dc.flows(self._steps.at_terminals(self._lp.x[self._mw[hour]]))),
            )

    def _limit(self, hours: Ints, weights: Floats, lower_mw: Floats, upper_mw: Floats) -> None:
        """Bound `weights @ flows` in these hours, which share one grid."""
        grid = self._pools[hours[0]].market.topology.dc
        factors = grid.weigh(weights)[:, self._terminals]
        loop_mw = weights @ grid.flows(np.zeros(self._steps.terminals.shape[0]))
        matrix = sparse.csr_array(factors * (np.abs(factors) > 1e-9))
        self._soft(hours, matrix, self._injected[hours], lower_mw - loop_mw, upper_mw - loop_mw, self._overload_price)

    def _soft(
        self,
        hours: Ints,
        matrix: sparse.csr_array,
        columns: Ints,
        lower: Floats | int,
        upper: Floats | int,
        price: float,
    ) -> Ints:
        """Rows that give way at this price, either way."""
        short, over = slack = self._lp.columns(2, len(hours), matrix.shape[0], cost=price)
        self._penalised.append((slack.ravel(), np.broadcast_to(hours[:, None], slack.shape).ravel()))
        return self._lp.rows((matrix, columns), (1, short), (-1, over), lower=lower, upper=upper)
