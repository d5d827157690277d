"""Recognising chance constraints among a MILP's rows.

A limit on a probability may be relaxed at a later review, as `past` explains, so such rows must be
told from the others. A user can write one with `dp.chance`, or with indicators of their own.
"""

import numpy as np

from debtplan.dsl.derived import Derived, propagate_known
from debtplan.dsl.milp import Milp, reduce_by_row, rows_involving
from debtplan.dsl.user_variables import Role, UserVariable

# How closely a row's coefficients must be proportional to the probabilities.
_RELATIVE_TOLERANCE = 1e-6


def find_built_in_chance_rows(
    milp: Milp, derived: list[Derived], is_slack: np.ndarray
) -> np.ndarray:
    """Return a mask of the rows that hold only the indicators of `dp.chance`.

    A column that is derived from indicators alone, such as the maximum of two, counts as one too.
    A soft rule's slack, in the mask `is_slack`, does not: a soft rule never needs to be relaxed.
    """
    is_indicator = np.zeros(len(milp.columns), dtype=bool)
    for variable in derived:
        is_indicator[variable.columns] = variable.origin.kind == "indicator"
    if not is_indicator.any():
        return np.zeros(len(milp.lower), dtype=bool)
    follows_from_indicators = propagate_known(derived, is_indicator)
    return _has_only_columns(milp, follows_from_indicators & ~is_slack)


def find_user_chance_rows(milp: Milp, variables: list[UserVariable]) -> np.ndarray:
    """Return a mask of the rows that weight a user's own indicators by their probabilities.

    This is the textbook form of a chance constraint, c × Σ_j p_j z_j ≤ limit, for any constant c.
    Each z_j must be an auxiliary binary on the scenarios. A plain count of indicators is not such a
    row, unless their probabilities happen to be equal.
    """
    columns = milp.columns
    probability = np.zeros(len(columns))  # of each auxiliary column's scenarios, or else zero
    for variable in variables:
        if variable.role is not Role.DECISION and variable.probability is not None:
            probability[variable.columns] = variable.probability
    is_binary = columns.integer & (columns.lower >= 0) & (columns.upper <= 1)
    has_only_indicators = _has_only_columns(milp, is_binary & (probability > 0))

    # The coefficients are proportional to the probabilities if their ratio is the same throughout.
    matrix = milp.matrix[has_only_indicators]
    ratio = matrix.data / probability[matrix.indices]
    min_ratio = reduce_by_row(matrix, ratio, np.minimum, empty=0)
    max_ratio = reduce_by_row(matrix, ratio, np.maximum, empty=0)
    is_proportional = np.isclose(min_ratio, max_ratio, rtol=_RELATIVE_TOLERANCE, atol=0)

    is_chance_row = np.zeros(len(milp.lower), dtype=bool)
    is_chance_row[has_only_indicators] = is_proportional
    return is_chance_row


def _has_only_columns(milp: Milp, is_chosen: np.ndarray) -> np.ndarray:
    """Return a mask of the rows whose columns are all in the mask `is_chosen`.

    If no column is chosen then no row is returned, not even an empty one.
    """
    if not is_chosen.any():
        return np.zeros(len(milp.lower), dtype=bool)
    return ~rows_involving(milp.matrix, ~is_chosen)
