"""The grid in a program over many hours: balances, and a row for each limit once a solution comes near it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, Ints, sum_by
from tieline.grid.security import Limits
from tieline.market.pool.flow_based import FlowBasedPool
from tieline.market.pool.merit_order import Pool
from tieline.market.program.linear_program import LinearProgram

# A spare row costs little, and a missing one may cost a whole search.
_NEAR = 0.9
_ROWS_PER_HOUR = 10


class GridRows:
    """`mw` is the program's columns, hours by steps. `by_area` keeps to the pool's areas and its limits on trade."""

    def __init__(self, lp: LinearProgram, mw: Ints, pools: Sequence[Pool], *, by_area: bool, on_network: bool) -> None:
        self._lp, self._mw, self._pools, self.on_network = lp, mw, pools, on_network
        self._steps = steps = pools[0].market.steps
        self._overload_price = pools[0].market.settings.overload_penalty
        self._penalised: list[tuple[Ints, Ints]] = []  # columns, and the hour of each
        self._price_rows: list[tuple[Ints, Ints]] = []  # hours, and for each the row that prices each bus
        self._watched = [np.empty(0, dtype=np.intp) for _ in pools]
        self._watched_in_domain = list(self._watched)
        self._net_positions: dict[int, Ints] = {}  # columns by hour, under a flow-based pool

        for pool, hours in self._spells() if by_area else ():
            if isinstance(pool, FlowBasedPool):
                balances = self._balance_net_positions(pool, hours)
            else:
                transfers = lp.columns(len(hours), len(pool.limit_mw), upper=[pools[hour].limit_mw for hour in hours])
                columns = np.hstack([mw[hours], transfers])
                balances = self._soft(hours, pool.trades, columns, 0, 0, 10 * self._overload_price)
            self._price_rows.append((hours, balances[:, pool.bus_area]))
        if on_network:
            # A flow is written on the terminals, which are far fewer than the steps.
            reached = np.diff(steps.terminals.indptr) > 0
            self._terminals = np.flatnonzero(reached | (np.arange(len(reached)) < steps.bus_count))
            self._injected = lp.columns(len(pools), len(self._terminals), lower=-np.inf)
            placed = lp.rows((steps.terminals[self._terminals], mw), (-1, self._injected), lower=0, upper=0)
            self._price_rows.append((np.arange(len(pools)), placed[:, : steps.bus_count]))
            for pool, hours in self._spells():
                islands = _by_island(pool.market.network.island)
                self._soft(hours, islands, self._injected[hours], 0, 0, 10 * self._overload_price)
                if own := pool.market.user_limits:
                    self._limit(hours, own.weights, own.lower_mw, own.upper_mw)

    def _balance_net_positions(self, pool: FlowBasedPool, hours: Ints) -> Ints:
        island = pool.domain.island
        net = self._lp.columns(len(hours), len(island), lower=-np.inf)
        self._net_positions |= dict(zip(hours.tolist(), net, strict=True))
        self._soft(hours, _by_island(island), net, 0, 0, 10 * self._overload_price)
        return self._lp.rows((pool.net_positions, self._mw[hours]), (-1, net), lower=0, upper=0)

    def watch(self, first_hour: int = 0) -> bool:
        """If the last solution breaks a limit that has no row, give rows to the limits that it comes near."""
        on_network = {
            hour: (self._pools[hour].market.topology.limits, self._flow_mw(hour))
            for hour in range(first_hour, len(self._pools))
            if self.on_network
        }
        pools = {hour: pool for hour, pool in enumerate(self._pools) if isinstance(pool, FlowBasedPool)}
        in_domain = {
            hour: (pools[hour].limits, pools[hour].domain.ptdf @ self._lp.x[net])
            for hour, net in self._net_positions.items()
            if hour >= first_hour
        }
        lines, critical = _newly_watched(on_network, self._watched), _newly_watched(in_domain, self._watched_in_domain)
        for hour, fresh in lines.items():
            limits = on_network[hour][0]
            self._limit(np.array([hour]), limits.weights(fresh), *limits.bounds_mw(fresh))
        for hour, fresh in critical.items():
            ptdf, bounds_mw = sparse.csr_array(pools[hour].domain.ptdf[fresh]), pools[hour].limits.bounds_mw(fresh)
            self._soft(np.array([hour]), ptdf, self._net_positions[hour][None], *bounds_mw, self._overload_price)
        return bool(lines or critical)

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

    def _flow_mw(self, hour: int) -> Floats:
        return self._pools[hour].market.topology.dc.flows(self._steps.at_terminals(self._lp.x[self._mw[hour]]))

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


def _by_island(island: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(island)), (island, np.arange(len(island)))))


def _newly_watched(flows: Mapping[int, tuple[Limits, Floats]], watched: list[Ints]) -> dict[int, Ints]:
    """By hour, the limits that now need a row. They are added to `watched`."""
    excess = {hour: limits.excess_mw(flow_mw) for hour, (limits, flow_mw) in flows.items()}
    for hour, excess_mw in excess.items():
        excess_mw[watched[hour]] = -np.inf
    if not any((excess_mw > TOLERANCE_MW).any() for excess_mw in excess.values()):
        return {}
    found = {}
    for hour, excess_mw in excess.items():
        limits, rated = flows[hour][0], np.flatnonzero(np.isfinite(excess_mw))
        beyond = excess_mw[rated] / limits.size_mw(rated)
        near = np.flatnonzero(beyond > _NEAR - 1)
        worst = rated[near[np.argsort(-beyond[near], kind="stable")]]
        each_gate_once = np.sort(np.unique(worst % len(limits.limit_mw), return_index=True)[1])
        if len(fresh := worst[each_gate_once][: max(_ROWS_PER_HOUR, len(watched[hour]) // 2)]):
            found[hour], watched[hour] = fresh, np.append(watched[hour], fresh)
    return found
