"""Result folders with numbers chosen by the test, in the layout that a run writes."""

import json

import numpy as np
import pandas as pd

from tieline.experiments.reading.study import read_study
from tieline.experiments.running.manifest import manifest_of
from tieline.loading import Results
from tieline.results.columns import HOURS

HOSTILE = ["<script>alert(1)</script>", "=1+1", "../x", "$x$", "_a", "[red]", r"$\bad{$ & 5% |#", "\x1b[2Jup\nx"]


def fabricate(folder, rules, /, *, complete=True, part_hours=10_000, **settings):
    """`rules` gives each rule's social cost by replication and hour, or a dict of such columns; or a list by point.

    A NaN cost is a failed hour. Other columns are zero, but for a demand of 100 and an ideal cost of 80.
    """
    points = rules if isinstance(rules, list) else [rules]
    points = [{name: one if isinstance(one, dict) else {"social_cost": one} for name, one in p.items()} for p in points]
    replications, hours = np.atleast_2d(next(iter(points[0].values()))["social_cost"]).shape
    experiment = {"case": "two-node", "hours": hours, "replications": replications, "record": []}
    experiment["rules"] = {name: {"mechanism": "lmp"} for name in points[0]}
    manifest = manifest_of(read_study(experiment | settings)) | {"complete": complete}
    (folder / "hours").mkdir(parents=True)
    (folder / "manifest.json").write_text(json.dumps(manifest))
    grid = {
        "buses": {"bus": ["a"], "longitude": 0.0, "latitude": 0.0},
        "branches": dict.fromkeys(("branch", "from_bus", "to_bus", "in_service"), ()),
    }
    for name, columns in grid.items():
        (folder / name).mkdir()
        pd.DataFrame(columns).assign(point=0).to_parquet(folder / name / "p00000.parquet")
    for point, by_rule in enumerate(points):
        for number, (rule, given) in enumerate(by_rule.items()):
            costs = np.atleast_2d(given["social_cost"])
            for replication, cost in enumerate(costs):
                columns = dict.fromkeys(HOURS, 0.0) | {"demand_mwh": 100.0, "ideal_cost": 80.0, "remark": ""}
                columns |= {"own_ideal_cost": 80.0, "congested": 1.0}
                columns["hindsight_cost"] = np.nan
                columns |= {name: np.broadcast_to(one, costs.shape)[replication] * 1.0 for name, one in given.items()}
                columns["status"] = np.where(np.isnan(cost), "solver_failed", "ok")
                keys = {"point": point, "rule": rule, "replication": replication, "hour": np.arange(len(cost))}
                table = pd.DataFrame(keys | columns)
                for start in range(0, len(cost), part_hours):
                    name = f"p{point:05}-rule{number:04}-r{replication:05}-h{start:07}.parquet"
                    table[start : start + part_hours].to_parquet(folder / "hours" / name, index=False)
    return Results(folder)


def noisy(level, replications=4, hours=24, *, seed=0, sd=1.0):
    return level + sd * np.random.default_rng(seed).standard_normal((replications, hours))
