"""The stored tables reduced, a part at a time, to sums by replication and by block of days.

Only compared hours are summed: those after the warm-up that every rule solved. A rule with no solved hour at a
point is left out there, so that it does not empty the comparison of the others.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from tieline.analysis.statistics.intervals import Estimate, GroupMeans, block_count, block_of, estimate
from tieline.analysis.statistics.measures import MEASURES, MONEY, TAIL
from tieline.analysis.statistics.regret import Played
from tieline.analysis.text import setting
from tieline.common.arrays import TOLERANCE_MW, Bools, Floats, Ints, ratio, sum_by
from tieline.results.columns import BENCHMARKS, DETAILS, KEYS
from tieline.results.folder import ResultFolder
from tieline.results.migration import first_format

STORED = [name for name, measure in MEASURES.items() if not measure.meaning]
_READ = [*STORED, "social_cost", "hindsight_cost", "hindsight_stored_cost", "own_hindsight_cost", "disco_profit"]
DRIFTING = ["markup", "demand_mwh", "redispatch_mwh", "relief_cost", "consumer_payment", "genco_profit", "social_cost"]
LATE_BLOCKS = 4  # in each of the last two quarters

_DUST, _ROUNDING = 10 * TOLERANCE_MW, 1e-12
_LEAST_RENT = 0.01
_DUST_OF_PRODUCTION_COST, _DUST_OF_SOCIAL_COST = 1e-7, 1e-10
# One hour of these in a year must not vanish in the mean, so their dust is swept hour by hour instead.
_RARE = (
    *("shed_mwh", "last_resort_mwh", "overload_mw", "spill_mwh", "pool_shed_mwh"),
    *("drr_called_mwh", "drr_delivered_mwh", "upfc_mwh", "discharged_mwh", "charged_mwh", "final_shortfall_mwh"),
)
_COUNTED = ("congested", "last_resort_hours", "shed_hours", "pivotal_hours", "voltage_violations")
_SAMPLES: WeakKeyDictionary[ResultFolder, list["Sample"]] = WeakKeyDictionary()
_DAY = 24


class Run(NamedTuple):
    point: int
    rule: str
    replication: int


class Totals:
    """Sums by rule, group and column. Nulls are skipped."""

    def __init__(self, groups: int, columns: Sequence[str]) -> None:
        self._shape, self._place = (groups, len(columns)), {name: at for at, name in enumerate(columns)}
        self._rules: dict[str, Floats] = {}

    def add(self, rule: str, group: Ints, columns: dict[str, Any]) -> None:
        if rule not in self._rules:
            self._rules[rule] = np.zeros((2, *self._shape))
        sums, counts = self._rules[rule]
        for name, values in columns.items():
            known = np.isfinite(values)
            sums[:, self._place[name]] += sum_by(group, np.where(known, values, 0.0), len(sums))
            counts[:, self._place[name]] += sum_by(group, known, len(sums))

    def of(self, rule: str, column: str) -> GroupMeans:
        found = self._rules.get(rule)
        sums, counts = np.zeros((2, self._shape[0])) if found is None else found[:, :, self._place[column]]
        return GroupMeans(ratio(sums, counts, np.nan), counts)


class Sample:
    """One point of a sweep."""

    def __init__(self, point: int, manifest: dict[str, Any]) -> None:
        self.point, self.description = point, manifest["points"][point]
        first, self.replications = self.description["first_hour"], int(manifest["replications"])
        self.hours = range(first, first + self.description["hours"])
        self.counted = self.hours[self.description["warm_up_hours"] :]
        self.all_rules: list[str] = manifest["rules"]
        self.rules: list[str] = []  # with a solved hour
        self.failed = dict.fromkeys(manifest["rules"], 0)
        self.stored = dict.fromkeys(manifest["rules"], 0)
        self.solved_by_all: dict[int, int] = {}  # by replication, a bit for each hour
        self.by_replication = Totals(self.replications, list(MEASURES))
        self.by_block = Totals(block_count(len(self.counted)), list(MEASURES))
        self.late = Totals(self.replications * 2 * LATE_BLOCKS, DRIFTING)
        self.hindsight_above_ideal = 0.0  # summed over the hours; NaN if either is missing in one
        self.has_own_ideals = True  # not if the run began under a release without them
        self.ever_congested: set[str] = set()  # the rules under which a limit mattered after the warm-up
        self.played: dict[str, list[Played]] = {}  # the table `regret`, by rule and replication
        self.deviations: dict[str, pd.DataFrame] = {}  # by rule
        self.agents: dict[str, Totals] = {}  # by table
        self.names: dict[str, pd.MultiIndex] = {}  # of the agents, by table

    @property
    def benchmark(self) -> str:
        """The measure that gaps are taken from: the tighter of the two bounds."""
        return "hindsight_cost" if self.rules and self.hindsight_above_ideal > -_DUST else "ideal_cost"

    @property
    def on_forecasts(self) -> bool:
        """Whether real time reveals more than the DRRs' delivery."""
        return bool(set(self.description["conditions"].get("real_time", {}).get("uncertain", ())) - {"drrs"})

    @property
    def label(self) -> str:
        return f"({setting(self.description['values'])})"

    @property
    def hours_compared(self) -> int:
        """Over all replications."""
        return sum(bits.bit_count() for _, bits in self.coverage)

    @property
    def coverage(self) -> tuple[tuple[int, int], ...]:
        """Each replication, with a bit for each hour after the warm-up that every rule solved."""
        skipped = self.description["warm_up_hours"]
        return tuple(sorted((number, bits >> skipped) for number, bits in self.solved_by_all.items()))

    def compared(self, run: Run, hour: Ints, *, warm_up: bool = False) -> Bools:
        bits = self.solved_by_all.get(run.replication, 0) if run.rule in self.rules else 0
        packed = np.frombuffer(bits.to_bytes(len(self.hours) // 8 + 1, "little"), np.uint8)
        at = hour - self.hours.start
        return np.asarray(((packed[at // 8] >> (at % 8)) & 1 == 1) & (warm_up | (hour >= self.counted.start)))

    def add(self, run: Run, hour: Ints, columns: dict[str, Any]) -> None:
        self.by_replication.add(run.rule, np.full(len(hour), run.replication), columns)
        self.by_block.add(run.rule, block_of(hour - self.counted.start, len(self.counted)), columns)

    def mean(self, rule: str, measure: str) -> float:
        groups = self.by_replication.of(rule, measure).filled()
        return float(np.average(groups.means, weights=groups.hours)) if len(groups.means) else math.nan

    @property
    def follows_a_plan(self) -> bool:
        return bool(self.description["conditions"]["commitment"]["enabled"] or self.description["counts"]["storage"])

    def exploitability(self, rule: str) -> float:
        if "market_power" not in self.agents:
            return math.nan
        return float(max(self.agents["market_power"].of(rule, "gain").filled().means, default=math.nan))

    def exploitability_interval(self, rule: str, confidence: float) -> tuple[float, float]:
        """Over the sampled hours. Its lower end allows for having picked the largest of the agents' gains."""
        if "market_power" not in self.agents:
            return math.nan, math.nan
        (mean, count), (squared, _) = (
            self.agents["market_power"].of(rule, name).filled() for name in ("gain", "squared")
        )
        if not len(count) or count.min() < 2:
            return math.nan, math.nan
        error, tail = np.sqrt(np.maximum(squared - mean**2, 0) / (count - 1)), (1 - confidence) / 2
        below, above = (stdtrit(count - 1, 1 - share) * error for share in (tail / max((error > 0).sum(), 1), tail))
        return max(float((mean - below).max()), 0.0), float((mean + above).max())

    def dust(self, measure: str) -> float:
        """The most that solver tolerances are taken to explain."""
        if MEASURES[measure].unit == MONEY:
            return self._money_dust
        return _ROUNDING if measure in _RARE + _COUNTED else _DUST

    @cached_property
    def _money_dust(self) -> float:
        shares = {"production_cost": _DUST_OF_PRODUCTION_COST, "social_cost": _DUST_OF_SOCIAL_COST}
        least = {name: min((abs(self.mean(rule, name)) for rule in self.rules), default=0) for name in shares}
        return max(_DUST, *(share * least[name] for name, share in shares.items()))

    def level(self, rule: str, measure: str, confidence: float) -> Estimate:
        groups = (totals.of(rule, measure) for totals in (self.by_replication, self.by_block))
        return estimate(*groups, confidence=confidence, dust=self.dust(measure))

    def difference(self, rule: str, other: str, measure: str, confidence: float) -> Estimate:
        groups = (one.of(rule, measure).minus(one.of(other, measure)) for one in (self.by_replication, self.by_block))
        return estimate(*groups, confidence=confidence, dust=self.dust(measure), comparisons=self.comparisons)

    def above(self, other: "Sample", rule: str, confidence: float, comparisons: int) -> Estimate:
        """The rule's social cost here less that at another point, which has the same hours and draws."""
        pairs = (self.by_replication, other.by_replication), (self.by_block, other.by_block)
        groups = (own.of(rule, "social_cost").minus(theirs.of(rule, "social_cost")) for own, theirs in pairs)
        return estimate(*groups, confidence=confidence, dust=other.dust("gap"), comparisons=comparisons)

    @property
    def comparisons(self) -> int:
        """Every pair counts, since the best rule is picked after seeing the results."""
        return max(math.comb(len(self.rules), 2), 1)


def samples_of(results: ResultFolder) -> list[Sample]:
    """By point. They are kept with `results`, so that a report's figures share one reading."""
    if results not in _SAMPLES:
        samples = [Sample(point, results.manifest) for point in range(len(results.manifest["points"]))]
        for read in (
            _read_status,
            _read_hours,
            _read_accounts,
            _read_market_power,
            _read_regret,
            _read_deviations,
            _read_timings,
        ):
            read(results, samples)
        _SAMPLES[results] = samples
    return _SAMPLES[results]


def like_for_like(samples: Sequence[Sample]) -> bool:
    """Whether these points have the same case, and were solved in the same hours."""
    return len({(one.description["case"], one.counted, one.coverage) for one in samples if one.rules}) <= 1


def last_with_results(samples: Sequence[Sample]) -> Sample:
    """The point that a page shows where it can show only one."""
    return next((sample for sample in reversed(samples) if sample.rules), samples[0])


def runs_of(
    results: ResultFolder, table: str, columns: Sequence[str], **equal: object
) -> Iterator[tuple[Run, pd.DataFrame]]:
    """The parts of a table, in order of point, rule, replication and hour; none if it was not recorded."""
    if results.has(table):
        for part in results.parts(table, [*KEYS, *columns], **equal):
            run = Run(int(part["point"].iloc[0]), str(part["rule"].iloc[0]), int(part["replication"].iloc[0]))
            if run.replication < results.manifest["replications"]:  # a longer run may have started since
                yield run, part


def by_hour(part: pd.DataFrame, columns: Sequence[str]) -> tuple[Ints, dict[str, Floats]]:
    """A detail table's part as its hours, and for each column an array of hours by bus, branch or agent."""
    hour = np.unique(part["hour"].to_numpy()).astype(np.int64)
    return hour, {name: part[name].to_numpy(np.float64).reshape(len(hour), -1) for name in columns}


def _read_status(results: ResultFolder, samples: list[Sample]) -> None:
    read = runs_of(results, "hours", ["status", "congested", "congestion_rent", *BENCHMARKS])
    for (point, rule), parts in groupby(read, key=lambda one: one[0][:2]):
        sample, solved = samples[point], dict[int, int]()
        for run, part in parts:
            hour, ok = part["hour"].to_numpy(), (part["status"] == "ok").to_numpy()
            counted = hour >= sample.counted.start
            sample.hindsight_above_ideal += (part["hindsight_cost"] - part["ideal_cost"]).to_numpy()[counted].sum()
            sample.has_own_ideals &= bool(part["own_ideal_cost"].notna().any())
            if _limited(sample, rule, part["congested"].to_numpy(), part["congestion_rent"].to_numpy())[counted].any():
                sample.ever_congested.add(rule)
            sample.stored[rule] += int(counted.sum())
            sample.failed[rule] += int((counted & ~ok).sum())
            bits = int.from_bytes(np.packbits(ok, bitorder="little").tobytes(), "little")
            solved[run.replication] = solved.get(run.replication, 0) | bits << (int(hour[0]) - sample.hours.start)
        if sample.stored[rule] > sample.failed[rule]:
            if sample.rules:
                solved = {number: bits & sample.solved_by_all.get(number, 0) for number, bits in solved.items()}
            sample.solved_by_all = solved
            sample.rules.append(rule)
    for sample in samples:
        if not sample.hours_compared:
            sample.rules = []


def _read_hours(results: ResultFolder, samples: list[Sample]) -> None:
    for run, parts in groupby(runs_of(results, "hours", _READ), key=lambda one: one[0]):
        sample, costs, prices = samples[run.point], [], []
        for _, part in parts:
            keep = sample.compared(run, part["hour"].to_numpy())
            hour = part["hour"].to_numpy(np.int64)[keep]
            columns = {name: part[name].to_numpy(np.float64)[keep] for name in _READ}
            columns |= {name: np.where(np.abs(columns[name]) <= TOLERANCE_MW, 0, columns[name]) for name in _RARE}
            columns["disco_profit_change"] = columns.pop("disco_profit")  # the baseline's is taken off later
            costs.append(columns["social_cost"])
            _add_gaps(sample, run.rule, columns)
            columns["last_resort_hours"] = columns["last_resort_mwh"] > _DUST
            columns["shed_hours"] = columns["shed_mwh"] > _DUST
            columns["consumer_cost"] = columns["consumer_payment"] - columns["iso_balance"]
            columns["consumer_gain"] = columns["disco_profit_change"] + columns["iso_balance"]
            sample.add(run, hour, columns)
            _add_late(sample, run, hour, columns)
            prices.append(columns["mean_price"])
        cost, price = np.sort(np.concatenate(costs)), np.concatenate(prices)
        if len(cost):
            price = price[~np.isnan(price)]
            whole_run = {
                "tail_cost": [cost[-math.ceil(TAIL * len(cost)) :].mean()],
                "price_volatility": [price.std(ddof=1) if len(price) > 1 else math.nan],
            }
            sample.by_replication.add(run.rule, np.array([run.replication]), whole_run)


def _limited(sample: Sample, rule: str, congested: Floats, rent: Floats) -> Bools:
    """By hour, whether a limit may have mattered: the pool overloaded a line, or a limit split the price.

    A plan can start units for the network, a zone's border can bind with no rent, and real time can bring an overload.
    None of that shows in these columns.
    """
    conditions = sample.description["conditions"]
    unseen = conditions["commitment"]["enabled"] or rule in sample.description.get("zonal", ()) or sample.on_forecasts
    return np.asarray((congested > 0) | (np.abs(rent) > _LEAST_RENT) | unseen)


def _add_gaps(sample: Sample, rule: str, columns: dict[str, Floats]) -> None:
    """The hourly ideal draws on stores for nothing, so its gap is taken before their energy is counted."""
    columns["gap"] = columns["social_cost"] - columns["ideal_cost"]
    columns["social_cost"] = columns["social_cost"] + np.nan_to_num(columns["stored_energy_cost"])
    columns["hindsight_cost"] = columns["hindsight_cost"] + columns.pop("hindsight_stored_cost")
    if not sample.has_own_ideals:
        columns["own_ideal_cost"] = columns["own_ideal_cost"] * np.nan
    own_cost, own_hindsight_cost = columns["own_ideal_cost"], columns.pop("own_hindsight_cost")
    if sample.benchmark == "hindsight_cost":
        columns["gap"], own_cost = columns["social_cost"] - columns["hindsight_cost"], own_hindsight_cost
    columns["resource_gap"] = own_cost - columns[sample.benchmark]
    columns["rule_gap"] = columns["gap"] - columns["resource_gap"]
    columns["design_gap"] = columns["rule_gap"] - columns["forecast_cost"]
    limited = _limited(sample, rule, columns["congested"], columns["congestion_rent"])
    # Where hours are coupled, one congested hour can cost in all the others.
    coupled = sample.description["counts"]["storage"]
    columns["uncongested_gap"] = columns["rule_gap"] * ~(limited | bool(coupled and rule in sample.ever_congested))


def _add_late(sample: Sample, run: Run, hour: Ints, columns: dict[str, Floats]) -> None:
    """The run's last two quarters, in blocks of whole days."""
    block_hours = len(sample.hours) // (4 * LATE_BLOCKS * 24) * 24
    start = sample.hours.stop - 2 * LATE_BLOCKS * block_hours
    if start < sample.counted.start:
        block_hours = len(sample.counted) // (2 * LATE_BLOCKS * 24) * 24
        start = sample.hours.stop - 2 * LATE_BLOCKS * block_hours
    if (late := hour >= start).any():
        group = run.replication * 2 * LATE_BLOCKS + (hour[late] - start) // block_hours
        sample.late.add(run.rule, group, {name: columns[name][late] for name in DRIFTING})


def _read_accounts(results: ResultFolder, samples: list[Sample]) -> None:
    for sample, run, hour, values in _agent_parts(results, samples, "accounts", ["profit", "relief_profit"]):
        gencos = sample.names["accounts"].get_level_values("kind") == "genco"
        sample.add(run, hour, {"relief_profit": values["relief_profit"] @ gencos})


def _read_market_power(results: ResultFolder, samples: list[Sample]) -> None:
    for sample, run, hour, values in _agent_parts(results, samples, "market_power", ["gain", "pivotal"]):
        sample.add(run, hour, {"pivotal_hours": (values["pivotal"] > 0).any(axis=1)})


def _read_regret(results: ResultFolder, samples: list[Sample]) -> None:
    labels, numbers = DETAILS["regret"]
    for run, parts in groupby(runs_of(results, "regret", [*labels, *numbers]), key=lambda one: one[0]):
        sample, table = samples[run.point], pd.concat([part for _, part in parts])
        hour, columns = by_hour(table, list(numbers))
        rows = table[[*labels, "at_edge"]].tail(len(table) // len(hour))  # a menu may have grown
        columns["sampled"] = columns["sampled"] * sample.compared(run, hour)[:, None]
        hours_each = _DAY if sample.follows_a_plan and first_format(results.manifest) > 2 else 1
        if hours_each > 1:
            _, firsts, counts = np.unique((hour - sample.hours.start) // _DAY, return_index=True, return_counts=True)
            hour = hour[firsts]
            columns = {name: np.add.reduceat(values, firsts) / counts[:, None] for name, values in columns.items()}
        played = Played(
            replication=run.replication,
            rows=rows,
            hour=hour,
            load_rank=columns["load_rank"][:, 0],
            sampled=columns["sampled"][:, 0] > 0,
            gain=columns["gain"],
            reward=columns["reward"],
            played=columns["played"],
            overloaded=columns["overload_mw"][:, 0] > 0,
            hours_each=hours_each,
        )
        sample.played.setdefault(run.rule, []).append(played)


def _read_deviations(results: ResultFolder, samples: list[Sample]) -> None:
    labels, numbers = DETAILS["deviations"]
    found: dict[tuple[int, str], list[pd.DataFrame]] = {}
    for run, part in runs_of(results, "deviations", [*labels, *numbers]):
        found.setdefault(run[:2], []).append(part)
    for (point, rule), parts in found.items():
        samples[point].deviations[rule] = pd.concat(parts)


def _agent_parts(
    results: ResultFolder, samples: list[Sample], table: str, columns: list[str]
) -> Iterator[tuple[Sample, Run, Ints, dict[str, Floats]]]:
    """Sums each agent's numbers, and hands on the compared hours."""
    for run, part in runs_of(results, table, ["agent", "kind", *columns]):
        sample, (hour, values) = samples[run.point], by_hour(part, columns)
        keep, width = sample.compared(run, hour), len(part) // len(hour)
        if table not in sample.names:
            sample.names[table] = pd.MultiIndex.from_frame(part[["agent", "kind"]].head(width))
            sample.agents[table] = Totals(width, [*columns, "squared"])
        values = {name: array[keep] for name, array in values.items()}
        values["squared"] = values[columns[0]] ** 2
        agent = np.tile(np.arange(width), int(keep.sum()))
        sample.agents[table].add(run.rule, agent, {name: array.ravel() for name, array in values.items()})
        yield sample, run, hour[keep], values


def _read_timings(results: ResultFolder, samples: list[Sample]) -> None:
    for run, parts in groupby(runs_of(results, "timings", ["hours", "cpu_seconds"]), key=lambda one: one[0]):
        hours, seconds = np.sum([(part["hours"].sum(), part["cpu_seconds"].sum()) for _, part in parts], axis=0)
        sample = samples[run.point]
        whole_run = {"cpu_seconds": [seconds * len(sample.hours) / hours]}
        sample.by_replication.add(run.rule, np.array([run.replication]), whole_run)
