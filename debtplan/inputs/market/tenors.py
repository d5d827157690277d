"""Parse the tenor in a plain label, such as "10Y", "6 Monate" or "10年". Tenors are in years.

The digits inside an unknown series code, such as "QWERTY10D", may mean anything, so they are never
read as a tenor. Known codes are the business of `publishers`.
"""

import re

from debtplan.inputs.tables.numbers import is_number, parse_number
from debtplan.inputs.tables.workbooks import Cell

MAX_TENOR_YEARS = 100.0
# A tenor that is within this many months of a whole number of months is taken to be exactly that.
_SNAP_TOLERANCE_MONTHS = 0.01
# A label with more unknown words than this joined to its tenor is a code, however they are placed.
_MAX_UNKNOWN_WORDS = 2

_YEARS_PER_UNIT = {"years": 1.0, "months": 1 / 12, "weeks": 1 / 52, "days": 1 / 365}
_UNIT_WORDS = {
    "years": "years?|yrs?|y|jahre?n?|j|ans?|a|años?|anos?|ann[oi]|jaar|år|lata?|лет|года?|г|年|년",
    "months": "months?|mths?|mos?|m|monate?n?|mois|mes(?:es|e|i)?|maand(?:en)?|мес\\w*"
    "|[ヶケかカ个個]?月|개월",
    "weeks": "weeks?|wks?|w",
    "days": "days?|d",
}
_ANY_UNIT = "|".join(f"(?P<{unit}>{words})" for unit, words in _UNIT_WORDS.items())

# The patterns below are matched against folded text.

# A count and its unit, such as "10y", "1,5 jahre" or "30-year". The last group names the unit.
_TENOR = re.compile(
    r"(?<![\d.,])(?P<count>\d+(?:[.,]\d+)?)"  # the whole of a number
    rf"[-_ ]?(?:{_ANY_UNIT})"
    r"(?![a-zа-яñ])"  # the unit is not the start of a longer word
)
# A label that ends with the unit and then the count, such as "y10", "m6" or "spot year 10".
_UNIT_FIRST = re.compile(r"(?:.* )?(?:(?P<years>y|years?[_ ]?)|m|months?[_ ]?)(?P<count>\d{1,3})")
# A half or a quarter, such as "1/2" or "2 3/4".
_FRACTION = re.compile(
    r"(?<![\d/])(?:(?P<whole>\d+) +)?(?P<numerator>[13])[/⁄](?P<denominator>[24])(?![\d/])"
)
# The text before a tenor that makes it one end of a range, such as "1-", "3 to " or "over ".
_RANGE_PREFIX = re.compile(r"\d ?(-|–|to|bis|à) ?$|(over|above|under|than|[<>≤≥]) ?$")
# The text after a tenor that does so.
_RANGE_SUFFIXES = ("+", " +", " and over", " or more")
# A word that any yield's label might have, and that does not tell one curve from another.
_YIELD_WORD = re.compile(
    r"yields?|yld|ytm|rates?|zeros?|zc|coupon|spot|par|real|nominal|tenor|term|maturity|curve"
    r"|bonds?|bills?|notes?|govt?|government|treasury|benchmark|value|obs|pct|percent|[xtyrm]"
)
# A word that may be joined to a tenor without making the label a code, as in "gilt_6m" or "ust10y".
_PLAIN_WORD = re.compile(
    rf"{_YIELD_WORD.pattern}"
    r"|gilts?|bunds?|ust|jgb|oat|btp"  # names of government bonds
    r"|usd|gbp|eur|jpy|cad|aud"  # currencies
    r"|us|uk|gb|de|jp|ca|au|fr|it|es|ch|nz"  # countries
)
# A run of letters in any script.
_WORD = re.compile(r"[^\W\d_]+")
# A character that cannot be in a series code, and one that separates the parts of a code.
_CODE_BOUNDARY = re.compile(r"[^a-z\d._]")
_CODE_SEPARATOR = re.compile(r"[._]")


def find_tenors(label: str, trusted: bool = False) -> set[float]:
    """Return every tenor that a folded label spells out.

    A label that names one tenor gives one. A range, such as "1-3 years" or "over 10 years", also
    gives `MAX_TENOR_YEARS` as a stand-in for its other end, so that the caller sees more than one
    and does not take the series for a single tenor's yield.

    With `trusted`, an unknown word next to the tenor, as in "mine_6m", does not make the label a
    code. A tenor in years is always trusted in that way.

    >>> find_tenors("1y6m"), find_tenors("qwerty10d"), sorted(find_tenors("1-3 years"))
    ({1.5}, set(), [3.0, 100.0])
    """
    label = _FRACTION.sub(_to_decimal, label)
    unit_first = _UNIT_FIRST.fullmatch(label)
    if unit_first:
        units_per_year = 1 if unit_first["years"] else 12
        tenor = snap_to_months(int(unit_first["count"]) / units_per_year)
        return {tenor} if tenor else set()

    tenors: list[float] = []
    previous_end = None
    for match in _TENOR.finditer(label):
        unit = str(match.lastgroup)
        years = float(match["count"].replace(",", ".")) * _YEARS_PER_UNIT[unit]
        follows_a_tenor = previous_end is not None and match.start() - previous_end <= 1
        if follows_a_tenor and unit != "years":  # the second part of "1y6m" or "1-year 6-month"
            tenors[-1] += years
        elif _is_inside_code(label, match, trusted=trusted or unit == "years"):
            continue
        elif _is_end_of_range(label, match):
            tenors += [MAX_TENOR_YEARS, years]
        else:
            tenors.append(years)
        previous_end = match.end()
    return {snap_to_months(years) for years in tenors if 0 < years <= MAX_TENOR_YEARS}


def _to_decimal(fraction: re.Match[str]) -> str:
    """Return a match of `_FRACTION` as a decimal, so that "2 1/2" becomes "2.5"."""
    proper_part = int(fraction["numerator"]) / int(fraction["denominator"])
    return f"{int(fraction['whole'] or 0) + proper_part:g}"


def _is_end_of_range(label: str, tenor: re.Match[str]) -> bool:
    """Return whether the text around a tenor makes it a bound, as in "1-3 years" or "10y+"."""
    before = label[: tenor.start()]
    after = label[tenor.end() :]
    return after.startswith(_RANGE_SUFFIXES) or bool(_RANGE_PREFIX.search(before))


def _is_inside_code(label: str, tenor: re.Match[str], trusted: bool) -> bool:
    """Return whether an apparent tenor in `label` is only part of an unknown series code.

    It is if an unknown word is joined to it, either directly or by full stops and underscores.
    With `trusted`, up to two such words are allowed, provided that neither touches it directly. So
    "mine_2y" is then a tenor, but "abc10y" and "a.b.c.10y.d" are still codes.
    """
    joined_before = _CODE_BOUNDARY.split(label[: tenor.start()])[-1]
    joined_after = _CODE_BOUNDARY.split(strip_tenors(label[tenor.end() :]))[0]
    words_before = _CODE_SEPARATOR.split(joined_before)
    words_after = _CODE_SEPARATOR.split(joined_after)
    unknown_words = [
        word for word in words_before + words_after if word and not _PLAIN_WORD.fullmatch(word)
    ]
    if not trusted:
        return bool(unknown_words)
    touches_unknown_word = words_before[-1] in unknown_words or words_after[0] in unknown_words
    return touches_unknown_word or len(unknown_words) > _MAX_UNKNOWN_WORDS


def strip_tenors(label: str) -> str:
    """Return a folded label without its tenors, so that "gilt_10y" becomes "gilt_"."""
    return _TENOR.sub("", label)


def find_distinguishing_words(label: str) -> frozenset[str]:
    """Return the words of a folded label, apart from its tenor and the usual words for a yield.

    Series of one curve should agree in these words.

    >>> find_distinguishing_words("7y cds rate")
    frozenset({'cds'})
    """
    words = _WORD.findall(strip_tenors(label))
    return frozenset(word for word in words if not _YIELD_WORD.fullmatch(word))


def parse_bare_tenor(cell: Cell) -> float | None:
    """Return the number in a heading that has no unit, or None if it could not be a tenor.

    The unit must come from elsewhere. It may be months, so the number may be as large as 1,200.
    """
    if not is_number(cell):
        return None
    # A tenor has no thousands, so a comma in it is a decimal mark.
    value = parse_number(cell.replace(",", ".") if isinstance(cell, str) else cell)
    if value is not None and 0 < value <= 12 * MAX_TENOR_YEARS:
        return value
    return None


def snap_to_months(years: float) -> float:
    """Round a tenor to whole months if it is very near them, and otherwise to six decimals.

    This makes different spellings of one tenor, such as 0.0833 and "1M", compare equal.
    """
    months = round(years * 12)
    if months and abs(years * 12 - months) < _SNAP_TOLERANCE_MONTHS:
        return months / 12
    return round(years, 6)


def format_tenor(years: float) -> str:
    """Return a tenor's label, in months if it is whole months but not whole years.

    >>> format_tenor(1.5), format_tenor(10), format_tenor(0.125)
    ('18M', '10Y', '0.125Y')
    """
    months = years * 12
    is_whole_months = abs(months - round(months)) < 1e-6
    if is_whole_months and round(months) % 12 != 0:
        return f"{round(months)}M"
    return f"{years:g}Y"
