"""Which of a player's other bids cannot change how an hour came out, so that it need not be cleared again.

An optimum stands if a step at one of its bounds changes its price and stays on the same side of its bus's price. It
also stands if a player that was not moved asks more for relief.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tieline.agents.strategies.ownership import Ownership
from tieline.common.arrays import ROUND_OFF_MW, Bools, Floats
from tieline.market.bids import Bids
from tieline.market.mechanisms.interface import Mechanism
from tieline.market.pool.inputs import MarketInputs
from tieline.market.result import MarketResult
from tieline.market.rules import MarketRules

FOR_RELIEF = ("up_price", "down_price", "curtail_weight")
_CLEAR_OF_THE_PRICE = 1e-4  # per MWh: beyond the solvers' tolerances and the tie-breaks


def fields_read(mechanisms: Sequence[Mechanism]) -> list[str]:
    """With no mechanism, real time goes by the relief bids."""
    return [
        "price",
        *(name for name in FOR_RELIEF if not mechanisms or any(name not in one.ignores for one in mechanisms)),
    ]


def nominated(bids: Bids) -> Floats | float:
    return 1.0 if bids.nomination is None else bids.nomination


@dataclass(frozen=True, eq=False)
class SameOutcome:
    read: list[str]
    idle_without_overload: bool  # then no relief bid is read
    pool_alone_reads_offers: bool
    least_cost: bool  # one linear program makes the rule's schedule
    price_limits: tuple[float, float] | None

    @classmethod
    def of(
        cls, rules: MarketRules, mechanisms: Sequence[Mechanism], inputs: MarketInputs, *, late: bool
    ) -> "SameOutcome":
        """With `late`, real time has a price, and reads the relief bids in every hour."""
        nodal, market = any(one.every_hour for one in mechanisms), inputs.pool.market
        simple = not late and rules.pivotal_cap is None
        linear = simple and rules.pricing == "uniform" and inputs.reactive is None and inputs.binding_price is None
        linear &= market.settings.pyomo_constraints is None and market.resources.support is None
        return cls(
            read=fields_read(mechanisms),
            idle_without_overload=simple and not nodal,
            pool_alone_reads_offers=linear and all("price" in one.ignores for one in mechanisms),
            least_cost=linear and len(mechanisms) == 1 and mechanisms[0]._least_cost and not mechanisms[0].sets_upfcs,
            price_limits=rules.price_limits,
        )

    def among(self, others: Bids, ownership: Ownership, cleared: Bids, result: MarketResult) -> Bools:
        """By row of `others`. `result` is that of the player's bids `cleared`."""
        least_cost = self.least_cost and not result.settlement.drr_called_mw.any()
        same = (others.lower_mw == cleared.lower_mw) & (others.upper_mw == cleared.upper_mw)
        same_price = others.price == cleared.price
        if self.pool_alone_reads_offers or (least_cost and result.nodal):
            same_price |= self._on_the_same_side(others.price, ownership, result)
        same &= same_price
        relief_matters = result.scheduled.flow.overloaded or not self.idle_without_overload
        if relief_matters and "up_price" in self.read:
            if least_cost and _was_left_alone(ownership, result):
                same &= (others.up_price >= cleared.up_price) & (others.down_price >= cleared.down_price)
            else:
                same &= (others.up_price == cleared.up_price) & (others.down_price == cleared.down_price)
        same = (same & (others.flexible == cleared.flexible)) | ownership.portfolio.firm
        if relief_matters and "curtail_weight" in self.read:
            same &= (others.curtail_weight == cleared.curtail_weight) | np.isnan(
                others.curtail_weight + cleared.curtail_weight
            )
        if len(result.settlement.contract_mw):
            same &= nominated(others) == nominated(cleared)
        return np.asarray(same.all(axis=1))

    def _on_the_same_side(self, price: Floats, ownership: Ownership, result: MarketResult) -> Bools:
        hour, steps = result.scheduled, ownership.steps
        bus_price = (result.prices if result.nodal else hour.pool.prices).price[hour.market.steps.bus[steps]]
        before, after = hour.bids.price[steps] - bus_price, price - bus_price
        same = (before * after > 0) & (np.minimum(np.abs(before), np.abs(after)) > _CLEAR_OF_THE_PRICE)
        if self.price_limits:  # at a limit, neither an offer nor a price is what it seems
            same &= (np.clip(price, *self.price_limits) == price) & ~np.isin(bus_price, self.price_limits)
        return np.asarray(same)


def _was_left_alone(ownership: Ownership, result: MarketResult) -> bool:
    """A down bid below minus the up bid is raised to it, so there a higher up bid would lower it."""
    steps, bids, settlement = ownership.steps, result.scheduled.bids, result.settlement
    moved_mw = settlement.relieved_mw[steps] - settlement.traded_mw[steps]
    return bool(np.abs(moved_mw).max() <= ROUND_OFF_MW and (bids.down_price[steps] >= -bids.up_price[steps]).all())
