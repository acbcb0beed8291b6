"""What a released version stored must keep opening. The folders in `stored/` are never made again."""

import json
import shutil

import pandas as pd
import pytest

import tieline
from tests.commands import tieline_here
from tests.support import ROOT
from tieline.experiments.storing.results import FORMAT


@pytest.fixture(params=sorted(ROOT.glob("tests/stored/format-*")), ids=lambda folder: folder.name)
def stored(request, tmp_path):
    """An experiment with its case and results, interrupted after the first of its two days."""
    return shutil.copytree(request.param, tmp_path / "stored")


def test_its_tables_open_whole(stored):
    results = tieline.load(stored)
    for name, sums in json.loads((stored / "sums.json").read_text()).items():
        assert results.table(name)[list(sums)].sum().to_dict() == pytest.approx(sums, rel=1e-12)
    assert tieline_here("compare", stored).code == tieline_here("report", stored).code == 0


def test_its_checkpoints_resume_to_what_a_fresh_run_gives(stored, tmp_path):
    first_day = tieline.load(stored).hours
    resumed = tieline.run(stored / "experiment.toml", stored).hours
    fresh = tieline.run(stored / "experiment.toml", tmp_path / "fresh").hours
    assert len(resumed) > len(first_day)
    pd.testing.assert_frame_equal(resumed[resumed.hour < 24].reset_index(drop=True)[first_day.columns], first_day)
    assert list(resumed.social_cost) == pytest.approx(list(fresh.social_cost), rel=1e-4)


def test_a_newer_format_is_refused_by_name(stored):
    manifest = json.loads((stored / "manifest.json").read_text())
    (stored / "manifest.json").write_text(json.dumps(manifest | {"format": FORMAT + 1}))
    with pytest.raises(tieline.InputError, match="newer than this release"):
        tieline.load(stored)
