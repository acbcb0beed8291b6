"""A hash of what a class or function in a script does, without where it stands in the script."""

import hashlib
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType

import numpy as np


def fingerprint(thing: object, *, details: bool = False) -> str:
    """Format 1 stores the hash without `details`: default arguments, closures, properties, dicts and arrays."""
    module, seen = getattr(thing, "__module__", "") if details else "__main__", set[int]()

    def text(thing: object) -> str:
        if details and isinstance(thing, type | FunctionType):
            if id(thing) in seen:
                return ""
            seen.add(id(thing))
        if isinstance(thing, type) and thing.__module__ == module:
            # Pickling adds `__slotnames__` to a class.
            skipped = ("__py", "__first", "__slotnames__") if details else ("__py", "__first")
            members = [one for name, one in vars(thing).items() if not name.startswith(skipped)]
            defaults = [repr(field.default) for field in getattr(thing, "model_fields", {}).values()]
            return str([*map(text, [*thing.__bases__, *members]), *defaults])
        if details and (parts := _details(thing)) is not None:
            return text(parts)
        if isinstance(thing, FunctionType):
            return text(thing.__code__)
        if isinstance(thing, CodeType):
            return str([thing.co_code, thing.co_names, *map(text, thing.co_consts)])
        if isinstance(thing, tuple | list):
            return str([text(item) for item in thing])
        return repr(thing) if isinstance(thing, bool | int | float | str) else ""

    return hashlib.sha256(text(thing).encode()).hexdigest()


def _details(thing: object) -> list[object] | None:
    if isinstance(thing, FunctionType):
        parts: list[object] = [thing.__code__, thing.__defaults__, thing.__kwdefaults__]
        for cell in thing.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                parts.append(cell.cell_contents)
        return parts
    if isinstance(thing, property):
        return [thing.fget]
    if isinstance(thing, cached_property):
        return [thing.func]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    if isinstance(thing, dict):
        return list(thing.items())
    if isinstance(thing, set | frozenset):
        return [sorted(repr(item) for item in thing if isinstance(item, int | float | str))]
    return [thing.tolist()] if isinstance(thing, np.ndarray | np.generic) else None
