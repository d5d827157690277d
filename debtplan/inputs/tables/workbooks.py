"""Read a workbook's cells as a person sees them, including errors, percentages and months.

calamine reads the values of xls, xlsx and ods files quickly, but it gives an error as a blank and
knows nothing of number formats. So a second reader collects *marks*: the cells that hold an error,
or whose format shows a percentage or a month with no day. The marks are then applied to the values.
For xlsx that second reader is slow, so it runs only on a workbook that may have any.
"""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple
from xml.etree import ElementTree

from debtplan.errors import InputError

# The value of one cell, from any kind of file. An empty cell is "".
Cell = str | float | dt.date

# What a failed formula shows in Excel, such as "#REF!", or in LibreOffice, such as "Err:502".
EXCEL_ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!)|Err:\d+")
# The parts of a number format that do not stand for the value.
_FORMAT_LITERALS = re.compile(
    r'"[^"]*"'  # quoted text
    r"|\\."  # an escaped character
    r"|\[[^]]*\]"  # a colour, a condition or a locale, such as [Red]
    r"|[_*]."  # padding
)
# The attribute t="e", by which an xlsx worksheet says that a cell holds an error.
_XLSX_ERROR_CELL = re.compile(rb"\bt=[\"']e[\"']")
# The built-in formats that show a percentage or a month, which xlsx gives only by their numbers.
_XLSX_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%", "17": "mmm-yy"}
# The XML namespaces of an OpenDocument spreadsheet, as ElementTree prefixes them to names.
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"


class Percentage(str):
    """A cell that a workbook shows as a percentage.

    It is the text that is shown, so it parses as it would from a CSV file. The number that the
    workbook stores is in `fraction`.

    >>> cell = Percentage(0.0425)
    >>> cell, cell.fraction
    ('4.25%', 0.0425)
    """

    fraction: float

    def __new__(cls, fraction: float) -> "Percentage":
        # Thirteen digits drop the rounding error of the multiplication.
        text = super().__new__(cls, f"{100 * fraction:.13g}%")
        text.fraction = fraction
        return text


@dataclass(frozen=True)
class Worksheet:
    """One worksheet. Its `rows` start at cell A1, and include the blank ones."""

    name: str
    hidden: bool
    rows: list[list[Cell]]


class Mark(NamedTuple):
    """A cell that shows something other than its stored value. Positions count from zero."""

    sheet_name: str
    row: int
    column: int
    error_or_format: str


def read_worksheets(data: bytes, source: str) -> list[Worksheet]:
    """Return the worksheets of a workbook, given its bytes. `source` names it in messages."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    worksheets: dict[str, Worksheet] = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for metadata in book.sheets_metadata:
            if metadata.typ != SheetTypeEnum.WorkSheet:  # a chart, for example
                continue
            sheet = book.get_sheet_by_name(metadata.name)
            worksheets[metadata.name] = Worksheet(
                name=metadata.name,
                hidden=metadata.visible != SheetVisibleEnum.Visible,
                rows=[list(map(_to_cell, row)) for row in sheet.to_python(skip_empty_area=False)],
            )
        for mark in _read_marks(data):
            if mark.sheet_name in worksheets:
                _apply_mark(worksheets[mark.sheet_name].rows, mark)
    except Exception as error:  # each of the libraries has exceptions of its own
        raise InputError(
            f"{source}: is not a readable workbook ({error}). Save it again."
        ) from None
    return list(worksheets.values())


def _to_cell(value: object) -> Cell:
    """Convert one of calamine's values to a date with no time, a float, or stripped text."""
    if isinstance(value, dt.datetime):
        return value.date()
    if isinstance(value, dt.date):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return str(value).strip()


def _apply_mark(rows: list[list[Cell]], mark: Mark) -> None:
    """Replace the marked cell of `rows`, in place, by what the workbook shows there."""
    _, row, column, error_or_format = mark
    if EXCEL_ERROR.fullmatch(error_or_format):
        # calamine sees a blank here, so its grid may stop short of the cell.
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = error_or_format
    elif row < len(rows) and column < len(rows[row]):
        cell = rows[row][column]
        if isinstance(cell, float) and "%" in _FORMAT_LITERALS.sub("", error_or_format):
            rows[row][column] = Percentage(cell)
        elif isinstance(cell, dt.date) and cell.day == 1:
            # Excel stores a typed "Dec 2035" as 1 December, but the user gave no day.
            rows[row][column] = f"{cell:%Y-%m}"


def _is_significant_format(number_format: str) -> bool:
    """Return whether a number format shows a percentage, or a month and year with no day."""
    codes = _FORMAT_LITERALS.sub("", number_format).lower()
    is_month_only = "m" in codes and "y" in codes and "d" not in codes
    return "%" in codes or is_month_only


def _read_marks(data: bytes) -> Iterator[Mark]:
    """Yield a workbook's marks, using the reader that suits its file format."""
    is_zip = data.startswith(b"PK")
    if not is_zip:
        yield from _read_xls_marks(data)
        return
    with zipfile.ZipFile(io.BytesIO(data)) as bundle:
        names = bundle.namelist()
        if "content.xml" in names:
            yield from _read_ods_marks(bundle.read("content.xml"))
        elif "xl/workbook.xml" in names and _may_have_marks(bundle):
            yield from _read_xlsx_marks(data)


def _may_have_marks(bundle: zipfile.ZipFile) -> bool:
    """Return whether an xlsx file has a significant format or an error, by a quick scan."""
    names = bundle.namelist()
    if "xl/styles.xml" in names and _has_significant_style(bundle.read("xl/styles.xml")):
        return True
    worksheet_names = (name for name in names if name.startswith("xl/worksheets/"))
    return any(_XLSX_ERROR_CELL.search(bundle.read(name)) for name in worksheet_names)


def _has_significant_style(styles_xml: bytes) -> bool:
    """Return whether any cell style of an xlsx file shows a percentage or a month with no day."""
    styles = ElementTree.fromstring(styles_xml)
    custom_formats = {
        element.attrib["numFmtId"]: element.attrib["formatCode"]
        for element in styles.iterfind("*/{*}numFmt")
    }
    formats = _XLSX_BUILT_IN_FORMATS | custom_formats
    used_ids = (style.get("numFmtId", "") for style in styles.iterfind("{*}cellXfs/*"))
    return any(_is_significant_format(formats.get(format_id, "")) for format_id in used_ids)


def _read_xlsx_marks(data: bytes) -> Iterator[Mark]:
    """Yield the marks of an xlsx file, with openpyxl."""
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # it warns of features that it does not load
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # the size that a worksheet declares can be wrong
            for cell in chain.from_iterable(sheet.iter_rows()):
                if cell.value is None:
                    continue
                if cell.data_type == "e":  # an error
                    yield Mark(sheet.title, cell.row - 1, cell.column - 1, cell.value)
                elif _is_significant_format(cell.number_format):
                    yield Mark(sheet.title, cell.row - 1, cell.column - 1, cell.number_format)


def _read_xls_marks(data: bytes) -> Iterator[Mark]:
    """Yield the marks of an xls file, with xlrd."""
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data,
        formatting_info=True,
        logfile=io.StringIO(),  # or else it prints its warnings
        ignore_workbook_corruption=True,
    )
    significant_formats = {}  # by the index of the cell style, which xlrd calls an XF
    for style_index, style in enumerate(book.xf_list):
        number_format = getattr(book.format_map.get(style.format_key), "format_str", "")
        if number_format and _is_significant_format(number_format):
            significant_formats[style_index] = number_format
    for sheet in book.sheets():
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    yield Mark(sheet.name, row, column, xlrd.error_text_from_code[cell.value])
                elif cell.xf_index in significant_formats:
                    yield Mark(sheet.name, row, column, significant_formats[cell.xf_index])


def _read_ods_marks(content: bytes) -> Iterator[Mark]:
    """Yield the errors and percentages of an ods file, given the bytes of its content.xml."""
    for sheet in ElementTree.fromstring(content).iter(f"{_ODS_TABLE}table"):
        row_elements = sheet.iter(f"{_ODS_TABLE}table-row")
        for rows, row_element in _locate_ods_elements(row_elements, "rows"):
            for columns, cell in _locate_ods_elements(row_element, "columns"):
                shown = "".join(cell.itertext()).strip()
                if cell.get(f"{_ODS_OFFICE}value-type") == "percentage":
                    error_or_format = "0%"
                elif EXCEL_ERROR.fullmatch(shown):
                    error_or_format = shown
                else:
                    continue
                sheet_name = sheet.attrib[f"{_ODS_TABLE}name"]
                for row in rows:
                    for column in columns:
                        yield Mark(sheet_name, row, column, error_or_format)


def _locate_ods_elements(
    elements: Iterable[ElementTree.Element], axis: str
) -> Iterator[tuple[range, ElementTree.Element]]:
    """Yield each row or cell element with the positions that it covers along `axis`.

    An ods file writes a run of identical "rows" or "columns" as one element with a repeat count.
    """
    start = 0
    for element in elements:
        count = int(element.get(f"{_ODS_TABLE}number-{axis}-repeated", 1))
        yield range(start, start + count), element
        start += count
