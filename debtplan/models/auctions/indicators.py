"""The standard debt indicators, for a year's sales and for the stock before and after."""

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import year_of, years_between
from debtplan.instruments.bills import compute_bill_indicators
from debtplan.instruments.payments import solve_internal_rate
from debtplan.instruments.pricing import convert_to_money_yields, rate_sensitivity, solve_yields
from debtplan.instruments.registry import (
    Holding,
    list_holdings,
    list_non_default_instruments,
    map_holdings,
)
from debtplan.models.reconciliation import read_plan_result, require_plan
from debtplan.problem.problem import Problem
from debtplan.rates.calibration import restore_market

PORTFOLIOS = ("sales", "opening stock", "closing stock")
_REQUIRED_ARRAYS = ("nominal", "coupon", "maturity", "flow_date", "periods", "parameters")
_AVERAGES = ("average_maturity", "duration", "yield_at_issue")


def has_indicators(plan: xr.Dataset) -> bool:
    return all(name in plan for name in _REQUIRED_ARRAYS)


def indicators(plan: xr.Dataset) -> xr.Dataset:
    """Return the expected debt indicators of a plan's sales, and of the whole stock.

    Sales are weighted by cash. The stock is weighted by nominal with any indexation, and its
    duration by market value on the review's curve. Bills are only in their own row.

    Parameters
    ----------
    plan
        A plan that was made from a case.

    Returns
    -------
    xarray.Dataset
        `indicators` on (portfolio, indicator), and `redemptions` on (portfolio, year).

    Examples
    --------
    >>> import debtplan as dp
    >>> plan = dp.STOCHASTIC.solve(dp.build_scenarios(dp.load_case("example"), steps=1))
    >>> stock = dp.indicators(plan).indicators.sel(portfolio="opening stock")
    >>> round(float(stock.sel(indicator="average_maturity")), 1)
    16.9
    """
    require_plan(plan)
    if not has_indicators(plan):
        raise InputError(f"Indicators need a plan with the arrays {', '.join(_REQUIRED_ARRAYS)}.")
    return compute_indicators(read_plan_result(plan))


def compute_indicators(plan: Problem) -> xr.Dataset:
    """Every array of three rows here is by portfolio, in the order of `PORTFOLIOS`."""
    probability = plan.probability.values
    maturity, coupon = plan.maturity.values, plan.coupon.values
    sold = (probability @ plan.nominal.values).sum(axis=0)
    raised = (probability @ plan.cash.values).sum(axis=0)
    opening = plan.outstanding.values * (maturity > plan.start)
    closing = (plan.outstanding.values + sold) * (maturity > plan.end)

    nominal = np.array([sold, opening, closing])
    ratios = np.array([plan.closing_ratio, plan.opening_ratio, plan.closing_ratio])
    held = nominal * ratios
    totals = np.where(held.any(axis=1), held.sum(axis=1), np.nan)
    days = np.array([plan.end, plan.start, plan.end])[:, None]
    due_soon = (maturity > days) & (years_between(days, maturity) <= 1)
    averages = [
        _compute_sales_averages(plan),
        _compute_stock_averages(plan, held[1], plan.start),
        _compute_stock_averages(plan, held[2], plan.end),
    ]
    rows = {
        "nominal": nominal.sum(axis=1),
        **dict(zip(_AVERAGES, np.transpose(averages), strict=True)),
        "average_coupon": held @ coupon / totals,
        "annual_interest": held @ coupon,
        "maturing_in_a_year": (held * due_soon).sum(axis=1) / totals,
    }
    for holding in list_holdings(plan):
        instrument = holding.instrument
        if instrument.denomination.is_indexed:
            rows["with_indexation"] = held.sum(axis=1)
        if instrument in list_non_default_instruments(plan):
            of_cash = raised @ holding.bond_mask / (raised.sum() or np.nan)
            rows[f"{instrument.name}_share"] = np.r_[
                of_cash, (held @ holding.bond_mask / totals)[1:]
            ]
    rows |= compute_bill_indicators(plan, raised.sum())

    year_due = plan.maturity.dt.year.values
    first_year = year_of(plan.start)
    years = np.arange(first_year, max(year_due.max(), first_year) + 1)
    return xr.Dataset(
        {
            "indicators": (("portfolio", "indicator"), np.array([*rows.values()]).T),
            "redemptions": (("portfolio", "year"), held @ (year_due[:, None] == years)),
        },
        coords={
            "portfolio": np.array(PORTFOLIOS, dtype=object),
            "indicator": np.array([*rows], dtype=object),
            "year": years,
        },
    )


def _compute_sales_averages(plan: Problem) -> list[float]:
    """Return the maturity, the modified duration and the yield, weighted by expected cash."""
    auction, scenario, bond = sales = np.nonzero(plan.cash.values)
    weights = plan.cash.values[sales] * plan.probability.values[scenario]
    yields, spread_durations = solve_yields(plan, auction, bond, plan.price.values[sales])
    on_grid = np.zeros(plan.price.shape)
    on_grid[sales] = yields
    figures = (
        plan.years.values[auction, bond],
        spread_durations * rate_sensitivity(plan).values[bond],
        convert_to_money_yields(plan, plan.price.copy(data=on_grid)).values[sales],
    )
    return [weights @ values / (weights.sum() or np.nan) for values in figures]


def _compute_stock_averages(plan: Problem, nominal: np.ndarray, day: np.datetime64) -> list[float]:
    """Return the maturity and the modified duration on `day`, and NaN for the yield at issue."""
    held = nominal > 0
    if not held.any():
        return [np.nan] * len(_AVERAGES)
    market = restore_market(plan)
    times = np.nan_to_num(years_between(day, plan.flow_date.values)).clip(min=0)  # (bond, flow)
    flows = plan.flow_amount.values * (times > 0)

    def present_values(holding: Holding) -> np.ndarray:
        model = holding.instrument.denomination.discount_model(market)
        discounts = np.exp(model.log_price(0, times[holding.bond_mask]))
        return (flows[holding.bond_mask] * discounts).sum(axis=1)

    values = map_holdings(plan, present_values)[held]
    rate, macaulay = solve_internal_rate(flows[held], times[held], values)
    modified = macaulay * np.exp(-rate / plan.coupon_frequency)
    durations = modified * rate_sensitivity(plan).values[held]
    lives = years_between(day, plan.maturity.values[held])
    return [
        float(np.average(lives, weights=nominal[held])),
        float(np.average(durations, weights=nominal[held] * values)),
        np.nan,
    ]
