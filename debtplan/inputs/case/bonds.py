"""The tables of fixed, linked and floating-rate bonds, and the slips that they can hide."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.case.table_checks import (
    BOND_ID_COLUMN,
    NOT_NOMINAL_HEADINGS,
    TRUST_HINT,
    refuse_outlying_amounts,
    require_rows,
)
from debtplan.inputs.market.conventions import accrual_start
from debtplan.inputs.market.price_index import INDEXATION_LAGS
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.table import read_table, refuse_rows
from debtplan.inputs.tables.text import fold_text
from debtplan.phrases import format_list

_BOND_COLUMNS = {
    "bond": BOND_ID_COLUMN,
    "name": Column(
        "text",
        False,
        ("bond_name",),
        user_aliases=("gilt_name", "security_name", "instrument_name"),
    ),
    "coupon": Column("percent", aliases=("coupon_rate", "interest_rate", "cpn"), blank_ok=True),
    "maturity": Column(
        "far day", aliases=("maturity_date", "redemption_date", "redemption", "matures")
    ),
    "first_issue": Column(
        "date",
        False,
        ("first_issue_date", "issue_date"),
        user_aliases=(
            "first_issued",
            "original_issue_date",
            "date_of_issue",
            "date_of_first_issue",
        ),
        resembles=r"^(first|original|initial)_.*(issu|settle)|^(issu|launch)\w*_(date|on|day)$",
    ),
    "first_coupon": Column(
        "day",
        False,
        ("first_coupon_date",),
        user_aliases=("first_dividend_date", "first_interest_payment_date"),
        resembles=r"^(first|1st)_.*(coupon|cpn|dividend|interest|payment)",
    ),
    "outstanding": Column(
        "amount",
        False,
        ("amount_outstanding", "amount", "nominal", "stock"),
        user_aliases=(
            "amount_in_issue",
            "total_amount_in_issue",
            "nominal_in_issue",
            "in_issue",
            "outstanding_amount",
            "nominal_outstanding",
            "outstanding_nominal",
            "total_outstanding",
            "face_value_outstanding",
            "opening_stock",
        ),
        resembles=r"outstand|(in|on)_issue|^(amount|amt|nominal|face|volume|balance|size)(_|$)",
        excluded_words=NOT_NOMINAL_HEADINGS,
    ),
    "max_uses": Column("number", False, resembles=r"^max\w*_(uses?|auctions|sales|reopenings)$"),
    "stock_cap": Column(
        "amount",
        False,
        resembles=r"(stock|outstanding)_(cap|limit|max)|^max\w*_(stock|outstanding)",
    ),
}
_INDEXATION_COLUMNS = {
    "lag_months": Column("number", aliases=("lag", "indexation_lag")),
    "base_index": Column(
        "number",
        aliases=("base_rpi", "base_cpi", "base_rpi_87", "ref_cpi_on_dated_date"),
        blank_ok=True,
    ),
}
_MARGIN_COLUMN = Column(
    "basis points", aliases=("margin", "quoted_margin", "spread", "quoted_spread")
)
_FLOATER_COLUMNS = {name: column for name, column in _BOND_COLUMNS.items() if name != "coupon"} | {
    "margin_bp": _MARGIN_COLUMN
}
_MAX_MARGIN_BP = 1000
_NOT_FIXED_TEXT = (
    r"(?i)index[- ]?linked|indexed|linker|inflation|real return|floating|floater|variable"
    r"|\b(?:IL[BG]?|I/L|TIPS|TII|UKTI|RRB|FRN|OAT€?i|BTP€i|BTP Italia|JGBi|CCTeu)\b"
)
_DESCRIPTIVE_HEADINGS = r"bond|name|.*(type|kind|class|category|description)|instrument"
_NOT_FIXED_HEADINGS = (
    r"(is_)?(index_|inflation_)?linked|linker|indexed|floating|frn|base_index|lag_months"
)
_RECENT_ISSUE = np.timedelta64(3 * 366, "D")
_NO_DATE = np.datetime64("NaT", "s")


def read_bonds(
    path: Path, reading: Reading, notes: list[str], start: np.datetime64 | None = None
) -> pd.DataFrame:
    """Bonds with coupons as decimals. A blank coupon, of a bond yet to be issued, is NaN."""
    bonds = require_rows(read_table(path, _BOND_COLUMNS, reading, notes, ["bonds"]), path)
    _refuse_missing_coupons(bonds)
    bonds = _validate_bonds(
        _keep_fixed_coupon_bonds(bonds, reading, notes, path), path, reading, notes, start
    )
    return _validate_coupons(bonds, reading, believable=0.2)


def read_linkers(
    path: Path, reading: Reading, notes: list[str], start: np.datetime64
) -> pd.DataFrame:
    """As `read_bonds`, with real coupons, and amounts before indexation."""
    table = read_table(path, _BOND_COLUMNS | _INDEXATION_COLUMNS, reading, notes, ["linkers"])
    _refuse_missing_coupons(require_rows(table, path))
    bonds = _validate_bonds(table, path, reading, notes, start)
    bonds = _validate_coupons(bonds, reading, believable=0.1)
    refuse_rows(
        bonds[~bonds.lag_months.isin(INDEXATION_LAGS)],
        "the lag_months of {bond} is {lag_months:g}. It is 3, or 8 for an old gilt.",
    )
    refuse_rows(
        bonds[bonds.base_index <= 0], "the base_index of {bond} is not above zero. Correct it."
    )
    refuse_rows(
        bonds[bonds.base_index.isna() & ((bonds.outstanding > 0) | (bonds.first_issue < start))],
        "{bond} is already in issue, so it needs a base_index. Only a new bond's may be blank.",
    )
    return bonds


def read_floaters(
    path: Path, reading: Reading, notes: list[str], start: np.datetime64
) -> pd.DataFrame:
    """As `read_bonds`, with each note's margin, as a decimal, for its coupon."""
    table = require_rows(read_table(path, _FLOATER_COLUMNS, reading, notes, ["floaters"]), path)
    if "coupon" in table:
        notes.append(f"{path}: its coupons were left out. Each is the short rate plus margin_bp.")
    margins = table.margin_bp
    if not reading.trust:
        refuse_rows(
            table[margins.abs() > _MAX_MARGIN_BP],
            "the margin_bp of {bond} is {margin_bp:,g}, which is over 10%. Correct it. "
            + TRUST_HINT,
        )
        refuse_rows(
            table[(margins != 0) & (margins.abs().max() < 1)],
            "the margin_bp of {bond} is {margin_bp:g}, which looks like a percentage. Margins are "
            "in basis points: write 25 for ¼%. " + TRUST_HINT,
        )
    table = table.assign(coupon=margins / 1e4).drop(columns="margin_bp")
    return _validate_bonds(table, path, reading, notes, start)


def _refuse_missing_coupons(bonds: pd.DataFrame) -> None:
    refuse_rows(
        bonds.loc[bonds.attrs["marked_missing"]["coupon"]],
        "{bond} has a mark for a missing coupon. Give it, or for a new bond leave the cell empty.",
    )


def _validate_coupons(bonds: pd.DataFrame, reading: Reading, believable: float) -> pd.DataFrame:
    """Return fixed coupons as decimals. The largest must be `believable` as a percentage."""
    refuse_rows(bonds[bonds.coupon < 0], "{bond} has a negative coupon. Correct it.")
    refuse_rows(
        bonds[bonds.coupon.isna() & (bonds.outstanding > 0)],
        "{bond} is already in issue, so it needs a coupon. Only a new bond's may be blank.",
    )
    if not reading.trust:
        _refuse_outlying_coupons(bonds, believable)
    return bonds.assign(coupon=bonds.coupon / 100)


def _validate_bonds(
    bonds: pd.DataFrame, path: Path, reading: Reading, notes: list[str], start: np.datetime64 | None
) -> pd.DataFrame:
    """Check the columns that every table of bonds has, and fill in those that it may omit."""
    dayless = bonds.attrs["dayless"].get("first_issue", [])
    bonds.attrs = {}
    if "currency" in bonds and bonds.currency.nunique() > 1:
        notes.append(
            f"{path}: lists several currencies, but every bond is taken to be in the case's."
        )
    if "outstanding" not in bonds:
        notes.append(f"{path}: has no `outstanding` column, so every opening stock is zero.")
    defaults = {"name": "", "first_issue": _NO_DATE, "first_coupon": _NO_DATE, "outstanding": 0.0}
    bonds = bonds.assign(**{key: value for key, value in defaults.items() if key not in bonds})
    bonds["name"] = bonds["name"].where(bonds["name"] != "", bonds.bond)

    refuse_rows(
        bonds[bonds.bond.map(fold_text).duplicated()], "{bond} is listed twice. Remove one row."
    )
    refuse_rows(
        bonds[bonds.outstanding < 0], "{bond} has a negative amount outstanding. Correct it."
    )
    refuse_rows(
        bonds[bonds.maturity.dt.year > 2190],
        "{bond} matures on {maturity}. Correct the date, or leave out an undated bond.",
    )
    refuse_rows(
        bonds[bonds.first_issue >= bonds.maturity],
        "{bond} matures on {maturity}, before it is issued. Correct the dates.",
    )
    refuse_rows(
        bonds[bonds.first_coupon.notna() & ~(bonds.first_coupon > bonds.first_issue)],
        "{bond} needs a first_issue before its first_coupon. Correct the dates.",
    )
    if "accrues_from" in bonds:
        accrues = accrual_start(bonds)
        refuse_rows(
            bonds[(accrues > bonds.first_issue) | (accrues >= bonds.maturity)],
            "{bond} accrues from {accrues_from}, after its first issue or maturity. Correct it.",
        )
    elif "dated_date" in bonds:
        notes.append(f"{path}: 'dated_date' is only your own column. Call it 'accrues_from'.")
    if start is not None:  # an old bond's first day is of no account
        refuse_rows(
            bonds[bonds.index.isin(dayless) & (bonds.first_issue > start - _RECENT_ISSUE)],
            "the first_issue of {bond} has no day. Write it as YYYY-MM-DD.",
        )
    if not reading.trust:
        refuse_rows(
            bonds[bonds.duplicated(["name", "coupon", "maturity"])],
            "{bond} has the name and terms of an earlier row. Remove one. " + TRUST_HINT,
        )
        refuse_outlying_amounts(bonds, "outstanding")
    return bonds


def _keep_fixed_coupon_bonds(
    bonds: pd.DataFrame, reading: Reading, notes: list[str], path: Path
) -> pd.DataFrame:
    other = pd.Series(bonds.attrs.pop("sections"), bonds.index).str.contains(_NOT_FIXED_TEXT)
    for name, column in bonds.items():
        if column.dtype.kind in "bf" and re.fullmatch(_NOT_FIXED_HEADINGS, name):
            other |= column.fillna(0) != 0
        elif column.dtype.kind not in "bfM" and re.fullmatch(_DESCRIPTIVE_HEADINGS, name):
            other |= column.str.contains(_NOT_FIXED_TEXT)
    if not other.any():
        return bonds
    which = format_list(bonds.bond[other].tolist())
    if reading.trust:
        notes.append(f"{path}: taken on trust as fixed-coupon bonds, despite appearances: {which}.")
        return bonds
    notes.append(f"{path}: left out as index-linked or floating, not fixed-coupon: {which}.")
    return require_rows(bonds[~other], path)


def _refuse_outlying_coupons(bonds: pd.DataFrame, believable: float) -> None:
    """Japan has paid 0.1% and 0.005%, so a small coupon is a slip only among larger ones."""
    coupons = bonds.coupon[bonds.coupon > 0]
    threshold = 0.1 if coupons.median() > 1 else 0.0
    if coupons.max() < believable:
        threshold = np.inf
    refuse_rows(
        bonds[(bonds.coupon > 0) & (bonds.coupon < threshold)],
        "the coupon of {bond} is {coupon:g}, which looks like a fraction. Coupons are in "
        "percent: write 4.25 for 4¼%. " + TRUST_HINT,
    )
    refuse_rows(
        bonds[bonds.coupon > max(20, 4 * coupons.median())],
        "the coupon of {bond} is {coupon:g}%, far above the rest. Correct it. " + TRUST_HINT,
    )


def concat_bond_tables(bonds: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """As one table. A user's column that only one of them has is blank, or false, in the other."""
    for name in bonds.columns.intersection(more.columns):
        both_filled = more[name].notna().any() and bonds[name].notna().any()
        if both_filled and bonds[name].dtype.kind != more[name].dtype.kind:
            raise InputError(
                f"{more.index[0]}: the column {name!r} holds another kind of value than the "
                "bonds file's. Make them alike, or rename one."
            )
    blanks = {
        name: False if column.dtype == bool else ""
        for table in (bonds, more)
        for name, column in table.items()
        if column.dtype.kind in "bOT"
    }
    bonds = pd.concat(
        [
            t.assign(**{n: blank for n, blank in blanks.items() if n not in t or t[n].isna().all()})
            for t in (bonds, more)
        ]
    )
    refuse_rows(
        bonds[bonds.bond.map(fold_text).duplicated()],
        "{bond} is in another bonds file too. Remove one.",
    )
    return bonds
