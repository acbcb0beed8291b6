"""Zones of a rule's own, hourly and derived transfer limits, and the flow-based pool."""

import numpy as np
import pytest

import tieline
from tests.building import Run, case_of, random_case, two_bus_tables
from tests.mixes import flow_based
from tests.mixes.generator import random_mix
from tests.mixes.trial import Trial
from tests.support import SHARED, needs_shared

EXACT = {"pool": "flow-based", "reliability_margin": 0, "base_case": "none"}
APART = {"north": ["a"], "south": ["b"]}


def lines(*rows):
    return [{"branch": a + b, "from_bus": a, "to_bus": b, "x": x, "limit_mw": mw} for a, b, x, mw in rows]


def run(case, rules, out, **settings):
    return tieline.run({"case": case, "rules": rules, "report": False, **settings}, out, workers=1)


def chao_and_peck():
    """Six nodes with straight supply and demand curves, in two triangles."""
    inside = [(a, b, 1, None) for a, b in ("12", "13", "23", "45", "46", "56")]
    supply, demand = (
        {"1": (10, 0.05), "2": (15, 0.05), "4": (42.5, 0.025)},
        {"3": (37.5, 0.05), "5": (75, 0.1), "6": (80, 0.1)},
    )
    return case_of(
        buses={"bus": list("123456"), "zone": list("nnnsss"), "shift_key": 1},
        branches=lines(*inside, ("1", "6", 2, 200), ("2", "5", 2, 250)),
        generators=[
            {"generator": bus, "bus": bus, "p_max_mw": 1000, "cost": first, "cost_quadratic": slope / 2}
            for bus, (first, slope) in supply.items()
        ],
        loads=[{"load": "none", "bus": "1", "p_mw": 0}],
        demand_bids=[
            {"demand_bid": bus, "bus": bus, "p_mw": first / slope, "value": first, "value_quadratic": slope / 2}
            for bus, (first, slope) in demand.items()
        ],
    )


@pytest.mark.parametrize(
    ("design", "prices", "flows_mw", "relief_cost"),
    [
        ({}, (35, 35), (434.375, 415.625), 5437.5),
        (
            {"pool": "zonal", "transfers": [{"from_zone": "n", "to_zone": "s", "limit_mw": 450}]},
            (28.333, 46.667),
            (234.375, 215.625),
            1145.83,
        ),
        (EXACT, (27.5, 47.5), (209.375, 190.625), 187.5),
    ],
)
def test_chao_and_pecks_six_nodes(design, prices, flows_mw, relief_cost):
    hour = tieline.clear(chao_and_peck(), "redispatch", set=design)
    assert (hour["prices"]["1"], hour["prices"]["6"]) == pytest.approx(prices, abs=1e-3)
    assert hour["overloads"][0]["scheduled_mw"] == pytest.approx(flows_mw[0], abs=1e-2)
    assert hour["relief_cost"] == pytest.approx(relief_cost, abs=0.02)
    whole_value = 37.5**2 / 0.1 + 75**2 / 0.2 + 80**2 / 0.2
    assert whole_value - hour["social_cost"] == pytest.approx(23_000, abs=0.02)


def test_a_flow_based_triangle_names_the_line_that_limits_trade(tmp_path):
    case = case_of(
        buses={"bus": list("ABC"), "zone": list("ABC")},
        branches=lines(("A", "B", 1, 1000), ("B", "C", 1, 1500), ("A", "C", 1, 2000)),
        generators={"generator": list("ABC"), "bus": list("ABC"), "p_max_mw": 4000, "cost": [10, 80, 50]},
        loads={"load": list("ABC"), "bus": list("ABC"), "p_mw": [500, 1500, 1000]},
    )
    results = run(
        case, {"zones": {"mechanism": "redispatch"} | EXACT}, tmp_path, hours=1, record=["prices", "dispatch"]
    )
    assert list(results.zones.price) == pytest.approx([10, 80, 45])
    assert list(results.dispatch.query("kind == 'generator'").scheduled_mw) == pytest.approx([2500, 500, 0])
    (limit,) = results.trade_limits.itertuples()
    assert (limit.limit, limit.flow_mw, limit.limit_mw, limit.shadow_price) == pytest.approx(("AB", 1000, 1000, 105))
    assert "AB" in str(results.explain(0)).split("2. Overloads")[0]


@pytest.mark.parametrize(
    ("limit_mw", "size_mw", "costs", "keys", "pool_mw", "prices", "flow_mw", "cost"),
    [
        (10, 12, [400, 100, 200], [0.8, 0.2], [4 / 3, 12, 14 / 3], [400, 200, 200], 9.5556, 2666.667),
        (9, 100, [400, 100, 120], [0.5, 0.5], [0, 18, 0], [100, 100, 100], 12, 1980),
    ],
)
def test_shift_keys_that_mislead(limit_mw, size_mw, costs, keys, pool_mw, prices, flow_mw, cost):
    buses = ["A1", "B1", "B2"]
    case = case_of(
        buses={"bus": buses, "zone": list("ABB"), "shift_key": [1, *keys]},
        branches=lines(*((a, b, 1, limit_mw) for a, b in (("B1", "A1"), ("B1", "B2"), ("B2", "A1")))),
        generators={"generator": buses, "bus": buses, "p_max_mw": size_mw, "cost": costs},
        loads=[{"load": "town", "bus": "A1", "p_mw": 18}],
    )
    ran = Run(case, {"mechanism": "redispatch"} | EXACT, hours=1)
    assert ran.of_assets("scheduled_mw").iloc[0, :3].tolist() == pytest.approx(pool_mw)
    assert ran.prices["price"][0] == pytest.approx(prices)
    assert ran.flows["scheduled_mw"][0, 0] == pytest.approx(flow_mw, abs=1e-4)
    assert ran.hours.social_cost[0] == pytest.approx(cost, abs=1e-3)


@pytest.mark.parametrize("seed", range(16))
def test_on_random_grids_the_pool_is_the_optimum_of_an_independent_program(seed, tmp_path):
    unfair = {"genco_strategy", "genco_learner", "disco_strategy", "aggregator_strategy", "price_cap", "price_floor"}
    mix = random_mix(seed, always={"flow_based", "derived_transfers"}, never=flow_based.HIDDEN_BY | unfair)
    del mix.rules["honest"]
    trial = Trial(mix, tmp_path)
    assert len(trial.solved) == 2 * len(mix.hours)
    assert list(flow_based.pools_keep_to_the_domain(trial)) == []
    if (trial.results.trade_limits.query("rule == 'first'").shadow_price > 1).any():  # so other margins must show
        mix.rules["first"]["minimum_margin"] = 5
        assert list(flow_based.pools_keep_to_the_domain(trial))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("base_case", ["nodal", "none"])
def test_a_zone_for_each_bus_is_nodal_pricing_and_one_zone_is_the_single_pool(seed, base_case):
    case, settings = random_case(seed, rough=False), {"n_minus_1": seed % 4 == 0, "ideal": False}
    case = tieline.build_case({name: rows for name, rows in tieline.case_tables(case).items() if name != "contracts"})
    design = {"mechanism": "redispatch"} | EXACT | {"base_case": base_case}
    nodal, each = Run(case, "lmp", **settings), design | {"zones": {bus: [bus] for bus in case.buses.index}}
    ran = Run(case, each, **settings)
    assert list(ran.hours.social_cost) == pytest.approx(list(nodal.hours.social_cost))
    assert ran.prices["price"] == pytest.approx(nodal.prices["price"], abs=1e-3)
    single, whole = Run(case, "redispatch", **settings), design | {"zones": {"all": list(case.buses.index)}}
    ran = Run(case, whole, **settings)
    assert ran.dispatch["scheduled_mw"] == pytest.approx(single.dispatch["scheduled_mw"])
    assert ran.accounts["cash"] == pytest.approx(single.accounts["cash"])


def test_each_rule_has_its_own_zones_and_hourly_limits(tmp_path):
    case = case_of(**two_bus_tables() | {"profiles": {"border": [0.2, 0.5, 2]}})
    hourly = [{"from_zone": "north", "to_zone": "south", "limit_mw": 100, "limit_profile": "border"}]
    rules = {
        "given": {"mechanism": "redispatch", "pool": "zonal", "zones": APART, "transfers": hourly},
        "derived": {
            "mechanism": "redispatch",
            "pool": "zonal",
            "zones": {"x": ["a"], "y": ["b"]},
            "transfers": "derived",
        },
    }
    results = run(case, rules, tmp_path)
    limits = results.trade_limits.set_index(["rule", "limit"]).sort_index()
    assert list(limits.loc["given", "north to south"].flow_mw) == pytest.approx([20, 50, 100])
    assert list(limits.loc["given", "north to south"].shadow_price) == pytest.approx([20, 20, 0])
    assert list(limits.loc["derived"].limit_mw) == pytest.approx([54] * 6)
    assert list(results.zones.query("hour == 0").zone) == ["north", "south", "x", "y"]
    assert any("x to y 54 MW, y to x 54 MW" in note for note in results.manifest["notes"])
    again = tieline.run(results.path / "experiment.toml", tmp_path / "again", workers=1)
    assert list(again.hours.consumer_payment) == list(results.hours.consumer_payment)


def test_derived_limits_follow_n_minus_1_and_outages(tmp_path):
    tables = two_bus_tables()
    tables["branches"] = [tables["branches"][0] | {"branch": name, "limit_mw": 30} for name in "pqr"]
    rule = {"mechanism": "redispatch", "pool": "zonal", "zones": APART, "transfers": "derived"}
    outages = {"scheduled": [{"branch": "p", "from_hour": 1, "hours": 1}]}
    for n_minus_1, limits_mw in ((False, [81, 54]), (True, [54, 27])):
        results = run(
            case_of(**tables), {"r": rule}, tmp_path / str(n_minus_1), hours=2, outages=outages, n_minus_1=n_minus_1
        )
        assert list(results.trade_limits.query("limit == 'north to south'").limit_mw) == pytest.approx(limits_mw)


@pytest.mark.parametrize("design", [{"pool": "flow-based"}, {"pool": "zonal", "transfers": "derived"}])
def test_the_plan_commits_what_the_hours_limits_need(design):
    """The line takes 108 MW and then 27, so the dear unit is started for the second hour only."""
    tables = two_bus_tables(120) | {"profiles": {"rating": [1, 0.25, 1]}}
    tables["branches"][0]["limit_profile"] = "rating"
    tables["generators"][1] |= {"p_min_mw": 10, "start_up_cost": 50, "initial_hours": -5}
    rule = {"mechanism": "redispatch", "zones": APART, "relief_stage": "real-time"} | design
    ran = Run(case_of(**tables), rule, commitment={"enabled": True, "reserve": 0}, real_time={"enabled": True})
    assert ran.of_assets("scheduled_mw").dear.tolist() == pytest.approx([0, 73, 0])


def test_the_base_case_goes_by_the_forecast():
    """Wind at c loads the border, whatever its zone trades. It comes at twice its forecast."""

    def pool_mw(actual):
        case = case_of(
            buses={"bus": list("abc"), "zone": list("nsn")},
            branches=lines(("a", "b", 1, None), ("c", "b", 1, 40), ("a", "c", 1, None)),
            generators=[
                *two_bus_tables()["generators"],
                {"generator": "wind", "bus": "c", "p_max_mw": 30, "cost": -20, "profile": "f", "actual_profile": "a"},
            ],
            loads=two_bus_tables(load_mw=140)["loads"],
            profiles={"f": [0.5], "a": [actual]},
        )
        rule = {"mechanism": "redispatch", "pool": "flow-based", "reliability_margin": 0}
        return (
            Run(case, rule, real_time={"enabled": True, "uncertain": ["renewables"]}).of_assets("scheduled_mw").cheap[0]
        )

    assert pool_mw(1.0) == pool_mw(0.0) == pytest.approx(90)  # 90 / 3 + 15 * 2 / 3 is the rating


def test_a_domain_with_no_room_leaves_each_zone_to_itself_and_the_comparison_says_so(tmp_path):
    rule = {"mechanism": "redispatch", "pool": "flow-based", "zones": APART, "reliability_margin": 1}
    results = run(
        case_of(**two_bus_tables()), {"shut": rule, "open": rule | {"minimum_margin": 0.7}}, tmp_path, hours=1
    )
    assert list(results.hours.pool_shed_mwh) == pytest.approx([20, 0])
    assert not results.hours.shed_mwh.any()
    assert any("'shut'" in text and "value of lost load" in text for text in [tieline.compare(results).finding])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zones": {"n": ["a"]}}, "rules.r.zones: no zone has the bus 'b'"),
        ({"zones": {"n": ["a", "b"], "s": ["b"]}}, "bus 'b' is in the zones 'n' and 's'"),
        ({"zones": {"n": ["a", "b", "bb"]}}, "there is no bus 'bb'"),
        ({"zones": {"n": ["a", "b"], "s": []}}, "the zone 's' has no bus"),
        ({"zones": None}, "bus a has no zone"),
        ({"pool": "single"}, "zones has no effect without"),
        ({"pool": "zonal"}, "no transfers between these zones"),
        ({"pool": "zonal", "transfers": [], "minimum_margin": 0.7}, "minimum_margin has no effect"),
        ({"pool": "zonal", "transfers": [{"from_zone": "north", "to_zone": "east", "limit_mw": 1}]}, "no zone 'east'"),
        (
            {"pool": "zonal", "transfers": [{"from_zone": "north", "to_zone": "south"}]},
            "transfers.0.limit_mw: this key",
        ),
        ({"transfers": "derived"}, "transfers has no effect"),
        ({"critical_lines": ["ba", "a-b"]}, "no branch or interface 'ba'"),
        ({"critical_lines": 5}, "critical_lines: input should be less than or equal to 1"),
    ],
)
def test_mistakes_in_zones_are_named(options, message):
    rule = {"mechanism": "redispatch", "pool": "flow-based", "zones": APART} | options
    with pytest.raises(tieline.InputError, match=message):
        tieline.check({"case": case_of(**two_bus_tables()), "rules": {"r": rule}})


def test_a_zone_with_no_shift_key_is_named():
    tables = two_bus_tables() | {"buses": {"bus": list("abcd")}}
    tables["branches"] += lines(("b", "c", 1, 50), ("c", "d", 1, 50))
    rule = {"mechanism": "redispatch", "pool": "flow-based", "zones": {"n": ["a", "b"], "s": ["c", "d"]}}
    warnings = tieline.check({"case": case_of(**tables), "rules": {"r": rule}})
    assert [one for one in warnings if "zone 's' has no shift key" in str(one)]


@pytest.mark.parametrize(
    "drawn", [{"zones": APART}, {"change": {"buses": {"a": {"zone": "north"}, "b": {"zone": "south"}}}}]
)
def test_transfers_can_be_added_between_zones_that_the_experiment_draws(drawn):
    add = {"transfers": [{"from_zone": "north", "to_zone": "south", "limit_mw": 1}]}
    change = drawn.get("change", {}) | {"transfers": {"north": {"limit_mw": 45}}}
    ran = Run(
        case_of(**two_bus_tables()),
        {"mechanism": "redispatch", "pool": "zonal"},
        **drawn | {"add": add, "change": change},
    )
    assert ran.of_assets("scheduled_mw").cheap[0] == pytest.approx(45)


@needs_shared
@pytest.mark.slow
def test_great_britain_in_two_zones_with_an_hourly_limit(tmp_path):
    hourly = {"limit_mw": 1, "limit_profile": "limit_B6"}
    changes = {"change.transfers": {"scotland": hourly, "england-wales": hourly}, "ideal": False}
    hours = tieline.run(SHARED / "data/gb-2025/experiment.toml", tmp_path, set=changes).hours.query(
        "rule == 'two-zones'"
    )
    millions = hours[["production_cost", "relief_cost", "congestion_rent"]].sum().to_numpy() / 1e6
    bill = (hours.consumer_payment - hours.iso_balance).sum() / 1e6
    assert np.append(millions, bill) == pytest.approx([6348.5, 420.63, 931, 19_059.56], rel=0.01)


BORDERS = [EXACT, {"pool": "zonal", "transfers": [{"from_zone": "north", "to_zone": "south", "limit_mw": 60}]}]


@pytest.mark.parametrize("design", BORDERS)
def test_a_supplier_that_the_border_makes_pivotal_is_capped_as_under_nodal_pricing(design):
    rule = {"mechanism": "redispatch", "zones": APART, "pivotal_cap": 0.1} | design
    agents = {"named": {"dear": {"strategy": "markup", "markup": 2}}}
    assert list(Run(case_of(**two_bus_tables()), rule, hours=1, agents=agents).prices["price"][0]) == pytest.approx(
        [10, 33]
    )


@pytest.mark.parametrize("names", [("one", "two"), ("two", "one")])
def test_the_base_case_shares_equal_offers_as_evenly_as_the_lines_allow(names):
    """Pro rata would put 113 MW on the line of 100, so the farms give 100 and 50, and the margin on that line is 90."""
    case = case_of(
        buses={"bus": list("abcd"), "zone": list("nnsn"), "shift_key": [1, 1, 1, 0]},
        branches=lines(("a", "d", 1, 100), ("b", "d", 1, 140), ("d", "c", 1, 150)),
        generators={"generator": [*names, "gas"], "bus": list("abc"), "p_max_mw": [400, 130, 400], "cost": [0, 0, 50]},
        loads=[{"load": "town", "bus": "c", "p_mw": 300}],
    )
    ran = Run(case, {"mechanism": "redispatch", "pool": "flow-based"}, hours=1)
    assert ran.of_assets("scheduled_mw").gas[0] == pytest.approx(300 - (90 - (100 - 150 / 2)) * 2, abs=1e-4)


def test_a_zone_with_no_demand_and_no_way_out_has_the_price_of_its_imports():
    tables = two_bus_tables(500)
    tables["loads"][0] |= {"bus": "a", "p_mw": 150}  # all that the cheap unit has
    tables["generators"].append({"generator": "next", "bus": "a", "p_max_mw": 50, "cost": 20})
    transfers = [
        {"from_zone": "north", "to_zone": "south", "limit_mw": 50},
        {"from_zone": "south", "to_zone": "north", "limit_mw": 0},
    ]
    ran = Run(
        case_of(**tables), {"mechanism": "redispatch", "pool": "zonal", "zones": APART, "transfers": transfers}, hours=1
    )
    assert list(ran.prices["price"][0]) == pytest.approx([10, 10], abs=1e-4)
