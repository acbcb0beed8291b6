"""The storage operator, its stored energy and its honest bids."""

import numpy as np
import pandas as pd

from tieline.agents.bidder import Bidder
from tieline.agents.strategies.strategy import Feedback, News
from tieline.arrays import Floats, ratio
from tieline.cases.case import numbers
from tieline.market.bids import Bids
from tieline.market.steps import Kind
from tieline.world.assets import in_service
from tieline.world.system import System

_DAY = 24
_LEVELS = 64  # equal slices of a store's capacity, each with its own value
# Per hour. Of two equal prices it sells at the first and buys at the last, and it never outbids firm demand.
_DISCOUNT = 0.999


class StorageOperator(Bidder):
    """An owner of storage. It buys energy to charge and sells it later.

    It trades at the market price both ways, and is paid the rule's price for each move after that. Its profit is that
    cash less its `cost` per MWh discharged, so an hour of charging shows a loss.
    """

    kind = "storage"
    tables = ("storage",)
    _paid_for = ("energy", "relief", "usage")

    @property
    def storage(self) -> pd.DataFrame:
        """Its rows of the case's table."""
        return self._rows("storage")

    @property
    def stored_mwh(self) -> "pd.Series[float]":
        """By store: the energy that it holds now."""
        stores = self.model.stores
        held = pd.Series(stores.stored_mwh if stores else [], stores.ids if stores else [], float, "stored_mwh")
        return held[list(self.portfolio.units)]

    def bid(self, honest: Bids, news: News) -> Bids:
        """Its bids for the hour, by its strategy.

        `honest` has a step to charge and a step to discharge for each store, from `Stores.offer`. An operator may ask
        any prices and withhold power, but it cannot go beyond the energy or the room that a store has.
        """
        return self._own_strategy().bid(honest, news)

    def learn(self, feedback: Feedback) -> None:
        """Pass each store's profit and output to its strategy."""
        self._own_strategy().learn(feedback)


class Stores:
    """All operators' stores, as arrays.

    A store expects each hour's price at its bus to be that of a day before, and values its energy by that.
    It bids what the energy that an hour's charging adds would be worth, and asks what an hour's discharging would
    give up. Until it has seen a price, it only waits.
    """

    transient = ("ids", "_charge", "_discharge", "_bus", "_capacity_mwh", "_in", "_out", "_cost", "_fuller", "_emptier")

    def __init__(self, system: System) -> None:
        table = in_service(system.case.storage)
        self._charge, self._discharge = np.flatnonzero(system.steps.are(Kind.STORAGE)).reshape(-1, 2).T
        self.ids = table.index.tolist()
        self._bus = system.steps.bus[self._charge]
        self._capacity_mwh, self._cost = numbers(table, "energy_mwh"), numbers(table, "cost")
        self._in, self._out = numbers(table, "charge_efficiency"), numbers(table, "discharge_efficiency")
        self.stored_mwh = numbers(table, "initial_mwh").copy()
        self._prices = np.full((_DAY, len(table)), np.nan)  # oldest first

        # For each slice, the one that an hour at full power leads to; among slices padded with one at either end.
        up, down = (
            np.ceil(_LEVELS * np.minimum(ratio(mwh, self._capacity_mwh), 1)).astype(np.intp)
            for mwh in (numbers(table, "charge_mw") * self._in, numbers(table, "p_mw") / self._out)
        )
        level = np.arange(1, _LEVELS + 1)[:, None]
        self._fuller, self._emptier = (
            np.clip(level + moved, 0, _LEVELS + 1) * len(table) + np.arange(len(table)) for moved in (up, -down)
        )

    def offer(self, lower_mw: Floats, upper_mw: Floats, price: Floats) -> tuple[Floats, Floats, Floats]:
        """The hour's bounds and prices by step, with the stores' own."""
        lower_mw, upper_mw, price = lower_mw.copy(), upper_mw.copy(), price.copy()
        seen = ~np.isnan(self._prices)
        ready, stored_mwh = seen.any(axis=0), self.stored_mwh
        charge_mw = np.minimum(-lower_mw[self._charge], (self._capacity_mwh - stored_mwh) / self._in) * ready
        discharge_mw = np.minimum(upper_mw[self._discharge], stored_mwh * self._out) * ready
        lower_mw[self._charge], upper_mw[self._discharge] = -charge_mw, discharge_mw

        known = np.fmax(self._prices, 0)
        mean = ratio(known.sum(axis=0), seen.sum(axis=0))
        value = self._values(np.where(seen, known, mean)[1:], mean)
        price[self._charge] = self._mean_value(value, stored_mwh, stored_mwh + charge_mw * self._in) * self._in
        price[self._discharge] += self._mean_value(value, stored_mwh - discharge_mw / self._out, stored_mwh) / self._out
        return lower_mw, upper_mw, price

    def record(self, mw: Floats, bus_price: Floats) -> None:
        stored_mwh = self.stored_mwh - mw[self._charge] * self._in - mw[self._discharge] / self._out
        self.stored_mwh = np.clip(stored_mwh, 0, self._capacity_mwh)
        self._prices = np.vstack([self._prices[1:], bus_price[self._bus]])

    def _values(self, forecast: Floats, last_value: Floats) -> Floats:
        """Slices by stores: what one more MWh held at the end of this hour is worth, by backward induction.

        In each later hour it is sold, or saves buying one, or is kept; unless power or capacity is then the limit.
        """
        padded = np.zeros((_LEVELS + 2, len(last_value)))
        padded[0], value = np.inf, padded[1:-1]
        value[:] = last_value
        for bought, sold in zip(forecast[::-1] / self._in, (forecast[::-1] - self._cost) * self._out, strict=True):
            kept_or_sold = np.maximum(value, np.minimum(sold, padded.take(self._emptier)))
            value[:] = _DISCOUNT * np.maximum(padded.take(self._fuller), np.minimum(bought, kept_or_sold))
        return value

    def _mean_value(self, value: Floats, from_mwh: Floats, to_mwh: Floats) -> Floats:
        first, last = (ratio(mwh, self._capacity_mwh) * _LEVELS for mwh in (from_mwh, to_mwh))
        # With nothing to move, the price is that of the nearest slice, so that the two prices stay in order.
        first, last = np.minimum(first, _LEVELS - 1e-6), np.maximum(last, first) + 1e-6
        level = np.arange(_LEVELS)[:, None]
        weight = np.maximum(np.minimum(last, level + 1) - np.maximum(first, level), 0)
        return np.asarray((value * weight).sum(axis=0) / weight.sum(axis=0))
