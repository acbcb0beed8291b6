"""Whole runs: the same tables however they are run, and nothing lost or mixed."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import dask
import pandas as pd
import psutil
import pytest
from filelock import FileLock

import tieline
from tests.building import random_case, two_bus
from tests.commands import start_tieline, tieline_here
from tests.support import SHARED, needs_shared
from tieline.common import atomic

TABLES = ("hours", "prices", "flows", "accounts", "dispatch", "market_power", "regret")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

# Two blocks, with everything that carries state: errors, outages, chains, learners and a plug-in.
EXPERIMENT = """
case = "case"
hours = 700
repeat_profiles = true
replications = 2
rating_scale = 1.5
market_power_hours = 1
regret_hours = 1
record = ["prices", "flows", "accounts", "dispatch"]
report = false
uncertainty.load_sd = 0.05
outages = {random = true, generator_rate = 0.05}
agents.genco.strategy = "q-learning"
agents.aggregator.strategy = "roth-erev"

[rules.nodal]
mechanism = "lmp"

[rules.counting]
mechanism = "plugin:Counting"
"""
PLUGIN = """
import os
from pathlib import Path
import tieline

class Counting(tieline.Mechanism):
    def __init__(self, options):
        super().__init__(options)
        self.calls = 0

    def clear(self, hour):
        self.calls += 1
        fuse = Path(os.environ.get("FUSE", "no fuse"))
        if hour.index > 675 and fuse.exists():
            fuse.unlink()
            os._exit(9)
        mw = tieline.relieve(hour, hour.offered(drrs=True)).schedule_mw
        return tieline.Outcome(mw, paid=self.calls * abs(mw - hour.schedule_mw))
"""


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment")
    tieline.write_case(random_case(3, rough=False), folder / "case")
    (folder / "plugin.py").write_text(PLUGIN)
    (folder / "study.toml").write_text(EXPERIMENT)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def expected(experiment):
    return tieline.run(experiment, experiment.parent / "one worker", workers=1)


def assert_same(results, expected, **rows):
    for table in TABLES:
        pd.testing.assert_frame_equal(results.table(table, **rows), expected.table(table, **rows), check_exact=True)


def small(**more):
    return {"case": two_bus(), "hours": 3, "report": False, "rules": {"nodal": {"mechanism": "lmp"}}} | more


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_pandas_opens_every_table_without_tieline(expected):
    hours = pd.read_parquet(expected.path / "hours")
    assert len(hours) == 2 * 2 * 700
    assert set(hours.status) == {"ok"}
    assert hours.congested.any()
    accounts = pd.read_parquet(expected.path / "accounts")
    assert accounts.groupby(["rule", "replication", "hour"]).cash.sum().abs().max() < 1e-6


def test_pitfall_24_rules_share_a_world_and_replications_do_not(expected):
    demand = expected.hours.pivot(index="hour", columns=["replication", "rule"], values="demand_mwh")
    assert demand[0, "nodal"].equals(demand[0, "counting"])
    assert (demand[0, "nodal"] != demand[1, "nodal"]).all()


@pytest.mark.slow
def test_two_workers_give_the_same_tables_even_if_one_dies(experiment, expected, tmp_path, monkeypatch):
    monkeypatch.setenv("FUSE", str(tmp_path / "fuse"))
    (tmp_path / "fuse").touch()
    assert_same(tieline.run(experiment, tmp_path / "out", workers=2), expected)
    assert not (tmp_path / "fuse").exists()


@pytest.mark.slow
def test_dask_gives_the_same_tables_with_no_shared_files(experiment, expected, tmp_path):
    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        return subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    file, quiet = tmp_path / "scheduler.json", ("--dashboard-address", "127.0.0.1:0")
    processes = [start("scheduler", "--port", "0", "--scheduler-file", file, *quiet)]
    try:
        wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        processes += [start("worker", address, "--nthreads", "2", "--no-nanny", *quiet) for _ in range(2)]
        assert_same(tieline.run(experiment, tmp_path / "out", scheduler=address), expected)
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_resumes_to_the_same_tables(experiment, expected, tmp_path, how):
    def listen():  # a shell ignores Ctrl-C for what it runs in the background
        signal.signal(signal.SIGINT, signal.default_int_handler)

    process = start_tieline("run", experiment, "--out", tmp_path, "--workers", 2, preexec_fn=listen)
    wait_for(lambda: any(tmp_path.glob("checkpoints/*rule*.json")))
    workers = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(getattr(signal, how))
    _, err = process.communicate()
    if how == "SIGINT":
        assert (process.returncode, "Traceback" in err, "resumes" in err) == (130, False, True)
    wait_for(lambda: not any(one.is_running() and one.status() != psutil.STATUS_ZOMBIE for one in workers))
    assert not tieline.load(tmp_path).complete
    assert_same(tieline.run(experiment, tmp_path, workers=1), expected)


@pytest.mark.slow
def test_a_full_disk_is_reported_and_loses_nothing(experiment, expected, tmp_path, monkeypatch):
    writes = iter(range(40))

    def fsync(_):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(tieline.RunError, match="No space left"):
        patch.setattr(atomic.os, "fsync", fsync)
        tieline.run(experiment, tmp_path, workers=1)
    assert 0 < len(pd.read_parquet(tmp_path / "hours")) < len(expected.hours)
    assert_same(tieline.run(experiment, tmp_path, workers=1), expected)


SHORT = {"case": two_bus(), "hours": 2, "rules": {"nodal": {"mechanism": "lmp"}}, "report": False}


def hold_checkpoints_open(monkeypatch, seconds, winerror=32):
    """As on Windows, for this long by a clock that only pauses move. Returns the pauses."""
    pauses, replace = [], Path.replace

    def held(partial, path):
        if path.parent.name == "checkpoints" and sum(pauses) < seconds:
            error = PermissionError(errno.EACCES, "The file is in use")
            error.winerror = winerror
            raise error
        return replace(partial, path)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(atomic, "time", SimpleNamespace(sleep=pauses.append, monotonic=lambda: sum(pauses)))
    return pauses


def test_a_finished_block_waits_for_a_file_that_is_held_open(tmp_path, monkeypatch):
    hold_checkpoints_open(monkeypatch, 30)
    assert list(tieline.run(SHORT, tmp_path, workers=1).hours.social_cost) == pytest.approx([1800, 1800])


@pytest.mark.parametrize(("winerror", "seconds"), [(32, 60), (None, 0)])
def test_it_waits_a_minute_at_most_and_only_on_windows(tmp_path, monkeypatch, winerror, seconds):
    pauses = hold_checkpoints_open(monkeypatch, 1000, winerror)
    with pytest.raises(tieline.RunError, match=r"in use.* resumes"):
        tieline.run(SHORT, tmp_path, workers=1)
    assert sum(pauses) == pytest.approx(seconds, abs=0.2)


def test_a_tilde_is_the_home_folder_for_writing_and_reading(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    tieline.run(SHORT, tmp_path / "home" / "study", workers=1)
    wider = {"set": {"rating_scale": 2}, "workers": 1}
    with pytest.raises(tieline.InputError, match="another experiment"):
        tieline.run(SHORT, "~/study", **wider)
    tieline.run(SHORT, "~/study", overwrite=True, **wider)
    assert list(tieline.load("~/study").hours.social_cost) == pytest.approx([1000, 1000])
    tieline.write_case(two_bus(), "~/grid")
    assert len(tieline.read_case("~/grid").buses) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["home"]


@pytest.mark.skipif(os.name != "posix", reason="Windows allows no colon in a name")
@pytest.mark.parametrize("out", ["run-2026-12-21T07:45", "file:a%20b", "~no-such-user"])
def test_any_other_name_is_a_plain_folder(out, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert list(tieline.run(SHORT, out, workers=1).hours.social_cost) == pytest.approx([1800, 1800])
    assert (tmp_path / out / "manifest.json").exists()


@pytest.mark.slow
def test_a_run_that_kills_its_dask_worker_fails_alone(tmp_path):
    from distributed import LocalCluster

    class Crash(tieline.Genco):
        def step(self):
            os._exit(1)

    rules = {"crashing": {"mechanism": "lmp", "agents": {"genco": {"class": Crash}}}, "sound": {"mechanism": "lmp"}}
    with (
        # Dask gives up a block at the first death, and never gives up a worker that is restarting.
        dask.config.set({"distributed.scheduler.allowed-failures": 0, "distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        pytest.raises(tieline.RunError, match="its worker died"),
    ):
        tieline.run(SHORT | {"rules": rules, "ideal": False}, tmp_path, scheduler=cluster.scheduler_address)
    results = tieline.load(tmp_path)
    assert [one["rule"] for one in results.manifest["failures"]] == ["crashing"]
    assert list(results.table("hours", rule="sound").social_cost) == pytest.approx([1800, 1800])


def test_a_short_run_is_the_same_in_worker_processes_and_on_dask(tmp_path):
    from distributed import LocalCluster

    rules = {name: {"mechanism": name} for name in ("lmp", "redispatch")}
    short = {"case": "ames5", "hours": 3, "rules": rules, "report": False}
    here = tieline.run(short, tmp_path / "here", workers=1).hours
    pd.testing.assert_frame_equal(tieline.run(short, tmp_path / "processes", workers=2).hours, here)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        pd.testing.assert_frame_equal(
            tieline.run(short, tmp_path / "dask", scheduler=cluster.scheduler_address).hours, here
        )


def test_a_rules_numbers_do_not_depend_on_the_other_rules(experiment, expected, tmp_path):
    only = {"rules": {"counting": {"mechanism": "plugin:Counting"}}, "replications": 1}
    assert_same(tieline.run(experiment, tmp_path, set=only, workers=1), expected, rule="counting", replication=0)


def test_a_plug_ins_state_carries_over_checkpoints(experiment, tmp_path):
    changes = {
        "case": two_bus(),
        "agents": {},
        "outages": {},
        "uncertainty": {},
        "replications": 1,
        "hours": 680,
        "rating_scale": 1,
    }
    hours = tieline.run(experiment, tmp_path, set=changes, workers=1).table("hours", rule="counting")
    assert list(hours.relief_cost) == pytest.approx([80 * calls for calls in range(1, 681)])


def test_raising_replications_adds_only_the_new_ones(tmp_path):
    noisy = small(uncertainty={"load_sd": 0.1})
    tieline.run(noisy, tmp_path / "grown")
    [first] = (tmp_path / "grown" / "hours").iterdir()
    written = first.stat().st_mtime_ns
    grown, whole = (tieline.run(noisy | {"replications": 3}, tmp_path / name) for name in ("grown", "whole"))
    pd.testing.assert_frame_equal(grown.hours, whole.hours)
    assert first.stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 2}, "seed was the default, and is now 2"),
        ({"hours": 4}, "hours was 3"),
        ({"replications": 1}, "it has 2 replications"),
        ({"case": two_bus(load_mw=101)}, "the case's data differ"),
        ({"rating_scale": 0.5}, "the case's data differ"),
        ({"rules": {"nodal": {"mechanism": "lmp", "price_cap": 20}}}, "rules.nodal.price_cap"),
        ({"rules": {"other": {"mechanism": "lmp"}}}, "its rules are nodal"),
        ({"agents": {"genco": {"strategy": "markup"}}}, "rules.nodal.strategies"),
        ({"drr": {"correlation": 1}}, "drr.correlation"),
        ({"sweep": {"seed": [1, 2]}}, "sweep points"),
    ],
)
def test_a_changed_experiment_is_refused_unless_asked_to_overwrite(tmp_path, change, named):
    before = tieline.run(small(replications=2), tmp_path).hours
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(tieline.InputError, match=named):
        tieline.run(small(replications=2) | change, tmp_path)
    pd.testing.assert_frame_equal(tieline.load(tmp_path).hours, before)
    replaced = tieline.run(small(replications=2) | change, tmp_path, overwrite=True)
    assert len(replaced.hours) == replaced.manifest["replications"] * sum(
        one["hours"] for one in replaced.manifest["points"]
    )
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_changed_plug_in_code_is_refused(tmp_path):
    (tmp_path / "plugin.py").write_text(PLUGIN)
    (tmp_path / "a.toml").write_text('case = "ames5"\nhours = 1\nreport = false\nrules.r.mechanism = "plugin:Counting"')
    tieline.run(tmp_path / "a.toml", tmp_path / "out")
    (tmp_path / "plugin.py").write_text(PLUGIN.replace("+= 1", "+= 2"))
    with pytest.raises(tieline.InputError, match="code differs"):
        tieline.run(tmp_path / "a.toml", tmp_path / "out")


def test_a_folder_of_other_things_is_never_written_to(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(tieline.InputError, match="something other than results"):
        tieline.run(small(), tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_two_runs_cannot_share_a_folder(tmp_path):
    with FileLock(tmp_path / ".lock"), pytest.raises(tieline.InputError, match="another run"):
        tieline.run(small(), tmp_path)


class Broken(tieline.Mechanism):
    def clear(self, hour):
        raise KeyError("oops")


def test_one_failed_run_is_reported_and_sinks_no_other(tmp_path):
    rules = {"broken": {"mechanism": Broken}, "nodal": {"mechanism": "lmp"}}
    with pytest.raises(tieline.RunError, match="rule 'broken', replication 0, point 0: KeyError: 'oops'"):
        tieline.run(small(rules=rules), tmp_path)
    results = tieline.load(tmp_path)
    assert (results.complete, list(results.hours.rule)) == (False, ["nodal"] * 3)


@pytest.mark.slow
def test_the_stored_experiment_runs_again_from_anywhere(experiment, tmp_path, monkeypatch):
    monkeypatch.chdir(experiment.parent)
    changes = {"hours": 5, "sweep": {"case": ["case", "ames5"], "rules.nodal.price_cap": [20]}}
    first = tieline.run("study.toml", tmp_path / "first", set=changes)
    monkeypatch.chdir(tmp_path)
    assert_same(tieline.run("first/experiment.toml", "again"), first)
    assert tieline.run("first/experiment.toml", "first").complete


def test_a_sweep_runs_every_combination(tmp_path):
    results = tieline.run(
        small(sweep={"rating_scale": [0.5, 1], "agents.genco": [{}, {"strategy": "markup"}]}), tmp_path
    )
    by_point = results.hours.groupby("point")[["social_cost", "mean_price"]].mean()
    assert by_point.to_numpy().ravel() == pytest.approx([2400, 30, 2400, 33, 1800, 30, 1800, 33])
    assert list(results.points["rating_scale"]) == [0.5, 0.5, 1, 1]


def test_names_stay_out_of_file_names(tmp_path):
    names = ["../x", "<script>", "=1+1"]
    results = tieline.run(small(rules={name: {"mechanism": "lmp"} for name in names}), tmp_path / "out")
    assert list(results.hours.rule.unique()) == names
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_table_that_was_not_recorded_says_so(tmp_path):
    with pytest.raises(tieline.InputError, match="'flows' was not recorded"):
        tieline.run(small(record=["prices"]), tmp_path).table("flows")


@pytest.mark.slow
@needs_shared
def test_a_year_of_the_plain_rts_gmlc_workload_matches_the_reference(tmp_path):
    subprocess.run([sys.executable, SHARED / "reference/plain_rts_gmlc.py", tmp_path / "case"], check=True)
    rules = 'rules.nodal.mechanism = "lmp"\nrules.counter.mechanism = "redispatch"'
    (tmp_path / "plain.toml").write_text(f'case = "case"\nideal = false\nreport = false\nrecord = []\n{rules}')
    assert tieline_here("run", tmp_path / "plain.toml", "--out", tmp_path / "out", "--workers", 1).code == 0
    reference = pd.read_csv(SHARED / "reference/plain-rts-gmlc-hourly.csv").social_cost
    for _, hours in tieline.load(tmp_path / "out").hours.groupby("rule"):
        assert list(hours.social_cost) == pytest.approx(list(reference), abs=0.5)
        assert hours.social_cost.sum() == pytest.approx(352_637_326.80, rel=1e-6)
