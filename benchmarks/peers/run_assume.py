"""ASSUME with naive bids, daily nodal clearing and CSV output: python run_assume.py FOLDER HOURS."""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from workload import Workload

hours = int(sys.argv[2])
work = Workload(sys.argv[1], hours)
units, loads, lines = work.generators, work.loads, work.branches
# It needs a load at every bus.
bare = work.buses.index.difference(loads.bus)
loads = pd.concat([loads, pd.DataFrame({"bus": bare, "p_mw": 1e-6, "owner": "idle"}, index="at" + bare)])
# Its first auction opens at the start and sells from an hour later, so an idle hour goes at each end.
stamps = pd.date_range("2020-01-01", periods=hours + 2, freq="h", name="datetime")


def timed(frame):
    return frame.set_axis(stamps[1:-1]).reindex(stamps).bfill().ffill()


def owned(table, strategy, **columns):
    common = {"node": "n" + table.bus, "unit_operator": table.owner, "bidding_nodal": strategy, "min_power": 0}
    return pd.DataFrame(common | columns).rename_axis("name")


tables = {
    "buses": pd.DataFrame({"v_nom": 1.0, "x": 0, "y": 0}, index="n" + work.buses.index),
    "lines": pd.DataFrame({"bus0": "n" + lines.from_bus, "bus1": "n" + lines.to_bus, "x": lines.x, "r": 0.0}).assign(
        s_nom=lines.limit_mw, s_max_pu=1.0
    ),
    "powerplant_units": owned(
        units,
        "powerplant_energy_naive",
        technology="any",
        fuel_type="others",
        max_power=units.p_max_mw,
        additional_cost=units.cost,
    ).assign(emission_factor=0.0, efficiency=1.0),
    "demand_units": owned(
        loads, "demand_energy_naive", technology="inflex_demand", max_power=loads.p_mw * 1.01, price=1e4
    ),
    "availability_df": timed(work.shares(units)),
    "fuel_prices_df": pd.DataFrame({"others": 0.0, "co2": 0.0}, index=stamps),
    "demand_df": timed(work.shares(loads) * loads.p_mw),
}
market = {
    "operator": "iso",
    "product_type": "energy",
    "products": [{"duration": "1h", "count": 24, "first_delivery": "1h"}],
    "opening_frequency": "24h",
    "opening_duration": "1h",
    "maximum_bid_volume": 1e6,
    "maximum_bid_price": 1e5,
    "market_mechanism": "nodal_clearing",
    "additional_fields": ["node", "max_power"],
    "param_dict": {"network_path": "."},
}
study = {
    "start_date": str(stamps[0]),
    "end_date": str(stamps[-1]),
    "time_step": "1h",
    "markets_config": {"nodal": market},
}

with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)  # it writes a log where it is imported
    from assume import World
    from assume.scenario.loader_csv import load_scenario_folder

    Path("plain").mkdir()
    Path("plain/config.yaml").write_text(json.dumps({"study": study}))
    for name, table in tables.items():
        table.to_csv(f"plain/{name}.csv")
    world = World(export_csv_path="out")
    load_scenario_folder(world, inputs_path=".", scenario="plain", study_case="study")
    started = time.process_time()
    world.run()
    seconds = time.process_time() - started
    orders = pd.read_csv(next(Path("out").rglob("market_orders.csv")))
    cost = (orders.accepted_volume * orders.unit_id.map(units.cost)).sum()
print(json.dumps({"seconds": seconds, "cost": cost}))
