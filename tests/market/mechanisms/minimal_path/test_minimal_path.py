import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import tieline
from tests.building import Run, case_of, opening_hour, random_case, seeds, two_bus, two_bus_tables
from tieline.market.mechanisms.minimal_path.classes import minimal_paths, upstream
from tieline.market.mechanisms.minimal_path.mechanism import MinimalPath
from tieline.market.mechanisms.minimal_path.walk import Walk
from tieline.papers.minimal_path import FITTED_LIMIT_MW, thirty_bus


def outcome_of(hour, **options):
    return MinimalPath(MinimalPath.Options(**options)).clear(hour)


def thirty(limit_mw, **options):
    hour = opening_hour(thirty_bus(limit_mw), physics="ac")
    outcome = outcome_of(hour, **options)
    return outcome, hour, hour.flow_of(outcome.schedule_mw)


def graph_of(network):
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(network.bus_count))
    graph.add_edges_from((network.from_bus[k], network.to_bus[k], k, {}) for k in np.flatnonzero(network.in_service))
    return graph


@given(seeds)
@settings(max_examples=10)
def test_paths_and_classes_match_enumeration_with_parallel_lines_and_islands(seed):
    hour = opening_hour(random_case(seed))
    network, flow_mw = hour.market.network, hour.flow.mw
    graph, buses = graph_of(network), np.arange(network.bus_count)
    paths, complete = minimal_paths(network, buses[:2], buses > 1, 10_000)
    known = [path for start in (0, 1) for end in buses[2:] for path in nx.all_simple_edge_paths(graph, start, end)]
    assert complete
    assert sorted(lines for _, lines in paths) == sorted(tuple(line for *_, line in path) for path in known)

    def follows_the_flow(path):
        return all(flow_mw[line] * (1 if network.from_bus[line] == bus else -1) >= 1e-6 for bus, _, line in path)

    line = np.abs(flow_mw).argmax()
    sending = (network.from_bus if flow_mw[line] > 0 else network.to_bus)[line]
    feeds = [any(map(follows_the_flow, nx.all_simple_edge_paths(graph, bus, sending))) for bus in buses]
    assert list(upstream(network, flow_mw, line)) == feeds


def test_the_path_list_is_capped_and_says_so():
    paths = thirty(FITTED_LIMIT_MW, max_paths=50)[0].details["paths"]
    assert (len(paths["buses"]), paths["complete"]) == (50, False)
    assert "paths" not in thirty(FITTED_LIMIT_MW)[0].details


def test_a_search_for_paths_ends_where_there_is_no_load_to_find():
    network = opening_hour("rts24").market.network
    assert minimal_paths(network, np.array([0]), np.zeros(24, dtype=bool), 2) == ([], False)


@pytest.mark.parametrize("n_minus_1", [False, True])
@given(seeds)
@settings(max_examples=6)
def test_taking_many_steps_at_once_follows_the_same_path(n_minus_1, seed):
    hour = opening_hour(random_case(seed), n_minus_1=n_minus_1)
    at_once = outcome_of(hour, variant="paper")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Walk, "_until_a_turn_mw", lambda *_: 0.0)
        singly = outcome_of(hour, variant="paper")
    assert at_once.status == singly.status
    if singly.status != "cycling":  # a cycle may be noticed at another of its points
        assert at_once.schedule_mw == pytest.approx(singly.schedule_mw, abs=1e-6)


@pytest.mark.parametrize("pairs", ["classes", "cost-per-relief"])
@pytest.mark.parametrize("physics", ["dc", "ac"])
@given(seeds)
@settings(max_examples=6)
def test_solved_means_secure_and_the_default_keeps_within_the_bids(pairs, physics, seed):
    hour = opening_hour(random_case(seed, rough=physics == "dc"), physics=physics, n_minus_1=seed % 2 == 0)
    outcome = outcome_of(hour, pairs=pairs)
    flow = hour.flow_of(outcome.schedule_mw)
    assert flow.balanced
    assert (outcome.status == "solved") == (not flow.overloaded)
    assert (outcome.schedule_mw >= hour.bids.lower_mw - 1e-6).all()
    assert (outcome.schedule_mw <= hour.bids.upper_mw + 1e-6).all()
    if physics == "dc":
        assert flow.excess_mw.sum() <= hour.flow.excess_mw.sum() + 1e-6


@pytest.mark.parametrize(("variant", "moved_mw"), [("default", 39.5), ("paper", 40)])
def test_only_the_default_shortens_its_last_step(variant, moved_mw):
    hour = Run(two_bus(60.5), {"mechanism": "minimal-path", "variant": variant}, hours=1).hours.iloc[0]
    assert (hour.redispatch_mwh, hour.relief_cost) == pytest.approx((moved_mw, 20 * moved_mw))
    assert hour.remark == "solved"


def test_units_are_chosen_and_paid_by_their_relief_bids_block_by_block():
    tables = two_bus_tables()
    tables["generators"][0]["down_bid"] = 4
    tables["generators"] += [
        {"generator": "greedy", "bus": "b", "p_max_mw": 80, "cost": 15, "up_bid": 90},
        {"generator": "rigid", "bus": "b", "p_max_mw": 80, "cost": 11, "flexible": False},
        {"generator": "stepped", "bus": "b", "p_max_mw": 50},
    ]
    curve = {"generator": "stepped", "p_mw": [0, 12.5, 50], "total_cost": [0, 250, 1750]}
    run = Run(case_of(**tables, cost_curves=curve), "minimal-path", hours=1)
    output_mw = run.of_assets("output_mw").iloc[0]
    assert list(output_mw[["cheap", "dear", "greedy", "rigid", "stepped"]]) == pytest.approx([60, 27.5, 0, 0, 12.5])
    assert run.hours.relief_cost[0] == pytest.approx(40 * 4 + 12.5 * 20 + 27.5 * 30)


def test_exact_curves_are_followed_step_by_step():
    tables = two_bus_tables()
    tables["generators"][1]["cost_quadratic"] = 0.1
    tables["generators"].append({"generator": "flat", "bus": "b", "p_max_mw": 80, "cost": 33.1})
    found = tieline.clear(case_of(**tables), "minimal-path")
    assert found["dispatch_mw"] == pytest.approx({"cheap": 60, "dear": 16, "flat": 24}, abs=1e-4)


def test_a_stall_on_one_island_leaves_the_other_to_be_relieved():
    more = {
        "buses": [{"bus": "p"}, {"bus": "q"}],
        "branches": [{"branch": "pq", "from_bus": "p", "to_bus": "q", "x": 0.1, "limit_mw": 10}],
        "generators": [{"generator": "lone", "bus": "p", "p_max_mw": 200, "cost": 1}],
        "loads": [{"load": "far", "bus": "q", "p_mw": 150}],
    }
    hour = opening_hour(two_bus(), add=more)
    outcome = outcome_of(hour)
    assert outcome.status == "stalled"
    assert hour.flow_of(outcome.schedule_mw).mw == pytest.approx([60, 150])


def test_the_step_cap_ends_the_search_and_the_last_resort_does_the_rest():
    hour = Run(two_bus(), {"mechanism": "minimal-path", "max_steps": 7, "step_mw": 2}, hours=1).hours.iloc[0]
    assert (hour.remark, hour.status) == ("capped", "ok")
    assert (hour.redispatch_mwh, hour.last_resort_mwh) == pytest.approx((14, 26))


def test_a_pair_with_no_effect_stalls_the_printed_rule():
    printed, _, flow = thirty({"6-7": 10.23}, variant="paper")
    assert (printed.status, printed.details["steps"], flow.overloaded) == ("stalled", 18, True)
    mended = thirty({"6-7": 10.23}, pairs="cost-per-relief")[0]
    assert mended.status == "solved"
    assert 27.19 - 0.01 <= mended.details["congestion_cost"] <= 1.8 * 27.19  # 27.19 is an AC OPF's


def test_a_pair_that_adds_flow_makes_the_printed_rule_cycle():
    _, hour, flow = thirty({"10-17": 7.71}, variant="paper", max_steps=1)
    assert flow.excess_mw - hour.flow.excess_mw == pytest.approx([0.076], abs=1e-3)
    assert thirty({"10-17": 7.71}, variant="paper")[0].status == "cycling"
    assert thirty({"10-17": 7.71}, pairs="cost-per-relief")[0].status == "solved"


def test_two_lines_that_fight_repeat_a_dispatch():
    limit_mw = dict(thirty_bus().branches.limit_mw.drop(["21-22", "27-28"])) | FITTED_LIMIT_MW
    printed = thirty(limit_mw, variant="paper")[0]
    assert (printed.status, printed.details["steps"]) == ("cycling", 4)
    assert thirty(limit_mw)[0].status == "cycling"
    printed = thirty(None, variant="paper")[0]
    assert (printed.status, printed.details["steps"]) == ("cycling", 41)


def test_the_slack_hands_over_at_the_end_of_its_range():
    """Relief sends power over a lossy line, and the marginal unit has no room for the losses."""
    tables = two_bus_tables()
    tables["buses"]["bus"].append("c")
    tables["branches"].append({"branch": "cb", "from_bus": "c", "to_bus": "b", "x": 0.1, "r": 0.1})
    tables["generators"] = {
        "generator": ["base", "marginal", "relief"],
        "bus": ["a", "b", "c"],
        "p_max_mw": [90, 10.5, 80],
        "cost": [10, 28, 30],
    }
    hour = opening_hour(case_of(**tables), physics="ac")
    outcome = outcome_of(hour, variant="paper")
    flow = hour.flow_of(outcome.schedule_mw)
    assert (outcome.status, flow.balanced) == ("solved", True)
    assert flow.loss_mw[0] > 1
    assert outcome.schedule_mw[1] <= 10.5
