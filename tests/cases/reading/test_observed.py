"""Observed series in operators' layouts, with values made up here. The right means come from pandas."""

import numpy as np
import pandas as pd
import pytest

from tests.cases.tables import refusal
from tests.support import SHARED, needs_shared
from tieline.cases.reading.clock_changes import clock_times
from tieline.cases.reading.observed import read_observed
from tieline.cases.reading.observed_columns import Places
from tieline.cases.reading.profiles import read_profiles

KINDS = {
    "zone": Places(["EAST", "WEST"], "price"),
    "bus": Places(["007", "14"], "price"),
    "branch": Places(["tie"], "flow"),
}


@pytest.fixture
def write(tmp_path):
    def write(*rows):
        (tmp_path / "seen.csv").write_text("\n".join(rows).replace("@", "2024-07-15 ") + "\n", encoding="utf-8")
        return tmp_path / "seen.csv"

    return write


@pytest.fixture
def read(write):
    return lambda *rows, where=None, place=None, **columns: read_observed(
        write(*rows), KINDS, columns, where or {}, place
    )


def values_of(observed):
    return {
        name: [None if np.isnan(one) else round(one, 9) for one in series] for name, series in observed.values.items()
    }


# In a row, a and b are the local start and end, u and v the same in UTC, and he is the hour ending.
LAYOUTS = {
    "NYISO": (
        "America/New_York",
        5,
        '"Time Stamp","Name","PTID","LBMP ($/MWHr)",'
        '"Marginal Cost Losses ($/MWHr)","Marginal Cost Congestion ($/MWHr)"',
        '"{b:%m/%d/%Y %H:%M:%S}","{zone}",6175{at},{price},1.5,-2',
    ),
    "PJM": (
        "America/New_York",
        60,
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,type,zone,system_energy_price_da,"
        "total_lmp_da,congestion_price_da,marginal_loss_price_da,row_is_current",
        "{u:%m/%d/%Y %I:%M:%S %p},{a:%m/%d/%Y %I:%M:%S %p},5129{at},{zone},ZONE,,30,{price},1,2,TRUE",
    ),
    "ERCOT real time": (
        "America/Chicago",
        15,
        "DeliveryDate,DeliveryHour,DeliveryInterval,"
        "SettlementPointName,SettlementPointType,SettlementPointPrice,DSTFlag",
        "{a:%m/%d/%Y},{he},{interval},{zone},LZ,{price},N",
    ),
    "ERCOT day ahead": (
        "America/Chicago",
        60,
        "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag",
        "{a:%m/%d/%Y},{he:02}:00,{zone},{price},N",
    ),
    "CAISO": (
        "America/Los_Angeles",
        5,
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE_ID,NODE,LMP_TYPE,POS,VALUE,GROUP",
        "{u:%Y-%m-%dT%H:%M:%S}-00:00,{v:%Y-%m-%dT%H:%M:%S}-00:00,"
        "{a:%Y-%m-%d},{he},{interval},{zone},{zone},LMP,1,{price},1",
    ),
    "ENTSO-E": (
        "Europe/Berlin",
        15,
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"',
        '"{a:%d/%m/%Y %H:%M:%S} - {b:%d/%m/%Y %H:%M:%S}","{zone}","Without Sequence","{price}",""',
    ),
    "Elexon": (
        "Europe/London",
        30,
        "Settlement Date,Settlement Period,Zone,Price,Volume",
        "{a:%d/%m/%Y},{period},{zone},{price},900",
    ),
    "AEMO": (
        "Australia/Brisbane",
        5,
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        "{zone},{b:%Y/%m/%d %H:%M:%S},6000,{price},TRADE",
    ),
}


@pytest.mark.parametrize("by_place", [False, True])
@pytest.mark.parametrize("season", [0, 1])
@pytest.mark.parametrize("operator", LAYOUTS)
def test_operators_layouts_through_a_clock_change(read, operator, season, by_place):
    zone, minutes, header, row = LAYOUTS[operator]
    day = pd.Timestamp((("2024-03-31", "2024-10-27") if "Europe" in zone else ("2024-03-10", "2024-11-03"))[season])
    step, one_day = pd.Timedelta(minutes=minutes), pd.Timedelta(days=1)
    times = pd.date_range(day - one_day, day + 2 * one_day, freq=step, tz=zone, inclusive="left")
    prices = pd.DataFrame(np.random.default_rng(1).integers(-20, 99, (len(times), 2)), times, ["EAST", "WEST"])
    rows = [
        (at, row.format(
            a=a, b=a + step, u=a.tz_convert("UTC"), v=(a + step).tz_convert("UTC"), zone=name, at=at, price=price,
            he=a.hour + 1, interval=a.minute // minutes + 1, period=(a - a.normalize()) // step + 1,
        ))
        for a, *pair in prices.itertuples()
        for at, (name, price) in enumerate(zip(prices, pair, strict=True))
    ]  # fmt: skip
    observed = read(header, *(text for _, text in sorted(rows, key=lambda row: row[0] * by_place)))
    right = prices.resample("h").mean()
    assert observed.values.to_numpy() == pytest.approx(right.to_numpy())
    assert observed.start == (right.index[0] if observed.start.tz else right.index[0].tz_localize(None))


def random_series(rng):
    """Ten days of local time through a clock change, with a change of step and extra intervals; the start of each."""
    first = pd.Timestamp(str(rng.choice(["2024-03-05", "2024-10-29"])), tz="America/New_York")
    change = first + pd.Timedelta(days=int(rng.choice([2, 8])), hours=int(rng.integers(24)))
    last = first + pd.Timedelta(days=10)
    before, after = rng.choice([5, 15, 30, 60], 2)
    edges = pd.date_range(first, change, freq=f"{before}min").union(pd.date_range(change, last, freq=f"{after}min"))
    middays = edges[:-1][
        (np.diff(edges) < pd.Timedelta(hours=1)) & (edges[:-1].hour == 12) & (edges[:-1].day != change.day)
    ]
    return edges.union(middays[rng.random(len(middays)) < 0.1] + pd.Timedelta(seconds=90))


def means_by_the_second(edges, values):
    seconds = (edges[1:] - edges[:-1]).total_seconds()
    return np.repeat(values, seconds.astype(int)).reshape(-1, 3600).mean(axis=1)


@pytest.mark.parametrize("seed", range(25))
def test_any_steps_are_averaged_by_their_length(write, read, seed):
    rng = np.random.default_rng(seed)
    edges, ending = random_series(rng), bool(rng.integers(2))
    stamps = (edges[1:] if ending else edges[:-1]).strftime("%Y-%m-%d %H:%M:%S")
    values = rng.integers(1, 99, (2, len(stamps))).astype(float)
    header = f"Interval {'End' if ending else 'Start'},zone,price"

    def rows(kept):
        return [f"{stamps[at]},{name},{values[k, at]}" for k, name in enumerate(["EAST", "WEST"]) for at in kept[k]]

    everything = np.arange(len(stamps))
    profiles, start = read_profiles(write(header, *rows([everything] * 2)))
    assert pytest.approx(np.array([means_by_the_second(edges, one) for one in values])) == profiles.to_numpy().T
    assert start == edges[0].tz_localize(None)

    # Rows go missing on days with one step, and only their own hours may become gaps.
    evening = everything[(edges[:-1].hour == 20) & (edges[:-1].minute == 0) & np.isin(edges[:-1].day, [2, 9, 30])]
    lost = [rng.choice(evening, 1), rng.choice(evening, 2)]
    observed = read(header, *rows([np.setdiff1d(everything, one) for one in lost]))
    for name, one, gone in zip(observed.values, values, lost, strict=True):
        one[gone] = np.nan
        assert observed.values[name].to_numpy() == pytest.approx(means_by_the_second(edges, one), nan_ok=True)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (
            ["time,EAST", "@00:00,1", "@01:00,", "@02:00,n/e", "@03:00,-", "@05:00,6"],
            {"EAST": [1, None, None, None, None, 6]},
        ),
        (["time,EAST", "@00:00,8", "@01:00,1", "@01:15,2", "@01:30,3", "@01:45,6"], {"EAST": [8, 3]}),
        (
            ["time,EAST", "@00:00,1", "@00:15,1", "@00:45,1", "@01:00,2", "@01:15,2", "@01:30,2", "@01:45,2"],
            {"EAST": [None, 2]},
        ),
        (["time,zone,price", "@00:00,east,1", "@00:00,HUB,x", "@01:00,EAST,2"], {"EAST": [1, 2]}),
        (["time,bus,lmp", "@00:00,007,1", "@00:00,14,14", "@01:00,14,7"], {"007": [1, None], "14": [14, 7]}),
        (["time,name,Flow (MW),Limit (MW)", "@00:00,tie,-5,90"], {"tie": [-5]}),
        (
            [
                "time,zone,price",
                "@00:00,EAST,1",
                "@01:00,EAST,2",
                *(f"@0{k // 2}:{k % 2 * 3}0,WEST,{k}" for k in range(4)),
            ],
            {"EAST": [1, 2], "WEST": [0.5, 2.5]},
        ),
        (["von,bis,EAST", "@00:00,@01:00,1", "@01:00,@02:00,2"], {"EAST": [1, 2]}),
    ],
)
def test_gaps_places_and_steps(read, rows, expected):
    assert values_of(read(*rows)) == expected


TYPES = ["time,node,LMP_TYPE,MW", "@00:00,EAST,LMP,30", "@00:00,EAST,MCC,4", "@01:00,EAST,LMP,32", "@01:00,EAST,MCC,5"]
HALVES = ["time,EAST", "@00:00,1", "@00:30,2", "@01:00,4"]


@pytest.mark.parametrize(
    ("rows", "given", "message", "settling", "expected"),
    [
        (
            TYPES,
            {},
            "no column is headed as a price. Name it with columns={'value'",
            {"value": "MW", "where": {"LMP_TYPE": "MCC"}},
            {"EAST": [4, 5]},
        ),
        (
            TYPES,
            {"value": "MW"},
            "where={HEADER: CELL}: 'LMP_TYPE' has 'LMP', 'MCC'",
            {"where": {"lmp type": "LMP"}},
            {"EAST": [30, 32]},
        ),
        (
            ["time,zone,Sell Price,Buy Price", "@00:00,EAST,1,2"],
            {},
            "several columns could hold the price",
            {"value": "Buy Price"},
            {"EAST": [2]},
        ),
        (["time,Area,Price", "@00:00,FR,1"], {}, "nor is any in column Area: 'FR'", {"place": "west"}, {"WEST": [1]}),
        (["time,Load", "@00:00,1"], {}, "say which it is with `place`", {"place": "tie"}, {"tie": [1]}),
        (
            ["issued,valid,EAST", "@00:00,@12:00,1", "@01:00,@14:00,2", "@02:00,@13:00,3"],
            {},
            "those of 'issued' or of 'valid'",
            {"start": "valid"},
            {"EAST": [1, 3, 2]},
        ),
        (HALVES, {}, "the starts of their intervals or the ends", {"start": "time"}, {"EAST": [1.5, None]}),
        (HALVES, {}, "row 4: its hour is incomplete", {"end": "time"}, {"EAST": [None, 3]}),
    ],
)
def test_a_doubt_is_refused_with_what_settles_it(read, rows, given, message, settling, expected):
    assert message in refusal(lambda: read(*rows, **given))
    assert values_of(read(*rows, **given, **settling)) == expected


def test_two_columns_of_places_are_a_doubt(write):
    path = write("time,bus,zone,price", "@00:00,14,EAST,1")
    assert "could name the place: 'bus', 'zone'" in refusal(read_observed, path, KINDS, {}, {}, None)
    assert values_of(read_observed(path, KINDS, {"place": "bus"}, {}, None)) == {"14": [1]}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            ["time,zone,price", "@00:00,EAST,1", "@00:00,WEST,1 EUR"],
            "row 3, column price: '1 EUR' is not a usable number",
        ),
        (["time,zone,price", "@00:00,EAST,1", "@00:00,EAST,2"], "row 3: its time is also that of row 2"),
        (["time,Price (ct/kWh)", "@00:00,1"], "its unit is not MW or MWh"),
        (["time,EAST", "@00:00,1", "@03:00,1", "@06:00,1"], "its rows are 3 hours apart"),
        (
            ["time,EAST", *(f"@0{hour}:00,1" for hour in range(4)), "@04:30,1", "@05:00,1"],
            "row 6: it is 90 minutes after",
        ),
        (["time,EAST,EAST", "@00:00,1,2"], "column EAST: it appears twice"),
    ],
)
def test_faults_are_named(read, rows, message):
    assert message in refusal(read, *rows)


def test_the_columns_that_were_taken_and_left_are_named(read):
    note = read("Date,HE,Name,PTID,LBMP,Losses", "@,1,EAST,7,30,1", "@,2,EAST,7,31,1").notes[0]
    assert note.cause == (
        "columns taken: time from 'Date', 'HE'; place from 'Name'; value from 'LBMP'. Left out: 'PTID', 'Losses'"
    )


def test_numbered_hours_run_on_through_a_gap_at_midnight(read):
    observed = read("hour,EAST", "21,1", "22,2", "0,4", "1,5")
    assert (observed.first_hour, values_of(observed)) == (21, {"EAST": [1, 2, None, 4, 5]})


def test_a_place_that_has_a_repeated_hour_once_has_neither(read):
    rows = [f"2024-11-03 0{hour}:00,{zone},{at}" for at, hour in enumerate([0, 1, 1, 2]) for zone in ("EAST", "WEST")]
    observed = read("time,zone,price", *rows[:3], *rows[4:])
    assert values_of(observed) == {"EAST": [0, 1, 2, 3], "WEST": [0, None, None, 3]}
    assert list(clock_times(observed.start, np.arange(4), observed.jumps).hour) == [0, 1, 1, 2]


@needs_shared
def test_new_yorks_prices_read_the_same_in_either_form(tmp_path):
    wide = pd.read_csv(path := SHARED / "data/nyiso-2019/observed/rt_price.csv", index_col="time")
    wide.reset_index().melt("time", var_name="Name", value_name="LBMP").to_csv(tmp_path / "long.csv", index=False)
    for one in (path, tmp_path / "long.csv"):
        observed = read_observed(one, {"zone": Places(list(wide), "price")}, {}, {}, None)
        assert observed.values.to_numpy() == pytest.approx(wide.to_numpy())
