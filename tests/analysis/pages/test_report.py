import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest

import tieline
from tests.analysis.fabricated import fabricate
from tieline.analysis.compare import compare
from tieline.analysis.pages.report import write_report
from tieline.common.errors import RunError
from tieline.loading import Results

NAMES = ["<script>document.title='run'</script>", "../x"]
# Measures the report from a page around it, since the report's own policy lets no script run.
PROBE = """<!DOCTYPE html><iframe src="{report}" width="420" height="800"></iframe><pre id="found"></pre><script>
onload = () => {{ const page = frames[0].document, root = page.documentElement;
  found.textContent = JSON.stringify({{title: page.title, scripts: page.scripts.length,
    finding: page.getElementById("finding").textContent, overflow: root.scrollWidth - root.clientWidth,
    rules: [...page.querySelectorAll("#ranking td:nth-child(2)")].map(cell => cell.textContent),
    images: [...page.images].map(image => image.naturalWidth)}}); }}</script>"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    rules = {name: {"mechanism": one} for name, one in zip(NAMES, ("lmp", "redispatch"), strict=True)}
    experiment = {"case": "ames5", "hours": 3, "voll": 4321, "rules": rules, "report": False}
    results = tieline.run(experiment, tmp_path_factory.mktemp("report") / "out", workers=1)
    table = Results.table
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Results, "table", lambda *args, **equal: {"buses": table, "branches": table}[args[1]](*args, **equal)
        )
        return write_report(results.path)


def test_the_report_is_in_order_and_needs_nothing_else(report):
    page = report.read_text("utf-8")
    assert re.findall(r'<(?:p|section) id="(\w+)"', page) == [
        *("finding", "ranking", "gains", "figures", "measures", "assumptions", "rerun")
    ]
    assert [link for link in re.findall(r'(?:src|href)="([^"]*)', page) if not link.startswith("data:")] == [
        "explore.html"
    ]
    assert (report.parent / "explore.html").exists()
    assert "<script" not in page and "4,321 per MWh" in page and "tieline run ./out/experiment.toml" in page


def test_each_figure_is_a_file_of_each_kind_and_nothing_strays(report):
    names = re.findall(r'<figure id="(\w+)"', report.read_text("utf-8"))
    folder = report.parent / "figures"
    assert {"cost_by_rule", "price_map", "congestion_map", "network"} <= set(names)
    assert {file.name for file in folder.iterdir()} == {f"{n}.{kind}" for n in names for kind in ("png", "svg", "pdf")}
    assert [entry.name for entry in report.parent.parent.iterdir()] == ["out"]
    for name in names:
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert not any("script" in one.tag for one in ElementTree.parse(folder / f"{name}.svg").iter())


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_the_report_renders_in_chromium_on_a_narrow_screen(report, tmp_path):
    (tmp_path / "probe.html").write_text(PROBE.format(report=report.as_uri()))
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run([*command, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=120)
    found = json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', done.stdout)[1]))
    assert compare(report.parent).finding.split("\n")[0].partition(": ")[2] in found["finding"]
    assert found["rules"] == NAMES
    assert (found["title"], found["scripts"], found["overflow"]) == ("experiment: Tieline report", 0, 0)
    assert len(found["images"]) >= 6 and set(found["images"]) == {1200}


def test_results_with_no_solved_hour_still_get_a_report_and_lose_old_figures(tmp_path):
    results = fabricate(tmp_path, {"a": [np.nan], "b": [np.nan]})
    (tmp_path / "figures").mkdir()
    for name in ("cost_by_rule.png", "mine.png"):
        (tmp_path / "figures" / name).touch()
    assert "Nothing can be compared" in write_report(results).read_text("utf-8")
    assert [file.name for file in (tmp_path / "figures").iterdir()] == ["mine.png"]


def test_a_report_that_cannot_be_written_is_an_error_without_a_traceback(tmp_path):
    results = fabricate(tmp_path, {"a": [np.nan]})
    (tmp_path / "report.html").mkdir()
    with pytest.raises(RunError, match="cannot write the report"):
        write_report(results)
