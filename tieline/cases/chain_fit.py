"""Fits a delivery chain to a history of calls, after Tabandeh et al. (2015).

Each call falls in the state k, of evenly spaced ones, that is nearest to delivered / called. With T_k calls in state k
and N_kj moves from k to j between one call and the next:

    p_k = T_k / sum(T)        rate_kj = N_kj / T_k        frequency_k = p_k * sum(rate_kj for j != k)

These rates are per call. The chain moves every hour, called or not, so where calls are hours apart it is the
hourly matrix P that makes the moves most likely, a move over g hours having probability (P^g)_kj.

The paper stops there. To keep the history's mean, each state then takes the fraction that its calls delivered, and P is
tilted until its long-run share of each state is that state's share of the energy called.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tieline.cases.chain_file import MAX_STATES
from tieline.cases.reading.history import read_history
from tieline.common.arrays import Bools, Floats, Ints, ratio
from tieline.common.chain import Chain
from tieline.common.errors import InputError, Problem

_LONGEST_GAP = 168  # hours; calls further apart count as this far apart
_ITERATIONS = 2000
_FEW_CALLS = 10
_FEW_DAYS = 30
_NOTABLE = 0.1  # a difference in the share delivered


@dataclass(frozen=True, eq=False)
class ChainFit:
    """A fitted chain and the evidence for it. The tables are indexed by the fraction delivered."""

    chain: Chain  # hourly
    counts: pd.DataFrame  # moves from each state (row) to each (column) between successive calls
    rates: pd.DataFrame  # the same per call in the row's state, without the diagonal
    outage_table: pd.DataFrame  # the capacity outage probability table
    observed: pd.DataFrame  # a row per hour with a call: called_mw, delivered_mw, called_mwh, fraction and state
    by_size: pd.DataFrame  # the share delivered in each class of calls, from the smallest to the largest
    notes: tuple[Problem, ...]

    @property
    def means(self) -> dict[str, float]:
        """The share of a call that is delivered, by what is averaged."""
        share, called_mwh = self.observed["fraction"], self.observed["called_mwh"]
        return {
            "History, by volume": float(np.average(share, weights=called_mwh)),
            "History, by volume, within each call": float(np.average(share.clip(0, 1), weights=called_mwh)),
            "Fitted chain": self.chain.mean,
        }


def fit_history(
    path: Path | str,
    states: int = 6,
    *,
    even_states: bool = False,
    columns: Mapping[str, str] | None = None,
    site: str | None = None,
) -> ChainFit:
    """Fit a chain to a file of calls. With `even_states` it is the paper's fit, which does not keep the mean."""
    if not 2 <= states <= MAX_STATES:
        raise InputError(Problem(f"a fitted chain has 2 to {MAX_STATES} states, not {states}"))
    history = read_history(Path(path), columns or {}, site)
    observed, hours = history.calls, history.hours
    fractions = np.arange(states) / (states - 1)
    share, called_mwh = observed["fraction"].to_numpy(), observed["called_mwh"].to_numpy()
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
    if not even_states:
        volume_mwh = np.bincount(state, called_mwh, states)
        delivered_mwh = np.bincount(state, called_mwh * np.clip(share, 0, 1), states)
        fractions[seen] = delivered_mwh[seen] / volume_mwh[seen]
        law = volume_mwh / volume_mwh.sum()
        transition[np.ix_(seen, seen)] = _with_long_run(transition[np.ix_(seen, seen)], law[seen])
    chain = Chain(fractions, transition)

    index = pd.Index(fractions, name="fraction")
    rates = ratio(counts - np.diag(counts.diagonal()), np.tile(calls[:, None], states))
    by_size = _by_size(observed)
    remarks = _remarks(share, hours, fractions, calls) + _warnings(observed, hours, by_size)
    return ChainFit(
        chain,
        pd.DataFrame(counts.astype(np.int64), index, fractions),
        pd.DataFrame(rates, index, fractions),
        _outage_table(index, calls, rates, chain),
        observed.assign(state=state),
        by_size,
        (*history.notes, *(Problem(cause, history.file) for cause in remarks)),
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


def _with_long_run(transition: Floats, law: Floats) -> Floats:
    """A chain near this one, with no new kind of move, whose stationary law is `law`."""
    if np.allclose(law @ transition, law, rtol=1e-12, atol=0):
        return transition
    stay = np.eye(len(law))
    transition = 0.999 * transition + 0.001 * stay  # if every state can last, every law can be reached
    for _ in range(_ITERATIONS):  # iterative proportional fitting, which changes the moves least in relative entropy
        transition = transition * (law / (law @ transition))
        transition /= transition.sum(axis=1, keepdims=True)
    # That closes in slowly on a slow chain. Scaling how fast each state is left closes the rest of the gap exactly.
    moves = transition * (1 - stay)
    flows = np.vstack([(moves / moves.sum(axis=1, keepdims=True) - stay).T, np.ones(len(law))])
    leaving = np.linalg.lstsq(flows, np.eye(len(law) + 1)[-1], rcond=None)[0] / law
    leaving *= min(law @ moves.sum(axis=1), 1 / leaving.max())
    return np.asarray(moves * (leaving / moves.sum(axis=1))[:, None] + np.diag(np.maximum(1 - leaving, 0)))


def _by_size(observed: pd.DataFrame) -> pd.DataFrame:
    """Up to five classes, with about as many hours in each. Calls of one size stay together."""
    called_mw = observed["called_mw"].round(9)
    classes = min(max(len(observed) // _FEW_CALLS, 2), 5)
    size = np.searchsorted(np.quantile(called_mw, np.arange(1, classes) / classes), called_mw)
    calls = observed.assign(delivered_mwh=observed["fraction"] * observed["called_mwh"]).groupby(size)
    columns = {
        "from_mw": calls["called_mw"].min(),
        "to_mw": calls["called_mw"].max(),
        "calls": calls.size(),
        "delivered": calls["delivered_mwh"].sum() / calls["called_mwh"].sum(),
    }
    return pd.DataFrame(columns).reset_index(drop=True)


def _warnings(observed: pd.DataFrame, hours: Ints, by_size: pd.DataFrame) -> list[str]:
    """The hours of one day's call tend to go the same way, so it is the days that count as evidence."""
    days = len(np.unique(observed.index.normalize() if isinstance(observed.index, pd.DatetimeIndex) else hours // 24))
    warnings = []
    if days < _FEW_DAYS:
        warnings.append(f"the record is short: it has calls on {days} day(s), and under {_FEW_DAYS} give a rough fit")
    small, large = by_size["delivered"].iloc[[0, -1]]
    if abs(large - small) > _NOTABLE and by_size["calls"].iloc[[0, -1]].min() >= _FEW_CALLS:
        warnings.append(
            f"the smallest calls delivered {small:.0%} and the largest {large:.0%}, "
            "but a chain delivers the same share of any call"
        )
    return warnings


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
        (unseen.any(), f"no call delivered these shares, so the chain never does: {states(unseen)}"),
        (rare.any(), f"seen under {_FEW_CALLS} times, so their rates are rough: {states(rare)}"),
    ]
    return [remark for applies, remark in remarks if applies]
