"""The last hour cleared again with other bids, within the plan as it stood. The run itself is left untouched."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.agents.model.bidding_groups import submit
from tieline.agents.model.market_model import MarketModel
from tieline.agents.strategies.actions import act
from tieline.agents.strategies.ownership import Ownership
from tieline.common.arrays import Floats, Ints, altered
from tieline.common.checkpoint import State
from tieline.common.errors import PowerFlowError, SolverError
from tieline.equilibrium.earnings import Earnings
from tieline.equilibrium.same_outcome import SameOutcome
from tieline.equilibrium.uplift_probe import UpliftProbe
from tieline.market.bids import Bids
from tieline.market.planning.planner import LEAST_SAVING
from tieline.market.pool.inputs import MarketInputs
from tieline.market.pool.merit_order import Pool
from tieline.market.real_time.last_resort import penalty_cost
from tieline.market.real_time.revealed import Revealed, rescaled
from tieline.market.result import MarketResult
from tieline.market.settlement.ledger import Accounts
from tieline.market.steps import Kind

_BY_ACTION = ("lower_mw", "upper_mw", "price", "up_price", "down_price", "curtail_weight")


class _Cleared(NamedTuple):
    result: MarketResult
    accounts: Accounts


class _Bounds(NamedTuple):
    """An hour as it was ordered and as it came, within the plan or within what the units can physically do."""

    inputs: MarketInputs
    revealed: Revealed | None

    @classmethod
    def of(cls, inputs: MarketInputs, revealed: Revealed | None, spare: Callable[[Pool], Pool]) -> "_Bounds":
        return cls(inputs, revealed and revealed._replace(inputs=_on(revealed.inputs, spare)))

    def narrowed(self, offers: Bids, deviating: Ints) -> Bids:
        """As in the run, a unit withholds from its whole capacity, and is then held to what it can do."""
        can, lower_mw, upper_mw = (
            self.inputs.truth,
            self.inputs.offers.lower_mw.copy(),
            self.inputs.offers.upper_mw.copy(),
        )
        for mw, offered_mw in ((lower_mw, offers.lower_mw), (upper_mw, offers.upper_mw)):
            mw[deviating] = np.clip(offered_mw, can.lower_mw, can.upper_mw)[deviating]
        return replace(offers, lower_mw=lower_mw, upper_mw=upper_mw)

    def revealed_to(self, offers: Bids) -> Revealed | None:
        """The hour as it came, with these offers. The units that were on in real time stay so."""
        revealed, forecast, steps = self.revealed, self.inputs.truth, self.inputs.pool.market.steps
        if revealed is None or offers is self.inputs.offers:
            return revealed
        actual = revealed.inputs.truth
        changed = (actual.upper_mw != forecast.upper_mw) | (actual.lower_mw != forecast.lower_mw)
        offers = rescaled(steps, offers, forecast, actual, (steps.by_asset.total(1.0 * changed) > 0)[steps.asset])
        return revealed._replace(inputs=revealed.inputs._replace(offers=offers))


class Replay:
    """`mechanism_states` are from before the hour. `spare` gives for a pool one that shares no solver with the run."""

    def __init__(self, model: MarketModel, mechanism_states: Sequence[State], spare: Callable[[Pool], Pool]) -> None:
        record, mechanisms = model._record, model.iso._clearing.mechanisms
        assert record.result and record.costs and record.submitted and record.drr_fraction is not None
        self._model, self._states, self._delivery_share = model, mechanism_states, record.drr_fraction
        self.submitted, self.inputs = [record.submitted], _on(record.result.inputs, spare)
        self._planned = self._physical = _Bounds.of(self.inputs, record.result.revealed, spare)
        if model.iso._day_ahead and record.inputs:
            self._physical = _Bounds.of(record.inputs._replace(pool=self.inputs.pool), record.revealed, spare)
        # Stored energy is worth its honest bid; otherwise not buying would look like a gain.
        per_mwh = np.where(model._system.steps.are(Kind.STORAGE), self.inputs.truth.price, record.costs.per_mwh)
        self._costs = record.costs._replace(per_mwh=per_mwh)
        self._uplift = UpliftProbe(model) if record.commitment else None
        self._same = SameOutcome.of(model._rule.market, mechanisms, self.inputs, late=record.revealed is not None)
        self.read = self._same.read
        # A search or an iteration need not end twice at the same point, so gains are measured from a replay of it.
        exact = (self._same.least_cost or self._same.pool_alone_reads_offers) and model.iso._day_ahead is None
        self._as_bid = (
            _Cleared(record.result, model._last.accounts)
            if exact
            else self._clear(self._planned, self.inputs.offers, np.empty(0, dtype=np.intp))
        )

    def as_bid(self, ownership: Ownership) -> Earnings | None:
        return self._as_bid and Earnings(ownership, [self._as_bid.accounts])

    def earnings(self, ownership: Ownership, actions: Floats) -> list[Earnings | None]:
        """Actions that must come out alike are cleared once."""
        [submitted], at = self.submitted, ownership.steps
        rows = act(ownership.own(submitted.truth), ownership.portfolio, *actions.T[:, :, None])
        nomination = submitted.offers.nomination
        bids = altered(ownership.own(submitted.offers), nomination=None if nomination is None else nomination[at])
        found: list[Earnings | None] = [None] * len(actions)
        waiting, cleared = np.ones(len(actions), dtype=np.bool_), self._as_bid
        while True:
            if cleared:
                same, earnings = (
                    waiting & self._same.among(rows, ownership, bids, cleared.result),
                    Earnings(ownership, [cleared.accounts]),
                )
                for action in same.nonzero()[0]:
                    found[action] = earnings
                waiting &= ~same
            if not waiting.any():
                return found
            action = waiting.argmax()
            bids = _row(rows, int(action))
            cleared = self._with_bids(at, bids)
            waiting[action] = cleared is not None

    def _with_bids(self, own: Ints, bids: Bids) -> _Cleared | None:
        """The operator leaves its plan where keeping to it would shed more."""
        steps, [submitted] = self._model._system.steps, self.submitted
        offers = submit(steps, submitted.truth, submitted.offers, [(own, bids)])
        if self._physical is self._planned:
            return self._clear(self._planned, offers, own)
        cleared = self._clear(self._planned, self._planned.narrowed(offers, own), own)
        if cleared and self._as_bid and _penalties(cleared.result) > _penalties(self._as_bid.result) + LEAST_SAVING:
            unplanned = self._clear(self._physical, self._physical.narrowed(offers, own), own)
            if unplanned and _penalties(unplanned.result) < _penalties(cleared.result) - LEAST_SAVING:
                return unplanned
        return cleared

    def _clear(self, bounds: _Bounds, offers: Bids, deviating: Ints) -> _Cleared | None:
        inputs = bounds.inputs._replace(offers=offers)
        try:
            if self._uplift:
                inputs = self._uplift.offered_all_day(inputs, deviating)
            clearing = self._model._rule.clearing(self._states)
            result = clearing.run(inputs, self._delivery_share, bounds.revealed_to(offers))
            costs = self._costs._replace(uplift=self._uplift.per_hour(inputs, result)) if self._uplift else self._costs
        except (SolverError, PowerFlowError):
            return None
        return _Cleared(result, self._model.iso._ledger.settle(result.settlement, costs))


def _penalties(result: MarketResult) -> float:
    """Of the market's own schedule, before the last resort."""
    return penalty_cost(
        result.inputs.pool.market, result.inputs.truth, result.settlement.relieved_mw, result.settlement.overload_mw
    )


def _row(rows: Bids, at: int) -> Bids:
    nomination = None if rows.nomination is None or (rows.nomination[at] == 1).all() else rows.nomination[at]
    return altered(rows, nomination=nomination, **{name: getattr(rows, name)[at] for name in _BY_ACTION})


def _on(inputs: MarketInputs, spare: Callable[[Pool], Pool]) -> MarketInputs:
    return inputs._replace(pool=spare(inputs.pool))
