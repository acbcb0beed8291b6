"""Differential evolution with feasibility-first selection. A population is an array of members by variables."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tieline.common.arrays import Floats, Ints

# Takes a population. Gives it back, repaired if need be, with each member's cost and violation (zero if feasible).
Score = Callable[[Floats], tuple[Floats, Floats, Floats]]
# Takes a population and its members from best to worst. Gives a trial for each member.
Propose = Callable[[Floats, Ints], Floats]


@dataclass(frozen=True, eq=False)
class Evolved:
    members: Floats  # the best first
    violation: float  # of the best
    generations: int


def evolve(
    first: Floats, score: Score, propose: Propose, generations: int, *, patience: int = 0, tolerance: float = 0.0
) -> Evolved:
    """A trial replaces its parent if it violates less, or as much and costs no more.

    With `patience`, it stops once that many generations have taken no more than the share `tolerance` off the
    median member's violation, or off its cost if it is feasible.
    """
    members, cost, violation = score(first)
    order, done = np.lexsort((cost, violation)), 0
    middle = len(order) // 2
    mark = violation[order[middle]], cost[order[middle]]
    while done < generations:
        trials, trial_cost, trial_violation = score(propose(members, order))
        wins = np.where(trial_violation == violation, trial_cost <= cost, trial_violation < violation)
        members = np.where(wins[:, None], trials, members)
        cost, violation = np.where(wins, trial_cost, cost), np.where(wins, trial_violation, violation)
        order, done = np.lexsort((cost, violation)), done + 1
        if patience and done % patience == 0:
            now = violation[order[middle]], cost[order[middle]]
            watched = 0 if mark[0] > 0 else 1
            if mark[watched] - now[watched] <= tolerance * abs(now[watched]):
                break
            mark = now
    return Evolved(members[order], float(violation[order[0]]), done)


def rand_1_bin(random: np.random.Generator, lower: Floats, upper: Floats) -> Propose:
    """DE/rand/1/bin with F = 0.7 and CR = 0.9. A value out of range goes halfway from its parent to that bound."""

    def propose(members: Floats, order: Ints) -> Floats:
        each = np.arange(len(members))
        picks = each[:, None]
        for left in range(len(members) - 1, len(members) - 4, -1):
            pick = random.integers(left, size=len(members))
            for taken in np.sort(picks, axis=1).T:
                pick += pick >= taken
            picks = np.column_stack([picks, pick])
        crossed = random.random(members.shape) < 0.9
        crossed[each, random.integers(members.shape[1], size=len(members))] = True
        _, a, b, c = picks.T
        trials = np.where(crossed, members[a] + 0.7 * (members[b] - members[c]), members)
        within = np.clip(trials, lower, upper)
        return np.where(within == trials, trials, (members + within) / 2)

    return propose


def towards_best(random: np.random.Generator, lower: Floats, upper: Floats) -> Propose:
    """DE/current-to-pbest/1 with a random F and no crossover, which keeps trials on the faces their parents share."""

    def propose(members: Floats, order: Ints) -> Floats:
        draws = random.random((4, len(members)))
        best, one, other = (draws[:3] * len(members)).astype(np.intp)
        step = members[order[best // 5]] - members + members[one] - members[other]
        trials: Floats = members + (0.4 + 0.6 * draws[3, :, None]) * step
        return np.minimum(np.maximum(trials, lower), upper)

    return propose
