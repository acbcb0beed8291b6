"""CI runs the tests with `constraints-lowest.txt`, so that file must hold just the lower bounds that are declared."""

import os
import re
import subprocess
import sys
import tomllib

from packaging.requirements import Requirement
from packaging.version import Version

from tests.cases.tables import write_files
from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def lower_bounds(requirements):
    return {
        one.name: Version(bound.version)
        for one in map(Requirement, requirements)
        for bound in one.specifier
        if bound.operator in (">=", "==")
    }


def pins(file):
    found = re.findall(r"([\w-]+)==([\d.]+)", (ROOT / file).read_text(encoding="utf-8"))
    return {name: Version(version.rstrip(".")) for name, version in found}


def test_every_dependency_has_a_lower_bound():
    assert list(lower_bounds(PROJECT["dependencies"])) == [Requirement(one).name for one in PROJECT["dependencies"]]


def test_the_lowest_pins_are_the_declared_lower_bounds():
    extras = [one for extra in PROJECT["optional-dependencies"].values() for one in extra]
    declared, pinned = lower_bounds(PROJECT["dependencies"] + extras), pins("constraints-lowest.txt") | pins(".ci/run")
    pinned["pypsa"] = pins("constraints.txt")["pypsa"]  # it needs pandas 3, so CI tests it with the newest versions
    assert {name: pinned.get(name) for name in declared} == declared


def test_a_change_of_the_clocks_is_read_with_no_time_zones_on_the_system(tmp_path):
    assert "tzdata" in lower_bounds(PROJECT["dependencies"])
    rows = "".join(f"2024-03-10 0{hour}:00,1\n" for hour in (0, 1, 3, 4))
    write_files(tmp_path, profiles=f"time,wind\n{rows}")
    code = f"import tieline; print(len(tieline.read_case({str(tmp_path)!r}).profiles))"
    bare = os.environ | {"PYTHONTZPATH": ""}
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=bare, text=True).strip() == "4"
