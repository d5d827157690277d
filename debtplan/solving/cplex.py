"""CPLEX through its own interface."""

import signal
from itertools import pairwise
from operator import attrgetter

import cplex
import numpy as np

from debtplan import interrupts
from debtplan.dsl.milp import Milp
from debtplan.solving.outcome import (
    INFEASIBLE,
    Outcome,
    Request,
    TooLarge,
    senses,
    stated_bound,
)


def solve(milp: Milp, request: Request, start: np.ndarray | None) -> Outcome:
    model = _configured(request)
    _load(model, milp)
    if start is not None:
        point = [list(range(len(start))), start.tolist()]
        model.MIP_starts.add(point, model.MIP_starts.effort_level.check_feasibility)
    aborter = model.use_aborter(cplex.Aborter())
    try:
        if not interrupts.finishes(model.solve, aborter.abort):
            return Outcome()
    except cplex.exceptions.CplexSolverError as error:
        if error.args[2] == cplex.exceptions.error_codes.CPXERR_RESTRICTED_VERSION:
            raise TooLarge from error
        raise
    with aborter, model:
        codes = model.solution.status
        aborted = model.solution.get_status() in (
            codes.MIP_abort_feasible,
            codes.MIP_abort_infeasible,
        )
        if aborted and not interrupts.pending():  # it caught a Ctrl-C in its first moments
            signal.raise_signal(signal.SIGINT)
        return _outcome(model, milp)


def _outcome(model: cplex.Cplex, milp: Milp) -> Outcome:
    # By code, since the words for a limit reached with no plan include "infeasible".
    solution, codes = model.solution, model.solution.status
    if solution.get_status() == codes.MIP_infeasible:
        return INFEASIBLE
    if solution.get_status() in (codes.MIP_unbounded, codes.MIP_infeasible_or_unbounded):
        return Outcome(unbounded=True)
    if not solution.is_primal_feasible():
        return Outcome()
    x, skips = np.array(solution.get_values()), model.parameters.mip.tolerances
    value = milp.value(x)
    unsearched = max(skips.objdifference.get(), skips.relobjdifference.get() * abs(value))
    return Outcome(x, min(stated_bound(solution.MIP.get_best_objective()), value - unsearched))


def _configured(request: Request) -> cplex.Cplex:
    model = cplex.Cplex()
    for stream in ("log", "results", "warning", "error"):
        getattr(model, f"set_{stream}_stream")(None)
    own = {
        "mip.tolerances.mipgap": request.gap,
        "mip.tolerances.absmipgap": request.slack,
        "timelimit": min(request.time_limit, 1e20),
    } | ({"mip.limits.nodes": request.nodes} if request.nodes else {})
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
    sense, limit, width = senses(milp.lower, milp.upper)
    model.linear_constraints.add(rows, "".join(sense), limit.tolist(), (-width).tolist())
