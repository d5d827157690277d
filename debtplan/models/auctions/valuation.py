"""From the sizes of sales to cash, nominal and cost, in numbers: what `decisions` says in rules."""

import numpy as np
import xarray as xr

from debtplan.instruments.bills import classify_residual, compute_bill_figures
from debtplan.instruments.pricing import spread_duration
from debtplan.instruments.registry import NON_DEFAULT_INSTRUMENTS, list_non_default_instruments
from debtplan.models.auctions.measures import compute_residual_cost
from debtplan.problem.problem import PAR, Problem

_SALE_DIMS = ["auction", "bond"]
# Each of `programme_figures`, with its label and format.
PROGRAMME_FIGURES = {
    **{
        f"{instrument.name}_share": (f"Share {instrument.label}", ".1%")
        for instrument in NON_DEFAULT_INSTRUMENTS
    },
    "bills": ("Change in bills", ",.0f"),
}


def get_decided_sizes(plan: Problem) -> xr.DataArray:
    """Return the array that a plan decided: its cash or its nominal. The other follows from it."""
    return plan[plan.meta.size_unit]


def value_sales(problem: Problem, size: xr.DataArray) -> dict[str, xr.Variable]:
    """Return the cash, nominal and cost of sales of this size, at the problem's own costs."""
    price = problem.cash_price.variable / PAR
    concession = _compute_concession(problem, size)
    if problem.nominal_sizes:
        nominal = size.variable
        market_value = _replace_nan_with_zero(nominal * price)
        cash = market_value - _replace_nan_with_zero(concession * price)
    else:
        cash = size.variable
        market_value = cash + concession if "impact_size" in problem else cash
        nominal = _replace_nan_with_zero(market_value / price)
    cost = _replace_nan_with_zero(market_value * problem.unit_cost.variable).sum(
        _SALE_DIMS, skipna=False
    )
    if classify_residual(problem).has_cost:
        residual = float(problem.total_amount) - cash.sum(_SALE_DIMS)
        cost = cost + residual * compute_residual_cost(problem).variable
    return {"cash": cash, "nominal": nominal, "cost": cost}


def compute_programme_figures(problem: Problem, cash: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return each instrument's expected share of this cash, and any expected change in bills."""
    by_bond = cash.dot(problem.probability).sum("auction")
    raised = by_bond.sum("bond")
    shares = {
        f"{instrument.name}_share": by_bond.dot(problem[instrument.name]) / raised
        for instrument in list_non_default_instruments(problem)
    }
    return shares | compute_bill_figures(problem, raised)


def _compute_concession(problem: Problem, size: xr.DataArray) -> xr.Variable | float:
    """Return the price impact on sales still to come, in the unit of the size."""
    if "impact_size" not in problem:
        return 0.0
    above = (size - problem.impact_size).clip(min=0)
    conceded_yield = (above * problem.impact_step.clip(min=0)).sum("impact_tier")
    applies = problem.eligible.astype(bool) & ~problem.past.astype(bool)
    return (conceded_yield * applies * spread_duration(problem, problem.price)).fillna(0).variable


def _replace_nan_with_zero(product: xr.Variable) -> xr.Variable:
    """A bond that is not sold may have no price. The product is new, so it is changed in place."""
    product.values[np.isnan(product.values)] = 0
    return product
