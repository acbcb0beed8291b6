"""All that these tests take from inside Tieline: the world's draws, and the length of a block of hours."""

from dataclasses import dataclass
from unittest import mock

import tieline
from tieline.experiments.reading.study import Point


@dataclass(frozen=True)
class Draw:
    """What chance decided for one hour."""

    demand_mw: dict  # by load and demand bid
    available_mw: dict  # by generator
    deliverable_mw: dict  # by DRR, if it is called in full
    units_out: frozenset
    branches_out: frozenset


def draws_of(experiment):
    """A `Draw` for each hour."""
    model = tieline.Model(experiment | {"ideal": False})
    period, steps, case = model.world.draw(model.hours), model.system.steps, model.case
    draws = {}
    for k, hour in enumerate(model.hours):
        lower_mw = dict(zip(steps.assets.ids, steps.by_asset.total(period.lower_mw[k]), strict=True))
        upper_mw = dict(zip(steps.assets.ids, steps.by_asset.total(period.upper_mw[k]), strict=True))
        shares = zip(case.drrs.index, period.drr_fraction[k], strict=True)
        draws[hour] = Draw(
            demand_mw={name: -lower_mw[name] for name in [*case.loads.index, *case.demand_bids.index]},
            available_mw={name: upper_mw[name] for name in case.generators.index},
            deliverable_mw={name: upper_mw[name] * share for name, share in shares},
            units_out=frozenset(case.generators.index[period.generators_out[k]]),
            branches_out=frozenset(case.branches.index[period.branches_out[k]]),
        )
    return draws


def daily_checkpoints():
    """A context in which every run is saved and resumed each day. Without commitment that would take up to 28."""
    return mock.patch.object(Point, "block_hours", 24)
