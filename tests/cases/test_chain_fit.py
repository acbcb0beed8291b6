import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from tests.cases.tables import refusal
from tests.commands import tieline_here
from tests.support import ROOT, SHARED, needs_shared
from tieline.analysis.figures.chain_fit import fit_figure
from tieline.cases.chain_file import chain_problems, read_chain
from tieline.cases.chain_fit import fit_history
from tieline.common.chain import PAPER_CHAIN, Chain

HEADER = "time,called_mw,delivered_mw\n"


@pytest.fixture
def fit(tmp_path):
    def fit(text, states=6, **options):
        (tmp_path / "history.csv").write_text(text)
        return fit_history(tmp_path / "history.csv", states, **options)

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
    assert result.notes[1].cause.startswith("1 call(s) delivered more")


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
    result = fit(history(Chain(np.array([0.0, 1.0]), np.array([[0.9, 0.1], [0.2, 0.8]])), hours), 2, even_states=True)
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
    assert result.notes[1].cause.endswith("20%, 40%, 60%, 80%")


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
    calls, sizes, shares = figure.axes[:3]
    assert len(calls.lines[0].get_xdata()) == 390
    assert sizes.lines[0].get_xdata().tolist() == result.observed["called_mw"].tolist()
    hours, energy, chain = np.reshape([bar.get_height() for bar in shares.patches], (3, -1))
    assert hours.tolist() == result.outage_table["probability"].tolist()
    assert chain == pytest.approx(energy)


def long_run_mean(chain):
    """By squaring, and not by the chain's own stationary law."""
    ahead = (chain.transition + np.eye(len(chain.fractions))) / 2
    for _ in range(50):
        ahead = ahead @ ahead
        ahead /= ahead.sum(axis=1, keepdims=True)
    return ahead[0] @ chain.fractions


def test_calls_that_deliver_91_per_cent_fit_as_91_and_both_means_are_printed(tmp_path):
    times = pd.date_range("2024-07-01", periods=60, freq="h")
    path, out = tmp_path / "hi.csv", tmp_path / "hi.toml"
    path.write_text(HEADER + "".join(f"{time},10,9.{row % 3}\n" for row, time in enumerate(times)))
    ending = tieline_here("fit-drr", path, "--out", out)
    assert long_run_mean(read_chain(out)) == pytest.approx(0.91)
    means = [line.split()[-1] for line in ending.out.splitlines() if line.startswith(("History", "Fitted"))]
    assert means == ["0.9100"] * 3
    assert "the record is short: it has calls on 3 day(s)" in ending.err
    assert fit_history(path, even_states=True).means["Fitted chain"] == pytest.approx(1)


@pytest.mark.parametrize("seed", range(12))
def test_any_history_keeps_its_mean_by_volume(fit, seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([2, 3, 10, 80])
    hours, called = np.cumsum(rng.choice([1, 1, 1, 5, 24], count)), rng.lognormal(2, 2, count)
    delivered = called * rng.uniform(-0.1, 1.2, count)
    rows = "".join(f"{hour},{call},{mw}\n" for hour, call, mw in zip(hours, called, delivered, strict=True))
    result = fit(HEADER + rows, rng.integers(2, 12))
    assert chain_problems(result.chain, "") == []
    assert long_run_mean(result.chain) == pytest.approx(np.clip(delivered, 0, called).sum() / called.sum(), abs=1e-8)
    assert result.means["History, by volume"] == pytest.approx(delivered.sum() / called.sum())


def test_even_states_give_the_papers_chain_from_a_history_with_its_counts(fit):
    counts = np.rint(PAPER_CHAIN.transition * np.array([245, 31, 82, 39, 128, 94])[:, None]).astype(int)
    moves = nx.from_numpy_array(counts, parallel_edges=True, create_using=nx.MultiDiGraph)
    rows = "".join(f"{hour},5,{state}\n" for hour, (state, _) in enumerate(nx.eulerian_circuit(moves)))
    for even_states in (True, False):  # its calls are of one size, and deliver just the even levels
        chain = fit(HEADER + rows, even_states=even_states).chain
        assert chain.transition == pytest.approx(PAPER_CHAIN.transition, abs=1e-12)
        assert chain.fractions == pytest.approx(PAPER_CHAIN.fractions)


def test_delivery_that_depends_on_the_size_of_the_call_is_shown_and_warned_of(fit):
    result = fit(HEADER + "".join(f"{24 * day},{('2,0.5', '20,18')[day % 2]}\n" for day in range(40)))
    assert result.by_size.to_numpy() == pytest.approx(np.array([[2, 2, 20, 0.25], [20, 20, 20, 0.9]]))
    assert result.notes[-1].cause.startswith("the smallest calls delivered 25% and the largest 90%")
    assert not any("is short" in note.cause for note in result.notes)


@needs_shared
@pytest.mark.parametrize(("winter", "by_volume"), [("2023-24", 0.82), ("2024-25", 0.66)])
def test_great_britains_files_fit_as_published(winter, by_volume):
    path = SHARED / "data" / "gb-dfs" / f"summary_{winter}.csv"
    rows = pd.read_csv(path).dropna(subset="Settled Volume MW")
    hourly = rows.groupby(["Delivery Date", rows["From"].str[:2]])[["DFS Procured MW", "Settled Volume MW"]].sum()
    called, delivered = hourly.to_numpy().T
    result = fit_history(path)
    assert round(result.means["History, by volume"], 2) == by_volume
    assert long_run_mean(result.chain) == pytest.approx(np.clip(delivered, 0, called).sum() / called.sum())
