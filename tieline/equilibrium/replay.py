"""The last hour cleared again with other bids. The run itself is left untouched."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from tieline.agents.model.bidding_groups import CHOSEN, submit
from tieline.agents.model.market_model import MarketModel
from tieline.common.arrays import Ints
from tieline.common.checkpoint import State
from tieline.common.errors import PowerFlowError, SolverError
from tieline.equilibrium.uplift_probe import UpliftProbe
from tieline.market.bids import Bids
from tieline.market.pool.inputs import MarketInputs
from tieline.market.pool.merit_order import Pool
from tieline.market.real_time.revealed import Revealed, rescaled
from tieline.market.settlement.ledger import Accounts
from tieline.market.steps import Kind

_FOR_RELIEF = ("up_price", "down_price", "curtail_weight", "flexible")


class Replay:
    """`mechanism_states` are from before the hour, and `spare` gives for a pool one that shares no solver with the run.

    Bids that differ only in what the rule does not read are cleared once.
    """

    def __init__(self, model: MarketModel, mechanism_states: Sequence[State], spare: Callable[[Pool], Pool]) -> None:
        record, mechanisms = model._record, model.iso._clearing.mechanisms
        assert record.inputs and record.costs and record.submitted and record.drr_fraction is not None
        self._delivery_share = record.drr_fraction
        self.honest, self._offers = record.submitted.truth, record.submitted.offers
        self._model, self._states, self.inputs = model, mechanism_states, _on(record.inputs, spare)
        self._revealed = record.revealed and record.revealed._replace(inputs=_on(record.revealed.inputs, spare))
        # Stored energy is worth its honest bid; otherwise not buying would look like a gain.
        per_mwh = np.where(model._system.steps.are(Kind.STORAGE), self.inputs.truth.price, record.costs.per_mwh)
        self._costs = record.costs._replace(per_mwh=per_mwh)
        self._uplift = UpliftProbe(model) if record.commitment else None
        fields = (*CHOSEN, "flexible")
        self._read = [
            name for name in fields if name not in _FOR_RELIEF or any(name not in one.ignores for one in mechanisms)
        ]
        self._idle = not any(one.every_hour for one in mechanisms) and model._rule.market.pivotal_cap is None
        self._idle &= record.revealed is None  # real time reads the relief bids in every hour
        self._cleared: dict[Hashable, Accounts | None] = {}
        self.as_bid = self._accounts(self.inputs.offers, np.empty(0, dtype=np.intp))

    def with_bids(self, steps: Ints, bids: Bids) -> Accounts | None:
        """The accounts if these steps had been bid so, and all others as they were. None if that fails to clear."""
        offers = submit(self._model._system.steps, self.honest, self._offers, [(steps, bids)])
        if self.inputs.truth is not self.honest:
            # As in the run, a unit withholds from its whole capacity, and is then held to what it can do.
            can, generating = self.inputs.truth, self._model._system.steps.are(Kind.GENERATOR)
            lower_mw, upper_mw = (
                np.where(generating, np.clip(mw, can.lower_mw, can.upper_mw), mw)
                for mw in (offers.lower_mw, offers.upper_mw)
            )
            lower_mw = np.where(self._model._system.steps.are(Kind.SPILL), can.lower_mw, lower_mw)
            offers = replace(offers, lower_mw=lower_mw, upper_mw=upper_mw)
        return self._accounts(offers, steps)

    def _revealed_to(self, inputs: MarketInputs) -> Revealed | None:
        """The hour as it came, with these offers. The units that were on in real time stay so."""
        revealed, steps = self._revealed, self._model._system.steps
        if revealed is None or inputs.offers is self.inputs.offers:
            return revealed
        actual = revealed.inputs.truth
        changed = (actual.upper_mw != inputs.truth.upper_mw) | (actual.lower_mw != inputs.truth.lower_mw)
        offers = rescaled(
            steps, inputs.offers, inputs.truth, actual, (steps.by_asset.total(1.0 * changed) > 0)[steps.asset]
        )
        return revealed._replace(inputs=revealed.inputs._replace(offers=offers))

    def _accounts(self, offers: Bids, deviating: Ints) -> Accounts | None:
        inputs = self.inputs._replace(offers=offers)
        parts = {name: getattr(offers, name).tobytes() for name in self._read} | {"": inputs.contract_mw.tobytes()}
        whole, for_pool = tuple(parts.values()), (None, *(parts[name] for name in parts if name not in _FOR_RELIEF))
        for key in (whole, for_pool):
            if key in self._cleared:
                return self._cleared[key]
        try:
            if self._uplift:
                inputs = self._uplift.offered_all_day(inputs, deviating)
            result = self._model._rule.clearing(self._states).run(
                inputs, self._delivery_share, self._revealed_to(inputs)
            )
            costs = self._costs._replace(uplift=self._uplift.per_hour(inputs, result)) if self._uplift else self._costs
        except (SolverError, PowerFlowError):
            self._cleared[whole] = None
            return None
        accounts = self._model.iso._ledger.settle(result.settlement, costs)
        self._cleared[for_pool if self._idle and not result.scheduled.flow.overloaded else whole] = accounts
        return accounts


def _on(inputs: MarketInputs, spare: Callable[[Pool], Pool]) -> MarketInputs:
    return inputs._replace(pool=spare(inputs.pool))
