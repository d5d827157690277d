"""One run of a sweep, as a worker performs it.

A worker may be on another machine. A `Run` therefore holds everything that it needs, so that it
reads no file, and its `Result` brings back everything that it made.
"""

import threading
import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from debtplan.errors import DebtplanError, DebtplanWarning
from debtplan.files import make_scratch_folder
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.planning.model import STOCHASTIC, Model
from debtplan.problem.codec import decode
from debtplan.problem.diagnostics import DiagnosticCode
from debtplan.studies.backtest import backtest
from debtplan.studies.comparison import TOTAL, comparison
from debtplan.studies.sources import RuleSources, add_user_rules, scenarios_from_source

# The attributes of a plan that a sweep records.
_PLAN_FIGURES = ("expected_cost", "sd", "var", "cvar", "car", "proven_gap")
# A worker with several threads still does one run at a time, because solvers share the process's
# standard output, and each wants a core.
_ONE_RUN_A_PROCESS = threading.Lock()


@dataclass(frozen=True)
class Run:
    """One case under one combination of settings.

    Attributes
    ----------
    job
        "plan" for the plan at the start of the year, or "backtest".
    case
        The case with the swept keys applied, or the error message if it could not be read.
    rules
        The text of the user's files of rules.
    options
        The changes to the case's options.
    about
        What the sweep's archive records of this run, as text by the name of the array: its case,
        settings, solver, cost measure and fingerprint.
    """

    job: str
    case: Case | str
    rules: RuleSources
    options: PlanOptions
    about: dict[str, str]


@dataclass(frozen=True)
class Result:
    """What has come of a run.

    Attributes
    ----------
    status
        "pending", "done" or "failed".
    message
        The error of a failed run, or the notes and breaches of one that is done.
    seconds
        The time that the run took.
    figures
        Its figures, with a row for each bucket and one for the total. A plan has only the total.
    solver_log
        The solver's output, if a log was asked for.
    """

    status: str
    message: str = ""
    seconds: float = 0.0
    figures: pd.DataFrame | None = None
    solver_log: bytes = b""


def perform_run(run: Run) -> Result:
    """Perform one run. An error of debtplan's own is returned as a failed result, and not raised.

    Any solver log is written to a scratch file and returned in the result, since the sweep's own
    log may be on another machine.
    """
    if run.options.get("solver_log") is None:
        return _perform_and_time(run)
    with make_scratch_folder() as folder:
        log = Path(folder, "run.log")
        log.touch()
        result = _perform_and_time(replace(run, options=run.options | {"solver_log": log}))
        return replace(result, solver_log=log.read_bytes())


def _perform_and_time(run: Run) -> Result:
    with _ONE_RUN_A_PROCESS, warnings.catch_warnings():
        warnings.simplefilter("ignore", DebtplanWarning)
        began = time.monotonic()
        try:
            figures, message = _solve_run(run)
        except DebtplanError as error:
            return Result("failed", str(error), seconds=time.monotonic() - began)
        return Result("done", message, seconds=time.monotonic() - began, figures=figures)


def _solve_run(run: Run) -> tuple[pd.DataFrame, str]:
    """Do the run's job, and return the `figures` and `message` of its result."""
    assert isinstance(run.case, Case)  # a run whose case is unreadable is never submitted
    model = add_user_rules(run.rules, STOCHASTIC)
    if run.job == "plan":
        return _solve_plan(run.case, model, run.options)
    return _run_backtest(run.case, model, run.options)


def _solve_plan(case: Case, model: Model, options: PlanOptions) -> tuple[pd.DataFrame, str]:
    """Return the cost, risk and gap of the plan at the start of the year, and its notes."""
    scenarios, remaining_options = scenarios_from_source(
        case, model, date=None, sold=None, read={}, options=options
    )
    plan = model.solve(scenarios, **remaining_options)
    figures = {name: plan.attrs[name] for name in _PLAN_FIGURES}
    return pd.DataFrame(figures, index=[TOTAL]), plan.attrs["plan_notes"]


def _run_backtest(case: Case, model: Model, options: PlanOptions) -> tuple[pd.DataFrame, str]:
    """Return a back-test's `comparison` with its worst gap, and a message.

    The message has a line for each breach, and for any trouble with the run at equal maturity.
    """
    result = backtest(case, model, **options)
    figures = comparison(result)
    figures.loc[TOTAL, "proven_gap"] = float(result.review_gap.max())
    breaches = result.attrs["breaches"].splitlines()
    notes = decode(result).notes_about(DiagnosticCode.EQUAL_MATURITY)
    return figures, "\n".join([*breaches, *notes])
