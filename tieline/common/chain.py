"""The Markov chain by which a demand-response resource keeps or breaks its promises."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tieline.common.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Chain:
    """In state k a resource delivers `fractions[k]` of what is called. Row k of `transition` gives the next hour."""

    fractions: Floats
    transition: Floats

    @cached_property
    def stationary(self) -> Floats:
        """The long-run share of hours in each state."""
        count = len(self.fractions)
        equations = np.vstack([self.transition.T - np.eye(count), np.ones(count)])
        law = np.linalg.lstsq(equations, np.eye(count + 1)[-1], rcond=None)[0]
        law = np.where(law > 1e-12, law, 0.0)
        return np.asarray(law / law.sum())

    @property
    def mean(self) -> float:
        """The long-run share of a call that is delivered."""
        return float(self.stationary @ self.fractions)

    def walk(self, uniforms: Floats, state: int = -1) -> Ints:
        """The states that follow `state`, one for each uniform draw. From -1, the first is stationary."""
        thresholds = np.cumsum(np.vstack([self.transition, self.stationary]), axis=1)
        thresholds /= thresholds[:, -1:]
        following = [np.searchsorted(row[:-1], uniforms, side="right").tolist() for row in thresholds]
        path = np.empty(len(uniforms), dtype=np.intp)
        for hour in range(len(uniforms)):
            path[hour] = state = following[state][hour]
        return path


def _paper_chain() -> Chain:
    """Tabandeh et al. (2015), Table 1. The whole counts are inferred from its probabilities and rates."""
    counts = np.array([
        [226, 6, 6, 4, 3, 0],
        [4, 18, 6, 1, 0, 2],
        [9, 6, 56, 7, 1, 3],
        [1, 0, 11, 23, 1, 3],
        [4, 0, 0, 1, 115, 8],
        [1, 1, 3, 3, 8, 78],
    ])  # fmt: skip
    return Chain(np.linspace(0, 1, 6), counts / counts.sum(axis=1, keepdims=True))


PAPER_CHAIN = _paper_chain()
