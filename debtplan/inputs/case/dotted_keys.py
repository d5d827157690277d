"""Parse dotted keys, such as `buckets.short.amount`, which name one value in case.toml.

A sweep uses them to say what it varies. A key is checked here against what any case.toml may hold,
by following it through the type annotations of the settings classes. `overrides` then applies it to
a particular case.
"""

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

# One step of a dotted key: a key of a table, or a position in a list.
KeyStep = str | int

# The text between two dots. It may itself contain dots if it is in double quotes.
_KEY_PART = r'"[^"]+"|[^."]+'
_WHOLE_KEY = rf"({_KEY_PART})(\.({_KEY_PART}))*"

# The types of the tables that `TopLevel` leaves untyped, since each is parsed by itself.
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

# The types that can hold a number. `object` is that of a value in `solver_options`.
_NUMERIC_TYPES = (int, float, object)


@dataclass(frozen=True)
class DottedKey:
    """The path from the top of case.toml to one value. `str` gives it back as dotted text."""

    steps: tuple[KeyStep, ...]

    def __str__(self) -> str:
        return ".".join(f'"{step}"' if "." in str(step) else str(step) for step in self.steps)

    def prefix(self, length: int) -> "DottedKey":
        """Return the key of the first `length` steps. A length of -1 gives the key's parent."""
        return DottedKey(self.steps[:length])

    @property
    def is_option(self) -> bool:
        """Whether the key is the bare name of an option, such as `gap`."""
        return len(self.steps) == 1 and self.steps[0] in Options.model_fields


def parse_dotted_key(text: str) -> DottedKey:
    """Return the key of the option or the number that `text` names, in its standard spelling.

    An option may be written with or without `options.` before it, and is returned without. Any
    other key must lead to a number. Names that users choose, such as a bucket's, stay as typed,
    since only a case can say whether they exist.

    Examples
    --------
    >>> parse_dotted_key("Buckets.Short.maturity.1").steps
    ('buckets', 'Short', 'maturity', 1)
    >>> parse_dotted_key("options.time-limit").steps
    ('time_limit',)
    """
    if not re.fullmatch(_WHOLE_KEY, text):
        raise InputError("it is not a key. Write one like gap, or buckets.short.amount.")
    parts = [tidy_text(part.strip('"')) for part in re.findall(_KEY_PART, text)]
    if to_identifier(parts[0]) in Options.model_fields:
        parts.insert(0, "options")

    key = DottedKey(())
    value_types: list[object] = [TopLevel]  # the types that the value at `key` may have
    for part in parts:
        step, annotation = _descend(key, value_types, part)
        key = DottedKey((*key.steps, step))
        value_types = list(_expand_annotation(annotation))

    names_whole_option = key.steps[0] == "options" and len(key.steps) == 2
    if names_whole_option:
        return DottedKey(key.steps[1:])
    if not any(value_type in _NUMERIC_TYPES for value_type in value_types):
        raise InputError(f"{key} is not a number. {_suggest_numeric_key(key, value_types)}")
    return key


def _descend(key: DottedKey, value_types: list[object], part: str) -> tuple[KeyStep, object]:
    """Follow one more part of a dotted key, into the table or list at `key`.

    Parameters
    ----------
    key
        The steps taken so far, for error messages.
    value_types
        The types that the value at `key` may have. The first that is a table or a list is followed.
    part
        The next part, as the user typed it.

    Returns
    -------
    step
        The part in its standard spelling, or as an integer if it is a position.
    annotation
        The type annotation of the value to which it leads.
    """
    for value_type in value_types:
        field_types = _get_field_types(value_type)
        if field_types:
            name = to_identifier(part)
            if name not in field_types:
                raise InputError(f"unknown key {part!r}. {_suggest_field(key, name, field_types)}")
            return name, field_types[name]
        if get_origin(value_type) is dict:  # a table whose keys the user chooses
            _, entry_type = get_args(value_type)
            return part, entry_type
        if get_origin(value_type) is tuple:
            element_types = get_args(value_type)
            is_pair = Ellipsis not in element_types
            if is_pair and part not in ("0", "1"):
                raise InputError(f"{key} is a pair. Name {key}.0 or {key}.1.")
            if not part.isdecimal():
                raise InputError(f"{key} is a list. Name an entry by its position, as in {key}.0.")
            return int(part), element_types[0]
    raise InputError(f"{key} is a single value, with no {part!r} in it. End the key there.")


def _expand_annotation(annotation: object) -> Iterator[object]:
    """Yield each plain type that an annotation allows, unwrapping unions, literals and metadata.

    Examples
    --------
    >>> list(_expand_annotation(Annotated[float | Literal["all"], "metadata"]))
    [<class 'float'>, <class 'str'>]
    """
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        yield from _expand_annotation(arguments[0])
    elif origin in (Union, UnionType):
        for argument in arguments:
            yield from _expand_annotation(argument)
    elif origin is Literal:
        yield type(arguments[0])
    else:
        yield annotation


def _get_field_types(value_type: object) -> dict[str, object]:
    """Return the annotation of each key of a settings class, or nothing for any other type."""
    if not (isinstance(value_type, type) and issubclass(value_type, StrictSettings)):
        return {}
    field_types: dict[str, object] = {
        name: field.annotation for name, field in value_type.model_fields.items()
    }
    if value_type is TopLevel:
        field_types |= _TABLE_TYPES
    return field_types


def _suggest_field(table: DottedKey, name: str, field_types: dict[str, object]) -> str:
    """Return a sentence that suggests what was meant by `name`, which the table does not have.

    At the top level, the user may have left out the table to which the key belongs.
    """
    if table.steps:
        return suggest_alternatives(name, field_types)
    if name in Remit.model_fields:
        return f"Did you mean 'remit.{name}'?"
    if name in Bucket.model_fields:
        return f"Did you mean 'buckets.NAME.{name}'?"
    return suggest_alternatives(name, [*Options.model_fields, *field_types])


def _suggest_numeric_key(key: DottedKey, value_types: list[object]) -> str:
    """Return a sentence that says what to do about a key whose value is not a number."""
    for value_type in value_types:
        if _get_field_types(value_type) or get_origin(value_type) is dict:
            return f"It is a table: name a number in it, as {key}.KEY."
        if get_origin(value_type) is tuple:
            return f"It is a list: name an entry by its position, as in {key}.0."
    return "Make a copy of the case for each value, and name them all."
