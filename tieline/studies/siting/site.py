"""`tieline.site`: screen every place for a device, then simulate the best few against the case without it."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from tieline.agents.model.rule import Rule
from tieline.analysis.statistics.samples import Sample, samples_of
from tieline.cases.case import Case
from tieline.cases.digest import case_digest
from tieline.common.errors import InputError, Problem, RunError, argument, suggest, whole_number
from tieline.experiments.reading.advice import advice
from tieline.experiments.reading.entries import rules_of
from tieline.experiments.reading.study import Point, Source, Study, read_study
from tieline.experiments.running.runner import execute, failure_text
from tieline.studies.siting.devices import DEVICES, Sizes, kind_of_place, places, usual_mw, with_device
from tieline.studies.siting.screen import screen
from tieline.world.planning import median_pool_price

COLUMNS = ["device", "rule", "mw", "rank", "kind", "place", "screened", "saving", "low", "high", "verdict"]
_CONFIDENCE, _NOTHING = 0.95, 1e-4
_VERDICTS = {"higher": "worse", "unclear": "unclear", "same": "same", "untested": "untested"}


def site(
    experiment: Source,
    *,
    rule: str | None = None,
    devices: Sequence[str] = (),
    mw: float | None = None,
    drr_cost: float | None = None,
    best: int = 3,
    set: Mapping[str, Any] | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Find where a DRR, a UPFC, a store or more rating would save most social cost.

    Args:
        experiment: As for `tieline.run`, without a sweep.
        rule: By default, each device goes with the experiment's first rule that would use it.
        devices: Some of `drr`, `upfc`, `storage` and `rating`. By default, all that a rule would use.
        mw: The size of each. By default, 2% of the peak demand. A store holds four hours.
        drr_cost: Per MWh. By default, the mean of the case's DRRs, or else the median pool price.
        best: How many places to simulate for each device. Unless that is all of them, those screened at 0 are not.
        set: Values by dotted key, which replace the experiment's.
        workers: Local processes.

    Returns:
        A row for each device and place, with its `screened` saving per hour. Those that were simulated have a `rank`,
        a `saving` with its 95% interval from `low` to `high`, and a `verdict` against the best place. What to know
        before trusting them is in `attrs["notes"]`.
    """
    study = read_study(experiment, set)
    if len(study.points) > 1:
        raise InputError(Problem("devices are sited at one point", place="sweep", fix="Set sweep to {} for this."))
    point, best = study.points[0], whole_number(best, "best")
    notes = [str(note) for note in advice(study)]
    sizes, by_rule = _sizes(point, mw, drr_cost), _devices_by_rule(point, rule, devices, notes)
    if any("drr" in own for own in by_rule.values()):
        notes.append(f"The DRR costs {sizes.drr_cost:,.2f} per MWh, and delivers as the case's do.")
    tables = [_sited(study, one, own, sizes, best, workers, notes) for one, own in by_rule.items()]
    table = pd.DataFrame([row for rows in tables for row in rows], columns=COLUMNS).astype({"rank": "Int64"})
    table.attrs["notes"] = notes
    return table


def _sizes(point: Point, mw: float | None, drr_cost: float | None) -> Sizes:
    if mw is not None and not 0 < mw < 1e9:
        raise InputError(Problem(f"it must be above 0 MW and below 1e9 MW, not {mw:g}", place=argument("mw")))
    if drr_cost is not None and not abs(drr_cost) < 1e9:
        raise InputError(Problem(f"{drr_cost} is not a usable cost for the DRR"))
    if drr_cost is None:
        costs = point.case.drrs["cost"] if len(point.case.drrs) else median_pool_price(point.system(), point.hours)
        drr_cost = round(float(np.mean(costs)), 2)
    return Sizes(usual_mw(point.case) if mw is None else float(mw), drr_cost)


def _devices_by_rule(point: Point, rule: str | None, asked: Sequence[str], notes: list[str]) -> dict[Rule, list[str]]:
    asked = [asked] if isinstance(asked, str) else asked
    if unknown := [device for device in asked if device not in DEVICES]:
        raise InputError(Problem(f"there is no device '{unknown[0]}'", fix=suggest(str(unknown[0]), DEVICES)))
    rules, by_rule = list(point.rules.values()) if rule is None else [point.rule(rule)], dict[Rule, list[str]]()
    for device in dict.fromkeys(asked or DEVICES):
        using = [one for one in rules if device in ("storage", "rating") or one.may_use(f"{device}s")]
        if not using:
            whom = "no rule would" if rule is None else f"rule '{rule}' would not"
            problem = Problem(f"{whom} use a {device.upper()}", fix=f"Choose a rule that does, or set use_{device}s.")
        elif device == "drr" and not point.experiment.drr.enrolment:
            problem = Problem("no DRR would be enrolled", place="drr.enrolment")
        elif not places(point.case, device):
            problem = Problem(f"the case has no place for the device '{device}'")
        else:
            by_rule.setdefault(using[0], []).append(device)
            continue
        if asked:
            raise InputError(problem)
        notes.append(str(problem))
    return by_rule


def _sited(
    study: Study, rule: Rule, devices: list[str], sizes: Sizes, best: int, workers: int | None, notes: list[str]
) -> list[dict[str, Any]]:
    # The screen meets worlds that no simulation does, so a place that was lucky in them gains nothing from that.
    # Outages make worlds differ most, so with them it meets as many.
    point, experiment = study.points[0], study.experiment
    count = experiment.replications
    screens = [screen(point, rule, count + k, sizes) for k in range(count if experiment.outages.random else 1)]
    case, screened = point.case, {device: np.mean([one[device] for one in screens], axis=0) for device in devices}
    rows, cases = list[dict[str, Any]](), dict[int, Case]()
    for device in devices:
        own = replace(sizes, mw=sizes.mw / experiment.drr.enrolment) if device == "drr" else sizes
        ranked = sorted(places(case, device).items(), key=lambda entry: -screened[device][entry[0]].round(6))
        for order, (at, place) in enumerate(ranked):
            if order < best and (screened[device][at] > _NOTHING or best >= len(ranked)):
                cases[len(rows)] = with_device(case, device, at, own)
            where = {"kind": kind_of_place(case, device, at), "place": place, "screened": screened[device][at].round(6)}
            rows.append({"device": device, "rule": rule.name, "mw": sizes.mw} | where)
        if best and not any(rows[at]["device"] == device for at in cases):
            notes.append(
                f"The screen found no saving for '{device}' anywhere, so none was simulated. It may have missed rare "
                f"congestion: to simulate every place, set {argument('best')} to {len(ranked)}."
            )
    if not cases:
        return rows
    without, *samples = _simulated(study, rule, [case, *cases.values()], workers)
    if failed := sum(one.failed[rule.name] for one in (without, *samples)):
        notes.append(f"{failed:,} hours failed under '{rule.name}', so its savings are not all over the same hours.")
    for device in devices:
        tried = {at: sample for at, sample in zip(cases, samples, strict=True) if rows[at]["device"] == device}
        for at, found in _ranked(rule.name, without, tried).items():
            rows[at] |= found
    return sorted(rows, key=lambda row: (devices.index(row["device"]), row.get("rank", math.inf)))


def _simulated(study: Study, rule: Rule, cases: list[Case], workers: int | None) -> list[Sample]:
    lean = {"ideal": False, "record": (), "regret_hours": 0, "market_power_hours": 0, "baseline": None}
    experiment = study.points[0].experiment.model_copy(update=lean)
    base = replace(study.points[0], experiment=experiment)

    def point_of(case: Case) -> Point:
        """A device may bring a new owner, who bids as the experiment says of its kind."""
        own = rules_of(experiment, case, study.plugins, study.name)[rule.name]
        return replace(base, case=case, case_hash=case_digest(case), rules={rule.name: own}, key=uuid4().hex)

    points = list(map(point_of, cases))
    with tempfile.TemporaryDirectory() as folder:
        runs = replace(study, experiment=experiment, points=points, given_case=None)
        results = execute(runs, Path(folder), workers=workers, scheduler=None, overwrite=False)
        if not results.complete:
            raise RunError("\n".join(failure_text(results).splitlines()[1:-1]))
        return samples_of(results)


def _ranked(rule: str, without: Sample, tried: dict[int, Sample]) -> dict[int, dict[str, Any]]:
    """The intervals hold together for all pairs of places, and for each against no device."""
    pairs = math.comb(len(tried) + 1, 2)
    savings = {at: without.above(sample, rule, _CONFIDENCE, pairs) for at, sample in tried.items()}
    order, found = sorted(tried, key=lambda at: -savings[at].mean), {}
    for rank, at in enumerate(order, start=1):
        saving, behind = savings[at], tried[at].above(tried[order[0]], rule, _CONFIDENCE, pairs)
        verdict = _VERDICTS.get(behind.verdict, "unclear") if rank > 1 else "best"
        found[at] = {"rank": rank, "saving": saving.mean, "low": saving.low, "high": saving.high, "verdict": verdict}
    return found
