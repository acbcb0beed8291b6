"""What is legal in an experiment but probably not meant, and what a run leaves out."""

import numpy as np

from tieline.cases.case import Case, flags, in_service, numbers
from tieline.cases.invented import invented
from tieline.cases.merit_order import shortfall_mw
from tieline.cases.tradable import require_market
from tieline.common.errors import Problem
from tieline.common.thresholds import LONG_STORE_HOURS
from tieline.experiments.reading.learning_advice import learning_advice
from tieline.experiments.reading.real_time_advice import real_time_advice
from tieline.experiments.reading.rights_advice import rights_advice
from tieline.experiments.reading.study import Point, Study
from tieline.experiments.reading.zone_advice import zone_advice
from tieline.grid.security import unsecured
from tieline.world.assets import highest_voll
from tieline.world.oversize import coarse_steps, cut_bids


def advice(study: Study) -> list[Problem]:
    """Found from the tables alone, so it is quick enough for every run.

    Every run asks for this before it writes, so a case that cannot hold its market is refused here.
    """
    cases = {point.case_hash: point for point in study.points}
    for point in cases.values():
        require_market(point.case)
    found = [note for point in cases.values() for note in (*point.case.notes, *case_advice(point.case))]
    checks = _point_advice, _storage_advice, real_time_advice, zone_advice, rights_advice, learning_advice
    found += [note for point in study.points for check in checks for note in check(point)]
    for point in {(point.case_hash, point.experiment.offer_steps): point for point in study.points}.values():
        found += _step_advice(point.case, point.experiment.offer_steps)
    return list(dict.fromkeys(study.notes + found))


def has_limits(case: Case) -> bool:
    limits = in_service(case.branches)["limit_mw"], case.interfaces["limit_mw"], case.interfaces["reverse_limit_mw"]
    return any(np.isfinite(limit_mw).any() for limit_mw in limits)


def case_advice(case: Case) -> list[Problem]:
    found = []
    if len(case.branches) and not has_limits(case):
        found.append(Problem("no line has a limit, so nothing can congest", case.name, fix="Give branches a limit_mw."))
    if made_up := invented(case):
        found.append(Problem(f"these are invented: {'; '.join(made_up)}", case.name))
    short_mw = shortfall_mw(case)
    if short_mw.max() > 0:
        cause = f"firm demand exceeds generating capacity, by {short_mw.max():,.1f} MW in hour {short_mw.argmax()}"
        found.append(Problem(cause, case.name, fix="Check the units, or expect shedding."))
    if (islands := len(np.unique(case.network().island[flags(case.buses, "in_service")]))) > 1:
        found.append(Problem(f"the grid has {islands} islands, each balanced and priced alone", case.name))
    return found


def _step_advice(case: Case, count: int) -> list[Problem]:
    units, bids, voll = in_service(case.generators), in_service(case.demand_bids), highest_voll(case)
    return cut_bids(case, bids, voll) + coarse_steps(case, units, bids, count, voll)


def _storage_advice(point: Point) -> list[Problem]:
    stores = in_service(point.case.storage)
    p_mw, energy_mwh, inflow_mw, final_mwh = (
        numbers(stores, name) for name in ("p_mw", "energy_mwh", "inflow_mw", "final_mwh")
    )
    daily = (inflow_mw == 0) & np.isnan(final_mwh) & ~flags(stores, "cyclic")
    long = stores.index[daily & (p_mw > 0) & (energy_mwh > LONG_STORE_HOURS * p_mw)]
    if not len(long) or len(point.hours) <= LONG_STORE_HOURS:
        return []
    which = f"the store '{long[0]}' holds" if len(long) == 1 else f"{len(long)} stores, such as '{long[0]}', hold"
    cause = f"{which} over {LONG_STORE_HOURS} hours of output, which a plan for one day may use at the wrong times"
    return [Problem(cause, point.case.name, fix="Write final_mwh = 0, and it is planned over the whole run.")]


def _point_advice(point: Point) -> list[Problem]:
    case, experiment, found = point.case, point.experiment, []
    units = in_service(case.generators)
    relaxed = int(((numbers(units, "p_min_mw") > 0) & ~flags(units, "must_run")).sum())
    if relaxed and not experiment.commitment.enabled:
        found.append(Problem(f"without commitment, the minimum outputs of {relaxed} units are relaxed", case.name))
    if experiment.n_minus_1 and len(cut := unsecured(case.network())):
        names = ", ".join(case.branches.index[cut[:10]]) + (", ..." if len(cut) > 10 else "")
        found.append(Problem(f"N-1 leaves out {len(cut)} bridges, whose loss would split the grid: {names}", case.name))
    rates = (numbers(case.generators, "outage_rate"), numbers(case.branches, "outage_rate"))
    outages = experiment.outages
    if outages.random and not (outages.generator_rate or outages.branch_rate or any(rate.any() for rate in rates)):
        found.append(Problem("outages are random, but nothing has an outage_rate", case.name))
    branches = in_service(case.branches)
    failing = outages.random & (numbers(branches, "outage_rate") + (outages.branch_rate or 0) > 0)
    failing |= branches.index.isin([outage.branch for outage in outages.scheduled])
    if len(whole := branches.index[failing & (numbers(branches, "circuits") > 1)]):
        cause = f"an outage takes out every circuit of a branch, and {len(whole)} have several, such as '{whole[0]}'"
        found.append(Problem(cause, case.name, fix="To fail them one by one, give each circuit a row."))
    if experiment.uncertainty.renewable_sd and not flags(units, "renewable").any():
        found.append(Problem("renewable_sd has no effect: no unit is renewable", case.name))
    for name, rule in point.rules.items():
        wanted = set(experiment.rules[name].mechanism)
        wanted |= {
            kind for kind in ("drr", "upfc") for one in rule.mechanisms if getattr(one.options, f"use_{kind}s", False)
        }
        for kind in sorted(wanted & {"drr", "upfc"}):
            if not len(getattr(case, f"{kind}s")):
                cause = f"rule '{name}' has no {kind.upper()} to use"
                found.append(Problem(cause, case.name, fix=f"Add some to the case, or as [[add.{kind}s]]."))
    return found
