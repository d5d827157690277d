"""Expressions on the leaves of the tree, and their expansion to every scenario.

A leaf is a set of scenarios that share every decision. Those scenarios give identical rows, unless
a rule uses data in which they differ, such as prices. Built-in rules therefore start with one cell
for each leaf, say 27 in place of 729, which saves time and memory. An expression is expanded to the
scenarios only when it needs them, as when it meets an array that is on them or is summed over them.
A user's rule always sees every scenario.
"""

from collections.abc import Hashable
from typing import TypeVar

import linopy
import pandas as pd
import xarray as xr

from debtplan.dsl.tree import Tree

LEAF = "_leaf"  # the dimension of leaves. Each is labelled as its first scenario is
_LEAF_OF_SCENARIO = "leaf"  # the parameter of the linopy model that holds each scenario's leaf
AnyExpression = TypeVar("AnyExpression", bound=linopy.LinearExpression)


def record_leaves(model: linopy.Model, tree: Tree, scenarios: pd.Index) -> None:
    """Store each scenario's leaf in the linopy model, where any of its expressions can find it."""
    model.parameters[_LEAF_OF_SCENARIO] = xr.DataArray(tree.leaf, {tree.scenario: scenarios})


def scenario_dim(model: linopy.Model) -> str:
    """Return the name of the model's dimension of scenarios."""
    return str(model.parameters.variables[_LEAF_OF_SCENARIO].dims[0])


def expand_to_scenarios(expression: AnyExpression) -> AnyExpression:
    """Return the expression with each leaf's cells repeated for all the scenarios of that leaf.

    An expression that is not on the leaves is returned as it is.
    """
    if LEAF not in expression.coord_dims:
        return expression
    model = expression.model
    names = ["coeffs", "vars"]
    # If the constant is left out, linopy supplies a broadcast zero, which takes no memory.
    if expression.const.any():
        names.append("const")
    arrays = {name: _expand_variable(expression.data.variables[name], model) for name in names}
    data = xr.Dataset(arrays, _expand_coords(expression.coords, model))
    return type(expression)(data, model)


def expand_values_to_scenarios(values: xr.DataArray, model: linopy.Model) -> xr.DataArray:
    """Return an array of numbers with each leaf's values repeated for all its scenarios.

    An array that is not on the leaves is returned as it is.
    """
    if LEAF not in values.dims:
        return values
    expanded = _expand_variable(values.variable, model)
    return xr.DataArray(expanded, _expand_coords(values.coords, model))


def _expand_variable(array: xr.Variable, model: linopy.Model) -> xr.Variable:
    """Return an unlabelled array with the scenarios in place of its axis of leaves."""
    leaf_of_scenario = model.parameters.variables[_LEAF_OF_SCENARIO]
    scenario = leaf_of_scenario.dims[0]
    dims = [scenario if dim == LEAF else dim for dim in array.dims]
    leaf_axis = array.get_axis_num(LEAF)
    return xr.Variable(dims, array.values.take(leaf_of_scenario.values, axis=leaf_axis))


def _expand_coords(coords: xr.Coordinates, model: linopy.Model) -> dict[Hashable, xr.Variable]:
    """Return the coordinates with the scenarios in the leaves' place.

    The place matters, because linopy orders an expression's dimensions as it finds them.
    """
    scenario = scenario_dim(model)
    available = {**coords.variables, scenario: model.parameters.variables[scenario]}
    names = [scenario if name == LEAF else name for name in coords]
    return {name: available[name] for name in names}
