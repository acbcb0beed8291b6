"""RAW files as other tools write them: short, repetitive, or faulty where it does not matter."""

import numpy as np
import pytest

import tieline
from tests.cases.tables import refusal
from tests.commands import tieline_here
from tests.support import SHARED, needs_shared


def machine(bus, pg=0, pt=200, pb=0, stat=1, qt=999, qb=-999, vs=1):
    return f"{bus},'1',{pg},0,{qt},{qb},{vs},0,100,0,1,0,0,1,{stat},100,{pt},{pb}"


PARTS = {
    "buses": "1,'A',230,3\n2,'B',230,2",
    "loads": "2,'1',1,1,1,100,0",
    "shunts": "",
    "machines": f"{machine(1)}\n{machine(2)}",
    "lines": "1,2,'1',0,0.1,0,60",
    "switches": "",
    "transformers": "",
}
THREE_BUSES = "1,'A',230,3\n2,'B',115,1\n3,'C',13.8,1"


@pytest.fixture
def raw(tmp_path):
    """By default 100 MW are drawn at bus 2, where power costs 50, and a line of 60 MW brings it at 10."""

    def write(revision=33, ic=0, costs="1,1,10\n2,1,50", **changes):
        parts = [text for name, text in (PARTS | changes).items() if name != "switches" or revision >= 34]
        (tmp_path / "grid.raw").write_text(f"{ic},100,{revision}\n\n\n" + "\n0\n".join(parts) + "\n0\nQ\n")
        if costs:
            (tmp_path / "grid-costs.csv").write_text(f"bus,id,cost\n{costs}\n")
        return tmp_path / "grid.raw"

    return write


def noted(path, **options):
    return "\n".join(map(str, tieline.read_case(path, **options).notes))


def cost(case, **settings):
    return tieline.clear(case, set=settings)["social_cost"]


def limits(path, **options):
    return tieline.read_case(path, **options).branches[["limit_mw", "emergency_limit_mw"]].fillna(0).to_numpy().tolist()


@pytest.mark.parametrize("revision", [34, 35])
@pytest.mark.parametrize("tail", ["' ',60", "' ',60,70,80", "'TIE',60,70,80", ",60", "'12',60" + ",0" * 15 + ",1"])
def test_a_short_branch_is_read_in_its_revisions_layout(raw, revision, tail):
    path = raw(revision, machines="1\n2", lines=f"1,2,'1',0.01,0.1,0,{tail}")
    assert tieline.clear(path)["prices"] == pytest.approx({"1": 10, "2": 50})
    assert (cost(path), tieline.read_case(path).buses["shunt_mw"].tolist()) == (pytest.approx(2600), [0, 0])


def test_a_bus_that_gives_no_area_is_in_area_1(raw):
    assert tieline.read_case(raw(buses="1,'A',230,3,1\n2")).buses["zone"].tolist() == ["1", "1"]


@pytest.mark.parametrize(
    "record", ["1,2\n,0.1\n,,5\n1", "1,2,0,'1',2\n,0.1\n,,5\n,230", "1,2,,,,2\n0,0.1,,\n1,,5\n1"], ids=range(3)
)
def test_a_transformer_may_leave_out_all_but_its_reactance(raw, record):
    branches = tieline.read_case(raw(lines="", transformers=record)).branches
    assert branches.loc["T1_2_1", ["r", "x", "tap", "shift_deg", "in_service"]].tolist() == [0, 0.1, 1, 5, True]


def test_a_machine_at_a_load_bus_runs_with_a_note(raw):
    path = raw(buses="1,'A',230,3\n2,'B',230,1")
    assert cost(path) == pytest.approx(2600)
    assert "line 12: a machine at a bus of type 1 runs" in noted(path)


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"machines": f"{machine(1)}\n{machine(2, qt=5, qb=5)}"}, "QT equals QB"),
        ({"machines": f"{machine(1)}\n{machine(2, qt=5, qb=6)}"}, "QB is above QT"),
        ({"machines": f"{machine(1)}\n{machine(2)},1,1,0,1,0,1,0,1,2,0.9"}, "WMOD asks"),
        ({"transformers": "1,2\n0,0.1\n1,0,0,0,0,0,3\n1"}, "COD asks for automatic control"),
        ({"transformers": "1,2\n0,0.1\n0,0\n1"}, "WINDV is 0"),
        ({"lines": "1,2,'1',0,0.1,0,0,60"}, "RATEA is 0, so the branch is unlimited"),
    ],
)
def test_a_departure_from_psse_is_noted_only_where_it_applies(raw, changes, note):
    assert note not in noted(raw())
    assert note in noted(raw(**changes))


def test_the_second_rating_holds_after_an_outage_if_there_is_no_third(raw):
    path = raw(loads="2,'1',1,1,1,150,0", lines="1,2,'1',0,0.1,0,80,110,0\n1,2,'2',0,0.1,0,80,110,0")
    assert cost(path, n_minus_1=True) == pytest.approx(110 * 10 + 40 * 50)
    assert "RATEA is the limit, and RATEC or else RATEB the limit after an outage (2 records)" in noted(path)


def test_the_sets_of_ratings_can_be_chosen_for_every_kind_of_branch(raw):
    def twelve(first):
        return ",".join(str(first + number) for number in range(1, 13))

    windings = "\n".join(f"1,0,0,{twelve(first)}" for first in (400, 500, 600))
    path = raw(
        34,
        buses=THREE_BUSES,
        lines=f"1,2,'1',0,0.1,0,'',{twelve(100)}",
        switches=f"1,2,'1',0.001,{twelve(200)}",
        transformers=f"1,2\n0,0.1\n1,0,0,{twelve(300)}\n1\n1,2,3\n0,0.2,100,0,0.2,100,0,0.2,100\n{windings}",
    )
    assert limits(path) == [[first + 1, first + 3] for first in range(100, 700, 100)]
    assert limits(path, import_ratings=(4, 12)) == [[first + 4, first + 12] for first in range(100, 700, 100)]
    assert "RATE4 is the limit, and RATE12 the limit after" in noted(path, import_ratings=(4, 12))


def test_export_takes_the_choice_of_ratings(raw, tmp_path):
    path = raw(lines="1,2,'1',0,0.1,0,60,70,80")
    assert tieline_here("export", path, tmp_path / "tables", "--import-ratings", 2, 3).code == 0
    assert limits(tmp_path / "tables") == [[70, 80]]


def test_a_choice_of_ratings_that_cannot_apply_is_refused(raw):
    assert "from 1 for RATEA to 3 for RATEC, not (1, 4)" in refusal(lambda: limits(raw(), import_ratings=(1, 4)))
    for case in ("ames5", tieline.read_case(raw())):
        assert "only for a PSS/E RAW file" in refusal(lambda case=case: limits(case, import_ratings=(1, 2)))


@pytest.mark.parametrize("ac", [False, True])
def test_a_leg_of_a_star_may_have_no_impedance(raw, ac):
    path = raw(
        costs="",
        buses=THREE_BUSES,
        loads="2,'1',1,1,1,60\n3,'1',1,1,1,40",
        machines=machine(1, pg=100),
        lines="",
        transformers="1,2,3\n0,0.1,100,0,0.2,100,0,0.3,100\n1\n1\n1",
    )
    assert list(tieline.flow(path, ac=ac).flows_mw.values()) == pytest.approx([100, -60, -40])


def test_records_that_repeat_an_id_are_all_kept(raw):
    path = raw(lines=f"{PARTS['lines']}\n{PARTS['lines']}")
    assert tieline.clear(path)["flows_mw"] == pytest.approx({"L1_2_1": 50, "L1_2_1#2": 50})
    assert "line 15: this branch repeats the CKT of an earlier one" in noted(path)
    path = raw(
        loads="2,'1',1,1,1,70\n2,'1',1,1,1,30",
        machines=f"{machine(1)}\n{machine(2)}\n{machine(2, pt=15)}",
        costs="1,1,10\n2,1,50\n2,1#2,20",
    )
    assert cost(path) == pytest.approx(60 * 10 + 15 * 20 + 25 * 50)


def test_a_whole_case_that_is_marked_as_changes_is_read(raw):
    assert cost(raw(ic=1)) == pytest.approx(2600)
    assert "read as a whole case" in noted(raw(ic=1))


@pytest.mark.parametrize("pb", [0, -9999])
def test_a_capacity_below_the_minimum_does_not_stop_a_power_flow(raw, pb):
    path = raw(loads="2,'1',1,1,1,50", machines=f"{machine(1)}\n{machine(2, pg=-9, pt=-9, pb=pb)}")
    assert tieline.flow(path).flows_mw == pytest.approx({"L1_2_1": 59})
    assert "line 12: PB is" in noted(path)


@pytest.mark.parametrize("name", ["'O''NEIL'", "'O'NEIL'", "'KINGS'' RD'", '"O\'NEIL"', "''", "'A, 1 / ''B'''"])
def test_a_name_may_hold_quotes(raw, name):
    path = raw(buses=f"1,{name},230,3\n2,'B',230,2")
    assert (cost(path), tieline.read_case(path).buses["base_kv"].tolist()) == (pytest.approx(2600), [230, 230])


@pytest.mark.parametrize(
    ("part", "record"),
    [
        ("lines", "1,2,'2',0,,0,60,0,0,0,0,0,0,0"),
        ("lines", "2,2,'2',0,0.1,0,60,0,0,0,0,0,0,0"),
        ("lines", "1,2,'2',0,0.1,0,-1,0,0,0,0,0,0,0"),
        ("loads", "7,'1',0,1,1,500"),
        ("machines", machine(7, stat=0)),
        ("transformers", "1,2,0,'1',1,1,1,0,0,2,'',0\n0,0.1\n-1\n1"),
    ],
)
def test_a_faulty_record_that_is_out_of_service_is_left_out(raw, part, record):
    path = raw(**{part: f"{PARTS[part]}\n{record}"}, costs="1,1,10\n2,1,50" + "\n7,1,5" * (part == "machines"))
    assert cost(path) == pytest.approx(2600)
    assert "the record is out of service and left out" in noted(path)


def test_a_dc_lines_schedule_is_a_power_or_a_current(raw):
    def links(mdc, setvl):
        return tieline.read_case(raw(transformers=f"0\n0\n'DC',{mdc},0,{setvl},500\n1\n2")).links

    assert [links(*one)["limit_mw"].item() for one in ((1, 50), (1, -50), (2, 200))] == [50, 50, 200 * 500 / 1000]
    assert not links(0, -50)["in_service"].item()
    assert "field SETVL: it is a current" in refusal(links, 2, -200)


def test_what_is_at_an_isolated_bus_needs_no_cost_and_draws_nothing(raw):
    path = raw(
        buses=PARTS["buses"] + "\n3,'C',230,4",
        machines=f"{PARTS['machines']}\n{machine(3)}",
        lines=PARTS["lines"] + "\n2,3,'1',0,0.1,0,0,0,0,0.5",
    )
    assert cost(path) == pytest.approx(2600)


def test_fields_that_are_not_used_are_not_checked(raw):
    path = raw(
        machines=f"{machine(1)},NONE\n{machine(2).replace(',100,0,1,', ',****,0,1,')}", lines="1,2,,0,.1,0,60,-1"
    )
    assert limits(path, import_ratings=(1, 1)) == [[60, 60]]


@needs_shared
@pytest.mark.parametrize("name", ["IEEE_RTS_96_bus", "two_area_case", "texas2000_hr_4882_mod_33"])
def test_reactive_limits_give_the_stored_solution(name):
    case = tieline.read_case(SHARED / "data" / "solved-raw" / f"{name}.raw")
    voltages_pu = np.array(list(tieline.flow(case, ac=True, reactive_limits=True).voltages_pu.values()))
    # The stored solutions balance only to within a few Mvar. Without limits, each is out by more than 0.05 pu.
    assert voltages_pu == pytest.approx(case.buses["v_pu"].to_numpy(), abs=1e-3)
