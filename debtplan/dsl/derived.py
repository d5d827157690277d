"""Derived variables: auxiliary variables that stand for a non-linear function of linear members.

When a rule writes `x.max("auction")`, it gets a new variable y in place of the maximum. The linear
expressions x_1, ..., x_n that y is a function of are its *members*. The kinds are:

| Kind | y stands for | Asked for by |
|---|---|---|
| maximum | max_i x_i | `max`, `abs`, `any`, `clip(min=)` |
| minimum | max_i x_i, of members that are negated | `min`, `all`, `clip(max=)` |
| positive part | max(x, 0) | `m.positive_part` |
| risk | max(x, 0), where x is a loss beyond the value at risk | `dp.cvar` |
| statistic | any other function, such as a quantile. It gets no epigraph rows | `dp.cvar` |
| indicator | 1 if any x_i > 0, and otherwise 0 | `dp.chance` |
| slack | max(x_1, ..., x_n, 0), the violation of a soft rule | `penalty=` |

This module adds the columns and remembers their members, so that exact values can be computed from
any solution. `convexity` adds the rows of the epigraph reformulation, y ≥ x_i, once every rule has
been traced and it is known how each variable is used. It records the binaries of its own big-M rows
as statistics too.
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
    count_cells,
    grid_of,
    shape_of,
)
from debtplan.dsl.milp import feasibility_tolerance, pad_columns, row_spans, rows_involving
from debtplan.dsl.registry import Registry
from debtplan.dsl.rules import Rule
from debtplan.errors import InputError

Kind = Literal["maximum", "minimum", "positive part", "risk", "statistic", "indicator", "slack"]
Reduce = Callable[[np.ndarray], np.ndarray]  # from values on (column, member) to one for a column

_NEVER_NEGATIVE = ("positive part", "risk", "indicator", "slack")
# How far above zero a member must be to set an indicator, where no solver's tolerance applies.
_INDICATOR_TOLERANCE = 1e-9


def largest_member(members: np.ndarray) -> np.ndarray:
    """Reduce values on (column, member) to each column's maximum, which is −inf if it has none."""
    return members.max(axis=1, initial=-np.inf)


@dataclass(frozen=True)
class Origin:
    """What a derived variable stands for, and which rule asked for it.

    Attributes
    ----------
    rule, line
        The rule, and the line of its file if that is known, for error messages.
    kind
        One of the kinds in the module's docstring.
    reduce
        The function of the members that it stands for.
    bound
        For a positive part, the bound on its member's absolute value that the user gave. It is the
        big-M if the rules imply none.
    """

    rule: Rule
    line: int | None
    kind: Kind
    reduce: Reduce = largest_member
    bound: float = np.inf

    def reduce_members(
        self, members: np.ndarray, tolerance: np.ndarray | float = _INDICATOR_TOLERANCE
    ) -> np.ndarray:
        """Return each column's exact value, from its members' values on (column, member).

        An indicator counts a member as positive only if it is above `tolerance`.
        """
        if self.kind == "indicator":
            return (members > tolerance).any(axis=1).astype(float)
        value = self.reduce(members)
        return np.maximum(value, 0) if self.kind in _NEVER_NEGATIVE else value


@dataclass(frozen=True, eq=False)
class Derived:
    """A derived variable: its columns, and the members from which each column's value follows.

    At a point x, the members' values are `const + matrix · x`, reshaped to (column, member).

    Attributes
    ----------
    origin
        What it stands for.
    columns
        The numbers of its columns in the MILP.
    matrix
        The members' coefficients on the MILP's earlier columns. There is one row for each member
        of each of its columns.
    const
        On (column, member): the members' constants, with −inf for a member that is masked.
    indexes
        The variable's dimensions, with their labels.
    position
        For each column, the first of the cells that share it, in the flattened grid of `indexes`.
    members
        The members as the rule wrote them, on `indexes` and the dimensions that are reduced.
    variable
        The expression on `indexes` that the rule gets in place of the function.
    """

    origin: Origin
    columns: np.ndarray
    matrix: sparse.csr_array
    const: np.ndarray
    indexes: Grid
    position: np.ndarray
    members: linopy.LinearExpression
    variable: linopy.LinearExpression

    def exact_values(self, x: np.ndarray) -> np.ndarray:
        """Return each column's true value at the point x, computed from its members.

        A solver's own value for a maximum may be anywhere above this, if nothing presses it down.
        """
        x = x[: self.matrix.shape[1]]  # the columns that existed when this variable was added
        members = self.const + (self.matrix @ x).reshape(self.const.shape)
        tolerance = feasibility_tolerance(self.matrix, x).reshape(members.shape)
        return self.origin.reduce_members(members, tolerance)


def add_derived_variable(
    registry: Registry, members: linopy.LinearExpression, dims: list[str], origin: Origin
) -> Derived:
    """Add the columns of a variable that stands for a function of `members` along `dims`.

    The variable is on the members' other dimensions. Its cells share a column exactly when their
    members are identical. That keeps the model small, and keeps non-anticipativity: the variable
    can tell two scenarios apart only if its members can. A cell whose members are all constant
    needs no column, and is simply the constant, unless it is a slack that is above zero. A cell
    whose members are all masked is masked.
    """
    indexes = {dim: index for dim, index in grid_of(members).items() if dim not in dims}
    cell_count = count_cells(indexes)
    member_count = int(np.prod([members.sizes[dim] for dim in dims]))
    earlier_columns = registry.columns()

    # Read the members: `matrix` has a row for each (cell, member), and `const` is on those two.
    matrix = as_matrix(members, [*indexes, *dims], registry.column_of)
    matrix = pad_columns(matrix, len(earlier_columns))
    if not np.isfinite(matrix.data).all():
        raise InputError("it multiplies a decision by infinity or NaN. Is there a division by 0?")
    const = members.const.variable.transpose(*indexes, *dims).values
    const = const.reshape(cell_count, member_count)
    is_masked = np.isnan(const).all(axis=1)
    const = np.where(np.isnan(const), -np.inf, const)  # so that a masked member is never largest
    is_varying = find_varying_members(matrix, const)

    # Choose the cells that need a column, and give one column to each set of identical cells.
    needs_column = is_varying.any(axis=1)
    if origin.kind == "slack":  # even a constant violation must be priced and reported
        needs_column |= largest_member(const) > 0
    cells = np.flatnonzero(needs_column)
    first_of_set, set_of_cell = _group_identical_cells(
        matrix, const, cells, column_key=np.arange(len(earlier_columns))
    )
    position = cells[first_of_set]
    member_rows = member_count * position[:, None] + np.arange(member_count)  # (column, member)
    member_matrix = matrix[member_rows.ravel()]

    # A constant member needs no row, since it can be the column's lower bound.
    value_of_constants = origin.reduce_members(np.where(is_varying, -np.inf, const)[position])
    is_indicator = origin.kind == "indicator"
    lower = -np.inf if origin.kind == "statistic" else value_of_constants
    upper = 1 if is_indicator else np.inf
    # Two of the new columns are tied if their members become identical when the nodes are tied.
    _, tie_number = _group_identical_cells(matrix, const, position, earlier_columns.tie_key)
    columns = registry.column_count + np.arange(len(position))
    label_of_set = registry.add_auxiliary(
        owner=origin.rule.name,
        indexes=indexes,
        position=position,
        bounds=(lower, upper),
        tie_number=tie_number,
        span=_shared_span(member_matrix, earlier_columns.span, (len(position), member_count)),
        integer=is_indicator,
    )

    # Build the expression for the rule: in each cell a column, a constant, or NaN if it is masked.
    labels = np.full(cell_count, NO_VARIABLE, dtype=np.int32)
    labels[cells] = label_of_set[set_of_cell]
    constant = np.where(needs_column, 0.0, origin.reduce_members(const))
    constant[is_masked | (constant == -np.inf)] = np.nan
    data = build_variable_data(labels, indexes, const=constant.reshape(shape_of(indexes)))
    return Derived(
        origin=origin,
        columns=columns,
        matrix=member_matrix,
        const=const[position],
        indexes=indexes,
        position=position,
        members=members,
        variable=type(members)(data, registry.model),
    )


def find_varying_members(matrix: sparse.csr_array, const: np.ndarray) -> np.ndarray:
    """Return a mask, of the shape of `const`, of the members that hold a variable and are unmasked.

    `matrix` has one row for each member, and `const` is −inf for a masked one.
    """
    has_terms = (np.diff(matrix.indptr) > 0).reshape(const.shape)
    return has_terms & np.isfinite(const)


def propagate_known(derived: list[Derived], known: np.ndarray) -> np.ndarray:
    """Return a mask of the columns whose values follow once those in the mask `known` are known.

    These are the known columns themselves, and each derived column whose members hold only such
    columns. One pass is enough, since a derived variable depends only on those added before it.
    """
    known = known.copy()
    for variable in derived:
        is_unknown = ~known[: variable.matrix.shape[1]]
        is_member_unknown = rows_involving(variable.matrix, is_unknown)
        known[variable.columns] |= ~is_member_unknown.reshape(variable.const.shape).any(axis=1)
    return known


def scatter_by_member(derived: Derived, values: np.ndarray) -> xr.DataArray:
    """Lay out values on (column, member) as an array that lines up with `derived.members`.

    Each column's values go in the first of the cells that share it, and the other cells are zero.
    Used as a mask, the result therefore gives each column its rows only once.
    """
    grid = derived.indexes | grid_of(derived.members)  # the variable's dimensions come first
    by_cell = np.zeros((count_cells(derived.indexes), values.shape[1]), values.dtype)
    by_cell[derived.position] = values
    return xr.DataArray(by_cell.reshape(shape_of(grid)), dims=list(grid))


def _group_identical_cells(
    matrix: sparse.csr_array, const: np.ndarray, cells: np.ndarray, column_key: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sort cells into sets whose members are identical.

    The members are compared by their values at one random point. Identical members agree there,
    and different ones almost surely do not.

    Parameters
    ----------
    matrix, const
        The members of every cell: a row for each (cell, member), and constants on those two.
    cells
        The cells to sort.
    column_key
        On (column): a number. Columns with equal keys count as the same column.

    Returns
    -------
    tuple of numpy.ndarray
        For each set, the place in `cells` of its first cell; and for each of `cells`, its set. The
        sets are numbered in the order in which they first appear.
    """
    random_point = np.random.default_rng(0).uniform(1, 2, len(column_key))[column_key]
    member_values = (const + (matrix @ random_point).reshape(const.shape))[cells]
    _, first_of_set, set_of_cell = np.unique(
        member_values, return_index=True, return_inverse=True, axis=0
    )
    # np.unique numbers the sets by value, so renumber them by their first cells.
    by_appearance = np.argsort(first_of_set)
    new_number = np.argsort(by_appearance)
    return first_of_set[by_appearance], new_number[set_of_cell.ravel()]


def _shared_span(
    member_matrix: sparse.csr_array, span: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Return on (column, 2) each new column's span: the leaves that all its members share.

    A column whose members share no leaf, such as a maximum over the scenarios, spans the whole
    tree. `span` is that of the earlier columns, and `shape` is (new columns, members of each).
    """
    member_spans = row_spans(member_matrix, span).reshape(*shape, 2)
    start = member_spans[..., 0].max(axis=1, initial=0)
    end = member_spans[..., 1].min(axis=1, initial=1)
    shared = np.column_stack([start, end])
    shared[start >= end] = 0, 1
    return shared
