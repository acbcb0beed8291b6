"""The errors that Tieline raises on purpose."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Problem:
    """One thing wrong with an input: where it is, why it is wrong and how to mend it."""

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


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `word`, or else a few of the names."""
    names = list(known)
    by_lower_case = {name.lower(): name for name in names}
    if close := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    if not names:
        return ""
    return f"Choose from: {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"
