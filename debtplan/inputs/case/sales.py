"""Tables of sales, and whether they agree with the calendar and the remit."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.inputs.case.records import BOND, DAY, NOT_NOMINAL, TRUST, matched, refuse_odd_sizes
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.table import read_table, refuse
from debtplan.phrases import counted, listed

CLEAN_PRICE = Column(
    "number",
    aliases=("clean_price", "price_clean", "average_price", "average_accepted_price"),
    never=r"dirty|gross|full|invoice|all.in|(incl|with|plus)\w*\W+accrued|yield",
)
_SALES = {
    "date": replace(DAY, aliases=(*DAY.aliases, "settlement_date", "settlement")),
    "bond": BOND,
    "nominal": Column(
        "amount",
        aliases=(
            "nominal_amount", "nominal_sold", "nominal_issued", "nominal_amount_issued", "face",
            "face_value", "face_amount", "par_amount", "nominal_amount_sold", "nominal_allotted",
        ),
        never=NOT_NOMINAL,
    ),
    "price": CLEAN_PRICE,
    "bucket": Column("text", False, also=("sector", "maturity_bucket")),
    "coupon": Column("percent", False, ("coupon_rate",)),
}  # fmt: skip
_SHEETS = ("actual", "sales", "sold", "calendar")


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
    columns = _SALES | ({"index_ratio": Column("number", False)} if terms.linked else {})
    sales = read_table(path, columns, terms.reading, notes, _SHEETS)
    sales = sales[[name for name in columns if name in sales]]
    if "index_ratio" in sales:
        odd = (sales.index_ratio < 0.5) | (sales.index_ratio > 50)
        refuse(sales[odd], "the index_ratio is {index_ratio:g}. Give a ratio, such as 1.25.")
    sales.attrs.clear()
    sales["bond"] = matched(sales.bond, list(terms.bonds), "bond of the bonds file")
    if "bucket" in sales:
        sales["bucket"] = matched(sales.bucket, [*terms.buckets, ""], "bucket of case.toml")
    if "coupon" in sales:
        sales["coupon"] /= 100
    refuse(sales[sales.nominal <= 0], "the nominal is {nominal:g}. List only what was sold.")
    refuse(
        sales[~sales.price.between(5, 400)],
        "the price is {price:g}. Give the clean price for 100 of nominal.",
    )
    if not terms.reading.trust:
        refuse_odd_sizes(sales, "nominal")
        refuse(sales[sales.duplicated()], "repeats an earlier sale. Remove one. " + TRUST)
    return agreeing(sales, terms, str(path), notes).sort_values("date", kind="stable")


def agreeing(sales: pd.DataFrame, terms: SaleTerms, source: str, notes: list[str]) -> pd.DataFrame:
    """Sales in the remit's units, each dated on its auction's day if they all can be."""
    least, most = terms.sizes
    if not (
        terms.reading.trust or sales.empty or least / 50 <= sales.nominal.median() <= most * 50
    ):
        refuse(
            sales[:1],
            f"the nominal is {{nominal:,g}}, but an auction raises {least:,g} to {most:,g}. Is it "
            "in billions or in units? Every amount is in millions. " + TRUST,
        )
    auctions = terms.auctions
    outside = ~sales.date.isin(auctions.date)
    if outside.any() and (days := _auction_days(sales, auctions)) is not None:
        notes.append(
            f"{source}: every sale is dated on an auction's settlement day, so each is taken to be "
            "that auction's."
        )
        return sales.assign(date=days)
    if outside.any():
        dates = listed([str(day.date()) for day in sales.date[outside]])
        notes.append(f"{source}: {counted(outside.sum(), 'sale')} on no auction's day: {dates}.")
    return sales


def _auction_days(sales: pd.DataFrame, auctions: pd.DataFrame) -> list[pd.Timestamp] | None:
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
