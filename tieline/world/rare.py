"""The random events that a run is too short to draw often."""

from typing import Any

import numpy as np

from tieline.cases.case import Case, in_service
from tieline.common.thresholds import FEW_DRAWS
from tieline.world.conditions import Conditions
from tieline.world.outages import outage_odds
from tieline.world.system import chains_of


def rare_events(case: Case, conditions: Conditions, hours: int, replications: int) -> dict[str, Any]:
    """By kind of event: how many are expected to begin fewer than `FEW_DRAWS` times, and the rarest of those."""
    # A generator and a branch may share an id, so these are lists.
    expected: dict[str, list[tuple[str, float]]] = {"outages": [], "deliveries": []}
    outages = conditions.outages
    for table, rate in ((case.generators, outages.generator_rate), (case.branches, outages.branch_rate)):
        table = in_service(table)[: None if outages.random else 0]
        share, failure, _ = outage_odds(table, rate)
        spells = share + (hours - 1) * (1 - share) * failure
        expected["outages"] += zip(table.index[share > 0], spells[share > 0].tolist(), strict=True)
    # Without real time a shortfall costs no more than relief without the DRR.
    for name, chain in zip(case.drrs.index, chains_of(case, conditions), strict=True):
        poor = (chain.fractions < chain.mean / 2) & conditions.real_time.enabled
        if share_poor := float(chain.stationary @ poor):
            entering = float((chain.stationary * ~poor) @ chain.transition @ poor)
            expected["deliveries"].append((name, share_poor + (hours - 1) * entering))
    found = {}
    for kind, spells_of in expected.items():
        times = replications * np.array([spells for _, spells in spells_of])
        if (times < FEW_DRAWS).any():
            rarest, _ = spells_of[times.argmin()]
            found[kind] = {"count": int((times < FEW_DRAWS).sum()), "rarest": rarest, "times": float(times.min())}
    return found
