"""The pool: one price for each island, or for each zone, with no regard to the lines inside it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, Ints, altered, ratio, sum_by
from tieline.market.bids import Bids
from tieline.market.hour import PoolResult, Trade
from tieline.market.market import Market
from tieline.market.pool.zones import AreaGrid, Zones, limits_of
from tieline.market.program.formulation import IDLE_PRICE, Layout, Terms
from tieline.market.program.lazy import LazyProgram
from tieline.market.program.prices import Prices, marginal_prices
from tieline.market.program.solvers import InfeasibleError
from tieline.market.program.ties import share_ties
from tieline.market.steps import Kind, Steps

_LEAST_GAP = 100 * IDLE_PRICE


class HourForecast(NamedTuple):
    """What the operator knows of an hour before anyone bids."""

    profiles: Floats  # by column
    lower_mw: Floats  # by step: these three are the honest bids
    upper_mw: Floats
    price: Floats


class Pool:
    """An area is an island, or the part of a zone on one island. DRRs and UPFCs take no part."""

    def __init__(self, market: Market, zones: Zones | None = None) -> None:
        self.market, self.zones = market, zones
        network, steps = market.network, market.steps
        zone = np.zeros(network.bus_count, dtype=np.intp) if zones is None else zones.bus_zone
        _, first, self.bus_area = np.unique(network.island + 1j * zone, return_index=True, return_inverse=True)
        places = np.column_stack([network.island, zone])[first]
        self._island = places[:, 0]
        number = {(island, zone): area for area, (island, zone) in enumerate(places.tolist())}
        ends = [
            (number[island, one.source], number[island, one.sink], row)
            for row, one in enumerate(zones.transfers if zones else ())
            for island in range(network.island_count)
            if (island, one.source) in number and (island, one.sink) in number
        ]
        self._source, self._sink, rows = np.array(ends, dtype=np.intp).reshape(-1, 3).T
        self._transfers = [zones.transfers[row] for row in rows] if zones else []
        self.limit_mw: Floats = np.array([one.limit_mw for one in self._transfers])
        self.hourly = any(one.profile >= 0 for one in self._transfers)  # its limits need `in_hour`
        step_area = self.bus_area[steps.bus]
        # A link inside one area takes part only if it has losses or a minimum flow.
        assets = steps.assets
        felt = (assets.sink_share != 1) | np.isin(np.arange(len(assets.ids)), assets.parent)
        links = (
            steps.are(Kind.LINK) & (felt | (self.bus_area[assets.bus] != self.bus_area[assets.sink_bus]))[steps.asset]
        )
        self._coupled = bool(self._transfers or links.any())
        self._trading = ~steps.are(Kind.DRR, Kind.UPFC, Kind.LINK) | links
        members = (np.flatnonzero(self._trading & (step_area == area)) for area in range(len(places)))
        # A slice spares the copies where one area holds every step.
        self._members = [
            (slice(None) if len(which) == len(steps) else which, steps.are(Kind.SPILL)[which]) for which in members
        ]
        self._no_loss = np.zeros(network.bus_count)
        self._base: Pool | None = None
        self._sorted: tuple[Floats, list[Ints]] | None = None

    def rated(self, scale: Floats) -> "Pool":
        """With one hour's ratings. It shares all solver state."""
        return altered(self, market=self.market.rated(scale), _base=self)

    def in_hour(self, forecast: HourForecast) -> "Pool":
        """With one hour's limits on trade. It shares all solver state."""
        return altered(self, limit_mw=self._limits_mw(forecast), _base=self.base)

    def _limits_mw(self, forecast: HourForecast) -> Floats:
        return np.array([one.limit_mw * forecast.profiles[one.profile] for one in self._transfers])

    def limit_names(self, which: Ints) -> list[tuple[str, str, str]]:
        """Of limits on trade: the name, the kind and any outage."""
        ids, transfers = self.zones.ids if self.zones else (), (self._transfers[one] for one in which)
        return [(f"{ids[one.source]} to {ids[one.sink]}", "transfer", "") for one in transfers]

    @property
    def base(self) -> "Pool":
        """The pool before hourly ratings and limits, which all hours with the same lines in service share."""
        return self._base or self

    def afresh(self) -> "Pool":
        """The same pool, on a market that shares no solver state with this one."""
        market = self.market
        return altered(self._on(Market(market.resources, market.topology, market.settings)), limit_mw=self.limit_mw)

    def _on(self, market: Market) -> "Pool":
        return Pool(market, self.zones)

    def clear(self, bids: Bids, contract_mw: Floats, loss_mw: Floats | None = None) -> PoolResult:
        """Clear around the contracts' sellers, and buy `loss_mw` in each island too."""
        steps, contracts = self.market.steps, self.market.resources.contracts
        if len(contract_mw) and contract_mw.any():
            sold_mw = sum_by(contracts.leg_asset, contract_mw * (contracts.leg_sign > 0), steps.by_asset.count)
            held_mw = np.clip(steps.split(sold_mw), bids.lower_mw, bids.upper_mw)
            try:
                return self._clear(bids, np.where(sold_mw[steps.asset] > 0, held_mw, bids.lower_mw), loss_mw)
            except InfeasibleError:
                pass  # across a split grid or a full border, the contracts can only be financial
        return self._clear(bids, bids.lower_mw, loss_mw)

    def _clear(self, bids: Bids, lower_mw: Floats, loss_mw: Floats | None) -> PoolResult:
        market, trade = self.market, None
        area_loss_mw = np.zeros(len(self._island)) if loss_mw is None else self._share_losses(bids, loss_mw)
        if self._coupled or bids.quadratic is not None:
            mw, price, trade = self._solve(bids, lower_mw, area_loss_mw)
        else:
            mw, price, orders = np.zeros(len(lower_mw)), np.empty(len(self._island)), self.base._orders(bids.price)
            for area, (which, spill) in enumerate(self._members):
                offers = lower_mw[which], bids.upper_mw[which], bids.price[which]
                mw[which], price[area] = merit_order(*offers, spill, area_loss_mw[area], orders[area])
        mw, price = market.steps.refill(mw), price[self.bus_area]
        if self.zones is None:
            return PoolResult(mw, Prices(price, price, price * self._no_loss), lower_mw is bids.lower_mw)
        return PoolResult(mw, Prices.split(market.network, price, bus_demand_mw(market.steps, bids)), False, trade)

    def _orders(self, price: Floats) -> list[Ints]:
        """Each area's steps, the cheapest first. Honest prices seldom change, so the last sorting is kept."""
        if self._sorted is None or (price != self._sorted[0]).any():
            self._sorted = price.copy(), [price[which].argsort(kind="stable") for which, _ in self._members]
        return self._sorted[1]

    def _share_losses(self, bids: Bids, loss_mw: Floats) -> Floats:
        demand_mw = sum_by(self.bus_area, bus_demand_mw(self.market.steps, bids) + 1e-12, len(self._island))
        return np.asarray(ratio(loss_mw, sum_by(self._island, demand_mw, len(loss_mw)))[self._island] * demand_mw)

    @cached_property
    def _by_area(self) -> sparse.csr_array:
        """Areas by steps."""
        steps, buses = self.market.steps, np.arange(self.market.steps.bus_count)
        shape = len(self._island), steps.terminals.shape[0]
        gather = sparse.csr_array((np.ones(len(buses)), (self.bus_area, buses)), shape=shape)
        return sparse.csr_array(gather @ steps.terminals)

    @cached_property
    def trades(self) -> sparse.csr_array:
        """Areas by columns: the steps, and then the transfers."""
        areas = np.arange(len(self._island))[:, None]
        moved = 1.0 * (areas == self._sink) - (areas == self._source)
        return sparse.hstack([self._by_area, sparse.csr_array(moved)], format="csr")

    @cached_property
    def _program(self) -> LazyProgram:
        spill, areas = np.pad(self.market.steps.are(Kind.SPILL), (0, len(self._transfers))), len(self._island)
        apart = AreaGrid(np.arange(areas), np.empty((0, areas)))
        return LazyProgram(Layout(self.trades, spill), apart, limits_of(np.empty(0), np.empty(0)), 0.0)

    def _solve(self, bids: Bids, lower_mw: Floats, loss_mw: Floats) -> tuple[Floats, Floats, Trade]:
        steps, program, count = self.market.steps, self.base._program, len(self._transfers)

        def with_transfers(by_step: Floats, value: Floats | float) -> Floats:
            return np.concatenate([by_step, np.broadcast_to(value, count)])

        terms = Terms(
            lower=with_transfers(lower_mw * self._trading, 0.0),
            upper=with_transfers(bids.upper_mw * self._trading, self.limit_mw),
            cost=with_transfers(bids.price, 3 * IDLE_PRICE),  # so links fill before transfers
            quadratic=None if bids.quadratic is None else with_transfers(bids.quadratic, 0.0),
            loss_mw=loss_mw,
        )
        program.forget()
        solution = program.solve(terms)
        place = np.concatenate([np.where(steps.are(Kind.LINK), -1, self.bus_area[steps.bus]), np.full(count, -1)])
        mw, flow_mw = np.split(share_ties(program, terms, solution, place), [len(steps)])
        price = marginal_prices(program, terms, solution).price
        gap = np.nan_to_num(price[self._sink] - price[self._source]) * (flow_mw > self.limit_mw - TOLERANCE_MW)
        return mw, price, Trade(np.arange(count), flow_mw, self.limit_mw, np.where(gap > _LEAST_GAP, gap, 0.0))


def merit_order(
    lower_mw: Floats, upper_mw: Floats, price: Floats, spill: Bools, total_mw: float = 0.0, order: Ints | None = None
) -> tuple[Floats, float]:
    """The cheapest injections that sum to `total_mw`, with ties shared pro rata, and the last accepted price."""
    width_mw = upper_mw - lower_mw
    needed_mw = float(total_mw - lower_mw.sum())
    order = price.argsort(kind="stable") if order is None else order
    reach_mw = width_mw.take(order).cumsum()
    offered_mw = reach_mw[-1] if len(order) else 0.0
    if not -TOLERANCE_MW <= needed_mw <= offered_mw + TOLERANCE_MW:
        raise InfeasibleError("the pool cannot balance")
    if offered_mw <= TOLERANCE_MW:
        return lower_mw, np.nan

    last = min(int(reach_mw.searchsorted(max(needed_mw - TOLERANCE_MW / 2, TOLERANCE_MW / 2))), len(order) - 1)
    marginal = price[order[last]]
    cheaper, tied_mw = price < marginal, width_mw * (price == marginal)
    share = min(max((needed_mw - float(width_mw @ cheaper)) / float(tied_mw.sum()), 0.0), 1.0)
    mw = np.where(cheaper, upper_mw, lower_mw + share * tied_mw)
    if spill[order[last]] and (1 - share) * tied_mw.sum() <= TOLERANCE_MW:
        # Nothing is spilled and no offer is accepted, so the next offer is the price.
        marginal = min(price[(price > marginal) & (width_mw > TOLERANCE_MW)], default=np.nan)
    return mw, float(marginal)


def bus_demand_mw(steps: Steps, bids: Bids) -> Floats:
    """All that loads and demand bids ask for, by bus."""
    return sum_by(steps.bus, np.maximum(-bids.lower_mw, 0) * steps.are(Kind.LOAD, Kind.DEMAND_BID), steps.bus_count)
