"""Every solver, behind one function that gives a point and a true bound."""

import warnings
from dataclasses import replace

import numpy as np
from scipy import sparse

from debtplan import interrupts
from debtplan.dsl.milp import Columns, Milp
from debtplan.errors import DebtplanWarning
from debtplan.solving import logs
from debtplan.solving.backends import highs, linopy_driver
from debtplan.solving.backends.catalogue import (
    find_version,
    get_backend,
    import_adapter,
    require_installed,
)
from debtplan.solving.backends.failures import explain_failures
from debtplan.solving.console import silence_solver_output
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request

__all__ = [
    "decide_without_solver",
    "find_version",
    "require_usable",
    "round_and_refit",
    "silence_solver_output",
    "solve",
    "verify_outcome",
]

_OPTION_CHECK_SECONDS = 10.0
_REFIT_SECONDS = 60.0


def require_usable(request: Request) -> None:
    """Fail early if the solver is missing or an option is wrong, and warn of an unknown solver."""
    name = request.solver
    require_installed(name)
    backend = get_backend(name)
    if backend.gap_option is None:
        warnings.warn(
            f"debtplan does not know {name}'s options, so the gap and the time limit could not be "
            f"translated, and {name} keeps its own. Set them with --solver-option.",
            DebtplanWarning,
            stacklevel=2,
        )
    if not request.options:
        return

    # A small problem shows up a bad option, even if the real one needs no run. An adapter goes
    # first whatever the method, since through linopy some solvers ignore a bad option.
    trial = _build_toy_problem(integer=backend.gap_option is not None)
    brief = replace(request, time_limit=_OPTION_CHECK_SECONDS)
    with logs.write_to(None):
        if name == "highs":
            highs.create_solver(request.options)
        else:
            _run_backend(trial, brief, None)
        if request.method == "direct" and backend.has_adapter:
            explain_failures(
                lambda: linopy_driver.solve(trial, brief, None, None), brief, trial.matrix.shape
            )


def solve(milp: Milp, request: Request, start: np.ndarray | None = None) -> Outcome:
    """Solve as it stands. A point that comes back is whole where it must be, and feasible."""
    milp = milp.drop_redundant_rows()
    if (outcome := decide_without_solver(milp, request)) is not None:
        return outcome
    milp = milp.select_rows(np.diff(milp.matrix.indptr) > 0)
    if request.solver == "highs":
        outcome = highs.solve(milp, request, start)
    elif not len(milp.lower):  # not every solver takes a problem with no rows
        outcome = highs.solve(milp, Request(), start)
    else:
        outcome = _run_backend(milp, request, start)
    return verify_outcome(milp, request, outcome)


def decide_without_solver(milp: Milp, request: Request) -> Outcome | None:
    """Return the outcome if it needs no solver, or if there is no time left to run one."""
    is_empty = np.diff(milp.matrix.indptr) == 0
    if (milp.is_violated(np.zeros(len(milp.columns))) & is_empty).any():
        return INFEASIBLE  # linopy would drop such a row in silence
    if (milp.columns.lower > milp.columns.upper).any():
        return INFEASIBLE
    if not len(milp.columns):
        return Outcome(np.zeros(0), milp.offset)
    if request.time_limit <= 0 or interrupts.is_pending():
        return Outcome()
    return None


def verify_outcome(milp: Milp, request: Request, outcome: Outcome) -> Outcome:
    """Return as much of a solver's outcome as can be believed."""
    # Neither a search cut short nor one under the user's own cutoff proves that there is no plan.
    is_doubtful = interrupts.is_pending() or any("cutoff" in key.lower() for key in request.options)
    if is_doubtful and outcome.x is None:
        return Outcome()
    if outcome.unbounded and milp.cost.any():  # or infeasible: presolve may not know which
        aimless = solve(replace(milp, cost=np.zeros_like(milp.cost)), request)
        return aimless if aimless.infeasible else outcome
    if outcome.unbounded:
        return INFEASIBLE
    return outcome if outcome.x is None else replace(outcome, x=round_and_refit(milp, outcome.x))


def round_and_refit(milp: Milp, x: np.ndarray) -> np.ndarray | None:
    """Return x with its integers rounded and the rest refitted, or None if that is infeasible.

    Some solvers print only six digits.
    """
    columns = milp.columns
    x = np.clip(np.where(columns.integer, np.round(x), x), columns.lower, columns.upper)
    if not np.isfinite(x).all():
        return None
    if not columns.integer.all() and (columns.integer.any() or milp.is_violated(x).any()):
        refit = highs.solve_lp(
            milp.fix_columns(columns.integer, x).drop_redundant_rows(), _REFIT_SECONDS
        ).x
        if refit is not None:
            x[~columns.integer] = refit
    return None if milp.is_violated(x).any() else x


def _run_backend(milp: Milp, request: Request, start: np.ndarray | None) -> Outcome:
    """Run any solver but HiGHS: by its adapter if it has one, and otherwise through linopy."""
    name = request.solver

    def run() -> Outcome:
        with logs.record_run(name, milp.matrix.shape) as log, silence_solver_output():
            driver = import_adapter(name) if get_backend(name).has_adapter else linopy_driver
            return driver.solve(milp, request, start, log)

    return explain_failures(run, request, milp.matrix.shape)


def _build_toy_problem(integer: bool) -> Milp:
    """Return the problem of minimising x + y, where x + y = 1 and each is between 0 and 1."""
    columns = Columns(
        lower=np.zeros(2),
        upper=np.ones(2),
        integer=np.full(2, integer),
        past=np.full(2, False),
        decision=np.full(2, True),
        tie_key=np.arange(2),
        group=np.zeros(2, dtype=int),
    )
    return Milp(columns, np.ones(2), sparse.csr_array(np.ones((1, 2))), np.ones(1), np.ones(1))
