"""Which of a RAW file's sets of ratings are the limits before and after an outage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tieline.cases.formats.psse.layouts import rating_fields
from tieline.cases.formats.psse.records import Raw, Record
from tieline.cases.reading.cells import LARGEST
from tieline.common.errors import InputError, Problem, spelled


@dataclass(frozen=True)
class Ratings:
    """Sets count from 0 here. The emergency limit is from the first of its sets in which a branch has a rating."""

    revision: int
    normal: int = 0
    emergency: tuple[int, ...] = (2, 1)

    @classmethod
    def of(cls, raw: Raw, chosen: Sequence[int] | None) -> "Ratings":
        if chosen is None:
            return cls(raw.revision)
        fields = rating_fields(raw.revision)
        sets = range(1, len(fields) + 1)
        if not isinstance(chosen, tuple | list) or len(chosen) != 2 or any(one not in sets for one in chosen):
            cause = f"it must be two numbers from 1 for {fields[0]} to {len(fields)} for {fields[-1]}, not {chosen!r}"
            raise InputError(Problem(cause, raw.file, spelled(python="`import_ratings`", shell="--import-ratings")))
        return cls(raw.revision, int(chosen[0]) - 1, (int(chosen[1]) - 1,))

    @property
    def used_fields(self) -> set[str]:
        sets = (self.normal, *self.emergency)
        return {rating_fields(self.revision, winding)[at] for winding in range(4) for at in sets}

    def limits(self, record: Record, winding: int) -> dict[str, float]:
        """Of a line or a switch, which have winding 0, or of a transformer's winding."""
        mva = self._mva(record, winding)
        emergency_mva = next((mva[at] for at in self.emergency if mva[at]), np.nan)
        return {"limit_mw": mva[self.normal] or np.inf, "emergency_limit_mw": min(emergency_mva, LARGEST)}

    def notes(self, raw: Raw, rated: Sequence[tuple[Record, int]]) -> list[Problem]:
        """Says which sets were taken, wherever another choice would give a branch other limits."""
        fields = rating_fields(self.revision)
        differing = [record for record, winding in rated if len(set(self._mva(record, winding)) - {0}) > 1]
        unrated = [
            record
            for record, winding in rated
            if any(self._mva(record, winding)) and not self._mva(record, winding)[self.normal]
        ]
        emergency = " or else ".join(fields[at] for at in self.emergency)
        taken = f"{fields[self.normal]} is the limit, and {emergency} the limit after an outage"
        lacking = f"{fields[self.normal]} is 0, so the branch is unlimited although it has another rating"
        option = spelled(python="read_case's `import_ratings`", shell="tieline export --import-ratings")
        fix = f"To choose other sets, use {option}."
        return raw.note(differing, taken, fix) + raw.note(unrated, lacking, fix)

    def _mva(self, record: Record, winding: int) -> list[float]:
        return [record.number(field) for field in rating_fields(self.revision, winding)]
