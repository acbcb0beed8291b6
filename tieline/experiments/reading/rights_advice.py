"""Whether the transmission rights fit the grid all at once, and who holds them."""

from collections.abc import Iterator

import numpy as np

from tieline.common.arrays import sum_by
from tieline.common.errors import Problem, suggest
from tieline.experiments.reading.study import Point
from tieline.market.least_cost.economic_dispatch import dispatch_layout
from tieline.market.program.formulation import Terms
from tieline.market.program.solvers import InfeasibleError
from tieline.market.steps import Kind

_LEAST_OVERLOAD_MW = 1e-3


def rights_advice(point: Point) -> Iterator[Problem]:
    if not len(point.case.rights):
        return
    owners = sorted(set(point.system(dc=True).asset_table.owner))
    for name in sorted(set(point.case.rights["owner"]) - set(owners)):
        cause = f"'{name}' holds rights and owns nothing else, so it counts as a GENCO without generators"
        yield Problem(cause, point.case.name, "rights", suggest(name, owners[:2000]))
    if misfit := why_rights_do_not_fit(point):
        yield Problem(
            f"they do not fit the grid at once, so rent may not cover them: {misfit}", point.case.name, "rights"
        )


def why_rights_do_not_fit(point: Point) -> str:
    """Empty if they do: as DC flows on the whole grid, at the run's lowest ratings and with the links' help."""
    system = point.system(dc=True)
    steps, rights, market = system.steps, system.resources.rights, system.pool().market
    if rights is None:
        return ""
    if system.limit_profile is not None:
        profiles = system.profiles[
            np.arange(point.hours.start, point.hours.stop)[: len(system.profiles)] % len(system.profiles)
        ]
        market = market.rated(profiles.min(axis=0)[system.limit_profile])
    terminals = steps.terminals.shape[0]
    fixed_mw = sum_by(rights.from_bus, rights.p_mw, terminals) - sum_by(rights.to_bus, rights.p_mw, terminals)
    lower_mw, upper_mw = (
        steps.split(mw) * steps.are(Kind.LINK) for mw in (system.asset_table.lower_mw, system.asset_table.upper_mw)
    )
    try:
        program = market.program("rights", lambda: dispatch_layout(steps))
        solution = program.solve(Terms(np.minimum(lower_mw, 0), upper_mw, np.zeros(len(steps)), fixed_mw=fixed_mw))
    except InfeasibleError:
        return "they run between islands, and no link can carry them"
    excess_mw = market.topology.limits.excess_mw(solution.flow_mw)
    if excess_mw.max(initial=0.0) <= _LEAST_OVERLOAD_MW:
        return ""
    return f"they would overload {market.topology.name_of(int(excess_mw.argmax()))} by {excess_mw.max():,.1f} MW"
