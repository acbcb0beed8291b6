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
        ({"a": np.where(np.arange(len(TIMES)) == 5, "soon", "1"), "b": 1}, "row 7, column a: 'soon' is not"),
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


def test_a_gap_is_left_out_of_its_series_and_of_the_mean_of_zones(results, tmp_path):
    south = np.where(np.arange(len(TIMES)) == 40, np.nan, np.where(DAY == 1, 30, 10))
    found = tieline.backtest(results, observed(tmp_path, North=10, South=south))
    assert found.table.hours.to_dict() == {"all zones": 137, "North": 138, "South": 137}
    assert found.table.mean_error.tolist() == pytest.approx([0, 0, 0])
    assert any("left out: 1 at South" in note for note in found.notes)


def test_a_lone_price_is_set_beside_the_mean_of_zones_or_a_named_place(results, tmp_path):
    path = observed(tmp_path, Price=0.2 * 10 + 0.8 * np.where(DAY == 1, 30, 10))
    assert tieline.backtest(results, path).table.mean_error.to_dict() == pytest.approx({"all zones": 0})
    assert tieline.backtest(results, path, place="a").table.simulated_mean.to_dict() == pytest.approx({"a": 10})


def test_the_command_takes_the_columns_and_rows_that_it_is_given(results, tmp_path):
    rows = [f"{time},b,{kind},{mw}" for time in TIMES for kind, mw in (("LMP", 30), ("MCC", 4))]
    (path := tmp_path / "seen.csv").write_text("\n".join(["time,NODE,LMP_TYPE,MW", *rows]))
    assert "--column value=HEADER" in tieline_here("backtest", results.path, path).err
    assert "--where HEADER=CELL" in tieline_here("backtest", results.path, path, "--column", "value=MW").err
    ending = tieline_here("backtest", results.path, path, "--column", "value=MW", "--where", "LMP_TYPE=LMP", "--json")
    assert [(row["series"], row["observed_mean"]) for row in json.loads(ending.out)] == [("b", 30)]


@pytest.mark.parametrize("header", ["time", "Interval Ending"])
@pytest.mark.parametrize("first", [0, 55])
def test_five_minute_stamps_meet_their_hours_across_the_clock_change(results, tmp_path, header, first):
    starts = pd.date_range("2023-11-01", periods=len(TIMES) * 12, freq="5min", tz="America/New_York")
    stamps = (starts + pd.Timedelta(minutes=5 * (header != "time"))).tz_localize(None)
    table = pd.DataFrame({header: stamps, "b": np.arange(len(starts)) // 12})[first // 5 :]
    table.to_csv(path := tmp_path / "seen.csv", index=False)
    found = tieline.backtest(results, path, columns={"start": "time"} if header == "time" else None)
    assert list(found.observed["b"]) == pytest.approx(list(range(30, len(TIMES))))


@pytest.fixture(scope="module")
def from_hour_8(tmp_path_factory):
    experiment = {"case": "rts24", "start": 8, "hours": 24, "rules": {"n": {"mechanism": "lmp"}}, "report": False}
    return tieline.run(experiment, tmp_path_factory.mktemp("results"))


def own_prices(results, path, **times):
    prices = results.prices.query("bus == '14'").price.to_numpy()
    pd.DataFrame(times | {"14": prices}).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    "times",
    [
        {"hour": np.arange(8, 32)},
        {"hour": np.arange(8, 32) % 24},
        {"hour": np.arange(8, 32) % 24 + 1},
        {"Hour Ending": np.arange(9, 33)},
        {"time": [f"{hour % 24}:00" for hour in range(8, 32)]},
        {"Hour Ending": [f"{hour % 24 + 1}:00" for hour in range(8, 32)]},
    ],
)
def test_numbered_hours_meet_the_runs_hours(from_hour_8, tmp_path, times):
    scores = tieline.backtest(from_hour_8, own_prices(from_hour_8, tmp_path / "seen.csv", **times)).table.loc["14"]
    assert (scores.hours, scores.mean_error) == (24, 0)


@pytest.mark.parametrize(
    "times",
    [
        {"source": "ISO", "status": "final"},
        {"hour": np.arange(1, 25)},
        {"time": pd.date_range("2024-01-01 08:00", periods=24, freq="h")},
    ],
)
def test_a_series_that_could_begin_with_the_case_or_with_the_run_is_refused(from_hour_8, tmp_path, times):
    with pytest.raises(tieline.InputError, match="the case's hour 0 or the run's, hour 8"):
        tieline.backtest(from_hour_8, own_prices(from_hour_8, tmp_path / "seen.csv", **times))


FIVE_MINUTES = pd.date_range("2025-09-30 23:05", periods=24, freq="5min").insert(3, pd.Timestamp("2025-09-30 23:16:30"))
TWO_HOURS = ["2025-09-30 23:00", "2025-10-01 00:00"]


@pytest.mark.parametrize(
    "rows",
    [
        ["time,zone,price", *(f"{time},{zone},25" for time in TWO_HOURS for zone in ("EAST", "WEST"))],
        ["time,Price [EUR/MWh]", *(f"{time},25" for time in TWO_HOURS)],
        ["time,EAST", *(f"{time},25" for time in FIVE_MINUTES)],
        [
            "Delivery Date,Delivery Hour,Delivery Interval,EAST",
            *(f"{hour},{interval},25" for hour in ("2025-09-30,24", "2025-10-01,1") for interval in range(1, 5)),
        ],
    ],
)
def test_operators_files_are_compared_as_they_are(tmp_path, rows):
    case = two_bus(
        buses={"bus": ["a", "b"], "zone": ["EAST", "WEST"]},
        generators={"generator": ["g"], "bus": "a", "p_max_mw": 100, "cost": 20},
        loads={"load": ["e", "w"], "bus": ["a", "b"], "p_mw": 10, "profile": "p"},
        profiles={"time": TWO_HOURS, "p": 1},
    )
    results = tieline.run({"case": case, "rules": {"nodal": {"mechanism": "lmp"}}, "report": False}, tmp_path / "run")
    (path := tmp_path / "seen.csv").write_text("\n".join(rows))
    scores = tieline.backtest(results, path).table.iloc[0]
    assert (scores.hours, scores.observed_mean, scores.simulated_mean) == pytest.approx((2, 25, 20))
