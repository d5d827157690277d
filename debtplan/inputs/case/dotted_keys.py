"""Dotted keys, such as `buckets.short.amount`, checked against what any case.toml may hold."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from types import UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.case.case_file import DataFiles, Remit, TopLevel
from debtplan.inputs.case.options import Options
from debtplan.inputs.case.remit import Bills, Bucket, Revision, Supply
from debtplan.inputs.case.strategy import Strategy
from debtplan.inputs.market.conventions import Convention
from debtplan.inputs.settings import StrictSettings
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.text import tidy_text, to_identifier

KeyStep = str | int  # a key of a table, or a position in a list

_KEY_PART = r'"[^"]+"|[^."]+'
# `TopLevel` leaves these tables untyped, since each is parsed by itself.
_TABLE_TYPES: dict[str, object] = {
    "remit": Remit,
    "buckets": dict[str, Bucket],
    "supply": tuple[Supply, ...],
    "bills": Bills,
    "revisions": tuple[Revision, ...],
    "convention": Convention,
    "strategy": Strategy,
    "options": Options,
    "data": DataFiles,
    "read": Reading,
}


@dataclass(frozen=True)
class DottedKey:
    """The steps from the top of case.toml to one value."""

    steps: tuple[KeyStep, ...]

    def __str__(self) -> str:
        return ".".join(f'"{step}"' if "." in str(step) else str(step) for step in self.steps)

    def prefix(self, length: int) -> "DottedKey":
        return DottedKey(self.steps[:length])

    @property
    def is_option(self) -> bool:
        return len(self.steps) == 1 and self.steps[0] in Options.model_fields


def parse_dotted_key(text: str) -> DottedKey:
    """Return the option or the number that `text` names, in its standard spelling.

    An option is the same with or without `options.` before it. Names that users choose, such as a
    bucket's, stay as typed, since only a case can say whether they exist.
    """
    if not re.fullmatch(rf"({_KEY_PART})(\.({_KEY_PART}))*", text):
        raise InputError("it is not a key. Write one like gap, or buckets.short.amount.")
    parts = [tidy_text(part.strip('"')) for part in re.findall(_KEY_PART, text)]
    if to_identifier(parts[0]) in Options.model_fields:
        parts.insert(0, "options")
    key = DottedKey(())
    types: list[object] = [TopLevel]
    for part in parts:
        step, annotation = _descend(key, types, part)
        key = DottedKey((*key.steps, step))
        types = list(_expand_annotation(annotation))
    if key.steps[0] == "options" and len(key.steps) == 2:
        return DottedKey(key.steps[1:])
    if not any(each in (int, float, object) for each in types):
        raise InputError(f"{key} is not a number. {_suggest_numeric_key(key, types)}")
    return key


def _descend(key: DottedKey, types: list[object], part: str) -> tuple[KeyStep, object]:
    """Return the step that `part` takes from a value of one of `types`, and the type reached."""
    for each in types:
        if fields := _get_field_types(each):
            name = to_identifier(part)
            if name not in fields:
                raise InputError(f"unknown key {part!r}. {_suggest_field(key, name, fields)}")
            return name, fields[name]
        if get_origin(each) is dict:
            return part, get_args(each)[1]
        if get_origin(each) is tuple:
            elements = get_args(each)
            is_range = ... not in elements
            if is_range and part not in ("0", "1"):
                raise InputError(f"{key} is a pair. Name {key}.0 or {key}.1.")
            if not part.isdecimal():
                raise InputError(f"{key} is a list. Name an entry by its position, as in {key}.0.")
            return int(part), elements[0]
    raise InputError(f"{key} is a single value, with no {part!r} in it. End the key there.")


def _expand_annotation(annotation: object) -> Iterator[object]:
    """Yield each plain type that an annotation allows."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from _expand_annotation(arguments[0])
    elif origin in (Union, UnionType):
        for argument in arguments:
            yield from _expand_annotation(argument)
    elif origin is Literal:
        yield type(arguments[0])
    else:
        yield annotation


def _get_field_types(table: object) -> dict[str, object]:
    """Return the type of each key of a table, or nothing if it is not a table of fixed keys."""
    if not (isinstance(table, type) and issubclass(table, StrictSettings)):
        return {}
    fields: dict[str, object] = {name: each.annotation for name, each in table.model_fields.items()}
    return fields | _TABLE_TYPES if table is TopLevel else fields


def _suggest_field(table: DottedKey, name: str, fields: dict[str, object]) -> str:
    if table.steps:
        return suggest_alternatives(name, fields)
    if name in Remit.model_fields:
        return f"Did you mean 'remit.{name}'?"
    if name in Bucket.model_fields:
        return f"Did you mean 'buckets.NAME.{name}'?"
    return suggest_alternatives(name, [*Options.model_fields, *fields])


def _suggest_numeric_key(key: DottedKey, types: list[object]) -> str:
    """Say what to do about a key that holds something other than a number."""
    for each in types:
        if _get_field_types(each) or get_origin(each) is dict:
            return f"It is a table: name a number in it, as {key}.KEY."
        if get_origin(each) is tuple:
            return f"It is a list: name an entry by its position, as in {key}.0."
    return "Make a copy of the case for each value, and name them all."
