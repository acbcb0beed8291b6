import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tieline
from tests.commands import start_tieline, tieline_here
from tests.support import ROOT, matpower_file
from tieline.common.catalog import EXPERIMENTS, MECHANISMS

QUICK = ("--set", "hours=4", "--set", "report=false")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("argument", ["--help", "list"])
def test_help_and_list_import_no_numerical_library(argument):
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tieline", argument], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in ran.stderr.splitlines()}
    assert (ran.returncode, "typer" in imported) == (0, True)
    assert not imported & {"numpy", "scipy", "pandas", "pyarrow", "mesa", "highspy", "pyomo", "matplotlib"}


@pytest.mark.parametrize("case", ["rts24", "two-node", matpower_file("case9")], ids=["rts24", "two-node", "case9"])
def test_what_init_writes_runs(case):
    assert tieline_here("init", "study", "--case", case).code == 0
    ending = tieline_here("run", "study/experiment.toml", *QUICK)
    assert (ending.code, "nodal" in ending.out) == (0, True)
    assert len(tieline.load("results/experiment").hours) == 8
    assert tieline_here("init", "study").code == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_built_in_experiment_can_be_copied_out_and_run(name):
    assert tieline_here("init", "study", "--experiment", name).code == 0
    short = ("--set", "warm_up_hours=0", "--set", "replications=1", "--set", "market_power_hours=0")
    short += ("--set", "hours=1") * (name in ("equilibrium", "grown-menus"))
    assert tieline_here("run", "study/experiment.toml", "--out", "out", *QUICK, *short).code == 0
    assert json.loads(tieline_here("compare", "out", "--json").out)


def test_in_the_demo_each_mechanism_acts_in_its_own_way():
    ending = tieline_here("run", "demo", "--set", "hours=24", "--set", "replications=1", "--workers", 1)
    assert (ending.code, ending.out.splitlines()[-1]) == (
        0,
        f"Report: {Path('results/demo/report.html')}",
    )
    total = tieline.load("results/demo").hours.groupby("rule").sum(numeric_only=True)
    assert len(total) == len(MECHANISMS)
    assert (total.redispatch_mwh.drop("nodal") > 10 * total.last_resort_mwh.drop("nodal")).all()
    assert min(total.congestion_rent["nodal"], total.drr_delivered_mwh["drr"], total.usage_charges["upfc"]) > 0
    assert total.social_cost["nodal"] == pytest.approx(total.social_cost["redispatch"])
    assert total.social_cost.drop("nodal").round().is_unique


def test_flow_and_clear_print_json_with_the_documented_keys():
    flow = json.loads(tieline_here("flow", matpower_file("case9"), "--ac", "--json").out)
    assert list(flow) == ["load_mw", "loss_mw", "flows_mw", "voltages_pu", "interface_flows_mw"]
    assert flow["loss_mw"] == pytest.approx(4.641021, rel=1e-6)
    hour = json.loads(tieline_here("clear", "two-node", "--mechanism", "redispatch", "--json").out)
    assert (hour["relief_cost"], hour["prices"]["north"], hour["flows_mw"]) == (200_000, 50, {"line": 30_000})


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (("flow", "rts24", "--ac"), "Load 2,850.000 MW"),
        (("clear", "ames5"), "78.24"),
        (("outages", "ames5"), "78.24"),
        (("check", "rts24"), "no errors"),
        (("reproduce", "minimal-path"), "21.3799"),
        (("list",), "q-learning"),
    ],
)
def test_commands_print_tables(arguments, text):
    ending = tieline_here(*arguments)
    assert (ending.code, text in ending.out) == (0, True)


@pytest.mark.parametrize("name", MECHANISMS)
def test_clear_takes_every_mechanism_under_both_physics(name):
    for physics in ("dc", "ac"):
        ending = tieline_here("clear", "rts24", "--mechanism", name, "--physics", physics, "--hour", 8410, "--json")
        hour = json.loads(ending.out)
        assert (hour["status"], hour["congested"], hour["overload_mw"]) == ("ok", True, 0)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (("run", "dmeo"), "Did you mean 'demo'?"),
        (("run", "rts24"), "tieline init DIR --case rts24"),
        (("run", "demo", "--set", "hours"), "not KEY=VALUE"),
        (("run", "demo", "--set", "hour=3"), "Did you mean 'hours'?"),
        (("run", "demo", "--workers", "0"), "--workers"),
        (("run", "drr-sweep", "--set", "drr.enrolment=10"), "the sweep would undo it"),
        (("run", "demo", "--out", f"{__file__}/x"), "cannot be made"),
        (("export", "ames5", "case.xlsx"), "cannot be written in this format"),
        (("flow", "rts25"), "Did you mean 'rts24'?"),
        (("clear", "ames5", "--mechanism", "lpm"), "Did you mean 'lmp'?"),
        (("clear", "ames5", "--physics", "x"), "physics"),
        (("compare", "."), "not a result folder"),
        (("report", "nowhere"), "not a result folder"),
        (("reproduce", "x"), "there is no paper"),
        (("fit-drr", "none.csv"), "none.csv"),
    ],
)
def test_bad_input_exits_2_with_a_message_and_writes_nothing(arguments, text):
    ending = tieline_here(*arguments)
    assert (ending.code, text in ending.err, list(Path().iterdir())) == (2, True, [])


def test_a_flow_that_does_not_converge_says_so_and_exits_1():
    ending = tieline_here("flow", matpower_file("pglib_opf_case3_lmbd"), "--ac")
    assert (ending.code, ending.out, "did not converge" in ending.err) == (1, "", True)


def test_a_fitted_chain_can_be_named_in_an_experiment():
    shutil.copy(ROOT / "examples/drr-history-synthetic.csv", "calls.csv")
    ending = tieline_here("fit-drr", "calls.csv", "--states", 3, "--even-states")
    assert (ending.code, sorted(map(str, Path().iterdir()))) == (
        0,
        ["calls-chain.png", "calls-chain.toml", "calls.csv"],
    )
    assert tieline_here("fit-drr", "calls.csv").code == 2
    changes = {"drr.model": "calls-chain.toml", "use_drrs": True}
    hours = [tieline.clear("rts24", hour=8442, set=changes | {"seed": seed}) for seed in range(4)]
    halves_mw = {(9.69 * a + 12.512 * b + 26.505 * c) / 2 for a in range(3) for b in range(3) for c in range(3)}
    assert all(min(abs(hour["drr_delivered_mwh"] - mw) for mw in halves_mw) < 1e-6 for hour in hours)


@pytest.mark.parametrize("target", ["copy", "copy.m"])
def test_an_exported_case_clears_the_same(target):
    assert tieline_here("export", "ames5", target).code == 0
    assert tieline.clear(target) == tieline.clear("ames5")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_progress_bar_shows_only_on_a_terminal():
    arguments = ("run", "inc-dec", "--set", "warm_up_hours=0", *QUICK)
    assert "Simulating hours" not in "".join(start_tieline(*arguments, "--out", "piped").communicate())
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "tieline", *arguments]
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"}, check=True)
    assert b"Simulating hours" in os.read(ours, 100_000)
    os.close(ours)
    os.close(theirs)
