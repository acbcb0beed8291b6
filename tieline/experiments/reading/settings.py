"""An experiment's raw settings: reading them, changing them by key, and checking them against a model."""

import copy
import itertools
import math
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from tieline.cases.reading.text import read_noted_text
from tieline.common.errors import InputError, Problem, suggest
from tieline.common.options import AS_LIST, AS_VALUE
from tieline.common.thresholds import MAX_EXPERIMENT_BYTES, MAX_NESTING, MAX_SWEEP_POINTS

Settings = dict[str, Any]
Key = tuple[str, ...]
_Model = TypeVar("_Model", bound=BaseModel)

# These describe the run as a whole, so its points cannot differ in them.
_WHOLE_RUN = ("replications", "record", "report", "baseline", "sweep")


def read_settings(path: Path, notes: list[Problem]) -> Settings:
    """A guessed encoding is added to `notes`."""
    text, noted = read_noted_text(path, MAX_EXPERIMENT_BYTES)
    notes += noted
    return _parse(text, str(path))


def _parse(text: str, file: str) -> Settings:
    too_deep = InputError(Problem(f"values are nested more than {MAX_NESTING} deep", file))
    try:
        # The parser's time grows with the square of a key's length.
        if re.search(rf"^[ \t\[]*(?:[\w\"' -]+\.){{{MAX_NESTING}}}", text, re.MULTILINE):
            raise too_deep
        level: list[Any] = [settings := tomllib.loads(text)]
    except RecursionError:
        raise too_deep from None
    except InputError:
        raise
    except ValueError as error:
        fix = "Write Windows paths with / or in single quotes." if re.search("hex value|Unescaped", str(error)) else ""
        if not fix and re.search("[\u00a0\u201c\u201d]", text):
            fix = "The file has no-break spaces or curly quotes, as pasting leaves. Retype them."
        raise InputError(Problem(f"this is not valid TOML: {error}", file, fix=fix)) from None
    for _ in range(MAX_NESTING):
        inner = (item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list))
        level = list(itertools.chain.from_iterable(inner))
    if level:
        raise too_deep
    return settings


def parse_assignment(text: str) -> tuple[str, Any]:
    """`KEY=VALUE` from a command line. The value is TOML if it can be, and otherwise text."""
    match = re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^="'])+)=(.*)""", text, re.DOTALL)
    if not match:
        raise InputError(Problem(f"'{text}' is not KEY=VALUE", "--set"))
    try:
        return match[1].strip(), _parse(f"value = {match[2]}", "--set")["value"]
    except InputError:
        return match[1].strip(), match[2].strip()


def split_key(dotted: str) -> Key:
    """`rules."a.b".payment` has three parts."""
    try:
        return next(leaves(_parse(f"{dotted} = 0", dotted)))[0]
    except (InputError, StopIteration):
        return tuple(part.strip() for part in dotted.split("."))


def join_key(key: tuple[object, ...]) -> str:
    return ".".join(part if re.fullmatch(r"[\w-]+", part) else f'"{part}"' for part in map(str, key))


def leaves(settings: Mapping[str, Any], above: Key = ()) -> Iterator[tuple[Key, Any]]:
    for name, value in settings.items():
        if isinstance(value, Mapping) and value:
            yield from leaves(value, (*above, name))
        else:
            yield (*above, name), value


def assigned(settings: Settings, changes: Mapping[Key, Any], file: str) -> Settings:
    """A copy with these values set. A whole number in a key picks an entry of a list, from 0."""
    settings = copy.deepcopy(settings)
    for key, value in changes.items():
        holder: Any = settings
        for depth, part in enumerate(key, start=1):
            slot: Any = int(part) if isinstance(holder, list) and part.isdecimal() else part
            if not (isinstance(holder, dict) or (isinstance(slot, int) and slot < len(holder))):
                raise InputError(Problem(f"'{join_key(key[: depth - 1])}' has no entry '{part}'", file, join_key(key)))
            if depth == len(key):
                holder[slot] = value
            else:
                holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
    return settings


def sweep_points(sweep: Settings | list[Settings], file: str) -> list[dict[Key, Any]]:
    """What each point changes. Without a sweep there is one point, which changes nothing."""

    def keyed(table: Settings) -> dict[Key, Any]:
        found = {(*split_key(key[0]), *key[1:]): value for key, value in leaves(table)}
        if fixed := [key for key in found if key[0] in _WHOLE_RUN]:
            raise InputError(
                Problem("this key is for the whole run, so it cannot be swept", file, f"sweep.{fixed[0][0]}")
            )
        return found

    grid = {} if isinstance(sweep, list) else keyed(sweep)
    if odd := [key for key, values in grid.items() if not isinstance(values, list | tuple) or not values]:
        raise InputError(Problem("a swept key needs a list of values", file, f"sweep.{join_key(odd[0])}"))
    count = len(sweep) if isinstance(sweep, list) else math.prod(map(len, grid.values()))
    if count > MAX_SWEEP_POINTS:
        raise InputError(Problem(f"it has {count:,} points; the limit is {MAX_SWEEP_POINTS:,}", file, "sweep"))
    if isinstance(sweep, list) and sweep:
        return [keyed(table) for table in sweep]
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def validated(model: type[_Model], data: Mapping[str, Any], file: str, above: Key = ()) -> _Model:
    """The checked model, or an `InputError` that names every wrong key."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems: dict[str, Problem] = {}
        for found in error.errors():
            key = _users_key(data, found["loc"], found["type"])
            cause, fix = found["msg"].removeprefix("Value error, "), ""
            if found["type"] == "extra_forbidden":
                cause, fix = "unknown key", suggest(str(key[-1]), _known_keys(model, key[:-1]))
            elif found["type"] == "missing":
                cause = "this key is required"
            elif found["type"] in ("model_type", "dict_type"):
                cause = f"this must be a table of keys, not {found['input']!r:.60}"
                fix = "Put it under the key `strategy` or `class`." if "agents" in key[:-1] else ""
            elif found["type"] == "too_long":
                cause = (
                    f"this list may have {found['ctx']['max_length']} values at most, and has {len(found['input']):,}"
                )
            elif found["type"] != "value_error":
                cause = f"{cause[0].lower()}{cause[1:]}, not {found['input']!r:.60}"
            place = join_key((*above, *key))
            problems.setdefault(place, Problem(cause, file, place, fix))
        raise InputError(*problems.values()) from None


def _users_key(data: Any, location: tuple[int | str, ...], error_type: str) -> tuple[int | str, ...]:
    """The location without the parts that pydantic adds for the members of a union."""
    location = tuple(part for part in location if part not in (AS_LIST.tag, AS_VALUE.tag))
    for depth, part in enumerate(location):
        entries = dict(enumerate(data)) if isinstance(data, list) else data
        if not isinstance(entries, Mapping) or part not in entries:
            return location[: depth + (error_type == "missing")]
        data = entries[part]
    return location


def _known_keys(model: type[BaseModel], key: tuple[int | str, ...]) -> list[str]:
    for part in key:
        if part in model.model_fields:
            pending = [model.model_fields[part].annotation]
            for kind in pending:
                pending += typing.get_args(kind)
                if isinstance(kind, type) and issubclass(kind, BaseModel):
                    model = kind
    return list(model.model_fields)
