"""What agents could still gain by another policy from their menu. A policy is an action for each band of demand,
with and without a forecast overload. Under a plan, a day takes the place of an hour.

The best policy on one half of the sampled hours is scored on the other, and the other way round. That can only
understate the regret. The best policy on all hours, scored on the same hours, can only overstate it. So the interval
runs from below the first to above the second. Near an equilibrium the gains come in a few hours, which a sample may
miss, so the upper end also allows for some more hours like the sample's best.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from tieline.common.arrays import Bools, Floats, Ints
from tieline.common.thresholds import gain_that_counts

MOST_BANDS, _HOURS_PER_BAND, _FEWEST_HOURS, _FEWEST_DAYS = 6, 20, 4, 2
_HOURS_MISSED = 3  # at 95% confidence, what a sample of n never shows happens less than 3 times in n


@dataclass(frozen=True, eq=False)
class Played:
    """One run's table `regret`. Arrays are hours by the actions of all players."""

    replication: int
    rows: pd.DataFrame  # `agent`, `kind`, `action` and `at_edge`, by action
    hour: Ints
    load_rank: Floats
    sampled: Bools
    gain: Floats
    reward: Floats
    played: Floats
    overloaded: Bools  # by the forecast
    hours_each: int = 1  # 24 if each row is the mean of a day

    @property
    def is_enough(self) -> bool:
        return bool(self.sampled.sum() >= (_FEWEST_HOURS if self.hours_each == 1 else _FEWEST_DAYS))

    @property
    def players(self) -> dict[tuple[str, str], Ints]:
        """By name and kind: the columns of its actions."""
        found: dict[tuple[str, str], list[int]] = {}
        for column, who in enumerate(zip(self.rows["agent"], self.rows["kind"], strict=True)):
            found.setdefault(who, []).append(column)
        return {who: np.array(columns) for who, columns in found.items()}

    def bands(self, hours: Bools) -> Ints:
        count = min(max(int(hours.sum()) // _HOURS_PER_BAND, 1), MOST_BANDS)
        return np.minimum(self.load_rank[hours] * count, count - 1).astype(np.intp)

    def scores(self, hours: Bools, kind: str | None = None) -> Floats:
        """Players by two by these hours: the gain from a policy chosen without the hour, and with it."""
        band, gain = self.bands(hours) + MOST_BANDS * self.overloaded[hours], np.nan_to_num(self.gain[hours])
        half = np.zeros(len(band), dtype=np.intp)
        half[np.argsort(band, kind="stable")] = np.arange(len(band)) % 2
        found = []
        for (_, own_kind), columns in self.players.items():
            # The first choice is to go on as it does.
            own, scores = np.column_stack([np.zeros(len(band)), gain[:, columns]]), np.zeros((2, len(band)))
            for one in np.unique(band) if kind in (None, own_kind) else ():
                here = band == one
                scores[1, here] = own[here, own[here].sum(axis=0).argmax()]
                for scored in (here & (half == 0), here & (half == 1)):
                    scores[0, scored] = own[scored, own[here & ~scored].sum(axis=0).argmax()]
            found.append(scores)
        return np.array(found)


class Regret(NamedTuple):
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def regret_of(runs: list[Played], confidence: float, kind: str | None = None) -> Regret:
    """The mean over these runs, summed over the players or those of one kind."""
    runs = [run for run in runs if run.is_enough]
    if not runs:
        return Regret()
    totals = [run.scores(run.sampled, kind).sum(axis=0) for run in runs]
    fair, flattering = np.mean([total.mean(axis=1) for total in totals], axis=0)
    variance = np.sum([total.var(axis=1, ddof=1) / total.shape[1] for total in totals], axis=0) / len(runs) ** 2
    below, above = stdtrit(sum(total.shape[1] - 1 for total in totals), (1 + confidence) / 2) * np.sqrt(variance)
    scores = np.concatenate([total[1] for total in totals])
    above = above + _HOURS_MISSED * (scores.max() - flattering) / len(scores)
    return Regret(*(max(float(one), 0.0) for one in (fair, fair - below, max(flattering + above, fair))))


def gain_beyond_menus(deviations: pd.DataFrame | None, kind: str, confidence: float = 0.95) -> Regret:
    """From the table `deviations`: the mean over the hours searched, of the gain that counts for a kind of player."""
    if deviations is None:
        return Regret()
    gain = deviations[deviations["kind"] == kind].groupby(["replication", "hour"])["gain"].agg(gain_that_counts)
    margin = float(stdtrit(len(gain) - 1, (1 + confidence) / 2)) * gain.std() / math.sqrt(len(gain))
    return Regret(gain.mean(), gain.mean() - margin, gain.mean() + margin)


def regret_with_foresight(runs: list[Played], kind: str) -> float:
    """By the best action of each hour. Far above the regret, it shows that rivals mix or that states are too coarse."""
    best = [
        np.nan_to_num(run.gain[run.sampled][:, columns]).max(axis=1, initial=0.0).mean()
        for run in runs
        for (_, own_kind), columns in run.players.items()
        if own_kind == kind and run.sampled.any()
    ]
    return float(np.sum(best) / len(runs))


def regret_by_agent(runs: list[Played]) -> "pd.Series[float]":
    found = [
        pd.Series(
            run.scores(run.sampled)[:, 0].mean(axis=1), pd.MultiIndex.from_tuples(run.players, names=["agent", "kind"])
        )
        for run in runs
        if run.is_enough
    ]
    return pd.concat(found, axis=1).mean(axis=1).clip(lower=0) if found else pd.Series(dtype=float)


def at_the_edge(runs: list[Played]) -> list[str]:
    """The players that take their menu's highest markup or price where it matters, and more often than by chance."""
    gain, played = (np.vstack([getattr(run, name)[run.sampled] for run in runs]) for name in ("gain", "played"))
    edge, found = runs[0].rows["at_edge"].to_numpy(), []
    for (name, _), own in runs[0].players.items():
        matters = np.ptp(np.nan_to_num(gain[:, own]).round(2), axis=1)
        if matters @ played[:, own] @ edge[own] > (1 + edge[own].mean()) / 2 * matters.sum():
            found.append(name)
    return found


def stake_of(runs: list[Played], kind: str) -> float:
    """The size of the reward of all the players of a kind."""
    first = [columns[0] for (_, own_kind), columns in runs[0].players.items() if own_kind == kind]
    rewards = np.vstack([np.nan_to_num(run.reward[run.sampled][:, first]) for run in runs])
    return abs(float(rewards.sum(axis=1).mean())) if len(rewards) else 0.0
