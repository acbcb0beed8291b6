"""What the ISO is told each hour: bids and contracts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tieline.common.arrays import Bools, Floats, Ints, altered, ratio, sum_by
from tieline.market.steps import Groups, Steps


@dataclass(frozen=True, eq=False)
class Bids:
    """One entry per step. Prices are per MWh injected: a load's price is its value."""

    lower_mw: Floats
    upper_mw: Floats
    price: Floats
    up_price: Floats  # what the ISO pays per MWh of relief, each way
    down_price: Floats
    flexible: Bools  # offered for relief
    curtail_weight: Floats  # willingness to pay against curtailment, per MW squared; NaN where none is given
    quadratic: Floats | None = None  # cost per MW squared, only when one hour is cleared on exact curves
    relief_quadratic: Floats | None = None
    nomination: Floats | None = None  # the share of its unit's contracts that it wants scheduled; None for all

    def holding(self, which: Bools | Ints, mw: Floats) -> "Bids":
        """These bids with the steps `which` fixed at their entries of `mw`."""
        lower_mw, upper_mw = self.lower_mw.copy(), self.upper_mw.copy()
        lower_mw[which] = upper_mw[which] = mw[which]
        return altered(self, lower_mw=lower_mw, upper_mw=upper_mw)

    def at_cost(self) -> "Bids":
        """These bids with every move priced by the energy offer."""
        return altered(self, up_price=self.price, down_price=-self.price, relief_quadratic=self.quadratic)

    def marginal_price(self, mw: Floats) -> Floats:
        return self.price if self.quadratic is None else self.price + 2 * self.quadratic * mw

    def sparing(self, steps: Steps, drr_mw: Floats) -> "Bids":
        """These bids with the demand that the DRRs reduce by `drr_mw` kept from being shed as well."""
        demand_mw = steps.firm_demand_mw(self.lower_mw)
        reduced = ratio(
            sum_by(steps.bus[steps.drrs], drr_mw, steps.bus_count), sum_by(steps.bus, demand_mw, steps.bus_count)
        )
        spared_mw = demand_mw * np.minimum(reduced, 1)[steps.bus]
        return altered(self, upper_mw=np.where(spared_mw > 0, np.minimum(self.upper_mw, -spared_mw), self.upper_mw))


def down_price_taken(bids: Bids) -> Floats:
    """The down bids, raised until no unit could earn by going up and down at once."""
    return np.maximum(bids.down_price, -bids.up_price)


@dataclass(frozen=True, eq=False)
class Contracts:
    """Balanced trades. Each has legs: a generator that sells or a load that buys. Their MW are given by the hour."""

    ids: tuple[str, ...]
    price: Floats  # NaN: the sellers' market price
    curtailment: tuple[str, ...]
    leg_contract: Ints
    leg_asset: Ints
    leg_sign: Floats  # +1 sells, -1 buys
    leg_weight: Floats  # the `curtail_weight` of the leg's row; NaN where none is given
    leg_firm: Bools

    @cached_property
    def by_contract(self) -> Groups:
        return Groups(self.leg_contract, len(self.ids))

    def nominated(self, leg_mw: Floats, steps: Steps, nomination: Floats) -> Floats:
        """The legs, with each contract cut to the least share that any of its parties nominates, unless it is firm."""
        by_asset, share = np.ones(steps.by_asset.count), np.ones(len(self.ids))
        np.minimum.at(by_asset, steps.asset, nomination)
        np.minimum.at(share, self.leg_contract, by_asset[self.leg_asset])
        return leg_mw * np.where(self.leg_firm, 1.0, share[self.leg_contract])

    def within(self, leg_mw: Floats, room_mw: Floats) -> Floats:
        """The legs, with each contract scaled down until no asset trades more than its `room_mw`."""
        wanted_mw = sum_by(self.leg_asset, leg_mw, len(room_mw))
        scale = np.ones(len(self.ids))
        np.minimum.at(scale, self.leg_contract, ratio(room_mw, wanted_mw, 1.0)[self.leg_asset])
        return leg_mw * scale[self.leg_contract]
