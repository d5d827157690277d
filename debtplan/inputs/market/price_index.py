"""A monthly price index, and the reference index that linked bonds take from it each day."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import detect_date_order, is_date, parse_date, parse_date_column
from debtplan.inputs.tables.numbers import detect_decimal_mark, is_number, parse_number_column
from debtplan.inputs.tables.reading import Reading, advise_read_setting
from debtplan.inputs.tables.sheets import Sheet, read_sheets
from debtplan.inputs.tables.table import refuse_rows
from debtplan.inputs.tables.text import fold_text
from debtplan.inputs.tables.workbooks import Cell

INDEXATION_LAGS = (3, 8)  # months
_PUBLICATION_DAY = 28  # the day of the next month by which every office has given a month's figure
_YEAR_OR_QUARTER = re.compile(r"\d{4}(\.0)?([ -]?q[1-4])?")
_LEVEL_HEADING = re.compile(r"\b(index|value|level|obs.value|cpi\w*|rpi|hicp|chaw)\b")
_CHANGE_HEADING = re.compile(r"inflation|change|growth|%|percent|_pc[1ah]\b|\b(yoy|mom)\b")
_SEASONALLY_ADJUSTED = re.compile(
    r"(?<!not )(?<!non-)seasonally.adjusted|\b(cpiaucsl|cpilfesl|cusr\w+)\b"
)
_TRUST_REMEDY = "If it is right: " + advise_read_setting("trust", "true")


@dataclass(frozen=True, eq=False)
class PriceIndex:
    first: np.datetime64  # a month
    levels: np.ndarray  # one a month, NaN where there is none
    source: str

    @property
    def last(self) -> np.datetime64:
        return self.first + len(self.levels) - 1

    def up_to(self, month: np.datetime64) -> "PriceIndex":
        self.at(np.array([month]))
        return replace(self, levels=self.levels[: (month - self.first).astype(int) + 1])

    def followed_by(self, growth: np.ndarray) -> "PriceIndex":
        """With further months, each at the last level times its `growth`."""
        return replace(self, levels=np.r_[self.levels, self.levels[-1] * growth])

    def at(self, months: np.ndarray, or_nan: bool = False) -> np.ndarray:
        position = (months - self.first).astype(int)
        found = np.r_[self.levels, np.nan][
            np.where(position < 0, -1, position.clip(max=len(self.levels)))
        ]
        for month in () if or_nan else months[np.isnan(found)]:
            raise InputError(
                f"{self.source}: has no figure for {month}. {self._advise_on_missing_month(month)}"
            )
        return found

    def reference(self, days: np.ndarray, lag: int, or_nan: bool = False) -> np.ndarray:
        """With a lag of three months it moves by the day; with eight, by the month."""
        days = days.astype("datetime64[D]")
        month = days.astype("datetime64[M]")
        earlier, later = self.at(month - lag, or_nan), self.at(last_month_used(days, lag), or_nan)
        share = (days - month) / ((month + 1).astype("datetime64[D]") - month)
        return round_to_five_decimals(earlier + share * (later - earlier))

    def _advise_on_missing_month(self, month: np.datetime64) -> str:
        if not self.first < month < self.last:
            return f"It runs from {self.first} to {self.last}. Add the month, or download it again."
        before, year_before = self.at(month - np.array([1, 13]), or_nan=True)
        substitute = before * (before / year_before) ** (1 / 12)
        return (
            "Add a row for it. If the publisher skipped that month, add the substitute that the "
            "debt office announced. The US Treasury's is the month before, grown by a twelfth of "
            "its last year's rate" + (f": here {substitute:.3f}." if substitute > 0 else ".")
        )


def last_published_month(day: np.datetime64) -> np.datetime64:
    """The latest month whose figure is sure to be out by `day`."""
    return (day - (_PUBLICATION_DAY - 1)).astype("datetime64[M]") - 1


def last_month_used(days: np.ndarray, lag: int) -> np.ndarray:
    month = days.astype("datetime64[M]")
    return month - lag + (days.astype("datetime64[D]") > month) * (lag == INDEXATION_LAGS[0])


def round_to_five_decimals(values: np.ndarray) -> np.ndarray:
    """To five decimals, a half going up, as both the DMO and the US Treasury do."""
    return np.floor(values * 1e5 + 0.5 + 1e-7) / 1e5


def read_price_index(path: Path, reading: Reading, notes: list[str]) -> PriceIndex:
    """Months down the first column. Years and quarters stacked with them are passed over."""
    found = [
        (sheet, rows)
        for sheet in read_sheets(path, reading, notes, include_others=True)
        if (rows := [row for row, cells in enumerate(sheet.rows) if _is_month(cells[0])])
    ]
    if not found:
        raise InputError(
            f"{path}: has no months in its first column. Give a date and the index on each row."
        )
    if len(found) > 1:
        raise InputError(f"{path}: has several sheets. Name one: {path.name}#{found[0][0].name}.")
    sheet, rows = found[0]
    for row in sorted(set(range(rows[0], rows[-1])) - set(rows)):
        first, *rest = sheet.rows[row]
        if any(map(is_number, rest)) and not _YEAR_OR_QUARTER.fullmatch(fold_text(str(first))):
            raise InputError(
                f"{sheet.describe_row(row)}: {first!r} is not a month. Write it as YYYY-MM."
            )
    dates, cells = (
        [*map(_complete_excel_month, sheet.get_column(0, rows))],
        sheet.get_column(_find_level_column(sheet, rows, reading), rows),
    )
    places = [sheet.describe_row(row) for row in rows]
    days = parse_date_column(
        dates, _detect_month_order(sheet, dates, reading), places.__getitem__, 2049
    )
    level = parse_number_column(
        cells, detect_decimal_mark(sheet, [cells], reading), places.__getitem__
    )
    months = days.astype("datetime64[M]")
    table = pd.DataFrame({"month": months.astype(str), "level": level}, places).dropna()
    table = table.drop_duplicates()
    refuse_rows(
        table[table.month.duplicated()], "{month} has two figures. Give one for each month."
    )
    refuse_rows(table[table.level <= 0], "the index is {level:g}. Give its level, not its change.")
    months = table.month.to_numpy("datetime64[M]")
    if len(months) < 2 or np.median(np.diff(np.sort(months)).astype(int)) > 1:
        raise InputError(f"{path}: is not monthly. Give a figure for every month.")
    levels = np.full((months.max() - months.min()).astype(int) + 1, np.nan)
    levels[(months - months.min()).astype(int)] = table.level
    return PriceIndex(months.min(), levels, str(path))


def _is_month(cell: Cell) -> bool:
    return not _YEAR_OR_QUARTER.fullmatch(fold_text(str(cell))) and is_date(
        _complete_excel_month(cell)
    )


def _complete_excel_month(cell: Cell) -> Cell:
    """Excel writes a month as Jan-31."""
    return f"01-{cell}" if re.fullmatch(r"[A-Za-z]{3}-\d\d", str(cell)) else cell


def _detect_month_order(sheet: Sheet, dates: list[Cell], reading: Reading) -> str:
    """If every date is a month's first in one order, that is the order."""
    for order in () if reading.date_order else ("day-first", "month-first"):
        if all(getattr(parse_date(cell, order), "day", 0) == 1 for cell in dates):
            return order
    return detect_date_order(sheet.source, [dates], reading)


def _find_level_column(sheet: Sheet, rows: list[int], reading: Reading) -> int:
    above = [row for row in range(rows[0]) if not is_number(sheet.rows[row][-1])]
    titles = {
        column: fold_text(" ".join(map(str, sheet.get_column(column, above))))
        for column in range(1, max(len(sheet.rows[row]) for row in rows))
        if any(map(is_number, sheet.get_column(column, rows)))
    }
    levels = [
        c for c, title in titles.items() if reading.trust or not _CHANGE_HEADING.search(title)
    ]
    if len(levels) > 1:
        levels = [column for column in levels if _LEVEL_HEADING.search(titles[column])] or levels
    if len(levels) != 1:
        raise InputError(
            f"{sheet.source}: has {len(levels) or 'no'} columns that could be the index. Keep the "
            "dates and one column of its level, not its rate of change."
        )
    if _SEASONALLY_ADJUSTED.search(titles[levels[0]]) and not reading.trust:
        raise InputError(
            f"{sheet.source}: is seasonally adjusted, and linked bonds follow the unadjusted "
            f"index, such as FRED's CPIAUCNS. Download that. {_TRUST_REMEDY}"
        )
    return levels[0]
