"""What an hour's market starts from."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tieline.common.arrays import Floats
from tieline.grid.ac import Reactive
from tieline.market.bids import Bids
from tieline.market.pool.merit_order import Pool


class MarketInputs(NamedTuple):
    """All that is known when orders are given. Mechanisms see only part of it, as an `Hour`."""

    hour: int
    pool: Pool  # on the grid as it stands in this hour
    offers: Bids
    truth: Bids  # what honest agents would have bid
    agreed_mw: Floats  # by leg of a contract, within what its parties have and need
    reactive: Reactive | None
    random: Callable[[], np.random.Generator]
    unscaled_mw: tuple[Floats, Floats] | None = None  # the legs as they were signed, and each asset's room for them
    true_cost: Floats | None = None  # by step, without support
    # The rest is set only under commitment.
    uncommitted: Bids | None = None  # the offers before any unit was held on or off
    uncommitted_truth: Bids | None = None
    binding_price: Floats | None = None  # by step: the most that the unit's earlier offers let it claim

    @property
    def contract_mw(self) -> Floats:
        """By leg, as nominated."""
        if self.offers.nomination is None or self.unscaled_mw is None:
            return self.agreed_mw
        (leg_mw, room_mw), contracts = self.unscaled_mw, self.pool.market.resources.contracts
        return contracts.within(contracts.nominated(leg_mw, self.pool.market.steps, self.offers.nomination), room_mw)
