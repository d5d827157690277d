"""Run any solver that linopy finds, by `linopy.Model.solve`.

The direct method solves the whole model this way. The search does the same with its sub-MIPs when
the solver has no adapter. Most of this module makes up for the differences between linopy's
drivers, so that an outcome means the same whichever solver gave it.

A `Request` gives the solver and its limits, and an `Outcome` is the incumbent `x`, if any, and the
dual bound. An *adapter* is debtplan's own code for one solver, and `get_backend` returns what
debtplan knows of a solver. `labels` always gives linopy's label for each column of `milp`.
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
# linopy asks these solvers for values even when they have no incumbent, and lets their error
# through. Each pattern matches that error, written as `Type: message`.
_NO_INCUMBENT_ERRORS = {
    "scip": r"IndexError|Warning: .*(no|without) .*solution",
    "gurobi": r"AttributeError: Unable to retrieve attribute",
    "copt": r"CoptError: .*Fail to get",
}
# The termination conditions that mean that the solver itself has failed.
_FAILURE_CONDITIONS = ("error", "internal_solver_error", "licensing_problems", "resource_interrupt")
# linopy hands these presets of SCIP's to setEmphasis, where their values mean something else.
_MISAPPLIED_BY_LINOPY = {"scip": ("setHeuristics", "setPresolve")}
# The method of the native model that stops a run, for solvers whose model linopy exposes meanwhile.
_STOP_METHODS = {"highs": "cancelSolve", "gurobi": "terminate"}
# Under linopy these hold Python's global interpreter lock as they run, and catch Ctrl-C themselves.
_SOLVERS_THAT_CATCH_CTRL_C = ("scip", "copt")


@dataclass(frozen=True)
class _RunFiles:
    """The files that one run of a solver may read and write."""

    problem: Path
    solution: Path
    log: Path
    console: Path  # captures standard output; it is `log` if the solver takes no log file

    def read_output(self) -> str:
        """Return all that the solver has written, to its log and to standard output."""
        written = [path for path in {self.log, self.console} if path.exists()]
        return "\n".join(path.read_text(encoding="utf-8", errors="replace") for path in written)


def solve(milp: Milp, request: Request, start: np.ndarray | None, log: Path | None) -> Outcome:
    """Solve a MILP through linopy as an adapter would, and write the solver's log to `log`.

    The warm start `start` is ignored, because linopy takes none from memory.
    """
    model, labels = milp_to_linopy(milp)
    return solve_model(model, labels, milp, request, log)


def solve_model(
    model: linopy.Model, labels: np.ndarray, milp: Milp, request: Request, log: Path | None
) -> Outcome:
    """Solve a linopy model, and return the outcome in terms of the same problem as arrays.

    Parameters
    ----------
    model
        The model. It may be modified, and should not be used again.
    labels
        The label in `model` of each column of `milp`.
    milp
        The same problem, perhaps without its fixed columns.
    request
        The solver and its limits.
    log
        The file for the solver's log, or None if no log is kept.
    """
    _require_suitable(model, request)
    if not get_backend(request.solver).reports_bound:
        # This solver's bound must be inferred from the word "optimal", which at a gap of g proves
        # only g / (1 − g). Asking for g = r / (1 + r) makes that exactly the requested gap r.
        request = replace(request, relative_gap=request.relative_gap / (1 + request.relative_gap))
    if milp.cost.any():
        return _solve_and_read(model, labels, milp, request, log)

    # Some solvers cannot read a file whose objective is empty, so it becomes the constant one.
    # With no costs every feasible point is optimal, and the true constant is the bound.
    one = model.add_variables(lower=1, upper=1, name="constant objective")
    model.add_objective(1 * one, overwrite=True)
    outcome = _solve_and_read(model, labels, replace(milp, offset=1.0), request, log)
    return outcome if outcome.infeasible else replace(outcome, bound=milp.offset)


def _require_suitable(model: linopy.Model, request: Request) -> None:
    """Raise an InputError if the solver cannot solve this model, or an option cannot reach it.

    linopy takes a solver's options as keywords of `Model.solve`, so one that has the name of a
    parameter of that method would never be passed on. Those that linopy misapplies are refused too.
    """
    name = request.solver
    if model.type != "LP" and SolverFeature.INTEGER_VARIABLES not in _get_features(name):
        raise InputError(
            f"{name} solves only linear programmes, and this model has integer variables. It can "
            "solve a strategy. For a plan, use another solver, such as highs."
        )
    reserved_names = set(inspect.signature(linopy.Model.solve).parameters)
    reserved_names.update(_MISAPPLIED_BY_LINOPY.get(name, ()))
    blocked = [option for option in request.options if option in reserved_names]
    if blocked:
        raise InputError(f"linopy cannot pass the option {blocked[0]} on to {name}. Leave it out.")


def _get_features(name: str) -> frozenset[SolverFeature]:
    """Return what linopy says a solver can do. One unknown to it is taken to be a MIP solver."""
    class_name_by_solver = {solver.value: solver.name for solver in SolverName}
    if name not in class_name_by_solver:
        return frozenset({SolverFeature.INTEGER_VARIABLES})
    solver_class = getattr(linopy.solvers, class_name_by_solver[name])
    return solver_class.supported_features()


def _solve_and_read(
    model: linopy.Model, labels: np.ndarray, milp: Milp, request: Request, log: Path | None
) -> Outcome:
    """Run the solver silently in a temporary folder, and read its outcome before that is removed.

    `model` is solved, and the outcome is in terms of `milp`, which is the same problem as arrays.
    `log` is the file for the solver's log, or None if none is kept. The outcome is empty if the
    solver is still running after Ctrl-C.
    """
    backend = get_backend(request.solver)
    with make_scratch_folder() as folder:
        if log is None:  # the outcome may have to be read from the log, even if none is kept
            log = Path(folder, "problem.log")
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
            if backend.is_program:  # a command-line solver, whose results are in its files
                return _read_program_outcome(labels, milp, request, files, error)
            return _read_outcome(model, labels, milp, request, files, error)
        finally:
            model.solver = None  # releases the licence


def _run(model: linopy.Model, request: Request, files: _RunFiles) -> tuple[bool, str | None]:
    """Call `linopy.Model.solve`, so that Ctrl-C stops the solver if it can be stopped.

    Returns
    -------
    has_finished
        False if the solver is still running after Ctrl-C.
    error
        Any exception that ended the run, as `Type: message`. It is not raised, since it may mean
        only that there is no incumbent.
    """
    keywords = _build_solve_keywords(request, files)

    def run() -> None:
        model.solve(request.solver, **keywords)

    def stop() -> None:
        if request.solver in _STOP_METHODS and model.solver_model is not None:
            getattr(model.solver_model, _STOP_METHODS[request.solver])()

    try:
        if request.solver in _SOLVERS_THAT_CATCH_CTRL_C:
            run()
            return True, None
        return interrupts.run_interruptibly(run, stop), None
    except Exception as error:  # each solver has its own types of exception
        return True, f"{type(error).__name__}: {describe_solver_error(error)}"


def _build_solve_keywords(request: Request, files: _RunFiles) -> dict[str, Any]:
    """Return the keyword arguments of `linopy.Model.solve`, which include the solver's options.

    `files` has the paths at which this run writes its problem, its solution and its log.
    """
    name = request.solver
    backend = get_backend(name)
    options = translate_options(request)
    if name == "highs":
        # HiGHS would ignore a value of the wrong type, but reads any option's value from text.
        options = {option: highs.format_option(value) for option, value in options.items()}

    keywords: dict[str, Any] = {
        "problem_fn": files.problem,
        "progress": False,
        # linopy would drop coefficients under 1e-10, which a path's probability can reach.
        "sanitize_zeros": False,
    }
    if SolverFeature.DIRECT_API in _get_features(name):
        keywords["io_api"] = "direct"
    if backend.is_program:  # only a command-line solver needs a solution file; cuOpt refuses one
        keywords |= {"solution_fn": files.solution, "keep_files": True}
    if name == "glpk":  # given `log_fn`, linopy leaves glpsol blocked on a full pipe
        keywords["log"] = files.log
    elif backend.takes_log_file:
        keywords["log_fn"] = files.log
    return keywords | options


def _read_program_outcome(
    labels: np.ndarray, milp: Milp, request: Request, files: _RunFiles, error: str | None
) -> Outcome:
    """Return the outcome of a command-line solver, which its adapter reads from the run's files.

    The adapter finds more in them than linopy does. So `error`, which is the text of any exception
    that linopy raised, counts only if the solver has written no log at all.
    """
    transcript = Transcript.read(files.log, files.solution)
    if error and not transcript.log:
        raise SolverRunError(error)
    return import_adapter(request.solver).read_outcome(transcript, labels, milp, request)


def _read_outcome(
    model: linopy.Model,
    labels: np.ndarray,
    milp: Milp,
    request: Request,
    files: _RunFiles,
    error: str | None,
) -> Outcome:
    """Return the outcome that a solver with a Python interface has left in the linopy model.

    The outcome is in terms of `milp`, which is the same problem as arrays. `files` holds what the
    solver printed, and `error` is any exception that ended the run, as `Type: message`.

    Raises
    ------
    LicenceLimitError
        If the solver says that the model is too large for its licence.
    SolverRunError
        If it has failed in any other way. To stop with no incumbent is not a failure.
    """
    output = files.read_output()
    if _LICENCE_LIMIT_PATTERN.search(f"{error}\n{output}"):
        raise LicenceLimitError
    if error is not None:
        no_incumbent_pattern = _NO_INCUMBENT_ERRORS.get(request.solver)
        if no_incumbent_pattern and re.match(no_incumbent_pattern, error):
            return Outcome()
        _, _, message = error.partition(": ")
        raise SolverRunError(message)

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


def _find_dual_bound(
    model: linopy.Model, incumbent_value: float, request: Request, output: str
) -> float:
    """Return the dual bound of a solved model from the first source that has one, or else −∞.

    The first source is the solver's own report. The next, for COPT alone, is its log, whose text is
    `output`. The last is the status "optimal", if the solver was given the requested gap to meet.
    """
    reported_bound = linopy_results.dual_bound(model, incumbent_value)
    if reported_bound > -np.inf:
        return reported_bound

    # linopy closes COPT's model before it returns, which leaves only the log.
    logged_bound = re.search(r"^Best bound +: +(-?\d\S*)", output, re.MULTILINE)
    if request.solver == "copt" and logged_bound:
        return normalise_bound(float(logged_bound[1]))

    was_given_gap = get_backend(request.solver).gap_option is not None
    if was_given_gap and linopy_results.read_termination_condition(model) == "optimal":
        return infer_bound_from_gap(incumbent_value, request)
    return -np.inf
