"""Check a table of bonds for impossible terms and for likely mistakes.

The functions take a table as `read_table` returns it: coupons are still percentages, and `attrs`
records how some cells were written, which their parsed values no longer show.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.inputs.case.table_checks import TRUST_HINT, refuse_outlying_amounts
from debtplan.inputs.market.conventions import accrual_start
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.table import refuse_rows
from debtplan.inputs.tables.text import fold_text

_NO_DATE = np.datetime64("NaT", "s")
# The columns that a file may omit, and the value that each then takes.
_COLUMN_DEFAULTS = {
    "name": "",
    "first_issue": _NO_DATE,
    "first_coupon": _NO_DATE,
    "outstanding": 0.0,
}

# A maturity after this year is a mistake, or a stand-in for an undated bond, which has none.
_LAST_MATURITY_YEAR = 2190
# A first issue less than this long before the year must be dated to the day. For an older bond the
# day is of no account, so a month will do.
_RECENT_ISSUE = np.timedelta64(3 * 366, "D")

# A coupon below the first of these looks like a fraction if the table's median coupon is above the
# second. Both are in percent.
_TINY_COUPON = 0.1
_ORDINARY_COUPON = 1
# A coupon is an outlier if it is above both this level and this multiple of the median.
_HIGH_COUPON = 20
_HIGH_COUPON_MULTIPLE = 4


def validate_bonds(
    bonds: pd.DataFrame, path: Path, reading: Reading, notes: list[str], start: np.datetime64 | None
) -> pd.DataFrame:
    """Check the columns that every table of bonds has, and fill in those that it may omit.

    `start` is the first day of the case's year, if there is a case. Coupons are left to
    `validate_coupons`. This clears `bonds.attrs`, so call it after any other check that reads them.
    """
    month_only_rows = bonds.attrs["dayless"].get("first_issue", [])
    bonds.attrs = {}

    if "currency" in bonds and bonds.currency.nunique() > 1:
        notes.append(
            f"{path}: lists several currencies, but every bond is taken to be in the case's."
        )
    if "outstanding" not in bonds:
        notes.append(f"{path}: has no `outstanding` column, so every opening stock is zero.")
    bonds = _add_default_columns(bonds)

    refuse_rows(
        bonds[bonds.bond.map(fold_text).duplicated()], "{bond} is listed twice. Remove one row."
    )
    refuse_rows(
        bonds[bonds.outstanding < 0], "{bond} has a negative amount outstanding. Correct it."
    )
    _check_dates(bonds)
    if "dated_date" in bonds and "accrues_from" not in bonds:
        notes.append(
            f"{path}: 'dated_date' is only your own column, so accrued interest ignores it. "
            "Call it 'accrues_from' to apply it."
        )
    if start is not None:
        is_recent = bonds.first_issue > start - _RECENT_ISSUE
        refuse_rows(
            bonds[bonds.index.isin(month_only_rows) & is_recent],
            "the first_issue of {bond} has no day. Write it as YYYY-MM-DD.",
        )
    if not reading.trust:
        refuse_rows(
            bonds[bonds.duplicated(["name", "coupon", "maturity"])],
            "{bond} has the name and terms of an earlier row. Remove one. " + TRUST_HINT,
        )
        refuse_outlying_amounts(bonds, "outstanding")
    return bonds


def _add_default_columns(bonds: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that the file omits, and name each unnamed bond after its identifier."""
    absent = {name: default for name, default in _COLUMN_DEFAULTS.items() if name not in bonds}
    bonds = bonds.assign(**absent)
    bonds["name"] = bonds["name"].where(bonds["name"] != "", bonds.bond)
    return bonds


def _check_dates(bonds: pd.DataFrame) -> None:
    """Refuse a bond that has no credible maturity, or whose dates are out of order."""
    refuse_rows(
        bonds[bonds.maturity.dt.year > _LAST_MATURITY_YEAR],
        "{bond} matures on {maturity}. Correct the date, or leave out an undated bond.",
    )
    refuse_rows(
        bonds[bonds.first_issue >= bonds.maturity],
        "{bond} matures on {maturity}, before it is issued. Correct the dates.",
    )
    is_paid_after_issue = bonds.first_coupon > bonds.first_issue  # false if either is blank
    refuse_rows(
        bonds[bonds.first_coupon.notna() & ~is_paid_after_issue],
        "{bond} needs a first_issue before its first_coupon. Correct the dates.",
    )
    if "accrues_from" in bonds:
        accrues_from = accrual_start(bonds)
        refuse_rows(
            bonds[(accrues_from > bonds.first_issue) | (accrues_from >= bonds.maturity)],
            "{bond} accrues from {accrues_from}, after its first issue or maturity. Correct it.",
        )


def refuse_missing_coupons(bonds: pd.DataFrame) -> None:
    """Refuse a coupon that is written as a mark for a missing value, such as `n/a`.

    Such a cell is parsed as NaN, just as an empty one is. An empty coupon means a new bond, so the
    mark would otherwise turn a gap in the data into a bond whose coupon the plan sets.
    """
    marked_rows = bonds.attrs["marked_missing"]["coupon"]
    refuse_rows(
        bonds.loc[marked_rows],
        "{bond} has a mark for a missing coupon. Give it, or for a new bond leave the cell empty.",
    )


def validate_coupons(bonds: pd.DataFrame, reading: Reading, min_top_coupon: float) -> pd.DataFrame:
    """Check fixed coupons, and return the table with them converted from percentages to decimals.

    If the largest coupon is below `min_top_coupon`, in percent, the whole column is suspected of
    having been written as fractions.
    """
    refuse_rows(bonds[bonds.coupon < 0], "{bond} has a negative coupon. Correct it.")
    refuse_rows(
        bonds[bonds.coupon.isna() & (bonds.outstanding > 0)],
        "{bond} is already in issue, so it needs a coupon. Only a new bond's may be blank.",
    )
    if not reading.trust:
        _refuse_outlying_coupons(bonds, min_top_coupon)
    return bonds.assign(coupon=bonds.coupon / 100)


def _refuse_outlying_coupons(bonds: pd.DataFrame, min_top_coupon: float) -> None:
    """Refuse a coupon that looks like a fraction, or that is far above the others.

    Japan has paid 0.1% and 0.005%, so a tiny coupon is no mistake in itself. It is refused only if
    every coupon is below `min_top_coupon`, or if it stands among coupons of an ordinary size.
    """
    is_positive = bonds.coupon > 0
    positive_coupons = bonds.coupon[is_positive]
    median = positive_coupons.median()

    if positive_coupons.max() < min_top_coupon:
        fraction_below = np.inf  # every coupon looks like a fraction
    elif median > _ORDINARY_COUPON:
        fraction_below = _TINY_COUPON
    else:
        fraction_below = 0.0  # none does
    refuse_rows(
        bonds[is_positive & (bonds.coupon < fraction_below)],
        "the coupon of {bond} is {coupon:g}, which looks like a fraction. Coupons are in "
        "percent: write 4.25 for 4¼%. " + TRUST_HINT,
    )
    refuse_rows(
        bonds[bonds.coupon > max(_HIGH_COUPON, _HIGH_COUPON_MULTIPLE * median)],
        "the coupon of {bond} is {coupon:g}%, far above the rest. Correct it. " + TRUST_HINT,
    )
