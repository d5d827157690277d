"""The standard debt indicators, for a year's sales and for the stock before and after."""

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import as_day, year_of, years_between
from debtplan.scenarios.build import rate_model
from debtplan.scenarios.pricing import PAR, yield_and_duration

INDICATORS = (
    "nominal", "average_maturity", "duration", "yield_at_issue", "average_coupon",
    "annual_interest", "maturing_in_a_year",
)  # fmt: skip
PORTFOLIOS = ("sales", "opening stock", "closing stock")
_NEEDED = ("nominal", "coupon", "maturity", "flow_date", "periods", "parameters")


def has_indicators(plan: xr.Dataset) -> bool:
    return all(name in plan for name in _NEEDED)


def indicators(plan: xr.Dataset) -> xr.Dataset:
    """Expected `indicators` and `redemptions` by year, of the sales and of the whole stock.

    Sales are weighted by cash. The stock is weighted by nominal, and its duration by market
    value on the review's curve. The yield at which the opening stock was issued is not known.
    """
    if not has_indicators(plan):
        raise InputError(f"Indicators need a plan with the arrays {', '.join(_NEEDED)}.")
    start, end = as_day(plan.attrs["start"]), as_day(plan.attrs["end"])
    cash = plan.cash * plan.probability
    sold = (plan.nominal * plan.probability).sum(["auction", "scenario"]).values
    used = plan.isel(bond=sold > 0)
    yields, durations = yield_and_duration(used, used.price)
    averages = [
        float((cash.sel(bond=used.bond) * values).sum()) / (float(cash.sum()) or np.nan)
        for values in (used.years, durations, yields)
    ]
    maturity, coupon = plan.maturity.values, plan.coupon.values
    opening = plan.outstanding.values * (maturity > start)
    closing = (plan.outstanding.values + sold) * (maturity > end)

    def column(nominal: np.ndarray, day: np.datetime64, first: list[float]) -> list[float]:
        total, soon = nominal.sum() or np.nan, years_between(day, maturity) <= 1
        interest = nominal @ coupon
        return [nominal.sum(), *first, interest / total, interest, nominal @ soon / total]

    columns = [
        column(sold, end, averages),
        column(opening, start, _of_stock(plan, opening, start)),
        column(closing, end, _of_stock(plan, closing, end)),
    ]
    due = plan.maturity.dt.year.values
    years = np.arange(year_of(start), max(due.max(), year_of(start)) + 1)
    profile = np.array([sold, opening, closing]) @ (due[:, None] == years)
    return xr.Dataset(
        {
            "indicators": (("portfolio", "indicator"), columns),
            "redemptions": (("portfolio", "year"), profile),
        },
        coords={
            "portfolio": np.array(PORTFOLIOS, dtype=object),
            "indicator": np.array(INDICATORS, dtype=object),
            "year": years,
        },
    )


def _of_stock(plan: xr.Dataset, nominal: np.ndarray, day: np.datetime64) -> list[float]:
    """Average maturity and modified duration on `day`, and NaN for the yield at issue."""
    held = nominal > 0
    if not held.any():
        return [np.nan] * 3
    times = np.nan_to_num(years_between(day, plan.flow_date.transpose("bond", "flow").values[held]))
    flows = plan.flow_amount.transpose("bond", "flow").values[held] * (times > 0)
    times = np.maximum(times, 0)
    values = (flows * np.exp(rate_model(plan).log_price(0, times))).sum(axis=1)
    rate = np.zeros(len(values))
    for _ in range(20):
        discounted = flows * np.exp(-rate[:, None] * times)
        macaulay = (discounted * times).sum(axis=1) / discounted.sum(axis=1)
        rate += np.log(discounted.sum(axis=1) / values) / macaulay
    modified = macaulay * np.exp(-rate / plan.attrs["coupon_frequency"])
    lives = years_between(day, plan.maturity.values[held])
    return [
        float(np.average(lives, weights=nominal[held])),
        float(np.average(modified, weights=nominal[held] * values / PAR)),
        np.nan,
    ]
