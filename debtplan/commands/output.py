"""Deliver a command's result, as text for the terminal or as JSON, even after a Ctrl-C."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import xarray as xr

from debtplan import interrupts
from debtplan.archive.netcdf import save
from debtplan.commands.failures import get_exit_state
from debtplan.report import summaries, terminal
from debtplan.report.document import Document

T = TypeVar("T")


def run_keeping_partial_result(
    work: Callable[[], T], result_type: type[T], interrupt_note: str
) -> T:
    """Return the result of `work`, or the partial result that it leaves if Ctrl-C is pressed.

    With a partial result, the command goes on to print and save it as usual. It then exits as
    interrupted, with `interrupt_note` to say what the result lacks. If the interrupt carries no
    result of `result_type`, it is raised again.
    """
    try:
        return work()
    except KeyboardInterrupt as interrupt:
        state = get_exit_state()
        partial_result = interrupts.get_partial_result(interrupt, result_type)
        if partial_result is None:
            state.interrupt_note = "There was no result yet."
            raise
        state.interrupted = True
        state.interrupt_note = interrupt_note
        return partial_result


def set_json_document(summary: Mapping[str, object]) -> None:
    """Store `summary` as the command's JSON document, which is printed when the command ends."""
    state = get_exit_state()
    document = dict(summary)
    if state.interrupted:
        document["interrupted"] = True
    state.json_document = summaries.render_json(document)


def emit_result(
    as_json: bool,
    summary: Callable[[], Mapping[str, object]],
    document: Callable[[], Document],
    out: str | None = None,
    archive: xr.Dataset | None = None,
) -> None:
    """Save a command's result if that is wanted, and print it. A Ctrl-C waits for both.

    Parameters
    ----------
    as_json
        Whether to give JSON, as opposed to text for the terminal.
    summary, document
        Functions that build the JSON and the text. Only the one that is needed is called.
    out
        The path that was given with `-o`, if any. The text ends by saying that it was written.
    archive
        The dataset to save at `out`. It is None if the command has written `out` itself.
    """
    with interrupts.defer():
        if out and archive is not None:
            save(archive, out)
        if as_json:
            set_json_document(summary())
            return
        terminal.show(document())
        if out:
            print(f"\nWrote {out}")


def announce_file(as_json: bool, path: str, notes: Iterable[str] = ()) -> None:
    """Print any `notes` and say that `path` was written, for a command whose result is a file."""
    if as_json:
        set_json_document({"wrote": path, "notes": list(notes)})
        return
    for note in notes:
        terminal.say(note)
    print(f"Wrote {path}")
