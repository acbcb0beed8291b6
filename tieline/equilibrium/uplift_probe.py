"""What other offers would have done to make-whole payments, judged from one hour without planning the day again."""

from dataclasses import replace

import numpy as np

from tieline.agents.model.market_model import MarketModel
from tieline.common.arrays import Floats, Ints
from tieline.market.bids import Bids
from tieline.market.least_cost.economic_dispatch import dispatch
from tieline.market.pool.inputs import MarketInputs
from tieline.market.result import MarketResult
from tieline.market.steps import Kind


class UpliftProbe:
    """The offers are taken to stand all day, and the day to be like its hours so far.

    A unit's payment may rise only if it would still be committed. For that its offers must beat every
    other unit's in the hour, even if those had no minimum output and cost nothing to start.
    """

    def __init__(self, model: MarketModel) -> None:
        record, day_ahead = model._record, model.iso._day_ahead
        assert record.inputs and record.commitment and day_ahead
        self._fleet, self._make_whole, self._nodal = day_ahead.fleet, day_ahead.make_whole, day_ahead.nodal
        self._commitment = record.commitment
        self._as_bid: Floats | None = None

    def offered_all_day(self, inputs: MarketInputs, deviating: Ints) -> MarketInputs:
        assert inputs.uncommitted is not None and inputs.binding_price is not None
        binding_price = inputs.binding_price.copy()
        made_whole = self._fleet.output.T @ self._fleet.units.made_whole > 0
        binding_price[deviating[made_whole[deviating]]] = np.inf
        uncommitted = replace(inputs.uncommitted, price=inputs.offers.price)
        return inputs._replace(uncommitted=uncommitted, binding_price=binding_price)

    def per_hour(self, inputs: MarketInputs, result: MarketResult) -> Floats:
        """By asset. The first call is for the offers that were really made."""
        assert inputs.binding_price is not None
        commitment = self._commitment
        margin = self._make_whole.margin(result, inputs.binding_price, inputs.truth.price, commitment.fixed_cost)
        if self._as_bid is None:
            self._as_bid = margin
        before, after = (
            np.maximum(-commitment.mean_margin - gain, 0) * commitment.eligible for gain in (0, margin - self._as_bid)
        )
        for unit in np.flatnonzero(after > before + 1e-6).tolist():
            if not self._stays_on(inputs, result, unit):
                after[unit] = before[unit]
        return np.pad(after, (0, self._fleet.steps.by_asset.count - len(after)))

    def _stays_on(self, inputs: MarketInputs, result: MarketResult, unit: int) -> bool:
        assert inputs.uncommitted is not None
        steps, pool, offers = self._fleet.steps, inputs.pool, result.scheduled.bids
        free = replace(inputs.uncommitted, price=offers.price).holding(steps.are(Kind.DRR, Kind.UPFC), steps.zeros)
        own = steps.by_bearer.group == unit
        kept = replace(
            free,
            lower_mw=np.where(own, offers.lower_mw, free.lower_mw),
            upper_mw=np.where(own, offers.upper_mw, free.upper_mw),
        )

        def cost(bids: Bids) -> float:
            if self._nodal:
                return dispatch(pool.market, bids, "commitment", result.flow).solution.objective
            return float(bids.price @ pool.clear(bids, np.empty(0)).schedule_mw)

        return bool(cost(kept) + self._commitment.fixed_cost[unit] <= cost(free.holding(own, steps.zeros)))
