"""An imported network costs what PyPSA's optimiser says, or the import names the attribute that makes it differ."""

import logging

import numpy as np
import pandas as pd
import pytest

from tests.building import Run
from tieline.cases.formats.pypsa import attributes
from tieline.cases.formats.pypsa.checks import unclassed
from tieline.cases.formats.pypsa.reader import read_pypsa
from tieline.cases.tradable import require_market
from tieline.common.errors import InputError

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore:::pypsa", "ignore:::linopy", "ignore::FutureWarning")
COMMITTED = {"commitment": {"enabled": True, "reserve": 0, "mip_gap": 0}}


def hours_of(n, **settings):
    return Run(read_pypsa(n), "lmp", hours=int(n.snapshot_weightings["objective"].sum()), **settings).hours


def told(n):
    try:
        return "\n".join(map(str, read_pypsa(n).notes))
    except InputError as error:
        return str(error)


def two_buses(load_mw, *, snapshot_hours=1, line_mw=1000, circuits=1, **units):
    """The load is at b. Each unit is a dict of attributes."""
    n = pypsa.Network()
    n.set_snapshots(range(len(load_mw)))
    n.snapshot_weightings.loc[:, :] = snapshot_hours
    n.add("Bus", ["a", "b"], v_nom=380)
    n.add("Line", "ab", bus0="a", bus1="b", x=10, s_nom=line_mw, num_parallel=circuits)
    n.add("Load", "l", bus="b", p_set=load_mw)
    for name, unit in units.items():
        n.add("Generator", name, **unit)
    return n


def unit(bus, p_nom, marginal_cost, **more):
    return {"bus": bus, "p_nom": p_nom, "marginal_cost": marginal_cost, **more}


def city(**more):
    units = {"cheap": unit("a", 200, 10), "gas": unit("b", 200, 60)}
    return two_buses([80, 160, 120, 60], line_mw=100, **units | more)


def test_minimum_times_count_snapshots():
    peak = unit("b", 100, 50, committable=True, p_min_pu=0.4, min_up_time=3, up_time_before=0)
    n = two_buses([50, 150, 50, 50, 50, 50], snapshot_hours=3, base=unit("a", 100, 10), peak=peak)
    assert hours_of(n, **COMMITTED)["social_cost"].sum() == pytest.approx(27_600)


def test_a_ramp_is_spread_over_its_snapshot_with_a_note():
    base = unit("a", 100, 10, ramp_limit_up=0.2, ramp_limit_down=0.2)
    n = two_buses([20, 100, 100, 100, 100, 100], snapshot_hours=3, base=base, peak=unit("b", 100, 50))
    # The base unit gains 20/3 MW an hour, so over 12 hours the dear one makes up 80 - 20k/3 MW: 440 MWh at 40 more.
    assert hours_of(n, **COMMITTED)["social_cost"].sum() == pytest.approx(1560 * 10 + 440 * 40)
    assert "ramp_limit_up and ramp_limit_down are spread over a snapshot's 3 hours" in told(n)


@pytest.mark.parametrize(
    ("load_mw", "coal", "cost"),
    [
        ([0, 0, 100, 100, 100], {"committable": True, "p_min_pu": 0.2, "up_time_before": 0}, 6_000),
        ([100, 100, 100], {"p_init": 0}, 13_500),
    ],
)
def test_a_start_is_free_of_the_ramp_and_a_first_output_is_not(load_mw, coal, cost):
    coal = unit("a", 100, 20, ramp_limit_up=0.25, ramp_limit_down=0.25, **coal)
    n = two_buses(load_mw, coal=coal, gas=unit("b", 400, 70))
    assert hours_of(n, **COMMITTED)["social_cost"].sum() == pytest.approx(cost)


def test_a_negative_p_max_pu_forces_a_unit_to_absorb():
    n = city(dr=unit("b", 50, 40, p_min_pu=-1, p_max_pu=-0.2))
    assert hours_of(n)["social_cost"].sum() == pytest.approx(6_800)


def test_a_fixed_schedule_may_have_both_signs():
    cable = unit("b", 50, 0, p_min_pu=[0.5, -0.4, 0], p_max_pu=[0.5, -0.4, 0])
    hours = hours_of(two_buses([100] * 3, coal=unit("a", 200, 20), cable=cable))
    assert hours["social_cost"].tolist() == pytest.approx([1_500, 2_400, 2_000])


def test_a_derated_unit_is_not_renewable():
    derated = {"p_max_pu": [1, 1, 0.9, 1]}
    assert hours_of(city(gas=unit("b", 200, 60, **derated)))["curtailed_mwh"].sum() == 0
    n = city(
        paid=unit("b", 9, 60, carrier="offwind-ac", **derated),
        free=unit("b", 9, 0, **derated),
        atom=unit("b", 9, 2, carrier="nuclear", **derated),
    )
    assert read_pypsa(n).generators.query("renewable").index.tolist() == ["free", "paid"]


def test_a_link_keeps_its_minimum():
    n = city()
    n.add("Link", "back", bus0="b", bus1="a", p_nom=50, p_min_pu=0.5)
    assert hours_of(n)["social_cost"].sum() == pytest.approx(10_950)


def test_a_link_keeps_its_losses():
    n = two_buses([150], line_mw=100, g=unit("a", 500, 10), pk=unit("b", 500, 50))
    n.add("Link", "dc", bus0="a", bus1="b", p_nom=30, efficiency=0.97)
    assert hours_of(n)["social_cost"].sum() == pytest.approx(2_345)


def test_a_double_circuit_is_secured():
    n = two_buses([180], line_mw=200, circuits=2, g=unit("a", 500, 10), pk=unit("b", 500, 50))
    assert hours_of(n, n_minus_1=True)["social_cost"].sum() == pytest.approx(5_000)


def test_reading_a_file_leaves_logging_off(tmp_path, monkeypatch):
    city().export_to_csv_folder(tmp_path)
    root = logging.RootLogger(logging.WARNING)
    monkeypatch.setattr(logging, "root", root)
    read_pypsa(tmp_path)
    assert (root.level, root.handlers) == (logging.WARNING, [])


def test_another_tools_folder_is_refused_with_the_files_left_unread(tmp_path):
    files = {
        "buses.csv": "name,v_nom\nup,380\ndown,380\n",
        "lines.csv": "name,bus0,bus1,s_nom,x,r\nL,up,down,100,10,1\n",
        "powerplant_units.csv": "name,max_power,node\nP1,300,up\n",
        "demand_units.csv": "name,max_power,node\nD,150,down\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=r"(?s)no generators and no demand.*demand_units\.csv.*powerplant_units\.csv"):
        require_market(read_pypsa(tmp_path))


def test_a_header_or_a_file_that_pypsa_would_pass_over_is_named(tmp_path):
    two_buses([5, 6], snapshot_hours=3, g=unit("a", 9, 1)).export_to_csv_folder(tmp_path)
    (tmp_path / "generators-pmax_pu.csv").write_text(",g\n0,0.5\n1,0.6\n")
    assert "generators-pmax_pu.csv: unknown table, ignored. Did you mean 'generators-p_max_pu.csv'?" in told(tmp_path)
    (tmp_path / "snapshots.csv").write_text(",snapshot,Objective\n0,0,3\n1,1,3\n")
    assert "snapshots.csv, column 'Objective': PyPSA does not read it" in told(tmp_path)


@pytest.mark.parametrize("kind", attributes.CARRIED)
def test_every_attribute_of_the_installed_pypsa_is_classed_once(kind):
    component, names = pypsa.Network().c[kind], attributes.classed(kind)
    assert unclassed(component) == []
    assert len(set(names)) == len(names)
    assert set(names) <= set(component.defaults.index)


def test_each_noted_or_refused_attribute_is_named_once_it_is_set():
    n = city()
    n.add("Transformer", "t", bus0="a", bus1="b", x=0.1, s_nom=50)
    n.add("Link", "k", bus0="a", bus1="b", p_nom=5)
    n.add("StorageUnit", "s", bus="a", p_nom=5)
    n.add("Store", "e", bus="a", e_nom=5)
    n.add("ShuntImpedance", "h", bus="a", b=1e-5)
    for group, words in ((attributes.NOTED, "is left out"), (attributes.REFUSED, "cannot be carried over")):
        assert words not in told(n)
        pairs = [(kind, name) for kind, names in group.items() for name in names.split()]
        for kind, name in pairs:
            n.c[kind].static[name] = True if n.c[kind].static[name].dtype == bool else 2
        lines = [line.removeprefix("PyPSA network, ") for line in told(n).splitlines()]
        found = {(line.split()[0], line.split(": ")[1].split()[0]) for line in lines if words in line}
        assert found == set(pairs)


@pytest.mark.parametrize(
    ("kind", "values", "words"),
    [
        ("Link", {"efficiency": 0.9, "p_min_pu": -1}, "its efficiency loses power both ways"),
        ("Link", {"p_min_pu": 0.8, "p_max_pu": 0.5}, "p_min_pu is above p_max_pu"),
        ("Link", {"marginal_cost": 1, "p_min_pu": -1}, "its marginal_cost is paid both ways"),
        ("Link", {"marginal_cost": -1}, "marginal_cost is below 0"),
        ("StorageUnit", {"inflow": [1, -1, 0, 0]}, "inflow is below 0"),
        ("StorageUnit", {"inflow": [1, np.nan, 0, 0]}, "inflow has gaps"),
        ("StorageUnit", {"state_of_charge_set": [1, np.nan, np.nan, 2]}, "left out in every snapshot but the last"),
        ("StorageUnit", {"state_of_charge_initial": 10, "standing_loss": 0.1}, "where PyPSA takes none"),
        ("StorageUnit", {"cyclic_state_of_charge": True}, "it may end above its final level"),
        ("Generator", {"sign": -1}, "sign is below"),
        ("Generator", {"ramp_limit_down": 0.1}, "it may spill what its ramps keep it from turning down"),
        ("StorageUnit", {"p_min_pu": 0.2}, "p_min_pu is above 0"),
        ("StorageUnit", {"state_of_charge_initial": 99}, "state_of_charge_initial is above"),
        ("Generator", {"committable": True, "ramp_limit_up": 0.2}, "above ramp_limit_start_up (1 if unset)"),
        ("Generator", {"committable": True, "p_min_pu": -0.5}, "it is committable, but stays on"),
        ("Generator", {"marginal_cost": 1e5}, "marginal_cost reaches the value of lost load"),
        ("Generator", {"P min pu": 0.5}, "Name it p_min_pu"),
        ("Line", {"x": 3, "num_parallel": 2.6}, "num_parallel is not a whole number"),
    ],
)
def test_what_a_case_cannot_mean_is_said_in_pypsas_words(kind, values, words):
    n = city()
    ends = {"bus0": "a", "bus1": "b"} if kind in ("Link", "Line") else {"bus": "a"}
    n.add(kind, "odd", **ends, **{"s_nom" if kind == "Line" else "p_nom": 10}, **values)
    assert words in told(n)


def random_network(seed, *, committed):
    """A meshed grid and an island behind links, with a dear unit at each bus that can give or take any amount."""
    rng, n, count = np.random.default_rng(seed), pypsa.Network(), 6
    n.set_snapshots(range(count))
    if not committed:
        n.snapshot_weightings.loc[:, :] = rng.integers(1, 4, (count, 1)).astype(float)
    buses = list("abcde")

    def by_snapshot(low, high):
        return pd.Series(rng.uniform(low, high, count), n.snapshots)

    def some(**values):
        return {name: value for name, value in values.items() if rng.random() < 0.6}

    n.add("Bus", buses, v_nom=[380, 380, 380, 220, 220])
    for ends in ("ab", "bc", "ca"):
        more = some(s_max_pu=0.7, num_parallel=2)
        n.add("Line", ends, bus0=ends[0], bus1=ends[1], x=rng.uniform(10, 60), s_nom=rng.uniform(30, 90), **more)
    for ends in ("ad", "cd"):
        more = some(tap_ratio=rng.uniform(0.95, 1.05), phase_shift=rng.uniform(-1, 1))
        n.add("Transformer", ends, bus0=ends[0], bus1=ends[1], x=0.1, s_nom=rng.uniform(40, 90), **more)
    for ends, low, high in (("ae", -0.7, 1), ("eb", 0.3, 0.9), ("db", 0, 1), ("ce", -0.8, -0.2)):
        more = some(efficiency=rng.uniform(0.8, 1)) if low >= 0 else {}
        n.add("Link", ends, bus0=ends[0], bus1=ends[1], p_nom=rng.uniform(5, 30), p_min_pu=low, p_max_pu=high, **more)
    n.add("Load", buses, bus=buses, p_set=pd.DataFrame({bus: by_snapshot(-5, 80) for bus in buses}))
    n.add("Generator", buses, suffix=" give", bus=buses, p_nom=500, marginal_cost=rng.uniform(150, 200, 5))
    n.add("Generator", buses, suffix=" take", bus=buses, p_nom=500, p_min_pu=-1, p_max_pu=0, marginal_cost=-20)
    schedule = by_snapshot(-0.5, 0.5)
    kinds = [
        {"p_max_pu": by_snapshot(0, 1), "marginal_cost": 0},
        {"p_min_pu": by_snapshot(0, 0.4), "marginal_cost": by_snapshot(-5, 90)},
        {"p_min_pu": schedule - rng.choice([0, 0.2]), "p_max_pu": schedule},
        {"p_min_pu": -0.6, "p_max_pu": -0.1},
        {"p_set": by_snapshot(-10, 10), "p_min_pu": -1},
        {"active": False, "marginal_cost": 0},
    ]
    for _ in range(3 * committed):
        least, up, down = rng.uniform(0.2, 0.5, 3)
        ramps = some(ramp_limit_up=up, ramp_limit_down=down)
        kinds.append(ramps | some(p_min_pu=least, p_init=25))
        # Within these bounds PyPSA's start and stop limits mean no more than their names say.
        edges = {
            f"ramp_limit_{edge}": least + rng.uniform(0, ramps[f"ramp_limit_{way}"])
            for edge, way in (("start_up", "up"), ("shut_down", "down"))
            if f"ramp_limit_{way}" in ramps
        }
        times = dict(zip(("min_up_time", "min_down_time", "up_time_before"), rng.integers(0, 5, 3), strict=True))
        state = some(**times, down_time_before=rng.integers(3), p_init=25)
        costs = some(start_up_cost=rng.uniform(0, 500), stand_by_cost=rng.uniform(0, 300))
        kinds.append({"committable": True, "p_min_pu": least, **ramps, **edges, **state, **costs})
    for number, kind in enumerate(kinds):
        n.add("Generator", f"g{number}", **unit(rng.choice(buses), 50, rng.uniform(5, 120)) | kind)
    return n


def add_storage(n, seed):
    """Also a cost on the links that run forwards, and a unit in kW."""
    rng, count = np.random.default_rng([seed, 1]), len(n.snapshots)
    hourly = (n.snapshot_weightings["objective"] == 1).all()

    def levels(initial, fixed, cyclic):
        last = pd.Series([*[np.nan] * (count - 1), rng.uniform(0, 10)], n.snapshots)
        ends = rng.choice([{}, {fixed: last}, {cyclic: True}, {cyclic: True, fixed: last}])
        return {initial: rng.uniform(0, 15), "standing_loss": rng.choice([0, 0.05]) * hourly, **ends}

    for name in ("lake", "pumped"):
        size = {"p_nom": rng.uniform(10, 30), "max_hours": rng.uniform(2, 5), "p_min_pu": -1.0 * (name == "pumped")}
        inflow = pd.Series(rng.uniform(2, 25, count), n.snapshots)
        losses = {"efficiency_store": rng.uniform(0.8, 1), "efficiency_dispatch": rng.uniform(0.8, 1)}
        state = levels("state_of_charge_initial", "state_of_charge_set", "cyclic_state_of_charge")
        n.add("StorageUnit", name, bus=rng.choice(list("abcde")), inflow=inflow, **size, **losses, **state)
    state = levels("e_initial", "e_set", "e_cyclic")
    n.add("Store", "lake", bus=rng.choice(list("abcde")), e_nom=rng.uniform(30, 60), e_max_pu=0.8, **state)
    n.c.links.static.loc[["eb", "db"], "marginal_cost"] = rng.uniform(0, 15, 2)
    n.add("Generator", "kW", **unit("b", 20_000, rng.uniform(0.02, 0.1), sign=1e-3, p_min_pu=0.1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "committed", "storing"), [(0, False, False), (1, True, False), (2, False, True), (3, True, True)]
)
def test_a_random_network_has_pypsas_optimal_cost(seed, committed, storing):
    n = random_network(seed, committed=committed)
    if storing:
        add_storage(n, seed)
    hours = hours_of(n, **COMMITTED if committed else {})
    assert n.optimize(solver_options={"output_flag": False, "mip_rel_gap": 0}) == ("ok", "optimal")
    assert hours["social_cost"].sum() == pytest.approx(n.objective, rel=1e-6)


@pytest.mark.slow
def test_a_cyclic_level_that_commitment_would_change_has_a_note():
    n = random_network(7, committed=True)
    add_storage(n, 7)
    assert "its first level is chosen without commitment and ramps" in told(n)
    run = Run(read_pypsa(n), "lmp", **COMMITTED)
    last_mwh = run.of_assets("stored_mwh").iloc[-1]
    n.c.storage_units.dynamic["state_of_charge_set"].loc[n.snapshots[-1], ["lake", "pumped"]] = last_mwh[
        ["lake", "pumped"]
    ]
    n.c.stores.dynamic["e_set"].loc[n.snapshots[-1], "lake"] = last_mwh["store lake"]
    assert n.optimize(solver_options={"output_flag": False, "mip_rel_gap": 0}) == ("ok", "optimal")
    assert run.hours["social_cost"].sum() == pytest.approx(n.objective, rel=1e-6)


def coal_and_gas():
    return two_buses([130, 130, 60, 60], line_mw=500, coal=unit("a", 100, 20), gas=unit("b", 200, 80))


def test_a_cyclic_storage_unit_does_not_start_empty():
    n = coal_and_gas()
    n.add("StorageUnit", "s", bus="a", p_nom=30, max_hours=2, cyclic_state_of_charge=True)
    assert hours_of(n)["social_cost"].sum() == pytest.approx(7_600)


@pytest.mark.parametrize(("max_hours", "whole_run"), [(24, False), (100, True)])
def test_a_storage_unit_of_many_days_is_planned_over_the_whole_run(max_hours, whole_run):
    n = coal_and_gas()
    n.add("StorageUnit", "s", bus="a", p_nom=30, max_hours=max_hours)
    assert (read_pypsa(n).storage.loc["s", "final_mwh"] == 0) == whole_run


def test_a_storage_unit_of_many_days_keeps_its_energy_for_a_peak_that_is_days_away():
    n = two_buses([60] * 72 + [130] * 24, line_mw=500, coal=unit("a", 100, 20), gas=unit("b", 200, 80))
    losses = {"efficiency_store": 0.5, "state_of_charge_initial": 100}
    n.add("StorageUnit", "s", bus="a", p_nom=30, max_hours=100, **losses)
    assert hours_of(n)["social_cost"].sum() == pytest.approx(20 * (60 * 72 + 100 * 24 + (30 * 24 - 100) / 0.5))


def test_the_traits_of_pypsa_eur_are_read():
    n = coal_and_gas()
    n.add("Bus", "c")
    n.add("Generator", "shed", **unit("b", 1e6, 100, sign=0.001))
    n.add("StorageUnit", "h", bus="a", p_nom=30, p_min_pu=0, max_hours=5, inflow=[10.0] * 4)
    n.add("Store", "st", bus="c", e_nom=20)
    n.add("Link", ["dc", "out"], bus0=["a", "c"], bus1="b", p_nom=[30, 10], marginal_cost=[0.01, 0])
    n.add("Line", "planned", bus0="a", bus1="b", type="Al/St 240/40 4-bundle 380.0", length=90, num_parallel=0)
    case = read_pypsa(n)
    assert hours_of(n)["social_cost"].sum() == pytest.approx(9_200)
    assert case.generators.loc["shed", ["p_max_mw", "cost"]].tolist() == pytest.approx([1_000, 100_000])
    assert not case.branches.loc["planned", "in_service"]
    assert "'planned': num_parallel is 0, so it is out of service" in told(n)


def test_a_unit_that_would_sooner_spill_than_stop_has_a_note_whose_fix_works():
    cheap = unit("a", 100, 10, committable=True, p_min_pu=0.4, start_up_cost=100, min_up_time=6, min_down_time=6)
    n = two_buses([90] * 22 + [10] + [90] * 7, cheap=cheap, dear=unit("b", 200, 80))
    assert "it may stay on and spill its minimum output, where PyPSA has to stop it" in told(n)
    assert hours_of(n, **COMMITTED, spill_penalty=10_000)["social_cost"].sum() == pytest.approx(58_500)


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ({"p_max_pu": [1, 0.1], "ramp_limit_down": 0.2}, True),
        ({"p_min_pu": [0, 0.9], "ramp_limit_up": 0.3}, True),
        ({"p_max_pu": [1, 0.8], "ramp_limit_down": 0.2}, False),
    ],
)
def test_a_bound_that_outruns_its_ramp_is_named(more, named):
    n = two_buses([100, 100], slow=unit("a", 100, 10, **more), peak=unit("b", 100, 100))
    assert ("moves faster than ramp_limit_up or ramp_limit_down" in told(n)) == named


def test_a_committable_unit_with_a_p_set_is_said_to_stay_on():
    n = two_buses([100, 100], coal=unit("a", 100, 200, committable=True, p_min_pu=0.3, p_set=[40, np.nan]))
    assert "it is committable, but stays on in every snapshot, because it has a p_set" in told(n)


def test_reading_a_file_gives_no_warning_about_dtypes(tmp_path, monkeypatch, recwarn):
    city().export_to_netcdf(tmp_path / "city.nc")
    monkeypatch.setattr("pypsa.network.io._legacy_string_dtype_warned", False, raising=False)
    recwarn.clear()
    read_pypsa(tmp_path / "city.nc")
    assert not [warning for warning in recwarn if "dtype" in str(warning.message)]
