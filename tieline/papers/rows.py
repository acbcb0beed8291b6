"""One quantity of a paper, beside what Tieline computes for it."""

from dataclasses import dataclass
from importlib import import_module
from typing import Literal

from tieline.common.catalog import PAPERS
from tieline.common.errors import InputError, Problem, suggest

Value = float | int | str
Standing = Literal[
    "reproduced",  # matches what is printed, with nothing fitted
    "inferred",  # matches, given data that had to be inferred
    "fitted",  # matches because something was fitted to it, so it is no check
    "reference",  # nothing is printed; matches an independent computation
    "erratum",  # the printed value is wrong, for the reason given
    "not reproduced",  # differs, and no data that would explain it are known
]


@dataclass(frozen=True)
class Row:
    paper: str
    quantity: str
    printed: Value | None
    computed: Value
    standing: Standing
    tolerance: float = 0.0  # absolute
    expected: Value | None = None  # from an independent computation, where the printed value is not the target
    reason: str = ""

    @property
    def status(self) -> str:
        """The standing, or `MISS` if the computed value is not where it should be."""
        target = self.printed if self.expected is None else self.expected
        if self.expected is None and self.standing in ("erratum", "not reproduced"):
            return self.standing
        if isinstance(target, float | int) and isinstance(self.computed, float | int):
            return self.standing if abs(self.computed - target) <= self.tolerance else "MISS"
        return self.standing if self.computed == target else "MISS"


def reproduce(paper: str | None = None) -> list[Row]:
    """The rows of one paper, or of all five."""
    if paper is not None and paper not in PAPERS:
        raise InputError(Problem(f"there is no paper '{paper}'", fix=suggest(paper, PAPERS)))
    modules = [import_module(f"{__package__}.{name.replace('-', '_')}") for name in ([paper] if paper else PAPERS)]
    return [row for module in modules for row in module.rows()]
