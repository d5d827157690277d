"""The two sides of a comparison.

The solver needs every variable on the left and one number on the right, which `collect_sides`
arranges. A report needs the sides as the rule wrote them, which `Sides` keeps. For the rule
`stock + 1000 <= 200_000`, a breach then quotes the limit of 200,000, and not the row's 199,000.
"""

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
    sizes_of,
    terms_of,
)
from debtplan.dsl.registry import Registry
from debtplan.dsl.variables import Data

Operand: TypeAlias = Data | linopy.LinearExpression


def is_aligned(left: linopy.LinearExpression, right: Operand) -> bool:
    """Tell whether `collect_sides` can take these sides directly, without linopy's subtraction.

    It can if `right` is a number, or if each of its dimensions is one of `left`'s with the same
    labels. Data with NaN is left to the subtraction, which allows NaN only where `left` is masked.
    """
    if isinstance(right, linopy.LinearExpression):
        right_grid = grid_of(right)
    elif isinstance(right, xr.DataArray) and right.dtype.kind in "iuf":  # integers or floats
        if np.isnan(right.values).any():
            return False
        right_grid = {str(dim): right.get_index(dim) for dim in right.dims}
    else:
        return isinstance(right, int | float) and not np.isnan(right)
    left_grid = grid_of(left)
    return all(
        dim in left_grid and index.equals(left_grid[dim]) for dim, index in right_grid.items()
    )


def collect_sides(left: linopy.LinearExpression, sign: str, right: Operand) -> xr.Dataset:
    """Return the data of the constraint `left <sign> right`, for two sides that are aligned.

    The terms of both sides go on the left, and their constants on the right. Where either side is
    masked, the right-hand side is NaN.
    """
    grid = grid_of(left)
    labels, coefficients = terms_of(left, list(grid))
    if isinstance(right, linopy.LinearExpression):
        sizes = sizes_of(grid) | {TERM_DIM: right.nterm}
        right_labels = right.vars.variable.set_dims(sizes).values
        negated_coefficients = (-right.coeffs.variable).set_dims(sizes).values
        labels = np.concatenate([labels, right_labels], axis=-1)
        coefficients = np.concatenate([coefficients, negated_coefficients], axis=-1)
        right = right.const
    right_constant = right.variable if isinstance(right, xr.DataArray) else right
    rhs = (-left.const.variable + right_constant).transpose(*grid).values
    return build_constraint_data(labels, coefficients, grid, sign, rhs)


@dataclass(frozen=True, eq=False)
class Sides:
    """A comparison as it was written: `left / divisor` against `right`.

    The divisor is 1, except in a limit on a `dp.ratio`, where it is the denominator.
    """

    left: linopy.LinearExpression
    right: Operand
    divisor: Operand = 1.0

    def evaluate(
        self, registry: Registry, x: np.ndarray, grid: Grid
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the limited quantity and its limit at the point x, each on the flattened grid.

        The limited quantity is the left side, unless only the right side holds a decision.
        """
        left = self._evaluate_side(self.left, registry, x, grid)
        right = self._evaluate_side(self.right, registry, x, grid)
        divisor = self.evaluate_divisor(registry, x, grid)
        with np.errstate(divide="ignore", invalid="ignore"):
            left = left / divisor
        return (right, left) if self.is_reversed(registry) else (left, right)

    def evaluate_divisor(self, registry: Registry, x: np.ndarray, grid: Grid) -> np.ndarray:
        """Return the divisor at the point x, on the flattened grid."""
        return self._evaluate_side(self.divisor, registry, x, grid)

    def is_reversed(self, registry: Registry) -> bool:
        """Tell whether the limit was written on the left, as in `m.largest >= m.cash`."""
        return _holds_decision(self.right, registry) and not _holds_decision(self.left, registry)

    def _evaluate_side(
        self, side: Operand, registry: Registry, x: np.ndarray, grid: Grid
    ) -> np.ndarray:
        """Return the values of an expression, array or number at x, on the flattened grid."""
        if isinstance(side, linopy.LinearExpression):
            side = registry.evaluate(side, x)
        elif np.ndim(side) == 0:
            side = xr.DataArray(side)
        elif not isinstance(side, xr.DataArray):  # a numpy or pandas array, as linopy reads it
            side = broadcast_to_coords(side, coords=self.left.coords, strict=False)
        # The side has more labels than the rows do if the other side was a selection.
        to_reindex = {
            dim: index
            for dim, index in grid.items()
            if dim in side.indexes and not index.equals(side.indexes[dim])
        }
        return side.reindex(to_reindex).variable.set_dims(sizes_of(grid)).values.ravel()


def _holds_decision(side: Operand, registry: Registry) -> bool:
    """Tell whether a side holds any decision column, as opposed to data and auxiliary variables."""
    if not isinstance(side, linopy.LinearExpression):
        return False
    labels = side.vars.values
    columns = registry.column_of[labels[labels != NO_VARIABLE]]
    return bool(registry.columns().decision[columns].any())
