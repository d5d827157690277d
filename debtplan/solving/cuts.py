"""Valid inequalities (cuts): rows that every integer point satisfies, and that tighten the LP.

They are derived from the shape of the rows alone, so they serve users' rules as well as built-in
ones. All are added at once, before any LP is solved: there is no separation. Two shapes are used.

- A *knapsack row* is Σ aᵢ nᵢ ≤ b, where every aᵢ > 0 and every nᵢ is a non-negative integer. A cap
  on a bond's stock is one.
- An *indicator* of an integer *size* n is a binary z with L z ≤ n ≤ U z, so that n is
  semi-continuous: zero, or between L and U. Whether a bond is sold indicates the lots sold.

`add_cuts` applies these, and the function that builds each says why it is valid.

1. Rounding of every all-integer row, after division by the GCD of its coefficients.
2. Bound tightening from each knapsack row:  nᵢ ≤ Uᵢ′ = min(Uᵢ, ⌊b / aᵢ⌋).
3. Big-M tightening:  nᵢ ≤ Uᵢ′ zᵢ.
4. A Chvátal–Gomory cut:  Σ nᵢ ≤ R, where R = ⌊b / min aᵢ⌋.
5. A cardinality cut:  Σ zᵢ ≤ ⌊b / min(aᵢ Lᵢ)⌋.
6. A mixed-integer rounding (MIR) cut:  Σ nᵢ ≤ r Σ zᵢ + k (U − r), where U = max Uᵢ′, and k and r
   are the quotient and remainder of R / U.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from debtplan.dsl.milp import Milp, reduce_by_row, row_of_entry

# A quotient within this of an integer is rounded to that integer, and not past it.
_ROUNDING_TOLERANCE = 1e-7
# An all-integer row is loosened by this before its bounds are rounded, for the same reason.
_ROW_TOLERANCE = 1e-6
# A coefficient this large is not taken for an integer, so that the GCD is exact in 64 bits.
_MAX_INTEGER_COEFFICIENT = 1e12

_NO_INDICATOR = -1


class Indicators(NamedTuple):
    """The binary indicator z of each column n, where L z ≤ n ≤ U z. Each array is (columns,)."""

    column: np.ndarray  # the column of z, or −1 if n has no indicator
    min_size: np.ndarray  # L, or zero if n has no indicator or no such row
    max_size: np.ndarray  # U, or the upper bound of n if that is lower or n has no indicator


class _Knapsacks(NamedTuple):
    """The knapsack rows Σ aᵢ nᵢ ≤ b, without the columns that are fixed at zero."""

    matrix: sparse.csr_array  # a, of shape (knapsacks, columns)
    capacity: np.ndarray  # b, of shape (knapsacks,)
    row: np.ndarray  # (entries,): the knapsack that each entry is in
    column: np.ndarray  # (entries,): the column of each entry


class _Terms(NamedTuple):
    """Entries for the matrix of some cuts. Each array is (entries,)."""

    row: np.ndarray
    column: np.ndarray
    coefficient: np.ndarray | float


class _Cuts(NamedTuple):
    """The inequalities matrix · x ≤ upper."""

    matrix: sparse.csr_array
    upper: np.ndarray


def add_cuts(milp: Milp) -> Milp:
    """Return a MILP with the same columns and integer points, and a tighter LP relaxation.

    Redundant rows are dropped, so the rows do not keep their numbers.
    """
    milp = _round_integer_rows(milp)
    knapsack_rows = milp.select_rows(_is_knapsack_row(milp))
    indicators = find_indicators(milp)

    upper, is_barred = _tighten_upper_bounds(knapsack_rows, indicators)
    milp = milp.with_bounds(milp.columns.lower, upper)
    knapsacks = _drop_zero_columns(knapsack_rows, upper)
    max_total = _compute_max_total_size(knapsacks)

    cuts = [  # numbers 3 to 6 in the module's docstring
        _build_big_m_cuts(milp, indicators, is_barred),
        _build_cuts(milp, [_Terms(knapsacks.row, knapsacks.column, 1)], max_total),  # Σ nᵢ ≤ R
        _build_cardinality_cuts(milp, knapsacks, indicators),
        _build_mir_cuts(milp, knapsacks, indicators, max_total),
    ]
    cut_matrix = sparse.vstack([each.matrix for each in cuts], format="csr")
    cut_upper = np.concatenate([each.upper for each in cuts])
    cut_lower = np.full(len(cut_upper), -np.inf)
    return milp.with_rows(cut_matrix, cut_lower, cut_upper).drop_redundant_rows()


def find_indicators(milp: Milp) -> Indicators:
    """Find the semi-continuous integer columns, with the indicator and size limits of each.

    They are recognised from rows of two entries, a n + b z, that are bounded by zero. There z is
    binary, and n is a general integer with a lower bound of zero. If −b / a is positive, such a
    row says n ≤ (−b / a) z or n ≥ (−b / a) z. The first kind makes z the indicator of n and gives
    U, and the second gives L. Both limits are rounded inwards, since n is an integer.

    The result has three arrays on the columns: the column of z (or `_NO_INDICATOR`), L and U.
    """
    columns = milp.columns
    is_binary = columns.integer & (columns.lower == 0) & (columns.upper == 1)
    pairs = milp.select_rows(np.diff(milp.matrix.indptr) == 2)
    pair_columns = pairs.matrix.indices.reshape(-1, 2)
    pair_coefficients = pairs.matrix.data.reshape(-1, 2)

    # Order each pair so that a binary comes second. From here each array is (pairs,).
    must_swap = is_binary[pair_columns[:, :1]]
    size, binary = np.where(must_swap, pair_columns[:, ::-1], pair_columns).T
    a, b = np.where(must_swap, pair_coefficients[:, ::-1], pair_coefficients).T
    size_limit = -b / np.where(a == 0, np.nan, a)

    is_general_integer = ~is_binary[size] & columns.integer[size] & (columns.lower[size] == 0)
    is_link = is_binary[binary] & is_general_integer & (size_limit > 0)
    # Dividing a row by a negative a swaps its two sides.
    gives_max = is_link & (np.where(a > 0, pairs.upper, pairs.lower) == 0)
    gives_min = is_link & (np.where(a > 0, pairs.lower, pairs.upper) == 0)

    indicator = np.full(len(columns), _NO_INDICATOR)
    indicator[size[gives_max]] = binary[gives_max]
    max_size = columns.upper.copy()
    np.minimum.at(max_size, size[gives_max], np.floor(size_limit[gives_max] + _ROUNDING_TOLERANCE))

    gives_min &= indicator[size] == binary  # L and U must refer to the same binary
    min_size = np.zeros(len(columns))
    np.maximum.at(min_size, size[gives_min], np.ceil(size_limit[gives_min] - _ROUNDING_TOLERANCE))
    return Indicators(indicator, min_size, max_size)


def _round_integer_rows(milp: Milp) -> Milp:
    """Divide each all-integer row by the GCD of its coefficients, and round its bounds inwards.

    A row with integer coefficients on integer columns has an integer activity, so no integer point
    is lost: 250 x + 500 y ≤ 900 becomes x + 2 y ≤ 3. Other rows are left as they are.
    """
    matrix = milp.matrix.copy()
    is_integer_entry = milp.columns.integer[matrix.indices] & (matrix.data == np.round(matrix.data))
    is_integer_entry &= np.abs(matrix.data) < _MAX_INTEGER_COEFFICIENT
    is_integer_row = reduce_by_row(matrix, is_integer_entry, np.minimum, 0) > 0

    integer_coefficients = np.where(is_integer_entry, matrix.data, 1).astype(np.int64)
    gcd = reduce_by_row(matrix, integer_coefficients, np.gcd, 1)
    divisor = np.where(is_integer_row, np.abs(gcd), 1)
    matrix.data /= divisor[row_of_entry(matrix)]

    tolerance = _ROW_TOLERANCE / divisor
    return replace(
        milp,
        matrix=matrix,
        lower=np.where(is_integer_row, np.ceil(milp.lower / divisor - tolerance), milp.lower),
        upper=np.where(is_integer_row, np.floor(milp.upper / divisor + tolerance), milp.upper),
    )


def _is_knapsack_row(milp: Milp) -> np.ndarray:
    """Return a mask of the rows Σ aᵢ nᵢ ≤ b, with b ≥ 0, all aᵢ > 0 and all nᵢ integers ≥ 0.

    A row whose largest coefficient is one is left out, as it is taken to be a plain count.
    """
    matrix = milp.matrix
    is_natural_number = milp.columns.integer & (milp.columns.lower >= 0)
    is_knapsack_entry = (matrix.data > 0) & is_natural_number[matrix.indices]
    has_only_such_entries = reduce_by_row(matrix, is_knapsack_entry, np.minimum, 0) > 0
    is_weighted = reduce_by_row(matrix, matrix.data, np.maximum, 1) != 1
    has_capacity = np.isfinite(milp.upper) & (milp.upper >= 0)
    return has_only_such_entries & is_weighted & has_capacity


def _tighten_upper_bounds(
    knapsack_rows: Milp, indicators: Indicators
) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's upper bound U′, and a mask of the columns that are barred.

    No term of a knapsack row is negative, so each column alone must fit: nᵢ ≤ ⌊b / aᵢ⌋. A column
    is barred if that leaves no room for its minimum size. It is then zero, and so is its indicator.
    `indicators` gives, for each column n, the column of its z (or −1), and its limits L and U.
    """
    matrix = knapsack_rows.matrix
    capacity_of_entry = knapsack_rows.upper[row_of_entry(matrix)]
    size_that_fits = np.floor(capacity_of_entry / matrix.data + _ROUNDING_TOLERANCE)
    upper = knapsack_rows.columns.upper.copy()
    np.minimum.at(upper, matrix.indices, size_that_fits)
    upper = np.minimum(upper, indicators.max_size)

    # Only a column with an indicator has a minimum size. Any other may rightly be below zero.
    is_barred = (indicators.column >= 0) & (upper < indicators.min_size)
    upper[is_barred] = 0
    upper[indicators.column[is_barred]] = 0
    return upper, is_barred


def _drop_zero_columns(knapsack_rows: Milp, upper: np.ndarray) -> _Knapsacks:
    """Return the knapsack rows without the entries of columns whose `upper` bound is zero.

    Such an entry adds nothing to its row, but its coefficient could weaken the row's cuts. `upper`
    has shape (columns,). The result holds a, b, and the row and column of each entry that is left.
    """
    matrix = knapsack_rows.matrix
    is_kept = upper[matrix.indices] > 0
    row = row_of_entry(matrix)[is_kept]
    column = matrix.indices[is_kept]
    kept_matrix = sparse.csr_array((matrix.data[is_kept], (row, column)), shape=matrix.shape)
    return _Knapsacks(kept_matrix, knapsack_rows.upper, row, column)


def _compute_max_total_size(knapsacks: _Knapsacks) -> np.ndarray:
    """Return R = ⌊b / min aᵢ⌋ for each knapsack, which is an upper limit on Σ nᵢ.

    Each unit of any column takes at least min aᵢ of the capacity, and Σ nᵢ is an integer.
    """
    smallest_coefficient = reduce_by_row(knapsacks.matrix, knapsacks.matrix.data, np.minimum, 1)
    return np.floor(knapsacks.capacity / smallest_coefficient + _ROUNDING_TOLERANCE)


def _build_big_m_cuts(milp: Milp, indicators: Indicators, is_barred: np.ndarray) -> _Cuts:
    """Return n − U′ z ≤ 0 for each size n whose upper bound U′ in `milp` is below its big-M, U.

    The cut is valid because n is zero when z is zero, and at most U′ otherwise. `indicators` gives
    each column's z (or −1) and U. A size in the mask `is_barred` is fixed at zero, and needs none.
    """
    upper = milp.columns.upper
    size = np.flatnonzero((indicators.column >= 0) & (upper < indicators.max_size) & ~is_barred)
    row = np.arange(len(size))
    terms = [_Terms(row, size, 1), _Terms(row, indicators.column[size], -upper[size])]
    return _build_cuts(milp, terms, np.zeros(len(size)))


def _build_cardinality_cuts(milp: Milp, knapsacks: _Knapsacks, indicators: Indicators) -> _Cuts:
    """Return Σ zᵢ ≤ ⌊b / min(aᵢ Lᵢ)⌋ for each knapsack whose columns all have indicators.

    A column whose indicator is one takes at least aᵢ Lᵢ of the capacity b, so only that many
    indicators can be one together. There is no cut if some Lᵢ is zero. `indicators` gives the zᵢ
    and Lᵢ of each column of `milp`.
    """
    matrix = knapsacks.matrix
    is_eligible, row, column = _select_knapsacks_with_indicators(knapsacks, indicators)
    min_use_by_entry = matrix.data * indicators.min_size[matrix.indices]
    min_use = reduce_by_row(matrix, min_use_by_entry, np.minimum, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        max_count = np.floor(knapsacks.capacity / min_use + _ROUNDING_TOLERANCE)
    limit = np.where(is_eligible & (min_use > 0), max_count, np.inf)
    return _build_cuts(milp, [_Terms(row, indicators.column[column], 1)], limit)


def _build_mir_cuts(
    milp: Milp, knapsacks: _Knapsacks, indicators: Indicators, max_total: np.ndarray
) -> _Cuts:
    """Return Σ nᵢ − r Σ zᵢ ≤ k (U − r) for each knapsack whose columns all have indicators.

    Here U is the largest upper bound among the knapsack's columns, R is its `max_total`, and
    R = k U + r with 0 < r < U. The cut says that after k columns are full, the next holds only r.
    It is the mixed-integer rounding of Σ nᵢ ≤ R and Σ nᵢ ≤ U t, where t = Σ zᵢ, and is valid since

        if t ≤ k,  then  Σ nᵢ ≤ U t = r t + t (U − r) ≤ r t + k (U − r);
        if t > k,  then  Σ nᵢ ≤ R = r (k + 1) + k (U − r) ≤ r t + k (U − r).
    """
    matrix = knapsacks.matrix
    is_eligible, row, column = _select_knapsacks_with_indicators(knapsacks, indicators)
    largest_size = reduce_by_row(matrix, milp.columns.upper[matrix.indices], np.maximum, 1)
    largest_size = np.maximum(largest_size, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        full_count, remainder = np.divmod(max_total, largest_size)
        has_cut = is_eligible & (remainder > 0) & np.isfinite(largest_size)
        limit = np.where(has_cut, full_count * (largest_size - remainder), np.inf)
    terms = [_Terms(row, column, 1), _Terms(row, indicators.column[column], -remainder[row])]
    return _build_cuts(milp, terms, limit)


class _Selection(NamedTuple):
    """Some of the knapsacks, and their entries."""

    is_selected: np.ndarray  # (knapsacks,)
    row: np.ndarray  # (selected entries,)
    column: np.ndarray  # (selected entries,)


def _select_knapsacks_with_indicators(knapsacks: _Knapsacks, indicators: Indicators) -> _Selection:
    """Select the knapsacks in which every column has an indicator, as the cuts on Σ zᵢ require.

    Returns a mask of those knapsacks, and the knapsack and the column of each of their entries.
    """
    matrix = knapsacks.matrix
    indicator_of_entry = indicators.column[matrix.indices]
    is_selected = reduce_by_row(matrix, indicator_of_entry, np.minimum, _NO_INDICATOR) >= 0
    entries = is_selected[knapsacks.row]
    return _Selection(is_selected, knapsacks.row[entries], knapsacks.column[entries])


def _build_cuts(milp: Milp, terms: list[_Terms], limit: np.ndarray) -> _Cuts:
    """Assemble the rows Σ terms ≤ limit on the MILP's columns, less those whose limit is infinite.

    Each of `terms` lists matrix entries by row, column and coefficient, which may be one number for
    them all. `limit` has one element for each of those rows, and is infinite where there is no cut.
    """
    rows = np.concatenate([term.row for term in terms])
    columns = np.concatenate([term.column for term in terms])
    coefficients = np.concatenate(
        [np.broadcast_to(np.asarray(term.coefficient, float), term.row.shape) for term in terms]
    )
    shape = (len(limit), len(milp.columns))
    matrix = sparse.csr_array((coefficients, (rows, columns)), shape=shape)
    is_cut = np.isfinite(limit)
    return _Cuts(matrix[is_cut], limit[is_cut].astype(float))
