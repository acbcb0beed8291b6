import numpy as np
import pandas as pd
import pytest

import tieline
from tests.support import SHARED, needs_shared
from tieline.cases.formats.matpower.reader import read_matpower
from tieline.cases.formats.rts_gmlc.reader import is_rts_gmlc, read_rts_gmlc
from tieline.common.errors import InputError

PUBLISHED = SHARED / "data" / "rts-gmlc"
UNIT_HEADER = (
    "GEN UID,Bus ID,Unit Type,MW Inj,MVAR Inj,V Setpoint p.u.,PMax MW,PMin MW,QMax MVAR,QMin MVAR,Min Down Time Hr,"
    "Min Up Time Hr,Ramp Rate MW/Min,Start Heat Cold MBTU,Non Fuel Start Cost $,FOR,MTTR Hr,Fuel Price $/MMBTU,VOM,"
    "Output_pct_0,Output_pct_1,Output_pct_2,Output_pct_3,HR_avg_0,HR_incr_1,HR_incr_2,HR_incr_3,Pump Load MW,"
    "Storage Roundtrip Efficiency"
)
TINY = {
    "SourceData/bus.csv": """Bus ID,BaseKV,Bus Type,MW Load,MVAR Load,V Mag,V Angle,MW Shunt G,MVAR Shunt B,Area,lat,lng
1,138,Ref,0,0,1.03,0,0,0,1,33,-113
2,138,PQ,30,6,1,-1,0,-10,2,34,-114
3,138,PQ,10,2,1,-2,0,0,2,35,-115
""",
    "SourceData/branch.csv": """UID,From Bus,To Bus,R,X,B,Cont Rating,STE Rating,Perm OutRate,Duration,Tr Ratio
A,1,2,0.01,0.1,0,40,50,2,10,0
B,3,1,0.01,0.1,0,25,30,0,0,1.02
C,2,3,0.01,0.1,0,99,99,0,0,0
""",
    "SourceData/gen.csv": f"""{UNIT_HEADER}
coal,1,STEAM,40,1,1.04,100,40,30,-20,4,8,0.5,100,7,0.02,40,2,1,0.4,0.7,1,NA,12000,8000,9000,NA,0,0
wind,1,WIND,0,0,1,20,0,0,0,0,0,20,0,0,0,0,0,0,0,0,0,NA,0,0,0,NA,0,0
river,3,ROR,0,0,1,10,0,5,-5,0,0,10,0,0,0,0,0,0,1,0,0,NA,3412,0,0,NA,0,0
cell,2,STORAGE,0,0,1,5,0,0,0,0,0,5,0,0,0,0,0,0,0,0,0,NA,0,0,0,NA,4,81
""",
    "SourceData/storage.csv": "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position\ncell,top,0.02,0.005,head\n",
    "SourceData/dc_branch.csv": "UID,From Bus,To Bus,MW Load\nDC,1,3,15\n",
    "SourceData/timeseries_pointers.csv": """Simulation,Category,Object,Parameter,Scaling Factor,Data File
DAY_AHEAD,Generator,wind,PMax MW,20,../SERIES/Units.csv
DAY_AHEAD,Generator,river,PMax MW,10,../SERIES/Units.csv
DAY_AHEAD,Generator,river,PMin MW,10,../SERIES/Units.csv
DAY_AHEAD,Area,2,MW Load,40,..\\series\\load.csv
REAL_TIME,Area,2,MW Load,40,../series/absent.csv
""",
    "series/units.csv": "Year,Month,Day,Period,wind,river\n2020,2,28,24,5,3\n2020,2,29,1,20,4\n",
    "series/load.csv": "Year,Month,Day,Period,1,2\n2020,2,28,24,0,20\n2020,2,29,1,0,60\n",
}


def write_tiny(parent, old="", new=""):
    assert any(old in text for text in TINY.values())
    for name, text in TINY.items():
        path = parent / "RTS_Data" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text.replace(old, new))
    return parent / "RTS_Data"


def test_a_tiny_folder_gives_the_values_worked_out_here(tmp_path):
    case = read_rts_gmlc(write_tiny(tmp_path))
    assert case.cost_curves[["p_mw", "total_cost"]].to_numpy() == pytest.approx(
        np.array([[40, 1000], [70, 1510], [100, 2080]])
    )
    coal, river, wind = (case.generators.loc[name] for name in ("coal", "river", "wind"))
    assert coal[["p_min_mw", "start_up_cost", "min_up_hours", "min_down_hours", "ramp_mw"]].tolist() == [
        40,
        207,
        8,
        4,
        30,
    ]
    assert coal[["owner", "outage_rate", "repair_hours", "must_run"]].tolist() == ["genco1", 0.02, 40, False]
    assert river["must_run"] and not wind["must_run"]
    assert (case.profiles[river["min_profile"]] * river["p_min_mw"]).tolist() == [3, 4]
    assert (case.profiles[wind["profile"]] * wind["p_max_mw"]).tolist() == [5, 20]
    assert wind["v_setpoint_pu"] == 1.04
    load = case.loads.loc["load2"]
    assert (load["owner"], (case.profiles[load["profile"]] * load["p_mw"]).tolist()) == ("disco2", [15, 45])
    assert case.start == pd.Timestamp("2020-02-28 23:00")
    cell = case.storage.loc["cell", ["p_mw", "charge_mw", "energy_mwh", "initial_mwh", "charge_efficiency"]]
    assert cell.tolist() == pytest.approx([5, 4, 20, 5, 0.9])
    assert case.links.loc["DC", ["limit_mw", "reverse_limit_mw"]].tolist() == [15, 15]
    assert case.transfers.to_numpy().tolist() == [["1", "2", 65, ""], ["2", "1", 65, ""]]
    assert case.branches.loc["A", "outage_rate"] == pytest.approx(20 / 8780)
    assert case.buses.loc["1", ["bus_type", "longitude", "latitude"]].tolist() == ["reference", -113, 33]
    notes = " ".join(map(str, case.notes))
    assert "inferred" in notes and "real-time" in notes


def test_the_folder_its_parent_and_source_data_are_all_known(tmp_path):
    folder = write_tiny(tmp_path)
    for path in (tmp_path, folder, folder / "SourceData"):
        assert is_rts_gmlc(path)
        assert len(read_rts_gmlc(path).profiles) == 2
    assert not any(map(is_rts_gmlc, [folder / "series", folder / "absent", folder / "series" / "load.csv"]))


def test_only_the_three_main_tables_are_needed(tmp_path):
    folder = write_tiny(tmp_path, "STORAGE", "CT")
    for name in ("storage", "dc_branch", "timeseries_pointers"):
        (folder / "SourceData" / f"{name}.csv").unlink()
    case = read_rts_gmlc(folder)
    assert (case.loads["p_mw"].sum(), case.start, len(case.links)) == (40, None, 0)
    assert sum("no such file" in note.cause for note in case.notes) == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2020,2,29,1,20", "2020,2,29,2,20", r"units\.csv, row 3: the hour from 2020-02-29 00:00"),
        ("2020,2,29,1,0,60\n", "", "hours are not those of the other series"),
        ("1,20,4", "1,,4", r"units\.csv, row 3, column wind"),
        ("series\\load.csv", "series\\gone.csv", r"pointers\.csv, row 5: there is no file"),
        ("wind,PMax MW", "gale,PMax MW", "row 2.*'gale'"),
        ("Cont Rating", "Rating", r"branch\.csv, column Cont Rating: it is missing"),
        ("12000,8000,9000", "12000,9000,5000", r"gen\.csv, row 2, generator 'coal'.*not convex"),
        ("12000,8000,9000", "12000,NA,9000", r"gen\.csv, row 2, generator 'coal'"),
        ("B,3,1", "B,4,1", r"branch\.csv, row 3.*no bus '4'"),
    ],
)
def test_bad_data_is_refused_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_rts_gmlc(write_tiny(tmp_path, old, new))


@pytest.fixture(scope="module")
def published():
    return read_rts_gmlc(PUBLISHED / "RTS_Data")


def plexos(name):
    return pd.read_csv(PUBLISHED / "plexos" / f"PLEXOS_DA_solution_{name}.csv", index_col=0, parse_dates=True)


@needs_shared
def test_the_grid_and_costs_are_those_of_the_publishers_matpower_file(published):
    other = read_matpower(PUBLISHED / "matpower" / "RTS_GMLC.m")
    columns = ["zone", "bus_type", "shunt_mvar", "v_pu", "angle_deg", "v_min_pu", "v_max_pu"]
    pd.testing.assert_frame_equal(published.buses[columns], other.buses[columns])
    columns = ["from_bus", "to_bus", "r", "x", "b", "tap", "limit_mw"]
    assert sorted(published.branches[columns].to_numpy().tolist()) == sorted(
        other.branches[columns].to_numpy().tolist()
    )
    names = pd.read_csv(PUBLISHED / "RTS_Data" / "SourceData" / "gen.csv")["GEN UID"]
    rows = {name: f"G{row}" for row, name in enumerate(names, 1)}
    assert published.cost_curves["generator"].nunique() == 73
    for name, curve in published.cost_curves.groupby("generator"):
        theirs = other.cost_curves[other.cost_curves["generator"] == rows[name]]
        assert curve.iloc[:, 1:].to_numpy() == pytest.approx(theirs.iloc[:, 1:].to_numpy(), abs=1e-4), name
        columns = ["p_min_mw", "p_max_mw", "start_up_cost", "q_min_mvar", "q_max_mvar", "v_setpoint_pu"]
        expected = other.generators.loc[rows[name], columns].tolist()
        assert published.generators.loc[name, columns].tolist() == pytest.approx(expected, abs=1e-4), name


@needs_shared
def test_the_peak_power_flow_has_the_losses_and_lowest_voltage_of_the_publishers_printout(published):
    flow = tieline.flow(published, ac=True)
    assert flow.loss_mw == pytest.approx(153.97, abs=0.005)
    assert min(flow.voltages_pu.values()) == flow.voltages_pu["308"] == pytest.approx(0.951, abs=0.0005)


@needs_shared
def test_load_must_take_output_and_running_costs_are_those_of_the_plexos_solution(published):
    assert (published.start, len(published.profiles)) == (pd.Timestamp("2020-01-01"), 8784)
    output, units = plexos("generation"), published.generators
    profiles = published.profiles.iloc[(output.index - published.start) // pd.Timedelta(hours=1)]
    load_mw = profiles[published.loads["profile"]].to_numpy() @ published.loads["p_mw"].to_numpy()
    assert output.sum(axis=1).to_numpy() == pytest.approx(load_mw, rel=1e-6)
    taken = units[units["must_run"]]
    assert len(taken) == 51
    least_mw = profiles[taken["min_profile"]].to_numpy() * taken["p_min_mw"].to_numpy()
    assert output[taken.index].to_numpy() == pytest.approx(least_mw, abs=1e-6)

    cost, on = plexos("cost"), plexos("commitment") == 1
    steady = on & on.shift(1, fill_value=False) & on.shift(-1, fill_value=False)
    ours = theirs = 0
    for name, curve in published.cost_curves.groupby("generator"):
        ours += np.interp(output[name], curve["p_mw"], curve["total_cost"])[steady[name]].sum()
        theirs += cost[name][steady[name]].sum()
    assert ours == pytest.approx(theirs, rel=1e-5)


def write_with_real_time(parent, periods):
    """The wind gives its period's number in MW, over two days of five-minute values."""
    folder = write_tiny(
        parent, "REAL_TIME,Area", "REAL_TIME,Generator,wind,PMax MW,20,../series/came.csv\nREAL_TIME,Area"
    )
    rows = [f"2020,2,{28 + k // 288},{k % 288 + 1},{k % 288 + 1}\n" for k in periods]
    (folder / "series/came.csv").write_text("Year,Month,Day,Period,wind\n" + "".join(rows))
    return folder


def test_real_time_series_are_read_on_request_as_hourly_means_within_capacity(tmp_path):
    folder = write_with_real_time(tmp_path, range(576))
    assert (tieline.read_case(folder).generators["actual_profile"] == "").all()
    case = tieline.read_case(folder, import_real_time=True)
    assert (case.profiles[case.generators.loc["wind", "actual_profile"]] * 20).tolist() == [20, 6.5]
    notes = "\n".join(map(str, case.notes))
    assert "'wind': its real-time series goes below 0 or above its PMax MW" in notes
    assert "'river': it has no real-time pointer" in notes


def test_no_pointer_is_dropped_for_its_spelling_without_a_word(tmp_path):
    def read(spelling):
        path = write_with_real_time(tmp_path, range(576)) / "SourceData/timeseries_pointers.csv"
        path.write_text(path.read_text().replace("REAL_TIME,Generator,wind,PMax MW", spelling), encoding="utf-8")
        return tieline.read_case(tmp_path, import_real_time=True)

    assert read("Real Time,Generator,wind,PMax\u00a0MW").generators.loc["wind", "actual_profile"] == "wind_actual"
    with pytest.raises(InputError, match="row 6: there is no use for a series of 'PMax MW' of Generator 'wnid'"):
        read("REAL_TIME,Generator,wnid,PMax MW")
    case = read_rts_gmlc(write_tiny(tmp_path, "DAY_AHEAD,Generator,wind", "DAY_AHAED,Generator,wind"))
    assert any("of simulation 'DAY_AHAED', are left out" in note.cause for note in case.notes)


@pytest.mark.parametrize(
    ("periods", "cause"),
    [(range(288), "does not cover the day-ahead hours"), ([*range(5), *range(6, 577)], "a period is missing")],
)
def test_a_short_or_broken_real_time_series_is_refused(tmp_path, periods, cause):
    with pytest.raises(InputError, match=cause):
        tieline.read_case(write_with_real_time(tmp_path, periods), import_real_time=True)


def test_asking_for_real_time_series_that_are_not_there_is_refused(tmp_path):
    with pytest.raises(InputError, match="none of its real-time series"):
        tieline.read_case(write_tiny(tmp_path), import_real_time=True)


@needs_shared
def test_the_published_wind_error_and_start_times_are_read():
    case = tieline.read_case(PUBLISHED / "RTS_Data", import_real_time=True)
    wind = case.generators[case.generators.index.str.contains("WIND")]
    came_mw, forecast_mw = (
        case.profiles[wind[column]] @ wind["p_max_mw"].to_numpy() for column in ("actual_profile", "profile")
    )
    assert (came_mw - forecast_mw).std() == pytest.approx(462, abs=1)
    assert case.generators.loc[["113_CT_1", "107_CC_1"], "start_hours"].tolist() == [0.75, 1]
