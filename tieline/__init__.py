"""Tieline: an agent-based simulator of congestion in electricity markets.

The names in `__all__` are the public interface. Each is imported when it is first used, so that the command line
starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

_HOME = {
    "run": "experiments.runner",
    "load": "experiments.results",
    "Results": "experiments.results",
    "flow": "experiments.snapshot",
    "clear": "experiments.snapshot",
    "Case": "cases.case",
    "read_case": "cases.source",
    "write_case": "cases.source",
    "build_case": "cases.build",
    "case_tables": "cases.build",
    "InputError": "errors",
    "RunError": "errors",
    "SolverError": "errors",
    "PowerFlowError": "errors",
}
__all__ = list(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'tieline' has no attribute '{name}'")
    return getattr(import_module(f"tieline.{_HOME[name]}"), name)
