"""The direct method: the whole linopy model goes to `linopy.Model.solve`, with no search."""

from dataclasses import replace

import linopy
import numpy as np

from debtplan.dsl.linopy_export import copy_to_solve, labels_of_columns
from debtplan.dsl.milp import Milp
from debtplan.dsl.trace import Trace
from debtplan.solving import logs, solvers
from debtplan.solving.backends import linopy_driver
from debtplan.solving.backends.failures import explain_failures
from debtplan.solving.outcome import Outcome, Request


def solve_directly(trace: Trace, request: Request, start: np.ndarray | None = None) -> Outcome:
    """Return the solver's best point of the trace's enforced MILP, and its bound.

    The solver is given no warm start. `start` is only kept if the solver finds nothing better.
    """
    milp = trace.enforced.milp
    outcome = solvers.decide_without_solver(milp, request)
    if outcome is None:
        outcome = solvers.verify_outcome(milp, request, _solve_whole(trace, request))
    if start is None or outcome.unbounded or not milp.columns.integer.any():
        return outcome
    return _fall_back_on_start(milp, outcome, start)


def _solve_whole(trace: Trace, request: Request) -> Outcome:
    milp = trace.enforced.milp
    model = copy_to_solve(trace)
    labels = labels_of_columns(trace, model)
    if model.type == "LP":
        _equilibrate(model, milp)
    shape = (model.ncons, model.nvars)

    def run() -> Outcome:
        with logs.record_run(request.solver, shape) as log:
            return linopy_driver.solve_model(model, labels, milp, request, log)

    return explain_failures(run, request, shape)


def _equilibrate(model: linopy.Model, milp: Milp) -> None:
    """Have linopy scale the objective and each row, so that its largest coefficient is one.

    A strategy's costs are shares of GDP, and can be smaller than a solver's tolerances.
    """
    model.objective.scaling = 1 / (abs(milp.cost).max() or 1)
    for _, constraint in model.constraints.items():
        sizes = abs(constraint.coeffs).where(constraint.vars >= 0, 0)
        largest = sizes.max(constraint.term_dim)
        constraint.scaling = 1 / largest.where(largest > 0, 1)  # type: ignore[misc]


def _fall_back_on_start(milp: Milp, outcome: Outcome, start: np.ndarray) -> Outcome:
    """Return the outcome with `start` as its incumbent, if that is feasible and better."""
    fallback = solvers.round_and_refit(milp, start)
    if fallback is None:
        return outcome
    if outcome.x is not None and milp.objective_value(outcome.x) <= milp.objective_value(fallback):
        return outcome
    if outcome.infeasible:  # within the solver's tolerances, which are tighter than the recheck's
        return Outcome(fallback)
    return replace(outcome, x=fallback)
