"""Auxiliary variables whose values follow from other columns: a maximum, a quantile, an indicator.

A maximum's variable is only held at or above each member, as in an epigraph reformulation. That is
exact for as long as no row and no cost gains from its being larger, which `convexity` checks once
every rule has been traced.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import linopy
import numpy as np
import xarray as xr
from scipy import sparse

from debtplan.dsl.coefficients import (
    NO_VARIABLE,
    Grid,
    as_matrix,
    build_variable_data,
    grid_of,
    shape_of,
)
from debtplan.dsl.milp import feasibility_tolerance, pad_columns, row_spans
from debtplan.dsl.registry import Registry
from debtplan.dsl.rules import Rule
from debtplan.errors import InputError

# An indicator is 1 if any member is above zero, and a slack is how far a soft rule is broken.
Kind = Literal["maximum", "minimum", "positive part", "risk", "statistic", "indicator", "slack"]
Reduce = Callable[[np.ndarray], np.ndarray]  # from (variable, member) to (variable,)
_NEVER_NEGATIVE = ("positive part", "risk", "indicator", "slack")


def largest_member(members: np.ndarray) -> np.ndarray:
    return members.max(axis=1, initial=-np.inf)


@dataclass(frozen=True)
class Origin:
    """Where a variable was asked for, and as what. `bound` is the user's word for its range."""

    rule: Rule
    line: int | None
    kind: Kind
    reduce: Reduce = largest_member
    bound: float = np.inf

    def reduce_members(
        self, members: np.ndarray, rounding: np.ndarray | float = 1e-9
    ) -> np.ndarray:
        """Reduce (variable, member) to each variable's exact value."""
        if self.kind == "indicator":
            return (members > rounding).any(axis=1).astype(float)
        value = self.reduce(members)
        return np.maximum(value, 0) if self.kind in _NEVER_NEGATIVE else value


@dataclass(frozen=True, eq=False)
class Derived:
    """Some auxiliary columns, and the members from which each follows."""

    origin: Origin
    columns: np.ndarray
    matrix: sparse.csr_array  # one row for each member of each column
    const: np.ndarray  # (column, member), and −inf for a member that is masked
    indexes: Grid
    position: np.ndarray  # of each column's first cell in the flattened grid of `indexes`
    members: linopy.LinearExpression
    variable: linopy.LinearExpression

    def exact_values(self, x: np.ndarray) -> np.ndarray:
        x = x[: self.matrix.shape[1]]
        members = self.const + (self.matrix @ x).reshape(self.const.shape)
        return self.origin.reduce_members(
            members, feasibility_tolerance(self.matrix, x).reshape(members.shape)
        )


def add_derived_variable(
    registry: Registry, members: linopy.LinearExpression, dims: list[str], origin: Origin
) -> Derived:
    """Add a variable that follows from the `members` along `dims`.

    Cells share a column exactly when their members are the same, so it knows no more and no less
    of a scenario than they do. A cell whose members are all constant needs none.
    """
    indexes = {dim: index for dim, index in grid_of(members).items() if dim not in dims}
    cell_count = int(np.prod(shape_of(indexes)))
    width = int(np.prod([members.sizes[dim] for dim in dims]))
    known = registry.columns()
    matrix = pad_columns(as_matrix(members, [*indexes, *dims], registry.column_of), len(known))
    if not np.isfinite(matrix.data).all():
        raise InputError("it multiplies a decision by infinity or NaN. Is there a division by 0?")
    const = members.const.variable.transpose(*indexes, *dims).values.reshape(cell_count, width)
    is_masked = np.isnan(const).all(axis=1)
    const = np.where(np.isnan(const), -np.inf, const)
    varies = (np.diff(matrix.indptr) > 0).reshape(const.shape) & np.isfinite(const)
    needs_column = varies.any(axis=1)
    if origin.kind == "slack":  # so that even a constant breach is seen, and reported
        needs_column |= largest_member(const) > 0
    cells = np.flatnonzero(needs_column)

    first, column_of_cell = _group_identical_cells(matrix, const, cells, np.arange(len(known)))
    position = cells[first]
    matrix_of_columns = matrix[(width * position[:, None] + np.arange(width)).ravel()]
    lower = origin.reduce_members(np.where(varies, -np.inf, const)[position])
    is_indicator = origin.kind == "indicator"
    start = registry.column_count
    added = registry.add_auxiliary(
        origin.rule.name,
        indexes,
        position,
        bounds=(-np.inf if origin.kind == "statistic" else lower, 1 if is_indicator else np.inf),
        twin=_group_identical_cells(matrix, const, position, known.tie_key)[1],
        span=_shared_span(matrix_of_columns, known.span, (len(position), width)),
        integer=is_indicator,
    )

    labels = np.full(cell_count, NO_VARIABLE, dtype=np.int32)
    labels[cells] = added[column_of_cell]
    constant = np.where(needs_column, 0.0, origin.reduce_members(const))
    constant[is_masked | (constant == -np.inf)] = np.nan
    data = build_variable_data(labels, indexes, const=constant.reshape(shape_of(indexes)))
    variable = type(members)(data, registry.model)
    columns = start + np.arange(len(position))
    return Derived(
        origin, columns, matrix_of_columns, const[position], indexes, position, members, variable
    )


def propagate_known(derived: list[Derived], known: np.ndarray) -> np.ndarray:
    """Return the `known` columns, and the derived ones that depend on no others."""
    known = known.copy()
    for each in derived:
        unknown = abs(each.matrix) @ ~known[: each.matrix.shape[1]]
        known[each.columns] |= ~unknown.reshape(each.const.shape).any(axis=1)
    return known


def scatter_by_member(derived: Derived, values: np.ndarray) -> xr.DataArray:
    """Place an array on (column, member) at each column's first cell. It is zero elsewhere."""
    grid = derived.indexes | grid_of(derived.members)
    full = np.zeros((int(np.prod(shape_of(derived.indexes))), values.shape[1]), values.dtype)
    full[derived.position] = values
    return xr.DataArray(full.reshape(shape_of(grid)), dims=list(grid))


def _group_identical_cells(
    matrix: sparse.csr_array, const: np.ndarray, cells: np.ndarray, identity: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Class the cells by their members: return each class's first cell, and each cell's class.

    Equal members have equal products with a random vector. Columns of equal `identity` count as
    the same.
    """
    probe = np.random.default_rng(0).uniform(1, 2, len(identity))[identity]
    keys = (const + (matrix @ probe).reshape(const.shape))[cells]
    _, first, found = np.unique(keys, return_index=True, return_inverse=True, axis=0)
    in_order = np.argsort(first)
    return first[in_order], np.argsort(in_order)[found.ravel()]


def _shared_span(matrix: sparse.csr_array, span: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """On (column, 2): the leaves that all its members share, or every leaf if they share none."""
    ends = row_spans(matrix, span).reshape(*shape, 2)
    shared = np.column_stack(
        [ends[..., 0].max(axis=1, initial=0), ends[..., 1].min(axis=1, initial=1)]
    )
    shared[shared[:, 0] >= shared[:, 1]] = 0, 1
    return shared
