"""A file without a zone, beside a case that changes its clocks."""

import pandas as pd
import pytest

import tieline
from tests.building import two_bus
from tests.cases.tables import refusal


@pytest.fixture(scope="module", params=["2024-03-30", "2024-10-26"])
def run(request, tmp_path_factory):
    """Three days in London, with a change on the second."""
    times = pd.date_range(request.param, periods=71, freq="h", tz="Europe/London")
    case = two_bus(profiles={"time": times.tz_localize(None).astype(str), "day": 1.0})
    experiment = {"case": case, "rules": {"nodal": {"mechanism": "lmp"}}, "report": False, "ideal": False}
    return tieline.run(experiment, tmp_path_factory.mktemp("results")), times


def backtest(results, tmp_path, columns):
    pd.DataFrame(columns | {"a": 1}).to_csv(tmp_path / "seen.csv", index=False)
    return tieline.backtest(results, tmp_path / "seen.csv", by="bus")


def test_a_file_in_standard_time_gets_a_note(run, tmp_path):
    results, times = run
    local, standard = times.tz_localize(None), times.tz_convert("UTC").tz_localize(None)
    for columns, is_noted in (({"time": local}, False), ({"time": standard}, True), ({"Time (EST)": local[:9]}, True)):
        assert any("an hour off in summer" in note for note in backtest(results, tmp_path, columns).notes) == is_noted


def test_settlement_periods_must_show_the_change(run, tmp_path):
    results, times = run
    halves = pd.date_range(times[0], periods=2 * len(times), freq="30min")

    def periods(kept):
        numbers = (kept - kept.normalize()) // pd.Timedelta("30min") + 1
        return backtest(results, tmp_path, {"Settlement Date": kept.date, "Settlement Period": numbers})

    assert periods(halves).table.hours["a"] == len(times)
    on_the_day = halves.day == times[30].day
    for kept in (halves[on_the_day], halves[~on_the_day | (halves.hour < 20)]):
        assert "its numbered periods do not show where" in refusal(periods, kept)
