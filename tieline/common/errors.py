"""The errors that Tieline raises on purpose."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Integral

_COMMAND_LINE = ContextVar("command line", default=False)


@dataclass(frozen=True)
class Problem:
    """One thing wrong with an input: where it is, why it is wrong and how to correct it."""

    cause: str
    file: str = ""
    place: str = ""
    fix: str = ""

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.place) if part)
        text = f"{where}: {self.cause}" if where else self.cause
        return f"{text}. {self.fix}" if self.fix else text


class InputError(ValueError):
    """Bad input. `problems` lists everything that was found."""

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        self.problems = tuple(Problem(one) if isinstance(one, str) else one for one in problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class RunError(RuntimeError):
    """A run that could not be finished. What it had stored is kept, and the same command resumes it."""


class SolverError(RuntimeError):
    """An optimiser gave no optimum."""


class PowerFlowError(RuntimeError):
    """An AC power flow did not converge."""


@contextmanager
def on_command_line() -> Iterator[None]:
    token = _COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _COMMAND_LINE.reset(token)


def spelled(*, python: str, shell: str) -> str:
    """Part of a message, in the terms of whoever will read it: a Python argument or a command's flag."""
    return shell if _COMMAND_LINE.get() else python


def argument(name: str) -> str:
    return spelled(python=f"`{name}`", shell=f"--{name.replace('_', '-')}")


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `word`, or else a few of the names."""
    names = list(known)
    by_lower_case = {name.lower(): name for name in names}
    if close := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    if not names:
        return ""
    return f"Choose from: {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"


def whole_number(value: object, name: str, below: int | None = None) -> int:
    """A Python or NumPy integer from 0, given for the argument `name`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) < (below or math.inf):
        allowed = "from 0" if below is None else f"from 0 to {below - 1}"
        raise InputError(Problem(f"it must be a whole number {allowed}, not {value!r:.60}", place=argument(name)))
    return int(value)
