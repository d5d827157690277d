"""Read back a linopy model that the user has solved, and perhaps changed first.

`Built.to_linopy` hands out a copy of the model, and `Built.plan` takes it back through here. The
solution is accepted only if it is feasible for the model as it was built. The solver's dual bound
is accepted only if the model is unchanged, since the bound of any other model proves nothing.

A `Trace` is the model that the rules have built. Its *full* MILP has every row and column. Its
*enforced* MILP is the one that is solved: it has no fixed columns or repeated rows, and its limits
are relaxed where past sales have made them impossible.
"""

from dataclasses import dataclass

import linopy
import numpy as np

from debtplan.dsl.linopy_export import copy_to_solve, read_solution
from debtplan.dsl.milp import Milp
from debtplan.dsl.trace import Trace
from debtplan.errors import InputError
from debtplan.solving import solvers
from debtplan.solving.backends import linopy_results
from debtplan.solving.outcome import Outcome

# How far from integral a value may be: ten times the loosest default among the tested solvers.
_INTEGRALITY_TOLERANCE = 1e-4
# The relative error of a number that has been through a solution file. GLPK prints six digits.
_PRINTED_PRECISION = 1e-5
# Objective values this close are equal, even near zero, where a relative error means nothing.
_OBJECTIVE_TOLERANCE = 1e-9
# By default, linopy removes coefficients up to this size as it solves. That is not a user's change.
_DROPPED_BY_LINOPY = 1e-10
# The arrays of `linopy.Model.matrices` that define a model, beside the constraint matrix.
_MODEL_VECTORS = ("vlabels", "clabels", "vtypes", "lb", "ub", "c", "sense", "b")


@dataclass(frozen=True)
class UserSolve:
    """What a user's own solve has found, and what it proves about the model as it was built.

    Attributes
    ----------
    outcome
        A feasible point of the enforced MILP, with a dual bound that is −∞ if none can be trusted.
    solver
        The name of the solver that was used, or None if the model no longer says.
    is_changed
        Whether the user changed the variables, constraints or objective.
    """

    outcome: Outcome
    solver: str | None
    is_changed: bool


def read_user_solve(trace: Trace, model: linopy.Model) -> UserSolve:
    """Return the checked solution in a solved copy of the trace's model, and any valid dual bound.

    Raises
    ------
    InputError
        If the model is not such a copy, holds no solution, or holds one that is infeasible for the
        model as it was built.
    """
    x = read_solution(trace, model)
    _require_solution(model)
    milp = trace.enforced.milp
    is_changed = not _is_as_built(model, copy_to_solve(trace))

    x = _snap_to_domains(trace, x)  # rounded, and within its bounds
    # The objective may have been changed for the solve, and put back since. The value that the
    # solver reported then differs from the true cost of x.
    reported_value = model.objective.value or 0.0
    is_changed |= not np.isclose(
        reported_value, milp.objective_value(x), rtol=_PRINTED_PRECISION, atol=_OBJECTIVE_TOLERANCE
    )

    x = _refit_to_rules(trace, x)  # mends printing error, and raises if a row is truly violated
    bound = -np.inf if is_changed else linopy_results.dual_bound(model, milp.objective_value(x))
    return UserSolve(Outcome(x, bound), model.solver_name, is_changed)


def _require_solution(model: linopy.Model) -> None:
    """Raise an InputError that says why the model holds no solution, unless it holds one."""
    if linopy_results.has_incumbent(model):
        return
    condition = linopy_results.read_termination_condition(model)
    if model.status == "initialized":
        raise InputError("This linopy model has not been solved. Call its solve() first.")
    if "infeasible" in condition or "unbounded" in condition:
        condition_in_words = condition.replace("_", " ")
        raise InputError(
            f"This linopy model has no solution: its solver found it {condition_in_words}. "
            "Loosen what you have added, or call built.solve() to learn if the rules are at fault."
        )
    raise InputError(
        f"This linopy model holds no solution: its solver ended with {condition!r}. Solve it "
        "again with more time, or with another solver."
    )


def _snap_to_domains(trace: Trace, x: np.ndarray) -> np.ndarray:
    """Return the solution x with its integers rounded, and every column clipped to its bounds.

    x is a point of the enforced MILP, with NaN where the solver gave no value. An InputError names
    the variable if a value that matters is missing, or is further from its domain than a solver's
    tolerance explains, as it is when the user has relaxed the model.
    """
    milp = trace.enforced.milp
    columns = milp.columns

    # A column in no row and with no cost is in no LP file either, and so has no value.
    is_used = (abs(milp.matrix).sum(axis=0) > 0) | (milp.cost != 0)
    _reject_columns(trace, np.isnan(x) & is_used, "has no value. Solve the model again.")
    nearest_to_zero = np.clip(0, columns.lower, columns.upper)
    x = np.where(np.isnan(x), nearest_to_zero, x)

    rounded = np.where(columns.integer, np.round(x), x)
    _reject_columns(
        trace,
        abs(x - rounded) > _INTEGRALITY_TOLERANCE,
        "is not a whole number, so the solution is not a plan. Solve the model without "
        "relaxing it.",
    )
    clipped = np.clip(rounded, columns.lower, columns.upper)
    _reject_columns(
        trace,
        abs(rounded - clipped) > _printing_error(clipped),
        "is outside its bounds, so the solution is not a plan. Solve the model without widening "
        "them.",
    )
    return clipped


def _reject_columns(trace: Trace, is_faulty: np.ndarray, fault: str) -> None:
    """Raise an InputError that names the variable of the first faulty column, if there is one.

    `is_faulty` is a mask of the enforced MILP's columns, and `fault` completes the sentence.
    """
    if not is_faulty.any():
        return
    column = np.flatnonzero(trace.enforced.free)[is_faulty.argmax()]  # its number in the full MILP
    name = next(variable.name for variable in trace.registry.declared if column in variable.columns)
    raise InputError(f"In this linopy model's solution, the variable {name} {fault}")


def _refit_to_rules(trace: Trace, x: np.ndarray) -> np.ndarray:
    """Return the solution x once it satisfies every rule, or raise an InputError that names one.

    x is a point of the enforced MILP, which may violate a row merely because the solver printed too
    few digits. An LP then moves its continuous columns, each within its printing error, so that no
    true violation is repaired.
    """
    milp = trace.enforced.milp
    if milp.is_violated(x).any():
        refitted = solvers.round_and_refit(_restrict_to_printed_precision(milp, x), x)
        if refitted is not None:
            x = refitted

    every_row, _ = trace.adjusted_for_past  # the full MILP, with the enforced one's limits
    violated = np.flatnonzero(every_row.is_violated(trace.restore_fixed_columns(x)))
    if len(violated):
        block, _ = trace.locate(violated[0])  # the block of rows that holds it
        rule = block.rule.name
        raise InputError(
            f"This linopy model's solution breaks the rule {rule}, so it is not a plan. Leave that "
            f"rule's constraints as they were, or build the model without it: drop={rule!r}."
        )
    return x


def _restrict_to_printed_precision(milp: Milp, x: np.ndarray) -> Milp:
    """Return the restriction of a MILP to the points that lie within printing error of x."""
    error = _printing_error(x)
    lower = np.maximum(milp.columns.lower, x - error)
    upper = np.minimum(milp.columns.upper, x + error)
    return milp.with_bounds(lower, upper)


def _printing_error(x: np.ndarray) -> np.ndarray:
    """Return how far each value may be from the solver's own, after a trip through a text file."""
    return _PRINTED_PRECISION * (1 + abs(x))


def _is_as_built(model: linopy.Model, built: linopy.Model) -> bool:
    """Return whether `model` is the same problem as `built`, and never had a constraint added.

    `built` is a new copy of the original. A constraint that was added and then removed counts as a
    change, because it may have been there during the solve.
    """
    has_special_constraints = len(model.variables.sos) or len(model.indicator_constraints)
    if has_special_constraints or not model.is_linear or model.sense != built.sense:
        return False

    user_matrices = model.matrices
    built_matrices = built.matrices
    for name in _MODEL_VECTORS:
        if not np.array_equal(getattr(user_matrices, name), getattr(built_matrices, name)):
            return False
    if user_matrices.A is not None and built_matrices.A is not None:
        largest_change = abs(user_matrices.A - built_matrices.A).max()
        if largest_change > _DROPPED_BY_LINOPY:
            return False
    return _count_rows_ever_added(model) == _count_rows_ever_added(built)


def _count_rows_ever_added(model: linopy.Model) -> int:
    """Count the rows that a model has ever had, including any that have been removed.

    linopy numbers rows in order and never reuses a label, so the count is the label that it would
    give next. Adding one row to a shallow copy reveals that label through the public API.
    """
    probe = model.copy(deep=False)
    variable = probe.add_variables(name="probe of labels")
    return int(probe.add_constraints(variable >= 0, name="probe of labels").labels)
