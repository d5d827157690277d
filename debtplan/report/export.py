"""Tables as CSV or as a workbook. Text stays text, whatever it begins with."""

import csv
import io
import math
from pathlib import Path

import pandas as pd

from debtplan.errors import InputError, suggest_alternatives
from debtplan.files import replace_atomically, write_text
from debtplan.report.document import SIMULATED_BANNER, Document, Table

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def export(document: Document, tables: list[Table], path: Path, only: str | None) -> None:
    """A workbook takes every table, and a CSV file the first, unless `only` names one."""
    by_name = {table.name: table for table in tables}
    if only is not None and only not in by_name:
        raise InputError(f"There is no table {only!r}. {suggest_alternatives(only, by_name)}")
    chosen = tables if only is None else [by_name[only]]
    if path.suffix.lower() == ".csv":
        write_text(
            path, _render_csv(chosen[0]), "utf-8-sig"
        )  # the mark tells Excel that it is UTF-8
    elif path.suffix.lower() == ".xlsx":
        with replace_atomically(path) as draft:
            draft.write_bytes(_render_workbook(document, chosen))
    else:
        raise InputError(f"{path}: tables export as CSV or xlsx. End it in .csv or .xlsx.")


def _render_csv(table: Table) -> str:
    def cell(value: object) -> object:
        if isinstance(value, str):
            return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
        return "" if pd.isna(value) else value.date() if isinstance(value, pd.Timestamp) else value

    text = io.StringIO()
    rows = [table.frame.columns, *table.frame.itertuples(index=False)]
    csv.writer(text).writerows([cell(value) for value in row] for row in rows)
    return text.getvalue()


def _render_workbook(document: Document, tables: list[Table]) -> bytes:
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold, day = book.add_format({"bold": True}), book.add_format({"num_format": "yyyy-mm-dd"})
        styles = {}
        for table in tables:
            sheet = book.add_worksheet(table.name)
            for column, heading in enumerate(table.frame.columns):
                sheet.write_string(0, column, heading, bold)
            for row, cells in enumerate(table.cells(), 1):
                for column, (value, spec) in enumerate(cells):
                    if isinstance(value, str):
                        sheet.write_string(row, column, value)
                    elif isinstance(value, pd.Timestamp):
                        sheet.write_datetime(row, column, value.to_pydatetime(), day)
                    elif math.isfinite(value):
                        if spec not in styles:
                            styles[spec] = book.add_format({"num_format": _to_excel_format(spec)})
                        sheet.write_number(row, column, value, styles[spec])
            sheet.freeze_panes(1, 0)
            sheet.autofit()
        remarks = [b for section in document.sections for b in section.blocks if isinstance(b, str)]
        about = book.add_worksheet("about")
        for row, line in enumerate(
            [document.title, *[SIMULATED_BANNER] * document.simulated, *remarks]
        ):
            about.write_string(row, 0, line)
    return content.getvalue()


def _to_excel_format(spec: str) -> str:
    """`,.1f` → `#,##0.0`"""
    if not spec:
        return "General"
    places = "0" * int(spec[-2])
    return f"#,##0.{places}".rstrip(".") + "%" * spec.endswith("%")
