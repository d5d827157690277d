"""Tenors, however a publisher spells them."""

import re

from debtplan.inputs.tables.numbers import is_number, to_number
from debtplan.inputs.tables.sheets import Cell
from debtplan.inputs.tables.text import fold

LONGEST = 100.0

_UNITS = {
    1.0: "years?|yrs?|y|jahre?n?|j|ans?|a|años?|anos?|ann[oi]|jaar|år|lata?|лет|года?|г|年|년",
    1 / 12: "months?|mths?|mos?|m|monate?n?|mois|mes(?:es|e|i)?|maand(?:en)?|мес\\w*"
    "|[ヶケかカ个個]?月|개월",
    1 / 52: "weeks?|wks?|w",
    1 / 365: "days?|d",
}
_SPAN = re.compile(
    r"(?<![\d.,])(\d+(?:[.,]\d+)?)[-_ ]?(?:"
    + "|".join(f"({words})" for words in _UNITS.values())
    + r")(?![a-zа-яñ])"
)
# Series codes whose tenor has no unit after it, with the years that one unit stands for.
_CODES = (
    (re.compile(r"\b(?:d?gs|sveny|y|years?[_ ]?)(\d\d?)$"), 1.0),
    (re.compile(r"\b(?:m|months?[_ ]?)(\d{1,3})$"), 1 / 12),
    (re.compile(r"riflgfcy(\d\d)_"), 1.0),
    (re.compile(r"riflgfcm(\d\d)_"), 1 / 12),
    (re.compile(r"\bzc(\d{3,4})yr"), 0.01),
)
_OTHER_RATES = re.compile(
    r"forward|\bfwds?\b|inflation|index(ed|-linked)|\breal\b|\btips\b|spread|\bswaps?\b|\bois\b"
    r"|(\b|_)if_\d|^t\d+y"
)


def stated_tenor(cell: Cell) -> float | None:
    """The years in a heading that gives its unit, like `6 Mo` or `SR_10Y`; otherwise None."""
    if not isinstance(cell, str) or _OTHER_RATES.search(text := fold(cell)):
        return None
    for pattern, unit in _CODES:
        if match := pattern.search(text):
            return _plausible(int(match[1]) * unit)
    spans: list[float] = []
    end = -9
    for match in _SPAN.finditer(text):
        unit = list(_UNITS)[(match.lastindex or 2) - 2]
        years = float(match[1].replace(",", ".")) * unit
        if match.start() - end <= 1 and unit < 1:  # 1Y6M, or "1-year 6-month"
            spans[-1] += years
        else:
            spans.append(years)
        end = match.end()
    distinct = {round(years, 6) for years in spans}
    return _plausible(distinct.pop()) if len(distinct) == 1 else None


def bare_tenor(cell: Cell) -> float | None:
    """A heading that is a number alone, whose unit must come from elsewhere."""
    if not is_number(cell):
        return None
    value = to_number(cell.replace(",", ".") if isinstance(cell, str) else cell)
    return value if value and 0 < value <= 12 * LONGEST else None


def _plausible(years: float) -> float | None:
    return snapped(years) if 0 < years <= LONGEST else None


def snapped(years: float) -> float:
    """Whole months exactly, so that 0.0833 and `1M` are one tenor."""
    months = round(years * 12)
    return months / 12 if months and abs(years * 12 - months) < 0.01 else round(years, 6)


def tenor_label(years: float) -> str:
    months = years * 12
    if abs(months - round(months)) < 1e-6 and round(months) % 12:
        return f"{round(months)}M"
    return f"{years:g}Y"
