"""Read the status, incumbent and dual bound of a solved linopy model, correcting linopy's errors.

linopy maps each solver's status to a common termination condition, and for some statuses its
mapping is wrong. It also reports the dual bound of only some solvers.
"""

import re

import linopy
import numpy as np

from debtplan.solving.backends.catalogue import import_adapter
from debtplan.solving.outcome import normalise_bound

# A termination condition that linopy lacks: the solver stopped with no usable point and no proof.
NO_INCUMBENT = "no_incumbent"

# By solver, patterns of the native statuses that linopy maps wrongly, and the right conditions.
_MISTRANSLATED = {
    "cbc": {r"Integer infeasible": "infeasible"},
    "cplex": {r".*limit exceeded, no integer solution": NO_INCUMBENT, r"aborted": "user_interrupt"},
    "copt": {r"10$": "user_interrupt"},
    # This is a feasible point, but linopy takes it for infeasibility and does not read it.
    "knitro": {r"-101$": NO_INCUMBENT},
    "mosek": {r"no solution available": NO_INCUMBENT},
}
# The solvers whose dual bound is only on their native model, where their adapters can find it.
_BOUND_ON_SOLVER_MODEL = ("scip", "cplex", "xpress")


def read_native_status(model: linopy.Model) -> str:
    """Return the solver's own word or code for how its run ended, or "" if linopy has none."""
    status = model.solver.status if model.solver else None
    return "" if status is None else str(status.legacy_status).strip()


def read_termination_condition(model: linopy.Model) -> str:
    """Return linopy's termination condition or, where that is known to be wrong, the right one."""
    corrections = _MISTRANSLATED.get(model.solver_name or "", {})
    for pattern, condition in corrections.items():
        if re.match(pattern, read_native_status(model)):
            return condition
    return str(model.termination_condition)


def has_incumbent(model: linopy.Model) -> bool:
    """Return whether the model holds a point that its solver found.

    The status alone does not say: at a time limit with no incumbent, HiGHS gives `ok`, an infinite
    objective and all zeros.
    """
    value = model.objective.value
    if model.status != "ok" or value is None or not np.isfinite(value):
        return False
    return any("solution" in variable.data for _, variable in model.variables.items())


def dual_bound(model: linopy.Model, incumbent_value: float) -> float:
    """Return the dual bound that a solved model's solver has reported, or −∞ if there is none.

    An LP's bound is `incumbent_value`, the objective value of its solution, provided that it was
    solved to optimality. A MIP's comes from linopy's report, or else from the solver's own model.
    """
    if model.type == "LP":  # the report is no guide here: HiGHS gives an LP a MIP bound of zero
        is_optimal = read_termination_condition(model) == "optimal"
        return incumbent_value if is_optimal else -np.inf

    solver = model.solver
    if solver is None:
        return -np.inf
    if solver.report is not None and solver.report.dual_bound is not None:
        return normalise_bound(solver.report.dual_bound)

    native_model = solver.solver_model
    if native_model is None:
        return -np.inf
    if model.solver_name in _BOUND_ON_SOLVER_MODEL:
        return import_adapter(model.solver_name).dual_bound(native_model, incumbent_value)
    if model.solver_name == "knitro" and native_model.mip_relaxation_bnd is not None:
        return normalise_bound(native_model.mip_relaxation_bnd)
    return -np.inf
