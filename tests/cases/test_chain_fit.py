import io

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from tests.cases.tables import refusal
from tests.support import ROOT
from tieline.analysis.fit_figure import fit_figure
from tieline.cases.chain_file import chain_problems
from tieline.cases.chain_fit import fit_history
from tieline.chain import PAPER_CHAIN, Chain

HEADER = "time,called_mw,delivered_mw\n"


@pytest.fixture
def fit(tmp_path):
    def fit(text, states=6):
        (tmp_path / "history.csv").write_text(text)
        return fit_history(tmp_path / "history.csv", states)

    return fit


def history(chain, hours, seed=1):
    path = chain.walk(np.random.default_rng(seed).random(hours[-1] + 1))[hours]
    return HEADER + "".join(f"{hour},5,{5 * chain.fractions[state]}\n" for hour, state in zip(hours, path, strict=True))


def test_the_tables_match_a_hand_calculation(fit):
    result = fit(HEADER + "".join(f"{hour},10,{mw}\n" for hour, mw in enumerate([0, 2.4, 2.5, 7.5, 12, 10])), 3)
    assert result.observed["state"].tolist() == [0, 0, 1, 2, 2, 2]
    assert result.counts.to_numpy().tolist() == [[1, 1, 0], [0, 0, 1], [1, 0, 2]]
    assert result.rates.to_numpy() == pytest.approx(np.array([[0, 1 / 2, 0], [0, 0, 1], [1 / 3, 0, 0]]))
    table = result.outage_table
    assert table["cumulative"].tolist() == pytest.approx([2 / 6, 3 / 6, 1])
    assert (table["rate_down"].tolist(), table["rate_up"].tolist()) == ([0, 0, 1 / 3], [1 / 2, 1, 0])
    assert table["frequency"].tolist() == pytest.approx([1 / 6] * 3)
    assert result.chain.stationary == pytest.approx([2 / 6, 1 / 6, 3 / 6])
    assert result.notes[0].cause.startswith("1 call(s) delivered more")


@pytest.mark.parametrize(
    "hours",
    [np.arange(30_000), np.arange(0, 60_000, 2), np.flatnonzero(np.random.default_rng(2).random(150_000) < 0.2)],
    ids=["every hour", "every other hour", "a fifth of hours"],
)
def test_a_simulated_history_recovers_the_chain(fit, hours):
    chain = fit(history(PAPER_CHAIN, hours)).chain
    # The rarest state has 1,500 calls, so a rate near 0.5 has a standard error of 0.013 with no gaps, and more with.
    assert chain.transition == pytest.approx(PAPER_CHAIN.transition, abs=0.05)
    assert chain.stationary == pytest.approx(PAPER_CHAIN.stationary, abs=0.03)


def test_the_fit_across_gaps_is_the_maximum_that_an_optimiser_finds(fit):
    hours = np.cumsum(np.resize([1, 3, 3, 3, 7], 500))
    result = fit(history(Chain(np.array([0.0, 1.0]), np.array([[0.9, 0.1], [0.2, 0.8]])), hours), 2)
    state, gaps = result.observed["state"].to_numpy(), np.append(np.diff(hours), 3)

    def surprise(rates):
        changed = rates[state] / rates.sum() * (1 - (1 - rates.sum()) ** gaps)
        return -np.log(np.where(state != np.roll(state, -1), changed, 1 - changed)).sum()

    best = minimize(surprise, [0.3, 0.3], bounds=[(0.01, 0.49)] * 2).x
    assert result.chain.transition[[0, 1], [1, 0]] == pytest.approx(best, abs=1e-3)


def test_daily_calls_give_an_hourly_chain_with_the_same_daily_moves(fit):
    slow = Chain(np.array([0.0, 1.0]), np.array([[0.99, 0.01], [0.02, 0.98]]))
    result = fit(history(slow, np.arange(0, 24 * 2000, 24)), 2)
    daily = np.linalg.matrix_power(result.chain.transition, 24)
    assert daily[[0, 1], [1, 0]] == pytest.approx(result.rates.to_numpy()[[0, 1], [1, 0]], abs=1e-3)
    assert any("inferred, not observed" in note.cause for note in result.notes)


def test_unseen_states_and_a_last_state_never_left_keep_the_chain_valid(fit):
    result = fit(HEADER + "0,1,1\n1,1,1\n2,1,1\n3,1,0\n")
    assert chain_problems(result.chain, "") == []
    assert result.chain.stationary == pytest.approx([0.25, 0, 0, 0, 0, 0.75])
    assert result.notes[0].cause.endswith("20%, 40%, 60%, 80%")


def test_sub_hourly_records_other_headers_and_rows_without_a_call(fit):
    result = fit(
        "Date;Time;Requested (MW);Actual reduction [kW]\n"
        "13.01.2024;14:00;2;2000\n13.01.2024;14:30;6;0\n13.01.2024;15:00;0;5\n"
        "13.01.2024;15:30;1,5;1500\n13.01.2024;16:00;4;\n13.01.2024;16:30;;\n"
    )
    assert result.observed["fraction"].to_dict() == {
        pd.Timestamp("2024-01-13 14:00"): 0.25,
        pd.Timestamp("2024-01-13 15:00"): 1,
    }
    assert [note.cause[:20] for note in result.notes[:2]] == ["2 row(s) have no cal", "1 row(s) have a call"]


def test_pitfall_14_the_repeated_hour_is_a_call_of_its_own(fit):
    assert len(fit(HEADER + "".join(f"2024-11-03 0{hour}:00,1,1\n" for hour in (0, 1, 1, 2))).observed) == 4


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (HEADER + "0,1,1\n0,1,1\n", "row 3: its time is also that of row 2"),
        (HEADER + "0,-1,1\n1,1,1\n", "row 2: the call is negative"),
        (HEADER + "0,1,x\n1,1,1\n", "row 2, column delivered_mw: 'x' is not a usable number"),
        (HEADER + "01/02/2024,1,1\n01/03/2024,1,1\n", "is ambiguous"),
        (HEADER + "0,0,0\n1,1,1\n", "fewer than two"),
        ("time,called\n0,1\n", "column delivered_mw: it is missing"),
        ("called,delivered\n1,1\n", "column time: it is missing"),
    ],
)
def test_a_bad_history_is_refused(fit, text, expected):
    assert expected in refusal(fit, text)


@pytest.mark.parametrize("states", [6, 15])
def test_the_figure_of_the_sample_shows_the_fit(states):
    result = fit_history(ROOT / "examples" / "drr-history-synthetic.csv", states)
    figure = fit_figure(result)
    figure.savefig(io.BytesIO(), dpi=30)
    calls, shares = figure.axes[:2]
    assert len(calls.lines[0].get_xdata()) == 390
    assert [bar.get_height() for bar in shares.patches] == [
        *result.outage_table["probability"],
        *result.chain.stationary,
    ]
