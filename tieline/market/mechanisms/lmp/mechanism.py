"""Locational marginal prices: clear the bids on the network, and settle each bus at its own price.

    minimise    price @ mw
    subject to  each island balances, each step stays within its bid, and every flow within its limit

Contracts are financial here, so they do not shape the schedule. Under AC the program is iterated: see `ac.py`.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Floats
from tieline.common.options import Options as BaseOptions
from tieline.market.bids import Bids
from tieline.market.hour import Hour
from tieline.market.least_cost.economic_dispatch import dispatch
from tieline.market.least_cost.relief import relieve
from tieline.market.least_cost.upfc_settings import within_range
from tieline.market.market import Market
from tieline.market.mechanisms.deferred import Deferred
from tieline.market.mechanisms.interface import Mechanism, Outcome
from tieline.market.mechanisms.lmp.ac import dispatch_ac, dispatch_as_printed
from tieline.market.pool.merit_order import bus_demand_mw
from tieline.market.program.prices import NONE_BINDS, Prices
from tieline.market.steps import Kind


class Lmp(Mechanism):
    class Options(BaseOptions):
        variant: Literal["default", "paper"] = "default"
        """Under AC, `paper` iterates as the source paper does. The two are the same under DC."""
        use_drrs: bool = False
        """Let DRRs offer in the market, trusting their promise."""
        use_upfcs: bool = False
        """Let the rule set the UPFCs too."""

    options: Options
    every_hour = True
    gives_shadow_prices = True
    _balances = _least_cost = True

    @property
    def ignores(self) -> tuple[str, ...]:
        return "up_price", "down_price", "curtail_weight"

    def clear(self, hour: Hour) -> Outcome:
        market = hour.market
        if hour._ordered_mw is None and self._pool_stands(hour):
            return Outcome(hour.schedule_mw, prices=hour.pool.prices, shadow_prices=NONE_BINDS)
        bids = hour.offered(drrs=self.options.use_drrs, upfcs=self.options.use_upfcs)
        if hour._ordered_mw is not None:
            return self._clear_late(hour, replace(bids, flexible=np.ones(len(market.steps), dtype=np.bool_)))
        if hour.reactive is not None:
            return self._clear_ac(hour, bids)
        solved = within_range(market, bids, lambda bids: dispatch(market, bids, "lmp", hour.flow))
        if _full_lines(market, solved.solution.flow_mw) > len(solved.solution.binding):
            solved = replace(solved, solution=replace(solved.solution, degenerate=True))
        prices = Prices.split(market.network, solved.price, bus_demand_mw(market.steps, bids))
        return Outcome(solved.schedule_mw, prices=prices, shadow_prices=solved.marginal.shadow_prices)

    def _clear_late(self, hour: Hour, bids: Bids) -> Outcome:
        """From the pool's orders, where a move either way bears its balancing cost."""
        moves = within_range(hour.market, bids, lambda bids: relieve(hour, bids, "lmp in real time"))
        price, shadow_prices = moves.marginal
        prices = Prices.split(hour.market.network, price, bus_demand_mw(hour.market.steps, bids))
        return Outcome(moves.schedule_mw, prices=prices, shadow_prices=shadow_prices)

    def _clear_ac(self, hour: Hour, bids: Bids) -> Outcome:
        network, iterate = hour.market.network, dispatch_as_printed if self.options.variant == "paper" else dispatch_ac
        solved = within_range(hour.market, bids, lambda bids: iterate(hour, bids))
        price, delivery = solved.price, solved.program.model.delivery
        demand_mw = bus_demand_mw(hour.market.steps, bids)
        # Another reference bus scales every delivery factor alike, so each is taken relative to their mean.
        energy, mean_delivery = (Prices.split(network, by_bus, demand_mw).energy for by_bus in (price, delivery))
        details = {
            "iterations": solved.iterations,
            "loss_factors": Deferred(lambda: dict(zip(network.bus_ids, 1 - delivery, strict=True))),
        }
        prices = Prices.split(network, price, demand_mw, energy * delivery / mean_delivery)
        return Outcome(solved.schedule_mw, prices=prices, details=details, shadow_prices=solved.by_limit(demand_mw))

    def _pool_stands(self, hour: Hour) -> bool:
        """A merit order that fits the network is the optimum already."""
        return (
            hour.pool.unconstrained
            and hour.schedule_mw is hour.pool.schedule_mw
            and not hour.flow.overloaded
            and not self.options.use_drrs
            and hour.reactive is None
            and hour.market.settings.pyomo_constraints is None
            and not _full_lines(hour.market, hour.flow.gate_mw)
        )


def _full_lines(market: Market, flow_mw: Floats) -> int:
    """Only beside storage: the plan holds a store to what its lines can carry, so they bind with no overload."""
    if not len(market.steps.assets.of(Kind.STORAGE)):
        return 0
    return int(np.count_nonzero(market.topology.limits.excess_mw(flow_mw) > -TOLERANCE_MW))
