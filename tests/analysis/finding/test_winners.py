"""Who gains and who loses, in the comparison and its outputs."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from rich.console import Console

import tieline
from tests.building import case_of, random_case, two_bus_tables
from tieline.analysis.finding.words import meanings
from tieline.analysis.pages.terminal import print_comparison

RULES = {"pool": {"mechanism": "redispatch"}, "nodal": {"mechanism": "lmp"}}


def compared(case, out, rules=RULES, **settings):
    return tieline.compare(tieline.run({"case": case, "rules": rules, "report": False, **settings}, out, workers=1))


def printed(comparison):
    console = Console(file=io.StringIO(), width=80)
    print_comparison(comparison, console)
    return console.file.getvalue()


def two_towns():
    """Nodal prices are 10 and 30, with a rent of 1,200. One price is 30, with relief of 30 MW at 20."""
    tables = two_bus_tables() | {"buses": {"bus": ["a", "b"], "zone": ["north", "south"]}}
    tables["loads"] = [{"load": "village", "bus": "a", "p_mw": 60}, {"load": "=town", "bus": "b", "p_mw": 120}]
    return case_of(**tables)


def test_gains_by_hand(tmp_path):
    comparison = compared(two_towns(), tmp_path, hours=2)
    gains = comparison.gains.set_index(["by", "name", "kind"])[["own_gain", "gain"]].sort_index()
    expected = {
        ("agent", "village", "disco"): (1200, 1200 + 1800 / 3),
        ("agent", "=town", "disco"): (0, 1800 * 2 / 3),
        ("agent", "cheap", "genco"): (-3000, -3000),
        ("agent", "ISO", "iso"): (1800, 0),
        ("zone", "north", "consumers"): (1200, 1800),
        ("zone", "north", "suppliers"): (-3000, -3000),
        ("zone", "south", "consumers"): (0, 1200),
        ("kind", "Consumers", ""): (1200, 3000),
    }
    assert gains.loc[list(expected)].to_numpy() == pytest.approx(np.array(list(expected.values())))
    bill = comparison.summary.set_index("rule")[["bill_energy", "bill_rent", "bill_relief", "consumer_cost"]]
    assert bill.to_numpy() == pytest.approx(np.array([[5400, 0, 600, 6000], [4200, -1200, 0, 3000]]))
    for words in (
        "3,000 lower (50.0%)",
        "1,200 less for energy, 1,200 more rent handed back and 600 less for relief",
        "a transfer and no saving: GENCOs lose 3,000",
        "10.0 in 'north'",
    ):
        assert words in comparison.short_finding


@pytest.mark.parametrize("seed", range(6))
def test_gains_sum_to_the_fall_in_social_cost_and_have_the_intervals_of_their_hours(seed, tmp_path):
    rules = RULES | {"drr": {"mechanism": "drr", "scenarios": 3}, "zones": {"mechanism": "upfc", "pool": "zonal"}}
    comparison = compared(
        random_case(seed, rough=False), tmp_path, rules, replications=3, uncertainty={"load_sd": 0.1}, ideal=False
    )
    summary = comparison.summary.set_index("rule")
    fall = (
        (summary.social_cost - summary.penalty_cost)
        .rsub((summary.social_cost - summary.penalty_cost).pool)
        .drop("pool")
    )
    for by, column in (("kind", "gain"), ("agent", "gain"), ("agent", "own_gain"), ("zone", "gain")):
        total = comparison.gains[comparison.gains.by == by].groupby("rule")[column].sum()
        assert list(total[fall.index]) == pytest.approx(list(fall), abs=0.01)
    profit = tieline.load(tmp_path).accounts.query("agent == 'disco0'").groupby(["rule", "replication"]).profit.mean()
    change, row = (
        profit["nodal"] - profit["pool"],
        comparison.gains.query("rule == 'nodal' and name == 'disco0'").iloc[0],
    )
    margin = 10.8859 * change.std() / 3**0.5  # Student's t with 2 degrees of freedom, at 5% over six pairs
    assert (row.own_gain, np.nan_to_num(row.own_high - row.own_gain)) == pytest.approx(
        (change.mean(), margin), rel=1e-3, abs=0.01
    )


def test_two_thousand_agents_print_briefly_and_the_largest_come_first(tmp_path):
    tables = two_bus_tables()
    tables["loads"] = pd.DataFrame({"load": range(2000), "bus": list("ab") * 1000, "p_mw": 0.08})
    tables["loads"].loc[777, "p_mw"] = 15
    comparison = compared(case_of(**tables), tmp_path, hours=1)
    assert list(comparison.gains.query("by == 'agent'").name[:3]) == ["cheap", "ISO", "777"]
    assert len(printed(comparison).splitlines()) < 75


def test_the_workbook_keeps_names_as_text_and_numbers_whole(tmp_path):
    comparison = compared(two_towns(), tmp_path / "run", {"=1+1": RULES["pool"], "\x07": RULES["nodal"]}, hours=1)
    book = openpyxl.load_workbook(tieline.write_comparison(comparison, tmp_path / "all.xlsx"))
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {"=1+1", "=town", r"\x07"} <= {cell.value for cell in cells}
    assert not [cell for cell in cells if cell.data_type == "f"]
    assert list(pd.read_excel(tmp_path / "all.xlsx", "gains").gain) == pytest.approx(list(comparison.gains.gain))
    table = pd.read_csv(tieline.write_comparison(comparison, tmp_path / "all.csv")).set_index(["rule", "measure"])
    assert table.index.is_unique and table.xs("gain of disco =town", level=1).value.item() == pytest.approx(1200)


def test_the_finding_names_free_devices_a_peak_and_explains_its_terms(tmp_path):
    rules = RULES | {"steered": {"mechanism": "redispatch", "use_upfcs": True}}
    comparison = compared("rts24", tmp_path, rules, start=8424, hours=24)
    cost = comparison.summary.set_index("rule").social_cost
    assert f"break even at {cost.pool - cost.steered:,.0f} per hour" in comparison.short_finding
    assert "covers only a peak" in comparison.short_finding
    assert comparison.rules["steered"] == "One price, then units moved at cost, with UPFCs"
    assert "UPFCs are devices" in printed(comparison).replace("\n", " ")
    assert "Rent is" in meanings(["the bill"]) and not meanings(["a different current"])


def test_a_lead_from_marginal_losses_is_named(tmp_path):
    tables = two_bus_tables(None)
    tables["branches"][0]["r"], tables["generators"][1]["cost"] = 0.08, 10.5
    assert "Only 'nodal' weighs marginal losses" in compared(case_of(**tables), tmp_path, hours=1, physics="ac").finding


def test_time_axes_show_the_cases_dates(tmp_path):
    times = pd.date_range("2025-03-01", periods=100, freq="h").astype(str)
    results = tieline.run(
        {
            "case": case_of(**two_bus_tables(), profiles={"time": times, "one": 1}),
            "rules": RULES,
            "report": False,
            "start": 20,
        },
        tmp_path,
    )
    axes = tieline.figures.cost_over_time(results).axes[1]
    assert (axes.get_xticks()[0], axes.get_xticklabels()[0].get_text(), axes.get_xlabel()) == (
        24,
        "02 Mar\n2025",
        "Date",
    )


def north_and_south(**tables):
    """Wind at 10 is behind a line of 60 MW, and gas at 50 is beside a town of 120 MW."""
    units = {"generator": ["wind", "gas"], "bus": ["a", "b"], "p_max_mw": 200, "cost": [10, 50]}
    zones = {"bus": ["a", "b"], "zone": ["north", "south"]}
    return case_of(**two_bus_tables(60, 120) | {"buses": zones, "generators": units} | tables)


def right(owner, p_mw):
    return [{"right": "r", "owner": owner, "from_bus": "a", "to_bus": "b", "p_mw": p_mw}]


@pytest.mark.parametrize("pass_through", [False, True])
def test_the_balance_is_shared_by_the_energy_served_and_not_the_net(pass_through, tmp_path):
    loads = {"load": ["town", "pv", "city"], "bus": "b", "p_mw": [120, -100, 120], "owner": ["A", "A", "B"]}
    rules = {name: rule | {"pass_through": pass_through} for name, rule in RULES.items()}
    comparison = compared(north_and_south(loads=loads), tmp_path, rules, hours=1)
    assert list(comparison.gains.set_index("name").gain[["A", "B"]]) == pytest.approx([2000, -2000])
    assert "passed on, 'B' loses 2,000 and 'A' gains 2,000" in comparison.finding
    assert "own prices" not in comparison.finding


def test_an_owner_of_rights_alone_counts_in_the_zone_where_they_start(tmp_path):
    gains = compared(north_and_south(rights=right("bank", 50)), tmp_path, hours=1).gains.query(
        "by == 'zone' and gain != 0"
    )
    assert gains.set_index(["name", "kind"]).gain.to_dict() == pytest.approx(
        {("north", "suppliers"): 2000, ("south", "consumers"): -2000}
    )


def test_a_sweep_tells_its_largest_transfer_and_any_shortfall(tmp_path):
    case = north_and_south(rights=right("wind", 60))
    comparison = compared(case, tmp_path, hours=1, sweep={"rating_scale": [0.25, 0.5, 5.0]})
    assert "Most money moves at (rating_scale = 0.5). The consumers' bill" in comparison.finding
    assert "at 2 points. It fell furthest short at (rating_scale = 0.25), by 1,800 per hour" in comparison.finding
    assert "Gains against 'pool', at rating_scale = 0.5" in printed(comparison)


@pytest.mark.parametrize(
    ("baseline", "words"),
    [
        ("pool", "GENCOs lose 3,450, and social cost rises by 1,350"),
        ("nodal", "GENCOs gain 3,450, and social cost falls by 1,350"),
    ],
)
def test_a_transfer_is_told_with_the_change_in_social_cost(baseline, words, tmp_path):
    units = {"generator": ["wind", "bio", "gas"], "bus": list("aab"), "p_max_mw": [100, 100, 200], "cost": [0, 45, 50]}
    case = north_and_south(generators=units | {"strike_price": [80, 80, None]})
    assert words in compared(case, tmp_path, hours=1, baseline=baseline).finding


def test_consumers_gain_counts_unserved_demand_and_is_split_into_cost_and_transfer(tmp_path):
    """Gas asks 75, so a mill that values 40 MW at 60 goes without: 400 is lost, and gas gains 25 on 60 MW."""
    case = north_and_south(demand_bids=[{"demand_bid": "mill", "bus": "b", "p_mw": 40, "value": 60}])
    agents = {"named": {"gas": {"strategy": "markup", "markup": 0.5}}}
    finding = compared(case, tmp_path, {"a": RULES["nodal"], "b": RULES["nodal"] | {"agents": agents}}, hours=1).finding
    assert "bill under 'b' is 500 lower" in finding
    assert (
        "consumers lose 1,900. Of that, 400 is added social cost and the rest a transfer: GENCOs gain 1,500" in finding
    )


def test_a_markup_on_bids_that_a_rule_never_reads_is_not_called_strategic(tmp_path):
    agents = {"genco": {"strategy": "markup", "markup": 0, "relief_markup": 0.5}}
    lines = compared(north_and_south(), tmp_path, hours=1, agents=agents).rules
    assert ["strategically" in line for line in lines.values()] == [True, False]
