"""Parse numbers as people write them: decimal commas, thousands separators, fractions and gaps.

A cell such as "1,250" can be read in two ways, so the decimal mark is decided once for a whole
table (`detect_decimal_mark`) and is then passed to the parsers as `mark`.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from debtplan.errors import InputError
from debtplan.inputs.tables.reading import Reading, advise_read_setting
from debtplan.inputs.tables.sheets import Sheet
from debtplan.inputs.tables.text import fold_text
from debtplan.inputs.tables.workbooks import Cell

DECIMAL_MARKS = (".", ",")
# What publishers write in place of a missing value, as folded text.
MISSING_MARKERS = frozenset([
    "", ".", "..", "...", "-", "--", "–", "—", ":",
    "na", "n/a", "n.a.", "#n/a", "nan", "nd", "n.d.", "n/d", "nc", "null", "none",
])  # fmt: skip


def _compile_number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark and this thousands separator."""
    grouped_digits = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+"  # 1,250 or 1 250 or 1'250
    return re.compile(
        r"[+-]?"
        rf"(?:(?:\d+|{grouped_digits})(?:[{mark}]\d*)?"  # 4 or 4.25 or 1,250.5
        rf"|[{mark}]\d+)"  # .25
        r"(?:e[+-]?\d+)?"  # an exponent
    )


# Both of these are keyed by the decimal mark.
_NUMBER = {
    ".": _compile_number_pattern(mark=".", thousands=","),
    ",": _compile_number_pattern(mark=",", thousands="."),
}
_THOUSANDS_SEPARATOR = {mark: re.compile(rf"[^\de+\-{mark}]") for mark in DECIMAL_MARKS}
# A coupon or a price in halves down to thirty-seconds, such as "3/8", "4 3/8" or "99-17/32".
_FRACTION = re.compile(
    r"(?:(?P<whole>\d+)[ -]+)?(?P<numerator>\d{1,2})[/⁄](?P<denominator>2|4|8|16|32)"
)
# A fraction as one character, such as "¼" or "⅜", or in raised and lowered digits, such as "³⁄₈".
_VULGAR_FRACTION = re.compile("[¼-¾⅛-⅞]|[¹³⁵⁷][/⁄][₂₄₈]")
# Raised digits that are not a fraction's numerator, such as the "²" of "10Y²".
_FOOTNOTE = re.compile("[¹²³⁰-⁹]+(?![/⁄])")
# Text shorter than this cannot overflow a float, so the fast path need not check that it is finite.
_FAST_PATH_LENGTH = 30


def is_missing(cell: Cell) -> bool:
    """Return whether the cell is empty or holds a marker for a missing value, such as "n/a"."""
    return isinstance(cell, str) and fold_text(cell) in MISSING_MARKERS


def normalise_numerals(text: str) -> str:
    """Fold `text`, after removing footnote numbers and separating fractions from whole numbers.

    Folding alone would turn "4¼" into "41⁄4", and "10²" into "102".

    >>> normalise_numerals("4¼% Gilt²")
    '4 1⁄4% gilt'
    """

    def spell_out(fraction: re.Match[str]) -> str:
        return " " + unicodedata.normalize("NFKC", fraction[0])

    without_footnotes = _FOOTNOTE.sub("", text)
    return fold_text(_VULGAR_FRACTION.sub(spell_out, without_footnotes))


def _strip_symbols(text: str) -> str:
    """Return a number's text with an ASCII minus sign, and with no percent or currency sign."""
    return normalise_numerals(text).replace("−", "-").strip("%£$€¥ ")


def parse_number(cell: Cell, mark: str = ".") -> float | None:
    """Return the cell's value, NaN if it is missing, or None if it is not a number.

    `mark` is the decimal mark. A percent sign is dropped, and does not scale the value.

    >>> parse_number("1.250,5", mark=","), parse_number("4¼%"), parse_number("n/a")
    (1250.5, 4.25, nan)
    >>> parse_number("soon") is None
    True
    """
    if not isinstance(cell, str):
        return cell if isinstance(cell, float) else None
    if is_missing(cell):
        return math.nan
    text = _strip_symbols(cell)
    if _NUMBER[mark].fullmatch(text):
        ungrouped = _THOUSANDS_SEPARATOR[mark].sub("", text)
        value = float(ungrouped.replace(",", "."))
        return value if math.isfinite(value) else None
    return _parse_fraction(text)


def _parse_fraction(text: str) -> float | None:
    """Return the value of a proper fraction or a mixed number, such as "4 3/8", or else None."""
    match = _FRACTION.fullmatch(text)
    if not match:
        return None
    numerator = int(match["numerator"])
    denominator = int(match["denominator"])
    if numerator >= denominator:
        return None
    return int(match["whole"] or 0) + numerator / denominator


def is_number(cell: Cell) -> bool:
    """Return whether the cell holds a number under either decimal mark. A gap is not a number."""
    if is_missing(cell):
        return False
    return any(parse_number(cell, mark) is not None for mark in DECIMAL_MARKS)


def detect_decimal_mark(sheet: Sheet, columns: Iterable[Sequence[Cell]], reading: Reading) -> str:
    """Return the decimal mark, "." or ",", of a sheet's numeric `columns`.

    The first cell that is a number under only one of the marks decides. If there is none, the
    `decimal` setting decides. Failing that, the mark is a point, unless some cell can be read in
    two ways and the file's separator gives no clue, which raises an `InputError`.
    """
    ambiguous_cell = None
    for column in columns:
        for cell in column:
            if not (isinstance(cell, str) and ("." in cell or "," in cell)):
                continue
            with_point = parse_number(cell, ".")
            with_comma = parse_number(cell, ",")
            if (with_point is None) != (with_comma is None):
                return "," if with_point is None else "."
            if with_point is not None and not math.isnan(with_point):
                ambiguous_cell = cell
    if reading.decimal:
        return reading.decimal
    if ambiguous_cell is None or sheet.separator == ",":
        return "."
    # "4.125" has a decimal point, except in a file with semicolons, where it may well mean 4125.
    if "." in ambiguous_cell and sheet.separator != ";":
        return "."
    raise InputError(
        f"{sheet.source}: {ambiguous_cell!r} could have a decimal mark or a thousands separator, "
        f"and no other cell shows which. {advise_read_setting('decimal', ',', '.')}"
    )


def parse_number_column(
    cells: Sequence[Cell], mark: str, place: Callable[[int], str]
) -> np.ndarray:
    """Parse a column of cells into an array of floats, with NaN for the gaps.

    The first cell that is not a number raises an `InputError`. For its message, `place` turns a
    position in `cells` into a description of where that cell is in the file.
    """
    # A long column repeats its values, so each distinct cell is parsed only once.
    values = {cell: _parse_number_fast(cell, mark) for cell in set(cells)}
    if None in values.values():
        row = next(row for row, cell in enumerate(cells) if values[cell] is None)
        raise InputError(
            f"{place(row)}: {str(cells[row])!r} is not a number with {mark!r} as its decimal "
            "mark. Correct it, or leave the cell empty."
        )
    return np.array([values[cell] for cell in cells], dtype=float)


def _parse_number_fast(cell: Cell, mark: str) -> float | None:
    """Return what `parse_number` would, but skip its patterns for a plain decimal like "-4.25"."""
    if mark == "." and isinstance(cell, str) and len(cell) < _FAST_PATH_LENGTH:
        digits = cell.removeprefix("-").replace(".", "", 1)
        if digits.isascii() and digits.isdigit():
            return float(cell)
    return parse_number(cell, mark)
