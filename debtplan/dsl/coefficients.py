"""Converting between linopy's expressions and plain arrays of their terms.

linopy stores a linear expression as three arrays. In each cell, its value is

    const + Σ over terms of  coeffs × (the variable whose label is in `vars`).

`vars` and `coeffs` have one more axis than the cells, for the terms. A cell with fewer terms than
the others is padded with `NO_VARIABLE`, and a masked cell has NaN as its constant. A constraint has
a `sign` and an `rhs` in place of the constant.

Building these arrays directly avoids the alignment and broadcasting of linopy's own arithmetic.
"""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import TERM_DIM
from scipy import sparse

from debtplan.dsl.leaves import expand_values_to_scenarios

NO_VARIABLE = -1  # linopy's label for a term that holds no variable
Grid: TypeAlias = dict[str, pd.Index]  # an array's dimensions in order, each with its labels
WithTerms: TypeAlias = linopy.LinearExpression | linopy.ConstraintBase


def grid_of(value: WithTerms) -> Grid:
    """Return the dimensions and labels of an expression or constraint, without that of terms."""
    return {str(dim): value.data.get_index(dim) for dim in value.coord_dims}


def shape_of(grid: Grid) -> tuple[int, ...]:
    return tuple(len(index) for index in grid.values())


def sizes_of(grid: Grid) -> dict[str, int]:
    return {dim: len(index) for dim, index in grid.items()}


def count_cells(grid: Grid) -> int:
    """Return the number of cells in a grid. One with no dimensions has a single cell."""
    return int(np.prod(shape_of(grid)))


def rename_dim(grid: Grid, old: str, new: str) -> Grid:
    """Return a copy of the grid in which the dimension `old`, if it has one, is called `new`."""
    return {new if dim == old else dim: index for dim, index in grid.items()}


def label_on_grid(values: np.ndarray, grid: Grid) -> xr.DataArray:
    """Return values as a DataArray on the grid. They may be flat, or have the grid's shape."""
    coords = {dim: index.rename(dim) for dim, index in grid.items()}
    return xr.DataArray(np.reshape(values, shape_of(grid)), coords=coords, dims=list(grid))


def terms_of(value: WithTerms, dims: Sequence[Hashable]) -> tuple[np.ndarray, np.ndarray]:
    """Return the variables' labels and their coefficients, each on (*dims, term)."""
    labels = value.vars.variable.transpose(*dims, TERM_DIM)
    coefficients = value.coeffs.variable.transpose(*dims, TERM_DIM)
    return labels.values, coefficients.values


def build_term_data(
    labels: np.ndarray, coefficients: np.ndarray, grid: Grid, /, **by_cell: np.ndarray
) -> xr.Dataset:
    """Return the dataset from which linopy makes an expression or a constraint.

    Parameters
    ----------
    labels, coefficients
        On (*grid, term): each term's variable and its coefficient, as `terms_of` gives them.
    **by_cell
        Further arrays of the grid's shape, under linopy's names, such as `const`.
    """
    term_dims = (*grid, TERM_DIM)
    term_arrays = {"coeffs": (term_dims, coefficients), "vars": (term_dims, labels)}
    cell_arrays = {name: (tuple(grid), values) for name, values in by_cell.items()}
    coords = {dim: index.rename(dim) for dim, index in grid.items()}
    return xr.Dataset(term_arrays | cell_arrays, coords=coords)


def build_constraint_data(
    labels: np.ndarray,
    coefficients: np.ndarray,
    grid: Grid,
    sign: np.ndarray | str,
    rhs: np.ndarray,
    /,
    **by_cell: np.ndarray,
) -> xr.Dataset:
    """Return the dataset of the constraint `terms <sign> rhs`, as in `build_term_data`.

    Every array that linopy expects is there at its full shape, so linopy has nothing to broadcast.
    """
    signs = np.broadcast_to(sign, rhs.shape)
    scaling = np.broadcast_to(1.0, rhs.shape)
    return build_term_data(
        labels, coefficients, grid, sign=signs, rhs=rhs, scaling=scaling, **by_cell
    )


def build_variable_data(labels: np.ndarray, grid: Grid, **by_cell: np.ndarray) -> xr.Dataset:
    """Return the dataset of an expression that has, in each cell, the variable of that label.

    `labels` is flat or has the grid's shape. A cell whose label is `NO_VARIABLE` has no term, and
    so is zero unless `by_cell` gives it a `const`.
    """
    labels = labels.reshape(*shape_of(grid), 1)
    coefficients = (labels != NO_VARIABLE).astype(float)
    return build_term_data(labels, coefficients, grid, **by_cell)


def as_matrix(
    value: WithTerms, dims: Sequence[Hashable], column_of: np.ndarray
) -> sparse.csr_array:
    """Return the coefficients as a sparse matrix on (cell, column), with like terms collected.

    The cells are in the order of the flattened `dims`. `column_of` gives the MILP's column for
    each of linopy's variable labels. Terms that cancel leave no entry.
    """
    labels, coefficients = terms_of(value, dims)
    is_present = (labels != NO_VARIABLE) & (coefficients != 0)
    row_starts = np.r_[0, np.count_nonzero(is_present, axis=-1).cumsum()]
    shape = (len(row_starts) - 1, int(column_of.max(initial=0)) + 1)
    matrix = sparse.csr_array(
        (coefficients[is_present], column_of[labels[is_present]], row_starts), shape=shape
    )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def evaluate(value: linopy.LinearExpression, x: np.ndarray, column_of: np.ndarray) -> xr.DataArray:
    """Return an expression's values at the point x, with NaN wherever it is masked.

    `column_of` gives the position in x for each of linopy's variable labels. An expression on the
    tree's leaves gives values on every scenario.
    """
    grid = grid_of(value)
    labels, coefficients = terms_of(value, list(grid))
    is_present = (labels != NO_VARIABLE) & (coefficients != 0)
    terms = np.zeros(labels.shape)
    terms[is_present] = coefficients[is_present] * x[column_of[labels[is_present]]]
    total = terms.sum(axis=-1)
    total += value.const.variable.transpose(*grid).values
    return expand_values_to_scenarios(label_on_grid(total, grid), value.model)
