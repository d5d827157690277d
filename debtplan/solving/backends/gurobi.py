"""Gurobi through its own interface.

Over linopy's driver this buys warm starts from memory, the incumbent at Ctrl-C, and a bound from
a run that ends with no incumbent, where linopy raises an error.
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
    """Solve from the warm start `start`, and write the solver's log to `log`."""
    environment = _start_environment(request, log)
    model, columns = gurobipy.Model(env=environment), milp.columns
    kinds = np.where(columns.integer, GRB.INTEGER, GRB.CONTINUOUS)
    x = model.addMVar(len(columns), columns.lower, columns.upper, milp.cost, kinds)
    model.ObjCon = milp.offset
    equal = milp.lower == milp.upper
    for sense, limit, rows in (
        ("=", milp.lower, equal),
        (">", milp.lower, ~equal & np.isfinite(milp.lower)),
        ("<", milp.upper, ~equal & np.isfinite(milp.upper)),
    ):
        model.addMConstr(milp.matrix[rows], x, sense, limit[rows])
    if start is not None:
        x.Start = start
    try:
        if not interrupts.run_interruptibly(model.optimize, model.terminate):
            return Outcome()
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise LicenceLimitError from error
        raise
    with environment, model:  # gives the licence back
        if model.Status == GRB.INFEASIBLE:
            return INFEASIBLE
        if model.Status in (GRB.UNBOUNDED, GRB.INF_OR_UNBD):
            return Outcome(unbounded=True)
        bound = normalise_bound(getattr(model, "ObjBound", -np.inf))
        return Outcome(np.array(x.X) if model.SolCount else None, bound)


def _start_environment(request: Request, log: Path | None) -> gurobipy.Env:
    """Set before the start, which would otherwise print a banner."""
    environment = gurobipy.Env(empty=True)
    own = {
        "LogToConsole": 0,
        "LogFile": str(log or ""),
        "MIPGap": request.relative_gap,
        "MIPGapAbs": request.absolute_gap,
        "TimeLimit": request.time_limit,
        "NodeLimit": request.node_limit or GRB.INFINITY,
    }
    for name, value in (own | dict(request.options)).items():
        environment.setParam(name, value)
    return environment.start()
