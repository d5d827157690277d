"""Presolve: tighten the bounds of integer columns by bound propagation.

A row Σ aⱼ xⱼ ≤ b limits each of its columns, given the minimum activity of the others:

    aₖ xₖ ≤ b − Σ_{j ≠ k} min(aⱼ xⱼ),

where each minimum is taken over that column's bounds. For an integer column the resulting bound is
rounded inwards. No feasible point is lost. The aim is to fix the columns that the rows leave no
choice, such as those of a bond that a rule bars, so that the search can drop them.
"""

from typing import NamedTuple

import numpy as np

from debtplan.dsl.milp import Milp, bounds_implied_by_entries, row_of_entry

# A bound within this of an integer is rounded to that integer, and not past it.
_ROUNDING_TOLERANCE = 1e-6
# Each row is loosened by this, so that no point is lost that is feasible but for rounding error.
_ROW_TOLERANCE = _ROUNDING_TOLERANCE * 10
# Propagation stops after this many passes over the rows, even if it is still fixing columns.
_MAX_ROUNDS = 6
# Rows with more entries than this are skipped: they take long, and seldom limit any one column.
_MAX_ROW_ENTRIES = 100


class _Inequalities(NamedTuple):
    """Rows of the form Σ coefficient · x ≤ limit, listed entry by entry."""

    row: np.ndarray  # (entries,)
    column: np.ndarray  # (entries,)
    coefficient: np.ndarray  # (entries,)
    limit: np.ndarray  # (rows,)


def propagate_integer_bounds(milp: Milp) -> Milp:
    """Return the MILP with its integer columns' bounds tightened as far as single rows imply.

    Passes are repeated until one fixes no further column, or `_MAX_ROUNDS` have been made. A lower
    bound ends above its upper bound only if the MILP is infeasible.
    """
    short_rows = milp.select_rows(np.diff(milp.matrix.indptr) <= _MAX_ROW_ENTRIES)
    sides = _split_into_inequalities(short_rows)
    lower = milp.columns.lower.copy()
    upper = milp.columns.upper.copy()
    for _ in range(_MAX_ROUNDS):
        fixed_before = (lower == upper).sum()
        for row, column, coefficient, limit in sides:
            # For each entry: the bound on its column, and whether the rest of its row is bounded.
            bound, is_usable = bounds_implied_by_entries(
                row, column, coefficient, limit + _ROW_TOLERANCE, lower, upper
            )
            is_usable &= milp.columns.integer[column]
            is_upper = is_usable & (coefficient > 0)
            is_lower = is_usable & (coefficient < 0)
            np.minimum.at(upper, column[is_upper], np.floor(bound[is_upper] + _ROUNDING_TOLERANCE))
            np.maximum.at(lower, column[is_lower], np.ceil(bound[is_lower] - _ROUNDING_TOLERANCE))
        if (lower == upper).sum() == fixed_before:
            break
    return milp.with_bounds(lower, upper)


def _split_into_inequalities(milp: Milp) -> list[_Inequalities]:
    """Return the rows as two sets of inequalities: A x ≤ upper, and −A x ≤ −lower.

    One formula then propagates both sides. A set lists each entry's row, column and coefficient,
    and each row's limit. It leaves out the entries of rows whose limit on that side is infinite.
    """
    matrix = milp.matrix
    row = row_of_entry(matrix)
    sides = []
    for sign, limit in ((1, milp.upper), (-1, -milp.lower)):
        kept = np.isfinite(limit)[row]
        coefficient = sign * matrix.data[kept]
        sides.append(_Inequalities(row[kept], matrix.indices[kept], coefficient, limit))
    return sides
