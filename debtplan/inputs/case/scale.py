"""Check that a case's tables are in millions, as its remit is.

A column that is wholly in billions, or in units, has no outlier to give it away. It is found by
comparing it with the size of an auction, or for GDP with the cash that the remit raises.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from debtplan.inputs.case.remit import FAR_BELOW_AUCTION, FAR_BELOW_AUCTION_FOR_SIZES, Bucket
from debtplan.inputs.case.table_checks import TRUST_HINT
from debtplan.inputs.tables.table import refuse_rows

_UNITS_REMEDY = "Is the column in billions, or in units? Every amount is in millions. " + TRUST_HINT

# A bond's stock, and a size limit in the calendar, are plausible up to these multiples of the
# remit's largest auction.
_MAX_STOCK_IN_AUCTIONS = 500
_MAX_SIZE_IN_AUCTIONS = 200
# A remit is plausible if it raises up to this multiple of GDP.
_MAX_REMIT_TO_GDP = 5


class _PlausibleRange(NamedTuple):
    """The range in which a column's positive values should lie, if the table and column exist."""

    table: pd.DataFrame | None
    column: str
    lower: float
    upper: float = math.inf


def require_same_units(
    buckets: Mapping[str, Bucket],
    bonds: pd.DataFrame,
    auctions: pd.DataFrame,
    economy: pd.DataFrame | None,
) -> None:
    """Refuse stocks, caps, auction limits or GDP that are out of all proportion to the remit.

    Of the bonds' stocks only the largest is tested, so `bonds` should come from a single file.
    """
    maximum_sizes = [bucket.auction_max for bucket in buckets.values()]
    small_auction = min(maximum_sizes)
    large_auction = max(maximum_sizes)
    complaint = f"but one auction may raise {small_auction:,g}. {_UNITS_REMEDY}"

    min_stock = small_auction / FAR_BELOW_AUCTION
    max_stock = _MAX_STOCK_IN_AUCTIONS * large_auction
    if bonds.outstanding.any() and not min_stock <= bonds.outstanding.max() <= max_stock:
        refuse_rows(
            bonds.nlargest(1, "outstanding"), "the largest stock is {outstanding:,g}, " + complaint
        )

    min_size = small_auction / FAR_BELOW_AUCTION_FOR_SIZES
    max_size = _MAX_SIZE_IN_AUCTIONS * large_auction
    minimum_cash = sum(bucket.amounts[0] for bucket in buckets.values())
    plausible_ranges = (
        _PlausibleRange(bonds, "stock_cap", lower=min_stock),
        _PlausibleRange(auctions, "auction_min", lower=min_size, upper=max_size),
        _PlausibleRange(auctions, "auction_max", lower=min_size, upper=max_size),
        _PlausibleRange(economy, "gdp", lower=minimum_cash / _MAX_REMIT_TO_GDP),
    )
    for table, column, lower, upper in plausible_ranges:
        if table is None or column not in table:
            continue
        values = table[column]
        is_outside = (values < lower) | (values > upper)
        refuse_rows(table[is_outside & (values > 0)], f"{column} is {{{column}:,g}}, {complaint}")
