"""The UK Debt Management Office's reports: issuance history (D2.1E) and Gilts in Issue (D1A)."""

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

GILT_CONVENTION = CONVENTIONS["uk-gilt"]
NOT_CONVENTIONAL_PATTERN = r"(?i)index|linker|floating|\bIL\b"
LINKED_PATTERN = r"(?i)index|linker|\bIL\b"
_THREE_MONTH_LAG_SINCE = np.datetime64(
    "2005-09-01"
)  # since when linked gilts have had a three-month lag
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
    """Every operation, with `conventional`, `sale` (outright, for cash) and its trade `date`."""
    history = read_table(path, _HISTORY_COLUMNS, reading, notes)
    # A lettered tranche has a code of its own, but continues its parent.
    parent = history["name"].str.replace(r"(?<=\d{4}) [A-Z]$", "", regex=True)
    codes = history.bond[parent == history["name"]].groupby(parent).first()
    sale = (history.operation.str.lower() == "outright") & history.price.notna()
    settled = history.settled.to_numpy("datetime64[D]")
    traded = GILT_CONVENTION.business_days_after(settled, -GILT_CONVENTION.settlement_days)
    return history.assign(
        bond=history.bond.where(parent == history["name"], parent.map(codes)).fillna(history.bond),
        conventional=~history["name"].str.contains(NOT_CONVENTIONAL_PATTERN),
        linked=history["name"].str.contains(LINKED_PATTERN),
        sale=sale,
        date=np.where(history.price.notna(), traded, settled).astype("datetime64[s]"),
    )


def read_gilts_in_issue(path: Path, reading: Reading, notes: list[str]) -> tuple[pd.DataFrame, int]:
    """The dated conventional gilts as a bonds table, and how many others were left out."""
    gilts = read_table(path, _IN_ISSUE_COLUMNS, reading, notes)
    wanted = ~gilts["name"].str.contains(NOT_CONVENTIONAL_PATTERN) & gilts.maturity.notna()
    gilts = gilts[wanted]
    if gilts.empty:
        raise InputError(f"{path}: lists no conventional gilt. Download Gilts in Issue (D1A).")
    return _add_coupons(gilts), int((~wanted).sum())


def read_linked_in_issue(path: Path, reading: Reading, index: PriceIndex) -> pd.DataFrame:
    """The index-linked gilts. A base that the report does not give is the index at first issue."""
    gilts = read_table(path, _IN_ISSUE_COLUMNS, reading, [])
    gilts = gilts[gilts["name"].str.contains(LINKED_PATTERN)]
    if gilts.empty:
        raise InputError(f"{path}: lists no index-linked gilt. Download all of Gilts in Issue.")
    days, stated = gilts.first_issue.to_numpy(), _read_base_indices(path, reading)
    new = days >= _THREE_MONTH_LAG_SINCE
    own = np.where(new, *(index.reference(days, lag, or_nan=True) for lag in INDEXATION_LAGS))
    base = gilts.bond.map(stated).astype(float).fillna(pd.Series(own, gilts.index))
    return _add_coupons(gilts).assign(lag_months=np.where(new, *INDEXATION_LAGS), base_index=base)


def _read_base_indices(path: Path, reading: Reading) -> dict[str, float | None]:
    """By ISIN. In the workbook, only the headings of the index-linked sections name the column."""
    bases, column = {}, None
    for cells in (row for sheet in read_sheets(path, reading, []) for row in sheet.rows):
        column = next((n for n, c in enumerate(cells) if re.match("(?i)base.rpi", str(c))), column)
        codes = [str(cell) for cell in cells if re.fullmatch(r"GB\w{10}", str(cell))]
        if codes and column is not None and column < len(cells):
            bases[codes[0]] = parse_number(cells[column])
    return bases


def _add_coupons(gilts: pd.DataFrame) -> pd.DataFrame:
    coupons = gilts["name"].map(lambda name: parse_number(re.split("%", name)[0])).astype(float)
    refuse_rows(
        gilts[coupons.isna()], "the name {name!r} does not begin with a coupon. Correct it."
    )
    return gilts.assign(coupon=coupons / 100, **_infer_first_coupons(gilts))


def _infer_first_coupons(gilts: pd.DataFrame) -> dict[str, pd.Series]:
    """A new gilt's next ex-dividend date shows if its first coupon is long, until one is due."""
    long, told = (
        pd.Series(pd.NaT, gilts.index, dtype="datetime64[s]"),
        pd.Series(False, gilts.index),
    )
    if "ex_dividend" in gilts:
        today = gilts.ex_dividend.min()  # the report is no later than this
        for gilt in gilts[gilts.ex_dividend.notna()].itertuples():
            dates = first_two_coupon_dates(gilt.maturity, gilt.first_issue)
            told[gilt.Index] = today < dates[0]
            if today < dates[0] < gilt.ex_dividend:
                long[gilt.Index] = dates[-1]
    return {"first_coupon": long, "first_coupon_told": told}


def first_two_coupon_dates(maturity: pd.Timestamp, first_issue: pd.Timestamp) -> np.ndarray:
    return GILT_CONVENTION.coupon_dates(as_day(maturity), as_day(first_issue))[1:3]
