"""Metadata as NetCDF attributes, which can hold only text and numbers. Part of the codec."""

import json
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from debtplan.errors import InputError
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import as_day, format_date
from debtplan.problem.diagnostics import BreachRecord, Diagnostic, DiagnosticCode
from debtplan.problem.problem import Metadata

Attrs = Mapping[Hashable, Any]

BUILT_IN_ARRAYS = "built_in_arrays"
RISK_ATTRS = ("expected_cost", "sd", "var", "cvar", "car", "total_cvar")
PROOF_ATTRS = ("objective", "bound", "proven_gap")
OUT_OF_SAMPLE_ATTRS = (
    "fresh_paths", "fresh_expected_cost", "fresh_sd", "fresh_var", "fresh_cvar", "fresh_car",
)  # fmt: skip
# Attributes that differ between two runs on the same inputs.
VOLATILE_ATTRS = ("seconds", "fingerprint", "debtplan_version", "format_version")
# What a solve adds to `Metadata.attrs`.
RESULT_ATTRS = (
    "status", *PROOF_ATTRS, *RISK_ATTRS, *OUT_OF_SAMPLE_ATTRS, "solver_version", "seconds", "fingerprint",
    "changed", "keeping_costs",
)  # fmt: skip
# Attributes that follow from the arrays or describe a run, and so are never settings.
BOOKKEEPING_ATTRS = (
    *VOLATILE_ATTRS, *(key for key in RESULT_ATTRS if key != "status"), BUILT_IN_ARRAYS, "log_likelihood",
    "notes", "note_codes", "plan_notes", "breaches", "dropped", "own_arrays", "own_columns",
    "digests", "eligible_from", "edited_arrays", "own_measure", "own_decisions",
)  # fmt: skip


class _Format(NamedTuple):
    parse: Callable[[Any], object]
    write: Callable[[Any], object]


def _parse_breaches(text: str) -> tuple[BreachRecord, ...]:
    parts = (line.partition(": ") for line in text.splitlines())
    return tuple(BreachRecord(rule, description) for rule, _, description in parts)


def _write_breaches(breaches: Iterable[BreachRecord]) -> str:
    return "\n".join(f"{rule}: {description}" for rule, description in breaches)


def _parse_mapping(text: str) -> dict[str, Any]:
    mapping = json.loads(text)
    if not isinstance(mapping, dict):
        raise TypeError
    return mapping


def _parse_frequency(value: int) -> int:
    if int(value) < 1:
        raise ValueError
    return int(value)


_DAY = _Format(as_day, format_date)
_JSON = _Format(_parse_mapping, json.dumps)
_WORDS = _Format(lambda text: tuple(text.split()), " ".join)

# The fields of Metadata that are stored as one attribute of the same name.
_FIELD_FORMATS = {
    "start": _DAY,
    "end": _DAY,
    "review_date": _DAY,
    "next_review": _DAY,
    "coupon_frequency": _Format(_parse_frequency, int),
    "log_likelihood": _Format(float, float),
    "own_columns": _WORDS,
    "digests": _JSON,
    "eligible_from": _JSON,
    "edited_arrays": _WORDS,
    "edited_from": _Format(str, str),
    "own_measure": _Format(str, str),
    "dropped": _WORDS,
    "own_arrays": _WORDS,
    "own_decisions": _WORDS,
    "carried": _JSON,
    "plan_notes": _Format(lambda text: tuple(text.splitlines()), "\n".join),
    "breaches": _Format(_parse_breaches, _write_breaches),
}
# A result has these even when they are empty.
_IN_EVERY_RESULT = ("dropped", "own_arrays", "plan_notes", "breaches")
DECODED_ATTRS = {
    *_FIELD_FORMATS,
    *Options.model_fields,
    BUILT_IN_ARRAYS,
    "sizes",
    "notes",
    "note_codes",
}


def parse_attributes(attrs: Attrs) -> Metadata:
    """Turn a dataset's attributes into metadata. Those that it does not know pass through."""
    fields: dict[str, Any] = {
        key: _parse_attribute(attrs, key, stored.parse)
        for key, stored in _FIELD_FORMATS.items()
        if key in attrs
    }
    decoded = DECODED_ATTRS.difference(Options.model_fields).union(Options.names_in(attrs))
    return Metadata(
        options=Options.from_attrs(attrs),
        size_unit="nominal" if attrs.get("sizes") == "nominal" else "cash",
        diagnostics=_parse_diagnostics(attrs),
        attrs={key: value for key, value in attrs.items() if key not in decoded},
        **fields,
    )


def _parse_attribute(attrs: Attrs, key: str, parse: Callable[[Any], object]) -> Any:  # noqa: ANN401
    try:
        return parse(attrs[key])
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"The dataset's attribute {key!r} cannot be read: {attrs[key]!r:.60}. Restore it."
        ) from None


def _parse_diagnostics(attrs: Attrs) -> tuple[Diagnostic, ...]:
    """`notes` has one text a line, and `note_codes` gives the code of each that has its own."""
    codes = _parse_attribute(attrs, "note_codes", _parse_mapping) if "note_codes" in attrs else {}
    known = {code.value: code for code in DiagnosticCode}  # a later version may have more
    lines = str(attrs.get("notes", "")).splitlines()
    return tuple(
        Diagnostic(line, known.get(codes.get(line, ""), DiagnosticCode.NOTE)) for line in lines
    )


def write_attributes(meta: Metadata, is_result: bool) -> dict[Hashable, Any]:
    """Turn metadata into attributes. Only the options that have been set are written."""
    options = meta.options.as_attrs()
    attrs: dict[Hashable, Any] = {
        key: value for key, value in options.items() if key in meta.options.model_fields_set
    }
    attrs |= meta.attrs
    for key, stored in _FIELD_FORMATS.items():
        value = getattr(meta, key)
        is_empty = value is None or (isinstance(value, tuple) and not value)
        if not is_empty or (is_result and key in _IN_EVERY_RESULT):
            attrs[key] = stored.write(value)
    if meta.size_unit != "cash":
        attrs["sizes"] = meta.size_unit
    attrs["notes"] = "\n".join(dict.fromkeys(note.text for note in meta.diagnostics))
    codes = {
        note.text: note.code.value for note in meta.diagnostics if note.code != DiagnosticCode.NOTE
    }
    if codes:
        attrs["note_codes"] = json.dumps(codes)
    return attrs
