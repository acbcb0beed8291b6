"""What one more MW of a limit saves, and how limits are ranked by it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import tieline
from tests.building import Run, case_of, random_tables, seeds, two_bus, two_bus_tables, with_random_interfaces
from tests.commands import tieline_here


def meshed(seed):
    return case_of(**with_random_interfaces(random_tables(seed, rough=False, resources=False), seed))


@settings(max_examples=10)
@given(seeds)
def test_they_lie_between_the_finite_differences_of_cost_and_sum_to_the_rent(seed):
    case, conditions = meshed(seed), {"hours": 2, "ideal": False, "n_minus_1": seed % 2 == 0}
    case = replace(case, branches=case.branches.assign(limit_profile=""))
    runs = [Run(case, rule, **conditions) for rule in ("lmp", "redispatch")]
    for line in np.argsort(-runs[0].flows["shadow_price"].sum(axis=0))[:2]:

        def saving(more_mw, line=line):
            limit_mw = case.branches.limit_mw + more_mw * (np.arange(len(case.branches)) == line)
            cost = Run(
                replace(case, branches=case.branches.assign(limit_mw=limit_mw)), "lmp", **conditions
            ).hours.social_cost
            return (runs[0].hours.social_cost - cost).to_numpy() / more_mw

        least, most = saving(0.01), saving(-0.01)
        for price in (run.flows["shadow_price"][:, line] for run in runs):
            assert ((least - 1e-2 <= price) & (price <= most + 1e-2)).all()
    nodal, limits = runs[0], runs[0].limits
    rent = (limits.shadow_price * (limits.flow_mw.abs())).groupby(limits.hour).sum().reindex([0, 1], fill_value=0)
    assert list(rent) == pytest.approx(list(nodal.hours.congestion_rent), rel=1e-6, abs=1e-3)
    kept = nodal.hours.overload_mw == 0
    on_limits = (limits.shadow_price * limits.limit_mw).groupby(limits.hour).sum().reindex([0, 1], fill_value=0)
    assert list(on_limits[kept]) == pytest.approx(list(rent[kept]), rel=1e-6, abs=1e-3)


@settings(max_examples=8)
@given(seeds)
def test_the_limits_parts_add_up_to_each_buss_congestion_price(seed):
    hour = tieline.clear(meshed(seed), physics="ac" if seed % 2 else "dc", set={"ideal": False})
    parts = pd.DataFrame([one["price_parts"] for one in hour["limits"]], columns=list(hour["prices"])).sum()
    assert parts.to_dict() == pytest.approx(hour["price_components"]["congestion"], abs=1e-3)


@pytest.mark.parametrize(
    ("rule", "price"),
    [
        ("lmp", 20),
        ("redispatch", 20),
        ("drr", 20),
        ("upfc", 20),
        ("de", np.nan),
        ("minimal-path", np.nan),
        ([], np.nan),
    ],
    ids=str,
)
def test_a_rule_without_a_program_has_none_and_one_with_has_zero_when_idle(rule, price):
    case = two_bus(loads=[{"load": "town", "bus": "b", "p_mw": 100, "profile": "day"}], profiles={"day": [1, 0.3]})
    run = Run(case, rule)
    assert list(run.flows["shadow_price"][:, 0]) == pytest.approx([price, 0 * price], nan_ok=True, abs=1e-4)
    [row] = run.limits.to_dict("records")
    assert (row["hour"], row["binds"], row["overload_mw"]) == (0, True, pytest.approx(40))
    assert (row["rent"], row["relief_cost"]) == pytest.approx((run.hours.congestion_rent[0], run.hours.relief_cost[0]))


def test_one_more_megawatt_on_two_circuits_is_half_a_megawatt_after_one_fails():
    case = two_bus(branches=[two_bus_tables()["branches"][0] | {"circuits": 2}])
    hour = tieline.clear(case, set={"n_minus_1": True})
    assert hour["shadow_prices"] == pytest.approx({"ab": 10})
    assert [(one["outage"], one["limit_mw"], one["shadow_price"]) for one in hour["limits"]] == [
        ("ab", 30, pytest.approx(20))
    ]


def test_compare_and_the_report_rank_limits_with_their_outage(tmp_path):
    line = two_bus_tables()["branches"][0]
    case = two_bus(
        branches=[line, line | {"branch": "spare", "limit_mw": 90}],
        loads=[{"load": "town", "bus": "b", "p_mw": 100, "profile": "day"}],
        profiles={"day": [1, 1, 0.3, 1, 0.3]},
    )
    rules = {"nodal": {"mechanism": "lmp"}, "pool": {"mechanism": "redispatch"}}
    results = tieline.run(
        {"case": case, "rules": rules, "n_minus_1": True, "warm_up_hours": 1, "report": False}, tmp_path
    )
    first = tieline.compare(results).limits.query("rank == 1").set_index("rule")
    assert set(zip(first.limit, first.outage, first.hours_bound, strict=True)) == {("ab", "spare", 2)}
    money = first[["rent", "relief_cost", "shadow_price"]].to_numpy()
    assert money == pytest.approx(np.array([[20 * 60 / 2, 0, 10], [0, 20 * 40 / 2, 10]]), abs=1e-4)
    assert "ab without spare" in tieline_here("compare", tmp_path).out


def test_a_limit_that_a_upfc_holds_at_no_cost_does_not_bind():
    limits = Run(tieline.read_case("rts24"), "upfc", start=8440, hours=24, ideal=False).limits
    assert limits["binds"].any()
    assert not limits["binds"].all()
    assert list(limits["binds"]) == list(limits["shadow_price"] > 0)
