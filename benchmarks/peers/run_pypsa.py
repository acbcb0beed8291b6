"""PyPSA at its best, with all the hours in one LP: python run_pypsa.py FOLDER HOURS."""

import json
import sys
import time

import pypsa
from workload import Workload

work = Workload(sys.argv[1], int(sys.argv[2]))
units, loads, lines = work.generators, work.loads, work.branches
available, demand = work.shares(units), work.shares(loads) * loads.p_mw

started = time.process_time()
network = pypsa.Network(snapshots=work.profiles.index)
network.add("Bus", work.buses.index)
network.add("Line", lines.index, bus0=lines.from_bus, bus1=lines.to_bus, x=lines.x, s_nom=lines.limit_mw)
network.add("Generator", units.index, bus=units.bus, p_nom=units.p_max_mw, marginal_cost=units.cost, p_max_pu=available)
network.add("Load", loads.index, bus=loads.bus, p_set=demand)
network.optimize(solver_name="highs", io_api="direct", solver_options={"output_flag": False, "threads": 1})
print(json.dumps({"seconds": time.process_time() - started, "cost": network.objective}))
