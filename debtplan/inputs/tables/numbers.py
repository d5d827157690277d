"""Numbers as people write them: decimal commas, thousands separators, fractions, gaps."""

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

MISSING_MARKERS = frozenset(
    ["", ".", "..", "...", "-", "--", "–", "—", ":", "na", "n/a", "n.a.", "#n/a", "nan", "nd", "nc"]
) | {"null", "none", "n.d.", "n/d"}

_GROUPED = r"[1-9]\d{{0,2}}(?:[{0} '’]\d{{3}})+"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|{_GROUPED.format(other)})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_FRACTION = re.compile(r"(?:(\d+)[ -]+)?(\d{1,2})[/⁄](2|4|8|16|32)")
_VULGAR_FRACTION = re.compile("[¼-¾⅛-⅞]|[¹³⁵⁷][/⁄][₂₄₈]")
_FOOTNOTE = re.compile("[¹²³⁰-⁹]+(?![/⁄])")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and fold_text(cell) in MISSING_MARKERS


def normalise_numerals(text: str) -> str:
    """Folded, without a footnote's raised number, and with `4¼` spelt `4 1/4`."""
    text = _FOOTNOTE.sub("", text)
    return fold_text(
        _VULGAR_FRACTION.sub(lambda match: " " + unicodedata.normalize("NFKC", match[0]), text)
    )


def _strip_symbols(text: str) -> str:
    """Without its percent or currency sign."""
    return normalise_numerals(text).replace("−", "-").strip("%£$€¥ ")


def parse_number(cell: Cell, mark: str = ".") -> float | None:
    """The cell's value with `mark` as the decimal mark: NaN if missing, None if not a number."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, float) else None
    if is_missing(cell):
        return math.nan
    text = _strip_symbols(cell)
    if _NUMBER[mark].fullmatch(text):
        value = float(re.sub(rf"[^\de+\-{mark}]", "", text).replace(",", "."))
        return value if math.isfinite(value) else None
    if (parts := _FRACTION.fullmatch(text)) and int(parts[2]) < int(parts[3]):
        return int(parts[1] or 0) + int(parts[2]) / int(parts[3])
    return None


def is_number(cell: Cell) -> bool:
    return not is_missing(cell) and any(parse_number(cell, mark) is not None for mark in ".,")


def detect_decimal_mark(sheet: Sheet, columns: Iterable[Sequence[Cell]], reading: Reading) -> str:
    """The table's decimal mark, shown by any cell that can be read in only one way."""
    two_ways = None
    for column in columns:
        for cell in column:
            if isinstance(cell, str) and ("." in cell or "," in cell):
                point, comma = parse_number(cell, "."), parse_number(cell, ",")
                if (point is None) != (comma is None):
                    return "," if point is None else "."
                if point is not None and not math.isnan(point):
                    two_ways = cell
    if reading.decimal:
        return reading.decimal
    if two_ways is None or sheet.separator == "," or ("." in two_ways and sheet.separator != ";"):
        return "."
    raise InputError(
        f"{sheet.source}: {two_ways!r} could have a decimal mark or a thousands separator, and no "
        f"other cell shows which. {advise_read_setting('decimal', ',', '.')}"
    )


def parse_number_column(
    cells: Sequence[Cell], mark: str, place: Callable[[int], str]
) -> np.ndarray:
    """A column of numbers, with NaN for gaps. `place` locates a cell for an error."""
    values = {cell: _parse_number_fast(cell, mark) for cell in set(cells)}
    if None in values.values():
        row = next(row for row, cell in enumerate(cells) if values[cell] is None)
        raise InputError(
            f"{place(row)}: {str(cells[row])!r} is not a number with {mark!r} as its decimal "
            "mark. Correct it, or leave the cell empty."
        )
    return np.array([values[cell] for cell in cells], dtype=float)


def _parse_number_fast(cell: Cell, mark: str) -> float | None:
    if mark == "." and isinstance(cell, str) and len(cell) < 30:
        digits = cell.removeprefix("-").replace(".", "", 1)
        if digits.isascii() and digits.isdigit():
            return float(cell)
    return parse_number(cell, mark)
