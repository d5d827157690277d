"""What a solved linopy model says, once its drivers' mistranslations have been put right."""

import re

import linopy
import numpy as np

from debtplan.solving.backends.catalogue import import_adapter
from debtplan.solving.outcome import normalise_bound

NO_INCUMBENT = "no_incumbent"  # a termination condition of our own: it stopped, and proved nothing

# By solver, the statuses of its own to which linopy gives the wrong termination condition.
_MISTRANSLATED = {
    "cbc": {r"Integer infeasible": "infeasible"},
    "cplex": {r".*limit exceeded, no integer solution": NO_INCUMBENT, r"aborted": "user_interrupt"},
    "copt": {r"10$": "user_interrupt"},
    # This is a feasible point, but linopy takes it for infeasibility and does not read it.
    "knitro": {r"-101$": NO_INCUMBENT},
    "mosek": {r"no solution available": NO_INCUMBENT},
}
# The solvers whose bound is only on their own model, where their adapters know to find it.
_BOUND_ON_SOLVER_MODEL = ("scip", "cplex", "xpress")


def read_native_status(model: linopy.Model) -> str:
    """Return the solver's own word or code for how its run ended, if linopy has kept it."""
    status = model.solver.status if model.solver else None
    return "" if status is None else str(status.legacy_status).strip()


def read_termination_condition(model: linopy.Model) -> str:
    """Return linopy's termination condition, or the one that it should have given."""
    for pattern, condition in _MISTRANSLATED.get(model.solver_name or "", {}).items():
        if re.match(pattern, read_native_status(model)):
            return condition
    return str(model.termination_condition)


def has_incumbent(model: linopy.Model) -> bool:
    """Whether the model holds a point that its solver found.

    The status alone does not say: at a time limit with no incumbent, HiGHS gives `ok`, an infinite
    objective and all zeros.
    """
    value = model.objective.value
    if model.status != "ok" or value is None or not np.isfinite(value):
        return False
    return any("solution" in variable.data for _, variable in model.variables.items())


def dual_bound(model: linopy.Model, incumbent: float) -> float:
    """Return the bound that the solver has stated, or −∞. `incumbent` is its point's objective."""
    if model.type == "LP":  # HiGHS reports a MIP bound of zero for these
        return incumbent if read_termination_condition(model) == "optimal" else -np.inf
    solver = model.solver
    if solver is None:
        return -np.inf
    if solver.report is not None and solver.report.dual_bound is not None:
        return normalise_bound(solver.report.dual_bound)
    if solver.solver_model is None:
        return -np.inf
    if model.solver_name in _BOUND_ON_SOLVER_MODEL:
        return import_adapter(model.solver_name).dual_bound(solver.solver_model, incumbent)
    if model.solver_name == "knitro" and solver.solver_model.mip_relaxation_bnd is not None:
        return normalise_bound(solver.solver_model.mip_relaxation_bnd)
    return -np.inf
