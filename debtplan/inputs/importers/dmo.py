"""Read two reports of the UK Debt Management Office (DMO).

The issuance history (report D2.1E) lists every operation that changed a gilt's stock. Gilts in
Issue (report D1A) lists the gilts that are outstanding on one day, with their terms. The DMO calls
a fixed-coupon gilt "conventional".
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.market.conventions import CONVENTIONS
from debtplan.inputs.market.price_index import INDEXATION_LAGS, PriceIndex
from debtplan.inputs.tables.dates import as_day
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.numbers import parse_number
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.sheets import read_sheets
from debtplan.inputs.tables.table import read_table, refuse_rows
from debtplan.inputs.tables.workbooks import Cell

GILT_CONVENTION = CONVENTIONS["uk-gilt"]

# The reports tell a gilt's kind only by the words in its name.
NOT_CONVENTIONAL_PATTERN = r"(?i)index|linker|floating|\bIL\b"
LINKED_PATTERN = r"(?i)index|linker|\bIL\b"

# Linked gilts that were first issued since this date have the shorter indexation lag, in months.
_THREE_MONTH_LAG_SINCE = np.datetime64("2005-09-01")
NEW_STYLE_LAG, _OLD_STYLE_LAG = INDEXATION_LAGS

# The letter at the end of a tranche's name, as in "5% Treasury Stock 2012 A".
_TRANCHE_SUFFIX = r"(?<=\d{4}) [A-Z]$"
_GILT_ISIN_PATTERN = r"GB\w{10}"
_BASE_INDEX_HEADING = "(?i)base.rpi"

_ISIN_COLUMN = Column("text", aliases=("isin_code", "isin"))
_HISTORY_COLUMNS = {
    "name": Column("text", aliases=("gilt_name",)),
    "bond": _ISIN_COLUMN,
    "settled": Column("date", aliases=("issue_date",)),
    "operation": Column("text", aliases=("issuance_type",)),
    "price": Column("number", aliases=("clean_price_at_issue",), blank_ok=True),
    "nominal": Column("amount", aliases=("nominal_amount_issued",), blank_ok=True),
    "stock": Column("amount", aliases=("cumulative_total_amount_in_issue",)),
}
_IN_ISSUE_COLUMNS = {
    "name": Column("text", aliases=("conventional_gilts", "instrument_name", "gilt_name")),
    "bond": _ISIN_COLUMN,
    "maturity": Column("far day", aliases=("redemption_date",), blank_ok=True),
    "first_issue": Column("date", aliases=("first_issue_date",)),
    "outstanding": Column("amount", aliases=("total_amount_in_issue",)),
    "ex_dividend": Column(
        "date", required=False, aliases=("current_next_ex_dividend_date", "current_ex_div_date")
    ),
}


def read_history(path: Path, reading: Reading, notes: list[str]) -> pd.DataFrame:
    """Read the issuance history, with one row for each operation.

    Returns
    -------
    pandas.DataFrame
        The report's own columns: the gilt's `name` and ISIN (`bond`), the day on which it was
        `settled`, the kind of `operation`, its clean `price` and `nominal`, and the gilt's `stock`
        afterwards. There are four more. `conventional` and `linked` tell the kind of gilt. `sale`
        is true of an outright sale for cash. `date` is the trade date if the operation has a price,
        and otherwise the settlement date.
    """
    history = read_table(path, _HISTORY_COLUMNS, reading, notes)
    has_price = history.price.notna()
    is_outright = history.operation.str.lower() == "outright"
    settlement_dates = history.settled.to_numpy("datetime64[D]")
    trade_dates = GILT_CONVENTION.business_days_after(
        settlement_dates, -GILT_CONVENTION.settlement_days
    )
    return history.assign(
        bond=_merge_tranches(history),
        conventional=~history["name"].str.contains(NOT_CONVENTIONAL_PATTERN),
        linked=history["name"].str.contains(LINKED_PATTERN),
        sale=is_outright & has_price,
        date=np.where(has_price, trade_dates, settlement_dates).astype("datetime64[s]"),
    )


def _merge_tranches(history: pd.DataFrame) -> pd.Series:
    """Return each operation's ISIN, with a lettered tranche given that of its parent gilt.

    A tranche has a code of its own, but adds to its parent's stock. It keeps that code if the
    parent is not in the history.
    """
    parent_name = history["name"].str.replace(_TRANCHE_SUFFIX, "", regex=True)
    is_parent = parent_name == history["name"]
    isin_by_name = history.bond[is_parent].groupby(parent_name).first()
    return history.bond.where(is_parent, parent_name.map(isin_by_name)).fillna(history.bond)


def read_gilts_in_issue(path: Path, reading: Reading, notes: list[str]) -> tuple[pd.DataFrame, int]:
    """Read the dated conventional gilts from Gilts in Issue.

    Returns
    -------
    gilts
        A table of bonds, with the further columns that `_add_coupons` describes.
    left_out
        The number of other gilts in the report, which are index-linked, floating or undated.
    """
    report = read_table(path, _IN_ISSUE_COLUMNS, reading, notes)
    is_wanted = ~report["name"].str.contains(NOT_CONVENTIONAL_PATTERN) & report.maturity.notna()
    gilts = report[is_wanted]
    if gilts.empty:
        raise InputError(f"{path}: lists no conventional gilt. Download Gilts in Issue (D1A).")
    return _add_coupons(gilts), int((~is_wanted).sum())


def read_linked_in_issue(path: Path, reading: Reading, index: PriceIndex) -> pd.DataFrame:
    """Read the index-linked gilts from Gilts in Issue, with their `lag_months` and `base_index`.

    The lag follows from the date of first issue. Where the report gives no base index, it is the
    reference index on that date, or NaN if `index` does not cover it.
    """
    report = read_table(path, _IN_ISSUE_COLUMNS, reading, notes=[])
    gilts = report[report["name"].str.contains(LINKED_PATTERN)]
    if gilts.empty:
        raise InputError(f"{path}: lists no index-linked gilt. Download all of Gilts in Issue.")

    stated_base = gilts.bond.map(_read_base_indices(path, reading)).astype(float)
    first_issue = gilts.first_issue.to_numpy()
    is_new_style = first_issue >= _THREE_MONTH_LAG_SINCE
    index_at_first_issue = np.where(
        is_new_style,
        index.reference(first_issue, NEW_STYLE_LAG, or_nan=True),
        index.reference(first_issue, _OLD_STYLE_LAG, or_nan=True),
    )
    return _add_coupons(gilts).assign(
        lag_months=np.where(is_new_style, NEW_STYLE_LAG, _OLD_STYLE_LAG),
        base_index=stated_base.fillna(pd.Series(index_at_first_issue, gilts.index)),
    )


def _read_base_indices(path: Path, reading: Reading) -> dict[str, float | None]:
    """Return the base index that Gilts in Issue states for each linked gilt, by ISIN.

    In the workbook, only the headings of the index-linked sections name this column, so
    `read_table` does not see it. The rows are scanned instead, and each gilt's base is taken from
    the column that was last given that heading.
    """
    bases = {}
    base_column = None
    for sheet in read_sheets(path, reading, []):
        for cells in sheet.rows:
            headed_column = _find_base_heading(cells)
            if headed_column is not None:
                base_column = headed_column
            isins = [str(cell) for cell in cells if re.fullmatch(_GILT_ISIN_PATTERN, str(cell))]
            if isins and base_column is not None and base_column < len(cells):
                bases[isins[0]] = parse_number(cells[base_column])
    return bases


def _find_base_heading(cells: list[Cell]) -> int | None:
    """Return the position in a row of the heading of the base index, or None if it has none."""
    for position, cell in enumerate(cells):
        if re.match(_BASE_INDEX_HEADING, str(cell)):
            return position
    return None


def _add_coupons(gilts: pd.DataFrame) -> pd.DataFrame:
    """Add each gilt's `coupon`, which is read from its name, and what is known of its first coupon.

    The coupon is a decimal. `first_coupon` and `first_coupon_known` are the two results of
    `_infer_first_coupons`.
    """
    percent = gilts["name"].map(lambda name: parse_number(name.partition("%")[0])).astype(float)
    refuse_rows(
        gilts[percent.isna()], "the name {name!r} does not begin with a coupon. Correct it."
    )
    first_coupon, is_known = _infer_first_coupons(gilts)
    return gilts.assign(
        coupon=percent / 100, first_coupon=first_coupon, first_coupon_known=is_known
    )


def _infer_first_coupons(gilts: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Work out which new gilts have a long first coupon, from their next ex-dividend dates.

    A first coupon is short if it is paid on the first regular date after issue, and long if it is
    paid on the second. While the first of those dates still lies ahead, a next ex-dividend date
    that is beyond it shows that the coupon is long. Afterwards the report no longer tells.

    Returns
    -------
    first_coupon
        The date of each first coupon that is seen to be long, and otherwise NaT.
    is_known
        Whether the report tells which kind the gilt's first coupon is.
    """
    first_coupon = pd.Series(pd.NaT, gilts.index, dtype="datetime64[s]")
    is_known = pd.Series(False, gilts.index)
    if "ex_dividend" not in gilts:
        return first_coupon, is_known

    # This stands in for the report's own date, which is no later.
    report_date = gilts.ex_dividend.min()
    for gilt in gilts[gilts.ex_dividend.notna()].itertuples():
        regular_dates = first_two_coupon_dates(gilt.maturity, gilt.first_issue)
        is_known[gilt.Index] = report_date < regular_dates[0]
        if report_date < regular_dates[0] < gilt.ex_dividend:
            first_coupon[gilt.Index] = regular_dates[-1]
    return first_coupon, is_known


def first_two_coupon_dates(maturity: pd.Timestamp, first_issue: pd.Timestamp) -> np.ndarray:
    """Return the first two regular coupon dates after first issue, or one if that is maturity.

    Examples
    --------
    >>> print(first_two_coupon_dates(pd.Timestamp("2040-06-07"), pd.Timestamp("2030-05-01")))
    ['2030-06-07' '2030-12-07']
    """
    # The schedule begins with the last regular date that is not after the issue.
    schedule = GILT_CONVENTION.coupon_dates(as_day(maturity), as_day(first_issue))
    return schedule[1:3]
