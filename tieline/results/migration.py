"""Taking up a run that an earlier format left unfinished."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from tieline.common.checkpoint import State, capture, restore

SPANS_CORRECTION = (
    "Some of these hours were run by a release that did not plan ramps and storage ahead, or bind every stage by "
    "Pyomo constraints. Any run later are corrected, so the results may span the correction. Run them again from the "
    "start before you rely on them."
)
BEGUN_BEFORE_1_2 = (
    "This run began under a release before 1.2, which paid some moves and valued stored energy wrongly. The manual's "
    "page on upgrading says which results to run again."
)


def first_format(manifest: dict[str, Any]) -> int:
    return int(manifest.get("first_format", manifest["format"]))


def predates_planning(manifest: dict[str, Any]) -> bool:
    """Whether it holds hours of format 1 that format 2 would give other numbers for."""
    return first_format(manifest) == 1 and any(
        point["counts"]["storage"]
        or point["conditions"]["commitment"]["enabled"]
        or point["conditions"]["pyomo_constraints"]
        for point in manifest["points"]
    )


def resumed_manifest(stored: dict[str, Any], new: dict[str, Any], *, begun: bool) -> dict[str, Any]:
    manifest: dict[str, Any] = new | {"first_format": first_format(stored)} if begun else new
    return manifest | {"notes": [*manifest["notes"], SPANS_CORRECTION]} if predates_planning(manifest) else manifest


def current_state(checkpoint: dict[str, Any]) -> State:
    """Format 1 ended its blocks with a day, so its plan is spent, and only the units' state and their dues count."""
    state = dict(checkpoint["state"])
    if checkpoint["format"] > 1:
        return state
    if "stores" in state:
        state["stores"] = {"stored_mwh": state["stores"]["stored_mwh"]}
    if "day ahead" in state:
        old, new = SimpleNamespace(), SimpleNamespace()
        restore(old, state["day ahead"])
        new._loss_share = old._loss_share
        if old._status:
            new._status = old._status | {"known": np.ones(len(old._owed), dtype=np.bool_)}
        state |= {"day ahead": capture(new), "make whole": {"_owed": state["day ahead"]["_owed"]}}
    return state
