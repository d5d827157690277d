"""From a file of any kind (delimited text, workbook, XML, zip) to grids of cells."""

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

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".xlsm", ".ods", ".xml")
_SEPARATORS = "\t;|,"  # commas last: they also stand inside numbers
_TRIM_REMEDY = "Split the file, or trim it to what you need."


@dataclass(frozen=True)
class Sheet:
    """The rows of one table that are not blank, each with its line number in the file."""

    source: str
    rows: list[list[Cell]]
    lines: list[int]
    name: str = ""
    separator: str = ""
    hidden: bool = False

    def describe_row(self, row: int) -> str:
        return f"{self.source}, {'line' if self.separator else 'row'} {self.lines[row]}"

    def get_column(self, index: int, rows: Iterable[int]) -> list[Cell]:
        return [cells[index] if index < len(cells := self.rows[row]) else "" for row in rows]


def split_sheet_name(path: Path) -> tuple[Path, str | None]:
    """`book.xlsx#bonds` names one worksheet."""
    named = re.fullmatch(r"(?i)(.*?\.(?:xls[xmb]?|ods|zip))#(.+)", str(path))
    return (Path(named[1]), named[2]) if named and not path.exists() else (path, None)


def read_sheets(
    path: Path, reading: Reading, notes: list[str], include_others: bool = False
) -> list[Sheet]:
    """The worksheet that the path or `reading` names, or else each table that is not hidden.

    With `every`, the others come too, after the one that `reading` names.
    """
    file, own = split_sheet_name(path)
    sheets = [s for s in _parse_sheets(read_bytes(file), str(file), reading, notes) if s.rows]
    if not sheets:
        raise InputError(f"{file}: is empty. Export or download it again.")
    wanted, names = own or reading.sheet, [sheet.name for sheet in sheets if sheet.name]
    named = [sheet for sheet in sheets if wanted and fold_text(sheet.name) == fold_text(wanted)]
    shown = [sheet for sheet in sheets if not sheet.hidden and sheet not in named]
    if named and (own or not include_others):
        return named
    if own or (wanted and len(names) > 1 and not include_others):
        raise InputError(
            f"{file}: has no sheet {wanted!r}. {suggest_alternatives(str(wanted), names)}"
        )
    if not named + shown:
        raise InputError(f"{file}: has only hidden sheets. Name one: {file.name}#{names[0]}.")
    return named + shown


def _parse_sheets(
    data: bytes, source: str, reading: Reading, notes: list[str], nested: bool = False
) -> list[Sheet]:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return _parse_workbook(data, source)
    if data.startswith(b"PK\x03\x04"):
        try:
            return _parse_zip(data, source, reading, notes, nested)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise InputError(f"{source}: cannot be unpacked ({error}). Fetch it again.") from None
    text = decode_text(data, source, reading.encoding, notes)
    if re.match(r"\s*<[?!\w]", text) and text.rstrip().endswith(">"):
        return [_parse_xml(text, source)]
    return [_parse_delimited(text, source)]


def _parse_zip(
    data: bytes, source: str, reading: Reading, notes: list[str], nested: bool
) -> list[Sheet]:
    with zipfile.ZipFile(io.BytesIO(data)) as bundle:
        members = bundle.infolist()
        unpacked = sum(member.file_size for member in members)
        limits.refuse_above(
            limits.MAX_UNPACKED_BYTES, unpacked, f"{source}: bytes unpacked", _TRIM_REMEDY
        )
        if {"[Content_Types].xml", "mimetype"} & set(bundle.namelist()):
            _refuse_vast_worksheets(bundle, source)
            return _parse_workbook(data, source)
        if nested:
            raise InputError(f"{source}: is a zip inside a zip. Unpack the outer one.")
        sheets: list[Sheet] = []
        for member in members:
            name = member.filename
            if name.lower().endswith(_TABLE_SUFFIXES) and not name.startswith("__MACOSX"):
                inner = f"{source}/{name}"
                limits.refuse_above(
                    limits.MAX_FILE_BYTES, member.file_size, f"{inner}: bytes", _TRIM_REMEDY
                )
                sheets += _parse_sheets(bundle.read(member), inner, reading, notes, nested=True)
                cells = sum(len(sheet.rows) * len(sheet.rows[-1]) for sheet in sheets if sheet.rows)
                limits.refuse_above(limits.MAX_CELLS, cells, f"{source}: cells", _TRIM_REMEDY)
        return sheets


def _refuse_vast_worksheets(workbook: zipfile.ZipFile, source: str) -> None:
    """One stray cell far from the rest would make the reader fill the whole rectangle."""
    for name in workbook.namelist():
        if name.startswith("xl/worksheets/"):
            with workbook.open(name) as member:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4000))
            if corner:
                width = sum((c - 64) * 26**i for i, c in enumerate(reversed(corner[1])))
                cells = width * int(corner[2])
                limits.refuse_above(limits.MAX_CELLS, cells, f"{source}: cells", _TRIM_REMEDY)


def _parse_workbook(data: bytes, source: str) -> list[Sheet]:
    return [
        replace(
            _build_sheet(f"{source}, sheet {each.name!r}", enumerate(each.rows, 1)),
            name=each.name,
            hidden=each.hidden,
        )
        for each in read_worksheets(data, source)
    ]


def _parse_xml(text: str, source: str) -> Sheet:
    found = read_xml_records(text, source)
    headings = list(dict.fromkeys(key for record in found for key in record))
    limits.refuse_above(
        limits.MAX_CELLS, len(found) * len(headings), f"{source}: cells", _TRIM_REMEDY
    )
    body = [[record.get(key, "").strip() for key in headings] for record in found]
    return _build_sheet(source, enumerate([headings, *body]))


def _parse_delimited(text: str, source: str) -> Sheet:
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    limits.refuse_above(limits.MAX_ROWS, text.count("\n"), f"{source}: rows", _TRIM_REMEDY)
    stated = re.match(r'"?sep=(.)"?\n', text)
    separator = stated[1] if stated else _detect_separator(text)
    limits.refuse_above(limits.MAX_CELLS, text.count(separator), f"{source}: cells", _TRIM_REMEDY)
    lines = io.StringIO("\n" + text[stated.end() :] if stated else text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    try:
        sheet = _build_sheet(
            source,
            ((reader.line_num, [cell.strip() for cell in row]) for row in reader),
            separator=separator,
        )
    except csv.Error as error:
        raise InputError(
            f"{source}, line {reader.line_num}: {error}. Look for a quote mark that is not closed."
        ) from None
    if text.count('"') % 2:
        _refuse_swallowed_rows(sheet)
    return sheet


def _refuse_swallowed_rows(sheet: Sheet) -> None:
    for row, cells in enumerate(sheet.rows):
        if any("\n" in str(cell) and sheet.separator in str(cell) for cell in cells):
            raise InputError(
                f"{sheet.describe_row(row)}: a quote mark on or above this line is never closed, so "
                "several rows have run together. Close or remove it."
            )


def _detect_separator(text: str) -> str:
    """The separator that gives the most lines one and the same number of fields."""
    sample = text[:60_000].split("\n")[:200]

    def agreement(separator: str) -> int:
        widths = Counter(len(row) for row in csv.reader(sample, delimiter=separator))
        return max((count for width, count in widths.items() if width > 1), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    best = max(scores.values())
    return next((s for s, score in scores.items() if score and score >= 0.7 * best), ",")


def _build_sheet(
    source: str, numbered: Iterable[tuple[int, Sequence[Cell]]], separator: str = ""
) -> Sheet:
    rows, lines = [], []
    for line, cells in numbered:
        if any(cell != "" for cell in cells):
            rows.append(list(cells))
            lines.append(line)
    return Sheet(source, rows, lines, separator=separator)
