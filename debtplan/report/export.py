"""Write a document's tables as a CSV file or as an Excel workbook.

Names come from users' files, so text is always written as text. A spreadsheet must never run a
bond's name as a formula, whatever it begins with.
"""

import csv
import io
import math
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from debtplan.errors import InputError, suggest_alternatives
from debtplan.files import replace_atomically, write_text
from debtplan.report.document import SIMULATED_BANNER, TEXT, Document, Table

if TYPE_CHECKING:
    from xlsxwriter import Workbook

# A spreadsheet may take a CSV cell that begins with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def export(document: Document, tables: list[Table], path: Path, only: str | None) -> None:
    """Write tables to a CSV file or to a workbook, according to the ending of `path`.

    Parameters
    ----------
    document
        The source of a workbook's last sheet, `about`, which holds its title and paragraphs.
    tables
        The tables on offer. A workbook takes them all, and a CSV file takes the first.
    path
        The file to write.
    only
        The name of the one table to write, or None.
    """
    by_name = {table.name: table for table in tables}
    if only is not None and only not in by_name:
        raise InputError(f"There is no table {only!r}. {suggest_alternatives(only, by_name)}")
    chosen = tables if only is None else [by_name[only]]

    suffix = path.suffix.lower()
    if suffix == ".csv":
        # The byte-order mark tells Excel that the file is UTF-8.
        write_text(path, _render_csv(chosen[0]), "utf-8-sig")
    elif suffix == ".xlsx":
        with replace_atomically(path) as draft:
            draft.write_bytes(_render_workbook(document, chosen))
    else:
        raise InputError(f"{path}: tables export as CSV or xlsx. End it in .csv or .xlsx.")


def _render_csv(table: Table) -> str:
    """Return a table as CSV text, with its headings first and its numbers unrounded."""
    text = io.StringIO()
    writer = csv.writer(text)
    for row in [table.frame.columns, *table.frame.itertuples(index=False)]:
        writer.writerow([_to_csv_cell(value) for value in row])
    return text.getvalue()


def _to_csv_cell(value: object) -> object:
    """Return what to write for one value. An apostrophe marks would-be formulae as text."""
    if isinstance(value, str):
        looks_like_formula = value.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{value}" if looks_like_formula else value
    if pd.isna(value):
        return ""
    if isinstance(value, pd.Timestamp):
        return value.date()
    return value


def _render_workbook(document: Document, tables: list[Table]) -> bytes:
    """Return an xlsx file with a sheet for each table, and a last one of the document's prose."""
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        _add_table_sheets(book, tables)
        _add_about_sheet(book, document)
    return content.getvalue()


def _add_table_sheets(book: "Workbook", tables: list[Table]) -> None:
    """Add a sheet for each table. A number that is missing or infinite leaves its cell empty."""
    heading_style = book.add_format({"bold": True})
    date_style = book.add_format({"num_format": "yyyy-mm-dd"})
    number_styles = {}  # by format specification
    for table in tables:
        sheet = book.add_worksheet(table.name)
        for column, heading in enumerate(table.frame.columns):
            sheet.write_string(0, column, heading, heading_style)
        for row, cells in enumerate(table.cells(), start=1):
            for column, (value, spec) in enumerate(cells):
                if isinstance(value, str):
                    sheet.write_string(row, column, value)
                elif isinstance(value, pd.Timestamp):
                    sheet.write_datetime(row, column, value.to_pydatetime(), date_style)
                elif math.isfinite(value):
                    if spec not in number_styles:
                        excel_format = _to_excel_format(spec)
                        number_styles[spec] = book.add_format({"num_format": excel_format})
                    sheet.write_number(row, column, value, number_styles[spec])
        sheet.freeze_panes(1, 0)  # the headings stay in view
        sheet.autofit()


def _add_about_sheet(book: "Workbook", document: Document) -> None:
    """Add the sheet `about`: the title, any warning of simulated data, and every paragraph."""
    lines = [document.title]
    if document.simulated:
        lines.append(SIMULATED_BANNER)
    lines += [block for block in document.blocks if isinstance(block, str)]

    sheet = book.add_worksheet("about")
    for row, line in enumerate(lines):
        sheet.write_string(row, 0, line)


def _to_excel_format(spec: str) -> str:
    """Return the Excel number format that has as many decimals as a Python format specification.

    Examples
    --------
    >>> [_to_excel_format(spec) for spec in (",.0f", ",.1f", ".2%", "")]
    ['#,##0', '#,##0.0', '#,##0.00%', 'General']
    """
    if spec == TEXT:
        return "General"
    decimals = int(spec[-2])  # the one digit before the closing `f` or `%`
    excel_format = "#,##0"
    if decimals:
        excel_format += "." + "0" * decimals
    if spec.endswith("%"):
        excel_format += "%"
    return excel_format
