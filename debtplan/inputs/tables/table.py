"""Finding the records in a sheet, among titles, units, totals and footnotes."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import (
    detect_date_order,
    is_date,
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
    detect_decimal_mark,
    is_missing,
    is_number,
    parse_number,
    parse_number_column,
)
from debtplan.inputs.tables.reading import Reading, advise_read_setting
from debtplan.inputs.tables.sheets import Sheet, read_sheets
from debtplan.inputs.tables.text import fold_text, tidy_text
from debtplan.inputs.tables.workbooks import EXCEL_ERROR, Cell, Percentage

HEADER_DEPTH = 100
_SUMMARY = re.compile(r"(grand |sub-?)?(totals?|sum|average)( [a-z ]+)?:?")
_REMARK = re.compile(r"(notes?|sources?|page)\b|[*#†]|```|\(?\d\d?[.)] |.*:$|(\S+ ){4}")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[%£$€].{0,12}|y+[-/]m+[-/]d+|date|text|units?|percent|bps?|-"
    r"|([a-z]{3} )?(m|mn|bn|millions?|billions?|thousands?)"
)
_NUMERIC_KINDS = ("number", "percent", "basis points", "amount")
_DATE_KINDS = ("date", "day", "far day")
_YES_NO = {"true": True, "yes": True, "y": True, "false": False, "no": False, "n": False}


def read_table(
    path: Path,
    columns: Mapping[str, Column],
    reading: Reading,
    notes: list[str],
    sheet_names: Sequence[str] = (),
) -> pd.DataFrame:
    """The file's records, typed, and indexed by their place in it. Unknown columns are kept.

    Of several worksheets that hold such a table, one with any of `sheet_names` is taken.
    """
    sheet, header = _locate_table(path, columns, reading, notes, sheet_names)
    headings, rows = sheet.rows[header], find_record_rows(sheet, header, notes)
    names, scales = match_headings(headings, columns), {}
    cells = {name: sheet.get_column(index, rows) for index, name in enumerate(names) if name}
    for index, name in enumerate(names):
        if name and name in names[:index]:
            raise InputError(
                f"{sheet.describe_row(header)}: two columns mean {name!r}. Rename one."
            )
        if name in columns:
            above = range(header + 1, rows[0] if rows else header)
            units = [
                cell
                for cell in sheet.get_column(index, above)
                if _UNIT.fullmatch(fold_text(str(cell)))
            ]
            if (scale := parse_unit_scale(columns[name].kind, [headings[index], *units])) is None:
                fault = "has two units. Keep one."
                if columns[name].kind == "basis points":
                    fault = "needs one unit. End it in (bp) or in (%)."
                raise InputError(f"{sheet.describe_row(header)}: {headings[index]!r} {fault}")
            if columns[name].kind == "basis points" and scale == 1:
                _refuse_percentages(sheet, rows, cells[name], name)
            scales[name] = scale
            if scale != 1:
                notes.append(
                    f"{sheet.source}: {tidy_text(str(headings[index]))!r} was multiplied by {scale:,g}."
                )
            if own := find_user_name(headings[index], columns[name]):
                cells.setdefault(own, cells[name])
        elif not reading.trust and (
            meant := find_resembled_column(name, [c for c in columns if c not in names], columns)
        ):
            raise InputError(
                f"{sheet.describe_row(header)}: the column {tidy_text(str(headings[index]))!r} looks like "
                f"a slip for {meant!r}, which is missing. Call it that, or something less alike. "
                f"If it is your own: {advise_read_setting('trust', 'true')}"
            )
    table = _parse_columns(sheet, rows, cells, columns, reading)
    table.attrs["sections"] = _find_section_titles(sheet, header, rows)
    return table.assign(
        **{name: table[name] * scale for name, scale in scales.items() if scale != 1}
    )


def _refuse_percentages(sheet: Sheet, rows: list[int], cells: list[Cell], name: str) -> None:
    for row, cell in zip(rows, cells, strict=True):
        if "%" in fold_text(str(cell)):
            raise InputError(
                f"{sheet.describe_row(row)}, column {name!r}: is a percentage, but the column is in basis "
                "points. Write 25 for ¼%."
            )


def _find_section_titles(sheet: Sheet, header: int, rows: list[int]) -> list[str]:
    """For each record, the last subheading above it."""
    found, title, records = [], "", set(rows)
    for row in range(header + 1, len(sheet.rows)):
        filled = [cell for cell in sheet.rows[row] if cell != ""]
        if row in records:
            found.append(title)
        elif len(filled) == 1 and len(str(filled[0]).split()) < 9:
            title = str(filled[0])
    return found


def _locate_table(
    path: Path,
    columns: Mapping[str, Column],
    reading: Reading,
    notes: list[str],
    sheet_names: Sequence[str],
) -> tuple[Sheet, int]:
    sheets = read_sheets(path, reading, notes, include_others=True)
    found = [(s, row) for s in sheets if (row := _find_header_row(s, columns)) is not None]
    if not found:
        raise InputError(_explain_missing_header(path, sheets, columns))
    for name in filter(None, [reading.sheet, *sheet_names]):
        found = [
            (sheet, row) for sheet, row in found if fold_text(sheet.name) == fold_text(name)
        ] or found
    if len(found) > 1:
        raise InputError(
            f"{path}: several sheets hold such a table ({', '.join(s.name for s, _ in found)}). "
            f"Keep one, or name it after the file: {path.name}#{found[0][0].name}."
        )
    return found[0]


def _find_header_row(sheet: Sheet, columns: Mapping[str, Column]) -> int | None:
    required = {name for name, column in columns.items() if column.required}
    heads = enumerate(sheet.rows[:HEADER_DEPTH])
    return next(
        (row for row, cells in heads if required <= set(match_headings(cells, columns))), None
    )


def _explain_missing_header(path: Path, sheets: list[Sheet], columns: Mapping[str, Column]) -> str:
    required = [name for name, column in columns.items() if column.required]
    candidates = (match_headings(cells, columns) for s in sheets for cells in s.rows[:HEADER_DEPTH])
    nearest = max(candidates, key=lambda names: len(set(names) & set(required)))
    absent = ", ".join(repr(name) for name in required if name not in nearest)
    for name in (name for name in required if name not in nearest and columns[name].excluded_words):
        for other in (other for other in nearest if re.search(columns[name].excluded_words, other)):
            absent += f" ({other!r} is not the same thing)"
    return f"{path}: has no column {absent}. It needs a header row with {', '.join(required)}."


def find_record_rows(sheet: Sheet, header: int, notes: list[str]) -> list[int]:
    """The rows under `header` that hold records. A doubtful row is kept, and fails loudly later."""
    headings = sheet.rows[header]
    rows: list[int] = []
    entries = Counter(
        (i, cell) for cells in sheet.rows[header + 1 :][:2000] for i, cell in enumerate(cells)
    )
    skipped = []
    for row in range(header + 1, len(sheet.rows)):
        cells = sheet.rows[row]
        if _is_repeated_header(cells, headings) or _is_annotation(
            cells, entries, under_header=not rows
        ):
            skipped.append(sheet.lines[row])
            continue
        if sheet.separator and any(cell != "" for cell in cells[len(headings) :]):
            raise InputError(
                f"{sheet.describe_row(row)}: has more cells than the header has names. Put quote marks "
                f"round any value with {sheet.separator!r} in it."
            )
        rows.append(row)
    if skipped:
        listed = ", ".join(map(str, skipped[:8])) + (" and more" if len(skipped) > 8 else "")
        notes.append(f"{sheet.source}: left out as headings, totals or notes: line {listed}.")
    return rows


def _is_repeated_header(cells: list[Cell], headings: list[Cell]) -> bool:
    """Whether it heads a further section, perhaps with a few other headings."""
    same = sum(cell == heading != "" for cell, heading in zip(cells, headings, strict=False))
    return cells == headings or (same > 1 and not any(map(is_number, cells)))


def _is_annotation(
    cells: list[Cell], entries: Counter[tuple[int, Cell]], under_header: bool
) -> bool:
    """Whether it is a total, a note or units. `entries` counts what each column holds."""
    filled = [cell for cell in cells if cell != ""]
    first = filled[0]
    if not isinstance(first, str) or first[:3].isdigit() or EXCEL_ERROR.fullmatch(first):
        return False
    if any(is_date(cell) and not is_number(cell) for cell in filled):
        return False
    if _SUMMARY.fullmatch(fold_text(first)):
        return True
    if re.match(r"(not[ae]s?|sources?|fuente|fonte|quelle)( \d\d?)? ?(:|$)|#", fold_text(first)):
        return not (first[0] == "#" and first[1:2].isalnum() and any(map(is_number, filled)))
    if any(map(is_number, filled)):
        return False
    if under_header and all(_UNIT.fullmatch(fold_text(str(cell))) for cell in filled):
        return True
    if len(filled) == 1:  # one word with a digit in it is more likely an id
        lone_id = re.fullmatch(r"\d.*|\w*\d\w*", first)
        return (first is cells[0] and not lone_id) or bool(_REMARK.match(fold_text(first)))
    as_in_records = any(entries[i, cell] > 1 for i, cell in enumerate(cells) if cell != "")
    dated = re.search(r"\b(19|20)\d\d\b|\btb[acd]\b", fold_text(first)) and " " not in str(
        filled[1]
    )
    return bool(_REMARK.match(fold_text(first))) and not as_in_records and not dated


def _parse_columns(
    sheet: Sheet,
    rows: list[int],
    cells: dict[str, list[Cell]],
    columns: Mapping[str, Column],
    reading: Reading,
) -> pd.DataFrame:
    known = {name: columns[name].kind for name in cells if name in columns}
    kinds = {name: known.get(name) or _infer_kind(cells[name]) for name in cells}
    numeric = [cells[name] for name, kind in kinds.items() if kind in _NUMERIC_KINDS]
    dated = [cells[name] for name, kind in kinds.items() if kind in _DATE_KINDS]
    mark, order = (
        detect_decimal_mark(sheet, numeric, reading),
        detect_date_order(sheet.source, dated, reading),
    )
    places = [sheet.describe_row(row) for row in rows]
    table: dict[str, object] = {}
    for name, kind in kinds.items():

        def place(row: int, name: str = name) -> str:
            return f"{places[row]}, column {name!r}"

        for row, cell in enumerate(cells[name]):
            if isinstance(cell, str) and EXCEL_ERROR.fullmatch(cell):
                raise InputError(f"{place(row)}: holds the error {cell}. Mend its formula.")
            if kind in ("day", "far day") and is_month_only(cell):
                raise InputError(f"{place(row)}: {cell!r} has no day. Write it as YYYY-MM-DD.")
        if kind in _DATE_KINDS:
            last_year = 2089 if kind == "far day" else 2049
            table[name] = parse_date_column(cells[name], order, place, last_year).astype(
                "datetime64[s]"
            )
        elif kind == "yes or no":
            table[name] = [_YES_NO.get(fold_text(str(cell)), False) for cell in cells[name]]
        elif kind == "text":
            table[name] = np.array([_to_text(cell) for cell in cells[name]], dtype=object)
        else:
            # A user's own column is in no set units, so there 25% is a quarter.
            plain = [
                c.fraction if isinstance(c, Percentage) and name not in known else c
                for c in cells[name]
            ]
            table[name] = parse_number_column(plain, mark, place)
        if name in columns and columns[name].required and not columns[name].blank_ok:
            for blank in np.flatnonzero(pd.isna(table[name]) | (pd.Series(table[name]) == "")):
                raise InputError(f"{place(int(blank))}: is empty. Fill it in, or remove the row.")
    frame = pd.DataFrame(table, index=places)
    frame.attrs["marked_missing"] = {
        name: [p for p, cell in zip(places, cells[name], strict=True) if cell and is_missing(cell)]
        for name in known
    }
    frame.attrs["dayless"] = {
        name: [p for p, cell in zip(places, cells[name], strict=True) if is_month_only(cell)]
        for name in known
        if known[name] == "date"
    }
    return frame


def _infer_kind(cells: list[Cell]) -> str:
    """The type of a column that the user added."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if filled and all(fold_text(str(cell)) in _YES_NO for cell in filled):
        return "yes or no"
    if any(all(parse_number(cell, mark) is not None for cell in filled) for mark in ".,"):
        return "number"
    orders = ("day-first", "month-first")
    return "date" if any(all(parse_date(c, order) for c in filled) for order in orders) else "text"


def _to_text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else tidy_text(str(cell))


def refuse_rows(rows: pd.DataFrame, message: str) -> None:
    """Fail on the first of `rows`, if there is any. `problem` is formatted with its values."""
    for place, row in rows.iterrows():
        values = {k: v.date() if isinstance(v, pd.Timestamp) else v for k, v in row.items()}
        raise InputError(f"{place}: {message.format_map(values)}")
