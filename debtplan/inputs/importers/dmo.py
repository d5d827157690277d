"""The UK Debt Management Office's reports: issuance history (D2.1E) and Gilts in Issue (D1A)."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.market.conventions import CONVENTIONS
from debtplan.inputs.settings import Reading
from debtplan.inputs.tables.numbers import to_number
from debtplan.inputs.tables.table import Column, read_table, refuse

GILT = CONVENTIONS["uk-gilt"]
NOT_CONVENTIONAL = r"(?i)index|linker|floating|\bIL\b"
_ISIN = Column("text", aliases=("isin_code", "isin"))
_HISTORY = {
    "name": Column("text", aliases=("gilt_name",)),
    "bond": _ISIN,
    "settled": Column("date", aliases=("issue_date",)),
    "operation": Column("text", aliases=("issuance_type",)),
    "price": Column("number", aliases=("clean_price_at_issue",), blank_ok=True),
    "nominal": Column("amount", aliases=("nominal_amount_issued",), blank_ok=True),
    "stock": Column("amount", aliases=("cumulative_total_amount_in_issue",)),
}
_IN_ISSUE = {
    "name": Column("text", aliases=("conventional_gilts", "instrument_name", "gilt_name")),
    "bond": _ISIN,
    "maturity": Column("far date", aliases=("redemption_date",), blank_ok=True),
    "first_issue": Column("date", aliases=("first_issue_date",)),
    "outstanding": Column("amount", aliases=("total_amount_in_issue",)),
    "ex_dividend": Column(
        "date", required=False, aliases=("current_next_ex_dividend_date", "current_ex_div_date")
    ),
}


def read_history(path: Path, reading: Reading, notes: list[str]) -> pd.DataFrame:
    """Every operation, with `conventional`, `sale` (outright, for cash) and its trade `date`."""
    history = read_table(path, _HISTORY, reading, notes)
    # A lettered tranche has a code of its own, but continues its parent.
    parent = history["name"].str.replace(r"(?<=\d{4}) [A-Z]$", "", regex=True)
    codes = history.bond[parent == history["name"]].groupby(parent).first()
    sale = (history.operation.str.lower() == "outright") & history.price.notna()
    settled = history.settled.to_numpy("datetime64[D]")
    traded = GILT.business_days_after(settled, -GILT.settlement_days)
    return history.assign(
        bond=history.bond.where(parent == history["name"], parent.map(codes)).fillna(history.bond),
        conventional=~history["name"].str.contains(NOT_CONVENTIONAL),
        sale=sale,
        date=np.where(history.price.notna(), traded, settled).astype("datetime64[s]"),
    )


def read_gilts_in_issue(path: Path, reading: Reading, notes: list[str]) -> tuple[pd.DataFrame, int]:
    """The dated conventional gilts as a bonds table, and how many others were left out."""
    gilts = read_table(path, _IN_ISSUE, reading, notes)
    wanted = ~gilts["name"].str.contains(NOT_CONVENTIONAL) & gilts.maturity.notna()
    gilts = gilts[wanted]
    if gilts.empty:
        raise InputError(f"{path}: lists no conventional gilt. Download Gilts in Issue (D1A).")
    coupons = gilts["name"].map(lambda name: to_number(re.split("%", name)[0])).astype(float)
    refuse(gilts[coupons.isna()], "the name {name!r} does not begin with a coupon. Correct it.")
    return gilts.assign(coupon=coupons / 100, first_coupon=_long_first_coupons(gilts)), int(
        (~wanted).sum()
    )


def _long_first_coupons(gilts: pd.DataFrame) -> pd.Series:
    """A new gilt whose next ex-dividend date skips a coming coupon date has a long first coupon."""
    found = pd.Series(pd.NaT, gilts.index, dtype="datetime64[s]")
    if "ex_dividend" in gilts:
        today = gilts.ex_dividend.min()  # the report is no later than this
        for gilt in gilts[gilts.first_issue > today - pd.DateOffset(months=9)].itertuples():
            dates = [gilt.maturity - pd.DateOffset(months=6 * n) for n in range(200)]
            ahead = sorted(day for day in dates if day > gilt.first_issue)
            if len(ahead) > 1 and today < ahead[0] < gilt.ex_dividend:
                found[gilt.Index] = ahead[1]
    return found
