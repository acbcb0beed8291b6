"""Which DRRs and UPFCs a rule has, and so which benchmarks are its own."""

from collections.abc import Collection, Iterator
from itertools import combinations
from typing import NamedTuple

from tieline.market.steps import Kind

# The resources of the case that a benchmark goes without, by the names of their tables.
Barred = tuple[str, ...]
RESOURCES = {"drrs": Kind.DRR, "upfcs": Kind.UPFC}
# Also barred, from hindsight: the DRRs in the hours in which an honest pool overloads nothing.
# A rule whose bids or plan make it call them in such an hour has them in every hour from then on.
UNCONGESTED_DRRS = "uncongested drrs"


class OwnBenchmarks(NamedTuple):
    """What each goes without, in one hour."""

    ideal: Barred = ()
    hindsight: Barred = ()


class Access(NamedTuple):
    barred: Barred = ()
    undeclared: Barred = ()  # a plug-in has these from the hour in which it first uses them
    drrs_for_relief_only: bool = False  # the case has DRRs, and the rule acts only on an overload

    def own(self, used: Collection[str], *, congested: bool) -> OwnBenchmarks:
        """A rule is not blamed for leaving the DRRs idle in an hour in which it is not asked to act."""
        barred = tuple(sorted({*self.barred, *(name for name in self.undeclared if name not in used)}))
        if "drrs" in barred or not self.drrs_for_relief_only:
            return OwnBenchmarks(barred, barred)
        hindsight = barred if UNCONGESTED_DRRS in used else (*barred, UNCONGESTED_DRRS)
        return OwnBenchmarks(barred if congested else ("drrs", *barred), hindsight)

    def every_own(self) -> Iterator[OwnBenchmarks]:
        usable = (*self.undeclared, UNCONGESTED_DRRS)
        for count in range(len(usable) + 1):
            for used in combinations(usable, count):
                yield from (self.own(used, congested=congested) for congested in (False, True))
