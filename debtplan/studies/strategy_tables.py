"""The tables that reports make of a strategy, and its first year as a remit for a year's plan.

A strategy's model runs on beyond the years that are shown, which are its first `attrs["years"]`.
The yearly tables here stop at the last year shown.
"""

import json
import re

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.models.strategy.accounts import Accounts
from debtplan.models.strategy.mixes import (
    INDICATORS,
    compute_debt_indicators,
    compute_interest_sensitivities,
)
from debtplan.phrases import format_figure, format_list

_EXPECTED_ARRAYS = ["borrowing", "redemptions", "need", "interest", "debt", "bills"]
# The column of `tabulate_variants` that shows each array.
_VARIANT_COLUMNS = {
    "variant_cost": "expected_cost",
    "variant_cvar": "cvar",
    "variant_maturity": "average_maturity",
    "variant_impact": "price_impact",
}
# Added to every share of the first year's mix, so that one of zero can still be scaled up.
_MIN_SHARE = 1e-9
# In millions. A bucket at a limit of the calendar is mentioned if that moved it by more than this.
_MIN_MOVE_MENTIONED = 1
# An amount that is short of a whole increment by this share of one is not rounded down.
_INCREMENT_TOLERANCE = 1e-6
_REMAINDER_DECIMALS = 6  # which clears rounding error from what is left of the total
_BARE_TOML_KEY = re.compile(r"[A-Za-z0-9_-]+")  # any other key must be quoted


def tabulate_years(strategy: xr.Dataset) -> pd.DataFrame:
    """Return the expected flows, stocks and debt indicators, with a row for each year shown.

    `bills` is the year's change in the stock of bills. `average_rate` is the year's interest over
    the mean of its opening and closing debt.
    """
    expected = strategy[_EXPECTED_ARRAYS].weighted(strategy.probability).mean("scenario")
    table = expected.to_dataframe()
    gdp = strategy.gdp.values
    initial_debt = float(strategy.outstanding.sum() + strategy.bills_outstanding)
    opening_debt = table.debt.shift(fill_value=initial_debt)
    indicators = compute_debt_indicators(Accounts(strategy), strategy.cash.values, list(INDICATORS))
    table = table.assign(
        start=strategy.start.values,
        gdp=gdp,
        bills=np.diff(table.bills, prepend=float(strategy.bills_outstanding)),
        interest_to_gdp=table.interest / gdp,
        debt_to_gdp=table.debt / gdp,
        average_rate=2 * table.interest / (table.debt + opening_debt),
        **indicators,
    )
    return table[: strategy.attrs["years"]]


def tabulate_variants(strategy: xr.Dataset) -> pd.DataFrame:
    """Return a row for each variant, or an empty table if the strategy has no comparisons.

    The columns are `expected_cost`, `cvar`, the closing `average_maturity`, `price_impact`, and
    `mix`: a dict of each bucket's share of the bonds sold in the years shown.
    """
    if "variant" not in strategy.dims:
        return pd.DataFrame()
    table = strategy[list(_VARIANT_COLUMNS)].to_dataframe()
    table.columns = pd.Index(list(_VARIANT_COLUMNS.values()))
    cash = strategy.variant_cash.isel(year=slice(strategy.attrs["years"])).sum("year")
    shares = (cash / cash.sum("bucket")).to_pandas()  # (variant, bucket)
    return table.assign(mix=shares.to_dict("records"))


def tabulate_rate_shocks(strategy: xr.Dataset) -> pd.DataFrame:
    """Return the expected interest that a lasting rise of one percentage point adds in each year.

    There is a column for bond yields, one for short rates, and one for any inflation.
    """
    table = pd.DataFrame(compute_interest_sensitivities(strategy), index=strategy.year.values)
    return table[: strategy.attrs["years"]]


def draft_first_remit(strategy: xr.Dataset) -> tuple[list[str], str]:
    """Write the first year's mix as lines for case.toml, so that its auctions can be planned.

    If the strategy's case has auctions, the mix is scaled to the remit's total, within what the
    calendar can raise. Otherwise the amounts are the year's whole sales.

    Returns
    -------
    lines
        For each bucket, the heading of its table and its `amount`.
    remark
        A sentence or two that says how the amounts were made.
    """
    cash = strategy.cash.values[0]  # (bucket)
    if "total_amount" in strategy and cash.any():
        amounts, remark = _fit_mix_to_remit(strategy, cash)
    else:
        amounts = cash.round()
        remark = "These are the first year's whole sales of bonds."

    lines = []
    for bucket, amount in zip(strategy.bucket.values, amounts, strict=True):
        key = bucket if _BARE_TOML_KEY.fullmatch(bucket) else json.dumps(bucket)
        lines += [f"[buckets.{key}]", f"amount = {amount:.10g}"]
    return lines, remark


def _fit_mix_to_remit(strategy: xr.Dataset, cash: np.ndarray) -> tuple[np.ndarray, str]:
    """Return amounts by bucket that have the shares of `cash` as nearly as the calendar allows.

    They add up to the remit's total. The remark that is returned with them names any buckets that
    the calendar holds away from their share. If the total is not strictly between the minimum and
    the maximum that the calendar can raise, those limits are ignored.
    """
    total = float(strategy.total_amount)
    increments = strategy.increment.values
    # What each bucket's auctions can raise, in whole increments.
    minimum = np.ceil(strategy.calendar_min.values / increments) * increments
    maximum = strategy.calendar_max.values // increments * increments

    targets = total * (cash / cash.sum() + _MIN_SHARE)
    amounts = targets
    if minimum.sum() < total < maximum.sum():
        amounts = _scale_within_limits(targets, minimum, maximum, total)
    is_at_limit = (amounts == minimum) | (amounts == maximum)
    is_moved = abs(amounts - targets) > _MIN_MOVE_MENTIONED
    limited_buckets = strategy.bucket.values[is_at_limit & is_moved].tolist()

    remark = (
        f"The year's bonds raise {cash.sum():,.0f}. These amounts scale their mix to the "
        f"remit's {format_figure(total)}, in place of any ranges, and leave bills as they are."
    )
    if limited_buckets:
        remark += f" The shares differ, as the calendar limits {format_list(limited_buckets)}."
    return _round_to_increments(amounts, increments, total), remark


def _scale_within_limits(
    targets: np.ndarray, minimum: np.ndarray, maximum: np.ndarray, total: float
) -> np.ndarray:
    """Return clip(λ × targets, minimum, maximum), for the scale λ at which it adds up to `total`.

    The sum is piecewise linear and non-decreasing in λ, with a kink wherever an entry meets a
    limit. Interpolating between its values at the kinks therefore inverts it exactly.

    Examples
    --------
    >>> _scale_within_limits(np.array([8.0, 2.0]), np.zeros(2), np.array([6.0, 10.0]), 10).tolist()
    [6.0, 4.0]
    """
    kinks = np.sort(np.r_[minimum / targets, maximum / targets])
    sum_at_kinks = np.outer(kinks, targets).clip(minimum, maximum).sum(axis=1)
    scale = np.interp(total, sum_at_kinks, kinks)
    return (scale * targets).clip(minimum, maximum)


def _round_to_increments(amounts: np.ndarray, increments: np.ndarray, total: float) -> np.ndarray:
    """Round amounts to their increments so that they still add up to `total`.

    This is the largest remainder method. All are rounded down, and then those that lost most each
    get up to one increment back, until the total is reached.

    Examples
    --------
    >>> _round_to_increments(np.array([140.0, 160.0]), np.array([100.0, 100.0]), 300).tolist()
    [100.0, 200.0]
    """
    rounded = np.floor(amounts / increments + _INCREMENT_TOLERANCE) * increments
    largest_loss_first = np.argsort(rounded - amounts)
    for bucket in largest_loss_first:
        remainder = round(total - rounded.sum(), _REMAINDER_DECIMALS)
        rounded[bucket] += np.clip(remainder, 0, increments[bucket])
    return rounded
