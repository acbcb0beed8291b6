import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.building import Run
from tests.support import ROOT
from tieline.cases.formats.pypsa.reader import is_pypsa_folder, read_pypsa
from tieline.cases.schema import TABLES
from tieline.common.errors import InputError

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore:::pypsa", "ignore:::linopy")


def example():
    """Two voltage levels, meshed through two transformers, and a DC grid behind a link."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-03-01", periods=3, freq="h"))
    n.add("Bus", ["a", "b", "c"], v_nom=380, v_mag_pu_set=1.02)
    n.add("Bus", ["d", "e"], v_nom=110)
    n.add("Bus", ["p", "q"], v_nom=320, carrier="DC")
    n.add("Line", "ab", bus0="a", bus1="b", x=30, r=3, b=1e-4, s_nom=200, s_max_pu=0.7)
    n.add("Line", "bc", bus0="b", bus1="c", type="Al/St 240/40 4-bundle 380.0", length=90, num_parallel=2, s_nom=900)
    n.add("Line", "ac", bus0="a", bus1="c", x=45, r=4, s_nom=500)
    n.add("Line", "spare", bus0="a", bus1="c", x=5, r=1, s_nom=500, active=False)
    n.add("Line", "de", bus0="d", bus1="e", x=9, r=2, s_nom=150)
    n.add("Line", ["pq1", "pq2"], bus0="p", bus1="q", r=[1, 3], s_nom=100)
    n.add("Transformer", "bd", bus0="b", bus1="d", x=0.12, r=0.004, s_nom=300, tap_ratio=1.03, phase_shift=2)
    n.add("Transformer", "ce", bus0="c", bus1="e", x=0.1, r=0.003, s_nom=250, tap_ratio=0.97, tap_side=1)
    n.add("Link", "cable", bus0="a", bus1="p", p_nom=30, p_min_pu=-0.5)
    n.add("Generator", "gas", bus="c", p_nom=500, marginal_cost=pd.Series([50, 70, 40], n.snapshots), control="PV")
    n.add("Generator", "coal", bus="a", p_nom=400, marginal_cost=20, marginal_cost_quadratic=0.01, control="Slack")
    n.add("Generator", "wind", bus="e", p_nom=80, p_max_pu=pd.Series([0.2, 0.9, 0], n.snapshots))
    n.add("Generator", "chp", bus="d", p_nom=60, p_min_pu=0.25, marginal_cost=150)
    n.add("Generator", "diesel", bus="q", p_nom=50, marginal_cost=90)
    n.add("Generator", "retired", bus="b", p_nom=900, active=False)
    n.add("Load", "city", bus="b", p_set=pd.Series([300, 420, 150], n.snapshots), q_set=40)
    n.add("Load", ["town", "rig"], bus=["d", "q"], p_set=[120, 45], q_set=[20, 0])
    n.add("ShuntImpedance", "bank", bus="d", b=1e-3)
    return n


def dispatched():
    n = example()
    n.generators["p_set"] = [100, 0, 10, 30, 0, 50]
    n.links["p_set"] = 12.0
    return n


def notes(case):
    return "\n".join(map(str, case.notes))


def first_flows(n):
    return pd.concat([n.lines_t.p0.iloc[0], n.transformers_t.p0.iloc[0]]).drop("spare", errors="ignore").to_dict()


@pytest.mark.parametrize("make", [example, dispatched])
def test_dc_flows_are_pypsas(make):
    n = make()
    flows = tieline.flow(read_pypsa(n)).flows_mw
    n.lpf()
    assert len(first_flows(n)) == 8
    assert {name: flows[name] for name in first_flows(n)} == pytest.approx(first_flows(n), abs=1e-7)


def test_ac_flows_and_voltages_are_pypsas():
    n = dispatched()
    for kind, names in {"Line": ["pq1", "pq2"], "Link": "cable", "Generator": "diesel", "Load": "rig"}.items():
        n.remove(kind, names)
    n.remove("Bus", ["p", "q"])
    flow = tieline.flow(read_pypsa(n), ac=True)
    n.pf(x_tol=1e-9)
    assert {name: flow.flows_mw[name] for name in first_flows(n)} == pytest.approx(first_flows(n), abs=1e-4)
    assert dict(flow.voltages_pu) == pytest.approx(n.buses_t.v_mag_pu.iloc[0].to_dict(), abs=1e-7)


def test_optimal_costs_and_prices_are_pypsas_and_survive_an_export(tmp_path):
    n = example()
    case = read_pypsa(n)
    hours = [tieline.clear(case, hour=hour) for hour in range(3)]
    assert n.optimize(solver_options={"output_flag": False, "time_limit": 20}) == ("ok", "optimal")
    assert sum(hour["production_cost"] for hour in hours) == pytest.approx(n.objective, rel=1e-6)
    prices = n.buses_t.marginal_price.iloc[1]
    assert prices["a"] < prices["b"] - 1
    assert dict(hours[1]["prices"]) == pytest.approx(prices.to_dict(), abs=1e-2)
    tieline.write_case(case, tmp_path / "out")
    assert tieline.clear(tmp_path / "out", hour=1)["production_cost"] == hours[1]["production_cost"]
    one = read_pypsa(example().copy(snapshots=n.snapshots[:1]))
    tieline.write_case(one, tmp_path / "out.m")
    assert tieline.clear(tmp_path / "out.m")["production_cost"] == pytest.approx(hours[0]["production_cost"], rel=1e-7)


def test_a_netcdf_file_and_a_csv_folder_give_the_same_case_as_the_network(tmp_path):
    n = example()
    n.export_to_netcdf(tmp_path / "n.nc")
    n.export_to_csv_folder(tmp_path / "n")
    assert is_pypsa_folder(tmp_path / "n")
    for case in (read_pypsa(tmp_path / "n.nc"), read_pypsa(str(tmp_path / "n"))):
        assert case.start == pd.Timestamp("2030-03-01")
        expected = read_pypsa(n)
        for name in (*TABLES, "profiles"):
            pd.testing.assert_frame_equal(getattr(case, name), getattr(expected, name), obj=name)


def test_knowing_a_folder_does_not_import_pypsa(tmp_path):
    for name in ("buses", "branches", "lines"):
        (tmp_path / f"{name}.csv").touch()
    assert not is_pypsa_folder(tmp_path)
    code = "import sys; from tieline.cases.formats.pypsa.reader import *; is_pypsa_folder('.')"
    code += "; print('pypsa' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "False"


def test_commitment_storage_and_weighted_snapshots_are_carried():
    n = example()
    n.snapshot_weightings.loc[:, :] = np.array([[2.0], [3], [1]])
    limits = {"p_min_pu": 0.4, "min_up_time": 3, "ramp_limit_up": 0.5, "ramp_limit_down": 0.3}
    n.add("Generator", "peak", bus="a", p_nom=50, committable=True, start_up_cost=9, stand_by_cost=4, **limits)
    n.add(
        "StorageUnit", "cell", bus="a", p_nom=10, max_hours=4, p_min_pu=-0.5, efficiency_store=0.9, standing_loss=0.01
    )
    case = read_pypsa(n)
    columns = ["p_min_mw", "must_run", "min_up_hours", "ramp_mw", "ramp_down_mw", "start_up_cost", "no_load_cost"]
    assert case.generators.loc["peak", columns].tolist() == [20, False, 6, 12.5, 7.5, 9, 4]
    assert case.generators.loc["chp", "must_run"]
    assert case.storage.loc["cell", ["p_mw", "charge_mw", "energy_mwh", "charge_efficiency"]].tolist() == [
        10,
        5,
        40,
        0.9,
    ]
    assert case.profiles[case.generators.loc["wind", "profile"]].tolist() == [0.2, 0.2, 0.9, 0.9, 0.9, 0]
    assert "snapshots of unequal length, each taken as 2 hours" in notes(case)
    assert "standing_loss is taken each hour, where PyPSA takes it once in a snapshot" in notes(case)


def test_pitfall_1_a_rating_of_zero_is_unlimited_with_a_note():
    n = example()
    n.lines.loc["ac", "s_nom"] = 0
    case = read_pypsa(n)
    assert case.branches.loc["ac", "limit_mw"] == np.inf
    assert "'ac': a rating of 0" in notes(case)


def test_everything_that_would_change_the_dispatch_is_refused_at_once():
    n = example()
    n.generators.loc["gas", "p_nom_extendable"] = True
    n.generators.loc["coal", "e_sum_max"] = 100
    n.links.loc["cable", "efficiency"] = 1.1
    n.loads_t.p_set["city"] = [1, np.nan, 1]
    n.add("Store", "tank", bus="a", e_nom=5, e_min_pu=0.2)
    n.add("GlobalConstraint", "carbon", constant=1, sense="<=")
    n.add("Load", "lost", bus="nowhere")
    with pytest.raises(InputError) as caught:
        read_pypsa(n)
    named = sorted(problem.place.split("'")[1] for problem in caught.value.problems)
    assert named == ["cable", "carbon", "city", "coal", "gas", "lost", "tank"]


def test_hourly_ratings_give_pypsas_own_optimum():
    n = pypsa.Network()
    n.set_snapshots(range(3))
    n.add("Bus", ["a", "b"])
    n.add("Line", "ab", bus0="a", bus1="b", x=1, s_nom=100, s_max_pu=pd.Series([0.5, 0, 0.8], n.snapshots))
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=200, marginal_cost=[10, 30])
    n.add("Load", "town", bus="b", p_set=100)
    run = Run(read_pypsa(n), "lmp")
    n.optimize(log_to_console=False)
    assert run.flows["flow_mw"][:, 0] == pytest.approx(n.lines_t.p0["ab"].to_numpy())
    assert run.hours.social_cost.sum() == pytest.approx(n.objective)


def test_a_bad_file_or_an_absent_extra_is_an_input_error(tmp_path, monkeypatch):
    (tmp_path / "n.nc").write_text("not netCDF")
    for source in (tmp_path / "n.nc", tmp_path / "absent.nc", 5):
        with pytest.raises(InputError):
            read_pypsa(source)
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(InputError, match="pip install pypsa"):
        read_pypsa(tmp_path / "n.nc")
