"""End a command in good order, with the right exit status and a message if it has failed.

With `--json`, standard output must hold exactly one JSON document, whether the command succeeds or
fails. So a command does not print its document. It leaves it in the `ExitState`, and `MainGroup`
prints it last. Until then, anything else that is printed is redirected to standard error.
"""

import atexit
import gc
import json
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from dataclasses import dataclass
from typing import NoReturn

import click

from debtplan import interrupts
from debtplan.commands.help import SectionedCommand, SectionedGroup
from debtplan.errors import (
    DebtplanError,
    DebtplanWarning,
    InfeasibleError,
    NoPlanError,
    RuleError,
)

# The statuses that shells report for a process that was ended by SIGINT and by SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141
# The status of an unforeseen error. Python's own would be 1, which here reports a finding,
# such as a difference between two archives.
_UNEXPECTED_ERROR = 2
# The "status" in the JSON document of a failure, by exit status. For any other it is "error".
_JSON_STATUSES = {
    InfeasibleError.exit_status: "infeasible",
    NoPlanError.exit_status: "no-plan",
    _INTERRUPTED: "interrupted",
}

_STDOUT_DESCRIPTOR = 1
_STDERR_DESCRIPTOR = 2
# The net number of new objects at which the garbage collector runs. Python's default is far lower.
_GC_THRESHOLD = 50_000


@dataclass
class ExitState:
    """What a running command leaves to be printed when it ends.

    Attributes
    ----------
    as_json
        Whether `--json` was given.
    json_document
        The JSON text of the result or of the failure, or "" if there is none yet.
    interrupted
        Whether Ctrl-C cut the work short.
    interrupt_note
        The sentence that tells the user what has been kept, if there is a Ctrl-C.
    """

    as_json: bool
    json_document: str = ""
    interrupted: bool = False
    interrupt_note: str = "Every file written so far is whole."

    def record_failure(self, message: str, status: int) -> None:
        """Make the JSON document one that reports a failure with this message and exit status."""
        document: dict[str, object] = {
            "status": _JSON_STATUSES.get(status, "error"),
            "error": message,
        }
        if status == _INTERRUPTED:
            document["interrupted"] = True
        self.json_document = json.dumps(document)


def get_exit_state() -> ExitState:
    """Return the `ExitState` of the command that is running."""
    return click.get_current_context().obj


class GuardedCommand(SectionedCommand):
    """A command that is guarded against what users' rules and libraries may do while it runs.

    Warnings are printed as single lines, stray output cannot reach a JSON document, and a call to
    `exit()` becomes an error, so that it cannot pass for success.
    """

    def invoke(self, ctx: click.Context) -> int | None:
        """Run the command, and return its exit status, or None for success."""
        state: ExitState = ctx.obj
        state.as_json = bool(ctx.params.get("as_json"))
        output_guard = _redirect_stdout_to_stderr() if state.as_json else nullcontext()
        with warnings.catch_warnings(), output_guard:
            warnings.simplefilter("default", DebtplanWarning)
            warnings.showwarning = _print_warning
            try:
                return super().invoke(ctx)
            except SystemExit as error:
                # The library rich exits when its pipe is closed, which is no fault of a rule's.
                if isinstance(error.__context__, BrokenPipeError):
                    raise error.__context__ from None
                raise RuleError("A file of rules called exit(). Raise an error instead.") from None


class MainGroup(SectionedGroup):
    """The `debtplan` command, which exits with the status of its subcommand or of the failure."""

    command_class = GuardedCommand
    group_class = type  # click's way to say that a subgroup has this same class

    def main(  # type: ignore[override]
        self, args: Sequence[str] | None = None, prog_name: str | None = None, **extra: object
    ) -> NoReturn:
        """Run the command that `args` names, or by default the process's arguments, and exit."""
        # The flag is looked for by hand, so that even a failure to parse is reported as JSON.
        arguments = sys.argv[1:] if args is None else args
        state = ExitState(as_json="--json" in arguments)
        if args is None:  # otherwise the process belongs to a caller, such as a test
            _reduce_garbage_collection()
        _replace_unencodable_characters()

        # Outside its standalone mode, click returns the command's result and lets errors through.
        settings = extra | {"standalone_mode": False, "obj": state}
        try:
            try:
                status = super().main(args, prog_name, **settings) or 0  # type: ignore[call-overload]
            except BaseException as error:
                status = _report_failure(error, state)
            # The work is over, so a further Ctrl-C could only cut the last output short.
            with suppress(KeyboardInterrupt), interrupts.defer():
                if state.interrupted:
                    status = _INTERRUPTED
                    _print_to_stderr(f"Interrupted. {state.interrupt_note}")
                if state.as_json and state.json_document:
                    click.echo(state.json_document)
                sys.stdout.flush()
        except BrokenPipeError:
            status = _PIPE_CLOSED
            _discard_further_output()

        if interrupts.is_solver_running():
            os._exit(status)  # a normal exit would wait for the solver's thread
        sys.exit(status)


def _reduce_garbage_collection() -> None:
    """Run the garbage collector rarely, and not at exit.

    It would otherwise spend half a second examining the objects of imported modules.
    """
    gc.set_threshold(_GC_THRESHOLD)
    atexit.register(gc.freeze)


def _replace_unencodable_characters() -> None:
    """Make a character that the terminal cannot encode print as "?", and not raise an error."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")


def _discard_further_output() -> None:
    """Point both output streams at the null device, so that Python's flush at exit cannot fail."""
    for descriptor in (_STDOUT_DESCRIPTOR, _STDERR_DESCRIPTOR):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def _report_failure(error: BaseException, state: ExitState) -> int:
    """Report the error that ended a command, record it in `state`, and return the exit status.

    A Ctrl-C is only recorded, for the caller to report. An unforeseen error is raised again, with
    its traceback, if the environment variable DEBTPLAN_TRACEBACK is set.
    """
    if isinstance(error, SystemExit):
        # This is click's own exit, with status 1 at a closed pipe or 0 after shell completion.
        if error.code:
            raise BrokenPipeError
        raise error
    if _is_caused_by_interrupt(error):
        state.interrupted = True
        if not state.json_document:  # a result that was complete before the Ctrl-C is kept
            state.record_failure(f"Interrupted. {state.interrupt_note}", _INTERRUPTED)
        return _INTERRUPTED
    if isinstance(error, click.ClickException):
        error.show()
        state.record_failure(error.format_message(), error.exit_code)
        return error.exit_code

    status = _UNEXPECTED_ERROR
    if isinstance(error, DebtplanError):
        message = str(error)
        status = error.exit_status
    elif isinstance(error, OSError):
        message = f"{error.filename or 'A file'}: {error.strerror}. Check the path."
    elif os.environ.get("DEBTPLAN_TRACEBACK"):
        raise error
    else:
        message = (
            f"debtplan could not finish ({type(error).__name__}: {error}). "
            "If the input is sound, please report this: DEBTPLAN_TRACEBACK=1 shows where."
        )
    _print_to_stderr(f"Error: {message}")
    state.record_failure(message, status)
    return status


def _is_caused_by_interrupt(error: BaseException) -> bool:
    """Return whether `error` is a Ctrl-C, or an error into which some library has turned one."""
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, KeyboardInterrupt):
            return True
        cause = cause.__context__
    return False


@contextmanager
def _redirect_stdout_to_stderr() -> Iterator[None]:
    """Send everything that is printed inside the block to standard error.

    The file descriptor is redirected as well as `sys.stdout`, because solvers and child processes
    write to it directly.
    """
    original_stdout = os.dup(_STDOUT_DESCRIPTOR)
    os.dup2(_STDERR_DESCRIPTOR, _STDOUT_DESCRIPTOR)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(original_stdout, _STDOUT_DESCRIPTOR)
        os.close(original_stdout)


def _print_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning without the file name and line of source that Python would add."""
    _print_to_stderr(f"Warning: {message}")


def _print_to_stderr(message: str) -> None:
    """Print a message, with a space for any control character that it quotes from a user's file."""
    printable = (char if char.isprintable() or char == "\n" else " " for char in message)
    click.echo("".join(printable), err=True)
