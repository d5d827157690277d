"""The kinds of archive, and the schema of each."""

from typing import Literal

import xarray as xr

from debtplan.problem.arrays import ScenarioArrays
from debtplan.problem.result_arrays import BacktestArrays, FrontierArrays, PlanArrays, RuleArrays
from debtplan.problem.schema import Schema, collect_schema
from debtplan.problem.strategy_arrays import ComparisonArrays, MixArrays, StrategyArrays

Kind = Literal["scenarios", "plan", "frontier", "backtest", "sweep", "strategy"]

_YEAR_DECLARATIONS = (ScenarioArrays, PlanArrays, RuleArrays)
SCHEMAS: dict[Kind, Schema] = {
    "scenarios": collect_schema(*_YEAR_DECLARATIONS),
    "plan": collect_schema(*_YEAR_DECLARATIONS),
    "frontier": collect_schema(*_YEAR_DECLARATIONS, FrontierArrays),
    "backtest": collect_schema(*_YEAR_DECLARATIONS, BacktestArrays),
    "sweep": {},  # its arrays depend on the job
    "strategy": collect_schema(StrategyArrays, MixArrays, ComparisonArrays, RuleArrays),
}

# The arrays that only some cases or results have, and whose names users are free to take.
OPTIONAL_ARRAYS: Schema = {
    name: array
    for name, array in collect_schema(*_YEAR_DECLARATIONS, FrontierArrays, BacktestArrays).items()
    if array.optional
}


def infer_kind(dataset: xr.Dataset) -> Kind:
    """Tell an archive's kind from the arrays that it holds, since attributes can be lost."""
    if "auction" not in dataset.dims and "issue_yield" in dataset:
        return "strategy"
    if "run" in dataset.dims and "run_status" in dataset:
        return "sweep"
    if "sale" in dataset.dims and "sale_side" in dataset:
        return "backtest"
    if "point" in dataset.dims and "cvar" in dataset:
        return "frontier"
    return "plan" if "cash" in dataset else "scenarios"


def list_reserved_names() -> set[str]:
    """Return the names of arrays and dimensions that no user's column or parameter may have."""
    reserved = [
        array for array in SCHEMAS["plan"].values() if array.reserved and not array.optional
    ]
    return {name for array in reserved for name in (array.name, *array.dims)}
