"""Tables of sales, and whether they agree with the calendar and the remit."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.inputs.case.table_checks import (
    AUCTION_DATE_COLUMN,
    BOND_ID_COLUMN,
    NOT_NOMINAL_HEADINGS,
    TRUST_HINT,
    match_labels,
    refuse_outlying_amounts,
)
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.table import read_table, refuse_rows
from debtplan.phrases import format_count, format_list

CLEAN_PRICE_COLUMN = Column(
    "number",
    aliases=("clean_price", "price_clean", "average_price", "average_accepted_price"),
    excluded_words=r"dirty|gross|full|invoice|all.in|(incl|with|plus)\w*\W+accrued|yield",
)
_SALE_COLUMNS = {
    "date": replace(AUCTION_DATE_COLUMN, aliases=(*AUCTION_DATE_COLUMN.aliases, "settlement_date", "settlement")),
    "bond": BOND_ID_COLUMN,
    "nominal": Column(
        "amount",
        aliases=(
            "nominal_amount", "nominal_sold", "nominal_issued", "nominal_amount_issued", "face",
            "face_value", "face_amount", "par_amount", "nominal_amount_sold", "nominal_allotted",
        ),
        excluded_words=NOT_NOMINAL_HEADINGS,
    ),
    "price": CLEAN_PRICE_COLUMN,
    "bucket": Column("text", False, user_aliases=("sector", "maturity_bucket")),
    "coupon": Column("percent", False, ("coupon_rate",)),
}  # fmt: skip
_SHEET_NAMES = ("actual", "sales", "sold", "calendar")


@dataclass(frozen=True)
class SaleTerms:
    """What a table of sales must agree with."""

    start: np.datetime64
    bonds: Collection[str]
    buckets: Collection[str]
    auctions: pd.DataFrame  # date, settlement, bucket and perhaps bond
    sizes: tuple[float, float]  # the least and the most of any auction
    reading: Reading
    linked: bool = False


def read_sales(path: Path, terms: SaleTerms, notes: list[str]) -> pd.DataFrame:
    """Sales of known bonds: date, bond, nominal and clean price, and perhaps bucket and coupon."""
    columns = _SALE_COLUMNS | ({"index_ratio": Column("number", False)} if terms.linked else {})
    sales = read_table(path, columns, terms.reading, notes, _SHEET_NAMES)
    sales = sales[[name for name in columns if name in sales]]
    if "index_ratio" in sales:
        odd = (sales.index_ratio < 0.5) | (sales.index_ratio > 50)
        refuse_rows(sales[odd], "the index_ratio is {index_ratio:g}. Give a ratio, such as 1.25.")
    sales.attrs.clear()
    sales["bond"] = match_labels(sales.bond, list(terms.bonds), "bond of the bonds file")
    if "bucket" in sales:
        sales["bucket"] = match_labels(sales.bucket, [*terms.buckets, ""], "bucket of case.toml")
    if "coupon" in sales:
        sales["coupon"] /= 100
    refuse_rows(sales[sales.nominal <= 0], "the nominal is {nominal:g}. List only what was sold.")
    refuse_rows(
        sales[~sales.price.between(5, 400)],
        "the price is {price:g}. Give the clean price for 100 of nominal.",
    )
    if not terms.reading.trust:
        refuse_outlying_amounts(sales, "nominal")
        refuse_rows(sales[sales.duplicated()], "repeats an earlier sale. Remove one. " + TRUST_HINT)
    return reconcile_sales(sales, terms, str(path), notes).sort_values("date", kind="stable")


def reconcile_sales(
    sales: pd.DataFrame, terms: SaleTerms, source: str, notes: list[str]
) -> pd.DataFrame:
    """Sales in the remit's units, each dated on its auction's day if they all can be."""
    least, most = terms.sizes
    if not (
        terms.reading.trust or sales.empty or least / 50 <= sales.nominal.median() <= most * 50
    ):
        refuse_rows(
            sales[:1],
            f"the nominal is {{nominal:,g}}, but an auction raises {least:,g} to {most:,g}. Is it "
            "in billions or in units? Every amount is in millions. " + TRUST_HINT,
        )
    auctions = terms.auctions
    outside = ~sales.date.isin(auctions.date)
    if outside.any() and (days := _find_auction_dates(sales, auctions)) is not None:
        notes.append(
            f"{source}: every sale is dated on an auction's settlement day, so each is taken to be "
            "that auction's."
        )
        return sales.assign(date=days)
    if outside.any():
        dates = format_list([str(day.date()) for day in sales.date[outside]])
        notes.append(
            f"{source}: {format_count(outside.sum(), 'sale')} on no auction's day: {dates}."
        )
    return sales


def _find_auction_dates(sales: pd.DataFrame, auctions: pd.DataFrame) -> list[pd.Timestamp] | None:
    """For each sale, the day of the one auction that settles on its date."""
    days = []
    for sale in sales.to_dict("records"):
        settling = auctions[auctions.settlement == sale["date"]]
        if sale.get("bucket"):
            settling = settling[settling.bucket == sale["bucket"]]
        if "bond" in settling:
            settling = settling[settling.bond.isin(["", sale["bond"]])]
        if settling.date.nunique() != 1:
            return None
        days.append(settling.date.iloc[0])
    return days
