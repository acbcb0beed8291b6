"""An experiment, read and checked whole before anything runs."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

from tieline.agents.model.rule import Rule
from tieline.cases.adjust import with_chain, with_load_profile, with_rating_scale, with_voll
from tieline.cases.case import Case
from tieline.cases.digest import case_digest
from tieline.cases.edits import edited_case
from tieline.cases.source import read_case
from tieline.cases.zones import with_transfers, with_zones
from tieline.common.catalog import CASES, EXPERIMENTS, LOAD_PROFILES
from tieline.common.errors import InputError, Problem, argument, spelled, suggest
from tieline.common.thresholds import MAX_TASKS
from tieline.experiments.reading.config import Experiment
from tieline.experiments.reading.entries import rules_of
from tieline.experiments.reading.hours import hours_of
from tieline.experiments.reading.plugins import Plugins
from tieline.experiments.reading.settings import (
    Settings,
    assigned,
    join_key,
    read_settings,
    split_key,
    sweep_points,
    validated,
)
from tieline.experiments.reading.solvers import check_constraints, check_solver
from tieline.world.conditions import Outage
from tieline.world.system import System

BUILT_IN = Path(__file__).parents[1] / "builtin"
Source = str | Path | Mapping[str, Any]

# A block is the work between two checkpoints. Its length depends on the case and conditions, never on the rules.
# Unfinished runs resume by it, so each manifest records it and a change needs a migration.
_BLOCK_HOURS, _SLOW_BLOCK_HOURS, _BLOCK_VALUES = 672, 168, 6_000_000


@dataclass(frozen=True, eq=False)
class Point:
    """One point of the sweep, with all that a worker needs to run it."""

    values: dict[str, Any]  # of the swept keys
    experiment: Experiment
    case: Case
    case_hash: str
    rules: dict[str, Rule]
    hours: range
    constraints: Callable[[Any], None] | None
    key: str = field(default_factory=lambda: uuid4().hex)  # by which workers know it

    @property
    def block_hours(self) -> int:
        if self.experiment.commitment.enabled:
            return 24
        case = self.case
        width = len(case.buses) + len(case.branches) + len(case.generators) + len(case.loads)
        quick = self.experiment.physics == "dc" and self.experiment.solver == "highs"
        return min(_BLOCK_HOURS if quick else _SLOW_BLOCK_HOURS, 24 * max(1, _BLOCK_VALUES // width // 24))

    def rule(self, name: str | None) -> Rule:
        """The rule of this name, or else the first."""
        if name is not None and name not in self.rules:
            raise InputError(
                Problem(f"there is no rule '{name}'", place=argument("rule"), fix=suggest(str(name), self.rules))
            )
        return next(iter(self.rules.values())) if name is None else self.rules[name]

    def system(self, *, dc: bool = False, exact: bool = False) -> System:
        conditions = self.experiment.model_copy(update={"physics": "dc"}) if dc else self.experiment
        return System(
            self.case, conditions, exact_hour=self.hours.start if exact else None, pyomo_constraints=self.constraints
        )


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    folder: Path  # that its paths start from
    experiment: Experiment
    points: list[Point]
    plugins: Plugins
    given_case: Case | None  # if it came as an object, and so has no path
    notes: list[Problem]  # from reading the file

    @property
    def rules(self) -> list[str]:
        return list(self.points[0].rules)


def read_study(source: Source, changes: Mapping[str, Any] | None = None) -> Study:
    """`changes` replaces values by dotted key."""
    notes: list[Problem] = []
    name, file, folder, settings = _settings(source, notes)
    changes = dict(changes or {})
    asked, given = list(changes), changes.pop("case", settings.get("case"))
    given_case = (
        None
        if given is None or isinstance(given, str | Path | int | float | list) or type(given) is dict
        else read_case(given)
    )
    if given is not None:
        settings["case"] = (
            "./case" if given_case else f"./{given}" if isinstance(given, Path) and str(given) in CASES else given
        )
    plugins = Plugins(folder, file)
    settings = _plain(settings, plugins)
    settings = assigned(settings, {split_key(key): _plain(value, plugins) for key, value in changes.items()}, file)
    experiment = validated(Experiment, settings, file)

    changed = sweep_points(experiment.sweep, file)
    for key in map(split_key, asked):
        if any(key[: len(swept)] == swept for values in changed for swept in values):
            raise InputError(Problem("the sweep would undo it", file, join_key(key), "Change `sweep` instead."))
    tasks = len(changed) * experiment.replications * len(experiment.rules)
    if tasks > MAX_TASKS:
        raise InputError(
            Problem(f"points, replications and rules make {tasks:,} runs; the limit is {MAX_TASKS:,}", file)
        )
    cases, points = _Cases(folder, file, given_case), []
    for values in changed:
        own = validated(Experiment, assigned(settings | {"sweep": {}}, values, file), file) if values else experiment
        if list(own.rules) != list(experiment.rules):
            raise InputError(Problem("a sweep cannot add or remove rules", file, "sweep"))
        shown = {"label": own.label} if ("label",) in values else {join_key(key): one for key, one in values.items()}
        points.append(_point(shown, own, *cases.of(own), plugins, file))
    return Study(name, folder, experiment, points, plugins, given_case, notes)


def _point(values: dict[str, Any], own: Experiment, case: Case, case_hash: str, plugins: Plugins, file: str) -> Point:
    """Raises one `InputError` with everything in the experiment that does not fit the case."""
    problems: list[Problem] = []
    if own.baseline is not None and own.baseline not in own.rules:
        problems.append(Problem("there is no such rule", file, "baseline", suggest(own.baseline, own.rules)))

    def checked(step: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return step(*arguments)
        except InputError as error:
            problems.extend(error.problems)
            return None

    rules, hours = checked(rules_of, own, case, plugins, file), checked(hours_of, own, case, file)
    constraints = checked(plugins.load, own.pyomo_constraints, "pyomo_constraints") if own.pyomo_constraints else None
    checked(check_solver, own, file)
    if constraints and rules:
        checked(check_constraints, constraints, own, case, rules, file)
    own = checked(_with_outage_ids, own, case, file)
    if problems:
        raise InputError(*problems)
    return Point(values, own, case, case_hash, rules, hours, constraints)


def _settings(source: Source, notes: list[Problem]) -> tuple[str, str, Path, Settings]:
    if isinstance(source, Mapping):
        return "experiment", "experiment", Path(), dict(source)
    if isinstance(source, str) and source in EXPERIMENTS:
        return source, source, Path(), read_settings(BUILT_IN / f"{source}.toml", notes)
    path = Path(source)
    if not path.is_file():
        fix = ""
        if str(source) in CASES or path.is_dir():
            as_dict = {"case": str(source), "rules": {"nodal": {"mechanism": "lmp"}}}
            fix = (
                f"To run a case, start with: {spelled(python=str(as_dict), shell=f'tieline init DIR --case {source}')}"
            )
        cause = "there is no such experiment file or built-in experiment"
        raise InputError(Problem(cause, str(path), fix=fix or suggest(path.name, EXPERIMENTS)))
    return path.stem, str(path), path.parent, read_settings(path, notes)


def _plain(value: Any, plugins: Plugins) -> Any:
    """Settings from Python, in the types that a file would have."""
    if isinstance(value, Mapping):
        return {key: _plain(item, plugins) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(item, plugins) for item in value]
    if isinstance(value, type):
        return plugins.name_of(value)
    return str(value) if isinstance(value, Path) else value.tolist() if hasattr(value, "tolist") else value


class _Cases:
    """Reads each case once, and adjusts it once for each set of adjustments."""

    def __init__(self, folder: Path, file: str, given: Case | None) -> None:
        self._folder, self._file = folder, file
        self._given = given
        self._read: dict[str, Case] = {}
        self._adjusted: dict[str, tuple[Case, str]] = {}

    def of(self, own: Experiment) -> tuple[Case, str]:
        parts = (
            own.case,
            own.import_interfaces,
            own.import_real_time,
            own.import_ratings,
            own.zones,
            own.add,
            own.change,
            own.load_profile,
            own.load_profile_column,
            own.rating_scale,
            own.voll,
            own.drr.model,
        )
        key = hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()
        if key not in self._adjusted:
            case = self._adjust(own)
            self._adjusted[key] = case, case_digest(case)
        return self._adjusted[key]

    def _adjust(self, own: Experiment) -> Case:
        def located(name: str, built_in: Any) -> str | Path:
            return name if name in built_in else self._folder / Path(name).expanduser()

        options = own.model_dump(include={"import_interfaces", "import_real_time", "import_ratings"})
        if (key := repr((own.case, options))) not in self._read:
            source = self._given if self._given is not None and own.case == "./case" else located(own.case, CASES)
            self._read[key] = read_case(source, **options)
        case = self._read[key]
        if own.load_profile:
            case = with_load_profile(case, located(own.load_profile, LOAD_PROFILES), own.load_profile_column)
        if own.zones is not None:
            case = with_zones(with_transfers(case, ()), own.zones, self._file)
        case = edited_case(case, own.add, own.change, file=self._file, folder=self._folder)
        if own.rating_scale != 1:
            case = with_rating_scale(case, own.rating_scale)
        if own.voll is not None:
            case = with_voll(case, own.voll)
        return case if own.drr.model is None else with_chain(case, located(own.drr.model, ["paper"]))


def _with_outage_ids(experiment: Experiment, case: Case, file: str) -> Experiment:
    """Scheduled outages with each `from-to` replaced by its branch's id."""

    def checked(number: int, outage: Outage) -> Outage:
        place, ids = f"outages.scheduled.{number}", (case.generators if outage.generator else case.branches).index
        try:
            name = outage.generator or case.branch_id(outage.branch or "")
        except LookupError as error:
            raise InputError(Problem(error.args[0], file, place, "Use an id.")) from None
        if name not in ids:
            raise InputError(Problem(f"the case has no '{name}'", file, place, suggest(name, ids)))
        return outage if outage.generator else outage.model_copy(update={"branch": name})

    scheduled = tuple(checked(*entry) for entry in enumerate(experiment.outages.scheduled))
    return experiment.model_copy(update={"outages": experiment.outages.model_copy(update={"scheduled": scheduled})})
