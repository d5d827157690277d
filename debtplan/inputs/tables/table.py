"""Finding the records in a sheet, among titles, units, totals and footnotes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.settings import Reading
from debtplan.inputs.tables.dates import date_order, is_date, to_date, to_dates
from debtplan.inputs.tables.numbers import (
    decimal_mark,
    is_missing,
    is_number,
    to_number,
    to_numbers,
)
from debtplan.inputs.tables.sheets import Cell, Sheet, read_sheets
from debtplan.inputs.tables.text import fold, identifier, tidy

HEADER_DEPTH = 100
_SUMMARY = re.compile(r"(grand |sub-?)?(totals?|sum|average)( [a-z ]+)?:?")
_REMARK = re.compile(r"(notes?|sources?|page)\b|[*#†]|```|\(?\d\d?[.)] |.*:$|(\S+ ){4}")
_UNIT = re.compile(r"[(\[].*[)\]]|[%£$€].{0,12}|y+[-/]m+[-/]d+|date|text|units?|percent|m|mn|-")
_BILLIONS = re.compile(r"(?<![a-z])(bn|billions?|thousands?|000s)\b")
_YES_NO = {"true": True, "yes": True, "y": True, "false": False, "no": False, "n": False}


@dataclass(frozen=True)
class Column:
    kind: Literal["text", "number", "amount", "date", "far date"]
    required: bool = True
    aliases: tuple[str, ...] = ()
    blank_ok: bool = False


def read_table(
    path: Path, columns: Mapping[str, Column], reading: Reading, notes: list[str]
) -> pd.DataFrame:
    """The file's records, typed, and indexed by their place in it. Unknown columns are kept."""
    sheets = read_sheets(path, reading, notes)
    found = [(s, row) for s in sheets if (row := _header_row(s, columns)) is not None]
    if not found:
        raise InputError(_no_header(path, sheets, columns))
    sheet, header = found[0]
    if len(found) > 1:
        raise InputError(
            f"{path}: several sheets hold such a table ({', '.join(s.name for s, _ in found)}). "
            "Keep one, or name it: sheet = ... under [read] in case.toml."
        )
    names = _names(sheet.rows[header], columns)
    rows = record_rows(sheet, header, notes)
    for index, name in enumerate(names):
        if name and name in names[:index]:
            raise InputError(f"{sheet.place(header)}: two columns mean {name!r}. Rename one.")
        if name in columns and columns[name].kind == "amount":
            _require_millions(sheet, header, index, rows)
    cells = {name: sheet.column(index, rows) for index, name in enumerate(names) if name}
    for extra in (name for name in cells if name not in columns):
        for meant in get_close_matches(extra, set(columns) - set(cells), n=1, cutoff=0.85):
            raise InputError(
                f"{sheet.place(header)}: the column {extra!r} looks like a slip for {meant!r}. "
                "Correct it, or give it a name less alike."
            )
    return _typed(sheet, rows, cells, columns, reading)


def _names(headings: Sequence[Cell], columns: Mapping[str, Column]) -> list[str]:
    """Headings as names. An alias counts only where the column's own name is absent."""
    names = [identifier(str(heading)) for heading in headings]
    squeezed = [name.replace("_", "") for name in names]
    for name, column in columns.items():
        for spelling in (name, *column.aliases):
            if (wanted := spelling.replace("_", "")) in squeezed:
                names = [name if s == wanted else n for n, s in zip(names, squeezed, strict=True)]
                break
    return names


def _header_row(sheet: Sheet, columns: Mapping[str, Column]) -> int | None:
    required = {name for name, column in columns.items() if column.required}
    heads = enumerate(sheet.rows[:HEADER_DEPTH])
    return next((row for row, cells in heads if required <= set(_names(cells, columns))), None)


def _no_header(path: Path, sheets: list[Sheet], columns: Mapping[str, Column]) -> str:
    required = [name for name, column in columns.items() if column.required]
    candidates = (_names(cells, columns) for s in sheets for cells in s.rows[:HEADER_DEPTH])
    nearest = max(candidates, key=lambda names: len(set(names) & set(required)))
    absent = ", ".join(repr(name) for name in required if name not in nearest)
    return f"{path}: has no column {absent}. It needs a header row with {', '.join(required)}."


def _require_millions(sheet: Sheet, header: int, index: int, rows: list[int]) -> None:
    for cell in sheet.column(index, range(header, rows[0] if rows else header + 1)):
        if _BILLIONS.search(fold(str(cell))):
            raise InputError(
                f"{sheet.place(header)}: the column marked {cell!r} is not in millions. "
                "Convert it: every amount is in millions."
            )


def record_rows(sheet: Sheet, header: int, notes: list[str]) -> list[int]:
    """The rows under `header` that hold records. A doubtful row is kept, and fails loudly later."""
    headings = sheet.rows[header]
    rows: list[int] = []
    skipped = []
    for row in range(header + 1, len(sheet.rows)):
        cells = sheet.rows[row]
        if cells == headings or _is_aside(cells, under_header=not rows):
            skipped.append(sheet.lines[row])
            continue
        if sheet.separator and any(cell != "" for cell in cells[len(headings) :]):
            raise InputError(
                f"{sheet.place(row)}: has more cells than the header has names. Put quote marks "
                f"round any value with {sheet.separator!r} in it."
            )
        rows.append(row)
    if skipped:
        listed = ", ".join(map(str, skipped[:8])) + (" and more" if len(skipped) > 8 else "")
        notes.append(f"{sheet.source}: left out as headings, totals or notes: line {listed}.")
    return rows


def _is_aside(cells: list[Cell], under_header: bool) -> bool:
    first = next(cell for cell in cells if cell != "")
    if not isinstance(first, str) or first[:3].isdigit():
        return False
    filled = [cell for cell in cells if cell != ""]
    if _SUMMARY.fullmatch(fold(first)):
        return True
    if fold(first).startswith(("note", "source", "#")) and not any(map(is_date, filled)):
        return True
    if any(is_date(cell) or is_number(cell) for cell in filled):
        return False
    if under_header and all(_UNIT.fullmatch(fold(str(cell))) for cell in filled):
        return True
    alone = len(filled) == 1 and first is cells[0] and not first[0].isdigit()
    return alone or bool(_REMARK.match(fold(first)))


def _typed(
    sheet: Sheet,
    rows: list[int],
    cells: dict[str, list[Cell]],
    columns: Mapping[str, Column],
    reading: Reading,
) -> pd.DataFrame:
    known = {name: columns[name].kind for name in cells if name in columns}
    kinds = {name: known.get(name) or _kind_of(cells[name]) for name in cells}
    numeric = [cells[name] for name, kind in kinds.items() if kind in ("number", "amount")]
    dated = [cells[name] for name, kind in kinds.items() if "date" in kind]
    mark, order = decimal_mark(sheet, numeric, reading), date_order(sheet.source, dated, reading)
    places = [sheet.place(row) for row in rows]
    table: dict[str, Any] = {}
    for name, kind in kinds.items():

        def place(row: int, name: str = name) -> str:
            return f"{places[row]}, column {name!r}"

        if "date" in kind:
            last_year = 2089 if kind == "far date" else 2049
            table[name] = to_dates(cells[name], order, place, last_year).astype("datetime64[s]")
        elif kind == "yes or no":
            table[name] = [_YES_NO.get(fold(str(cell)), False) for cell in cells[name]]
        elif kind == "text":
            table[name] = np.array([_text(cell) for cell in cells[name]], dtype=object)
        else:
            table[name] = to_numbers(cells[name], mark, place)
        if name in columns and columns[name].required and not columns[name].blank_ok:
            for row in np.flatnonzero(pd.isna(table[name]) | (pd.Series(table[name]) == "")):
                raise InputError(f"{place(int(row))}: is empty. Fill it in, or remove the row.")
    frame = pd.DataFrame(table, index=places)
    frame.attrs["marked_missing"] = {
        name: [p for p, cell in zip(places, cells[name], strict=True) if cell and is_missing(cell)]
        for name in known
    }
    return frame


def _kind_of(cells: list[Cell]) -> str:
    """The type of a column that the user added."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if filled and all(fold(str(cell)) in _YES_NO for cell in filled):
        return "yes or no"
    if any(all(to_number(cell, mark) is not None for cell in filled) for mark in ".,"):
        return "number"
    orders = ("day-first", "month-first")
    return "date" if any(all(to_date(c, order) for c in filled) for order in orders) else "text"


def _text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else tidy(str(cell))


def refuse(rows: pd.DataFrame, problem: str) -> None:
    """Fail on the first of `rows`, if there is any. `problem` is formatted with its values."""
    for place, row in rows.iterrows():
        values = {k: v.date() if isinstance(v, pd.Timestamp) else v for k, v in row.items()}
        raise InputError(f"{place}: {problem.format_map(values)}")
