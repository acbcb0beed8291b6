"""The pools whose limits come from the grid each hour. `domain.py` says how.

    minimise    price @ mw
    subject to  each step stays within its bid, and each island's net positions sum to zero
                -reverse margin <= ptdf @ net_position <= margin

A zone's price is the cost of one more MWh of its demand. A limit gives way at the overload penalty, as under `lmp`.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from tieline.common.arrays import TOLERANCE_MW, Floats, Ints
from tieline.grid.security import Limits
from tieline.market.bids import Bids
from tieline.market.hour import PoolResult, Trade
from tieline.market.market import Market
from tieline.market.pool.domain import Domain, DomainInputs
from tieline.market.pool.merit_order import HourForecast, Pool, bus_demand_mw
from tieline.market.pool.zones import AreaGrid, limits_of
from tieline.market.program.formulation import Layout, Terms
from tieline.market.program.lazy import LazyProgram
from tieline.market.program.prices import Prices, marginal_prices
from tieline.market.program.solvers import InfeasibleError
from tieline.market.program.ties import share_ties
from tieline.market.steps import Kind

_NO_HUBS = np.empty(0, dtype=np.intp)


class DerivedZonalPool(Pool):
    """A zonal pool with transfer limits that fit the domain. The links' flows are taken to be the base case's."""

    def __init__(self, market: Market, inputs: DomainInputs) -> None:
        super().__init__(market, inputs.zones)
        self.hourly = True
        self._domain = Domain(market, inputs, self.bus_area, _NO_HUBS, self._by_area)

    def _limits_mw(self, forecast: HourForecast) -> Floats:
        margins_mw = self._domain.margins_mw(self.market, forecast.lower_mw, forecast.upper_mw, forecast.price)
        return self._domain.transfer_limits_mw(margins_mw, self._source, self._sink)


class FlowBasedPool(Pool):
    """A link between two zones loads the lines from its own two buses, and not by their zones' shift keys."""

    def __init__(self, market: Market, inputs: DomainInputs) -> None:
        super().__init__(market, inputs.zones)
        self.hourly, self._inputs, self._single = True, inputs, Pool(market)
        steps, zone = market.steps, inputs.zones.bus_zone
        between = steps.are(Kind.LINK) & (zone[steps.bus] != zone[steps.assets.sink_bus[steps.asset]])
        hubs = np.union1d(steps.bus[between], steps.assets.sink_bus[steps.asset[between]])
        self.net_positions = sparse.csr_array(
            sparse.vstack([self._by_area.multiply(~between), steps.terminals[hubs].multiply(between)])
        )
        self.domain = Domain(market, inputs, self.bus_area, hubs, self.net_positions)
        self._place = np.where(steps.are(Kind.LINK), -1, self.bus_area[steps.bus])

    @property
    def limits(self) -> Limits:
        return limits_of(*self.limit_mw)

    def limit_names(self, which: Ints) -> list[tuple[str, str, str]]:
        return [self.market.topology.parts_of_name(limit) for limit in self.domain.critical[which].tolist()]

    def _on(self, market: Market) -> Pool:
        return FlowBasedPool(market, self._inputs)

    def _limits_mw(self, forecast: HourForecast) -> Floats:
        return self.domain.margins_mw(self.market, forecast.lower_mw, forecast.upper_mw, forecast.price)

    def _clear(self, bids: Bids, lower_mw: Floats, loss_mw: Floats | None) -> PoolResult:
        fixed_mw = np.zeros(len(self.domain.island))
        if loss_mw is not None:
            fixed_mw[: len(self._island)] = -self._share_losses(bids, loss_mw)
        single, limits = self._single._clear(bids, lower_mw, loss_mw), self.limits
        if not len(limits.broken(self.domain.ptdf @ (self.net_positions @ single.schedule_mw + fixed_mw))[0]):
            return single

        market, program = self.market, self.base._program
        program.limits = limits
        terms = Terms(lower_mw * self._trading, bids.upper_mw * self._trading, bids.price, bids.quadratic, fixed_mw)
        program.forget()
        solution = program.solve(terms)
        if solution.overload_mw > TOLERANCE_MW and lower_mw is not bids.lower_mw:
            raise InfeasibleError("the contracts do not fit the domain")
        mw = market.steps.refill(share_ties(program, terms, solution, self._place, limits, nearest=True))
        price, (which, per_mw, _) = marginal_prices(program, terms, solution)
        flow_mw = self.domain.ptdf[which] @ (self.net_positions @ mw + fixed_mw)
        trade = Trade(which, flow_mw, limits.rating_mw(which, per_mw), np.abs(per_mw))
        prices = Prices.split(market.network, price[self.bus_area], bus_demand_mw(market.steps, bids))
        return replace(single, schedule_mw=mw, prices=prices, unconstrained=False, trade=trade)

    @cached_property
    def _program(self) -> LazyProgram:
        layout = Layout(self.net_positions, self.market.steps.are(Kind.LOAD, Kind.SPILL))
        grid, unknown_mw = AreaGrid(self.domain.island, self.domain.ptdf), np.zeros(len(self.domain.critical))
        return LazyProgram(layout, grid, limits_of(unknown_mw, unknown_mw), self.market.settings.overload_penalty)
