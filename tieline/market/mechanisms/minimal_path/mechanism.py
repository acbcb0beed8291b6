"""Stepwise redispatch by generator classes (Dalabeih, Dahbour, Al Mabrouk and Al Qadi, 2019).

A unit whose power reaches the sending end of an overloaded line is *critical*, and every other unit on the island is
*increasing*. Each step raises the cheapest increasing unit and lowers the dearest critical one. Moves are paid as bid.
It is a heuristic: a search that ends short of `solved` does not show that the overload is incurable.
"""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from tieline.common.arrays import Floats
from tieline.common.options import Options as BaseOptions
from tieline.market.hour import Hour
from tieline.market.mechanisms.deferred import Deferred
from tieline.market.mechanisms.interface import Mechanism, Outcome
from tieline.market.mechanisms.minimal_path.classes import minimal_paths, upstream
from tieline.market.mechanisms.minimal_path.walk import Search, Walk
from tieline.market.pool.merit_order import bus_demand_mw
from tieline.market.steps import Kind


class MinimalPath(Mechanism):
    class Options(BaseOptions):
        variant: Literal["default", "paper"] = "default"
        """`paper` takes whole steps, never checks that a pair relieves the line, and keeps a failed search's moves."""
        pairs: Literal["classes", "cost-per-relief"] = "classes"
        """The cheapest pair that the classes allow, or any pair with the least cost per MW taken off the line."""
        step_mw: float = Field(1.0, ge=1e-3, le=1e6)
        """How many MW one step moves."""
        max_steps: int = Field(20_000, ge=1, le=10_000_000)
        """The most steps in one hour. A search that reaches this many ends as `capped`."""
        max_paths: int = Field(0, ge=0, le=100_000)
        """List up to this many minimal paths in the details of `tieline clear`."""

    options: Options
    never_uses = ("drrs", "upfcs")

    def clear(self, hour: Hour) -> Outcome:
        options = self.options
        search = Search(
            options.variant == "paper", options.pairs == "cost-per-relief", options.step_mw, options.max_steps
        )
        walk = Walk(hour, search)
        status = walk.run()
        schedule_mw, paid = walk.schedule_mw, walk.paid
        details = {
            "steps": walk.steps_taken,
            "congestion_cost": float(paid.sum()),
            "classes": Deferred(lambda: _classes(hour)),
            "revenue_before": Deferred(lambda: _revenue(hour, hour.schedule_mw)),
            "revenue": Deferred(lambda: _revenue(hour, schedule_mw)),
        }
        if options.max_paths:
            details["paths"] = Deferred(lambda: _paths(hour, options.max_paths))
        return Outcome(schedule_mw, paid=paid, status=status, details=details)


def _classes(hour: Hour) -> dict[str, Any]:
    """Of the generators, for each limit that is broken at the start."""
    topology, assets = hour.market.topology, hour.market.steps.assets
    network, limits, units, classes = topology.dc.network, topology.limits, assets.of(Kind.GENERATOR), {}
    for limit in hour.flow.broken.tolist():
        (case, gate), flow_mw = divmod(limit, network.gate_count), hour.flow.gate_loading_mw
        if case:
            flow_mw = flow_mw + flow_mw[limits.outages[case - 1]] * limits.outage_factors[case - 1]
        critical = upstream(network, flow_mw, gate)[assets.bus[units]]
        here = np.isin(network.island[assets.bus[units]], list(network.flow_by_island(gate, flow_mw)))
        classes[topology.name_of(limit)] = {
            "increasing": [assets.ids[unit] for unit in units[here & ~critical]],
            "critical": [assets.ids[unit] for unit in units[critical]],
        }
    return classes


def _revenue(hour: Hour, mw: Floats) -> dict[str, Any]:
    """The paper's table, by generator: its output valued at its offer and at the pool price."""
    steps, bids = hour.market.steps, hour.bids
    output_mw = steps.by_asset.total(mw)
    at_offer = steps.by_asset.total(bids.price * mw + (0 if bids.quadratic is None else bids.quadratic * mw**2))
    at_pool = hour.pool.prices.price[steps.assets.bus] * output_mw
    return {
        steps.assets.ids[unit]: {
            "output_mw": output_mw[unit],
            "bid_revenue": at_offer[unit],
            "actual_revenue": at_pool[unit],
            "additional_profit": at_pool[unit] - at_offer[unit],
        }
        for unit in steps.assets.of(Kind.GENERATOR)
    }


def _paths(hour: Hour, most: int) -> dict[str, Any]:
    network, steps = hour.market.network, hour.market.steps
    sources = np.unique(steps.bus[steps.are(Kind.GENERATOR)])
    paths, complete = minimal_paths(network, sources, bus_demand_mw(steps, hour.bids) > 0, most)
    return {
        "complete": complete,
        "buses": [[network.bus_ids[bus] for bus in buses] for buses, _ in paths],
        "branches": [[network.branch_ids[line] for line in branches] for _, branches in paths],
    }
