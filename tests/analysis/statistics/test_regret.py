import numpy as np
import pandas as pd
import pytest

from tieline.analysis.statistics.regret import Played, regret_of


@pytest.mark.parametrize(("size", "hours"), [(0.0, 120), (0.3, 120), (3.0, 120), (3.0, 240)])
def test_the_interval_covers_the_regret_of_the_whole_population(size, hours):
    rng = np.random.default_rng(0)
    load_rank = rng.random(3000)
    band = (6 * load_rank).astype(int)
    gain = size * rng.standard_normal((6, 8))[band] + rng.exponential(1, (3000, 8)) - 1
    true = sum(
        max(gain[band == one][:, own].sum(axis=0).max(), 0) for one in range(6) for own in np.split(np.arange(8), 2)
    )
    rows, covered = pd.DataFrame({"agent": np.repeat(["a", "b"], 4), "kind": "genco"}), []
    for _ in range(200):
        at = rng.choice(3000, hours, replace=False)
        found = regret_of(
            [
                Played(
                    0,
                    rows,
                    at,
                    load_rank[at],
                    np.ones(hours, bool),
                    gain[at],
                    gain[at],
                    gain[at],
                    np.zeros(hours, bool),
                )
            ],
            0.95,
        )
        covered.append(found.low <= true / 3000 <= found.high)
    assert np.mean(covered) >= 0.92
    assert found.high - found.low < 1.5 + 0.5 * size
