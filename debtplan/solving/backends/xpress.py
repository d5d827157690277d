"""Xpress through its own interface.

Over linopy's driver this buys warm starts, and a stop at Ctrl-C that keeps the incumbent.
"""

import warnings
from pathlib import Path

import numpy as np
import xpress

from debtplan import interrupts
from debtplan.dsl.milp import Milp
from debtplan.solving.backends.failures import LicenceLimitError
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request, normalise_bound, to_mps_rows

_LICENCE_LIMIT_CODE = "?120 "  # the number that its message starts with
_STOPPED_BY_USER = xpress.StopType.USER


def solve(milp: Milp, request: Request, start: np.ndarray | None, log: Path | None) -> Outcome:
    """Solve from the warm start `start`, and write the solver's log to `log`."""
    problem, integer = _create_problem(request, log), milp.columns.integer.any()
    try:
        _load(problem, milp)
        if start is not None and integer:
            problem.addMipSol(start)
        if not interrupts.run_interruptibly(
            problem.optimize, lambda: problem.interrupt(_STOPPED_BY_USER)
        ):
            return Outcome()
    except xpress.SolverError as error:
        if _LICENCE_LIMIT_CODE in str(error):
            raise LicenceLimitError from error
        raise
    if log is not None:
        problem.setLogFile("")  # closes the file
    status = problem.attributes.solstatus
    if status == xpress.SolStatus.INFEASIBLE:
        return INFEASIBLE
    if status not in (xpress.SolStatus.OPTIMAL, xpress.SolStatus.FEASIBLE):
        return Outcome(unbounded=status == xpress.SolStatus.UNBOUNDED)
    x = np.array(problem.getSolution())
    value = milp.objective_value(x)
    if not integer:
        return Outcome(x, value if status == xpress.SolStatus.OPTIMAL else -np.inf)
    return Outcome(x, dual_bound(problem, value))


def dual_bound(problem: xpress.problem, incumbent: float) -> float:
    """Return the bound that a finished solve has proven, given its incumbent's objective.

    Xpress's own figure leaves out the branches that it cut off for promising too small a gain.
    """
    controls = problem.controls
    unsearched = max(abs(controls.mipaddcutoff), controls.miprelcutoff * abs(incumbent))
    return min(normalise_bound(problem.attributes.bestbound), incumbent - unsearched)


def _create_problem(request: Request, log: Path | None) -> xpress.problem:
    with warnings.catch_warnings(action="ignore", category=xpress.LicenseWarning):
        problem = xpress.problem()
    if log is not None:
        problem.setLogFile(str(log))
    own = {
        "outputlog": int(log is not None),
        "miprelstop": request.relative_gap,
        "mipabsstop": request.absolute_gap,
        "miprelcutoff": 0.0,
        "mipaddcutoff": 0.0,
        "timelimit": min(request.time_limit, 1e20),
    } | ({"maxnode": request.node_limit} if request.node_limit else {})
    for name, value in (own | dict(request.options)).items():
        problem.setControl(name, value)
    return problem


def _load(problem: xpress.problem, milp: Milp) -> None:
    columns, matrix = milp.columns, milp.matrix.tocsc()
    sense, limit, width = to_mps_rows(milp.lower, milp.upper)
    whole = np.flatnonzero(columns.integer)
    problem.loadMIP(
        probname="", rowtype=sense.tolist(), rhs=limit, rng=width, objcoef=milp.cost,
        start=matrix.indptr, rowind=matrix.indices, rowcoef=matrix.data,
        lb=columns.lower, ub=columns.upper, coltype=["I"] * len(whole), entind=whole,
    )  # fmt: skip
    problem.chgObj([-1], [-milp.offset])  # column −1 is the constant, with its sign turned
