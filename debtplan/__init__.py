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
    from debtplan.inputs.case.loading import load_case
    from debtplan.inputs.market.yields import read_yields
    from debtplan.models.indicators import indicators
    from debtplan.planning.calendar import calendar
    from debtplan.planning.checking import check
    from debtplan.planning.model import DETERMINISTIC, STOCHASTIC
    from debtplan.planning.preparation import build_scenarios
    from debtplan.report import figures
    from debtplan.scenarios.calibration import calibrate
    from debtplan.studies.comparison import comparison
    from debtplan.studies.frontier import frontier
    from debtplan.studies.sources import backtest
    from debtplan.studies.stress import stress
    from debtplan.studies.worth import worth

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
    "inputs.case.loading": "load_case",
    "inputs.market.yields": "read_yields",
    "planning.checking": "check",
    "studies.comparison": "comparison",
    "studies.frontier": "frontier",
    "models.indicators": "indicators",
    "planning.model": "DETERMINISTIC STOCHASTIC",
    "planning.preparation": "build_scenarios",
    "planning.calendar": "calendar",
    "studies.stress": "stress",
    "studies.worth": "worth",
    "scenarios.calibration": "calibrate",
    "studies.sources": "backtest",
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
