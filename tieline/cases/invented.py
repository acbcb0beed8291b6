"""What a case marks as made up."""

from tieline.cases.case import Case
from tieline.cases.schema import TABLES

WHOLE_ROW = "all"
_MOST_NAMED = 6


def invented(case: Case) -> list[str]:
    """A phrase for each table and mark, as in `limit_mw of branches 7, 9`. Marks are separated by semicolons."""
    phrases = []
    for name, table in TABLES.items():
        rows = getattr(case, name)
        if "invented" not in rows:
            continue
        rows, marked = rows[rows["invented"] != ""].reset_index(drop=not table.keyed), dict[str, dict[str, None]]()
        for row, marks in zip(rows.iloc[:, 0].tolist(), rows["invented"].tolist(), strict=True):
            for mark in filter(None, map(str.strip, marks.split(";"))):
                marked.setdefault(mark, {})[row] = None
        for mark, ids in marked.items():
            which = f"{len(ids):,} {name}" if len(ids) > _MOST_NAMED else f"{name} {', '.join(ids)}"
            phrases.append(which if mark == WHOLE_ROW else f"{mark} of {which}")
    return phrases
