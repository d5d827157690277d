"""What the user is told when a solver fails, whichever way it was reached."""

import re
from collections.abc import Callable

from debtplan import interrupts
from debtplan.errors import DebtplanError, InputError, NoPlanError
from debtplan.solving.outcome import Outcome, Request


class LicenceLimitError(Exception):
    """The solver's licence does not cover a problem of this size."""


class SolverRunError(Exception):
    """The solver would not run, or broke down. The message is its own."""


def describe_solver_error(error: Exception) -> str:
    """Return what a solver's exception says, or else its code: Gurobi's can have no message."""
    code = getattr(error, "errno", None)
    return str(error).strip() or (f"error code {code}" if code else type(error).__name__)


def explain_failures(
    run: Callable[[], Outcome], request: Request, shape: tuple[int, int]
) -> Outcome:
    """Call `run`, and turn any exception of the solver's into an error that names the remedy.

    `shape` is the rows and columns that the solver is given.
    """
    name = request.solver
    try:
        with interrupts.defer():
            return run()
    except LicenceLimitError as error:
        rows, columns = shape
        raise InputError(
            f"The licence for {name} has a size limit, and {rows:,} rows by {columns:,} columns "
            "is over it. Use a full licence, fewer --steps, or --solver highs."
        ) from error
    except (BrokenPipeError, DebtplanError):
        raise
    except Exception as error:  # each solver has its own
        if interrupts.is_pending():
            return Outcome()
        reason = describe_solver_error(error)
        if request.options and not re.search("licen[cs]e", reason, re.IGNORECASE):
            raise InputError(
                f"{name} refused to run ({reason}). Check each --solver-option."
            ) from error
        raise NoPlanError(
            f"{name} failed ({reason}). Check its licence, or try another."
        ) from error
