"""One measurement for `speed.py`, from a JSON request. Imports and reading the case are not timed."""

import json
import resource
import sys
import tempfile
import time

import pandas as pd
from floor import floor
from threadpoolctl import threadpool_limits

import tieline
from tieline.experiments.reading.study import read_study
from tieline.experiments.running.runner import execute


def with_split_owners(folder, count):
    """The same system, with every unit and load cut into equal shares that have owners of their own."""
    tables = tieline.case_tables(tieline.read_case(folder))
    for name, key, size in (("generators", "generator", "p_max_mw"), ("loads", "load", "p_mw")):
        whole = tables[name]
        tables[name] = pd.concat(
            whole.assign(**{key: whole[key] + f"/{k}", "owner": whole.owner + f"/{k}", size: whole[size] / count})
            for k in range(count)
        )
    return tieline.build_case(tables)


def run(experiment, workers=1, split=None):
    plan = read_study(experiment, {"case": with_split_owners(experiment["case"], split)} if split else {})
    with tempfile.TemporaryDirectory() as folder:
        cpu, wall = time.process_time(), time.perf_counter()
        results = execute(plan, folder, workers=workers, scheduler=None, overwrite=False)
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        hours = results.table("hours", ["status", "social_cost"])
    assert set(hours.status) == {"ok"}
    return {"seconds": cpu, "wall": wall, "hours": len(hours), "cost": hours.social_cost.sum(), "peak_mb": peak_mb}


if __name__ == "__main__":
    request = json.loads(sys.argv[1])
    if request.pop("what") == "floor":
        with threadpool_limits(1):
            seconds, costs = floor(request["experiment"])
        print(json.dumps({"seconds": seconds, "hours": len(costs), "cost": costs.sum()}))
    else:
        print(json.dumps(run(**request)))
