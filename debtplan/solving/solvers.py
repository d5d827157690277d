"""The solvers that linopy supports, behind one function that gives a point and a true bound."""

import ctypes
import logging
import math
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import linopy
import numpy as np
from scipy import sparse

from debtplan.dsl.linopy_internals import as_linopy
from debtplan.dsl.milp import Program
from debtplan.dsl.variables import Columns
from debtplan.errors import InputError, NoPlanError, suggest
from debtplan.solving import executables, highs
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request, promised_bound


@dataclass(frozen=True)
class Backend:
    """A solver's own names for the relative gap and the time limit, and how to get it."""

    gap: str
    time_limit: str
    package: str = ""
    command: tuple[str, ...] = ()
    install: str = ""
    whole_seconds: bool = False


BACKENDS = {
    "highs": Backend("mip_rel_gap", "time_limit", "highspy"),
    "scip": Backend("limits/gap", "limits/time", "pyscipopt"),
    "cbc": Backend("ratioGap", "seconds", command=("cbc", "-quit"), install="coinor-cbc"),
    "glpk": Backend(
        "mipgap", "tmlim", command=("glpsol", "--version"), install="glpk-utils", whole_seconds=True
    ),
    "gurobi": Backend("MIPGap", "TimeLimit", "gurobipy"),
    "cplex": Backend("mip.tolerances.mipgap", "timelimit", "cplex"),
    "xpress": Backend("miprelstop", "timelimit", "xpress"),
    "mosek": Backend("MSK_DPAR_MIO_TOL_REL_GAP", "MSK_DPAR_MIO_MAX_TIME", "mosek"),
    "copt": Backend("RelGap", "TimeLimit", "coptpy"),
    "mindopt": Backend("MIP/GapRel", "MaxTime", "mindoptpy"),
    "knitro": Backend("mip_opt_gap_rel", "maxtime", "knitro"),
    "cuopt": Backend("mip_relative_gap", "time_limit", "cuopt-cu12"),
}


def require(request: Request) -> None:
    """Fail early if the solver is missing or an option is wrong."""
    name = request.solver
    if name == "highs":
        highs.configured(dict(request.options))
    elif name not in BACKENDS or name not in linopy.available_solvers:
        at_hand = ", ".join(each for each in BACKENDS if each in linopy.available_solvers)
        backend = BACKENDS.get(name)
        if backend is None:
            remedy = suggest(name, BACKENDS)
        elif backend.package:
            remedy = f"Install it with `pip install {backend.package}`."
        else:
            remedy = (
                f"Install it with `apt install {backend.install}`, or your system's equivalent."
            )
        raise InputError(f"The solver {name!r} is not available. At hand: {at_hand}. {remedy}")
    elif (
        request.options
    ):  # a small problem shows up a bad option, even if the real one needs no run
        _through_linopy(_trial(), replace(request, time_limit=10.0))


def version(name: str) -> str:
    backend = BACKENDS[name]
    with suppress(metadata.PackageNotFoundError, OSError, TypeError):
        if backend.package:
            return f"{backend.package} {metadata.version(backend.package)}"
        banner = subprocess.run(backend.command, capture_output=True, text=True, check=False).stdout
        return re.search(r"\d+\.\d+[.\d]*", banner)[0]  # type: ignore[index]
    return "unknown"


def solve(program: Program, request: Request, start: np.ndarray | None = None) -> Outcome:
    """Solve as it stands. A point that comes back is whole where it must be, and feasible."""
    program = program.pruned()
    empty = np.diff(program.matrix.indptr) == 0
    if (program.broken(np.zeros(len(program.columns))) & empty).any():
        return INFEASIBLE  # linopy would drop such a row in silence
    if (program.columns.lower > program.columns.upper).any():
        return INFEASIBLE
    program = program.rows(~empty)
    if not len(program.columns):
        return Outcome(np.zeros(0), program.offset)
    if request.time_limit <= 0:
        return Outcome()
    if request.solver == "highs" or empty.all():
        own = request if request.solver == "highs" else Request()
        outcome = highs.solve(program, own, start)
    elif program.cost.any() or program.offset:
        outcome = _through_linopy(program, request)
    else:  # some solvers cannot read a file whose objective is empty
        outcome = _through_linopy(replace(program, offset=1.0), request)
        outcome = replace(outcome, bound=outcome.bound - 1)
    if outcome.unbounded and program.cost.any():  # or infeasible: presolve may not know which
        aimless = solve(replace(program, cost=np.zeros_like(program.cost)), request)
        return aimless if aimless.infeasible else outcome
    if outcome.unbounded:
        return INFEASIBLE
    return outcome if outcome.x is None else replace(outcome, x=_cleaned(program, outcome.x))


def _cleaned(program: Program, x: np.ndarray) -> np.ndarray | None:
    """Round the integers and refit the rest, since some solvers print only six digits."""
    columns = program.columns
    x = np.clip(np.where(columns.integer, np.round(x), x), columns.lower, columns.upper)
    if not np.isfinite(x).all():
        return None
    if not columns.integer.all():
        refit = highs.relax(program.fixing(columns.integer, x).pruned(), 60)[0].x
        if refit is not None:
            x[~columns.integer] = refit
    return None if program.broken(x).any() else x


def _through_linopy(program: Program, request: Request) -> Outcome:
    name, backend = request.solver, BACKENDS[request.solver]
    model, labels = as_linopy(program)
    seconds = math.ceil(request.time_limit) if backend.whole_seconds else request.time_limit
    options = {backend.gap: request.gap, backend.time_limit: seconds, **request.options}
    with tempfile.TemporaryDirectory() as folder, silenced():
        problem = Path(folder, "problem.lp")
        try:
            if backend.command:
                model.to_file(problem, progress=False)
                return getattr(executables, name)(problem, labels, program, request, options)
            answer = problem.with_suffix(".sol")
            model.solve(name, problem_fn=problem, solution_fn=answer, progress=False, **options)
        except Exception as error:  # each backend has its own
            if name == "scip" and (isinstance(error, IndexError) or "a solution" in str(error)):
                return Outcome()  # how SCIP says that it found no plan in time
            if request.options:
                raise InputError(
                    f"{name} refused to run ({error}). Check each --solver-option."
                ) from error
            raise NoPlanError(
                f"{name} failed ({error}). Check its licence, or try another."
            ) from error
    condition = str(model.termination_condition)
    if condition == "infeasible":
        return INFEASIBLE
    if model.status != "ok":
        return Outcome(unbounded="unbounded" in condition)
    blocks = [model.variables[block].solution.values.ravel() for block in model.variables]
    x = np.concatenate(blocks)[labels]
    return Outcome(x, _bound(model, program.value(x), request))


def _bound(model: Any, value: float, request: Request) -> float:
    if request.solver == "scip":
        bound = model.solver_model.getDualbound()
        return bound if abs(bound) < 1e19 else -np.inf
    report = model.solver.report
    if report is not None and report.dual_bound is not None:
        return float(report.dual_bound)
    return promised_bound(value, request) if model.termination_condition == "optimal" else -np.inf


@contextmanager
def silenced() -> Iterator[None]:
    """Solvers write to the process's own output even when told not to, which would spoil --json."""
    logger = logging.getLogger("linopy")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    sys.stdout.flush()
    saved, null = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, 1)
    try:
        yield
    finally:
        with suppress(OSError, TypeError):  # C's own buffer; Windows has no such library
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
        os.close(null)
        logger.setLevel(level)


def _trial() -> Program:
    one, yes = np.ones(2), np.ones(2, dtype=bool)
    columns = Columns(0 * one, one, yes, ~yes, yes, np.arange(2), np.zeros(2, dtype=int))
    return Program(columns, one, sparse.csr_array([one]), one[:1], one[:1])
