"""CI runs the tests with `constraints-lowest.txt`, so that file must hold just the lower bounds that are declared."""

import re
import tomllib

from packaging.requirements import Requirement
from packaging.version import Version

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
