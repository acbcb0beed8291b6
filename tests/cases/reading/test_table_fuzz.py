"""Damaged files end in a result or an InputError, and in nothing else."""

import io
import random

import numpy as np
import pandas as pd
import pytest

from tests.cases.tables import EXTRAS, TEXTS, write_files
from tieline.cases.chain_file import chain_problems, chain_text, read_chain
from tieline.cases.chain_fit import fit_history
from tieline.cases.formats.folder import read_folder
from tieline.cases.reading.observed import read_observed
from tieline.cases.reading.observed_columns import Places
from tieline.cases.reading.profiles import read_profiles
from tieline.common.chain import PAPER_CHAIN
from tieline.common.errors import InputError

ROUNDS = 100
PIECES = [
    *(bytes([code]) for code in b",;\t\n\r\"'.-+:/ %#0129eTZ[]\x00\xff"),
    *(
        text.encode()
        for text in ("nan", "inf", "1e999", "9" * 25, "24:00", "hour", "time", "²", "٣", "\ufeff", "1,234")
    ),
]
SERIES = [
    "time,called,delivered\n2024-11-03 00:00,1,0.5\n2024-11-03 01:00,2,1\n2024-11-03 01:00,1,1\n",
    "Date;Hour Ending;called;delivered\n13/01/2024;24;1,5;1\n14/01/2024;1;1.200;0\n",
    "Year,Month,Day,Period,Minute,called,delivered\n2020,1,1,1,0,5,5\n2020,1,1,1,30,5,0\n2020,1,1,2,0,5,5\n2020,1,1,2,30,5,0\n",
    "date,time,tz,called,delivered\n1 Jan 2024,11:00 PM,EST,1,1\n2 Jan 2024,12:00 AM,EST,1,0\n",
    "time,called,delivered\n45292,1,1\n45292.04167,1,0\n",
    "hour,called,delivered\n0,1,1\n1,1,0\n2,1,1\n",
]
LONG = "Date,Hour,Interval,zone,price\n" + "".join(
    f"2024-07-15,{1 + k // 4},{1 + k // 2 % 2},{'ab'[k % 2]},{k}\n" for k in range(8)
)


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 1, 3, 12])] = rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES)])
    return bytes(data)


def workbook_bytes():
    stream = io.BytesIO()
    pd.read_csv(io.StringIO(SERIES[0])).to_excel(stream, index=False)
    return stream.getvalue()


def sound_profiles(path):
    return np.isfinite(read_profiles(path)[0].to_numpy()).all()


def sound_observations(path):
    kinds = {"zone": Places(["a", "b", "called"], "price")}
    return not np.isinf(read_observed(path, kinds, {}, {}, None).values.to_numpy()).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "samples", "is_sound"),
    [
        ("s.csv", lambda: [text.encode() for text in SERIES], sound_profiles),
        ("l.csv", lambda: [LONG.encode()], sound_profiles),
        ("o.csv", lambda: [text.encode() for text in (*SERIES, LONG)], sound_observations),
        ("s.xlsx", lambda: [workbook_bytes()], sound_profiles),
        (
            "h.csv",
            lambda: [text.encode() for text in SERIES],
            lambda path: not chain_problems(fit_history(path).chain, ""),
        ),
        ("c.toml", lambda: [chain_text(PAPER_CHAIN).encode()], lambda path: read_chain(path).stationary.sum() > 0.999),
    ],
)
def test_damaged_lone_files(tmp_path, name, samples, is_sound):
    rng, samples = random.Random(1), samples()
    for _ in range(3 * ROUNDS):
        (tmp_path / name).write_bytes(damaged(rng.choice(samples), rng))
        try:
            assert is_sound(tmp_path / name)
        except InputError as error:
            assert all(name in problem.file for problem in error.problems)


@pytest.mark.slow
def test_damaged_folders(tmp_path):
    rng, texts = random.Random(1), TEXTS | EXTRAS
    for _ in range(ROUNDS):
        name = rng.choice(sorted(texts))
        try:
            network = read_folder(write_files(tmp_path, **texts | {name: damaged(texts[name].encode(), rng)})).network()
            assert np.isfinite(network.x_pu).all()
            assert (network.from_bus >= 0).all()
        except InputError as error:
            assert all(".csv" in problem.file for problem in error.problems)
