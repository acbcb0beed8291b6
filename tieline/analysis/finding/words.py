"""What each rule is in a line, and the meaning of the terms that a comparison uses."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from tieline.analysis.text import setting
from tieline.common.display import plain

_PAID = {"cost": "at cost", "bid": "at their bids", "marginal": "at marginal prices"}
_HONEST_OFFERS = {"markup": 0, "withholding": 0, "nomination": 1}
_TERMS = {
    r"social cost": "Social cost is the true cost of production, demand response and unserved demand, with penalties.",
    r"\bideal": "The ideal is the least social cost with every device and perfect foresight.",
    r"hindsight": "The best with hindsight is the least social cost of the whole run, had all been known.",
    r"\bbill\b": "The bill is all that consumers pay, once the ISO has passed on its rent and its costs.",
    r"\bISO\b": "The ISO runs the market.",
    r"\brent\b": "Rent is what the ISO earns from price differences between places.",
    r"\brelie[fv]": "Relief is what it pays for moves that remove overloads or balance the grid. It is negative if "
    "more comes back, from units turned down or as usage charges.",
    r"ISO's\sbalance": "The ISO's balance is its rent less all that it pays, such as for relief, losses and shed load.",
    r"\bpool\b": "The pool is the market that clears before those moves.",
    r"uplift": "Uplift makes good the losses of units that are ordered to run.",
    r"\bsupport\b": "Support is subsidies and contracts for difference.",
    r"\brights\b": "Rights pay their holder the price difference between two buses.",
    r"GENCO": "GENCOs own the generators.",
    r"DISCO": "DISCOs buy for consumers.",
    r"\bDRR|aggregator": "Aggregators sell demand response (DRRs).",
    r"UPFC": "UPFCs are devices that steer flows.",
    r"last.resort": "The last resort is the ISO's emergency orders.",
    r"replication": "A replication repeats the run with other random draws.",
    r"rule\sgap|resource\sgap": "The rule gap is what a rule loses with its own resources, and the resource gap is "
    "what the DRRs and UPFCs that it lacks would save. A rule that only relieves overloads has no DRRs in other hours.",
    r"design\sgap": "The design gap is what a rule costs beyond honest nodal pricing on the same forecasts.",
}


def meanings(texts: Iterable[str]) -> str:
    """Of the terms in these texts, and in the meanings themselves."""
    text, found = " ".join(texts), list[str]()
    while (
        more := [one for term, one in _TERMS.items() if re.search(term, " ".join([text, *found]), re.IGNORECASE)]
    ) != found:
        found = more
    return " ".join(found)


def rule_lines(description: dict[str, Any]) -> dict[str, str]:
    """Rules that would read the same get the options in which they differ."""
    rules = description["rules"]
    real_time = description["conditions"].get("real_time", {}).get("enabled", False)
    lines = {
        name: _line(options, description.get("zone_counts", {}).get(name))
        + "; some bid strategically" * _is_strategic(options, real_time=real_time)
        for name, options in rules.items()
    }
    for line in [line for line, count in Counter(lines.values()).items() if count > 1]:
        alike = [name for name in rules if lines[name] == line]
        keys = [key for key in rules[alike[0]] if any(rules[name].get(key) != rules[alike[0]][key] for name in alike)]
        for name in alike:
            own = {key: one for key in keys if isinstance(one := rules[name].get(key), str | int | float)}
            lines[name] += f" ({setting(own)})" if own else ""
    return {name: line[0].upper() + line[1:] for name, line in lines.items()}


def _line(options: dict[str, Any], zones: int | None) -> str:
    late, mechanisms = options.get("relief_stage") == "real-time", options["mechanism"]
    count = f"{zones} " if zones else ""
    pool = {
        "single": "one price",
        "zonal": f"{count}zones with transfer limits",
        "flow-based": f"{count}flow-based zones",
    }
    steps = [pool[options["pool"]], *(_mechanism(name, options) for name in mechanisms)]
    line = ", then ".join(steps[1:] if mechanisms[:1] == ["lmp"] and not late else steps)
    extras = [name for name in ("DRRs", "UPFCs") if options.get(f"use_{name.lower()}") and name not in line]
    return line + f", with {' and '.join(extras)}" * bool(extras) + ", in real time" * late


def _is_strategic(options: dict[str, Any], *, real_time: bool) -> bool:
    """Nodal pricing reads relief bids only in real time, so a markup on those alone changes nothing."""
    reads_relief = real_time or options["mechanism"] != ["lmp"]
    return any(
        reads_relief or one["strategy"] != "Markup" or not _HONEST_OFFERS.items() <= one["options"].items()
        for one in options.get("strategies", ())
    )


def _mechanism(name: str, options: dict[str, Any]) -> str:
    trusting = options.get("belief") == "promise"
    return {
        "lmp": "a price at every bus",
        "redispatch": f"units moved {_PAID.get(options.get('payment', ''), '')}".rstrip(),
        "drr": f"demand response, {'trusted to deliver' if trusting else 'hedged in case it fails'}",
        "upfc": "UPFCs and moves, charged to the lines' users",
        "de": "cuts by willingness to pay",
        "minimal-path": "units moved step by step",
    }.get(name, plain(name))
