"""The benchmarks of a block, with what forecast errors cost: a run of honest nodal pricing, held against foresight."""

from collections.abc import Iterable

from tieline.agents.model.market_model import MarketModel
from tieline.agents.model.rule import Choice, Rule
from tieline.common.arrays import Floats
from tieline.common.checkpoint import State
from tieline.market.mechanisms.lmp.mechanism import Lmp
from tieline.results.fill_tables import result_tables
from tieline.world.access import Access
from tieline.world.benchmarks import benchmarks
from tieline.world.planning import couples_hours
from tieline.world.system import System

_NODAL = Rule("nodal", (Choice(Lmp, Lmp.Options()),))
_STATE = "nodal run"


def all_benchmarks(
    system: System,
    replication: int,
    hours: range,
    run_hours: range,
    warm_up_hours: int,
    state: State | None,
    rules: Iterable[Access],
) -> tuple[dict[str, Floats], State]:
    """As `benchmarks`, and with `forecast_cost` if the market clears on forecasts."""
    if not system.conditions.real_time.clears_on_forecasts:
        return benchmarks(system, replication, hours, run_hours, warm_up_hours, state, rules)
    before, rules = dict(state or {}), [*rules, _NODAL.access(system.case)]
    model = MarketModel(system, _NODAL, replication, hours, run_hours, before.pop(_STATE, None))
    columns, after = benchmarks(system, replication, hours, run_hours, warm_up_hours, before, rules)
    records = []
    for _ in hours:
        model._step_in_run()
        records.append(model._record)
    run = result_tables(system, model.iso._ledger, records, (), columns)["hours"]
    cost = run["social_cost"] - run["own_ideal_cost"]
    if couples_hours(system):
        cost = run["social_cost"] + run["stored_energy_cost"] - run["own_hindsight_cost"]
    after[_STATE] = model._checkpoints.state()
    model._close()
    return columns | {"forecast_cost": cost}, after
