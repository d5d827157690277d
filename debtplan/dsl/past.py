"""Adjusting a MILP's rows for the past, so that a plan made in mid-year stays feasible.

A rule covers the whole year. At a review in mid-year, the decisions already made are fixed columns,
and they may have violated it: an office may have sold more than the rule allows. Nothing can undo
that, so enforcing the row as written would leave no feasible plan. Split each row into what is past
and what is still to decide:

    lower ≤ past activity + future activity ≤ upper.

Its limits are then changed in four cases.

1. The row has only past columns. It is not enforced at all.
2. The past has used up a limit, and the future can only add to it. The limit moves to the past
   activity, which bars any further use. If a bond may be sold twice and was sold three times, the
   limit becomes three.
3. The past violates a limit by way of an auxiliary variable. Take `largest ≥ sale` for each sale,
   and `largest ≤ 2750`, after a sale of 3000. The row for that sale is relaxed by 250, so the limit
   of 2750 still holds the future sales.
4. The row is a chance constraint that can no longer be met, because a risk that an earlier plan
   accepted has come true. Its limit moves to the nearest probability that can still be reached.

Only the MILP that is solved changes. A plan is checked against the original rows, so each of these
violations is still reported.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from debtplan.dsl.milp import Milp, make_elastic, rows_involving

# Solves a MILP, and returns the best point that it finds, or None if it finds no feasible one.
Solve = Callable[[Milp], np.ndarray | None]


class PastAdjustment(NamedTuple):
    """A MILP whose limits allow for the past. It has the same rows and columns as the original.

    Attributes
    ----------
    milp
        The MILP with the adjusted limits.
    is_relaxed
        On (row): whether its limits were moved or removed. A violation of such a row is the past's
        doing, and not the plan's.
    """

    milp: Milp
    is_relaxed: np.ndarray


def adjust_for_past(milp: Milp, is_chance_row: np.ndarray, solve: Solve) -> PastAdjustment:
    """Relax the rows that the past has made impossible, in all four of the module's cases.

    Parameters
    ----------
    milp
        The MILP as traced, in which past decisions are fixed columns.
    is_chance_row
        A mask of the chance constraints that may be relaxed. It is all false at the year's first
        review, when a probability that is out of reach makes the plan infeasible.
    solve
        Solves the elastic MILPs that find the smallest relaxations.
    """
    if not is_chance_row.any():
        return _relax_rows_for_past(milp, solve)

    # Adjust the other rows first, since they decide what probabilities can still be reached.
    without_chances = _with_limits(milp, is_chance_row, -np.inf, np.inf)
    adjusted, is_relaxed = _relax_rows_for_past(without_chances, solve)
    adjusted = _with_limits(adjusted, is_chance_row, milp.lower, milp.upper)

    # Case 4: find the plan that comes nearest to the chance constraints, and ask for no more.
    nearest = solve(make_elastic(adjusted, is_chance_row, price=1.0))
    if nearest is None:  # the other rules conflict, which the main solve will explain
        return PastAdjustment(adjusted, is_relaxed)
    x = nearest[: len(milp.columns)]
    activity = milp.matrix @ x
    is_missed = is_chance_row & milp.is_violated(x)
    lower = np.minimum(milp.lower, activity)
    upper = np.maximum(milp.upper, activity)
    return PastAdjustment(_with_limits(adjusted, is_missed, lower, upper), is_relaxed | is_missed)


def _with_limits(
    milp: Milp, is_changed: np.ndarray, lower: np.ndarray | float, upper: np.ndarray | float
) -> Milp:
    """Return the MILP with these limits on the rows in the mask, and its own on the others."""
    return replace(
        milp,
        lower=np.where(is_changed, lower, milp.lower),
        upper=np.where(is_changed, upper, milp.upper),
    )


def _relax_rows_for_past(milp: Milp, solve: Solve) -> PastAdjustment:
    """Relax the rows that past decisions violate, directly or through auxiliary variables.

    These are cases 1 to 3 of the module's docstring.
    """
    columns = milp.columns
    if not columns.past.any():
        return PastAdjustment(milp, np.zeros(len(milp.lower), dtype=bool))

    # A past column is fixed, so its lower bound is its value.
    past_activity = milp.matrix @ np.where(columns.past, columns.lower, 0.0)
    future = milp.fix_columns(columns.past, columns.lower)
    min_future_activity, max_future_activity = future.activity_bounds()
    involves_past = rows_involving(milp.matrix, columns.past)

    # Case 1: nothing that is still to decide appears in the row.
    is_all_past = involves_past & (np.diff(future.matrix.indptr) == 0)

    # Case 2: the past is beyond a limit, and the best that the future can do is to add nothing.
    # The last condition asks that doing nothing all year would have kept the limit. Otherwise the
    # rule itself is at fault, and the plan should be infeasible.
    is_upper_used_up = (past_activity > milp.upper) & (min_future_activity == 0) & (milp.upper >= 0)
    is_lower_used_up = (past_activity < milp.lower) & (max_future_activity == 0) & (milp.lower <= 0)

    relaxed = replace(
        milp,
        lower=np.where(is_lower_used_up, past_activity, milp.lower),
        upper=np.where(is_upper_used_up, past_activity, milp.upper),
    )
    relaxed = _with_limits(relaxed, is_all_past, -np.inf, np.inf)

    # Case 3.
    lower, upper = _relax_auxiliary_rows(relaxed, involves_past, solve)
    is_widened = (lower != relaxed.lower) | (upper != relaxed.upper)

    is_relaxed = is_all_past | is_upper_used_up | is_lower_used_up | is_widened
    return PastAdjustment(replace(milp, lower=lower, upper=upper), is_relaxed)


def _relax_auxiliary_rows(
    milp: Milp, involves_past: np.ndarray, solve: Solve
) -> tuple[np.ndarray, np.ndarray]:
    """Return every row's lower and upper limit, widened where the past leaves no auxiliary value.

    No single row shows such a violation. After a sale of 3000, `largest ≥ 3000` and
    `largest ≤ 2750` can each be met, but not both. So this solves a small MILP in the auxiliary
    variables alone, in which the rows that involve the past are elastic, and widens each of those
    rows by the violation that it is left with.

    `involves_past` is a mask of the rows that have a past column.
    """
    columns = milp.columns
    lower = milp.lower.copy()
    upper = milp.upper.copy()
    is_auxiliary = ~columns.decision & (columns.lower < columns.upper)
    rows = np.flatnonzero(rows_involving(milp.matrix, is_auxiliary))
    if not involves_past[rows].any():
        return lower, upper

    subproblem = _build_auxiliary_subproblem(milp.select_rows(rows), is_auxiliary)
    solution = solve(make_elastic(subproblem, involves_past[rows], price=1.0))
    if solution is None:  # the conflict is not the past's doing, and the main solve will explain it
        return lower, upper

    auxiliary_values = solution[: is_auxiliary.sum()]
    activity = subproblem.matrix @ auxiliary_values
    is_violated = subproblem.is_violated(auxiliary_values)
    shortfall = np.maximum(subproblem.lower - activity, 0)
    excess = np.maximum(activity - subproblem.upper, 0)
    lower[rows] -= np.where(is_violated, shortfall, 0)
    upper[rows] += np.where(is_violated, excess, 0)
    return lower, upper


def _build_auxiliary_subproblem(milp: Milp, is_auxiliary: np.ndarray) -> Milp:
    """Return the limits that the auxiliary columns must meet, whatever is decided from here on.

    The result has the same rows as `milp`, and only the columns in the mask `is_auxiliary`. Fixed
    columns, which include the past, keep their values, and the open decisions are set to zero. A
    side of a row is kept only if zero is the best that the open decisions can do for it. Any other
    side might yet be met by a later decision, so it is dropped.
    """
    columns = milp.columns
    is_fixed = columns.lower == columns.upper
    open_decisions = milp.fix_columns(is_auxiliary | is_fixed, np.zeros(len(columns)))
    min_open_activity, max_open_activity = open_decisions.activity_bounds()

    subproblem = milp.fix_columns(~is_auxiliary, np.where(is_fixed, columns.lower, 0.0))
    return replace(
        subproblem,
        lower=np.where(max_open_activity == 0, subproblem.lower, -np.inf),
        upper=np.where(min_open_activity == 0, subproblem.upper, np.inf),
    )
