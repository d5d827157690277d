"""Any solver that linopy finds, run by `linopy.Model.solve`.

The direct method solves the whole model this way. So does the search its sub-MIPs, when the
solver has no adapter.
"""

import inspect
import re
import signal
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import linopy
import numpy as np
from linopy.solvers import SolverFeature, SolverName

from debtplan import interrupts
from debtplan.dsl.linopy_export import milp_to_linopy, values_by_label
from debtplan.dsl.milp import Milp
from debtplan.errors import InputError
from debtplan.files import make_scratch_folder
from debtplan.solving.backends import highs, linopy_results
from debtplan.solving.backends.catalogue import get_backend, import_adapter
from debtplan.solving.backends.command_line import Transcript
from debtplan.solving.backends.failures import (
    LicenceLimitError,
    SolverRunError,
    describe_solver_error,
)
from debtplan.solving.backends.settings import translate_options
from debtplan.solving.console import silence_solver_output
from debtplan.solving.outcome import (
    INFEASIBLE,
    Outcome,
    Request,
    infer_bound_from_gap,
    normalise_bound,
)

# How Gurobi, CPLEX, Xpress and COPT say that a model is too large for their licence.
_LICENCE_LIMIT_PATTERN = re.compile(
    r"too large for size-limited|GurobiError: error code 10010"
    r"|Problem size limits exceeded|\?120 |exceeding the size limit"
)
# linopy asks these solvers for values even when they have none, and lets their error through.
_NO_INCUMBENT_ERRORS = {
    "scip": r"IndexError|Warning: .*(no|without) .*solution",
    "gurobi": r"AttributeError: Unable to retrieve attribute",
    "copt": r"CoptError: .*Fail to get",
}
_FAILURE_CONDITIONS = ("error", "internal_solver_error", "licensing_problems", "resource_interrupt")
# linopy hands these presets of SCIP's to setEmphasis, where their values mean something else.
_MISAPPLIED_BY_LINOPY = {"scip": ("setHeuristics", "setPresolve")}
# The method that stops a run, for the solvers whose own model linopy shows while it runs.
_STOP_METHODS = {"highs": "cancelSolve", "gurobi": "terminate"}
# Under linopy these hold Python's lock as they run, and listen for Ctrl-C themselves.
_SOLVERS_THAT_CATCH_CTRL_C = ("scip", "copt")


@dataclass(frozen=True)
class _RunFiles:
    """Where one run reads and writes."""

    problem: Path
    solution: Path
    log: Path
    console: Path  # what reaches standard output

    def read_output(self) -> str:
        """Return all that the solver has said."""
        written = [path for path in {self.log, self.console} if path.exists()]
        return "\n".join(path.read_text("utf-8", "replace") for path in written)


def solve(milp: Milp, request: Request, start: np.ndarray | None, log: Path | None) -> Outcome:
    """Solve a MILP as an adapter would, but with no warm start: linopy takes none from memory."""
    model, labels = milp_to_linopy(milp)
    return solve_model(model, labels, milp, request, log)


def solve_model(
    model: linopy.Model, labels: np.ndarray, milp: Milp, request: Request, log: Path | None
) -> Outcome:
    """Solve a linopy model, and return the outcome in terms of the same problem as arrays.

    Parameters
    ----------
    model
        The model, which is used up.
    labels
        The label in `model` of each column of `milp`.
    milp
        The same problem, perhaps without its fixed columns.
    request
        The solver and its limits.
    log
        The file for the solver's log.
    """
    _require_suitable(model, request)
    if not get_backend(request.solver).reports_bound:
        # The bound that "optimal" then promises leaves exactly the gap that was asked for.
        request = replace(request, relative_gap=request.relative_gap / (1 + request.relative_gap))
    if milp.cost.any():
        return _solve_and_read(model, labels, milp, request, log)

    # Some solvers cannot read a file whose objective is empty. Here every point is optimal.
    constant = model.add_variables(1, 1, name="constant objective")
    model.add_objective(1 * constant, overwrite=True)
    outcome = _solve_and_read(model, labels, replace(milp, offset=1.0), request, log)
    return outcome if outcome.infeasible else replace(outcome, bound=milp.offset)


def _require_suitable(model: linopy.Model, request: Request) -> None:
    """Refuse a solver that cannot solve this model, and an option that would not reach it."""
    name = request.solver
    if model.type != "LP" and SolverFeature.INTEGER_VARIABLES not in _get_features(name):
        raise InputError(
            f"{name} solves only linear programmes, and this model has whole numbers. It can "
            "solve a strategy. For a plan, use another solver, such as highs."
        )
    barred = {*inspect.signature(linopy.Model.solve).parameters}
    barred |= {*_MISAPPLIED_BY_LINOPY.get(name, ())}
    lost = [option for option in request.options if option in barred]
    if lost:
        raise InputError(f"linopy cannot pass the option {lost[0]} on to {name}. Leave it out.")


def _get_features(name: str) -> frozenset[SolverFeature]:
    """Return what linopy says a solver can do. One with no class is taken to be a MILP solver."""
    classes = {solver.value: solver.name for solver in SolverName}
    if name not in classes:
        return frozenset({SolverFeature.INTEGER_VARIABLES})
    return getattr(linopy.solvers, classes[name]).supported_features()


def _solve_and_read(
    model: linopy.Model, labels: np.ndarray, milp: Milp, request: Request, log: Path | None
) -> Outcome:
    backend = get_backend(request.solver)
    with make_scratch_folder() as folder:
        log = log or Path(folder, "problem.log")
        log.touch()
        files = _RunFiles(
            problem=Path(folder, "problem.lp"),
            solution=Path(folder, "problem.sol"),
            log=log,
            console=Path(folder, "console.log") if backend.takes_log_file else log,
        )
        with silence_solver_output(files.console), warnings.catch_warnings():
            # linopy leaves some files open, and Xpress warns of its free licence on every run.
            warnings.simplefilter("ignore", ResourceWarning)
            warnings.filterwarnings("ignore", "Using the Community license")
            has_finished, error = _run(model, request, files)
        if not has_finished:
            return Outcome()
        try:
            return _read_outcome(model, labels, milp, request, files, error)
        finally:
            model.solver = None  # gives the licence back


def _run(model: linopy.Model, request: Request, files: _RunFiles) -> tuple[bool, str | None]:
    """Return whether the run came to an end, and any error that ended it, as `Type: message`."""
    keywords = _build_solve_keywords(request, files)

    def run() -> None:
        model.solve(request.solver, **keywords)

    def stop() -> None:
        if request.solver in _STOP_METHODS and model.solver_model is not None:
            getattr(model.solver_model, _STOP_METHODS[request.solver])()

    try:
        if request.solver not in _SOLVERS_THAT_CATCH_CTRL_C:
            return interrupts.run_interruptibly(run, stop), None
        run()
        return True, None
    except Exception as error:  # each solver has its own
        return True, f"{type(error).__name__}: {describe_solver_error(error)}"


def _build_solve_keywords(request: Request, files: _RunFiles) -> dict[str, Any]:
    """Return the arguments of `linopy.Model.solve`, the solver's options among them."""
    name = request.solver
    backend = get_backend(name)
    options = translate_options(request)
    if name == "highs":  # as they were checked: it would ignore a value of the wrong type
        options = {option: highs.format_option(value) for option, value in options.items()}

    keywords: dict[str, Any] = {
        "problem_fn": files.problem,
        "progress": False,
        # linopy would drop coefficients under 1e-10, which a path's probability can reach.
        "sanitize_zeros": False,
    }
    if SolverFeature.DIRECT_API in _get_features(name):
        keywords["io_api"] = "direct"
    if backend.version_command:  # others need no solution file, and cuOpt refuses one
        keywords |= {"solution_fn": files.solution, "keep_files": True}
    if name == "glpk":  # given `log_fn`, linopy leaves glpsol blocked on a full pipe
        keywords["log"] = files.log
    elif backend.takes_log_file:
        keywords["log_fn"] = files.log
    return keywords | options


def _read_outcome(
    model: linopy.Model,
    labels: np.ndarray,
    milp: Milp,
    request: Request,
    files: _RunFiles,
    error: str | None,
) -> Outcome:
    """Return the outcome of a run that has ended, with or without an `error`."""
    name = request.solver
    if get_backend(name).version_command:
        written = Transcript.read(files.log, files.solution)
        if error and not written.log:
            raise SolverRunError(error)
        return import_adapter(name).read_outcome(written, labels, milp, request)

    output = files.read_output()
    if _LICENCE_LIMIT_PATTERN.search(f"{error}\n{output}"):
        raise LicenceLimitError
    if error is not None:
        if name in _NO_INCUMBENT_ERRORS and re.match(_NO_INCUMBENT_ERRORS[name], error):
            return Outcome()
        raise SolverRunError(error.partition(": ")[2])

    condition = linopy_results.read_termination_condition(model)
    if condition == "user_interrupt" and not interrupts.is_pending():
        signal.raise_signal(signal.SIGINT)  # the solver caught a Ctrl-C before Python could
    if condition in _FAILURE_CONDITIONS:
        raise SolverRunError(linopy_results.read_native_status(model) or condition)
    if condition == "infeasible":
        return INFEASIBLE
    if not linopy_results.has_incumbent(model):
        return Outcome(unbounded="unbounded" in condition)

    # A column in no row and with no cost is in no LP file either, and so has no value.
    x = np.nan_to_num(values_by_label(model)[labels])
    x = np.clip(x, milp.columns.lower, milp.columns.upper)
    if model.type == "LP" and condition != "optimal" and milp.is_violated(x).any():
        return Outcome()  # the simplex method was stopped short of a feasible point
    return Outcome(x, _find_dual_bound(model, milp.objective_value(x), request, output))


def _find_dual_bound(model: linopy.Model, incumbent: float, request: Request, output: str) -> float:
    """Return the best bound to be had: stated, in the log, or implied by the word "optimal"."""
    stated = linopy_results.dual_bound(model, incumbent)
    if stated > -np.inf:
        return stated
    # linopy closes COPT's model before it returns, which leaves only the log.
    logged = re.search(r"^Best bound +: +(-?\d\S*)", output, re.MULTILINE)
    if request.solver == "copt" and logged:
        return normalise_bound(float(logged[1]))
    knows_gap = get_backend(request.solver).gap_option is not None
    if knows_gap and linopy_results.read_termination_condition(model) == "optimal":
        return infer_bound_from_gap(incumbent, request)
    return -np.inf
