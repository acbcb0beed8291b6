"""Interfaces and hourly ratings are limits like any other."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

import tieline
from tests.building import Run, case_of, random_tables, seeds, two_bus, two_bus_tables, with_random_interfaces
from tests.support import SHARED, needs_shared
from tieline.common.catalog import MECHANISMS

COMPARED = ["social_cost", "ideal_cost", "relief_cost", "last_resort_mwh", "mean_price", "usage_charges", "congested"]


def as_interfaces(tables, weight=1):
    """The same limits, each as an interface of one branch."""
    lines = pd.DataFrame(tables["branches"]).dropna(subset="limit_mw")
    names, limit_mw, profile = (
        [f"i{k}" for k in lines.branch],
        lines.limit_mw.to_numpy(),
        lines.limit_profile.to_numpy(),
    )
    return tables | {
        "branches": tables["branches"] | {"limit_mw": np.nan, "limit_profile": ""},
        "interfaces": {"interface": names, "limit_mw": limit_mw, "reverse_limit_mw": limit_mw}
        | {"limit_profile": profile, "reverse_limit_profile": profile},
        "interface_branches": {"interface": names, "branch": lines.branch.to_numpy(), "weight": weight},
    }


def hourly_rated(seed):
    tables = random_tables(seed, rough=False)
    tables["branches"]["limit_mw"] = np.linspace(16, 30, len(tables["branches"]["x"]))
    tables["branches"]["limit_profile"] = "weather"
    tables["profiles"]["weather"] = [1, 0.8, 1.2, 0.9, 1, 1.1]
    return tables


@pytest.mark.parametrize("physics", ["dc", "ac"])
@pytest.mark.parametrize("mechanism", [*MECHANISMS, []], ids=str)
def test_an_interface_of_one_branch_is_that_branchs_rating(mechanism, physics):
    tables = hourly_rated(3)
    rated, summed = (
        Run(case_of(**one), mechanism, physics=physics, hours=3) for one in (tables, as_interfaces(tables))
    )
    assert rated.hours.congested.any()
    pd.testing.assert_frame_equal(rated.hours[COMPARED], summed.hours[COMPARED], atol=1e-5, rtol=1e-7)
    for column in ("flow_mw", "limit_mw", "loading", "shadow_price"):
        assert summed.interfaces[column] == pytest.approx(rated.flows[column], abs=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    "conditions",
    [
        {"solver": "pyomo"},
        {"real_time": {"enabled": True, "balancing_cost": 5}},
        {"commitment": {"enabled": True, "mip_gap": 0}},
    ],
    ids=["pyomo", "real time", "commitment"],
)
def test_also_drawn_backwards_in_the_other_back_end_in_real_time_and_in_the_plan(conditions):
    tables = hourly_rated(3) | {"storage": [{"storage": "s", "bus": 1, "p_mw": 5, "energy_mwh": 10}]}
    rated, summed = (Run(case_of(**one), "drr", **conditions) for one in (tables, as_interfaces(tables, -1)))
    compared = ["social_cost", "hindsight_cost"]
    assert summed.hours[compared].sum().to_dict() == pytest.approx(rated.hours[compared].sum().to_dict(), rel=1e-6)


def least_cost(case, hour, out):
    """From the tables, with an angle for each bus."""
    units, loads, terms = case.generators, case.loads, case.interface_branches
    lines, scale = case.branches.drop(out), pd.concat([case.profiles.iloc[hour], pd.Series({"": 1.0})])

    def at(buses):
        return 1.0 * (case.buses.index.to_numpy()[:, None] == buses.to_numpy())

    leaving, demand_mw = at(lines.from_bus) - at(lines.to_bus), loads.p_mw.to_numpy() * scale["day"]
    flows = 100 * leaving.T / lines.x.to_numpy()[:, None]
    weights = terms.pivot(index="interface", columns="branch", values="weight").reindex(columns=lines.index).fillna(0)
    sums, faces = np.vstack([flows, weights.to_numpy() @ flows]), case.interfaces
    rating_mw = lines.limit_mw.to_numpy() * scale[lines.limit_profile].to_numpy()
    limit_mw = np.concatenate(
        [rating_mw, faces.limit_mw * scale[faces.limit_profile].to_numpy(), rating_mw, faces.reverse_limit_mw]
    )
    rows, width = np.vstack([sums, -sums])[np.isfinite(limit_mw)], len(units) + len(loads)
    found = linprog(
        np.concatenate([units.cost, loads.voll, np.zeros(len(case.buses))]),
        np.pad(rows, ((0, 0), (width, 0))),
        limit_mw[np.isfinite(limit_mw)],
        np.hstack([at(units.bus), at(loads.bus), -leaving @ flows]),
        at(loads.bus) @ demand_mw,
        [*((0, mw) for mw in (*units.p_max_mw, *demand_mw)), *[(None, None)] * len(case.buses)],
    )
    return found.fun


@settings(max_examples=12)
@given(seeds)
def test_random_interfaces_give_the_optimum_of_an_independent_program(seed):
    tables = with_random_interfaces(random_tables(seed, rough=False, resources=False), seed)
    tables["generators"]["cost_quadratic"] = 0
    case = case_of(**{name: rows for name, rows in tables.items() if name != "demand_bids"})
    out = case.interface_branches.branch[0]
    conditions = {"overload_penalty": 1e8, "outages": {"scheduled": [{"branch": out, "from_hour": 4, "hours": 2}]}}
    least = [least_cost(case, hour, [out] * (hour >= 4)) for hour in range(6)]
    for rule in ("lmp", "redispatch"):
        hours = Run(case, rule, **conditions).hours
        assert list(hours.ideal_cost) == pytest.approx(least, abs=0.02)
        assert list(hours.social_cost) == pytest.approx(least, abs=0.02)


def pocket(**interface):
    line = two_bus_tables(np.nan)["branches"][0]
    return two_bus(
        branches=[line, line | {"branch": "ba", "from_bus": "b", "to_bus": "a"}],
        interfaces=[{"interface": "into b", **interface}],
        interface_branches={"interface": "into b", "branch": ["ab", "ba"], "weight": [1, -1]},
        profiles={"open": [60, 0, 200]},
    )


def test_a_profile_and_rating_scale_multiply_the_limit_and_zero_means_zero():
    run = Run(pocket(limit_mw=1, limit_profile="open"), "lmp", rating_scale=0.5)
    assert list(run.interfaces["flow_mw"][:, 0]) == pytest.approx([30, 0, 100])
    assert list(run.hours.shed_mwh) == pytest.approx([0, 20, 0])
    assert list(run.interfaces["shadow_price"][:2, 0]) == pytest.approx([20, 9990])
    assert list(run.prices["price"][1]) == pytest.approx([10, 10_000])


def test_a_limit_holds_one_way_and_survives_another_load_profile():
    assert tieline.clear(pocket(reverse_limit_mw=10))["interfaces"]["into b"]["flow_mw"] == pytest.approx(100)
    run = Run(pocket(limit_mw=1, limit_profile="open"), "lmp", load_profile="rts79", hours=2)
    assert list(run.interfaces["limit_mw"][:, 0]) == pytest.approx([60, 0])


def test_under_n_minus_1_an_interface_bounds_the_intact_grid_alone():
    case = tieline.build_case(
        tieline.case_tables(pocket(limit_mw=40))
        | {"interface_branches": pd.DataFrame({"interface": ["into b"], "branch": "ab"})}
    )
    assert tieline.clear(case, set={"n_minus_1": True})["flows_mw"] == pytest.approx({"ab": 40, "ba": -40})


def test_under_ac_it_sums_megawatts_on_the_sending_side_even_if_ratings_are_mva():
    tables = tieline.case_tables(pocket(limit_mw=60))
    tables["branches"]["r"], tables["branches"]["b"] = 0.05, 0.4
    hour = tieline.clear(tieline.build_case(tables), physics="ac", set={"ac.ratings": "mva"})
    assert hour["loss_mwh"] > 0.5
    assert (hour["dispatch_mw"]["cheap"], hour["interfaces"]["into b"]["flow_mw"]) == pytest.approx((60, 60), abs=1e-3)


@pytest.mark.slow
@needs_shared
def test_new_york_matches_the_reference_and_its_comparison_with_observations(tmp_path):
    folder, rules = SHARED / "data/nyiso-2019", {"nodal": {"mechanism": "lmp"}, "pool": {"mechanism": "redispatch"}}
    experiment = {"case": folder / "case", "rules": rules, "ideal": False, "report": False, "record": ["prices"]}
    results, reference = (
        tieline.run(experiment, tmp_path, workers=1),
        pd.read_csv(folder / "hourly_cost.csv").social_cost,
    )
    for rule in rules:
        cost = results.table("hours", rule=rule).social_cost
        assert (cost - reference).abs().max() < 0.01
        assert cost.sum() == pytest.approx(1_417_108_411.73, rel=1e-9)
    scores = tieline.backtest(results, folder / "observed/rt_price.csv").table.iloc[0].round(2)
    assert list(scores) == [8760, 26.54, 29.86, 3.33, 9.56, 9.10, 0.44, 0.40, 0.55, 0.90]


@pytest.mark.parametrize("name", ["ab", "zz"])
def test_an_interface_across_two_islands_is_relieved_and_charged_where_its_flow_is(name):
    case = case_of(
        buses={"bus": list("abcd")},
        branches={"branch": [name, "cd"], "from_bus": list("ac"), "to_bus": list("bd"), "x": 0.1},
        generators={"generator": ["gb", "gc", "gd"], "bus": list("bcd"), "p_max_mw": 200, "cost": [5, 10, 30]},
        loads={"load": ["lb", "ld"], "bus": list("bd"), "p_mw": [50, 100]},
        interfaces={"interface": ["both"], "limit_mw": 60},
        interface_branches={"interface": "both", "branch": [name, "cd"], "weight": 1},
    )
    cash = Run(case, "upfc", hours=1).of_agents("cash").iloc[0]
    assert (cash["gb"], cash["lb"]) == pytest.approx((250, -250))
    hour = Run(case, "minimal-path", hours=1).hours.iloc[0]
    assert (hour.relief_cost, hour.last_resort_mwh) == pytest.approx((40 * (30 - 10), 0))
    marked_up = {"genco": {"strategy": "markup", "markup": 2.0}}
    capped = Run(case, {"mechanism": "lmp", "pivotal_cap": 0.1}, hours=1, agents=marked_up)
    assert capped.prices["price"][0, 3] == pytest.approx(33)


def one_way(r):
    """Bus a may export, and may not import the cheaper power of b."""
    return case_of(
        buses={"bus": list("abc")},
        branches={"branch": ["ab", "bc", "ac"], "from_bus": list("aba"), "to_bus": list("bcc"), "x": 0.1, "r": r},
        generators={
            "generator": ["a1", "a2", "b"],
            "bus": list("aab"),
            "p_max_mw": [50, 300, 600],
            "cost": [1, 20, 10],
        },
        loads={"load": ["la", "lc"], "bus": list("ac"), "p_mw": [42 if r else 57, 300]},
        interfaces={"interface": ["out"], "reverse_limit_mw": 0},
        interface_branches={"interface": "out", "branch": ["ab", "ac"], "weight": 1},
    )


@pytest.mark.parametrize("mechanism", [*MECHANISMS, []], ids=str)
def test_a_limit_of_zero_binds_and_is_full(mechanism):
    run = Run(one_way(0), mechanism, hours=1)
    assert run.interfaces["loading"][0, 0] == pytest.approx(1, abs=1e-3)
    assert run.limits[["limit_mw", "binds"]].to_numpy().tolist() == [[0, True]]


@pytest.mark.parametrize("mechanism", ["redispatch", "upfc", "minimal-path"])
def test_under_ac_the_side_that_breaks_a_one_way_limit_is_relieved(mechanism):
    run = Run(one_way(0.05), mechanism, hours=1, physics="ac")
    (row,) = run.limits.itertuples()
    assert (row.limit_mw, row.overload_mw) == pytest.approx((0, 6.98), abs=0.01)
    assert run.hours.last_resort_mwh[0] < 1


def test_a_rating_of_zero_is_stored_as_zero_and_no_rating_stays_none():
    tables = hourly_rated(3)
    tables["profiles"]["weather"][0] = 0
    tables["interfaces"] = {"interface": ["out"], "limit_mw": 9, "limit_profile": "weather"}
    tables["interface_branches"] = {"interface": ["out"], "branch": tables["branches"]["branch"][0]}
    run = Run(case_of(**tables), "lmp", hours=1)
    assert (run.flows["limit_mw"].max(), run.interfaces["reverse_limit_mw"][0, 0]) == (0, np.inf)


def test_a_one_way_interface_is_full_at_no_flow_in_any_hour():
    cheap, dear = two_bus_tables()["generators"]
    case = two_bus(
        500,
        50,
        generators=[cheap | {"profile": "wind"}, dear],
        profiles={"wind": [1, 0]},
        interfaces=[{"interface": "east", "limit_mw": 80, "reverse_limit_mw": 0}],
        interface_branches=[{"interface": "east", "branch": "ab"}],
    )
    assert Run(case, "lmp").interfaces["loading"][:, 0] == pytest.approx([50 / 80, 1])
