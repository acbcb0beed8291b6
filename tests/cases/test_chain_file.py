import pytest

from tests.cases.tables import frames, refusal
from tieline.cases.build import build_case
from tieline.cases.chain_file import read_chain, write_chain
from tieline.common.chain import PAPER_CHAIN


def test_a_chain_round_trips_and_is_not_overwritten(tmp_path):
    write_chain(PAPER_CHAIN, tmp_path / "c.toml")
    chain = read_chain(tmp_path / "c.toml")
    assert chain.transition.tolist() == PAPER_CHAIN.transition.tolist()
    assert chain.fractions.tolist() == PAPER_CHAIN.fractions.tolist()
    assert "already exists" in refusal(write_chain, chain, tmp_path / "c.toml")


def test_a_typed_chain_may_be_rounded_and_have_a_state_that_is_never_entered(tmp_path):
    text = "fractions = [0, 0.5, 1]\ntransition = [[0.9, 0, 0.1], [0.333, 0.333, 0.333], [0.3, 0, 0.7]]"
    (tmp_path / "c.toml").write_text(text, encoding="utf-16")
    chain = read_chain(tmp_path / "c.toml")
    assert chain.transition[1] == pytest.approx([1 / 3] * 3)
    assert chain.stationary == pytest.approx([0.75, 0, 0.25])


@pytest.mark.parametrize(
    ("fractions", "transition", "expected"),
    [
        ("[0, 1]", "[[0.5, 0.4], [0.5, 0.5]]", "c.toml, transition row 1: it sums to 0.9"),
        ("[0, 1]", "[[0.5, 0.5], [-0.1, 1.1]]", "transition row 2: -0.1 is not a probability"),
        ("[0, 1]", "[[nan, 1], [0, 1]]", "nan is not a probability"),
        ("[0, 100]", "[[0, 1], [1, 0]]", "fractions: each must be from 0 to 1"),
        ("[1, 0]", "[[0, 1], [1, 0]]", "fractions: they must ascend"),
        ("[0, 1]", "[[1, 0], [0, 1]]", "no single long run, since the states at [0] and those at [1]"),
        ("[0, 1]", "[[1]]", "it must have 2 rows of 2"),
        ("[0, 1]", "[[1], [0, 1]]", "a square table"),
        ("[]", "[]", "it has 0 states"),
        ("[true]", "[[1]]", "a list of numbers"),
        ("[1]\nformat = 2", "[[1]]", "reads format 1, not 2"),
        ("[1]\nfraction = 2", "[[1]]", "Did you mean 'fractions'?"),
        pytest.param("[" * 5000, "[[1]]", "not valid TOML", id="nesting"),
    ],
)
def test_an_invalid_chain_is_refused_by_name(tmp_path, fractions, transition, expected):
    (tmp_path / "c.toml").write_text(f"fractions = {fractions}\ntransition = {transition}")
    message = refusal(build_case, frames(drrs="drr,bus,p_mw,cost,model\nr,NA,1,1,c.toml"), folder=tmp_path)
    assert "drr 'r', column model" in message
    assert expected in message
