"""Fits a delivery chain to a history of calls, after Tabandeh et al. (2015).

Each call falls in the state k whose fraction is nearest to delivered / called. With T_k calls in state k and N_kj
moves from k to j between one call and the next:

    p_k = T_k / sum(T)        rate_kj = N_kj / T_k        frequency_k = p_k * sum(rate_kj for j != k)

These rates are per call. The chain moves every hour, called or not, so where calls are hours apart it is the
hourly matrix P that makes the moves most likely, a move over g hours having probability (P^g)_kj.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tieline.arrays import Bools, Floats, Ints, ratio
from tieline.cases.chain_file import MAX_STATES
from tieline.cases.reading.cells import LARGEST, as_numbers, header_key, quoted
from tieline.cases.reading.draft import Findings, listed, row_name
from tieline.cases.reading.profiles import is_time_header, read_series, unusable_cells
from tieline.cases.reading.stamps import HOUR
from tieline.cases.reading.time_columns import find_time_columns
from tieline.cases.reading.timeline import Clock, span
from tieline.chain import Chain
from tieline.errors import InputError, Problem

_SPELLINGS = {
    "called_mw": "call|calls|called|request|requested|dispatch|dispatched|instructed|promised|committed|target",
    "delivered_mw": "delivered|delivery|actual|achieved|provided|response|realised|realized|measured|metered",
}
_UNITS = {"kw": 1e-3, "kwh": 1e-3, "mw": 1.0, "mwh": 1.0}
_LONGEST_GAP = 168  # hours; calls further apart count as this far apart
_ITERATIONS = 2000
_FEW_CALLS = 10


@dataclass(frozen=True, eq=False)
class ChainFit:
    """A fitted chain and the evidence for it. The tables are indexed by the fraction delivered."""

    chain: Chain  # hourly
    counts: pd.DataFrame  # moves from each state (row) to each (column) between successive calls
    rates: pd.DataFrame  # the same per call in the row's state, without the diagonal
    outage_table: pd.DataFrame  # the capacity outage probability table
    observed: pd.DataFrame  # a row per hour with a call: called_mw, delivered_mw, fraction and state
    notes: tuple[Problem, ...]


def fit_history(path: Path | str, states: int = 6) -> ChainFit:
    """Fit a chain with `states` evenly spaced fractions to a file with columns time, called_mw and delivered_mw."""
    if not 2 <= states <= MAX_STATES:
        raise InputError(Problem(f"a fitted chain has 2 to {MAX_STATES} states, not {states}"))
    found = Findings()
    frame, file = read_series(Path(path), lambda cell: is_time_header(cell) or bool(_meaning(cell)[0]), found)
    observed, hours = _calls(frame, file, found)
    fractions = np.arange(states) / (states - 1)
    share = observed["fraction"].to_numpy()
    state = np.floor(np.clip(share, 0, 1) * (states - 1) + 0.5 + 1e-9).astype(np.intp)  # ties go up

    # The last call is followed by the first. Then every state is left as often as it is entered, so the state that
    # the record happens to end in cannot trap the chain, and the long run has the observed shares.
    following = np.roll(state, -1)
    gaps = np.minimum(np.diff(hours), _LONGEST_GAP)
    gaps = np.append(gaps, np.sort(gaps)[len(gaps) // 2])
    moves = np.zeros((gaps.max(), states, states))
    np.add.at(moves, (gaps - 1, state, following), 1)
    counts = moves.sum(axis=0)
    calls = counts.sum(axis=1)

    seen = calls > 0
    transition = np.tile(calls / calls.sum(), (states, 1))  # a state never seen is never entered
    transition[np.ix_(seen, seen)] = _hourly_transition(moves[:, seen][:, :, seen])
    chain = Chain(fractions, transition)

    index = pd.Index(fractions, name="fraction")
    rates = ratio(counts - np.diag(counts.diagonal()), np.tile(calls[:, None], states))
    notes = [*found.notes, *(Problem(cause, file) for cause in _remarks(share, hours, fractions, calls))]
    return ChainFit(
        chain,
        pd.DataFrame(counts.astype(np.int64), index, fractions),
        pd.DataFrame(rates, index, fractions),
        _outage_table(index, calls, rates, chain),
        observed.assign(state=state),
        tuple(notes),
    )


def _outage_table(fractions: pd.Index, calls: Floats, rates: Floats, chain: Chain) -> pd.DataFrame:
    probability = calls / calls.sum()
    down, up = np.tril(rates).sum(axis=1), np.triu(rates).sum(axis=1)
    columns = {
        "outage": 1 - chain.fractions,
        "calls": calls.astype(np.int64),
        "probability": probability,
        "cumulative": np.cumsum(probability),  # of this outage or a larger one
        "rate_down": down,
        "rate_up": up,
        "frequency": probability * (down + up),
    }
    return pd.DataFrame(columns, fractions)


def _hourly_transition(moves: Floats) -> Floats:
    """Maximum likelihood by expectation-maximisation. `moves[g - 1]` counts the moves over g hours."""
    longest, count, _ = moves.shape
    per_call = moves.sum(axis=0) / moves.sum(axis=(0, 2))[:, None]
    if longest == 1:
        return np.asarray(per_call)
    # Many hourly chains can fit daily calls. Starting from a slow one finds one that changes no more than it must.
    usual_gap = moves.sum(axis=(1, 2)).argmax() + 1
    transition = np.eye(count) + (per_call - np.eye(count)) / (usual_gap + 0.01)
    previous = -np.inf
    for _ in range(_ITERATIONS):
        powers = np.empty((longest + 1, count, count))
        powers[0] = np.eye(count)
        for gap in range(longest):
            powers[gap + 1] = powers[gap] @ transition
        likelihood = float(moves[moves > 0] @ np.log(powers[1:][moves > 0]))
        if likelihood - previous < 1e-4:
            break
        previous = likelihood
        # The expected moves in each hour of the gaps: forwards from the call before, backwards from the one after.
        later = ratio(moves, powers[1:])
        for gap in range(longest - 2, -1, -1):
            later[gap] += later[gap + 1] @ transition.T
        expected = transition * (powers[:-1].transpose(0, 2, 1) @ later).sum(axis=0)
        transition = expected / expected.sum(axis=1, keepdims=True)
    return np.asarray(transition)


def _remarks(share: Floats, hours: Ints, fractions: Floats, calls: Floats) -> list[str]:
    def states(which: Bools) -> str:
        return ", ".join(f"{fraction:.0%}" for fraction in fractions[which])

    gaps = np.diff(hours)
    over, under, apart = int((share > 1 + 1e-9).sum()), int((share < 0).sum()), int((gaps > 1).sum())
    unseen, rare = calls == 0, (calls > 0) & (calls < _FEW_CALLS)
    remarks = [
        (over, f"{over:,} call(s) delivered more than was called, and count as full delivery"),
        (under, f"{under:,} call(s) delivered less than nothing, and count as no delivery"),
        (apart, f"{apart:,} gap(s) lie between calls: the tables are per call, and the chain is fitted per hour"),
        (gaps.min() > 1, "no two calls are an hour apart, so moves within the gaps are inferred, not observed"),
        (unseen.any(), f"never seen, so never entered by the chain: {states(unseen)}"),
        (rare.any(), f"seen under {_FEW_CALLS} times, so their rates are rough: {states(rare)}"),
    ]
    return [remark for applies, remark in remarks if applies]


def _meaning(header: object) -> tuple[str, float]:
    """Which column a header such as `Requested (kW)` is, if any, and its unit in MW."""
    letters = header_key(header).replace("_", "")
    for name, words in _SPELLINGS.items():
        filler = "(?:dr|power|reduction|capacity|amount|in)*"
        if match := re.fullmatch(f"([km]wh?)?{filler}(?:{words}){filler}([km]wh?)?", letters):
            return name, _UNITS[match[1] or match[2] or "mw"]
    return "", 1.0


def _amounts(frame: pd.DataFrame, name: str, file: str, found: Findings) -> Floats:
    """One of the two columns in MW, NaN where it is empty."""
    positions = [at for at, header in enumerate(frame.columns) if _meaning(header)[0] == name]
    positions = [at for at in positions if header_key(frame.columns[at]) == name] or positions
    if len(positions) != 1:
        cause = "several columns could be it" if positions else "it is missing"
        fix = f"Name one column so. The header has {', '.join(map(quoted, frame.columns[:12])) or 'nothing'}."
        found.problems.append(Problem(cause, file, f"column {name}", fix))
        return np.full(len(frame), np.nan)
    values, empty = as_numbers(frame.iloc[:, positions[0]].to_numpy())
    found.problems += unusable_cells(frame, positions[0], ~empty & ~(np.abs(values) <= LARGEST), file)
    return values * _meaning(frame.columns[positions[0]])[1]


def _calls(frame: pd.DataFrame, file: str, found: Findings) -> tuple[pd.DataFrame, Ints]:
    """The hours with a call and a known delivery, and their numbers from the first hour of the record."""
    called, delivered = (_amounts(frame, name, file, found) for name in _SPELLINGS)
    fix = "Give reductions as positive numbers."
    found.problems += listed(
        called < 0, lambda at: Problem("the call is negative", file, row_name(frame.index[at]), fix)
    )
    columns = find_time_columns(frame).by_role
    if not columns.keys() & {"stamp", "serial", "year", "clock", "count"}:
        found.problems.append(Problem("it is missing", file, "column time", "Give a timestamp or an hour number."))
    elif len(frame):
        try:
            line = Clock(columns, frame.index, file, found.notes, allow_gaps=True).timeline()
        except InputError as error:
            found.problems += error.problems
    if found.problems:
        raise InputError(*found.problems)
    too_few = Problem("it has fewer than two hours with a call and a delivery", file, fix="Give a longer history.")
    if not len(frame):
        raise InputError(too_few)

    called, delivered = called[line.order], delivered[line.order]
    idle = ~(called > 1e-9)
    unknown = ~idle & np.isnan(delivered)
    for skipped, reason in ((idle, "have no call"), (unknown, "have a call but an empty delivery")):
        if skipped.any():
            found.notes.append(Problem(f"{int(skipped.sum()):,} row(s) {reason}, and say nothing of the state", file))
    used = ~idle & ~unknown
    hours, hour_of, records = np.unique(line.seconds[used] // HOUR, return_inverse=True, return_counts=True)
    if len(hours) < 2:
        raise InputError(too_few)
    if records.max() > 1:
        found.notes.append(Problem(f"records {span(line.step)} apart were averaged over each hour's calls", file))
    called, delivered = (np.bincount(hour_of, mw[used]) / records for mw in (called, delivered))
    index: pd.Index = pd.Index(hours, name="hour")
    if line.origin is not None:
        index = pd.Index(line.origin + pd.to_timedelta(hours.astype("m8[h]").astype("m8[s]")), name="time")
    calls = pd.DataFrame({"called_mw": called, "delivered_mw": delivered, "fraction": delivered / called}, index)
    return calls, hours.astype(np.intp)
