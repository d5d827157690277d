"""Finding the rows that limit a probability, which may give way at a later review."""

import numpy as np

from debtplan.dsl.derived import Derived, propagate_known
from debtplan.dsl.milp import Milp, reduce_by_row
from debtplan.dsl.user_variables import Role, UserVariable

_RELATIVE_TOLERANCE = 1e-6


def find_built_in_chance_rows(
    milp: Milp, derived: list[Derived], is_slack: np.ndarray
) -> np.ndarray:
    """Whether each row holds nothing but the indicators of `dp.chance`, and what follows them."""
    is_indicator = np.zeros(len(milp.columns), dtype=bool)
    for each in derived:
        is_indicator[each.columns] = each.origin.kind == "indicator"
    if not is_indicator.any():
        return np.zeros(len(milp.lower), dtype=bool)
    return _has_only_columns(milp, propagate_known(derived, is_indicator) & ~is_slack)


def find_user_chance_rows(milp: Milp, variables: list[UserVariable]) -> np.ndarray:
    """Whether each row is the textbook's: a user's auxiliary binaries, weighted by probability."""
    columns = milp.columns
    probability = np.zeros(len(columns))
    for each in variables:
        if each.role is not Role.DECISION and each.probability is not None:
            probability[each.columns] = each.probability
    is_binary = columns.integer & (columns.lower >= 0) & (columns.upper <= 1)
    is_indicator = is_binary & (probability > 0)
    is_candidate = _has_only_columns(milp, is_indicator)

    matrix = milp.matrix[is_candidate]
    factors = matrix.data / probability[matrix.indices]
    least = reduce_by_row(matrix, factors, np.minimum, 0)
    most = reduce_by_row(matrix, factors, np.maximum, 0)
    is_candidate[is_candidate] = np.isclose(least, most, rtol=_RELATIVE_TOLERANCE, atol=0)
    return is_candidate


def _has_only_columns(milp: Milp, columns: np.ndarray) -> np.ndarray:
    if not columns.any():
        return np.zeros(len(milp.lower), dtype=bool)
    return abs(milp.matrix) @ ~columns == 0
