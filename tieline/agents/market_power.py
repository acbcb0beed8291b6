"""Exploitability: the most that one agent could have gained in an hour by changing its own bids alone."""

import numpy as np

from tieline.agents.bidding import CHOSEN, submit
from tieline.agents.model import MarketModel
from tieline.agents.ownership import Ownership
from tieline.agents.strategies.actions import act
from tieline.agents.uplift_probe import UpliftProbe
from tieline.arrays import Floats, Ints
from tieline.checkpoint import State
from tieline.errors import PowerFlowError, SolverError
from tieline.market.bids import Bids
from tieline.market.pivotal import pivotal_owners
from tieline.market.steps import Kind
from tieline.world.streams import Streams

# What is tried, each from the honest bids. So the gain found is a lower bound on a best response's.
_DEVIATIONS: tuple[dict[str, float], ...] = (
    *({"markup": markup} for markup in (0, 0.03, 0.1, 0.25, 0.5, 1, 3, -0.25, -1)),
    *({"withholding": share} for share in (0.1, 0.3, 0.6, 1)),
    *({"relief_markup": markup} for markup in (0.1, 0.5, 3)),
    *({"curtail_factor": factor} for factor in (0.25, 4)),
)


def sampled_hours(streams: Streams, hours: range, count: int) -> set[int]:
    """The same for every rule of a replication."""
    if not count:
        return set()
    picks = streams.generator("market power").choice(len(hours), min(count, len(hours)), replace=False)
    return {hours[pick] for pick in picks}


def probe(model: MarketModel, mechanism_states: list[State]) -> tuple[Floats, Floats]:
    """Each owner's gain, and 1 where it was pivotal, in the hour just run. The run itself is left untouched."""
    system, record = model.system, model.record
    assert record.inputs and record.result and record.costs
    inputs, storing = record.inputs, system.steps.are(Kind.STORAGE)
    # Stored energy is worth its honest bid; otherwise not buying would look like a gain.
    costs = record.costs._replace(per_mwh=np.where(storing, inputs.truth.price, record.costs.per_mwh))
    pool, uplift = inputs.pool.afresh(), UpliftProbe(model) if record.commitment else None

    def profit(offers: Bids, deviating: Ints) -> Floats:
        changed = inputs._replace(pool=pool, offers=offers)
        try:
            if uplift:
                changed = uplift.offered_all_day(changed, deviating)
            result = model.rule.clearing(mechanism_states).run(changed)
            own_costs = costs._replace(uplift=uplift.per_hour(changed, result)) if uplift else costs
        except (SolverError, PowerFlowError):
            return np.full(len(system.owners), np.nan)
        return model.iso.ledger.settle(result.settlement, own_costs).profit

    as_bid = profit(inputs.offers, np.empty(0, dtype=np.intp))
    best = as_bid.copy()
    for owner in range(1, len(system.owners)):
        ownership = Ownership.of(system, [owner], model.streams)
        honest = ownership.own(inputs.truth)
        for deviation in _DEVIATIONS:
            if "curtail_factor" in deviation or not ownership.portfolio.firm.all():
                entries = [(ownership.steps, act(honest, ownership.portfolio, **deviation))]
                offers = submit(system.steps, inputs.truth, inputs.offers, entries)
                if not _same(offers, inputs.offers):
                    best[owner] = np.fmax(best[owner], profit(offers, ownership.steps)[owner])
    return best - as_bid, pivotal_owners(record.result.scheduled, inputs._replace(pool=pool)).astype(np.float64)


def _same(one: Bids, other: Bids) -> bool:
    return all(np.array_equal(getattr(one, name), getattr(other, name), equal_nan=True) for name in CHOSEN)
