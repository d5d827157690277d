"""Archives from before digests and diagnostic codes were recorded. Part of the codec.

Such an archive tells some things only in the sentences of its notes. The phrases here are the ones
that those releases wrote, so they never change, whatever the wording of today's messages.
"""

from dataclasses import replace

from debtplan.problem.clashes import map_user_names
from debtplan.problem.diagnostics import Diagnostic, DiagnosticCode
from debtplan.problem.problem import Problem

_CODE_OF_PHRASE = {
    "The blank coupon": DiagnosticCode.BLANK_COUPON,
    "is at no auction": DiagnosticCode.OUTSIDE_CALENDAR,
    "Undiscounted, linked bonds seem dear": DiagnosticCode.COST_MEASURE,
}
_PRICES_EDITED = "Prices were edited"


def is_legacy(problem: Problem) -> bool:
    """Whether an earlier release wrote it."""
    return problem.meta.digests is None and problem.meta.review_date is not None


def upgrade(problem: Problem) -> Problem:
    """Supply the metadata that a problem from an earlier release lacks, except for its digests."""
    meta = problem.meta
    edited = meta.edited_arrays
    if "price" not in edited and any(n.text.startswith(_PRICES_EDITED) for n in meta.diagnostics):
        edited = (*edited, "price")
    # Saving gives a user's array its name as a long_name, so any other has been added since.
    own_columns = [
        name
        for key, name in map_user_names(problem.data).items()
        if problem[key].attrs.get("long_name") == name
    ]
    meta = replace(
        meta,
        diagnostics=tuple(map(_attach_code, meta.diagnostics)),
        edited_arrays=edited,
        own_columns=tuple(own_columns),
    )
    return replace(problem, meta=meta)


def _attach_code(note: Diagnostic) -> Diagnostic:
    codes = (code for phrase, code in _CODE_OF_PHRASE.items() if phrase in note.text)
    return Diagnostic(note.text, next(codes, note.code))
