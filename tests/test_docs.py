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
from tests.documents import MARKED, PAGES, renewed, tables
from tests.support import ROOT
from tieline.cli.app import app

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
