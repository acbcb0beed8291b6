import json
import shutil

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.building import case_of, random_tables, two_bus, with_random_interfaces
from tests.commands import tieline_here
from tests.support import ROOT
from tieline.common.catalog import MECHANISMS
from tieline.experiments.reading import study
from tieline.results.columns import HOURS

NODAL = {"rules": {"nodal": {"mechanism": "lmp"}}, "report": False}


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr(study, "_BLOCK_HOURS", 5)


def assert_is_stored(results, explained, **keys):
    row = results.table("hours", **keys).iloc[0]
    assert explained["differs"] == {}
    assert {name: explained[name] for name in HOURS} == pytest.approx(
        {name: None if pd.isna(row[name]) else row[name] for name in HOURS}
    )
    assert explained["prices"] == pytest.approx(results.table("prices", **keys).set_index("bus").price.to_dict())


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_it_gives_the_stored_row_with_learners_storage_and_noise(mechanism, tmp_path, short_blocks):
    tables = with_random_interfaces(random_tables(3, rough=False), 3)
    case = case_of(**tables, storage=[{"storage": "s", "bus": 1, "p_mw": 5, "energy_mwh": 10}])
    experiment = {
        "case": case,
        "hours": 12,
        "repeat_profiles": True,
        "replications": 2,
        "report": False,
        "ideal": False,
    }
    experiment |= {"uncertainty": {"load_sd": 0.05}, "agents": {"genco": {"strategy": "roth-erev"}}}
    results = tieline.run(experiment | {"rules": {"rule": {"mechanism": mechanism}}}, tmp_path, workers=1)
    for hour in np.random.default_rng(len(mechanism)).permutation(12)[:2].tolist():
        explained = results.explain(hour, replication=1)
        assert_is_stored(results, explained, replication=1, hour=hour)
        assert sum(one["cash"] for one in explained["payments"]) == pytest.approx(0, abs=1e-6)
        assert "6. Who paid whom" in str(explained)
    shutil.rmtree(tmp_path / "states")  # as in a folder of format 1
    assert_is_stored(results, results.explain(11), replication=0, hour=11)


def test_it_tells_a_hand_worked_hour_in_order(tmp_path):
    case = two_bus(drrs=[{"drr": "mill", "bus": "b", "p_mw": 10, "cost": 20}])
    rules = {"nodal": {"mechanism": "lmp"}, "flexible": {"mechanism": "drr"}, "none": {"mechanism": []}}
    experiment = {"case": case, "hours": 1, "rules": rules, "report": False, "drr": {"reliability": 1}}
    results = tieline.run(experiment | {"sweep": {"rating_scale": [2, 1]}}, tmp_path)
    nodal = json.loads(tieline_here("explain", tmp_path, "--hour", 0, "--point", 1, "--json").out)
    assert [(one["asset"], one["price"]) for one in nodal["marginal_offers"]] == [("cheap", 10)]
    [limit] = nodal["limits"]
    assert (limit["limit"], limit["overload_mw"], limit["rent"], limit["price_parts"]) == (
        "ab",
        40,
        1200,
        pytest.approx({"a": -20, "b": 0}),
    )
    flexible = results.explain(0, "flexible", point=1)
    assert {one["asset"]: one["paid"] for one in flexible["moves"]} == pytest.approx(
        {"dear": 900, "mill": 200, "cheap": -400}
    )
    assert [(one["called_mw"], one["delivered_mw"]) for one in flexible["drrs"]] == [(10, 10)]
    assert [one["to_mw"] for one in results.explain(0, "none", point=1)["last_resort"]] == pytest.approx([40, 60])
    text = tieline_here("explain", tmp_path, "--hour", 0, "--point", 1, "--bus", "a").out
    assert ["ab", "-20.00"] in [line.split() for line in text.splitlines()]


def test_it_says_when_the_replay_differs_from_a_released_result(tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "stored")
    ending = tieline_here("explain", stored, "--hour", 20)
    assert (ending.code, "The replay differs from what was stored" in ending.out) == (0, True)
    assert "Finish the run" in tieline_here("explain", stored, "--hour", 25).err


def test_changed_inputs_and_wrong_arguments_are_refused(tmp_path):
    tieline.run({"case": two_bus(), "hours": 2, **NODAL}, tmp_path)
    for arguments, message in (
        (("--hour", 2), "the hours 0 to 1"),
        (("--hour", 0, "--rule", "nodel"), "Did you mean 'nodal'"),
        (("--hour", 0, "--replication", 1), "--replication: it must be a whole number from 0 to 0"),
        (("--hour", 0, "--bus", "c"), "there is no bus 'c'"),
    ):
        ending = tieline_here("explain", tmp_path, *arguments)
        assert (ending.code, message in ending.err) == (2, True), ending.err
    loads = tmp_path / "case/loads.csv"
    loads.write_text(loads.read_text().replace("100", "101"))
    with pytest.raises(tieline.InputError, match="the case's data differ"):
        tieline.load(tmp_path).explain(0)


def test_the_story_says_when_sellers_did_not_get_the_pools_price(tmp_path):
    rules = {"bid": {"mechanism": "redispatch", "pricing": "pay-as-bid"}, "capped": {"mechanism": [], "price_cap": 100}}
    scarce = two_bus(loads=[{"load": "town", "bus": "b", "p_mw": 5000}])
    results = tieline.run({"case": scarce, "hours": 1, "rules": rules, "report": False}, tmp_path)
    bid, capped = (" ".join(str(results.explain(0, rule=rule)).split()) for rule in rules)
    assert "each seller got its own offer" in bid and "cap or floor" not in bid
    assert "held its mean to 100.00" in capped and "own offer" not in capped
