import json

import pytest

import tieline
from tests.building import two_bus
from tests.commands import tieline_here


def test_each_device_is_worth_what_a_hand_calculation_gives():
    """In one hour of two the line is full, and power costs 30 at b against 10."""
    case = two_bus(loads=[{"load": "town", "bus": "b", "p_mw": 100, "profile": "day"}], profiles={"day": [0.3, 1]})
    rules = {"pool": {"mechanism": "redispatch"}, "flexible": {"mechanism": "drr"}}
    sites = tieline.site({"case": case, "rules": rules, "drr": {"reliability": 1, "enrolment": 2}}, mw=10, drr_cost=12)
    best = sites[sites["rank"] == 1].set_index("device")
    assert list(zip(best.index, best.rule, best.place, strict=True)) == [
        ("drr", "flexible", "b"),
        ("storage", "pool", "b"),
        ("rating", "pool", "ab"),
    ]
    assert list(best.saving) == pytest.approx([10 * 18 / 2, (8.5 * 30 - 10 * 10) / 2, 10 * 20 / 2])
    assert list(best.screened) == pytest.approx([10 * 18 / 2, (10 * 30 - 10 * 10 / 0.85) / 2, 10 * 20 / 2])
    assert any("no rule would use a UPFC" in note for note in sites.attrs["notes"])
    assert tieline.figures.site_savings(sites).axes


def test_the_screen_finds_the_places_that_simulating_every_one_does():
    rule = {"mechanism": "lmp", "use_drrs": True, "use_upfcs": True}
    experiment = {
        "case": "ames5",
        "load_profile": "rts79",
        "hours": 12,
        "rules": {"rule": rule},
        "drr": {"reliability": 1},
    }
    every = tieline.site(experiment, devices=["drr", "upfc", "rating"], mw=1, drr_cost=20, best=99, workers=1)
    assert every.saving.notna().all()
    assert list(every.screened) == pytest.approx(list(every.saving), rel=0.05, abs=0.05)


def test_the_command_gives_json_and_refuses_what_it_cannot_site():
    short = ("site", "demo", "--set", "hours=6", "--set", "replications=2", "--workers", 1)
    rows = json.loads(tieline_here(*short, "--device", "rating", "--best", 1, "--json").out)
    assert (rows[0]["place"], rows[0]["verdict"], rows[1]["saving"]) == ("14-16", "best", None)
    for arguments, message in (
        (("--device", "drr", "--rule", "de"), "would not use a DRR"),
        (("--device", "store"), "Did you mean 'storage'"),
        (("--mw", 0), "above 0 MW"),
        (("--mw", 1e15), "below 1e9 MW, not 1e+15"),
        (("--figure", "sites.doc"), ".png"),
        (("--set", "sweep.seed=[1,2]"), "one point"),
    ):
        ending = tieline_here(*short, *arguments)
        assert (ending.code, message in ending.err) == (2, True), ending.err


def test_the_new_owner_bids_as_the_experiment_says_of_its_kind():
    """Marked up tenfold, the DRR is dearer than the unit that it would replace."""
    experiment = {"case": two_bus(), "hours": 1, "rules": {"r": {"mechanism": "lmp", "use_drrs": True}}}
    savings = [
        tieline.site(experiment | {"drr": {"reliability": 1}, "agents": agents}, devices=["drr"], mw=10, drr_cost=12)
        for agents in ({}, {"aggregator": {"strategy": "markup", "markup": 9}})
    ]
    assert [one.saving[0] for one in savings] == pytest.approx([10 * (30 - 12), 0])


def test_it_says_when_the_screen_leaves_nothing_to_simulate():
    sites = tieline.site(
        {"case": two_bus(), "hours": 1, "rules": {"r": {"mechanism": "lmp"}}}, devices=["storage"], best=1
    )
    assert sites.saving.isna().all()
    assert "none was simulated" in sites.attrs["notes"][-1]
