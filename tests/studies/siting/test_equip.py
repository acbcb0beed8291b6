import pandas as pd
import pytest

import tieline
from tests.building import two_bus, two_bus_tables
from tests.commands import tieline_here
from tests.support import matpower_file
from tieline.analysis.pages.assumptions import assumptions


@pytest.mark.parametrize("name", ["case30", "case118"])
def test_a_bare_case_becomes_a_study_in_which_every_mechanism_acts(name, tmp_path):
    assert tieline_here("init", tmp_path, "--case", matpower_file(name), "--equip").code == 0
    results = tieline.run(
        tmp_path / "experiment.toml", tmp_path / "out", set={"replications": 1, "report": False}, workers=1
    )
    mean = results.hours.groupby("rule").mean(numeric_only=True)
    assert mean.congested.between(0.1, 0.6).all()
    assert mean.shed_mwh.max() == pytest.approx(0, abs=1e-6)
    assert min(mean.congestion_rent["lmp"], mean.drr_called_mwh["drr"], mean.upfc_mwh["upfc"]) > 0.01
    assert mean.redispatch_mwh[["redispatch", "de", "minimal-path"]].min() > 0.01
    # Whatever differs from the file is marked, and the report lists it.
    bare, equipped = tieline.read_case(matpower_file(name)), tieline.read_case(tmp_path / "case")
    for table in ("branches", "generators", "loads"):
        before, after = getattr(bare, table), getattr(equipped, table)
        for column in before.columns.drop("invented"):
            differs = (before[column] != after[column]) & before[column].notna()
            assert list(differs) == [
                column in [mark.split()[0] for mark in marks.split("; ") if mark] for marks in after.invented
            ]
    assert {*equipped.drrs.invented, *equipped.upfcs.invented, *equipped.contracts.invented} == {"all"}
    assert "limit_mw" in dict(assumptions(results.manifest).rows)["Invented"]


def test_a_case_that_lacks_nothing_is_left_as_it_is(tmp_path):
    assert tieline_here("init", tmp_path, "--case", "rts24", "--equip").code == 0
    for name, table in tieline.case_tables(tieline.read_case(tmp_path / "case")).items():
        pd.testing.assert_frame_equal(table, tieline.case_tables(tieline.read_case("rts24"))[name], check_names=False)


LINE, (CHEAP, DEAR) = two_bus_tables(None)["branches"][0], two_bus_tables()["generators"]
LOOP = [LINE, LINE | {"branch": "twin"}]


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"branches": [LINE]}, "no loop"),
        ({"branches": LOOP, "generators": [CHEAP, DEAR | {"cost": 10}]}, "cost the same"),
        ({"branches": LOOP, "generators": [CHEAP, DEAR | {"bus": "a"}]}, "at one bus"),
        ({"branches": LOOP, "load_mw": 300}, "exceeds its generating capacity by 70.0 MW"),
        ({"branches": LOOP, "generators": [CHEAP, DEAR | {"p_max_mw": 1}]}, "no ratings were found"),
    ],
)
def test_a_case_that_cannot_be_equipped_says_why_and_nothing_is_written(tables, cause, tmp_path):
    tieline.write_case(two_bus(**tables), tmp_path / "bare")
    ending = tieline_here("init", tmp_path / "study", "--case", tmp_path / "bare", "--equip")
    assert (ending.code, cause in ending.err, (tmp_path / "study").exists()) == (2, True, False), ending.err


def test_every_obstacle_is_named_at_once_and_one_generator_is_not_asked_for_costs(tmp_path):
    tieline.write_case(two_bus(generators=[CHEAP]), tmp_path / "bare")
    message = tieline_here("init", tmp_path / "study", "--case", tmp_path / "bare", "--equip").err
    assert [words in message for words in ("only one generator", "no loop", "cost the same")] == [True, True, False]
