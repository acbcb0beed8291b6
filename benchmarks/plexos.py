"""Where a run of examples/rts-gmlc.toml differs from the PLEXOS solution that RTS-GMLC publishes.

Usage: python benchmarks/plexos.py RTS_DATA_FOLDER PLEXOS_FOLDER [RESULT_FOLDER]

PLEXOS_FOLDER holds the files PLEXOS_DA_solution_*.csv. Each schedule is costed on the case's own curves.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import tieline


def summary(case, output_mw, on):
    """From tables of hours by units."""
    curves, units = dict(list(case.cost_curves.groupby("generator"))), case.generators
    thermal = list(curves)
    on = on[thermal] > 0.5
    running = on * pd.DataFrame(
        {name: np.interp(output_mw[name], rows["p_mw"], rows["total_cost"]) for name, rows in curves.items()}
    )
    starts, stops = (on & ~on.shift(fill_value=True)).sum(), (~on & on.shift(fill_value=False)).sum()
    kind = output_mw.columns.str.split("_").str[1]
    return {
        "running cost": running.sum().sum() + (output_mw.sum() * units["cost"]).sum(),
        "start-up cost, all cold": starts @ units["start_up_cost"][thermal],
        "stops, were each to cost a start": stops @ units["start_up_cost"][thermal],
        "starts": starts.sum(),
        "thermal MWh": output_mw[thermal].sum().sum(),
        "running cost per thermal MWh": running.sum().sum() / output_mw[thermal].sum().sum(),
        "spare MW on line, mean": (on * units["p_max_mw"][thermal] - output_mw[thermal]).sum(axis=1).mean(),
        "spare MW on line, least": (on * units["p_max_mw"][thermal] - output_mw[thermal]).sum(axis=1).min(),
        "all MWh": output_mw.sum().sum(),
    } | {f"{name} MWh": mwh for name, mwh in output_mw.sum().groupby(kind).sum().items()}


def main(case_folder, plexos_folder, result_folder=None):
    case = tieline.read_case(case_folder)
    output_mw, on, cost = (
        pd.read_csv(Path(plexos_folder) / f"PLEXOS_DA_solution_{name}.csv").drop(columns="time")
        for name in ("generation", "commitment", "cost")
    )
    columns = {"PLEXOS": {"reported cost": cost.sum().sum()} | summary(case, output_mw, on)}
    if result_folder:
        results = tieline.load(result_folder)
        dispatch = results.dispatch[results.dispatch["kind"].isin(["generator", "storage"])]
        for rule, rows in dispatch.groupby("rule"):
            output_mw, on = (
                rows.pivot(index="hour", columns="asset", values=name).reset_index(drop=True)
                for name in ("output_mw", "committed")
            )
            reported = results.hours.loc[results.hours["rule"] == rule, "production_cost"].sum()
            columns[rule] = {"reported cost": reported} | summary(case, output_mw, on)
    print(pd.DataFrame(columns).to_string(float_format="{:,.2f}".format))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 2 else __doc__)
