"""The adapter for Xpress, through its own Python interface.

Unlike linopy's driver, it takes a warm start, and stops at Ctrl-C and keeps the incumbent.
"""

import warnings
from pathlib import Path

import numpy as np
import xpress

from debtplan import interrupts
from debtplan.dsl.milp import Milp
from debtplan.solving.backends.failures import LicenceLimitError
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request, normalise_bound, to_mps_rows

# Xpress's message for a problem that is too large for its licence starts with this error number.
_LICENCE_LIMIT_CODE = "?120 "
# Xpress is given this finite number of seconds in place of an infinite time limit.
_MAX_TIME_LIMIT = 1e20
# The column number by which Xpress addresses the objective's constant, whose sign it reverses.
_CONSTANT_COLUMN = -1


def solve(milp: Milp, request: Request, start: np.ndarray | None, log: Path | None) -> Outcome:
    """Solve a MILP with Xpress, from the warm start `start`, and write its log to `log`."""
    problem = _create_problem(request, log)

    def stop() -> None:
        problem.interrupt(xpress.StopType.USER)

    try:
        _load(problem, milp)
        if start is not None and milp.columns.integer.any():
            problem.addMipSol(start)
        if not interrupts.run_interruptibly(problem.optimize, stop):
            return Outcome()  # Xpress is still running, so its problem must be left alone
    except xpress.SolverError as error:
        if _LICENCE_LIMIT_CODE in str(error):
            raise LicenceLimitError from error
        raise

    if log is not None:
        problem.setLogFile("")  # closes the file
    return _read_outcome(problem, milp)


def _read_outcome(problem: xpress.problem, milp: Milp) -> Outcome:
    """Return the incumbent and the dual bound of a run on `milp` that has ended."""
    status = problem.attributes.solstatus
    if status == xpress.SolStatus.INFEASIBLE:
        return INFEASIBLE
    if status not in (xpress.SolStatus.OPTIMAL, xpress.SolStatus.FEASIBLE):
        return Outcome(unbounded=status == xpress.SolStatus.UNBOUNDED)

    x = np.array(problem.getSolution())
    value = milp.objective_value(x)
    if milp.columns.integer.any():
        return Outcome(x, dual_bound(problem, value))
    if status == xpress.SolStatus.OPTIMAL:
        return Outcome(x, value)
    return Outcome(x)  # an LP that was stopped early has proven nothing


def dual_bound(problem: xpress.problem, incumbent_value: float) -> float:
    """Return the dual bound that a finished solve proves, given its incumbent's objective value.

    Xpress can be set to prune nodes that would improve on the incumbent by less than some margin,
    and its own bound ignores them. So the result is at most the incumbent's value less that margin.
    """
    absolute_margin = abs(problem.controls.mipaddcutoff)
    relative_margin = problem.controls.miprelcutoff * abs(incumbent_value)
    reported_bound = normalise_bound(problem.attributes.bestbound)
    return min(reported_bound, incumbent_value - max(absolute_margin, relative_margin))


def _create_problem(request: Request, log: Path | None) -> xpress.problem:
    """Return an empty problem with the request's limits and options, which logs to `log` if any."""
    with warnings.catch_warnings(action="ignore", category=xpress.LicenseWarning):
        problem = xpress.problem()
    if log is not None:
        problem.setLogFile(str(log))

    controls = {
        "outputlog": int(log is not None),
        "miprelstop": request.relative_gap,
        "mipabsstop": request.absolute_gap,
        # Any margin for pruning would weaken the bound that `dual_bound` can claim.
        "miprelcutoff": 0.0,
        "mipaddcutoff": 0.0,
        "timelimit": min(request.time_limit, _MAX_TIME_LIMIT),
    }
    if request.node_limit:
        controls["maxnode"] = request.node_limit
    for name, value in (controls | dict(request.options)).items():
        problem.setControl(name, value)
    return problem


def _load(problem: xpress.problem, milp: Milp) -> None:
    """Add the MILP to an empty problem. Xpress takes the matrix column by column."""
    matrix = milp.matrix.tocsc()
    rows = to_mps_rows(milp.lower, milp.upper)
    integer_columns = np.flatnonzero(milp.columns.integer)
    problem.loadMIP(
        probname="",
        rowtype=rows.sense.tolist(),
        rhs=rows.right_hand_side,
        rng=rows.range_width,
        objcoef=milp.cost,
        start=matrix.indptr,
        rowind=matrix.indices,
        rowcoef=matrix.data,
        lb=milp.columns.lower,
        ub=milp.columns.upper,
        coltype=["I"] * len(integer_columns),
        entind=integer_columns,
    )
    problem.chgObj([_CONSTANT_COLUMN], [-milp.offset])
