"""CPLEX through its own interface.

Over linopy's driver this buys warm starts, a stop at Ctrl-C that keeps the incumbent, and a model
that is loaded from memory and not through a file.
"""

import signal
from contextlib import nullcontext
from itertools import pairwise
from operator import attrgetter
from pathlib import Path
from typing import TextIO

import cplex
import numpy as np

from debtplan import interrupts
from debtplan.dsl.milp import Milp
from debtplan.solving.backends.failures import LicenceLimitError
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request, normalise_bound, to_mps_rows


def solve(milp: Milp, request: Request, start: np.ndarray | None, log: Path | None) -> Outcome:
    """Solve from the warm start `start`, and write the solver's log to `log`."""
    with log.open("a", encoding="utf-8", buffering=1) if log else nullcontext() as stream:
        return _solve(_create_model(request, stream), milp, start)


def _solve(model: cplex.Cplex, milp: Milp, start: np.ndarray | None) -> Outcome:
    _load(model, milp)
    if start is not None:
        point = [list(range(len(start))), start.tolist()]
        model.MIP_starts.add(point, model.MIP_starts.effort_level.check_feasibility)
    aborter = model.use_aborter(cplex.Aborter())
    try:
        if not interrupts.run_interruptibly(model.solve, aborter.abort):
            return Outcome()
    except cplex.exceptions.CplexSolverError as error:
        if error.args[2] == cplex.exceptions.error_codes.CPXERR_RESTRICTED_VERSION:
            raise LicenceLimitError from error
        raise
    with aborter, model:
        codes = model.solution.status
        aborted = model.solution.get_status() in (
            codes.MIP_abort_feasible,
            codes.MIP_abort_infeasible,
        )
        if aborted and not interrupts.is_pending():  # it caught a Ctrl-C in its first moments
            signal.raise_signal(signal.SIGINT)
        return _read_outcome(model, milp)


def _read_outcome(model: cplex.Cplex, milp: Milp) -> Outcome:
    # By code, since the words for a limit reached with no plan include "infeasible".
    solution, codes = model.solution, model.solution.status
    if solution.get_status() == codes.MIP_infeasible:
        return INFEASIBLE
    if solution.get_status() in (codes.MIP_unbounded, codes.MIP_infeasible_or_unbounded):
        return Outcome(unbounded=True)
    if not solution.is_primal_feasible():
        return Outcome()
    x = np.array(solution.get_values())
    return Outcome(x, dual_bound(model, milp.objective_value(x)))


def dual_bound(model: cplex.Cplex, incumbent: float) -> float:
    """Return the bound that a finished solve has proven, given its incumbent's objective.

    CPLEX's own figure leaves out the branches that it cut off for promising too small a gain.
    """
    skips = model.parameters.mip.tolerances
    unsearched = max(skips.objdifference.get(), skips.relobjdifference.get() * abs(incumbent))
    return min(normalise_bound(model.solution.MIP.get_best_objective()), incumbent - unsearched)


def _create_model(request: Request, log: TextIO | None) -> cplex.Cplex:
    model = cplex.Cplex()
    for stream in ("log", "results", "warning", "error"):
        getattr(model, f"set_{stream}_stream")(log)
    own = {
        "mip.tolerances.mipgap": request.relative_gap,
        "mip.tolerances.absmipgap": request.absolute_gap,
        "timelimit": min(request.time_limit, 1e20),
    } | ({"mip.limits.nodes": request.node_limit} if request.node_limit else {})
    for name, value in (own | dict(request.options)).items():
        attrgetter(name)(model.parameters).set(value)
    return model


def _load(model: cplex.Cplex, milp: Milp) -> None:
    """Giving the columns types makes it a MIP, with a MIP's codes, even if none is whole."""
    columns, matrix = milp.columns, milp.matrix
    kinds = "".join(np.where(columns.integer, "I", "C"))
    model.variables.add(milp.cost.tolist(), columns.lower.tolist(), columns.upper.tolist(), kinds)
    model.objective.set_offset(milp.offset)
    members, factors = matrix.indices.tolist(), matrix.data.tolist()
    rows = [[members[first:end], factors[first:end]] for first, end in pairwise(matrix.indptr)]
    sense, limit, width = to_mps_rows(milp.lower, milp.upper)
    model.linear_constraints.add(rows, "".join(sense), limit.tolist(), (-width).tolist())
