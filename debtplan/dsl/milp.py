"""A mixed-integer linear program (MILP) as plain arrays, and ways to transform it.

    minimise    offset + cost · x
    subject to  lower ≤ matrix · x ≤ upper,
                columns.lower ≤ x ≤ columns.upper,   x_k whole wherever columns.integer.

The *activity* of a row is its value, `matrix · x`. Rows have *limits* and columns have *bounds*,
and any of these may be infinite. An *entry* is a stored coefficient of the sparse matrix.

This is the form that the search and the solvers work on. Each transformation returns a new MILP,
which may share arrays with the old one, and leaves the old one as it was.
"""

from dataclasses import dataclass, field, fields, replace

import numpy as np
import pandas as pd
from scipy import sparse

NO_GROUP = -1  # the `group` of a column that belongs to no stage
NO_STAGE = -1  # the stage of a column that belongs to none

# A row counts as violated only beyond an absolute tolerance, plus a share of the size of its terms.
_ABSOLUTE_FEASIBILITY_TOLERANCE = 1e-5
_RELATIVE_FEASIBILITY_TOLERANCE = 1e-8
# How far above its lower bound an integer column must be to count as in use.
_IN_USE_TOLERANCE = 1e-6
# How far a row's activity may be able to pass its limit, with the row still counted as redundant.
_REDUNDANCY_TOLERANCE = 1e-9
# Each round of bound propagation carries a finite bound through one more row.
_PROPAGATION_ROUNDS = 3


def root_spans() -> np.ndarray:
    """Return the empty `span`, from which `Columns` gives every column the whole tree, [0, 1]."""
    return np.zeros((0, 2))


@dataclass(frozen=True)
class Columns:
    """The columns of a MILP: their bounds, and their places in the scenario tree.

    Every array but `span` is on (column).

    Attributes
    ----------
    lower, upper
        The bounds. A column is fixed if they are equal.
    integer
        Whether the column must be a whole number.
    past
        Whether it is fixed because it records something that has already happened.
    decision
        Whether it is a decision. The others are auxiliary, and only keep account of the decisions.
        A user's variable counts as a decision here only if it has a past or its values are given:
        `user_variables` tells the rest apart.
    tie_key
        A number shared by the copies of one decision at the different nodes of a stage. Making
        those copies equal gives a plan that does not react to the scenario.
    group
        The group of the column's stage, or `NO_GROUP`. Different groups are usually independent,
        so the search tries to solve them apart.
    span
        On (column, 2): which leaves of the tree the column belongs to. With all the leaves laid
        along [0, 1], each as wide as its probability, this is where those leaves begin and end.
        A first-stage column spans [0, 1], which is the default.
    """

    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    past: np.ndarray
    decision: np.ndarray
    tie_key: np.ndarray
    group: np.ndarray
    span: np.ndarray = field(default_factory=root_spans)

    def __post_init__(self) -> None:
        if len(self.span) != len(self.lower):
            object.__setattr__(self, "span", np.tile([0.0, 1.0], (len(self.lower), 1)))

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, kept: np.ndarray) -> "Columns":
        """Return the columns that a mask or an array of column numbers selects."""
        return Columns(*(getattr(self, attribute.name)[kept] for attribute in fields(self)))

    @classmethod
    def concatenate(cls, parts: list["Columns"]) -> "Columns":
        """Return the columns of all the parts, in order."""
        arrays = {}
        for attribute in fields(cls):
            name = attribute.name
            arrays[name] = np.concatenate([getattr(part, name) for part in parts])
        return cls(**arrays)


@dataclass(frozen=True)
class Milp:
    """The program in the module's docstring. A point `x` has one value for each column.

    Attributes
    ----------
    columns
        The columns' bounds, integrality and places in the tree.
    cost
        On (column): the objective's coefficients.
    matrix
        On (row, column): the constraints' coefficients.
    lower, upper
        On (row): the limits on each row's activity. They are equal for an equation.
    offset
        The objective's constant.
    """

    columns: Columns
    cost: np.ndarray
    matrix: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    offset: float = 0.0

    def objective_value(self, x: np.ndarray) -> float:
        return self.offset + float(self.cost @ x)

    def is_violated(self, x: np.ndarray) -> np.ndarray:
        """Return a mask of the rows that x violates by more than a solver's own tolerance."""
        activity = self.matrix @ x
        violation = np.maximum(self.lower - activity, activity - self.upper)
        return violation > feasibility_tolerance(self.matrix, x)

    def is_out_of_bounds(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        """Return a mask of the columns where x is NaN, or beyond a bound by over `tolerance`."""
        is_above_lower = self.columns.lower - tolerance <= x
        is_below_upper = x <= self.columns.upper + tolerance
        return ~(is_above_lower & is_below_upper)

    def is_in_use(self, x: np.ndarray) -> np.ndarray:
        """Return a mask of the continuous columns, and the integer ones above their lower bounds.

        A primal heuristic makes a small sub-MIP by fixing the other columns where they are.
        """
        return ~self.columns.integer | (x > self.columns.lower + _IN_USE_TOLERANCE)

    def select_rows(self, kept: np.ndarray) -> "Milp":
        """Return the MILP with only the rows that a mask or an array of row numbers selects."""
        return replace(
            self, matrix=self.matrix[kept], lower=self.lower[kept], upper=self.upper[kept]
        )

    def with_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> "Milp":
        """Return the MILP with the rows `lower ≤ matrix · x ≤ upper` added after its own."""
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            lower=np.r_[self.lower, lower],
            upper=np.r_[self.upper, upper],
        )

    def with_bounds(self, lower: np.ndarray, upper: np.ndarray) -> "Milp":
        """Return the MILP with these bounds on its columns."""
        return replace(self, columns=replace(self.columns, lower=lower, upper=upper))

    def fix_columns(self, fixed: np.ndarray, x: np.ndarray) -> "Milp":
        """Return the MILP that is left when the columns in the mask `fixed` take their values in x.

        Those columns are removed. What they add to each row moves into its limits, and what they
        cost moves into the offset. Every row is kept, even one that is left empty.
        """
        fixed_values = np.where(fixed, x, 0.0)
        fixed_activity = self.matrix @ fixed_values
        free = np.flatnonzero(~fixed)
        return Milp(
            columns=self.columns[free],
            cost=self.cost[free],
            matrix=self.matrix[:, free],
            lower=self.lower - fixed_activity,
            upper=self.upper - fixed_activity,
            offset=self.objective_value(fixed_values),
        )

    def activity_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the minimum and the maximum activity of each row, within the columns' bounds.

        For the minimum, a positive coefficient takes its column's lower bound and a negative one
        takes the upper bound. For the maximum it is the other way round.
        """
        matrix = self.matrix
        column_count = len(self.columns)
        lower_then_upper = np.r_[self.columns.lower, self.columns.upper, 0.0]
        upper_then_lower = np.r_[self.columns.upper, self.columns.lower, 0.0]

        # Point each entry at the bound that it takes, so that one product gives every row's sum.
        # A stored zero points at the closing 0.0, since zero times an infinite bound is NaN.
        place = matrix.indices + column_count * (matrix.data < 0)
        place = np.where(matrix.data == 0, 2 * column_count, place)
        shape = (len(self.lower), len(lower_then_upper))
        by_bound = sparse.csr_array((matrix.data, place, matrix.indptr), shape=shape)
        return by_bound @ lower_then_upper, by_bound @ upper_then_lower

    def implied_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns' lower and upper bounds, with infinite ones replaced where possible.

        This is bound propagation: a row, with the bounds of its other columns, may imply a finite
        bound on a column that has none. Big-M coefficients need such bounds. Bounds that were
        already finite are left as they are.
        """
        # Write each finite side of a row as `matrix · x ≤ limit`.
        matrix = sparse.vstack([self.matrix, -self.matrix], format="csr")
        limit = np.r_[self.upper, -self.lower]
        is_finite = np.isfinite(limit)
        matrix = matrix[is_finite]
        limit = limit[is_finite]

        row = row_of_entry(matrix)
        column = matrix.indices
        is_positive = matrix.data > 0
        lower = self.columns.lower.copy()
        upper = self.columns.upper.copy()
        for _ in range(_PROPAGATION_ROUNDS):
            bound, is_valid = bounds_implied_by_entries(
                row, column, matrix.data, limit, lower, upper
            )
            gives_upper = is_valid & is_positive & np.isinf(self.columns.upper[column])
            gives_lower = is_valid & ~is_positive & np.isinf(self.columns.lower[column])
            np.minimum.at(upper, column[gives_upper], bound[gives_upper])
            np.maximum.at(lower, column[gives_lower], bound[gives_lower])
        return lower, upper

    def relax_to_columns(self, kept: np.ndarray) -> "Milp":
        """Return a relaxation that has only the columns in the mask `kept`.

        Each row's limits are widened by whatever the other columns could add to it within their
        bounds, so any feasible point, cut down to the kept columns, stays feasible. The objective
        is the cost of the kept columns, with no offset. Empty and redundant rows are dropped.
        """
        inside = np.flatnonzero(kept)
        outside = np.flatnonzero(~kept)
        others = replace(self, columns=self.columns[outside], matrix=self.matrix[:, outside])
        min_of_others, max_of_others = others.activity_bounds()
        relaxation = Milp(
            columns=self.columns[inside],
            cost=self.cost[inside],
            matrix=self.matrix[:, inside],
            lower=self.lower - max_of_others,
            upper=self.upper - min_of_others,
        )
        has_entries = np.diff(relaxation.matrix.indptr) > 0
        return relaxation.select_rows(has_entries).drop_redundant_rows()

    def tie_nodes(self) -> tuple["Milp", np.ndarray]:
        """Return the restriction in which each decision is the same at every node of its stage.

        Columns with the same `tie_key` become one column, within the bounds of them all. The result
        is a much smaller MILP with no recourse, whose solutions are feasible in this one.

        Returns
        -------
        Milp
            The restriction, without its redundant rows.
        numpy.ndarray
            On (column): its column in the restriction. For a solution `y` of the restriction,
            `y[tied_column]` is a solution of this MILP.
        """
        _, first_of_tie, tied_column = np.unique(
            self.columns.tie_key, return_index=True, return_inverse=True
        )
        column_count = len(tied_column)
        tied_count = len(first_of_tie)
        # On (column, tied column), with a single 1 in each row, so that x = substitution · y.
        substitution = sparse.csr_array(
            (np.ones(column_count), tied_column, np.arange(column_count + 1)),
            shape=(column_count, tied_count),
        )

        lower = np.full(tied_count, -np.inf)
        upper = np.full(tied_count, np.inf)
        np.maximum.at(lower, tied_column, self.columns.lower)
        np.minimum.at(upper, tied_column, self.columns.upper)
        columns = replace(self.columns[first_of_tie], lower=lower, upper=upper, span=root_spans())

        matrix = self.matrix @ substitution
        matrix.sort_indices()
        tied = replace(self, columns=columns, cost=self.cost @ substitution, matrix=matrix)
        return tied.drop_redundant_rows(), tied_column

    def merge_to_worst_case(self) -> "Milp":
        """Return a restriction in which like capacity rows become one, at their worst.

        A capacity row is `a · x ≤ limit`, with every a > 0 and every x ≥ 0. After `tie_nodes`, each
        scenario has its own copy of such a row, with the same columns and limit but other prices.
        The row that has the largest coefficient of each column implies all the copies, and takes
        their place. Other rows are kept as they are, though not in the same order.

        The copies must store their entries in the same order, as they do after `tie_nodes`.
        """
        matrix = self.matrix
        row_count, column_count = matrix.shape
        is_load = (matrix.data > 0) & (self.columns.lower[matrix.indices] >= 0)
        has_only_loads = reduce_by_row(matrix, is_load, np.minimum, empty=0) > 0
        is_capacity = has_only_loads & (self.lower == -np.inf)

        # Rows with the same columns have the same sum of these random numbers. Any row that is not
        # a capacity gets a negative number of its own, so that it merges with none.
        random_weight = np.random.default_rng(0).random(column_count)
        column_hash = reduce_by_row(matrix, random_weight[matrix.indices], np.add, empty=0)
        column_hash = np.where(is_capacity, column_hash, -1 - np.arange(row_count))
        limit = np.where(is_capacity, self.upper, 0)
        first_row, merged_row = _find_distinct_pairs(column_hash, limit)

        merged = self.select_rows(first_row)
        row = row_of_entry(matrix)
        place_in_row = np.arange(matrix.nnz) - matrix.indptr[row]
        merged_entry = merged.matrix.indptr[merged_row[row]] + place_in_row
        np.maximum.at(merged.matrix.data, merged_entry, matrix.data)
        return merged

    def drop_redundant_rows(self) -> "Milp":
        """Return an equivalent MILP, without rows that repeat another or can never be violated."""
        min_activity, max_activity = self.activity_bounds()
        can_fall_short = min_activity < self.lower - _REDUNDANCY_TOLERANCE
        can_exceed = max_activity > self.upper + _REDUNDANCY_TOLERANCE
        can_be_violated = can_fall_short | can_exceed
        distinct = self.find_distinct_rows()
        return self.select_rows(distinct[can_be_violated[distinct]])

    def find_distinct_rows(self) -> np.ndarray:
        """Return the numbers of the rows that do not repeat an earlier row, in ascending order.

        Rows are compared by four keys: their products with two random vectors, and their two
        limits. That is much faster than comparing them entry by entry.
        """
        random_vectors = np.random.default_rng(0).random((self.matrix.shape[1], 2))
        keys = [*(self.matrix @ random_vectors).T, self.lower, self.upper]

        # Hash each row to one number. The arctangent makes an infinite limit finite, and the
        # irrational weights make it unlikely that different rows collide.
        row_hash = keys[0] + np.e * np.arctan(self.lower) + np.pi * np.arctan(self.upper)
        hash_class = pd.factorize(row_hash, use_na_sentinel=False)[0]
        row_count = len(hash_class)
        row = np.arange(row_count)
        first_of_class = np.full(row_count, row_count)
        np.minimum.at(first_of_class, hash_class, row)

        # An equal hash only suggests a repeat, so all four keys must agree with the first row's.
        first_alike = first_of_class[hash_class]
        differs = np.logical_or.reduce([key != key[first_alike] for key in keys])
        return row[(first_alike == row) | differs]


def _find_distinct_pairs(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each distinct pair (left[i], right[i]) first occurs, and which pair each i has.

    A pair is packed into a complex number, which numpy sorts by its real and then imaginary part.
    """
    _, first, pair = np.unique(left + 1j * right, return_index=True, return_inverse=True)
    return first, pair


def feasibility_tolerance(matrix: sparse.csr_array, x: np.ndarray) -> np.ndarray:
    """Return how far each row may be violated at x through a solver's rounding alone."""
    size_of_terms = abs(matrix) @ abs(x)
    return _ABSOLUTE_FEASIBILITY_TOLERANCE + _RELATIVE_FEASIBILITY_TOLERANCE * size_of_terms


def bounds_implied_by_entries(
    row: np.ndarray,
    column: np.ndarray,
    factor: np.ndarray,
    limit: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bound that each entry's row implies for its column: one step of bound propagation.

    For a row Σ_k a_k x_k ≤ limit, the entry a_k gives

        bound = (limit − the minimum activity of the row's other entries) / a_k,

    which is an upper bound on x_k if a_k is positive, and a lower bound if it is negative.

    Parameters
    ----------
    row, column, factor
        On (entry): its row, its column and its coefficient.
    limit
        On (row): its upper limit.
    lower, upper
        On (column): the bounds that are known so far.

    Returns
    -------
    tuple of numpy.ndarray
        On (entry): the bound, and whether it is valid. It is not valid if another entry of the row
        can fall without limit.
    """
    row_count = len(limit)
    min_term = factor * np.where(factor > 0, lower[column], upper[column])
    is_unbounded = np.isinf(min_term)
    min_term[is_unbounded] = 0

    min_of_others = np.bincount(row, weights=min_term, minlength=row_count)[row] - min_term
    unbounded_in_row = np.bincount(row, weights=is_unbounded, minlength=row_count)[row]
    are_others_bounded = unbounded_in_row == is_unbounded  # none in the row, or only this one
    return (limit[row] - min_of_others) / factor, are_others_bounded


def row_of_entry(matrix: sparse.csr_array) -> np.ndarray:
    """Return the row of each stored entry, as `matrix.indices` gives the column."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def reduce_by_row(
    matrix: sparse.csr_array, entries: np.ndarray, reduce: np.ufunc, empty: float
) -> np.ndarray:
    """Reduce one value for each stored entry of a matrix to one float for each row.

    Parameters
    ----------
    matrix
        Says which entries are in which row. Its own coefficients are not used.
    entries
        On (entry): the values, in the order of `matrix.data`.
    reduce
        How to combine a row's values, such as `np.maximum`.
    empty
        The result for a row with no entries.

    Examples
    --------
    >>> matrix = sparse.csr_array([[1, 5], [0, 0], [0, 2]])
    >>> reduce_by_row(matrix, matrix.data, np.maximum, empty=-1).tolist()
    [5.0, -1.0, 2.0]
    """
    has_entries = np.diff(matrix.indptr) > 0
    row_starts = matrix.indptr[:-1][has_entries]
    result = np.full(matrix.shape[0], empty, dtype=float)
    result[has_entries] = reduce.reduceat(entries, row_starts)
    return result


def rows_involving(matrix: sparse.csr_array, is_chosen: np.ndarray) -> np.ndarray:
    """Return a mask of the rows with a non-zero coefficient on any column in the mask `is_chosen`.

    Examples
    --------
    >>> matrix = sparse.csr_array([[1, -1], [2, 0]])
    >>> rows_involving(matrix, np.array([False, True])).tolist()
    [True, False]
    """
    return abs(matrix) @ is_chosen > 0


def last_stage(matrix: sparse.csr_array, stage: np.ndarray) -> np.ndarray:
    """Return the latest stage among each row's columns, or `NO_STAGE` if none of them has one.

    `stage` is on (column).
    """
    return reduce_by_row(matrix, stage[matrix.indices], np.maximum, empty=NO_STAGE).astype(int)


def row_spans(matrix: sparse.csr_array, span: np.ndarray) -> np.ndarray:
    """Return on (row, 2) the leaves that all of each row's columns share, as a span of [0, 1].

    This is the intersection of the columns' spans, which `Columns.span` explains. A row that links
    different branches of the tree, as an expected value does, has an empty intersection: its span
    ends at or before its beginning.
    """
    span_of_entry = span[matrix.indices]
    start = reduce_by_row(matrix, span_of_entry[:, 0], np.maximum, empty=0)
    end = reduce_by_row(matrix, span_of_entry[:, 1], np.minimum, empty=1)
    return np.column_stack([start, end])


def make_elastic(
    milp: Milp,
    soft: np.ndarray,
    price: float | np.ndarray,
    max_violation: float | np.ndarray = np.inf,
    keep: bool = False,
) -> Milp:
    """Return the elastic form of a MILP, in which chosen rows may be violated at a price.

    Each finite side of a soft row gets a new non-negative column, u for the lower and v for the
    upper side:

        minimise    Σ price × (u + v)
        subject to  lower ≤ matrix · x + u − v ≤ upper.

    Its solution violates the soft rows as little as the other rows allow. The new columns come
    last, so the first `len(milp.columns)` values of a solution are x.

    Parameters
    ----------
    soft
        A mask of the rows that may be violated.
    price
        The cost of a unit of violation: one number, or one for each row.
    max_violation
        The largest violation allowed: one number, or one for each row.
    keep
        Whether the original columns keep their costs. The offset is dropped either way.
    """
    with_lower = np.flatnonzero(soft & np.isfinite(milp.lower))
    with_upper = np.flatnonzero(soft & np.isfinite(milp.upper))
    rows = np.concatenate([with_lower, with_upper])  # the row of each new column
    count = len(rows)
    signs = np.repeat([1.0, -1.0], [len(with_lower), len(with_upper)])
    new_entries = sparse.csr_array((signs, (rows, np.arange(count))), shape=(len(soft), count))

    all_false = np.zeros(count, dtype=bool)
    first_unused_key = milp.columns.tie_key.max(initial=0) + 1
    new_columns = Columns(
        lower=np.zeros(count),
        upper=np.broadcast_to(max_violation, soft.shape)[rows],
        integer=all_false,
        past=all_false,
        decision=all_false,
        tie_key=first_unused_key + np.arange(count),
        group=np.full(count, NO_GROUP),
    )
    cost_weight = 1.0 if keep else 0.0
    return Milp(
        columns=Columns.concatenate([milp.columns, new_columns]),
        cost=np.r_[milp.cost * cost_weight, np.broadcast_to(price, soft.shape)[rows]],
        matrix=sparse.hstack([milp.matrix, new_entries], format="csr"),
        lower=milp.lower,
        upper=milp.upper,
    )


def pad_columns(matrix: sparse.csr_array, columns: int) -> sparse.csr_array:
    """Return the matrix with empty columns added on the right, to make `columns` in all."""
    shape = (matrix.shape[0], columns)
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)
