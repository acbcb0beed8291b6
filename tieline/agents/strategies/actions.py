"""The ways in which a bid departs from the truth. An action is one number for each."""

import numpy as np

from tieline.agents.strategies.strategy import Portfolio
from tieline.common.arrays import Bools, Floats
from tieline.market.bids import Bids

_HONEST = {"markup": 0, "price": np.nan, "withholding": 0, "relief markup": 0, "curtail factor": 1, "nomination": 1}


def act(
    honest: Bids,
    portfolio: Portfolio,
    markup: Floats | float = 0.0,
    price: Floats | float = np.nan,
    withholding: Floats | float = 0.0,
    relief_markup: Floats | float = 0.0,
    curtail_factor: Floats | float = 1.0,
    nomination: Floats | float = 1.0,
) -> Bids:
    """Each argument is one number, or one per step.

    Args:
        markup: A seller asks this share of its cost more, and a buyer bids this share of its value less.
        price: Unless NaN, the price of every step, in place of the markup.
        withholding: The share of capacity, promise or demand bid that is kept out.
        relief_markup: The share that is added to relief bids, both up and down.
        curtail_factor: Multiplies the willingness to pay against curtailment.
        nomination: The share of its contracts that it wants scheduled.
    """
    marked_up = honest.price + np.where(portfolio.buying, -markup, markup) * np.abs(honest.price)
    return Bids(
        lower_mw=honest.lower_mw - withholding * np.minimum(honest.lower_mw, 0),
        upper_mw=honest.upper_mw - withholding * np.maximum(honest.upper_mw, 0),
        price=np.where(np.isnan(price), marked_up, price),
        up_price=honest.up_price + relief_markup * np.abs(honest.up_price),
        down_price=honest.down_price + relief_markup * np.abs(honest.down_price),
        flexible=honest.flexible,
        curtail_weight=honest.curtail_weight * curtail_factor,
        nomination=None if np.all(nomination == 1) else nomination + 0 * honest.price,
    )


def spelled_out(action: Floats) -> str:
    """`action` has the arguments of `act`, in order."""
    named = zip(_HONEST.items(), action.tolist(), strict=True)
    departures = (f"{name} {value:g}" for (name, honest), value in named if value != honest and not np.isnan(value))
    return ", ".join(departures) or "honest"


def at_edge(actions: Floats) -> Bools:
    """Which of a menu's actions have its highest markup, price or relief markup, where it offers a choice of those."""
    asked = np.nan_to_num(actions[:, [0, 1, 3]], nan=-np.inf)
    return np.asarray(((asked == asked.max(axis=0)) & (asked > np.maximum(asked.min(axis=0), 0))).any(axis=1))
