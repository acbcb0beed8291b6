"""Which columns of a history of calls hold the call, the delivery, the site and the times."""

import re
from collections.abc import Callable, Mapping, Sequence

from tieline.cases.reading.cells import header_key, quoted
from tieline.cases.reading.draft import Findings
from tieline.cases.reading.profiles import is_time_header
from tieline.cases.reading.time_columns import time_words
from tieline.common.errors import InputError, Problem, spelled, suggest

ROLES = ("called", "delivered", "start", "end", "duration", "site")
STARTS = {"start", "begin", "from"}
ENDS = {"end", "ended", "endtime", "to", "until", "stop", "finish"}
AMOUNTS = {
    "called": "call|calls|called|request|requested|dispatch|dispatched|instructed|promised|committed|target",
    "delivered": "delivered|delivery|actual|achieved|provided|response|realised|realized|measured|metered",
}
_TRADE_WORDS = {"called": "nominated|nomination|procured|awarded|contracted", "delivered": "settled"}
_NOT_AMOUNTS = {"cost", "price", "payment", "per", "gbp", "usd", "eur", "baseline", "load", "demand", "consumption"}
_FILLER = "(?:dr|power|reduction|capacity|amount|in)*"
_SITE = re.compile(r"(site|resource|asset|meter|customer|facility|participant|provider|location|account)(id|name|no)?")
_PREFIXES_MW = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}


def is_history_header(cell: str) -> bool:
    return is_time_header(cell) or any(_is_like(cell, role) or _is_named(cell, role) for role in AMOUNTS)


def in_symbols(header: str) -> str:
    """With `kilowatt hours` and `kW-h` as kWh, and `MWh/h` as MW."""
    header = re.sub(r"(?i)(?:(k)ilo|(m)ega|(g)iga|(?<![a-z]))[-_ ]?watts?", r" \1\2\3w", header)
    header = re.sub(r"(?i)((?:[kmg]|\b)w)[-_ .·*]?(?:hours?|hrs?|h)(?![a-z])", r"\1h", header)
    return re.sub(r"(?i)(?<=w)h(?: ?/ ?|[_ ]per[_ ]|_)(?:hour|hr|h)(?![a-z])", "", header)


def has_role_word(header: str, role: str) -> bool:
    return bool(re.search(f"{AMOUNTS[role]}|{_TRADE_WORDS[role]}", _letters(header)))


def unit_of(header: str) -> tuple[float, bool] | None:
    """The size of a column's unit in MW or MWh, and whether it is one of energy."""
    key = header_key(in_symbols(header))
    match = re.search(r"(?:^|_)([kmg]?)_?w(h?)(?:_|$)", key) or re.search(r"([kmg])w(h?)$", key)
    match = match or re.match(r"([kmg])w(h?)", key)
    return (_PREFIXES_MW[match[1]], bool(match[2])) if match else None


def naming(role: str) -> str:
    return spelled(python=f"columns={{'{role}': HEADER}}", shell=f"--column {role}=HEADER")


def find_roles(headers: Sequence[str], named: Mapping[str, str], file: str, found: Findings) -> dict[str, int]:
    """The position of each role's column. What the user has `named` comes first."""
    roles = {role: _position(headers, role, header, file) for role, header in named.items()}
    if len(set(roles.values())) < len(roles):
        raise InputError(Problem("one column is named for two roles", file))

    def matching(test: Callable[[str, str], object], role: str) -> list[int]:
        return [at for at, header in enumerate(headers) if at not in roles.values() and test(header, role)]

    for role in (role for role in AMOUNTS if role not in roles):
        plain = matching(lambda header, role: header_key(header) == f"{role}_mw", role) or matching(_is_named, role)
        positions = plain or matching(_is_like, role)
        if len(positions) != 1:
            cause = "several columns could hold it" if positions else "it is missing"
            shown = ", ".join(quoted(headers[at]) for at in (positions or range(len(headers)))[:12]) or "nothing"
            fix = f"Name it with {naming(role)}. The header has {shown}."
            found.problems.append(Problem(cause, file, f"column {role}_mw", fix))
            continue
        roles[role] = positions[0]
        if not plain:
            cause, fix = f"it was taken as what was {role}", f"To take another, use {naming(role)}."
            found.notes.append(Problem(cause, file, f"column {headers[positions[0]]}", fix))
    if "site" not in roles and (sites := matching(lambda header, _: _SITE.fullmatch(_letters(header)), "site")):
        roles["site"] = sites[0]
    if "duration" not in roles and (lengths := matching(lambda header, role: role in _letters(header), "duration")):
        roles["duration"] = lengths[0]
    return roles


def is_edge_header(header: str, edges: set[str]) -> bool:
    """For `ENDS`, such as `To` or `Event End Time`. `Hour Ending` is not one: it says which hour a row is."""
    words = set(header_key(header).split("_"))
    rest = time_words(" ".join(["time", *sorted(words - edges)]))
    return bool(rest and (words | rest) & edges)


def _position(headers: Sequence[str], role: str, header: str, file: str) -> int:
    if role not in ROLES:
        raise InputError(Problem(f"a history has no {quoted(role)} column to name", fix=suggest(role, ROLES)))
    positions = [at for at, other in enumerate(headers) if other == header]
    positions = positions or [at for at, other in enumerate(headers) if header_key(other) == header_key(header)]
    if len(positions) != 1:
        cause, fix = ("it appears twice", "Rename one.") if positions else ("it is missing", suggest(header, headers))
        raise InputError(Problem(cause, file, f"column {header}", fix))
    return positions[0]


def _letters(header: str) -> str:
    return header_key(header).replace("_", "")


def _is_named(header: str, role: str) -> bool:
    """Such as `Requested (kW)`: the word, and perhaps a unit."""
    pattern = f"([kmg]wh?)?{_FILLER}(?:{AMOUNTS[role]}){_FILLER}([kmg]?wh?)?"
    return "%" not in header and bool(re.fullmatch(pattern, _letters(in_symbols(header))))


def _is_like(header: str, role: str) -> bool:
    """Such as `DFS Procured MW`: the word among others, with a unit of power or energy."""
    words = set(header_key(re.sub(r"(?<=[a-z]{2})(?=[A-Z]|k[Ww])", " ", header)).split("_"))
    has_word = bool(words & set(f"{AMOUNTS[role]}|{_TRADE_WORDS[role]}".split("|")))
    return has_word and unit_of(header) is not None and not (words & _NOT_AMOUNTS or re.search("[%/$€£]", header))
