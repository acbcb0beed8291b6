"""The pool's steps gathered into a few variables, each a move in MW with its own merit order."""

import numpy as np

from tieline.common.arrays import Floats, Ints, ratio, sum_by


class Curves:
    """Step k may move from `-down_mw[k]` to `up_mw[k]`. Steps of one variable and one price form a level.

    The levels lie end to end along one axis, by variable and then by price, so one interpolation prices a population.
    """

    def __init__(self, variable: Ints, price: Floats, down_mw: Floats, up_mw: Floats) -> None:
        self._down_mw, self._up_mw = down_mw, up_mw
        levels, self._level = np.unique(variable + 1j * price, return_inverse=True)
        self.level_variable, self.level_price = levels.real.astype(np.intp), levels.imag
        self.level_down_mw, self.level_up_mw = (sum_by(self._level, mw, len(levels)) for mw in (down_mw, up_mw))
        self.count = int(variable.max(initial=-1)) + 1
        self.lower_mw, self.upper_mw = -sum_by(variable, down_mw, self.count), sum_by(variable, up_mw, self.count)

        width_mw = self.level_down_mw + self.level_up_mw
        self.knots_mw = np.concatenate([[0.0], width_mw.cumsum()])
        self._cost = np.concatenate([[0.0], (width_mw * self.level_price).cumsum()])
        first = self.level_variable.searchsorted(np.arange(self.count))
        self.origin_mw = self.knots_mw[first] - self.lower_mw  # where each variable's zero lies on the axis
        self._cost_of_no_move = self._cost[first].sum() + self.level_price @ self.level_down_mw

    def cost(self, move_mw: Floats) -> Floats:
        """The change in the cost of the bids, over the last axis."""
        along = np.interp(move_mw + self.origin_mw, self.knots_mw, self._cost)
        return np.asarray(along.sum(axis=-1) - self._cost_of_no_move)

    def by_step(self, move_mw: Floats) -> Floats:
        """The moves in merit order, with ties shared pro rata."""
        filled_mw = (move_mw + self.origin_mw)[self.level_variable] - self.knots_mw[:-1]
        level_mw = np.clip(filled_mw - self.level_down_mw, -self.level_down_mw, self.level_up_mw)
        level_mw[np.abs(level_mw) < 1e-9] = 0.0
        up, down = ratio(np.maximum(level_mw, 0), self.level_up_mw), ratio(np.minimum(level_mw, 0), self.level_down_mw)
        return up[self._level] * self._up_mw + down[self._level] * self._down_mw
