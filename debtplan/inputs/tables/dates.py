"""Dates as people write them. Day or month first is settled by evidence, never by a guess."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.tables.numbers import is_missing
from debtplan.inputs.tables.reading import Reading, advise_read_setting
from debtplan.inputs.tables.text import fold_text
from debtplan.inputs.tables.workbooks import Cell

DAYS_A_YEAR = 365.25
DateLike = str | dt.date | np.datetime64
XarrayData = TypeVar("XarrayData", xr.Dataset, xr.DataArray)

# English, German, French, Spanish, Italian, Portuguese and Dutch, by how the names begin.
_MONTHS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei",
    "jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott|out", "nov",
    "dec|dez|déc|dic",
)  # fmt: skip
_JAPANESE_ERAS = {"s": 1925, "h": 1988, "r": 2018}
_SERIAL_ZERO = dt.date(1899, 12, 30)
_TIME = re.compile(r"[t ]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_YEAR_FIRST = re.compile(
    r"(\d{4}|[shr]\d\d?) ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d\d?) ?[日일.]?|(\d{4})(\d\d)(\d\d)"
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_MONTH_ONLY = re.compile(r"(\d{4}(?=[-/m])|(?:19|20)\d\d)[-/m]?(0[1-9]|1[0-2])")
_WORD = r"(?P<month>[^\W\d]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_WITH_MONTH_NAME = [
    re.compile(pattern)
    for pattern in (
        rf"{_DAY}[-/ ]?{_WORD}[-/, ]*(?P<year>\d{{4}}|\d\d)",
        rf"{_WORD}[-/ ]{_DAY}[-/, ]+(?P<year>\d{{4}}|\d\d)",
        rf"(?P<year>\d{{4}})[-/ ]{_WORD}(?:[-/ ]{_DAY})?",
        rf"{_WORD}[-/ ](?P<year>\d{{4}})",
    )
]


def parse_date(cell: Cell, order: str = "day-first", last_year: int = 2049) -> dt.date | None:
    """The cell as a date, or None. A two-digit year is the latest that is not past `last_year`."""
    if isinstance(cell, dt.date):
        return cell
    if isinstance(cell, float) and abs(cell) < 100:  # as most yields are
        return None
    text = _normalise_date_text(cell)
    if re.fullmatch(r"\d{5}(\.\d+)?", text):  # a spreadsheet's count of days
        return _SERIAL_ZERO + dt.timedelta(int(float(text)))
    parts = _split_date(text, order)
    if parts is None:
        return None
    year, month, day = parts
    try:
        return dt.date(last_year - (last_year - year) % 100 if year < 100 else year, month, day)
    except ValueError:
        return None


def _normalise_date_text(cell: Cell) -> str:
    text = f"{cell:.10g}" if isinstance(cell, float) else fold_text(str(cell))
    return _WEEKDAY.sub("", _TIME.sub("", text))


def _split_date(text: str, order: str) -> tuple[int, int, int] | None:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (part for part in match.groups() if part)
        era = _JAPANESE_ERAS.get(year[0])
        return era + int(year[1:]) if era else int(year), int(month), int(day)
    if match := _YEAR_LAST.fullmatch(text):
        first, second = int(match[1]), int(match[3])
        month_first = order == "month-first"
        return int(match[4]), first if month_first else second, second if month_first else first
    if match := _MONTH_ONLY.fullmatch(text):
        return int(match[1]), int(match[2]), 1
    for pattern in _WITH_MONTH_NAME:
        if match := pattern.fullmatch(text):
            for number, names in enumerate(_MONTHS, 1):
                if re.match(names, match["month"]):
                    return int(match["year"]), number, int(match.groupdict().get("day") or 1)
    return None


def is_date(cell: Cell) -> bool:
    return bool(parse_date(cell) or parse_date(cell, "month-first"))


def detect_date_order(source: str, columns: Iterable[Sequence[Cell]], reading: Reading) -> str:
    """Whether the table puts days or months first, shown by any number above twelve."""
    two_ways = None
    for column in columns:
        for cell in column:
            if isinstance(cell, str) and not cell[:4].isdigit():
                if not (match := _YEAR_LAST.fullmatch(_normalise_date_text(cell))):
                    continue
                first, second = int(match[1]), int(match[3])
                if max(first, second) > 12:
                    return "day-first" if first > 12 else "month-first"
                if first != second and match[2] != ".":  # nobody writes 12.31.2024
                    two_ways = cell
    if two_ways is None or reading.date_order:
        return reading.date_order or "day-first"
    raise InputError(
        f"{source}: {two_ways!r} could be day first or month first, and no other date shows "
        f"which. {advise_read_setting('date_order', 'day-first', 'month-first')}"
    )


def parse_date_column(
    cells: Sequence[Cell], order: str, place: Callable[[int], str], last_year: int = 2049
) -> np.ndarray:
    """A column of dates, with NaT for gaps. `place` locates a cell for an error."""
    values = {cell: parse_date(cell, order, last_year) for cell in set(cells)}
    for row, cell in enumerate(cells):
        if values[cell] is None and not is_missing(cell):
            raise InputError(
                f"{place(row)}: {str(cell)!r} is not a date like the others. "
                "Write it as YYYY-MM-DD."
            )
    return np.array([values[cell] for cell in cells], dtype="datetime64[D]")


def as_day(value: DateLike) -> np.datetime64:
    """A date given as an argument."""
    if isinstance(value, str):
        parsed = parse_date(value)
        if parsed is None or parsed != (parse_date(value, "month-first") or parsed):
            raise InputError(f"{value!r} is not a clear date. Write it as YYYY-MM-DD.")
        value = parsed
    return np.datetime64(pd.Timestamp(value).date(), "D")


def to_local_days(dates: pd.Series) -> pd.Series:
    """Each date's own day, wherever it is: a time zone is dropped, as it is in a file."""
    plain = dates.map(lambda d: d.replace(tzinfo=None) if isinstance(d, dt.datetime) else d)
    return pd.to_datetime(plain).dt.tz_localize(None).dt.normalize()


def drop_time_zones(data: XarrayData) -> XarrayData:
    """With every array of zoned dates as local days."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    for name, each in variables.items():
        first = each.data[0] if each.ndim == 1 and each.size and each.dtype.kind in "MO" else None
        if getattr(first, "tzinfo", None):
            days = to_local_days(pd.Series(each.data)).to_numpy("datetime64[ns]")
            local = {name: xr.Variable(each.dims, days, each.attrs)}
            data = data.assign_coords(local) if name in data.coords else data.assign(local)
    return data


def add_months(day: np.datetime64, months: int) -> np.datetime64:
    return as_day(pd.Timestamp(day) + pd.DateOffset(months=months))


# What comes out is labelled, an array or a scalar as what went in is, which numpy cannot type.
def years_between(start: Any, end: Any) -> Any:  # noqa: ANN401
    """Days over 365.25, for scalars, arrays or labelled arrays."""
    return (end - start) / np.timedelta64(1, "D") / DAYS_A_YEAR


def format_date(day: DateLike | np.ndarray | xr.DataArray) -> str:
    return str(np.asarray(day).astype("datetime64[D]"))


def year_of(day: DateLike | np.ndarray | xr.DataArray) -> int:
    return int(format_date(day)[:4])


def is_month_only(cell: Cell) -> bool:
    """Whether it names a month alone, which `to_date` takes as that month's first day."""
    text = "" if isinstance(cell, dt.date) else _normalise_date_text(cell)
    named = next((match for each in _WITH_MONTH_NAME if (match := each.fullmatch(text))), None)
    return not named.groupdict().get("day") if named else bool(_MONTH_ONLY.fullmatch(text))
