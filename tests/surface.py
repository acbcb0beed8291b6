"""Everything public, as a set of lines. `tests/stored/public-N.txt` holds what each release added to it."""

import dataclasses
import inspect
import json
import typing
from operator import attrgetter

import typer
from pydantic import BaseModel

import tieline
from tieline import rl
from tieline.cases.schema import TABLES
from tieline.cli.app import app
from tieline.common import catalog
from tieline.experiments.reading.config import Experiment
from tieline.experiments.reading.plugins import Plugins
from tieline.results.columns import DETAILS, HOURS, KEYS


def surface(folder):
    """`folder` is for one short run."""
    return {*python_names(), *commands(), *experiment_keys(folder), *columns(), *outputs(folder)}


def python_names():
    named = {name: getattr(tieline, name) for name in tieline.__all__}
    named |= {f"figures.{name}": getattr(tieline.figures, name) for name in tieline.figures.__all__}
    named |= {f"rl.{name}": getattr(rl, name) for name in ("ParallelMarket", "SingleMarket")}
    for name, thing in named.items():
        yield f"python {name}"
        if inspect.isfunction(thing):
            yield from arguments(name, thing)
        elif inspect.isclass(thing):
            ours = [base for base in thing.__mro__ if base.__module__.startswith("tieline")]
            fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            for member in {*fields, *(member for base in ours for member in vars(base))}:
                if not member.startswith(("_", "model_")) or member == "__init__":
                    yield f"python {name}.{member}"
                    if inspect.isfunction(method := getattr(thing, member, None)):
                        yield from arguments(f"{name}.{member}", method)


def arguments(name, function):
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        yield f"python {name}({one.name})"
        if one.kind is one.POSITIONAL_OR_KEYWORD:
            yield f"python {name}({one.name}) is argument {place}"
        if one.default is not one.empty:
            yield f"python {name}({one.name}) defaults to {one.default!r}"


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        yield from (f"command {name} {flag}" for parameter in command.params for flag in parameter.opts)
    for group in ("CASES", "EXPERIMENTS", "MECHANISMS", "STRATEGIES", "LOAD_PROFILES", "PAPERS"):
        yield from (f"built-in {group.lower()} {name}" for name in getattr(catalog, group))


def experiment_keys(folder):
    yield from keys("", Experiment)
    for base, group in ((tieline.Mechanism, catalog.MECHANISMS), (tieline.Strategy, catalog.STRATEGIES)):
        for name in group:
            yield from keys(f"{name}: ", Plugins(folder, "").find(name, base, group, "", "").Options)


def keys(above, model):
    for name, field in model.model_fields.items():
        key = above + (field.alias or name)
        yield f"key {key}"
        if not field.is_required() and not field.default_factory and not isinstance(field.default, BaseModel):
            yield f"key {key} defaults to {json.dumps(field.default)}"
        parts = [field.annotation]
        for part in parts:
            parts += typing.get_args(part)
            if typing.get_origin(part) is typing.Literal:
                yield from (f"key {key} takes {value}" for value in typing.get_args(part))
            elif typing.get_origin(part) is None and isinstance(part, type) and issubclass(part, BaseModel):
                yield from keys(f"{key}.", part)


def columns():
    yield from (f"case {name}.{column.name}" for name, table in TABLES.items() for column in table.columns)
    yield from (f"result hours.{name}" for name in (*KEYS, *HOURS))
    for table, (labels, numbers) in DETAILS.items():
        yield from (f"result {table}.{name}" for name in (*labels, *numbers))


class Probe(tieline.Mechanism):
    def clear(self, hour):
        Probe.seen = hour
        return tieline.Outcome(hour.schedule_mw)


def outputs(folder):
    rules = {name: {"mechanism": name} for name in ("lmp", "redispatch")}
    results = tieline.run({"case": "ames5", "hours": 2, "rules": rules, "report": False}, folder / "results")
    comparison = tieline.compare(results)
    yield from (f"manifest {key}" for key in results.manifest)
    for table in ("timings", "buses", "branches"):
        yield from (f"result {table}.{name}" for name in results.table(table))
    for table in ("summary", "differences", "agents", "convergence"):
        yield from (f"comparison {table}.{name}" for name in getattr(comparison, table))
    yield from (f"json clear {key}" for key in tieline.clear("ames5"))
    yield from (f"json flow {key}" for key in vars(tieline.flow("ames5")))
    yield from (f"json outages {key}" for key in tieline.outage_study("ames5"))

    tieline.clear("ames5", Probe)
    hour = Probe.seen
    reached = {
        "pool.prices.price", "flow.mw", "flow.loading_mw", "flow.overloaded", "market.steps.bus", "market.steps.are",
        *(f"market.network.{name}" for name in ("bus_ids", "branch_ids", "from_bus", "to_bus", "limit_mw")),
    }  # fmt: skip
    yield from (f"python Hour.{path}" for path in reached if attrgetter(path)(hour) is not None)
