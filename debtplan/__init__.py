"""Decide which government bond to sell, and how much, at each auction of the year."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from debtplan.archive.diff import diff
    from debtplan.archive.netcdf import load, save
    from debtplan.dsl.rules import constraint, cost_measure, expression, objective, variable
    from debtplan.errors import (
        DebtplanError,
        DebtplanWarning,
        InfeasibleError,
        InputError,
        NoPlanError,
    )
    from debtplan.inputs.case import load_case
    from debtplan.inputs.yields import read_yields
    from debtplan.models.checking import check
    from debtplan.models.comparison import comparison
    from debtplan.models.frontier import frontier
    from debtplan.models.indicators import indicators
    from debtplan.models.model import DETERMINISTIC, STOCHASTIC
    from debtplan.models.scenario_sets import build_scenarios
    from debtplan.models.schedule import calendar
    from debtplan.models.stress import stress
    from debtplan.models.worth import worth
    from debtplan.report import figures
    from debtplan.scenarios.calibration import calibrate
    from debtplan.workflow import backtest

__all__ = [
    "DETERMINISTIC",
    "STOCHASTIC",
    "DebtplanError",
    "DebtplanWarning",
    "InfeasibleError",
    "InputError",
    "NoPlanError",
    "backtest",
    "build_scenarios",
    "calendar",
    "calibrate",
    "check",
    "comparison",
    "constraint",
    "cost_measure",
    "diff",
    "expression",
    "figures",
    "frontier",
    "indicators",
    "load",
    "load_case",
    "objective",
    "read_yields",
    "save",
    "stress",
    "variable",
    "worth",
]

# Each name is imported when first used, so that `--help` and `diff` need not load a solver.
_HOMES = {
    "archive.diff": "diff",
    "archive.netcdf": "load save",
    "dsl.rules": "constraint cost_measure expression objective variable",
    "errors": "DebtplanError DebtplanWarning InfeasibleError InputError NoPlanError",
    "inputs.case": "load_case",
    "inputs.yields": "read_yields",
    "models.checking": "check",
    "models.comparison": "comparison",
    "models.frontier": "frontier",
    "models.indicators": "indicators",
    "models.model": "DETERMINISTIC STOCHASTIC",
    "models.scenario_sets": "build_scenarios",
    "models.schedule": "calendar",
    "models.stress": "stress",
    "models.worth": "worth",
    "scenarios.calibration": "calibrate",
    "workflow": "backtest",
}


def __getattr__(name: str) -> Any:
    if name == "figures":
        return import_module("debtplan.report.figures")
    if name == "__version__":
        return import_module("importlib.metadata").version("debtplan")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"debtplan.{module}"), name)
    raise AttributeError(f"module 'debtplan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
