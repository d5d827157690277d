"""Decisions that exist once a node, gathered onto the labelled grid that rules see.

Non-anticipativity therefore needs no rows: the scenarios of a node hold the very same variable.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.coefficients import NO_VARIABLE, Grid, build_variable_data, shape_of
from debtplan.dsl.context import warn_of_mistake
from debtplan.dsl.leaves import LEAF
from debtplan.dsl.milp import Columns
from debtplan.dsl.registry import Registry
from debtplan.dsl.tree import Timeline
from debtplan.errors import InputError

Data: TypeAlias = float | np.ndarray | xr.DataArray
NODE = "node"


@dataclass(frozen=True)
class Specification:
    """A variable that is zero outside `where`, and fixed wherever `known` is a number."""

    indexes: Grid
    integer: bool
    lower: Data
    upper: Data
    where: Data
    known: Data = np.nan
    decision: bool = False
    is_stated: bool = False  # whether a user has given its past


def declare_variable(registry: Registry, name: str, wanted: Specification) -> xr.Dataset:
    """Add a variable to the model, and return the data of the expression that rules see."""
    tree = registry.tree
    timeline = tree.timeline_on(wanted.indexes)
    leading = [timeline.dim] if timeline else []
    leading += [tree.scenario] if tree.scenario in wanted.indexes else []
    grid = {dim: wanted.indexes[dim] for dim in leading} | wanted.indexes
    lower, upper, exists, known = (
        _broadcast(each, grid) for each in (wanted.lower, wanted.upper, wanted.where, wanted.known)
    )

    # A plan that is being checked may have been edited to differ within a node.
    by_node = timeline is not None and len(leading) == 2 and _agrees_by_node(known, timeline)
    if timeline and by_node:
        lower = _combine_by_node(lower, timeline, np.maximum)
        upper = _combine_by_node(upper, timeline, np.minimum)
        exists = _combine_by_node(exists, timeline, np.minimum)
        known = _combine_by_node(known, timeline, np.fmax)
    if np.isnan(lower).any() or np.isnan(upper).any() or (lower > upper).any():
        raise InputError("a variable's bounds must be numbers, the lower not above the upper.")
    fixed = ~np.isnan(known)
    if wanted.is_stated and ((known < lower) | (known > upper)).any():
        warn_of_mistake("its past= is outside its bounds, and is taken as it stands.")
    cells = _Cells(
        lower=np.where(fixed, known, lower),
        upper=np.where(fixed, known, upper),
        fixed=fixed,
        exists=np.where(fixed, known != 0, exists > 0),
    )

    labels = _add_cells(registry, name, wanted, grid, cells, timeline, by_node)
    if not (timeline and by_node):
        return build_variable_data(labels, grid)
    scenarios = grid[tree.scenario]
    if len(tree.first_of_leaf) < len(scenarios):
        grid = {LEAF if dim == tree.scenario else dim: index for dim, index in grid.items()}
        grid[LEAF] = scenarios[tree.first_of_leaf]
    return build_variable_data(labels[timeline.node[:, tree.first_of_leaf]], grid)


@dataclass(frozen=True)
class _Cells:
    """Arrays on a variable's grid, or with one axis of nodes in place of time and scenario."""

    lower: np.ndarray
    upper: np.ndarray
    fixed: np.ndarray
    exists: np.ndarray


def _add_cells(
    registry: Registry,
    name: str,
    wanted: Specification,
    grid: Grid,
    cells: _Cells,
    timeline: Timeline | None,
    by_node: bool,
) -> np.ndarray:
    """Add a column for each cell that exists or is past, and return every cell's label."""
    shape = cells.exists.shape
    # Each cell is an entry of the first axis, and a place within that entry.
    width = int(np.prod(shape[1:]))
    entry, place = np.divmod(np.arange(cells.exists.size), max(width, 1))
    past = np.zeros(len(entry), dtype=bool)
    time = entry
    if timeline:
        time = timeline.time_of_node[entry] if by_node else entry
        past = cells.fixed.ravel() & timeline.past[time]
    # The past has columns even where nothing was done, so that a row knows that it speaks of it.
    kept = np.flatnonzero(cells.exists.ravel() | past)
    entry, place, time, past = entry[kept], place[kept], time[kept], past[kept]

    position, twin, span = kept, kept, np.zeros((0, 2))
    if timeline and by_node:
        times = timeline.time_of_node
        number = np.arange(len(times)) - np.searchsorted(times, times)  # of a node, at its time
        nodes = pd.RangeIndex(number.max() + 1)
        scenario = registry.tree.scenario
        grid = {NODE if dim == scenario else dim: index for dim, index in grid.items()}
        grid[NODE] = nodes
        position = (time * len(nodes) + number[entry]) * width + place
        twin = time * width + place
        span = registry.tree.spans(timeline)[entry]
    columns = Columns(
        lower=cells.lower.ravel()[kept],
        upper=cells.upper.ravel()[kept],
        integer=wanted.integer & ~past,
        past=past,
        decision=wanted.decision | cells.fixed.ravel()[kept],
        tie_key=registry.column_count + np.unique(twin, return_inverse=True)[1],
        group=timeline.group[time] if timeline else np.full(len(kept), -1),
        span=span,
    )

    # What really happened need not be a whole number. The past is then a variable of its own.
    is_apart = past & (wanted.integer and bool((columns.lower[past] % 1).any()))
    labels = np.full(cells.exists.size, NO_VARIABLE, dtype=np.int32)
    for chosen, called in ((~is_apart, name), (is_apart, f"past.{name}")):
        part = columns[chosen]
        when = (timeline.stage[time[chosen]], timeline.past[time[chosen]]) if timeline else ()
        labels[kept[chosen]] = registry.add(name, part, grid, position[chosen], called, *when)
    return labels.reshape(shape)


def _broadcast(value: Data, grid: Grid) -> np.ndarray:
    array = value if isinstance(value, xr.DataArray) else xr.DataArray(value)
    for dim in map(str, array.dims):
        if dim not in grid:
            raise InputError(f"a bound or mask is on {dim!r}, which the variable is not.")
        if dim in array.indexes and not array.indexes[dim].equals(grid[dim]):
            array = array.sel({dim: grid[dim]})
    return (
        array.variable.astype(float).set_dims(dict(zip(grid, shape_of(grid), strict=True))).values
    )


def _agrees_by_node(cells: np.ndarray, timeline: Timeline) -> bool:
    """Whether whatever is known of the future is the same in all the scenarios of a node."""
    ahead = ~timeline.past
    if _is_same_in_every_scenario(cells) or np.isnan(cells[ahead]).all():
        return True
    first_cell = np.unique(timeline.node, return_index=True)[1]
    of_first = cells[np.unravel_index(first_cell, timeline.node.shape)]
    return np.array_equal(of_first[timeline.node[ahead]], cells[ahead], equal_nan=True)


def _combine_by_node(cells: np.ndarray, timeline: Timeline, combine: np.ufunc) -> np.ndarray:
    """Reduce (time, scenario, ...) to (node, ...)."""
    by_node = cells[timeline.time_of_node, 0]
    if not _is_same_in_every_scenario(cells):
        by_node[timeline.node] = cells
        combine.at(by_node, timeline.node, cells)
    return by_node


def _is_same_in_every_scenario(cells: np.ndarray) -> bool:
    """Whether it was only broadcast along the scenarios."""
    return not cells.strides[1]
