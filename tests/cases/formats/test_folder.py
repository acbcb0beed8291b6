import csv
import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.cases.tables import EXTRAS, TEXTS, assert_same_case, frames, refusal, small_case, write_files
from tests.support import ROOT
from tieline.cases.build import build_case
from tieline.cases.formats.folder import read_folder, write_folder
from tieline.cases.reading.cells import text_of
from tieline.common import thresholds as limits
from tieline.common.chain import Chain

SPELLINGS = {
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "German Excel": lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
    "bars": lambda text: text.replace(",", "|"),
    "spaces": lambda text: text.replace(",", " , ").replace("\n", "\u00a0\n"),
    "capitals": lambda text: (
        text.split("\n")[0].upper().replace("_", " ").replace("WIND", "wind") + text[text.index("\n") :]
    ),
    "titles": lambda text: f"Grid data, winter\nExported;2024-01-01\n\n{text}\n,,\n",
    "comments": lambda text: f'# bus, "load\n{text}# end\n',
    "fence": lambda text: f"```csv\n{text}```\n",
    "trailing commas": lambda text: text.replace("\n", ",,\n"),
    "quotes": lambda text: '"' + text.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "pandas index": lambda text: "".join(f"{n - 1 if n else ''},{line}\n" for n, line in enumerate(text.split())),
    "decomposed accents": lambda text: text.replace("ü", "u\u0308"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_files_as_people_save_them(tmp_path, spelling):
    case = read_folder(write_files(tmp_path, **{name: SPELLINGS[spelling](text) for name, text in TEXTS.items()}))
    assert case.buses["zone"].to_dict() == {"01": "Zürich", "10": "West", "NA": "Zürich"}
    assert case.generators["p_max_mw"].tolist() == [1250.5, 300]
    assert_same_case(case, small_case())


def demands(folder, delimiter, *cells):
    rows = "".join(f'l{n}{delimiter}NA{delimiter}"{cell}"\n' for n, cell in enumerate(cells))
    return read_folder(write_files(folder, loads=f"load{delimiter}bus{delimiter}p_mw\n{rows}")).loads["p_mw"].tolist()


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        (",", ["1.234", "5"], [1.234, 5]),
        (",", ["1,234", "0.5"], [1234, 0.5]),
        (",", ["1,234", "0,5"], [1.234, 0.5]),
        (";", ["1.234", "1.234,5"], [1234, 1234.5]),
        (";", ["1.234", "0.125"], [1.234, 0.125]),
        (";", ["1 234,5", "1'234.5", "1,5E+3"], [1234.5, 1234.5, 1500]),
        (",", ["\u22125", "(2.5)", "$1,000.50", "7 €"], [-5, -2.5, 1000.5, 7]),
    ],
)
def test_numbers(tmp_path, delimiter, cells, expected):
    assert demands(tmp_path, delimiter, *cells) == expected


@pytest.mark.parametrize(
    ("delimiter", "cells"),
    [(",", ["1,234"]), (";", ["1,234"]), ("\t", ["1.234"]), (";", ["1.234", "0,5", "0.5"]), (",", ["1.234", "0,5"])],
)
def test_an_ambiguous_number_is_named(tmp_path, delimiter, cells):
    assert f"loads.csv, row 2, column p_mw: '{cells[0]}' is ambiguous" in refusal(demands, tmp_path, delimiter, *cells)


def test_only_shares_may_be_percentages(tmp_path):
    generators = "generator,bus,p_max_mw,cost,outage_rate,ramp_mw\ng,01,1,1,7%,NA\n"
    unit = read_folder(write_files(tmp_path, generators=generators)).generators.loc["g"]
    assert (unit["outage_rate"], unit["ramp_mw"]) == (0.07, np.inf)
    assert "'7%' is not a number" in refusal(demands, tmp_path, ",", "7%")


def test_a_profile_is_found_whatever_the_case_of_its_header(tmp_path):
    assert read_folder(write_files(tmp_path, profiles="HOUR,WIND\n0,1\n")).generators.loc["g2", "profile"] == "WIND"


@pytest.mark.parametrize(
    ("loads", "expected"),
    [
        ("Loads\n\nload,bus,p_mw\n\nl,NA,x\n", "loads.csv, row 5, load 'l', column p_mw: 'x' is not a number"),
        ("load,bus,p_mw\nl,NA,1,5\n", "row 2: '5' lies beyond the header's last column"),
        ('load,bus,p_mw\n"l,NA,1\nm,NA,2\n', "row 2: a quoted cell runs on"),
        ('load,bus,p_mw\n"l,NA,1\n"m,NA,2\n', "row 2: a quoted cell runs on"),
        ("l,NA,1\nm,NA,2\n", "no row names its columns"),
        ("", "loads.csv: it is empty"),
        ("load,bus,p_mw\nl,Москва,1\n".encode("cp1251"), "read as Windows-1252"),
    ],
)
def test_a_broken_file_is_refused_by_row(tmp_path, loads, expected):
    assert expected in refusal(read_folder, write_files(tmp_path, loads=loads))


def test_an_unreadable_file_does_not_hide_the_problems_of_others(tmp_path):
    message = refusal(read_folder, write_files(tmp_path, buses=b"\x01\x02", loads="load,bus,p_mw\nl,NA,x"))
    assert [line.split(": ")[1].split(".")[0] for line in message.splitlines()] == [
        "it is a binary file, not text",
        "'x' is not a number",
    ]


def test_file_names(tmp_path):
    write_files(tmp_path, drr="drr\n")
    (tmp_path / "loads.csv").rename(tmp_path / "Loads.CSV")
    (tmp_path / "notes.txt").write_text("no table")
    assert [note.fix for note in read_folder(tmp_path).notes] == ["Did you mean 'drrs'?"]
    (tmp_path / "loads.tsv").write_text("load\n")
    assert "the table is also in" in refusal(read_folder, tmp_path)


def workbook():
    book = openpyxl.Workbook()
    for name, text in TEXTS.items():
        sheet = book.create_sheet(name.title())
        sheet.append(["A title"])
        for row in csv.reader(text.splitlines()):
            sheet.append([float(cell) if "." in cell else int(cell) if cell == "10" else cell for cell in row])
    return book


def test_a_workbook_with_typed_cells(tmp_path):
    book = workbook()
    book["Buses"]["A3"], book["Buses"]["A3"].number_format = 1, "00"
    for row, time in enumerate(["time", datetime(2024, 1, 2), datetime(2024, 1, 2, 0, 59, 59, 997000)], 2):
        book["Profiles"].cell(row, 1, time)
    book.save(tmp_path / "grid.xlsx")
    case = read_folder(tmp_path / "grid.xlsx")
    assert case.name == "grid"
    assert_same_case(case, build_case(frames(), start=pd.Timestamp("2024-01-02")))


def test_a_formula_without_a_value_is_not_read_as_unlimited(tmp_path):
    book = workbook()
    book["Branches"]["E3"] = "=2*50"
    book.save(tmp_path / "grid.xlsx")
    assert "sheet Branches, cell E3: its formula was never calculated" in refusal(read_folder, tmp_path / "grid.xlsx")


def test_limits_on_size(tmp_path, monkeypatch):
    workbook().save(tmp_path / "grid.xlsx")
    monkeypatch.setattr("tieline.cases.reading.workbook.MAX_FILE_BYTES", 1000)
    assert "unpacked, it is over the limit" in refusal(read_folder, tmp_path / "grid.xlsx")
    monkeypatch.setattr("tieline.cases.reading.sheet.MAX_CELLS", 8)
    assert "limit of 8 cells" in refusal(read_folder, write_files(tmp_path / "case"))


@pytest.mark.parametrize("start", [None, "2024-03-10 00:00", "2024-03-10 00:00+05:30"])
def test_every_table_round_trips(tmp_path, start):
    case = build_case(frames(**EXTRAS), start=start and pd.Timestamp(start))
    write_folder(case, tmp_path)
    assert_same_case(read_folder(tmp_path), case)


def test_defaults_are_left_out_and_nothing_is_overwritten(tmp_path):
    write_folder(small_case(), tmp_path)
    written = {path.stem: path.read_text(encoding="utf-8-sig") for path in tmp_path.iterdir()}
    assert written == TEXTS | {"buses": "bus,zone\n01,Zürich\n10,West\nNA,Zürich\n"}
    assert "buses.csv: it already exists" in refusal(write_folder, small_case(**EXTRAS), tmp_path)
    assert len(list(tmp_path.iterdir())) == len(TEXTS)


@pytest.mark.parametrize(
    "model", ["coin.toml", "models/coin.toml", "../coin.toml", "C:\\coin.toml", "loads.csv", "paper"]
)
def test_chains_are_written_inside_the_folder(tmp_path, model):
    coin = Chain(np.array([0.0, 1.0]), np.array([[1 / 3, 2 / 3], [0.5, 0.5]]))
    write_folder(
        build_case(frames(drrs=f"drr,bus,p_mw,cost,model\nr,NA,1,1,{model}"), chains={model: coin}), tmp_path / "c"
    )
    case = read_folder(tmp_path / "c")
    assert case.chains[case.drrs.loc["r", "model"]].transition.tolist() == coin.transition.tolist()
    assert [path.name for path in tmp_path.iterdir()] == ["c"]


AWKWARD = [
    "=1+1",
    "'=1",
    "'",
    "-1",
    "@a",
    "# a",
    "```",
    "01",
    "1.0",
    "NA",
    "a,b",
    "a;b",
    'a"b',
    "a\r\nb,c",
    "bus",
    "1e3",
]
IDS = st.lists(
    (st.sampled_from(AWKWARD) | st.text(max_size=6)).filter(text_of), min_size=1, max_size=4, unique_by=text_of
)


@settings(max_examples=60)
@given(IDS, st.floats(-1e12, 1e12))
def test_any_id_and_number_round_trips_and_no_cell_is_a_formula(ids, number):
    profile = f"{ids[0]} p"
    case = build_case({
        "buses": pd.DataFrame({"bus": ids}),
        "branches": pd.DataFrame(),
        "generators": pd.DataFrame(),
        "loads": pd.DataFrame({"load": ids, "bus": ids, "p_mw": number, "profile": profile}),
        "profiles": pd.DataFrame({profile: [number, 1.234]}),
    })  # fmt: skip
    with tempfile.TemporaryDirectory() as folder:
        write_folder(case, folder)
        assert_same_case(read_folder(folder), case)
        with Path(folder, "buses.csv").open(encoding="utf-8-sig", newline="") as stream:
            assert not any(row[0][0] in "=+-@" for row in csv.reader(stream))


def test_the_manual_lists_the_limits():
    manual = (ROOT / "docs" / "inputs.md").read_text(encoding="utf-8")
    for limit in (limits.MAX_FILE_BYTES, limits.MAX_BUSES, limits.MAX_HOURS):
        assert f"| {limit:,}" in manual
