"""Reading back a linopy model that a user has solved, and perhaps changed first."""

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

_INTEGRALITY_TOLERANCE = 1e-4  # ten times the loosest default tolerance among the tested solvers
_PRINTED_PRECISION = 1e-5  # relative; GLPK prints six digits
_DROPPED_BY_LINOPY = 1e-10  # by default, it removes coefficients up to this as it solves


@dataclass(frozen=True)
class UserSolve:
    """What a user's solve has found, and what it proves about the model as it was built."""

    outcome: Outcome
    solver: str | None  # None if the model no longer says
    is_changed: bool


def read_user_solve(trace: Trace, model: linopy.Model) -> UserSolve:
    """Return the point that a solved copy of the trace's model holds, and any bound that is true.

    Raises an InputError if the model is not such a copy, holds no solution, or breaks a rule.
    """
    x = read_solution(trace, model)
    _require_solution(model)
    milp = trace.enforced.milp
    is_changed = not _is_as_built(model, copy_to_solve(trace))

    x = _snap_to_domains(trace, x)
    # The objective may have been changed for the solve, and put back since.
    stated = model.objective.value or 0.0
    is_changed |= not np.isclose(
        stated, milp.objective_value(x), rtol=_PRINTED_PRECISION, atol=1e-9
    )
    x = _refit_to_rules(trace, x)
    bound = -np.inf if is_changed else linopy_results.dual_bound(model, milp.objective_value(x))
    return UserSolve(Outcome(x, bound), model.solver_name, is_changed)


def _require_solution(model: linopy.Model) -> None:
    if linopy_results.has_incumbent(model):
        return
    condition = linopy_results.read_termination_condition(model)
    if model.status == "initialized":
        raise InputError("This linopy model has not been solved. Call its solve() first.")
    if "infeasible" in condition or "unbounded" in condition:
        verdict = condition.replace("_", " ")
        raise InputError(
            f"This linopy model has no solution: its solver found it {verdict}. "
            "Loosen what you have added, or call built.solve() to learn if the rules are at fault."
        )
    raise InputError(
        f"This linopy model holds no solution: its solver ended with {condition!r}. Solve it "
        "again with more time, or with another solver."
    )


def _snap_to_domains(trace: Trace, x: np.ndarray) -> np.ndarray:
    """Return x rounded and clipped, provided that it needs no more than a solver's tolerance."""
    milp = trace.enforced.milp
    columns = milp.columns

    def refuse(is_wrong: np.ndarray, fault: str) -> None:
        if is_wrong.any():
            column = np.flatnonzero(trace.enforced.free)[is_wrong.argmax()]
            name = next(each.name for each in trace.registry.declared if column in each.columns)
            raise InputError(f"In this linopy model's solution, the variable {name} {fault}")

    # A column in no row and with no cost is in no LP file either, and so has no value.
    is_used = (abs(milp.matrix).sum(axis=0) > 0) | (milp.cost != 0)
    refuse(np.isnan(x) & is_used, "has no value. Solve the model again.")
    x = np.where(np.isnan(x), np.clip(0, columns.lower, columns.upper), x)

    rounded = np.where(columns.integer, np.round(x), x)
    refuse(
        abs(x - rounded) > _INTEGRALITY_TOLERANCE,
        "is not a whole number, so it is no plan. Solve the model without relaxing it.",
    )
    clipped = np.clip(rounded, columns.lower, columns.upper)
    refuse(
        abs(rounded - clipped) > _PRINTED_PRECISION * (1 + abs(clipped)),
        "is outside its bounds, so it is no plan. Solve the model without widening them.",
    )
    return clipped


def _refit_to_rules(trace: Trace, x: np.ndarray) -> np.ndarray:
    """Return x, refitted if only the digits that a solver did not print make it break a row."""
    milp = trace.enforced.milp
    if milp.is_violated(x).any():
        refitted = solvers.round_and_refit(_restrict_to_printed_precision(milp, x), x)
        x = x if refitted is None else refitted
    violated = np.flatnonzero(
        trace.binding_on_future[0].is_violated(trace.restore_fixed_columns(x))
    )
    if len(violated):
        rule = trace.locate(violated[0])[0].rule.name
        raise InputError(
            f"This linopy model's solution breaks the rule {rule}, so it is no plan. Leave that "
            f"rule's constraints as they were, or build the model without it: drop={rule!r}."
        )
    return x


def _restrict_to_printed_precision(milp: Milp, x: np.ndarray) -> Milp:
    """Return the restriction of a MILP to the points that would be printed as x is."""
    reach = _PRINTED_PRECISION * (1 + abs(x))
    columns = milp.columns
    return milp.with_bounds(
        np.maximum(columns.lower, x - reach), np.minimum(columns.upper, x + reach)
    )


def _is_as_built(model: linopy.Model, built: linopy.Model) -> bool:
    """Whether a model is the same problem as `built`, and has never had a constraint added."""
    has_extras = len(model.variables.sos) or len(model.indicator_constraints)
    if has_extras or not model.is_linear or model.sense != built.sense:
        return False
    theirs, ours = model.matrices, built.matrices
    for name in ("vlabels", "clabels", "vtypes", "lb", "ub", "c", "sense", "b"):
        if not np.array_equal(getattr(theirs, name), getattr(ours, name)):
            return False
    if theirs.A is not None and ours.A is not None:
        largest_change = abs(theirs.A - ours.A).max()
        if largest_change > _DROPPED_BY_LINOPY:
            return False
    return _count_rows_ever_added(model) == _count_rows_ever_added(built)


def _count_rows_ever_added(model: linopy.Model) -> int:
    """Count the rows of a model, with any that were removed, perhaps only after the solve.

    linopy never gives a label out twice, so this is the label that it would give next.
    """
    probe = model.copy(deep=False)
    variable = probe.add_variables(name="probe of labels")
    return int(probe.add_constraints(variable >= 0, name="probe of labels").labels)
