"""Finding the dates and the series in one sheet, whether it is wide, long or on its side."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import PurePath

from debtplan.inputs.market.publishers import Publisher, find_publisher_by_headings
from debtplan.inputs.market.series import is_tenor_label
from debtplan.inputs.market.tenors import parse_bare_tenor
from debtplan.inputs.tables.dates import is_date
from debtplan.inputs.tables.numbers import is_number
from debtplan.inputs.tables.sheets import Sheet
from debtplan.inputs.tables.table import HEADER_DEPTH
from debtplan.inputs.tables.text import fold_text, to_identifier
from debtplan.inputs.tables.workbooks import Cell

_TENOR_HEADING = re.compile(r"tenor|maturity|term|years|months|vertices")
_VALUE_HEADING = re.compile(r"yield|rate|value")
_BOND_HEADINGS = re.compile(r"\b(coupon|isin|cusip|bucket)\b|\bnominal\b.*\bprice\b")
_SERIES_KEY = re.compile(r"beta0 to|sven\w*xx")  # the Federal Reserve's, which no title sets apart
# Rows and columns that are about a series without saying what it is.
_METADATA_HEADING = re.compile(
    r"decimal|mult|freq|time.format|update|publi|source|quelle|currency|comment|bemerk|^notes?\b"
    r"|^units?\b|einheit|stand vom|dezimal|^obs.(status|conf|com)"
)


@dataclass(frozen=True)
class Layout:
    """Where a sheet's yields are. In a long table, `label_columns` tell each row's series."""

    sheet: Sheet
    header_row: int
    first_record: int
    date_column: int
    value_columns: list[int]
    tenor_column: int | None = None
    label_columns: tuple[int, ...] = ()
    unit_column: int | None = None  # of the tenors

    @cached_property
    def headings(self) -> str:
        """All the text above the data, and a long table's series names."""
        cells = [cell for row in self.sheet.rows[: self.first_record] for cell in row]
        if self.tenor_column is not None:
            cells += self.sheet.get_column(
                self.tenor_column, _sample_rows(self.sheet, self.first_record)
            )
        return "|".join(fold_text(str(cell)) for cell in cells)

    @cached_property
    def title(self) -> str:
        """The sheet's name and any row above the header that holds a single piece of text."""
        rows = ([str(c) for c in row if c != ""] for row in self.sheet.rows[: self.header_row])
        lines = [self.sheet.name, *(row[0] for row in rows if len(row) == 1)]
        return fold_text(
            " ".join(line for line in lines if not _METADATA_HEADING.match(fold_text(line)))
        )

    @cached_property
    def publisher(self) -> Publisher | None:
        return find_publisher_by_headings(self.headings)

    def collect_labels(self, column: int) -> list[Cell]:
        """A wide table's headings for one column: its titles and codes, and its group's name."""
        found: list[Cell] = []
        for row in self.heading_rows:
            cells = self.sheet.rows[row]
            filled = [i for i in self.value_columns if i < len(cells) and cells[i] != ""]
            if column not in filled:  # a group's name stands over its first column alone
                if row == self.header_row - 1 and len(filled) > 1:
                    found += [
                        cells[i] for i in filled if i < column and not is_tenor_label(cells[i])
                    ][-1:]
            elif len(filled) >= min(len(self.value_columns) / 2, 2) or row == self.header_row:
                found.append(cells[column])
        code = self.sheet.get_column(column, [self.header_row])
        found += [
            c for row in self.sheet.rows[: self.header_row] if row[:1] == code for c in row[1:]
        ]
        if len(self.value_columns) == 1 and not any(
            is_tenor_label(c) or parse_bare_tenor(c) for c in found
        ):
            found += filter(is_tenor_label, [PurePath(self.sheet.source).stem])
        return found

    @cached_property
    def heading_rows(self) -> list[int]:
        """Those that name the columns. Further up may be a key to the series, in other columns."""
        width = len(self.sheet.rows[self.header_row])
        rows = _find_heading_rows(self.sheet, self.first_record, self.date_column)
        filled = {row: sum(cell != "" for cell in self.sheet.rows[row]) for row in rows}
        return [row for row in rows if row >= self.header_row - 1 or 3 * filled[row] >= width]


def find_layout(sheet: Sheet) -> Layout | None:
    """The sheet's dated numbers, which may yet turn out to have no tenors."""
    if _is_bond_list(sheet):
        return None
    found = [
        each
        for each in (_find_upright_layout(sheet), _find_upright_layout(_transpose(sheet)))
        if each
    ]
    return next((each for each in found if has_tenors(each)), next(iter(found), None))


def has_tenors(layout: Layout) -> bool:
    heading = layout.sheet.get_column
    return layout.tenor_column is not None or any(
        any(map(is_tenor_label, layout.collect_labels(i)))
        or parse_bare_tenor(heading(i, [layout.header_row])[0])
        for i in layout.value_columns
    )


def explain_missing_yields(sheets: list[Sheet]) -> str:
    """What a file with no history of yields holds instead, and what is needed."""
    for sheet in sheets:
        if _is_single_curve(sheet):
            return (
                "holds one day's curve, and a history is needed. Give a table with a row for each "
                "date and a column for each tenor (6M, 10Y)."
            )
        if _is_bond_list(sheet):
            return (
                "lists a bond's own terms or prices, and not a curve. Give a history of yields "
                "at fixed tenors, with a column for each (6M, 10Y)."
            )
    for layout in filter(None, map(find_layout, sheets)):
        for column in layout.value_columns:
            if heading := layout.sheet.get_column(column, [layout.header_row])[0]:
                return (
                    f"holds no table of yields: {str(heading)[:60]!r} is neither a tenor nor a "
                    "series code that debtplan knows. Head each column with its tenor (6M, 10Y)."
                )
    return (
        "holds no table of yields. It needs a column of dates, and either a column for each "
        "tenor (6M, 10Y) or one column of tenors and one of yields."
    )


def _is_bond_list(sheet: Sheet) -> bool:
    if not (first := _find_first_record(sheet)):
        return False
    used = [
        name for name, cell in zip(*sheet.rows[first - 1 : first + 1], strict=False) if cell != ""
    ]
    names = " ".join(to_identifier(str(name)).replace("_", " ") for name in used)
    tenors = "tenor" in names or "zero coupon" in names or any(map(is_tenor_label, used))
    return bool(_BOND_HEADINGS.search(names)) and not tenors


def _is_single_curve(sheet: Sheet) -> bool:
    for row, cells in enumerate(sheet.rows[:HEADER_DEPTH]):
        below = sheet.rows[row + 1 : row + 4]
        bare = _TENOR_HEADING.search(to_identifier(str(cells[0])))
        tenors = [is_tenor_label(each[0]) or (bare and parse_bare_tenor(each[0])) for each in below]
        if len(below) == 3 and all(tenors) and not any(map(_has_date, below)):
            return all(map(_has_value, below))
    return False


def _find_first_record(sheet: Sheet) -> int | None:
    heads = enumerate(sheet.rows[:HEADER_DEPTH])
    return next(
        (
            row
            for row, cells in heads
            if _has_date(cells)
            and _has_value(cells)
            and not _METADATA_HEADING.search(fold_text(str(cells[0])))
        ),
        None,
    )


def _find_upright_layout(sheet: Sheet) -> Layout | None:
    if not (first := _find_first_record(sheet)):
        return None
    sample = _sample_rows(sheet, first)
    width = max(len(sheet.rows[row]) for row in (first - 1, *sample))
    columns = [sheet.get_column(index, sample) for index in range(width)]
    date_column = max(range(width), key=lambda index: len(set(filter(is_date, columns[index]))))
    while first > 1 and is_date(sheet.get_column(date_column, [first - 1])[0]):
        first -= 1  # a holiday: dated, but with no yields
    return _find_long_layout(sheet, first, date_column, columns) or _find_wide_layout(
        sheet, first, date_column, columns
    )


def _sample_rows(sheet: Sheet, first: int) -> list[int]:
    """The first records, and others from all through the table."""
    rows = range(first, len(sheet.rows))
    return sorted({*rows[:40], *rows[:: max(len(rows) // 40, 1)]})


def _has_date(cells: list[Cell]) -> bool:
    return any(map(is_date, cells))


def _has_value(cells: list[Cell]) -> bool:
    return any(is_number(cell) and not is_date(cell) for cell in cells)


def _find_heading_rows(sheet: Sheet, first: int, date_column: int) -> list[int]:
    """The rows above the data that name its columns, back to the last title before them."""
    rows: list[int] = []
    for row in reversed(range(first)):
        corner = sheet.get_column(date_column, [row])[0]
        alone = sum(cell != "" for cell in sheet.rows[row]) == 1 and sheet.rows[row][0] != ""
        headed = any(is_tenor_label(c) or c == "date" for each in rows for c in sheet.rows[each])
        if headed and (alone or _SERIES_KEY.search(fold_text(str(sheet.rows[row])))):
            break
        title = alone and len(sheet.rows[first]) > 2
        if not (title or _METADATA_HEADING.search(fold_text(str(corner))) or is_number(corner)):
            rows.insert(0, row)
    return rows


def _find_wide_layout(
    sheet: Sheet, first: int, date_column: int, columns: list[list[Cell]]
) -> Layout | None:
    if not (rows := _find_heading_rows(sheet, first, date_column)):
        return None

    def merit(row: int) -> tuple[int, bool, bool, int]:
        cells = [cell for index, cell in enumerate(sheet.rows[row]) if index != date_column]
        stated = set(filter(is_tenor_label, cells))
        corner = fold_text(str(sheet.get_column(date_column, [row])[0]))
        # Numbers under a row of headings, with nothing beside them, are a stray row of yields.
        headed = any(
            sum(cell != "" for cell in sheet.rows[r]) >= len(cells) for r in rows if r < row
        )
        stray = headed and not corner and not _is_tenor_sequence(cells)
        bare = set() if stray else set(map(parse_bare_tenor, cells)) - {None}
        return len(stated) + len(bare), bool(stated), "year" in corner, row if corner else -row

    header = max(rows, key=merit)
    values = [
        index
        for index, (cell, column) in enumerate(
            zip_longest(sheet.rows[header], columns, fillvalue="")
        )
        if index != date_column
        and cell != ""
        and (is_tenor_label(cell) or parse_bare_tenor(cell) or _has_value(list(column)))
    ]
    return Layout(sheet, header, first, date_column, values) if values else None


def _is_tenor_sequence(cells: list[Cell]) -> bool:
    """Whether its numbers rise in whole quarters, as tenors do and yields do not."""
    numbers = [number for number in map(parse_bare_tenor, cells) if number]
    return numbers == sorted(set(numbers)) and all(4 * number % 1 == 0 for number in numbers)


def _find_long_layout(
    sheet: Sheet, first: int, date_column: int, columns: list[list[Cell]]
) -> Layout | None:
    if any(map(is_tenor_label, sheet.rows[first - 1])):
        return None
    names = [to_identifier(str(cell)) for cell in sheet.rows[first - 1]]
    others = [
        i for i, name in enumerate(names) if i != date_column and not _METADATA_HEADING.search(name)
    ]
    spelt = [i for i in others if 4 * sum(map(is_tenor_label, {*columns[i]})) > len({*columns[i]})]
    bare = [
        i
        for i in others
        if _TENOR_HEADING.search(names[i]) and any(map(parse_bare_tenor, columns[i]))
    ]
    tenor = next(iter(spelt + bare), None)
    numeric = [i for i in others if i != tenor and _has_value(columns[i])]
    values = (
        [i for i in numeric if names[i] == "obs_value"]
        or [i for i in numeric if _VALUE_HEADING.search(names[i])]
        or numeric
    )
    if tenor is None or not values:
        return None
    labels = [i for i in others if i not in (tenor, *numeric) and not _has_date(columns[i])]
    units = [
        i for i, name in enumerate(names) if "unit" in name and is_tenor_label(f"1 {columns[i][0]}")
    ]
    return Layout(sheet, first - 1, first, date_column, values, tenor, (tenor, *labels), *units[:1])


def _transpose(sheet: Sheet) -> Sheet:
    def dates_across(cells: list[Cell]) -> bool:
        dates = [is_date(cell) for cell in cells[:20] if cell != ""]
        return sum(dates) > 1 and all(dates[dates.index(True) :][:-1])

    heads = enumerate(sheet.rows[:HEADER_DEPTH])
    top = next((row for row, cells in heads if dates_across(cells)), len(sheet.rows))
    titles = [cells[:1] for cells in sheet.rows[:top] if sum(c != "" for c in cells) == 1]
    rows = [list(column) for column in zip_longest(*sheet.rows[top:], fillvalue="")]
    kept = [(line, row) for line, row in enumerate(rows, 1) if any(cell != "" for cell in row)]
    kept = [(1, title) for title in titles if kept and title != [""]] + kept
    source = f"{sheet.source} (columns counted as rows)"
    return replace(sheet, source=source, rows=[r for _, r in kept], lines=[n for n, _ in kept])
