import json
import sys

import pandas as pd
import pytest

import tieline
from tests.support import package_folder
from tieline.cases.formats.matpower.reader import read_matpower
from tieline.cases.formats.matpower.writer import write_matpower
from tieline.cases.formats.pandapower.reader import read_pandapower
from tieline.cases.schema import TABLES
from tieline.common.errors import InputError

pp = pytest.importorskip("pandapower", "3.5", reason="pandapower needs pandas 2, so .ci/run tests it apart")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")
PF, PT = 13, 15


def shipped(name):
    return package_folder("pandapower") / "networks" / "power_system_test_case_jsons" / f"{name}.json"


@pytest.fixture
def solve(monkeypatch):
    """pandapower's own solution, by bus and branch of its internal model."""

    def run(solver, net, **options):
        solved = []
        for module in ("powerflow", "optimal_powerflow"):
            monkeypatch.setattr(f"pandapower.{module}._extract_results", lambda net, result: solved.append(result))
        solver(net, **options)
        return solved[0]

    return run


def flows(net, result):
    places = net._pd2ppc_lookups["branch"]
    return {
        f"{kind}{index}": p_mw
        for kind in {"line", "trafo"} & set(places)
        for index, p_mw in zip(net[kind].index, result["branch"][slice(*places[kind]), PF].real, strict=True)
    }


def example():
    """Switches, both kinds of transformer, and every kind of injection, on a base of 10 MVA."""
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in {3: 110, 5: 110, 6: 110, 8: 110, 10: 20, 11: 10, 12: 20, 20: 110}.items():
        pp.create_bus(net, kv, index=index)
    for ends in ((3, 5), (6, 8), (3, 8), (3, 8)):
        pp.create_line(net, *ends, 20, "149-AL1/24-ST1A 110.0", max_loading_percent=40)
    pp.create_switch(net, 5, 6, "b")
    pp.create_switch(net, 8, 3, "l", closed=False)
    tap = {"tap_side": "lv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 8, 12, 40, 110, 20, 0.3, 12, 0, 0.1, 150, max_loading_percent=100, **tap)
    pp.create_transformer3w(net, 6, 10, 11, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100)
    pp.create_ext_grid(net, 3, vm_pu=1.02, min_p_mw=0, max_p_mw=200)
    pp.create_gen(net, 8, 10, vm_pu=1.01, min_p_mw=2, max_p_mw=80, controllable=True)
    pp.create_sgen(net, 10, 4, 1, scaling=0.5, controllable=False)
    pp.create_sgen(net, 8, 1, 0.5, controllable=True, min_p_mw=0, max_p_mw=3)
    pp.create_storage(net, 12, 2, 10, controllable=False)
    for bus, p_mw in ((5, 30), (10, 12), (11, 15), (12, 22), (20, 9)):
        pp.create_load(net, bus, p_mw, p_mw / 5, scaling=0.9, controllable=False)
    pp.create_load(net, 5, 100, in_service=False, controllable=False)
    pp.create_motor(net, 11, 1, 0.9, efficiency_percent=95, loading_percent=80)
    pp.create_ward(net, 12, 1, 0.5, 0.2, 0.1)
    pp.create_shunt(net, 10, -2)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 20, 10], [20, 200, 25]])
    pp.create_pwl_cost(net, 0, "gen", [[0, 5, 30], [5, 80, 45]])
    pp.create_pwl_cost(net, 1, "sgen", [[0, 3, 5]])
    return net


def with_link_and_flexible_load():
    net = example()
    pp.create_dcline(net, 3, 5, 6, 0, 0, 1.02, 1.0, max_p_mw=8)
    flexible = pp.create_load(net, 5, 3, 1, controllable=True, min_p_mw=1, max_p_mw=6)
    pp.create_pwl_cost(net, flexible, "load", [[0, 6, -90]])
    return net


def with_lossy_links():
    net = example()
    pp.create_dcline(net, 3, 5, 6, 4, 0.3, 1.02, 1.0, max_p_mw=8)
    pp.create_dcline(net, 8, 3, -5, 2, 0.1, 1.01, 1.02, max_p_mw=8)
    return net


def with_equivalents():
    net = example()
    pp.create_xward(net, 5, 1, 0.5, 0.2, 0.1, 1, 20, 1.0)
    pp.create_impedance(net, 3, 6, 0.01, 0.1, 50)
    pp.create_switch(net, 5, 20, "b", z_ohm=0.5)
    return net


def shifted_feeder():
    return pp.networks.example_simple()


NETS = {name: lambda name=name: pp.from_json(shipped(name)) for name in ("case9", "case30", "case39")}
NETS["with_lossy_links"] = with_lossy_links
NETS |= {make.__name__: make for make in (example, with_link_and_flexible_load, with_equivalents, shifted_feeder)}


@pytest.mark.parametrize("name", NETS)
def test_dc_flows_and_ac_losses_are_pandapowers(name, solve):
    net = NETS[name]()
    case = read_pandapower(net)
    expected, ours = flows(net, solve(pp.rundcpp, net)), tieline.flow(case).flows_mw
    assert {branch: ours[branch] for branch in expected} == pytest.approx(expected, abs=1e-7)
    branches = solve(pp.runpp, net, numba=False)["branch"]
    assert tieline.flow(case, ac=True).loss_mw == pytest.approx(branches[:, [PF, PT]].real.sum(), rel=1e-4)


@pytest.mark.parametrize("name", ["case9", "case30", "case39", "example"])
def test_the_optimal_cost_is_pandapowers_and_survives_an_export(name, solve, tmp_path):
    net = NETS[name]()
    case = read_pandapower(net)
    cost = tieline.clear(case)["production_cost"]
    assert cost == pytest.approx(solve(pp.rundcopp, net)["obj"], rel=1e-6)
    write_matpower(case, tmp_path / "out.m")
    assert tieline.clear(read_matpower(tmp_path / "out.m"))["production_cost"] == pytest.approx(cost, rel=1e-7)


def test_pitfall_13_a_controllable_load_is_its_minimum_and_a_bid(solve):
    net = with_link_and_flexible_load()
    case = read_pandapower(net)
    assert case.loads.loc["load6", "p_mw"] == 1
    assert case.demand_bids.loc["load6", ["p_mw", "value"]].tolist() == [5, 90]
    assert tieline.clear(case)["production_cost"] - 6 * 90 == pytest.approx(solve(pp.rundcopp, net)["obj"], rel=1e-6)


def test_ids_and_notes_follow_the_net_which_is_not_changed():
    net = example()
    before = pp.to_json(net)
    case = read_pandapower(net)
    assert pp.to_json(net) == before
    assert "6" not in case.buses.index
    assert case.branches.loc["trafo3w0.hv", "from_bus"] == "5"
    assert not case.loads.loc["load4", "in_service"]
    notes = "\n".join(map(str, case.notes))
    assert all(words in notes for words in ("bus '6': a closed switch", "bus '20': it has no path"))


@pytest.mark.parametrize("name", ["case30", "with_link_and_flexible_load"])
def test_a_json_file_gives_the_same_case_as_the_net(name, tmp_path):
    net = NETS[name]()
    pp.to_json(net, str(tmp_path / "net.json"))
    expected = read_pandapower(net)
    for path in {tmp_path / "net.json", shipped(name) if name == "case30" else tmp_path / "net.json"}:
        case = read_pandapower(path)
        for table in TABLES:
            pd.testing.assert_frame_equal(getattr(case, table), getattr(expected, table), obj=table)


def test_a_json_file_cannot_import_or_call_anything(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("def mark(value): pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    call = {"_module": "planted", "_class": "mark", "_object": "x"}
    content = json.loads(shipped("case9").read_text())
    net = content["_object"]
    buses = json.loads(net["bus"]["_object"])
    buses["data"][0][0] = call
    net["bus"]["_object"] = json.dumps(buses)
    net["controller"]["_object"] = json.dumps({"columns": ["object"], "index": [0], "data": [[call]]})
    net |= {"name": call, "other": call, "std_types": call}
    (tmp_path / "net.json").write_text(json.dumps(content))
    case = read_pandapower(tmp_path / "net.json")
    assert (len(case.buses), "planted" in sys.modules) == (9, False)
    assert any("controllers" in note.cause for note in case.notes)


def test_what_would_change_the_flows_is_refused():
    net = example()
    pp.create_tcsc(net, 3, 5, 1, -10, 5, 140)
    with pytest.raises(InputError, match="tcsc '0'"):
        read_pandapower(net)
    net = example()
    pp.create_poly_cost(net, pp.create_dcline(net, 3, 5, 6, 2, 0, 1.02, 1.0), "dcline", 4)
    with pytest.raises(InputError, match="dcline '0'"):
        read_pandapower(net)


@pytest.mark.parametrize(
    "text", ["{", "[]", "[" * 100_000, '{"bus": {"_class": "DataFrame", "_object": "other.json"}}'], ids=range(4)
)
def test_a_bad_file_is_an_input_error(text, tmp_path):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=r"net\.json"):
        read_pandapower(tmp_path / "net.json")


def test_an_absent_extra_is_named(monkeypatch):
    path = shipped("case9")
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(InputError, match="pip install pandapower"):
        read_pandapower(path)
