"""Read a monthly price index, and derive the reference index that linked bonds follow.

Let I(M) be the index for month M. With a lag of three months, the reference index moves daily. On
day d of a month M that has D days, it is

    I(M - 3) + (d - 1) / D × (I(M - 2) - I(M - 3)).

With a lag of eight months, it is I(M - 8) throughout the month. Both are rounded to five decimals.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import (
    DATE_ORDERS,
    detect_date_order,
    is_date,
    parse_date,
    parse_date_column,
)
from debtplan.inputs.tables.numbers import detect_decimal_mark, is_number, parse_number_column
from debtplan.inputs.tables.reading import Reading, advise_read_setting
from debtplan.inputs.tables.sheets import Sheet, read_sheets
from debtplan.inputs.tables.table import refuse_rows
from debtplan.inputs.tables.text import fold_text
from debtplan.inputs.tables.workbooks import Cell

# The indexation lags in months. Only with the first is the reference index interpolated by the day.
_INTERPOLATED_LAG = 3
INDEXATION_LAGS = (_INTERPOLATED_LAG, 8)
# Every statistics office has published a month's figure by this day of the next month.
_PUBLICATION_DAY = 28
# Makes an exact half round up even if floating-point error has left it slightly short.
_ROUNDING_NUDGE = 1e-7

# The label of an annual or quarterly row, such as "2024", "2024.0" from a workbook, or "2024 q1".
_YEAR_OR_QUARTER = re.compile(r"\d{4}(\.0)?([ -]?q[1-4])?")
# A month as Excel writes it, such as "Jan-31" for January 2031.
_EXCEL_MONTH = re.compile(r"[A-Za-z]{3}-\d\d")
# A heading for the index's level, such as "obs_value", "cpiaucns", or the ONS's RPI code "chaw".
_LEVEL_HEADING = re.compile(r"\b(index|value|level|obs.value|cpi\w*|rpi|hicp|chaw)\b")
# A heading for a rate of change, such as "inflation", "% yoy", or FRED's "cpiaucns_pc1".
_CHANGE_HEADING = re.compile(r"inflation|change|growth|%|percent|_pc[1ah]\b|\b(yoy|mom)\b")
_SEASONALLY_ADJUSTED = re.compile(
    r"(?<!not )(?<!non-)seasonally.adjusted"  # but not "not seasonally adjusted"
    r"|\b(cpiaucsl|cpilfesl|cusr\w+)\b"  # the codes of adjusted US series
)
_TRUST_REMEDY = "If it is right: " + advise_read_setting("trust", "true")


@dataclass(frozen=True, eq=False)
class PriceIndex:
    """The monthly levels of a price index.

    Attributes
    ----------
    first
        The first month, as a `datetime64[M]`.
    levels
        One level for each month from `first` onwards, with NaN where a month has no figure.
    source
        The name of the file that it came from, for messages.

    Examples
    --------
    >>> index = PriceIndex(np.datetime64("2030-01"), np.array([100.0, 103.0]), "example")
    >>> print(index.reference(np.array(["2030-04-01", "2030-04-11"], "datetime64[D]"), lag=3))
    [100. 101.]
    """

    first: np.datetime64
    levels: np.ndarray
    source: str

    @property
    def last(self) -> np.datetime64:
        """The last month that the index covers."""
        return self.first + len(self.levels) - 1

    def up_to(self, month: np.datetime64) -> "PriceIndex":
        """Return the index without the months after `month`, which must itself have a figure."""
        self.at(np.array([month]))  # raises if it has none
        month_count = (month - self.first).astype(int) + 1
        return replace(self, levels=self.levels[:month_count])

    def followed_by(self, growth: np.ndarray) -> "PriceIndex":
        """Return the index extended by one month for each element of `growth`.

        The growth is cumulative: each new level is the last known level times that element.
        """
        return replace(self, levels=np.r_[self.levels, self.levels[-1] * growth])

    def at(self, months: np.ndarray, or_nan: bool = False) -> np.ndarray:
        """Return the level in each of `months`.

        A month with no figure raises an `InputError`, or gives NaN if `or_nan` is set.
        """
        positions = (months - self.first).astype(int)
        is_covered = (positions >= 0) & (positions < len(self.levels))
        levels_then_nan = np.r_[self.levels, np.nan]
        levels = levels_then_nan[np.where(is_covered, positions, -1)]
        if not or_nan and np.isnan(levels).any():
            month = months[np.isnan(levels)][0]
            raise InputError(
                f"{self.source}: has no figure for {month}. {self._advise_on_missing_month(month)}"
            )
        return levels

    def reference(self, days: np.ndarray, lag: int, or_nan: bool = False) -> np.ndarray:
        """Return the reference index on each of `days`, for an indexation lag of `lag` months.

        It moves daily with a lag of three months, and monthly with a lag of eight. A day that needs
        a month with no figure raises an `InputError`, or gives NaN if `or_nan` is set.
        """
        days = days.astype("datetime64[D]")
        months = days.astype("datetime64[M]")
        earlier_level = self.at(months - lag, or_nan=or_nan)
        # Where there is no interpolation, this is the earlier level again.
        later_level = self.at(last_month_used(days, lag), or_nan=or_nan)
        month_lengths = (months + 1).astype("datetime64[D]") - months
        share_elapsed = (days - months) / month_lengths
        return round_to_five_decimals(earlier_level + share_elapsed * (later_level - earlier_level))

    def _advise_on_missing_month(self, month: np.datetime64) -> str:
        """Return the remedy for a month with no figure, with a substitute if it is an inner gap."""
        if not self.first < month < self.last:
            return f"It runs from {self.first} to {self.last}. Add the month, or download it again."
        previous, year_before_previous = self.at(month - np.array([1, 13]), or_nan=True)
        substitute = previous * (previous / year_before_previous) ** (1 / 12)
        # The substitute is NaN if either of those two months is missing too.
        ending = f": here {substitute:.3f}." if substitute > 0 else "."
        return (
            "Add a row for it. If the publisher skipped that month, add the substitute that the "
            "debt office announced. The US Treasury's is the month before, grown by a twelfth of "
            f"its last year's rate{ending}"
        )


def last_published_month(day: np.datetime64) -> np.datetime64:
    """Return the latest month whose figure is sure to have been published by `day`.

    That is the previous month from the 28th onwards, and the month before that until then.
    """
    month_of_last_publication = (day - (_PUBLICATION_DAY - 1)).astype("datetime64[M]")
    return month_of_last_publication - 1


def last_month_used(days: np.ndarray, lag: int) -> np.ndarray:
    """Return, for each of `days`, the latest month whose figure enters its reference index.

    That is `lag` months back. Interpolation needs one month more, except on a month's first day.
    """
    months = days.astype("datetime64[M]")
    is_after_first_day = days.astype("datetime64[D]") > months
    needs_next_month = is_after_first_day & (lag == _INTERPOLATED_LAG)
    return months - lag + needs_next_month


def round_to_five_decimals(values: np.ndarray) -> np.ndarray:
    """Round an index or an index ratio as the DMO and the US Treasury do, with halves going up."""
    return np.floor(values * 1e5 + 0.5 + _ROUNDING_NUDGE) / 1e5


def read_price_index(path: Path, reading: Reading, notes: list[str]) -> PriceIndex:
    """Read a price index from a file that has months in its first column and levels in another.

    Annual and quarterly rows, which some publishers stack with the months, are passed over. The
    months may be in any order, and may have gaps.
    """
    sheet, rows = _locate_months(path, reading, notes)
    _refuse_misspelt_months(sheet, rows)
    date_cells = [_complete_excel_month(cell) for cell in sheet.get_column(0, rows)]
    level_cells = sheet.get_column(_find_level_column(sheet, rows, reading), rows)
    places = [sheet.describe_row(row) for row in rows]

    order = _detect_month_order(sheet, date_cells, reading)
    days = parse_date_column(date_cells, order, places.__getitem__)
    mark = detect_decimal_mark(sheet, [level_cells], reading)
    columns = {
        "month": days.astype("datetime64[M]").astype(str),
        "level": parse_number_column(level_cells, mark, places.__getitem__),
    }
    table = pd.DataFrame(columns, index=places).dropna().drop_duplicates()
    refuse_rows(
        table[table.month.duplicated()], "{month} has two figures. Give one for each month."
    )
    refuse_rows(table[table.level <= 0], "the index is {level:g}. Give its level, not its change.")

    months = table.month.to_numpy("datetime64[M]")
    months_apart = np.diff(np.sort(months)).astype(int)
    if len(months) < 2 or np.median(months_apart) > 1:
        raise InputError(f"{path}: is not monthly. Give a figure for every month.")
    positions = (months - months.min()).astype(int)
    levels = np.full(positions.max() + 1, np.nan)
    levels[positions] = table.level
    return PriceIndex(months.min(), levels, str(path))


def _locate_months(path: Path, reading: Reading, notes: list[str]) -> tuple[Sheet, list[int]]:
    """Return the file's one sheet with months in its first column, and the rows that have them."""
    candidates = []
    for sheet in read_sheets(path, reading, notes, include_others=True):
        rows = [row for row, cells in enumerate(sheet.rows) if _is_month(cells[0])]
        if rows:
            candidates.append((sheet, rows))
    if not candidates:
        raise InputError(
            f"{path}: has no months in its first column. Give a date and the index on each row."
        )
    sheet, rows = candidates[0]
    if len(candidates) > 1:
        raise InputError(f"{path}: has several sheets. Name one: {path.name}#{sheet.name}.")
    return sheet, rows


def _refuse_misspelt_months(sheet: Sheet, month_rows: list[int]) -> None:
    """Raise an `InputError` if a row among the months has a figure but no recognisable period."""
    other_rows = set(range(month_rows[0], month_rows[-1])) - set(month_rows)
    for row in sorted(other_rows):
        label, *values = sheet.rows[row]
        if any(map(is_number, values)) and not _is_year_or_quarter(label):
            raise InputError(
                f"{sheet.describe_row(row)}: {label!r} is not a month. Write it as YYYY-MM."
            )


def _is_year_or_quarter(cell: Cell) -> bool:
    return bool(_YEAR_OR_QUARTER.fullmatch(fold_text(str(cell))))


def _is_month(cell: Cell) -> bool:
    """Return whether the cell names a month, either alone or by one of its days."""
    return not _is_year_or_quarter(cell) and is_date(_complete_excel_month(cell))


def _complete_excel_month(cell: Cell) -> Cell:
    """Turn Excel's "Jan-31" into the full date "01-Jan-31", and leave any other cell as it is."""
    return f"01-{cell}" if _EXCEL_MONTH.fullmatch(str(cell)) else cell


def _detect_month_order(sheet: Sheet, date_cells: list[Cell], reading: Reading) -> str:
    """Return whether the dates of a monthly series are "day-first" or "month-first".

    Such a series is often dated on first days, so that no number is above 12. Unless the user has
    set the order, one that makes every date the first of a month is taken.
    """
    if not reading.date_order:
        for order in DATE_ORDERS:
            dates = (parse_date(cell, order) for cell in date_cells)
            if all(date is not None and date.day == 1 for date in dates):
                return order
    return detect_date_order(sheet.source, [date_cells], reading)


def _find_level_column(sheet: Sheet, rows: list[int], reading: Reading) -> int:
    """Return the position of the one column that holds the index's level in the monthly `rows`.

    Rates of change are ruled out by their headings. If several columns remain, those headed like a
    level are preferred. A seasonally adjusted index is refused. The `trust` setting turns off the
    tests for a rate of change and for seasonal adjustment.
    """
    # Rows above the months that end in a number hold annual or quarterly figures, not headings.
    heading_rows = [row for row in range(rows[0]) if not is_number(sheet.rows[row][-1])]
    width = max(len(sheet.rows[row]) for row in rows)
    headings = {}  # of the numeric columns
    for column in range(1, width):
        if any(map(is_number, sheet.get_column(column, rows))):
            heading_cells = sheet.get_column(column, heading_rows)
            headings[column] = fold_text(" ".join(map(str, heading_cells)))

    candidates = list(headings)
    if not reading.trust:
        candidates = [
            column for column in candidates if not _CHANGE_HEADING.search(headings[column])
        ]
    named_as_level = [column for column in candidates if _LEVEL_HEADING.search(headings[column])]
    if named_as_level:
        candidates = named_as_level
    if len(candidates) != 1:
        count = len(candidates) if candidates else "no"
        raise InputError(
            f"{sheet.source}: has {count} columns that could be the index. Keep the "
            "dates and one column of its level, not its rate of change."
        )

    level_column = candidates[0]
    if _SEASONALLY_ADJUSTED.search(headings[level_column]) and not reading.trust:
        raise InputError(
            f"{sheet.source}: is seasonally adjusted, and linked bonds follow the unadjusted "
            f"index, such as FRED's CPIAUCNS. Download that. {_TRUST_REMEDY}"
        )
    return level_column
