"""What `tieline zones` found, and its rules as text for an experiment file."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

import pandas as pd

from tieline.common.display import aligned

_WIDTH = 100


def proposal_lines(table: pd.DataFrame) -> Iterator[str]:
    rows = [
        [row["rule"], " + ".join(f"{len(buses):,}" for buses in row["options"].get("zones", {}).values())]
        + [row[name] for name in ("relief_cost", "congestion_rent", "social_cost", "consumer_cost")]
        for row in table.to_dict("records")
    ]
    yield aligned(("rule", "buses", "relief cost", "rent", "social cost", "consumers' bill"), rows, decimals=0)
    yield ""
    yield textwrap.fill(
        "Money is per hour. Splits are ranked by the relief that they still need, with a flow-based pool and no "
        "margin. Relief is a transfer, so compare social costs before you call a split a saving. They were drawn on "
        "these very hours, so try them on others. These rules can be pasted into an experiment:",
        _WIDTH,
    )
    yield ""
    for row in table.to_dict("records"):
        yield from _rule_lines(row["rule"], row["options"])
        yield ""


def _rule_lines(name: str, options: dict[str, Any]) -> Iterator[str]:
    """JSON's strings and numbers are TOML's too, and unlike a TOML writer this can put many buses on a line."""
    yield f"[rules.{name}]"
    yield from (f"{key} = {json.dumps(value)}" for key, value in options.items() if key != "zones")
    for zone, buses in options.get("zones", {}).items():
        line = f"zones.{zone} = ["
        for text in (json.dumps(bus, ensure_ascii=False) for bus in buses):
            if len(line) + len(text) > _WIDTH:
                yield line.rstrip()
                line = "    "
            line += f"{text}, "
        yield f"{line.removesuffix(', ')}]"
