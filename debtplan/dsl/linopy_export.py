"""A MILP as a linopy model: flat for a solver, or with a trace's names and labels for a person."""

from collections import Counter
from typing import TypeAlias

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.groups import MEMBER
from debtplan.dsl.linopy_internals import constraint, linear
from debtplan.dsl.milp import Milp, row_of_entry
from debtplan.dsl.terms import ABSENT, Grid, Terms
from debtplan.dsl.trace import Trace

LinopyModel: TypeAlias = linopy.Model


def has_solver(name: str) -> bool:
    return name in linopy.available_solvers


def as_linopy(milp: Milp) -> tuple[linopy.Model, np.ndarray]:
    """The model, and each column's label in it."""
    export = _Export(milp)
    for name, whole in (("n", True), ("x", False)):
        kept = np.flatnonzero(milp.columns.integer == whole)
        export.add_columns(
            name, kept, {f"{name}_column": pd.RangeIndex(len(kept))}, np.arange(len(kept))
        )
    export.add_objective()
    # linopy pads a block's rows to one length, so rows go with those of a like length.
    sizes = np.log2(np.diff(milp.matrix.indptr) + 1).astype(int) // 2
    for size in np.unique(sizes):
        kept = np.flatnonzero(sizes == size)
        export.add_rows(
            f"rows{size}", kept, {f"row{size}": pd.RangeIndex(len(kept))}, np.arange(len(kept))
        )
    return export.model, export.labels


def labelled(trace: Trace) -> linopy.Model:
    """What is left to decide. Past decisions, and rows that repeat another, are masked."""
    enforced = trace.enforced
    milp, number = enforced.milp, np.cumsum(enforced.free) - 1
    export = _Export(milp)
    for each in trace.declared:
        free = enforced.free[each.labels]
        export.add_columns(each.name, number[each.labels[free]], each.indexes, each.position[free])
    export.add_objective()
    filled = np.diff(milp.matrix.indptr) > 0
    owners = trace.block_of_row[enforced.origin]
    for owner in np.unique(owners[filled]):
        kept = np.flatnonzero(filled & (owners == owner))
        block, first = trace.locate(enforced.origin[kept[0]])
        position = block.position[enforced.origin[kept] - enforced.origin[kept[0]] + first]
        export.add_rows(
            f"{block.rule.name}_{block.part}".rstrip("_"), kept, block.indexes, position
        )
    if milp.rows(~filled).broken(np.zeros(len(milp.columns))).any():
        export.model.add_constraints(export.model["one"] <= 0, name="impossible")
    return export.model


class _Export:
    def __init__(self, milp: Milp) -> None:
        self.milp, self.model = milp, linopy.Model()
        self.labels = np.zeros(len(milp.columns), dtype=np.int32)
        self._uses = Counter[str]()

    def add_columns(self, name: str, kept: np.ndarray, grid: Grid, position: np.ndarray) -> None:
        if len(kept):
            columns = self.milp.columns[kept]
            block = self.model.add_variables(
                _spread(columns.lower, 0.0, grid, position),
                _spread(columns.upper, 0.0, grid, position),
                name=name,
                mask=_spread(np.ones(len(kept), dtype=bool), False, grid, position),
                integer=bool(columns.integer.all()),
            )
            self.labels[kept] = block.labels.values.ravel()[position]

    def add_objective(self) -> None:
        # linopy refuses a constant in the objective, so a variable fixed at one carries it.
        one = int(self.model.add_variables(1, 1, name="one").labels)
        factors = np.r_[self.milp.cost, self.milp.offset]
        goal = Terms({}, np.r_[self.labels, one], factors, np.zeros(()))
        self.model.add_objective(linear(self.model, goal))

    def add_rows(self, name: str, kept: np.ndarray, grid: Grid, position: np.ndarray) -> None:
        """A row with two limits, and each further row of one cell, goes on another dimension."""
        lower, upper = self.milp.lower[kept], self.milp.upper[kept]
        equal = lower == upper
        sides = [equal, ~equal & np.isfinite(lower), ~equal & np.isfinite(upper)]
        signs = np.repeat(["=", ">=", "<="], [side.sum() for side in sides])
        taken = np.concatenate([np.flatnonzero(side) for side in sides])
        if not len(taken):
            return
        matrix, position = self.milp.matrix[kept[taken]], position[taken]
        grid = {"member" if dim == MEMBER else dim: index for dim, index in grid.items()}
        repeat = pd.Series(position).groupby(position).cumcount().to_numpy()
        if (count := repeat.max() + 1) > 1:
            grid, position = grid | {"side": pd.RangeIndex(count)}, position * count + repeat
        limits = _spread(
            np.where(signs == ">=", lower[taken], upper[taken]), np.nan, grid, position
        )
        row = row_of_entry(matrix)
        slot = np.arange(matrix.nnz) - matrix.indptr[row]
        shape = (limits.size, int(slot.max()) + 1)
        labels, factors = np.full(shape, ABSENT, dtype=np.int32), np.zeros(shape)
        labels[position[row], slot] = self.labels[matrix.indices]
        factors[position[row], slot] = matrix.data
        terms = Terms(
            grid,
            labels.reshape(*limits.shape, -1),
            factors.reshape(*limits.shape, -1),
            -limits.values,
        )
        self._uses[name] += 1
        self.model.add_constraints(
            constraint(self.model, terms, _spread(signs, "=", grid, position)),
            name=name if self._uses[name] == 1 else f"{name}_{self._uses[name]}",
            mask=limits.notnull(),
        )


def _spread(values: np.ndarray, filler: object, grid: Grid, position: np.ndarray) -> xr.DataArray:
    full = np.full([len(index) for index in grid.values()], filler, dtype=values.dtype)
    full.flat[position] = values
    return xr.DataArray(full, {dim: index.rename(dim) for dim, index in grid.items()}, list(grid))
