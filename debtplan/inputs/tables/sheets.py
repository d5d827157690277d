"""Turn a file of any supported kind into grids of cells, called sheets.

A file may be delimited text, a workbook, XML, or a zip of those. Its kind is detected from its
contents, and not from its name. Sizes are checked against `debtplan.limits` before each step that
could use much memory.
"""

import csv
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from debtplan import limits
from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.text import decode_text, fold_text, read_bytes
from debtplan.inputs.tables.workbooks import Cell, read_worksheets
from debtplan.inputs.tables.xml_records import read_xml_records

# The first bytes of an xls file, and of a zip. An xlsx or ods file is itself a zip.
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"
# A zip that has either of these members is an xlsx or an ods file.
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}
# Of any other zip, only the members with these suffixes are read.
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".xlsm", ".ods", ".xml")

# The separators in order of preference. The comma is last, because it also occurs inside numbers.
_SEPARATORS = "\t;|,"
# The separator is detected from this many characters and lines at the start of the file.
_SEPARATOR_SAMPLE_LENGTH = 60_000
_SEPARATOR_SAMPLE_LINES = 200
# A more preferred separator is taken if it scores at least this share of the best score.
_SEPARATOR_SCORE_SHARE = 0.7

# A path that names a worksheet, such as "book.xlsx#bonds".
_PATH_WITH_SHEET = re.compile(r"(?P<file>.*?\.(?:xls[xmb]?|ods|zip))#(?P<sheet>.+)", re.IGNORECASE)
# The start of an XML document, such as "<?xml" or "<feed".
_XML_START = re.compile(r"\s*<[?!\w]")
# Excel's way to state the separator on a file's first line, such as "sep=;".
_SEPARATOR_LINE = re.compile(r'"?sep=(?P<separator>.)"?\n')
# The range that an xlsx worksheet declares near its start, such as <dimension ref="A1:AB250".
_XLSX_DIMENSION = re.compile(rb'<dimension ref="\w+:(?P<last_column>[A-Z]+)(?P<last_row>\d+)"')
_XLSX_DIMENSION_SAMPLE_BYTES = 4000

_TRIM_REMEDY = "Split the file, or trim it to what you need."


@dataclass(frozen=True)
class Sheet:
    """The non-blank rows of one text file, worksheet or XML table.

    Attributes
    ----------
    source
        How messages name the sheet: its file, with its worksheet if it has one.
    rows
        The cells, row by row. Rows may differ in length.
    lines
        For each row, its line or row number in the file, for messages.
    name
        The worksheet's name, or "" if the sheet is not from a workbook.
    separator
        The separator of a delimited text file, or "" if the sheet is from another kind of file.
    hidden
        Whether the workbook hides this worksheet.
    """

    source: str
    rows: list[list[Cell]]
    lines: list[int]
    name: str = ""
    separator: str = ""
    hidden: bool = False

    def describe_row(self, row: int) -> str:
        """Return where `self.rows[row]` is in the file, such as "bonds.csv, line 7"."""
        unit = "line" if self.separator else "row"
        return f"{self.source}, {unit} {self.lines[row]}"

    def get_cell(self, row: int, column: int) -> Cell:
        """Return one cell, or "" if its row is too short to have it."""
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    def get_column(self, index: int, rows: Iterable[int]) -> list[Cell]:
        """Return the cells of column `index` in the given rows, with "" where a row is short."""
        selected = map(self.rows.__getitem__, rows)
        return [cells[index] if index < len(cells) else "" for cells in selected]


def split_sheet_name(path: Path) -> tuple[Path, str | None]:
    """Split a path such as "book.xlsx#bonds" into the file and the name of a worksheet.

    The name is None if the path has none, or if a file exists under the whole path.
    """
    match = _PATH_WITH_SHEET.fullmatch(str(path))
    if match and not path.exists():
        return Path(match["file"]), match["sheet"]
    return path, None


def read_sheets(
    path: Path, reading: Reading, notes: list[str], include_others: bool = False
) -> list[Sheet]:
    """Return the sheets of a file that may hold the table that is wanted.

    A worksheet that the path names, as in "book.xlsx#bonds", is returned alone, and so is one that
    the `sheet` setting names. If neither names one, every sheet that is not hidden is returned.

    One workbook may hold all of a case's tables, and the `sheet` setting cannot name them all. So
    with `include_others` the setting only puts its worksheet first, before the other visible ones,
    and it is no error if the workbook lacks that worksheet.
    """
    file, name_in_path = split_sheet_name(path)
    parsed = _parse_sheets(read_bytes(file), str(file), reading, notes)
    sheets = [sheet for sheet in parsed if sheet.rows]
    if not sheets:
        raise InputError(f"{file}: is empty. Export or download it again.")

    worksheet_names = [sheet.name for sheet in sheets if sheet.name]
    wanted = name_in_path or reading.sheet
    named = [sheet for sheet in sheets if wanted and fold_text(sheet.name) == fold_text(wanted)]
    if wanted and (name_in_path or not include_others):
        if named:
            return named
        # The setting applies to all of a case's files, so one with no choice of sheets ignores it.
        if name_in_path or len(worksheet_names) > 1:
            suggestion = suggest_alternatives(wanted, worksheet_names)
            raise InputError(f"{file}: has no sheet {wanted!r}. {suggestion}")

    other_visible = [sheet for sheet in sheets if not sheet.hidden and sheet not in named]
    if not named and not other_visible:
        raise InputError(
            f"{file}: has only hidden sheets. Name one: {file.name}#{worksheet_names[0]}."
        )
    return named + other_visible


def _parse_sheets(
    data: bytes, source: str, reading: Reading, notes: list[str], is_in_zip: bool = False
) -> list[Sheet]:
    """Detect the kind of a file, or of a member of a zip, from its bytes, and return its sheets."""
    if data.startswith(_XLS_SIGNATURE):
        return _parse_workbook(data, source)
    if data.startswith(_ZIP_SIGNATURE):
        try:
            return _parse_zip(data, source, reading, notes, is_in_zip)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise InputError(f"{source}: cannot be unpacked ({error}). Fetch it again.") from None
    text = decode_text(data, source, reading.encoding, notes)
    if _XML_START.match(text) and text.rstrip().endswith(">"):
        return [_parse_xml(text, source)]
    return [_parse_delimited(text, source)]


def _parse_zip(
    data: bytes, source: str, reading: Reading, notes: list[str], is_in_zip: bool
) -> list[Sheet]:
    """Return the sheets of a zip, which is either one workbook or a bundle of table files.

    A bundle may hold workbooks, but not another bundle.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as bundle:
        members = bundle.infolist()
        unpacked_bytes = sum(member.file_size for member in members)
        limits.refuse_above(
            limits.MAX_UNPACKED_BYTES, unpacked_bytes, f"{source}: bytes unpacked", _TRIM_REMEDY
        )
        if _WORKBOOK_MEMBERS & set(bundle.namelist()):
            _refuse_vast_worksheets(bundle, source)
            return _parse_workbook(data, source)
        if is_in_zip:
            raise InputError(f"{source}: is a zip inside a zip. Unpack the outer one.")

        sheets: list[Sheet] = []
        for member in filter(_is_table_file, members):
            member_source = f"{source}/{member.filename}"
            limits.refuse_above(
                limits.MAX_FILE_BYTES, member.file_size, f"{member_source}: bytes", _TRIM_REMEDY
            )
            sheets += _parse_sheets(
                bundle.read(member), member_source, reading, notes, is_in_zip=True
            )
            cells = sum(len(sheet.rows) * len(sheet.rows[-1]) for sheet in sheets if sheet.rows)
            _refuse_too_many_cells(cells, source)
        return sheets


def _is_table_file(member: zipfile.ZipInfo) -> bool:
    """Return whether a zip's member has a table's suffix, and is not metadata added by macOS."""
    name = member.filename
    return name.lower().endswith(_TABLE_SUFFIXES) and not name.startswith("__MACOSX")


def _refuse_too_many_cells(cells: int, source: str) -> None:
    limits.refuse_above(limits.MAX_CELLS, cells, f"{source}: cells", _TRIM_REMEDY)


def _refuse_vast_worksheets(workbook: zipfile.ZipFile, source: str) -> None:
    """Raise an `InputError` if an xlsx worksheet declares a range with too many cells.

    One stray cell far from the rest takes no room in the file, but would make the reader fill the
    whole rectangle up to it.
    """
    for name in workbook.namelist():
        if not name.startswith("xl/worksheets/"):
            continue
        with workbook.open(name) as member:
            dimension = _XLSX_DIMENSION.search(member.read(_XLSX_DIMENSION_SAMPLE_BYTES))
        if dimension:
            width = _parse_column_letters(dimension["last_column"])
            _refuse_too_many_cells(width * int(dimension["last_row"]), source)


def _parse_column_letters(letters: bytes) -> int:
    """Return the number of a spreadsheet's column, counting from one.

    >>> _parse_column_letters(b"A"), _parse_column_letters(b"AB")
    (1, 28)
    """
    number = 0
    for letter in letters:
        number = 26 * number + (letter - ord("A") + 1)
    return number


def _parse_workbook(data: bytes, source: str) -> list[Sheet]:
    """Return a sheet for each worksheet of a workbook, whether or not it is hidden."""
    sheets = []
    for worksheet in read_worksheets(data, source):
        numbered_rows = enumerate(worksheet.rows, start=1)
        sheet = _build_sheet(f"{source}, sheet {worksheet.name!r}", numbered_rows)
        sheets.append(replace(sheet, name=worksheet.name, hidden=worksheet.hidden))
    return sheets


def _parse_xml(text: str, source: str) -> Sheet:
    """Return an XML file's records as a sheet, under a header row that names all their fields."""
    records = read_xml_records(text, source)
    headings = list(dict.fromkeys(field for record in records for field in record))
    _refuse_too_many_cells(len(records) * len(headings), source)
    rows = [headings]
    for record in records:
        rows.append([record.get(field, "").strip() for field in headings])
    return _build_sheet(source, enumerate(rows))  # from zero, so that record 1 is "row 1"


def _parse_delimited(text: str, source: str) -> Sheet:
    """Return delimited text as a sheet, using the separator that it states or that fits it best."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    limits.refuse_above(limits.MAX_ROWS, text.count("\n"), f"{source}: rows", _TRIM_REMEDY)
    separator_line = _SEPARATOR_LINE.match(text)
    if separator_line:
        separator = separator_line["separator"]
        body = "\n" + text[separator_line.end() :]  # a blank line keeps the line numbers right
    else:
        separator = _detect_separator(text)
        body = text
    _refuse_too_many_cells(text.count(separator), source)

    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=separator != "\t")
    numbered_rows = ((reader.line_num, list(map(str.strip, row))) for row in reader)
    try:
        sheet = _build_sheet(source, numbered_rows, separator=separator)
    except csv.Error as error:
        raise InputError(
            f"{source}, line {reader.line_num}: {error}. Look for a quote mark that is not closed."
        ) from None
    has_unpaired_quote = text.count('"') % 2 == 1
    if has_unpaired_quote:
        _refuse_swallowed_rows(sheet)
    return sheet


def _refuse_swallowed_rows(sheet: Sheet) -> None:
    """Raise an `InputError` if an unclosed quote mark has drawn several rows into one cell."""
    for row, cells in enumerate(sheet.rows):
        if any("\n" in str(cell) and sheet.separator in str(cell) for cell in cells):
            raise InputError(
                f"{sheet.describe_row(row)}: a quote mark on or above this line is never closed, "
                "so several rows have run together. Close or remove it."
            )


def _detect_separator(text: str) -> str:
    r"""Return the separator that splits the first lines of `text` most consistently.

    A separator's score is the largest number of lines that it splits into the same number of
    fields, which must be at least two. Of those that score nearly the best, the most preferred is
    taken. If none splits any line, the result is a comma.

    >>> _detect_separator("date;10Y\n2030-01-11;4,125\n2030-01-14;4,5")
    ';'
    """
    sample = text[:_SEPARATOR_SAMPLE_LENGTH].split("\n")[:_SEPARATOR_SAMPLE_LINES]

    def score(separator: str) -> int:
        lines_by_width = Counter(len(row) for row in csv.reader(sample, delimiter=separator))
        return max((lines for width, lines in lines_by_width.items() if width > 1), default=0)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best_score = max(scores.values())
    for separator in _SEPARATORS:
        if scores[separator] > 0 and scores[separator] >= _SEPARATOR_SCORE_SHARE * best_score:
            return separator
    return ","


def _build_sheet(
    source: str, numbered_rows: Iterable[tuple[int, Sequence[Cell]]], separator: str = ""
) -> Sheet:
    """Build a sheet from pairs of a line number and that line's cells, leaving out blank lines."""
    rows = []
    lines = []
    for line, cells in numbered_rows:
        if any(cell != "" for cell in cells):
            rows.append(list(cells))
            lines.append(line)
    return Sheet(source, rows, lines, separator=separator)
