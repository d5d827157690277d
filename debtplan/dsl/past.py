"""What has happened cannot be undone: rules are held only to what can still be decided."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from debtplan.dsl.milp import Milp, make_elastic

Solve = Callable[[Milp], np.ndarray | None]


def adjust_for_past(whole: Milp, may_miss: np.ndarray, solve: Solve) -> tuple[Milp, np.ndarray]:
    """Return `whole` as it binds what is still to decide, and the rows that the past rules.

    `may_miss` are the rows that limit a probability. An earlier plan accepted a risk of failing,
    and that risk may since have come true. They then give way, by as little as will do.
    """
    if not may_miss.any():
        return _relax_rows_for_past(whole, solve)
    without_them = _with_limits(whole, may_miss, -np.inf, np.inf)
    held, by_past = _relax_rows_for_past(without_them, solve)
    held = _with_limits(held, may_miss, whole.lower, whole.upper)
    nearest = solve(make_elastic(held, may_miss, 1.0))
    if nearest is None:  # other rules conflict, which solving will explain
        return held, by_past
    x = nearest[: len(whole.columns)]
    reached = whole.matrix @ x
    missed = may_miss & whole.is_violated(x)
    widened = np.minimum(whole.lower, reached), np.maximum(whole.upper, reached)
    return _with_limits(held, missed, *widened), by_past | missed


def _with_limits(
    milp: Milp, rows: np.ndarray, lower: np.ndarray | float, upper: np.ndarray | float
) -> Milp:
    return replace(
        milp, lower=np.where(rows, lower, milp.lower), upper=np.where(rows, upper, milp.upper)
    )


def _relax_rows_for_past(whole: Milp, solve: Solve) -> tuple[Milp, np.ndarray]:
    """Lift each row that only the past can affect, and return the rows that the past rules.

    A limit that the past has used up moves to where the past left it, which bars further use.
    """
    columns = whole.columns
    if not columns.past.any():
        return whole, np.zeros(len(whole.lower), dtype=bool)
    spent = whole.matrix @ np.where(columns.past, columns.lower, 0.0)
    future = whole.fix_columns(columns.past, columns.lower)
    least, most = future.activity_bounds()
    speaks_of_past = abs(whole.matrix) @ columns.past > 0
    over = (spent > whole.upper) & (least == 0) & (whole.upper >= 0)
    under = (spent < whole.lower) & (most == 0) & (whole.lower <= 0)
    only_past = speaks_of_past & (np.diff(future.matrix.indptr) == 0)
    lower = np.where(only_past, -np.inf, np.where(under, spent, whole.lower))
    upper = np.where(only_past, np.inf, np.where(over, spent, whole.upper))
    held = replace(whole, lower=lower, upper=upper)
    lower, upper = _relax_auxiliary_rows(held, speaks_of_past, solve)
    moved = (lower != held.lower) | (upper != held.upper)
    return replace(whole, lower=lower, upper=upper), only_past | over | under | moved


def _relax_auxiliary_rows(
    whole: Milp, speaks_of_past: np.ndarray, solve: Solve
) -> tuple[np.ndarray, np.ndarray]:
    """The same for a limit that the past breaks by way of a helper, such as a largest sale.

    If the helpers have no values whatever is decided from here on, the rows that tie them to the
    past give way, as little as will do.
    """
    columns, lower, upper = whole.columns, whole.lower.copy(), whole.upper.copy()
    helper = ~columns.decision & (columns.lower < columns.upper)
    rows = np.flatnonzero(abs(whole.matrix) @ helper > 0)
    if not speaks_of_past[rows].any():
        return lower, upper
    fixed = columns.lower == columns.upper
    mine = whole.select_rows(rows)
    least, most = mine.fix_columns(helper | fixed, np.zeros(len(columns))).activity_bounds()
    alone = mine.fix_columns(~helper, np.where(fixed, columns.lower, 0.0))
    # Only a side that later decisions cannot ease is the past's doing.
    alone = replace(
        alone,
        lower=np.where(most == 0, alone.lower, -np.inf),
        upper=np.where(least == 0, alone.upper, np.inf),
    )
    if (x := solve(make_elastic(alone, speaks_of_past[rows], 1.0))) is not None:
        activity = alone.matrix @ x[: helper.sum()]
        broken = alone.is_violated(x[: helper.sum()])
        lower[rows] -= np.where(broken, np.maximum(alone.lower - activity, 0), 0)
        upper[rows] += np.where(broken, np.maximum(activity - alone.upper, 0), 0)
    return lower, upper
