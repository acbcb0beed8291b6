import runpy
import shutil
import textwrap

import nbformat
import pytest
from nbclient import NotebookClient

import tieline
from tests.building import two_bus
from tests.support import ROOT


def run_example(name, folder, rule=""):
    """With the lines that its own docstring tells the user to write."""
    source = (ROOT / "examples" / name).read_text()
    assert len(source.splitlines()) < 40
    shutil.copy(ROOT / "examples" / name, folder)
    lines = textwrap.dedent(source.split('"""')[1].split("beside this one:")[1]).replace("Cedar", "dear")
    (folder / "study.toml").write_text(f"hours = 3\nreport = false\n{rule}\n{lines}")
    return tieline.run(folder / "study.toml", folder / "out", set={"case": two_bus()}).hours


def test_own_strategy(tmp_path):
    hours = run_example("own_strategy.py", tmp_path, 'rules.nodal.mechanism = "lmp"')
    assert list(hours.mean_price) == pytest.approx([30, 30.6, 31.2])


def test_own_mechanism(tmp_path):
    assert list(run_example("own_mechanism.py", tmp_path).relief_cost) == pytest.approx([40 * 20 + 80 * 2] * 3)


@pytest.mark.slow
def test_the_notebook_runs_and_draws_its_figure(tmp_path):
    notebook = nbformat.read(ROOT / "examples/mesa_tour.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert {"text/html", "image/png"} <= {kind for output in outputs for kind in output.get("data", ())}
    assert [output.text for output in outputs if output.get("name") == "stderr" and "Warning" in output.text] == []


@pytest.mark.slow
def test_the_live_market_draws_and_steps():
    import ipyvuetify
    import solara

    page = runpy.run_path(str(ROOT / "examples/live_market.py"))["page"]
    _, shown = solara.render(solara.AppLayout(children=[page]), handle_error=False)
    shown.find(ipyvuetify.Btn, children=["Step"]).widget.click()
    assert page.args[0].last_hour["hour"] == 8400
    shown.close()
