"""Mesa's `DataCollector`, set up for a market's hours and accounts."""

from functools import partial
from typing import Any

import mesa

from tieline.agents.model.market_model import MarketModel
from tieline.results.columns import HOURS, KEYS

_OF_AGENTS = ("name", "kind", "profit", "cash", "energy_mwh")


class HourlyCollector(mesa.DataCollector):  # type: ignore[misc]
    """It is collected after each hour, and never before the first."""

    def __init__(self) -> None:
        of_agents = {"hour": _hour} | {name: partial(_attribute, name) for name in _OF_AGENTS}
        super().__init__({name: partial(_column, name) for name in (*KEYS, *HOURS)}, of_agents)

    def collect(self, model: MarketModel) -> None:
        # Mesa 3.3's `batch_run` pairs the model's kth record, from 0, with the agents' records of step k.
        model.steps -= 1
        try:
            super().collect(model)
        finally:
            model.steps += 1


def _column(name: str, model: MarketModel) -> Any:
    return model._last.columns[name]


def _hour(agent: Any) -> Any:
    return _column("hour", agent.model)


def _attribute(name: str, agent: Any) -> Any:
    """Users may add agents that have no account."""
    return getattr(agent, name, None)
