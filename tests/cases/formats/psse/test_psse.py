import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.cases.tables import refusal
from tests.support import ROOT, package_folder
from tieline.cases.formats.psse.per_unit import POWERIO_VERSION

GRID = """0, 200.0, 33, 0, 0, 50 / on a base of 200 MVA
A title

1,'NORTH / A',230.0,3,1,1,1,1.0,0.0
2,'SOUTH, B',230.0,2,2,1,1,1.0,0.0
3,'TOWN',110.0,1,2,1,1,0.9,0.0
0 / END OF BUS DATA, BEGIN LOAD DATA
3,'1 ',1,1,1,100,20
3,'2 ',0,1,1,500,0
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
1,'1 ',50,0,99,-99,1.02,0,100,0,1,0,0,1,1,100,200,0
2,'1 ',50,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,30,0
2,'GT',0,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,80,0
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
1,2,'1 ',0.02,0.2,0.01,60,70,80
0 / END OF BRANCH DATA, BEGIN TRANSFORMER DATA
2,3,0,'1 ',1,1,1,0,0,2,'',1
0,0.1,200
1,0,0,150
1,0
0 / END OF TRANSFORMER DATA, BEGIN AREA DATA
Q
"""
TRANSFORMER = GRID[GRID.index("2,3,0") : GRID.index("0 / END OF TRANSFORMER")]
COSTS = "bus,id,cost\n1,1,10\n2,1,20\n2,GT,50\n"


@pytest.fixture
def read(tmp_path):
    def read(text=GRID, costs=None):
        (tmp_path / "grid.RAW").write_text(text)
        if costs is not None:
            (tmp_path / "grid-costs.csv").write_text(costs)
        return tieline.read_case(tmp_path / "grid.RAW")

    return read


def noted(case):
    return "\n".join(map(str, case.notes))


def admittances(case):
    """The bus admittance matrix on 100 MVA, by MATPOWER's branch model."""
    matrix = np.diag((case.buses["shunt_mw"] + 1j * case.buses["shunt_mvar"]).to_numpy() / 100)
    for one in case.branches[case.branches["in_service"]].itertuples():
        ends = case.buses.index.get_indexer([one.from_bus, one.to_bus])
        series, tap = 1 / complex(one.r, one.x), one.tap * np.exp(1j * np.radians(one.shift_deg))
        own = series + complex(one.g, one.b) / 2
        matrix[np.ix_(ends, ends)] += [[own / abs(tap) ** 2, -series / tap.conjugate()], [-series / tap, own]]
    return matrix


@pytest.mark.parametrize("name", ["t_case9_save2psse", "t_psse_case2", "t_psse_case3"])
def test_raw_files_match_their_matpower_twins(name, read):
    folder = package_folder("matpower") / "lib" / "t"
    # MATPOWER drops the transformers' magnetising admittance.
    magnetising = r"(?m)^( *\d+, *\d+, *\d+,'..',\d,\d,\d),[^,]*,[^,]*,"
    ours = read(re.sub(magnetising, r"\1,0,0,", (folder / f"{name}.raw").read_text()))
    twin = tieline.read_case(folder / f"{name}.m")
    # It numbers the star points last, in the order of the file.
    stars = [
        f"T{'_'.join(one)}"
        for one in re.findall(
            r"(?m)^ *(\d+), *(\d+), *([1-9]\d*),'(\w+) *',\d,\d,\d,", (folder / f"{name}.raw").read_text()
        )
    ]
    buses = [*twin.buses.index[: len(twin.buses) - len(stars)], *stars]
    order = ours.buses.index.get_indexer(buses)
    assert sorted(order) == list(range(len(ours.buses)))
    assert admittances(ours)[np.ix_(order, order)] == pytest.approx(admittances(twin), rel=1e-5, abs=1e-6)
    for column in ("limit_mw", "emergency_limit_mw"):
        assert np.array_equal(*(np.sort(case.branches[column]) for case in (ours, twin)), equal_nan=True)
    demand = [case.loads[case.loads["in_service"]].groupby("bus")[["p_mw", "q_mvar"]].sum() for case in (ours, twin)]
    assert demand[0].sub(demand[1], fill_value=0).abs().max().max() < 1e-3
    columns = ["bus", "p_max_mw", "p_min_mw", "p_mw", "q_min_mvar", "q_max_mvar", "in_service"]
    assert sorted(ours.generators[columns].to_numpy().tolist()) == sorted(twin.generators[columns].to_numpy().tolist())
    assert sorted(ours.links["p_mw"]) == pytest.approx(sorted(twin.links["p_mw"]), rel=0.05)


def test_costs_are_joined_and_their_absence_is_noted(read):
    assert "no costs, so every unit costs 0. Put a table" in noted(read())
    case = read(costs="Bus;ID;Cost;Owner\n2;gt;50,5;Peak\n1;;10;\n2.0;1.0;20;\n")
    result = tieline.clear(case)
    assert result["dispatch_mw"] == pytest.approx({"G1_1": 60, "G2_1": 30, "G2_GT": 10})
    assert result["prices"] == pytest.approx({"1": 10, "2": 50.5, "3": 50.5})
    assert (case.generators["owner"].tolist(), "no costs" in noted(case)) == (["G1_1", "G2_1", "Peak"], False)


@pytest.mark.parametrize(
    ("costs", "expected"),
    [
        (COSTS.replace("2,GT,50\n", ""), "1 machine(s) in service have no row, such as bus 2, id GT"),
        (COSTS + "3,1,5\n", "row 5, bus '3', column id: the RAW file has no machine '1' at this bus"),
        (COSTS + "1,1,5\n", "row 5, bus '1', column id: this machine has a row already"),
        (COSTS.replace("50", ""), "row 4, bus '2', column cost: it has no value"),
        (COSTS.replace("cost", "price"), "column cost: it is missing"),
        ("", "3 machine(s) in service have no row"),
    ],
)
def test_a_table_of_costs_must_fit(read, costs, expected):
    message = refusal(read, GRID, costs)
    assert ("grid-costs.csv" in message, expected in message) == (True, True)


@pytest.mark.parametrize(
    "record",
    [
        "2,3,0,'1',1,1,1,0.002,-0.01\n0.012,0.4,50\n1.05,0,5\n0.95,0\n",
        "2,3,0,'1',2,2,1,0.002,-0.01\n0.003,0.1,50\n241.5,230,5\n104.5,110\n",
        f"2,3,0,'1',3,3,1,0.002,-0.01\n150000,{abs(0.003 + 0.1j)},50\n1.05,230,5\n1.045,100\n",
    ],
    ids=["per unit", "kilovolts and its own base", "nominal voltages and watts"],
)
def test_one_transformer_in_each_of_its_units(read, record):
    """PSS/E puts the impedance between two ideal transformers, and the magnetising admittance at the first bus."""
    case = read(GRID.replace(TRANSFORMER, record).replace("60,70,80", "60,70,80,0,0,0,0,0"))
    series, first, second = 2 / (0.012 + 0.4j), 1.05 * np.exp(1j * np.radians(5)), 0.95
    right = [
        [series / abs(first) ** 2 + 2 * (0.002 - 0.01j), -series / (first.conjugate() * second)],
        [-series / (first * second), series / second**2],
    ]
    assert admittances(case)[1:, 1:] == pytest.approx(np.array(right))


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: re.sub(r"(?m)^0 /.*", "0", text),
        lambda text: text.replace("0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA", "0 / end of loads"),
        lambda text: text.replace("\n0 /", "\n\n0 /").replace("\n", "\r\n"),
        lambda text: text.replace(",", " ").replace("'", '"'),
        lambda text: text.replace("1,2,'1 '", "1,-2,'1 '").replace("0.02,0.2", "2D-2,.2"),
        lambda text: "@! IC, SBASE, REV\n" + text,
    ],
    ids=["no comments", "other comments", "empty lines", "blanks and quotes", "metered end", "a comment first"],
)
def test_spellings_that_psse_takes(read, respell):
    ours, right = tieline.case_tables(read(respell(GRID))), tieline.case_tables(read())
    for name, table in right.items():
        pd.testing.assert_frame_equal(ours[name], table)


@pytest.mark.parametrize("revision", [34, 35])
def test_later_revisions_with_switches_and_distributed_generation(read, revision):
    regulated = "0,0" if revision == 35 else "0"
    case = read(f"""0,100,{revision}


GENERAL, THRSHZ=0.0001
0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA
1,'A',230,3
2,'B',230,1
3,'C',230,1
0
3,'1',1,1,1,100,20,0,0,0,0,1,1,0,30,5,1
0
0
1,'1',70,0,99,-99,1,{regulated},100,0,1,0,0,1,1,100,200,10
0
1,2,'1',0.01,0.1,0,'NAME',60,70,80,0,0,0,0,0,0,0,0,0,0,0,0,0,1
0
2,3,'1',0.0002,90,0,95,0,0,0,0,0,0,0,0,0,1,1,1,2,'CLOSED'
1,3,'1',0.0002,0,0,0,0,0,0,0,0,0,0,0,0,0,1,1,2,'OPEN'
0
Q
""")
    assert case.branches[["x", "limit_mw", "in_service"]].T.to_dict("list") == {
        "L1_2_1": [0.1, 60, True],
        "S1_3_1": [0.0002, np.inf, False],
        "S2_3_1": [0.0002, 90, True],
    }
    assert case.generators[["p_max_mw", "p_min_mw"]].to_numpy().tolist() == [[200, 10]]
    assert case.loads[["p_mw", "q_mvar"]].to_numpy().tolist() == [[70, 15]]


def test_a_capacity_that_is_left_out_is_psses_default_and_not_zero(read):
    case = read(GRID.replace("2,'GT',0,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,80,0", "2,'GT'"))
    assert case.generators.loc["G2_GT", ["p_min_mw", "p_max_mw"]].tolist() == [0, 9999]
    assert "line 14: PT is 9999 MW" in noted(case)


def test_what_is_left_out_is_noted():
    notes = noted(tieline.read_case(package_folder("matpower") / "lib" / "t" / "t_psse_case3.raw"))
    assert [
        word for word in ("VSC", "multi-terminal", "correction", "FACTS", "switched", "DC line") if word not in notes
    ] == []


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (GRID.replace("200.0, 33, 0, 0, 50", "200.0"), "line 1: it does not say which revision it has"),
        (GRID.replace(" 33,", " 26,"), "line 1: it has revision 26"),
        (GRID.replace(" 33,", " 30,"), "line 11: it ends the fixed shunt data, where revision 30 has the generator"),
        ("1" + GRID[1:].replace("230.0,3", "230.0,2"), "changes to another case, and it has no swing bus"),
        ("1" + GRID[1:].replace("3,'2 ',0", "7,'2 ',0"), "changes to another case, and it has no bus 7"),
        ("", "not the first line of a PSS/E RAW file"),
        (GRID[: GRID.index("0 / END OF BRANCH")], "line 16: it is cut short, in the branch data"),
        (GRID.replace("1,0,0,150\n", ""), "line 18: this transformer record needs 4 lines"),
        (GRID.replace("0.02,0.2,", "0.02,O.2,"), "line 16, field X: 'O.2' is not a number"),
        (GRID.replace("0.02,0.2,", "0.02,,"), "line 16, field X: this branch has no reactance"),
        (GRID.replace("3,'1 ',1", "7,'1 ',1"), "line 8, field I: there is no bus 7"),
        (GRID.replace("1,2,'1 '", "2,2,'1 '"), "line 16, field J: both ends are bus 2"),
        (GRID.replace("2,'SOUTH", "1,'SOUTH"), "line 5, field I: bus 1 has more than one record"),
        (GRID.replace("1,0,0,150", "1,0,0,-150"), "line 20, field RATA1: -150 is below 0"),
        (GRID.replace("100,30,0", "100,1e30,0"), "line 13, field PT: 1e+30 is beyond 1e+12"),
        (GRID.replace("'TOWN'", "TOWN 2"), "line 6, field IDE: 110 is not one of 1, 2, 3, 4"),
        (GRID.replace(" 33,", " 35,").replace("0 / END OF BRANCH", "0\n0 /"), "line 12, field STAT: 100 is not one of"),
        (GRID.replace(" 33,", " 34,").replace("0 / END OF BRANCH", "0\n0 /"), "line 16, field NAME: 60 stands where"),
        (GRID.replace("0.01,60,70,80", "0.01,'TIE',60,70,80,0,0,0,0"), "line 16, field RATEA: 'TIE' is not a number"),
    ],
    ids=range(19),
)
def test_a_faulty_file_is_refused(read, text, expected):
    assert expected in refusal(read, text)


def test_only_the_checked_version_of_powerio_is_used(read, monkeypatch):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert extras["psse"] == [f"powerio=={POWERIO_VERSION}"]
    monkeypatch.setattr("powerio.__version__", "0.12.0")
    assert f"needs powerio {POWERIO_VERSION}, and 0.12.0 is installed" in refusal(read)
