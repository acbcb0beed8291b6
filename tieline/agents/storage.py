"""Stored energy, and the honest bids of those who hold it."""

import numpy as np

from tieline.agents.roster import in_service
from tieline.agents.system import System
from tieline.arrays import Floats, ratio
from tieline.cases.case import numbers
from tieline.market.steps import Kind

_DAY = 24


class Stores:
    """The price forecast for a store is the last day's prices at its bus.

    It values its energy at a quantile of that forecast: the upper quartile when empty, the lower when full. It buys
    below that value and sells above it, each by its own efficiency. Until it has seen a price, it only waits.
    """

    transient = ("_charge", "_discharge", "_bus", "_capacity_mwh", "_in", "_out")

    def __init__(self, system: System) -> None:
        table = in_service(system.case.storage)
        self._charge, self._discharge = np.flatnonzero(system.steps.are(Kind.STORAGE)).reshape(-1, 2).T
        self._bus = system.steps.bus[self._charge]
        self._capacity_mwh = numbers(table, "energy_mwh")
        self._in, self._out = numbers(table, "charge_efficiency"), numbers(table, "discharge_efficiency")
        self.stored_mwh = numbers(table, "initial_mwh").copy()
        self._prices = np.empty((0, len(table)))

    def offer(self, lower_mw: Floats, upper_mw: Floats, price: Floats) -> tuple[Floats, Floats, Floats]:
        """The hour's bounds and prices by step, with the stores' own."""
        lower_mw, upper_mw, price = lower_mw.copy(), upper_mw.copy(), price.copy()
        if not len(self._prices):
            lower_mw[self._charge] = upper_mw[self._discharge] = 0
            return lower_mw, upper_mw, price
        lower_mw[self._charge] = np.maximum(lower_mw[self._charge], (self.stored_mwh - self._capacity_mwh) / self._in)
        upper_mw[self._discharge] = np.minimum(upper_mw[self._discharge], self.stored_mwh * self._out)
        quantile = 0.75 - 0.5 * ratio(self.stored_mwh, self._capacity_mwh)
        rank = np.rint(quantile * (len(self._prices) - 1)).astype(np.intp)
        value = np.maximum(np.sort(self._prices, axis=0)[rank, np.arange(len(rank))], 0)
        price[self._charge] = value * self._in
        price[self._discharge] += value / self._out
        return lower_mw, upper_mw, price

    def record(self, mw: Floats, bus_price: Floats) -> None:
        stored_mwh = self.stored_mwh - mw[self._charge] * self._in - mw[self._discharge] / self._out
        self.stored_mwh = np.clip(stored_mwh, 0, self._capacity_mwh)
        self._prices = np.vstack([self._prices[1 - _DAY :], np.nan_to_num(bus_price[self._bus])])
