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

_LEAST_OVERLOAD_MW, _LEAST_COST = 1e-3, 0.01


def rights_advice(point: Point) -> Iterator[Problem]:
    if not len(point.case.rights):
        return
    owners = sorted(set(point.system(dc=True).asset_table.owner))
    for name in sorted(set(point.case.rights["owner"]) - set(owners)):
        cause = f"'{name}' holds rights and owns nothing else, so it counts as a GENCO without generators"
        yield Problem(cause, point.case.name, "rights", suggest(name, owners[:2000]))
    misfit, link_cost = _carried(point)
    if misfit:
        yield Problem(
            f"they do not fit the grid at once, so rent may not cover them: {misfit}", point.case.name, "rights"
        )
    elif link_cost > _LEAST_COST:
        cause = f"rent may not cover them, since the links cost {link_cost:,.2f} per hour to run while they are carried"
        yield Problem(cause, point.case.name, "rights")
    if point.experiment.physics == "ac":
        cause = "rent may not cover them, since under AC they are also paid the price of marginal losses"
        yield Problem(cause, point.case.name, "rights")


def why_rights_do_not_fit(point: Point) -> str:
    """Empty if they do."""
    return _carried(point)[0]


def _carried(point: Point) -> tuple[str, float]:
    """The rights as DC flows at the run's lowest ratings: why they do not fit, and the least that links then cost."""
    system = point.system(dc=True)
    steps, rights, market = system.steps, system.resources.rights, system.pool().market
    if rights is None:
        return "", 0.0
    if system.limit_profile is not None:
        profiles = system.profiles[
            np.arange(point.hours.start, point.hours.stop)[: len(system.profiles)] % len(system.profiles)
        ]
        market = market.rated(profiles.min(axis=0)[system.limit_profile])
    terminals, links = steps.terminals.shape[0], steps.are(Kind.LINK)
    fixed_mw = sum_by(rights.from_bus, rights.p_mw, terminals) - sum_by(rights.to_bus, rights.p_mw, terminals)
    lower_mw, upper_mw = (steps.split(mw) * links for mw in (system.asset_table.lower_mw, system.asset_table.upper_mw))
    try:
        program = market.program("rights", lambda: dispatch_layout(steps))
        solution = program.solve(Terms(lower_mw, upper_mw, system.cost * links, fixed_mw=fixed_mw))
    except InfeasibleError:
        if (lower_mw > 0).any():
            return "no flow that the links may carry leaves each island in balance", 0.0
        return "they run between islands, and no link can carry them", 0.0
    excess_mw = market.topology.limits.excess_mw(solution.flow_mw)
    if excess_mw.max(initial=0.0) <= _LEAST_OVERLOAD_MW:
        return "", float((system.cost * links) @ solution.x)
    name = market.topology.name_of(int(excess_mw.argmax()))
    return f"they would overload {name} by {excess_mw.max():,.1f} MW", 0.0
