"""Read a history of yields from files as publishers and users save them.

The steps are as follows.

1. `yield_layouts` finds the dates, the headings and the values in each sheet.
2. `yield_tables` identifies each series from its labels, using `series`, `tenors` and `publishers`.
3. `yield_selection` chooses the series that make up the wanted curve.
4. This module decides how they are quoted and in what units, and joins them into one array.
5. `yield_outliers` checks that array for misplaced decimal points.

Where a file is ambiguous, reading stops with an error that names the setting which resolves it.
"""

import os
import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import limits
from debtplan.errors import InputError
from debtplan.files import PathLike
from debtplan.inputs.market.publishers import Publisher, SeriesKind
from debtplan.inputs.market.tenors import format_tenor
from debtplan.inputs.market.yield_layouts import Layout
from debtplan.inputs.market.yield_outliers import DescribeCell, refuse_outliers
from debtplan.inputs.market.yield_selection import YieldTable, select_tables
from debtplan.inputs.market.yield_tables import read_quotes
from debtplan.inputs.tables.dates import format_date
from debtplan.inputs.tables.reading import Reading, ReadOptions, advise_read_setting

# A yield in each of these units is divided by this to give a decimal.
_UNIT_DIVISORS = {"percent": 100, "fraction": 1, "bp": 10_000}
# If no number in a table reaches this, they could be fractions, or percentages near zero.
_SMALLEST_CLEAR_PERCENTAGE = 0.25
# A median yield above this, as a decimal, suggests that the numbers are basis points or prices.
_MAX_TYPICAL_YIELD = 0.3
# Two quotes of one yield may differ by this much, as decimals, since files round differently. It is
# just over half a unit in the fourth decimal place of a percentage.
_DUPLICATE_TOLERANCE = 5.1e-7
# A message gives at most this many of the places where one yield is quoted.
_MAX_PLACES_LISTED = 3
# "%", "percent" or "per cent" in folded headings.
_PERCENT_WORDS = re.compile(r"%|per ?cent")


class _Quoting(NamedTuple):
    """How yields are quoted: as "zero" rates or "par" yields, and with what compounding."""

    quote: str
    compounding: str


def read_yields(
    source: PathLike | Iterable[PathLike], **reading: Unpack[ReadOptions]
) -> xr.DataArray:
    r"""Read a history of nominal yields from one or more CSV, workbook, XML or zip files.

    A table may have a column for each tenor, or one column of tenors and one of yields, or it may
    lie on its side. Tenors are taken from plain labels such as `10Y`, or from the series codes of
    known publishers. Series that are not nominal yields, such as forward rates, are left out.

    Yields are taken to be continuously compounded zero rates in percent, unless the file, its
    publisher or a setting shows otherwise. Par yields are returned as they are quoted, and
    `calibrate` and `stress` convert them to zero rates.

    Parameters
    ----------
    source
        A file, or several that hold parts of one history. A path such as `book.xlsx#spot` names one
        worksheet.
    **reading
        The settings of `[read]` in case.toml, for whatever a file leaves ambiguous. They are
        `quote`, `compounding`, `units`, `tenor_unit`, `date_order`, `decimal`, `encoding`, `sheet`,
        `ignore` and `trust`.

    Returns
    -------
    xarray.DataArray
        The yields as decimals on (date, tenor), with tenors in years and NaN for gaps. The
        attributes `quote` and `compounding` say how they are quoted, `source` names the files, and
        `notes` has a line for each thing that was assumed or left out.

    Raises
    ------
    InputError
        If a file cannot be read, holds no nominal yields, or is ambiguous. It is also raised for a
        likely mistake, such as a yield that is out by a factor of ten, or two different yields for
        one date and tenor. The message gives the place, and any setting that would resolve it.

    Examples
    --------
    >>> import debtplan as dp
    >>> from pathlib import Path
    >>> text = "date,6M,10Y,10Y forward\n2030-01-11,3.5,4.25,4.9\n2030-01-14,3.6,4.5,5.0\n"
    >>> _ = Path("curve.csv").write_text(text, encoding="utf-8")
    >>> yields = dp.read_yields("curve.csv")
    >>> yields.tenor.values.tolist()
    [0.5, 10.0]
    >>> yields.sel(date="2030-01-11").values.tolist()
    [0.035, 0.0425]
    >>> print(yields.notes)
    curve.csv: left out forward rates: 10Y forward.
    Yields are zero rates, continuous compounding (assumed).
    """
    sources = [source] if isinstance(source, str | os.PathLike) else source
    paths = [Path(path) for path in sources]
    return read_yield_history(paths, Reading.parse(reading, "read_yields"), "nominal")


def read_yield_history(
    paths: list[Path], reading: Reading, kind: SeriesKind, quoting_notes: list[str] | None = None
) -> xr.DataArray:
    """Read the yields of one `kind`, "nominal" or "real", into an array as `read_yields` describes.

    A series that does not state its kind is taken to be of the kind that is wanted. The notes on
    how the yields are quoted are also appended to `quoting_notes`, if that is given.
    """
    if not paths:
        raise InputError("No yield file was named. Give at least one.")
    notes: list[str] = []
    tables_by_file = [select_tables(path, reading, kind, notes) for path in paths]
    tables = list(chain.from_iterable(tables_by_file))

    quoting, notes_on_quoting = _resolve_quoting(tables, reading, kind)
    notes += notes_on_quoting
    if quoting_notes is not None:
        quoting_notes += notes_on_quoting

    quotes = pd.concat(
        _read_decimal_quotes(table, reading, notes).assign(table=np.int16(number))
        for number, table in enumerate(tables)
    )
    yields, place = _pivot_quotes(quotes, [table[0].layout for table in tables])
    if not reading.trust:
        refuse_outliers(yields, place, notes, is_real=kind == "real")
    return yields.assign_attrs(
        quote=quoting.quote,
        compounding=quoting.compounding,
        source=", ".join(map(str, paths)),
        notes="\n".join(dict.fromkeys(notes)),
    )


def _resolve_quoting(
    tables: list[YieldTable], reading: Reading, kind: SeriesKind
) -> tuple[_Quoting, list[str]]:
    """Return the one way in which all the tables are quoted, and notes on how that was decided.

    Tables that are quoted in different ways cannot be joined, and raise an `InputError`.
    """
    subject = "Real yields" if kind == "real" else "Yields"
    notes = []
    source_by_quoting = {}
    for table in tables:
        quoting, grounds = _resolve_table_quoting(table, reading)
        notes.append(
            f"{subject} are {quoting.quote} rates, {quoting.compounding} compounding ({grounds})."
        )
        source_by_quoting[quoting] = table[0].layout.sheet.source
    if len(source_by_quoting) > 1:
        differences = "; ".join(
            f"{source} is {quote} {compounding}"
            for (quote, compounding), source in source_by_quoting.items()
        )
        raise InputError(
            f"Yields quoted in different ways cannot be joined: {differences}. If they are in fact "
            f"alike: {advise_read_setting('quote', 'par', 'zero')}"
        )
    (common_quoting,) = source_by_quoting
    return common_quoting, list(dict.fromkeys(notes))


def _resolve_table_quoting(table: YieldTable, reading: Reading) -> tuple[_Quoting, str]:
    """Return how one table is quoted, and a phrase for the note that gives the grounds.

    The user's settings come first, and then the table's labels and its publisher's custom. The
    default is zero rates with continuous compounding. Par yields have no default compounding,
    because the frequency of coupons differs between markets.
    """
    publisher = _find_publisher(table)
    source = table[0].layout.sheet.source
    labelled_quote = next((located.series.quote for located in table if located.series.quote), None)
    if labelled_quote == "par" and not (publisher or reading.quote or reading.compounding):
        raise InputError(
            f"{source}: its headings suggest par yields. "
            + advise_read_setting("quote", "par", "zero")
        )
    quote = reading.quote or labelled_quote or "zero"

    compounding = reading.compounding
    if compounding is None and publisher and publisher.quote == quote:
        compounding = publisher.compounding
    if compounding is None and quote == "zero":
        compounding = "continuous"
    if compounding is None or (quote == "par" and compounding == "simple"):
        raise InputError(
            f"{source}: par yields need their coupon frequency. "
            + advise_read_setting("compounding", "semiannual", "annual")
        )

    if not reading.quote:
        grounds = f"as {publisher.name} quotes" if publisher else "assumed"
    elif publisher and labelled_quote and labelled_quote != reading.quote:
        grounds = (
            f"as stated, though {publisher.name} quotes {labelled_quote} rates: "
            "check `quote` under [read]"
        )
    else:
        grounds = "as stated"
    return _Quoting(quote, compounding), grounds


def _find_publisher(table: YieldTable) -> Publisher | None:
    """Return the publisher of a table's first known code, or else the one its headings show."""
    for located in table:
        if located.series.publisher:
            return located.series.publisher
    return table[0].layout.publisher


def _read_decimal_quotes(table: YieldTable, reading: Reading, notes: list[str]) -> pd.DataFrame:
    """Return one table's quotes, with the columns `date`, `tenor`, `value` as a decimal, and `row`.

    The units come from the `units` setting, or else from the publisher, or else are percent. A cell
    that a workbook shows as a percentage is in percent whatever those say.
    """
    layout = table[0].layout
    source = layout.sheet.source
    publisher = _find_publisher(table)
    if publisher and not reading.date_order:
        reading = reading.but(date_order=publisher.date_order)
    quotes = read_quotes(table, reading, notes)
    if quotes.empty:
        raise InputError(f"{source}: has dates and tenors but no yields. Export it again.")

    is_shown_as_percent = quotes.pop("percent")
    if reading.units:
        units = reading.units
    elif publisher:
        units = publisher.units
    else:
        units = "percent"
        plain_values = quotes.value[~is_shown_as_percent]
        _refuse_possible_fractions(plain_values, layout, quotes.attrs["percent_signs"])
    quotes["value"] /= np.where(is_shown_as_percent, 100, _UNIT_DIVISORS[units])

    is_vouched_for = reading.trust or reading.units
    if quotes.value.abs().median() > _MAX_TYPICAL_YIELD and not is_vouched_for:
        raise InputError(
            f"{source}: the typical yield is {quotes.value.median():.0%}. Are they basis points, "
            f"or prices? {advise_read_setting('units', 'bp', 'percent')}"
        )
    quotes.attrs.clear()
    return quotes


def _refuse_possible_fractions(values: pd.Series, layout: Layout, has_percent_signs: bool) -> None:
    """Raise an `InputError` if `values` are all so small that they might not be in percent.

    In a text file, percent signs in the cells or the headings show that they are. In a workbook
    they do not, because it may well store 0.0425 under a heading that says percent.
    """
    if values.empty or values.abs().max() >= _SMALLEST_CLEAR_PERCENTAGE:
        return
    is_text_file = bool(layout.sheet.separator)
    if is_text_file and (has_percent_signs or _PERCENT_WORDS.search(layout.headings)):
        return
    raise InputError(
        f"{layout.sheet.source}: no yield is as large as {_SMALLEST_CLEAR_PERCENTAGE}, so they "
        "could be percent near zero or fractions. "
        + advise_read_setting("units", "fraction", "percent")
    )


def _pivot_quotes(quotes: pd.DataFrame, layouts: list[Layout]) -> tuple[xr.DataArray, DescribeCell]:
    """Arrange the quotes of all the tables as one array on (date, tenor).

    Files may overlap, so a yield may be quoted more than once, but an `InputError` is raised if its
    quotes differ by more than rounding.

    Parameters
    ----------
    quotes
        The columns `date`, `tenor` and `value`, with `table` and `row` for where each was read.
    layouts
        The layout of each table, in the order that the column `table` numbers them.

    Returns
    -------
    yields
        The array, sorted along both dimensions, with NaN where nothing is quoted.
    place
        A function that says where a yield was read, given the indices of its date and tenor.
    """
    date_indices, dates = pd.factorize(quotes.date, sort=True)
    tenor_indices, tenors = pd.factorize(quotes.tenor, sort=True)
    limits.refuse_above(
        limits.MAX_CELLS,
        len(dates) * len(tenors),
        f"{layouts[0].sheet.source}: cells",
        "Use fewer tenors.",
    )
    quoted_values = quotes.value.to_numpy()
    values = np.full((len(dates), len(tenors)), np.nan)
    values[date_indices, tenor_indices] = quoted_values

    def place(date_index: int, tenor_index: int) -> str:
        is_this_yield = (date_indices == date_index) & (tenor_indices == tenor_index)
        matching = quotes[is_this_yield][:_MAX_PLACES_LISTED]
        places = [
            layouts[table].sheet.describe_row(row)
            for table, row in zip(matching.table, matching.row, strict=True)
        ]
        return " and ".join(dict.fromkeys(places))

    # Only one quote of each yield was stored, so any other that disagrees differs from the array.
    differences = np.abs(values[date_indices, tenor_indices] - quoted_values)
    clashes = np.flatnonzero(differences > _DUPLICATE_TOLERANCE)
    if len(clashes):
        clash = clashes[0]
        date_index = date_indices[clash]
        tenor_index = tenor_indices[clash]
        raise InputError(
            f"{place(date_index, tenor_index)}: the {format_tenor(tenors[tenor_index])} yield of "
            f"{format_date(dates[date_index])} is given twice, as {quoted_values[clash]:.4%} and "
            f"{values[date_index, tenor_index]:.4%}. Remove one. If they are different series, "
            "choose with `sheet` or `ignore` under [read]."
        )
    coords = {"date": dates.to_numpy(), "tenor": tenors.to_numpy()}
    yields = xr.DataArray(values, coords=coords, dims=("date", "tenor"), name="yields")
    return yields, place
