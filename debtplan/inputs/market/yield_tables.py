"""One sheet's series, each known for what it is, and the numbers of those that are wanted."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from debtplan.errors import InputError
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
from debtplan.inputs.tables.table import find_record_rows
from debtplan.inputs.tables.text import fold_text
from debtplan.inputs.tables.workbooks import Cell, Percentage
from debtplan.phrases import format_list


@dataclass(frozen=True, eq=False)
class LocatedSeries:
    """A series, and the cells of its sheet that hold it."""

    series: Series
    layout: Layout
    column: int
    rows: list[int]
    bare_tenor: float | None  # its heading, if that is a number alone


def locate_series(layout: Layout, reading: Reading, notes: list[str]) -> list[LocatedSeries]:
    """Every series that is not ignored. The table's title speaks for those that do not."""
    sheet, rows = layout.sheet, _find_data_rows(layout, notes)
    heading = sheet.rows[layout.header_row]
    cells: list[tuple[Cell, list[Cell], int, list[int]]]
    if layout.tenor_column is None:
        cells = [(heading[i], layout.collect_labels(i), i, rows) for i in layout.value_columns]
    else:
        groups: dict[tuple[Cell, ...], list[int]] = {}
        labelling = [sheet.get_column(index, rows) for index in layout.label_columns]
        if layout.unit_column is not None:
            pairs = zip(labelling[0], sheet.get_column(layout.unit_column, rows), strict=True)
            labelling[0] = [f"{count} {unit}" for count, unit in pairs]
        for row, *key in zip(rows, *labelling, strict=True):
            groups.setdefault(tuple(key), []).append(row)
        cells = [
            (key[0], [*key, heading[index]], index, own)
            for index in layout.value_columns
            for key, own in groups.items()
        ]
    # Beside `mine_2y`, `mine_6m` is a tenor and not a code.
    stems = {
        strip_tenors(fold_text(str(name)))
        for name, *_ in cells
        if identify_series(name, [name]).tenor
    }
    ignored = {fold_text(name) for name in reading.ignore}
    kind, quote = classify_title(layout.title)
    if reading.trust:
        kind = None
    if publisher := layout.publisher:
        kind, quote = kind or publisher.kind, publisher.quote
    found = []
    for name, labels, column, own in cells:
        if ignored & {fold_text(str(label)) for label in labels}:
            continue
        series = identify_series(name, labels, trusted=strip_tenors(fold_text(str(name))) in stems)
        if not series.publisher:
            # Under a title of forward rates, a column of nominal ones still holds forward rates.
            own_kind = series.kind if kind in (None, "nominal", "real") else None
            series = replace(series, kind=own_kind or kind, quote=series.quote or quote)
        found.append(LocatedSeries(series, layout, column, own, parse_bare_tenor(name)))
    if not found:
        raise InputError(f"{sheet.source}: every column is ignored. Shorten the `ignore` setting.")
    return found


def read_quotes(chosen: list[LocatedSeries], reading: Reading, notes: list[str]) -> pd.DataFrame:
    """One row a quoted yield of one table: date, tenor, value as written, and its sheet row.

    `percent` marks the cells that a workbook shows as percentages.
    """
    layout = chosen[0].layout
    sheet, heading = layout.sheet, layout.sheet.rows[layout.header_row]
    if layout.tenor_column is not None and len({each.column for each in chosen}) > 1:
        raise InputError(
            f"{sheet.describe_row(layout.header_row)}: exactly one column must hold the yields. "
            + advise_read_setting("ignore", str(heading[chosen[-1].column]))
        )
    bare = [each.bare_tenor for each in chosen if each.bare_tenor and not each.series.tenor]
    unit = _resolve_tenor_unit(layout, bare, reading, notes) if bare else 1
    rows = sorted({row for each in chosen for row in each.rows})
    day_cells = sheet.get_column(layout.date_column, rows)
    order = detect_date_order(sheet.source, [day_cells], reading)
    days = parse_date_column(day_cells, order, lambda row: sheet.describe_row(rows[row]))
    columns = [each.column for each in chosen]
    for index in range(min(columns), max(columns)):
        own = sheet.get_column(index, rows)
        if index not in layout.value_columns and own != day_cells and all(map(is_date, own[:2])):
            raise InputError(
                f"{sheet.describe_row(layout.header_row)}: column {index + 1} holds other dates than column "
                f"{layout.date_column + 1}. Give them one column of dates, or a file each."
            )
    if is_month_only(day_cells[0]):
        notes.append(f"{sheet.source}: each month was dated on its first day.")
    cells = [sheet.get_column(each.column, each.rows) for each in chosen]
    mark = detect_decimal_mark(sheet, cells, reading)

    def quoted(each: LocatedSeries, column: list[Cell]) -> pd.DataFrame:
        name, own = str(heading[each.column])[:40], np.array(each.rows, dtype=np.int32)
        return pd.DataFrame(
            {
                "date": days[np.searchsorted(rows, own)].astype("datetime64[s]"),
                "tenor": each.series.tenor or snap_to_months((each.bare_tenor or 0) * unit),
                "value": parse_number_column(
                    column, mark, lambda r: f"{sheet.describe_row(each.rows[r])}, column {name!r}"
                ),
                "percent": [isinstance(cell, Percentage) for cell in column],
                "row": own,
            }
        )

    quotes = pd.concat(map(quoted, chosen, cells), ignore_index=True).dropna(subset="value")
    if empty := [
        e.series.name
        for e, own in zip(chosen, cells, strict=True)
        if e.series.tenor and all(map(is_missing, own))
    ]:
        notes.append(f"{sheet.source}: has no values for {format_list(empty)}.")
    for row in quotes.row[quotes.date.isna()]:
        raise InputError(f"{sheet.describe_row(row)}: has yields but no date. Fill it in.")
    quotes.attrs["percent_signs"] = any("%" in str(c) for column in cells for c in column[:50])
    return quotes


def _find_data_rows(layout: Layout, notes: list[str]) -> list[int]:
    sheet = layout.sheet
    above = range(layout.header_row + 1, layout.first_record)
    # Rows between the header and the data describe the series, unless they start like a date.
    for row, cell in zip(above, sheet.get_column(layout.date_column, above), strict=True):
        if str(cell)[:1].isdigit():
            raise InputError(
                f"{sheet.describe_row(row)}: {cell!r} is not a date. Write it as YYYY-MM-DD."
            )
        if is_missing(cell) and any(map(is_number, sheet.rows[row])):
            notes.append(f"{sheet.describe_row(row)}: left out, as it has numbers but no date.")
    start = layout.first_record
    body = replace(
        sheet,
        rows=[sheet.rows[layout.header_row], *sheet.rows[start:]],
        lines=[sheet.lines[layout.header_row], *sheet.lines[start:]],
    )
    return [row + start - 1 for row in find_record_rows(body, 0, notes)]


def _resolve_tenor_unit(
    layout: Layout, numbers: Collection[float], reading: Reading, notes: list[str]
) -> float:
    """The years in one unit of the tenors that are numbers alone."""
    sheet = layout.sheet
    column = layout.date_column if layout.tenor_column is None else layout.tenor_column
    heading = fold_text(str(sheet.get_column(column, [layout.header_row])[0]))
    if re.search(r"\(.*days?\)|\bin days|(tenor|term|maturity).days|vertices|weeks", heading):
        raise InputError(
            f"{sheet.describe_row(layout.header_row)}: {heading!r} counts neither years nor months. Write "
            "each tenor with its unit, as 91D, 6M or 10Y."
        )
    stated = next((unit for unit in ("months", "years") if unit[:-1] in heading), None)
    unit = reading.tenor_unit or stated
    if unit is None:
        if max(numbers) > MAX_TENOR_YEARS or (
            {3, 6, 12} <= {*numbers} and not {4, 5, 10} & {*numbers}
        ):
            raise InputError(
                f"{sheet.source}: the tenors are bare numbers up to {max(numbers):g}, which may "
                f"be months. {advise_read_setting('tenor_unit', 'months', 'years')}"
            )
        notes.append(f"{sheet.source}: tenors with no unit were taken to be years.")
    return 1 / 12 if unit == "months" else 1
