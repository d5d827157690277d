"""How a command ends: its exit status, the message if it fails, and its one JSON document."""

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
from debtplan.errors import DebtplanError, DebtplanWarning, RuleError

_INTERRUPTED, _PIPE_CLOSED = 130, 141  # as shells report SIGINT and SIGPIPE


@dataclass
class ExitState:
    """What a command leaves to be said when it is over."""

    as_json: bool
    json_document: str = ""
    interrupted: bool = False
    interrupt_note: str = "Every file written so far is whole."

    def record_failure(self, message: str, status: int) -> None:
        word = {3: "infeasible", 4: "no-plan", _INTERRUPTED: "interrupted"}.get(status, "error")
        marks = {"interrupted": True} if status == _INTERRUPTED else {}
        self.json_document = json.dumps({"status": word, "error": message} | marks)


def get_exit_state() -> ExitState:
    return click.get_current_context().obj


class GuardedCommand(SectionedCommand):
    def invoke(self, ctx: click.Context) -> int | None:
        ctx.obj.as_json = bool(ctx.params.get("as_json"))
        with (
            warnings.catch_warnings(),
            _redirect_stdout_to_stderr() if ctx.obj.as_json else nullcontext(),
        ):
            warnings.simplefilter("default", DebtplanWarning)
            warnings.showwarning = lambda message, *_, **__: _print_to_stderr(f"Warning: {message}")
            try:
                return super().invoke(ctx)
            except SystemExit as error:
                if isinstance(error.__context__, BrokenPipeError):  # from rich
                    raise error.__context__ from None
                raise RuleError("A file of rules called exit(). Raise an error instead.") from None


class MainGroup(SectionedGroup):
    """Exits with the status that its command returns, or with that of its failure."""

    command_class, group_class = GuardedCommand, type

    def main(  # type: ignore[override]
        self, args: Sequence[str] | None = None, prog_name: str | None = None, **extra: object
    ) -> NoReturn:
        end = ExitState("--json" in (sys.argv[1:] if args is None else args))
        if args is None:  # the process is ours, and would spend half a second sifting its imports
            gc.set_threshold(50_000)
            atexit.register(gc.freeze)
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="replace")
        try:
            try:
                settings = extra | {"standalone_mode": False, "obj": end}
                status = super().main(args, prog_name, **settings) or 0  # type: ignore[call-overload]
            except BaseException as error:
                status = _report_failure(error, end)
            with suppress(KeyboardInterrupt), interrupts.defer():  # it is all over anyway
                if end.interrupted:
                    status = _INTERRUPTED
                    _print_to_stderr(f"Interrupted. {end.interrupt_note}")
                if end.as_json and end.json_document:
                    click.echo(end.json_document)
                sys.stdout.flush()
        except BrokenPipeError:
            status = _PIPE_CLOSED
            for descriptor in (1, 2):  # or Python would fail again, flushing them as it exits
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        if interrupts.is_solver_running():  # Python would wait for it
            os._exit(status)
        sys.exit(status)


def _report_failure(error: BaseException, end: ExitState) -> int:
    """Say what went wrong, and return its status."""
    if isinstance(error, SystemExit):  # click's own: 1 at a closed pipe, 0 after shell completion
        raise BrokenPipeError if error.code else error
    cause: BaseException | None = error
    while cause:  # libraries turn a Ctrl-C into errors of their own
        if isinstance(cause, KeyboardInterrupt):
            end.interrupted = True
            if not end.json_document:
                end.record_failure(f"Interrupted. {end.interrupt_note}", _INTERRUPTED)
            return _INTERRUPTED
        cause = cause.__context__
    if isinstance(error, click.ClickException):
        error.show()
        end.record_failure(error.format_message(), error.exit_code)
        return error.exit_code
    status = 2  # an uncaught error would exit 1, which means "they differ"
    if isinstance(error, DebtplanError):
        message, status = str(error), error.exit_status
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
    end.record_failure(message, status)
    return status


@contextmanager
def _redirect_stdout_to_stderr() -> Iterator[None]:
    """Whatever rules, libraries and child processes print goes to standard error."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _print_to_stderr(message: str) -> None:
    click.echo("".join(c if c.isprintable() or c == "\n" else " " for c in message), err=True)
