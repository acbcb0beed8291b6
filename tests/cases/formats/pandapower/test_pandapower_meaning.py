"""An imported net costs what pandapower's optimal power flow says, or the import names the column responsible."""

import importlib
from contextlib import suppress

import numpy as np
import pytest

import tieline
from tests.building import Run
from tieline.cases.formats.pandapower import attributes
from tieline.cases.formats.pandapower.reader import read_pandapower

pp = pytest.importorskip("pandapower", "3.5", reason="pandapower needs pandas 2, so .ci/run tests it apart")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")


@pytest.fixture
def optimum(monkeypatch):
    def solve(net):
        solved = []
        monkeypatch.setattr("pandapower.optimal_powerflow._extract_results", lambda net, result: solved.append(result))
        pp.rundcopp(net)
        return solved[0]["obj"]

    return solve


def told(net):
    return "\n".join(map(str, read_pandapower(net).notes))


def two_buses(load_mw, *, line_mw, parallel=1, quadratic=0):
    """An unlimited grid connection at 10, and a unit at 50 beside the load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 100)
    current_ka = line_mw / parallel / 100 / np.sqrt(3)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 10, 0, current_ka, parallel=parallel, max_loading_percent=100)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 10, cp2_eur_per_mw2=quadratic)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=100, controllable=True), "gen", 50)
    pp.create_load(net, 1, load_mw)
    return net


def test_parallel_lines_are_secured():
    case = read_pandapower(two_buses(180, line_mw=200, parallel=2))
    assert Run(case, "lmp", hours=1, n_minus_1=True).hours["social_cost"].sum() == pytest.approx(5_000)


def test_an_unlimited_ext_grid_offers_steps_that_fit_its_use():
    case = read_pandapower(two_buses(120, line_mw=100, quadratic=0.5))
    assert Run(case, "lmp", hours=1).hours["social_cost"].sum() == pytest.approx(5_200, rel=0.01)


@pytest.mark.parametrize("kind", attributes.CARRIED)
def test_every_column_of_the_installed_pandapower_is_classed_once(kind):
    columns, names = set(pp.create_empty_network()[kind]), attributes.classed(kind)
    with suppress(ModuleNotFoundError):  # the cost tables have no schema, and no optional columns
        columns |= set(getattr(importlib.import_module(f"pandapower.network_schema.{kind}"), f"{kind}_schema").columns)
    assert columns - set(names) == set()
    assert len(set(names)) == len(names)


def test_each_noted_column_is_named_once_it_is_set():
    net = random_net(0)
    columns = [
        (kind, name) for kind, groups in attributes.NOTED.items() for group in groups for name in group[0].split()
    ]
    for kind, name in columns:
        net[kind][name] = 1
    places = [(note.place.split()[0], note.cause) for note in read_pandapower(net).notes]
    assert [one for one in columns if not any(kind == one[0] and one[1] in cause for kind, cause in places)] == []


def test_where_pandapowers_optimiser_differs_the_column_is_named():
    net = two_buses(50, line_mw=100)
    pp.create_gen(net, 1, 10, scaling=0.5, controllable=False)
    pp.create_dcline(net, 0, 1, 0, 3, 0, 1, 1, max_p_mw=5)
    pp.create_pwl_cost(net, pp.create_sgen(net, 1, 2), "sgen", [[0, 2, 9]])
    pp.create_load(net, 1, 2, controllable=True, max_p_mw=4)
    pp.create_ext_grid(net, 1)
    net.poly_cost.loc[0, "cp0_eur"] = 5
    words = (
        "scaling",
        "p_mw of 0",
        "loss_percent",
        "not controllable",
        "missing min_p_mw",
        "every ext_grid",
        "cp0_eur",
    )
    assert [word for word in words if word not in told(net)] == []


@pytest.mark.parametrize(
    ("add", "word"),
    [
        (lambda net: pp.create_switch(net, 0, 1, "b", z_ohm=50), "z_ohm"),
        (lambda net: pp.create_asymmetric_load(net, 1, 1, 2, 3), "asymmetric_load0"),
        (lambda net: pp.create_asymmetric_sgen(net, 1, 1, 2, 3), "asymmetric_sgen0"),
        (lambda net: pp.create_sgen(net, 1, 9, max_p_mw=5, controllable=False), "within its limits"),
    ],
    ids=["switch", "asymmetric load", "asymmetric sgen", "fixed sgen"],
)
def test_what_costs_otherwise_than_in_pandapowers_optimiser_is_noted(add, word, optimum):
    net = two_buses(120, line_mw=60)
    assert word not in told(net)
    add(net)
    assert word in told(net)
    assert tieline.clear(net)["social_cost"] != pytest.approx(optimum(net), rel=1e-3)


def random_net(seed):
    """A meshed grid of two voltages, with a dear unit at each bus that can give or take any amount."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network(sn_mva=[1, 100][seed % 2])
    uniform = rng.uniform
    for kv in (110, 110, 110, 110, 20, 20):
        pp.create_bus(net, kv)
    for ends in ((0, 1), (1, 2), (2, 0), (2, 3), (3, 0), (4, 5)):
        rating = {"parallel": rng.integers(1, 3), "df": uniform(0.7, 1), "max_loading_percent": uniform(50, 100)}
        pp.create_line_from_parameters(net, *ends, uniform(2, 20), 0.1, 0.4, 10, uniform(0.1, 0.3), **rating)
    pp.create_switch(net, 3, 4, "l", closed=rng.random() < 0.5)
    for ends in ((1, 4), (3, 5)):
        tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": rng.integers(-3, 4), "tap_step_percent": 1.5}
        more = {"tap_changer_type": "Ratio", "parallel": rng.integers(1, 3), "max_loading_percent": uniform(50, 100)}
        pp.create_transformer_from_parameters(net, *ends, 25, 110, 20, 0.3, 12, 0, 0, uniform(-1, 1), **tap, **more)
    pp.create_impedance(net, 1, 3, 0.01, 0.05, uniform(10, 30))
    pp.create_dcline(net, 0, 2, rng.choice([-1, 1]), 0, 0, 1, 1, max_p_mw=uniform(3, 15))

    def priced(kind, index, cost, **terms):
        pp.create_poly_cost(net, index, kind, cost, **terms)

    def bus():
        return rng.integers(6)

    priced("ext_grid", pp.create_ext_grid(net, 0, min_p_mw=-20, max_p_mw=60), 30, cp2_eur_per_mw2=uniform(0, 0.3))
    for at in range(6):
        pp.create_load(net, at, uniform(-3, 30), scaling=uniform(0.5, 1.2), controllable=False)
        priced("sgen", pp.create_sgen(net, at, 0, controllable=True, min_p_mw=0, max_p_mw=99), uniform(150, 200))
        priced("sgen", pp.create_sgen(net, at, 0, controllable=True, min_p_mw=-99, max_p_mw=0), -uniform(10, 20))
    for free in (True, True, False):
        gen = pp.create_gen(net, bus(), 5, controllable=free, min_p_mw=uniform(0, 5), max_p_mw=uniform(10, 50))
        priced("gen", gen, uniform(5, 80), cp2_eur_per_mw2=uniform(0, 0.5), cp0_eur=uniform(0, 50))
    pp.create_sgen(net, bus(), uniform(0, 9), scaling=uniform(0.5, 1), controllable=False)
    pp.create_storage(net, bus(), uniform(-3, 3), 10, controllable=False)
    priced("storage", pp.create_storage(net, bus(), 0, 10, controllable=True, min_p_mw=-4, max_p_mw=6), -uniform(9, 60))
    priced("load", pp.create_load(net, bus(), 1, controllable=True, min_p_mw=0, max_p_mw=8), -uniform(9, 90))
    pp.create_motor(net, bus(), 2, 0.9, efficiency_percent=uniform(80, 99), loading_percent=uniform(50, 100))
    pp.create_ward(net, bus(), uniform(0, 3), 0, uniform(0, 1), 0)
    pp.create_shunt(net, bus(), 1, p_mw=uniform(0, 1), step=2, max_step=2)
    return net


def cost_less_value(case):
    """pandapower's objective takes off the value of the demand that is served."""
    hour = tieline.clear(case)
    return hour["social_cost"] - case.demand_bids["p_mw"] @ case.demand_bids["value"]


@pytest.mark.parametrize("seed", range(6))
def test_a_random_net_has_pandapowers_optimal_cost(seed, optimum):
    net = random_net(seed)
    assert cost_less_value(read_pandapower(net)) == pytest.approx(optimum(net), rel=1e-6)


def test_a_lossy_dcline_delivers_what_its_columns_say():
    net = two_buses(150, line_mw=100)
    pp.create_dcline(net, 0, 1, 1, 3, 0.5, 1, 1, max_p_mw=30)
    assert tieline.clear(net)["social_cost"] == pytest.approx(130 * 10 + (50 - 29.1 + 0.5) * 50)
