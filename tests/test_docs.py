"""Every page's commands and snippets run, in order, in an empty folder."""

import math
import re
from pathlib import Path

import pytest

import tieline
from tests.documents import MARKED, PAGES, renewed, tables
from tests.pages import FIGURE, run_page
from tests.support import ROOT
from tieline.cli.app import app

NUMBER = re.compile(r"[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
SLOW_PAGES = [page for page in PAGES if page.parent.name == "how-to" or page.name == "tutorial.md"]


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page in SLOW_PAGES)) for page in PAGES],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_its_blocks_run_and_give_what_it_shows(page, tmp_path, monkeypatch):
    """Another processor may change a heuristic's last digits, and with them the width of a table."""
    monkeypatch.chdir(tmp_path)
    # Worker processes have tests of their own, and are slow to start.
    monkeypatch.setattr("tieline.experiments.running.runner._HOURS_WORTH_PROCESSES", math.inf)
    shown, given = page.read_text(encoding="utf-8"), run_page(page)
    words, numbers = zip(
        *(
            (
                NUMBER.sub("", text).replace("-", "").split(),
                [float(one.replace(",", "")) for one in NUMBER.findall(text)],
            )
            for text in (shown, given)
        ),
        strict=True,
    )
    assert words[1] == words[0]
    assert numbers[1] == pytest.approx(numbers[0], rel=0.01, abs=0.1)
    assert [saved for saved, _ in FIGURE.findall(shown) if not Path(saved).is_file()] == []


@each_page
def test_its_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if "://" not in target and not (page.parent / target).exists()] == []


def test_each_table_of_options_or_columns_stands_once_and_matches_the_code():
    made, texts = tables(), [page.read_text(encoding="utf-8") for page in PAGES]
    assert sorted(name for text in texts for name in MARKED.findall(text)) == sorted(made)
    stale = [page.name for page, text in zip(PAGES, texts, strict=True) if renewed(text, made) != text]
    assert stale == [], "run: python -m tests.documents"


def test_the_interface_page_lists_every_public_name_and_command():
    page = text_of("interface.md")
    assert [name for name in tieline.__all__ if f"`{name}`" not in page or not getattr(tieline, name).__doc__] == []
    commands = [command.name or command.callback.__name__ for command in app.registered_commands]
    assert [name for name in commands if f"`tieline {name}" not in page] == []


def test_the_readme_links_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [
        page for page in PAGES if page.name != "README.md" and page.relative_to(ROOT).as_posix() not in readme
    ] == []
