import re

import numpy as np
import pytest

from tests.support import package_folder
from tieline.cases.formats.matpower.statements import INDEX_HELPERS, read_fields
from tieline.common.errors import InputError


def value(statements):
    return read_fields(statements, "f.m")["a"].value


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("mpc.a = [1 -2, 3 - 4 5-6 +7]", [[1, -2, -1, -1, 7]]),
        ("mpc.a = [1 -2\n3 - 4 5\n6-7 +8\n]", [[1, -2], [-1, 5], [-1, 8]]),
        ("mpc.a = [1, 2; 3, 4,\n 5 ... more ]\n 6 % ] 7\n];", [[1, 2], [3, 4], [5, 6]]),
        ("mpc.a = [1/2 -1/4 12/sqrt(16) 2 * 3 (1 -3)]", [[0.5, -0.25, 3, 6, -2]]),
        ("mpc.a = [-2^2, 2^-1, 2^3^2, 8/2/2, 1 + 2*3, 1e3, .5, 5., -Inf]", [[-4, 0.5, 64, 2, 7, 1e3, 0.5, 5, -np.inf]]),
        ("x = 3; mpc.a = [x (2) x(1, 1)]", [[3, 2, 3]]),
        ("x = [2 4]; mpc.a = 1./x .* x.^2", [[2, 4]]),
        ("mpc.a = [1 2 3; 4 5 6]; mpc.a(end, 2:end) = mpc.a(1, [2 1]) * 10", [[1, 2, 3], [4, 20, 10]]),
        ("mpc.a = [1 2]; b = mpc.a; b(1, 1) = 9;", [[1, 2]]),
        ("mpc.a = [1 2]'", [[1], [2]]),
        ("mpc.a = 1;\n%{\n%{\n%}\nmpc.a = 2;\n%}\n", [[1]]),
        ("mpc.b = {'50% ]'; 'it''s'}; mpc.a = 1", [[1]]),
        ("function s = mine(unused)\ns.a = 1;\nmpc.a = 2;\nend\n", [[1]]),
        ("mpc.a = 1;\nreturn;\nmpc.a = 2;", [[1]]),
        ("off = 0; mpc.a = 1;\nif off\n mpc.a = find(x); % the end\nend\nmpc.a = mpc.a + 1", [[2]]),
        ("[~, ~, ~, ~, ~, ~, P] = idx_bus; define_constants; mpc.a = [P ANGMIN PC1 NCOST]", [[3, 12, 11, 4]]),
    ],
)
def test_arithmetic_follows_matlab(statements, expected):
    assert value(statements).tolist() == expected


@pytest.mark.parametrize(
    "statement",
    [
        "system('touch x');",
        "mpc.a = eval('1');",
        "mpc = loadcase('case9');",
        "mpc = 1;",
        "!ls",
        "for k = 1:2, mpc.a = k; end",
        "if 1, mpc.a = 2; end",
        "if 0, mpc.a = 2; else, mpc.a = 3; end",
        "if 0, if 1, end, mpc.a = 3; end",
        "end, mpc.a = 2;",
        "mpc.a(3, 1) = 1;",
        "mpc.a(0, 1) = 1;",
        "mpc.a(1, :) = [];",
        "mpc.a(2) = 1;",
        "mpc.a = mpc.a * mpc.a;",
        "mpc.a = 1 / mpc.a;",
        "mpc.a = [mpc.a; 1 2];",
        "mpc.a = [1 2; 3];",
        "mpc.a = [1,,2;];",
        "mpc.a = [1i 2];",
        "mpc.a = [1.5.2];",
        "mpc.a = 1:2:9;",
        "mpc.a = 1 2;",
        "mpc.a = 1 == 2;",
        "mpc.a = 'a' + 1;",
        "mpc.a = [1 2",
        "mpc.a = 1:1e12;",
        "mpc.a = 1:Inf;",
        "x = (1:9999) * 0 + 1; mpc.a = mpc.a(x, x);",
        "mpc.a = " + "(" * 5000,
        "mpc.a = " + "[" * 5000,
        "mpc.a = " + "mpc.a(" * 5000,
    ],
    ids=lambda statement: statement[:40],
)
def test_pitfall_10_anything_else_is_refused_with_its_line(statement):
    with pytest.raises(InputError, match=r"^f\.m, line 3: "):
        value(f"% a comment\nmpc.a = [1 2; 3 4];\n{statement}")


def test_a_short_file_cannot_ask_for_long_work():
    with pytest.raises(InputError, match="arithmetic covers more than"):
        value("x = 1:500000;\n" + "x = x + 1;\n" * 100_000)


@pytest.mark.parametrize("helper", INDEX_HELPERS)
def test_the_index_helpers_are_matpowers(helper):
    source = (package_folder("matpower") / "lib" / f"{helper}.m").read_text()
    outputs = re.findall(r"\w+", source[source.index("[") : source.index("]")])
    numbers = dict(re.findall(r"^(\w+) *= *(\d+);", source, re.MULTILINE))
    assert list(INDEX_HELPERS[helper].items()) == [(name, int(numbers[name])) for name in outputs]
