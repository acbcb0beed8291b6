"""Headers and numberings that could put a value in the wrong hour, or give it the wrong weight."""

import numpy as np
import pandas as pd
import pytest

from tests.cases.tables import refusal
from tieline.cases.reading.history import read_history
from tieline.cases.reading.observed import read_observed
from tieline.cases.reading.observed_columns import Places
from tieline.cases.reading.profiles import read_profiles


@pytest.fixture
def write(tmp_path):
    def write(*rows):
        text = "\n".join(rows).replace("@", "2024-07-15").replace("#", "2024-07-16")
        (tmp_path / "series.csv").write_text(text + "\n", encoding="utf-8")
        return tmp_path / "series.csv"

    return write


def observed(path, **columns):
    return read_observed(path, {"zone": Places(["EAST"], "price")}, columns, {}, None)


def share(path, **columns):
    calls = read_history(path, columns, None).calls
    return np.average(calls["fraction"], weights=calls["called_mwh"])


@pytest.mark.parametrize(
    ("header", "start"),
    [
        ("Hour Ending (ET)", "00:00"),
        ("Interval Ending (MDT)", "00:00"),
        ("Period End (AEST)", "00:00"),
        ("Delivery End (CET)", "00:00"),
        ("Local Timestamp Eastern Time (Interval Ending)", "00:00"),
        ("PriceIntervalEnd", "00:00"),
        ("Valid To", "00:00"),
        ("Datum bis", "00:00"),
        ("Delivery Start/End (Oslo)", "01:00"),
        ("Weekend Time", "01:00"),
        ("Time (UTC+1)", "01:00"),
        ("Clock (GMT/BST)", "01:00"),
        ("Time (GMT/BST)", "01:00"),
        ("Time UTC/GMT +1", "01:00"),
        ("time_utc_plus_1", "01:00"),
        ("Interval Start/End", "01:00"),
        ("Forecast Time UTC", "01:00Z"),
        ("Time converted to UTC", "01:00Z"),
    ],
)
def test_a_header_keeps_its_edge_and_zone_among_unknown_words(write, header, start):
    path = write(f"{header},EAST", "@ 01:00,1", "@ 02:00,2")
    assert observed(path).start == read_profiles(path)[1] == pd.Timestamp(f"2024-07-15 {start}")


@pytest.mark.parametrize(
    ("header", "hour", "start"),
    [
        ("Date,Hour (UTC)", "0", "00:00Z"),
        ("Date (UTC),Time", "01:00", "01:00Z"),
        ("Date,Hour Ending (ET)", "1", "00:00"),
        ("Date,Time,Time Zone", "01:00,Etc/UTC", "01:00Z"),
    ],
)
def test_a_zone_beside_the_date_or_the_hour(write, header, hour, start):
    assert observed(write(f"{header},EAST", f"@,{hour},1")).start == pd.Timestamp(f"2024-07-15 {start}")


def test_a_time_of_publication_is_not_preferred_for_being_in_utc(write):
    path = write("Interval End (Sydney),Last Updated UTC,EAST", "@ 01:00,# 05:00,1", "@ 02:00,# 06:00,2")
    assert read_profiles(path)[1] == pd.Timestamp("2024-07-15")
    assert "its times could be those of" in refusal(observed, path)


def test_a_trade_date_is_not_the_delivery_date(write):
    path = write("Trade Date,Delivery Date,HE,EAST", "2024-07-14,@,24,1", "@,#,1,2")
    assert "columns={'start': HEADER}" in refusal(observed, path)
    assert observed(path, start="Delivery Date").start == read_profiles(path)[1] == pd.Timestamp("2024-07-15 23:00")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["time,zone,price,unit", "@ 00:00,EAST,0.1,EUR/kWh"], "not MW or MWh, but 'EUR/kWh'"),
        (["time,zone,price", ",,EUR/kWh", "@ 00:00,EAST,0.1"], "not MW or MWh, but 'EUR/kWh'"),
        (["time,EAST", ",ct/kWh", "@ 00:00,10"], "not MW or MWh, but 'ct/kWh'"),
        (["Date,Hour Ending,EAST", "@,23,1", "#,0,2"], "headed as an end, but counts from 0"),
        (["Date,Hour Ending,EAST", "@,23:00,1", "@,00:00,2"], "00:00 follows its day's last hour"),
        (["OPR_DT,OPR_HR,EAST", *(f"2024-11-03,{hour},1" for hour in (1, 2, 25, 3))], "hour 25 comes early"),
        (
            ["Date,Period,EAST", *(f"{day},{n + 1},1" for day, count in (("@", 24), ("#", 96)) for n in range(count))],
            "its day ends at period 24 of 96",
        ),
    ],
)
def test_doubtful_units_and_numbers_are_refused(write, rows, message):
    assert message in refusal(observed, write(*rows))


def test_the_unit_of_a_volume_is_not_that_of_the_price(write):
    assert observed(write("time,zone,price,volume,unit", "@ 00:00,EAST,30,5,kWh")).values["EAST"].tolist() == [30]


def test_hours_from_0_are_starts_once_named_so(write):
    assert observed(write("Date,Hour Ending,EAST", "@,0,1", "@,1,2"), start="Hour Ending").start.hour == 0


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (3, 1, 2, 0), (0, 2, 1, 3)])
def test_the_flagged_hour_is_the_second(write, order):
    rows = [f"2024-11-03,0{hour}:00,{at},{'Y' if at == 2 else 'N'}" for at, hour in enumerate((1, 2, 2, 3))]
    path = write("DeliveryDate,HourEnding,EAST,DSTFlag", *(rows[at] for at in order))
    assert observed(path).values["EAST"].tolist() == read_profiles(path)[0]["EAST"].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("header", "long", "short"),
    [
        ("Start Time (ET),End Time (ET)", "@ 16:00,@ 20:00", "# 16:00,# 17:00"),
        ("Notified,Curtailment Start,Curtailment End", "@ 09:00,@ 16:00,@ 20:00", "# 09:00,# 16:00,# 17:00"),
        ("Date,From (Sydney),To (Sydney)", "@,16:00,20:00", "#,16:00,17:00"),
        (
            "Start Time (ET),End Time (ET),Start Time (UTC),End Time (UTC)",
            "@ 12:00,@ 16:00,@ 16:00,@ 20:00",
            "# 12:00,# 13:00,# 16:00,# 17:00",
        ),
        ("Start Time,Hours", "@ 16:00,4", "# 16:00,1"),
        ("Date,Start,Minutes", "@,16:00,240", "#,16:00,60"),
        ("Curtailment End,Hours", "@ 20:00,4", "# 17:00,1"),
    ],
)
def test_four_hours_delivered_and_one_missed(write, header, long, short):
    path = write(f"{header},called_mw,delivered_mw", f"{long},10,10", f"{short},10,0")
    assert share(path) == pytest.approx(0.8)
    assert read_history(path, {}, None).calls.index[0].hour == 16


def test_hours_beside_a_bare_date(write):
    header = "Date,Hours,called_mw,delivered_mw"
    path = write(header, "@,4,10,10", "#,1,10,0")
    assert "how long each event lasts, or when it is" in refusal(share, path)
    assert (share(path, duration="Hours"), share(path, start="Hours")) == pytest.approx((0.8, 0.5))
    assert share(write(header, "@,16,10,10", "@,17,10,0")) == pytest.approx(0.5)


def test_the_end_of_something_else_is_not_the_end_of_the_event(write):
    path = write("time,Availability End,called_mw,delivered_mw", "@ 16:00,@ 21:00,10,10", "# 16:00,# 17:00,10,0")
    assert share(path) == pytest.approx(0.5)


def test_two_ends_are_a_doubt(write):
    header = "Start,Planned End,Real End,called_mw,delivered_mw"
    path = write(header, "@ 16:00,@ 17:00,@ 20:00,10,10", "# 16:00,# 17:00,# 17:00,10,0")
    assert "columns={'end': HEADER}" in refusal(share, path)
    assert share(path, end="Real End") == pytest.approx(0.8)


@pytest.mark.parametrize("header", ["Delivery Shortfall MW", "Not Delivered MW", "Non-Performance MW"])
def test_a_shortfall_is_not_the_delivery(write, header):
    path = write(f"time,Called MW,{header}", "@ 16:00,10,1", "# 16:00,10,1")
    assert "columns={'delivered': HEADER}" in refusal(share, path)
    path = write(f"time,Called MW,{header},Delivered (MW)", "@ 16:00,10,1,9", "# 16:00,10,1,9")
    assert share(path) == pytest.approx(0.9)
