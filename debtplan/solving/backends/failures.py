"""Turn a solver's failure into an error that tells the user what to do, however it was run."""

import re
from collections.abc import Callable

from debtplan import interrupts
from debtplan.errors import DebtplanError, InputError, NoPlanError
from debtplan.solving.outcome import Outcome, Request


class LicenceLimitError(Exception):
    """The solver's licence does not cover a problem of this size."""


class SolverRunError(Exception):
    """The solver refused to run, or failed as it ran. The message is the solver's own."""


def describe_solver_error(error: Exception) -> str:
    """Return an exception's message, or else its error code, or else the name of its type.

    Gurobi's exceptions can have a code and no message.

    >>> describe_solver_error(IndexError())
    'IndexError'
    """
    message = str(error).strip()
    if message:
        return message
    code = getattr(error, "errno", None)
    return f"error code {code}" if code else type(error).__name__


def explain_failures(
    run: Callable[[], Outcome], request: Request, shape: tuple[int, int]
) -> Outcome:
    """Return the outcome of `run`, and turn any solver's exception into an error with a remedy.

    Ctrl-C is deferred during the run. A failure after Ctrl-C is taken to be its result, and gives
    an empty outcome. `shape` is the problem's numbers of rows and columns, for the message.

    Raises
    ------
    InputError
        If the problem is too large for the licence, or the user's options are the likely cause.
    NoPlanError
        For any other failure of the solver.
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
    except (BrokenPipeError, DebtplanError):  # these are not the solver's
        raise
    except Exception as error:  # each solver has its own types of exception
        if interrupts.is_pending():
            return Outcome()
        reason = describe_solver_error(error)
        is_about_licence = re.search("licen[cs]e", reason, re.IGNORECASE)
        if request.options and not is_about_licence:
            raise InputError(
                f"{name} refused to run ({reason}). Check each --solver-option."
            ) from error
        raise NoPlanError(
            f"{name} failed ({reason}). Check its licence, or try another solver."
        ) from error
