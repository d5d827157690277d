"""A case's tables (bonds, auctions, sales, economy), and the slips that each can hide."""

from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.errors import InputError, suggest
from debtplan.inputs.settings import Reading, read_setting
from debtplan.inputs.tables.table import Column, read_table, refuse
from debtplan.inputs.tables.text import fold

_BOND = Column("text", aliases=("isin", "isin_code", "cusip", "bond_id", "id"))
_DATE = Column("date", aliases=("auction_date",))
_BONDS = {
    "bond": _BOND,
    "name": Column("text", required=False, aliases=("bond_name",)),
    "coupon": Column("number", aliases=("coupon_rate", "coupon_pct"), blank_ok=True),
    "maturity": Column("far date", aliases=("maturity_date", "redemption_date")),
    "first_issue": Column("date", required=False, aliases=("first_issue_date", "issue_date")),
    "first_coupon": Column("date", required=False, aliases=("first_coupon_date",)),
    "outstanding": Column("amount", required=False, aliases=("amount_outstanding",)),
    "max_uses": Column("number", required=False),
    "stock_cap": Column("amount", required=False),
}
_AUCTIONS = {
    "date": _DATE,
    "bucket": Column("text"),
    "auction_min": Column("amount", required=False),
    "auction_max": Column("amount", required=False),
}
_SALES = {
    "date": _DATE,
    "bond": _BOND,
    "nominal": Column("amount"),
    "price": Column("number", aliases=("clean_price",)),
    "bucket": Column("text", required=False),
    "coupon": Column("number", required=False),
}
_ECONOMY = {"date": Column("date"), "net_debt": Column("amount"), "gdp": Column("amount")}
_TRUST = "If it is right: " + read_setting("trust", "true")
_NO_DATE = np.datetime64("NaT", "s")


def read_bonds(path: Path, reading: Reading, notes: list[str]) -> pd.DataFrame:
    """Bonds with coupons as decimals. A blank coupon, of a bond yet to be issued, is NaN."""
    bonds = _some(read_table(path, _BONDS, reading, notes), path)
    refuse(
        bonds.loc[bonds.attrs.pop("marked_missing")["coupon"]],
        "{bond} has a mark for a missing coupon. Give it, or for a new bond leave the cell empty.",
    )
    if "outstanding" not in bonds:
        notes.append(f"{path}: has no `outstanding` column, so every opening stock is zero.")
    defaults = {"name": "", "first_issue": _NO_DATE, "first_coupon": _NO_DATE, "outstanding": 0.0}
    bonds = bonds.assign(**{key: value for key, value in defaults.items() if key not in bonds})
    bonds["name"] = bonds["name"].where(bonds["name"] != "", bonds.bond)

    refuse(bonds[bonds.bond.map(fold).duplicated()], "{bond} is listed twice. Remove one row.")
    refuse(bonds[bonds.outstanding < 0], "{bond} has a negative amount outstanding. Correct it.")
    refuse(bonds[bonds.coupon < 0], "{bond} has a negative coupon. Correct it.")
    refuse(
        bonds[bonds.coupon.isna() & (bonds.outstanding > 0)],
        "{bond} is already in issue, so it needs a coupon. Only a new bond's may be blank.",
    )
    refuse(
        bonds[bonds.maturity.dt.year > 2190],
        "{bond} matures on {maturity}. Correct the date, or leave out an undated bond.",
    )
    refuse(
        bonds[bonds.first_issue >= bonds.maturity],
        "{bond} matures on {maturity}, before it is issued. Correct the dates.",
    )
    refuse(
        bonds[bonds.first_coupon.notna() & ~(bonds.first_coupon > bonds.first_issue)],
        "{bond} needs a first_issue before its first_coupon. Correct the dates.",
    )
    if not reading.trust:
        _refuse_odd_coupons(bonds)
        refuse(
            bonds[bonds.duplicated(["name", "coupon", "maturity"])],
            "{bond} has the name and terms of an earlier row. Remove one. " + _TRUST,
        )
        _refuse_odd_sizes(bonds, "outstanding")
    return bonds.assign(coupon=bonds.coupon / 100)


def _refuse_odd_coupons(bonds: pd.DataFrame) -> None:
    """Japan has paid 0.1% and 0.005%, so a small coupon is a slip only among larger ones."""
    coupons = bonds.coupon[bonds.coupon > 0]
    threshold = 0.1 if coupons.median() > 1 else 0.0
    if coupons.max() < 0.2:
        threshold = np.inf
    refuse(
        bonds[(bonds.coupon > 0) & (bonds.coupon < threshold)],
        "the coupon of {bond} is {coupon:g}, which looks like a fraction. Coupons are in "
        "percent: write 4.25 for 4¼%. " + _TRUST,
    )
    refuse(
        bonds[bonds.coupon > max(20, 4 * coupons.median())],
        "the coupon of {bond} is {coupon:g}%, far above the rest. Correct it. " + _TRUST,
    )


def _refuse_odd_sizes(table: pd.DataFrame, column: str) -> None:
    sizes = table[column]
    ratio = sizes / sizes[sizes > 0].median()
    refuse(
        table[(sizes > 0) & ((ratio < 1 / 200) | (ratio > 200))],
        f"{column} is {{{column}:,g}}, where others are near {sizes[sizes > 0].median():,g}. "
        "Is it in billions or in units? Every amount is in millions. " + _TRUST,
    )


def read_auctions(
    path: Path, buckets: Collection[str], reading: Reading, notes: list[str]
) -> pd.DataFrame:
    auctions = _some(read_table(path, _AUCTIONS, reading, notes), path)
    return auctions.assign(bucket=_matched(auctions.bucket, buckets, "bucket of case.toml"))


def read_sales(
    path: Path, bonds: Iterable[str], buckets: Collection[str], reading: Reading, notes: list[str]
) -> pd.DataFrame:
    """Sales of known bonds: date, bond, nominal and clean price, and perhaps bucket and coupon."""
    sales = read_table(path, _SALES, reading, notes)
    sales = sales[[name for name in _SALES if name in sales]]
    sales["bond"] = _matched(sales.bond, list(bonds), "bond of the bonds file")
    if "bucket" in sales:
        sales["bucket"] = _matched(sales.bucket, [*buckets, ""], "bucket of case.toml")
    if "coupon" in sales:
        sales["coupon"] /= 100
    refuse(sales[sales.nominal <= 0], "the nominal is {nominal:g}. List only what was sold.")
    refuse(
        sales[~sales.price.between(5, 400)],
        "the price is {price:g}. Give the clean price for 100 of nominal.",
    )
    if not reading.trust:
        _refuse_odd_sizes(sales, "nominal")
        refuse(sales[sales.duplicated()], "repeats an earlier sale. Remove one. " + _TRUST)
    return sales.sort_values("date", kind="stable")


def read_economy(path: Path, reading: Reading, notes: list[str]) -> pd.DataFrame:
    economy = _some(read_table(path, _ECONOMY, reading, notes), path)[list(_ECONOMY)]
    economy = economy.drop_duplicates()
    refuse(economy[economy.date.duplicated()], "{date} is given twice. Remove one row.")
    refuse(economy[economy.gdp <= 0], "gdp is {gdp:g}. It must be above zero.")
    if not reading.trust:
        refuse(
            economy[~(economy.net_debt.abs() / economy.gdp).between(0.004, 4)],
            "net_debt is {net_debt:,g} and gdp {gdp:,g}. Give both in millions, and gdp for a "
            "whole year. " + _TRUST,
        )
    return economy.sort_values("date")


def _some(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    if table.empty:
        raise InputError(f"{path}: has a header but no rows. Add them, or export it again.")
    return table


def _matched(given: pd.Series, known: Collection[str], what: str) -> pd.Series:
    """Each label in its known spelling, whatever its letter case."""
    spelling = {fold(name): name for name in known}
    for place, name in given.items():
        if fold(name) not in spelling:
            raise InputError(f"{place}: {name!r} is not a {what}. {suggest(name, known)}")
    return given.map(lambda name: spelling[fold(name)])
