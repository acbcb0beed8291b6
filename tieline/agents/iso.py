"""The independent system operator."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tieline.agents.participant import Participant
from tieline.arrays import Bools, Floats
from tieline.checkpoint import capture, restore
from tieline.market.clearing import MarketResult
from tieline.market.inputs import MarketInputs
from tieline.market.period import Period
from tieline.market.settlement import Costs, Ledger
from tieline.recent import Recent

if TYPE_CHECKING:
    from tieline.agents.model import MarketModel
    from tieline.market.planning.day_ahead import DayAhead


class Iso(Participant):
    """The independent system operator (ISO). It plans ahead, clears each hour under one rule, and keeps the ledger.

    It owns the UPFCs and links, and is the other party to every payment. Its cash, which is also its profit, is the
    congestion rent and usage charges less what relief, losses and make-whole payments cost.
    """

    kind = "iso"
    _paid_for = ("energy", "relief", "losses", "usage", "uplift", "pass_through")

    def __init__(self, model: "MarketModel", name: str = "ISO") -> None:
        super().__init__(model, name)
        system, rules = model.system, model.rule.market
        self.clearing = model.rule.clearing()
        self.ledger = Ledger(system.resources, pass_through=rules.pass_through, quadratic=system.quadratic)
        self.pool = Recent(partial(system.pool, zonal=rules.pool == "zonal"))  # by the branches that are out
        self.published = Published(system.network.bus_count)
        self.day_ahead = self._day_ahead() if system.conditions.commitment.enabled else None
        self._nothing = np.zeros(system.steps.by_asset.count)

    @property
    def prices(self) -> "pd.Series[float]":
        """By bus: the price of energy in the last hour."""
        return pd.Series(self._last("bus_price"), self.model.system.network.bus_ids, copy=True, name="price")

    @property
    def flows_mw(self) -> "pd.Series[float]":
        """By branch: the flow at its from end in the last hour."""
        return pd.Series(self._last("flow_mw"), self.model.system.network.branch_ids, copy=True, name="flow_mw")

    def plan(self, inputs: MarketInputs, period: Period) -> MarketInputs:
        """Ahead of the hour: hold the bids to what the committed units can do."""
        if self.day_ahead is None:
            return inputs
        offers, truth = self.day_ahead.commit(inputs.hour, period, inputs.offers, inputs.truth)
        return inputs._replace(offers=offers, truth=truth)

    def clear(self, inputs: MarketInputs) -> MarketResult:
        """The hour itself, and real time after it. Raises `SolverError` or `PowerFlowError` if there is no result."""
        return self.clearing.run(inputs)

    def settle(self, inputs: MarketInputs, result: MarketResult, true_cost: Floats) -> tuple[Costs, Bools | None]:
        """Publish the prices. Returns the costs and make-whole payments that the ledger needs, and who was on."""
        system, truth = self.model.system, inputs.truth
        committed, fixed, uplift = None, system.no_load_cost if system.exact else self._nothing, self._nothing
        if self.day_ahead:
            committed, fixed, uplift = self.day_ahead.close(inputs.hour, result)
        self.published.post(result)
        return Costs(truth.lower_mw, truth.upper_mw, true_cost, fixed, uplift), committed

    def miss(self, hour: int) -> None:
        """Move on from an hour that has no result."""
        if self.day_ahead:
            self.day_ahead.miss(hour)

    def restart_solvers(self) -> None:
        """Forget all that a checkpoint does not hold."""
        states = [capture(mechanism) for mechanism in self.clearing.mechanisms]
        self.clearing = self.model.rule.clearing()
        for mechanism, state in zip(self.clearing.mechanisms, states, strict=True):
            restore(mechanism, state)
        self.pool.clear()

    def _day_ahead(self) -> "DayAhead":
        # Pyomo is slow to import.
        from tieline.market.planning.day_ahead import DayAhead
        from tieline.market.planning.outlook import Planner
        from tieline.world.planning import plan_settings, units_of

        model, system = self.model, self.model.system
        planner = Planner(system.resources, units_of(system), plan_settings(system), system.bids, self.pool)
        nodal = any(mechanism.every_hour for mechanism in self.clearing.mechanisms)
        return DayAhead(planner, model.world.forecast, model.hours, nodal=nodal)


class Published:
    """What the last solved hour made public."""

    def __init__(self, bus_count: int) -> None:
        self.congested = False
        self.price = self.relief_price = self.unknown = np.full(bus_count, np.nan)

    def post(self, result: MarketResult) -> None:
        self.congested, self.price = result.scheduled.flow.overloaded, result.prices.price
        self.relief_price = self.unknown if result.relief_price is None else result.relief_price
