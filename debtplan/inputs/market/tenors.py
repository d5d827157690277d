"""Tenors in plain labels, in any usual language. Digits inside a code are no tenor."""

import re

from debtplan.inputs.tables.numbers import is_number, parse_number
from debtplan.inputs.tables.workbooks import Cell

MAX_TENOR_YEARS = 100.0

_UNIT_WORDS = {
    1.0: "years?|yrs?|y|jahre?n?|j|ans?|a|años?|anos?|ann[oi]|jaar|år|lata?|лет|года?|г|年|년",
    1 / 12: "months?|mths?|mos?|m|monate?n?|mois|mes(?:es|e|i)?|maand(?:en)?|мес\\w*"
    "|[ヶケかカ个個]?月|개월",
    1 / 52: "weeks?|wks?|w",
    1 / 365: "days?|d",
}
_TENOR = re.compile(
    r"(?<![\d.,])(\d+(?:[.,]\d+)?)[-_ ]?(?:"
    + "|".join(f"({words})" for words in _UNIT_WORDS.values())
    + r")(?![a-zа-яñ])"
)
_UNIT_FIRST = re.compile(r"(?:.* )?(?:(y|years?[_ ]?)|m|months?[_ ]?)(\d{1,3})")
_FRACTION = re.compile(r"(?<![\d/])(?:(\d+) +)?([13])[/⁄]([24])(?![\d/])")
_RANGE_PREFIX = re.compile(r"\d ?(-|–|to|bis|à) ?$|(over|above|under|than|[<>≤≥]) ?$")
# What may stand beside a tenor in a label with no spaces, such as `gilt_6m` or `UST10Y`.
_YIELD_WORD = re.compile(
    r"yields?|yld|ytm|rates?|zeros?|zc|coupon|spot|par|real|nominal|tenor|term|maturity|curve"
    r"|bonds?|bills?|notes?|govt?|government|treasury|benchmark|value|obs|pct|percent|[xtyrm]"
)
_PLAIN_WORD = re.compile(
    rf"{_YIELD_WORD.pattern}|gilts?|bunds?|ust|jgb|oat|btp|usd|gbp|eur|jpy|cad|aud"
    r"|us|uk|gb|de|jp|ca|au|fr|it|es|ch|nz"
)


def find_tenors(label: str, trusted: bool = False) -> set[float]:
    """Every tenor that a folded label spells out. A range, like `1-3 years`, has two.

    With `trusted`, an unknown word beside it, as in `mine_6m`, does not make it a code.
    """
    label = _FRACTION.sub(lambda m: f"{int(m[1] or 0) + int(m[2]) / int(m[3]):g}", label)
    if match := _UNIT_FIRST.fullmatch(label):
        return {snap_to_months(int(match[2]) / (1 if match[1] else 12))} - {0}
    spans: list[float] = []
    end = -9
    for match in _TENOR.finditer(label):
        unit = list(_UNIT_WORDS)[(match.lastindex or 2) - 2]
        years = float(match[1].replace(",", ".")) * unit
        if match.start() - end <= 1 and unit < 1:  # 1Y6M, or "1-year 6-month"
            spans[-1] += years
        elif _is_inside_code(label, match, trusted or unit == 1):
            continue
        else:
            beyond = label[match.end() :].startswith(("+", " +", " and over", " or more"))
            spans += [MAX_TENOR_YEARS] * bool(
                beyond or _RANGE_PREFIX.search(label[: match.start()])
            ) + [years]
        end = match.end()
    return {snap_to_months(years) for years in spans if 0 < years <= MAX_TENOR_YEARS}


def strip_tenors(label: str) -> str:
    """The label without its tenor."""
    return _TENOR.sub("", label)


def find_distinguishing_words(label: str) -> frozenset[str]:
    """What a folded label says besides its tenor and the usual words for a yield."""
    return frozenset(
        w for w in re.findall(r"[^\W\d_]+", strip_tenors(label)) if not _YIELD_WORD.fullmatch(w)
    )


def _is_inside_code(label: str, span: re.Match[str], trusted: bool) -> bool:
    before = re.split(r"[^a-z\d._]", label[: span.start()])[-1]
    after = re.split(r"[^a-z\d._]", strip_tenors(label[span.end() :]))[0]
    strange = [
        w for w in re.split(r"[._]", f"{before}.{after}") if w and not _PLAIN_WORD.fullmatch(w)
    ]
    touching = re.split(r"[._]", before)[-1], re.split(r"[._]", after)[0]
    return bool(strange) and (not trusted or len(strange) > 2 or bool({*touching} & {*strange}))


def parse_bare_tenor(cell: Cell) -> float | None:
    """A heading that is a number alone, whose unit must come from elsewhere."""
    if not is_number(cell):
        return None
    value = parse_number(cell.replace(",", ".") if isinstance(cell, str) else cell)
    return value if value and 0 < value <= 12 * MAX_TENOR_YEARS else None


def snap_to_months(years: float) -> float:
    """Whole months exactly, so that 0.0833 and `1M` are one tenor."""
    months = round(years * 12)
    return months / 12 if months and abs(years * 12 - months) < 0.01 else round(years, 6)


def format_tenor(years: float) -> str:
    months = years * 12
    if abs(months - round(months)) < 1e-6 and round(months) % 12:
        return f"{round(months)}M"
    return f"{years:g}Y"
