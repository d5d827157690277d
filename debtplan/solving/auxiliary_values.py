"""Complete a set of decisions with values for the auxiliary variables, so that rules can be judged.

A rule may have auxiliary variables as well as decisions, such as the indicator of a user's own
big-M row. A plan that is being checked gives no values for them, and a solver may leave them
anywhere that is feasible. Whether the rule is violated, binding or slack must not depend on that.
So the decisions are fixed, and the auxiliary variables are chosen in two steps:

1. An elastic program minimises the rules' weighted violations. Rows that define an auxiliary
   variable stay hard.
2. Without making any violation worse, a second one moves rows off their bounds where it can. A row
   that is still at its bound then binds because of the decisions.

A `Trace` is the model that the rules have built, and its *full MILP* has every row and column. A
*derived* column is an auxiliary one with a formula, such as a maximum of other columns. A *soft*
rule may be violated at a penalty, by the amount of its slack column. `make_elastic` gives chosen
rows such slacks, as new last columns, and makes their cost the whole objective.
"""

from dataclasses import replace

import numpy as np

from debtplan.dsl.derived import propagate_known
from debtplan.dsl.milp import Milp, make_elastic, rows_involving
from debtplan.dsl.trace import Trace
from debtplan.dsl.violations import binding_margins
from debtplan.errors import InputError
from debtplan.solving import solvers
from debtplan.solving.outcome import Request
from debtplan.solving.search import search

# The cost of a unit of violation, by the kind of row. Where either of two rows could be the one
# that is violated, a row that has a decision says more to the user, so it is slightly cheaper.
_DECISION_ROW_PENALTY = 1.0
_AUXILIARY_ROW_PENALTY = 1.01
# A soft rule should be violated long before any hard row is.
_SOFT_ROW_PENALTY = 1e-4
# The cost of each unit by which a row falls short of its margin from its bound.
_MARGIN_PENALTY = 1.0
# The relative gap of a side problem, whose result is treated as exact.
_SIDE_PROBLEM_GAP = 1e-6


def fit_auxiliary_variables(trace: Trace, x: np.ndarray, is_solved: bool = False) -> np.ndarray:
    """Return x with its auxiliary variables at the values that violate the rules least.

    Parameters
    ----------
    trace
        The traced rules.
    x
        A point of the trace's full MILP. Its decisions are kept, and the array is not modified.
    is_solved
        Whether x came from a solver, and not from a plan that is being checked. If so, the user's
        own decision variables are kept too, and so is every column in a soft rule's rows, since
        the objective has already paid for those values.

    Raises
    ------
    InputError
        If no values satisfy the rows that define the auxiliary variables.
    """
    full_milp = trace.full_milp
    x = trace.recompute_derived(x)
    is_soft_row = rows_involving(full_milp.matrix, trace.is_slack)
    fixed = _select_fixed_columns(trace, is_soft_row, is_solved=is_solved)
    if fixed.all():
        return x

    # Soft rules' slacks are set to zero, so that a soft row's violation is counted like any other.
    milp = full_milp.fix_columns(fixed, np.where(trace.is_slack, 0.0, x))
    has_free_column = np.diff(milp.matrix.indptr) > 0
    milp = milp.select_rows(has_free_column)
    is_elastic = ~trace.is_definition[has_free_column]
    # A row counts as binding if it is within this margin of its bound.
    margin = binding_margins(full_milp)[has_free_column]

    # Step 1: minimise the weighted violations.
    has_decision = rows_involving(full_milp.matrix, full_milp.columns.decision)[has_free_column]
    penalty = np.where(has_decision, _DECISION_ROW_PENALTY, _AUXILIARY_ROW_PENALTY)
    penalty[is_soft_row[has_free_column]] = _SOFT_ROW_PENALTY
    solution = solve_side_problem(make_elastic(milp, is_elastic, penalty))
    if solution is None:
        names = sorted({block.rule.name for block in trace.blocks if block.is_definition})
        raise InputError(
            f"No values of the auxiliary variables of {', '.join(names)} fit this plan. "
            "Use m.define only for what can always hold, and widen those variables' bounds."
        )

    # Step 2: move rows off their bounds.
    free_values = solution[: len(milp.columns)]  # without the elastic columns
    x[~fixed] = _move_off_row_bounds(milp, is_elastic, margin, free_values)
    return trace.recompute_derived(x)


def _select_fixed_columns(trace: Trace, is_soft_row: np.ndarray, *, is_solved: bool) -> np.ndarray:
    """Return a mask of the full MILP's columns that the fit must not choose.

    They are the decisions, the columns that their bounds fix, the derived columns (a maximum, say)
    that follow from known ones alone, and soft rules' slacks. If the point `is_solved`, the user's
    decision variables and the columns in soft rules' rows count as known too, since a solver chose
    them. `is_soft_row` is a mask of those rows.
    """
    columns = trace.full_milp.columns
    is_known = columns.decision | (columns.lower == columns.upper)
    if is_solved:
        is_known[trace.full_milp.matrix[is_soft_row].indices] = True
        for variable in trace.user_decisions:
            is_known[variable.columns] = True
    return propagate_known(trace.derived, is_known) | trace.is_slack


def _move_off_row_bounds(
    milp: Milp, is_elastic: np.ndarray, margin: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Return x moved so that rows lie a `margin` inside their bounds, as far as that is possible.

    A row then does not seem to bind merely because an auxiliary variable was left at a vertex.
    Each inequality in the mask `is_elastic` is tightened by its margin, and may give that margin
    back at a cost, but no more. So no row ends up more violated than it is at x, which is a point
    of `milp`. `is_elastic` and `margin` have shape (rows,). If the solve fails, x is returned.
    """
    activity = milp.matrix @ x
    lower = np.minimum(milp.lower, activity)
    upper = np.maximum(milp.upper, activity)
    inset = np.where(is_elastic & (milp.lower < milp.upper), margin, 0)
    tightened = replace(milp, lower=lower + inset, upper=upper - inset)
    solution = solve_side_problem(make_elastic(tightened, is_elastic, _MARGIN_PENALTY, inset))
    return x if solution is None else solution[: len(x)]


def solve_side_problem(milp: Milp, time_limit: float = 60.0) -> np.ndarray | None:
    """Solve a MILP that serves the model's bookkeeping, and return its best point or None.

    Such a problem fits auxiliary variables, or finds how far past sales force a limit to move.

    HiGHS solves it almost exactly, whichever solver the user chose. A problem that still has
    decision columns is as large as the model itself, so it goes to debtplan's decomposition
    `search`, for `time_limit` seconds. Any other goes straight to HiGHS, under the default time
    limit of a `Request`.
    """
    if not milp.columns.decision.any():
        return solvers.solve(milp, Request(relative_gap=_SIDE_PROBLEM_GAP)).x
    request = Request(relative_gap=_SIDE_PROBLEM_GAP, time_limit=time_limit)
    return search(milp.drop_redundant_rows(), request).x
