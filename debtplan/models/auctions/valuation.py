"""From the sizes of sales to cash, nominal and cost, in numbers: what `decisions` says in rules."""

import numpy as np
import xarray as xr

from debtplan.instruments.bills import bill_figures, residual_of
from debtplan.instruments.pricing import spread_duration
from debtplan.instruments.registry import MARKED, marked_in
from debtplan.models.auctions.measures import residual_cost
from debtplan.problem.problem import PAR, Problem

_SALES = ["auction", "bond"]
# Each of `programme_figures`, with its label and format.
PROGRAMME = {
    **{f"{instrument.name}_share": (f"Share {instrument.label}", ".1%") for instrument in MARKED},
    "bills": ("Change in bills", ",.0f"),
}


def decided_sizes(plan: Problem) -> xr.DataArray:
    """Return the array that a plan decided: its cash or its nominal. The other follows from it."""
    return plan[plan.meta.size_unit]


def value_sales(problem: Problem, size: xr.DataArray) -> dict[str, xr.Variable]:
    """Return the cash, nominal and cost of sales of this size, at the problem's own costs."""
    price = problem.cash_price.variable / PAR
    concession = _concession(problem, size)
    if problem.nominal_sizes:
        nominal = size.variable
        market_value = _zero_for_nan(nominal * price)
        cash = market_value - _zero_for_nan(concession * price)
    else:
        cash = size.variable
        market_value = cash + concession if "impact_size" in problem else cash
        nominal = _zero_for_nan(market_value / price)
    cost = _zero_for_nan(market_value * problem.unit_cost.variable).sum(_SALES, skipna=False)
    if residual_of(problem).has_cost:
        residual = float(problem.total_amount) - cash.sum(_SALES)
        cost = cost + residual * residual_cost(problem).variable
    return {"cash": cash, "nominal": nominal, "cost": cost}


def programme_figures(problem: Problem, cash: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return each instrument's expected share of this cash, and any expected change in bills."""
    by_bond = cash.dot(problem.probability).sum("auction")
    raised = by_bond.sum("bond")
    shares = {
        f"{instrument.name}_share": by_bond.dot(problem[instrument.name]) / raised
        for instrument in marked_in(problem)
    }
    return shares | bill_figures(problem, raised)


def _concession(problem: Problem, size: xr.DataArray) -> xr.Variable | float:
    """Return the price impact on sales still to come, in the unit of the size."""
    if "impact_size" not in problem:
        return 0.0
    above = (size - problem.impact_size).clip(min=0)
    conceded_yield = (above * problem.impact_step.clip(min=0)).sum("impact_tier")
    applies = problem.eligible.astype(bool) & ~problem.past.astype(bool)
    return (conceded_yield * applies * spread_duration(problem, problem.price)).fillna(0).variable


def _zero_for_nan(product: xr.Variable) -> xr.Variable:
    """A bond that is not sold may have no price. The product is new, so it is changed in place."""
    product.values[np.isnan(product.values)] = 0
    return product
