"""Points that are worth evolving from: merit-order schedules under tolls on the loaded lines, guessed or solved for."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from tieline.common.arrays import Floats, ratio, sum_by
from tieline.common.errors import SolverError
from tieline.market.mechanisms.de.local import Local, Rows
from tieline.market.program.formulation import IDLE_PRICE
from tieline.market.program.solvers import Highs

# Takes the merit order, the watched limits, a typical price gap and a stream. Gives passes by guessers by variables.
Seeding = Callable[["MeritOrder", Rows, float, np.random.Generator], Floats]

_GUESSERS = 6
_PASSES = 24
_SHARES = np.array([0.0, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.6])  # where a quadratic is cut into steps
_SLIGHT_PENALTY = 0.05  # of the relief objective: below this, cutting the penalties into steps does little harm


class MeritOrder:
    """The pool's curves as steps, cleared in each island at tolled prices."""

    def __init__(self, local: Local) -> None:
        self._local, problem = local, local.problem
        curves, floors, moves = problem.curves, problem.floors, problem.moves
        lower, upper, origin = local.lower[:moves], local.upper[:moves], curves.origin_mw
        curvature = problem.quadratic + problem.weight
        floor_mw, below_weight = lower.copy(), np.zeros(moves)
        floor_mw[floors.variable] = -floors.headroom_mw
        ease = floors.freed**2 @ (1 / np.maximum(problem.cuts.alone_weight, 1e-9))
        below_weight[floors.variable] = ratio(np.ones(len(ease)), ease)

        shares = _SHARES[:, None]
        breaks = [lower[None], upper[None], floor_mw + shares * (lower - floor_mw)]
        breaks += [shares * bound * (curvature > 0) for bound in (lower, upper)]
        knots = np.unique(np.append(np.clip(np.vstack(breaks), lower, upper) + origin, curves.knots_mw))
        middle, width_mw = (knots[1:] + knots[:-1]) / 2, np.diff(knots)
        level = np.clip(curves.knots_mw.searchsorted(middle) - 1, 0, len(curves.level_price) - 1)
        variable = curves.level_variable[level]
        move_mw = middle - origin[variable]
        price = curves.level_price[level] + 2 * curvature[variable] * move_mw
        price += 2 * below_weight[variable] * np.minimum(move_mw - floor_mw[variable], 0)
        price += IDLE_PRICE * np.sign(move_mw)  # of two equal costs, the smaller move wins
        kept = (move_mw > lower[variable]) & (move_mw < upper[variable]) & (width_mw > 1e-9)
        self.variable, self.price, self._width_mw = variable[kept], price[kept], width_mw[kept]

        island, closing = local.island[self.variable], local.closing[self.variable]
        self._delivery = np.where(closing, np.maximum(local.delivery[self.variable, island], 0.1), 1.0)
        self._needed_mw = -local.surplus_mw(local.lower)
        self._links = np.flatnonzero(~closing)
        self._islands = [(k, np.flatnonzero(closing & (island == k))) for k in np.unique(island[closing])]

    def cleared(self, toll: Floats) -> Floats:
        """A point for each row of tolls, which are per MWh of each variable."""
        local, links, each = self._local, self._links, np.arange(len(toll))[:, None]
        price = (self.price + toll[:, self.variable]) / self._delivery
        taken_mw = np.empty(price.shape)
        taken_mw[:, links] = self._width_mw[links] * (price[:, links] < 0)
        needed_mw = self._needed_mw - taken_mw[:, links] @ local.delivery[self.variable[links]]
        for island, which in self._islands:
            order = which[price[:, which].argsort(axis=1)]
            offered_mw = (self._width_mw * self._delivery)[order]
            short_mw = needed_mw[:, island, None] - offered_mw.cumsum(axis=1) + offered_mw
            taken_mw[each, order] = np.minimum(np.maximum(short_mw, 0), offered_mw)
        count = len(local.lower)
        place = (each * count + self.variable).ravel()
        total_mw = np.bincount(place, (taken_mw / self._delivery).ravel(), len(toll) * count)
        return np.asarray(local.lower + total_mw.reshape(len(toll), count))

    def cheapest(self, rows: Rows) -> Floats:
        """The cheapest point on the stepped curves that meets these limits. Raises `SolverError` if there is none."""
        local, (slope, level_mw, lower_mw, upper_mw) = self._local, rows
        solver, level_mw = Highs(), level_mw + local.lower @ slope
        solver.add_rows(sparse.csr_array(np.hstack([local.delivery, slope])[self.variable].T))
        bounds = np.append(self._needed_mw, lower_mw - level_mw), np.append(self._needed_mw, upper_mw - level_mw)
        taken_mw, _ = solver.solve((np.zeros(len(self.price)), self._width_mw), bounds, self.price, None)
        return np.asarray(local.lower + sum_by(self.variable, taken_mw, len(local.lower)))

    def has_slight_penalty(self, x: Floats) -> bool:
        local = self._local
        [x], _ = local.repaired(x[None], local.surplus_mw(x[None]))  # which cuts the contracts as far as it must
        return bool(local.problem.penalty(x) <= _SLIGHT_PENALTY * abs(local.problem.cost(x)))


def linear_points(merit: MeritOrder, rows: Rows, scale: float, random: np.random.Generator) -> Floats:
    """The linear program's optimum alone. Tolled points join it where its steps are too coarse, or stand in for it."""
    try:
        best = merit.cheapest(rows)
    except SolverError:
        return tolled_points(merit, rows, scale, random)
    if merit.has_slight_penalty(best):
        return best[None, None]
    points = tolled_points(merit, rows, scale, random)
    points[-_PASSES // 4 :] = best
    return points


def tolled_points(merit: MeritOrder, rows: Rows, scale: float, random: np.random.Generator) -> Floats:
    """Points by pass and guesser. Each guesser raises its toll on a limit that its last point broke, else lowers it.

    A toll's step grows while it keeps its direction, and halves when it turns.
    """
    slope, level_mw, lower_mw, upper_mw = rows
    slope, room_mw = np.hstack([slope, -slope]), np.concatenate([upper_mw - level_mw, level_mw - lower_mw])
    step = scale * random.uniform(0.3, 1.5, (_GUESSERS, len(room_mw)))
    toll, last = step * (room_mw < 0), np.zeros(step.shape)
    points = []
    for _ in range(_PASSES):
        points.append(merit.cleared(toll @ slope.T))
        way = np.sign(points[-1] @ slope - room_mw)
        way *= (toll > 0) | (way > 0)
        turn = way * last
        step = step * np.where(turn > 0, 1.4, np.where(turn < 0, 0.5, 1.0))
        toll, last = np.maximum(toll + way * step, 0), way
    return np.array(points)
