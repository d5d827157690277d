"""Read a table of records, such as bonds or auctions, into a DataFrame with typed columns.

`read_table` finds the sheet and the row that hold the header, names the columns, picks out the
records, parses their cells, and converts them to standard units.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import (
    DATE_ORDERS,
    DEFAULT_LAST_YEAR,
    detect_date_order,
    is_month_only,
    parse_date,
    parse_date_column,
)
from debtplan.inputs.tables.headings import (
    Column,
    find_resembled_column,
    find_user_name,
    match_headings,
    parse_unit_scale,
)
from debtplan.inputs.tables.numbers import (
    DECIMAL_MARKS,
    detect_decimal_mark,
    is_missing,
    parse_number,
    parse_number_column,
)
from debtplan.inputs.tables.reading import Reading, advise_read_setting
from debtplan.inputs.tables.records import find_record_rows, find_section_titles, is_unit
from debtplan.inputs.tables.sheets import Sheet, read_sheets
from debtplan.inputs.tables.text import fold_text, tidy_text
from debtplan.inputs.tables.workbooks import EXCEL_ERROR, Cell, Percentage

# How many rows at the top of a sheet are searched for its header.
HEADER_DEPTH = 100
# In a column of the kind "far day", such as maturities, a two-digit year falls in 1990 to 2089.
_FAR_LAST_YEAR = 2089

_NUMERIC_KINDS = ("number", "percent", "basis points", "amount")
_DATE_KINDS = ("date", "day", "far day")
_KINDS_THAT_NEED_A_DAY = ("day", "far day")
_YES_NO = {"true": True, "yes": True, "y": True, "false": False, "no": False, "n": False}


def read_table(
    path: Path,
    columns: Mapping[str, Column],
    reading: Reading,
    notes: list[str],
    sheet_names: Sequence[str] = (),
) -> pd.DataFrame:
    """Read the records of a file, with each column typed and in its standard units.

    Parameters
    ----------
    path
        The file, perhaps with the name of a worksheet after a "#".
    columns
        The columns that are expected, by name. Any others are kept as user-defined columns, and
        their types are inferred from their cells.
    reading
        The user's settings for whatever the file leaves ambiguous.
    notes
        A list to which a sentence is appended for each thing that is assumed or left out.
    sheet_names
        The worksheets to prefer, in order, if several hold such a table.

    Returns
    -------
    pandas.DataFrame
        One row for each record, indexed by its place in the file, such as "bonds.csv, line 7", so
        that `refuse_rows` can point to it. Its `attrs` keep what parsing would otherwise lose:

        - "sections" is the subheading above each record.
        - "marked_missing" gives, for each expected column, the places where a cell has a marker
          such as "n/a", as opposed to being empty.
        - "dayless" gives, for each expected column of the kind "date", the places where a cell
          names only a month.
    """
    sheet, header = _locate_table(path, columns, reading, notes, sheet_names)
    headings = sheet.rows[header]
    rows = find_record_rows(sheet, header, notes)
    names = match_headings(headings, columns)
    cells = {name: sheet.get_column(index, rows) for index, name in enumerate(names) if name}

    scales = {}
    for index, (name, heading) in enumerate(zip(names, headings, strict=True)):
        if name and name in names[:index]:
            raise InputError(
                f"{sheet.describe_row(header)}: two columns mean {name!r}. Rename one."
            )
        if name not in columns:
            if not reading.trust:
                _refuse_misspelt_heading(sheet, header, index, names, columns)
            continue
        column = columns[name]
        scale = _find_unit_scale(sheet, header, index, rows, column)
        if column.kind == "basis points" and scale == 1:
            _refuse_percentages(sheet, rows, cells[name], name)
        if scale != 1:
            scales[name] = scale
            notes.append(
                f"{sheet.source}: {tidy_text(str(heading))!r} was multiplied by {scale:,g}."
            )
        user_name = find_user_name(heading, column)
        if user_name:
            cells.setdefault(user_name, cells[name])

    table = _parse_columns(sheet, rows, cells, columns, reading)
    table.attrs["sections"] = find_section_titles(sheet, header, rows)
    return table.assign(**{name: table[name] * scale for name, scale in scales.items()})


def refuse_rows(rows: pd.DataFrame, message: str) -> None:
    """Raise an `InputError` about the first of `rows`, or do nothing if there are none.

    `rows` is a selection of faulty records, indexed by their places as `read_table` gives them.
    `message` may name the record's columns in braces, as in "the coupon is {coupon:g}".
    """
    first = next(rows.iterrows(), None)
    if first is None:
        return
    place, row = first
    values = {
        name: value.date() if isinstance(value, pd.Timestamp) else value
        for name, value in row.items()
    }
    raise InputError(f"{place}: {message.format_map(values)}")


def _locate_table(
    path: Path,
    columns: Mapping[str, Column],
    reading: Reading,
    notes: list[str],
    sheet_names: Sequence[str],
) -> tuple[Sheet, int]:
    """Return the one sheet that has all the required columns, and the index of its header row.

    If several have them, the `sheet` setting chooses, or else the first of `sheet_names` that is
    among them. It is an `InputError` if no sheet is left, or more than one.
    """
    sheets = read_sheets(path, reading, notes, include_others=True)
    candidates = []
    for sheet in sheets:
        header = _find_header_row(sheet, columns)
        if header is not None:
            candidates.append((sheet, header))
    if not candidates:
        raise InputError(_explain_missing_header(path, sheets, columns))

    for preferred_name in filter(None, [reading.sheet, *sheet_names]):
        preferred = [
            (sheet, header)
            for sheet, header in candidates
            if fold_text(sheet.name) == fold_text(preferred_name)
        ]
        if preferred:
            candidates = preferred
    if len(candidates) > 1:
        names = [sheet.name for sheet, _ in candidates]
        raise InputError(
            f"{path}: several sheets hold such a table ({', '.join(names)}). "
            f"Keep one, or name it after the file: {path.name}#{names[0]}."
        )
    return candidates[0]


def _find_header_row(sheet: Sheet, columns: Mapping[str, Column]) -> int | None:
    """Return the index of the first row that names every required column, or None."""
    required = {name for name, column in columns.items() if column.required}
    for row, cells in enumerate(sheet.rows[:HEADER_DEPTH]):
        if required <= set(match_headings(cells, columns)):
            return row
    return None


def _explain_missing_header(path: Path, sheets: list[Sheet], columns: Mapping[str, Column]) -> str:
    """Return a message that names the required columns which the likeliest header row lacks."""
    required = [name for name, column in columns.items() if column.required]
    top_rows = (cells for sheet in sheets for cells in sheet.rows[:HEADER_DEPTH])
    named_rows = (match_headings(cells, columns) for cells in top_rows)
    likeliest = max(named_rows, key=lambda names: len(set(names) & set(required)))
    absent = [name for name in required if name not in likeliest]

    explanation = ", ".join(map(repr, absent))
    for name in absent:
        excluded_words = columns[name].excluded_words
        for near_miss in likeliest:
            if excluded_words and re.search(excluded_words, near_miss):
                explanation += f" ({near_miss!r} is not the same thing)"
    return f"{path}: has no column {explanation}. It needs a header row with {', '.join(required)}."


def _refuse_misspelt_heading(
    sheet: Sheet, header: int, index: int, names: list[str], columns: Mapping[str, Column]
) -> None:
    """Raise an `InputError` if the unrecognised heading at `index` resembles an absent column.

    `names` holds the names of all the headings, as `match_headings` gives them.
    """
    absent = [name for name in columns if name not in names]
    intended = find_resembled_column(names[index], absent, columns)
    if intended:
        heading = tidy_text(str(sheet.rows[header][index]))
        raise InputError(
            f"{sheet.describe_row(header)}: the column {heading!r} looks like a mistake for "
            f"{intended!r}, which is missing. Give it that name, or one that is less alike. "
            f"If it is a column of your own: {advise_read_setting('trust', 'true')}"
        )


def _find_unit_scale(
    sheet: Sheet, header: int, index: int, rows: list[int], column: Column
) -> float:
    """Return the factor that converts the column at `index` to its standard units.

    The units are read from the heading, and from any rows of units between it and the records'
    `rows`. Units that conflict, or that are needed and absent, raise an `InputError`.
    """
    heading = sheet.rows[header][index]
    rows_of_units = range(header + 1, rows[0]) if rows else range(0)
    units = filter(is_unit, sheet.get_column(index, rows_of_units))
    scale = parse_unit_scale(column.kind, [heading, *units])
    if scale is not None:
        return scale
    if column.kind == "basis points":
        fault = "needs one unit. End it in (bp) or in (%)."
    else:
        fault = "has two units. Keep one."
    raise InputError(f"{sheet.describe_row(header)}: {heading!r} {fault}")


def _refuse_percentages(sheet: Sheet, rows: list[int], cells: list[Cell], name: str) -> None:
    """Raise an `InputError` if a cell of a column in basis points is written as a percentage."""
    for row, cell in zip(rows, cells, strict=True):
        if "%" in fold_text(str(cell)):
            raise InputError(
                f"{sheet.describe_row(row)}, column {name!r}: is a percentage, but the column is "
                "in basis points. Write 25 for ¼%."
            )


def _parse_columns(
    sheet: Sheet,
    rows: list[int],
    cells: dict[str, list[Cell]],
    columns: Mapping[str, Column],
    reading: Reading,
) -> pd.DataFrame:
    """Parse the `cells` of each named column, and return them indexed by the places of `rows`.

    One decimal mark and one order of day and month are detected for the whole table, so that a
    column which is ambiguous by itself can be decided by another.
    """
    kinds = {
        name: columns[name].kind if name in columns else _infer_kind(column_cells)
        for name, column_cells in cells.items()
    }
    numeric_columns = [cells[name] for name, kind in kinds.items() if kind in _NUMERIC_KINDS]
    date_columns = [cells[name] for name, kind in kinds.items() if kind in _DATE_KINDS]
    mark = detect_decimal_mark(sheet, numeric_columns, reading)
    order = detect_date_order(sheet.source, date_columns, reading)
    places = [sheet.describe_row(row) for row in rows]

    def describe_cell(name: str, record: int) -> str:
        return f"{places[record]}, column {name!r}"

    values = {}
    for name, kind in kinds.items():
        place = partial(describe_cell, name)
        column_cells = cells[name]
        _refuse_unusable_cells(column_cells, kind, place)
        if name not in columns and kind == "number":
            # A user-defined column has no standard unit, so there a workbook's 25% means 0.25.
            column_cells = [
                cell.fraction if isinstance(cell, Percentage) else cell for cell in column_cells
            ]
        values[name] = _parse_column(column_cells, kind, mark, order, place)
        if name in columns and columns[name].required and not columns[name].blank_ok:
            _refuse_blanks(values[name], place)

    def find_places(name: str, test: Callable[[Cell], bool]) -> list[str]:
        return [place for place, cell in zip(places, cells[name], strict=True) if test(cell)]

    table = pd.DataFrame(values, index=places)
    expected = [name for name in cells if name in columns]
    table.attrs["marked_missing"] = {
        name: find_places(name, _is_marked_missing) for name in expected
    }
    table.attrs["dayless"] = {
        name: find_places(name, is_month_only) for name in expected if kinds[name] == "date"
    }
    return table


def _parse_column(
    cells: list[Cell], kind: str, mark: str, order: str, place: Callable[[int], str]
) -> np.ndarray | list[bool]:
    """Parse one column as its `kind`, with the table's decimal `mark` and date `order`.

    `place` describes where a cell is, given its position in `cells`.
    """
    if kind in _DATE_KINDS:
        last_year = _FAR_LAST_YEAR if kind == "far day" else DEFAULT_LAST_YEAR
        return parse_date_column(cells, order, place, last_year).astype("datetime64[s]")
    if kind == "yes or no":
        return [_YES_NO.get(fold_text(str(cell)), False) for cell in cells]  # a gap means no
    if kind == "text":
        return np.array([_to_text(cell) for cell in cells], dtype=object)
    return parse_number_column(cells, mark, place)


def _refuse_unusable_cells(cells: list[Cell], kind: str, place: Callable[[int], str]) -> None:
    """Raise an `InputError` at the first failed formula, or month where a day is needed."""
    for record, cell in enumerate(cells):
        if isinstance(cell, str) and EXCEL_ERROR.fullmatch(cell):
            raise InputError(f"{place(record)}: holds the error {cell}. Correct its formula.")
        if kind in _KINDS_THAT_NEED_A_DAY and is_month_only(cell):
            raise InputError(f"{place(record)}: {cell!r} has no day. Write it as YYYY-MM-DD.")


def _refuse_blanks(values: np.ndarray | list[bool], place: Callable[[int], str]) -> None:
    """Raise an `InputError` at the first of a parsed column's values that is NaN, NaT or ""."""
    blanks = np.flatnonzero(pd.isna(values) | (pd.Series(values) == ""))
    if len(blanks):
        raise InputError(f"{place(int(blanks[0]))}: is empty. Fill it in, or remove the row.")


def _is_marked_missing(cell: Cell) -> bool:
    """Return whether the cell has a marker such as "n/a", as opposed to a value or nothing."""
    return cell != "" and is_missing(cell)


def _infer_kind(cells: list[Cell]) -> str:
    """Return the kind of a user-defined column: "yes or no", "number", "date" or "text".

    It is the first of those that fits every filled cell. An empty column counts as numbers.
    """
    filled = [cell for cell in cells if not is_missing(cell)]
    if filled and all(fold_text(str(cell)) in _YES_NO for cell in filled):
        return "yes or no"
    for mark in DECIMAL_MARKS:
        if all(parse_number(cell, mark) is not None for cell in filled):
            return "number"
    for order in DATE_ORDERS:
        if all(parse_date(cell, order) for cell in filled):
            return "date"
    return "text"


def _to_text(cell: Cell) -> str:
    """Return a cell as tidy text. A workbook's number 2055.0 becomes "2055", as it is shown."""
    return f"{cell:.15g}" if isinstance(cell, float) else tidy_text(str(cell))
