"""Confidence intervals for means over correlated hours.

Hours are never taken as independent. An interval is Student's t over the means of replications, or, where these do
not differ, over the means of a few long blocks of days (batch means).
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from tieline.common.arrays import Floats, Ints

Method = Literal["replications", "blocks", "constant", "none"]
Verdict = Literal["lower", "higher", "same", "unclear", "untested"]

MIN_BLOCK_DAYS, MIN_BLOCKS, MAX_BLOCKS = 2, 3, 12
MIN_HOURS = 24 * MIN_BLOCK_DAYS * MIN_BLOCKS


class GroupMeans(NamedTuple):
    """The mean of each replication or block, and how many hours it is of."""

    means: Floats
    hours: Floats

    def minus(self, other: "GroupMeans") -> "GroupMeans":
        return GroupMeans(self.means - other.means, np.minimum(self.hours, other.hours))

    def filled(self) -> "GroupMeans":
        return GroupMeans(self.means[self.hours > 0], self.hours[self.hours > 0])


@dataclass(frozen=True)
class Estimate:
    mean: float
    margin: float  # half the interval's width; NaN if there is no interval
    method: Method
    verdict: Verdict  # against zero

    @property
    def low(self) -> float:
        return self.mean - self.margin

    @property
    def high(self) -> float:
        return self.mean + self.margin


def block_count(hours: int) -> int:
    """Blocks grow in both length and number with the run. A run too short for an interval is one block."""
    return 1 if hours < MIN_HOURS else min(max(round(math.sqrt(hours // 24)), MIN_BLOCKS), MAX_BLOCKS)


def block_of(hour: Ints, hours: int) -> Ints:
    """Blocks are whole days, so that the daily cycle is not taken for noise. The last takes any odd hours."""
    days = max(hours // 24, 1)
    return np.asarray(np.minimum(hour // 24, days - 1) * block_count(hours) // days)


def estimate(
    replications: GroupMeans, blocks: GroupMeans, *, confidence: float, dust: float, comparisons: int = 1
) -> Estimate:
    """The mean and its interval, widened by Bonferroni's rule to hold for all `comparisons` at once.

    `blocks` are the same hours cut by time. Anything within `dust` is solver noise: it is neither a difference nor
    a variance.
    """
    replications, blocks = replications.filled(), blocks.filled()
    if not len(replications.means):
        return Estimate(math.nan, math.nan, "none", "untested")
    mean = float(np.average(replications.means, weights=replications.hours))
    if np.abs(np.concatenate([replications.means, blocks.means])).max() <= dust:
        return Estimate(0.0, math.nan, "constant", "same")

    method: Method
    if np.ptp(replications.means) > dust:
        method, groups = "replications", replications
    elif len(blocks.means) < MIN_BLOCKS:
        return Estimate(mean, math.nan, "none", "untested")
    elif np.ptp(blocks.means) > dust:
        method, groups = "blocks", blocks
    else:
        return Estimate(mean, math.nan, "constant", "untested")

    freedom = len(groups.means) - 1
    variance = np.average((groups.means - mean) ** 2, weights=groups.hours) / freedom
    margin = float(stdtrit(freedom, 1 - (1 - confidence) / (2 * comparisons)) * math.sqrt(variance))
    verdict: Verdict = "unclear" if abs(mean) <= max(margin, dust) else "lower" if mean < 0 else "higher"
    return Estimate(mean, margin, method, verdict)
