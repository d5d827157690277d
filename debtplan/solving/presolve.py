"""Fixing the columns that the rows leave no choice, such as those of a bond that a rule bars."""

import numpy as np

from debtplan.dsl.milp import Milp, bounds_implied_by_entries, row_of_entry

_ROUNDING_TOLERANCE = 1e-6
_MAX_ROUNDS = 6


def propagate_integer_bounds(milp: Milp) -> Milp:
    """With each whole-number column's bounds drawn in as far as single rows allow."""
    matrix, columns = milp.matrix, milp.columns
    short = milp.select_rows(np.diff(matrix.indptr) <= 100)
    row, column, factor = row_of_entry(short.matrix), short.matrix.indices, short.matrix.data
    lower, upper = columns.lower.copy(), columns.upper.copy()
    sides = []
    for sign, limit in ((1, short.upper), (-1, -short.lower)):
        entries = np.isfinite(limit)[row]
        sides.append((row[entries], column[entries], sign * factor[entries], limit))
    for _ in range(_MAX_ROUNDS):
        before = (lower == upper).sum()
        for row, column, factor, limit in sides:
            bound, usable = bounds_implied_by_entries(
                row, column, factor, limit + _ROUNDING_TOLERANCE * 10, lower, upper
            )
            usable &= columns.integer[column]
            caps, floors = usable & (factor > 0), usable & (factor < 0)
            np.minimum.at(upper, column[caps], np.floor(bound[caps] + _ROUNDING_TOLERANCE))
            np.maximum.at(lower, column[floors], np.ceil(bound[floors] - _ROUNDING_TOLERANCE))
        if (lower == upper).sum() == before:
            break
    return milp.with_bounds(lower, upper)
