"""Whole runs, with honest bids and exact forecasts, against a program that was written apart from the engine."""

import pytest

import tieline
from tests.building import case_of
from tests.optimum import optimum, random_system
from tests.support import SHARED, needs_shared
from tieline.experiments.reading import study

RULES = {name: {"mechanism": name} for name in ("lmp", "redispatch")}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "hours"), [*((seed, 8) for seed in range(10)), (20, 30), (23, 54)])
def test_runs_reach_the_optimum_and_hindsight_bounds_it(seed, hours, tmp_path, monkeypatch):
    monkeypatch.setattr(study, "_BLOCK_HOURS", 24)
    (tables, conditions), committing = random_system(seed, hours), seed % 4 != 3
    best, shed_mwh, spill_mwh = optimum(tables, conditions, commitment=committing)
    commitment = {"enabled": committing, "reserve": 0, "look_ahead_hours": 48}
    experiment = {"case": case_of(**tables), "rules": RULES, "commitment": commitment, "record": [], "report": False}
    stored = tieline.run(experiment | conditions, tmp_path, workers=1).hours
    assert set(stored.status) == {"ok"}
    for _, total in stored.groupby("rule").sum(numeric_only=True).iterrows():
        assert best * (1 - 1e-5) <= total.social_cost <= best * 1.01
        assert best * 0.99 <= total.hindsight_cost <= best * (1 + 1e-5)
        assert total.shed_mwh < 1e-3 or shed_mwh > 1e-3
        assert total.spill_mwh < 1e-3 or spill_mwh > 1e-3


@pytest.mark.slow
@needs_shared
def test_storage_saves_on_scigrid_what_it_saves_in_pypsa(tmp_path):
    net = pytest.importorskip("pypsa").Network(SHARED / "data/scigrid-de/scigrid-de.nc")
    net.lines["s_max_pu"] = 0.7
    net.lines.loc[["316", "527", "602"], "s_nom"] = 1715
    experiment = {"case": net, "rules": {"pool": RULES["redispatch"]}, "record": [], "report": False}
    hours = tieline.run(experiment, tmp_path, workers=1).hours
    assert [hours.social_cost.sum(), hours.hindsight_cost.sum()] == pytest.approx([9_199_288.04] * 2, rel=1e-6)
