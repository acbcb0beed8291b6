"""The figures that come with the data, from a linear program written apart from the engine."""

import pytest

import tieline
from tests.support import ROOT, SHARED, needs_shared

pytestmark = [pytest.mark.slow, needs_shared]
DATA, MILLION = SHARED / "data/gb-2025", 1e6


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    changes = {"case": str(DATA / "case"), "report": False}
    return tieline.run(ROOT / "examples/great-britain.toml", tmp_path_factory.mktemp("gb"), set=changes, workers=1)


@pytest.mark.parametrize(
    ("rule", "millions"),
    [
        ("national", [6348.5, 1315.79, 0, 20619.26, 2962]),
        ("two-zones", [6348.5, 420.63, 931, 19059.56, 1614]),
        ("four-zones", [6348.5, 0, 994, 18820.27, 1486]),
    ],
)
def test_the_three_designs(results, rule, millions):
    year = results.table("hours", rule=rule).sum(numeric_only=True)
    wind = results.table("accounts", rule=rule, agent="Scottish wind").sum(numeric_only=True)
    found = [*year[["production_cost", "relief_cost", "congestion_rent"]], year.consumer_payment - year.iso_balance]
    assert [one / MILLION for one in (*found, wind.cash - wind.relief_profit)] == pytest.approx(millions, 0.01, 1e-6)


def test_the_backcast(results):
    columns = {
        "relief_cost": "thermal_cost_gbp",
        "redispatch_mwh": "thermal_turn_down_mwh",
        "relief_curtailed_mwh": "wind_curtailed_mwh",
    }
    found = tieline.backtest(
        results, DATA / "observed/daily.csv", by="total", columns=columns, time_zone="Europe/London"
    )
    scores = found.table[["observed_total", "simulated_total", "mean_error", "naive_error"]].div(
        [MILLION, 1e3, 1e3], axis=0
    )
    expected = [1831, 1316, 2.59, 3.38, 12550, 9025, 17.5, 22.4, 10240, 7942, 13.3, 19.9]
    assert list(scores.to_numpy().ravel()) == pytest.approx(expected, rel=0.01)
    assert list(found.table.daily_correlation.round(2)) == [0.76, 0.75, 0.81]
