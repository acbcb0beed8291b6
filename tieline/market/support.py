"""Subsidies and contracts for difference: what they pay, and what that makes an honest unit ask.

    subsidy:                  pays  subsidy                                    offer = cost - subsidy
    contract for difference:  pays  strike price - its bus's price, if >= 0    offer = min(cost, 0)

Once the price is known, a move costs a unit `cost` less what the moved MWh is paid in support.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tieline.common.arrays import Bools, Floats, altered
from tieline.market.bids import Bids

_LEAST_NEGATIVE = 1e-3  # tie-breaks, such as a store's margin, can put a price of zero a tenth of this below it


@dataclass(frozen=True, eq=False)
class Support:
    """By step. A step that costs more than its strike price is outside the contract. Costs may be by hour too."""

    subsidy: Floats
    strike_price: Floats  # NaN where there is none
    follows_cost: Bools  # up and down: the case gives no relief bid, which would allow for support already

    def covers(self, cost: Floats) -> Bools:
        return np.asarray(cost <= self.strike_price)

    def offer(self, cost: Floats) -> Floats:
        return np.where(self.covers(cost), np.minimum(cost, 0), cost - self.subsidy)

    def per_mwh(self, cost: Floats, bus_price: Floats) -> Floats:
        return np.where(self.covers(cost) & (bus_price > -_LEAST_NEGATIVE), self.strike_price - bus_price, self.subsidy)

    def move_cost(self, cost: Floats, bus_price: Floats, price_limits: tuple[float, float] | None) -> "MoveCost | None":
        """None if every honest offer is what a move costs."""
        if not self.covers(cost).any():
            return None
        floor, cap = price_limits or (-np.inf, np.inf)
        beyond_offer = cost - self.per_mwh(cost, np.clip(bus_price, floor, cap)) - self.offer(cost)
        return MoveCost(beyond_offer, self.follows_cost, floor, cap)


class MoveCost(NamedTuple):
    """What a contract for difference adds to the cost of each MWh more, by step. Bids are made before that is known."""

    beyond_offer: Floats
    follows_cost: Bools
    floor: float
    cap: float

    def added_to(self, bids: Bids) -> Bids:
        up, down = self.beyond_offer * self.follows_cost
        price = bids.price + self.beyond_offer
        return altered(bids, price=price, up_price=bids.up_price + up, down_price=bids.down_price - down)

    def added_within_caps(self, bids: Bids) -> Bids:
        added, changed = self.added_to(bids), self.beyond_offer != 0
        limits = {
            "price": (self.floor, self.cap),
            "up_price": (self.floor, self.cap),
            "down_price": (-self.cap, -self.floor),
        }
        return altered(
            bids,
            **{
                name: np.where(changed, np.clip(getattr(added, name), *ends), getattr(bids, name))
                for name, ends in limits.items()
            },
        )
