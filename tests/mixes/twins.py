"""The same world, written another way, must give the same answer.

Each rewrite changes a copy of a mix in place. One that rescales returns the factor by which all costs then grow.
"""

import copy

from tests.mixes.generator import Dice

PER_MWH = {"cost", "voll", "value", "price", "capacity_price", "shortfall_penalty", "balancing_cost", "price_cap"}
PER_MWH |= {
    "price_floor",
    "max_price",
    "spill_penalty",
    "overload_penalty",
    "emergency_premium",
    "subsidy",
    "strike_price",
}
PER_HOUR = {"no_load_cost", "start_up_cost", "total_cost"}
PER_MW_SQUARED = {"cost_quadratic", "curtail_weight"}


def _all_rows(mix):
    return [row for name, rows in mix.tables.items() if name != "profiles" for row in rows]


def _outages(mix):
    return mix.settings.get("outages", {}).get("scheduled", [])


def _own_zones(mix):
    return [buses for rule in mix.rules.values() for buses in rule.get("zones", {}).values()]


def _scale(row, columns, factor):
    row.update({column: row[column] * factor for column in columns if column in row})


def _power_columns(row):
    return [column for column in row if column.endswith(("_mw", "_mwh", "_mvar"))]


def _duplicate(tables, column, name):
    for rows in tables:
        rows.extend([row | {column: f"{name} copy"} for row in rows if row.get(column) == name])


def _spell_out_defaults(mix):
    """Those that have a unit, and so must be rescaled too."""
    for row in mix.rows("loads") + mix.rows("demand_bids"):
        row.setdefault("curtail_weight", 0.1)
    for upfc in mix.rows("upfcs"):
        upfc.update({"x_series": 0.1, "x_shunt": 10, "shunt_limit_mw": 4} | upfc)
    for rule in mix.rules.values():
        if "minimal-path" in rule["mechanism"]:
            rule.setdefault("step_mw", 1)
        rule.get("agents", {}).get("aggregator", {}).setdefault("max_price", 1000)


def reversed_branches(mix):
    for line in mix.rows("branches"):
        line.update(from_bus=line["to_bus"], to_bus=line["from_bus"], shift_deg=-line.get("shift_deg", 0))
    for term in mix.rows("interface_branches"):
        term["weight"] = -term["weight"]


def reversed_links(mix):
    for link in mix.rows("links"):
        if link["efficiency"] == 1:  # one with losses runs one way
            link.update(from_bus=link["to_bus"], to_bus=link["from_bus"])
            link.update(limit_mw=link["reverse_limit_mw"], reverse_limit_mw=link["limit_mw"])


def upfc_at_the_other_end(mix):
    for upfc in mix.rows("upfcs"):
        line = next(line for line in mix.rows("branches") if line["branch"] == upfc["branch"])
        upfc["bus"] = line["to_bus"] if upfc["bus"] == line["from_bus"] else line["from_bus"]


def parallel_circuits(mix):
    with_upfc = [upfc["branch"] for upfc in mix.rows("upfcs")]
    for line in [line for line in mix.rows("branches") if line["branch"] not in with_upfc]:
        _scale(line, ["x", "r"], 2)
        _scale(line, ["b", *_power_columns(line)], 0.5)
        _duplicate([mix.rows("branches"), mix.rows("interface_branches"), _outages(mix)], "branch", line["branch"])


def units_in_halves(mix):
    sellers = [row.get("seller") for row in mix.rows("contracts")]
    for unit in list(mix.rows("generators")):
        if unit["generator"] not in sellers and "profile" not in unit:  # a renewable's errors are drawn by its id
            points = [point for point in mix.rows("cost_curves") if point["generator"] == unit["generator"]]
            for row in [unit, *points]:
                _scale(row, [*PER_HOUR, *_power_columns(row)], 0.5)
                _scale(row, PER_MW_SQUARED, 2)
            _duplicate([mix.rows("generators"), mix.rows("cost_curves"), _outages(mix)], "generator", unit["generator"])


def linear_costs_as_curves(mix):
    for unit in mix.rows("generators"):
        if "cost" in unit and "cost_quadratic" not in unit:
            cost, no_load_cost = unit.pop("cost"), unit.pop("no_load_cost", 0)
            mix.tables.setdefault("cost_curves", []).extend(
                {"generator": unit["generator"], "p_mw": p_mw, "total_cost": no_load_cost + cost * p_mw}
                for p_mw in (0, unit["p_max_mw"] / 2, unit["p_max_mw"])
            )


def unused_elements(mix):
    bus = mix.rows("buses")[0]
    mix.tables["buses"].append({"bus": "dead end", "zone": bus.get("zone", "")})
    mix.tables["branches"].append({"branch": "spur", "from_bus": bus["bus"], "to_bus": "dead end", "x": 0.1})
    retired = {"generator": "retired", "bus": bus["bus"], "p_max_mw": 80, "cost": 1, "in_service": False}
    mix.tables["generators"].append(retired)


def another_slack(mix):
    mix.rows("buses")[2]["bus_type"] = "reference"


def later_start(mix):
    delay_hours = 31  # not whole days
    mix.tables["profiles"] = {name: values[:delay_hours] + values for name, values in mix.tables["profiles"].items()}
    mix.settings["start"] += delay_hours
    for outage in _outages(mix):
        outage["from_hour"] += delay_hours


def _other_name(name):
    return "".join(f"{255 - ord(letter):x}" for letter in name)


def renamed(mix):
    """Buses and lines get names that sort differently, and rows the opposite order."""
    drawn_by_name = "random_outages" in mix.features
    columns = ["bus", "from_bus", "to_bus"] + ([] if drawn_by_name else ["branch"])
    for row in _all_rows(mix) + _outages(mix):
        row.update({column: _other_name(row[column]) for column in columns if column in row})
    for buses in _own_zones(mix):
        buses[:] = map(_other_name, buses)
    for name, rows in mix.tables.items():
        if name not in ("profiles", "cost_curves"):
            rows.reverse()


def money_in_cents(mix):
    _spell_out_defaults(mix)
    strategies = [agent for rule in mix.rules.values() for agent in rule.get("agents", {}).values()]
    for row in [*_all_rows(mix), mix.settings, mix.settings.get("real_time", {}), *mix.rules.values(), *strategies]:
        _scale(row, PER_MWH | PER_HOUR | PER_MW_SQUARED, 100)
    return 100


def rescaled_power(mix):
    factor = 40 if mix.seed % 2 else 0.02
    _spell_out_defaults(mix)
    for row in [*_all_rows(mix), *mix.rules.values()]:
        _scale(row, ["b", *PER_HOUR, *_power_columns(row)], factor)
        _scale(row, ["x", "r", "x_series", "x_shunt", *PER_MW_SQUARED], 1 / factor)
    return factor


# Each rewrite, with the features under which it would be another world. Draws go by an asset's id and by the hour.
REWRITES = {
    reversed_branches: set(),
    reversed_links: set(),
    upfc_at_the_other_end: set(),
    parallel_circuits: {"random_outages", "n_minus_1"},
    units_in_halves: {"random_outages", "commitment"},
    linear_costs_as_curves: set(),
    unused_elements: {"flow_based", "derived_transfers"},  # a zone with no shift key would count the new bus
    another_slack: {"reactive_limits"},  # which the slack is exempt from
    later_start: {"random_outages", "uncertainty", "forecasts", "drrs"},
    renamed: {"reactive_limits"},  # it makes another bus the slack
    money_in_cents: set(),
    rescaled_power: set(),
}


def rewrites_of(mix):
    """A twin doubles a mix's time, so every third seed gets one. Long runs get none: their plans stop within a gap."""
    if mix.seed % 3 != 1 or "checkpoint" in mix.features:
        return []
    possible = [rewrite for rewrite, unless in REWRITES.items() if not unless & mix.features]
    return Dice(mix.seed).some(possible, 0.5)


def twins_agree(trial):
    """Several rewrites share one run. Only if that differs is each run alone, to name the one at fault."""
    rewrites = rewrites_of(trial.mix)
    if rewrites and (together := _differences(trial, rewrites)):
        alone = (_differences(trial, [rewrite]) for rewrite in rewrites)
        yield from next(filter(None, alone), together)


def _differences(trial, rewrites):
    twin, factor = copy.deepcopy(trial.mix), 1
    for rule in [name for name, options in twin.rules.items() if _draws_at_random(options)]:
        del twin.rules[rule]
    for rewrite in rewrites:
        factor *= rewrite(twin) or 1
    hours = trial.run(twin.experiment() | {"record": []}).hours
    names, texts = " and ".join(rewrite.__name__ for rewrite in rewrites), []
    for rule, options in twin.rules.items():
        for column in _columns_to_compare(trial.mix, rule):
            first, second = trial.hours[rule][column].sum(), hours[column][hours.rule == rule].sum() / factor
            if not abs(first - second) <= 0.5 + 1e-4 * abs(first):
                texts.append(f"{names}: {column} of {rule} ({options['mechanism']}) is {second:.2f}, not {first:.2f}")
    return texts


def _draws_at_random(rule):
    """Learners and the evolutionary search draw by position and by hour, so their twins meet other draws."""
    strategy = rule.get("agents", {}).get("genco", {}).get("strategy")
    return rule.get("search") == "evolution" or strategy in ("roth-erev", "q-learning", "no-regret")


def _columns_to_compare(mix, rule):
    benchmarks = ["ideal_cost", "hindsight_cost"]
    if "strike_price" in mix.features:  # such units all offer 0, and a tie may go to the dearer one
        return benchmarks
    if not mix.rows("storage"):
        return [*benchmarks, "social_cost", "consumer_payment"]
    # A plan may have several equally good uses and values of stored energy, and the solver picks one. That moves
    # prices. It moves the cost too once the plan is left: by surprises, losses, DRRs, strategies or another mechanism.
    as_planned = rule == "honest" and not {"uncertainty", "forecasts", "random_outages", "ac_physics"} & mix.features
    return [*benchmarks, "social_cost"] if as_planned else benchmarks
