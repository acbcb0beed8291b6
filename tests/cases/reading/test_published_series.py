"""Series as operators publish them. The tz database, through pandas, gives the right hours."""

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.cases.tables import frames, refusal
from tieline.cases.adjust import with_load_profile
from tieline.cases.build import build_case
from tieline.cases.reading.profiles import read_profiles
from tieline.experiments.reading.config import Experiment
from tieline.experiments.reading.hours import hours_of
from tieline.experiments.reading.settings import validated

RULES = {"rule": {"mechanism": "lmp"}}


@pytest.fixture
def write(tmp_path):
    def write(header, rows):
        (tmp_path / "load.csv").write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
        return tmp_path / "load.csv"

    return write


def local_rows(first, last, minutes=60, zone="Europe/Berlin", empty=""):
    """ENTSO-E's rows, whose values count the real steps, with empty ones where the clocks skip."""
    step = pd.Timedelta(minutes=minutes)
    times = pd.date_range(first, last, freq=step, tz=zone, inclusive="left").tz_localize(None)
    rows = []
    for number, time in enumerate(times):
        skipped = (
            pd.date_range(times[number - 1] + step, time - step, freq=step)
            if number and time - times[number - 1] > step
            else []
        )
        for one, value in [*((one, empty) for one in skipped), (time, number)]:
            rows.append(f'"{one:%d.%m.%Y %H:%M} - {one + step:%d.%m.%Y %H:%M}","{value}"')
    return rows


@pytest.mark.parametrize(("minutes", "empty"), [(60, ""), (60, "-"), (30, "N/A"), (15, "")])
@pytest.mark.parametrize(
    ("first", "last", "hours"), [("2023-03-25", "2023-03-28", 71), ("2023-10-28", "2023-10-31", 73)]
)
def test_the_skipped_and_the_repeated_hour(write, first, last, hours, minutes, empty):
    profiles, start = read_profiles(write("Time (CET/CEST),load", local_rows(first, last, minutes, empty=empty)))
    assert profiles["load"].tolist() == np.arange(hours * 60 // minutes).reshape(hours, -1).mean(axis=1).tolist()
    assert start == pd.Timestamp(first)


@pytest.mark.parametrize("zone", ["Europe/Lisbon", "Europe/Helsinki", "America/Chicago", "Australia/Sydney"])
def test_a_year_with_an_empty_row_in_spring(write, zone):
    profiles, _ = read_profiles(write("time,load", local_rows("2023-01-01", "2024-01-01", zone=zone)))
    assert profiles["load"].tolist() == list(range(8760))


@pytest.mark.parametrize(
    ("header", "day", "hour"),
    [
        ("time", "2023-03-25", 2),
        ("time", "2023-03-26", 5),
        ("Time (UTC)", "2023-03-26", 2),
        ("Time (CET)", "2023-03-26", 3),
    ],
)
def test_any_other_empty_row_is_refused(write, header, day, hour):
    path = write(f"{header},load", [f"{day} {at}:00,{'' if at == hour else 1}" for at in range(8)])
    assert f"row {hour + 2}, column load: it has no value" in refusal(read_profiles, path)


def test_an_hour_in_which_another_series_has_a_value_was_not_skipped(write):
    path = write("time,load,wind", [f"2023-03-26 {at}:00,{'' if at == 2 else 1},1" for at in range(8)])
    assert "row 4, column load: it has no value" in refusal(read_profiles, path, None, "load")


def test_a_repeated_hour_that_was_sorted_by_its_clock_times(write):
    rows = sorted(local_rows("2023-10-29", "2023-10-30", 15), key=lambda row: row[:17])
    assert read_profiles(write("time,load", rows))[0]["load"].tolist() == [1.5 + 4 * hour for hour in range(25)]


def test_zones_that_are_named_only_at_the_change(write):
    def rows(one, other):
        times = ["00:00", "01:00", f"02:00 ({one})", f"02:00 ({other})", "03:00"]
        return [f"26/10/2025 {time} - 26/10/2025 04:00,{number}" for number, time in enumerate(times)]

    assert read_profiles(write("MTU (CET/CEST),load", rows("CEST", "CET")))[0]["load"].tolist() == [0, 1, 2, 3, 4]
    assert "row 5: its zone does not fit" in refusal(read_profiles, write("MTU,load", rows("CET", "CEST")))


@pytest.mark.parametrize("fault", ["", "n/e", '"1,234"'])
def test_a_fault_in_a_column_that_is_not_used_does_not_count(write, fault):
    path = write(
        "time,load,other", ["2030-01-01 00:00,800,1", f"2030-01-01 01:00,900,{fault}", "2030-01-01 02:00,1000,3"]
    )
    case = tieline.read_case("two-node")
    assert with_load_profile(case, path, "load").profiles["load_profile"].tolist() == [0.8, 0.9, 1.0]
    assert "row 3, column other" in refusal(with_load_profile, case, path, "other")
    assert "Did you mean 'other'?" in refusal(with_load_profile, case, path, "othr")


def test_a_case_leaves_out_a_faulty_profile_unless_it_is_used():
    tables = frames() | {"profiles": pd.DataFrame({"wind": [1, 2], "Holed": [1, None]})}
    case = build_case(tables)
    assert (list(case.profiles), "which is not in use, was left out" in case.notes[-1].cause) == (["wind"], True)
    tables["loads"] = tables["loads"].assign(profile="holed")
    assert "column Holed: it has no value" in refusal(build_case, tables)


@pytest.mark.parametrize(
    ("typos", "rows"),
    [
        ({3: "2030-01-01 02:00", 11: "2020-01-01 11:00"}, [5, 13]),
        ({0: "2020-01-01 00:00"}, [2]),
        ({0: "2031-01-01 00:00"}, [2]),
        ({11: "2030-10-01 11:00"}, [13]),
        ({5: "2030-01-02 05:00", 6: "2030-01-02 06:00"}, [7, 8]),
    ],
)
def test_only_the_mistyped_rows_are_named(write, typos, rows):
    path = write("time,load", [f"{typos.get(hour, f'2030-01-01 {hour:02}:00')},9" for hour in range(12)])
    assert refusal(read_profiles, path).replace(f"{path}, ", "").splitlines() == [
        f"row {row}: its time is {typos[row - 2]}, and the rows around it imply 2030-01-01 {row - 2:02}:00. "
        "Correct the time."
        for row in rows
    ]


def first_row(case, start):
    experiment = validated(Experiment, {"case": "any", "start": start, "hours": 1, "rules": RULES}, "study.toml")
    return hours_of(experiment, case, "study.toml").start


def test_start_takes_the_spellings_that_files_do(write):
    case = with_load_profile(tieline.read_case("two-node"), write("time,load", local_rows("2024-01-30", "2024-02-03")))
    spellings = [
        "2024-01-31T13:00",
        "31.01.2024 13:00",
        "1/31/2024 1:00 PM",
        "31-Jan-24 13:00",
        "2024013113",
        2024013113,
        "37",
    ]
    assert [first_row(case, start) for start in spellings] == [37] * len(spellings)
    assert [first_row(case, start) for start in (20240131, "31 January 2024", "2024-01-30 24:00")] == [24] * 3
    assert "start: '01/02/2024' is ambiguous" in refusal(first_row, case, "01/02/2024")
    assert "start: '31.02.2024' is not a row number, a date or a time" in refusal(first_row, case, "31.02.2024")


def test_a_local_start_counts_the_clock_changes_before_it(write):
    case = with_load_profile(tieline.read_case("two-node"), write("time,load", local_rows("2023-03-01", "2023-11-02")))
    times = pd.date_range("2023-03-01", "2023-11-02", freq="h", tz="Europe/Berlin")
    for start in ("2023-03-26 01:00", "2023-03-26 03:00", "2023-07-01 00:00", "2023-10-29 01:00", "2023-10-29 03:00"):
        assert first_row(case, start) == times.get_loc(pd.Timestamp(start, tz="Europe/Berlin"))
    assert "skips this hour" in refusal(first_row, case, "2023-03-26 02:00")
    assert "repeats this hour" in refusal(first_row, case, "2023-10-29 02:00")
    standard = write("time,load", [f"{time},1" for time in pd.date_range("2023-03-01", "2023-04-02", freq="h")])
    assert first_row(with_load_profile(case, standard), "2023-04-01") == 31 * 24


def test_a_profile_for_each_place_and_column_of_values(write):
    rows = [
        f"07/15/2024 0{k}:00,EDT,{name},{ptid},{mw + k}"
        for k in range(2)
        for name, ptid, mw in (("N", 7, 1), ("S", 8, 3))
    ]
    notes = []
    profiles, start = read_profiles(write("Time Stamp,Time Zone,Name,PTID,Load", rows), notes)
    assert (profiles.to_dict("list"), start) == ({"N": [1, 2], "S": [3, 4]}, pd.Timestamp("2024-07-15 04:00Z"))
    assert notes[0].cause.endswith("place from 'Name'; values from 'Load'. Left out: 'PTID'")
    path = write("Time Stamp,Time Zone,Name,PTID,Load,Forecast", [f"{row},9" for row in rows])
    assert "Choose from: N Forecast, N Load, S Forecast" in refusal(
        with_load_profile, tieline.read_case("two-node"), path
    )
    assert read_profiles(path, None, "S Load")[0].to_dict("list") == {"S Load": [3, 4]}
    assert "row 4, column S: it has no value" in refusal(
        read_profiles, write("time,Time Zone,Name,PTID,Load", rows[:3])
    )


def test_hours_that_repeat_are_of_several_places_only_under_a_header_for_places(write):
    rows = [f"{hour},{name},{hour}" for name in ("a", "b") for hour in range(24)]
    assert read_profiles(write("hour,zone,load", rows))[0].to_dict("list") == {"a": [*range(24)], "b": [*range(24)]}
    assert read_profiles(write("hour,season,load", rows))[0].to_dict("list") == {"load": [*range(24)] * 2}


def test_a_missing_row_is_not_taken_for_a_longer_step(write):
    rows = local_rows("2024-01-15", "2024-01-16", 30)
    assert "row 11: it is 1 hour after row 10" in refusal(read_profiles, write("time,load", rows[:9] + rows[10:]))


def test_a_step_that_changes_between_the_clock_changes(write):
    rows = local_rows("2025-03-29", "2025-10-01") + local_rows("2025-10-01", "2025-12-31", 15)
    hourly, later = 186 * 24 - 1, 91 * 24 + 1
    profiles, _ = read_profiles(write("MTU (CET/CEST),load", rows))
    assert profiles["load"].tolist() == [*range(hourly), *(1.5 + 4 * np.arange(later))]


def test_rows_out_of_order_are_sorted_beside_a_repeated_hour(write):
    rows = local_rows("2023-10-28", "2023-10-31")
    rows[10], rows[11] = rows[11], rows[10]
    assert read_profiles(write("time,load", rows))[0]["load"].tolist() == list(range(73))


@pytest.mark.parametrize(
    ("header", "numbers", "start", "note"),
    [
        ("Hour", (9, 10), "09:00", "hour 9 was read as starting at 9:00"),
        ("Hour Beginning", (1, 2), "01:00", "time from 'Date', 'Hour Beginning'"),
        ("Settlement Period", (3, 4), "01:00", "48 periods a day"),
    ],
)
def test_part_of_a_day_says_how_its_numbers_were_read(write, header, numbers, start, note):
    notes = []
    _, first = read_profiles(write(f"Date,{header},load", [f"2024-07-15,{n},1" for n in numbers]), notes)
    assert first == pd.Timestamp(f"2024-07-15 {start}")
    assert note in notes[0].cause
