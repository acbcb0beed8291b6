"""Tieline: an agent-based simulator of congestion in electricity markets.

The names in `__all__` are the public interface. Each is imported when it is first used, so that the command line
starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tieline.version import __version__ as __version__

if TYPE_CHECKING:
    from tieline.agents.aggregator import Aggregator
    from tieline.agents.disco import Disco
    from tieline.agents.genco import Genco
    from tieline.agents.iso import Iso
    from tieline.agents.storage_operator import StorageOperator
    from tieline.agents.strategies.strategy import Feedback, News, Portfolio, Strategy
    from tieline.analysis import figures
    from tieline.analysis.compare import Comparison, compare
    from tieline.analysis.pages.explorer import write_explorer
    from tieline.analysis.pages.exports import write_comparison
    from tieline.analysis.pages.report import write_report
    from tieline.analysis.statistics.observed import Backtest
    from tieline.cases.build import build_case, case_tables
    from tieline.cases.case import Case
    from tieline.cases.source import read_case, write_case
    from tieline.common.errors import InputError, PowerFlowError, RunError, SolverError
    from tieline.common.options import Options
    from tieline.experiments.check import check
    from tieline.experiments.model import Model
    from tieline.loading import Results, load
    from tieline.market.bids import Bids
    from tieline.market.hour import Hour
    from tieline.market.least_cost.relief import as_bid, relieve
    from tieline.market.mechanisms.interface import Mechanism, Outcome
    from tieline.market.program.prices import Prices
    from tieline.market.steps import Kind
    from tieline.studies.backtesting.backtest import backtest
    from tieline.studies.clear import clear
    from tieline.studies.flow import flow
    from tieline.studies.outages import outage_study
    from tieline.studies.siting.site import site
    from tieline.studies.zoning.propose import propose_zones
    from tieline.workflow import run

_HOMES = {
    "workflow": ("run",),
    "experiments.model": ("Model",),
    "agents.genco": ("Genco",),
    "agents.disco": ("Disco",),
    "agents.aggregator": ("Aggregator",),
    "agents.storage_operator": ("StorageOperator",),
    "agents.iso": ("Iso",),
    "loading": ("load", "Results"),
    "analysis.compare": ("compare", "Comparison"),
    "analysis.pages.exports": ("write_comparison",),
    "analysis.pages.report": ("write_report",),
    "studies.backtesting.backtest": ("backtest",),
    "analysis.statistics.observed": ("Backtest",),
    "analysis.pages.explorer": ("write_explorer",),
    "studies.siting.site": ("site",),
    "studies.zoning.propose": ("propose_zones",),
    "experiments.check": ("check",),
    "studies.flow": ("flow",),
    "studies.clear": ("clear",),
    "studies.outages": ("outage_study",),
    "cases.case": ("Case",),
    "cases.source": ("read_case", "write_case"),
    "cases.build": ("build_case", "case_tables"),
    "common.options": ("Options",),
    "market.mechanisms.interface": ("Mechanism", "Outcome"),
    "market.hour": ("Hour",),
    "market.bids": ("Bids",),
    "market.program.prices": ("Prices",),
    "market.steps": ("Kind",),
    "market.least_cost.relief": ("relieve", "as_bid"),
    "agents.strategies.strategy": ("Strategy", "Portfolio", "News", "Feedback"),
    "common.errors": ("InputError", "RunError", "SolverError", "PowerFlowError"),
}

__all__ = [
    "Aggregator", "Backtest", "Bids", "Case", "Comparison", "Disco", "Feedback", "Genco", "Hour", "InputError", "Iso",
    "Kind", "Mechanism", "Model", "News", "Options", "Outcome", "Portfolio", "PowerFlowError", "Prices", "Results",
    "RunError", "SolverError", "StorageOperator", "Strategy", "as_bid", "backtest", "build_case", "case_tables",
    "check", "clear", "compare", "figures", "flow", "load", "outage_study", "propose_zones", "read_case", "relieve",
    "run", "site", "write_case", "write_comparison", "write_explorer", "write_report",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "figures":
        return import_module("tieline.analysis.figures")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"tieline.{home}"), name)
    raise AttributeError(f"module 'tieline' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
