"""The kinds of archive, and the schema of each."""

from typing import Literal

import xarray as xr

from debtplan.problem.arrays import ScenarioArrays
from debtplan.problem.result_arrays import BacktestArrays, FrontierArrays, PlanArrays, RuleArrays
from debtplan.problem.schema import Schema, schema_of
from debtplan.problem.strategy_arrays import ComparisonArrays, MixArrays, StrategyArrays

Kind = Literal["scenarios", "plan", "frontier", "backtest", "sweep", "strategy"]

_OF_A_YEAR = (ScenarioArrays, PlanArrays, RuleArrays)
SCHEMAS: dict[Kind, Schema] = {
    "scenarios": schema_of(*_OF_A_YEAR),
    "plan": schema_of(*_OF_A_YEAR),
    "frontier": schema_of(*_OF_A_YEAR, FrontierArrays),
    "backtest": schema_of(*_OF_A_YEAR, BacktestArrays),
    "sweep": {},  # its arrays depend on the job
    "strategy": schema_of(StrategyArrays, MixArrays, ComparisonArrays, RuleArrays),
}

# The arrays that only some cases or results have, and whose names users are free to take.
OPTIONAL: Schema = {
    name: array
    for name, array in schema_of(*_OF_A_YEAR, FrontierArrays, BacktestArrays).items()
    if array.optional
}


def kind_of(dataset: xr.Dataset) -> Kind:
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


def reserved_names() -> set[str]:
    """Return the names of arrays and dimensions that no user's column or parameter may have."""
    reserved = [
        array for array in SCHEMAS["plan"].values() if array.reserved and not array.optional
    ]
    return {name for array in reserved for name in (array.name, *array.dims)}
