"""The direct method: hand the whole linopy model to `linopy.Model.solve`, with no search.

It is slower than the search on large cases, but puts no decomposition, cuts or heuristics between
the model and the solver. So it serves to check the search, and to compare solvers.

A `Trace` is the model that the rules have built. Its *enforced* MILP is the problem to solve, as
arrays and without fixed columns, and `copy_to_solve` gives that problem as a linopy model. A
`Request` gives the solver and its limits, and an `Outcome` is any incumbent `x` and the dual bound.
"""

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
    """Solve the trace's enforced MILP in one run, and return the checked incumbent and the bound.

    `start` is a point of that MILP. The solver does not get it as a warm start, but if the problem
    has integer columns it is kept when the solver finds nothing better.
    """
    milp = trace.enforced.milp
    outcome = solvers.decide_without_solver(milp, request)
    if outcome is None:
        outcome = solvers.verify_outcome(milp, request, _solve_whole(trace, request))
    if start is None or outcome.unbounded or not milp.columns.integer.any():
        return outcome
    return _fall_back_on_start(milp, outcome, start)


def _solve_whole(trace: Trace, request: Request) -> Outcome:
    """Run the solver on a copy of the trace's linopy model, and return its unchecked outcome."""
    milp = trace.enforced.milp
    model = copy_to_solve(trace)
    labels = labels_of_columns(trace, model)  # linopy's label for each column of `milp`
    if model.type == "LP":
        _equilibrate(model, milp)
    shape = (model.ncons, model.nvars)

    def run() -> Outcome:
        with logs.record_run(request.solver, shape) as log:
            return linopy_driver.solve_model(model, labels, milp, request, log)

    return explain_failures(run, request, shape)


def _equilibrate(model: linopy.Model, milp: Milp) -> None:
    """Have linopy scale the objective and each row of `model` to a largest coefficient of one.

    The long-run strategy model's costs are shares of GDP, and can be smaller than a solver's
    tolerances. `milp` is the same problem as arrays, and supplies the costs.
    """
    largest_cost = abs(milp.cost).max() if milp.cost.any() else 1
    model.objective.scaling = 1 / largest_cost
    for _, constraint in model.constraints.items():
        has_variable = constraint.vars >= 0  # linopy pads short rows with the label −1
        largest = abs(constraint.coeffs).where(has_variable, 0).max(constraint.term_dim)
        constraint.scaling = 1 / largest.where(largest > 0, 1)  # type: ignore[misc]


def _fall_back_on_start(milp: Milp, outcome: Outcome, start: np.ndarray) -> Outcome:
    """Return the outcome with `start` as its incumbent, if that is feasible and better.

    `start` is a point of `milp` that the caller already had. Its continuous columns are first
    re-optimised for its integer ones, since it may come from another problem.
    """
    fallback = solvers.round_and_refit(milp, start)
    if fallback is None:
        return outcome
    if outcome.x is not None and milp.objective_value(outcome.x) <= milp.objective_value(fallback):
        return outcome
    if outcome.infeasible:
        # The solver's tolerances are tighter than debtplan's. The point stands, but with no bound.
        return Outcome(fallback)
    return replace(outcome, x=fallback)
