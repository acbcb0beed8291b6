"""What a MATPOWER file holds beside its four usual tables."""

import pandas as pd
import pytest

import tieline
from tests.building import two_bus, two_bus_tables
from tieline.common.errors import InputError

TEXT = """function mpc = two
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 80 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 80 0 50 -50 1 100 1 200 0];
mpc.branch = [1 2 0.01 0.1 0 120 0 0 0 0 1];
mpc.gencost = [2 0 0 2 25 0];
"""


def read(folder, text):
    (folder / "two.m").write_text(text)
    return tieline.read_case(folder / "two.m")


@pytest.mark.parametrize("table", ["[1 'A']", "[\n1 2;\n2 'it''s ]';\n3, \"B\" % note\n]", "['ab'; 'cd']"])
def test_text_in_a_table_that_is_not_used_is_a_note(table, tmp_path):
    case = read(tmp_path, f"{TEXT}mpc.unit_tags = {table};\nmpc.gencost(1, 5) = 25;\n")
    assert [note.cause for note in case.notes] == ["mpc.unit_tags is left out"]
    assert tieline.clear(case)["social_cost"] == pytest.approx(2_000)


@pytest.mark.parametrize("more", ["mpc.gencost = [2 0 0 2 'A' 0];", "tags = [1 'A']; mpc.gen(1, 9) = tags(1, 1);"])
def test_text_in_a_table_that_is_used_is_refused(more, tmp_path):
    with pytest.raises(InputError, match="line 7: text stands where a number is needed"):
        read(tmp_path, TEXT + more)


def test_an_unlimited_unit_with_a_quadratic_cost_runs_as_it_clears(tmp_path):
    more = """mpc.bus(2, 3) = 120;
    mpc.gen = [1 0 0 50 -50 1 100 1 Inf 0; 2 0 0 50 -50 1 100 1 100 0];
    mpc.gencost = [2 0 0 3 0.5 10 0; 2 0 0 3 0 50 0];"""
    model = tieline.Model({"case": read(tmp_path, TEXT + more), "hours": 1, "rules": {"nodal": {"mechanism": "lmp"}}})
    model.step()
    assert model.last_hour["social_cost"] == pytest.approx(5_200, rel=0.01)


def test_a_dc_line_keeps_its_minimum_and_losses(tmp_path):
    rows = ["1 2 1 5 5 0 0 1 1 2 10 0 0 0 0 1 0.25", "1 2 1 0 0 0 0 1 1 -4 10 0 0 0 0 0 0.5"]
    case = read(tmp_path, f"{TEXT}mpc.dcline = [{'; '.join(rows)}];")
    assert case.links[["from_bus", "min_mw", "limit_mw", "efficiency"]].T.to_dict("list") == {
        "DC1": ["1", 2, 10, 0.75],
        "DC2": ["1", 0, 10, 0.5],
        "DC2 reverse": ["2", 0, 4, 0.5],
    }
    assert any("LOSS0" in note.cause for note in case.notes)


@pytest.mark.parametrize("target", ["out.m", "out"])
def test_ramps_states_circuits_and_losses_survive_an_export(target, tmp_path):
    tables = two_bus_tables()
    tables["generators"][0] |= {"ramp_down_mw": 0, "start_ramp_mw": 30, "stop_ramp_mw": 20, "initial_mw": 9}
    tables["generators"][1]["initial_hours"] = -3
    tables["branches"][0]["circuits"] = 2
    link = {"link": "dc", "from_bus": "a", "to_bus": "b", "limit_mw": 9, "min_mw": 2, "efficiency": 0.75}
    case = two_bus(**tables, links=[link])
    tieline.write_case(case, tmp_path / target)
    for name in ("generators", "branches", "links"):
        pd.testing.assert_frame_equal(getattr(tieline.read_case(tmp_path / target), name), getattr(case, name))
