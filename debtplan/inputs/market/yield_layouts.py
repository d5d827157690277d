"""Finding the dates and the series in one sheet, whether it is wide, long or on its side."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import PurePath

from debtplan.inputs.market.publishers import Publisher, by_headings
from debtplan.inputs.market.series import names_tenor
from debtplan.inputs.market.tenors import bare_tenor
from debtplan.inputs.tables.dates import is_date
from debtplan.inputs.tables.numbers import is_number
from debtplan.inputs.tables.sheets import Sheet
from debtplan.inputs.tables.table import HEADER_DEPTH
from debtplan.inputs.tables.text import fold, identifier
from debtplan.inputs.tables.workbooks import Cell

_TENOR_HEADING = re.compile(r"tenor|maturity|term|years|months|vertices")
_VALUE_HEADING = re.compile(r"yield|rate|value")
_OF_BONDS = re.compile(r"\b(coupon|isin|cusip|bucket)\b|\bnominal\b.*\bprice\b")
_KEY = re.compile(r"beta0 to|sven\w*xx")  # the Federal Reserve's, which no title sets apart
# Rows and columns that are about a series without saying what it is.
_ASIDE = re.compile(
    r"decimal|mult|freq|time.format|update|publi|source|quelle|currency|comment|bemerk|^notes?\b"
    r"|^units?\b|einheit|stand vom|dezimal|^obs.(status|conf|com)"
)


@dataclass(frozen=True)
class Layout:
    """Where a sheet's yields are. In a long table, `label_columns` tell each row's series."""

    sheet: Sheet
    header: int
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
            cells += self.sheet.column(self.tenor_column, _sample(self.sheet, self.first_record))
        return "|".join(fold(str(cell)) for cell in cells)

    @cached_property
    def title(self) -> str:
        """The sheet's name and any row above the header that holds a single piece of text."""
        rows = ([str(c) for c in row if c != ""] for row in self.sheet.rows[: self.header])
        lines = [self.sheet.name, *(row[0] for row in rows if len(row) == 1)]
        return fold(" ".join(line for line in lines if not _ASIDE.match(fold(line))))

    @cached_property
    def publisher(self) -> Publisher | None:
        return by_headings(self.headings)

    def labels(self, column: int) -> list[Cell]:
        """A wide table's headings for one column: its titles and codes, and its group's name."""
        found: list[Cell] = []
        for row in self.heading_rows:
            cells = self.sheet.rows[row]
            filled = [i for i in self.value_columns if i < len(cells) and cells[i] != ""]
            if column not in filled:  # a group's name stands over its first column alone
                if row == self.header - 1 and len(filled) > 1:
                    found += [cells[i] for i in filled if i < column and not names_tenor(cells[i])][
                        -1:
                    ]
            elif len(filled) >= min(len(self.value_columns) / 2, 2) or row == self.header:
                found.append(cells[column])
        code = self.sheet.column(column, [self.header])
        found += [c for row in self.sheet.rows[: self.header] if row[:1] == code for c in row[1:]]
        if len(self.value_columns) == 1 and not any(names_tenor(c) or bare_tenor(c) for c in found):
            found += filter(names_tenor, [PurePath(self.sheet.source).stem])
        return found

    @cached_property
    def heading_rows(self) -> list[int]:
        """Those that name the columns. Further up may be a key to the series, in other columns."""
        width = len(self.sheet.rows[self.header])
        rows = _heading_rows(self.sheet, self.first_record, self.date_column)
        filled = {row: sum(cell != "" for cell in self.sheet.rows[row]) for row in rows}
        return [row for row in rows if row >= self.header - 1 or 3 * filled[row] >= width]


def find_layout(sheet: Sheet) -> Layout | None:
    """The sheet's dated numbers, which may yet turn out to have no tenors."""
    if _lists_bonds(sheet):
        return None
    found = [each for each in (_upright(sheet), _upright(_transposed(sheet))) if each]
    return next((each for each in found if has_tenors(each)), next(iter(found), None))


def has_tenors(layout: Layout) -> bool:
    heading = layout.sheet.column
    return layout.tenor_column is not None or any(
        any(map(names_tenor, layout.labels(i))) or bare_tenor(heading(i, [layout.header])[0])
        for i in layout.value_columns
    )


def why_no_curve(sheets: list[Sheet]) -> str:
    """What a file with no history of yields holds instead, and what is needed."""
    for sheet in sheets:
        if _lists_one_curve(sheet):
            return (
                "holds one day's curve, and a history is needed. Give a table with a row for each "
                "date and a column for each tenor (6M, 10Y)."
            )
        if _lists_bonds(sheet):
            return (
                "lists a bond's own terms or prices, and not a curve. Give a history of yields "
                "at fixed tenors, with a column for each (6M, 10Y)."
            )
    for layout in filter(None, map(find_layout, sheets)):
        for column in layout.value_columns:
            if heading := layout.sheet.column(column, [layout.header])[0]:
                return (
                    f"holds no table of yields: {str(heading)[:60]!r} is neither a tenor nor a "
                    "series code that debtplan knows. Head each column with its tenor (6M, 10Y)."
                )
    return (
        "holds no table of yields. It needs a column of dates, and either a column for each "
        "tenor (6M, 10Y) or one column of tenors and one of yields."
    )


def _lists_bonds(sheet: Sheet) -> bool:
    if not (first := _first_record(sheet)):
        return False
    used = [
        name for name, cell in zip(*sheet.rows[first - 1 : first + 1], strict=False) if cell != ""
    ]
    names = " ".join(identifier(str(name)).replace("_", " ") for name in used)
    tenors = "tenor" in names or "zero coupon" in names or any(map(names_tenor, used))
    return bool(_OF_BONDS.search(names)) and not tenors


def _lists_one_curve(sheet: Sheet) -> bool:
    for row, cells in enumerate(sheet.rows[:HEADER_DEPTH]):
        below = sheet.rows[row + 1 : row + 4]
        bare = _TENOR_HEADING.search(identifier(str(cells[0])))
        tenors = [names_tenor(each[0]) or (bare and bare_tenor(each[0])) for each in below]
        if len(below) == 3 and all(tenors) and not any(map(_is_dated, below)):
            return all(map(_has_value, below))
    return False


def _first_record(sheet: Sheet) -> int | None:
    heads = enumerate(sheet.rows[:HEADER_DEPTH])
    return next(
        (
            row
            for row, cells in heads
            if _is_dated(cells) and _has_value(cells) and not _ASIDE.search(fold(str(cells[0])))
        ),
        None,
    )


def _upright(sheet: Sheet) -> Layout | None:
    if not (first := _first_record(sheet)):
        return None
    sample = _sample(sheet, first)
    width = max(len(sheet.rows[row]) for row in (first - 1, *sample))
    columns = [sheet.column(index, sample) for index in range(width)]
    date_column = max(range(width), key=lambda index: len(set(filter(is_date, columns[index]))))
    while first > 1 and is_date(sheet.column(date_column, [first - 1])[0]):
        first -= 1  # a holiday: dated, but with no yields
    return _long(sheet, first, date_column, columns) or _wide(sheet, first, date_column, columns)


def _sample(sheet: Sheet, first: int) -> list[int]:
    """The first records, and others from all through the table."""
    rows = range(first, len(sheet.rows))
    return sorted({*rows[:40], *rows[:: max(len(rows) // 40, 1)]})


def _is_dated(cells: list[Cell]) -> bool:
    return any(map(is_date, cells))


def _has_value(cells: list[Cell]) -> bool:
    return any(is_number(cell) and not is_date(cell) for cell in cells)


def _heading_rows(sheet: Sheet, first: int, date_column: int) -> list[int]:
    """The rows above the data that name its columns, back to the last title before them."""
    rows: list[int] = []
    for row in reversed(range(first)):
        corner = sheet.column(date_column, [row])[0]
        alone = sum(cell != "" for cell in sheet.rows[row]) == 1 and sheet.rows[row][0] != ""
        headed = any(names_tenor(c) or c == "date" for each in rows for c in sheet.rows[each])
        if headed and (alone or _KEY.search(fold(str(sheet.rows[row])))):
            break
        title = alone and len(sheet.rows[first]) > 2
        if not (title or _ASIDE.search(fold(str(corner))) or is_number(corner)):
            rows.insert(0, row)
    return rows


def _wide(sheet: Sheet, first: int, date_column: int, columns: list[list[Cell]]) -> Layout | None:
    if not (rows := _heading_rows(sheet, first, date_column)):
        return None

    def merit(row: int) -> tuple[int, bool, bool, int]:
        cells = [cell for index, cell in enumerate(sheet.rows[row]) if index != date_column]
        stated = set(filter(names_tenor, cells))
        corner = fold(str(sheet.column(date_column, [row])[0]))
        # Numbers under a row of headings, with nothing beside them, are a stray row of yields.
        headed = any(
            sum(cell != "" for cell in sheet.rows[r]) >= len(cells) for r in rows if r < row
        )
        stray = headed and not corner and not _ascending(cells)
        bare = set() if stray else set(map(bare_tenor, cells)) - {None}
        return len(stated) + len(bare), bool(stated), "year" in corner, row if corner else -row

    header = max(rows, key=merit)
    values = [
        index
        for index, (cell, column) in enumerate(
            zip_longest(sheet.rows[header], columns, fillvalue="")
        )
        if index != date_column
        and cell != ""
        and (names_tenor(cell) or bare_tenor(cell) or _has_value(list(column)))
    ]
    return Layout(sheet, header, first, date_column, values) if values else None


def _ascending(cells: list[Cell]) -> bool:
    """Whether its numbers rise in whole quarters, as tenors do and yields do not."""
    numbers = [number for number in map(bare_tenor, cells) if number]
    return numbers == sorted(set(numbers)) and all(4 * number % 1 == 0 for number in numbers)


def _long(sheet: Sheet, first: int, date_column: int, columns: list[list[Cell]]) -> Layout | None:
    if any(map(names_tenor, sheet.rows[first - 1])):
        return None
    names = [identifier(str(cell)) for cell in sheet.rows[first - 1]]
    others = [i for i, name in enumerate(names) if i != date_column and not _ASIDE.search(name)]
    spelt = [i for i in others if 4 * sum(map(names_tenor, {*columns[i]})) > len({*columns[i]})]
    bare = [
        i for i in others if _TENOR_HEADING.search(names[i]) and any(map(bare_tenor, columns[i]))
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
    labels = [i for i in others if i not in (tenor, *numeric) and not _is_dated(columns[i])]
    units = [
        i for i, name in enumerate(names) if "unit" in name and names_tenor(f"1 {columns[i][0]}")
    ]
    return Layout(sheet, first - 1, first, date_column, values, tenor, (tenor, *labels), *units[:1])


def _transposed(sheet: Sheet) -> Sheet:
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
