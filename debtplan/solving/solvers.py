"""Every solver, behind one function that gives a point and a true bound."""

import ctypes
import logging
import math
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import import_module, metadata, util
from pathlib import Path

import numpy as np
from scipy import sparse

from debtplan import interrupts
from debtplan.dsl.linopy_export import LinopyModel, as_linopy, has_solver
from debtplan.dsl.milp import Columns, Milp
from debtplan.errors import InputError, NoPlanError, suggest
from debtplan.files import scratch_folder
from debtplan.solving import executables, highs
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request, TooLarge, promised_bound


@dataclass(frozen=True)
class Backend:
    """How to get a solver, and its names for the gap and the time limit if linopy writes for it."""

    gap: str = ""
    time_limit: str = ""
    package: str = ""
    command: tuple[str, ...] = ()
    install: str = ""
    whole_seconds: bool = False

    @property
    def direct(self) -> bool:
        """Whether a file of this folder, named after the solver, drives it."""
        return not self.gap


BACKENDS = {
    "highs": Backend(package="highspy"),
    "scip": Backend(package="pyscipopt"),
    "cbc": Backend("ratioGap", "seconds", command=("cbc", "-quit"), install="coinor-cbc"),
    "glpk": Backend(
        "mipgap", "tmlim", command=("glpsol", "--version"), install="glpk-utils", whole_seconds=True
    ),
    "gurobi": Backend(package="gurobipy"),
    "cplex": Backend(package="cplex"),
    "xpress": Backend(package="xpress"),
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
    elif name not in BACKENDS or not _installed(name):
        at_hand = ", ".join(each for each in BACKENDS if _installed(each))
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
    elif request.options:
        # A small problem shows up a bad option, even if the real one needs no run.
        _run(_trial(), replace(request, time_limit=10.0), None)


def _installed(name: str) -> bool:
    backend = BACKENDS[name]
    return util.find_spec(backend.package) is not None if backend.direct else has_solver(name)


def version(name: str) -> str:
    backend = BACKENDS[name]
    with suppress(metadata.PackageNotFoundError, OSError, TypeError):
        if backend.package:
            return f"{backend.package} {metadata.version(backend.package)}"
        banner = subprocess.run(
            backend.command, capture_output=True, encoding="utf-8", errors="replace", check=False
        ).stdout
        return re.search(r"\d+\.\d+[.\d]*", banner)[0]  # type: ignore[index]
    return "unknown"


def solve(milp: Milp, request: Request, start: np.ndarray | None = None) -> Outcome:
    """Solve as it stands. A point that comes back is whole where it must be, and feasible."""
    milp = milp.pruned()
    empty = np.diff(milp.matrix.indptr) == 0
    if (milp.broken(np.zeros(len(milp.columns))) & empty).any():
        return INFEASIBLE  # linopy would drop such a row in silence
    if (milp.columns.lower > milp.columns.upper).any():
        return INFEASIBLE
    milp = milp.rows(~empty)
    if not len(milp.columns):
        return Outcome(np.zeros(0), milp.offset)
    if request.time_limit <= 0 or interrupts.pending():
        return Outcome()
    if request.solver == "highs" or empty.all():
        own = request if request.solver == "highs" else Request()
        outcome = highs.solve(milp, own, start)
    else:
        outcome = _run(milp, request, start)
    # Neither a search cut short nor one under the user's own cutoff proves that there is no plan.
    doubtful = interrupts.pending() or any("cutoff" in key.lower() for key in request.options)
    if doubtful and outcome.x is None:
        return Outcome()
    if outcome.unbounded and milp.cost.any():  # or infeasible: presolve may not know which
        aimless = solve(replace(milp, cost=np.zeros_like(milp.cost)), request)
        return aimless if aimless.infeasible else outcome
    if outcome.unbounded:
        return INFEASIBLE
    return outcome if outcome.x is None else replace(outcome, x=_cleaned(milp, outcome.x))


def _cleaned(milp: Milp, x: np.ndarray) -> np.ndarray | None:
    """Round the integers and refit the rest, since some solvers print only six digits."""
    columns = milp.columns
    x = np.clip(np.where(columns.integer, np.round(x), x), columns.lower, columns.upper)
    if not np.isfinite(x).all():
        return None
    if not columns.integer.all() and (columns.integer.any() or milp.broken(x).any()):
        refit = highs.relax(milp.fixing(columns.integer, x).pruned(), 60).x
        if refit is not None:
            x[~columns.integer] = refit
    return None if milp.broken(x).any() else x


def _run(milp: Milp, request: Request, start: np.ndarray | None) -> Outcome:
    name = request.solver
    try:
        with interrupts.held(), silenced():
            if BACKENDS[name].direct:
                return import_module(f"debtplan.solving.{name}").solve(milp, request, start)
            if milp.cost.any() or milp.offset:
                return _through_linopy(milp, request)
            # Some solvers cannot read a file whose objective is empty.
            outcome = _through_linopy(replace(milp, offset=1.0), request)
            return replace(outcome, bound=outcome.bound - 1)
    except TooLarge as error:
        rows, columns = milp.matrix.shape
        raise InputError(
            f"The licence for {name} has a size limit, and {rows:,} rows by {columns:,} columns "
            "is over it. Use a full licence, fewer --steps, or --solver highs."
        ) from error
    except BrokenPipeError:
        raise
    except Exception as error:  # each solver has its own
        if interrupts.pending():
            return Outcome()
        reason = str(error).strip()
        if request.options and not re.search("licen[cs]e", reason, re.IGNORECASE):
            raise InputError(
                f"{name} refused to run ({reason}). Check each --solver-option."
            ) from error
        raise NoPlanError(
            f"{name} failed ({reason}). Check its licence, or try another."
        ) from error


def _through_linopy(milp: Milp, request: Request) -> Outcome:
    name, backend = request.solver, BACKENDS[request.solver]
    model, labels = as_linopy(milp)
    seconds = math.ceil(request.time_limit) if backend.whole_seconds else request.time_limit
    options = {backend.gap: request.gap, backend.time_limit: seconds, **request.options}
    with scratch_folder() as folder:
        problem, answer = Path(folder, "problem.lp"), Path(folder, "problem.sol")
        if backend.command:
            model.to_file(problem, progress=False)
            return {"cbc": executables.cbc, "glpk": executables.glpk}[name](
                problem, labels, milp, request, options
            )

        def run() -> None:
            model.solve(name, problem_fn=problem, solution_fn=answer, progress=False, **options)  # type: ignore[arg-type]

        if not interrupts.finishes(run, lambda: None):  # linopy has no way to stop a solver
            return Outcome()
    condition = str(model.termination_condition)
    if condition == "infeasible":
        return INFEASIBLE
    if model.status != "ok":
        return Outcome(unbounded="unbounded" in condition)
    blocks = [model.variables[block].solution.values.ravel() for block in model.variables]
    x = np.concatenate(blocks)[labels]
    return Outcome(x, _bound(model, milp.value(x), request))


def _bound(model: LinopyModel, value: float, request: Request) -> float:
    report = model.solver.report if model.solver else None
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


def _trial() -> Milp:
    one, yes = np.ones(2), np.ones(2, dtype=bool)
    columns = Columns(0 * one, one, yes, ~yes, yes, np.arange(2), np.zeros(2, dtype=int))
    return Milp(columns, one, sparse.csr_array([one]), one[:1], one[:1])
