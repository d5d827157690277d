"""List the series in one table of yields, and parse the dates and numbers of the chosen ones.

These are two separate steps, so that a fault in the numbers of a series which is not wanted cannot
stop the read. `locate_series` identifies every series by its labels, and `read_quotes` then parses
those that the caller has selected.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.market.publishers import SeriesKind
from debtplan.inputs.market.series import Series, classify_title, identify_series
from debtplan.inputs.market.tenors import (
    MAX_TENOR_YEARS,
    parse_bare_tenor,
    snap_to_months,
    strip_tenors,
)
from debtplan.inputs.market.yield_layouts import Layout
from debtplan.inputs.tables.dates import (
    detect_date_order,
    is_date,
    is_month_only,
    parse_date_column,
)
from debtplan.inputs.tables.numbers import (
    detect_decimal_mark,
    is_missing,
    is_number,
    parse_number_column,
)
from debtplan.inputs.tables.reading import Reading, advise_read_setting
from debtplan.inputs.tables.records import find_record_rows
from debtplan.inputs.tables.text import fold_text
from debtplan.inputs.tables.workbooks import Cell, Percentage
from debtplan.phrases import format_list

# How many cells at the top of each series are searched for a percent sign.
_PERCENT_SIGN_SAMPLE_CELLS = 50
# How much of a column's heading a message quotes.
_MAX_QUOTED_LENGTH = 40
# Bare tenors may well be months if they include all of the first set and none of the second.
_TYPICAL_MONTHS = {3, 6, 12}
_TYPICAL_YEARS = {4, 5, 10}
# A heading for tenors in days or weeks, such as "term (days)", "tenor_days" or Brazil's "vertices".
_DAYS_OR_WEEKS_HEADING = re.compile(
    r"\(.*days?\)|\bin days|(tenor|term|maturity).days|vertices|weeks"
)


@dataclass(frozen=True, eq=False)
class LocatedSeries:
    """An identified series, with the cells that hold it. Instances compare by identity.

    Attributes
    ----------
    series
        What its labels, and its table's title, say that it is.
    layout
        The table that it is in.
    column
        The column of its values.
    rows
        The rows of its values. These are all the records of a wide table, but only some of a long.
    bare_tenor
        Its name as a number, if the name is only that. The unit is decided by `read_quotes`.
    """

    series: Series
    layout: Layout
    column: int
    rows: list[int]
    bare_tenor: float | None


class _UnidentifiedSeries(NamedTuple):
    """The labels and the cells of one series, before the labels have been interpreted."""

    name: Cell
    labels: list[Cell]
    column: int
    rows: list[int]


def locate_series(layout: Layout, reading: Reading, notes: list[str]) -> list[LocatedSeries]:
    """Identify every series in a table, apart from those that the `ignore` setting names."""
    rows = _find_data_rows(layout, notes)
    entries = _list_long_series(layout, rows) if layout.is_long else _list_wide_series(layout, rows)

    # "mine_6m" by itself could be a code. But "mine_2y" is clearly a tenor, and if the table has
    # that too, then "mine_" is known to be a harmless stem.
    trusted_stems = {
        _find_stem(entry.name)
        for entry in entries
        if identify_series(entry.name, [entry.name]).tenor
    }
    ignored_labels = {fold_text(label) for label in reading.ignore}
    table_kind, table_quote = _classify_table(layout, reading)

    located = []
    for name, labels, column, series_rows in entries:
        if any(fold_text(str(label)) in ignored_labels for label in labels):
            continue
        series = identify_series(name, labels, trusted=_find_stem(name) in trusted_stems)
        if not series.publisher:
            series = _inherit_from_table(series, table_kind, table_quote)
        located.append(LocatedSeries(series, layout, column, series_rows, parse_bare_tenor(name)))
    if not located:
        raise InputError(
            f"{layout.sheet.source}: every column is ignored. Shorten the `ignore` setting."
        )
    return located


def _find_data_rows(layout: Layout, notes: list[str]) -> list[int]:
    """Return the rows that hold a table's records, leaving out its totals and footnotes."""
    sheet = layout.sheet
    # The rows between the header and the first record describe the series. But one that starts
    # with a digit is a record with a faulty date, and one with numbers and no date is worth a note.
    for row in range(layout.header_row + 1, layout.first_record):
        cell = sheet.get_cell(row, layout.date_column)
        if str(cell)[:1].isdigit():
            raise InputError(
                f"{sheet.describe_row(row)}: {cell!r} is not a date. Write it as YYYY-MM-DD."
            )
        if is_missing(cell) and any(map(is_number, sheet.rows[row])):
            notes.append(f"{sheet.describe_row(row)}: left out, as it has numbers but no date.")

    # `find_record_rows` expects the records directly under the header, so those rows are cut out.
    header_and_body = replace(
        sheet,
        rows=[sheet.rows[layout.header_row], *sheet.rows[layout.first_record :]],
        lines=[sheet.lines[layout.header_row], *sheet.lines[layout.first_record :]],
    )
    rows_cut_out = layout.first_record - 1
    return [row + rows_cut_out for row in find_record_rows(header_and_body, header=0, notes=notes)]


def _list_wide_series(layout: Layout, rows: list[int]) -> list[_UnidentifiedSeries]:
    """Return a series for each value column of a wide table, whose records are `rows`."""
    return [
        _UnidentifiedSeries(layout.get_heading(column), layout.collect_labels(column), column, rows)
        for column in layout.value_columns
    ]


def _list_long_series(layout: Layout, rows: list[int]) -> list[_UnidentifiedSeries]:
    """Return a series for each combination of labels and each value column of a long table."""
    sheet = layout.sheet
    tenors, *other_labels = (sheet.get_column(column, rows) for column in layout.label_columns)
    if layout.unit_column is not None:
        units = sheet.get_column(layout.unit_column, rows)
        tenors = [f"{count} {unit}" for count, unit in zip(tenors, units, strict=True)]

    rows_by_labels: dict[tuple[Cell, ...], list[int]] = {}
    for row, *labels in zip(rows, tenors, *other_labels, strict=True):
        rows_by_labels.setdefault(tuple(labels), []).append(row)

    entries = []
    for column in layout.value_columns:
        heading = layout.get_heading(column)
        for (tenor, *others), series_rows in rows_by_labels.items():
            entries.append(
                _UnidentifiedSeries(tenor, [tenor, *others, heading], column, series_rows)
            )
    return entries


def _find_stem(name: Cell) -> str:
    """Return a series' name without its tenor, as folded text."""
    return strip_tenors(fold_text(str(name)))


def _classify_table(layout: Layout, reading: Reading) -> tuple[SeriesKind | None, str | None]:
    """Return the kind and the quote that a table's title and publisher give to all its series."""
    kind, quote = classify_title(layout.title)
    if reading.trust:  # the title may be misleading, and the user vouches for the contents
        kind = None
    if layout.publisher:
        quote = layout.publisher.quote
        if kind is None:
            kind = layout.publisher.kind
    return kind, quote


def _inherit_from_table(
    series: Series, table_kind: SeriesKind | None, table_quote: str | None
) -> Series:
    """Return `series` with its table's kind and quote, wherever its own labels give none.

    A table that is not of yields also overrides the series' own kind. Under a title of forward
    rates, for example, a column headed "nominal" still holds forward rates.
    """
    may_be_table_of_yields = table_kind in (None, "nominal", "real")
    kind = series.kind if series.kind and may_be_table_of_yields else table_kind
    quote = series.quote if series.quote else table_quote
    return replace(series, kind=kind, quote=quote)


def read_quotes(chosen: list[LocatedSeries], reading: Reading, notes: list[str]) -> pd.DataFrame:
    """Parse the `chosen` series of one table, and return a row for each yield that they quote.

    Returns
    -------
    pandas.DataFrame
        The columns are `date`, `tenor` in years, `value` as it is written, `percent` for whether a
        workbook shows that cell as a percentage, and `row` for its row in the sheet. Gaps are left
        out. The attribute "percent_signs" says whether any of the first cells has a percent sign.
    """
    layout = chosen[0].layout
    sheet = layout.sheet
    if layout.is_long and len({located.column for located in chosen}) > 1:
        raise InputError(
            f"{sheet.describe_row(layout.header_row)}: exactly one column must hold the yields. "
            + advise_read_setting("ignore", str(layout.get_heading(chosen[-1].column)))
        )
    tenors = _resolve_tenors(chosen, reading, notes)
    rows = sorted({row for located in chosen for row in located.rows})
    days = _parse_days(chosen, rows, reading, notes)

    cells_by_series = [sheet.get_column(located.column, located.rows) for located in chosen]
    mark = detect_decimal_mark(sheet, cells_by_series, reading)
    frames = []
    empty_series = []
    for located, tenor, cells in zip(chosen, tenors, cells_by_series, strict=True):
        series_rows = np.array(located.rows, dtype=np.int32)
        columns = {
            "date": days[np.searchsorted(rows, series_rows)].astype("datetime64[s]"),
            "tenor": tenor,
            "value": _parse_values(located, cells, mark),
            "percent": [isinstance(cell, Percentage) for cell in cells],
            "row": series_rows,
        }
        frames.append(pd.DataFrame(columns))
        if located.series.tenor and all(map(is_missing, cells)):
            empty_series.append(located.series.name)
    quotes = pd.concat(frames, ignore_index=True)
    frames.clear()  # so that a long history is not held three times over
    quotes = quotes.dropna(subset="value")

    if empty_series:
        notes.append(f"{sheet.source}: has no values for {format_list(empty_series)}.")
    undated_rows = quotes.row[quotes.date.isna()]
    if len(undated_rows):
        raise InputError(
            f"{sheet.describe_row(undated_rows.iloc[0])}: has yields but no date. Fill it in."
        )
    first_cells = chain.from_iterable(
        cells[:_PERCENT_SIGN_SAMPLE_CELLS] for cells in cells_by_series
    )
    quotes.attrs["percent_signs"] = any("%" in str(cell) for cell in first_cells)
    return quotes


def _resolve_tenors(chosen: list[LocatedSeries], reading: Reading, notes: list[str]) -> list[float]:
    """Return each chosen series' tenor in years, giving one unit to all that are bare numbers."""
    bare_numbers = [
        located.bare_tenor for located in chosen if located.bare_tenor and not located.series.tenor
    ]
    years_per_unit = 1.0
    if bare_numbers:
        years_per_unit = _resolve_tenor_unit(chosen[0].layout, bare_numbers, reading, notes)
    tenors = []
    for located in chosen:
        if located.series.tenor:
            tenors.append(located.series.tenor)
        else:
            assert located.bare_tenor  # a series with no tenor of either sort is never chosen
            tenors.append(snap_to_months(located.bare_tenor * years_per_unit))
    return tenors


def _resolve_tenor_unit(
    layout: Layout, numbers: Collection[float], reading: Reading, notes: list[str]
) -> float:
    """Return the length in years of the unit in which the bare tenors `numbers` are counted.

    The `tenor_unit` setting decides, or else the heading that goes with the tenors. With neither,
    they are taken to be years, with a note, unless they look like months.
    """
    sheet = layout.sheet
    # A wide table states the unit at the start of its row of tenors, above the dates.
    column = layout.date_column if layout.tenor_column is None else layout.tenor_column
    heading = fold_text(str(layout.get_heading(column)))
    if _DAYS_OR_WEEKS_HEADING.search(heading):
        raise InputError(
            f"{sheet.describe_row(layout.header_row)}: {heading!r} counts neither years nor "
            "months. Write each tenor with its unit, as 91D, 6M or 10Y."
        )
    if reading.tenor_unit:
        return 1 / 12 if reading.tenor_unit == "months" else 1
    if "month" in heading:
        return 1 / 12
    if "year" in heading:
        return 1

    are_typical_months = _TYPICAL_MONTHS.issubset(numbers) and _TYPICAL_YEARS.isdisjoint(numbers)
    if max(numbers) > MAX_TENOR_YEARS or are_typical_months:
        raise InputError(
            f"{sheet.source}: the tenors are bare numbers up to {max(numbers):g}, which may "
            f"be months. {advise_read_setting('tenor_unit', 'months', 'years')}"
        )
    notes.append(f"{sheet.source}: tenors with no unit were taken to be years.")
    return 1


def _parse_days(
    chosen: list[LocatedSeries], rows: list[int], reading: Reading, notes: list[str]
) -> np.ndarray:
    """Return the date of each of `rows` in the table of the `chosen` series, or NaT if it has none.

    Some files put tables side by side, each with dates of its own. Reading them all against the
    first column of dates would misdate yields, so that raises an `InputError` if the dates differ.
    """
    layout = chosen[0].layout
    sheet = layout.sheet
    date_cells = sheet.get_column(layout.date_column, rows)
    order = detect_date_order(sheet.source, [date_cells], reading)
    days = parse_date_column(date_cells, order, lambda record: sheet.describe_row(rows[record]))

    chosen_columns = [located.column for located in chosen]
    for column in range(min(chosen_columns), max(chosen_columns)):
        if column in layout.value_columns:
            continue
        cells = sheet.get_column(column, rows)
        if cells != date_cells and all(map(is_date, cells[:2])):
            raise InputError(
                f"{sheet.describe_row(layout.header_row)}: column {column + 1} holds other dates "
                f"than column {layout.date_column + 1}. Give them one column of dates, or a file "
                "each."
            )
    if is_month_only(date_cells[0]):
        notes.append(f"{sheet.source}: each month was dated on its first day.")
    return days


def _parse_values(located: LocatedSeries, cells: list[Cell], mark: str) -> np.ndarray:
    """Parse the `cells` of one series with the decimal `mark`, giving NaN for the gaps."""
    layout = located.layout
    heading = str(layout.get_heading(located.column))[:_MAX_QUOTED_LENGTH]

    def describe_cell(record: int) -> str:
        return f"{layout.sheet.describe_row(located.rows[record])}, column {heading!r}"

    return parse_number_column(cells, mark, describe_cell)
