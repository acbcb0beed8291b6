"""Which columns of a history of calls hold the call, the delivery, the site and the times."""

import re
from collections.abc import Callable, Mapping, Sequence

from tieline.cases.reading.cells import header_key, quoted
from tieline.cases.reading.draft import Findings
from tieline.cases.reading.profiles import is_time_header
from tieline.cases.reading.roles import named_roles, naming, shown
from tieline.cases.reading.time_columns import time_words
from tieline.common.errors import Problem

ROLES = ("called", "delivered", "start", "end", "duration", "site")
STARTS = {"start", "begin", "from"}
ENDS = {"end", "ended", "endtime", "to", "until", "stop", "finish"}
AMOUNTS = {
    "called": "call|calls|called|request|requested|dispatch|dispatched|instructed|promised|committed|target",
    "delivered": "delivered|delivery|actual|achieved|provided|response|realised|realized|measured|metered",
}
_TRADE_WORDS = {"called": "nominated|nomination|procured|awarded|contracted", "delivered": "settled"}
_NOT_AMOUNTS = {"cost", "price", "payment", "per", "gbp", "usd", "eur", "baseline", "load", "demand", "consumption"}
_REDUCTION = re.compile("reduction|reduced|curtailed|curtailment|shed|loaddrop|saving|performance")
_SHORTFALL = re.compile(
    r"short|deficit|deficien|missed|missing|fail|error|deviation|variance|differen|excess|remaining|outstanding|penalt"
    r"|(not|non|un|under|over)(deliver|perform|achiev|provid|respon|reali|curtail|shed|reduc|call|dispatch|request|settl)"
)
_BASELINE = re.compile("baseline|^cbl|referenceload")
_METER = re.compile("actual|measured|metered")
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


def find_roles(headers: Sequence[str], named: Mapping[str, str], file: str, found: Findings) -> dict[str, int]:
    """The position of each role's column. What the user has `named` comes first."""
    roles = named_roles(headers, named, ROLES, file)

    def matching(test: Callable[[str, str], object], role: str) -> list[int]:
        return [at for at, header in enumerate(headers) if at not in roles.values() and test(header, role)]

    for role in (role for role in AMOUNTS if role not in roles):
        positions = matching(lambda header, role: header_key(header) == f"{role}_mw", role) or matching(_could_be, role)
        if len(positions) == 1:
            roles[role] = positions[0]
            continue
        cause = "several columns could hold it" if positions else "it is missing"
        choices = shown([headers[at] for at in positions] or headers) or "nothing"
        fix = f"Name it with {naming(role)}. The header has {choices}."
        found.problems.append(Problem(cause, file, f"column {role}_mw", fix))
    if "delivered" in roles and "delivered" not in named:
        found.problems += _metered_load(headers[roles["delivered"]], headers, file)
    if "site" not in roles and (sites := matching(lambda header, _: _SITE.fullmatch(_letters(header)), "site")):
        roles["site"] = sites[0]
    if "duration" not in roles and (lengths := matching(lambda header, role: role in _letters(header), "duration")):
        roles["duration"] = lengths[0]
        if len(lengths) > 1:
            fix = f"Name it with {naming('duration')}. The header has {shown(headers[at] for at in lengths)}."
            found.problems.append(Problem("several columns could hold it", file, "column duration", fix))
    return roles


def is_edge_header(header: str, edges: set[str]) -> bool:
    """For `ENDS`, such as `To` or `Event End Time`. `Hour Ending` is not one: it says which hour a row is."""
    words = set(header_key(header).split("_"))
    rest = time_words(" ".join(["time", *sorted(words - edges)]))
    return bool(rest and (words | rest) & edges)


def _metered_load(header: str, headers: Sequence[str], file: str) -> list[Problem]:
    """Beside a baseline, what is actual or metered is usually the load, and the reduction is their difference."""
    baselines = [other for other in headers if _BASELINE.search(_letters(other))]
    if not baselines or not _METER.search(_letters(header)) or _REDUCTION.search(_letters(header)):
        return []
    cause = f"beside {quoted(baselines[0])}, it may be the metered load and not the reduction"
    fix = f"Name the column of reductions with {naming('delivered')}. If there is none, add the baseline less the load."
    return [Problem(cause, file, f"column {header}", fix)]


def _letters(header: str) -> str:
    return header_key(header).replace("_", "")


def _could_be(header: str, role: str) -> bool:
    if _SHORTFALL.search(_letters(header).replace("shortterm", "")):  # it has the word, but is what was not delivered
        return False
    return _is_named(header, role) or _is_like(header, role) or (role == "delivered" and _is_reduction(header))


def _is_reduction(header: str) -> bool:
    """Such as `Load Reduction kW`, but not one that was called."""
    is_amount = unit_of(header) is not None or _REDUCTION.fullmatch(_letters(header))
    is_other = has_role_word(header, "called") or re.search("(?i)[%/$€£]|cost|price|payment", in_symbols(header))
    return bool(_REDUCTION.search(_letters(header)) and is_amount and not is_other)


def _is_named(header: str, role: str) -> bool:
    """Such as `Requested (kW)`: the word, and perhaps a unit."""
    pattern = f"([kmg]wh?)?{_FILLER}(?:{AMOUNTS[role]}){_FILLER}([kmg]?wh?)?"
    return "%" not in header and bool(re.fullmatch(pattern, _letters(in_symbols(header))))


def _is_like(header: str, role: str) -> bool:
    """Such as `DFS Procured MW`: the word among others, with a unit of power or energy."""
    words = set(header_key(re.sub(r"(?<=[a-z]{2})(?=[A-Z]|k[Ww])", " ", header)).split("_"))
    has_word = bool(words & set(f"{AMOUNTS[role]}|{_TRADE_WORDS[role]}".split("|")))
    return has_word and unit_of(header) is not None and not (words & _NOT_AMOUNTS or re.search("[%/$€£]", header))
