import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.cases.tables import frames, refusal
from tests.support import SHARED, needs_shared
from tieline.cases.build import build_case
from tieline.cases.reading.profiles import read_profiles


@pytest.fixture
def read(tmp_path):
    def read(header, times=None, notes=None):
        """A file whose `load` counts its rows, or the text as given."""
        rows = "" if times is None else ",load\n" + "".join(f"{time},{n}\n" for n, time in enumerate(times))
        (tmp_path / "series.csv").write_text(header + rows, encoding="utf-8")
        return read_profiles(tmp_path / "series.csv", notes)

    return read


def assert_runs_on(result, hours, start):
    profiles, found = result
    assert profiles.to_dict("list") == {"load": list(range(hours))}
    assert found == (start and pd.Timestamp(start))


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("timestamp", "%Y-%m-%d %H:%M:%S"),
        ("", "%Y-%m-%dT%H:%M"),
        ("Time Stamp", "%m/%d/%Y %I:%M:%S %p"),
        ("Datum", "%d.%m.%Y %H:%M"),
        ("when", "%d/%m/%y %H:%M"),
        ("snapshot", "%d-%b-%Y %H:%M"),
        ("date", '"%A, %B %d, %Y %I %p"'),
        ("time", "%Y%m%d:%H%M"),
        ("datetime", "%Y%m%d%H"),
        ("MTU (CET/CEST)", "%d.%m.%Y %H:%M - 01.01.2025 00:00"),
        ("Date,Time", "%Y/%m/%d,%H:%M"),
        ("date,hour", "%Y%m%d,%H"),
        ("Year,Month,Day,Hour", "%Y,%m,%d,%H"),
    ],
)
def test_spellings_of_time(read, header, spelling):
    times = pd.date_range("2024-01-31 22:00", periods=16, freq="h").strftime(spelling)
    assert_runs_on(read(header, times), 16, "2024-01-31 22:00")


@pytest.mark.parametrize(
    ("header", "times", "start"),
    [
        ("hour", [0, 1, 2], None),
        ("Hour", [1, 2, 3], None),
        ("t", [1, 2, 3], None),
        ("hour", [23, 24, 1, 2], None),
        ("time", ["00:00", "01:00"], None),
        ("Date,HE", ["2024-01-01,24", "2024-01-02,1"], "2024-01-01 23:00"),
        ("OperDay,HourEnding,DSTFlag", ["01/13/2024,24:00,N", "01/14/2024,01:00,N"], "2024-01-13 23:00"),
        ("Hour Ending", ["01/13/2024 01:00", "01/13/2024 02:00"], "2024-01-13 00:00"),
        ("time", [45292, 45292.04167], "2024-01-01"),
        ("timestamp", [1704067200, 1704070800], "2024-01-01 00:00Z"),
        ("time_local,time_utc", ["2024-01-01 00:00,2024-01-01 05:00"], "2024-01-01 05:00Z"),
        ("Time,Time Zone", ["2024-11-03 01:00,EDT", "2024-11-03 01:00,EST"], "2024-11-03 05:00Z"),
    ],
)
def test_hour_numbers_endings_and_zones(read, header, times, start):
    assert_runs_on(read(header, times), len(times), start)


@pytest.mark.parametrize("zone", ["America/Chicago", "Europe/London", "Europe/Helsinki", "Australia/Sydney"])
def test_pitfall_14_a_local_year_has_every_hour_once(read, zone):
    times, notes = pd.date_range("2023-01-01", periods=8760, freq="h", tz=zone), []
    assert_runs_on(read("time", times.tz_localize(None), notes), 8760, "2023-01-01")
    assert "clock change" in notes[0].cause


def test_pitfall_14_aware_stamps_become_utc(read):
    times = pd.date_range("2024-10-27", periods=25, freq="h", tz="Europe/Berlin")
    assert_runs_on(read("time", times), 25, "2024-10-26 22:00Z")
    case = build_case(frames() | {"profiles": pd.DataFrame({"wind": np.arange(25)}, index=times)})
    assert (str(case.start), case.profiles["wind"].tolist()) == ("2024-10-26 22:00:00+00:00", list(range(25)))


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2024-03-10", [1, 2, *range(4, 25)]),
        ("2024-03-31", range(1, 24)),
        ("2024-11-03", range(1, 26)),
        ("2024-11-03", ["01", "02", "02X", *range(3, 25)]),
    ],
)
def test_pitfall_14_days_of_23_and_25_hours(read, day, hours):
    times = [f"{day},{hour}" for hour in hours] + [f"{(pd.Timestamp(day) + pd.Timedelta(days=1)).date()},1"]
    assert_runs_on(read("Date,Hour Ending", times), len(times), day)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([f"2024-03-09 0{hour}:00" for hour in (0, 1, 3, 4)], "row 4: it is 2 hours after row 3"),
        ([f"2024-03-10 0{hour}:00Z" for hour in (0, 1, 3, 4)], "row 4: it is 2 hours after row 3"),
        ([f"2024-03-10 0{hour}:00" for hour in (0, 1, 3, 4, 6)], "row 6: it is 2 hours after row 5"),
        ([f"2024-03-10 0{hour}:00" for hour in (0, 1, 1, 2)], "row 4: its time is also that of row 3"),
        ([0, 1, 3, 4], "row 4: it is 2 hours after row 3"),
        (["01/02/2024 00:00", "01/02/2024 01:00"], "row 2, column time: '01/02/2024 00:00' is ambiguous"),
        (["13/01/2024 00:00", "01/13/2024 01:00"], "not in the order of the other rows"),
        (["2024-02-28 00:00", "2024-02-30 00:00"], "row 3, column time: '2024-02-30 00:00' is not a date"),
        (["2024-01-01 00:00Z", "2024-01-01 01:00"], "some times have a zone"),
        (["2024-01-01", "2024-01-02"], "24 hours apart"),
        (["2024-01-01 00:00", "2024-01-01 00:30", "2024-01-01 01:00"], "row 4: its hour is incomplete"),
    ],
)
def test_pitfall_14_gaps_duplicates_and_ambiguity_are_named(read, times, expected):
    message = refusal(read, "time", times)
    assert expected in message
    assert "\n" not in message


def test_pitfall_14_a_lost_hour_in_a_year_without_clock_changes_is_a_gap(read):
    times = pd.date_range("2023-03-01", "2023-12-01", freq="h").drop(pd.Timestamp("2023-03-12 02:00"))
    assert "it is 2 hours after" in refusal(read, "time", times)


def test_hours_that_run_through_midnight_tell_day_from_month(read):
    assert_runs_on(read("time", ["01/02/2024 23:00", "02/02/2024 00:00"]), 2, "2024-02-01 23:00")
    assert_runs_on(read("time", ["01/02/2024 23:00", "01/03/2024 00:00"]), 2, "2024-01-02 23:00")


@pytest.mark.parametrize("first", ["00:00", "00:15"])
def test_quarter_hours_are_averaged_whichever_end_is_stamped(read, first):
    profiles, start = read("time", pd.date_range(f"2024-01-01 {first}", periods=8, freq="15min"))
    assert (profiles["load"].tolist(), start) == ([1.5, 5.5], pd.Timestamp("2024-01-01"))


def test_half_hour_periods_and_newest_first(read):
    profiles, _ = read("Settlement Date,Settlement Period", [f"2024-01-01,{period}" for period in range(48, 0, -1)])
    assert profiles["load"].tolist() == [46.5 - 2 * hour for hour in range(24)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("load\n0,5\n0,25\n", {"load": [0.5, 0.25]}),
        ("Demand, 2024\n\nload\n1.234\n2\n", {"load": [1.234, 2]}),
        ("heat,day,step\n1,0,1\n0.5,1,2\n", {"day": [0, 1], "heat": [1, 0.5], "step": [1, 2]}),
        ("hour,2,10\n0,85%,1\n", {"2": [0.85], "10": [1]}),
        (",a\n0,5\n1,6\n", {"a": [5, 6]}),
        (
            '"C","Report"\n"H","Date","Hour Ending","Load"\n"H","Date","HE","MWh"\n"D","01/13/2024","01",7\n',
            {"Load": [7]},
        ),
    ],
)
def test_layouts(read, text, expected):
    assert read(text)[0].to_dict("list") == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5\n0.6\n", "row 1: there is no header"),
        ("load\n1\n\n3\n4\n", "row 3: it is empty, and may be an hour"),
        ("load\nn/a\n3\n4\n", "row 2, column load: it has no value"),
        ("a,b\n1,\n3,4\n5,6\n", "row 2, column b: it has no value"),
        ('load\n""\n3\n4\n', "row 2: it is empty, and may be an hour"),
        ("hour,a,a\n0,1,2\n", "column a: it appears twice"),
        ("hour,minute,a\n0,75,1\n", "an hour has no minute 75"),
        ("hour,a\n", "no series of numbers"),
    ],
)
def test_what_could_shift_the_hours_is_refused(read, text, expected):
    assert expected in refusal(read, text)


def test_floats_come_back_to_the_last_digit(read):
    values = np.random.default_rng(1).lognormal(0, 5, 2000).tolist()
    assert read("a\n" + "\n".join(map(repr, values)))[0]["a"].tolist() == values
    assert read("a\n" + "\n".join(map(repr, values)).replace(".", ","))[0]["a"].tolist() == values


def test_a_series_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this download"])
    sheet = book.create_sheet("Data")
    for row in (["Date", "Hr_End", "load"], [pd.Timestamp("2024-01-02"), 1, 0], [pd.Timestamp("2024-01-02"), 2, 1]):
        sheet.append(row)
    book.save(tmp_path / "load.xlsx")
    assert_runs_on(read_profiles(tmp_path / "load.xlsx"), 2, "2024-01-02")


def test_too_many_hours_are_refused(read, monkeypatch):
    monkeypatch.setattr("tieline.cases.reading.profiles.MAX_HOURS", 2)
    assert "limit of 2 hours" in refusal(read, "hour", range(3))


@needs_shared
def test_the_rts_gmlc_load_file():
    path = next((SHARED / "data").rglob("DAY_AHEAD_regional_Load.csv"))
    profiles, start = read_profiles(path)
    assert start == pd.Timestamp("2020-01-01")
    assert np.array_equal(profiles, np.loadtxt(path, delimiter=",", skiprows=1)[:, 4:])
