"""Tell a sheet's records from the units, subheadings, totals and footnotes that lie among them."""

import re
from collections import Counter

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import is_date
from debtplan.inputs.tables.numbers import is_number
from debtplan.inputs.tables.sheets import Sheet
from debtplan.inputs.tables.text import fold_text
from debtplan.inputs.tables.workbooks import EXCEL_ERROR, Cell

# How many rows are sampled to learn which values recur in each column.
_VALUE_SAMPLE_ROWS = 2000
# How many of the lines that were left out are listed in the note.
_MAX_LINES_LISTED = 8
# A lone cell with more words than this is a remark, and not the title of a section.
_MAX_SUBHEADING_WORDS = 8

# The label of a row of totals, such as "total", "sub-total short:" or "average".
_SUMMARY = re.compile(r"(grand |sub-?)?(totals?|sum|average)( [a-z ]+)?:?")
# The label of a note, such as "note 1:", "source" or "quelle:", or the "#" that starts a comment.
_NOTE_LABEL = re.compile(r"(not[ae]s?|sources?|fuente|fonte|quelle)( \d\d?)? ?(:|$)|#")
# The start of text that reads as a remark.
_REMARK = re.compile(
    r"(notes?|sources?|page)\b"  # "page 2 of 3"
    r"|[*#†]"  # "* provisional"
    r"|```"  # a Markdown fence, pasted with the table
    r"|\(?\d\d?[.)] "  # "1. includes ..." or "(2) includes ..."
    r"|.*:$"  # "of which:"
    r"|(\S+ ){4}"  # any five words
)
# A cell in a row of units.
_UNIT = re.compile(
    r"[(\[].*[)\]]"  # anything in brackets
    r"|[%£$€].{0,12}"  # "%" or "£ million"
    r"|y+[-/]m+[-/]d+"  # "yyyy-mm-dd"
    r"|date|text|units?|percent|bps?|-"
    r"|([a-z]{3} )?(m|mn|bn|millions?|billions?|thousands?)"  # "bn" or "gbp millions"
)
# Text that starts with a digit, or one word with a digit in it: "4% Gilt 2055" or "GB00B24FF097".
_IDENTIFIER = re.compile(r"\d.*|\w*\d\w*")
# A year, or a placeholder for a date to be announced: "mid may 2030" or "tba".
_VAGUE_DATE = re.compile(r"\b(19|20)\d\d\b|\btb[acd]\b")


def find_record_rows(sheet: Sheet, header: int, notes: list[str]) -> list[int]:
    """Return the indices of the rows that hold records, below the header row at index `header`.

    Repeated headers, units, totals and notes are left out, and a note lists their lines. A row
    that could be either is kept, since a false record raises an error when it is parsed, whereas a
    lost record might go unnoticed.
    """
    headings = sheet.rows[header]
    first_row = header + 1
    value_counts: Counter[tuple[int, Cell]] = Counter()
    for cells in sheet.rows[first_row : first_row + _VALUE_SAMPLE_ROWS]:
        value_counts.update(enumerate(cells))

    record_rows: list[int] = []
    skipped_lines = []
    for row in range(first_row, len(sheet.rows)):
        cells = sheet.rows[row]
        if _is_repeated_header(cells, headings) or _is_annotation(
            cells, value_counts, is_before_records=not record_rows
        ):
            skipped_lines.append(sheet.lines[row])
            continue
        if sheet.separator and any(cell != "" for cell in cells[len(headings) :]):
            raise InputError(
                f"{sheet.describe_row(row)}: has more cells than the header has names. Put quote "
                f"marks round any value with {sheet.separator!r} in it."
            )
        record_rows.append(row)

    if skipped_lines:
        listed = ", ".join(map(str, skipped_lines[:_MAX_LINES_LISTED]))
        if len(skipped_lines) > _MAX_LINES_LISTED:
            listed += " and more"
        notes.append(f"{sheet.source}: left out as headings, totals or notes: line {listed}.")
    return record_rows


def find_section_titles(sheet: Sheet, header: int, record_rows: list[int]) -> list[str]:
    """Return, for each record, the nearest subheading above it, or "" if there is none.

    A subheading, such as "Index-linked", is a row below the header with only one short cell.
    """
    records = set(record_rows)
    titles = []
    current_title = ""
    for row in range(header + 1, len(sheet.rows)):
        filled = [cell for cell in sheet.rows[row] if cell != ""]
        if row in records:
            titles.append(current_title)
        elif len(filled) == 1 and len(str(filled[0]).split()) <= _MAX_SUBHEADING_WORDS:
            current_title = str(filled[0])
    return titles


def is_unit(cell: Cell) -> bool:
    """Return whether the cell could be from a row of units, as "£m" or "(percent)" could."""
    return bool(_UNIT.fullmatch(fold_text(str(cell))))


def _is_repeated_header(cells: list[Cell], headings: list[Cell]) -> bool:
    """Return whether a row repeats the header for a further section, perhaps with some changes."""
    if cells == headings:
        return True
    pairs = zip(cells, headings, strict=False)
    repeated_count = sum(cell == heading and heading != "" for cell, heading in pairs)
    return repeated_count > 1 and not any(map(is_number, cells))


def _is_annotation(
    cells: list[Cell], value_counts: Counter[tuple[int, Cell]], is_before_records: bool
) -> bool:
    """Return whether a row is a total, a note, a subheading or a row of units, and not a record.

    Parameters
    ----------
    cells
        The row, which has at least one filled cell.
    value_counts
        How often each pair of a column's index and a value occurs in the table.
    is_before_records
        Whether no record has been found yet. Only then can a row hold units.
    """
    filled = [cell for cell in cells if cell != ""]
    first = filled[0]

    # A row is a record if it holds a date, or if its first cell is a workbook's number, a failed
    # formula, or text with only digits in its first three characters.
    if not isinstance(first, str) or first[:3].isdigit() or EXCEL_ERROR.fullmatch(first):
        return False
    if any(is_date(cell) and not is_number(cell) for cell in filled):
        return False

    # A row that is labelled as a total or a note is one, even if it has numbers.
    label = fold_text(first)
    if _SUMMARY.fullmatch(label):
        return True
    has_number = any(map(is_number, filled))
    if _NOTE_LABEL.match(label):
        is_numbered_record = first[0] == "#" and first[1:2].isalnum() and has_number  # "#12"
        return not is_numbered_record
    if has_number:
        return False

    # What is left is a row of text alone.
    if is_before_records and all(map(is_unit, filled)):
        return True
    is_remark = bool(_REMARK.match(label))
    if len(filled) == 1:
        is_subheading = first is cells[0] and not _IDENTIFIER.fullmatch(first)
        return is_subheading or is_remark
    # A remark with commas in it is split into several cells. But a row is more likely a faulty
    # record if it shares a value with other rows, or has a vague date and then a single word.
    shares_a_value = any(
        value_counts[column, cell] > 1 for column, cell in enumerate(cells) if cell != ""
    )
    has_vague_date = bool(_VAGUE_DATE.search(label)) and " " not in str(filled[1])
    return is_remark and not shares_a_value and not has_vague_date
