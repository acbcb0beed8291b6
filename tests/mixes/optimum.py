"""The least social cost of a whole run under DC, as one mixed-integer program with everything known beforehand."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from tests.mixes.assets import (
    demands,
    drrs_with_their_loads,
    inflow_mw,
    link_cost,
    ranges_mw,
    shortfall_price,
    spill_of,
    units_of,
)


class Program:
    """Variables are numbers, and a constraint's terms are a dict of coefficients by variable."""

    def __init__(self):
        self._variables, self._entries, self._sides = [], [], []

    def variable(self, least, most, cost=0.0, integer=False):
        self._variables.append((least, most, cost, integer))
        return len(self._variables) - 1

    def constant(self, value, cost=0.0):
        return self.variable(value, value, cost)

    def require(self, terms, least=-np.inf, most=np.inf):
        self._entries += [(len(self._sides), key, value) for key, value in terms.items() if abs(value) > 1e-10]
        self._sides.append((least, most))

    def minimum(self, gap):
        least, most, cost, integer = np.array(self._variables, dtype=float).T
        rows, columns, values = zip(*self._entries, strict=True)
        matrix = coo_array((values, (rows, columns)), shape=(len(self._sides), len(cost))).tocsc()
        constraints = LinearConstraint(matrix, *np.array(self._sides).T)
        options = {"mip_rel_gap": gap}
        answer = milp(cost, integrality=integer, bounds=Bounds(least, most), constraints=constraints, options=options)
        assert answer.success, f"the test's own program has no optimum: {answer.message}"
        self.x = answer.x
        return answer.fun


def least_social_cost(mix, grids, initial_mwh, *, with_drrs_and_upfcs):
    """To within a fifth of the mix's `mip_gap`. What is left in store is worth nothing, but a shortfall costs."""
    program = Program()
    injections = {hour: {} for hour in mix.hours}  # the variable of each asset's MW
    for unit in units_of(mix):
        states = [_add_unit_hour(program, unit, grids[hour], injections[hour]) for hour in mix.hours]
        if mix.commits:
            _link_unit_hours(program, unit, states, [unit.name in grids[hour].draw.units_out for hour in mix.hours])
    for store in mix.rows("storage"):
        _add_store(program, mix, store, initial_mwh[store["storage"]], injections)
    for hour, grid in grids.items():
        _add_other_assets(program, grid, injections[hour], with_drrs_and_upfcs)
        _add_network(program, grid, injections[hour])
    return program.minimum(mix.settings["commitment"]["mip_gap"] / 5)


def _add_unit_hour(program, unit, grid, injections):
    """Returns the variables of whether it is on, and of its output."""
    mix, available_mw = grid.mix, grid.draw.available_mw[unit.name]
    working = unit.name not in grid.draw.units_out
    on = program.variable(working and not unit.switchable, working, unit.no_load_cost, integer=unit.switchable)
    fuel = mix.factor(unit.row, "cost_profile", grid.hour)
    steps = [program.variable(0, high_mw - low_mw, fuel * cost) for low_mw, high_mw, cost in unit.steps]
    output = injections[unit.name] = program.variable(0, available_mw)
    spill = injections[spill_of(unit.name)] = program.variable(-np.inf, 0, -mix.settings["spill_penalty"])
    program.require(dict.fromkeys(steps, 1) | {output: -1}, 0, 0)
    program.require({output: 1, on: -available_mw}, most=0)
    program.require({output: 1, on: -unit.least_mw}, least=0)
    program.require({output: 1, spill: 1}, least=0)
    return on, output


def _link_unit_hours(program, unit, states, outages):
    """Starts, ramps and minimum times."""
    was_on, earlier, starts, stops = _state_before(program, unit)
    for k, ((on, output), out) in enumerate(zip(states, outages, strict=True)):
        if was_on is not None:
            starts[k], stops[k] = program.variable(0, 1, unit.start_up_cost), program.variable(0, 1)
            program.require({starts[k]: 1, stops[k]: -1, on: -1, was_on: 1}, 0, 0)
            program.require({starts[k]: 1, was_on: 1}, most=1)
            program.require({starts[k]: 1, on: -1}, most=0)
        if out:
            starts = {}  # an outage ends the minimum up time
        elif earlier is not None:
            program.require({output: 1, earlier: -1, was_on: -unit.up_mw, starts[k]: -unit.first_hour_mw}, most=0)
            program.require({earlier: 1, output: -1, on: -unit.down_mw, stops[k]: -unit.last_hour_mw}, most=0)
        if unit.switchable:
            recent_starts = {start: 1 for at, start in starts.items() if k - at < unit.row["min_up_hours"]}
            recent_stops = {stop: 1 for at, stop in stops.items() if k - at < unit.row["min_down_hours"]}
            program.require(recent_starts | {on: -1}, most=0)
            program.require(recent_stops | {on: 1}, most=1)
        was_on, earlier = on, output


def _state_before(program, unit):
    """Whether it was on and its output, each None if unknown; and its last start or stop, by hour of the run."""
    hours = unit.row.get("initial_hours")
    if hours is None:
        return None, None, {}, {}
    if hours < 0:
        return program.constant(0), program.constant(0), {}, {hours: program.constant(1)}
    output = program.constant(unit.row["initial_mw"]) if "initial_mw" in unit.row else None
    return program.constant(1), output, {-hours: program.constant(1)}, {}


def _add_store(program, mix, store, initial_mwh, injections):
    earlier = program.constant(initial_mwh)
    for hour, assets in injections.items():
        charge, discharge = program.variable(0, np.inf), program.variable(0, np.inf, store["cost"])
        charging, energy = program.variable(0, 1, integer=True), program.variable(0, store["energy_mwh"])
        output = assets[store["storage"]] = program.variable(-np.inf, np.inf)
        program.require({discharge: 1, charge: -1, output: -1}, 0, 0)
        program.require({charge: 1, charging: -store["charge_mw"]}, most=0)
        program.require({discharge: 1, charging: store["p_mw"]}, most=store["p_mw"])
        gain = {charge: store["charge_efficiency"], discharge: -1 / store["discharge_efficiency"]}
        kept = program.variable(0, inflow_mw(mix, store, hour))
        program.require(gain | {kept: 1, earlier: 1 - store.get("standing_loss", 0), energy: -1}, 0, 0)
        earlier = energy
    short = program.variable(0, np.inf, shortfall_price(mix))
    program.require({earlier: 1, short: 1}, least=initial_mwh if store.get("cyclic") else store.get("final_mwh", 0))


def _add_other_assets(program, grid, injections, with_drrs_and_upfcs):
    mix = grid.mix
    costs = {drr["drr"]: drr["cost"] for drr in mix.rows("drrs")}
    idle = [] if with_drrs_and_upfcs else [*costs, *(upfc["upfc"] for upfc in mix.rows("upfcs"))]
    for name, (wanted_mw, value) in demands(mix, grid.draw).items():
        costs[name] = value
        program.constant(wanted_mw, value)  # so that only what is not served costs anything
    for name, (least_mw, most_mw) in ranges_mw(mix, grid.draw).items():
        injections[name] = (
            program.constant(0) if name in idle else program.variable(least_mw, most_mw, costs.get(name, 0))
        )
    for link in mix.rows("links"):
        either_way = program.variable(0, np.inf, link_cost(link, 1))
        for sign in (-1, 1):
            program.require({either_way: 1, injections[link["link"]]: sign}, least=0)
    for names in drrs_with_their_loads(mix):
        program.require({injections[name]: 1 for name in names}, most=0)


def _add_network(program, grid, injections):
    variables, penalty = [injections[name] for name in grid.assets], grid.mix.settings["overload_penalty"]
    for shares in grid.islands @ grid.at_buses:
        program.require(dict(zip(variables, shares, strict=True)), 0, 0)
    for limit in grid.dc_limits():
        overloads = {program.variable(0, np.inf, penalty): sign for sign in (-1, 1)}
        program.require(dict(zip(variables, limit.factors, strict=True)) | overloads, limit.least_mw, limit.most_mw)
