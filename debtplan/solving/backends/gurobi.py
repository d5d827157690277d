"""The adapter for Gurobi, through gurobipy.

Unlike linopy's driver, it takes a warm start from memory, keeps the incumbent at Ctrl-C, and gives
the dual bound of a run that ends with no incumbent, where linopy raises an error.
"""

from pathlib import Path

import gurobipy
import numpy as np
from gurobipy import GRB

from debtplan import interrupts
from debtplan.dsl.milp import Milp
from debtplan.solving.backends.failures import LicenceLimitError
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request, normalise_bound


def solve(milp: Milp, request: Request, start: np.ndarray | None, log: Path | None) -> Outcome:
    """Solve a MILP with Gurobi, from the warm start `start`, and write its log to `log`."""
    environment = _start_environment(request, log)
    model = gurobipy.Model(env=environment)
    variables = _load(model, milp)
    if start is not None:
        variables.Start = start

    try:
        if not interrupts.run_interruptibly(model.optimize, model.terminate):
            return Outcome()  # Gurobi is still running, so its model must be left alone
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise LicenceLimitError from error
        raise

    with environment, model:  # closing these releases the licence
        return _read_outcome(model, variables)


def _start_environment(request: Request, log: Path | None) -> gurobipy.Env:
    """Return a started environment that has the request's limits and options.

    They are set before it starts, because starting would otherwise print a banner.
    """
    environment = gurobipy.Env(empty=True)
    parameters = {
        "LogToConsole": 0,
        "LogFile": "" if log is None else str(log),
        "MIPGap": request.relative_gap,
        "MIPGapAbs": request.absolute_gap,
        "TimeLimit": request.time_limit,
        "NodeLimit": request.node_limit or GRB.INFINITY,
    }
    for name, value in (parameters | dict(request.options)).items():
        environment.setParam(name, value)
    return environment.start()


def _load(model: gurobipy.Model, milp: Milp) -> gurobipy.MVar:
    """Add the MILP to an empty model, and return its variables. A ranged row becomes two rows."""
    columns = milp.columns
    variables = model.addMVar(
        len(columns),
        lb=columns.lower,
        ub=columns.upper,
        obj=milp.cost,
        vtype=np.where(columns.integer, GRB.INTEGER, GRB.CONTINUOUS),
    )
    model.ObjCon = milp.offset

    is_equation = milp.lower == milp.upper
    has_lower = ~is_equation & np.isfinite(milp.lower)
    has_upper = ~is_equation & np.isfinite(milp.upper)
    model.addMConstr(milp.matrix[is_equation], variables, "=", milp.lower[is_equation])
    model.addMConstr(milp.matrix[has_lower], variables, ">", milp.lower[has_lower])
    model.addMConstr(milp.matrix[has_upper], variables, "<", milp.upper[has_upper])
    return variables


def _read_outcome(model: gurobipy.Model, variables: gurobipy.MVar) -> Outcome:
    """Return the incumbent, if any, and the dual bound of a run that has ended."""
    if model.Status == GRB.INFEASIBLE:
        return INFEASIBLE
    if model.Status in (GRB.UNBOUNDED, GRB.INF_OR_UNBD):
        return Outcome(unbounded=True)
    bound = normalise_bound(getattr(model, "ObjBound", -np.inf))  # absent if Gurobi has none
    x = np.array(variables.X) if model.SolCount else None
    return Outcome(x, bound)
