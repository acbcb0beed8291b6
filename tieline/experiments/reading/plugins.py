"""From a name in an experiment to a mechanism, a strategy, an agent's class or a function."""

import hashlib
import importlib
import itertools
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from tieline.common.catalog import Entry
from tieline.common.errors import InputError, Problem, suggest
from tieline.experiments.reading.fingerprint import fingerprint

# Pickle finds a class by its module's name, so reading a file again must not replace the earlier module.
_LOADS = itertools.count()


class Plugins:
    """Finds users' code: first in the experiment's folder, then among the installed packages."""

    def __init__(self, folder: Path, file: str) -> None:
        self._folder, self._file = folder, file
        self._local: dict[str, ModuleType] = {}
        self.hashes: dict[str, str] = {}  # of each module's source, by name
        self.detail_hashes: dict[str, str] = {}  # of the classes and functions that have no module to hash
        self.local_files: list[Path] = []
        self._unreachable: dict[str, type] = {}

    def name_of(self, given: type) -> str:
        """A name that leads to this very class, even if it was made in a function or has since been redefined."""
        target = f"{given.__module__}:{given.__qualname__}"
        with suppress(AttributeError):
            module: Any = sys.modules.get(given.__module__)
            if reduce(getattr, given.__qualname__.split("."), module) is given:
                return target
        known = (name for name, one in self._unreachable.items() if one is given)
        target = next(known, f"{target}#{len(self._unreachable) + 1}")
        self._unreachable[target] = given
        return target

    def find(self, name: str, base: type, built_in: Mapping[str, Entry], group: str, place: str) -> Any:
        """The subclass of `base` with this built-in name, entry point name or `module:Class`."""
        target = built_in[name].target if name in built_in else name
        if ":" not in target:
            installed = {point.name: point.value for point in entry_points(group=f"tieline.{group}")}
            if name not in installed:
                cause = f"there is no {base.__name__.lower()} '{name}'"
                raise InputError(Problem(cause, self._file, place, suggest(name, [*built_in, *installed])))
            target = installed[name]
        return self.subclass(name, target, [base], place)

    def subclass(self, name: str, target: str, bases: Sequence[type], place: str) -> Any:
        """The class at `module:Class`, which the user calls `name`."""
        if ":" not in target:
            raise InputError(Problem(f"'{name}' is not module:Class", self._file, place))
        found = self.load(target, place)
        if not (isinstance(found, type) and issubclass(found, tuple(bases))):
            wanted = " or ".join(f"tieline.{base.__name__}" for base in bases)
            raise InputError(Problem(f"'{name}' is not a subclass of {wanted}", self._file, place))
        if missing := sorted(getattr(found, "__abstractmethods__", ())):
            raise InputError(Problem(f"'{name}' has no method `{missing[0]}`", self._file, place))
        return found

    def load(self, target: str, place: str) -> Any:
        if target in self._unreachable:
            self.detail_hashes[target] = fingerprint(self._unreachable[target], details=True)
            return self._unreachable[target]
        module_name, _, attribute = target.partition(":")
        try:
            module = self._module(module_name)
            found = reduce(getattr, attribute.split("."), module)
        except Exception as error:  # importing runs the user's code, which may raise anything
            cause = f"cannot load '{target}': {type(error).__name__}: {error}"
            raise InputError(Problem(cause, self._file, place)) from None
        source = Path(getattr(module, "__file__", None) or "")
        if module_name == "__main__":
            # The rest of a script changes from run to run, and a notebook has no file.
            self.hashes[target] = fingerprint(found)
            self.detail_hashes[target] = fingerprint(found, details=True)
        elif module_name.partition(".")[0] != "tieline" and source.is_file():
            self.hashes[module_name] = hashlib.sha256(source.read_bytes()).hexdigest()
        return found

    def _module(self, name: str) -> ModuleType:
        path = self._folder / f"{name}.py"
        if not (name.isidentifier() and name != "__main__" and path.is_file()):
            return importlib.import_module(name)
        if name not in self._local:
            # Under a name of its own, so that it shadows nothing; and sent by value, so that workers need no copy.
            module = ModuleType(f"tieline_local_{name}_{next(_LOADS)}")
            module.__file__ = str(path)
            sys.modules[module.__name__] = module
            exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
            cloudpickle.register_pickle_by_value(module)
            self._local[name] = module
            self.local_files.append(path)
        return self._local[name]
