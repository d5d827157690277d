"""The kinds of dataset that debtplan makes, the schema of each, and how to tell them apart."""

from typing import Literal

import xarray as xr

from debtplan.problem.arrays import ScenarioArrays
from debtplan.problem.result_arrays import BacktestArrays, FrontierArrays, PlanArrays, RuleArrays
from debtplan.problem.schema import Schema, collect_schema
from debtplan.problem.strategy_arrays import ComparisonArrays, MixArrays, StrategyArrays

Kind = Literal["scenarios", "plan", "frontier", "backtest", "sweep", "strategy"]

# The declarations that every dataset about one year shares. A scenario set has a plan's schema,
# since solving it only adds arrays.
_YEAR_DECLARATIONS = (ScenarioArrays, PlanArrays, RuleArrays)
SCHEMAS: dict[Kind, Schema] = {
    "scenarios": collect_schema(*_YEAR_DECLARATIONS),
    "plan": collect_schema(*_YEAR_DECLARATIONS),
    "frontier": collect_schema(*_YEAR_DECLARATIONS, FrontierArrays),
    "backtest": collect_schema(*_YEAR_DECLARATIONS, BacktestArrays),
    "sweep": {},  # its arrays depend on the job that it ran
    "strategy": collect_schema(StrategyArrays, MixArrays, ComparisonArrays, RuleArrays),
}

# The arrays that only some cases or results have, and whose names users are free to take.
OPTIONAL_ARRAYS: Schema = {
    name: array
    for name, array in collect_schema(*_YEAR_DECLARATIONS, FrontierArrays, BacktestArrays).items()
    if array.optional
}


def infer_kind(dataset: xr.Dataset) -> Kind:
    """Return a dataset's kind, going by its arrays, since its attribute `kind` can be lost.

    Anything that is not recognised as a result is taken to be a scenario set.
    """
    if "auction" not in dataset.dims and "issue_yield" in dataset:
        return "strategy"
    if "run" in dataset.dims and "run_status" in dataset:
        return "sweep"
    if "sale" in dataset.dims and "sale_side" in dataset:
        return "backtest"
    if "point" in dataset.dims and "cvar" in dataset:
        return "frontier"
    if "cash" in dataset:
        return "plan"
    return "scenarios"


def list_reserved_names() -> set[str]:
    """Return the names of arrays and dimensions that no user's column or parameter may have."""
    names: set[str] = set()
    for array in SCHEMAS["plan"].values():
        if array.reserved and not array.optional:
            names.add(array.name)
            names.update(array.dims)
    return names
