"""What a table's headings mean: which column each one is, and in what units."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal

from debtplan.inputs.tables.text import fold_text, to_identifier
from debtplan.inputs.tables.workbooks import Cell

_CURRENCIES = "gbp|usd|eur|jpy|cad|aud|nzd|chf|sek|nok|dkk|pln|zar|inr|krw|brl|mxn"
# How many of a column's own units, millions, percent or basis points, each word stands for.
_SCALES = {
    "amount": {
        "tn|trn|trillions?": 1e6,
        "bn|bln|b|billions?|mrd|mds?|milliards?": 1e3,
        "crores?": 10.0,
        "m|mn|mm|mln|mio|millions?": 1.0,
        "k|thousands?|000s?": 1e-3,
    },
    "basis points": {"bps?|basis points": 1.0, "%|pct|percent|per cent": 100.0},
    "percent": {"bps?|basis points": 0.01, "fraction|decimal": 100.0, "pct|percent|per cent": 1.0},
}
_UNIT_WORDS = "|".join(words for scales in _SCALES.values() for words in scales)
_UNITS_AT_END = re.compile(rf"(_in)?(_({_CURRENCIES})?({_UNIT_WORDS})?)+$")


@dataclass(frozen=True)
class Column:
    """A `day` may not be a month alone, and a `far day` may lie late in the century."""

    kind: Literal["text", "number", "percent", "basis points", "amount", "date", "day", "far day"]
    required: bool = True
    aliases: tuple[str, ...] = ()
    blank_ok: bool = False
    user_aliases: tuple[str, ...] = ()  # aliases that stay as the user's own column too
    resembles: str = ""  # a heading like this is too near to pass over, and too far to take
    strict: bool = False  # only its own name counts, and a like heading is the user's own
    excluded_words: str = ""  # words, even in brackets, that make a heading mean something else


def match_headings(headings: Sequence[Cell], columns: Mapping[str, Column]) -> list[str]:
    """Headings as names. An alias counts only where the column's own name is absent."""
    names = [to_identifier(str(heading)) for heading in headings]
    exact = [name.replace("_", "") for name in names]
    bare = [_UNITS_AT_END.sub("", name, count=1).replace("_", "") for name in names]
    for name, column in columns.items():
        barred = [
            column.excluded_words and re.search(column.excluded_words, fold_text(str(h)))
            for h in headings
        ]
        for index, word in enumerate(barred):
            if word and names[index] == name:
                names[index] = f"{to_identifier(word[0])}_{name}"
        spellings = [
            each.replace("_", "") for each in (name, *column.aliases, *column.user_aliases)
        ]
        for given, wanted in ((given, each) for given in (exact, bare) for each in spellings):
            found = [
                index
                for index, each in enumerate(given)
                if each == wanted
                and not barred[index]
                and names[index] not in columns.keys() - {name}
            ]
            if found:
                names = [name if index in found else old for index, old in enumerate(names)]
                break
    return names


def find_user_name(heading: Cell, column: Column) -> str | None:
    """The name under which a recognised column reaches rules as well."""
    name = to_identifier(str(heading))
    established = {each.replace("_", "") for each in column.aliases}
    return name if not column.required and name.replace("_", "") not in established else None


def find_resembled_column(
    name: str, absent: Collection[str], columns: Mapping[str, Column]
) -> str | None:
    """The absent column that a left-over heading may have been meant for."""
    for meant in (each for each in absent if not columns[each].strict):
        column = columns[meant]
        alike = get_close_matches(
            name, [meant, *column.aliases, *column.user_aliases], n=1, cutoff=0.85
        )
        if alike or (column.resembles and re.search(column.resembles, name)):
            return meant
    return None


def parse_unit_scale(kind: str, marks: Sequence[Cell]) -> float | None:
    """From a heading and any rows of units under it.

    It is None if they state two units. A margin is as often in percent as in basis points, so it
    is None too if they state neither.
    """
    text = re.sub(rf"{_CURRENCIES}|_", " ", " ".join(fold_text(str(mark)) for mark in marks))
    found = {
        scale * float(match[1] or 1)
        for words, scale in _SCALES.get(kind, {}).items()
        for match in re.finditer(
            rf"(?:(?<![\d,])(10+) ?)?(?<![a-z])(?<!\d(?=0))(?:{words})(?![a-z\d])", text
        )
    }
    if len(found) > 1 or (kind == "basis points" and not found):
        return None
    return max(found, default=1.0)
