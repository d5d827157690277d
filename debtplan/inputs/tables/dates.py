"""Parse dates as people write them, and do the simple date arithmetic that the package shares.

A date such as 01/02/2030 can be read in two ways. The order of day and month is decided once for a
whole table, from evidence and never by a guess (`detect_date_order`), and is then passed to the
parsers as `order`.
"""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.tables.numbers import is_missing
from debtplan.inputs.tables.reading import Reading, advise_read_setting
from debtplan.inputs.tables.text import fold_text
from debtplan.inputs.tables.workbooks import Cell

DateLike = str | dt.date | np.datetime64
XarrayData = TypeVar("XarrayData", xr.Dataset, xr.DataArray)

DAYS_A_YEAR = 365.25
DATE_ORDERS = ("day-first", "month-first")
# A two-digit year is read as the latest year that is not after this one, so within 1950 to 2049.
DEFAULT_LAST_YEAR = 2049

# A numeric cell smaller than this cannot be a date. Most yields are, so this saves parsing them.
_MIN_NUMERIC_DATE = 100
# Spreadsheets store a date as the number of days since this one.
_SERIAL_ZERO = dt.date(1899, 12, 30)
# The year before each Japanese era (Showa, Heisei, Reiwa) began, so that "R12" is 2018 + 12.
_JAPANESE_ERAS = {"s": 1925, "h": 1988, "r": 2018}
# How each month's name begins in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei",
    "jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott|out", "nov",
    "dec|dez|déc|dic",
)  # fmt: skip

# The patterns below are matched against folded text.

# A time after the date, such as "t09:00:00z", " 2:30 pm" or " 14:30+01:00".
_TIME = re.compile(r"[t ]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?$")
# A weekday before the date, such as "fri " or "friday, ".
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
# A spreadsheet's count of days, such as "47494" or "47494.5".
_SERIAL_NUMBER = re.compile(r"\d{5}(\.\d+)?")
_YEAR_FIRST = re.compile(
    # "2030-01-11", "2030年1月11日", or "r12.1.11" in a Japanese era
    r"(\d{4}|[shr]\d\d?) ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d\d?) ?[日일.]?"
    # "20300111"
    r"|(\d{4})(\d\d)(\d\d)"
)
# The form whose order is ambiguous, such as "11/01/2030", "1-11-30" or "11.01.2030".
_YEAR_LAST = re.compile(
    r"(?P<first>\d\d?)(?P<separator>[-/.]) ?(?P<second>\d\d?)(?P=separator) ?(?P<year>\d{4}|\d\d)"
)
# A month with no day, such as "2030-01", "2030m01" or "203001".
_MONTH_ONLY = re.compile(r"(?P<year>\d{4}(?=[-/m])|(?:19|20)\d\d)[-/m]?(?P<month>0[1-9]|1[0-2])")
_MONTH_NAME = r"(?P<month>[^\W\d]{3,10})\.?"  # "jan", "janv." or "january"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"  # "11", "11th" or "11."
_WITH_MONTH_NAME = [
    # "11-jan-30"
    re.compile(rf"{_DAY}[-/ ]?{_MONTH_NAME}[-/, ]*(?P<year>\d{{4}}|\d\d)"),
    # "jan 11, 2030"
    re.compile(rf"{_MONTH_NAME}[-/ ]{_DAY}[-/, ]+(?P<year>\d{{4}}|\d\d)"),
    # "2030 jan 11" or "2030 jan"
    re.compile(rf"(?P<year>\d{{4}})[-/ ]{_MONTH_NAME}(?:[-/ ]{_DAY})?"),
    # "jan 2030"
    re.compile(rf"{_MONTH_NAME}[-/ ](?P<year>\d{{4}})"),
]


class _DateParts(NamedTuple):
    """The numbers of a date as written. The year may have two digits, and the day may not exist."""

    year: int
    month: int
    day: int


def parse_date(
    cell: Cell, order: str = "day-first", last_year: int = DEFAULT_LAST_YEAR
) -> dt.date | None:
    """Return the date in a cell, or None if it holds none.

    `order` says how to read a date such as 01/02/2030. A two-digit year is read as the latest year
    that is not after `last_year`. A month with no day is dated on its first day.

    >>> parse_date("Fri 11 Jan 30"), parse_date("01/02/2030", order="month-first")
    (datetime.date(2030, 1, 11), datetime.date(2030, 1, 2))
    """
    if isinstance(cell, dt.date):
        return cell
    if isinstance(cell, float) and abs(cell) < _MIN_NUMERIC_DATE:
        return None
    text = _normalise_date_text(cell)
    if _SERIAL_NUMBER.fullmatch(text):
        return _SERIAL_ZERO + dt.timedelta(days=int(float(text)))
    parts = _split_date(text, order)
    if parts is None:
        return None
    year = parts.year
    if year < 100:
        year = last_year - (last_year - year) % 100
    try:
        return dt.date(year, parts.month, parts.day)
    except ValueError:
        return None


def _normalise_date_text(cell: Cell) -> str:
    """Return the cell as folded text, without any weekday before the date or time after it."""
    text = f"{cell:.10g}" if isinstance(cell, float) else fold_text(str(cell))
    return _WEEKDAY.sub("", _TIME.sub("", text))


def _split_date(text: str, order: str) -> _DateParts | None:
    """Return the year, month and day in normalised text, or None if it has no known date form."""
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (part for part in match.groups() if part)
        return _DateParts(_parse_year(year), int(month), int(day))
    if match := _YEAR_LAST.fullmatch(text):
        first = int(match["first"])
        second = int(match["second"])
        if order == "month-first":
            return _DateParts(int(match["year"]), month=first, day=second)
        return _DateParts(int(match["year"]), month=second, day=first)
    if match := _MONTH_ONLY.fullmatch(text):
        return _DateParts(int(match["year"]), int(match["month"]), day=1)
    return _split_date_with_month_name(text)


def _parse_year(text: str) -> int:
    """Return the year that is written in digits, or as a Japanese era's initial and a count."""
    if text[0] in _JAPANESE_ERAS:
        return _JAPANESE_ERAS[text[0]] + int(text[1:])
    return int(text)


def _split_date_with_month_name(text: str) -> _DateParts | None:
    """Return the parts of a date such as "11 jan 2030", or None if no month's name is in it."""
    for pattern in _WITH_MONTH_NAME:
        match = pattern.fullmatch(text)
        if not match:
            continue
        for month, beginnings in enumerate(_MONTHS, start=1):
            if re.match(beginnings, match["month"]):
                day = int(match.groupdict().get("day") or 1)
                return _DateParts(int(match["year"]), month, day)
    return None


def is_date(cell: Cell) -> bool:
    """Return whether the cell holds a date, in either order of day and month."""
    return bool(parse_date(cell) or parse_date(cell, "month-first"))


def is_month_only(cell: Cell) -> bool:
    """Return whether the cell names a month but no day, as "2030-01" and "Jan 2030" do."""
    if isinstance(cell, dt.date):
        return False
    text = _normalise_date_text(cell)
    for pattern in _WITH_MONTH_NAME:
        if match := pattern.fullmatch(text):
            return not match.groupdict().get("day")
    return bool(_MONTH_ONLY.fullmatch(text))


def detect_date_order(source: str, columns: Iterable[Sequence[Cell]], reading: Reading) -> str:
    """Return whether a table's `columns` of dates are "day-first" or "month-first".

    The first date with a number above 12 in either place decides. If there is none, the
    `date_order` setting decides. With neither, an `InputError` about the file `source` is raised
    if the order would change the meaning of some date. Dates with full stops, such as 01.02.2030,
    raise no error, and are then read day first.
    """
    ambiguous_cell = None
    for column in columns:
        for cell in column:
            if not isinstance(cell, str) or cell[:4].isdigit():
                continue  # a typed date, or one that starts with its year, has only one reading
            match = _YEAR_LAST.fullmatch(_normalise_date_text(cell))
            if not match:
                continue
            first = int(match["first"])
            second = int(match["second"])
            if first > 12:
                return "day-first"
            if second > 12:
                return "month-first"
            # A date with full stops is taken to be day first, since nobody writes 12.31.2024.
            if first != second and match["separator"] != ".":
                ambiguous_cell = cell
    if reading.date_order:
        return reading.date_order
    if ambiguous_cell is None:
        return "day-first"
    raise InputError(
        f"{source}: {ambiguous_cell!r} could be day first or month first, and no other date shows "
        f"which. {advise_read_setting('date_order', 'day-first', 'month-first')}"
    )


def parse_date_column(
    cells: Sequence[Cell],
    order: str,
    place: Callable[[int], str],
    last_year: int = DEFAULT_LAST_YEAR,
) -> np.ndarray:
    """Parse a column of cells into an array of `datetime64[D]`, with NaT for the gaps.

    `order` and `last_year` are as for `parse_date`. The first cell that is not a date raises an
    `InputError`. For its message, `place` turns a position in `cells` into a description of where
    that cell is in the file.
    """
    # A long table repeats its dates, so each distinct cell is parsed only once.
    dates = {cell: parse_date(cell, order, last_year) for cell in set(cells)}
    for row, cell in enumerate(cells):
        if dates[cell] is None and not is_missing(cell):
            raise InputError(
                f"{place(row)}: {str(cell)!r} is not a date like the others. "
                "Write it as YYYY-MM-DD."
            )
    return np.array([dates[cell] for cell in cells], dtype="datetime64[D]")


def as_day(value: DateLike) -> np.datetime64:
    """Convert one date, such as a function's argument, to a `datetime64[D]`.

    Text raises an `InputError` if it is not a date, or if its day and month could be swapped.
    """
    if isinstance(value, str):
        day_first = parse_date(value)
        month_first = parse_date(value, "month-first")
        if day_first is None or month_first not in (None, day_first):
            raise InputError(f"{value!r} is not a clear date. Write it as YYYY-MM-DD.")
        value = day_first
    return np.datetime64(pd.Timestamp(value).date(), "D")


def to_local_days(dates: pd.Series) -> pd.Series:
    """Return each timestamp's calendar day in its own time zone, as a midnight with no zone.

    The zone is dropped without any conversion, just as it is when a date is read from a file.
    """

    def drop_zone(date: object) -> object:
        return date.replace(tzinfo=None) if isinstance(date, dt.datetime) else date

    return pd.to_datetime(dates.map(drop_zone)).dt.tz_localize(None).dt.normalize()


def drop_time_zones(data: XarrayData) -> XarrayData:
    """Return `data` with each one-dimensional array of zoned timestamps replaced by local days.

    In a `Dataset` this covers every variable, and in a `DataArray` only the coordinates.
    """
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    for name, variable in variables.items():
        if not _has_time_zone(variable):
            continue
        days = to_local_days(pd.Series(variable.data)).to_numpy("datetime64[ns]")
        replacement = {name: xr.Variable(variable.dims, days, variable.attrs)}
        data = data.assign_coords(replacement) if name in data.coords else data.assign(replacement)
    return data


def _has_time_zone(variable: xr.Variable) -> bool:
    """Return whether this is a one-dimensional array whose first value is a zoned timestamp."""
    may_hold_dates = variable.dtype.kind in "MO"  # datetime64, or Python objects
    if variable.ndim != 1 or not variable.size or not may_hold_dates:
        return False
    return bool(getattr(variable.data[0], "tzinfo", None))


def add_months(day: np.datetime64, months: int) -> np.datetime64:
    """Return the same day of a later or earlier month, or that month's last if it is shorter."""
    return as_day(pd.Timestamp(day) + pd.DateOffset(months=months))


# The result has the type of the arguments, which numpy's annotations cannot express.
def years_between(start: Any, end: Any) -> Any:  # noqa: ANN401
    """Return the time from `start` to `end` in years of 365.25 days.

    The dates may be scalars, numpy arrays or labelled arrays, and they broadcast as usual.
    """
    return (end - start) / np.timedelta64(1, "D") / DAYS_A_YEAR


def format_date(day: DateLike | np.ndarray | xr.DataArray) -> str:
    """Return one date, which may be held in a zero-dimensional array, as YYYY-MM-DD."""
    return str(np.asarray(day).astype("datetime64[D]"))


def year_of(day: DateLike | np.ndarray | xr.DataArray) -> int:
    """Return the calendar year of one date."""
    return int(format_date(day)[:4])
