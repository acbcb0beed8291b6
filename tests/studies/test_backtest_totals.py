import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieline
from tests.building import two_bus
from tests.commands import tieline_here

# Three months in UTC, through the night when Britain's clocks go forward.
TIMES = pd.date_range("2025-02-01", "2025-05-01 05:00", freq="h", tz="UTC")
LOAD = 0.6 + 0.1 * (np.arange(len(TIMES)) * 7 % 5) * (1 + TIMES.day % 3)
# Beyond the line's 60 MW, each MWh is moved from a unit at 10 to one at 30.
RELIEF_COST = pd.Series(20 * (100 * LOAD - 60), TIMES)


def run(folder, times=TIMES, **keys):
    dates = {} if times is None else {"time": times.astype(str)}
    case = two_bus(
        generators={"generator": ["cheap", "dear"], "bus": ["a", "b"], "p_max_mw": 300, "cost": [10, 30]},
        loads={"load": ["town"], "bus": ["b"], "p_mw": [100], "profile": "day"},
        profiles=dates | {"day": LOAD[: len(TIMES if times is None else times)]},
    )
    rules = {"pool": {"mechanism": "redispatch"}}
    return tieline.run({"case": case, "rules": rules, "report": False, "ideal": False, "record": [], **keys}, folder)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run(tmp_path_factory.mktemp("results"))


def totals(results, tmp_path, *rows, **options):
    (path := tmp_path / "seen.csv").write_text("\n".join(rows) + "\n")
    return tieline.backtest(results, path, by="total", **options)


def refusal(*arguments, **options):
    with pytest.raises(tieline.InputError) as caught:
        totals(*arguments, **options)
    return str(caught.value)


def by_local(period, zone):
    return RELIEF_COST.groupby(TIMES.tz_convert(zone).tz_localize(None).to_period(period)).sum()


@settings(max_examples=10, deadline=None)
@given(zone=st.sampled_from(["Europe/London", "America/New_York", "Asia/Tokyo"]), gaps=st.sets(st.integers(2, 80)))
def test_local_days_sum_their_own_hours_and_gaps_are_counted(results, tmp_path_factory, zone, gaps):
    days = by_local("D", zone)
    rows = [f"{day},{'' if at in gaps else cost + 5}" for at, (day, cost) in enumerate(days.items())]
    options = {"columns": {"relief_cost": "paid"}, "time_zone": zone}
    found = totals(results, tmp_path_factory.mktemp("seen"), "date,paid", *rows, **options)
    scores, whole = found.table.loc["relief_cost"], days.iloc[int(zone != "Europe/London") : -1]
    assert (found.step, scores["days"]) == ("day", len(whole) - len(gaps))
    assert (scores.bias, scores.mean_error) == pytest.approx((-5, 5))
    assert scores.simulated_total == pytest.approx(whole.drop(days.index[list(gaps)]).sum())
    assert any(f"left out: {len(gaps)} at relief_cost" in note for note in found.notes) == bool(gaps)
    assert any("solved only a part" in note for note in found.notes)


def test_the_naive_forecast_is_the_day_before_and_prices_are_averaged(results, tmp_path):
    rows = ["2025-02-01,100,8", "2025-02-02,130,11", "2025-02-03,120,11", "2025-02-05,500,10"]
    found = totals(results, tmp_path, "date,Relief cost,pool_price", *rows)
    assert found.table.naive_error.to_dict() == pytest.approx({"relief_cost": 20, "pool_price": 1.5})
    assert found.table.simulated_mean["pool_price"] == pytest.approx(10)
    assert np.isnan([found.table.simulated_total["pool_price"], found.table.hourly_correlation["relief_cost"]]).all()
    assert any("those of UTC" in note for note in found.notes)


@pytest.mark.parametrize("form", ["%Y-%m", "%b %Y", "%B %Y", "%Y-%m-01", "%Y-%m-%d", "%d.%m.%Y"])
def test_months_in_their_usual_spellings(results, tmp_path, form):
    rows = [f"{month.strftime(form)},{2 * cost}" for month, cost in by_local("M", "UTC").items()]
    found = totals(results, tmp_path, "month,relief_cost", *rows)
    assert (found.step, found.table["months"].item()) == ("month", 3)
    assert found.table.bias.item() == pytest.approx(-RELIEF_COST[:"2025-04"].sum() / 3)


@pytest.mark.parametrize(("header", "per_row"), [("moved MWh", 0.5), ("moved MW", 1)])
def test_half_hours_are_added_up_unless_they_are_rates(results, tmp_path, header, per_row):
    halves = pd.date_range(TIMES[0], periods=96, freq="30min")
    rows = [f"{time},{RELIEF_COST[time.floor('h')] / 20 * per_row}" for time in halves]
    found = totals(results, tmp_path, f"time,{header}", *rows, columns={"redispatch_mwh": header})
    assert (found.table.hours.item(), found.table.mean_error.item()) == (48, pytest.approx(0, abs=1e-6))


def test_a_local_case_has_a_day_of_23_hours(tmp_path):
    times = pd.date_range("2025-03-29", periods=71, freq="h", tz="Europe/Berlin").tz_localize(None)
    results = run(tmp_path / "run", times)
    found = totals(results, tmp_path, "date,relief_cost", "2025-03-29,1", "2025-03-30,1", "2025-03-31,1")
    assert list(found.simulated.relief_cost) == pytest.approx(np.add.reduceat(RELIEF_COST.to_numpy()[:71], [0, 24, 47]))
    assert any("not in millions" in note for note in found.notes)
    assert "taken as local" in refusal(results, tmp_path, "date,relief_cost", "2025-03-29,1", time_zone="UTC")


@pytest.mark.parametrize(
    ("rows", "options", "said"),
    [
        (["date,cost", "2025-02-02,1"], {}, "named as a column of the table `hours`"),
        (["date,cost", "2025-02-02,1"], {"columns": {"relief": "cost"}}, "relief_cost"),
        (["date,relief_cost", "2025-02-03,1", "2025-02-10,1", "2025-02-17,1"], {}, "7 days apart"),
        (["date,relief_cost", "2025-01-01,1", "2025-04-01,1", "2025-07-01,1"], {}, "3 months apart"),
        (["date,relief_cost", "2025-02-01,1"], {}, "a day or a month"),
        (["date,relief_cost", "2025-02-02,1", "2025-02-02,1"], {}, "also that of row 2"),
        (["date,relief_cost", "2024-02-02,1"], {}, "no value for a day"),
        (["date,relief_cost", "2025-02-02,1"], {"time_zone": "London"}, "Europe/London"),
        (["date,GWh", "2025-02-02,1"], {"columns": {"shed_mwh": "GWh"}}, "its unit is not MW or MWh"),
        (["date,ideal_cost", "2025-02-02,1"], {}, "the run has no values of"),
    ],
)
def test_what_cannot_be_compared_is_named(results, tmp_path, rows, options, said):
    assert said in refusal(results, tmp_path, *rows, **options)


def test_days_need_a_case_with_dates(tmp_path):
    results = run(tmp_path / "run", None, hours=48)
    assert "the case has no dates" in refusal(results, tmp_path, "date,relief_cost", "2025-02-02,1")


def test_the_command_prints_the_totals_and_draws_them(results, tmp_path):
    days = by_local("D", "Europe/London").iloc[:-1]
    days.rename("paid").rename_axis("date").to_csv(path := tmp_path / "seen.csv")
    flags = ("--by", "total", "--column", "relief_cost=paid", "--time-zone", "Europe/London")
    assert f"{days.sum():,.0f}" in tieline_here("backtest", results.path, path, *flags).out
    assert json.loads(tieline_here("backtest", results.path, path, *flags, "--json").out)[0]["days"] == 89
    assert (results.path / "figures/observed-total.png").exists()


@pytest.mark.parametrize(("period", "form"), [("D", "%Y-%m-%d 00:00"), ("M", "%Y-%m-%d 00:00"), ("M", "%Y-%m-%d")])
@pytest.mark.parametrize(("header", "columns"), [("interval_end", {}), ("when", {"end": "when"})])
def test_a_period_that_ends_at_midnight_is_the_one_before(results, tmp_path, period, form, header, columns):
    rows = [f"{(one + 1).start_time:{form}},{cost}" for one, cost in by_local(period, "UTC").items()]
    found = totals(results, tmp_path, f"{header},relief_cost", *rows, columns=columns)
    assert found.table.mean_error.item() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("form", ["%Y-%m", "%m/%Y", "%Y-%m-%d"])
@pytest.mark.parametrize("header", ["month", "month ending"])
def test_months_may_be_in_any_column_and_under_a_header_of_ends(results, tmp_path, form, header):
    rows = [f"{cost},{month.strftime(form)}" for month, cost in by_local("M", "UTC").items()]
    table = totals(results, tmp_path, f"relief_cost,{header}", *rows).table
    assert (table.months.item(), table.mean_error.item()) == (3, pytest.approx(0, abs=1e-3))


@pytest.mark.parametrize("period", ["D", "M"])
def test_means_in_mw_are_set_against_the_periods_energy(results, tmp_path, period):
    means = (RELIEF_COST / 20).groupby(TIMES.tz_convert("Europe/London").tz_localize(None).to_period(period)).mean()
    options = {"columns": {"redispatch_mwh": "up (MW)"}, "time_zone": "Europe/London"}
    found = totals(results, tmp_path, "date,up (MW)", *(f"{one},{mw}" for one, mw in means.items()), **options)
    assert found.table.mean_error.item() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (["year,month,relief_cost", "2025,2,1", "2025,3,1"], "no column gives its times"),
        ([",year,month,relief_cost", "0,2025,2,1", "1,2025,3,1"], "no column gives its times"),
        (["month,relief_cost", "Feb-25,1", "Mar-25,1"], "no column gives its times"),
        (["month,relief_cost", "202502,1", "202503,1"], "no column gives its times"),
        (["period_end,relief_cost", "2025-02-02,1", "2025-02-03,1"], "that day or the next"),
    ],
)
def test_unclear_periods_are_refused(results, tmp_path, rows, said):
    assert said in refusal(results, tmp_path, *rows)


def test_a_file_without_times_may_have_a_row_for_each_hour(results, tmp_path):
    table = totals(results, tmp_path, "relief_cost", *map(str, RELIEF_COST)).table
    assert (table.hours.item(), table.mean_error.item()) == (len(TIMES), pytest.approx(0, abs=1e-3))
