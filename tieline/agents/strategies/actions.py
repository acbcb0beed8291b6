"""The ways in which a bid departs from the truth. An action is one number for each."""

from typing import NamedTuple

import numpy as np

from tieline.agents.strategies.strategy import Portfolio
from tieline.common.arrays import Bools, Floats
from tieline.market.bids import Bids


class Action(NamedTuple):
    """The defaults are honest. A price that is NaN does nothing."""

    markup: float = 0.0  # a seller asks this share of its cost more, and a buyer bids this share of its value less
    price: float = np.nan  # of every step, in place of the markup
    withholding: float = 0.0  # the share of capacity, promise or demand bid that is kept out
    relief_markup: float = 0.0  # the share that is added to relief bids, both up and down
    curtail_factor: float = 1.0  # multiplies the willingness to pay against curtailment
    nomination: float = 1.0  # the share of its contracts that it wants scheduled
    least_price: float = np.nan  # of the steps that sell, and of demand bids
    most_price: float = np.nan
    least_up_price: float = np.nan
    least_down_price: float = np.nan


_WORDS = (
    "a markup of {:.1%}",
    "a price of {:,g}",
    "withholding {:.1%}",
    "a relief markup of {:.1%}",
    "{:g} times its willingness to pay against a cut",
    "nominating {:.0%} of its contracts",
    "offering at no less than {:,g}",
    "bidding no more than {:,g}",
    "asking at least {:,g} to move up",
    "asking at least {:,g} to move down",
)
_ASKS = [Action._fields.index(name) for name in ("markup", "price", "relief_markup")]


def act(
    honest: Bids,
    portfolio: Portfolio,
    markup: Floats | float = 0.0,
    price: Floats | float = np.nan,
    withholding: Floats | float = 0.0,
    relief_markup: Floats | float = 0.0,
    curtail_factor: Floats | float = 1.0,
    nomination: Floats | float = 1.0,
    least_price: Floats | float = np.nan,
    most_price: Floats | float = np.nan,
    least_up_price: Floats | float = np.nan,
    least_down_price: Floats | float = np.nan,
) -> Bids:
    """Each field of an `Action` is one number, or one per step. A column of them gives a row of bids for each."""
    marked_up = honest.price + np.where(portfolio.buying, -markup, markup) * np.abs(honest.price)
    price = np.fmin(np.where(np.isnan(price), marked_up, price), most_price)
    return Bids(
        lower_mw=honest.lower_mw - withholding * np.minimum(honest.lower_mw, 0),
        upper_mw=honest.upper_mw - withholding * np.maximum(honest.upper_mw, 0),
        price=np.where(portfolio.buying & (portfolio.kind != "disco"), price, np.fmax(price, least_price)),
        up_price=np.fmax(honest.up_price + relief_markup * np.abs(honest.up_price), least_up_price),
        down_price=np.fmax(honest.down_price + relief_markup * np.abs(honest.down_price), least_down_price),
        flexible=honest.flexible,
        curtail_weight=honest.curtail_weight * curtail_factor,
        nomination=None if np.all(nomination == 1) else nomination + 0 * honest.price,
    )


def spelled_out(action: Floats | Action) -> str:
    """As a label."""
    named = (f"{Action._fields[at].replace('_', ' ')} {value:g}" for at, value in _departures(action))
    return ", ".join(named) or "honest"


def in_words(action: Action, kind: str) -> str:
    """To follow "by" in a sentence."""
    words = " and ".join(_WORDS[at].format(value) for at, value in _departures(action)) or "honest bids"
    if kind == "disco":
        return words.replace("offering at no less than", "bidding above its value, at")
    return words.replace("bidding no more than", "offering below its cost, at") if kind == "genco" else words


def _departures(action: Floats | Action) -> list[tuple[int, float]]:
    values = enumerate(zip(map(float, action), Action(), strict=True))
    return [(at, value) for at, (value, honest) in values if value != honest and not np.isnan(value)]


def at_edge(actions: Floats) -> Bools:
    """Which of a menu's actions have its highest markup, price or relief markup, where it offers a choice of those."""
    asked = np.nan_to_num(actions[:, _ASKS], nan=-np.inf)
    return np.asarray(((asked == asked.max(axis=0)) & (asked > np.maximum(asked.min(axis=0), 0))).any(axis=1))
