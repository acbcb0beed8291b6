"""The flow-based pool of one hour, as a linear program of its own on the buses' injections."""

import numpy as np

from tests.mixes.assets import demands, spill_of, units_of
from tests.mixes.optimum import Program, _add_network, _add_other_assets, _add_unit_hour

# With any of these, the pool does not clear honest offers that the stored hour shows.
HIDDEN_BY = {"ac_physics", "commitment", "storage", "bilateral_contracts", "multilateral_contract", "forecasts"}
HIDDEN_BY |= {"subsidy", "strike_price"}
_IDLE = 1e-4


def _market(grid):
    program, injections = Program(), {}
    for unit in units_of(grid.mix):
        _add_unit_hour(program, unit, grid, injections)
    _add_other_assets(program, grid, injections, with_drrs_and_upfcs=False)
    for link in grid.mix.rows("links"):  # of equal answers, the one that uses it least
        size = program.variable(0, np.inf, _IDLE)
        for sign in (1, -1):
            program.require({size: 1, injections[link["link"]]: sign}, least=0)
    return program, injections


def _zone_of(grid, rule):
    own = {bus: zone for zone, buses in rule.get("zones", {}).items() for bus in buses}
    return own or {bus["bus"]: bus["zone"] for bus in grid.mix.rows("buses")}


def _spread(grid, zone_of):
    """Buses by buses: where the pool takes one MW at a bus to enter the grid."""
    firm = [unit for unit in grid.mix.rows("generators") if "profile" not in unit]
    key = [
        bus.get("shift_key", sum(unit["p_max_mw"] for unit in firm if unit["bus"] == bus["bus"]))
        for bus in grid.mix.rows("buses")
    ]
    zone = np.array([zone_of[bus] for bus in grid.buses])
    together = (zone[:, None] == zone) & (grid.islands.T @ grid.islands)
    weight = together * np.array(key)[:, None]
    weight = np.where(weight.sum(axis=0) > 0, weight, together)
    return weight / weight.sum(axis=0)


def domain(grid, rule, *, hubs=True):
    """For each critical limit: its flow per MW of each asset, and the least and most that this may sum to."""
    zone_of, mix = _zone_of(grid, rule), grid.mix
    spread, base_mw = _spread(grid, zone_of), np.zeros(len(grid.assets))
    links = [link for link in mix.rows("links") if hubs and zone_of[link["from_bus"]] != zone_of[link["to_bus"]]]
    at_hubs = np.isin(grid.assets, [link["link"] for link in links])
    places = np.column_stack([spread, *(grid._at(link[end]) for link in links for end in ("from_bus", "to_bus"))])
    if rule["base_case"] == "nodal":
        program, injections = _market(grid)
        _add_network(program, grid, injections)
        program.minimum(0)
        base_mw = program.x[[injections[name] for name in grid.assets]]
    for limit in grid.dc_limits():
        seen = limit.by_bus @ np.where(at_hubs, grid.at_buses, spread @ grid.at_buses)
        share = max(np.ptp((limit.by_bus @ places)[island @ places > 0.5]) for island in grid.islands)
        border = any(zone_of[line["from_bus"]] != zone_of[line["to_bus"]] for line in limit.lines)
        if share > 1e-8 and (border or share >= rule["critical_lines"]):
            flow_0_mw = (limit.factors - seen) @ base_mw + limit.shifted_mw
            rating_mw = np.array([-limit.least_mw - limit.shifted_mw, limit.most_mw + limit.shifted_mw])
            left_mw = (1 - rule["reliability_margin"]) * rating_mw + np.array([flow_0_mw, -flow_0_mw])
            reverse_mw, forward_mw = np.maximum(left_mw, rule["minimum_margin"] * rating_mw)
            yield seen, -reverse_mw, forward_mw


def least_pool_cost(grid, rule):
    """With any overload of the domain at its penalty."""
    program, injections = _market(grid)
    variables = [injections[name] for name in grid.assets]
    for shares in grid.islands @ grid.at_buses:
        program.require(dict(zip(variables, shares, strict=True)), 0, 0)
    for seen, least_mw, most_mw in domain(grid, rule):
        overloads = {program.variable(0, np.inf, grid.mix.settings["overload_penalty"]): sign for sign in (-1, 1)}
        program.require(dict(zip(variables, seen, strict=True)) | overloads, least_mw, most_mw)
    return program.minimum(0)


def _pool_cost(trial, grid, rule, scheduled_mw):
    mix, mw = trial.mix, np.array([scheduled_mw.get(name, 0.0) for name in grid.assets])
    cost = sum(value * (wanted_mw + scheduled_mw[name]) for name, (wanted_mw, value) in demands(mix, grid.draw).items())
    for unit in trial.units:
        cost += mix.factor(unit.row, "cost_profile", grid.hour) * unit.running_cost(scheduled_mw[unit.name])
        cost += unit.no_load_cost * (unit.name not in grid.draw.units_out)
    spill_mw = -sum(scheduled_mw.get(spill_of(unit.name), 0.0) for unit in trial.units)
    return (
        cost + mix.settings["spill_penalty"] * spill_mw + mix.settings["overload_penalty"] * _excess_mw(grid, rule, mw)
    )


def _excess_mw(grid, rule, mw, **kind):
    return sum(max(seen @ mw - most, least - seen @ mw, 0) for seen, least, most in domain(grid, rule, **kind))


def pools_keep_to_the_domain(trial):
    """An honest flow-based pool is the optimum within it. Derived transfers stay inside it, links apart."""
    mix = trial.mix
    for (name, number), hour in trial.solved.items() if not HIDDEN_BY & mix.features else ():
        rule, grid = mix.rules[name], hour.grid
        if rule.get("pool") == "flow-based" and not {"agents", "price_cap", "price_floor"} & set(rule):
            cost, least = _pool_cost(trial, grid, rule, hour.scheduled_mw), least_pool_cost(grid, rule)
            if abs(cost - least) > 0.5 + 1e-6 * abs(least):
                yield f"{name}, hour {number}: the pool costs {cost:.2f}, and its optimum {least:.2f}"
        elif rule.get("transfers") == "derived" and not mix.rows("links"):
            mw = np.array([hour.scheduled_mw.get(asset, 0.0) for asset in grid.assets])
            if (excess_mw := _excess_mw(grid, rule, mw, hubs=False)) > 1e-3:
                yield f"{name}, hour {number}: the pool is {excess_mw:.3f} MW outside the domain"
