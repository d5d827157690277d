"""The adapter for SCIP, through pyscipopt.

Unlike linopy's driver, it takes a warm start, keeps the incumbent at Ctrl-C, and releases Python's
global interpreter lock (GIL) as it solves, so that a Dask worker stays alive.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pyscipopt

from debtplan import interrupts
from debtplan.dsl.milp import Milp
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request, normalise_bound

# Options that set many parameters at once, such as setPresolve=off. Each is a method of SCIP's
# model, and is listed with the enumeration that has its values.
_PRESETS = {
    "setEmphasis": pyscipopt.SCIP_PARAMEMPHASIS,
    "setHeuristics": pyscipopt.SCIP_PARAMSETTING,
    "setPresolve": pyscipopt.SCIP_PARAMSETTING,
}
# The longest time limit that SCIP accepts, in seconds.
_MAX_TIME_LIMIT = 1e20
_NO_NODE_LIMIT = -1


def solve(milp: Milp, request: Request, start: np.ndarray | None, log: Path | None) -> Outcome:
    """Solve a MILP with SCIP, from the warm start `start`, and write its log to `log`."""
    model = _create_model(request, log)
    variables = _load(model, milp)
    if start is not None:
        _add_warm_start(model, variables, start)

    # Each incumbent is recorded as it is found, in case SCIP does not stop promptly at Ctrl-C.
    latest = Outcome()

    def record_incumbent(*_: object) -> None:
        nonlocal latest
        latest = _read_incumbent(model, variables)

    model.attachEventHandlerCallback(record_incumbent, [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND])
    # Holding the GIL would also stop a Dask worker's heartbeat, and get the worker killed.
    if not interrupts.run_interruptibly(model.optimizeNogil, model.interruptSolve):
        return latest

    status = model.getStatus()
    outcome = _read_incumbent(model, variables)
    # The handler and the model refer to each other, so the memory would otherwise wait to be freed.
    model.freeProb()
    if log is not None:
        model.setLogfile(None)  # closes the file
    if status in ("unbounded", "inforunbd"):
        return Outcome(unbounded=True)
    if status == "infeasible":
        return INFEASIBLE
    return outcome


def dual_bound(model: pyscipopt.Model, incumbent_value: float) -> float:
    """Return the dual bound of a finished solve, capped at its incumbent's objective value.

    This serves a run through linopy, which does not report SCIP's bound.
    """
    return min(normalise_bound(model.getDualbound()), incumbent_value)


def _create_model(request: Request, log: Path | None) -> pyscipopt.Model:
    """Return an empty model with the request's limits and options, which writes only to `log`.

    Presets are applied first, so that the limits and any single parameters override them.
    """
    model = pyscipopt.Model()
    model.hideOutput()
    if log is not None:
        model.setLogfile(str(log))

    user_options = dict(request.options)
    for method_name, enumeration in _PRESETS.items():
        if method_name in user_options:
            setting_name = str(user_options.pop(method_name)).upper()
            apply_preset = getattr(model, method_name)
            apply_preset(getattr(enumeration, setting_name))

    parameters = {
        "limits/gap": request.relative_gap,
        "limits/absgap": request.absolute_gap,
        "limits/time": min(request.time_limit, _MAX_TIME_LIMIT),
        "limits/totalnodes": request.node_limit or _NO_NODE_LIMIT,
        "misc/catchctrlc": False,  # debtplan catches Ctrl-C itself, and then stops SCIP
    }
    model.setParams(parameters | user_options)
    return model


def _load(model: pyscipopt.Model, milp: Milp) -> list[pyscipopt.Variable]:
    """Add the MILP to an empty model, and return its variables in the order of the columns.

    A large model takes seconds to load, so this raises InterruptedError at Ctrl-C.
    """
    columns = milp.columns
    column_data = zip(
        np.where(columns.integer, "I", "C").tolist(),
        columns.lower.tolist(),
        columns.upper.tolist(),
        milp.cost.tolist(),
        strict=True,
    )
    variables = [
        model.addVar(vtype=kind, lb=lower, ub=upper, obj=cost)
        for kind, lower, upper, cost in column_data
    ]
    model.addObjoffset(milp.offset)

    # A row's expression is a mapping from terms to coefficients, made from its slice of `entries`.
    matrix = milp.matrix
    terms = [pyscipopt.scip.Term(variable) for variable in variables]
    term_of_entry = (terms[column] for column in matrix.indices)
    entries = list(zip(term_of_entry, matrix.data.tolist(), strict=True))
    row_data = zip(pairwise(matrix.indptr), milp.lower, milp.upper, strict=True)
    for (first, end), lower, upper in row_data:
        if interrupts.is_pending():
            raise InterruptedError
        expression = pyscipopt.Expr(dict(entries[first:end]))
        model.addCons(pyscipopt.ExprCons(expression, lower, upper))
    return variables


def _add_warm_start(
    model: pyscipopt.Model, variables: list[pyscipopt.Variable], start: np.ndarray
) -> None:
    """Give SCIP the point `start` as a first solution."""
    solution = model.createSol()
    for variable, value in zip(variables, start.tolist(), strict=True):
        model.setSolVal(solution, variable, value)
    model.addSol(solution)


def _read_incumbent(model: pyscipopt.Model, variables: list[pyscipopt.Variable]) -> Outcome:
    """Return SCIP's present incumbent, if it has one, and its present dual bound."""
    best = model.getBestSol() if model.getNSols() else None
    x = None
    if best is not None:
        x = np.array([model.getSolVal(best, variable) for variable in variables])
    return Outcome(x, normalise_bound(model.getDualbound()))
