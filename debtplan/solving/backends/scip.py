"""SCIP through its own interface.

Over linopy's driver this buys warm starts, the incumbent at Ctrl-C, and a solve that releases
Python's lock, so that a Dask worker stays alive.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pyscipopt

from debtplan import interrupts
from debtplan.dsl.milp import Milp
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request, normalise_bound

# Options that stand for many parameters at once, such as setPresolve=off.
_PRESETS = {
    "setEmphasis": pyscipopt.SCIP_PARAMEMPHASIS,
    "setHeuristics": pyscipopt.SCIP_PARAMSETTING,
    "setPresolve": pyscipopt.SCIP_PARAMSETTING,
}


def solve(milp: Milp, request: Request, start: np.ndarray | None, log: Path | None) -> Outcome:
    """Solve from the warm start `start`, and write the solver's log to `log`."""
    model = _create_model(request, log)
    variables = _load(model, milp)
    if start is not None:
        solution = model.createSol()
        for variable, value in zip(variables, start.tolist(), strict=True):
            model.setSolVal(solution, variable, value)
        model.addSol(solution)
    so_far = Outcome()

    def note(*_: object) -> None:
        nonlocal so_far
        best = model.getBestSol() if model.getNSols() else None
        x = None if best is None else np.array([model.getSolVal(best, v) for v in variables])
        so_far = Outcome(x, normalise_bound(model.getDualbound()))

    model.attachEventHandlerCallback(note, [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND])
    # Holding Python's lock would also stop a Dask worker's heartbeat, and get it killed.
    if not interrupts.run_interruptibly(model.optimizeNogil, model.interruptSolve):
        return so_far
    status = model.getStatus()
    note()
    model.freeProb()  # the handler and the model refer to each other, so this would wait
    if log is not None:
        model.setLogfile(None)  # closes the file
    if status in ("unbounded", "inforunbd"):
        return Outcome(unbounded=True)
    return INFEASIBLE if status == "infeasible" else so_far


def dual_bound(model: pyscipopt.Model, incumbent: float) -> float:
    """Return the bound that a finished solve has proven, given its incumbent's objective."""
    return min(normalise_bound(model.getDualbound()), incumbent)


def _create_model(request: Request, log: Path | None) -> pyscipopt.Model:
    model, options = pyscipopt.Model(), dict(request.options)
    model.hideOutput()
    if log is not None:
        model.setLogfile(str(log))
    for name, levels in _PRESETS.items():
        if name in options:
            getattr(model, name)(getattr(levels, str(options.pop(name)).upper()))
    own = {
        "limits/gap": request.relative_gap,
        "limits/absgap": request.absolute_gap,
        "limits/time": min(request.time_limit, 1e20),
        "limits/totalnodes": request.node_limit or -1,
        "misc/catchctrlc": False,
    }
    model.setParams(own | options)
    return model


def _load(model: pyscipopt.Model, milp: Milp) -> list[pyscipopt.Variable]:
    columns, matrix = milp.columns, milp.matrix
    kinds = np.where(columns.integer, "I", "C")
    described = (kinds, columns.lower, columns.upper, milp.cost)
    variables = [
        model.addVar(vtype=kind, lb=lower, ub=upper, obj=cost)
        for kind, lower, upper, cost in zip(*(each.tolist() for each in described), strict=True)
    ]
    model.addObjoffset(milp.offset)
    terms = [pyscipopt.scip.Term(variable) for variable in variables]
    entries = list(zip((terms[i] for i in matrix.indices), matrix.data.tolist(), strict=True))
    for (first, end), low, high in zip(
        pairwise(matrix.indptr), milp.lower, milp.upper, strict=True
    ):
        if interrupts.is_pending():  # a large model takes seconds to load
            raise InterruptedError
        model.addCons(pyscipopt.ExprCons(pyscipopt.Expr(dict(entries[first:end])), low, high))
    return variables
