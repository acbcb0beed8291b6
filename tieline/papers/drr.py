"""Tabandeh et al. (2015), through the `drr` mechanism."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tieline.common.chain import PAPER_CHAIN
from tieline.market.hour import Hour
from tieline.market.mechanisms.drr.mechanism import Drr
from tieline.papers.given import given_hour, grid_tables, table
from tieline.papers.rows import Row

_row = partial(Row, "drr")
_VOLL = "the value of lost load, 440, is not printed and was fitted to the cost of shedding without DRRs"
_DRRS = "given the fitted value of lost load, and the DRRs' prices and enrolment as inferred"
# Table 2's columns behave as these DRRs, which is the reverse of their labels.
_COLUMNS = ("R13", "R7", "R2")
# Table 5, by enrolment in per cent of the bus's load: the total, and the payment to DRRs.
_TABLE_5 = {2: (37566.83, 69.11), 4: (36565.06, 138.21), 6: (35563.29, 207.32), 8: (34561.51, 276.42)}


def paper_hour(*, taps: bool = False, enrolment: float = 1.0, ratings_mw: Mapping[str, float] | None = None) -> Hour:
    """The paper's case. Its overloads were computed with taps, and its costs without."""
    units, loads, drrs = (table("drr", name) for name in ("units", "loads", "resources"))
    units = units[units["committed"] == 1]
    # The reference bus takes the 0.01 MW by which the printed schedule is out of balance.
    loads["p_mw"] = loads["p0_mw"] + (loads["bus"] == 13) * (units["p0_mw"].sum() - loads["p0_mw"].sum())
    tables = grid_tables(table("drr", "branches").drop(columns=[] if taps else ["tap"]), 13, ratings_mw)
    tables["loads"] = loads[["load", "bus", "p_mw", "voll"]]
    tables["generators"] = units[["bus", "flexible", "up_bid", "down_bid"]].assign(
        generator=units["unit"], p_max_mw=units["pmax_mw"], cost=0.0
    )
    tables["drrs"] = drrs[["bus"]].assign(
        drr=drrs["resource"], p_mw=drrs["enrolled_mw"] * enrolment, cost=drrs["price_inferred"]
    )
    given = pd.concat(
        [
            pd.DataFrame({"id": units["unit"], "schedule_mw": units["p0_mw"], "lower_mw": units["pmin_mw"]}),
            pd.DataFrame({"id": loads["load"], "schedule_mw": -loads["p_mw"]}),
        ]
    )
    return given_hour(tables, given.set_index("id"))


def rows() -> list[Row]:
    hour = paper_hour()
    plan, full = _plan(hour, variant="paper"), _plan(hour, belief="stationary", scenarios=216)
    return [
        *_loadings(),
        *_chain(),
        *_without_drrs(),
        *_scenarios(plan),
        _row("expected cost, 25 scenarios", 33559.75, plan["expected_cost"], "erratum", 0.05, 33806.321,
             f"the printed sum includes scenario 14 and weights that add up to 1.0019; {_DRRS}"),
        _row("expected cost, all 216 scenarios", None, full["expected_cost"], "reference", 0.05, 32440.845,
             "the 25 likeliest scenarios understate delivery, and so the saving"),
        *_expected_moves(plan),
        *_enrolments(),
    ]  # fmt: skip


def _plan(hour: Hour, **options: Any) -> Mapping[str, Any]:
    plan: Mapping[str, Any] = Drr(Drr.Options(**options)).clear(hour).details["drr"]
    return plan


def _loadings() -> Iterator[Row]:
    hour = paper_hour(taps=True)
    network = hour.market.network
    loading = dict(zip(network.branch_ids, (100 * np.abs(hour.flow.mw) / network.limit_mw).tolist(), strict=True))
    yield _row(
        "overloaded lines", "3-24, 14-16", ", ".join(network.branch_ids[k] for k in hour.flow.broken), "reproduced"
    )
    for line, printed in (("3-24", 115.9), ("14-16", 120.6)):
        yield _row(f"loading of {line}, %", printed, loading[line], "reproduced", 0.05, reason="with transformer taps")


def _chain() -> Iterator[Row]:
    printed, reason = table("drr", "printed_states"), "from whole counts inferred from the printed figures"
    moves = PAPER_CHAIN.transition - np.diag(PAPER_CHAIN.transition.diagonal())
    columns = {
        "probability": PAPER_CHAIN.stationary,
        "rate_down": np.tril(moves).sum(axis=1),
        "rate_up": np.triu(moves).sum(axis=1),
        "frequency": PAPER_CHAIN.stationary * moves.sum(axis=1),
    }
    for name, computed in columns.items():
        for state, (one, other) in enumerate(zip(printed[name].tolist(), computed.tolist(), strict=True), start=1):
            yield _row(f"Table 1: {name.replace('_', ' ')}, state {state}", one, other, "inferred", 1e-4, reason=reason)


def _without_drrs() -> Iterator[Row]:
    plan = _plan(paper_hour(enrolment=0), variant="paper")
    moved, shed = ", ".join(plan["expected_move_mw"]), ", ".join(plan["expected_shed_mw"])
    yield _row("no DRRs: units moved", "G10, G12, G13, G20, G21", moved, "reproduced")
    yield _row("no DRRs: loads shed (buses 3 and 14)", "D3, D12", shed, "reproduced")
    redispatch = plan["expected_cost_parts"]["redispatch"]
    yield _row("no DRRs: redispatch cost", 3315.62, redispatch, "reproduced", 0.002 * 3315.62, reason="within 0.2%")
    yield _row("no DRRs: total cost", 38496.73, plan["expected_cost"], "fitted", 0.003 * 38496.73, reason=_VOLL)


def _scenarios(plan: Mapping[str, Any]) -> Iterator[Row]:
    kept = {tuple(round(one["delivered"][name], 6) for name in _COLUMNS): one for one in plan["scenarios"]}
    printed = table("drr", "printed_scenarios").to_numpy().tolist()
    found = [(int(row[0]), row[4], row[5], kept[tuple(row[1:4])]) for row in printed if tuple(row[1:4]) in kept]
    chain = "given the inferred counts of the chain"
    yield _row("Table 2: printed scenarios among the 25 likeliest", 25, len(found), "inferred", reason=chain)
    gap = max(abs(one["weight"] * plan["mass_kept"] - probability) for _, probability, _, one in found)
    yield _row("Table 2: largest gap in probability", 0.0, gap, "inferred", 1e-4, reason=f"printed truncated; {chain}")
    yield _row("probability of the 25 scenarios", None, plan["mass_kept"], "reference", 1e-6, 0.483215)
    for number, _, cost, one in found:
        quantity = f"Table 2: cost of scenario {number}"
        if number == 14:
            reason = "printed far below its neighbours, by about one more full delivery from every DRR"
            yield _row(quantity, cost, one["cost"], "erratum", 0.05, 28796.71, reason)
        else:
            reason = f"within 1% with the first and third columns exchanged, {_DRRS}"
            yield _row(quantity, cost, one["cost"], "inferred", 0.01 * cost, reason=reason)


def _expected_moves(plan: Mapping[str, Any]) -> Iterator[Row]:
    for name, printed in (("R2", 9.690), ("R7", 12.512), ("R13", 26.505)):
        reason = "the printed call is taken as the enrolment, so this shows only that all of it is called"
        yield _row(f"Table 3: call of {name}, MW", printed, plan["called_mw"][name], "fitted", 1e-3, reason=reason)
    for name, bus, printed in (("D3", 3, 26.844), ("D12", 14, 40.923)):
        shed_mw = plan["expected_shed_mw"].get(name, 0.0)
        yield _row(f"Table 3: expected shedding at bus {bus}, MW", printed, shed_mw, "inferred", 0.5, reason=_DRRS)
    for name, printed in (("G10", 26.741), ("G12", 8.631), ("G13", 8.631), ("G20", -100.888), ("G21", -27.884)):
        move_mw = plan["expected_move_mw"].get(name, 0.0)
        yield _row(f"Table 4: expected move of {name}, MW", printed, move_mw, "inferred", 0.7, reason=_DRRS)


def _enrolments() -> Iterator[Row]:
    for percent, (total, payment) in _TABLE_5.items():
        plan = _plan(paper_hour(enrolment=percent / 10), variant="paper")
        where, paid = f"at {percent}% enrolment", plan["expected_cost_parts"]["delivery"]
        yield _row(f"Table 5: total {where}", total, plan["expected_cost"], "inferred", 0.005 * total, reason=_DRRS)
        reason = "the order of the DRRs' prices was chosen to match this"
        yield _row(f"Table 5: paid to DRRs {where}", payment, paid, "fitted", 0.002 * payment, reason=reason)
