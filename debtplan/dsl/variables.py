"""Declaring variables, with non-anticipativity built in.

A rule sees a variable on (time, scenario, ...), but the model holds it on (time, node, ...), with
one column for each node of the scenario tree:

    x[t, j] is the column y[t, node[t, j]].

Non-anticipativity therefore needs no rows, since the scenarios at a node hold the very same column.
A variable that lacks either a timeline or the scenarios simply has one column for each cell.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.coefficients import (
    NO_VARIABLE,
    Grid,
    build_variable_data,
    rename_dim,
    sizes_of,
)
from debtplan.dsl.context import warn_of_mistake
from debtplan.dsl.leaves import LEAF
from debtplan.dsl.milp import NO_GROUP, Columns, root_spans
from debtplan.dsl.registry import Registry
from debtplan.dsl.tree import Timeline, Tree
from debtplan.errors import InputError

Data: TypeAlias = float | np.ndarray | xr.DataArray
NODE = "node"  # the dimension that takes the scenarios' place in the linopy model's variables


@dataclass(frozen=True)
class Specification:
    """What a rule asks for when it declares a variable.

    Attributes
    ----------
    indexes
        Its dimensions, with their labels.
    integer
        Whether it must be a whole number.
    lower, upper
        Its bounds.
    where
        A mask, outside which it is zero.
    known
        Values at which it is fixed, with NaN wherever it is still to be decided. A known value
        overrides both the bounds and the mask.
    decision
        Whether all its columns are marked as decisions. Fixed ones always are.
    is_stated
        Whether a user has stated the known values with `past=`, and so should be warned if they
        are outside the bounds.
    """

    indexes: Grid
    integer: bool
    lower: Data
    upper: Data
    where: Data
    known: Data = np.nan
    decision: bool = False
    is_stated: bool = False


@dataclass(frozen=True)
class _Cells:
    """The bounds of each cell of a variable, and whether it is fixed or can be non-zero.

    The arrays are on the variable's grid, with any timeline first. If `is_by_node`, one axis of
    nodes takes the place of the first two, time and scenario.
    """

    lower: np.ndarray
    upper: np.ndarray
    is_fixed: np.ndarray
    may_be_nonzero: np.ndarray
    is_by_node: bool


def declare_variable(registry: Registry, name: str, specification: Specification) -> xr.Dataset:
    """Add a variable to the model, and return the data of the expression that rules see.

    The expression has any timeline first and then any scenarios. If the variable exists once for
    each node and some scenarios share a leaf, the expression is on the leaves in their place.
    """
    tree = registry.tree
    timeline = tree.timeline_on(specification.indexes)
    leading_dims = []
    if timeline:
        leading_dims.append(timeline.dim)
    if tree.scenario in specification.indexes:
        leading_dims.append(tree.scenario)
    grid = {dim: specification.indexes[dim] for dim in leading_dims} | specification.indexes

    cells = _resolve_cells(specification, grid, timeline, tree)
    labels = _add_cells(registry, name, specification, grid, cells, timeline)
    if not (timeline and cells.is_by_node):
        return build_variable_data(labels, grid)

    scenarios = grid[tree.scenario]
    if len(tree.first_of_leaf) < len(scenarios):
        grid = rename_dim(grid, tree.scenario, LEAF)
        grid[LEAF] = scenarios[tree.first_of_leaf]
    node_of_leaf = timeline.node[:, tree.first_of_leaf]  # (time, leaf)
    return build_variable_data(labels[node_of_leaf], grid)


def _resolve_cells(
    specification: Specification, grid: Grid, timeline: Timeline | None, tree: Tree
) -> _Cells:
    """Work out each cell's bounds, and merge the scenarios of each node into one cell if possible.

    A node's column must suit all its scenarios, so it has the tightest of their bounds, and exists
    only if the mask allows it in all of them.
    """
    lower = _broadcast(specification.lower, grid)
    upper = _broadcast(specification.upper, grid)
    mask = _broadcast(specification.where, grid)
    known = _broadcast(specification.known, grid)

    # A plan that is being checked may have been edited so that it differs within a node. It then
    # keeps a column for each scenario, so that the rules are checked on what it actually holds.
    is_by_node = False
    if timeline and tree.scenario in grid and _agrees_by_node(known, timeline):
        is_by_node = True
        lower = _combine_by_node(lower, timeline, np.maximum)
        upper = _combine_by_node(upper, timeline, np.minimum)
        mask = _combine_by_node(mask, timeline, np.minimum)
        known = _combine_by_node(known, timeline, np.fmax)

    if np.isnan(lower).any() or np.isnan(upper).any() or (lower > upper).any():
        raise InputError("a variable's bounds must be numbers, the lower not above the upper.")
    if specification.is_stated and ((known < lower) | (known > upper)).any():
        warn_of_mistake("its past= is outside its bounds, and is taken as it stands.")

    is_fixed = ~np.isnan(known)
    return _Cells(
        lower=np.where(is_fixed, known, lower),
        upper=np.where(is_fixed, known, upper),
        is_fixed=is_fixed,
        may_be_nonzero=np.where(is_fixed, known != 0, mask > 0),
        is_by_node=is_by_node,
    )


def _add_cells(
    registry: Registry,
    name: str,
    specification: Specification,
    grid: Grid,
    cells: _Cells,
    timeline: Timeline | None,
) -> np.ndarray:
    """Add a column for each cell that may be non-zero or is past, and return the cells' labels.

    The result has the shape of the cells. It holds linopy's label for each cell's column, or
    `NO_VARIABLE` for a cell that is simply zero.
    """
    shape = cells.may_be_nonzero.shape
    cell_count = cells.may_be_nonzero.size

    # Split each cell's flat position into its place on the first axis, which is a node or a time
    # if there is a timeline, and its place on all the other axes together.
    inner_size = int(np.prod(shape[1:]))
    outer, inner = np.divmod(np.arange(cell_count), max(inner_size, 1))
    time = outer
    is_past = np.zeros(cell_count, dtype=bool)
    if timeline:
        time = timeline.time_of_node[outer] if cells.is_by_node else outer
        is_past = cells.is_fixed.ravel() & timeline.past[time]

    # A past cell gets a column even if it is zero, so that `adjust_for_past` can tell which rows
    # involve it.
    kept = np.flatnonzero(cells.may_be_nonzero.ravel() | is_past)
    outer = outer[kept]
    inner = inner[kept]
    time = time[kept]
    is_past = is_past[kept]

    if timeline and cells.is_by_node:
        # The linopy variable is on (time, node, ...), with nodes counted from zero at each time.
        node_within_time = _number_within_time(timeline)
        node_count = node_within_time.max() + 1
        grid = rename_dim(grid, registry.tree.scenario, NODE)
        grid[NODE] = pd.RangeIndex(node_count)
        position = (time * node_count + node_within_time[outer]) * inner_size + inner
        position_without_node = time * inner_size + inner
        span = registry.tree.spans(timeline)[outer]
    else:
        position = kept
        position_without_node = kept
        span = root_spans()

    _, tie_number = np.unique(position_without_node, return_inverse=True)
    columns = Columns(
        lower=cells.lower.ravel()[kept],
        upper=cells.upper.ravel()[kept],
        integer=specification.integer & ~is_past,
        past=is_past,
        decision=specification.decision | cells.is_fixed.ravel()[kept],
        tie_key=registry.column_count + tie_number,
        group=timeline.group[time] if timeline else np.full(len(kept), NO_GROUP),
        span=span,
    )

    # What actually happened need not be a whole number, but a linopy variable is either all integer
    # or all continuous. A fractional past therefore becomes a separate, continuous variable.
    has_fractional_past = specification.integer and bool((columns.lower[is_past] % 1).any())
    is_separate = is_past & has_fractional_past
    labels = np.full(cell_count, NO_VARIABLE, dtype=np.int32)
    for is_chosen, linopy_name in ((~is_separate, name), (is_separate, f"past.{name}")):
        labels[kept[is_chosen]] = registry.add(
            owner=name,
            columns=columns[is_chosen],
            indexes=grid,
            position=position[is_chosen],
            name=linopy_name,
            stage=timeline.stage[time[is_chosen]] if timeline else None,
            is_past=timeline.past[time[is_chosen]] if timeline else False,
        )
    return labels.reshape(shape)


def _number_within_time(timeline: Timeline) -> np.ndarray:
    """Return on (node) its number among the nodes of its own time, counted from zero."""
    time_of_node = timeline.time_of_node  # ascending
    first_node_of_same_time = np.searchsorted(time_of_node, time_of_node)
    return np.arange(len(time_of_node)) - first_node_of_same_time


def _broadcast(value: Data, grid: Grid) -> np.ndarray:
    """Return a bound, mask or known value as floats of the grid's shape, matched by label."""
    array = value if isinstance(value, xr.DataArray) else xr.DataArray(value)
    for dim in map(str, array.dims):
        if dim not in grid:
            raise InputError(
                f"a bound or mask is on {dim!r}, which is not one of the variable's dimensions."
            )
        if dim in array.indexes and not array.indexes[dim].equals(grid[dim]):
            array = array.sel({dim: grid[dim]})
    return array.variable.astype(float).set_dims(sizes_of(grid)).values


def _agrees_by_node(known: np.ndarray, timeline: Timeline) -> bool:
    """Tell whether the known values are non-anticipative: equal within each node still to come.

    `known` is on (time, scenario, ...), with NaN where nothing is known.
    """
    is_future = ~timeline.past
    if _is_same_in_every_scenario(known) or np.isnan(known[is_future]).all():
        return True
    _, first_cell_of_node = np.unique(timeline.node, return_index=True)
    value_of_node = known[np.unravel_index(first_cell_of_node, timeline.node.shape)]
    return np.array_equal(value_of_node[timeline.node[is_future]], known[is_future], equal_nan=True)


def _combine_by_node(values: np.ndarray, timeline: Timeline, combine: np.ufunc) -> np.ndarray:
    """Reduce (time, scenario, ...) to (node, ...), by a minimum or maximum over each node."""
    by_node = values[timeline.time_of_node, 0]  # the first scenario's values
    if not _is_same_in_every_scenario(values):
        by_node[timeline.node] = values  # start each node from one of its own scenarios
        combine.at(by_node, timeline.node, values)
    return by_node


def _is_same_in_every_scenario(values: np.ndarray) -> bool:
    """Tell whether an array on (time, scenario, ...) was merely broadcast along the scenarios.

    A broadcast axis has a stride of zero, so no values need to be compared.
    """
    return values.strides[1] == 0
