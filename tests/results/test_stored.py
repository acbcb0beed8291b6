"""What a released version stored must keep opening. The folders in `stored/` are never made again."""

import json
import shutil

import pandas as pd
import pytest

import tieline
from tests.commands import tieline_here
from tests.support import ROOT
from tieline.results.folder import FORMAT


@pytest.fixture(params=sorted(ROOT.glob("tests/stored/format-*")), ids=lambda folder: folder.name)
def stored(request, tmp_path):
    """An experiment with its case and results, interrupted after the first of its two days."""
    return shutil.copytree(request.param, tmp_path / "stored")


def test_its_tables_open_whole(stored):
    results = tieline.load(stored)
    for name, sums in json.loads((stored / "sums.json").read_text()).items():
        assert results.table(name)[list(sums)].sum().to_dict() == pytest.approx(sums, rel=1e-12)
    assert tieline_here("compare", stored).code == tieline_here("report", stored).code == 0


def test_its_checkpoints_resume(stored):
    first_day, resumed = tieline.load(stored).hours, tieline.run(stored / "experiment.toml", stored)
    hours = resumed.hours
    assert (len(hours), set(hours.status)) == (60, {"ok"})
    pd.testing.assert_frame_equal(hours[hours.hour < 24].reset_index(drop=True), first_day)

    # The units and the store go on from where they were.
    case, table = tieline.read_case(stored / "case"), resumed.table("dispatch", rule="nodal")
    output_mw, stored_mwh, on = (
        table.pivot(index="hour", columns="asset", values=c) for c in ("output_mw", "stored_mwh", "committed")
    )
    units = case.generators[(on.loc[[23, 24], case.generators.index] == 1).all()]
    assert ((output_mw.loc[24] - output_mw.loc[23])[units.index].abs() <= units.ramp_mw + 1e-6).all()
    [(name, store)] = case.storage.iterrows()
    mw = output_mw.loc[24, name]
    drawn_mwh = mw * store.charge_efficiency if mw < 0 else mw / store.discharge_efficiency
    assert stored_mwh.loc[24, name] == pytest.approx(stored_mwh.loc[23, name] - drawn_mwh)


def test_results_of_format_1_say_that_they_span_a_correction(tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "stored")
    before, resumed = tieline.load(stored), tieline.run(stored / "experiment.toml", stored)
    assert list(resumed.hours.stored_energy_cost.notna()) == list(resumed.hours.hour >= 24)
    for results in (before, resumed, tieline.run(stored / "experiment.toml", stored)):
        assert "from before a correction" in tieline.compare(results).finding
    assert any("span the correction" in note for note in resumed.manifest["notes"])
    assert "correction" not in tieline.compare(tieline.run(stored / "experiment.toml", stored, overwrite=True)).finding


def test_an_hour_of_format_2_is_explained_from_its_stored_state(tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored/format-2", tmp_path / "stored")
    results = tieline.run(stored / "experiment.toml", stored)
    assert "correction" not in tieline.compare(results).finding
    assert not results.explain(26, rule="flexible")["differs"]


def test_a_newer_format_is_refused_by_name(stored):
    manifest = json.loads((stored / "manifest.json").read_text())
    (stored / "manifest.json").write_text(json.dumps(manifest | {"format": FORMAT + 1}))
    with pytest.raises(tieline.InputError, match="newer than this release"):
        tieline.load(stored)
