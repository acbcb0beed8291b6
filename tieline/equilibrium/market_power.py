"""Exploitability: the most that one agent could have gained in an hour by changing its own bids alone."""

from collections.abc import Sequence

import numpy as np

from tieline.agents.model.market_model import MarketModel
from tieline.agents.strategies.actions import Action
from tieline.agents.strategies.ownership import Ownership
from tieline.common.arrays import Floats
from tieline.equilibrium.replay import Replay
from tieline.market.pool.pivotal import pivotal_owners
from tieline.world.streams import Streams

# What is tried, each from the honest bids. So the gain found is a lower bound on a best response's.
_DEVIATIONS = np.array(
    [
        *(Action(markup=markup) for markup in (0, 0.03, 0.1, 0.25, 0.5, 1, 3, -0.25, -1)),
        *(Action(withholding=share) for share in (0.1, 0.3, 0.6, 1)),
        *(Action(relief_markup=markup) for markup in (0.1, 0.5, 3)),
        *(Action(curtail_factor=factor) for factor in (0.25, 4)),
    ]
)


def sampled_hours(streams: Streams, hours: Sequence[int], count: int, purpose: str = "market power") -> set[int]:
    """The same for every rule of a replication."""
    if not count:
        return set()
    picks = streams.generator(purpose).choice(len(hours), min(count, len(hours)), replace=False)
    return {hours[pick] for pick in picks}


def probe(model: MarketModel, replay: Replay) -> tuple[Floats, Floats]:
    """Each owner's gain, and 1 where it was pivotal, in the hour just run."""
    system, record = model._system, model._record
    assert record.result
    gain = np.zeros(len(system.owners))
    for owner in range(1, len(system.owners)):
        ownership = Ownership.of(system, [owner], model._streams)
        if len(ownership.steps):  # a holder of rights may have nothing to bid
            as_bid, others = replay.as_bid(ownership), filter(None, replay.earnings(ownership, _DEVIATIONS))
            gain[owner] = max(one.reward for one in (as_bid, *others)) - as_bid.reward if as_bid else np.nan
    return gain, pivotal_owners(record.result.scheduled, replay.inputs).astype(np.float64)
