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
from debtplan.solving.backends.catalogue import adapter_of, backend_of, require_installed, version
from debtplan.solving.backends.failures import explain_failures
from debtplan.solving.console import silenced
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request

__all__ = ["polish", "require", "screen", "silenced", "solve", "verify", "version"]

_TRIAL_SECONDS = 10.0
_REFIT_SECONDS = 60.0


def require(request: Request) -> None:
    """Fail early if the solver is missing or an option is wrong, and warn of an unknown solver."""
    name = request.solver
    require_installed(name)
    backend = backend_of(name)
    if backend.gap is None:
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
    trial = _trial_problem(integer=backend.gap is not None)
    brief = replace(request, time_limit=_TRIAL_SECONDS)
    with logs.writing_to(None):
        if name == "highs":
            highs.configured(request.options)
        else:
            _run(trial, brief, None)
        if request.method == "direct" and backend.has_adapter:
            explain_failures(
                lambda: linopy_driver.solve(trial, brief, None, None), brief, trial.matrix.shape
            )


def solve(milp: Milp, request: Request, start: np.ndarray | None = None) -> Outcome:
    """Solve as it stands. A point that comes back is whole where it must be, and feasible."""
    milp = milp.pruned()
    if (outcome := screen(milp, request)) is not None:
        return outcome
    milp = milp.rows(np.diff(milp.matrix.indptr) > 0)
    if request.solver == "highs":
        outcome = highs.solve(milp, request, start)
    elif not len(milp.lower):  # not every solver takes a problem with no rows
        outcome = highs.solve(milp, Request(), start)
    else:
        outcome = _run(milp, request, start)
    return verify(milp, request, outcome)


def screen(milp: Milp, request: Request) -> Outcome | None:
    """Return the outcome if it needs no solver, or if there is no time left to run one."""
    is_empty = np.diff(milp.matrix.indptr) == 0
    if (milp.broken(np.zeros(len(milp.columns))) & is_empty).any():
        return INFEASIBLE  # linopy would drop such a row in silence
    if (milp.columns.lower > milp.columns.upper).any():
        return INFEASIBLE
    if not len(milp.columns):
        return Outcome(np.zeros(0), milp.offset)
    if request.time_limit <= 0 or interrupts.pending():
        return Outcome()
    return None


def verify(milp: Milp, request: Request, outcome: Outcome) -> Outcome:
    """Return as much of a solver's outcome as can be believed."""
    # Neither a search cut short nor one under the user's own cutoff proves that there is no plan.
    is_doubtful = interrupts.pending() or any("cutoff" in key.lower() for key in request.options)
    if is_doubtful and outcome.x is None:
        return Outcome()
    if outcome.unbounded and milp.cost.any():  # or infeasible: presolve may not know which
        aimless = solve(replace(milp, cost=np.zeros_like(milp.cost)), request)
        return aimless if aimless.infeasible else outcome
    if outcome.unbounded:
        return INFEASIBLE
    return outcome if outcome.x is None else replace(outcome, x=polish(milp, outcome.x))


def polish(milp: Milp, x: np.ndarray) -> np.ndarray | None:
    """Return x with its integers rounded and the rest refitted, or None if that is infeasible.

    Some solvers print only six digits.
    """
    columns = milp.columns
    x = np.clip(np.where(columns.integer, np.round(x), x), columns.lower, columns.upper)
    if not np.isfinite(x).all():
        return None
    if not columns.integer.all() and (columns.integer.any() or milp.broken(x).any()):
        refit = highs.relax(milp.fixing(columns.integer, x).pruned(), _REFIT_SECONDS).x
        if refit is not None:
            x[~columns.integer] = refit
    return None if milp.broken(x).any() else x


def _run(milp: Milp, request: Request, start: np.ndarray | None) -> Outcome:
    """Run any solver but HiGHS: by its adapter if it has one, and otherwise through linopy."""
    name = request.solver

    def run() -> Outcome:
        with logs.recording(name, milp.matrix.shape) as log, silenced():
            driver = adapter_of(name) if backend_of(name).has_adapter else linopy_driver
            return driver.solve(milp, request, start, log)

    return explain_failures(run, request, milp.matrix.shape)


def _trial_problem(integer: bool) -> Milp:
    """Return the problem of minimising x + y, where x + y = 1 and each is between 0 and 1."""
    columns = Columns(
        lower=np.zeros(2),
        upper=np.ones(2),
        integer=np.full(2, integer),
        past=np.full(2, False),
        decision=np.full(2, True),
        twin=np.arange(2),
        group=np.zeros(2, dtype=int),
    )
    return Milp(columns, np.ones(2), sparse.csr_array(np.ones((1, 2))), np.ones(1), np.ones(1))
