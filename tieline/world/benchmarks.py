"""What rules are measured against: the ideal and hindsight, with every resource and with only those of a rule."""

from collections.abc import Iterable, Mapping

import numpy as np

from tieline.arrays import Floats
from tieline.checkpoint import State
from tieline.market.steps import Kind
from tieline.world.hindsight import hindsight_costs
from tieline.world.ideal import ideal_costs
from tieline.world.planning import couples_hours
from tieline.world.system import System

# The resources of the case that a rule may not use, by the names of their tables.
Barred = tuple[str, ...]
RESOURCES = {"drrs": Kind.DRR, "upfcs": Kind.UPFC}


def benchmarks(
    system: System,
    replication: int,
    hours: range,
    run_hours: range,
    warm_up_hours: int,
    state: State | None,
    variants: Iterable[Barred] = (),
) -> tuple[dict[str, Floats], State]:
    """For one block, with every resource and without those of each variant. `state` is from the block before."""
    before, columns, after = state or {}, {}, {}
    world = {name: kept for name, kept in before.items() if not name.startswith("hindsight")}
    for barred in sorted({(), *variants}):
        usable, without = ~system.steps.are(*map(RESOURCES.__getitem__, barred)), _suffix(barred)
        columns[f"ideal_cost{without}"], drawn = ideal_costs(system, replication, hours, world, usable)
        kept = before.get(f"hindsight{without}")
        # A run that began without this benchmark cannot take it up halfway.
        if couples_hours(system) and (kept is not None or hours.start == run_hours.start):
            costs, after[f"hindsight{without}"] = hindsight_costs(
                system, replication, hours, run_hours, warm_up_hours, kept, usable
            )
            columns[f"hindsight_cost{without}"], columns[f"hindsight_stored_cost{without}"] = costs.T
    return columns, drawn | after


def for_rule(columns: Mapping[str, Floats], barred: Barred) -> dict[str, Floats]:
    """The columns of `hours` for a rule that may not use these resources."""
    without, unknown = _suffix(barred), np.full(len(columns["ideal_cost"]), np.nan)
    hindsight = (columns.get(name + without, unknown) for name in ("hindsight_cost", "hindsight_stored_cost"))
    own = {"own_ideal_cost": columns.get(f"ideal_cost{without}", unknown), "own_hindsight_cost": np.add(*hindsight)}
    return dict(columns) | own


def _suffix(barred: Barred) -> str:
    return "".join(f" without {name}" for name in barred)
