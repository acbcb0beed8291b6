"""What the DRRs may deliver together, from what each may deliver alone."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from tieline.common.arrays import TOLERANCE_MW, Floats, sum_by
from tieline.common.chain import Chain

# Correlated chains are walked for this many hours, and every few hours are kept.
_WALKED_HOURS, _KEPT_EVERY = 40_000, 10
_DRAWS_FOR_TAILS = 2000


@dataclass(frozen=True, eq=False)
class Law:
    """One DRR delivers `fractions[k]` of its call with `probability[k]`. Fractions ascend, and each can happen."""

    fractions: Floats
    probability: Floats

    @classmethod
    def of(cls, fractions: Floats, weight: Floats) -> "Law":
        fractions, weight = fractions[weight > 0], weight[weight > 0]
        if (fractions[1:] <= fractions[:-1]).any():
            fractions, level = np.unique(fractions, return_inverse=True)
            weight = sum_by(level, weight, len(fractions))
        return cls(fractions, weight / weight.sum())

    def quantile(self, share: Floats) -> Floats:
        return self.fractions[self.probability.cumsum()[:-1].searchsorted(share, side="right")]


@dataclass(frozen=True, eq=False)
class Scenarios:
    fractions: Floats  # scenarios by DRRs
    weight: Floats  # sums to one
    mass_kept: float = 1.0  # the probability that they stand for

    @classmethod
    def merged(cls, fractions: Floats, weight: Floats) -> "Scenarios":
        """With equal scenarios as one, in ascending order."""
        order = np.lexsort(fractions.T)
        fractions = fractions[order]
        first = np.flatnonzero(np.append(True, (fractions[1:] != fractions[:-1]).any(axis=1)))
        return cls(fractions[first], np.add.reduceat(weight[order], first) / weight.sum())


def likeliest(laws: Sequence[Law], most: int) -> Scenarios:
    """The likeliest outcomes of independent DRRs, renormalised. Of two equally likely, the one found first stays."""
    fractions, probability = np.empty((1, 0)), np.ones(1)
    for law in laws:
        joint = np.outer(probability, law.probability).ravel()
        # Rounded, so that the order of multiplication breaks no tie.
        kept = np.argsort(-np.log(joint + 1e-300).round(9), kind="stable")[:most]
        before, level = np.divmod(kept, len(law.fractions))
        fractions, probability = np.column_stack([fractions[before], law.fractions[level]]), joint[kept]
    return Scenarios(fractions, probability / probability.sum(), float(probability.sum()))


def representative(
    laws: Sequence[Law], most: int, ranks: Floats | None, random: Callable[[], np.random.Generator]
) -> Scenarios:
    """Every outcome if there are at most `most`, and otherwise a Latin hypercube sample, which favours none.

    `ranks` ties the DRRs together, as `joint_ranks` gives it. None: they are independent.
    """
    if math.prod(len(law.fractions) for law in laws) > most:
        rng = random()
        drawn = rng.random((most, len(laws))) if ranks is None else ranks[rng.integers(len(ranks), size=most)]
        ranks = (_order(drawn) + rng.random((most, 1))) / most
    elif ranks is None:
        return likeliest(laws, most)
    fractions = np.column_stack([law.quantile(share) for law, share in zip(laws, ranks.T, strict=True)])
    return Scenarios.merged(fractions, np.ones(len(ranks)))


def with_extremes(
    sample: Scenarios, laws: Sequence[Law], offered_mw: Floats, ranks: Floats | None, rng: np.random.Generator
) -> Scenarios:
    """With the worst and the best outcome, each at the odds of a total delivery beyond those in the sample.

    In real time an outcome that is too rare for the sample may be the one that sheds load.
    """
    ranks = rng.random((_DRAWS_FOR_TAILS, len(laws))) if ranks is None else ranks
    total_mw = sum(mw * law.quantile(share) for mw, law, share in zip(offered_mw, laws, ranks.T, strict=True))
    sampled_mw = sample.fractions @ offered_mw
    odds = np.mean([total_mw < sampled_mw.min() - TOLERANCE_MW, total_mw > sampled_mw.max() + TOLERANCE_MW], axis=1)
    extremes = np.array([law.fractions[[0, -1]] for law in laws]).T[odds > 0]
    weight = np.append(sample.weight * (1 - odds.sum()), odds[odds > 0])
    return Scenarios.merged(np.vstack([sample.fractions, extremes]), weight)


@lru_cache(maxsize=4)
def joint_ranks(chains: tuple[Chain, ...], correlation: float) -> Floats:
    """Hours by DRRs: how each hour's delivery ranks, from 0 to 1, on a long walk of the chains together.

    The correlation is that of the draws that move the chains. That of their states has no closed form.
    """
    rng = np.random.default_rng(0)

    def draws(hours: int) -> Floats:
        own, common = rng.standard_normal((hours, len(chains))), rng.standard_normal((hours, 1))
        return np.asarray(ndtr(np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common))

    walks = [chain.fractions[chain.walk(row)] for chain, row in zip(chains, draws(_WALKED_HOURS).T, strict=True)]
    delivered = np.column_stack(walks)[::_KEPT_EVERY]
    return (_order(delivered + 1e-9 * draws(len(delivered))) + 0.5) / len(delivered)


def _order(values: Floats) -> Floats:
    return values.argsort(axis=0, kind="stable").argsort(axis=0).astype(np.float64)
