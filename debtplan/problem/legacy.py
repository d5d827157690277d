"""Upgrade archives from before digests and diagnostic codes were recorded. Part of the codec.

Such an archive records some facts only in the sentences of its notes. The phrases here are the ones
that those releases wrote, so they must never change, whatever the wording of today's messages.
"""

from dataclasses import replace

from debtplan.problem.clashes import map_user_names
from debtplan.problem.diagnostics import Diagnostic, DiagnosticCode
from debtplan.problem.problem import Problem

# The code of an old note that contains each phrase.
_CODE_OF_PHRASE = {
    "The blank coupon": DiagnosticCode.BLANK_COUPON,
    "is at no auction": DiagnosticCode.OUTSIDE_CALENDAR,
    "Undiscounted, linked bonds seem dear": DiagnosticCode.COST_MEASURE,
}
# The opening words of the note on a set whose prices the user had edited.
_PRICES_EDITED = "Prices were edited"


def is_legacy(problem: Problem) -> bool:
    """Return whether a release that recorded no digests wrote the problem.

    A set that a user built from nothing has no digests either, but it also has no review date.
    """
    return problem.meta.digests is None and problem.meta.review_date is not None


def upgrade(problem: Problem) -> Problem:
    """Infer the metadata that an earlier release did not record, except for the digests.

    That is the code of each note, whether prices were edited, and which arrays were case columns.
    """
    meta = problem.meta
    edited_arrays = meta.edited_arrays
    notes_edited_prices = any(note.text.startswith(_PRICES_EDITED) for note in meta.diagnostics)
    if notes_edited_prices and "price" not in edited_arrays:
        edited_arrays = (*edited_arrays, "price")

    # Saving gave each of the user's columns its own name as a `long_name`. An array without that
    # has been assigned since, and was not a column of the case.
    user_columns = [
        name
        for key, name in map_user_names(problem.data).items()
        if problem[key].attrs.get("long_name") == name
    ]
    meta = replace(
        meta,
        diagnostics=tuple(map(_attach_code, meta.diagnostics)),
        edited_arrays=edited_arrays,
        own_columns=tuple(user_columns),
    )
    return replace(problem, meta=meta)


def _attach_code(note: Diagnostic) -> Diagnostic:
    """Return the note with the code of the first known phrase in it, or unchanged if none is."""
    for phrase, code in _CODE_OF_PHRASE.items():
        if phrase in note.text:
            return Diagnostic(note.text, code)
    return note
