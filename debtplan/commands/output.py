"""What a command prints."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import xarray as xr

from debtplan import interrupts
from debtplan.archive.netcdf import save
from debtplan.commands.failures import get_exit_state
from debtplan.report import summaries, terminal
from debtplan.report.document import Document

T = TypeVar("T")


def run_keeping_partial_result(work: Callable[[], T], kind: type[T], kept: str) -> T:
    """The work's result, or the part of it that a Ctrl-C leaves, which `kept` describes."""
    try:
        return work()
    except KeyboardInterrupt as interrupt:
        if (part := interrupts.get_partial_result(interrupt, kind)) is None:
            get_exit_state().interrupt_note = "There was no result yet."
            raise
    get_exit_state().interrupted, get_exit_state().interrupt_note = True, kept
    return part


def set_json_document(summary: Mapping[str, object]) -> None:
    """The JSON document, which is printed last so that nothing can follow it."""
    marks = {"interrupted": True} if get_exit_state().interrupted else {}
    get_exit_state().json_document = summaries.render_json({**summary, **marks})


def emit_result(
    as_json: bool,
    summary: Callable[[], Mapping[str, object]],
    document: Callable[[], Document],
    out: str | None = None,
    archive: xr.Dataset | None = None,
) -> None:
    """Write any `archive` to `out`, and print the result. Ctrl-C waits for both."""
    with interrupts.defer():
        if out and archive is not None:
            save(archive, out)
        if as_json:
            set_json_document(summary())
            return
        terminal.show(document())
        if out:
            print(f"\nWrote {out}")


def announce_file(as_json: bool, wrote: str, notes: Iterable[str] = ()) -> None:
    """For commands whose result is a file."""
    if as_json:
        set_json_document({"wrote": wrote, "notes": list(notes)})
        return
    for note in notes:
        terminal.say(note)
    print(f"Wrote {wrote}")
