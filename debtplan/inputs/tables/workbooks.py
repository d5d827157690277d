"""A workbook's cells as a person sees them: errors, percentages and months too.

calamine reads values quickly, but gives an error as a blank and knows no formats. Another reader
looks those up, and only in a workbook that has any.
"""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree import ElementTree

from debtplan.errors import InputError

Cell = str | float | dt.date
Mark = tuple[str, int, int, str]  # sheet, row, column, and an error or a number format

EXCEL_ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!)|Err:\d+")
_FORMAT_LITERALS = re.compile(r'"[^"]*"|\\.|\[[^]]*\]|[_*].')
_OPEN_DOCUMENT = "{urn:oasis:names:tc:opendocument:xmlns:%s:1.0}"


class Percentage(str):
    """A number shown as `4.25%`. It reads as that text does, and is worth `fraction`."""

    fraction: float

    def __new__(cls, fraction: float) -> "Percentage":
        text = super().__new__(cls, f"{100 * fraction:.13g}%")
        text.fraction = fraction
        return text


@dataclass(frozen=True)
class Worksheet:
    name: str
    hidden: bool
    rows: list[list[Cell]]


def read_worksheets(data: bytes, source: str) -> list[Worksheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        found = {
            each.name: Worksheet(
                each.name,
                each.visible != SheetVisibleEnum.Visible,
                [
                    [_to_cell(cell) for cell in row]
                    for row in book.get_sheet_by_name(each.name).to_python(skip_empty_area=False)
                ],
            )
            for each in book.sheets_metadata
            if each.typ == SheetTypeEnum.WorkSheet
        }
        for name, row, column, mark in _read_marks(data):
            if name in found:
                _apply_mark(found[name].rows, row, column, mark)
    except Exception as error:  # each reader has its own
        raise InputError(
            f"{source}: is not a readable workbook ({error}). Save it again."
        ) from None
    return list(found.values())


def _to_cell(cell: object) -> Cell:
    if isinstance(cell, dt.datetime):
        return cell.date()
    if isinstance(cell, dt.date):
        return cell
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    return str(cell).strip()


def _apply_mark(rows: list[list[Cell]], row: int, column: int, mark: str) -> None:
    if EXCEL_ERROR.fullmatch(mark):
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = mark
    elif row < len(rows) and column < len(rows[row]):
        cell = rows[row][column]
        if isinstance(cell, float) and "%" in _FORMAT_LITERALS.sub("", mark):
            rows[row][column] = Percentage(cell)
        elif isinstance(cell, dt.date) and cell.day == 1:  # what Excel makes of `Dec 2035`
            rows[row][column] = f"{cell:%Y-%m}"


def _is_significant_format(number_format: str) -> bool:
    """Whether it shows a percentage, or a month with no day."""
    plain = _FORMAT_LITERALS.sub("", number_format).lower()
    return "%" in plain or ("m" in plain and "y" in plain and "d" not in plain)


def _read_marks(data: bytes) -> Iterator[Mark]:
    if not data.startswith(b"PK"):
        yield from _read_xls_marks(data)
        return
    with zipfile.ZipFile(io.BytesIO(data)) as bundle:
        names = bundle.namelist()
        if "content.xml" in names:
            yield from _read_ods_marks(bundle.read("content.xml"))
        elif "xl/workbook.xml" in names and _may_have_marks(bundle):
            yield from _read_xlsx_marks(data)


def _may_have_marks(bundle: zipfile.ZipFile) -> bool:
    names = bundle.namelist()
    if "xl/styles.xml" in names:
        styles = ElementTree.fromstring(bundle.read("xl/styles.xml"))
        formats = {"9": "0%", "10": "0.00%", "17": "mmm-yy"}
        formats |= {
            f.attrib["numFmtId"]: f.attrib["formatCode"] for f in styles.iterfind("*/{*}numFmt")
        }
        used = (style.get("numFmtId", "") for style in styles.iterfind("{*}cellXfs/*"))
        if any(_is_significant_format(formats.get(number, "")) for number in used):
            return True
    sheets = (name for name in names if name.startswith("xl/worksheets/"))
    return any(re.search(rb"\bt=[\"']e[\"']", bundle.read(name)) for name in sheets)


def _read_xlsx_marks(data: bytes) -> Iterator[Mark]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # of features that it does not keep
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            for cell in (c for row in sheet.iter_rows() for c in row if c.value is not None):
                if cell.data_type == "e" or _is_significant_format(cell.number_format):
                    mark = cell.value if cell.data_type == "e" else cell.number_format
                    yield sheet.title, cell.row - 1, cell.column - 1, mark


def _read_xls_marks(data: bytes) -> Iterator[Mark]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data,
        formatting_info=True,
        logfile=io.StringIO(),
        ignore_workbook_corruption=True,
    )
    formats = [
        getattr(book.format_map.get(s.format_key), "format_str", "") or "" for s in book.xf_list
    ]
    telling = {number for number, each in enumerate(formats) if _is_significant_format(each)}
    for sheet in book.sheets():
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    yield sheet.name, row, column, xlrd.error_text_from_code[cell.value]
                elif cell.xf_index in telling:
                    yield sheet.name, row, column, formats[cell.xf_index]


def _read_ods_marks(content: bytes) -> Iterator[Mark]:
    table, office = _OPEN_DOCUMENT % "table", _OPEN_DOCUMENT % "office"

    def numbered(
        elements: list[ElementTree.Element], kind: str
    ) -> Iterator[tuple[range, ElementTree.Element]]:
        start = 0
        for element in elements:
            count = int(element.get(f"{table}number-{kind}-repeated", 1))
            yield range(start, start := start + count), element

    for sheet in ElementTree.fromstring(content).iter(f"{table}table"):
        for rows, line in numbered(list(sheet.iter(f"{table}table-row")), "rows"):
            for columns, cell in numbered(list(line), "columns"):
                shown = "".join(cell.itertext()).strip()
                percent = cell.get(f"{office}value-type") == "percentage"
                if percent or EXCEL_ERROR.fullmatch(shown):
                    name, mark = sheet.attrib[f"{table}name"], "0%" if percent else shown
                    yield from ((name, row, column, mark) for row in rows for column in columns)
