"""Thresholds that several parts share."""

from collections.abc import Collection

# The largest inputs that Tieline takes. Each is far above real use, and is checked before memory is taken.
MAX_FILE_BYTES = 500_000_000
MAX_EXPERIMENT_BYTES = 10_000_000
MAX_BUSES = 200_000
MAX_HOURS = 1_000_000
MAX_NESTING = 50
MAX_SCENARIOS = 20_000
MAX_SWEEP_POINTS = 10_000
MAX_REPLICATIONS = 10_000
MAX_TASKS = 1_000_000
MAX_OUTAGE_FACTORS = 100_000_000

# A random event that a run is expected to draw less often than this is too rare for its intervals.
FEW_DRAWS = 10
# A store that lasts longer than this at full power needs more than a daily plan.
LONG_STORE_HOURS = 24
# Python searches for cycles after 700 new objects by default, which takes a tenth of the time of imports and of runs.
OBJECTS_PER_COLLECTION = 100_000


def gain_that_counts(gains: Collection[float], share_searched: float = 1.0) -> float:
    """The largest that one player could make by other bids. Many small ones count too, by a quarter of their sum."""
    return max(max(gains, default=0.0), sum(gains) / share_searched / 4)
