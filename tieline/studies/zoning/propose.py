"""`tieline.propose_zones`: zones from a nodal run's prices, simulated beside one price and nodal pricing."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline.analysis.compare import compare
from tieline.analysis.statistics.samples import by_hour, runs_of
from tieline.cases.case import Case, flags, in_service
from tieline.common.arrays import Floats, even_sample, sum_by
from tieline.common.errors import InputError, Problem, RunError, argument, whole_number
from tieline.experiments.reading.study import Point, Source, Study, read_study
from tieline.experiments.running.runner import execute, failure_text
from tieline.results.folder import ResultFolder
from tieline.studies.zoning.clusters import splits
from tieline.world.streams import Streams
from tieline.world.world import World

COLUMNS = ["rule", "relief_cost", "congestion_rent", "social_cost", "consumer_cost", "options"]
_NODAL, _ONE_PRICE = {"mechanism": "lmp"}, {"mechanism": "redispatch"}
# With no margin the pool may trade all that nodal pricing does, so no split spares relief by forbidding useful trade.
_ZONAL = _ONE_PRICE | {"pool": "flow-based", "reliability_margin": 0.0}
_MOST_HOURS, _DEMAND_HOURS, _LEAST_SPREAD, _TYPICAL = 1000, 48, 1e-3, 0.9


def propose_zones(
    experiment: Source,
    count: int,
    out: str | Path | None = None,
    *,
    best: int = 4,
    set: Mapping[str, Any] | None = None,
    workers: int | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Find ways to split the grid into connected price zones, and run the best few.

    Args:
        experiment: As for `tieline.run`, without a sweep. It needs no rules, and any that it has are set aside.
        count: How many zones.
        out: The result folder. By default, `results/` and the experiment's name with the count.
        best: How many splits to simulate.
        set: Values by dotted key, which replace the experiment's.
        workers: Local processes.
        overwrite: Replace other results in that folder.

    Returns:
        A row for one price, for each split from the least `relief_cost` up, and for nodal pricing. Costs are per hour,
        and `options` is the rule's table for an experiment. `attrs["results"]` is the result folder's path.
    """
    changes = {**(set or {}), "baseline": None}
    lean = {"ideal": False, "record": ["prices"], "regret_hours": 0, "market_power_hours": 0, "replications": 1}
    nodal = read_study(experiment, changes | lean | {"rules": {"nodal": _NODAL}})
    if nodal.experiment.sweep:
        raise InputError(Problem("zones are drawn at one point", place="sweep", fix="Set sweep to {} for this."))
    point = nodal.points[0]
    live = flags(point.case.buses, "in_service")
    if not 2 <= whole_number(count, "count") <= live.sum():
        raise InputError(
            Problem(f"it must be from 2 to the {live.sum():,} buses, not {count}", place=argument("count"))
        )
    if not whole_number(best, "best"):
        raise InputError(Problem("it must be at least 1", place=argument("best")))

    price = _price_differences(_nodal_prices(nodal, workers)[:, live], point.case.name)
    found, buses = (
        splits(price.T, _demand_mw(point)[live], _neighbours(point.case), count),
        point.case.buses.index[live],
    )
    rules: dict[str, dict[str, Any]] = {"one-price": _ONE_PRICE}
    for number, zone in enumerate(found[:best], start=1):
        zones = {f"zone-{one + 1}": list(buses[zone == one]) for one in range(count)}
        rules[f"split-{number}"] = _ZONAL | {"zones": zones}
    rules["nodal"] = _NODAL
    folder = Path("results", f"{nodal.name}-{count}-zones") if out is None else Path(out)
    results = _run(read_study(experiment, changes | {"rules": rules}), folder, workers, overwrite=overwrite)

    table = compare(results).summary.set_index("rule")
    order = [
        "one-price",
        *table.loc[list(rules)[1:-1], "relief_cost"].round(6).sort_values(kind="stable").index,
        "nodal",
    ]
    table = table.loc[order].reset_index().assign(options=pd.Series([rules[name] for name in order]))[COLUMNS]
    table.attrs["results"] = results.path
    return table


def _run(study: Study, folder: Path, workers: int | None, *, overwrite: bool) -> ResultFolder:
    results = execute(study, folder, workers=workers, scheduler=None, overwrite=overwrite)
    if not results.complete:
        raise RunError(failure_text(results))
    return results


def _nodal_prices(study: Study, workers: int | None) -> Floats:
    """Hours by buses, without marginal losses and less each hour's mean, for a sample of the compared hours."""
    point, rows = study.points[0], []
    wanted = even_sample(point.hours[point.experiment.warm_up_hours :], _MOST_HOURS)
    with tempfile.TemporaryDirectory() as folder:
        for _, part in runs_of(_run(study, Path(folder), workers, overwrite=False), "prices", ["price", "loss"]):
            hour, columns = by_hour(part, ["price", "loss"])
            rows.append((columns["price"] - columns["loss"])[np.isin(hour, wanted)])
    price = pd.DataFrame(np.concatenate(rows))
    return price.sub(price.mean(axis=1), axis=0).fillna(0.0).to_numpy()


def _price_differences(congestion: Floats, case: str) -> Floats:
    """Of the congested hours. The few with the widest spread are scaled down, or scarcity would draw the zones."""
    spread = np.ptp(congestion, axis=1)
    if not (congested := spread > _LEAST_SPREAD).any():
        cause = "nodal prices are the same at every bus in every hour, so they suggest no zones"
        raise InputError(Problem(cause, case, fix="Choose hours with congestion, or try rating_scale below 1."))
    most = np.quantile(spread[congested], _TYPICAL, method="lower")
    return np.asarray(congestion[congested] * np.minimum(most / spread[congested], 1)[:, None])


def _demand_mw(point: Point) -> Floats:
    """By bus, as a mean over a sample of hours."""
    system = point.system(dc=True)
    world, steps = World(system, Streams(point.experiment.seed, 0)), system.steps
    hours = np.sort(even_sample(point.hours, _DEMAND_HOURS))
    lower_mw = np.array([world.draw(range(hour, hour + 1)).lower_mw[0] for hour in hours])
    return sum_by(steps.bus, np.maximum(-lower_mw, 0).mean(axis=0) * steps.consuming, steps.bus_count)


def _neighbours(case: Case) -> sparse.csr_array:
    """Among the buses in service. An island that no link joins counts as a neighbour of the first bus."""
    buses, ends = in_service(case.buses).index, pd.concat([in_service(case.branches), in_service(case.links)])
    one, other = (buses.get_indexer(pd.Index(ends[end])) for end in ("from_bus", "to_bus"))
    graph = sparse.csr_array((np.ones(len(one)), (one, other)), shape=(len(buses), len(buses)))
    firsts = np.unique(connected_components(graph, directed=False)[1], return_index=True)[1][1:]
    one, other = np.append(one, 0 * firsts), np.append(other, firsts)
    return sparse.csr_array((np.ones(2 * len(one)), (np.append(one, other), np.append(other, one))), shape=graph.shape)
