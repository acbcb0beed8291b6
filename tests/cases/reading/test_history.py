import pandas as pd
import pytest

from tests.cases.tables import refusal
from tests.commands import tieline_here
from tieline.cases.chain_file import read_chain
from tieline.cases.chain_fit import fit_history
from tieline.cases.reading.history import read_history

EVENTS = [
    ("07-15", 16, 19, 10, 9.1),
    ("07-18", 16, 20, 10, 6.2),
    ("07-25", 15, 18, 12, 11.8),
    ("08-02", 17, 19, 12, 4.1),
    ("08-14", 16, 19, 9, 8.7),
]
SITES = """time,site,called_mw,delivered_mw
2024-07-15 16:00,A,5,5
2024-07-15 16:00,B,5,1
2024-07-15 17:00,A,5,4.8
2024-07-15 17:00,B,5,0
2024-07-18 16:00,A,5,5
2024-07-18 16:00,B,5,2
"""


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "history.csv").write_text(text, encoding="utf-8")
        return tmp_path / "history.csv"

    return write


@pytest.fixture
def read(write):
    return lambda text, site=None, **columns: read_history(write(text), columns, site)


def hours_of(history):
    calls = history.calls[["called_mw", "delivered_mw", "called_mwh"]].round(9)
    return {f"{time:%d %H:%M}": tuple(row) for time, *row in calls.itertuples()}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("start,end,called_mw,delivered_mw", "{a},{b},{mw},{got}"),
        ("end,start,called_mw,delivered_mw", "{b},{a},{mw},{got}"),
        (
            "Event ID,Event Date,Start Time,End Time,Nominated kW,Delivered kW",
            "E{a:%j},{a:%m/%d/%Y},{a:%I:%M %p},{b:%I:%M %p},{kw},{got_kw}",
        ),
        ("Delivery Date,From,To,Procured MW,Settled Volume MW", "{a:%d/%m/%Y},{a:%H:%M},{b:%H:%M},{mw},{got}"),
        ("Start Date,Start Time,End Date,End Time,called,delivered", "{a:%F},{a:%H:%M},{b:%F},{b:%H:%M},{mw},{got}"),
        ("Date,Start Hour,End Hour,called,delivered", "{a:%F},{a.hour},{b.hour},{mw},{got}"),
        ("Date,From,To,called,delivered", "{a:%F},{a.hour},{b.hour},{mw},{got}"),
        ("time,called,delivered", "{a} - {b},{mw},{got}"),
        ("date,time,called,delivered", "{a:%F},{a:%H:%M}-{b:%H:%M},{mw},{got}"),
        ("start,Duration (h),called MW,delivered MWh", "{a},{hours},{mw},{got_mwh}"),
        ("start,end,Called k W,Delivered k W", "{a},{b},{kw},{got_kw}"),
        ("EventStartTime,EventEndTime,CalledMW,DeliveredMW", "{a},{b},{mw},{got}"),
    ],
)
def test_events_fit_as_their_hours_do(write, header, row):
    events, expanded = [header], ["time,called_mw,delivered_mw"]
    for day, first, last, mw, got in EVENTS:
        a, b, hours = pd.Timestamp(f"2024-{day} {first}:00"), pd.Timestamp(f"2024-{day} {last}:00"), last - first
        events.append(
            row.format(a=a, b=b, mw=mw, got=got, kw=mw * 1000, got_kw=got * 1000, hours=hours, got_mwh=got * hours)
        )
        expanded += [f"2024-{day} {hour}:00,{mw},{got}" for hour in range(first, last)]
    ours, right = fit_history(write("\n".join(events))), fit_history(write("\n".join(expanded)))
    pd.testing.assert_frame_equal(ours.observed, right.observed)
    assert ours.chain.transition == pytest.approx(right.chain.transition)
    assert ours.chain.fractions == pytest.approx(right.chain.fractions)


def test_an_event_is_cut_at_the_full_hours_and_runs_through_midnight(read):
    history = read("date,from,to,called,delivered\n2024-07-15,22:30,00:15,8,4\n2024-07-16,00:45,01:00,4,4\n")
    assert hours_of(history) == {"15 22:00": (8, 4, 4), "15 23:00": (8, 4, 8), "16 00:00": (6, 4, 3)}


def test_half_hours_with_gaps_are_not_taken_for_the_ends_of_intervals(read):
    history = read("time,called,delivered\n2024-07-15 16:30,2,1\n2024-07-15 17:00,2,2\n2024-07-16 18:00,2,0\n")
    assert list(hours_of(history)) == ["15 16:00", "15 17:00", "16 18:00"]


def test_energy_in_half_hours_is_not_taken_for_power(read):
    rows = "".join(f"2024-07-15 {time},2,1000\n" for time in ("16:00", "16:30", "17:00"))
    assert read("time,Called MW,Delivered kWh\n" + rows).calls["fraction"].tolist() == [1, 1]


@pytest.mark.parametrize(("header", "cell"), [("Event End", "2024-07-15 18:00"), ("duration_hours", 2)])
def test_hourly_rows_may_repeat_the_end_of_their_event(read, header, cell):
    history = read(f"time,{header},called,delivered\n2024-07-15 16:00,{cell},2,1\n2024-07-15 17:00,{cell},2,2\n")
    assert hours_of(history) == {"15 16:00": (2, 1, 2), "15 17:00": (2, 2, 2)}


def test_a_column_of_times_that_is_not_used_is_named(read):
    history = read("desde,hasta,called,delivered\n15.07.2024 16:00,15.07.2024 19:00,1,1\n16.07.2024 16:00,,1,1\n")
    assert "column hasta: its times were not used" in str(history.notes[0])


def test_sites_are_summed_or_one_is_picked(read):
    assert hours_of(read(SITES)) == {"15 16:00": (10, 6, 10), "15 17:00": (10, 4.8, 10), "18 16:00": (10, 7, 10)}
    assert read(SITES, site="B").calls["fraction"].tolist() == [0.2, 0, 0.4]
    assert read(SITES.replace("B", "007"), site="007").calls["fraction"].tolist() == [0.2, 0, 0.4]
    assert "it has no site 'C'. Choose from: A, B." in refusal(read, SITES, "C")


def test_the_events_of_sites_may_overlap(read):
    history = read("site,date,from,to,called,delivered\nA,2024-07-15,16:00,18:00,4,4\nB,2024-07-15,17:30,18:00,4,0\n")
    assert hours_of(history) == {"15 16:00": (4, 4, 4), "15 17:00": (6, 4, 6)}


def test_the_user_names_the_columns(write, tmp_path):
    path = write(
        "Meldung;Werk;Beginn;Schluss;Soll (kW);Ist (kW)\n"
        "14.07.2024 09:00;Nord;15.07.2024 16:00;15.07.2024 18:00;2000;1500\n"
        "14.07.2024 09:00;Süd;15.07.2024 16:00;15.07.2024 17:00;2000;0\n"
    )
    names = ["called=Soll (kW)", "delivered=ist kw", "start=Beginn", "end=Schluss", "site=Werk"]
    flags = [part for name in names for part in ("--column", name)]
    assert tieline_here("fit-drr", path, *flags, "--site", "Nord", "--out", tmp_path / "nord.toml").code == 0
    chain = read_chain(tmp_path / "nord.toml")
    assert chain.stationary @ chain.fractions == pytest.approx(0.75)
    assert "Name it with --column called=HEADER" in tieline_here("fit-drr", path).err
    assert "as ROLE=HEADER" in tieline_here("fit-drr", path, "--column", "Soll").err
    assert "columns={'called': HEADER}" in refusal(fit_history, path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "start,end,called,delivered\n2024-07-15 16:00,2024-07-15 15:00,1,1\n",
            "row 2, column end: '2024-07-15 15:00'",
        ),
        ("start,end,called,delivered\n2024-07-15 16:00,2025-07-15 19:00,1,1\n", "up to a week"),
        ("start,end,called,delivered\n2024-07-15 16:00,19:00,1,1\n2024-07-16 16:00,,1,1\n", "row 3, column end"),
        ("start,end,called,delivered\n2024-07-15 16:00,,1,1\n2024-07-16 16:00,19:00,1,1\n", "row 2, column end"),
        (
            "start,end,called,delivered\n2024-07-15 16:00,19:00,1,1\n2024-07-15 18:00,20:00,1,1\n",
            "row 3: it starts 1 hour before the end of row 2",
        ),
        ("Date,Start Time,End Time,called,delivered\n2024-07-15,tbc,19:00,1,1\n", "row 2, column Start Time"),
        ("date,from,to,called,delivered\n2024-07-15,16:00,tbc,1,1\n2024-07-16,16:00,19:00,1,1\n", "row 2, column to"),
        ("start,duration,called,delivered\n2024-07-15 16:00,3,1,1\n", "column duration: it has no unit"),
        ("time,called,Delivered %\n0,10,90\n1,10,80\n", "column delivered_mw: it is missing"),
        ("time,Nominated MW,Procured MW,delivered\n0,1,1,1\n", "several columns could hold it"),
        (SITES.replace("B", "Total"), "row 3: site 'Total' looks like a sum"),
        (SITES.replace("site", "plant"), "If the rows are of different sites"),
        (SITES.replace("17:00,B", "16:00,B"), "row 5: its time is also that of row 2"),
    ],
)
def test_what_is_unclear_is_refused(read, text, expected):
    assert expected in refusal(read, text)


def on_the_15th(header, *rows):
    return "\n".join([header, *(row.replace("@", "2024-07-15 ") for row in rows)])


QUARTERS = [f"{minutes // 60}:{minutes % 60:02}" for minutes in range(16 * 60, 18 * 60 + 1, 15)]


@pytest.mark.parametrize(
    "text",
    [
        on_the_15th(
            "site,time,called,delivered", "A,@16:00,1,1", "A,@17:00,1,1", *(f"B,@{t},1,0" for t in QUARTERS[:-1])
        ),
        on_the_15th(
            "site,end,called,delivered", "A,@17:00,1,1", "A,@18:00,1,1", *(f"B,@{t},1,0" for t in QUARTERS[1:])
        ),
        on_the_15th("site,time,called,delivered_mwh", "A,@16:00,1,1", "A,@17:00,1,1", "B,@16:30,1,0", "B,@17:30,1,0"),
        on_the_15th("time,called,delivered,unit", "@16:00,2000,1000,kW", "@17:00,2,1,MW"),
        on_the_15th("time,called,delivered,called unit,delivered unit", "@16:00,2,1000,MW,kW", "@17:00,2,1,MW,MWh"),
        on_the_15th("time,called,delivered", ",MW,kW", "@16:00,2,1000", "@17:00,2,1000"),
        on_the_15th("start,end,Called (MW),Delivered (MWh/h)", "@16:00,@18:00,2,1"),
        on_the_15th("start,end,Called (megawatts),Delivered (kilowatt-hours)", "@16:00,@18:00,2,2000"),
        on_the_15th("Date,Start HE,End HE,called,delivered_mwh", "@,17,18,2,2"),
        on_the_15th("Date,From HE,To HE,called,delivered_mwh", "@,17,18,2,2"),
        on_the_15th("Date,End Time,Duration (h),called,delivered", "@,18:00,2,2,1"),
        on_the_15th("End,Duration (min),called,delivered", "@16:30,30,2,1", "@18:00,90,2,1"),
        on_the_15th("Date,Settlement Period,called,delivered", *(f"@,{period},2,1" for period in range(33, 37))),
    ],
)
def test_steps_units_and_times_are_read_as_meant(read, text):
    assert hours_of(read(text)) == {"15 16:00": (2, 1, 2), "15 17:00": (2, 1, 2)}


def test_settlement_periods_of_the_morning_are_half_hours(read):
    history = read(on_the_15th("Date,Settlement Period,called,delivered_mwh", "@,18,2,0.5", "@,19,2,0.5"))
    assert hours_of(history) == {"15 08:00": (2, 1, 1), "15 09:00": (2, 1, 1)}
    assert "column Settlement Period: it was read as 48 periods a day" in str(history.notes[0])


def test_a_local_event_across_a_clock_change_is_named(read):
    text = "start,end,called,delivered\n2024-10-27 01:00,2024-10-27 04:00,1,1\n"
    assert "row 2, column end: the clocks may change" in str(read(text).notes[0])
    assert "clocks" not in str([note.cause for note in read(text.replace("10-27", "10-20")).notes])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,called,delivered,unit\n0,1,1,kW\n1,1,1,kVA\n", "row 3, column unit: 'kVA' is not the unit"),
        ("time,called_mw,delivered_mw,unit\n0,1,1,kW\n1,1,1,kW\n", "'kW' is not the unit of column called_mw"),
        ("time,called,delivered\n,MW,%\n0,1,90\n1,1,90\n", "column delivered: '%' is not a unit"),
        ("Date,Start Period,End Period,called,delivered\n2024-07-15,33,36,1,1\n", "column End Period"),
    ],
)
def test_unclear_units_and_periods_are_refused(read, text, expected):
    assert expected in refusal(read, text)


def test_cells_in_per_cent_are_refused_and_a_dash_that_may_join_two_times_is_noted(tmp_path):
    (path := tmp_path / "calls.csv").write_text("time,called_mw,delivered\n0,10,80%\n1,10,89%\n")
    assert "row 2, column delivered" in tieline_here("fit-drr", path, "--out", tmp_path / "a.toml").err
    path.write_text("time,called_mw,delivered_mw\n2024-01-10 09:00-12:00,10,8\n2024-01-11 09:00-12:00,10,9\n")
    assert "read as a UTC offset" in tieline_here("fit-drr", path, "--out", tmp_path / "b.toml").err


METERED = """Event Start,Event End,Committed kW,Baseline kW,Actual kW,Reduction kW
2024-07-15 16:00,2024-07-15 18:00,100,500,450,50
2024-07-18 16:00,2024-07-18 18:00,100,520,490,30
2024-07-22 16:00,2024-07-22 18:00,100,480,470,10
"""
PLANTS = """Plant,Date,From,To,Requested kW,Actual kW
North,2024-07-15,16:00,19:00,4000,4000
South,2024-07-15,17:00,19:00,6000,0
North,2024-07-18,12:00,20:00,4000,4000
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (METERED, "columns={'delivered': HEADER}. The header has 'Actual kW', 'Reduction kW'"),
        (METERED.replace("Reduction kW", "x"), "column Actual kW: beside 'Baseline kW', it may be the metered load"),
        (METERED.replace("Reduction kW", "x").replace("Baseline", "y"), "column Actual kW: it comes to 4.7 times"),
        ("time,Called kW,Delivered\n0,900,800\n1,900,700\n", "it comes to 833 times what was called"),
        ("time,called,delivered\n0,10,-8\n1,10,-9\n", "have another unit or sign"),
        ("start,Notice duration (h),Duration (h),called,delivered\n0,1,2,1,1\n", "column duration: several columns"),
        (PLANTS, "It could be 'Plant'"),
        (PLANTS.replace("19:00", "18:00").replace("20:00", "13:00"), "It could be 'Plant'"),
        (PLANTS.replace("North", "1").replace("South", "2"), "row 3: it starts 2 hours before the end of row 2"),
    ],
)
def test_a_column_that_may_be_wrong_or_missed_is_refused(read, text, expected):
    assert expected in refusal(read, text)


def test_a_named_column_settles_the_doubt_and_every_role_is_reported(write):
    assert fit_history(write(METERED), columns={"delivered": "Reduction kW"}).chain.mean == pytest.approx(0.3)
    assert fit_history(write(METERED), columns={"delivered": "Actual kW"}).chain.mean == pytest.approx(1)
    fit = fit_history(write(METERED.replace("Actual", "Load")))
    assert fit.chain.mean == pytest.approx(0.3)
    assert fit.notes[0].cause == (
        "columns taken: called from 'Committed kW'; delivered from 'Reduction kW'; start from 'Event Start'; "
        "end from 'Event End'. Left out: 'Baseline kW', 'Load kW'"
    )
    assert fit_history(write(PLANTS), 3, columns={"site": "Plant"}).chain.mean == pytest.approx(44 / 56)


def test_intervals_of_an_hour_are_its_parts(read):
    rows = (f"@,{hour},{interval},2,{interval % 2 * 2}" for hour in (17, 18) for interval in range(1, 5))
    history = read(on_the_15th("Date,Hour Ending,Interval,called,delivered", *rows))
    assert hours_of(history) == {"15 16:00": (2, 1, 2), "15 17:00": (2, 1, 2)}
