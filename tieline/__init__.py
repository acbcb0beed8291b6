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
    from tieline.analysis.backtest import Backtest, backtest
    from tieline.analysis.compare import Comparison, compare
    from tieline.analysis.explorer.page import write_explorer
    from tieline.analysis.exports import write_comparison
    from tieline.analysis.report import write_report
    from tieline.analysis.site import site
    from tieline.cases.build import build_case, case_tables
    from tieline.cases.case import Case
    from tieline.cases.source import read_case, write_case
    from tieline.errors import InputError, PowerFlowError, RunError, SolverError
    from tieline.experiments.check import check
    from tieline.experiments.model import Model
    from tieline.experiments.outage_study import outage_study
    from tieline.experiments.snapshot import clear, flow
    from tieline.experiments.storing.results import Results, load
    from tieline.market.bids import Bids
    from tieline.market.mechanism import Hour, Mechanism, Outcome
    from tieline.market.program.prices import Prices
    from tieline.market.relief import as_bid, relieve
    from tieline.market.steps import Kind
    from tieline.options import Options
    from tieline.workflow import run

_HOMES = {
    "workflow": ("run",),
    "experiments.model": ("Model",),
    "agents.genco": ("Genco",),
    "agents.disco": ("Disco",),
    "agents.aggregator": ("Aggregator",),
    "agents.storage_operator": ("StorageOperator",),
    "agents.iso": ("Iso",),
    "experiments.storing.results": ("load", "Results"),
    "analysis.compare": ("compare", "Comparison"),
    "analysis.exports": ("write_comparison",),
    "analysis.report": ("write_report",),
    "analysis.backtest": ("backtest", "Backtest"),
    "analysis.explorer.page": ("write_explorer",),
    "analysis.site": ("site",),
    "experiments.check": ("check",),
    "experiments.snapshot": ("flow", "clear"),
    "experiments.outage_study": ("outage_study",),
    "cases.case": ("Case",),
    "cases.source": ("read_case", "write_case"),
    "cases.build": ("build_case", "case_tables"),
    "options": ("Options",),
    "market.mechanism": ("Mechanism", "Hour", "Outcome"),
    "market.bids": ("Bids",),
    "market.program.prices": ("Prices",),
    "market.steps": ("Kind",),
    "market.relief": ("relieve", "as_bid"),
    "agents.strategies.strategy": ("Strategy", "Portfolio", "News", "Feedback"),
    "errors": ("InputError", "RunError", "SolverError", "PowerFlowError"),
}

__all__ = [
    "Aggregator", "Backtest", "Bids", "Case", "Comparison", "Disco", "Feedback", "Genco", "Hour", "InputError", "Iso",
    "Kind", "Mechanism", "Model", "News", "Options", "Outcome", "Portfolio", "PowerFlowError", "Prices", "Results",
    "RunError", "SolverError", "StorageOperator", "Strategy", "as_bid", "backtest", "build_case", "case_tables",
    "check", "clear", "compare", "figures", "flow", "load", "outage_study", "read_case", "relieve", "run", "site",
    "write_case", "write_comparison", "write_explorer", "write_report",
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
