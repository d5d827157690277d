"""Convert a problem's typed metadata to and from a dataset's attributes. Part of the codec.

A NetCDF attribute can hold only text or numbers. Dates are therefore stored as ISO text, lists of
names with spaces between, sentences one to a line, and mappings as JSON. This module also names the
groups of attributes that other modules treat alike.
"""

import json
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from debtplan.errors import InputError
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import as_day, format_date
from debtplan.problem.diagnostics import BreachRecord, Diagnostic, DiagnosticCode
from debtplan.problem.problem import Metadata

Attrs = Mapping[Hashable, Any]

# The attribute that lists which of a dataset's optional arrays are built in: see `clashes`.
BUILT_IN_ARRAYS = "built_in_arrays"

# A result's expected cost and its measures of risk.
RISK_ATTRS = ("expected_cost", "sd", "var", "cvar", "car", "total_cvar")
# What the solver proved: the incumbent's objective, the dual bound, and the gap between them.
PROOF_ATTRS = ("objective", "bound", "proven_gap")
# The number of out-of-sample paths on which a plan was evaluated, and its cost and risk on them.
OUT_OF_SAMPLE_ATTRS = (
    "fresh_paths", "fresh_expected_cost", "fresh_sd", "fresh_var", "fresh_cvar", "fresh_car",
)  # fmt: skip
# Attributes that may differ between two runs on the same inputs.
VOLATILE_ATTRS = ("seconds", "fingerprint", "debtplan_version", "format_version")
# Everything that a solve adds to `Metadata.attrs`.
RESULT_ATTRS = (
    "status", *PROOF_ATTRS, *RISK_ATTRS, *OUT_OF_SAMPLE_ATTRS,
    "solver_version", "seconds", "fingerprint", "changed", "keeping_costs",
)  # fmt: skip
# Attributes that follow from the arrays or describe a run, so that `diff` does not report them as
# changed settings. A result's `status` is not among them.
BOOKKEEPING_ATTRS = (
    *VOLATILE_ATTRS,
    *(key for key in RESULT_ATTRS if key != "status"),
    BUILT_IN_ARRAYS, "log_likelihood", "notes", "note_codes", "plan_notes", "breaches", "dropped",
    "own_arrays", "own_columns", "digests", "eligible_from", "edited_arrays", "own_measure",
    "own_decisions",
)  # fmt: skip


class _Format(NamedTuple):
    """How one field of `Metadata` is stored. `parse` reads the attribute, and `write` makes it."""

    parse: Callable[[Any], object]
    write: Callable[[Any], object]


def _parse_breaches(text: str) -> tuple[BreachRecord, ...]:
    """Parse lines of the form `rule: description`."""
    breaches = []
    for line in text.splitlines():
        rule, _, description = line.partition(": ")
        breaches.append(BreachRecord(rule, description))
    return tuple(breaches)


def _write_breaches(breaches: Iterable[BreachRecord]) -> str:
    return "\n".join(f"{rule}: {description}" for rule, description in breaches)


def _parse_mapping(text: str) -> dict[str, Any]:
    """Parse JSON that must hold an object."""
    mapping = json.loads(text)
    if not isinstance(mapping, dict):
        raise TypeError("not a JSON object")
    return mapping


def _parse_frequency(value: int) -> int:
    """Parse a number of coupons a year, which must be at least one."""
    frequency = int(value)
    if frequency < 1:
        raise ValueError("not a coupon frequency")
    return frequency


_DAY = _Format(parse=as_day, write=format_date)
_TEXT = _Format(parse=str, write=str)
_JSON = _Format(parse=_parse_mapping, write=json.dumps)
_WORDS = _Format(parse=lambda text: tuple(text.split()), write=" ".join)
_LINES = _Format(parse=lambda text: tuple(text.splitlines()), write="\n".join)

# The fields of `Metadata` that are each stored as one attribute of the same name.
_FIELD_FORMATS = {
    "start": _DAY,
    "end": _DAY,
    "review_date": _DAY,
    "next_review": _DAY,
    "coupon_frequency": _Format(parse=_parse_frequency, write=int),
    "log_likelihood": _Format(parse=float, write=float),
    "own_columns": _WORDS,
    "digests": _JSON,
    "eligible_from": _JSON,
    "edited_arrays": _WORDS,
    "edited_from": _TEXT,
    "own_measure": _TEXT,
    "dropped": _WORDS,
    "own_arrays": _WORDS,
    "own_decisions": _WORDS,
    "carried": _JSON,
    "plan_notes": _LINES,
    "breaches": _Format(parse=_parse_breaches, write=_write_breaches),
}
# An empty field is not stored, except that a result always has these.
_IN_EVERY_RESULT = ("dropped", "own_arrays", "plan_notes", "breaches")

# The attributes that the codec interprets. Any other passes through, in `Metadata.attrs`.
_DECODED_BESIDES_OPTIONS = {*_FIELD_FORMATS, BUILT_IN_ARRAYS, "sizes", "notes", "note_codes"}
DECODED_ATTRS = {*_DECODED_BESIDES_OPTIONS, *Options.model_fields}


def parse_attributes(attrs: Attrs) -> Metadata:
    """Return the metadata that a dataset's attributes hold. Unknown ones are kept in its `attrs`.

    Raises
    ------
    InputError
        If an attribute that the codec knows cannot be parsed.
    """
    fields: dict[str, Any] = {
        key: _parse_attribute(attrs, key, field_format.parse)
        for key, field_format in _FIELD_FORMATS.items()
        if key in attrs
    }
    # An attribute with an option's name may be the user's own, so ask which really are options.
    decoded = {*_DECODED_BESIDES_OPTIONS, *Options.names_in(attrs)}
    return Metadata(
        options=Options.from_attrs(attrs),
        size_unit="nominal" if attrs.get("sizes") == "nominal" else "cash",
        diagnostics=_parse_diagnostics(attrs),
        attrs={key: value for key, value in attrs.items() if key not in decoded},
        **fields,
    )


def _parse_attribute(attrs: Attrs, key: str, parse: Callable[[Any], object]) -> Any:  # noqa: ANN401
    """Apply `parse` to one attribute, and turn a failure into an error that names it."""
    try:
        return parse(attrs[key])
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"The dataset's attribute {key!r} cannot be read: {attrs[key]!r:.60}. Restore it."
        ) from None


def _parse_diagnostics(attrs: Attrs) -> tuple[Diagnostic, ...]:
    """Return one diagnostic for each line of the attribute `notes`.

    `note_codes` maps the text of a note to its code. A note is a plain one if it has no code there,
    or has one that this version does not know, since a later version may have more.
    """
    stored_codes = {}
    if "note_codes" in attrs:
        stored_codes = _parse_attribute(attrs, "note_codes", _parse_mapping)
    known_codes = {code.value: code for code in DiagnosticCode}

    diagnostics = []
    for text in str(attrs.get("notes", "")).splitlines():
        code = known_codes.get(stored_codes.get(text, ""), DiagnosticCode.NOTE)
        diagnostics.append(Diagnostic(text, code))
    return tuple(diagnostics)


def write_attributes(meta: Metadata, *, is_result: bool) -> dict[Hashable, Any]:
    """Return the attributes that store some metadata. This reverses `parse_attributes`.

    Only the options that have been set are written, and only the fields that are not empty. If
    `is_result` is true, the few fields that every result has are written even when they are empty.
    """
    attrs: dict[Hashable, Any] = {
        key: value
        for key, value in meta.options.as_attrs().items()
        if key in meta.options.model_fields_set
    }
    attrs |= meta.attrs

    for key, field_format in _FIELD_FORMATS.items():
        value = getattr(meta, key)
        is_empty = value is None or (isinstance(value, tuple) and not value)
        if not is_empty or (is_result and key in _IN_EVERY_RESULT):
            attrs[key] = field_format.write(value)
    if meta.size_unit != "cash":
        attrs["sizes"] = meta.size_unit
    return attrs | _write_diagnostics(meta.diagnostics)


def _write_diagnostics(diagnostics: tuple[Diagnostic, ...]) -> dict[Hashable, str]:
    """Return `notes`, with each distinct text on a line, and `note_codes` if any has a code."""
    distinct_texts = dict.fromkeys(note.text for note in diagnostics)
    attrs: dict[Hashable, str] = {"notes": "\n".join(distinct_texts)}
    codes = {note.text: note.code.value for note in diagnostics if note.code != DiagnosticCode.NOTE}
    if codes:
        attrs["note_codes"] = json.dumps(codes)
    return attrs
