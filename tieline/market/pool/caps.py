"""What regulators lay over the bids: limits on prices, and a cap on pivotal suppliers."""

from dataclasses import replace

import numpy as np

from tieline.common.arrays import Bools, Floats
from tieline.market.bids import Bids
from tieline.market.program.prices import Prices
from tieline.market.steps import Kind, Steps

SUPPLIERS = Kind.GENERATOR, Kind.STORAGE, Kind.DRR


def limit_bids(steps: Steps, bids: Bids, floor: float, cap: float) -> Bids:
    """Suppliers' offers and relief bids, brought within the limits. Demand keeps its value, so it is served first."""
    supply, suppliers = supplying(steps), steps.are(*SUPPLIERS)
    return replace(
        bids,
        price=np.where(supply, np.clip(bids.price, floor, cap), bids.price),
        up_price=np.where(suppliers, np.clip(bids.up_price, floor, cap), bids.up_price),
        down_price=np.where(suppliers, np.clip(bids.down_price, -cap, -floor), bids.down_price),
    )


def limit_prices(prices: Prices, floor: float, cap: float) -> Prices:
    return Prices(np.clip(prices.price, floor, cap), np.clip(prices.energy, floor, cap), prices.loss)


def supplying(steps: Steps) -> Bools:
    return steps.are(*SUPPLIERS) & (steps.end_mw > 0)


def capped_price(steps: Steps, asked: Floats, cost: Floats, owners: Bools, margin: float) -> Floats:
    """These owners' generators ask at most their true cost plus a share `margin` of it."""
    capped = owners[steps.by_owner.group] & steps.are(Kind.GENERATOR)
    return np.where(capped, np.minimum(asked, cost + margin * np.abs(cost)), asked)


def cap_owners(steps: Steps, bids: Bids, truth: Bids, owners: Bools, margin: float) -> Bids:
    """These owners' generators also offer all that they have, for relief too, or withholding would beat the cap."""
    capped = owners[steps.by_owner.group] & steps.are(Kind.GENERATOR)
    # A down bid is raised to minus the up bid, so the cap on the one is a floor under the other.
    least_up_price = np.where(capped, -truth.down_price - margin * np.abs(truth.down_price), -np.inf)
    return replace(
        bids,
        lower_mw=np.where(capped, truth.lower_mw, bids.lower_mw),
        upper_mw=np.where(capped, truth.upper_mw, bids.upper_mw),
        flexible=bids.flexible | (capped & truth.flexible),
        price=capped_price(steps, bids.price, truth.price, owners, margin),
        up_price=np.maximum(capped_price(steps, bids.up_price, truth.up_price, owners, margin), least_up_price),
        down_price=capped_price(steps, bids.down_price, truth.down_price, owners, margin),
    )
