"""Who gains and who loses against the baseline: by kind of agent, by agent and by zone.

`own_gain` is the change in an account's profit. `gain` also hands the ISO's balance to consumers, each hour by the MWh,
as the consumers' bill does.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from tieline.analysis.statistics.intervals import Estimate, GroupMeans, block_count, block_of, estimate
from tieline.analysis.statistics.samples import Run, Sample, by_hour, runs_of
from tieline.common.arrays import Floats, Ints, ratio
from tieline.results.folder import ResultFolder
from tieline.results.migration import first_format

COLUMNS = ["point", "rule", "baseline", "by", "name", "kind", "gain", "low", "high", "verdict"]
COLUMNS += ["own_gain", "own_low", "own_high", "price"]
# For each kind of agent, its measures with the ISO's balance and without.
KINDS = {
    "Consumers": ("consumer_gain", "disco_profit_change"),
    "GENCOs": ("genco_profit", "genco_profit"),
    "Aggregators": ("aggregator_profit", "aggregator_profit"),
    "Storage": ("storage_profit", "storage_profit"),
}
_SUMS: WeakKeyDictionary[Sample, dict[str, "_Sums"]] = WeakKeyDictionary()


class _Name(NamedTuple):
    name: str
    kind: str


class _Sums:
    """Of each account's profit with the balance and without, and its price: by rule, and by replication or block."""

    def __init__(self, sample: Sample, names: list[_Name]) -> None:
        self.names, self._sample = names, sample
        self._groups = sample.replications + block_count(len(sample.counted))
        self._sums: dict[str, Floats] = {}
        self._hours: dict[str, Floats] = {}

    def add(self, run: Run, hour: Ints, values: Floats) -> None:
        """`values` is hours by those three by accounts."""
        sample = self._sample
        sums = self._sums.setdefault(run.rule, np.zeros((self._groups, *values.shape[1:])))
        hours = self._hours.setdefault(run.rule, np.zeros(self._groups))
        block = sample.replications + block_of(hour - sample.counted.start, len(sample.counted))
        for group, own in [(run.replication, values), *((one, values[block == one]) for one in np.unique(block))]:
            sums[group] += own.sum(axis=0)
            hours[group] += len(own)

    def has(self, *rules: str) -> bool:
        return all(rule in self._sums for rule in rules)

    def price(self, rule: str) -> Floats:
        first = slice(self._sample.replications)
        return np.asarray(self._sums[rule][first, 2].sum(axis=0) / self._hours[rule][first].sum())

    def gains(self, rule: str, baseline: str, confidence: float) -> Iterator[tuple[Estimate, Estimate]]:
        sample, hours = self._sample, self._hours[rule]
        means = ratio(self._sums[rule] - self._sums[baseline], hours[:, None, None])
        parts = slice(sample.replications), slice(sample.replications, None)

        def paired(values: Floats) -> Estimate:
            groups = (GroupMeans(values[part], hours[part]) for part in parts)
            return estimate(*groups, confidence=confidence, dust=sample.dust("gap"), comparisons=sample.comparisons)

        for gain, own_gain, _ in means.T:
            found = paired(gain)
            yield found, found if np.array_equal(gain, own_gain) else paired(own_gain)


def gains_at(results: ResultFolder, sample: Sample, baseline: str, confidence: float) -> pd.DataFrame:
    """Under each rule, agents and zones come with the largest gain or loss first."""
    rows: list[tuple[Any, ...]] = []
    for rule in (rule for rule in sample.rules if rule != baseline):
        keys = sample.point, rule, baseline
        for name, measures in KINDS.items():
            found = (sample.difference(rule, baseline, measure, confidence) for measure in measures)
            rows.append((*keys, "kind", name, "", *_cells(*found), np.nan))
        for by, sums in _sums_of(results, sample).items():
            if sums.has(rule, baseline):
                own = zip(sums.names, sums.gains(rule, baseline, confidence), sums.price(rule), strict=True)
                ranked = sorted(own, key=lambda one: -max(abs(gain.mean) for gain in one[1]))
                rows += [(*keys, by, *name, *_cells(*found), price) for name, found, price in ranked]
    return pd.DataFrame(rows, columns=COLUMNS)


def _cells(gain: Estimate, own: Estimate) -> tuple[Any, ...]:
    return gain.mean, gain.low, gain.high, gain.verdict, own.mean, own.low, own.high


def _sums_of(results: ResultFolder, sample: Sample) -> dict[str, _Sums]:
    if sample in _SUMS:
        return _SUMS[sample]
    found = _SUMS[sample] = dict[str, _Sums]()
    balances: dict[tuple[Run, int], Floats] = {}  # by the first hour of a part; the two tables are cut alike
    numbers = ["profit", "served_mwh", "energy_mwh"]
    for run, part in runs_of(results, "accounts", ["agent", "kind", *numbers], point=sample.point):
        hour, columns = by_hour(part, numbers)
        profit, served_mwh, energy_mwh = columns.values()
        # Earlier formats hold only the net energy.
        served_mwh = np.where(np.isnan(served_mwh), np.maximum(-energy_mwh, 0), served_mwh)
        names = list(map(_Name._make, part[["agent", "kind"]].head(len(part) // len(hour)).to_numpy()))
        kind = np.array([one.kind for one in names])
        balance = balances[run, hour[0]] = profit[:, kind == "iso"]
        gain = profit * (kind != "iso") + _shared(balance, served_mwh * (kind == "disco"))
        keep, values = sample.compared(run, hour), np.stack([gain, profit, np.nan * profit], axis=1)
        found.setdefault("agent", _Sums(sample, names)).add(run, hour[keep], values[keep])
    numbers = ["consumer_profit", "supplier_profit", "served_mwh", "price"]
    # A run that an earlier release began lacks the zones' first hours.
    for run, part in (
        runs_of(results, "zone_accounts", ["zone", *numbers], point=sample.point)
        if first_format(results.manifest) > 2
        else ()
    ):
        hour, columns = by_hour(part, numbers)
        consumers, suppliers, served_mwh, price = columns.values()
        names = [_Name(zone, kind) for kind in ("consumers", "suppliers") for zone in part["zone"].head(price.shape[1])]
        gain = consumers + _shared(balances.get((run, hour[0]), np.full((len(hour), 1), np.nan)), served_mwh)
        pairs = (gain, suppliers), (consumers, suppliers), (price, np.nan * price)
        keep, values = sample.compared(run, hour), np.stack([np.hstack(pair) for pair in pairs], axis=1)
        found.setdefault("zone", _Sums(sample, names)).add(run, hour[keep], values[keep])
    return found


def _shared(balance: Floats, served_mwh: Floats) -> Floats:
    return balance * ratio(served_mwh, served_mwh.sum(axis=1, keepdims=True))
