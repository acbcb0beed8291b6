import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.cases.tables import EXTRAS, assert_same_case, frames, refusal, small_case
from tieline.cases.build import build_case, case_tables
from tieline.cases.chain_file import write_chain
from tieline.cases.edits import extend_case
from tieline.cases.schema import TABLES
from tieline.common.chain import PAPER_CHAIN, Chain
from tieline.common.errors import InputError
from tieline.common.thresholds import MAX_BUSES

BRANCHES = "branch,from_bus,to_bus,x,limit_mw\n"
UNITS = "generator,bus,p_max_mw,cost\n"
CONTRACTS = "contract,seller,buyer,p_mw,price\n"
COIN = Chain(np.array([0.0, 1.0]), np.full((2, 2), 0.5))


def curve(*points):
    rows = "".join(f"g1,{p_mw},{cost}\n" for p_mw, cost in points)
    return {"generators": UNITS + "g1,01,100,\n", "cost_curves": "generator,p_mw,total_cost\n" + rows}


@pytest.mark.parametrize("texts", [{}, EXTRAS])
def test_every_table_has_the_columns_and_types_of_the_schema(texts):
    case = small_case(**texts)
    types = {"text": pd.Series([""], dtype=str).dtype, "number": np.float64, "flag": np.bool_}
    for name, table in TABLES.items():
        expected = [(column.name, types[column.kind]) for column in table.columns[table.keyed :]]
        assert list(getattr(case, name).dtypes.items()) == expected


def test_defaults_that_depend_on_other_cells():
    case = small_case(**EXTRAS)
    assert case.loads["owner"].tolist() == ["l1", "l2"]
    assert small_case().generators["renewable"].tolist() == [False, True]
    assert case.generators["renewable"].tolist() == [False, False]
    assert (case.storage.loc["s", "charge_mw"], case.links.loc["k", "reverse_limit_mw"]) == (10, 0)
    assert case.upfcs.loc["u", ["branch", "bus"]].tolist() == ["b", "10"]
    assert case.contracts["price"].tolist() == [25, 25, 25]
    assert set(case.contracts["curtailment"]) == {"point-to-point"}
    assert case.chains == {"paper": PAPER_CHAIN}


def test_pitfall_1_a_zero_rating_is_unlimited_and_a_negative_one_refused():
    case = small_case(branches=f"{BRANCHES[:-1]},tap,emergency_limit_mw\na,01,NA,1,0,0,0\nb,NA,10,1,1e20,2,7\n")
    network = case.network()
    assert network.limit_mw.tolist() == [np.inf, np.inf]
    assert network.emergency_limit_mw.tolist() == [np.inf, 7]
    assert network.tap.tolist() == [1, 2]
    assert [note.cause for note in case.notes] == ["a limit of 0 was read as unlimited"]
    assert "row 2, branch 'a', column limit_mw: -5 is too low" in refusal(
        small_case, branches=BRANCHES + "a,01,NA,1,-5"
    )


def test_pitfall_2_ids_are_labels_in_a_column_or_the_index():
    case = build_case({
        "buses": pd.DataFrame(index=[9001, 10, 2]),
        "branches": pd.DataFrame({"from_bus": [2.0, 10.0], "to_bus": ["10", 9001], "x": 0.1}, index=["l10", "l2"]),
        "generators": pd.DataFrame({"bus": pd.array([9001], "Int64"), "p_max_mw": 5, "cost": 1}),
        "loads": pd.DataFrame({"load": ["a"], "bus": pd.Categorical([2]), "p_mw": 3}).set_index("load"),
    })  # fmt: skip
    network = case.network()
    assert (network.bus_ids, network.branch_ids) == (("2", "10", "9001"), ("l2", "l10"))
    assert (network.from_bus.tolist(), network.to_bus.tolist()) == ([1, 0], [2, 1])
    assert case.loads.loc["a", "bus"] == "2"


def test_row_numbers_are_not_taken_for_a_misnamed_id_column():
    message = refusal(build_case, frames() | {"loads": pd.DataFrame({"name": ["a"], "bus": "NA", "p_mw": 1})})
    assert message == "loads, column load: it is missing. Add it (Id). Unknown columns here: 'name'."


def test_pitfall_8_parallel_lines_are_kept_and_must_be_named_by_id():
    branches = BRANCHES + "a,01,NA,0.1,5\nb,NA,01,0.2,6\n"
    case = small_case(branches=branches, upfcs="upfc,branch\nu,b\n")
    assert case.branches["limit_mw"].tolist() == [5, 6]
    assert case.upfcs.loc["u", "bus"] == "NA"
    message = refusal(small_case, branches=branches, upfcs="upfc,branch\nu,01-NA\n")
    assert "upfc 'u', column branch: '01-NA' is ambiguous" in message
    assert message.endswith("Name one by its id: a, b.")


def test_pitfall_11_rounding_passes_and_real_non_convexity_is_refused_by_unit():
    case = small_case(**curve((100, 2000), (33.33, 666.67), (0, 0), (100, 2000)))
    assert case.cost_curves[["p_mw", "total_cost"]].to_numpy().tolist() == [[0, 0], [33.33, 666.67], [100, 2000]]
    message = refusal(small_case, **curve((0, 0), (50, 1100), (100, 2000)))
    assert "generator 'g1', column total_cost: its cost curve is not convex: the cost at 50 MW is 100 too" in message
    gently = [(p_mw, 20 * p_mw - 0.01 * p_mw**2) for p_mw in range(101)]
    assert "not convex" in refusal(small_case, **curve(*gently))


def test_what_connects_to_a_dead_bus_is_out_of_service():
    case = small_case(buses="bus,in_service\n01,\nNA,yes\n10,0\n")
    for table in (case.branches, case.generators, case.loads):
        assert table["in_service"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        ({"buses": "bus\n01\nNA\n10\nNA\n"}, "buses, row 5, bus 'NA', column bus: this id is used twice"),
        ({"buses": "bus,bus_type\n01,swing\nNA,\n10,PQ\n"}, "'swing' is not a choice"),
        ({"buses": "bus,in_service\n01,2\nNA,\n10,\n"}, "'2' is neither true nor false"),
        ({"branches": BRANCHES + "a,01,01,1,1"}, "both ends are '01'"),
        ({"branches": BRANCHES + "a,1,NA,1,1"}, "column from_bus: there is no bus '1'. Did you mean"),
        ({"branches": BRANCHES + "a,01,NA,inf,1"}, "column x: inf is too high"),
        ({"branches": BRANCHES + "a,01,NA,1,-inf"}, "column limit_mw: -inf is too low"),
        ({"branches": BRANCHES + "a,01,NA,1e-300,1"}, "too near zero"),
        ({"branches": BRANCHES + "a,01,NA,,1"}, "column x: it has no value"),
        ({"generators": UNITS + "g,01,1,"}, "the unit has no cost"),
        ({"generators": UNITS + "g,01,1_0,1"}, "'1_0' is not a number"),
        ({"generators": UNITS + "g,01,-1,1"}, "0 is above p_max_mw, -1"),
        ({"generators": "generator,bus,p_max_mw,cost,Cost\ng,01,1,1,2"}, "column Cost: it appears twice"),
        (curve((0, 0), (1, 1)) | {"generators": UNITS + "g1,01,1,5"}, "also has a cost curve"),
        (curve((5, 5)), "only one point"),
        (curve((5, 5), (5, 6)), "two costs at 5 MW"),
        ({"profiles": "hour,wind\n0,1\n1,-0.1\n"}, "profile 'wind' is negative in hour 1"),
        ({"profiles": "hour,wnd\n0,1\n"}, "there is no profile 'wind'. Did you mean 'wnd'?"),
        ({"drrs": "drr,bus,p_mw,cost\nr,01,1,1"}, "drr 'r', column bus: bus '01' has no load"),
        ({"upfcs": "upfc,branch\nu,01-10"}, "upfc 'u', column branch: there is no branch '01-10'"),
        ({"upfcs": "upfc,branch,bus\nu,a,10"}, "bus '10' is not an end of branch 'a'"),
        ({"upfcs": "upfc,branch\nu,a\nv,NA-01"}, "upfc 'v', column branch: its line already has a UPFC"),
        ({"upfcs": "upfc,branch\nu,a", "branches": BRANCHES + "a,01,NA,0,1"}, "no reactance"),
        ({"upfcs": "upfc,branch\nu,b", "buses": "bus,in_service\n01,\nNA,\n10,no"}, "its line is out of service"),
        ({"contracts": CONTRACTS + "c,g1,,30,\nc,,l1,20,"}, "contract 'c', column p_mw: it sells 30 MW and buys 20 MW"),
        ({"contracts": CONTRACTS + "c,,,1,"}, "neither a seller nor a buyer"),
        ({"contracts": CONTRACTS + "c,g1,,1,5\nc,,l1,1,6"}, "column price: it differs"),
        (
            {"contracts": CONTRACTS + "c,g2,l1,1,", "buses": "bus,in_service\n01,\nNA,\n10,no"},
            "seller is out of service",
        ),
        ({"storage": "storage,bus,p_mw,energy_mwh,initial_mwh\ns,01,1,2,3"}, "3 is above energy_mwh, 2"),
        ({"transfers": "from_zone,to_zone,limit_mw\nWest,East,1"}, "there is no zone 'East'"),
        ({"transfers": "from_zone,to_zone,limit_mw\nWest,Zürich,1\nWest,Zürich,2"}, "already has a row"),
    ],
)
def test_one_fault_gives_one_problem(texts, expected):
    message = refusal(small_case, **texts)
    assert expected in message
    assert "\n" not in message


def test_all_problems_come_at_once_and_long_lists_are_counted():
    tables = frames(
        loads="load,bus,p_mw\n" + "".join(f"l{n},NA,x\n" for n in range(100)), profiles="hour,wind\n0,1\n2,"
    )
    del tables["branches"]
    lines = refusal(build_case, tables).splitlines()
    assert lines[0].startswith("branches: the table is missing")
    assert lines[21].endswith("80 more rows, from this one on, have the same fault")
    assert "profiles, row 3, column wind: it has no value" in lines[22]


def test_unknown_names_are_noted_with_a_suggestion():
    case = small_case(loads="load,bus,p_mw,vol\nl,NA,1,5", storge="storage\ns")
    assert [note.fix for note in case.notes] == ["Did you mean 'storage'?", "Did you mean 'voll'?"]


def test_too_many_buses_are_refused():
    assert "200,001 buses" in refusal(build_case, frames() | {"buses": pd.DataFrame(index=range(MAX_BUSES + 1))})


@given(st.integers(0, 2**32 - 1))
def test_the_order_of_rows_and_columns_changes_nothing(seed):
    tables = frames(**EXTRAS)
    shuffled = {
        name: table.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
        for name, table in tables.items()
    }
    assert_same_case(build_case(shuffled), build_case(tables))


def test_a_case_is_rebuilt_from_its_tables_and_shares_no_memory_with_them():
    case = small_case(**EXTRAS | {"profiles": "time,wind\n2024-01-01T00:00+01:00,1\n"})
    tables = case_tables(case)
    again = build_case(tables, chains=case.chains, start=case.start)
    tables["loads"].loc[0, "p_mw"] = tables["profiles"].loc[0, "wind"] = -1
    assert_same_case(again, case)
    assert (case.loads.loc["l1", "p_mw"], case.profiles.loc[0, "wind"]) == (1100.75, 1)


def test_an_experiment_adds_rows(tmp_path):
    write_chain(COIN, tmp_path / "coin.toml")
    rows = {"drrs": [{"drr": "a", "bus": 10, "p_mw": 5, "cost": 20, "model": "coin.toml"}]}
    case = extend_case(small_case(**EXTRAS), rows, file="study.toml", folder=tmp_path)
    assert case.drrs[["bus", "p_mw", "owner"]].to_numpy().tolist() == [["10", 5, "a"], ["NA", 5, "r"]]
    assert case.chains["coin.toml"].stationary == pytest.approx([0.5, 0.5])

    write_chain(PAPER_CHAIN, tmp_path / "other" / "coin.toml")
    rows["drrs"][0]["drr"] = "b"
    assert "a different chain" in refusal(extend_case, case, rows, file="study.toml", folder=tmp_path / "other")


def test_problems_in_added_rows_name_the_file_and_entry(tmp_path):
    rows = {"drrs": [{"drr": "r", "bus": "NA", "p_mw": 5, "cost": 1, "modle": "x"}], "upfc": []}
    assert refusal(extend_case, small_case(**EXTRAS), rows, file="study.toml", folder=tmp_path).splitlines() == [
        "study.toml, drrs entry 1: unknown key 'modle'. Did you mean 'model'?",
        "study.toml, upfc: rows cannot be added to such a table. Did you mean 'upfcs'?",
        "study.toml, drrs entry 1, drr 'r', column drr: this id is used twice. Give each row its own.",
    ]


CELLS = st.one_of(st.floats(), st.integers(), st.text(max_size=4), st.sampled_from([None, pd.NA, True, "01", "a", [1]]))


@pytest.mark.slow
@settings(max_examples=150)
@given(st.data())
def test_any_cell_gives_a_case_or_an_input_error(data):
    tables = {name: table.astype(object) for name, table in frames(**EXTRAS).items()}
    for name in data.draw(st.lists(st.sampled_from(sorted(tables)), min_size=1, max_size=3)):
        table = tables[name]
        row, column = (data.draw(st.integers(0, size - 1)) for size in table.shape)
        if data.draw(st.booleans()) or table.shape[1] == 1:
            table.iat[row, column] = data.draw(CELLS)
        else:
            del table[table.columns[column]]
    try:
        case = build_case(tables)
    except InputError as error:
        assert error.problems
    else:
        assert_same_case(build_case(case_tables(case), start=case.start), case)


@pytest.mark.parametrize(("cells", "words"), [("0,", "0 is neither on nor off"), ("-2,5", "says that it was off")])
def test_a_first_state_that_contradicts_itself_is_refused(cells, words):
    with pytest.raises(InputError, match=words):
        small_case(generators=f"{UNITS[:-1]},initial_hours,initial_mw\ng,01,50,1,{cells}\n")


def test_a_first_output_or_a_start_ramp_out_of_the_units_range_is_noted():
    case = small_case(generators=f"{UNITS[:-1]},p_min_mw,start_ramp_mw,initial_mw\ng,01,50,1,20,10,60\n")
    assert [note.place.split()[-1] for note in case.notes] == ["initial_mw", "start_ramp_mw"]
