"""What to know about each rule's zones before a run, and the transfer limits that it derives."""

from collections.abc import Iterator

import numpy as np

from tieline.cases.tradable import require_paths, transfer_notes
from tieline.cases.zones import shift_key_notes
from tieline.common.errors import Problem
from tieline.experiments.reading.study import Point
from tieline.market.rules import MarketRules
from tieline.world.streams import Streams
from tieline.world.world import World
from tieline.world.zoning import Zoning, case_under

_MOST_STATED = 12


def zone_advice(point: Point) -> Iterator[Problem]:
    for name, rule in point.rules.items():
        rules = rule.market
        if rules.pool == "single":
            continue
        case = case_under(point.case, rules)
        if rules.has_domain:
            yield from shift_key_notes(case)
        if rules.transfers == "derived":
            yield Problem(f"rule '{name}' {_derived(point, rules)}", case.name)
        elif rules.pool == "zonal":
            require_paths(case)
            yield from transfer_notes(case)
            if case.buses["zone"].nunique() > 1 and not len(case.transfers):
                yield Problem(f"rule '{name}' is zonal, but with no transfers its zones cannot trade", case.name)
            elif rules.transfers is None and not case.buses["zone"].equals(point.case.buses["zone"]):
                cause = f"rule '{name}' draws its own zones, but keeps the limits of the case's transfers"
                yield Problem(cause, case.name, fix='Give it transfers = "derived", or a list of its own.')


def _derived(point: Point, rules: MarketRules) -> str:
    system, hour = point.system(), point.hours.start
    period = World(system, Streams(point.experiment.seed, 0)).draw(range(hour, hour + 1)).known
    pool = period.pool(0, lambda out: system.pool(out, Zoning(point.case, system.bids, rules)))
    names = pool.limit_names(np.arange(len(pool.limit_mw)))
    limits = [f"{name} {mw:,.0f} MW" for (name, *_), mw in zip(names, pool.limit_mw, strict=True)]
    stated = ", ".join(limits[:_MOST_STATED] + ["..."] * (len(limits) > _MOST_STATED)) or "none, as no line crosses"
    margin = f"a margin of {100 * rules.reliability_margin:g}%{' and N-1' * point.experiment.n_minus_1}"
    return f"derives its transfer limits each hour, with {margin}. Hour {hour} has {stated}; trade_limits has them all"
