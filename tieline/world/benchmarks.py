"""What rules are measured against: the ideal and hindsight, with every resource and with only those of a rule."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from tieline.common.arrays import Bools, Floats
from tieline.common.checkpoint import State
from tieline.world.access import RESOURCES, UNCONGESTED_DRRS, Access, Barred, OwnBenchmarks
from tieline.world.hindsight import hindsight_costs
from tieline.world.ideal import ideal_costs
from tieline.world.planning import couples_hours
from tieline.world.system import System


def benchmarks(
    system: System,
    replication: int,
    hours: range,
    run_hours: range,
    warm_up_hours: int,
    state: State | None,
    rules: Iterable[Access] = (),
) -> tuple[dict[str, Floats], State]:
    """For one block, with every resource and with those of each rule. `state` is from the block before."""
    before, columns, after = state or {}, {}, {}
    world = {name: kept for name, kept in before.items() if not name.startswith("hindsight")}
    owns = [OwnBenchmarks(), *(own for access in rules for own in access.every_own())]
    ideals, hindsights = ({*one} for one in zip(*owns, strict=True))
    for barred in sorted(ideals):
        columns[f"ideal_cost{_suffix(barred)}"], drawn = ideal_costs(
            system, replication, hours, world, _usable(system, barred)
        )
    for barred in sorted(ideals | hindsights) if couples_hours(system) else ():
        without = _suffix(barred)
        kept = before.get(f"hindsight{without}")
        # A run keeps the benchmarks that it began with, since none can be taken up halfway.
        if kept is not None or (hours.start == run_hours.start and barred in hindsights):
            usable, for_relief = _usable(system, barred), UNCONGESTED_DRRS in barred
            costs, after[f"hindsight{without}"] = hindsight_costs(
                system, replication, hours, run_hours, warm_up_hours, kept, usable, drrs_for_relief_only=for_relief
            )
            columns[f"hindsight_cost{without}"], columns[f"hindsight_stored_cost{without}"] = costs.T
    return columns, drawn | after


def with_own(columns: Mapping[str, Floats], owns: Sequence[OwnBenchmarks]) -> dict[str, Floats]:
    """With a rule's own benchmarks among the columns, unless they are there already. `owns` is by hour."""
    own_ideal, own_hindsight = np.full((2, len(owns)), np.nan)
    for own in set(owns):
        hours = np.array([one == own for one in owns])
        # A run that an earlier release began has only the benchmarks with the DRRs in every hour.
        earlier = tuple(name for name in own.hindsight if name != UNCONGESTED_DRRS)
        for without in map(_suffix, (earlier, own.ideal)):
            if f"ideal_cost{without}" in columns:
                own_ideal[hours] = columns[f"ideal_cost{without}"][hours]
        for without in map(_suffix, (earlier, own.hindsight)):
            if f"hindsight_cost{without}" in columns:
                cost = columns[f"hindsight_cost{without}"] + columns[f"hindsight_stored_cost{without}"]
                own_hindsight[hours] = cost[hours]
    return {"own_ideal_cost": own_ideal, "own_hindsight_cost": own_hindsight} | dict(columns)


def _usable(system: System, barred: Barred) -> Bools:
    return ~system.steps.are(*(kind for name, kind in RESOURCES.items() if name in barred))


def _suffix(barred: Barred) -> str:
    return "".join(f" without {name}" for name in barred)
