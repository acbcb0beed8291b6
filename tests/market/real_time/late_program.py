"""Orders on a forecast and then least-cost late moves, for one hour, written apart from the engine."""

import numpy as np

from tests.mixes.optimum import Program

VOLL, SPILL_PENALTY, OVERLOAD_PENALTY = 3000.0, 1000.0, 30_000.0


def random_tables(seed, *, commitment=False):
    """A ring with a chord, wind and demand that miss their forecasts, and units that are slow or dear to move."""
    rng, hours, buses = np.random.default_rng(seed), 4, ["a", "b", "c", "d"]
    ends = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "a"), ("a", "c")]
    units = [
        {"generator": f"unit{k}", "bus": buses[k % 4], "p_max_mw": rng.uniform(50, 110), "cost": rng.uniform(10, 90)}
        | {"balancing_mw": rng.choice([0, 15, 500]), "balancing_cost": rng.choice([0, rng.uniform(1, 15)])}
        for k in range(6)
    ]
    for k, unit in enumerate(units if commitment else ()):
        unit |= {"p_min_mw": rng.uniform(5, 25), "no_load_cost": rng.uniform(20, 200), "start_hours": 6 * (k < 3)}
        unit |= {"start_up_cost": rng.uniform(0, 400), "initial_hours": rng.choice([-9, 9])}
    wind = {"generator": "wind", "bus": "a", "p_max_mw": 120, "cost": 0, "profile": "wind", "actual_profile": "gust"}
    bands = {"wind": (0, 1), "gust": (0, 1), "load": (0.7, 1), "drawn": (0.7, 1)}
    return {
        "buses": {"bus": buses},
        "branches": [
            {"branch": a + b, "from_bus": a, "to_bus": b, "x": rng.uniform(0.05, 0.2), "limit_mw": rng.uniform(25, 70)}
            for a, b in ends
        ],
        "generators": [*units, wind],
        "loads": [
            {"load": bus, "bus": bus, "p_mw": rng.uniform(50, 110), "voll": VOLL + k}
            | {"profile": "load", "actual_profile": "drawn"}
            for k, bus in enumerate("bcd")
        ],
        "profiles": {name: rng.uniform(*band, hours) for name, band in bands.items()},
    }


class TwoStage:
    def __init__(self, tables, hour):
        self._tables, self._hour = tables, hour
        self._units = {unit["generator"]: unit for unit in tables["generators"]}

    def orders_mw(self, *, on_network):
        program = Program()
        output = {
            name: program.variable(0, self._mw(unit, "profile"), unit["cost"]) for name, unit in self._units.items()
        }
        self._grid(program, output, "profile", on_network)
        program.minimum(0)
        return {name: program.x[variable] for name, variable in output.items()}

    def cost(self, orders_mw, planned_on=None, was_on=None):
        """The hour's social cost. With `planned_on`, slow units keep to it and quick ones may start or stop."""
        program, output, spilled = Program(), {}, {}
        for name, unit in self._units.items():
            mw = output[name] = program.variable(0, self._mw(unit, "actual_profile"), unit["cost"])
            if name == "wind":
                continue
            order, reach, least = orders_mw[name], unit["balancing_mw"], unit.get("p_min_mw", 0)
            up, down = (program.variable(0, np.inf, unit["balancing_cost"]) for _ in range(2))
            program.require({mw: 1, up: -1, down: 1}, order, order)
            on = program.constant(1)
            if planned_on is not None:
                fixed = unit["no_load_cost"] + unit["start_up_cost"] * (not was_on[name])
                must = planned_on[name] and (unit["start_hours"] > 0 or order > max(least, reach) + 1e-6)
                on = program.variable(must, planned_on[name] or not unit["start_hours"], fixed, integer=True)
            program.require({mw: 1, on: -max(least, order - reach)}, least=0)
            program.require({mw: 1, on: -max(least, order + reach)}, most=0)
            spilled[name] = program.variable(0, max(least, order - reach), SPILL_PENALTY)
            program.require({mw: 1, spilled[name]: -1}, least=0)
        self._grid(program, output, "actual_profile", True, spilled)
        return program.minimum(0)

    def _mw(self, row, column):
        return row.get("p_max_mw", row.get("p_mw")) * (
            self._tables["profiles"][row[column]][self._hour] if column in row else 1
        )

    def _grid(self, program, output, column, on_network, spilled=()):
        """In angles, where the engine has shift factors."""
        angle = {bus: program.variable(-1e4, 1e4) for bus in self._tables["buses"]["bus"]}
        terms, demand_mw = {bus: {} for bus in angle}, dict.fromkeys(angle, 0.0)
        for name, variable in output.items():
            terms[self._units[name]["bus"]] |= {variable: 1} | ({spilled[name]: -1} if name in spilled else {})
        for load in self._tables["loads"]:
            demand_mw[load["bus"]] = self._mw(load, column)
            terms[load["bus"]][program.variable(0, demand_mw[load["bus"]], load["voll"])] = 1
        for line in self._tables["branches"]:
            flow, over = program.variable(-np.inf, np.inf), program.variable(0, np.inf, OVERLOAD_PENALTY * on_network)
            program.require({flow: line["x"], angle[line["from_bus"]]: -1, angle[line["to_bus"]]: 1}, 0, 0)
            program.require({flow: 1, over: -1}, most=line["limit_mw"])
            program.require({flow: -1, over: -1}, most=line["limit_mw"])
            terms[line["from_bus"]][flow], terms[line["to_bus"]][flow] = -1, 1
        for bus, mw in demand_mw.items():
            program.require(terms[bus], mw, mw)
