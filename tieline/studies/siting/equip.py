"""`tieline init --equip`: add to a case what it lacks for all six mechanisms to act, and mark that as invented."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tieline.agents.model.market_model import MarketModel
from tieline.cases.adjust import with_load_profile
from tieline.cases.case import Case, in_service, numbers
from tieline.cases.edits import extend_case
from tieline.cases.invented import WHOLE_ROW
from tieline.cases.merit_order import shortfall_mw
from tieline.cases.rts79 import rts79_profile
from tieline.cases.tradable import require_market
from tieline.common.arrays import TOLERANCE_MW, even_sample
from tieline.common.catalog import MECHANISMS
from tieline.common.errors import InputError, Problem
from tieline.experiments.reading.study import Point, read_study
from tieline.grid.security import bridges
from tieline.market.steps import Kind
from tieline.studies.siting.devices import Sizes, places, usual_mw
from tieline.studies.siting.ratings import LEAST_SHARE, MOST_SHARE, Ratings
from tieline.studies.siting.screen import screen
from tieline.world.planning import median_pool_price

_WEEK, _GENCOS, _DISCOS, _DRRS, _CONTRACTS, _HOURS_TRIED = 168, 5, 3, 3, 2, 12
_DRR_COST_SHARES = (1.0, 0.8, 0.5)  # of the median pool price: the first at which a DRR is worth calling


def equip(case: Case) -> tuple[Case, int, list[Problem]]:
    """The equipped case, the hours of its study, and what to know about it."""
    _require_equippable(case)
    case = _with_owners(_with_load_shape(case))
    ratings = Ratings(_point(case))
    if ratings.congested.mean() < LEAST_SHARE:
        case = _with_ratings(case, ratings)
    if not len(case.contracts):
        case = _with_contracts(case, ratings)
    case = _with_devices(case)
    point = _point(case)
    return case, len(point.hours), _doubts(point, ratings)


def _point(case: Case) -> Point:
    rules = {name: {"mechanism": name} for name in MECHANISMS}
    return read_study({"case": case, "hours": min(_WEEK, len(case.profiles)), "rules": rules}).points[0]


def _obstacle(case: Case, cause: str, fix: str) -> Problem:
    return Problem(f"it cannot be equipped, since {cause}", case.name, fix=fix)


def _require_equippable(case: Case) -> None:
    require_market(case)
    units, network, problems = in_service(case.generators), case.network(), []
    curved = numbers(units, "cost_quadratic").any() or len(case.cost_curves)
    if len(units) > 1 and not curved and units["cost"].nunique() < 2:
        cause = "all its generators cost the same, so no rule could matter"
        problems.append(_obstacle(case, cause, "Give them different costs."))
    if units["bus"].nunique() < 2:
        cause = "it has only one generator" if len(units) == 1 else "all its generators are at one bus"
        problems.append(_obstacle(case, f"{cause}, so none could relieve a line", "Add one elsewhere."))
    if len(bridges(network)) == network.in_service.sum():
        problems.append(_obstacle(case, "its grid has no loop, so a UPFC could divert nothing", "Leave out --equip."))
    if not (in_service(case.loads)["p_mw"] > 0).any():
        problems.append(_obstacle(case, "it has no firm load for a DRR to reduce", "Add a load."))
    if problems:
        raise InputError(*problems)


def _marked(table: pd.DataFrame, rows: Any, mark: Any) -> pd.DataFrame:
    before = table["invented"]
    return table.assign(invented=before.mask(rows, before.mask(before != "", before + "; ") + mark))


def _with_load_shape(case: Case) -> Case:
    if not (case.loads["profile"] != "").any():
        own = case.demand_bids["profile"] != ""
        shaped = with_load_profile(case, "rts79") if not own.any() else _with_firm_shape(case)
        loads = _marked(shaped.loads, shaped.loads["profile"] != "", "profile")
        case = replace(shaped, loads=loads, demand_bids=case.demand_bids)
    short_mw = shortfall_mw(case)
    if short_mw.max() > TOLERANCE_MW and not len(case.storage):
        cause = f"its demand exceeds its generating capacity by {short_mw.max():,.1f} MW"
        raise InputError(_obstacle(case, cause, "Add capacity, or lower the loads."))
    return case


def _with_firm_shape(case: Case) -> Case:
    """The demand bids keep their own profiles."""
    name, shape = "rts79" + "_new" * ("rts79" in case.profiles), np.resize(rts79_profile(), len(case.profiles))
    return replace(case, loads=case.loads.assign(profile=name), profiles=case.profiles.assign(**{name: shape}))


def _with_owners(case: Case) -> Case:
    def shared(table: pd.DataFrame, size: str, name: str, count: int) -> pd.DataFrame:
        """Dealt out from the largest, so that the owners are of like size."""
        if len(table) <= count or (table["owner"] != table.index).any():
            return table
        turn = table[size].rank(method="first", ascending=False).astype(int) - 1
        number = np.where(turn // count % 2, count - turn % count, turn % count + 1)
        return _marked(table.assign(owner=[f"{name} {one}" for one in number]), turn >= 0, "owner")

    generators, loads = (
        shared(case.generators, "p_max_mw", "GENCO", _GENCOS),
        shared(case.loads, "p_mw", "DISCO", _DISCOS),
    )
    return replace(case, generators=generators, loads=loads)


def _with_ratings(case: Case, ratings: Ratings) -> Case:
    chosen, branches = ratings.tighten(), case.branches
    if ratings.congested.mean() < LEAST_SHARE:
        cause = f"no ratings were found that congest {LEAST_SHARE:.0%} of the hours and can be kept without shedding"
        raise InputError(
            _obstacle(case, cause, "Give some lines a limit_mw yourself, or add generators near the loads.")
        )
    marks = ["limit_mw" if np.isinf(was_mw) else f"limit_mw (was {was_mw:g})" for was_mw in branches["limit_mw"]]
    rated = np.isin(np.arange(len(branches)), chosen)
    return replace(
        case, branches=_marked(branches.assign(limit_mw=ratings.limit_mw), rated, pd.Series(marks, branches.index))
    )


def _with_contracts(case: Case, ratings: Ratings) -> Case:
    """Across the line that is overloaded most. Sellers run above them in every hour, so the pool is as before."""
    point = _point(case)
    system = point.system()
    steps, assets, dc = system.steps, system.steps.assets, system.topology(()).dc
    over_mw = np.maximum(system.topology(()).limits.excess_mw(ratings.flow_mw), 0)
    hour, gate = np.unravel_index(over_mw.argmax(), over_mw.shape)
    loads_it = np.sign(ratings.flow_mw[hour, gate]) * dc.shift_factors(np.array([gate]))[0]
    least_mw = steps.by_asset.total(ratings.schedule_mw).min(axis=0)
    sellers = [k for k in assets.of(Kind.GENERATOR) if least_mw[k] > 1]
    sellers.sort(key=lambda k: -loads_it[assets.bus[k]])
    loads = in_service(case.loads)
    loads = loads[loads["p_mw"] >= loads["p_mw"][loads["p_mw"] > 0].median()]
    buyers = loads.iloc[np.argsort(loads_it[case.bus_index(loads["bus"])], kind="stable")]
    price, rows = round(float(median_pool_price(system, point.hours).mean()), 2), list[dict[str, Any]]()
    for seller, (buyer, load) in zip(sellers[:_CONTRACTS], buyers.iterrows(), strict=False):
        peak = case.profiles[load["profile"]].max() if load["profile"] else 1.0
        p_mw = float(f"{0.5 * min(least_mw[seller] / peak, load['p_mw']):.2g}")
        parties = {"seller": assets.ids[seller], "buyer": buyer, "profile": load["profile"]}
        rows.append({"contract": f"C{len(rows) + 1}", "p_mw": p_mw, "price": price} | parties)
    return _with_rows(case, "contracts", rows)


def _with_devices(case: Case) -> Case:
    if len(case.drrs) and len(case.upfcs):
        return case
    point, mw = _point(case), usual_mw(case)
    price = float(median_pool_price(point.system(), point.hours).mean())
    for share in _DRR_COST_SHARES:
        sizes = Sizes(mw, float(f"{share * price:.3g}"))
        worth = screen(point, point.rules["redispatch"], 0, sizes)
        if len(case.drrs) or worth["drr"].any():
            break

    def best(device: str, count: int) -> list[str]:
        ranked = sorted(places(case, device).items(), key=lambda entry: -worth[device][entry[0]].round(6))
        return [place for at, place in ranked[:count] if worth[device][at] > 0]

    demand_mw = in_service(case.loads).groupby("bus")["p_mw"].sum()
    drrs = [
        {"drr": f"DRR {bus}", "bus": bus, "owner": "Aggregator", "cost": sizes.drr_cost}
        | {"p_mw": float(f"{min(mw, 0.2 * demand_mw[bus]):.2g}")}
        for bus in best("drr", 0 if len(case.drrs) else _DRRS)
    ]
    upfcs = [
        {"upfc": f"UPFC {line}", "branch": line, "p_max_mw": mw} for line in best("upfc", 0 if len(case.upfcs) else 1)
    ]
    return _with_rows(_with_rows(case, "drrs", drrs), "upfcs", upfcs)


def _with_rows(case: Case, table: str, rows: list[dict[str, Any]]) -> Case:
    return extend_case(case, {table: [row | {"invented": WHOLE_ROW} for row in rows]}, file=case.name, folder=Path())


def _doubts(point: Point, ratings: Ratings) -> list[Problem]:
    found, name, share = [], point.case.name, ratings.congested.mean()
    if share > MOST_SHARE:
        found.append(
            Problem(f"its own ratings congest {share:.0%} of the hours", name, fix="Try rating_scale above 1.")
        )
    if (shed_mw := ratings.shed_mw()) > TOLERANCE_MW:
        cause = f"as it was given, it must shed, spill or overload up to {shed_mw:,.1f} MW in some hour of its profiles"
        found.append(Problem(cause, name))
    congested = np.flatnonzero(ratings.congested)
    hours = congested[even_sample(range(len(congested)), _HOURS_TRIED)].tolist()
    if idle := [rule for rule in point.rules if not any(_acts(point, rule, hour) for hour in hours)]:
        found.append(
            Problem(
                f"in {len(hours)} congested hours that were tried, {' and '.join(idle)} did nothing of its own", name
            )
        )
    return found


def _acts(point: Point, rule: str, hour: int) -> bool:
    model = MarketModel(point.system(), point.rules[rule], 0, range(hour, hour + 1))
    model.step()
    column = {"lmp": "congestion_rent", "drr": "drr_called_mwh", "upfc": "upfc_mwh"}.get(rule, "redispatch_mwh")
    return bool(model.last_hour[column] > TOLERANCE_MW)
