"""Read a table of sales, and reconcile it with the calendar and the remit.

Such a table may list what an office actually sold, what has been sold so far in the year, or a
proposed calendar that is to be checked against the rules.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.inputs.case.table_checks import (
    AUCTION_DATE_COLUMN,
    BOND_ID_COLUMN,
    CLEAN_PRICE_RANGE,
    NOT_CLEAN_PRICE_HEADINGS,
    NOT_NOMINAL_HEADINGS,
    TRUST_HINT,
    match_labels,
    refuse_outlying_amounts,
)
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.table import read_table, refuse_rows
from debtplan.phrases import format_count, format_list

_SALE_COLUMNS = {
    # Sales may be dated at settlement. `reconcile_sales` then moves them to their auctions' dates.
    "date": replace(
        AUCTION_DATE_COLUMN, aliases=(*AUCTION_DATE_COLUMN.aliases, "settlement_date", "settlement")
    ),
    "bond": BOND_ID_COLUMN,
    "nominal": Column(
        "amount",
        aliases=(
            "nominal_amount",
            "nominal_sold",
            "nominal_issued",
            "nominal_amount_issued",
            "face",
            "face_value",
            "face_amount",
            "par_amount",
            "nominal_amount_sold",
            "nominal_allotted",
        ),
        excluded_words=NOT_NOMINAL_HEADINGS,
    ),
    "price": Column(
        "number",
        aliases=("clean_price", "price_clean", "average_price", "average_accepted_price"),
        excluded_words=NOT_CLEAN_PRICE_HEADINGS,
    ),
    "bucket": Column("text", required=False, user_aliases=("sector", "maturity_bucket")),
    "coupon": Column("percent", required=False, aliases=("coupon_rate",)),
}
# The worksheets to prefer, in order, if a workbook has several tables of sales.
_SHEET_NAMES = ("actual", "sales", "sold", "calendar")

# An index ratio outside this range is taken to be something else, such as the index itself.
_MIN_INDEX_RATIO = 0.5
_MAX_INDEX_RATIO = 50
# A median sale that is outside the auctions' size limits by this factor is likely in other units.
_UNITS_FACTOR = 50


@dataclass(frozen=True)
class SaleTerms:
    """The facts of a case, or of a scenario set, against which a table of sales is checked.

    Attributes
    ----------
    start
        The first day of the year.
    bonds, buckets
        The labels that a sale may use.
    auctions
        The calendar: `date`, `settlement`, `bucket`, and `bond` if auctions name their bonds.
    sizes
        The smallest minimum size and the largest maximum size of any auction.
    reading
        The settings with which to read the table.
    linked
        Whether there are index-linked bonds, in which case a sale may state its `index_ratio`.
    """

    start: np.datetime64
    bonds: Collection[str]
    buckets: Collection[str]
    auctions: pd.DataFrame
    sizes: tuple[float, float]
    reading: Reading
    linked: bool = False


def read_sales(path: Path, terms: SaleTerms, notes: list[str]) -> pd.DataFrame:
    """Return the sales in a file, checked against `terms`, in date order.

    The columns are `date`, `bond`, `nominal` and the clean `price`. If the file has them, there are
    also `bucket`, `coupon` as a decimal, and `index_ratio`. Any other column is dropped.
    """
    columns = dict(_SALE_COLUMNS)
    if terms.linked:
        columns["index_ratio"] = Column("number", required=False)
    sales = read_table(path, columns, terms.reading, notes, _SHEET_NAMES)
    sales = sales[[name for name in columns if name in sales]]
    sales.attrs.clear()

    if "index_ratio" in sales:
        ratio = sales.index_ratio
        refuse_rows(
            sales[(ratio < _MIN_INDEX_RATIO) | (ratio > _MAX_INDEX_RATIO)],
            "the index_ratio is {index_ratio:g}. Give a ratio, such as 1.25.",
        )
    sales["bond"] = match_labels(sales.bond, list(terms.bonds), "bond of the bonds file")
    if "bucket" in sales:
        sales["bucket"] = match_labels(sales.bucket, [*terms.buckets, ""], "bucket of case.toml")
    if "coupon" in sales:
        sales["coupon"] /= 100

    refuse_rows(sales[sales.nominal <= 0], "the nominal is {nominal:g}. List only what was sold.")
    refuse_rows(
        sales[~sales.price.between(*CLEAN_PRICE_RANGE)],
        "the price is {price:g}. Give the clean price for 100 of nominal.",
    )
    if not terms.reading.trust:
        refuse_outlying_amounts(sales, "nominal")
        refuse_rows(sales[sales.duplicated()], "repeats an earlier sale. Remove one. " + TRUST_HINT)

    sales = reconcile_sales(sales, terms, str(path), notes)
    return sales.sort_values("date", kind="stable")


def reconcile_sales(
    sales: pd.DataFrame, terms: SaleTerms, source: str, notes: list[str]
) -> pd.DataFrame:
    """Check that sales are in the remit's units, and return them dated as the calendar is.

    If some sale is on no auction's date, but every sale is on the settlement date of an auction,
    all are moved to their auctions' dates. Otherwise the dates stay, and those outside the calendar
    are listed. Either way there is a note, which begins with `source`, the name of the table.
    """
    if not terms.reading.trust:
        _require_millions(sales, terms.sizes)

    is_outside_calendar = ~sales.date.isin(terms.auctions.date)
    if not is_outside_calendar.any():
        return sales

    auction_dates = _find_auction_dates(sales, terms.auctions)
    if auction_dates is not None:
        notes.append(
            f"{source}: every sale is dated on an auction's settlement day, so each is taken to be "
            "that auction's."
        )
        return sales.assign(date=auction_dates)

    count = format_count(is_outside_calendar.sum(), "sale")
    dates = format_list([str(day.date()) for day in sales.date[is_outside_calendar]])
    notes.append(f"{source}: {count} on no auction's day: {dates}.")
    return sales


def _require_millions(sales: pd.DataFrame, size_limits: tuple[float, float]) -> None:
    """Refuse sales whose median nominal is far outside the limits on an auction's size."""
    if sales.empty:
        return
    minimum, maximum = size_limits
    if not minimum / _UNITS_FACTOR <= sales.nominal.median() <= maximum * _UNITS_FACTOR:
        refuse_rows(
            sales[:1],
            f"the nominal is {{nominal:,g}}, but an auction raises {minimum:,g} to {maximum:,g}. "
            "Is it in billions or in units? Every amount is in millions. " + TRUST_HINT,
        )


def _find_auction_dates(sales: pd.DataFrame, auctions: pd.DataFrame) -> list[pd.Timestamp] | None:
    """Read each sale's date as a settlement date, and return the dates of the auctions.

    An auction matches a sale if it settles on that date, is in the sale's bucket if that is given,
    and names no other bond. The result is None unless each sale's matches have exactly one date.
    """
    dates = []
    for sale in sales.to_dict("records"):
        matches = auctions[auctions.settlement == sale["date"]]
        if sale.get("bucket"):
            matches = matches[matches.bucket == sale["bucket"]]
        if "bond" in matches:
            matches = matches[matches.bond.isin(["", sale["bond"]])]
        if matches.date.nunique() != 1:
            return None
        dates.append(matches.date.iloc[0])
    return dates
