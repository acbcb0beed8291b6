import numpy as np
import pytest

from tests.building import Run, case_of, two_bus


def one_bus(offers, load_mw, **tables):
    generators = [
        {"generator": f"g{k}", "bus": 1, "p_max_mw": mw, "cost": cost, **dict(*more)}
        for k, (mw, cost, *more) in enumerate(offers)
    ]
    branches = {name: [] for name in ("branch", "from_bus", "to_bus", "x")}
    return case_of(
        buses={"bus": [1]},
        branches=branches,
        generators=generators,
        loads=[{"load": "d", "bus": 1, "p_mw": load_mw}],
        **tables,
    )


def cleared(*case, **tables):
    run = Run(one_bus(*case, **tables), [], hours=1)
    return run.hours.iloc[0], run.of_assets("output_mw").iloc[0]


def test_the_marginal_offer_sets_the_price():
    hour, output = cleared([(50, 10), (50, 20), (50, 30)], 70)
    assert hour.pool_price == 20
    assert list(output[:3]) == pytest.approx([50, 20, 0])


@pytest.mark.parametrize("dust_mw", [0, 1e-14, 1e-7])
def test_pitfall_16_demand_that_ends_on_a_step_pays_the_last_accepted_offer(dust_mw):
    assert cleared([(0.1, 5), (0.2, 290), (50, 1000)], 0.1 + 0.2 + dust_mw)[0].pool_price == 290


def test_pitfall_15_ties_share_pro_rata():
    assert list(cleared([(30, 20), (10, 5), (90, 20)], 50)[1][:3]) == pytest.approx([10, 10, 30])


def test_a_partly_accepted_demand_bid_sets_the_price():
    hour, output = cleared(
        [(50, 10), (50, 60)], 40, demand_bids=[{"demand_bid": "f", "bus": 1, "p_mw": 30, "value": 25}]
    )
    assert (hour.pool_price, hour.shed_mwh, output["f"]) == (25, 0, -10)
    assert hour.social_cost == pytest.approx(50 * 10 + 20 * 25)


def test_scarcity_is_priced_at_the_value_of_lost_load():
    hour, _ = cleared([(50, 10)], 80)
    assert (hour.status, hour.pool_price, hour.shed_mwh) == ("ok", 10_000, 30)
    assert hour.social_cost == hour.ideal_cost == 500 + 30 * 10_000


def test_must_run_output_beyond_demand_is_spilled_at_its_penalty():
    hour, _ = cleared([(50, 10, {"p_min_mw": 40, "must_run": True})], 25)
    assert (hour.pool_price, hour.spill_mwh, hour.social_cost) == pytest.approx((-1000, 15, 400 + 15_000))


def test_must_run_output_that_just_meets_demand_leaves_the_next_offer_as_the_price():
    assert cleared([(50, 10, {"p_min_mw": 40, "must_run": True})], 40)[0].pool_price == 10


def test_other_minimum_outputs_are_relaxed():
    hour, output = cleared([(50, 10, {"p_min_mw": 40})], 25)
    assert (output["g0"], hour.spill_mwh) == (25, 0)


def test_pitfall_12_a_negative_load_is_a_fixed_injection_that_is_paid_and_never_shed():
    loads = [{"load": "town", "bus": "b", "p_mw": 300}, {"load": "roofs", "bus": "b", "p_mw": -20}]
    run = Run(two_bus(loads=loads), "redispatch", hours=1)
    assert run.of_assets("output_mw")["roofs"][0] == 20
    assert run.hours.shed_mwh[0] == pytest.approx(300 - 20 - 80 - 60)
    assert run.of_agents("profit")["roofs"][0] == 20 * 10_000


def test_a_contract_keeps_its_seller_running_in_the_pool_but_not_under_lmp():
    contracts = [{"contract": "c", "seller": "dear", "buyer": "town", "p_mw": 25, "price": 32}]
    case = two_bus(limit_mw=np.inf, contracts=contracts)
    pool, nodal = Run(case, "redispatch", hours=1), Run(case, "lmp", hours=1)
    assert (pool.of_assets("output_mw")["dear"][0], nodal.of_assets("output_mw")["dear"][0]) == (25, 0)
    assert pool.of_agents("profit")["dear"][0] == pytest.approx(25 * (32 - 30))
    assert nodal.of_agents("profit")["dear"][0] == pytest.approx(25 * (32 - 10))
    assert pool.hours.consumer_payment[0] == nodal.hours.consumer_payment[0] == pytest.approx(25 * 32 + 75 * 10)
