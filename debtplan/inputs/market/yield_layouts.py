"""Find where the dates, the headings and the yields are in one sheet.

A history of yields comes in one of two layouts:

    wide                            long
    date        2Y    10Y           date        tenor  yield
    2030-01-11  3.1   4.2           2030-01-11  2Y     3.1
    2030-01-14  3.2   4.3           2030-01-11  10Y    4.2

A table that lies on its side, with its dates along a row, is transposed first. Titles, rows of
metadata and several rows of headings may stand above the records, so the search starts from the
first row that has a date and a number, and works upwards from there.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, zip_longest
from pathlib import PurePath
from typing import NamedTuple

from debtplan.inputs.market.publishers import Publisher, find_publisher_by_headings
from debtplan.inputs.market.series import is_tenor_label
from debtplan.inputs.market.tenors import parse_bare_tenor
from debtplan.inputs.tables.dates import is_date
from debtplan.inputs.tables.numbers import is_number
from debtplan.inputs.tables.sheets import Sheet
from debtplan.inputs.tables.table import HEADER_DEPTH
from debtplan.inputs.tables.text import fold_text, to_identifier
from debtplan.inputs.tables.workbooks import Cell

# A table is judged on this many of its first records, and about as many from all through it.
_SAMPLE_SIZE = 40
# How many cells at the start of a row are examined to see whether dates run along it.
_DATE_ROW_SAMPLE_CELLS = 20
# This many consecutive rows, each with a tenor and a value but no date, are one day's curve.
_SINGLE_CURVE_ROWS = 3
# A long table's column holds tenors if more than this share of its distinct cells name one.
_MIN_TENOR_SHARE = 0.25
# How much of an unrecognised heading a message quotes.
_MAX_QUOTED_LENGTH = 60

# Parts of the headings of a long table's column of tenors, and of its column of yields.
_TENOR_HEADING = re.compile(r"tenor|maturity|term|years|months|vertices")
_VALUE_HEADING = re.compile(r"yield|rate|value")
# Headings that belong to a table of bonds or sales, such as "isin", or "nominal" and then "price".
_BOND_HEADINGS = re.compile(r"\b(coupon|isin|cusip|bucket)\b|\bnominal\b.*\bprice\b")
# A line of the Federal Reserve's key to its series, such as "beta0 to tau2" or "svenpyxx". No title
# separates that key from the headings below it.
_SERIES_KEY = re.compile(r"beta0 to|sven\w*xx")
# The name of a row or column that is about a series without identifying it, in English or German.
# Examples are "decimals", "frequency", "last update" and "obs_status".
_METADATA_HEADING = re.compile(
    r"decimal|mult|freq|time.format|update|publi|source|quelle|currency|comment|bemerk|^notes?\b"
    r"|^units?\b|einheit|stand vom|dezimal|^obs.(status|conf|com)"
)


@dataclass(frozen=True)
class Layout:
    """Where the yields are in a sheet. Rows and columns are indices into `sheet.rows`.

    Attributes
    ----------
    sheet
        The sheet, already transposed if the table lay on its side.
    header_row
        The row whose cells name the columns.
    first_record
        The first row of data. Further rows of headings may lie between it and `header_row`.
    date_column
        The column of dates.
    value_columns
        The columns that may hold yields.
    tenor_column
        In a long table, the column of tenors or series codes. It is None in a wide table.
    label_columns
        In a long table, the columns that together say which series a row belongs to. The first of
        them is `tenor_column`.
    unit_column
        In a long table, a separate column that gives the tenors' unit, if there is one.
    """

    sheet: Sheet
    header_row: int
    first_record: int
    date_column: int
    value_columns: list[int]
    tenor_column: int | None = None
    label_columns: tuple[int, ...] = ()
    unit_column: int | None = None

    @property
    def is_long(self) -> bool:
        """Whether each row holds one yield of one series, as opposed to a whole curve."""
        return self.tenor_column is not None

    @cached_property
    def headings(self) -> str:
        """Every cell above the records and a sample of a long table's tenors, joined by "|".

        The text is folded, so that it can be searched for a publisher's signature or for units.
        """
        cells = list(chain.from_iterable(self.sheet.rows[: self.first_record]))
        if self.tenor_column is not None:
            sample = _sample_rows(self.sheet, self.first_record)
            cells += self.sheet.get_column(self.tenor_column, sample)
        return "|".join(fold_text(str(cell)) for cell in cells)

    @cached_property
    def title(self) -> str:
        """The sheet's name and each lone cell above the header, except metadata, as folded text."""
        lines = [self.sheet.name]
        for cells in self.sheet.rows[: self.header_row]:
            filled = [str(cell) for cell in cells if cell != ""]
            if len(filled) == 1:
                lines.append(filled[0])
        title_lines = [line for line in lines if not _METADATA_HEADING.match(fold_text(line))]
        return fold_text(" ".join(title_lines))

    @cached_property
    def publisher(self) -> Publisher | None:
        """The publisher whose tables have these headings, if there is one."""
        return find_publisher_by_headings(self.headings)

    @cached_property
    def heading_rows(self) -> list[int]:
        """The rows whose cells label the columns beneath them.

        A row further up than the one just above the header must have at least a third as many
        filled cells as the header is wide. A shorter row is probably part of a key to the series,
        whose cells do not line up with the columns.
        """
        width = len(self.sheet.rows[self.header_row])
        return [
            row
            for row in _find_heading_rows(self.sheet, self.first_record, self.date_column)
            if row >= self.header_row - 1 or 3 * _count_filled(self.sheet.rows[row]) >= width
        ]

    def get_heading(self, column: int) -> Cell:
        """Return a column's cell in the header row."""
        return self.sheet.get_cell(self.header_row, column)

    def collect_labels(self, column: int) -> list[Cell]:
        """Return everything that labels one column of a wide table.

        That is its cells in the heading rows, the name of any group of columns that it is in, and
        its entry in any key above the table. A table's only series may be labelled by the file's
        name instead, as in "GS10.csv".
        """
        labels: list[Cell] = []
        for row in self.heading_rows:
            label = self._find_label_in_row(row, column)
            if label is not None:
                labels.append(label)

        # A key has a row for each series, which starts with its code and goes on to describe it.
        code = self.get_heading(column)
        for cells in self.sheet.rows[: self.header_row]:
            if cells[0] == code:
                labels += cells[1:]

        if len(self.value_columns) == 1 and not any(map(_may_be_tenor, labels)):
            file_stem = PurePath(self.sheet.source).stem
            if is_tenor_label(file_stem):
                labels.append(file_stem)
        return labels

    def _find_label_in_row(self, row: int, column: int) -> Cell | None:
        """Return the label that one heading row gives to a column, or None if it gives none."""
        cells = self.sheet.rows[row]
        filled = [
            index for index in self.value_columns if index < len(cells) and cells[index] != ""
        ]
        if column in filled:
            # A lone cell over a table of more than two series is a title, not a column's label.
            is_row_of_labels = len(filled) > 1 or len(self.value_columns) <= 2
            return cells[column] if is_row_of_labels or row == self.header_row else None

        # The name of a group of columns, such as "Real", stands only over the first of them.
        if row == self.header_row - 1 and len(filled) > 1:
            for index in reversed(filled):
                if index < column and not is_tenor_label(cells[index]):
                    return cells[index]
        return None


class _HeaderRank(NamedTuple):
    """How well a row would serve as a wide table's header. Ranks compare field by field."""

    tenor_count: int  # distinct tenors, whether spelt out or bare numbers
    has_spelt_tenors: bool
    is_in_years: bool  # for a table that gives its tenors both in months and in years
    position: int  # the lowest row with a heading over the dates, or else the highest row


def find_layout(sheet: Sheet) -> Layout | None:
    """Return the layout of a sheet's dated numbers, or None if it has none or is a list of bonds.

    The sheet is tried both upright and transposed, and a layout that has tenors is preferred. One
    without tenors is still returned, so that the caller can say which heading was not understood.
    """
    if _is_bond_list(sheet):
        return None
    attempts = [_find_upright_layout(sheet), _find_upright_layout(_transpose(sheet))]
    layouts = [layout for layout in attempts if layout is not None]
    for layout in layouts:
        if has_tenors(layout):
            return layout
    return layouts[0] if layouts else None


def has_tenors(layout: Layout) -> bool:
    """Return whether any of a layout's series is labelled with a tenor or a known code."""
    if layout.is_long:
        return True
    for column in layout.value_columns:
        if any(map(is_tenor_label, layout.collect_labels(column))):
            return True
        if parse_bare_tenor(layout.get_heading(column)):
            return True
    return False


def explain_missing_yields(sheets: list[Sheet]) -> str:
    """Say what a file with no history of yields holds instead, and what is needed.

    The text is written to follow the file's name in a message.
    """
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
        for heading in map(layout.get_heading, layout.value_columns):
            if heading:
                quoted = str(heading)[:_MAX_QUOTED_LENGTH]
                return (
                    f"holds no table of yields: {quoted!r} is neither a tenor nor a "
                    "series code that debtplan knows. Head each column with its tenor (6M, 10Y)."
                )
    return (
        "holds no table of yields. It needs a column of dates, and either a column for each "
        "tenor (6M, 10Y) or one column of tenors and one of yields."
    )


def _is_bond_list(sheet: Sheet) -> bool:
    """Return whether the sheet lists bonds or sales, whose maturities could pass for tenors."""
    first_record = _find_first_record(sheet)
    if first_record is None:
        return False
    # An empty column is no evidence, since an SDMX file of yields may have one for a coupon.
    pairs = zip(sheet.rows[first_record - 1], sheet.rows[first_record], strict=False)
    headings = [heading for heading, cell in pairs if cell != ""]
    words = " ".join(to_identifier(str(heading)).replace("_", " ") for heading in headings)
    is_about_tenors = (
        "tenor" in words or "zero coupon" in words or any(map(is_tenor_label, headings))
    )
    return bool(_BOND_HEADINGS.search(words)) and not is_about_tenors


def _is_single_curve(sheet: Sheet) -> bool:
    """Return whether the sheet has tenors down its first column, with values but with no dates."""
    for row, cells in enumerate(sheet.rows[:HEADER_DEPTH]):
        rows_below = sheet.rows[row + 1 : row + 1 + _SINGLE_CURVE_ROWS]
        if len(rows_below) < _SINGLE_CURVE_ROWS:
            break
        # Under a heading such as "maturity", bare numbers count as tenors too.
        is_tenor_heading = _TENOR_HEADING.search(to_identifier(str(cells[0])))
        is_tenor = _may_be_tenor if is_tenor_heading else is_tenor_label
        if all(is_tenor(below[0]) for below in rows_below) and not any(map(_has_date, rows_below)):
            return all(map(_has_value, rows_below))
    return False


def _find_first_record(sheet: Sheet) -> int | None:
    """Return the first row that has a date and a value, and is not metadata.

    The result is None if there is no such row, or if it is the top row and so has no headings.
    """
    for row, cells in enumerate(sheet.rows[:HEADER_DEPTH]):
        if _has_date(cells) and _has_value(cells) and not _is_metadata(cells[0]):
            return row if row > 0 else None
    return None


def _find_upright_layout(sheet: Sheet) -> Layout | None:
    """Return the layout of a table whose dates run down a column, trying long before wide."""
    first_record = _find_first_record(sheet)
    if first_record is None:
        return None
    sample = _sample_rows(sheet, first_record)
    width = max(len(sheet.rows[row]) for row in (first_record - 1, *sample))
    samples = [sheet.get_column(column, sample) for column in range(width)]

    def count_distinct_dates(column: int) -> int:
        return len(set(filter(is_date, samples[column])))

    date_column = max(range(width), key=count_distinct_dates)
    # The data may start with holidays, which have a date but no yields.
    while first_record > 1 and is_date(sheet.get_cell(first_record - 1, date_column)):
        first_record -= 1

    long_layout = _find_long_layout(sheet, first_record, date_column, samples)
    if long_layout is not None:
        return long_layout
    return _find_wide_layout(sheet, first_record, date_column, samples)


def _find_long_layout(
    sheet: Sheet, first_record: int, date_column: int, samples: list[list[Cell]]
) -> Layout | None:
    """Return the layout of a table with one column of tenors, or None if it is not such a table.

    `samples` holds, for each column, its cells in a sample of the records.
    """
    header_row = first_record - 1
    if any(map(is_tenor_label, sheet.rows[header_row])):
        return None
    names = [to_identifier(str(cell)) for cell in sheet.rows[header_row]]
    candidates = [
        column
        for column, name in enumerate(names)
        if column != date_column and not _METADATA_HEADING.search(name)
    ]
    tenor_column = _find_tenor_column(candidates, names, samples)
    if tenor_column is None:
        return None

    others = [column for column in candidates if column != tenor_column]
    numeric_columns = [column for column in others if _has_value(samples[column])]
    if not numeric_columns:
        return None
    text_columns = [
        column
        for column in others
        if column not in numeric_columns and not _has_date(samples[column])
    ]
    # A column holds the tenors' unit if its first cell makes a tenor of a number: "1 months".
    unit_columns = [
        column
        for column, name in enumerate(names)
        if "unit" in name and is_tenor_label(f"1 {samples[column][0]}")
    ]
    return Layout(
        sheet,
        header_row,
        first_record,
        date_column,
        value_columns=_choose_value_columns(numeric_columns, names),
        tenor_column=tenor_column,
        label_columns=(tenor_column, *text_columns),
        unit_column=unit_columns[0] if unit_columns else None,
    )


def _find_tenor_column(
    candidates: list[int], names: list[str], samples: list[list[Cell]]
) -> int | None:
    """Return the candidate column that holds a long table's tenors, or None.

    A column that spells out its tenors, or has known codes, is preferred. A column of bare numbers
    counts only if its heading in `names` says that they are tenors.
    """
    for column in candidates:
        distinct_cells = set(samples[column])
        if sum(map(is_tenor_label, distinct_cells)) > _MIN_TENOR_SHARE * len(distinct_cells):
            return column
    for column in candidates:
        if _TENOR_HEADING.search(names[column]) and any(map(parse_bare_tenor, samples[column])):
            return column
    return None


def _choose_value_columns(numeric_columns: list[int], names: list[str]) -> list[int]:
    """Return those numeric columns of a long table whose headings best suggest yields."""
    sdmx_values = [column for column in numeric_columns if names[column] == "obs_value"]
    if sdmx_values:
        return sdmx_values
    named_values = [column for column in numeric_columns if _VALUE_HEADING.search(names[column])]
    return named_values if named_values else numeric_columns


def _find_wide_layout(
    sheet: Sheet, first_record: int, date_column: int, samples: list[list[Cell]]
) -> Layout | None:
    """Return the layout of a table with a column for each series, or None if it has no headings.

    `samples` holds, for each column, its cells in a sample of the records.
    """
    heading_rows = _find_heading_rows(sheet, first_record, date_column)
    if not heading_rows:
        return None
    header_row = max(heading_rows, key=partial(_rank_header, sheet, heading_rows, date_column))

    value_columns = []
    for column, heading in enumerate(sheet.rows[header_row]):
        if column == date_column or heading == "":
            continue
        if _may_be_tenor(heading) or (column < len(samples) and _has_value(samples[column])):
            value_columns.append(column)
    if not value_columns:
        return None
    return Layout(sheet, header_row, first_record, date_column, value_columns)


def _find_heading_rows(sheet: Sheet, first_record: int, date_column: int) -> list[int]:
    """Return the rows above the records that may name the columns, from top to bottom.

    The search goes upwards, passing over titles, metadata, and rows with a number in place of the
    date. Once it has met a row with tenors or with the heading "date", it stops at the next title
    or key, since whatever lies above that belongs to another table.
    """
    has_several_series = len(sheet.rows[first_record]) > 2
    heading_rows: list[int] = []
    has_found_header = False
    for row in reversed(range(first_record)):
        cells = sheet.rows[row]
        is_lone_cell = _has_only_first_cell(cells)
        if has_found_header and (is_lone_cell or _SERIES_KEY.search(fold_text(str(cells)))):
            break
        is_title = is_lone_cell and has_several_series
        date_heading = sheet.get_cell(row, date_column)
        if is_title or _is_metadata(date_heading) or is_number(date_heading):
            continue
        heading_rows.insert(0, row)
        if any(is_tenor_label(cell) or cell == "date" for cell in cells):
            has_found_header = True
    return heading_rows


def _rank_header(sheet: Sheet, heading_rows: list[int], date_column: int, row: int) -> _HeaderRank:
    """Return how well `row`, which is one of `heading_rows`, would serve as the header."""
    cells = [cell for column, cell in enumerate(sheet.rows[row]) if column != date_column]
    date_heading = fold_text(str(sheet.get_cell(row, date_column)))
    spelt_tenors = set(filter(is_tenor_label, cells))

    # Numbers under a full row of headings, with nothing in the date column, are not bare tenors
    # but a stray row of yields, unless they rise as tenors do.
    is_under_full_row = any(
        _count_filled(sheet.rows[above]) >= len(cells) for above in heading_rows if above < row
    )
    is_stray_record = is_under_full_row and not date_heading and not _is_tenor_sequence(cells)
    bare_tenors = set() if is_stray_record else set(map(parse_bare_tenor, cells)) - {None}

    return _HeaderRank(
        tenor_count=len(spelt_tenors) + len(bare_tenors),
        has_spelt_tenors=bool(spelt_tenors),
        is_in_years="year" in date_heading,
        position=row if date_heading else -row,
    )


def _is_tenor_sequence(cells: list[Cell]) -> bool:
    """Return whether a row's numbers rise and are whole quarters, as tenors are and yields not."""
    numbers = [number for number in map(parse_bare_tenor, cells) if number]
    is_rising = numbers == sorted(set(numbers))
    return is_rising and all((4 * number) % 1 == 0 for number in numbers)


def _transpose(sheet: Sheet) -> Sheet:
    """Return a table that lies on its side, turned so that its dates run down a column.

    The table starts at the first row that is a run of dates. Titles above that stay at the top, and
    the other rows above it are dropped. If there is no such row, the result has no rows.
    """
    source = f"{sheet.source} (columns counted as rows)"
    top_rows = enumerate(sheet.rows[:HEADER_DEPTH])
    date_row = next((row for row, cells in top_rows if _is_row_of_dates(cells)), None)
    if date_row is None:
        return replace(sheet, source=source, rows=[], lines=[])

    rows = [cells[:1] for cells in sheet.rows[:date_row] if _has_only_first_cell(cells)]
    lines = [1] * len(rows)  # those titles are in the first column
    columns = zip_longest(*sheet.rows[date_row:], fillvalue="")
    for column_number, column in enumerate(columns, start=1):
        if any(cell != "" for cell in column):
            rows.append(list(column))
            lines.append(column_number)
    return replace(sheet, source=source, rows=rows, lines=lines)


def _is_row_of_dates(cells: list[Cell]) -> bool:
    """Return whether a row has an unbroken run of dates, after any labels at its start.

    The last cell that is examined need not be a date, since a row may end in a total or a note.
    """
    are_dates = [is_date(cell) for cell in cells[:_DATE_ROW_SAMPLE_CELLS] if cell != ""]
    if sum(are_dates) < 2:
        return False
    first_date = are_dates.index(True)
    return all(are_dates[first_date:-1])


def _sample_rows(sheet: Sheet, first_record: int) -> list[int]:
    """Return the first rows of data, and others spread evenly through the table.

    The spread matters because a long table may be sorted by series, and a series may start late.
    """
    rows = range(first_record, len(sheet.rows))
    stride = max(len(rows) // _SAMPLE_SIZE, 1)
    return sorted({*rows[:_SAMPLE_SIZE], *rows[::stride]})


def _may_be_tenor(cell: Cell) -> bool:
    """Return whether the cell is a tenor's label, a known code, or a number that may be a tenor."""
    return is_tenor_label(cell) or parse_bare_tenor(cell) is not None


def _is_metadata(cell: Cell) -> bool:
    return bool(_METADATA_HEADING.search(fold_text(str(cell))))


def _has_date(cells: list[Cell]) -> bool:
    return any(map(is_date, cells))


def _has_value(cells: list[Cell]) -> bool:
    """Return whether any cell is a number that could not also be a date, as 20300111 could."""
    return any(is_number(cell) and not is_date(cell) for cell in cells)


def _count_filled(cells: list[Cell]) -> int:
    return sum(cell != "" for cell in cells)


def _has_only_first_cell(cells: list[Cell]) -> bool:
    """Return whether a row is empty apart from its first cell, as a title is."""
    return cells[0] != "" and _count_filled(cells) == 1
