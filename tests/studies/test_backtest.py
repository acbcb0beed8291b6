import json

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.building import two_bus
from tests.commands import tieline_here

# Local times, through the night when New York's clocks go back.
TIMES = pd.date_range("2023-11-01", periods=24 * 7, freq="h", tz="America/New_York").tz_localize(None)
DAY = 0.5 + 0.5 * (np.arange(len(TIMES)) * 7 % 11 > 5)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Power costs 10 at a. At b it costs 30 when the load is high, and else 10."""
    case = two_bus(
        buses={"bus": ["a", "b"], "zone": ["North", "South"]},
        loads={"load": ["village", "town"], "bus": ["a", "b"], "p_mw": [25, 100], "profile": "day"},
        profiles={"time": TIMES.astype(str), "day": DAY},
    )
    experiment = {"case": case, "start": 30, "rules": {"nodal": {"mechanism": "lmp"}}, "report": False, "ideal": False}
    return tieline.run(experiment, tmp_path_factory.mktemp("results"))


def observed(tmp_path, rows=slice(None), **columns):
    pd.DataFrame({"time": TIMES} | columns)[rows].to_csv(path := tmp_path / "observed.csv", index=False)
    return path


@pytest.mark.parametrize("first", [0, 110])
def test_hours_meet_by_their_times_and_zones_are_weighted_by_demand(results, tmp_path, first):
    south = np.where(DAY == 1, 30, 10)
    found = tieline.backtest(results, observed(tmp_path, slice(first, None), north=15, South=south - 2, Abroad=1))
    assert found.table.bias.to_dict() == pytest.approx({"all zones": -5 * 0.2 + 2 * 0.8, "North": -5, "South": 2})
    scores, since = found.table.loc["South"], max(first + 24, 30)
    assert (scores.hours, scores.mean_error, scores.hourly_correlation) == (168 - max(first, 30), 2, pytest.approx(1))
    assert scores.naive_error == pytest.approx(np.abs(south[since:] - south[since - 24 : -24]).mean())
    assert np.isnan([scores.monthly_correlation, found.table.hourly_correlation["North"]]).all()
    assert any("Abroad" in note for note in found.notes)


def test_the_command_compares_flows_and_draws_them(results, tmp_path):
    ending = tieline_here("backtest", results.path, observed(tmp_path, ab=np.minimum(100 * DAY, 60) + 1), "--json")
    assert [(row["series"], row["bias"]) for row in json.loads(ending.out)] == [("ab", pytest.approx(-1))]
    assert (results.path / "figures/observed-branch.png").exists()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": 1, "North": 1}, "could name a zone or a bus"),
        ({"East": 1}, "none of its columns"),
        ({"a": np.where(np.arange(len(TIMES)) == 5, np.nan, 1), "b": 1}, "row 7, column a: it has no value"),
        ({"a": 1, "time": pd.date_range("2020-01-01", periods=len(TIMES), freq="h")}, "no solved hour in that time"),
        ({"a": 1, "time": pd.date_range("2023-11-01", periods=len(TIMES), freq="h", tz="UTC")}, "time zone"),
    ],
)
def test_observations_that_do_not_fit_are_refused(results, tmp_path, columns, message):
    with pytest.raises(tieline.InputError, match=message):
        tieline.backtest(results, observed(tmp_path, **columns))


@pytest.mark.parametrize(
    ("rows", "stamps"),
    [
        (slice(98, None), {"time": TIMES}),  # it begins with the second 01:00
        (slice(None), {"Hour ending": TIMES[1:].append(TIMES[-1:] + pd.Timedelta(hours=1))}),
    ],
)
def test_each_of_the_repeated_hours_meets_its_own_row(results, tmp_path, rows, stamps):
    pd.DataFrame(stamps | {"b": np.arange(len(TIMES))})[rows].to_csv(path := tmp_path / "seen.csv", index=False)
    assert TIMES[97] == TIMES[98]
    assert list(tieline.backtest(results, path).observed["b"]) == list(range(max(rows.start or 0, 30), len(TIMES)))
