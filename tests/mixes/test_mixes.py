"""A few mixes. `python -m tests.mixes FIRST_SEED COUNT` checks any number."""

from pathlib import Path

import pandas as pd
import pytest

from tests.mixes import checks, twins
from tests.mixes.generator import FEATURES, MECHANISMS, random_mix
from tests.mixes.suite import CHECKS, failures
from tests.mixes.trial import Trial

SEEDS = (1, 5, 7, 11, 16, 58, 60, 79, 89, 93, 96, 103, 105, 139, 1057)
FORESEEN_SEED = 25  # DC, with commitment, ramps, a store, a twin and no surprises, so every check applies


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mix_passes_every_check(seed):
    assert list(failures(seed)) == []


def test_the_seeds_cover_every_feature_mechanism_and_rewrite():
    mixes = [random_mix(seed) for seed in SEEDS]
    assert {name for mix in mixes for name in mix.features} == {feature.__name__ for feature, _ in FEATURES}
    assert {str(rule["mechanism"]) for mix in mixes for rule in mix.rules.values()} >= set(MECHANISMS)
    assert {rewrite for mix in mixes for rewrite in twins.rewrites_of(mix)} == set(twins.REWRITES)


class FalsifiedTrial(Trial):
    """Its stored tables are made wrong before any check reads them."""

    def run(self, experiment):
        results = super().run(experiment)
        changes = {
            "hours": {"social_cost": lambda rows: rows.social_cost / 2, "hindsight_cost": 1e9, "support": 1e3},
            "dispatch": {"output_mw": lambda rows: 500.0 * (rows.hour % 2), "committed": lambda rows: rows.hour % 2.0},
            "accounts": {"cash": 1.0},
        }
        for table, columns in changes.items() if experiment is self.experiment else ():  # a twin's stay true
            for path in Path(results.path, table).rglob("*.parquet"):
                pd.read_parquet(path).assign(**columns).to_parquet(path)
        return results


def test_the_checks_notice_false_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(checks, "replays", lambda mix: True)
    trial = FalsifiedTrial(random_mix(FORESEEN_SEED), tmp_path)
    of_tables = [check for check in CHECKS if check.__module__ in (checks.__name__, twins.__name__)]
    assert [check for check in of_tables if not any(check(trial))] == [checks.hours_are_solved]
    trial.hours["honest"]["status"] = "solver_failed"
    assert any(checks.hours_are_solved(trial))
