"""The keys of market practice for an imported year, as lines of case.toml."""

import math

import numpy as np
import pandas as pd

from debtplan.inputs.tables.dates import years_between

_SUPPLY_BANDS = ((1, 4), (4, 7), (7, 9), (9, 12), (12, 15), (15, 25), (25, 60))
_LONGER_PART = {"short": (4, 7), "medium": (9, 15), "long": (25, 60)}
_SUPPLY_SHARE = 0.85  # of a band's real cash
_CURRENT_GILT_COUNT = 4  # gilts that a coming year's bucket may choose from
_PRACTICE_TEMPLATE = """\
max_age = {age:<12g} # years from a gilt's first issue to its auction
rest_days = {rest:<10} # between two sales of one gilt
max_change = {change:<9g} # from one auction to the next
"""


def format_observed_practice(sales: pd.DataFrame, bucket: str, step: float) -> str:
    """The tightest keys that the real sales keep. `sales` has each gilt's `first_issue`."""
    mine = sales[sales.bucket == bucket]
    waits = sales.groupby("bond").date.diff().dt.days
    return _PRACTICE_TEMPLATE.format(
        age=_round_up_to_half_year(years_between(mine.first_issue, mine.date).max()),
        rest=int(min(waits.min(), 21)) if waits.notna().any() else 21,
        change=step * max(math.ceil(mine.cash.diff().abs().fillna(0).max() / step), 1),
    )


def format_observed_supply(sales: pd.DataFrame, step: float) -> str:
    """Most of the real cash in each part of the curve, but for the shortest of each bucket."""
    raised = {
        band: sales.cash[sales.years.between(*band, inclusive="right")].sum()
        for band in _SUPPLY_BANDS
    }
    return "".join(
        f"\n[[supply]]                # {_SUPPLY_SHARE:.0%} of the real cash\n"
        f"maturity = [{low}, {high}]\nleast = {least:g}\n"
        for (low, high), cash in raised.items()
        if low not in (1, 7, 15) and (least := step * math.floor(_SUPPLY_SHARE * cash / step))
    )


def select_current_gilts(
    gilts: pd.DataFrame, band: tuple[int, int], end: np.datetime64
) -> pd.DataFrame:
    """For a coming year, a choice of gilts that stay in the bucket throughout."""
    staying = gilts[years_between(end, gilts.maturity).between(band[0], band[1] - 1, "right")]
    return staying.nlargest(_CURRENT_GILT_COUNT, "first_issue")


def format_assumed_practice(
    current: pd.DataFrame, end: np.datetime64, size: float, step: float
) -> str:
    change = step * max(round(size / 4 / step), 1)
    age = _round_up_to_half_year(years_between(current.first_issue, end).max())
    return _PRACTICE_TEMPLATE.format(age=age, rest=21, change=change)


def format_assumed_supply(
    current: pd.DataFrame, bucket: str, end: np.datetime64, amount: float, cap: float, step: float
) -> str:
    """A quarter of the amount in the bucket's longer part, as far as its gilts have room."""
    low, high = _LONGER_PART.get(bucket, (0, 0))
    there = current[years_between(end, current.maturity).between(low, high - 1, "right")]
    least = step * math.floor(min(amount / 4, (cap - there.outstanding).sum() / 2) / step)
    lines = (
        f"\n[[supply]]                # assumed\nmaturity = [{low}, {high}]\nleast = {least:g}\n"
    )
    return lines if least > 0 else ""


def _round_up_to_half_year(years: float) -> float:
    return math.ceil(2 * max(years, 0.5)) / 2 if years < np.inf else 100
