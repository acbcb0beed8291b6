"""A small random case and experiment for each seed. To add a feature, append a function to `FEATURES`."""

import copy
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

import tieline

PROFILE_HOURS = 96
MECHANISMS = ("lmp", "redispatch", "drr", "upfc", "de", "minimal-path")


@dataclass(frozen=True)
class Mix:
    seed: int
    tables: dict = field(default_factory=dict)  # a list of rows for each table; `profiles` has a list for each column
    settings: dict = field(default_factory=dict)
    rules: dict = field(default_factory=dict)  # `honest` is always plain `lmp`
    features: set = field(default_factory=set)  # the names of those that changed something

    @property
    def hours(self):
        return range(self.settings["start"], self.settings["start"] + self.settings["hours"])

    @property
    def ac(self):
        return self.settings["physics"] == "ac"

    @property
    def commits(self):
        return self.settings["commitment"]["enabled"]

    def rows(self, table):
        return self.tables.get(table, [])

    def factor(self, row, column, hour):
        """The hour's value of the profile that this cell names, or 1 if it names none."""
        return self.tables["profiles"][row[column]][hour] if column in row else 1.0

    def experiment(self):
        case = tieline.build_case({name: pd.DataFrame(rows) for name, rows in self.tables.items()})
        output = {"report": False, "record": ["prices", "flows", "accounts", "dispatch"]}
        return copy.deepcopy(self.settings | {"rules": self.rules}) | output | {"case": case}


class Dice:
    """Random draws as plain Python values. Numbers have three decimals: short to print, and seldom tied."""

    def __init__(self, *key):
        self._rng = np.random.default_rng(key)

    def chance(self, probability):
        return bool(self._rng.random() < probability)

    def number(self, low, high):
        return round(float(self._rng.uniform(low, high)), 3)

    def integer(self, low, high):
        return int(self._rng.integers(low, high, endpoint=True))

    def one(self, options):
        return options[self.integer(0, len(options) - 1)]

    def several(self, options, count):
        return [options[k] for k in self._rng.permutation(len(options))[:count]]

    def some(self, options, probability):
        return [option for option in options if self.chance(probability)]


def random_mix(seed, *, always=(), never=()):
    mix = Mix(seed)
    for number, (feature, probability) in enumerate(FEATURES):
        dice = Dice(seed, number)
        if (dice.chance(probability) or feature.__name__ in always) and feature.__name__ not in never:
            before = repr(mix)
            feature(mix, dice)
            if repr(mix) != before:
                mix.features.add(feature.__name__)
    return mix


def _bus_ids(mix):
    return [bus["bus"] for bus in mix.rows("buses")]


def _drawn_rules(mix):
    return [rule for name, rule in mix.rules.items() if name != "honest"]


def _part_of(unit, dice, low, high):
    return round(unit["p_max_mw"] * dice.number(low, high), 3)


# What every mix has


def period(mix, dice):
    mix.settings.update(seed=mix.seed, start=dice.one([0, dice.integer(1, 40)]), hours=dice.integer(5, 8))
    mix.settings.update(physics="dc", spill_penalty=800.0, overload_penalty=1e5, emergency_premium=40.0, regret_hours=0)
    look_ahead_hours = dice.one([0, 3, 12])
    mix.settings["commitment"] = {"enabled": False, "reserve": 0, "mip_gap": 1e-6, "look_ahead_hours": look_ahead_hours}


def profiles(mix, dice):
    # Each value is drawn afresh, so that a few hours hold steep ramps and both peaks and troughs.
    bands = {"homes": (0.45, 1), "works": (0.6, 0.95), "wind": (0, 1), "rating": (0.75, 1.1), "fuel": (0.8, 1.25)}
    mix.tables["profiles"] = {name: [dice.number(*band) for _ in range(PROFILE_HOURS)] for name, band in bands.items()}


def network(mix, dice):
    buses = [f"n{k}" for k in range(dice.integer(3, 7))]
    tree = [(dice.one(buses[:k]), buses[k]) for k in range(1, len(buses))]
    loops = [dice.several(buses, 2) for _ in range(dice.integer(1, len(buses)))]
    mix.tables.update(buses=[{"bus": bus} for bus in buses], branches=[])
    for k, (from_bus, to_bus) in enumerate(tree + loops):
        line = {"branch": f"line{k}", "from_bus": from_bus, "to_bus": to_bus, "limit_mw": dice.number(35, 120)}
        line.update(x=dice.number(0.03, 0.14), r=dice.number(0.002, 0.018), b=dice.number(0, 0.04))
        mix.tables["branches"].append(line)


def loads(mix, dice):
    mix.tables["loads"] = []
    for k, bus in enumerate(dice.several(_bus_ids(mix), dice.integer(2, 4))):
        load = {"load": f"load{k}", "bus": bus, "p_mw": dice.number(35, 95), "q_mvar": dice.number(0, 15)}
        mix.tables["loads"].append(load | {"voll": dice.number(1500, 8000), "profile": dice.one(["homes", "works"])})


def generators(mix, dice):
    count = dice.integer(3, 5)
    share_mw = sum(load["p_mw"] for load in mix.rows("loads")) / count
    mix.tables["generators"] = []
    for k in range(count):
        unit = {"generator": f"unit{k}", "bus": dice.one(_bus_ids(mix)), "cost": dice.number(10, 85)}
        unit["owner"] = dice.one(["Ash", "Birch", f"owner{k}", f"owner{k}"])
        mix.tables["generators"].append(unit | {"p_max_mw": dice.number(1.2 * share_mw, 2.5 * share_mw)})


def mechanisms(mix, dice):
    mix.rules["honest"] = {"mechanism": "lmp"}
    for name in ("first", "second"):
        resources = {"use_drrs": dice.chance(0.5), "use_upfcs": dice.chance(0.5)}
        options = {
            "lmp": resources,
            "redispatch": resources | {"payment": dice.one(["cost", "bid", "marginal"])},
            "drr": {"scenarios": 5, "cvar_weight": dice.one([0, 0.4]), "use_upfcs": resources["use_upfcs"]},
            "upfc": {"allocation": dice.one(["usage", "cost"])},
            "de": {"search": dice.one(["exact", "evolution"]), "population": 10, "generations": 12},
        }
        mechanism = dice.one([*MECHANISMS, "redispatch", "drr"])
        mix.rules[name] = {"mechanism": mechanism} | options.get(mechanism, {})


# The grid


def ac_physics(mix, dice):
    mix.settings.update(physics="ac", ac={})
    setpoints_pu = {bus: dice.number(1, 1.015) for bus in _bus_ids(mix)}
    for unit in mix.rows("generators"):
        unit["v_setpoint_pu"] = setpoints_pu[unit["bus"]]


def mva_ratings(mix, dice):
    if mix.ac:
        mix.settings["ac"]["ratings"] = "mva"


def reactive_limits(mix, dice):
    if mix.ac:
        mix.settings["ac"]["reactive_limits"] = True
        for unit in mix.rows("generators"):
            unit.update(q_min_mvar=dice.number(-15, -2), q_max_mvar=dice.number(2, 20))


def n_minus_1(mix, dice):
    mix.settings["n_minus_1"] = True
    for line in dice.some(mix.rows("branches"), 0.9):
        line["emergency_limit_mw"] = dice.number(1.1 * line["limit_mw"], 1.8 * line["limit_mw"])


def circuits(mix, dice):
    dice.one(mix.rows("branches"))["circuits"] = dice.integer(2, 3)


def phase_shift(mix, dice):
    dice.one(mix.rows("branches"))["shift_deg"] = dice.number(-2.5, 2.5)


def shunt(mix, dice):
    dice.one(mix.rows("buses")).update(shunt_mw=dice.number(0.5, 5), shunt_mvar=dice.number(-5, 5))


def hourly_ratings(mix, dice):
    for line in dice.some(mix.rows("branches"), 0.4):
        line["limit_profile"] = "rating"


def interface(mix, dice):
    limits = {"limit_mw": dice.number(25, 85), "reverse_limit_mw": dice.number(25, 85)}
    hourly = dict.fromkeys(dice.some(["limit_profile", "reverse_limit_profile"], 0.4), "rating")
    mix.tables["interfaces"] = [{"interface": "corridor"} | limits | hourly]
    mix.tables["interface_branches"] = [
        {"interface": "corridor", "branch": line["branch"], "weight": dice.one([-1, 0.6, 1])}
        for line in dice.several(mix.rows("branches"), 2)
    ]


def upfc(mix, dice):
    # At most 30 MW, which the converters' default voltages allow on any of these lines.
    line = dice.one(mix.rows("branches"))
    place = {"branch": line["branch"], "bus": line[dice.one(["from_bus", "to_bus"])]}
    mix.tables["upfcs"] = [{"upfc": "device", "p_max_mw": dice.number(5, 30)} | place]


def link(mix, dice):
    from_bus, to_bus = dice.several(_bus_ids(mix), 2)
    two_way = {"efficiency": 1, "reverse_limit_mw": dice.number(10, 45)}
    lossy = {"efficiency": dice.number(0.88, 0.98), "reverse_limit_mw": 0}
    cable = {"link": "cable", "from_bus": from_bus, "to_bus": to_bus, "limit_mw": dice.number(10, 45)}
    mix.tables["links"] = [cable | dice.one([two_way, lossy])]


def zones(mix, dice):
    western_count = dice.integer(1, len(mix.rows("buses")) - 1)
    for k, bus in enumerate(mix.rows("buses")):
        bus["zone"] = "west" if k < western_count else "east"
    mix.tables["transfers"] = [
        {"from_zone": "west", "to_zone": "east", "limit_mw": dice.number(15, 110)},
        {"from_zone": "east", "to_zone": "west", "limit_mw": dice.number(15, 110)},
    ]
    for rule in dice.some(_drawn_rules(mix), 0.7):
        rule["pool"] = "zonal"


# Units and their costs


def commitment(mix, dice):
    mix.settings["commitment"].update(enabled=True, reserve=dice.one([0, 0, 0.06]))
    for unit in dice.some(mix.rows("generators"), 0.7):
        unit.update(p_min_mw=_part_of(unit, dice, 0.05, 0.4))
        unit.update(no_load_cost=dice.number(0, 250), start_up_cost=dice.number(0, 700))
        unit.update(min_up_hours=dice.integer(0, 4), min_down_hours=dice.integer(0, 4))


def ramps(mix, dice):
    for unit in dice.some(mix.rows("generators"), 0.7):
        for column in ["ramp_mw", *dice.some(["ramp_down_mw", "start_ramp_mw", "stop_ramp_mw"], 0.25)]:
            unit[column] = _part_of(unit, dice, 0.15, 0.65)


def initial_states(mix, dice):
    for unit in dice.some([unit for unit in mix.rows("generators") if "p_min_mw" in unit], 0.6):
        unit["initial_hours"] = dice.one([-6, -2, -1, 1, 2, 6])
        if unit["initial_hours"] > 0 and dice.chance(0.6):
            unit["initial_mw"] = dice.number(unit["p_min_mw"], unit["p_max_mw"])


def must_run(mix, dice):
    unit = dice.one(mix.rows("generators"))
    unit.update(must_run=True, p_min_mw=unit.get("p_min_mw", _part_of(unit, dice, 0.1, 0.4)))


def inflexible_unit(mix, dice):
    dice.one(mix.rows("generators"))["flexible"] = False


def fuel_prices(mix, dice):
    dice.one(mix.rows("generators"))["cost_profile"] = "fuel"


def quadratic_costs(mix, dice):
    # A larger unit could be five times what its one line carries, and would then get steps of unequal width.
    for unit in dice.some([unit for unit in mix.rows("generators") if unit["p_max_mw"] < 170], 0.6):
        unit["cost_quadratic"] = dice.number(0.01, 0.25)
        mix.settings["offer_steps"] = dice.integer(1, 5)


def piecewise_costs(mix, dice):
    for unit in dice.some([unit for unit in mix.rows("generators") if "cost_quadratic" not in unit], 0.6):
        slope, p_mw = unit.pop("cost"), unit.get("p_min_mw", 0)
        total_cost = unit.pop("no_load_cost", 0) + slope * p_mw
        for _ in range(dice.integer(3, 4)):  # the last point may lie on either side of the capacity
            point = {"generator": unit["generator"], "p_mw": p_mw, "total_cost": total_cost}
            mix.tables.setdefault("cost_curves", []).append(point)
            width_mw = _part_of(unit, dice, 0.15, 0.4)
            p_mw, total_cost, slope = p_mw + width_mw, total_cost + slope * width_mw, slope + dice.number(1, 20)


def wind(mix, dice):
    neighbours = {unit["bus"]: unit.get("v_setpoint_pu", 1.0) for unit in mix.rows("generators")}
    bus = dice.one(_bus_ids(mix))
    farm = {"generator": "farm", "owner": "Gale", "bus": bus, "profile": "wind", "cost": dice.number(-12, 4)}
    mix.tables["generators"].append(
        farm | {"p_max_mw": dice.number(30, 140), "v_setpoint_pu": neighbours.get(bus, 1.0)}
    )


# Other traders


def storage(mix, dice):
    mix.tables["storage"] = []
    for k in range(dice.integer(1, 2)):
        store = {"storage": f"store{k}", "bus": dice.one(_bus_ids(mix)), "energy_mwh": dice.number(15, 90)}
        store.update(p_mw=dice.number(6, 30), charge_mw=dice.number(6, 30), cost=dice.one([0, dice.number(0, 5)]))
        store.update(charge_efficiency=dice.number(0.82, 0.99), discharge_efficiency=dice.number(0.82, 0.99))
        mix.tables["storage"].append(store | {"initial_mwh": dice.one([0, dice.number(0, store["energy_mwh"])])})


def demand_bid(mix, dice):
    bid = {"demand_bid": "smelter", "bus": dice.one(_bus_ids(mix)), "p_mw": dice.number(5, 35)}
    mix.tables["demand_bids"] = [bid | {"value": dice.number(15, 110)}]


def drrs(mix, dice):
    mix.tables["drrs"] = []
    for k in range(dice.integer(1, 3)):
        drr = {"drr": f"drr{k}", "bus": dice.one(mix.rows("loads"))["bus"], "p_mw": dice.number(5, 25)}
        mix.tables["drrs"].append(drr | {"cost": dice.number(8, 65)})
    if dice.chance(0.6):
        mix.settings["drr"] = {"reliability": dice.number(0.35, 0.9)}


def capacity_prices(mix, dice):
    for drr in dice.some(mix.rows("drrs"), 0.7):
        drr["capacity_price"] = dice.number(0, 6)


def shortfall_penalties(mix, dice):
    for drr in dice.some(mix.rows("drrs"), 0.7):
        drr["shortfall_penalty"] = dice.number(0, 35)


def bilateral_contracts(mix, dice):
    for k in range(dice.integer(1, 2)):
        parties = {
            "seller": dice.one(mix.rows("generators"))["generator"],
            "buyer": dice.one(mix.rows("loads"))["load"],
        }
        terms = {"p_mw": dice.number(5, 30)} | dice.one([{}, {"price": dice.number(15, 75)}])
        mix.tables.setdefault("contracts", []).append({"contract": f"deal{k}"} | parties | terms)


def multilateral_contract(mix, dice):
    total_mw = dice.integer(10, 45)
    curtailment = dice.one(["point-to-point", "group", "separate-sellers", "separate-buyers"])
    terms = {"contract": "club", "curtailment": curtailment} | dice.one([{}, {"price": dice.number(15, 75)}])
    for side, table, column in (("seller", "generators", "generator"), ("buyer", "loads", "load")):
        first_mw = dice.integer(2, total_mw - 2)
        for party, p_mw in zip(dice.several(mix.rows(table), 2), (first_mw, total_mw - first_mw), strict=True):
            mix.tables.setdefault("contracts", []).append(terms | {side: party[column], "p_mw": p_mw})


# Time and chance


def checkpoint(mix, dice):
    """Over a day, which under commitment is more than one block of hours."""
    mix.settings["hours"] = dice.integer(25, 28)
    mix.settings["commitment"]["mip_gap"] = 0.02  # proving a whole day's optimum takes seconds


def scheduled_outages(mix, dice):
    assets = [{"branch": line["branch"]} for line in mix.rows("branches")]
    assets += [{"generator": unit["generator"]} for unit in mix.rows("generators")]
    mix.settings.setdefault("outages", {})["scheduled"] = [
        asset | {"from_hour": dice.one(mix.hours), "hours": dice.integer(1, 4)}
        for asset in dice.several(assets, dice.integer(1, 3))
    ]


def random_outages(mix, dice):
    mix.settings.setdefault("outages", {})["random"] = True
    for asset in mix.rows("generators") + mix.rows("branches"):
        asset.update(outage_rate=dice.number(0, 0.12), repair_hours=dice.integer(1, 4))


def uncertainty(mix, dice):
    mix.settings["uncertainty"] = {"load_sd": dice.number(0.01, 0.1), "renewable_sd": dice.number(0.05, 0.3)}


def real_time(mix, dice):
    terms = {"notice_minutes": dice.one([0, 3, 10, 30]), "balancing_cost": dice.one([0, dice.number(1, 20)])}
    mix.settings["real_time"] = {"enabled": True} | terms
    for unit in dice.some(mix.rows("generators"), 0.35):
        unit["balancing_mw"] = dice.number(0, 12)


# Rules and strategies


def mechanism_list(mix, dice):
    # Without `de`, whose default search would take most of a seed's time.
    names = dice.several([name for name in MECHANISMS if name != "de"], 2)
    pool = {key: value for key, value in mix.rules["second"].items() if key == "pool"}
    mix.rules["second"] = {"mechanism": names} | pool


def pay_as_bid(mix, dice):
    dice.one(_drawn_rules(mix))["pricing"] = "pay-as-bid"


def price_cap(mix, dice):
    dice.one(_drawn_rules(mix))["price_cap"] = dice.number(55, 250)


def price_floor(mix, dice):
    dice.one(_drawn_rules(mix))["price_floor"] = dice.number(-40, 18)


def pivotal_cap(mix, dice):
    dice.one(_drawn_rules(mix))["pivotal_cap"] = dice.number(0, 0.2)


def pass_through(mix, dice):
    dice.one(_drawn_rules(mix))["pass_through"] = True


def charge_late_cost(mix, dice):
    if "real_time" in mix.settings:
        dice.one(_drawn_rules(mix))["charge_late_cost"] = True


def audit_leak(mix, dice):
    for rule in _drawn_rules(mix):
        if rule.get("payment") == "cost":
            rule["audit_leak"] = dice.number(0.1, 1)


def _give_strategy(mix, dice, kind, strategy):
    dice.one(_drawn_rules(mix)).setdefault("agents", {})[kind] = strategy


def genco_strategy(mix, dice):
    markup = {"strategy": "markup", "markup": dice.number(0, 0.6), "relief_markup": dice.one([0, 0.4])}
    markup.update(withholding=dice.one([0, 0.25]), nomination=dice.one([1, 0.6]))
    _give_strategy(mix, dice, "genco", dice.one([markup, markup, {"strategy": "inc-dec"}]))


def genco_learner(mix, dice):
    learners = [{"strategy": "roth-erev"}, {"strategy": "q-learning", "withholding": [0, 0.25]}]
    if not mix.ac and "checkpoint" not in mix.features:  # it clears each hour again for every action
        learners.append({"strategy": "no-regret", "markups": [0, 0.4], "relief_markups": [0]})
        if not (mix.commits or mix.rows("storage")):  # under a plan, each search would run a day a hundred times
            learners[-1] |= {"grow_menu": mix.seed % 2 == 0}
    _give_strategy(mix, dice, "genco", dice.one(learners))


def disco_strategy(mix, dice):
    _give_strategy(mix, dice, "disco", {"strategy": "markup", "markup": dice.number(0, 0.3), "curtail_factor": 3})


def storage_strategy(mix, dice):
    if mix.rows("storage"):
        markup = {"strategy": "markup", "markup": dice.number(-0.25, 0.25)}
        _give_strategy(mix, dice, "storage", dice.one([markup, {"strategy": "yesterday"}]))


def aggregator_strategy(mix, dice):
    if mix.rows("drrs"):
        _give_strategy(mix, dice, "aggregator", {"strategy": "prudent"})


# Forecasts


def forecasts(mix, dice):
    if "real_time" in mix.settings:
        mix.settings["real_time"]["uncertain"] = dice.some(["drrs", "demand", "renewables", "outages"], 0.75)
        noise = {"load_sd": dice.number(0.02, 0.1), "renewable_capacity_sd": dice.number(0.05, 0.25)}
        mix.settings["uncertainty"] = mix.settings.get("uncertainty", {}) | noise


def actual_profiles(mix, dice):
    if "forecasts" in mix.features:
        mix.tables["profiles"]["gusts"] = [dice.number(0, 1) for _ in range(PROFILE_HOURS)]
        dice.one(mix.rows("loads"))["actual_profile"] = dice.one(["homes", "works"])
        for unit in mix.rows("generators"):
            unit.update({"actual_profile": "gusts"} if "profile" in unit else {})


def start_hours(mix, dice):
    for unit in dice.some(mix.rows("generators") if mix.commits else [], 0.5):
        unit["start_hours"] = dice.one([0.1, 1, 4])


def relief_in_real_time(mix, dice):
    if "real_time" in mix.settings:
        dice.one(_drawn_rules(mix))["relief_stage"] = "real-time"


def marginal_late_pricing(mix, dice):
    if "real_time" in mix.settings:
        dice.one(_drawn_rules(mix))["late_pricing"] = "marginal"


# Zones


def _give_own_zones(mix, dice, rule):
    buses = dice.several(_bus_ids(mix), len(_bus_ids(mix)))
    count = dice.integer(2, 3)
    rule["zones"] = {f"zone{k}": buses[k::count] for k in range(count)}


def _give_margins(mix, dice, rule):
    rule.update(reliability_margin=dice.one([0, 0.1, 0.25]), minimum_margin=dice.one([0, 0.2, 0.7]))
    rule.update(base_case=dice.one(["nodal", "nodal", "none"]), critical_lines=dice.one([0, 0.05, 0.3]))
    if dice.chance(0.4):
        for bus in mix.rows("buses"):
            bus.setdefault("shift_key", dice.number(0, 1))


def hourly_transfers(mix, dice):
    for transfer in dice.some(mix.rows("transfers"), 0.7):
        transfer["limit_profile"] = "rating"


def flow_based(mix, dice):
    rule = mix.rules["first"]
    rule["pool"] = "flow-based"
    if "zones" not in mix.features or dice.chance(0.5):
        _give_own_zones(mix, dice, rule)
    _give_margins(mix, dice, rule)


def derived_transfers(mix, dice):
    rule = mix.rules["second"]
    rule.update(pool="zonal", transfers="derived")
    _give_own_zones(mix, dice, rule)
    _give_margins(mix, dice, rule)


# Transfers of money


def _dearest_step(mix, unit):
    points = [point for point in mix.rows("cost_curves") if point["generator"] == unit["generator"]]
    slopes = [(b["total_cost"] - a["total_cost"]) / (b["p_mw"] - a["p_mw"]) for a, b in pairwise(points)]
    return max(slopes, default=unit.get("cost"))


def subsidy(mix, dice):
    for unit in (dice.one(mix.rows("generators")), mix.rows("generators")[-1]):
        unit["subsidy"] = dice.number(5, 60)


def strike_price(mix, dice):
    for unit in (dice.one(mix.rows("generators")), mix.rows("generators")[-1]):
        if not {"subsidy", "cost_quadratic"} & set(unit):
            unit["strike_price"] = round(max(_dearest_step(mix, unit), 0) + dice.number(0, 50), 3)


def rights(mix, dice):
    owners = [mix.rows("generators")[0]["owner"], mix.rows("loads")[0]["load"], "Trader"]
    mix.tables["rights"] = [
        dict(zip(("from_bus", "to_bus"), dice.several(_bus_ids(mix), 2), strict=True))
        | {"right": f"right{k}", "owner": owner, "p_mw": dice.number(5, 40)}
        for k, owner in enumerate(dice.several(owners, 2))
    ]


def firm_contracts(mix, dice):
    for row in dice.some(mix.rows("contracts"), 0.7):
        row["firm"] = True


# Hydro


def inflow(mix, dice):
    for store in dice.some(mix.rows("storage"), 0.7):
        store.update(inflow_mw=dice.number(2, 35), charge_mw=dice.one([0, store["charge_mw"]]))
        store.update(dice.one([{}, {"inflow_profile": "wind"}]))
        _without_yesterday(mix)


def standing_losses(mix, dice):
    for store in dice.some(mix.rows("storage"), 0.7):
        store["standing_loss"] = dice.number(0.001, 0.08)


def final_levels(mix, dice):
    for store in dice.some(mix.rows("storage"), 0.7):
        store.update(dice.one([{"final_mwh": dice.number(0, store["energy_mwh"])}, {"cyclic": True, "initial_mwh": 0}]))
        _without_yesterday(mix)


def _without_yesterday(mix):
    for rule in _drawn_rules(mix):
        if rule.get("agents", {}).get("storage") == {"strategy": "yesterday"}:
            del rule["agents"]["storage"]


def link_cost(mix, dice):
    for cable in mix.rows("links"):
        cable["cost"] = dice.number(0.1, 12)


# Each feature with its probability. Its position seeds its draws, so new ones go at the end.
FEATURES = (
    (period, 1), (profiles, 1), (network, 1), (loads, 1), (generators, 1), (mechanisms, 1),
    (ac_physics, 0.22), (mva_ratings, 0.5), (reactive_limits, 0.5), (n_minus_1, 0.25), (circuits, 0.3),
    (phase_shift, 0.25), (shunt, 0.3), (hourly_ratings, 0.35), (interface, 0.25), (upfc, 0.3), (link, 0.3),
    (zones, 0.3), (commitment, 0.5), (ramps, 0.7), (initial_states, 0.6), (must_run, 0.2), (inflexible_unit, 0.15),
    (fuel_prices, 0.25), (quadratic_costs, 0.3), (piecewise_costs, 0.3), (wind, 0.4), (storage, 0.4),
    (demand_bid, 0.25), (drrs, 0.55), (capacity_prices, 0.5), (shortfall_penalties, 0.4), (bilateral_contracts, 0.25),
    (multilateral_contract, 0.2), (checkpoint, 0.08), (scheduled_outages, 0.35), (random_outages, 0.25),
    (uncertainty, 0.3), (real_time, 0.5), (mechanism_list, 0.2), (pay_as_bid, 0.25), (price_cap, 0.25),
    (price_floor, 0.25), (pivotal_cap, 0.25), (pass_through, 0.35), (charge_late_cost, 0.4), (audit_leak, 0.4),
    (genco_strategy, 0.35), (genco_learner, 0.25), (disco_strategy, 0.15), (storage_strategy, 0.35),
    (aggregator_strategy, 0.3), (forecasts, 0.65), (actual_profiles, 0.5), (start_hours, 0.5),
    (relief_in_real_time, 0.55), (marginal_late_pricing, 0.5), (hourly_transfers, 0.5), (flow_based, 0.25),
    (derived_transfers, 0.15), (subsidy, 0.15), (strike_price, 0.2), (rights, 0.25), (firm_contracts, 0.5),
    (inflow, 0.45), (standing_losses, 0.35), (final_levels, 0.45), (link_cost, 0.5),
)  # fmt: skip
