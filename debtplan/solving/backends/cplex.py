"""The adapter for CPLEX, through its own Python interface.

Unlike linopy's driver, it takes a warm start, stops at Ctrl-C and keeps the incumbent, and loads
the model from memory and not through a file.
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

# CPLEX is given this finite number of seconds in place of an infinite time limit.
_MAX_TIME_LIMIT = 1e20


def solve(milp: Milp, request: Request, start: np.ndarray | None, log: Path | None) -> Outcome:
    """Solve a MILP with CPLEX, from the warm start `start`, and write its log to `log`."""
    log_context = log.open("a", encoding="utf-8", buffering=1) if log else nullcontext()
    with log_context as log_stream:
        model = _create_model(request, log_stream)
        _load(model, milp)
        if start is not None:
            columns_and_values = [list(range(len(start))), start.tolist()]
            effort = model.MIP_starts.effort_level.check_feasibility
            model.MIP_starts.add(columns_and_values, effort)
        return _run(model, milp)


def _run(model: cplex.Cplex, milp: Milp) -> Outcome:
    """Solve the model that holds `milp`, so that Ctrl-C stops it, and then free the model.

    If CPLEX has not stopped soon after Ctrl-C, it is left running, and the outcome is empty.
    """
    aborter = model.use_aborter(cplex.Aborter())
    try:
        if not interrupts.run_interruptibly(model.solve, aborter.abort):
            return Outcome()
    except cplex.exceptions.CplexSolverError as error:
        error_code = error.args[2]
        if error_code == cplex.exceptions.error_codes.CPXERR_RESTRICTED_VERSION:
            raise LicenceLimitError from error
        raise

    with aborter, model:  # leaving this block frees both
        codes = model.solution.status
        status = model.solution.get_status()
        was_aborted = status in (codes.MIP_abort_feasible, codes.MIP_abort_infeasible)
        if was_aborted and not interrupts.is_pending():
            # CPLEX caught a Ctrl-C itself in its first moments, so Python has not heard of it.
            signal.raise_signal(signal.SIGINT)
        return _read_outcome(model, milp)


def _read_outcome(model: cplex.Cplex, milp: Milp) -> Outcome:
    """Return the incumbent and the dual bound of a run that has ended.

    The status is read by its code, because CPLEX's words for a limit that was reached with no
    incumbent include "infeasible".
    """
    solution = model.solution
    codes = solution.status
    status = solution.get_status()
    if status == codes.MIP_infeasible:
        return INFEASIBLE
    if status in (codes.MIP_unbounded, codes.MIP_infeasible_or_unbounded):
        return Outcome(unbounded=True)
    if not solution.is_primal_feasible():
        return Outcome()
    x = np.array(solution.get_values())
    return Outcome(x, dual_bound(model, milp.objective_value(x)))


def dual_bound(model: cplex.Cplex, incumbent_value: float) -> float:
    """Return the dual bound that a finished solve proves, given its incumbent's objective value.

    CPLEX can be set to prune nodes that would improve on the incumbent by less than some margin,
    and its own bound ignores them. So the result is at most the incumbent's value less that margin.
    """
    tolerances = model.parameters.mip.tolerances
    absolute_margin = tolerances.objdifference.get()
    relative_margin = tolerances.relobjdifference.get() * abs(incumbent_value)
    reported_bound = normalise_bound(model.solution.MIP.get_best_objective())
    return min(reported_bound, incumbent_value - max(absolute_margin, relative_margin))


def _create_model(request: Request, log: TextIO | None) -> cplex.Cplex:
    """Return an empty model with the request's limits and options, which writes only to `log`."""
    model = cplex.Cplex()
    model.set_log_stream(log)
    model.set_results_stream(log)
    model.set_warning_stream(log)
    model.set_error_stream(log)

    limits = {
        "mip.tolerances.mipgap": request.relative_gap,
        "mip.tolerances.absmipgap": request.absolute_gap,
        "timelimit": min(request.time_limit, _MAX_TIME_LIMIT),
    }
    if request.node_limit:
        limits["mip.limits.nodes"] = request.node_limit
    for dotted_name, value in (limits | dict(request.options)).items():
        parameter = attrgetter(dotted_name)(model.parameters)
        parameter.set(value)
    return model


def _load(model: cplex.Cplex, milp: Milp) -> None:
    """Add the MILP's columns, objective and rows to an empty model.

    The columns are given types even if none is an integer. CPLEX then treats every problem as a
    MIP, so that only a MIP's status codes have to be read.
    """
    columns = milp.columns
    model.variables.add(
        obj=milp.cost.tolist(),
        lb=columns.lower.tolist(),
        ub=columns.upper.tolist(),
        types="".join(np.where(columns.integer, "I", "C")),
    )
    model.objective.set_offset(milp.offset)

    indices = milp.matrix.indices.tolist()
    coefficients = milp.matrix.data.tolist()
    rows = to_mps_rows(milp.lower, milp.upper)
    model.linear_constraints.add(
        lin_expr=[
            [indices[first:end], coefficients[first:end]]
            for first, end in pairwise(milp.matrix.indptr)
        ],
        senses="".join(rows.sense),
        rhs=rows.right_hand_side.tolist(),
        range_values=(-rows.range_width).tolist(),  # a negative range extends below the rhs
    )
