"""Every page's commands and snippets run, in order, in an empty folder."""

import re
import shlex
import sys
import tomllib
import types
from pathlib import Path

import pytest

import tieline
from tests.commands import tieline_here
from tests.documents import OPTION_MODELS, option_table
from tests.support import ROOT
from tieline.catalog import MECHANISMS
from tieline.cli.app import app
from tieline.experiments.reading.plugins import Plugins

PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")])
BLOCK = re.compile(r"^(?:<!-- file: (.+?) -->\n)?```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@each_page
def test_its_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    for name, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "toml":
            assert tomllib.loads(code)
            name = name or "".join(re.findall(r"\A# (\S+\.toml)\n", code))
        if name:
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), vars(script))
        elif language == "sh":
            for program, *arguments in filter(None, (shlex.split(line, comments=True) for line in code.splitlines())):
                assert program == "tieline"
                ending = tieline_here(*arguments)
                assert ending.code == 0, ending.err


@each_page
def test_its_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if "://" not in target and not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", OPTION_MODELS)
def test_tables_of_options_match_the_models(name):
    for model in OPTION_MODELS[name]:
        assert option_table(model) in text_of(name)


@pytest.mark.parametrize("name", MECHANISMS)
def test_each_mechanisms_page_has_all_its_options(name):
    mechanism = Plugins(ROOT, "").find(name, tieline.Mechanism, MECHANISMS, "mechanisms", "")
    assert [key for key in mechanism.Options.model_fields if f"`{key}`" not in text_of(f"mechanisms/{name}.md")] == []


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
