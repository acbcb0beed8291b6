"""The three rules of the manual's page on the hour. Each check takes a mix and one rule's options."""

import copy
from dataclasses import replace

import numpy as np

import tieline
from tests.mixes.assets import units_of
from tests.mixes.draws import change_what_comes_late, stages_of
from tests.mixes.generator import Dice

TOLERANCE_MW, TOLERANCE = 1e-3, 0.5
WILD_PRICES = (-1000, -20, 0, 25, 60, 5000, 1e5)


def _model(mix, rule):
    model = tieline.Model(mix.experiment() | {"rules": {"rule": rule}, "ideal": False})
    model.datacollector = None
    return model


def _solved_hours(model):
    while model.running:
        model.step()
        if model.last_hour["status"] == "ok":
            yield model.last_hour["hour"]


def no_stage_sees_a_later_one(mix, rule):
    """Two runs are the same until the last hour with a call or an error, in which other things come late."""
    model, orders = _model(mix, rule), {}
    for hour in _solved_hours(model) if mix.rows("drrs") or "forecasts" in mix.features else ():
        if model.last_hour["drr_called_mwh"] or model.last_hour["forecast_error_mwh"]:
            orders = {hour: _orders(mix, rule, model)}
    for hour, first in orders.items():
        other = _model(mix, rule)
        while other.hour < hour:
            other.step()
        change_what_comes_late(other)
        other.step()
        if other.last_hour["status"] == "ok":
            apart_mw = (_orders(mix, rule, other) - first).abs().max()
            for name in apart_mw.index[apart_mw > TOLERANCE_MW]:
                yield f"hour {hour}: {name} changes by {apart_mw[name]:.3f}"


def _orders(mix, rule, model):
    """Without real time, only the pool and the call come before the delivery."""
    calls = ["called_mw"] * ("relief_stage" not in rule)
    return stages_of(model)[["scheduled_mw", *calls, *["ordered_mw"] * ("real_time" in mix.settings)]]


def honest_agents_lose_nothing(mix, rule):
    """Over a day, once the charges and penalties that the rule names are added back. One GENCO bids at random."""
    if {"price_cap", "price_floor"} & set(rule):
        return
    # What these sell, they sell by no order.
    unordered = {row.get("seller") for row in mix.rows("contracts")}
    unordered |= {unit["generator"] for unit in mix.rows("generators") if unit.get("must_run")}
    owners = {unit["owner"] for unit in mix.rows("generators") if unit["generator"] in unordered}
    wild = {mix.rows("generators")[0]["owner"]: {"strategy": Wild}} if mix.seed % 2 else {}
    model, profit = _model(mix, rule | {"agents": {"named": wild}}), {}
    agents = [one for one in model.agents if one.kind in ("genco", "aggregator") and one.name not in {*owners, *wild}]
    penalty = {drr["drr"]: drr.get("shortfall_penalty", 0) for drr in mix.rows("drrs")}
    solved = 0
    strayed = set()  # an imbalance follows no order
    for hour in _solved_hours(model):
        solved += 1
        off_course = stages_of(model).query("imbalance_mw != 0").index
        strayed |= {*off_course, *(unit["owner"] for unit in mix.rows("generators") if unit["generator"] in off_course)}
        for agent in agents:
            named = -agent.payments["usage"] - agent.payments.get("rights", 0)
            if agent.kind == "aggregator":
                named += penalty[agent.name] * (agent.called_mw.sum() - agent.energy_mwh)
                named += model.last_hour["late_charges"]
            key = agent.name, (hour - mix.hours.start) // (24 if agent.kind == "genco" and mix.commits else 1)
            profit[key] = profit.get(key, 0) + agent.profit + named
    for (name, period), amount in profit.items() if solved == len(mix.hours) else ():
        if amount < -TOLERANCE and name not in strayed:
            yield f"{name} loses {-amount:.2f} in period {period}"


class Wild(tieline.Strategy):
    """Falling, negative, extreme, withheld and inflexible bids and nominations, drawn afresh each hour."""

    def __init__(self, options, portfolio):
        super().__init__(options, portfolio)
        self.rng = portfolio.random()

    def bid(self, honest, news):
        rng, count = self.rng, len(honest.price)

        def drawn(price, sign=1):
            return np.where(rng.random(count) < 0.4, price, sign * rng.choice(WILD_PRICES, count))

        share = rng.choice([1, 1, 1, 0.5, 0], count)
        return replace(
            honest,
            lower_mw=honest.lower_mw * share,
            upper_mw=honest.upper_mw * share,
            price=drawn(honest.price),
            up_price=drawn(honest.up_price),
            down_price=drawn(honest.down_price, rng.choice([-1, 1])),
            flexible=rng.random(count) < 0.8,
            nomination=np.full(count, rng.choice([1, 1, 0.5, 0])),
        )


def _beside_a_twin(mix):
    """The mix with one asset given to a wild owner, beside an honest unit that could make any move in its place.

    Also returns the asset, what the twin would pay for a MWh, and what it asks for one.
    """
    mix, dice = copy.deepcopy(mix), Dice(mix.seed, 1000)
    sellers = {row.get("seller") for row in mix.rows("contracts")}
    contracted = [unit for unit in mix.rows("generators") if unit["generator"] in sellers]
    candidates = [contracted or mix.rows("generators")] * 3 + [mix.rows("drrs"), mix.rows("storage")]
    wild = dice.one(dice.one([rows for rows in candidates if rows]))
    wild["owner"] = "Wild"
    name = wild.get("generator") or wild.get("drr") or wild["storage"]
    if (
        {"generator", "cost"} <= set(wild)
        and not {"cost_quadratic", "strike_price"} & set(wild)
        and wild["p_max_mw"] < 170
    ):
        wild["cost_quadratic"] = 0.02  # so that its curve has steps, which can fall
    costs = [cost for unit in units_of(mix) if unit.name == name for *_, cost in unit.steps] or [wild["cost"]]
    bid, ask = min(0.8 * min(costs), 1.25 * min(costs), 5) - 1, max(1.25 * max(costs), 30) + 1
    setpoint_pu = {unit["bus"]: unit.get("v_setpoint_pu", 1.0) for unit in mix.rows("generators")}.get(wild["bus"], 1.0)
    twin = {"generator": "twin", "owner": "Twin", "bus": wild["bus"], "v_setpoint_pu": setpoint_pu}
    mix.tables["generators"].append(twin | {"p_min_mw": -2000, "p_max_mw": 2000})
    mix.tables.setdefault("cost_curves", []).extend(
        {"generator": "twin", "p_mw": p_mw, "total_cost": p_mw * (ask if p_mw > 0 else bid)} for p_mw in (-1, 0, 1)
    )
    return mix, name, bid, ask


def nobody_is_paid_more_than_a_rival_asks(mix, rule):
    """Beside capacity prices and balancing costs, which the case fixes and the twin would get too."""
    mix, name, bid, ask = _beside_a_twin(mix)
    model = _model(mix, rule | {"agents": {"named": {"Wild": {"strategy": Wild}}}})
    moves_twice = not isinstance(rule["mechanism"], str)
    beyond_the_twin = 0.0

    def asked(move_mw):
        return move_mw * (ask if move_mw > 0 else bid)

    for hour in _solved_hours(model):
        one = stages_of(model).loc[name]
        # A move that is undone can earn the twin's spread.
        undone_mw = one.late_mw + abs(one.ordered_mw - one.traded_mw) * (one.late_mw > 0) + 200 * moves_twice
        relief_mw, emergency_mw = one.relieved_mw - one.traded_mw - one.imbalance_mw, one.final_mw - one.balanced_mw
        made_whole = one.called_mw > 0 and one.traded_mw > 0
        paid = {
            "relief": one.relief_cash - asked(relief_mw) - (ask - bid) * undone_mw,
            "the last resort": one.emergency_cash - one.last_resort_true_cost - 40 * abs(emergency_mw),
            "a counterflow that it does not cause": -one.charges * (abs(one.scheduled_mw) + abs(one.ordered_mw) == 0),
        }
        if rule.get("search") == "evolution" and name in {row.get("seller") for row in mix.rows("contracts")}:
            del paid["relief"]  # a seller has a variable of its own, which an inexact search may move before the twin
        elif made_whole:
            paid["relief"] += one.energy_cash - asked(one.traded_mw)
        if not mix.commits:  # or its offers are judged over the run, below
            paid["energy"] = one.energy_cash - asked(one.traded_mw)
        beyond_the_twin += one.energy_cash + one.uplift - one.fixed_cost - asked(one.traded_mw)
        for what, excess in paid.items():
            if excess > TOLERANCE:
                yield f"hour {hour}: {name} gets {excess:.2f} too much for {what}"
    if beyond_the_twin > TOLERANCE:
        yield f"{name} gets {beyond_the_twin:.2f} too much for energy and uplift"


def no_bid_gets_round_a_cap(mix, rule):
    """Every GENCO bids at random. No MWh that it adds is paid more than the cap, unless its audited cost is more."""
    cap = rule.get("price_cap")
    if cap is None:
        return
    floor = rule.get("price_floor", -1000)
    model = _model(mix, rule | {"price_floor": floor, "agents": {"genco": {"strategy": Wild}}})
    for hour in _solved_hours(model):
        stages = stages_of(model)
        for unit in units_of(mix):
            one = stages.loc[unit.name]
            most = max(cap, *(1.25 * cost for *_, cost in unit.steps))
            least = min(floor, *(min(0.8 * cost, 1.25 * cost) for *_, cost in unit.steps))
            least -= unit.row.get("subsidy", 0) + unit.row.get("strike_price", 0)  # its true cost counts what it loses
            paid = {"energy": (one.energy_cash, one.traded_mw)}
            paid["the last resort"] = one.emergency_cash, one.final_mw - one.balanced_mw
            paid["its imbalance"] = one.imbalance_cash, one.imbalance_mw
            if isinstance(rule["mechanism"], str) and not one.late_mw and not mix.ac:
                paid["relief"] = one.relief_cash, one.relieved_mw - one.traded_mw - one.imbalance_mw
            for what, (cash, mw) in paid.items():
                if cash > mw * (most if mw > 0 else least) + TOLERANCE:
                    yield f"hour {hour}: {unit.name} gets {cash:.2f} for {mw:.3f} MW of {what}"


RULES = (
    no_stage_sees_a_later_one,
    honest_agents_lose_nothing,
    nobody_is_paid_more_than_a_rival_asks,
    no_bid_gets_round_a_cap,
)


def broken(mix, rule):
    for check in RULES:
        if texts := list(check(mix, rule)):
            yield f"{check.__name__} ({rule['mechanism']}): {texts[0]}"


def the_three_rules_hold(trial):
    return broken(trial.mix, trial.mix.rules[("first", "second")[trial.mix.seed // 2 % 2]])
