"""What a result folder says about how it was made."""

import json
import platform
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from tieline.agents.model.rule import Choice, Rule
from tieline.cases.case import in_service, numbers
from tieline.cases.digest import case_digest
from tieline.cases.invented import invented
from tieline.cases.reading.clock_changes import jumps_of
from tieline.common.catalog import CASES, LOAD_PROFILES, is_fixed
from tieline.experiments.reading.advice import advice
from tieline.experiments.reading.rights_advice import why_rights_do_not_fit
from tieline.experiments.reading.settings import Settings, join_key, leaves
from tieline.experiments.reading.study import Point, Study
from tieline.market.steps import Kind
from tieline.results.folder import FORMAT
from tieline.version import __version__
from tieline.world.assets import balancing_of
from tieline.world.rare import rare_events
from tieline.world.system import Owner, overload_penalty

_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow", "highspy", "clarabel", "pyomo", "mesa")
# These leave the stored numbers as they are, or are covered by the case's hash and the rules' own options.
_NOT_IDENTITY = {
    "replications",
    "report",
    "baseline",
    "label",
    "sweep",
    "rules",
    "agents",
    "case",
    "zones",
    "add",
    "change",
    "load_profile",
    "hours",
    "start",
}


def manifest_of(study: Study) -> dict[str, Any]:
    experiment = study.experiment
    manifest = {
        "format": FORMAT,
        "name": study.name,
        "complete": False,
        "failures": [],
        "versions": {"tieline": __version__, "python": platform.python_version()}
        | {name: _version(name) for name in _PACKAGES},
        "seed": experiment.seed,
        "replications": experiment.replications,
        "rules": study.rules,
        "baseline": experiment.baseline or study.rules[0],
        "record": list(experiment.record),
        "points": [_description(point) for point in study.points],
        "notes": [str(note) for note in advice(study)],
        "input_hashes": {
            "cases": [point.case_hash for point in study.points],
            "code": study.plugins.hashes,
            "code_details": study.plugins.detail_hashes,
        },
        "cases_in_format_2": [_hash_without_start_hours(point) for point in study.points],
        "identity": {str(number): _identity(point) for number, point in enumerate(study.points)},
    }
    return dict(json.loads(json.dumps(manifest, default=str)))


def differences(stored: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Why the new run may not continue the stored one; empty if it may."""
    found = [] if new["replications"] >= stored["replications"] else [f"it has {stored['replications']} replications"]
    if stored["rules"] != new["rules"]:
        return [f"its rules are {', '.join(stored['rules'])}"]
    if len(stored["identity"]) != len(new["identity"]):
        return [f"it has {len(stored['identity'])} sweep points"]
    if stored["input_hashes"]["cases"] != (
        new["input_hashes"]["cases"] if stored["format"] > 2 else new["cases_in_format_2"]
    ):
        found.append("the case's data differ")
    if any(
        hashes != new["input_hashes"].get(name) for name, hashes in stored["input_hashes"].items() if name != "cases"
    ):
        found.append("the plug-ins' code differs")
    old, now = dict(leaves(stored["identity"])), dict(leaves(new["identity"]))
    for key in old | now:
        if old.get(key) != now.get(key):
            found.append(
                f"{key[1]} was {old.get(key, 'the default')!s:.60}, and is now {now.get(key, 'the default')!s:.60}"
            )
    return list(dict.fromkeys(found))


def resolved_settings(study: Study) -> Settings:
    """The experiment with its defaults filled in, and its paths made to work from anywhere."""
    settings = study.experiment.model_dump(exclude_none=True, by_alias=True)
    if not study.experiment.sweep:
        settings["hours"] = len(study.points[0].hours)

    def anchored(value: Any, key: str) -> Any:
        if isinstance(value, dict):
            return {
                name: anchored(item, f"{key}.{name}".removeprefix("sweep.").lstrip(".")) for name, item in value.items()
            }
        if isinstance(value, list | tuple):
            return [anchored(item, "" if key == "sweep" else key) for item in value]
        built_in = {"case": CASES, "load_profile": LOAD_PROFILES, "drr.model": ["paper"], "add.drrs.model": ["paper"]}
        key = "add.drrs.model" if key.startswith("change.drrs.") and key.endswith(".model") else key
        if key in built_in and value not in built_in[key] and not (key == "case" and study.given_case):
            return str((study.folder / Path(value).expanduser()).resolve())
        return value

    return dict(anchored(settings, ""))


def _description(point: Point) -> dict[str, Any]:
    experiment, case = point.experiment, point.case
    return {
        "values": point.values,
        "case": case.name,
        "first_hour": point.hours.start,
        "hours": len(point.hours),
        "warm_up_hours": experiment.warm_up_hours,
        "block_hours": point.block_hours,
        "hour_0": case.start,
        "clock_jumps": jumps_of(case.notes),
        "changed": {join_key(key): value for key, value in leaves(experiment.change)},
        "invented": invented(case),
        "voll": sorted({case.loads["voll"].min(), case.loads["voll"].max()}) if len(case.loads) else [],
        "overload_penalty": overload_penalty(case, experiment),
        "counts": {
            name: len(getattr(case, name))
            for name in ("buses", "branches", "generators", "loads", "drrs", "upfcs", "storage", "interfaces")
        },
        "barred": {name: rule.access(case).barred for name, rule in point.rules.items()},
        "undeclared": {name: rule.access(case).undeclared for name, rule in point.rules.items()},
        "zonal": [name for name, rule in point.rules.items() if rule.market.pool != "single"],
        "nodal": [name for name, rule in point.rules.items() if any(one.kind.every_hour for one in rule.mechanisms)],
        "zone_counts": {
            name: len(rule.market.zones or set(case.buses["zone"]) - {""}) for name, rule in point.rules.items()
        },
        "rights_fit": not why_rights_do_not_fit(point) if len(case.rights) else None,
        "demand_against_mean": _demand_against_mean(point),
        "late_moves_are_free": _late_moves_are_free(point),
        "rare_events": rare_events(
            case, experiment, len(point.hours) - experiment.warm_up_hours, experiment.replications
        ),
        "conditions": experiment.model_dump(exclude=_NOT_IDENTITY | {"overload_penalty", "voll", "warm_up_hours"}),
        "rules": {
            name: {"mechanism": list(experiment.rules[name].mechanism)} | _rule(rule, defaults=True)
            for name, rule in point.rules.items()
        },
    }


def _demand_against_mean(point: Point) -> float | None:
    """The forecast firm demand of the compared hours, over its mean through all of the case's profiles."""
    case, loads = point.case, in_service(point.case.loads)
    by_profile = loads["p_mw"].clip(lower=0).groupby(loads["profile"]).sum()
    if not len(case.profiles) or not by_profile.sum():
        return None
    demand_mw = case.profiles.reindex(columns=by_profile.index, fill_value=1.0).to_numpy() @ by_profile.to_numpy()
    hours = np.array(point.hours[point.experiment.warm_up_hours :]) % len(demand_mw)
    return float(demand_mw[hours].mean() / demand_mw.mean()) if demand_mw.mean() > 0 else None


def _late_moves_are_free(point: Point) -> bool:
    real_time, size_mw = point.experiment.real_time, numbers(in_service(point.case.generators), "p_max_mw")
    late = balancing_of(point.case, np.full(len(size_mw), Kind.GENERATOR), real_time)
    return not (real_time.enabled and ((np.minimum(late.up_mw, late.down_mw) < size_mw) | (late.cost > 0)).any())


def _hash_without_start_hours(point: Point) -> str:
    """Before format 3, the RTS-GMLC reader left them out."""
    units = point.case.generators
    if not units["start_hours"].any():
        return point.case_hash
    return case_digest(replace(point.case, generators=units.assign(start_hours=0.0)))


def _identity(point: Point) -> dict[str, Any]:
    """Defaults are left out, so that a later release with more options can resume these results."""
    experiment = point.experiment
    settings = experiment.model_dump(exclude_defaults=True, exclude={*_NOT_IDENTITY, "drr"})
    drr = experiment.drr.model_dump(exclude_defaults=True, exclude={"model"})
    rules = {
        name: {"mechanism": list(experiment.rules[name].mechanism)} | _rule(rule, defaults=False)
        for name, rule in point.rules.items()
    }
    extent = {"start": point.hours.start, "hours": len(point.hours), "rules": rules}
    return {join_key(key): value for key, value in leaves(settings | {"drr": drr} | extent) if value != {}}


def _rule(rule: Rule, *, defaults: bool) -> dict[str, Any]:
    options = rule.market.model_dump(exclude_defaults=not defaults)
    for choice in rule.mechanisms:
        options |= choice.options.model_dump(exclude_defaults=not defaults)
    strategies = _users(rule.strategies, defaults=defaults) + _users(rule.classes, defaults=defaults)
    return options | ({"strategies": strategies} if strategies or defaults else {})


def _users(choices: Mapping[Owner, Choice[Any]], *, defaults: bool) -> list[dict[str, Any]]:
    """Who uses each strategy, or each class of agent."""
    users: dict[Any, list[str]] = {}
    for owner, choice in sorted(choices.items(), key=lambda entry: entry[0]):
        users.setdefault((choice, owner.kind), []).append(owner.name)
    return [
        {
            "strategy": choice.kind.__name__,
            "kind": kind,
            "agents": names,
            "options": choice.options.model_dump(exclude_defaults=not defaults),
        }
        | ({"fixed": is_fixed(choice.kind)} if defaults else {})
        for (choice, kind), names in users.items()
    ]


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None
