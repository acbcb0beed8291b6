"""Series for the figures, summed into bins of time as the tables are read, a part at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from weakref import WeakKeyDictionary

import numpy as np

from tieline.analysis.statistics.samples import Sample, Totals, by_hour, runs_of, samples_of
from tieline.common.arrays import TOLERANCE_MW, Floats, Ints, ratio
from tieline.common.errors import InputError, Problem, suggest
from tieline.results.folder import ResultFolder

SHARES = np.linspace(0, 1, 501)  # of hours, on a duration curve
_TRACED = ["social_cost", "markup", "redispatch_mwh", "genco_profit"]
_MOST_BINS, _MOST_CELLS, _MOST_CALLS = 750, 2_000_000, 1000
_TRACES: WeakKeyDictionary[Sample, "Trace"] = WeakKeyDictionary()


class NothingToDraw(InputError):
    """The results are sound, but do not hold what this figure shows."""


@dataclass(frozen=True)
class Bins:
    """Single hours, or else whole days, so that the daily cycle does not beat against the bins."""

    hours: range
    width: int

    @classmethod
    def over(cls, hours: range, most: int = _MOST_BINS) -> "Bins":
        return cls(hours, 1 if len(hours) <= most else 24 * math.ceil(len(hours) / 24 / most))

    @property
    def edges(self) -> Ints:
        return np.array([*self.hours[:: self.width], self.hours.stop])

    def __len__(self) -> int:
        return math.ceil(len(self.hours) / self.width)

    def of(self, hour: Ints) -> Ints:
        return (hour - self.hours.start) // self.width

    def told(self, what: str) -> str:
        span = "each day" if self.width == 24 else f"each {self.width // 24} days"
        return "" if self.width == 1 else f"{what} of {span}"


@dataclass(frozen=True, eq=False)
class Trace:
    """From `hours`, over the hours that every rule solved."""

    whole: Totals  # by bin of all the hours, warm-up included
    counted: Totals  # by bin of the hours after the warm-up
    durations: dict[str, Floats]  # the mean of the replications' price duration curves
    calls: dict[str, Floats]  # some hours' DRR energy: called, and delivered


def sample_at(results: ResultFolder, point: int) -> Sample:
    samples = samples_of(results)
    if point not in range(len(samples)):
        raise InputError(Problem(f"there is no point {point}", "point", fix=f"Give 0 to {len(samples) - 1}."))
    if not samples[point].rules:
        raise NothingToDraw("no hour is solved under every rule")
    return samples[point]


def rule_at(sample: Sample, rule: str | None) -> str:
    """By default, the rule whose prices differ most between buses, going by congestion rent."""
    if rule is None:
        return max(sample.rules, key=lambda one: round(abs(sample.mean(one, "congestion_rent")), 2))
    if rule not in sample.rules:
        raise InputError(Problem(f"there are no results of rule '{rule}'", "rule", fix=suggest(rule, sample.rules)))
    return rule


def trace_of(results: ResultFolder, sample: Sample) -> Trace:
    if sample in _TRACES:
        return _TRACES[sample]
    whole, counted = Bins.over(sample.hours), Bins.over(sample.counted)
    trace = Trace(Totals(len(whole), _TRACED), Totals(len(counted), _TRACED), {}, {})
    curves = dict.fromkeys(sample.rules, 0)
    others = ["mean_price", "drr_called_mwh", "drr_delivered_mwh"]
    for run, parts in groupby(runs_of(results, "hours", _TRACED + others, point=sample.point), key=lambda one: one[0]):
        kept = []
        for _, part in parts:
            hour, values = part["hour"].to_numpy(np.int64), {name: part[name].to_numpy() for name in _TRACED}
            for totals, bins, warm_up in ((trace.whole, whole, True), (trace.counted, counted, False)):
                keep = sample.compared(run, hour, warm_up=warm_up)
                totals.add(run.rule, bins.of(hour[keep]), {name: one[keep] for name, one in values.items()})
            kept.append(np.column_stack([part[name].to_numpy() for name in others])[keep])
        price, drr_mwh = np.hsplit(np.concatenate(kept), [1])
        if not np.isnan(price).all():
            curves[run.rule] += 1
            curve = np.quantile(price[~np.isnan(price)], 1 - SHARES, method="inverted_cdf")
            mean = trace.durations.get(run.rule, curve)
            trace.durations[run.rule] = mean + (curve - mean) / curves[run.rule]
        calls, known = drr_mwh[drr_mwh[:, 0] > TOLERANCE_MW], trace.calls.get(run.rule, np.empty((0, 2)))
        if len(calls) and len(known) < _MOST_CALLS:
            trace.calls[run.rule] = np.concatenate([known, calls[:: math.ceil(len(calls) / _MOST_CALLS)]])
    _TRACES[sample] = trace
    return trace


@dataclass(frozen=True, eq=False)
class HeatMap:
    """One run's detail table. Arrays are by bus, branch or agent, and then by bin."""

    names: list[str]
    bins: Bins
    total: Floats
    count: Floats
    highest: Floats

    @property
    def mean(self) -> Floats:
        return ratio(self.total, self.count, np.nan)

    def followed_by(self, other: "HeatMap") -> "HeatMap":
        arrays = (np.vstack([getattr(self, name), getattr(other, name)]) for name in ("total", "count", "highest"))
        return HeatMap([*self.names, *other.names], self.bins, *arrays)

    @property
    def overall(self) -> Floats:
        return ratio(self.total.sum(axis=1), self.count.sum(axis=1), np.nan)


def fields_of(
    results: ResultFolder,
    table: str,
    columns: Sequence[str],
    derive: Callable[..., Sequence[Floats]],
    *,
    hours: range,
    most_bins: int = _MOST_BINS,
    may_be_empty: bool = False,
    **run: object,
) -> list[HeatMap]:
    """A field for each array that `derive` makes of the columns. The first column names the rows."""
    fields: list[HeatMap] = []
    for names, hour, arrays in _derived(results, table, columns, derive, hours, run):
        if not fields:
            bins = Bins.over(hours, min(most_bins, max(_MOST_CELLS // len(names), 24)))
            shape = (len(names), len(bins))
            fields = [HeatMap(names, bins, np.zeros(shape), np.zeros(shape), np.full(shape, np.nan)) for _ in arrays]
        at, starts = np.unique(bins.of(hour), return_index=True)
        for field, values in zip(fields, arrays, strict=True):
            field.total[:, at] += np.add.reduceat(np.nan_to_num(values), starts).T
            field.count[:, at] += np.add.reduceat(~np.isnan(values), starts, dtype=np.float64).T
            field.highest[:, at] = np.fmax(field.highest[:, at], np.fmax.reduceat(values, starts).T)
    if not fields or not (may_be_empty or any(field.count.any() for field in fields)):
        raise NothingToDraw(f"the table '{table}' holds nothing for this run")
    return fields


def _derived(
    results: ResultFolder,
    table: str,
    columns: Sequence[str],
    derive: Callable[..., Sequence[Floats]],
    hours: range,
    run: dict[str, object],
) -> Iterator[tuple[list[str], Ints, list[Floats]]]:
    if not results.has(table):
        raise NothingToDraw(Problem(f"the table '{table}' was not recorded", fix="Add it to `record`."))
    for _, part in runs_of(results, table, columns, **run):
        hour, values = by_hour(part, columns[1:])
        if (keep := hour >= hours.start).any():
            names = part[columns[0]].head(len(part) // len(hour)).tolist()
            yield names, hour[keep], [array[keep] for array in derive(*values.values())]
