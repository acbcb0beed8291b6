import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from markupsafe import escape
from rich.console import Console

from tests.analysis.fabricated import HOSTILE, fabricate, noisy
from tieline.analysis.compare import compare
from tieline.analysis.pages.exports import write_comparison
from tieline.analysis.pages.terminal import print_comparison
from tieline.analysis.text import number, plain
from tieline.common.errors import InputError

NAMES = [*HOSTILE, "minimal-path", "d", "e", "f"]


@pytest.fixture(scope="module")
def twelve(tmp_path_factory):
    rules = {
        name: {"social_cost": noisy(1e7 + 1e4 * at, 3, 4, seed=at, sd=1e3), "relief_cost": 123_456_789}
        for at, name in enumerate(NAMES)
    }
    return compare(fabricate(tmp_path_factory.mktemp("twelve"), rules))


def printed(comparison, width, encoding="utf-8", **options):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    print_comparison(comparison, Console(file=file, width=width), **options)
    file.seek(0)
    return file.read()


@pytest.mark.parametrize("width", [30, 80, 100])
@pytest.mark.parametrize("full", [False, True])
def test_the_terminal_cuts_no_name_or_number(twelve, width, full):
    text = printed(twelve, width, full=full)
    for name, cost in zip(twelve.summary["rule"], twelve.summary["social_cost"], strict=True):
        assert re.search(rf"^ ?\d+  {re.escape(plain(name))} +{cost:,.0f} ", text, re.MULTILINE)
    assert "\x1b" not in text
    assert not full or len(re.findall(r"123,456,789", text)) >= len(NAMES)


@pytest.mark.parametrize("full", [False, True])
def test_six_rules_fit_80_columns_in_any_encoding(tmp_path, full):
    names = ["redispatch", "lmp", "drr", "upfc", "d\xe9", "minimal-path"]
    rules = {
        name: {"social_cost": noisy(1e6 + 1e3 * at, seed=at, sd=1e3), "ideal_cost": 9e5}
        for at, name in enumerate(names)
    }
    text = printed(compare(fabricate(tmp_path, rules)), 80, "ascii", full=full)
    assert max(map(len, text.splitlines())) <= 80 and r"d\xe9" in text and "dearer" in text


def test_csv_keeps_full_precision_and_holds_no_formula(twelve, tmp_path):
    path = write_comparison(twelve, tmp_path / "new" / "table.csv")
    table = pd.read_csv(path).query("measure == 'social_cost'")
    assert list(table["value"]) == pytest.approx(list(twelve.summary["social_cost"]), rel=1e-14)
    lows = twelve.differences.query("measure == 'social_cost'")["low"]
    assert list(table["low"].dropna()) == pytest.approx(list(lows), rel=1e-14)
    cells = {cell for row in csv.reader(io.StringIO(path.read_text())) for cell in row}
    assert "'=1+1" in cells and not any(cell.startswith(("=", "+", "@")) for cell in cells)


def test_csv_has_a_column_for_each_swept_key(tmp_path):
    results = fabricate(tmp_path, [{"a": [1.0]}, {"a": [2.0]}], sweep=[{"rating_scale": 0.5}, {"physics": "dc"}])
    table = pd.read_csv(write_comparison(compare(results), tmp_path / "t.csv")).query("measure == 'social_cost'")
    assert table[["rating_scale", "physics", "value"]].astype(object).fillna(0).to_numpy().tolist() == [
        [0.5, 0, 1],
        [0, "dc", 2],
    ]


def test_markdown_renders_names_as_they_are(twelve, tmp_path):
    page = (
        MarkdownIt("commonmark").enable("table").render(write_comparison(twelve, tmp_path / "t.md").read_text("utf-8"))
    )
    assert "<script" not in page
    for name in NAMES:
        assert f">{escape(plain(name))}</td>" in page


def test_latex_has_only_its_own_commands_and_even_rows(twelve, tmp_path):
    text = re.sub(r"(?m)^%.*\n", "", write_comparison(twelve, tmp_path / "t.tex").read_text("utf-8"))
    ours = "begin end centering footnotesize caption toprule midrule bottomrule pm setlength tabcolsep shortstack"
    assert {
        name for name in re.findall(r"\\([a-z]+)", text.replace("\\\\", " ")) if not name.startswith("text")
    } == set(ours.split())
    bare = re.sub(r"\$(\\pm|-)\$|\\[&%$#_{}]", "", text)
    assert not set(bare) & set("$%#_^~<>|") and bare.count("{") == bare.count("}")
    for align, body in re.findall(r"\\begin\{tabular\}\{(\w+)\}(.*?)\\end", bare, re.DOTALL):
        assert {line.count("&") + 1 for line in body.splitlines() if line.endswith(r"\\")} == {len(align)}


@pytest.mark.parametrize("name", ["t.docx", "file/t.csv"])
def test_a_path_that_cannot_be_written_is_refused(twelve, tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        write_comparison(twelve, tmp_path / name)


@given(st.floats(-1e12, 1e12).filter(lambda value: abs(value) > 1e-3))
def test_a_number_keeps_three_digits(value):
    assert np.isclose(float(number(value).replace(",", "")), value, rtol=0.0051, atol=0)
