"""The standard debt indicators of a plan, such as average maturity and duration.

They are computed for three portfolios: the year's sales, the stock of bonds at the year's start,
and the stock at its end. The sales, and so the closing stock, are expectations over the scenarios.

A bond's *indexed nominal* is its nominal times its index ratio, which is 1 unless it is linked to
inflation. A plan has that ratio at the year's start, `opening_ratio`, and as expected at its end,
`closing_ratio`. A `Holding` is the plan's bonds of one instrument (fixed-coupon, index-linked or
floating-rate), which its `bond_mask` picks out. The *review* is the day on which the plan is made.
"""

from typing import NamedTuple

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
_SALES, _OPENING_STOCK, _CLOSING_STOCK = range(len(PORTFOLIOS))  # their positions in an array
_REQUIRED_ARRAYS = ("nominal", "coupon", "maturity", "flow_date", "periods", "parameters")


class _Averages(NamedTuple):
    """One portfolio's weighted averages. The maturity and the modified duration are in years."""

    maturity: float
    duration: float
    yield_at_issue: float


def has_indicators(plan: xr.Dataset) -> bool:
    """Return whether the plan has the arrays that indicators need, as one from a case does."""
    return all(name in plan for name in _REQUIRED_ARRAYS)


def indicators(plan: xr.Dataset) -> xr.Dataset:
    """Return the expected debt indicators of a plan's sales, and of the whole stock of bonds.

    There are three portfolios: "sales", "opening stock" and "closing stock". The maturity, duration
    and yield of the sales are weighted by cash. The stock is weighted by nominal with any
    indexation, except for its duration, which is weighted by market value on the review's curve.
    Bills count only in their own indicator.

    Parameters
    ----------
    plan
        A plan that was made from a case.

    Returns
    -------
    xarray.Dataset
        `indicators` on (portfolio, indicator), and `redemptions` on (portfolio, year), which is the
        nominal that falls due in each calendar year. The indicators are `nominal`,
        `average_maturity`, `duration`, `yield_at_issue` (NaN for the stock), `average_coupon`,
        `annual_interest` and `maturing_in_a_year` (a share). Where the case has such debt, there
        are also `with_indexation`, `linked_share`, `floating_share` and `bills`. Amounts are in
        millions, times are in years, and rates are decimals.

    Raises
    ------
    InputError
        If `plan` is not a solved plan, or lacks the bonds' terms or the rate model.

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
    """Return the debt indicators of a plan that is already decoded, for `indicators` and reports.

    The dataset has `indicators` on (portfolio, indicator), and `redemptions` on (portfolio, year),
    which is the indexed nominal that falls due in each calendar year.
    """
    probability = plan.probability.values
    maturity = plan.maturity.values
    # These four are on (bond).
    nominal_sold = (probability @ plan.nominal.values).sum(axis=0)
    cash_raised = (probability @ plan.cash.values).sum(axis=0)
    opening_stock = plan.outstanding.values * (maturity > plan.start)
    closing_stock = (plan.outstanding.values + nominal_sold) * (maturity > plan.end)

    # These three are on (portfolio, bond). The sales are indexed to the year's end.
    nominal = np.array([nominal_sold, opening_stock, closing_stock])
    index_ratios = np.array([plan.closing_ratio, plan.opening_ratio, plan.closing_ratio])
    indexed_nominal = nominal * index_ratios

    by_indicator = {
        "nominal": nominal.sum(axis=1),
        **_compute_common_indicators(plan, indexed_nominal),
        **_compute_instrument_indicators(plan, indexed_nominal, cash_raised),
        **compute_bill_indicators(plan, cash_raised.sum()),
    }

    maturity_year = plan.maturity.dt.year.values
    first_year = year_of(plan.start)
    years = np.arange(first_year, max(maturity_year.max(), first_year) + 1)
    is_due_in_year = maturity_year[:, None] == years  # (bond, year)
    return xr.Dataset(
        {
            "indicators": (("portfolio", "indicator"), np.array(list(by_indicator.values())).T),
            "redemptions": (("portfolio", "year"), indexed_nominal @ is_due_in_year),
        },
        coords={
            "portfolio": np.array(PORTFOLIOS, dtype=object),
            "indicator": np.array(list(by_indicator), dtype=object),
            "year": years,
        },
    )


def _compute_common_indicators(plan: Problem, indexed_nominal: np.ndarray) -> dict[str, np.ndarray]:
    """Return the averages, the interest and the share maturing within a year, each on (portfolio).

    `indexed_nominal` is on (portfolio, bond). The share that matures is counted from the year's
    start for the opening stock, and from its end for the other two portfolios.
    """
    averages = [
        _compute_sales_averages(plan),
        _compute_stock_averages(plan, indexed_nominal[_OPENING_STOCK], plan.start),
        _compute_stock_averages(plan, indexed_nominal[_CLOSING_STOCK], plan.end),
    ]
    maturity = plan.maturity.values
    as_of = np.array([plan.end, plan.start, plan.end])[:, None]
    is_due_in_a_year = (maturity > as_of) & (years_between(as_of, maturity) <= 1)
    annual_interest = indexed_nominal @ plan.coupon.values
    totals = _sum_portfolios(indexed_nominal)
    return {
        "average_maturity": np.array([each.maturity for each in averages]),
        "duration": np.array([each.duration for each in averages]),
        "yield_at_issue": np.array([each.yield_at_issue for each in averages]),
        "average_coupon": annual_interest / totals,
        "annual_interest": annual_interest,
        "maturing_in_a_year": (indexed_nominal * is_due_in_a_year).sum(axis=1) / totals,
    }


def _compute_instrument_indicators(
    plan: Problem, indexed_nominal: np.ndarray, cash_raised: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the indicators that only some instruments call for, each on (portfolio).

    Each instrument other than fixed-coupon bonds gets its share: of the cash for the sales, and of
    the indexed nominal for the stock. An indexed one also adds the total nominal with indexation.
    `indexed_nominal` is on (portfolio, bond), and the expected `cash_raised` is on (bond).
    """
    by_indicator = {}
    for holding in list_holdings(plan):
        instrument = holding.instrument
        if instrument.denomination.is_indexed:
            by_indicator["with_indexation"] = indexed_nominal.sum(axis=1)
        if instrument in list_non_default_instruments(plan):
            shares = indexed_nominal @ holding.bond_mask / _sum_portfolios(indexed_nominal)
            shares[_SALES] = cash_raised @ holding.bond_mask / _sum_or_nan(cash_raised)
            by_indicator[f"{instrument.name}_share"] = shares
    return by_indicator


def _sum_portfolios(nominal: np.ndarray) -> np.ndarray:
    """Sum a (portfolio, bond) array over its bonds, for use as a divisor: NaN where it is empty."""
    return np.where(nominal.any(axis=1), nominal.sum(axis=1), np.nan)


def _sum_or_nan(weights: np.ndarray) -> float:
    """Sum weights for use as a divisor. NaN stands for zero, so that an empty average is NaN."""
    total = weights.sum()
    return total if total != 0 else np.nan


def _compute_sales_averages(plan: Problem) -> _Averages:
    """Return the maturity, modified duration and yield of the sales, weighted by expected cash.

    Each sale is measured at its own auction and price. A linked bond's yield includes expected
    inflation.
    """
    # Yields are found by iteration, so only for the (auction, scenario, bond) cells that are sold.
    sales = np.nonzero(plan.cash.values)
    auction, scenario, bond = sales
    weights = plan.cash.values[sales] * plan.probability.values[scenario]
    yields, spread_durations = solve_yields(plan, auction, bond, plan.price.values[sales])
    # The rate sensitivity is 1 for a fixed coupon, and 0 for a floating one.
    durations = spread_durations * rate_sensitivity(plan).values[bond]

    # Add expected inflation to the real yields of linked bonds. The function that does so needs a
    # whole (auction, scenario, bond) array.
    yields_on_grid = np.zeros(plan.price.shape)
    yields_on_grid[sales] = yields
    money_yields = convert_to_money_yields(plan, plan.price.copy(data=yields_on_grid)).values[sales]

    total_weight = _sum_or_nan(weights)
    return _Averages(
        maturity=weights @ plan.years.values[auction, bond] / total_weight,
        duration=weights @ durations / total_weight,
        yield_at_issue=weights @ money_yields / total_weight,
    )


def _compute_stock_averages(plan: Problem, nominal: np.ndarray, day: np.datetime64) -> _Averages:
    """Return the average maturity and modified duration, on `day`, of a stock of bonds.

    `nominal` is the stock on (bond), with any indexation. Maturity is weighted by nominal. Duration
    is weighted by market value, with the review's curve taken to hold on `day`. The yields at which
    the stock was issued are not known, so that average is NaN, as are all three for an empty stock.
    """
    is_held = nominal > 0
    if not is_held.any():
        return _Averages(np.nan, np.nan, np.nan)
    market = restore_market(plan)
    # Both are on (bond, flow), and are zero for past payments and for the padding of the array.
    times = np.nan_to_num(years_between(day, plan.flow_date.values)).clip(min=0)
    flows = plan.flow_amount.values * (times > 0)

    def compute_dirty_prices(holding: Holding) -> np.ndarray:
        model = holding.instrument.denomination.discount_model(market)  # real rates, if linked
        discounts = np.exp(model.log_price(0, times[holding.bond_mask]))
        return (flows[holding.bond_mask] * discounts).sum(axis=1)

    # From here on, arrays have one element for each bond that is held.
    dirty_prices = map_holdings(plan, compute_dirty_prices)[is_held]
    continuous_yield, macaulay = solve_internal_rate(flows[is_held], times[is_held], dirty_prices)
    # This is Macaulay's duration over 1 + y / frequency, for the yield y compounded so often.
    modified = macaulay * np.exp(-continuous_yield / plan.coupon_frequency)
    durations = modified * rate_sensitivity(plan).values[is_held]  # zero for a floating coupon
    years_to_maturity = years_between(day, plan.maturity.values[is_held])
    return _Averages(
        maturity=float(np.average(years_to_maturity, weights=nominal[is_held])),
        duration=float(np.average(durations, weights=nominal[is_held] * dirty_prices)),
        yield_at_issue=np.nan,
    )
