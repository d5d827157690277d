"""Valuing sales of known size: their cash, their nominal and their cost.

`decisions.py` states these relations as expressions of the model's variables. This module evaluates
the same relations on numbers, so that a plan can be costed without a model: after an edit, under a
stress test, or out of sample. With P the price of one unit of nominal, and g the concession that
price impact forces on a sale of size s:

                   sizes in cash    sizes in nominal
    market value   s + g            s P
    cash           s                (s − g) P
    nominal        (s + g) / P      s

A sale costs its market value times its unit cost. The *residual* is what the bonds leave unraised
of the year's total. It arises only with bills or nominal sizes, and is borrowed at the short rate.
"""

import numpy as np
import xarray as xr

from debtplan.instruments.bills import classify_residual, compute_bill_figures
from debtplan.instruments.pricing import spread_duration
from debtplan.instruments.registry import NON_DEFAULT_INSTRUMENTS, list_non_default_instruments
from debtplan.models.auctions.measures import compute_residual_cost
from debtplan.problem.problem import PAR, Problem

_SALE_DIMS = ["auction", "bond"]
# For each figure that `compute_programme_figures` may return: its label, and its number format.
PROGRAMME_FIGURES = {
    **{
        f"{instrument.name}_share": (f"Share {instrument.label}", ".1%")
        for instrument in NON_DEFAULT_INSTRUMENTS
    },
    "bills": ("Change in bills", ",.0f"),
}


def get_decided_sizes(plan: Problem) -> xr.DataArray:
    """Return the plan's `cash` or its `nominal`, whichever the remit states sizes in.

    That array is the decision. The other one follows from it at each scenario's prices.
    """
    return plan[plan.meta.size_unit]


def value_sales(problem: Problem, size: xr.DataArray) -> dict[str, xr.Variable]:
    """Return the cash, nominal and cost of sales of the given sizes, at the problem's prices.

    Parameters
    ----------
    problem
        Supplies the prices, the unit costs and any price impact.
    size
        The sizes on (auction, scenario, bond), in cash or in nominal as the remit states them. Any
        further dimension, such as a frontier's `point`, is kept in the results.

    Returns
    -------
    dict
        `cash` and `nominal` for each sale, and `cost` for each scenario. The cost includes any
        bills or shortfall that make up the rest of the remit's total.
    """
    unit_price = problem.cash_price.variable / PAR
    concession = _compute_concession(problem, size)
    if problem.nominal_sizes:
        nominal = size.variable
        market_value = _replace_nan_with_zero(nominal * unit_price)
        cash = market_value - _replace_nan_with_zero(concession * unit_price)
    else:
        cash = size.variable
        market_value = cash + concession if "impact_size" in problem else cash
        nominal = _replace_nan_with_zero(market_value / unit_price)

    sale_cost = _replace_nan_with_zero(market_value * problem.unit_cost.variable)
    cost = sale_cost.sum(_SALE_DIMS, skipna=False)
    if classify_residual(problem).has_cost:
        residual = float(problem.total_amount) - cash.sum(_SALE_DIMS)
        cost = cost + residual * compute_residual_cost(problem).variable
    return {"cash": cash, "nominal": nominal, "cost": cost}


def compute_programme_figures(problem: Problem, cash: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return how a year's borrowing is expected to divide between the kinds of debt.

    These are summary figures for reports, and for comparing results. `cash` is what each sale
    raises, on (auction, scenario, bond), and any further dimension is kept. The result has
    `<instrument>_share`, the share of the bonds' expected cash, for each instrument of the problem
    other than fixed-coupon bonds. It has `bills`, their expected change, if the plan decides that.
    """
    cash_by_bond = cash.dot(problem.probability).sum("auction")
    total_cash = cash_by_bond.sum("bond")
    shares = {}
    for instrument in list_non_default_instruments(problem):
        is_of_instrument = problem[instrument.name]  # a mask on (bond), such as `linked`
        shares[f"{instrument.name}_share"] = cash_by_bond.dot(is_of_instrument) / total_cash
    return shares | compute_bill_figures(problem, total_cash)


def _compute_concession(problem: Problem, size: xr.DataArray) -> xr.Variable | float:
    """Return the value that each future sale gives up to price impact, in the unit of `size`.

    `size` and the result are on (auction, scenario, bond), and on any further dimension of `size`.
    The part of a sale above each tier's `impact_size` concedes that tier's `impact_step` in yield,
    and the spread duration turns yield into value. A past sale has no concession, because its
    recorded price already includes it. Without price impact, the result is a plain zero.
    """
    if "impact_size" not in problem:
        return 0.0
    size_above_tier = (size - problem.impact_size).clip(min=0)
    size_times_yield = (size_above_tier * problem.impact_step.clip(min=0)).sum("impact_tier")
    is_future_sale = problem.eligible.astype(bool) & ~problem.past.astype(bool)
    concession = size_times_yield * is_future_sale * spread_duration(problem, problem.price)
    return concession.fillna(0).variable


def _replace_nan_with_zero(product: xr.Variable) -> xr.Variable:
    """Set NaNs to zero in place, and return the same array.

    A bond that is not sold may have no price, and zero times NaN is NaN. Working in place saves
    copying a large array, so `product` must be a temporary that nothing else refers to.
    """
    product.values[np.isnan(product.values)] = 0
    return product
