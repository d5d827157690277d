"""Finding dated yields in one sheet, whether it is wide, long or on its side."""

import re
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.market.publishers import Publisher, recognise
from debtplan.inputs.market.tenors import LONGEST, bare_tenor, snapped, stated_tenor
from debtplan.inputs.settings import Reading, read_setting
from debtplan.inputs.tables.dates import date_order, is_date, to_dates
from debtplan.inputs.tables.numbers import decimal_mark, is_missing, is_number, to_numbers
from debtplan.inputs.tables.sheets import Cell, Sheet
from debtplan.inputs.tables.table import HEADER_DEPTH, record_rows
from debtplan.inputs.tables.text import fold, identifier

_TENOR_HEADING = re.compile(r"tenor|maturity|term|years|months")
_VALUE_HEADING = re.compile(r"yield|rate|value")


@dataclass(frozen=True)
class Layout:
    """Where a sheet's yields are. A long table has a `tenor_column` and one value column."""

    sheet: Sheet
    header: int
    first_record: int
    date_column: int
    value_columns: list[int]
    tenor_column: int | None = None

    @property
    def headings(self) -> str:
        """All the text above the data, and a long table's series names."""
        cells = [cell for row in self.sheet.rows[: self.first_record] for cell in row]
        if self.tenor_column is not None:
            cells += self.sheet.column(self.tenor_column, _sample(self.sheet, self.first_record))
        return "|".join(fold(str(cell)) for cell in cells)

    @property
    def title(self) -> str:
        """The sheet's name and any row above the header that holds a single piece of text."""
        rows = ([str(c) for c in row if c != ""] for row in self.sheet.rows[: self.header])
        return fold(" ".join([self.sheet.name, *(row[0] for row in rows if len(row) == 1)]))

    @property
    def publisher(self) -> Publisher | None:
        return recognise(self.headings)


def find_layout(sheet: Sheet) -> Layout | None:
    return _upright(sheet) or _upright(_transposed(sheet))


def _upright(sheet: Sheet) -> Layout | None:
    heads = enumerate(sheet.rows[:HEADER_DEPTH])
    first = next((row for row, cells in heads if _is_dated(cells) and _has_value(cells)), None)
    if not first:
        return None
    sample = _sample(sheet, first)
    width = max(len(sheet.rows[row]) for row in (first - 1, *sample))
    columns = [sheet.column(index, sample) for index in range(width)]
    date_column = max(range(width), key=lambda index: len(set(filter(is_date, columns[index]))))
    while first > 1 and is_date(sheet.column(date_column, [first - 1])[0]):
        first -= 1  # a holiday: dated, but with no yields
    return _long(sheet, first, date_column, columns) or _wide(sheet, first, date_column)


def _sample(sheet: Sheet, first: int) -> range:
    return range(first, min(first + 40, len(sheet.rows)))


def _is_dated(cells: list[Cell]) -> bool:
    return any(map(is_date, cells))


def _has_value(cells: list[Cell]) -> bool:
    return any(is_number(cell) and not is_date(cell) for cell in cells)


def _wide(sheet: Sheet, first: int, date_column: int) -> Layout | None:
    def merit(row: int) -> tuple[int, int, bool, int]:
        cells = sheet.rows[row]
        stated = set(map(stated_tenor, cells)) - {None}
        bare = set(map(bare_tenor, cells)) - {None}
        return len(stated | bare), len(stated), "year" in fold(str(cells[0])), row

    header = max(range(first), key=merit)
    values = [
        index
        for index, cell in enumerate(sheet.rows[header])
        if index != date_column and (stated_tenor(cell) or bare_tenor(cell))
    ]
    return Layout(sheet, header, first, date_column, values) if values else None


def _long(sheet: Sheet, first: int, date_column: int, columns: list[list[Cell]]) -> Layout | None:
    names = [identifier(str(cell)) for cell in sheet.rows[first - 1]]
    if any(stated_tenor(cell) for cell in sheet.rows[first - 1]):
        return None
    others = [index for index in range(len(names)) if index != date_column]
    spelt = [
        i for i in others if sum(bool(stated_tenor(c)) for c in columns[i]) > len(columns[i]) / 4
    ]
    tenor = next(iter(spelt or [i for i in others if _TENOR_HEADING.search(names[i])]), None)
    numeric = [i for i in others if i != tenor and _has_value(columns[i])]
    values = [i for i in numeric if _VALUE_HEADING.search(names[i])] or numeric
    if tenor is None or not values:
        return None
    return Layout(sheet, first - 1, first, date_column, values, tenor)


def _transposed(sheet: Sheet) -> Sheet:
    heads = enumerate(sheet.rows[:HEADER_DEPTH])
    top = next((row for row, cells in heads if sum(map(is_date, cells[:20])) > 1), len(sheet.rows))
    rows = [list(column) for column in zip_longest(*sheet.rows[top:], fillvalue="")]
    kept = [(line, row) for line, row in enumerate(rows, 1) if any(cell != "" for cell in row)]
    source = f"{sheet.source} (columns counted as rows)"
    return replace(sheet, source=source, rows=[r for _, r in kept], lines=[n for n, _ in kept])


def read_quotes(layout: Layout, reading: Reading, notes: list[str]) -> pd.DataFrame:
    """One row a quoted yield: date, tenor, value as written, and the sheet row that holds it."""
    sheet = layout.sheet
    rows = _dated_rows(layout, notes)
    heading = sheet.rows[layout.header]
    ignored = {fold(name) for name in reading.ignore}
    kept = [index for index in layout.value_columns if fold(str(heading[index])) not in ignored]
    cells = {index: sheet.column(index, rows) for index in kept}
    if layout.tenor_column is None:
        labels = [heading[index] for index in kept]
        unit_heading = str(heading[layout.date_column : layout.date_column + 1])
        left_out = [c for i, c in enumerate(heading) if i not in (*kept, layout.date_column)]
    elif len(kept) == 1:
        labels = sheet.column(layout.tenor_column, rows)
        unit_heading, left_out = str(heading[layout.tenor_column]), []
    else:
        raise InputError(
            f"{sheet.place(layout.header)}: exactly one column must hold the yields. "
            + read_setting("ignore", str(heading[layout.value_columns[-1]]))
        )
    years = _tenors(sheet, set(labels), unit_heading, reading, notes)
    years = {label: tenor for label, tenor in years.items() if fold(str(label)) not in ignored}
    left_out += [label for label in dict.fromkeys(labels) if label not in years]
    if named := [str(cell)[:60] for cell in left_out if cell != ""]:
        notes.append(f"{sheet.source}: left out, as no nominal tenor: {', '.join(named)}.")
    if not kept:
        raise InputError(f"{sheet.source}: every column is ignored. Shorten the `ignore` setting.")

    day_cells = sheet.column(layout.date_column, rows)
    order = date_order(sheet.source, [day_cells], reading)
    days = to_dates(day_cells, order, lambda row: sheet.place(rows[row]))
    mark = decimal_mark(sheet, cells.values(), reading)

    def numbers(index: int) -> np.ndarray:
        column = str(heading[index])[:40]
        return to_numbers(
            cells[index], mark, lambda r: f"{sheet.place(rows[r])}, column {column!r}"
        )

    tenors = np.array([years.get(label, np.nan) for label in labels])
    quotes = pd.DataFrame(
        {
            "date": np.tile(days, len(kept)).astype("datetime64[s]"),
            "tenor": np.repeat(tenors, len(rows)) if layout.tenor_column is None else tenors,
            "value": np.concatenate([numbers(index) for index in kept]),
            "row": np.tile(np.array(rows, dtype=np.int32), len(kept)),
        }
    ).dropna(subset=["tenor", "value"])
    for row in quotes.row[quotes.date.isna()]:
        raise InputError(f"{sheet.place(row)}: has yields but no date. Fill it in.")
    quotes.attrs["percent_signs"] = any("%" in str(c) for col in cells.values() for c in col[:50])
    return quotes


def _dated_rows(layout: Layout, notes: list[str]) -> list[int]:
    sheet = layout.sheet
    above = range(layout.header + 1, layout.first_record)
    # Rows between the header and the data describe the series, unless they start like a date.
    for row, cell in zip(above, sheet.column(layout.date_column, above), strict=True):
        if str(cell)[:1].isdigit() or (is_missing(cell) and _has_value(sheet.rows[row])):
            raise InputError(f"{sheet.place(row)}: {cell!r} is not a date. Write it as YYYY-MM-DD.")
    start = layout.first_record
    body = replace(
        sheet,
        rows=[sheet.rows[layout.header], *sheet.rows[start:]],
        lines=[sheet.lines[layout.header], *sheet.lines[start:]],
    )
    return [row + start - 1 for row in record_rows(body, 0, notes)]


def _tenors(
    sheet: Sheet, labels: set[Cell], unit_heading: str, reading: Reading, notes: list[str]
) -> dict[Cell, float]:
    years = {label: tenor for label in labels if (tenor := stated_tenor(label))}
    bare = {label: tenor for label in labels if (tenor := bare_tenor(label))}
    if not bare:
        return years
    stated = next((unit for unit in ("months", "years") if unit[:-1] in fold(unit_heading)), None)
    unit = reading.tenor_unit or stated
    if unit is None:
        numbers = set(bare.values())
        if max(numbers) > LONGEST or ({3, 6, 12} <= numbers and not {4, 5, 10} & numbers):
            raise InputError(
                f"{sheet.source}: the tenors are bare numbers up to {max(numbers):g}, which may "
                f"be months. {read_setting('tenor_unit', 'months', 'years')}"
            )
        notes.append(f"{sheet.source}: tenors with no unit were taken to be years.")
    return years | {k: snapped(v / 12 if unit == "months" else v) for k, v in bare.items()}
