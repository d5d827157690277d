"""The values of helper variables that suit given decisions best."""

from dataclasses import replace

import numpy as np

from debtplan.dsl.derived import following_from
from debtplan.dsl.milp import Milp, elastic
from debtplan.dsl.trace import Trace
from debtplan.dsl.verdicts import margins
from debtplan.errors import InputError
from debtplan.solving import solvers
from debtplan.solving.outcome import Request
from debtplan.solving.search import search

# A soft rule gives way well before a row that ties a helper to the decisions does.
_SOFT_PRICE = 1e-4


def with_best_helpers(trace: Trace, x: np.ndarray, is_solved: bool = False) -> np.ndarray:
    """Return x with the helpers at the values that break the rules least.

    If x `is_solved`, the user's own decisions stay, and so does all that a soft rule has priced.
    """
    columns = trace.whole.columns
    x = trace.settled(x)
    known = columns.decision | (columns.lower == columns.upper)
    is_soft = abs(trace.whole.matrix) @ trace.is_slack > 0
    if is_solved:
        known[trace.whole.matrix[is_soft].indices] = True
        for decision in trace.own_decisions:
            known[decision.columns] = True
    fixed = following_from(trace.derived, known) | trace.is_slack
    if fixed.all():
        return x
    milp = trace.whole.fixing(fixed, np.where(trace.is_slack, 0.0, x))
    involved = np.diff(milp.matrix.indptr) > 0
    may_give, margin = ~trace.definition[involved], margins(trace.whole)[involved]
    milp = milp.rows(involved)
    # Of two rows that could equally give way, the one that holds a decision says more.
    price = np.where((abs(trace.whole.matrix) @ columns.decision)[involved] > 0, 1.0, 1.01)
    price[is_soft[involved]] = _SOFT_PRICE
    found = best_point(elastic(milp, may_give, price))
    if found is None:
        names = sorted({b.rule.name for b in trace.blocks if b.definition})
        raise InputError(
            f"No values of the helper variables of {', '.join(names)} fit this plan. "
            "Use m.define only for what can always hold, and widen the helpers' bounds."
        )
    x[~fixed] = _with_most_room(milp, may_give, margin, found[: len(milp.columns)])
    return trace.settled(x)


def _with_most_room(milp: Milp, rows: np.ndarray, margin: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Move x a `margin` inside as many of these rows as it can, so that they do not seem to bind.

    No row is broken further than x breaks it.
    """
    activity = milp.matrix @ x
    lower, upper = np.minimum(milp.lower, activity), np.maximum(milp.upper, activity)
    inset = np.where(rows & (milp.lower < milp.upper), margin, 0)
    drawn_in = replace(milp, lower=lower + inset, upper=upper - inset)
    found = best_point(elastic(drawn_in, rows, 1.0, inset))
    return x if found is None else found[: len(x)]


def best_point(milp: Milp, time_limit: float = 60.0) -> np.ndarray | None:
    """Solve a side problem. One that still holds the decisions is as large as the model itself."""
    if not milp.columns.decision.any():
        return solvers.solve(milp, Request(gap=1e-6)).x
    return search(milp.pruned(), Request(gap=1e-6, time_limit=time_limit)).x
