"""Parse the text of case.toml leniently, since people edit it in all kinds of programs.

Damage that leaves the meaning plain, such as curly quotes, is repaired before the TOML is parsed.
Keys are then put in their standard spelling, so that `Time-Limit` is read as `time_limit`.
"""

import re
import tomllib
from pathlib import Path

from debtplan.errors import InputError
from debtplan.inputs.tables.text import decode_text, read_bytes, tidy_text, to_identifier

# The tables whose keys are names that the user chose, and for how many levels down that is so.
# `parameters` has two, since a parameter may itself be a table by bucket.
_LEVELS_NAMED_BY_USERS = {"buckets": 1, "parameters": 2, "amounts": 1, "solver_options": 1}

# The line that opens or closes a Markdown code block, which comes along with a pasted example.
_CODE_FENCE = r"(?m)^```\w*$"
# A line `key = “value”`, with a word processor's quotes. The groups are `key = ` and the value.
_CURLY_QUOTED_VALUE = r'(?m)^([^"#\n]*= *)[“”„]([^“”"\n]*)[“”]'
# A data file's path that has a single backslash and is in double quotes, where TOML would read the
# backslash as an escape. The first group is the path.
_WINDOWS_PATH = r'(?i)"([^"\'\n]*[^\\]\\[^\\"][^"\'\n]*\.(csv|xlsx?|zip|txt))"'


def read_toml(path: Path, encoding: str | None, notes: list[str]) -> dict[str, object]:
    """Return the file's tables, with standard keys. An `encoding` of None is detected."""
    text = _repair_text(decode_text(read_bytes(path), str(path), encoding, notes))
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: {error}.{_quote_faulty_line(text, error)}\n"
            "Put text in double quotes, and write numbers like 10000.5 and dates like 2025-04-01."
        ) from None
    return _normalise_keys(tables)


def _repair_text(text: str) -> str:
    """Undo what editors and pasting do to TOML, without changing the numbering of its lines.

    Examples
    --------
    >>> _repair_text("name = “mine”")
    'name = "mine"'
    """
    text = re.sub(r"\r\n?", "\n", text)
    text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\0", "")
    text = re.sub(_CODE_FENCE, "", text)
    text = re.sub(_CURLY_QUOTED_VALUE, r'\1"\2"', text)
    return re.sub(_WINDOWS_PATH, r"'\1'", text)  # single quotes take a backslash literally


def _quote_faulty_line(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Return a sentence, after a space, that quotes the line that the error names, if any."""
    match = re.search(r"line (\d+)", str(error))
    if not match:
        return ""
    line_number = int(match[1])
    line = text.split("\n")[line_number - 1]
    return f" The line reads: {line.strip()}"


def _normalise_keys(table: dict[str, object], user_levels: int = 0) -> dict[str, object]:
    """Return the table with its built-in keys in lower case with underscores, at every depth.

    `user_levels` is the number of levels, from this one down, whose keys are names that the user
    chose, such as those of buckets. They keep their spelling, apart from stray white space.

    Examples
    --------
    >>> _normalise_keys({"Buckets": {"Ultra Long": {"Auction-Max": 2000}}})
    {'buckets': {'Ultra Long': {'auction_max': 2000}}}
    """
    normalised = {}
    for key, value in table.items():
        if user_levels:
            name = tidy_text(key)
            user_levels_below = user_levels - 1
        else:
            name = to_identifier(key)
            user_levels_below = _LEVELS_NAMED_BY_USERS.get(name, 0)
        if name in normalised:
            raise InputError(f"case.toml: {name!r} is given twice. Remove one.")
        normalised[name] = _normalise_value(value, user_levels_below)
    return normalised


def _normalise_value(value: object, user_levels: int = 0) -> object:
    """Return a TOML value with the keys of any tables normalised, and any text tidied."""
    if isinstance(value, dict):
        return _normalise_keys(value, user_levels)
    if isinstance(value, list):
        return [_normalise_value(element) for element in value]
    if isinstance(value, str):
        return tidy_text(value)
    return value
