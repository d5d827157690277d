"""The two sides of a comparison: as a constraint, and as written, for a breach to quote."""

from dataclasses import dataclass
from typing import TypeAlias

import linopy
import numpy as np
import xarray as xr
from linopy.alignment import broadcast_to_coords
from linopy.constants import TERM_DIM

from debtplan.dsl.coefficients import (
    NO_VARIABLE,
    Grid,
    build_constraint_data,
    grid_of,
    shape_of,
    terms_of,
)
from debtplan.dsl.registry import Registry
from debtplan.dsl.variables import Data

Operand: TypeAlias = Data | linopy.LinearExpression


def is_aligned(left: linopy.LinearExpression, right: Operand) -> bool:
    """Whether `right` is on the labels of `left`, so that linopy need not subtract it first."""
    if isinstance(right, linopy.LinearExpression):
        theirs = grid_of(right)
    elif isinstance(right, xr.DataArray) and right.dtype.kind in "iuf":
        if np.isnan(right.values).any():
            return False
        theirs = {str(dim): right.get_index(dim) for dim in right.dims}
    else:
        return isinstance(right, int | float) and not np.isnan(right)
    grid = grid_of(left)
    return all(dim in grid and index.equals(grid[dim]) for dim, index in theirs.items())


def collect_sides(left: linopy.LinearExpression, sign: str, right: Operand) -> xr.Dataset:
    """Return the constraint between two aligned sides, with every term on its left."""
    grid = grid_of(left)
    labels, coefficients = terms_of(left, list(grid))
    if isinstance(right, linopy.LinearExpression):
        sizes = dict(zip(grid, shape_of(grid), strict=True)) | {TERM_DIM: right.nterm}
        their_labels = right.vars.variable.set_dims(sizes).values
        their_coefficients = (-right.coeffs.variable).set_dims(sizes).values
        labels = np.concatenate([labels, their_labels], axis=-1)
        coefficients = np.concatenate([coefficients, their_coefficients], axis=-1)
        right = right.const
    limit = right.variable if isinstance(right, xr.DataArray) else right
    rhs = (-left.const.variable + limit).transpose(*grid).values
    return build_constraint_data(labels, coefficients, grid, sign, rhs)


@dataclass(frozen=True, eq=False)
class Sides:
    """The comparison of `left / divisor` with `right`."""

    left: linopy.LinearExpression
    right: Operand
    divisor: Operand = 1.0

    def evaluate(
        self, registry: Registry, x: np.ndarray, grid: Grid
    ) -> tuple[np.ndarray, np.ndarray]:
        """What is limited and its limit, on the flattened grid. Decisions are what is limited."""
        left, right, divisor = (
            self._evaluate_side(side, registry, x, grid)
            for side in (self.left, self.right, self.divisor)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            left = left / divisor
        return (right, left) if self.is_reversed(registry) else (left, right)

    def evaluate_divisor(self, registry: Registry, x: np.ndarray, grid: Grid) -> np.ndarray:
        return self._evaluate_side(self.divisor, registry, x, grid)

    def is_reversed(self, registry: Registry) -> bool:
        """Whether the limit was written on the left."""
        return _holds_decision(self.right, registry) and not _holds_decision(self.left, registry)

    def _evaluate_side(
        self, side: Operand, registry: Registry, x: np.ndarray, grid: Grid
    ) -> np.ndarray:
        if isinstance(side, linopy.LinearExpression):
            side = registry.evaluate(side, x)
        elif np.ndim(side) == 0:
            side = xr.DataArray(side)
        elif not isinstance(side, xr.DataArray):
            side = broadcast_to_coords(side, coords=self.left.coords, strict=False)
        differing = {
            dim: index
            for dim, index in grid.items()
            if dim in side.indexes and not index.equals(side.indexes[dim])
        }
        sizes = dict(zip(grid, shape_of(grid), strict=True))
        return side.reindex(differing).variable.set_dims(sizes).values.ravel()


def _holds_decision(side: Operand, registry: Registry) -> bool:
    if not isinstance(side, linopy.LinearExpression):
        return False
    labels = side.vars.values
    return bool(
        registry.columns().decision[registry.column_of[labels[labels != NO_VARIABLE]]].any()
    )
