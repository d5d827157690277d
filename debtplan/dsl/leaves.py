"""Expressions by leaf of the tree, and gathering them onto the scenarios.

Scenarios that share every decision give the same rows, until they meet data in which they differ.
Built-in rules therefore start on one entry a leaf: 27 of them, say, for 729 scenarios. A user's
rule always sees every scenario.
"""

from collections.abc import Hashable
from typing import TypeVar

import linopy
import pandas as pd
import xarray as xr

from debtplan.dsl.tree import Tree

LEAF = "_leaf"  # a dimension, whose labels are those of each leaf's first scenario
_LEAF_OF_SCENARIO = "leaf"  # among the parameters of the linopy model
AnyExpression = TypeVar("AnyExpression", bound=linopy.LinearExpression)


def record_leaves(model: linopy.Model, tree: Tree, scenarios: pd.Index) -> None:
    """Keep each scenario's leaf with the model, where any of its expressions can find it."""
    model.parameters[_LEAF_OF_SCENARIO] = xr.DataArray(tree.leaf, {tree.scenario: scenarios})


def scenario_dim(model: linopy.Model) -> str:
    return str(model.parameters.variables[_LEAF_OF_SCENARIO].dims[0])


def expand_to_scenarios(value: AnyExpression) -> AnyExpression:
    """Return an expression with scenarios in place of any leaves."""
    if LEAF not in value.coord_dims:
        return value
    # linopy puts back a constant of zero, which then takes no memory.
    names = ["coeffs", "vars", "const"] if value.const.any() else ["coeffs", "vars"]
    arrays = {name: _expand_variable(value.data.variables[name], value.model) for name in names}
    data = xr.Dataset(arrays, _expand_coords(value.coords, value.model))
    return type(value)(data, value.model)


def expand_values_to_scenarios(values: xr.DataArray, model: linopy.Model) -> xr.DataArray:
    """Return numbers with scenarios in place of any leaves."""
    if LEAF not in values.dims:
        return values
    return xr.DataArray(
        _expand_variable(values.variable, model), _expand_coords(values.coords, model)
    )


def _expand_variable(array: xr.Variable, model: linopy.Model) -> xr.Variable:
    leaf = model.parameters.variables[_LEAF_OF_SCENARIO]
    dims = [leaf.dims[0] if dim == LEAF else dim for dim in array.dims]
    return xr.Variable(dims, array.values.take(leaf.values, axis=array.get_axis_num(LEAF)))


def _expand_coords(coords: xr.Coordinates, model: linopy.Model) -> dict[Hashable, xr.Variable]:
    """The scenarios take the leaves' place, since linopy orders dimensions as it finds them."""
    scenario = scenario_dim(model)
    labels = {**coords.variables, scenario: model.parameters.variables[scenario]}
    names = [scenario if name == LEAF else name for name in coords]
    return {name: labels[name] for name in names}
