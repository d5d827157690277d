"""Run any solver on a MILP through one function, `solve`, and check what it answers.

Solvers differ in how they report a time limit, unboundedness or a missing solution, and some print
too few digits. Whichever is used, a point that comes back from here is integral and feasible on
the numbers, and a bound is a true dual bound. The code for each solver is in `backends/`.

A `Request` gives the solver and its limits, and an `Outcome` is the incumbent `x`, if any, and the
dual bound. A solver is run by its *adapter*, which is debtplan's own code for it, if it has one,
and otherwise through linopy. But under the request's *direct* method, linopy runs every solver.
"""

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

# The time limit for the toy problem on which the user's options are tried.
_OPTION_CHECK_SECONDS = 10.0
# The time limit for the LP that refits a solution's continuous columns.
_REFIT_SECONDS = 60.0


def require_usable(request: Request) -> None:
    """Raise an InputError, before any long work, if the solver is missing or rejects an option.

    It also warns if debtplan does not know the solver's names for the gap and the time limit.
    """
    name = request.solver
    require_installed(name)
    if get_backend(name).gap_option is None:
        warnings.warn(
            f"debtplan does not know {name}'s options, so the gap and the time limit could not be "
            f"translated, and {name} keeps its own. Set them with --solver-option.",
            DebtplanWarning,
            stacklevel=2,
        )
    if request.options:
        _check_options(request)


def _check_options(request: Request) -> None:
    """Try the user's solver options on a toy problem, and raise if the solver rejects one.

    A bad option then shows up even if the problem itself turns out to need no run of the solver.
    """
    backend = get_backend(request.solver)
    is_known_solver = backend.gap_option is not None
    toy = _build_toy_problem(integer=is_known_solver)  # any other may solve only LPs
    toy_request = replace(request, time_limit=_OPTION_CHECK_SECONDS)

    def run_through_linopy() -> Outcome:
        return linopy_driver.solve(toy, toy_request, start=None, log=None)

    with logs.write_to(None):
        # Through linopy some solvers ignore a bad option. So any adapter is tried first, even under
        # the direct method, which then tries linopy as well.
        if request.solver == "highs":
            highs.create_solver(request.options)
        else:
            _run_backend(toy, toy_request, start=None)
        if request.method == "direct" and backend.has_adapter:
            explain_failures(run_through_linopy, toy_request, toy.matrix.shape)


def solve(milp: Milp, request: Request, start: np.ndarray | None = None) -> Outcome:
    """Solve a MILP in one run of the requested solver, with no decomposition and no cuts.

    Parameters
    ----------
    milp
        The problem. Its redundant rows are dropped first.
    request
        The solver and its limits.
    start
        A warm start, of shape (columns,). Solvers that cannot take one ignore it.

    Returns
    -------
    Outcome
        The incumbent, if there is one that is integral and feasible, and the dual bound.
    """
    milp = milp.drop_redundant_rows()
    outcome = decide_without_solver(milp, request)
    if outcome is not None:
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
    """Return the outcome if it is known without running a solver, and otherwise None.

    It is known if the problem is plainly infeasible, if it has no columns, or if time is up or
    Ctrl-C has been pressed. In that last case the outcome has no point and proves nothing.
    """
    is_empty_row = np.diff(milp.matrix.indptr) == 0
    if (milp.is_violated(np.zeros(len(milp.columns))) & is_empty_row).any():
        return INFEASIBLE  # a row such as 0 ≥ 5, which linopy would drop in silence
    if (milp.columns.lower > milp.columns.upper).any():
        return INFEASIBLE
    if not len(milp.columns):
        return Outcome(np.zeros(0), milp.offset)
    if request.time_limit <= 0 or interrupts.is_pending():
        return Outcome()
    return None


def verify_outcome(milp: Milp, request: Request, outcome: Outcome) -> Outcome:
    """Return a solver's outcome, without any claim in it that does not stand up.

    A claim of infeasibility is dropped if the solve could not have proven it. A claim of
    unboundedness is told apart from infeasibility. A point is rounded and checked against the
    rows, and is dropped if it fails, though its bound is kept.
    """
    # Neither an interrupted solve nor one under the user's own cutoff proves infeasibility.
    has_cutoff = any("cutoff" in option.lower() for option in request.options)
    if outcome.x is None and (interrupts.is_pending() or has_cutoff):
        return Outcome()

    if outcome.unbounded:
        # A solver's presolve may know only that the problem is infeasible or unbounded. With no
        # objective it cannot be unbounded, so solving for feasibility alone tells which.
        if not milp.cost.any():
            return INFEASIBLE
        feasibility = solve(replace(milp, cost=np.zeros_like(milp.cost)), request)
        return feasibility if feasibility.infeasible else outcome

    if outcome.x is None:
        return outcome
    return replace(outcome, x=round_and_refit(milp, outcome.x))


def round_and_refit(milp: Milp, x: np.ndarray) -> np.ndarray | None:
    """Return x with its integer columns rounded and the rest refitted, or None if it is infeasible.

    A solver's integers are integral only within its tolerance, and some solvers print only six
    digits. So the integers are rounded and fixed, and an LP finds the best continuous columns for
    them. A point of a problem with no integer columns is refitted only if it violates a row.
    """
    columns = milp.columns
    rounded = np.where(columns.integer, np.round(x), x)
    x = np.clip(rounded, columns.lower, columns.upper)
    if not np.isfinite(x).all():
        return None

    has_continuous = not columns.integer.all()
    if has_continuous and (columns.integer.any() or milp.is_violated(x).any()):
        lp = milp.fix_columns(columns.integer, x).drop_redundant_rows()
        continuous_values = highs.solve_lp(lp, _REFIT_SECONDS).x
        if continuous_values is not None:
            x[~columns.integer] = continuous_values
    return None if milp.is_violated(x).any() else x


def _run_backend(milp: Milp, request: Request, start: np.ndarray | None) -> Outcome:
    """Run any solver but HiGHS: by its adapter if it has one, and otherwise through linopy.

    The run is logged, its printing is silenced, and its exceptions become errors with a remedy.
    """
    name = request.solver

    def run() -> Outcome:
        with logs.record_run(name, milp.matrix.shape) as log, silence_solver_output():
            driver = import_adapter(name) if get_backend(name).has_adapter else linopy_driver
            return driver.solve(milp, request, start, log)

    return explain_failures(run, request, milp.matrix.shape)


def _build_toy_problem(*, integer: bool) -> Milp:
    """Return the problem of minimising x + y, where x + y = 1 and each is between 0 and 1.

    It serves to try a user's solver options. `integer` says whether x and y are binary. The fields
    from `past` to `group` place a column in a scenario tree, and solvers do not read them.
    """
    columns = Columns(
        lower=np.zeros(2),
        upper=np.ones(2),
        integer=np.full(2, fill_value=integer),
        past=np.zeros(2, dtype=bool),
        decision=np.ones(2, dtype=bool),
        tie_key=np.arange(2),
        group=np.zeros(2, dtype=int),
    )
    matrix = sparse.csr_array(np.ones((1, 2)))
    return Milp(columns, cost=np.ones(2), matrix=matrix, lower=np.ones(1), upper=np.ones(1))
