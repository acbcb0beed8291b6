import logging

import numpy as np
import pytest
from hypothesis import given, settings

from tests.building import Run, case_of, random_case, random_tables, seeds, two_bus
from tieline.experiments.reading.advice import advice
from tieline.experiments.reading.study import read_study
from tieline.grid.dc import DcGrid
from tieline.grid.security import Limits, bridges


def without_each_line(network):
    """Each line whose loss splits nothing, and the grid with it really removed."""
    others = ((line, network.without([line])) for line in np.flatnonzero(network.in_service))
    return [(line, DcGrid(rest)) for line, rest in others if rest.island_count == network.island_count]


@settings(max_examples=30)
@given(seeds)
def test_pitfall_9_outage_factors_give_the_flows_with_the_line_removed_and_bridges_are_apart(seed):
    network = random_case(seed).network()
    grid, removed = DcGrid(network), without_each_line(network)
    limits = Limits.of(grid, n_minus_1=True)
    assert limits.outages.tolist() == [line for line, _ in removed]
    assert sorted([*limits.outages, *bridges(network)]) == np.flatnonzero(network.in_service).tolist()
    terminal_mw = np.pad(np.random.default_rng(seed).uniform(-50, 50, network.bus_count), (0, network.branch_count))
    flow_mw = grid.flows(terminal_mw)
    for factors, (line, rest) in zip(limits.outage_factors, removed, strict=True):
        assert flow_mw + factors * flow_mw[line] == pytest.approx(rest.flows(terminal_mw), abs=1e-4)


def test_pitfall_9_a_bridge_is_named_and_does_not_limit_the_market():
    plan = read_study({"case": two_bus(), "n_minus_1": True, "rules": {"nodal": {"mechanism": "lmp"}}})
    assert any("bridge" in note.cause and note.cause.endswith("ab") for note in advice(plan))
    assert Run(two_bus(), "lmp", hours=1, n_minus_1=True).flows["flow_mw"][0] == pytest.approx([60])


@pytest.mark.parametrize("rule", ["lmp", "redispatch", ()])
@pytest.mark.parametrize("x", [0.1, 0.0])
def test_twin_lines_carry_one_emergency_rating_between_them(rule, x):
    twins = {"branch": ["1", "2"], "from_bus": "a", "to_bus": "b", "x": x, "limit_mw": 60, "emergency_limit_mw": 70}
    run = Run(two_bus(branches=twins), rule, hours=1, n_minus_1=True)
    assert run.hours["congested"][0]
    assert run.flows["flow_mw"][0] == pytest.approx([35, 35])


@settings(max_examples=10)
@given(seeds)
def test_no_line_is_overloaded_when_any_other_is_really_removed(seed):
    rule = ("lmp", "redispatch", "drr", "upfc", "minimal-path")[seed % 5]
    run = Run(random_case(seed, rough=False), rule, hours=2, n_minus_1=True, ideal=False)
    network, steps = run.system.network, run.system.steps
    for record in run.records:
        mw = record.result.settlement.final_mw
        for line, rest in without_each_line(network):
            # A UPFC fails with its line.
            terminal_mw = steps.terminals @ (mw * (steps.assets.branch[steps.asset] != line))
            rated_mw = record.inputs.pool.market.network.emergency_limit_mw
            assert (np.abs(rest.flows(terminal_mw)[: network.branch_count]) <= rated_mw + 1e-4).all()


def test_clearing_matches_the_security_constrained_optimum_of_pypsa(caplog):
    pypsa = pytest.importorskip("pypsa")
    caplog.set_level(logging.ERROR)
    tables = random_tables(2, rough=False, resources=False)
    tables["generators"]["cost_quadratic"] = 0
    case = case_of(**{name: tables[name] for name in ("buses", "branches", "generators", "loads", "profiles")})
    secure, plain = (Run(case, "lmp", hours=1, n_minus_1=on).hours["social_cost"][0] for on in (True, False))

    net, lines, units, loads = pypsa.Network(), case.branches, case.generators, case.loads
    load_mw = loads["p_mw"] * case.profiles["day"].iloc[0]
    net.add("Bus", case.buses.index)
    net.add(
        "Line", lines.index, bus0=lines.from_bus, bus1=lines.to_bus, x=lines.x, s_nom=lines.limit_mw.clip(upper=1e4)
    )
    net.add("Generator", units.index, bus=units.bus, p_nom=units.p_max_mw, marginal_cost=units.cost)
    net.add("Generator", loads.index, bus=loads.bus, p_nom=load_mw, marginal_cost=loads.voll)
    net.add("Load", loads.index, bus=loads.bus, p_set=load_mw)
    failing = lines.index[[line for line, _ in without_each_line(case.network())]]
    net.optimize.optimize_security_constrained(branch_outages=failing, log_to_console=False)
    assert secure == pytest.approx(net.objective, rel=1e-7)
    assert secure > plain + 1
