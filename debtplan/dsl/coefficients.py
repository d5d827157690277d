"""Reading the terms of a linopy expression, and making one from variables' labels."""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import TERM_DIM
from scipy import sparse

from debtplan.dsl.leaves import expand_values_to_scenarios

NO_VARIABLE = -1  # linopy's label for a term that holds none
Grid: TypeAlias = dict[str, pd.Index]
WithTerms: TypeAlias = linopy.LinearExpression | linopy.ConstraintBase


def grid_of(value: WithTerms) -> Grid:
    return {str(dim): value.data.get_index(dim) for dim in value.coord_dims}


def shape_of(grid: Grid) -> tuple[int, ...]:
    return tuple(len(index) for index in grid.values())


def label_on_grid(values: np.ndarray, grid: Grid) -> xr.DataArray:
    """Label an array that is flat, or has the grid's shape."""
    coords = {dim: index.rename(dim) for dim, index in grid.items()}
    return xr.DataArray(np.reshape(values, shape_of(grid)), coords, list(grid))


def terms_of(value: WithTerms, dims: Sequence[Hashable]) -> tuple[np.ndarray, np.ndarray]:
    """Return the variables' labels and their coefficients, each on (*dims, term)."""
    labels = value.vars.variable.transpose(*dims, TERM_DIM)
    coefficients = value.coeffs.variable.transpose(*dims, TERM_DIM)
    return labels.values, coefficients.values


def build_term_data(
    labels: np.ndarray, coefficients: np.ndarray, grid: Grid, /, **by_cell: np.ndarray
) -> xr.Dataset:
    """Return what linopy makes an expression or a constraint from. See `terms_of`."""
    dims = (*grid, TERM_DIM)
    arrays = {"coeffs": (dims, coefficients), "vars": (dims, labels)}
    others = {name: (tuple(grid), values) for name, values in by_cell.items()}
    coords = {dim: index.rename(dim) for dim, index in grid.items()}
    return xr.Dataset(arrays | others, coords=coords)


def build_constraint_data(
    labels: np.ndarray,
    coefficients: np.ndarray,
    grid: Grid,
    sign: np.ndarray | str,
    rhs: np.ndarray,
    /,
    **by_cell: np.ndarray,
) -> xr.Dataset:
    """Return the data of a constraint, complete, so that linopy has nothing to broadcast."""
    signs, unscaled = np.broadcast_to(sign, rhs.shape), np.broadcast_to(1.0, rhs.shape)
    return build_term_data(
        labels, coefficients, grid, sign=signs, rhs=rhs, scaling=unscaled, **by_cell
    )


def build_variable_data(labels: np.ndarray, grid: Grid, **by_cell: np.ndarray) -> xr.Dataset:
    """Return the data of an expression that is one variable in each cell, or else zero."""
    labels = labels.reshape(*shape_of(grid), 1)
    return build_term_data(labels, (labels != NO_VARIABLE).astype(float), grid, **by_cell)


def as_matrix(
    value: WithTerms, dims: Sequence[Hashable], column_of: np.ndarray
) -> sparse.csr_array:
    """Return the coefficients, with a row for each cell of `dims` and like terms collected.

    `column_of` gives the column of each variable's label.
    """
    labels, coefficients = terms_of(value, dims)
    live = (labels != NO_VARIABLE) & (coefficients != 0)
    starts = np.r_[0, np.count_nonzero(live, axis=-1).cumsum()]
    shape = (len(starts) - 1, int(column_of.max(initial=0)) + 1)
    matrix = sparse.csr_array((coefficients[live], column_of[labels[live]], starts), shape=shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def evaluate(value: linopy.LinearExpression, x: np.ndarray, column_of: np.ndarray) -> xr.DataArray:
    """Return an expression's value at the point x, on every scenario. A masked entry is NaN."""
    grid = grid_of(value)
    labels, coefficients = terms_of(value, list(grid))
    live = (labels != NO_VARIABLE) & (coefficients != 0)
    terms = np.zeros(labels.shape)
    terms[live] = coefficients[live] * x[column_of[labels[live]]]
    total = terms.sum(axis=-1)
    total += value.const.variable.transpose(*grid).values
    return expand_values_to_scenarios(label_on_grid(total, grid), value.model)
