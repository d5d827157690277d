"""Recognise a table's headings: which expected column each one is, and what units it states.

A reader describes the table that it wants as a mapping from names to `Column`s. A heading that
matches none of them is a user-defined column, and is kept under a name made from the heading.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import product
from typing import Literal

from debtplan.inputs.tables.text import fold_text, to_identifier
from debtplan.inputs.tables.workbooks import Cell

_CURRENCIES = "gbp|usd|eur|jpy|cad|aud|nzd|chf|sek|nok|dkk|pln|zar|inr|krw|brl|mxn"
# For each kind of column, the words for a unit and the factor that converts that unit to the
# column's standard one: millions, basis points or percent.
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
# The units at the end of a snake-case name, such as "_usd_bn", "_gbpm" or "_in_millions".
_UNITS_AT_END = re.compile(rf"(_in)?(_({_CURRENCIES})?({_UNIT_WORDS})?)+$")
_CURRENCY_OR_UNDERSCORE = re.compile(rf"{_CURRENCIES}|_")

# A heading this similar to an expected name, by difflib's ratio, is taken for a misspelling of it.
_MISSPELLING_SIMILARITY = 0.85


@dataclass(frozen=True)
class Column:
    """A column that a reader expects: what it holds, and how its heading is recognised.

    Attributes
    ----------
    kind
        What the cells hold. An "amount" is converted to millions, and "percent" and "basis points"
        to those units, from any units that the heading states. A "date" may be a month alone, but
        a "day" may not. A "far day" is a "day", such as a maturity, whose two-digit year may fall
        late in the century.
    required
        Whether the table must have this column.
    aliases
        Other names for the column, which are replaced by its own name.
    blank_ok
        Whether a required column may have empty cells. An optional column always may.
    user_aliases
        Further names for the column. An optional column that has one of these is also kept under
        that name, because a user's rules may read it as a user-defined column.
    resembles
        A pattern for names that are too like this column's to pass over, but too unlike to accept.
        If the column is absent and some heading matches, the user is asked to rename it.
    strict
        Whether a similar heading is simply a user-defined column, and never a likely misspelling.
    excluded_words
        A pattern for words that give a heading another meaning, even in brackets, as "dirty" does
        in "Price (dirty)".
    """

    kind: Literal["text", "number", "percent", "basis points", "amount", "date", "day", "far day"]
    required: bool = True
    aliases: tuple[str, ...] = ()
    blank_ok: bool = False
    user_aliases: tuple[str, ...] = ()
    resembles: str = ""
    strict: bool = False
    excluded_words: str = ""


def match_headings(headings: Sequence[Cell], columns: Mapping[str, Column]) -> list[str]:
    """Return a name for each heading: that of the column it matches, or else its snake-case form.

    A column's own name is tried first and then its aliases in order, so an alias counts only where
    the own name is absent. All are tried against the whole headings before any is tried against
    the headings without their units. If several headings match equally, all get the column's name,
    and the caller reports the duplicate.

    >>> columns = {"outstanding": Column("amount", aliases=("stock",))}
    >>> match_headings(["Stock GBP bn", "Is green?"], columns)
    ['outstanding', 'is_green']
    """
    names = [to_identifier(str(heading)) for heading in headings]
    whole_keys = [_to_key(name) for name in names]
    unitless_keys = [_to_key(_UNITS_AT_END.sub("", name, count=1)) for name in names]
    for name, column in columns.items():
        excluded = _find_excluded_words(headings, column)
        for index, word in excluded.items():
            if names[index] == name:  # "Price (dirty)" becomes dirty_price, and not price
                names[index] = f"{to_identifier(word)}_{name}"

        other_columns = columns.keys() - {name}
        available = [
            index
            for index, current_name in enumerate(names)
            if index not in excluded and current_name not in other_columns
        ]
        wanted_keys = map(_to_key, (name, *column.aliases, *column.user_aliases))
        for heading_keys, wanted_key in product((whole_keys, unitless_keys), wanted_keys):
            matches = [index for index in available if heading_keys[index] == wanted_key]
            for index in matches:
                names[index] = name
            if matches:
                break
    return names


def _to_key(name: str) -> str:
    """Return a snake-case name without its underscores, so that word breaks do not matter."""
    return name.replace("_", "")


def _find_excluded_words(headings: Sequence[Cell], column: Column) -> dict[int, str]:
    """Return the position of each heading that cannot be `column`, with the word that bars it."""
    if not column.excluded_words:
        return {}
    matches = (re.search(column.excluded_words, fold_text(str(heading))) for heading in headings)
    return {index: match[0] for index, match in enumerate(matches) if match}


def find_user_name(heading: Cell, column: Column) -> str | None:
    """Return the name under which a recognised column is also kept for the user's rules, or None.

    An optional column is kept under its heading's name too, unless that is one of its `aliases`.
    """
    name = to_identifier(str(heading))
    is_alias = _to_key(name) in map(_to_key, column.aliases)
    return None if column.required or is_alias else name


def find_resembled_column(
    name: str, absent: Collection[str], columns: Mapping[str, Column]
) -> str | None:
    """Return the `absent` column that the unrecognised heading `name` may be meant for, or None."""
    for candidate in absent:
        column = columns[candidate]
        if column.strict:
            continue
        spellings = [candidate, *column.aliases, *column.user_aliases]
        if get_close_matches(name, spellings, n=1, cutoff=_MISSPELLING_SIMILARITY):
            return candidate
        if column.resembles and re.search(column.resembles, name):
            return candidate
    return None


def parse_unit_scale(kind: str, marks: Sequence[Cell]) -> float | None:
    """Return the factor that converts a column's values to the standard unit of its `kind`.

    `marks` holds the column's heading and any cells of units under it. The factor is 1 if they
    state no unit, and None if they state two different ones. A margin is written as often in
    percent as in basis points, so for the kind "basis points" it is also None if they state none.

    >>> parse_unit_scale("amount", ["Stock (£bn)"]), parse_unit_scale("amount", ["100 million yen"])
    (1000.0, 100.0)
    """
    text = " ".join(fold_text(str(mark)) for mark in marks)
    text = _CURRENCY_OR_UNDERSCORE.sub(" ", text)
    factors = set()
    for words, scale in _SCALES.get(kind, {}).items():
        stated_unit = (
            r"(?:(?<![\d,])(?P<multiple>10+) ?)?"  # the "100" of "100 million"
            r"(?<![a-z])"  # the unit is not the end of a longer word
            r"(?<!\d(?=0))"  # and it is not the "000" of a year such as 2000
            rf"(?:{words})(?![a-z\d])"
        )
        for match in re.finditer(stated_unit, text):
            factors.add(scale * float(match["multiple"] or 1))
    if len(factors) > 1:
        return None
    if not factors:
        return None if kind == "basis points" else 1.0
    return factors.pop()
