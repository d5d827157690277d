"""Write the limits of market practice for an imported UK year, as lines of case.toml.

An office sells recent gilts (`max_age`), rests each one between auctions (`rest_days`), keeps sizes
steady (`max_change`) and serves the whole curve (`[[supply]]`). For a past year these limits are
observed from the actual sales. For a coming year they are assumed.
"""

import math

import numpy as np
import pandas as pd

from debtplan.inputs.importers.draft import INCREMENT
from debtplan.inputs.tables.dates import years_between

# The days of rest that a coming year assumes, and the most that a past year is given.
_REST_DAYS = 21
# The limits on `max_age`, in years. The upper one, for when no age is known, excludes no gilt.
_MIN_AGE = 0.5
_UNLIMITED_AGE = 100

# For a past year: the bands of maturity, in years, in which a minimum supply is required. They
# leave out the shortest part of each bucket, which is 1 to 4, 7 to 9 and 15 to 25 years.
_SUPPLY_BANDS = ((4, 7), (9, 12), (12, 15), (25, 60))
# The share of the cash actually raised in a band that is required of it.
_SUPPLY_SHARE = 0.85

# For a coming year: the number of current gilts that `max_age` leaves each bucket to choose from.
_CURRENT_GILT_COUNT = 4
# The change in size from one auction to the next, as a share of the bucket's average auction.
_CHANGE_SHARE = 0.25
# The longer part of each conventional bucket, in years, and the share of the bucket's amount that
# it must supply. That is limited to a share of the room that its gilts have under their cap.
_LONGER_PART = {"short": (4, 7), "medium": (9, 15), "long": (25, 60)}
_LONGER_PART_SHARE = 0.25
_ROOM_SHARE = 0.5

_PRACTICE_TEMPLATE = """\
max_age = {max_age:<12g} # years from a gilt's first issue to its auction
rest_days = {rest_days:<10} # between two sales of one gilt
max_change = {max_change:<9g} # from one auction to the next
"""
_SUPPLY_TEMPLATE = """
[[supply]]                # {comment}
maturity = [{shortest}, {longest}]
least = {minimum:g}
"""


def format_observed_practice(sales: pd.DataFrame, bucket: str) -> str:
    """Return the tightest `max_age`, `rest_days` and `max_change` that a bucket's sales satisfy.

    `sales` holds the year's actual sales in every bucket, in date order, with their `cash` and each
    gilt's `first_issue`. `rest_days` is measured over all the sales, since it applies across
    buckets, and is at most `_REST_DAYS`. The age is rounded up to a multiple of half a year, and
    the change to a whole number of increments.
    """
    bucket_sales = sales[sales.bucket == bucket]
    oldest_age = years_between(bucket_sales.first_issue, bucket_sales.date).max()

    days_since_last_sale = sales.groupby("bond").date.diff().dt.days
    rest_days = _REST_DAYS
    if days_since_last_sale.notna().any():
        rest_days = int(min(days_since_last_sale.min(), _REST_DAYS))

    largest_change = bucket_sales.cash.diff().abs().fillna(0).max()
    return _PRACTICE_TEMPLATE.format(
        max_age=_round_up_to_half_year(oldest_age),
        rest_days=rest_days,
        max_change=INCREMENT * max(math.ceil(largest_change / INCREMENT), 1),
    )


def format_observed_supply(sales: pd.DataFrame) -> str:
    """Return `[[supply]]` tables that require most of the cash actually raised in each band.

    `sales` has each sale's `cash` and its gilt's `years` to run. A band whose minimum rounds down
    to zero gets no table.
    """
    tables = []
    for shortest, longest in _SUPPLY_BANDS:
        raised = sales.cash[sales.years.between(shortest, longest, inclusive="right")].sum()
        minimum = INCREMENT * math.floor(_SUPPLY_SHARE * raised / INCREMENT)
        if minimum:
            comment = f"{_SUPPLY_SHARE:.0%} of the cash actually raised"
            table = _SUPPLY_TEMPLATE.format(
                comment=comment, shortest=shortest, longest=longest, minimum=minimum
            )
            tables.append(table)
    return "".join(tables)


def select_current_gilts(
    gilts: pd.DataFrame, band: tuple[int, int], end: np.datetime64
) -> pd.DataFrame:
    """Return the few most recently issued gilts that stay in a band of maturity all year.

    `band` is in years to run, and `end` is the last day of the year.
    """
    return _select_staying_in_band(gilts, band, end).nlargest(_CURRENT_GILT_COUNT, "first_issue")


def format_assumed_practice(current: pd.DataFrame, end: np.datetime64, average_size: float) -> str:
    """Return a coming year's `max_age`, `rest_days` and `max_change` for one bucket.

    The age admits all of the bucket's `current` gilts until `end`, the year's last day. The change
    is a share of `average_size`, the cash of its average auction.
    """
    oldest_age = years_between(current.first_issue, end).max()
    return _PRACTICE_TEMPLATE.format(
        max_age=_round_up_to_half_year(oldest_age),
        rest_days=_REST_DAYS,
        max_change=INCREMENT * max(round(_CHANGE_SHARE * average_size / INCREMENT), 1),
    )


def format_assumed_supply(
    current: pd.DataFrame, bucket: str, end: np.datetime64, amount: float, stock_cap: float
) -> str:
    """Return a `[[supply]]` table that requires some of a bucket's cash from its longer part.

    The result is empty for the linked bucket, and if the minimum rounds down to zero.

    Parameters
    ----------
    current
        The bucket's current gilts, from `select_current_gilts`.
    bucket
        The bucket's name.
    end
        The last day of the year.
    amount, stock_cap
        The cash that the bucket must raise, and its cap on the stock of one gilt.
    """
    if bucket not in _LONGER_PART:
        return ""
    shortest, longest = _LONGER_PART[bucket]
    longer_gilts = _select_staying_in_band(current, (shortest, longest), end)
    room = (stock_cap - longer_gilts.outstanding).sum()
    wanted = min(_LONGER_PART_SHARE * amount, _ROOM_SHARE * room)
    minimum = INCREMENT * math.floor(wanted / INCREMENT)
    if minimum <= 0:
        return ""
    return _SUPPLY_TEMPLATE.format(
        comment="assumed", shortest=shortest, longest=longest, minimum=minimum
    )


def _select_staying_in_band(
    gilts: pd.DataFrame, band: tuple[int, int], end: np.datetime64
) -> pd.DataFrame:
    """Return the gilts whose years to run stay within `band` for the whole year up to `end`."""
    shortest, longest = band
    years_at_end = years_between(end, gilts.maturity)
    # At the year's start each gilt had one more year to run.
    return gilts[years_at_end.between(shortest, longest - 1, inclusive="right")]


def _round_up_to_half_year(years: float) -> float:
    """Round an age up to a positive multiple of half a year. An age of NaN gives no limit."""
    if not np.isfinite(years):
        return _UNLIMITED_AGE
    return math.ceil(2 * max(years, _MIN_AGE)) / 2
