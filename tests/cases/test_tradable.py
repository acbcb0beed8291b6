import pytest

import tieline
from tests.building import Run, case_of, two_bus, two_bus_tables
from tieline.common.errors import InputError
from tieline.experiments.check import check

NODAL = {"nodal": {"mechanism": "lmp"}}
ZONAL = {"mechanism": "redispatch", "pool": "zonal"}


@pytest.mark.parametrize(("table", "words"), [("generators", "no generators"), ("loads", "no demand")])
def test_an_empty_side_is_refused_wherever_a_market_is_asked_for(table, words, tmp_path):
    tieline.write_case(two_bus(), tmp_path / "case")
    file = tmp_path / "case" / f"{table}.csv"
    file.write_text(file.read_text().splitlines()[0])
    for stray in ("plants.csv", "demand.xlsx", "old.xls"):
        (tmp_path / "case" / stray).touch()
    study = {"case": str(tmp_path / "case"), "rules": NODAL}
    for ask in (
        lambda: check(tmp_path / "case"),
        lambda: tieline.clear(tmp_path / "case"),
        lambda: tieline.Model(study),
        lambda: tieline.run(study, tmp_path / "out"),
    ):
        with pytest.raises(InputError, match=words) as caught:
            ask()
        assert all(stray in str(caught.value) for stray in ("plants.csv", "demand.xlsx", "old.xls"))
    assert not (tmp_path / "out").exists()
    assert tieline.flow(tmp_path / "case").flows_mw == {"ab": pytest.approx(100 if table == "generators" else 0)}


def test_a_missing_table_names_the_files_left_unread(tmp_path):
    tieline.write_case(two_bus(), tmp_path)
    (tmp_path / "generators.csv").rename(tmp_path / "plants.csv")
    with pytest.raises(InputError, match=r"(?s)the table is missing.*plants\.csv"):
        tieline.read_case(tmp_path)


def three_zones(**tables):
    """Zone C is an island."""
    return case_of(
        **two_bus_tables(1000)
        | {
            "buses": {"bus": list("abc"), "zone": list("ABC")},
            "generators": {"generator": list("abc"), "bus": list("abc"), "p_max_mw": 300, "cost": [10, 30, 60]},
            "loads": {"load": ["la", "lb", "lc"], "bus": list("abc"), "p_mw": 100},
            "transfers": {"from_zone": list("ABBC"), "to_zone": list("BACB"), "limit_mw": [80, 20, 50, 10]},
            **tables,
        }
    )


def test_a_transfer_with_nothing_under_it_asks_for_a_link(tmp_path):
    study = {"case": three_zones(), "hours": 1, "rules": {"zonal": ZONAL}}
    for ask in (lambda: tieline.run(study, tmp_path / "out"), lambda: tieline.Model(study).step()):
        with pytest.raises(InputError, match=r"'B' to 'C': no branch or link joins these zones\. Add a row to links"):
            ask()
    assert not (tmp_path / "out").exists()
    assert Run(three_zones(), "lmp", hours=1).hours["social_cost"].sum() == pytest.approx(8_000)

    linked = three_zones(links=[{"link": "bc", "from_bus": "b", "to_bus": "c", "limit_mw": 50}])
    assert Run(linked, ZONAL, hours=1).hours["social_cost"].sum() == pytest.approx(6_900)
    assert any("only links join these zones" in note.cause for note in check(study | {"case": linked}))
