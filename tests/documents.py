"""The manual's tables that come from the code. `python -m tests.documents` writes them anew.

Each follows a comment such as `<!-- table: options of lmp -->`.
"""

import json
import math
import re
import types
import typing

from pydantic import BaseModel

import tieline
from tests.support import ROOT
from tieline.agents.strategies import learners
from tieline.analysis.statistics.measures import MEASURES
from tieline.cases.schema import TABLES
from tieline.common.catalog import MECHANISMS, STRATEGIES
from tieline.experiments.reading import config
from tieline.experiments.reading.plugins import Plugins
from tieline.market.rules import MarketRules
from tieline.results.columns import DETAILS, HOURS
from tieline.world import conditions

PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")])
MARKED = re.compile(r"^<!-- table: (.+) -->\n\n?(?:\|.*\n)+", re.MULTILINE)
_KINDS = {bool: "true or false", int: "whole number", float: "number", str: "text"}


def option_models():
    models = {"experiment": config.Experiment, "conditions": conditions.Conditions, "rule": config.RuleEntry}
    models |= {"market rules": MarketRules, "agents": config.Agents, "agent": config.AgentEntry, "menu": learners.Menu}
    models |= {"uncertainty": conditions.Uncertainty, "drr conditions": conditions.DrrSettings, "ac": conditions.Ac}
    models |= {"outages": conditions.Outages, "outage": conditions.Outage}
    models |= {"commitment": conditions.Commitment, "real_time": conditions.RealTimeSettings}
    for base, group in ((tieline.Mechanism, MECHANISMS), (tieline.Strategy, STRATEGIES)):
        models |= {name: Plugins(ROOT, "").find(name, base, group, "", "").Options for name in group}
    return {name: model for name, model in models.items() if model.model_fields}


def tables():
    """By the words in their comment."""
    columns = {"hours": HOURS} | {name: numbers for name, (_, numbers) in DETAILS.items()}
    return {
        "measures": _table(
            ["Measure", "Meaning"], [(name, one.meaning) for name, one in MEASURES.items() if one.meaning]
        ),
        **{f"options of {name}": _options(model) for name, model in option_models().items()},
        **{f"columns of {name}": _table(["Column", "Meaning"], meanings.items()) for name, meanings in columns.items()},
        **{f"inputs of {name}": _inputs(table) for name, table in TABLES.items()},
    }


def renewed(text, made):
    return MARKED.sub(lambda found: f"<!-- table: {found[1]} -->\n\n{made[found[1]]}", text)


def _table(header, rows):
    lines = [f"| {' | '.join(header)} |", "|---" * len(header) + "|"]
    return "".join(f"{line}\n" for line in (*lines, *(f"| `{name}` | {' | '.join(cells)} |" for name, *cells in rows)))


def _options(model):
    """A row for each documented field that the model does not inherit."""
    rows = []
    for name, field in model.model_fields.items():
        if field.description and name not in model.__base__.model_fields:
            unset = field.default is None or field.default_factory or isinstance(field.default, BaseModel)
            default = "required" if field.is_required() else "" if unset else f"`{json.dumps(field.default)}`"
            meaning = " ".join(field.description.split())
            values = "text, or a list of them" if name == "mechanism" else _values(field.annotation, field.metadata)
            rows.append((field.alias or name, values, default, meaning))
    return _table(["Key", "Values", "Default", "Meaning"], rows)


def _values(kind, rules=()):
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Annotated:
        return _values(parts[0], [*rules, *(rule for one in parts[1:] for rule in getattr(one, "metadata", ()))])
    if origin is typing.Literal:
        return ", ".join(f"`{json.dumps(one)}`" for one in parts)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(dict.fromkeys(_values(one, rules) for one in parts if one is not type(None)))
    if origin in (tuple, list):
        entry = _values(parts[0])
        return f"list of any of {entry}" if entry.startswith("`") else re.sub(r"^(\w+)", r"list of \1s", entry)
    if kind not in (int, float):
        return _KINDS.get(kind) or ("date" if getattr(kind, "__module__", "") == "datetime" else "table")
    words = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}
    bounds = [
        f"{word} {_short(getattr(rule, key))}" for key, word in words.items() for rule in rules if hasattr(rule, key)
    ]
    return " ".join([_KINDS[kind], ", ".join(bounds)]).strip()


def _short(bound):
    return f"{bound:,.12g}" if abs(bound) < 1e6 else f"{bound:.0e}".replace("e+0", "e")


def _inputs(table):
    def default(value):
        if value is None:
            return "required"
        if isinstance(value, bool) or (isinstance(value, str) and value):
            return f"`{str(value).lower()}`"
        return f"{value:g}" if value != "" and math.isfinite(value) else "empty"

    def values(column):
        if column.choices:
            return ", ".join(f"`{choice}`" for choice in column.choices)
        if column.refers_to:
            return f"name in `{column.refers_to}`"
        if math.isfinite(column.most):
            return f"{column.least:g} to {column.most:g}"
        return f"{column.least:g} or more" if math.isfinite(column.least) else column.kind

    rows = [(one.name, values(one), default(one.default), one.meaning) for one in table.columns]
    return _table(["Column", "Values", "Default", "Meaning"], rows)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(renewed(page.read_text(encoding="utf-8"), tables()), encoding="utf-8")
