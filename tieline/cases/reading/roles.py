"""The role of each column of a file: how the user names it, and how a reader says which it took."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from tieline.cases.reading.cells import header_key, quoted
from tieline.common.errors import InputError, Problem, spelled, suggest

_MOST_SHOWN = 12


def naming(role: str) -> str:
    return spelled(python=f"columns={{'{role}': HEADER}}", shell=f"--column {role}=HEADER")


def named_roles(headers: Sequence[str], named: Mapping[str, str], roles: Collection[str], file: str) -> dict[str, int]:
    """The position of the column that the user has named for each role."""
    for role in named:
        if role not in roles:
            raise InputError(Problem(f"it has no {quoted(role)} column to name", file, fix=suggest(role, roles)))
    positions = {role: position_of(header, headers, file) for role, header in named.items()}
    if len(set(positions.values())) < len(positions):
        raise InputError(Problem("one column is named for two roles", file))
    return positions


def position_of(header: str, headers: Sequence[str], file: str) -> int:
    positions = [at for at, other in enumerate(headers) if other == header]
    positions = positions or [at for at, other in enumerate(headers) if header_key(other) == header_key(header)]
    if len(positions) != 1:
        cause, fix = ("it appears twice", "Rename one.") if positions else ("it is missing", suggest(header, headers))
        raise InputError(Problem(cause, file, f"column {header}", fix))
    return positions[0]


def shown(names: Iterable[str]) -> str:
    """Headers or cells for a message."""
    texts = [quoted(name) for name in names]
    more = f" and {len(texts) - _MOST_SHOWN:,} more" if len(texts) > _MOST_SHOWN else ""
    return ", ".join(texts[:_MOST_SHOWN]) + more


def roles_note(taken: Mapping[str, Sequence[str]], headers: Iterable[str], file: str) -> Problem:
    """Says which columns were `taken` for each role, and which of the `headers` were not."""
    used = {header for names in taken.values() for header in names}
    left = shown(header for header in headers if header not in used)
    roles = "; ".join(f"{role} from {shown(names)}" for role, names in taken.items() if names)
    return Problem(f"columns taken: {roles}. Left out: {left or 'none'}", file)
