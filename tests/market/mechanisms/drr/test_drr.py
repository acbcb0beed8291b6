from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

import tieline
from tests.building import Run, case_of, model_of, opening_hour, random_tables, seeds, two_bus, two_bus_tables
from tieline.agents.model.market_model import MarketModel
from tieline.common.chain import PAPER_CHAIN
from tieline.market.least_cost.relief import relief_layout, relief_terms
from tieline.market.mechanisms.drr.mechanism import Drr
from tieline.market.steps import Kind


def newsvendor(capacity_price=10, count=1, **columns):
    """40 MW of relief are needed. A MWh of it costs 190 from the dear unit, and 10 from a DRR."""
    tables = two_bus_tables()
    tables["generators"][1]["cost"] = 200
    drr = {"bus": "b", "p_mw": 100 / count, "cost": 20, "capacity_price": capacity_price, **columns}
    return case_of(**tables, drrs=[{"drr": f"r{k}", **drr} for k in range(count)])


def plan_of(hour, **options):
    return Drr(Drr.Options(**options)).clear(hour).details["drr"]


def joint(*outcomes):
    return [{"probability": probability, "delivered": {"r0": share}} for probability, share in outcomes]


def extensive_form(hour, fractions, weight):
    """The same problem as one program with a copy of the grid for each scenario. Its first columns are the calls."""
    steps, bids = hour.market.steps, hour.offered()
    one, (terms, start_mw), drrs = relief_layout(steps), relief_terms(hour, bids), steps.drrs
    loads = np.flatnonzero(steps.are(Kind.LOAD) & (bids.lower_mw < 0))
    together = steps.bus[loads, None] == steps.bus[loads]
    reduces = (steps.bus[loads, None] == steps.bus[drrs]) * (bids.lower_mw[loads] / (together @ bids.lower_mw[loads]))[
        :, None
    ]
    pick = np.eye(len(steps))[loads]

    topology, network, count = hour.market.topology, hour.market.network, len(weight)
    rated = np.flatnonzero(np.isfinite(topology.limits.size_mw(np.arange(topology.limits.count))))
    sums, (least_mw, most_mw) = topology.limits.weights(rated), topology.limits.bounds_mw(rated)
    flows, taken_mw = topology.dc.weigh(sums), sums @ topology.dc.flows(terms.fixed_mw)
    islands = np.pad(network.island == np.arange(network.island_count)[:, None], ((0, 0), (0, network.branch_count)))
    overloads = np.kron([-1, 1], np.eye(len(rated)))

    def in_scenarios(calls, moves, slack, lower, upper):
        """A scenario's own columns are its moves, and then its overloads."""
        own = np.hstack([moves, np.zeros((len(moves), 2 * len(rated))) if slack is None else slack])
        matrix = np.hstack([np.vstack([calls * row for row in fractions]), block_diag(*[own] * count)])
        return LinearConstraint(matrix, np.tile(lower, count), np.tile(upper, count))

    calls, moves, surplus_mw = steps.terminals[:, drrs].toarray(), one.terminals.toarray(), islands @ terms.fixed_mw
    constraints = [
        in_scenarios(islands @ calls, islands @ moves, None, -surplus_mw, -surplus_mw),
        in_scenarios(flows @ calls, flows @ moves, overloads, least_mw - taken_mw, most_mw - taken_mw),
        in_scenarios(reduces, np.hstack([pick, -pick]), None, np.full(len(loads), -np.inf), -start_mw[loads]),
    ]
    call_price = hour.market.resources.drr_capacity_price + bids.up_price[drrs] * (weight @ fractions)
    penalty = np.full(2 * len(rated), hour.market.settings.overload_penalty)
    upper = np.append(hour.bids.upper_mw[drrs], np.tile(np.append(terms.upper, np.inf * penalty), count))
    cost = np.append(call_price, np.outer(weight, np.append(terms.cost, penalty)))
    return milp(cost, constraints=constraints, bounds=Bounds(0, upper)).fun


def check_against_extensive_form(seed, **conditions):
    tables = random_tables(seed)
    tables["drrs"] |= {"p_mw": [45, 30], "capacity_price": [1, 8]}
    hour = opening_hour(case_of(**tables), **conditions)
    plan = plan_of(hour, scenarios=5)
    fractions = np.array([list(one["delivered"].values()) for one in plan["scenarios"]])
    best = extensive_form(hour, fractions, np.array([one["weight"] for one in plan["scenarios"]]))
    saving = extensive_form(hour, 0 * fractions[:1], np.ones(1)) - best
    assert plan["expected_cost"] == pytest.approx(best, abs=0.01 + 2e-4 * saving, rel=1e-8)
    return saving


@given(seeds)
@settings(max_examples=15)
def test_the_call_is_the_optimum_of_the_extensive_form(seed):
    check_against_extensive_form(seed, n_minus_1=seed % 3 == 0)


@pytest.mark.parametrize("solver", ["highs", "pyomo"])
def test_both_back_ends_find_a_call_that_saves(solver):
    assert check_against_extensive_form(3, solver=solver) > 1


@pytest.mark.parametrize(
    ("options", "called_mw"),
    [
        ({"belief": "promise"}, 40),
        # One more MW costs 10 + 10 x 0.418. It saves 190 x (0.010 + 0.053 + 0.038) until 60% of the call is enough.
        ({"belief": "stationary"}, 40 / 0.6),
        # The dearest tenth is always a total failure, which no call helps.
        ({"cvar_weight": 1}, 0),
        # Beyond 40 MW, a MW costs 10 + 9.75 and saves 190 x 0.025; in the dearest twentieth, 10 + 5 against 95,
        # until at 76 MW half a delivery (5 x 76 + 190 x 2) is no dearer than a whole one (10 x 76).
        ({"joint_scenarios": joint((0.95, 1), (0.05, 0.5))}, 40),
        ({"joint_scenarios": joint((0.95, 1), (0.05, 0.5)), "cvar_weight": 0.5, "cvar_level": 0.95}, 76),
    ],
)
def test_the_call_by_hand(options, called_mw):
    assert plan_of(opening_hour(newsvendor()), **options)["called_mw"]["r0"] == pytest.approx(called_mw, abs=1e-3)


def test_the_risk_adjusted_cost_by_hand():
    options = {"joint_scenarios": joint((0.9, 1), (0.1, 0)), "cvar_weight": 0.25, "cvar_level": 0.8}
    plan = plan_of(opening_hour(newsvendor()), **options)
    assert [one["cost"] for one in plan["scenarios"]] == pytest.approx([400 + 7600, 400 + 400])
    assert plan["expected_cost"] == pytest.approx(1520)
    assert plan["risk_adjusted_cost"] == pytest.approx(0.75 * 1520 + 0.25 * 4400)


def test_the_penalty_is_no_reason_to_call():
    assert plan_of(opening_hour(newsvendor(100, shortfall_penalty=1000)))["called_mw"] == {"r0": 0}


def test_relief_and_payments_follow_what_was_delivered():
    run = Run(newsvendor(shortfall_penalty=3), {"mechanism": "drr", "belief": "stationary"}, hours=60)
    called_mw, delivered_mw = run.hours.drr_called_mwh, run.hours.drr_delivered_mwh
    assert delivered_mw.nunique() > 2
    assert run.of_assets("output_mw")["dear"].to_numpy() == pytest.approx(np.maximum(40 - delivered_mw, 0), abs=1e-4)
    owed = 10 * called_mw + 20 * delivered_mw - 3 * (called_mw - delivered_mw)
    assert run.of_agents("cash")["r0"].to_numpy() == pytest.approx(owed)
    assert run.hours.last_resort_mwh.max() < 1e-4


def test_planning_for_failure_costs_less_than_trusting_the_promise():
    case = newsvendor(count=2)
    hours = {
        belief: Run(case, {"mechanism": "drr", "belief": belief, "scenarios": 8}, hours=200, ideal=False).hours
        for belief in ("promise", "stationary", "conditional", "learned")
    }
    for column in ("relief_cost", "social_cost"):
        cost = {belief: table[column].mean() for belief, table in hours.items()}
        assert max(cost["stationary"], cost["conditional"], cost["learned"]) < cost["promise"] - 100


def test_delivery_follows_the_stationary_law_and_is_the_same_under_every_rule():
    def delivered(rule, hours):
        run = Run(newsvendor(0, count=50, cost=1), rule, hours=hours, ideal=False)
        trades = [record.result.settlement for record in run.records]
        return np.array([one.final_mw[run.system.steps.drrs] / one.drr_called_mw for one in trades])

    shares = delivered({"mechanism": "drr", "belief": "promise"}, 500)
    seen = np.isclose(shares[..., None], PAPER_CHAIN.fractions).mean(axis=(0, 1))
    assert seen == pytest.approx(PAPER_CHAIN.stationary, abs=0.03)
    for rule in ({"mechanism": "lmp", "use_drrs": True}, {"mechanism": "drr", "belief": "stationary", "scenarios": 4}):
        assert delivered(rule, 30) == pytest.approx(shares[:30])


def believed(mechanism, hour):
    scenarios = mechanism.clear(hour).details["drr"]["scenarios"]
    return np.array(
        [sum(one["weight"] for one in scenarios if one["delivered"]["r0"] == a) for a in PAPER_CHAIN.fractions]
    )


def show(mechanism, hour, share):
    """As the ISO does when 10 MW were called."""
    bids = hour.bids.holding(hour.market.steps.drrs, np.full(len(hour.schedule_mw), 10.0 * share))
    mechanism.on_delivery(replace(hour, bids=bids, drr_called_mw=np.array([10.0])))


def test_the_conditional_belief_ages_from_what_was_last_seen():
    hour, mechanism = opening_hour(newsvendor()), Drr(Drr.Options())
    assert believed(mechanism, hour) == pytest.approx(PAPER_CHAIN.stationary)
    show(mechanism, hour, 0.8)
    assert believed(mechanism, replace(hour, index=1)) == pytest.approx(np.array([4, 0, 0, 1, 115, 8]) / 128)
    assert believed(mechanism, replace(hour, index=2)) == pytest.approx(
        PAPER_CHAIN.transition[4] @ PAPER_CHAIN.transition
    )
    assert believed(mechanism, replace(hour, index=900)) == pytest.approx(PAPER_CHAIN.stationary)


def test_the_learned_belief_starts_from_the_promise_and_never_gives_up():
    hour, mechanism = opening_hour(newsvendor(60)), Drr(Drr.Options(belief="learned"))
    assert believed(mechanism, hour) == pytest.approx([0, 0, 0, 0, 0, 1])
    for _ in range(10):
        show(mechanism, hour, 0)
    calls = [mechanism.clear(hour).schedule_mw[hour.market.steps.drrs].sum() for _ in range(40)]
    assert calls[0] == 0
    assert calls[-1] == pytest.approx(40)


@pytest.mark.parametrize("belief", ["conditional", "learned"])
def test_beliefs_survive_a_checkpoint(belief):
    whole = model_of(newsvendor(count=3), {"mechanism": "drr", "belief": belief}, hours=16, drr={"correlation": 0.5})

    def calls(model):
        return [model.step() or model._record.result.settlement.drr_called_mw.sum() for _ in model.hours]

    first = MarketModel(whole._system, whole._rule, 0, range(8))
    halves = calls(first) + calls(
        MarketModel(whole._system, whole._rule, 0, range(8, 16), state=first._checkpoints.state())
    )
    assert halves == pytest.approx(calls(whole), abs=1e-6)


def test_without_drrs_it_is_redispatch_as_bid():
    one, other = (Run(two_bus(), rule, hours=1) for rule in ("drr", {"mechanism": "redispatch", "payment": "bid"}))
    assert one.accounts["cash"] == pytest.approx(other.accounts["cash"])
    assert one.hours.relief_cost[0] == pytest.approx(800)


def test_upfcs_lower_the_expected_cost_when_asked_for():
    hour = opening_hour("rts24", start=400, hours=1)
    assert plan_of(hour, use_upfcs=True)["expected_cost"] < plan_of(hour)["expected_cost"] - 100


def test_clear_shows_the_plan_behind_the_call_on_exact_curves():
    tables = two_bus_tables()
    tables["generators"][1] |= {"cost": 20, "cost_quadratic": 1}
    drrs = [{"drr": "r0", "bus": "b", "p_mw": 100, "cost": 20, "capacity_price": 10}]
    found = tieline.clear(case_of(**tables, drrs=drrs), "drr")
    plan = found["details"]["drr"]
    assert sum(plan["called_mw"].values()) == pytest.approx(found["drr_called_mwh"])
    # A MW costs 10, and saves 2 (40 - share x call) for each MWh delivered.
    law, shares = PAPER_CHAIN.stationary, PAPER_CHAIN.fractions
    best_mw = (80 * law @ shares - 10) / (2 * law @ shares**2)
    assert found["drr_called_mwh"] == pytest.approx(best_mw, abs=0.5)
    assert sum(plan["expected_cost_parts"].values()) == pytest.approx(plan["expected_cost"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": 20_001}, "rules.rule.scenarios"),
        ({"cvar_level": 1}, "rules.rule.cvar_level"),
        ({"joint_scenarios": joint((0.5, 1))}, "sum to 0.5"),
        ({"joint_scenarios": joint((1, 1.5))}, "delivered.r0"),
        ({"joint_scenarios": joint((1, 1)), "belief": "learned"}, "takes the place of belief"),
        ({"joint_scenarios": [{"probability": 1, "delivered": {}}]}, "DRR 'r0' is missing"),
        ({"joint_scenarios": [{"probability": 1, "delivered": {"r0": 1, "x": 1}}]}, "no DRR 'x'"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(tieline.InputError, match=message):
        Run(newsvendor(), {"mechanism": "drr", **options}, hours=1)
