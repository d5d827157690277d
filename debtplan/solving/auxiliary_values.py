"""The values of helper variables that suit given decisions best."""

from dataclasses import replace

import numpy as np

from debtplan.dsl.derived import propagate_known
from debtplan.dsl.milp import Milp, make_elastic
from debtplan.dsl.trace import Trace
from debtplan.dsl.violations import binding_margins
from debtplan.errors import InputError
from debtplan.solving import solvers
from debtplan.solving.outcome import Request
from debtplan.solving.search import search

# A soft rule gives way well before a row that ties a helper to the decisions does.
_SOFT_ROW_PENALTY = 1e-4


def fit_auxiliary_variables(trace: Trace, x: np.ndarray, is_solved: bool = False) -> np.ndarray:
    """Return x with the helpers at the values that break the rules least.

    If x `is_solved`, the user's own decisions stay, and so does all that a soft rule has priced.
    """
    columns = trace.full_milp.columns
    x = trace.recompute_derived(x)
    known = columns.decision | (columns.lower == columns.upper)
    is_soft = abs(trace.full_milp.matrix) @ trace.is_slack > 0
    if is_solved:
        known[trace.full_milp.matrix[is_soft].indices] = True
        for decision in trace.user_decisions:
            known[decision.columns] = True
    fixed = propagate_known(trace.derived, known) | trace.is_slack
    if fixed.all():
        return x
    milp = trace.full_milp.fix_columns(fixed, np.where(trace.is_slack, 0.0, x))
    involved = np.diff(milp.matrix.indptr) > 0
    may_give, margin = ~trace.is_definition[involved], binding_margins(trace.full_milp)[involved]
    milp = milp.select_rows(involved)
    # Of two rows that could equally give way, the one that holds a decision says more.
    price = np.where((abs(trace.full_milp.matrix) @ columns.decision)[involved] > 0, 1.0, 1.01)
    price[is_soft[involved]] = _SOFT_ROW_PENALTY
    found = solve_side_problem(make_elastic(milp, may_give, price))
    if found is None:
        names = sorted({b.rule.name for b in trace.blocks if b.is_definition})
        raise InputError(
            f"No values of the helper variables of {', '.join(names)} fit this plan. "
            "Use m.define only for what can always hold, and widen the helpers' bounds."
        )
    x[~fixed] = _move_off_row_bounds(milp, may_give, margin, found[: len(milp.columns)])
    return trace.recompute_derived(x)


def _move_off_row_bounds(
    milp: Milp, rows: np.ndarray, margin: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Move x a `margin` inside as many of these rows as it can, so that they do not seem to bind.

    No row is broken further than x breaks it.
    """
    activity = milp.matrix @ x
    lower, upper = np.minimum(milp.lower, activity), np.maximum(milp.upper, activity)
    inset = np.where(rows & (milp.lower < milp.upper), margin, 0)
    drawn_in = replace(milp, lower=lower + inset, upper=upper - inset)
    found = solve_side_problem(make_elastic(drawn_in, rows, 1.0, inset))
    return x if found is None else found[: len(x)]


def solve_side_problem(milp: Milp, time_limit: float = 60.0) -> np.ndarray | None:
    """Solve a side problem. One that still holds the decisions is as large as the model itself."""
    if not milp.columns.decision.any():
        return solvers.solve(milp, Request(relative_gap=1e-6)).x
    return search(milp.drop_redundant_rows(), Request(relative_gap=1e-6, time_limit=time_limit)).x
