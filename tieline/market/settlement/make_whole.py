"""Make-whole payments, for those whom an order holds when the price is below their bid: DRRs and committed units."""

import numpy as np

from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, Ints, ratio
from tieline.market.fleet import Fleet
from tieline.market.real_time.dispatch import RealTimeDispatch
from tieline.market.result import MarketResult
from tieline.market.steps import Kind


def with_drrs_made_whole(
    dispatch: RealTimeDispatch, relief_cash: Floats, energy_cash: Floats, imbalance_mw: Floats
) -> Floats:
    """The relief cash, with each DRR that is paid at a price getting at least the bid on which it was called."""
    schedule, drrs = dispatch.schedule, dispatch.final.market.steps.drrs
    if schedule.call is None or not (schedule.priced or schedule.relief_price is not None):
        return relief_cash
    cash, sold_mw = relief_cash.copy(), dispatch.final.schedule_mw - imbalance_mw
    cash[drrs] = np.maximum(cash[drrs], schedule.call.price * sold_mw[drrs] - energy_cash[drrs])
    return cash


class MakeWhole:
    """The uplift: each day, the ISO pays a committed unit what it lost at the offers that bind it.

    Offers are kept as markups by step: the price offered less the true one.

    An offer binds in every hour that was planned on it, and for as long as the unit is held on or ramping down.
    """

    transient = ("_fleet",)

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, steps = fleet, fleet.steps
        self._planned = np.empty((0, len(steps)))  # by hour, from this one
        self._carried = np.zeros(len(steps))  # no offer chose the state that a run begins in
        self._margin, self._hours = np.zeros(len(fleet.units)), 0  # earned today beyond offered costs
        self._owed = np.zeros(len(fleet.units))
        self._served_mwh = np.zeros(steps.by_asset.count)  # since the last payment

    def bind(self, markup: Floats) -> None:
        """Units were committed at these markups, for these hours from now on."""
        planned = np.full((max(len(markup), len(self._planned)), markup.shape[1]), np.inf)
        planned[: len(self._planned)] = self._planned
        planned[: len(markup)] = np.minimum(planned[: len(markup)], markup)
        self._planned = planned

    def binding_price(self, true_price: Floats, locked_hours: Ints) -> Floats:
        """By step. No offer chose a unit that is never switched and has no ramp, or that must run: its cost binds."""
        locked = self._by_step(locked_hours > 0)
        markup = np.minimum(self._planned[0], np.where(locked, self._carried, np.inf))
        return np.asarray(true_price + np.where(self._by_step(self._fleet.units.made_whole), markup, 0.0))

    def margin(self, result: MarketResult, binding_price: Floats, true_price: Floats, fixed: Floats) -> Floats:
        """By unit: what it earned in an hour beyond its offered costs."""
        settlement, count = result.settlement, len(self._fleet.units)
        by_bearer, offer = self._fleet.steps.by_bearer, np.minimum(result.scheduled.bids.price, binding_price)
        if result.move_cost is not None:
            offer, true_price = offer + result.move_cost.beyond_offer, true_price + result.move_cost.beyond_offer
        market = by_bearer.total(settlement.energy_cash - offer * settlement.traded_mw)[:count]
        moves_cash = (
            settlement.relief_cash + settlement.loss_cash + settlement.emergency_cash + settlement.imbalance_cash
        )
        moves = moves_cash - true_price * (settlement.final_mw - settlement.traded_mw)
        spill = self._fleet.steps.are(Kind.SPILL)
        # A loss on relief comes of the unit's own bid, and one on an imbalance of its own failing, so neither is
        # made good. It makes no bid for spill.
        relief, spilled = (by_bearer.total(moves * which)[:count] for which in (~spill, spill))
        return np.asarray(market - fixed + np.maximum(relief, 0) + spilled)

    @property
    def mean_margin(self) -> Floats:
        """By unit, over today's hours so far."""
        return self._margin / max(self._hours, 1)

    def book(
        self, result: MarketResult, margin: Floats, true_price: Floats, locked_hours: Ints, low_mw: Floats
    ) -> None:
        """`locked_hours` is as the hour began, and `low_mw` the least that each unit could give in it."""
        steps, final_mw = self._fleet.steps, result.settlement.final_mw
        self._margin, self._hours = self._margin + margin, self._hours + 1
        self._served_mwh = self._served_mwh + steps.by_asset.total(np.maximum(-final_mw, 0) * steps.consuming)

        at_floor = self._fleet.unit_mw(final_mw) <= low_mw + TOLERANCE_MW
        held = self._by_step((locked_hours > 1) | ((locked_hours > 0) & at_floor))
        markup = np.minimum(result.scheduled.bids.price - true_price, self._planned[0])
        self._carried = np.minimum(markup, np.where(held, self._carried, np.inf))

    def advance(self, *, day_ends: bool) -> None:
        self._planned = self._planned[1:]
        if day_ends:
            self._owed = self._owed + np.maximum(-self._margin, 0) * self._fleet.units.made_whole
            self._margin, self._hours = np.zeros(len(self._margin)), 0

    def pay(self, *, day_ends: bool) -> tuple[Floats, Floats]:
        """By unit, what is due; and by asset, its share of the energy that this is for."""
        due, served_mwh = self._owed, self._served_mwh
        self._owed = np.zeros(len(due))
        if day_ends or due.any():
            self._served_mwh = np.zeros(len(served_mwh))
        return due, ratio(served_mwh, served_mwh.sum(keepdims=True))

    def _by_step(self, of_units: Bools) -> Bools:
        return np.asarray(self._fleet.output.T @ of_units > 0)
