"""A delivery chain as a TOML file, and what makes a chain valid."""

import tomllib
from pathlib import Path

import numpy as np

from tieline.cases.reading.text import read_text, write_new
from tieline.common.arrays import Bools, Floats
from tieline.common.chain import Chain
from tieline.common.errors import InputError, Problem, suggest
from tieline.common.thresholds import MAX_EXPERIMENT_BYTES

FORMAT = 1
MAX_STATES = 200
_KEYS = ("format", "fractions", "transition")
_ROUNDING = 1.001e-3  # rows typed to three decimals, such as three times 0.333, are scaled to sum to 1


def read_chain(path: Path | str) -> Chain:
    """The chain in a file, or an `InputError` that says why it is not one."""
    file = str(path)
    try:
        content = tomllib.loads(read_text(Path(path), MAX_EXPERIMENT_BYTES))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(Problem(f"it is not valid TOML: {error}", file)) from None
    if (version := content.get("format", FORMAT)) != FORMAT:
        raise InputError(Problem(f"this Tieline reads format {FORMAT}, not {version!r}", file, "format"))
    problems = [Problem("unknown key", file, key, suggest(key, _KEYS)) for key in content if key not in _KEYS]
    fractions, rows = content.get("fractions"), content.get("transition")
    if not _is_numbers(fractions):
        problems.append(Problem("it must be a list of numbers", file, "fractions", "Write it like [0, 0.5, 1]."))
    if not (isinstance(rows, list) and all(_is_numbers(row) and len(row) == len(rows) for row in rows)):
        fix = "Give each state a row, with a probability for each state."
        problems.append(Problem("it must be a square table of numbers", file, "transition", fix))
    if problems:
        raise InputError(*problems)
    chain = Chain(np.array(fractions, dtype=np.float64), np.array(rows, dtype=np.float64))
    if problems := chain_problems(chain, file):
        raise InputError(*problems)
    sums = chain.transition.sum(axis=1, keepdims=True)
    return Chain(chain.fractions, chain.transition / np.where(np.abs(sums - 1) > 1e-12, sums, 1.0))


def write_chain(chain: Chain, path: Path | str) -> None:
    """Save a chain to the last digit. An existing file is never overwritten."""
    if problems := chain_problems(chain, str(path)):
        raise InputError(*problems)
    write_new({Path(path): chain_text(chain)})


def chain_text(chain: Chain) -> str:
    rows = "".join(f"    {row},\n" for row in chain.transition.tolist())
    return (
        f"# How a demand-response resource delivers, for Tieline.\nformat = {FORMAT}\n\n"
        f"# The share of a call that is delivered in each state.\nfractions = {chain.fractions.tolist()}\n\n"
        f"# Row k gives the probability of each state an hour after state k.\ntransition = [\n{rows}]\n"
    )


def chain_problems(chain: Chain, file: str) -> list[Problem]:
    fractions, transition, count = chain.fractions, chain.transition, len(chain.fractions)
    if not 0 < count <= MAX_STATES:
        return [Problem(f"it has {count} states, and a chain takes 1 to {MAX_STATES}", file, "fractions")]
    if transition.shape != (count, count):
        return [Problem(f"it must have {count} rows of {count}, as there are {count} fractions", file, "transition")]
    problems = []
    if not ((fractions >= 0) & (fractions <= 1)).all():
        problems.append(Problem("each must be from 0 to 1", file, "fractions", "Write 0.4 for 40%."))
    elif (np.diff(fractions) <= 0).any():
        problems.append(Problem("they must ascend", file, "fractions", "Order the states from least to most."))
    for number, row in enumerate(transition, 1):
        place = f"transition row {number}"
        if (wrong := ~((row >= 0) & (row <= 1 + _ROUNDING))).any():
            problems.append(Problem(f"{row[wrong][0]:g} is not a probability", file, place, "Each is from 0 to 1."))
        elif abs(row.sum() - 1) > _ROUNDING:
            fix = "It must sum to 1, with the probability of staying in the state."
            problems.append(Problem(f"it sums to {row.sum():g}", file, place, fix))
    if not problems and len(traps := closed_classes(transition)) > 1:
        one, other = (", ".join(f"{fraction:g}" for fraction in fractions[trap]) for trap in traps[:2])
        cause = f"it has no single long run, since the states at [{one}] and those at [{other}] never reach each other"
        problems.append(Problem(cause, file, "transition", "Allow a move from one group to the other."))
    return problems


def closed_classes(transition: Floats) -> list[Bools]:
    """The sets of states that reach each other and are never left."""
    reach = (transition > 0) | np.eye(len(transition), dtype=np.bool_)
    for _ in range(len(transition).bit_length()):
        reach = reach @ reach
    recurrent = (reach <= reach.T).all(axis=1)
    return list(np.unique(reach[recurrent], axis=0)[::-1])


def _is_numbers(value: object) -> bool:
    return isinstance(value, list) and all(
        type(item) is float or (type(item) is int and abs(item) < 2**63) for item in value
    )
