"""What a command prints."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import xarray as xr

from debtplan import interrupts
from debtplan.archive.netcdf import save
from debtplan.commands.failures import ending
from debtplan.report import summaries, terminal
from debtplan.report.document import Document

T = TypeVar("T")


def so_far(work: Callable[[], T], kind: type[T], kept: str) -> T:
    """The work's result, or the part of it that a Ctrl-C leaves, which `kept` describes."""
    try:
        return work()
    except KeyboardInterrupt as interrupt:
        if (part := interrupts.kept_by(interrupt, kind)) is None:
            ending().kept = "There was no result yet."
            raise
    ending().interrupted, ending().kept = True, kept
    return part


def answer(summary: Mapping[str, object]) -> None:
    """The JSON document, which is printed last so that nothing can follow it."""
    marks = {"interrupted": True} if ending().interrupted else {}
    ending().document = summaries.as_json({**summary, **marks})


def emit(
    as_json: bool,
    summary: Callable[[], Mapping[str, object]],
    document: Callable[[], Document],
    out: str | None = None,
    archive: xr.Dataset | None = None,
) -> None:
    """Write any `archive` to `out`, and print the result. Ctrl-C waits for both."""
    with interrupts.held():
        if out and archive is not None:
            save(archive, out)
        if as_json:
            answer(summary())
            return
        terminal.show(document())
        if out:
            print(f"\nWrote {out}")


def announce(as_json: bool, wrote: str, notes: Iterable[str] = ()) -> None:
    """For commands whose result is a file."""
    if as_json:
        answer({"wrote": wrote, "notes": list(notes)})
        return
    for note in notes:
        terminal.say(note)
    print(f"Wrote {wrote}")
