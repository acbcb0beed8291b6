import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from tieline.analysis.statistics.intervals import MIN_HOURS, GroupMeans, block_count, block_of, estimate

TRIALS = 2000  # a coverage of 95% is then found to within 1 point, 19 times in 20


def groups(*means):
    return GroupMeans(np.array(means, dtype=float), np.ones(len(means)))


def of_hours(series, **options):
    """`series` is by replication and hour."""
    count, hours = series.shape
    block = block_of(np.arange(hours), hours)
    size = np.bincount(block).astype(float)
    blocks = GroupMeans(np.bincount(block, series.mean(axis=0)) / size, size)
    replications = GroupMeans(series.mean(axis=1), np.full(count, float(hours)))
    return estimate(replications, blocks, **{"confidence": 0.95, "dust": 1e-9} | options)


def autocorrelated(rng, shape, rho):
    """Stationary, with mean zero and variance one, plus a daily cycle."""
    shocks = rng.standard_normal(shape) * np.sqrt(1 - rho**2)
    shocks[..., 0] = rng.standard_normal(shape[:-1])
    return signal.lfilter([1], [1, -rho], shocks) + 3 * np.sin(2 * np.pi * np.arange(shape[-1]) / 24)


@pytest.mark.parametrize(
    ("replications", "hours", "rho"), [(3, 48, 0.9), (10, 48, 0.99), (1, 168, 0.9), (1, 672, 0.9), (1, 2184, 0.9)]
)
def test_intervals_cover_the_truth_95_times_in_100(replications, hours, rho):
    trials = autocorrelated(np.random.default_rng(1), (TRIALS, replications, hours), rho) + 7
    found = [of_hours(series) for series in trials]
    assert {one.method for one in found} == {"replications" if replications > 1 else "blocks"}
    assert 0.925 <= np.mean([one.low <= 7 <= one.high for one in found]) <= 0.965


def test_those_runs_would_defeat_an_interval_over_independent_hours():
    trials = autocorrelated(np.random.default_rng(1), (TRIALS, 672), 0.9)
    assert np.mean(np.abs(trials.mean(axis=1)) <= 1.96 * stats.sem(trials, axis=1)) < 0.75


def test_of_six_equal_rules_some_pair_is_told_apart_at_most_5_times_in_100():
    trials = np.random.default_rng(2).standard_normal((600, 6, 5))
    pairs = list(zip(*np.triu_indices(6, 1), strict=True))

    def alarms(comparisons):
        options = {"confidence": 0.95, "dust": 0, "comparisons": comparisons}
        return np.mean(
            [
                any(estimate(groups(*(one[a] - one[b])), groups(), **options).verdict != "unclear" for a, b in pairs)
                for one in trials
            ]
        )

    assert alarms(len(pairs)) <= 0.06
    assert alarms(1) > 0.25


@given(st.lists(st.integers(-100, 100), min_size=2, max_size=9, unique=True), st.integers(1, 66))
def test_replications_give_scipys_t_interval(means, comparisons):
    found = estimate(groups(*means), groups(), confidence=0.9, dust=0, comparisons=comparisons)
    expected = stats.ttest_1samp(means, 0).confidence_interval(1 - 0.1 / comparisons)
    assert (found.low, found.high) == pytest.approx(expected, abs=1e-6)


@given(st.integers(1, 20_000))
def test_blocks_are_whole_days_in_order(hours):
    block = block_of(np.arange(hours), hours)
    sizes = np.bincount(block)
    assert len(sizes) == block_count(hours) and (np.diff(block) >= 0).all()
    assert not (sizes[:-1] % 24).any()
    assert sizes.min() >= 48 if hours >= MIN_HOURS else len(sizes) == 1


@pytest.mark.parametrize(
    ("replications", "blocks", "expected"),
    [
        ((1e-9, 2e-9, 1.5e-9), (1e-9,), ("constant", "same")),
        ((5, 5, 5), (5, 5, 5), ("constant", "untested")),
        ((5, 5 + 1e-9, 5), (5,), ("none", "untested")),
        ((5, 5, 5), (-20, 5, 30), ("blocks", "unclear")),
        ((0, 0), (-1, 0, 1), ("blocks", "unclear")),
        ((-5,), (-5.1, -5, -4.9), ("blocks", "lower")),
        ((), (), ("none", "untested")),
    ],
)
def test_zero_variance_is_never_taken_for_certainty(replications, blocks, expected):
    found = estimate(groups(*replications), groups(*blocks), confidence=0.95, dust=1e-6)
    assert (found.method, found.verdict) == expected
    assert np.isnan(found.margin) == (found.method != "blocks")
