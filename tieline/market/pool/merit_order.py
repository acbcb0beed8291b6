"""The pool: one price for each island, or for each zone, with no regard to the lines inside it."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import sparse

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, Ints, altered, ratio, sum_by
from tieline.grid.network import Network
from tieline.grid.security import Limits
from tieline.market.bids import Bids
from tieline.market.hour import PoolResult
from tieline.market.market import Market
from tieline.market.program.formulation import IDLE_PRICE, Layout, Terms
from tieline.market.program.lazy import LazyProgram
from tieline.market.program.prices import Prices, marginal_prices
from tieline.market.program.solvers import InfeasibleError
from tieline.market.program.ties import share_ties
from tieline.market.steps import Kind, Steps


@dataclass(frozen=True, eq=False)
class Zones:
    bus_zone: Ints
    transfers: tuple[tuple[int, int, float], ...]  # from zone, to zone, limit in MW


class Pool:
    """An area is an island, or the part of a zone on one island. DRRs and UPFCs take no part."""

    def __init__(self, market: Market, zones: Zones | None = None) -> None:
        self.market, self._zones = market, zones
        network, steps = market.network, market.steps
        zone = np.zeros(network.bus_count, dtype=np.intp) if zones is None else zones.bus_zone
        _, first, self.bus_area = np.unique(network.island + 1j * zone, return_index=True, return_inverse=True)
        places = np.column_stack([network.island, zone])[first]
        self._island = places[:, 0]
        number = {(island, zone): area for area, (island, zone) in enumerate(places.tolist())}
        self._transfers = [
            (number[island, source], number[island, sink], limit_mw)
            for source, sink, limit_mw in (zones.transfers if zones else ())
            for island in range(network.island_count)
            if (island, source) in number and (island, sink) in number
        ]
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

    @property
    def base(self) -> "Pool":
        """The pool before hourly ratings, which all hours with the same lines in service share."""
        return self._base or self

    def afresh(self) -> "Pool":
        """The same pool, on a market that shares no solver state with this one."""
        market = self.market
        return Pool(Market(market.resources, market.topology, market.settings), self._zones)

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
        market = self.market
        area_loss_mw = np.zeros(len(self._island)) if loss_mw is None else self._share_losses(bids, loss_mw)
        if self._coupled or bids.quadratic is not None:
            mw, price = self.base._solve(bids, lower_mw, area_loss_mw)
        else:
            mw, price, orders = np.zeros(len(lower_mw)), np.empty(len(self._island)), self.base._orders(bids.price)
            for area, (which, spill) in enumerate(self._members):
                offers = lower_mw[which], bids.upper_mw[which], bids.price[which]
                mw[which], price[area] = merit_order(*offers, spill, area_loss_mw[area], orders[area])
        mw, price = market.steps.refill(mw), price[self.bus_area]
        if self._zones is None:
            return PoolResult(mw, Prices(price, price, price * self._no_loss), lower_mw is bids.lower_mw)
        return PoolResult(mw, Prices.split(market.network, price, bus_demand_mw(market.steps, bids)), False)

    def _orders(self, price: Floats) -> list[Ints]:
        """Each area's steps, the cheapest first. Honest prices seldom change, so the last sorting is kept."""
        if self._sorted is None or (price != self._sorted[0]).any():
            self._sorted = price.copy(), [price[which].argsort(kind="stable") for which, _ in self._members]
        return self._sorted[1]

    def _share_losses(self, bids: Bids, loss_mw: Floats) -> Floats:
        demand_mw = sum_by(self.bus_area, bus_demand_mw(self.market.steps, bids) + 1e-12, len(self._island))
        return np.asarray(ratio(loss_mw, sum_by(self._island, demand_mw, len(loss_mw)))[self._island] * demand_mw)

    @cached_property
    def trades(self) -> tuple[sparse.csr_array, Floats]:
        """Areas by columns (the steps, then the transfers), and the limit of each transfer."""
        steps, areas = self.market.steps, len(self._island)
        buses = np.arange(steps.bus_count)
        gather = sparse.csr_array(
            (np.ones(len(buses)), (self.bus_area, buses)), shape=(areas, steps.terminals.shape[0])
        )
        moved = np.zeros((areas, len(self._transfers)))
        for column, (source, sink, _) in enumerate(self._transfers):
            moved[[source, sink], column] = -1.0, 1.0
        limit_mw = np.array([limit_mw for *_, limit_mw in self._transfers])
        return sparse.hstack([gather @ steps.terminals, sparse.csr_array(moved)], format="csr"), limit_mw

    @cached_property
    def _program(self) -> LazyProgram:
        terminals, limit_mw = self.trades
        spill = np.pad(self.market.steps.are(Kind.SPILL), (0, len(limit_mw)))
        none = np.empty(0)
        no_limits = Limits(none, none, none, np.empty(0, dtype=np.intp), np.empty((0, 0)))
        return LazyProgram(Layout(terminals, spill), _Areas(len(self._island)), no_limits, 0.0)

    def _solve(self, bids: Bids, lower_mw: Floats, loss_mw: Floats) -> tuple[Floats, Floats]:
        steps, limit_mw = self.market.steps, self.trades[1]
        more = (0, len(limit_mw))
        terms = Terms(
            lower=np.pad(lower_mw * self._trading, more),
            upper=np.concatenate([bids.upper_mw * self._trading, limit_mw]),
            cost=np.pad(bids.price, more, constant_values=3 * IDLE_PRICE),  # so links fill before transfers
            quadratic=None if bids.quadratic is None else np.pad(bids.quadratic, more),
            loss_mw=loss_mw,
        )
        self._program.forget()
        solution = self._program.solve(terms)
        place = np.pad(np.where(steps.are(Kind.LINK), -1, self.bus_area[steps.bus]), more, constant_values=-1)
        x = share_ties(self._program, terms, solution, place)
        return x[: len(steps)], marginal_prices(self._program, terms, solution).price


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


class _Areas:
    """A grid of one bus per area and no branches."""

    def __init__(self, count: int) -> None:
        empty = dict.fromkeys(
            (field.name for field in fields(Network) if field.name != "interfaces"), np.empty(0, dtype=np.intp)
        )
        buses = {"bus_ids": ("",) * count, "reference_rank": np.zeros(count), "in_service": np.empty(0, dtype=bool)}
        self.network = Network(**(empty | buses))  # type: ignore[arg-type]
        self.delivery = np.ones(count)

    def flows(self, terminal_mw: Floats) -> Floats:
        return terminal_mw[..., :0]

    def weigh(self, weights: Floats) -> Floats:
        return np.zeros((*weights.shape[:-1], self.network.bus_count))
